"""Boxes of voxels, as one slice for each axis."""

import itertools
from collections.abc import Sequence

import numpy as np

Box = tuple[slice, ...]


def whole_box(shape: Sequence[int]) -> Box:
    """Give the box that holds every voxel."""
    return tuple(slice(0, length) for length in shape)


def spanned(shape: Sequence[int]) -> slice:
    """Give the axes that a scan extends along. A 2D image is worked on as a stack of one plane."""
    return slice(int(shape[0] == 1), 3)


def tiles(shape: Sequence[int], size: Sequence[int]) -> list[Box]:
    """Cover a volume with boxes of ``size``, z slowest. Those at the far faces are smaller."""
    spans = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, size, strict=True)
    ]
    return list(itertools.product(*spans))


def grown(box: Box, margin: int | np.ndarray, shape: Sequence[int]) -> Box:
    """Add a margin on every side, as far as the volume reaches."""
    return tuple(
        slice(max(span.start - int(extra), 0), min(span.stop + int(extra), length))
        for span, extra, length in zip(box, np.broadcast_to(margin, 3), shape, strict=True)
    )


def within(inner: Box, outer: Box) -> Box:
    """Give the index of ``inner`` in an array that holds ``outer``."""
    return tuple(
        slice(span.start - around.start, span.stop - around.start)
        for span, around in zip(inner, outer, strict=True)
    )


def starts(box: Box) -> np.ndarray:
    """Give the box's first voxel."""
    return np.array([span.start for span in box], np.int64)


def stops(box: Box) -> np.ndarray:
    """Give the voxel just past the box's last."""
    return np.array([span.stop for span in box], np.int64)
