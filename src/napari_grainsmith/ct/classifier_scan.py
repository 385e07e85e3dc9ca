"""A scan as the pixel classifier reads it: in 3D, mirrored at its faces, and on one grey scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import Box, grown, starts, stops
from napari_grainsmith.ct.classifier_background import background_reach, flattened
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
# Padding is the least or greatest value, fills this share, and is this much rarer in the centre.
_LEAST_PADDING, _PADDING_IN_CENTRE = 0.01, 0.05  # judgements
_FLAT = 1e-4  # in mean deviations: well above the rounding of a blur
_MOST_GREY = 10.0  # in grey ranges. A hot pixel beyond this would outvote all its neighbours


@dataclass(frozen=True)
class Greys:
    """A scan's grey scale, and how it looks on that scale."""

    centre: float
    range: float
    padding: Any  # the value outside the field of view, or NaN
    # The noise; the texture; the skewness of the curvature, which is positive where the thin gaps
    # between particles are dark; and the share below each of nine greys.
    appearance: np.ndarray
    sha256: str

    def levelled(
        self, voxels: np.ndarray, unit: np.ndarray, background: str, shape: np.ndarray
    ) -> np.ndarray:
        """Give the middle ``shape`` less its background, with the ends at −0.5 and 0.5.

        Missing voxels get the middle grey, or else the end that is nearer to the padding.
        """
        voxels = middle(voxels, shape + 2 * background_reach(unit, background))
        exact = np.result_type(voxels.dtype, np.float32).type
        with np.errstate(all="ignore"):
            image = (voxels - exact(self.centre)) / exact(self.range)
            image = image.clip(-_MOST_GREY, _MOST_GREY, out=image).astype(np.float32, copy=False)
        if voxels.dtype.kind == "f" or np.isfinite(self.padding):
            image[np.isinf(voxels) | (voxels == self.padding)] = np.nan
        image = flattened(image, unit, background, shape)
        image[np.isnan(image)] = np.nan_to_num(np.sign(self.padding - self.centre)) / 2
        return image


def grey_planes(scan: Volume) -> Any:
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
    padding = _padding(middle(windows, shape), boxes, stack.shape)
    is_known = np.isfinite(windows) & (windows != padding)
    known = windows[is_known].astype(float) if is_known.any() else np.zeros(1)
    with np.errstate(all="ignore"):
        # A first scale, so that single precision is enough for any range of greys.
        centre = np.median(known[::7])
        spread = np.abs(known - centre).mean()
        image = np.where(is_known, (windows - centre) / spread, np.nan).astype(np.float32)
        fine, coarse = blur(image, sigmas, shape), blur(image, 2 * sigmas, shape)
        is_used = np.isfinite(coarse)
        lean = sum(_skewness(np.diff(coarse, 2, axis)) for axis in (1, 2))
    image, fine, coarse = middle(image, shape)[is_used], fine[is_used], coarse[is_used]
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
    return Greys(
        float(centre + spread * (low + high) / 2),
        float(spread * (high - low)),
        padding,
        np.array([*details, lean, *darker], float),
        content_hash(windows),
    )


def _padding(windows: np.ndarray, boxes: Sequence[Box], shape: Sequence[int]) -> Any:
    """Find the value that fills the slices outside the field of view, or give NaN."""
    y, x = (np.abs(np.arange(length) - length // 2) <= length / 4 for length in shape[1:])
    central = windows[np.stack([np.outer(y[box[1]], x[box[2]]) for box in boxes])]
    known, central = windows[np.isfinite(windows)], central[np.isfinite(central)]
    if not central.size or central.min() == central.max():
        return np.nan
    for value in (known.min(), known.max()):
        share = np.mean(windows == value)
        if share > _LEAST_PADDING and np.mean(central == value) < _PADDING_IN_CENTRE * share:
            return value.item()
    return np.nan


def _skewness(values: np.ndarray) -> float:
    values = values[np.isfinite(values)].astype(float)
    if not values.any():
        return 0.0
    values = (values / np.sqrt(np.mean(values**2))).clip(-4, 4)  # against hot pixels
    return float(np.mean(values**3))


def _spread(length: int, size: int, most: int) -> list[slice]:
    count, size = min(most, -(-length // size)), min(size, length)
    firsts = ((np.arange(count) + 0.5) * length / count - size / 2).clip(0, length - size)
    return [slice(int(first), int(first) + size) for first in firsts]
