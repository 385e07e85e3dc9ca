"""Smooth profiles through noisy points, as plain as the points allow."""

from itertools import product

import numpy as np

# The gain in log-likelihood that a slope, or a bend, must bring before it is believed.
_EVIDENCE_NEEDED = 1.5
_SLOPES = (0.0, 0.1, 0.3, 1.0)
_BENDS = (0.0, 0.03, 0.06, 0.12, 0.25, 0.5)
_BEND_LENGTH = 0.4


def hat_weights(positions: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Share each position between its two nearest knots. The result is (knots, positions)."""
    return np.stack([np.interp(positions, knots, row) for row in np.eye(len(knots))])


def smooth_profile(knots: np.ndarray, values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Smooth logarithmic ``values`` by a Gaussian process chosen by its marginal likelihood.

    Few grains lie near the centre, so a profile that followed them freely would be mostly noise
    there. This one is flat or straight unless the data show otherwise. A knot without data has an
    infinite variance.
    """
    seen = np.isfinite(variances) & np.isfinite(values)
    if not seen.any():
        return np.nan_to_num(values)
    level = np.average(values[seen], weights=1 / variances[seen])
    # Outside the data the nearest value holds.
    position = np.clip(knots, knots[seen].min(), knots[seen].max()) / max(knots[-1], 1e-12)
    apart = np.sqrt(3) * np.abs(position[:, None] - position) / _BEND_LENGTH
    straight, bent = np.outer(position - 0.5, position - 0.5), (1 + apart) * np.exp(-apart)

    best_evidence, best = -np.inf, values
    for slope, bend in product(_SLOPES, _BENDS):
        prior = 1 + slope**2 * straight + bend**2 * bent
        covariance = prior[np.ix_(seen, seen)] + np.diag(variances[seen])
        pull = np.linalg.solve(covariance, values[seen] - level)
        evidence = -(pull @ (values[seen] - level) + np.linalg.slogdet(covariance)[1]) / 2
        evidence -= _EVIDENCE_NEEDED * (slope > 0 or bend > 0)
        if evidence > best_evidence:
            best_evidence, best = evidence, level + prior[:, seen] @ pull
    return best


def weighted_means(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean of ``values`` under each row of weights, and the weights' sums."""
    totals = weights.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return weights @ values / totals, totals
