"""The effective diffusivity's accuracy and cost: ``python -m benchmarks.diffusivity [PART...]``."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import napari_grainsmith as grainsmith
from benchmarks.measure import print_table, run_fresh
from benchmarks.meshes import particle_of
from napari_grainsmith.meshing.tetrahedra import tet_mesh
from napari_grainsmith.properties.diffusion import solve_diffusion


def textured(grains: str, texture: str) -> grainsmith.Particle:
    settings = grainsmith.GenerateSettings(diameter=3, surface="clipped", texture=texture, seed=7)
    return grainsmith.generate_particle(settings, shell="sphere", grains=grains)


def solved(particle: grainsmith.Particle, **settings: float) -> dict:
    chosen = grainsmith.DiffusivitySettings(**settings)
    return grainsmith.effective_diffusivity(particle, settings=chosen).to_dict()["particles"][0]


def closed_forms() -> None:
    """Give each element of a sphere its own c-axis, along the radius or across it."""
    particle = textured("radial", "random")
    isotropic = solved(particle, c_axis_ratio=1)
    mesh = tet_mesh(particle, isotropic["element_size_um"], slack=3)
    along = mesh.centres() / np.linalg.norm(mesh.centres(), axis=1)[:, None]
    across = np.cross(along, [0.36, 0.48, 0.8])
    across /= np.linalg.norm(across, axis=1)[:, None]
    sphere = (particle.shell.diameter / 2) ** 2 / 15
    rows = [
        ["isotropic, over the sphere's R²/15", 1, f"{isotropic['shape_factor']:.4f}"],
        ["c along the radius", 0.1, f"{sphere / solve_diffusion(mesh, along, 0.1).mean:.4f}"],
        ["c across the radius", 1, f"{sphere / solve_diffusion(mesh, across, 0.1).mean:.4f}"],
    ]
    print_table(["field", "closed form", "solved"], rows)


def halving() -> None:
    """Solve at the default element size, and at half of it."""
    cases = {
        **{
            f"rods, {one} c": (textured("radial", one), {})
            for one in ("random", "tangential", "radial")
        },
        "laths, c along the short axis": (textured("laths", "lath"), {}),
        "real shell": (particle_of("real shell", 3, 7), {}),
        "pores": (particle_of("pores", 3, 7), {}),
        "rods, resistance 1 µm": (textured("radial", "random"), {"boundary_resistance": 1}),
    }
    rows = []
    for name, (particle, settings) in cases.items():
        usual = solved(particle, **settings)
        fine = solved(particle, element_size=usual["element_size_um"] / 2, **settings)
        values = [one["effective_over_in_plane"] for one in (usual, fine)]
        shape = fine["shape_factor"] / usual["shape_factor"] - 1
        rows.append(
            [
                name,
                *(f"{v:#.3g}" for v in values),
                f"{values[1] / values[0] - 1:+.1%}",
                f"{shape:+.1%}",
            ]
        )
    print_table(["3 µm", "default", "half the size", "change", "shape factor's change"], rows)


def costs() -> None:
    """Time and memory should grow as the grains do."""
    rows = []
    solved(particle_of("rods", 1.5, 0))  # compiles
    with tempfile.TemporaryDirectory() as folder:
        for diameter, resistance in ((5, 0), (5, 1), (10, 0)):
            particle, path = particle_of("rods", diameter, 7), Path(folder, "particle.npz")
            particle.save(path)
            seconds, peak = run_fresh(
                "import napari_grainsmith as g\n"
                f"settings = g.DiffusivitySettings(boundary_resistance={resistance})\n"
                f"print(g.effective_diffusivity({str(path)!r}, settings=settings).table.T)"
            )
            count = particle.grain_count
            rows.append([diameter, resistance, count, f"{seconds:.0f}", f"{peak / 1e9:.2f}"])
    print_table(["µm", "resistance (µm)", "grains", "s", "GB"], rows)


if __name__ == "__main__":
    for part in (closed_forms, halving, costs):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
