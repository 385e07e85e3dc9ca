"""False grains in the resin, which a clean-up or a faint stray pattern can leave."""

import numpy as np

from napari_grainsmith.ebsd.grains import Grains

_LEAST_VOID_SHARE = 0.02


def resin_like(
    grains: Grains, quality: np.ndarray | None, confidence: np.ndarray | None
) -> np.ndarray:
    """Tell, in the row of each label, whether a grain's patterns are as poor as the resin's.

    A low confidence alone condemns no grain, since good points often have one. A high one acquits.
    """
    poor = _as_poor_as_void(grains, quality)
    if poor is None:
        return np.zeros(grains.labels.max() + 1, bool)
    unsure = _as_poor_as_void(grains, confidence)
    return poor if unsure is None else poor & unsure


def _as_poor_as_void(grains: Grains, values: np.ndarray | None) -> np.ndarray | None:
    """None where these values do not tell the typical grain from the void."""
    if values is None:
        return None
    known = np.isfinite(values)
    in_void, in_grain = grains.void & known, (grains.measured > 0) & known
    if in_void.mean() < _LEAST_VOID_SHARE or not in_grain.any():
        return None
    rows = grains.labels.max() + 1
    counts = np.bincount(grains.measured[in_grain], minlength=rows)
    with np.errstate(invalid="ignore"):
        means = np.bincount(grains.measured[in_grain], values[in_grain], rows) / counts
    level = np.quantile(values[in_void], 0.9)
    return (
        means <= level if np.nanquantile(means, 0.9) > np.quantile(values[in_void], 0.99) else None
    )
