"""A scan as the pixel classifier reads it: in 3D, mirrored at its faces, and on one grey scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import Box, grown, starts, stops
from napari_grainsmith.ct.features import blur, middle, reach
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.stored import content_hash
from napari_grainsmith.io.volumes.faults import spelled

# Judgements: enough windows to hold many particles from all over a scan, and quick to read.
_PLANES, _WINDOWS, _WINDOW = 8, 3, 192
# The dark and the bright end. They lie within the darkest and the brightest phase, so they hardly
# move with the porosity, and a few hot pixels do not reach them.
_ENDS = (0.03, 0.97)
_FLAT = 1e-4  # in mean deviations: well above the rounding of a blur
_MOST_GREY = 10.0  # in grey ranges. A hot pixel beyond this would outvote all its neighbours


@dataclass(frozen=True)
class Greys:
    """A scan's grey scale, and how it looks on that scale."""

    centre: float
    range: float
    appearance: np.ndarray  # the noise, the texture, and the share below each of nine greys
    sha256: str

    def scaled(self, voxels: np.ndarray) -> np.ndarray:
        """Put the dark end at −0.5 and the bright end at 0.5. Missing values become 0."""
        with np.errstate(over="ignore"):
            exact = np.result_type(voxels.dtype, np.float32).type
            result = ((voxels - exact(self.centre)) / exact(self.range)).astype(
                np.float32, copy=False
            )
        if voxels.dtype.kind == "f":
            result[~np.isfinite(voxels)] = 0
        return result.clip(-_MOST_GREY, _MOST_GREY, out=result)


def as_stack(scan: Volume) -> Any:
    """Give the voxels with three axes, and refuse what is no grey image."""
    shape, dtype = scan.data.shape, scan.data.dtype
    if scan.is_projections:
        raise InputError(f"{scan.name} holds projections, not a volume. Reconstruct it first.")
    if len(shape) not in (2, 3) or not all(shape) or dtype.kind not in "buif":
        raise InputError(
            f"{scan.name} is {spelled(shape)} of {dtype}. Give a 2D or 3D image in grey levels."
        )
    if len(shape) == 3:
        return scan.data
    return (scan.data if hasattr(scan.data, "dask") else np.asarray(scan.data))[None]


def with_margins(stack: Any, boxes: Sequence[Box], margins: np.ndarray) -> list[np.ndarray]:
    """Read boxes with one margin, or each with its own. Beyond its faces, the scan is mirrored."""
    margins = np.broadcast_to(margins, (len(boxes), 3))
    inside = [grown(*pair, stack.shape) for pair in zip(boxes, margins, strict=True)]
    parts = [stack[box] for box in inside]
    if hasattr(stack, "dask"):
        import dask

        parts = list(dask.compute(*parts))  # together, so that a stored chunk is read only once
    result = []
    for box, margin, held, voxels in zip(
        boxes, margins, inside, map(np.asarray, parts), strict=True
    ):
        lacking = np.c_[starts(held) - starts(box) + margin, stops(box) + margin - stops(held)]
        result.append(np.pad(voxels, lacking, "symmetric") if lacking.any() else voxels)
    return result


def measure_greys(stack: Any, unit: np.ndarray, name: str) -> Greys:
    """Measure windows at fixed places, so that every box of a scan gets the same scale."""
    depth, height, width = stack.shape
    boxes = [
        (z, y, x)
        for z in _spread(depth, 1, _PLANES)
        for y in _spread(height, _WINDOW, _WINDOWS)
        for x in _spread(width, _WINDOW, _WINDOWS)
    ]
    sigmas = unit * (0, 1, 1)
    windows = np.concatenate(with_margins(stack, boxes, reach(2 * sigmas)))
    shape = np.array(windows.shape) - 2 * reach(2 * sigmas)
    known = windows[np.isfinite(windows)][::7].astype(float)
    centre = float(np.median(known)) if known.size else 0.0
    spread = float(np.abs(known - centre).mean()) if known.size else 0.0
    with np.errstate(all="ignore"):
        image = ((windows - centre) / (spread or 1)).astype(np.float32)
        fine, coarse = blur(image, sigmas, shape), blur(image, 2 * sigmas, shape)
        image = middle(image, shape)
    is_used = np.isfinite(coarse)
    # Padding is exactly flat. A scan that is free of noise is flat nearly everywhere, and is kept.
    is_flat = np.abs(image - fine) < _FLAT
    if len(np.unique(image[is_flat & is_used][::7])) < 2 and (is_used & ~is_flat).any():
        is_used &= ~is_flat
    image, fine, coarse = image[is_used], fine[is_used], coarse[is_used]
    low, high = np.quantile(fine, _ENDS) if fine.size else (0, 0)
    if fine.size and not high - low > _FLAT:  # few particles, and no noise
        low, high = fine.min(), fine.max()
    if not high - low > _FLAT:
        raise InputError(
            f"{name} has the same grey level wherever it was sampled, or no valid one. Crop it to "
            "the specimen."
        )
    details = np.array([np.abs(image - fine).mean(), np.abs(fine - coarse).mean()]) / (high - low)
    darker = [np.mean(fine < grey) for grey in np.linspace(low, high, 11)[1:-1]]
    appearance = np.array([*details, *darker], float)
    spread = spread or 1
    return Greys(
        float(centre + spread * (low + high) / 2),
        float(spread * (high - low)),
        appearance,
        content_hash(windows),
    )


def _spread(length: int, size: int, most: int) -> list[slice]:
    count, size = min(most, -(-length // size)), min(size, length)
    firsts = ((np.arange(count) + 0.5) * length / count - size / 2).clip(0, length - size)
    return [slice(int(first), int(first) + size) for first in firsts]
