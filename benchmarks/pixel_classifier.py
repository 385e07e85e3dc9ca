"""Accuracy, speed and memory of the pixel classifier, on synthetic scans with synthetic strokes.

Run as ``python -m benchmarks.pixel_classifier [accuracy] [images] [changes] [strokes] [scale]``.
Seeds below 300 guided the method. Those here did not.
"""

import logging
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage
from skimage import measure

from benchmarks.ct_truth import Score, score
from benchmarks.measure import best_time, print_table, run_fresh
from napari_grainsmith import CtSettings, InputError, PixelClassifier, Volume, segment_ct
from napari_grainsmith.ct.classifier_training import train_classifier
from napari_grainsmith.ct.classify import classify, solid_in
from napari_grainsmith.data.notices import collect_warnings, logger
from tests.ct.hard_scans import CAUSES, hard_scan, paint

SEEDS = range(300, 305)
SHAPE, IMAGE = (80, 128, 128), (384, 384)
BLURS = (0.0, 1.0, 1.5, 2.0, 3.0)
SOLID_SHARES = (0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7)
SEGMENTED = 8  # the masks with the fewest wrong voxels. One of mere speckle takes long to split


def scaled(data: np.ndarray) -> Volume:
    return Volume(data, (1.0,) * data.ndim)


def mask_of(classifier: PixelClassifier, scan: Volume) -> np.ndarray:
    mask = np.empty(scan.data.shape, np.uint8)
    classify(classifier, scan, mask)
    return mask


def scored(mask: np.ndarray, truth: np.ndarray, spacing: tuple[float, ...] = (1, 1, 1)) -> Score:
    try:
        result = segment_ct(Volume(mask, spacing), None, CtSettings(active_value=1))
    except InputError:
        return score(np.zeros_like(truth), truth)
    return score(result.labels.data, truth)


def thresholded(scan: np.ndarray) -> Iterator[np.ndarray]:
    """Give the masks of the sweep."""
    for blur in BLURS:
        grey = ndimage.gaussian_filter(scan.astype(np.float32), blur)
        for level in np.quantile(grey, 1 - np.array(SOLID_SHARES)):
            yield (grey > level).astype(np.uint8)


def best_threshold(scan: np.ndarray, truth: np.ndarray) -> float:
    """Give the best F1 of the sweep, and of the defaults, which follow a brightness gradient."""
    masks = sorted(thresholded(scan), key=lambda mask: wrong(mask, truth))
    best = max(scored(mask, truth).f1 for mask in masks[:SEGMENTED])
    try:
        return max(best, score(segment_ct(scaled(scan)).labels.data, truth).f1)
    except InputError:
        return best


def spread(values: Sequence[float], form: str = ".2f") -> str:
    return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def accuracy() -> None:
    """Score the painted scan and another one. Seeds take turns with the axis of the slices."""
    rows = []
    for cause in CAUSES:
        found = []
        for seed in SEEDS:
            scan, truth, phases = hard_scan(cause, SHAPE, seed)
            other, other_truth, _ = hard_scan(cause, SHAPE, seed + 100)
            classifier = train_classifier(scaled(scan), paint(phases, seed, axis=seed % 3))
            ours = scored(mask_of(classifier, scaled(scan)), truth)
            moved = scored(mask_of(classifier, scaled(other)), other_truth)
            perfect = scored((truth > 0).astype(np.uint8), truth)
            threshold = best_threshold(scan, truth)
            found.append((threshold, ours.f1, moved.f1, perfect.f1, ours.volume_ratio))
            print(cause, seed, ours.true, classifier.removes, np.round(found[-1], 3), flush=True)
        rows.append((cause, *map(spread, zip(*found, strict=True))))
    header = ("best threshold", "painted scan", "another scan", "true mask", "volume over truth")
    print_table(("Cause", *header), rows)


def images() -> None:
    """Score 2D masks by their pixels, which leaves the splitting of particles out."""
    rows = []
    for cause in CAUSES:
        found = []
        for seed in SEEDS:
            scan, truth, phases = hard_scan(cause, IMAGE, seed)
            other, other_truth, _ = hard_scan(cause, IMAGE, seed + 100)
            classifier = train_classifier(scaled(scan), paint(phases, seed))
            mask, moved = mask_of(classifier, scaled(scan)), mask_of(classifier, scaled(other))
            threshold = min(wrong(one, truth) for one in thresholded(scan))
            area = 100 * mask.sum() / np.count_nonzero(truth)
            found.append((threshold, wrong(mask, truth), wrong(moved, other_truth), area))
        rows.append((cause, *(spread(column, ".0f") for column in zip(*found, strict=True))))
    header = ("best threshold", "painted image", "another image", "area, % of truth")
    print_table(("Wrong pixels, %", *header), rows)


def wrong(mask: np.ndarray, truth: np.ndarray) -> float:
    return 100 * float(np.mean(mask != (truth > 0)))


