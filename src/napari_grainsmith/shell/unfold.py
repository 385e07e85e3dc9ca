"""Wicksell's problem: the sizes of particles from the sizes of their random cuts.

A cut is smaller than its particle, and large particles are cut more often.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_grainsmith.shell.marginal import Marginal, effective_count

_BIN = 0.04
"""In the log of the diameter."""
_ROUNDS = 100
_SMALLEST_OVER_CUT_OFF = 1.15
"""Nearer to the cut-off so few of a particle's cuts are seen that its count would be noise."""
_SMOOTHING_BINS = 4.0


def unfold_sizes(
    cuts: np.ndarray,
    weights: np.ndarray,
    cut_off: float,
    ratios: np.ndarray,
    ratio_weights: np.ndarray,
) -> Marginal:
    """Estimate the particles' diameters, by number, by smoothed expectation maximisation.

    Parameters
    ----------
    cuts, weights
        The outlines' equivalent diameters, and their weights.
    cut_off
        The diameter under which outlines were not counted.
    ratios, ratio_weights
        A weighted sample of a random cut's diameter over its particle's, for these shapes.
    """
    edges = np.arange(np.log(cut_off), np.log(max(cuts.max(), cut_off)) + 8 * _BIN, _BIN)
    observed = np.histogram(np.log(cuts), edges, weights=weights)[0]
    middles = edges[:-1] + _BIN / 2
    sizes = middles[middles > np.log(cut_off * _SMALLEST_OVER_CUT_OFF)]

    rising = np.argsort(ratios)
    below = np.cumsum(ratio_weights[rising]) / ratio_weights.sum()
    chances = np.diff(np.interp(edges[:, None] - sizes, np.log(ratios[rising]), below), axis=0)
    chances += 1e-12

    count = effective_count(weights)
    hit = np.ones(len(sizes))
    for _ in range(_ROUNDS):
        # Smoothing the logs does not spill counts into the small sizes, where they weigh most.
        hit = np.exp(gaussian_filter1d(np.log(hit + 1e-9), _SMOOTHING_BINS * count ** (-1 / 3)))
        hit *= (observed / (chances @ hit)) @ chances / chances.sum(axis=0)
    present = hit > 1e-6 * hit.sum()
    diameters = np.exp(sizes[present])
    return Marginal.fit(diameters, hit[present] / diameters, count)
