"""The contrast limits at which a scan can be seen. Free of Qt."""

from collections.abc import Iterator
from typing import Any

import numpy as np

# Judgements: enough voxels for the quantiles, and few planes, since a lazy one is slow to read.
_SAMPLED_VOXELS = 250_000
_LAZY_PLANES = (3, 9)
# A judgement: this share of the voxels at each end may be hot or dead.
_CLIPPED = 0.002
# Judgements: up to this many values are phases, and one that lies this many times their range
# beyond the others is a mask or a hot pixel.
_MOST_PHASES = 8
_FAR = 20


def contrast_limits(data: Any) -> tuple[float, float]:
    """Choose the values of black and white. napari takes 0 and 255 for any uint8 image."""
    levels = np.zeros(0)
    for sample in _samples(data):
        values = sample[np.isfinite(sample)]
        levels = np.unique(values).astype(float)
        if len(levels) > _MOST_PHASES:
            return _of_grey_levels(values.astype(float), levels)
        if len(levels) > 1:
            return _of_phases(levels)
    constant = float(levels[0]) if len(levels) else 0.0
    return (constant - abs(constant), constant) if constant else (0.0, 1.0)


def _samples(data: Any) -> Iterator[np.ndarray]:
    """Yield a thin sample, and then a fuller one for an image that is nearly blank."""
    if isinstance(data, np.ndarray) or data.ndim == 2:
        step = int((data.size / _SAMPLED_VOXELS) ** (1 / data.ndim)) + 1
        yield np.asarray(data[(slice(None, None, step),) * data.ndim])
        if isinstance(data, np.ndarray) and step > 1:
            yield np.stack([extreme.reduce(data, axis=0) for extreme in (np.fmin, np.fmax)])
        return
    step = int((np.prod(data.shape[1:]) / _SAMPLED_VOXELS) ** 0.5) + 1
    for count in _LAZY_PLANES:
        planes = {int((number + 0.5) * data.shape[0] / count) for number in range(count)}
        yield np.stack([np.asarray(data[z, ::step, ::step]) for z in planes])


def _of_grey_levels(values: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    # The lowest and the highest value may be a fill, such as that around the reconstructed circle.
    inner = values[(values > levels[0]) & (values < levels[-1])]
    low, high = np.quantile(inner, [_CLIPPED, 1 - _CLIPPED]).tolist()
    return low if low < high else float(levels[0]), high


def _of_phases(levels: np.ndarray) -> tuple[float, float]:
    while len(levels) > 2:
        if levels[-1] - levels[-2] > _FAR * (levels[-2] - levels[0]):
            levels = levels[:-1]
        elif levels[1] - levels[0] > _FAR * (levels[-1] - levels[1]):
            levels = levels[1:]
        else:
            break
    return float(levels[0]), float(levels[-1])
