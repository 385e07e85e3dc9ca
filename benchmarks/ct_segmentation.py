"""Accuracy, speed and memory of the CT segmentation.

Run as ``python -m benchmarks.ct_segmentation [accuracy] [kinds] [shapes] [speed] [chunks]``.
"""

import logging
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import feature, segmentation

from benchmarks.ct_specimens import cracks_in, packing, section, sem_image
from benchmarks.ct_truth import KINDS, NOISE, imaged, score
from benchmarks.measure import SHARED_DATA, best_time, print_table, run_fresh
from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.notices import logger
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.samples.electrode import synthetic_electrode

CATHODE = SHARED_DATA / "ct" / "nmc_electrode_phases.tif"
CATHODE_VOXEL = 0.398
CATHODE_SETTINGS = CtSettings(active_value=1)
DIAMETER = 22
SEED = 7
UNSEEN_SEEDS = (401, 402, 403)
"""No constant was chosen on these."""


def accuracy() -> None:
    """Score the defaults and the paper's preset against known labels."""
    phantom = [
        tifffile.imread(SHARED_DATA / "phantoms" / f"electrode_{n}.tif") for n in ("grey", "labels")
    ]
    cases = [("electrode_grey.tif", "≥ 0.93", phantom)]
    for name, target, side, diameter, noise in (
        ("ours, 22 voxels across", "", 160, DIAMETER, NOISE),
        ("ours, twice the noise", "≥ 0.88", 160, DIAMETER, 2 * NOISE),
        ("ours, twice the size", "≥ 0.88", 256, 2 * DIAMETER, NOISE),
        ("ours, half the size", "", 112, DIAMETER / 2, NOISE),
    ):
        cases.append((name, target, synthetic_electrode((side,) * 3, diameter, noise, SEED)))
    rows = []
    for name, target, (grey, truth) in cases:
        ours, paper = (
            score(segment_ct(Volume(grey, (1, 1, 1)), None, settings).labels.data, truth)
            for settings in (CtSettings(), CtSettings(preset="paper"))
        )
        scores = (f"{ours.f1:.3f}", f"{paper.f1:.3f}", f"{ours.volume_ratio:.2f}")
        rows.append((name, ours.true, target, *scores))
    print_table(("Scan", "Particles", "Target", "F1", "F1, paper", "Volume over truth"), rows)


def kinds() -> None:
    """Score the defaults on every kind of scan, all made from one packing."""
    truth = synthetic_electrode((160,) * 3, DIAMETER, 0, SEED)[1]
    rows = []
    for name, make in KINDS.items():
        specimen = make(truth)
        labels = segment_ct(Volume(specimen.scan, specimen.spacing)).labels.data
        result = score(labels, specimen.truth, specimen.outside)
        rows.append((name, result.true, f"{result.f1:.2f}", f"{result.found / result.given:.2f}"))
    print_table(("Kind of scan", "Particles", "F1", "Precision"), rows)


def _hard_specimens(seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray | None]]:
    """Yield a name, the scan, its true labels and its cracks."""
    electrode = synthetic_electrode((160,) * 3, 30, 0, seed)[1]
    pressed = packing((144,) * 3, 24, "round", seed, overlap=0.05)
    boxes = packing((144,) * 3, DIAMETER, "boxes", seed, 0.2, 0.01)
    for name, truth, width, count, kind in (
        ("round", electrode, 1.2, 2, "flat"),
        ("round", electrode, 2, 2, "flat"),
        ("round", electrode, 3, 2, "flat"),
        ("round", electrode, 4, 1, "flat"),
        ("round", electrode, 2, 3, "wavy"),
        ("round", electrode, 2, 4, "branching"),
        ("round", electrode, 2.5, 3, "tapered"),
        ("pressed together", pressed, 2, 2, "flat"),
        ("pressed together", pressed, 2, 3, "wavy"),
        ("boxes", boxes, 2, 1, "flat"),
    ):
        void = cracks_in(truth, width, count, seed, kind)
        scan = imaged((truth > 0) * (1 - void), 0.15)
        yield f"{name}, {count} {kind} cracks {width:g} wide", scan, truth, void
    for width in (3, 5):
        void = cracks_in(electrode * (electrode % 4 == 0), width, 1, seed)
        scan = imaged((electrode > 0) * (1 - void), 0.15)
        yield f"round, a quarter with a crack {width} wide", scan, electrode, void
    yield "pressed together", imaged(pressed > 0), pressed, None
    for kind in ("boxes", "octahedra", "plates", "rods"):
        truth = packing((144,) * 3, DIAMETER, kind, seed, 0.2, 0.01)
        yield kind, imaged(truth > 0, 0.2), truth, None
    cut = section(synthetic_electrode((30, 400, 400), 24, 0, seed)[1], 2)
    void = cracks_in(cut, 2, 2, seed, "wavy")
    yield "section", sem_image(cut, seed), cut, None
    yield "section, 3 % pores", sem_image(cut, seed, pores=0.03), cut, None
    yield "section, 2 wavy cracks 2 wide", sem_image(cut, seed, void), cut, void
    for name, kind, overlap in (("pressed together", "round", 0.05), ("boxes", "boxes", 0.01)):
        cut = section(packing((40, 400, 400), 24, kind, seed, 0.25, overlap), 2)
        yield f"section, {name}", sem_image(cut, seed), cut, None


