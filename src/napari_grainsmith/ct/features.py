"""What the pixel classifier sees around a voxel: grey levels, slopes and roughness.

Every filter here gives only the voxels whose whole neighbourhood it was given. So a voxel's
features do not depend on the box that they are computed in. Arrays are (z, y, x), and may have a
fourth axis that holds many small patches. ``unit`` is the features' length in each axis's voxels,
and is 0 along z for a 2D classifier.
"""

from collections.abc import Sequence

import numpy as np

from napari_grainsmith.compute.kernels import kernel

# Stored classifiers rely on all these values, so a change needs a new format version. Lengths are
# Gaussians' σ in units. They come from the development seeds of benchmarks/pixel_classifier.py.
_FINEST, _COARSE = 0.6, 2.0
_SMOOTHING = 1.2
_REACH_IN_SIGMAS = 2.5

FEATURE_COUNT = 12
_RUN = 2048  # values that are summed at a time, so that they stay in the processor's cache


def reach(sigmas: np.ndarray) -> np.ndarray:
    """Give how many voxels a blur takes off each side, along each axis."""
    return np.ceil(_REACH_IN_SIGMAS * sigmas - 1e-6).astype(np.int64)


def feature_reach(unit: np.ndarray) -> np.ndarray:
    """Give the margin that `features` needs."""
    return np.rint(unit).astype(int) + 2 * reach(unit) + (unit > 0)


def smoothing_reach(unit: np.ndarray) -> np.ndarray:
    """Give the margin that `smoothed` needs."""
    return reach(_SMOOTHING * unit)


def middle(image: np.ndarray, shape: Sequence[int] | np.ndarray) -> np.ndarray:
    """Take equal margins off both sides, to leave this shape."""
    spans = list(zip(image.shape, shape[:3], strict=False))
    assert all(has >= keeps for has, keeps in spans)  # or `_convolve` would read past the end
    return image[tuple(slice((has - keeps) // 2, (has + keeps) // 2) for has, keeps in spans)]


def blur(image: np.ndarray, sigmas: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give the middle ``shape`` of a Gaussian blur."""
    margins = reach(sigmas)
    image = middle(image, shape + 2 * margins)
    for axis in np.flatnonzero(margins):
        weights = np.exp(-0.5 * (np.arange(-margins[axis], margins[axis] + 1) / sigmas[axis]) ** 2)
        source = np.require(image, np.float32, ["C", "W", "E"])
        image = np.empty((*source.shape[:axis], shape[axis], *source.shape[axis + 1 :]), np.float32)
        rows = int(np.prod(source.shape[:axis]))
        _convolve(
            source.reshape(rows, -1),
            (weights / weights.sum()).astype(np.float32),
            int(np.prod(source.shape[axis + 1 :])),
            image.reshape(rows, -1),
        )
    return image


def extreme(pick: np.ufunc, image: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Give the least or greatest value within ``half`` voxels, faster than SciPy's filters do."""
    for axis, width in enumerate(2 * half + 1):
        lines, covered = image.swapaxes(0, axis), 1
        while step := min(covered, width - covered):
            lines, covered = pick(lines[step:], lines[:-step]), covered + step
        image = lines.swapaxes(0, axis)
    return image


def features(image: np.ndarray, unit: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give the features of the middle ``shape`` of an image, along a new first axis.

    The image's grey levels are measured from that of the particles.
    """
    half, step = np.rint(unit).astype(int), (unit > 0).astype(int)
    near = shape + 2 * half
    wide = near + 2 * reach(unit)
    fine = blur(image, unit, wide + 2 * step)
    z, y, x = (_slope(fine, axis, wide) * np.float32(unit[axis]) for axis in range(3))
    finest = blur(image, _FINEST * unit, wide)
    found = [finest, fine, blur(image, _COARSE * unit, shape), z]
    for detail in (finest, middle(image, wide) - middle(fine, wide), z, np.sqrt(y * y + x * x)):
        size = np.sqrt(blur(np.abs(detail), unit, near))
        # An edge looks rough from both sides. Only beside a smooth phase is the least value low.
        found += [size, extreme(np.minimum, size, half)]
    return np.stack([middle(one, shape) for one in found])


def smoothed(votes: np.ndarray, unit: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give the middle ``shape`` of the classifier's votes, with their speckle blurred away."""
    return blur(votes, _SMOOTHING * unit, shape)


def _slope(image: np.ndarray, axis: int, shape: np.ndarray) -> np.ndarray:
    if image.shape[axis] == shape[axis]:  # z, in 2D
        return np.zeros_like(middle(image, shape))
    lines = middle(image, shape + 2 * (np.arange(3) == axis)).swapaxes(0, axis)
    return (lines[2:] - lines[:-2]).swapaxes(0, axis)


@kernel
def _convolve(source: np.ndarray, weights: np.ndarray, stride: int, result: np.ndarray) -> None:
    for row in range(len(result)):
        for start in range(0, result.shape[1], _RUN):
            total = result[row, start : start + _RUN]
            for x in range(len(total)):
                total[x] = 0
            for k in range(len(weights)):
                weight, values = weights[k], source[row, start + k * stride :]
                for x in range(len(total)):
                    total[x] += weight * values[x]
