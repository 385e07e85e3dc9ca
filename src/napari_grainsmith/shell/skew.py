"""Lobes that stand out further than hollows go in, or the reverse, at the same roughness.

Independent orders give a radius that is symmetric about its mean. A real particle's is not, and
without this its longest diameter comes out a few per cent short.
"""

import numpy as np

from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.directions import sphere_grid

MOST_SKEW = 0.4
_TRIED = np.linspace(-MOST_SKEW, MOST_SKEW, 5)
_TRIAL_SHELLS = 200


def skewed(coefficients: np.ndarray, skew: float) -> np.ndarray:
    """Turn the relief f, at unit variance, into f + skew·f², and give each order its norm back."""
    if skew == 0:
        return coefficients
    relief = _unit_relief(coefficients)
    bent = relief + skew * harmonics.squared(relief)
    bent[..., 0] = 1
    return harmonics.with_norms(bent, harmonics.order_norms(coefficients))


def fit_skew(coefficients: np.ndarray, weights: np.ndarray) -> float:
    """Find the skew at which random shells with these norms have these radii's mean skewness."""
    norms = harmonics.order_norms(coefficients)
    if norms.shape[1] < 3:
        return 0.0
    rng = np.random.default_rng(0)
    rows = rng.choice(len(norms), _TRIAL_SHELLS, p=weights / weights.sum())
    trial = harmonics.with_norms(rng.standard_normal(coefficients[rows].shape), norms[rows])
    reached = np.array([_skewness(skewed(trial, skew)).mean() for skew in _TRIED])
    # The mean is 0 without skew, so what the trial shells show there is chance.
    reached -= _skewness(trial).mean()
    measured = np.average(_skewness(coefficients), weights=weights)
    return float(np.interp(measured, np.maximum.accumulate(reached), _TRIED))


def _unit_relief(coefficients: np.ndarray) -> np.ndarray:
    relief = coefficients.copy()
    relief[..., 0] = 0
    spread = harmonics.Y00 * np.sqrt(np.sum(relief**2, axis=-1, keepdims=True))
    return relief / np.maximum(spread, np.finfo(float).tiny)


def _skewness(coefficients: np.ndarray) -> np.ndarray:
    order = harmonics.order_of(coefficients)
    heights = _unit_relief(coefficients) @ harmonics.grid_basis(order).T
    return (heights * heights * heights) @ sphere_grid().weights