def shapes() -> None:
    """Score cracked, faceted and long particles, and 2D sections."""
    rows = []
    for name, target in (("cracked", 0.88), ("faceted", 0.96), ("sem_section", 0.93)):
        truth = tifffile.imread(SHARED_DATA / "cases" / "ct" / f"{name}_truth.tif")
        labels = segment_ct(SHARED_DATA / "cases" / "ct" / f"{name}.tif").labels.data
        found = score(labels, truth, least_size=100 if truth.ndim == 2 else 1)
        rows.append((name, found.true, f"≥ {target}", f"{found.f1:.3f}", f"{found.d50_error:+.1%}"))
    print_table(("Case", "Particles", "Target", "F1", "D50"), rows)

    runs = defaultdict(list)
    for seed in UNSEEN_SEEDS:
        for name, scan, truth, void in _hard_specimens(seed):
            result = segment_ct(Volume(scan, (1,) * scan.ndim))
            labels = result.labels.data
            found = score(labels, truth, least_size=100 if truth.ndim == 2 else 1)
            cracks = result.table.filter(like="crack_").to_numpy().sum() / np.count_nonzero(labels)
            true = 0 if void is None else void[segmentation.clear_border(truth) > 0].mean()
            runs[name].append((found.f1, found.d50_error, cracks, true, result.report["warnings"]))
    rows = []
    for name, results in runs.items():
        f1, d50, cracks, true, warnings = zip(*results, strict=True)
        shares = f"{np.mean(cracks):.1%} / {np.mean(true):.1%}"
        warned = f"{sum(map(bool, warnings))} of {len(results)}"
        rows.append(
            (name, f"{min(f1):.2f} to {max(f1):.2f}", f"{max(d50, key=abs):+.1%}", shares, warned)
        )
    print_table(("Specimen", "F1", "Worst D50", "Cracks, found / true", "Warned"), rows)


def plain_recipe(solid: np.ndarray) -> np.ndarray:
    """Flood the distance map from its smoothed maxima, as scikit-image's manual shows."""
    distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(solid), 1.0)
    peaks = feature.peak_local_max(distance, min_distance=3, labels=solid, exclude_border=False)
    markers = np.zeros(solid.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.clear_border(segmentation.watershed(-distance, markers, mask=solid))


def speed() -> None:
    """Time the real cathode against its peers, and measure the memory in a new process."""
    import porespy

    porespy.settings.tqdm["disable"] = True
    scan = read_volume(CATHODE, voxel_size=CATHODE_VOXEL)
    result = segment_ct(scan, None, CATHODE_SETTINGS)
    labels = result.labels.data
    ours = best_time(lambda: segment_ct(scan, None, CATHODE_SETTINGS))
    recipe = best_time(lambda: plain_recipe(scan.data == 1), 1)
    porespy.filters.snow_partitioning(scan.data[:40, :40, :40] == 1)
    snow = best_time(lambda: porespy.filters.snow_partitioning(scan.data == 1), 1)

    imports = run_fresh(_script(None))[1]
    peak = run_fresh(_script(CATHODE))[1]
    print_table(
        ("Real cathode", "Target", "Measured"),
        [
            ("segment_ct, with its table", "", f"{ours:.2f} s, {labels.max():,} particles"),
            ("median diameter", "", f"{result.table['diameter_um'].median():.3f} µm"),
            ("SciPy and scikit-image", "≥ 6 × ours", f"{recipe:.1f} s, {recipe / ours:.1f} ×"),
            ("PoreSpy's SNOW", "", f"{snow:.1f} s, {snow / ours:.1f} ×"),
            ("peak bytes per voxel", "≤ 16", f"{(peak - imports) / scan.data.size:.1f}"),
        ],
    )


def chunks() -> None:
    """Compare chunked with whole runs, and run ten times the voxels from file to file."""
    scan = read_volume(CATHODE, voxel_size=CATHODE_VOXEL)
    whole = segment_ct(scan, None, CATHODE_SETTINGS).labels.data
    chunked = segment_ct(scan, None, CtSettings(active_value=1, chunk_size=128)).labels.data
    agreement = score(chunked, whole, least_iou=0.99).f1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        extra = [(0, round(length * 10 ** (1 / 3) + 0.5) - length) for length in whole.shape]
        mirrored = np.pad(scan.data, extra, "symmetric")
        write_tiff(folder / "large.tif", mirrored, scan.spacing)
        small, large = (
            best_time(partial(segment_ct, path, folder / "labels.zarr", settings), repeats)
            for path, settings, repeats in (
                (CATHODE, CtSettings(CATHODE_VOXEL, 1), 3),
                (folder / "large.tif", CATHODE_SETTINGS, 1),
            )
        )
        peak = run_fresh(_script(folder / "large.tif", folder / "labels.zarr"))[1]
    times = mirrored.size / whole.size
    print_table(
        ("Chunks", "Target", "Measured"),
        [
            ("particles that agree with the whole run", "≥ 99 %", f"{agreement:.1%}"),
            ("voxels that differ", "", f"{np.count_nonzero(chunked != whole):,}"),
            (
                f"time for {times:.1f} × the voxels",
                "≤ 12 ×",
                f"{large:.1f} s over {small:.2f} s, {large / small:.1f} ×",
            ),
            ("its peak memory", "≤ 4 GB", f"{peak / 1e9:.2f} GB"),
        ],
    )


def _script(scan: Path | None, output: Path | None = None) -> str:
    """Write a program that warms up on a small volume, and then segments ``scan``."""
    lines = [
        "import numpy as np",
        "from napari_grainsmith.ct.segment import CtSettings, Volume, segment_ct",
        f"settings = CtSettings({CATHODE_VOXEL}, 1)",
        "segment_ct(Volume(np.pad(np.ones((16, 16, 16), np.uint8), 4)), None, settings)",
    ]
    if scan is not None:
        lines.append(f"segment_ct({str(scan)!r}, {output and str(output)!r}, settings)")
    return "\n".join(lines)


if __name__ == "__main__":
    logger.setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (accuracy, kinds, shapes, speed, chunks)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