def changed(scan: np.ndarray, truth: np.ndarray) -> dict[str, tuple[Volume, np.ndarray]]:
    """Give a scan as another session might have saved or measured it, each with its truth."""
    grey = (scan - scan.min()) / np.ptp(scan)
    noise = np.random.default_rng(0).normal(0, 2 * np.diff(grey).std() / 2**0.5, grey.shape)
    is_air = np.hypot(*(np.indices(grey.shape[1:]) - 63.5)) > 60
    finer = [
        ndimage.zoom(a, 1.5, order=n, grid_mode=True, mode="nearest")
        for a, n in ((grey, 1), (truth, 0))
    ]
    thick = (grey[::2] + grey[1::2]) / 2
    return {
        "unchanged": (scaled(scan), truth),
        "8 bit": (scaled((255 * grey).round().astype(np.uint8)), truth),
        "float, other brightness": (scaled((1e-3 * grey - 5).astype(np.float64)), truth),
        "zeros around it": (scaled(scan * ~is_air), truth * ~is_air),
        "gamma of 2": (scaled(grey**2), truth),
        "inverted": (scaled(1 - grey), truth),
        "dark air around it": (scaled(np.where(is_air, noise / 2, grey)), truth * ~is_air),
        "over twice the noise": (scaled(grey + noise), truth),
        "voxels 1.5 times as fine": (Volume(finer[0], (1 / 1.5,) * 3), finer[1]),
        "slices twice as thick": (Volume(thick, (2.0, 1.0, 1.0)), truth[::2]),
    }


def changes() -> None:
    """Apply each cause's classifier to another scan that was changed, and count the warnings."""
    found: dict[str, list[tuple[float, bool]]] = {}
    for cause, seed in zip(CAUSES, SEEDS, strict=True):
        scan, _, phases = hard_scan(cause, SHAPE, seed)
        classifier = train_classifier(scaled(scan), paint(phases, seed))
        classifier.record["warnings"].clear()
        for name, (other, truth) in changed(*hard_scan(cause, SHAPE, seed + 100)[:2]).items():
            with collect_warnings() as warnings:
                mask = mask_of(classifier, other)
            found.setdefault(name, []).append((wrong(mask, truth), bool(warnings)))
    rows = [
        (name, *(f"{share:.1f}{', warned' * warned}" for share, warned in cases))
        for name, cases in found.items()
    ]
    print_table(("Wrong voxels, %", *CAUSES), rows)


def strokes() -> None:
    """Count the warnings for honest strokes, and with one stroke of the wrong value."""
    counts = np.zeros((2, 2), int)
    for cause in CAUSES:
        for shape in (SHAPE, IMAGE):
            for seed in SEEDS:
                scan, _, phases = hard_scan(cause, shape, seed)
                honest = paint(phases, seed)
                is_first = measure.label(honest) == 1
                spoilt = np.where(is_first, 2 if honest[is_first][0] == 1 else 1, honest)
                for row, painted in enumerate((honest, spoilt)):
                    counts[row] += (
                        bool(train_classifier(scaled(scan), painted).record["warnings"]),
                        1,
                    )
    rows = zip(("ten right", "one of ten wrong"), *counts.T, strict=True)
    print_table(("Strokes", "Warned", "Of"), rows)


def scale() -> None:
    """Time the dock's two calls, and classify from Zarr to Zarr in a new process."""
    rows = []
    for cause in ("bright binder", "low contrast"):
        scan, _, phases = hard_scan(cause, (64, 128, 128), SEEDS[0])
        volume = scaled(np.tile(scan, (2, 4, 4)))
        painted = np.pad(paint(phases, SEEDS[0]), [(0, 64), (0, 384), (0, 384)])
        classifier = train_classifier(volume, painted)
        training = best_time(lambda: train_classifier(volume, painted))  # noqa: B023
        preview = best_time(lambda: solid_in(classifier, volume, np.s_[64:65, :, :]))  # noqa: B023
        for times in (1, 2):
            shape = tuple(times * length for length in volume.data.shape)
            with tempfile.TemporaryDirectory() as folder:
                classifier.save(Path(folder, "classifier.npz"))
                store = zarr.create_array(
                    f"{folder}/scan", shape=shape, chunks=(64,) * 3, dtype="u2"
                )
                for corner in np.ndindex((times,) * 3):
                    low = np.array(corner) * volume.data.shape
                    store[tuple(map(slice, low, low + volume.data.shape))] = volume.data
                seconds, peak = run_fresh(_CLASSIFY.format(folder=folder))
            measured = (f"{training:.1f}", f"{preview:.1f}", f"{seconds:.0f}", f"{peak / 1e6:.0f}")
            rows.append((cause, classifier.removes, " × ".join(map(str, shape)), *measured))
    header = ("training, s", "one slice, s", "whole scan, s", "peak, MB")
    print_table(("Cause", "Background", "Scan", *header), rows)


_CLASSIFY = """
import logging, dask.array, zarr, napari_grainsmith as g
from napari_grainsmith.ct.classify import classify
logging.disable()
folder = {folder!r}
scan = g.Volume(dask.array.from_zarr(folder + "/scan"), (1, 1, 1))
out = zarr.create_array(folder + "/mask", shape=scan.data.shape, chunks=(64,) * 3, dtype="u1")
classify(g.PixelClassifier.load(folder + "/classifier.npz"), scan, out)
"""

if __name__ == "__main__":
    logger.setLevel(logging.ERROR)
    for part in (accuracy, images, changes, strokes, scale):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
