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
# Gaussians' σ in units. They were chosen on the development seeds of benchmarks/pixel_classifier.py.
_FINE, _COARSE, _WIDEST = 1.0, 2.0, 4.0
_SMOOTHING = 1.0
_ALONG_STRIPES, _ACROSS_STRIPES, _SHADING = 20.0, 6.0, 20.0
_REACH_IN_SIGMAS = 2.5

FEATURE_COUNT = 20
BACKGROUNDS = ("none", "stripes along y", "stripes along x", "shading")
_RUN = 2048  # values that are summed at a time, so that they stay in the processor's cache


def reach(sigmas: np.ndarray) -> np.ndarray:
    """Give how many voxels a blur takes off each side, along each axis."""
    return np.ceil(_REACH_IN_SIGMAS * sigmas - 1e-6).astype(np.int64)


def background_reach(unit: np.ndarray, background: str) -> np.ndarray:
    """Give the margin that `flattened` needs."""
    return reach(_background_sigmas(unit, background))


def feature_reach(unit: np.ndarray) -> np.ndarray:
    """Give the margin that `features` needs."""
    return np.maximum(2 * reach(_COARSE * unit), reach(_FINE * unit) + reach(_COARSE * unit) + 1)


def smoothing_reach(unit: np.ndarray) -> np.ndarray:
    """Give the margin that `smoothed` needs."""
    return reach(_SMOOTHING * unit)


def middle(image: np.ndarray, shape: Sequence[int] | np.ndarray) -> np.ndarray:
    """Take equal margins off both sides, to leave this shape."""
    spans = zip(image.shape, shape[:3], strict=False)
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


def flattened(
    image: np.ndarray, unit: np.ndarray, background: str, shape: np.ndarray
) -> np.ndarray:
    """Give the middle ``shape`` of an image, less the stripes or the shading of each slice."""
    if background == "none":
        return middle(image, shape)
    sigmas = _background_sigmas(unit, background)
    if background == "shading":
        return middle(image, shape) - blur(image, sigmas, shape)
    along = sigmas * (np.arange(3) == BACKGROUNDS.index(background))
    lines = blur(image, along, shape + 2 * reach(sigmas - along))
    return middle(image, shape) - middle(lines, shape) + blur(lines, sigmas - along, shape)


def features(image: np.ndarray, unit: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give the features of the middle ``shape`` of an image, along a new first axis."""
    pooled = shape + 2 * reach(_COARSE * unit)
    fine, coarse = blur(image, _FINE * unit, pooled + 2), blur(image, _COARSE * unit, pooled)
    slopes = [_slope(fine, axis, pooled) * np.float32(unit[axis]) for axis in range(3)]
    fine = middle(fine, pooled)
    found = [blur(image, _FINE / 2 * unit, shape), fine, coarse, blur(image, _WIDEST * unit, shape)]
    found += slopes
    found += [blur(slope, _COARSE * unit, shape) for slope in slopes]
    for detail in (middle(image, pooled) - fine, fine - coarse, *slopes):
        size = np.abs(detail)
        found += [np.sqrt(blur(size, sigma * unit, shape)) for sigma in (_FINE, _COARSE)]
    return np.stack([middle(one, shape) for one in found])


def smoothed(votes: np.ndarray, unit: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give the middle ``shape`` of the classifier's votes, with their speckle blurred away."""
    return blur(votes, _SMOOTHING * unit, shape)


def _background_sigmas(unit: np.ndarray, background: str) -> np.ndarray:
    in_plane = {
        "none": (0, 0),
        "stripes along y": (_ALONG_STRIPES, _ACROSS_STRIPES),
        "stripes along x": (_ACROSS_STRIPES, _ALONG_STRIPES),
        "shading": (_SHADING, _SHADING),
    }
    return unit * (0, *in_plane[background])


def _slope(image: np.ndarray, axis: int, shape: np.ndarray) -> np.ndarray:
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
