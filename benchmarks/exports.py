"""Writing takes time in proportion to the size: ``python -m benchmarks.exports``."""

import tempfile
import time
from functools import partial
from pathlib import Path

import meshio
import numpy as np

from benchmarks.measure import print_table
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.export.write import export_particle
from napari_grainsmith.particles.generate import generate_particle
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.particles.settings import GenerateSettings

VOXEL_SIZE = 0.1
# The second particle has 16 times the voxels and 16 times the grains.
DIAMETERS = (6.0, 6.0 * 16 ** (1 / 3))
MOST_GROWTH = 1.5
REPEATS = 2


def cpu_seconds(work: partial) -> float:
    """Give the least processor time, which other programs disturb less than the wall time."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def size_of(particle: Particle, name: str) -> int:
    """Count what a format holds: the points of a cut, or the particle's voxels."""
    if name == "ang":
        return particle.section().labels.size
    return round(particle.shell.volume / VOXEL_SIZE**3)


def main(folder: Path) -> None:
    """Export a small and a large particle in each format, and compare the time per voxel."""
    particles = [
        generate_particle(GenerateSettings(diameter=size, voxel_size=VOXEL_SIZE), shell="sphere")
        for size in DIAMETERS
    ]
    print_table(
        ["diameter (µm)", "grains", "voxels"],
        [[f"{p.shell.diameter:.1f}", p.grain_count, size_of(p, "vti")] for p in particles],
    )
    rows = []
    for name, entry in EXPORT_FORMATS.items():
        if name in ("stl", "pybamm"):  # their size is fixed
            continue
        path = folder / name / f"particle{entry.suffix}"
        export = partial(export_particle, output=path, format=name)
        seconds = [cpu_seconds(partial(export, particle)) for particle in particles]
        small, large = np.divide(seconds, [size_of(particle, name) for particle in particles])
        megabytes = sum(file.stat().st_size for file in path.parent.iterdir()) / 1e6
        verdict = "met" if large / small <= MOST_GROWTH else "MISSED"
        times = (f"{value:.2f}" for value in seconds)
        rows.append([name, *times, f"{megabytes:.0f}", f"{large / small:.2f}", verdict])
    print_table(
        ["format", "small (s)", "large (s)", "large (MB)", "time per voxel, ratio", "target"],
        rows,
    )
    compare_with_meshio(particles[0], folder)


def compare_with_meshio(particle: Particle, folder: Path) -> None:
    """Time our whole export against meshio writing the same elements from memory."""
    mesh = meshio.read(export_particle(particle, folder / "peer.xdmf")[0])
    mesh = meshio.Mesh(mesh.points, mesh.cells)
    ours = cpu_seconds(partial(export_particle, particle, folder / "ours.inp"))
    theirs = cpu_seconds(partial(meshio.write, folder / "peer.inp", mesh))
    print_table(
        ["Abaqus deck", "ours (s)", "meshio (s)", "ratio"],
        [["small", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, collect_warnings(quiet=True):
        main(Path(scratch))
