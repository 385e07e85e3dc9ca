"""Smooth meshes against fine voxels: ``python -m benchmarks.meshes [seeds|sizes] [CASE...]``."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import napari_grainsmith as grainsmith
from benchmarks.measure import print_table, run_fresh
from benchmarks.mesh_truth import mesh_figures, true_figures, volume_errors
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.meshing.sizing import default_element_size
from napari_grainsmith.meshing.tetrahedra import tet_mesh

PORES = {"porosity": 0.05, "void_share": 0.2}
CASES = {
    "rods": ("sphere", "radial", {}),
    "laths": ("sphere", "laths", {}),
    "real shell": ("nmc-electrode", "core-shell", {}),
    "pores": ("nmc-electrode", "radial", PORES),
    "porous laths": ("nmc-electrode", "laths", PORES),
}
TRUTH_VOXELS = {3: 0.01, 5: 0.0125, 10: 0.02}  # by diameter: as fine as the memory allows
COLUMNS = [
    *("elements a grain", "worst quality", "mean quality", "outer area (%)", "all free area (%)"),
    *("boundary area (%)", "95 % of volumes within (%)", "grains lost (%)", "faults"),
]


def particle_of(case: str, diameter: float, seed: int) -> grainsmith.Particle:
    shell, grains, knobs = CASES[case]
    model = grainsmith.design_grains(grains, knobs=grainsmith.Knobs(**knobs))
    settings = grainsmith.GenerateSettings(diameter=diameter, surface="clipped", seed=seed)
    return grainsmith.generate_particle(settings, shell=shell, grains=model)


def figures(particle: grainsmith.Particle, diameter: int, mesh: dict) -> list[float]:
    # Whether a pore is open can hang on a wall of a few nm, which matters in a small particle.
    is_delicate = diameter == 3 and particle.pores is not None
    true = true_figures(particle, 0.006 if is_delicate else TRUTH_VOXELS[diameter])
    own = mesh_figures(mesh["nodes"], mesh["elements"], mesh["grains"], particle.grain_count)
    own["outer"] = mesh["outer"]
    return [
        len(own["quality"]) / particle.grain_count,
        own["quality"].min(),
        own["quality"].mean(),
        *(100 * (own[name] / true[name] - 1) for name in ("outer", "free", "boundary")),
        100 * np.percentile(volume_errors(own["volumes"], true["volumes"]), 95),
        100 * np.mean(own["volumes"] == 0),
        own["crowded"] + own["strays"] + own["islands"],
    ]


def arrays_of(particle: grainsmith.Particle) -> dict:
    mesh = tet_mesh(particle, default_element_size(particle))
    outer = mesh.areas_of(mesh.free_faces).sum()
    return {"nodes": mesh.nodes, "elements": mesh.elements, "grains": mesh.grains, "outer": outer}


def spelt(values: list[float]) -> list[str]:
    return [f"{value:.{n}f}" for value, n in zip(values, (0, 2, 2, 1, 1, 1, 1, 1, 0), strict=True)]


def over_seeds(cases: list[str]) -> None:
    """Give the least and the greatest of each figure, over twenty particles of 3 µm."""
    rows = []
    for case in cases:
        with collect_warnings() as warnings:
            particles = (particle_of(case, 3, seed) for seed in range(101, 121))
            each = np.array([figures(particle, 3, arrays_of(particle)) for particle in particles])
        ranges = zip(spelt(each.min(axis=0)), spelt(each.max(axis=0)), strict=True)
        rows.append([case, *(f"{low} to {high}" for low, high in ranges), len(warnings)])
        print(rows[-1], file=sys.stderr)
    print_table(["3 µm", *COLUMNS, "warnings"], rows)


def over_sizes(cases: list[str], folder: Path) -> None:
    """Mesh each size in a process of its own. Time and memory should grow as the grains do."""
    rows = []
    arrays_of(particle_of("pores", 1.5, 0))  # compiles
    for case in cases:
        for diameter in TRUTH_VOXELS:
            particle = particle_of(case, diameter, 7)
            particle.save(folder / "particle.npz")
            seconds, peak = run_fresh(
                "import numpy, napari_grainsmith as g; from benchmarks.meshes import arrays_of\n"
                f"particle = g.load_particle({str(folder / 'particle.npz')!r})\n"
                f"numpy.savez({str(folder / 'mesh.npz')!r}, **arrays_of(particle))"
            )
            own = spelt(figures(particle, diameter, dict(np.load(folder / "mesh.npz"))))
            count = particle.grain_count
            costs = f"{seconds:.0f}", f"{1000 * seconds / count:.0f}", f"{peak / 1e9:.2f}"
            rows.append([case, diameter, count, *own, *costs])
            print(rows[-1], file=sys.stderr)
    print_table(["case", "µm", "grains", *COLUMNS, "s", "ms a grain", "GB"], rows)


if __name__ == "__main__":
    parts, names = sys.argv[1:2] or ["seeds", "sizes"], sys.argv[2:] or list(CASES)
    if "seeds" in parts:
        over_seeds(names)
    if "sizes" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            over_sizes(names, Path(scratch))
