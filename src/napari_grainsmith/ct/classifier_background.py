"""Taking stripes or uneven brightness off a scan, before the pixel classifier looks at it.

The background lies midway between the darkest and the brightest grey within a window. A mean
would also follow the share of particles there. Arrays and units are as in `features`.
"""

import numpy as np

from napari_grainsmith.ct.features import blur, extreme, middle, reach

# Each window's half widths (z, y, x), in units. Stored classifiers rely on these values and their
# order. They were chosen on the development seeds of benchmarks/pixel_classifier.py.
BACKGROUNDS = {
    "none": (0, 0, 0),
    "stripes along y": (0, 30, 0),
    "stripes along x": (0, 0, 30),
    "stripes along y, across large particles": (0, 90, 0),
    "stripes along x, across large particles": (0, 0, 90),
    "broad shading": (0, 28, 28),
    "shading": (4, 14, 14),
    "patchy shading": (4, 7, 7),
}
_AGAINST_NOISE = 1.5  # the σ of the blur before the extremes are taken, in units
_AGAINST_STEPS = 0.5  # and of the blur after it, in half widths


def background_reach(unit: np.ndarray, background: str) -> np.ndarray:
    """Give the margin that `flattened` needs."""
    before, half, after = _sizes(unit, background)
    return reach(before) + half + reach(after)


def flattened(
    image: np.ndarray, unit: np.ndarray, background: str, shape: np.ndarray
) -> np.ndarray:
    """Give the middle ``shape`` of an image, less its background. NaNs do not count."""
    if background == "none":
        return middle(image, shape)
    before, half, after = _sizes(unit, background)
    calm = blur(image, before, shape + 2 * (half + reach(after)))
    ends = extreme(np.fmin, calm, half) + extreme(np.fmax, calm, half)
    ends[np.isnan(ends)] = 0
    return middle(image, shape) - blur(ends, after, shape) / 2


def _sizes(unit: np.ndarray, background: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    half = unit * BACKGROUNDS[background]
    return _AGAINST_NOISE * unit * (half > 0), np.rint(half).astype(int), _AGAINST_STEPS * half
