"""Applying a pixel classifier to a scan, a tile at a time."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import available_memory, require_memory
from napari_grainsmith.compute.threads import thread_map, usable_cores
from napari_grainsmith.ct.boxes import Box, starts, stops, tiles, whole_box
from napari_grainsmith.ct.classifier import PixelClassifier, votes
from napari_grainsmith.ct.classifier_background import background_reach
from napari_grainsmith.ct.classifier_scan import Greys, grey_planes, measure_greys, with_margins
from napari_grainsmith.ct.features import (
    feature_reach,
    features,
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
_BYTES_PER_VOXEL = 100  # of a tile with its margin. Tracemalloc measured 83
_MOST_THREADS = 8
# Ratios of voxel sizes. Judgements.
_SAME_SIZE, _MOST_RESCALING = 1.1, 2.05
# Judgements, which benchmarks/pixel_classifier.py tries on changed scans: a ratio of noise or of
# texture, and a difference in the share of voxels below some grey level.
_SAME_TEXTURE, _SAME_SHARE = 1.25, 0.15
_INVERTED = -0.005  # the product of two skewnesses, each of which scatters by about 0.04
_LEAST_TEXTURE = 0.005  # in grey ranges. A ratio of less would mean nothing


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
        raise ValueError("the output must have the scan's shape")
    for message in classifier.record["warnings"]:
        warn(f"When the classifier was trained: {message}")
    for part, mask in _blocks(classifier, scan, whole_box(out.shape), progress):
        out[part] = mask.view(np.uint8)


def _blocks(
    classifier: PixelClassifier, scan: Volume, box: Box, progress: Progress
) -> Iterator[tuple[Box, np.ndarray]]:
    """Give each block's place within ``box``, and its mask. Both have the scan's axes."""
    stack, axes = grey_planes(scan), len(box)
    progress("Classifying", 0.0)
    unit = _unit_in(classifier, scan, len(stack))
    greys = measure_greys(stack, unit, scan.name)
    _warn_if_unlike(classifier.appearance, greys.appearance, scan.name)
    box = (slice(0, 1), *box)[-3:]
    shape = stops(box) - starts(box)
    background = classifier.removes
    near = smoothing_reach(unit) + feature_reach(unit)
    margin = near + background_reach(unit, background)
    block_size, tile_size = (_BLOCK, _TILE) if unit[0] else (_FLAT_BLOCK, _FLAT_TILE)
    size = _BYTES_PER_VOXEL * math.prod(np.minimum(tile_size, shape) + 2 * near)
    held = 2 * stack.dtype.itemsize * math.prod(np.minimum(block_size, shape) + 2 * margin)
    require_memory(size + held, f"Classifying {scan.name}", "Close other programs.")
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
                missing += mask.size - int(np.count_nonzero(is_known))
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
    background = classifier.removes
    image = greys.levelled(voxels, unit, background, voting + 2 * feature_reach(unit))
    found = features(image - classifier.level, unit, voting)
    chances = votes(classifier.hidden, classifier.output, found)
    chances[middle(voxels, voting) == greys.padding] = 0
    return smoothed(chances, unit, shape) > 0.5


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


def _warn_if_unlike(painted: np.ndarray, found: np.ndarray, name: str) -> None:
    ratios = np.maximum(found[:2], _LEAST_TEXTURE) / np.maximum(painted[:2], _LEAST_TEXTURE)
    ratio = ratios[np.abs(np.log(ratios)).argmax()]
    differences = []
    if not 1 / _SAME_TEXTURE <= ratio <= _SAME_TEXTURE:
        differences.append(f"its noise or fine texture is {ratio:.2g} times as strong")
    if np.abs(found[3:] - painted[3:]).max() > _SAME_SHARE:
        differences.append("its histogram has another shape")
    if found[2] * painted[2] < _INVERTED:
        differences.append("bright and dark seem to be swapped")
    if differences:
        warn(
            f"{name} looks unlike the scan that the classifier was trained on: "
            f"{', and '.join(differences)}. The particles may be wrong. Check them, or train a "
            "classifier on this scan."
        )
