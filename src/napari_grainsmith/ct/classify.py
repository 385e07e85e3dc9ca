"""Applying a pixel classifier to a scan, a tile at a time."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import available_memory, require_memory
from napari_grainsmith.compute.threads import thread_map, usable_cores
from napari_grainsmith.ct.boxes import Box, starts, stops, tiles, whole_box
from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.classifier_scan import Greys, as_stack, measure_greys, with_margins
from napari_grainsmith.ct.features import (
    BACKGROUNDS,
    background_reach,
    feature_reach,
    features,
    flattened,
    middle,
    smoothed,
    smoothing_reach,
)
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.scale import listed

# A block is read and written at once, since a lazy scan may decode whole slices for any part of
# them. Its tiles are shared among the threads. Judgements: margins add little, and memory is small.
_BLOCK, _TILE = (64, 512, 512), (64, 128, 128)
_FLAT_BLOCK, _FLAT_TILE = (1, 2048, 2048), (1, 512, 512)
_BYTES_PER_VOXEL = 140  # of a tile with its margin, as measured with tracemalloc
_MOST_THREADS = 8
# Ratios of voxel sizes. Judgements.
_SAME_SIZE, _MOST_RESCALING = 1.1, 3.0


def solid_in(classifier: PixelClassifier, scan: Volume, box: Box) -> np.ndarray:
    """Tell which voxels of a box are particle. A voxel's answer does not depend on the box."""
    spans = [range(length)[span] for span, length in zip(box, scan.data.shape, strict=True)]
    if any(span.step != 1 for span in spans):
        raise ValueError("a box has no steps")
    solid = np.empty([len(span) for span in spans], bool)
    box = tuple(slice(span.start, span.start + len(span)) for span in spans)
    for part, mask in _blocks(classifier, scan, box, no_progress):
        solid[part] = mask
    return solid


def classify(
    classifier: PixelClassifier, scan: Volume, out: Any, progress: Progress = no_progress
) -> None:
    """Write 1 for particle and 0 for the rest into ``out``. Only the calling thread writes."""
    if tuple(out.shape) != tuple(scan.data.shape):
        raise ValueError("`out` must have the scan's shape")
    for part, mask in _blocks(classifier, scan, whole_box(out.shape), progress):
        out[part] = mask.view(np.uint8)


def _blocks(
    classifier: PixelClassifier, scan: Volume, box: Box, progress: Progress
) -> Iterator[tuple[Box, np.ndarray]]:
    """Give each block's place within ``box``, and its mask. Both have the scan's axes."""
    stack, axes = as_stack(scan), len(box)
    progress("Classifying", 0.0)
    unit = _unit_in(classifier, scan, len(stack))
    greys = measure_greys(stack, unit, scan.name)
    box = (slice(0, 1), *box)[-3:]
    shape = stops(box) - starts(box)
    background = BACKGROUNDS[classifier.background[0]]
    near = smoothing_reach(unit) + feature_reach(unit)
    margin = near + background_reach(unit, background)
    block_size, tile_size = (_BLOCK, _TILE) if unit[0] else (_FLAT_BLOCK, _FLAT_TILE)
    size = _BYTES_PER_VOXEL * math.prod(np.minimum(tile_size, shape) + 2 * near)
    require_memory(size, f"Classifying {scan.name}", "Close other programs.")
    threads = min(usable_cores(), _MOST_THREADS, max(available_memory() // (2 * int(size)), 1))
    done = missing = 0
    with thread_map(threads) as each:
        for block in tiles(shape, block_size):
            placed = tuple(map(slice, starts(block) + starts(box), stops(block) + starts(box)))
            [voxels] = with_margins(stack, [placed], margin)
            mask = np.empty(stops(block) - starts(block), bool)
            parts = tiles(mask.shape, tile_size)
            around = [voxels[tuple(map(slice, starts(p), stops(p) + 2 * margin))] for p in parts]
            work = partial(_solid, classifier, greys, unit, margin)
            for part, solid in zip(parts, each(work, around), strict=True):
                mask[part] = solid
                done += solid.size
                progress("Classifying", done / math.prod(shape.tolist()))
            if voxels.dtype.kind == "f":
                is_known = np.isfinite(middle(voxels, mask.shape))
                mask &= is_known
                missing += mask.size - np.count_nonzero(is_known)
            yield block[-axes:], mask.reshape(mask.shape[-axes:])
    if missing:
        warn(
            f"{scan.name} has {missing:,} voxels that are NaN or infinite. They count as not "
            "particle, so particles beside them may be cut short."
        )


def _solid(
    classifier: PixelClassifier,
    greys: Greys,
    unit: np.ndarray,
    margin: np.ndarray,
    voxels: np.ndarray,
) -> np.ndarray:
    shape = voxels.shape - 2 * margin
    voting = shape + 2 * smoothing_reach(unit)
    background = BACKGROUNDS[classifier.background[0]]
    image = flattened(greys.scaled(voxels), unit, background, voting + 2 * feature_reach(unit))
    return smoothed(classifier.votes(features(image, unit, voting)), unit, shape) > 0.5


def _unit_in(classifier: PixelClassifier, scan: Volume, depth: int) -> np.ndarray:
    """Give the features' length in this scan's voxels, so that it stays the same in µm."""
    axes, unit = classifier.ndim, classifier.unit.copy()
    if axes == 3 and depth == 1:
        raise InputError(
            f"{scan.name} is a 2D image, and the classifier was trained on a 3D scan, where it "
            "also looks at the slices nearby. Train one on a 2D image."
        )
    if axes == 2 and depth > 1:
        warn(
            f"The classifier was trained on a 2D image, so it takes each slice of {scan.name} by "
            "itself. One that is trained on the 3D scan gives smoother particles."
        )
    if scan.spacing is None or not classifier.spacing.size:
        if scan.spacing is not None or classifier.spacing.size:
            unknown = scan.name if scan.spacing is None else "The painted scan"
            warn(
                f"{unknown} has no scale, so the classifier takes the voxels of {scan.name} to be "
                "as large as those that it was trained on. Check that they are."
            )
        return unit
    ratios = classifier.spacing / scan.spacing[-axes:]
    change = max(ratios.max(), 1 / ratios.min())
    sizes = (
        f"The voxels of {scan.name} are {listed(scan.spacing[-axes:])} µm, and the classifier was "
        f"trained on {listed(tuple(classifier.spacing))} µm"
    )
    if change > _MOST_RESCALING:
        raise InputError(f"{sizes}. Check `voxel_size`, or train a classifier on this scan.")
    if change > _SAME_SIZE:
        warn(
            f"{sizes}. Its features keep their size in µm, but noise and fine texture change with "
            "the voxel size. Check the result, or train a classifier on this scan."
        )
    unit[-axes:] *= ratios
    return unit
