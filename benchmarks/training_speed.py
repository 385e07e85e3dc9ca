"""The time and memory of a default fit and of the voxeliser, against an earlier release's.

    python -m benchmarks.training_speed

It needs git, and takes about ten minutes on two cores that have no other work.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import tifffile

from benchmarks.measure import (
    BASELINE,
    ROOT,
    SHARED_DATA,
    importing,
    print_table,
    run_fresh,
    unpack_baseline,
)
from napari_grainsmith.samples.grain_growth import grow_section

_VOXELISE = """
import timeit, numpy as np
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.diagram import voxelise
diagram = g.load_grain_model({model!r}).sample(8, np.random.default_rng(0))
grid = Grid.box((180,) * 3, np.full(3, -4.5), 0.05)
print(min(timeit.repeat(lambda: voxelise(diagram, grid), number=1, repeat=4)) / 180**3)
"""


def fit(source: Path, name: str, output: Path) -> tuple[float, int]:
    files = [str(file) for file in sorted((SHARED_DATA / name).glob("*.tif"))]
    return run_fresh(f"{importing(source)}; g.fit_grains({files!r}, {str(output)!r})")


def per_voxel(source: Path, model: str | Path) -> float:
    code = importing(source) + _VOXELISE.format(model=str(model))
    return float(subprocess.check_output([sys.executable, "-c", code]))


def many_sections(folder: Path) -> None:
    """Each section is of another particle: the noise of copies would pass for a misfit."""
    files = [str(folder / f"section_{seed}.tif") for seed in range(80)]
    for seed, file in enumerate(files):
        tifffile.imwrite(file, grow_section(11, 0.05, 0.6, 2.5, rng=seed).labels)
    settings = "g.TrainingSettings(pixel_size=0.05)"
    runs = {
        count: run_fresh(f"{importing(ROOT)}; g.fit_grains({files[:count]!r}, None, {settings})")
        for count in (8, 80)
    }
    print_table(
        ["our own sections", "s", "over eight", "GB"],
        [
            [count, f"{seconds:.0f}", f"{seconds / runs[8][0]:.2f}", f"{peak / 1e9:.2f}"]
            for count, (seconds, peak) in runs.items()
        ],
    )


def measure(folder: Path) -> None:
    old, radial = unpack_baseline(folder), "phantoms/radial"
    # These fits also fill both releases' caches of compiled kernels.
    fit(old, "grown/laths", folder / "rods.npz")
    for name in ("laths", "wide"):
        fit(ROOT, f"grown/{name}", folder / f"{name}.npz")
    fits = {
        f"8 sections at {BASELINE}": fit(old, radial, folder / "radial.npz"),
        "8 sections": fit(ROOT, radial, folder / "8.npz"),
        "the electrode's 16": fit(ROOT, "grown/electrode", folder / "16.npz"),
    }
    baseline = next(iter(fits.values()))[0]
    print_table(
        ["default fit", "s", "over the baseline", "GB"],
        [
            [name, f"{seconds:.0f}", f"{seconds / baseline:.2f}", f"{peak / 1e9:.2f}"]
            for name, (seconds, peak) in fits.items()
        ],
    )
    times = {f"radial, fitted and drawn at {BASELINE}": per_voxel(old, folder / "radial.npz")}
    times[f"laths, fitted and drawn at {BASELINE}"] = per_voxel(old, folder / "rods.npz")
    times |= {name: per_voxel(ROOT, folder / f"{name}.npz") for name in ("laths", "wide")}
    baseline = next(iter(times.values()))
    print_table(
        ["voxeliser", "ns per voxel", "over the baseline"],
        [[name, f"{1e9 * time:.1f}", f"{time / baseline:.2f}"] for name, time in times.items()],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
        many_sections(Path(scratch))
