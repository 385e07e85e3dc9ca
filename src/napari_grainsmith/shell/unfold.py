"""Wicksell's problem: the sizes of particles from the sizes of their random cuts.

A cut is smaller than its particle, and large particles are cut more often. An estimate of free form
reads a few glancing cuts as many small particles, so a size class must earn its place here.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from napari_grainsmith.shell.marginal import Marginal, effective_count, weighted_quantiles

_BIN = 0.03
"""In the log of the diameter."""
_SMALLEST_OVER_CUT_OFF = 1.15
"""Nearer to the cut-off so few of a particle's cuts are seen that its count would be noise."""
_MOST_CLASSES = 4
_SPREADS = (_BIN, 1.5)
_STARTS = (0.03, 0.3, 0.9)
_TAIL = 1e-5


def unfold_sizes(
    cuts: np.ndarray,
    weights: np.ndarray,
    cut_off: float,
    ratios: np.ndarray,
    ratio_weights: np.ndarray,
) -> Marginal:
    """Estimate the particles' diameters, by number, as the likeliest mixture of log-normal laws.

    A further one must raise the likelihood by a factor of the number of cuts.

    Parameters
    ----------
    cuts, weights
        The outlines' equivalent diameters, and their weights.
    cut_off
        The diameter under which outlines were not counted.
    ratios, ratio_weights
        A weighted sample of a random cut's diameter over its particle's, for these shapes.
    """
    edges = np.arange(np.log(cut_off), np.log(max(cuts.max(), cut_off)) + 0.5, _BIN)
    count = effective_count(weights)
    observed = np.histogram(np.log(cuts), edges, weights=weights * count / weights.sum())[0]
    middles = edges[:-1] + _BIN / 2
    sizes = middles[middles > np.log(cut_off * _SMALLEST_OVER_CUT_OFF)]

    rising = np.argsort(ratios)
    below = np.cumsum(ratio_weights[rising]) / ratio_weights.sum()
    chances = np.diff(np.interp(edges[:, None] - sizes, np.log(ratios[rising]), below), axis=0)

    starts = np.log(weighted_quantiles(cuts, weights, _STARTS))
    by_number = _likeliest_hits(observed, chances + 1e-9, sizes, starts) / np.exp(sizes)
    shares = np.cumsum([0, *by_number]) / by_number.sum()
    first, last = np.searchsorted(shares, [_TAIL, 1 - _TAIL])
    kept = slice(first - 1, last + 1)
    limits = np.append(sizes - _BIN / 2, sizes[-1] + _BIN / 2)
    return Marginal(ndtri(np.clip(shares[kept], _TAIL, 1 - _TAIL)), limits[kept])


def _likeliest_hits(
    observed: np.ndarray, chances: np.ndarray, sizes: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Give the relative number of each log size among the particles that a plane hits."""

    def cost(classes: np.ndarray) -> tuple[float, np.ndarray]:
        hits, slopes = _mixture(classes, sizes)
        expected = chances @ hits
        by_hits = (observed.sum() / expected.sum() - observed / expected) @ chances
        return float(-observed @ np.log(expected / expected.sum())), by_hits @ slopes

    bounds = [(-15, 15), (sizes[0], sizes[-1]), np.log(_SPREADS)]
    best, least = np.empty(0), np.inf
    for count in range(1, _MOST_CLASSES + 1):
        guesses = (np.append(best, [-1, start, np.log(0.2)]) for start in starts)
        fits = (minimize(cost, guess, jac=True, bounds=bounds * count) for guess in guesses)
        fit = min(fits, key=lambda result: result.fun)
        if fit.fun > least - np.log(observed.sum()):
            break
        best, least = fit.x, fit.fun
    return _mixture(best, sizes)[0]


def _mixture(classes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up bell curves of given log height, mean and log spread. Give the slopes too."""
    log_heights, means, log_spreads = classes.reshape(-1, 3).T
    spreads = np.exp(log_spreads)
    scores = (sizes[:, None] - means) / spreads
    bells = np.exp(log_heights - scores**2 / 2)
    slopes = np.stack([bells, bells * scores / spreads, bells * scores**2], axis=-1)
    return bells.sum(axis=1), slopes.reshape(len(sizes), -1)
