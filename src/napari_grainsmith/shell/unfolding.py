"""The sizes of particles from those of their cuts, which is Wicksell's problem.

A cut is smaller than its particle, and large particles are cut more often. A small cut may be of a
small particle or of a large one's tip, so many size distributions explain the same cuts. The single
likeliest one either has no tail of fines, or reads a few glancing cuts as many fines. This takes
the median of all of them, each by its probability. The estimate prefers one log-normal where the
cuts allow it. The range of D10 does not, so it also covers fines that the cuts cannot rule out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from napari_grainsmith.shell.marginal import Marginal, effective_count

_BIN = 0.03  # in the log of the diameter, so 3 %; a judgement, well under the error of a D10
_HEADROOM = 0.5  # in the log, above the largest cut; a judgement, wide enough for long particles
_TAIL = 1e-5  # the share of the sizes that is dropped at each end

# The prior. Judgements, compared on the powders and the cathode of benchmarks/shell_models.py.
_CLASSES = 3
_SPREAD, _SPREAD_FACTOR = 0.3, 2.0  # of a class's log diameter: typically 0.15 to 0.6
_SKEW = 0.4  # 0 is log-normal, and 1 is Rosin-Rammler with its longer tail of fines
# The chances of a skew, of a second class and of a third.
_PLAIN, _OPEN = (0.5, 0.2, 0.07), (0.8, 0.9, 0.8)
# Shells that fit the outlines still misjudge the glancing cuts of faceted or aligned particles.
# In that benchmark they do so by up to nearly all that they have more than a ball. Only the range
# allows that much, or the estimate would take a whole class of fines for glancing cuts.
_PLAIN_GLANCING_ERROR, _OPEN_GLANCING_ERROR = 0.25, 1.0
_LEAST_GLANCING_ERROR = 0.04
_GLANCING = 0.8  # a cut over its particle, below which the error sets in

# The sampler. Judgements of time against chance, which then moves D10 by a few per cent.
_MOVES, _LAST_MOVES = 10, 40
_SHORTEST_MOVE = 0.01  # of the prior's width
_MOVED_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Cuts:
    """Equivalent diameters of outlines in µm, and for each the least that its image could show."""

    diameters: np.ndarray
    weights: np.ndarray
    cut_offs: np.ndarray


@dataclass(frozen=True, eq=False)
class Unfolded:
    """Particles' diameters by number, and the range that holds D10 with a probability of 90 %."""

    sizes: Marginal
    d10_range: tuple[float, float]


def unfold_sizes(
    cuts: Cuts, smallest: float, ratios: np.ndarray, weights: np.ndarray, draws: int, seed: int
) -> Unfolded:
    """Estimate the diameters of the particles, as a mixture of generalised gamma distributions.

    Parameters
    ----------
    cuts
        What was measured.
    smallest
        The diameter under which particles are not counted.
    ratios, weights
        A weighted sample of a random cut's diameter over its particle's, for these shapes.
    draws, seed
        How many distributions are drawn from the posterior, and their seed.
    """
    logs = np.log(cuts.diameters)
    top = max(logs.max(), np.log(smallest)) + _HEADROOM
    edges, limits = (np.arange(np.log(low), top, _BIN) for low in (cuts.cut_offs.min(), smallest))
    sizes = limits[:-1] + _BIN / 2
    counts = cuts.weights * effective_count(cuts.weights) / cuts.weights.sum()
    observed = np.histogram(logs, edges, weights=counts)[0]
    cut_offs, images = np.unique(cuts.cut_offs, return_inverse=True)
    shown = np.clip((edges[1:, None] - np.log(cut_offs)) / _BIN, 0, 1)
    totals = np.bincount(images, counts)
    mean = np.average(logs, weights=counts)
    # Even balls of one size have cuts whose logs spread by 0.3, and lie about 0.2 below it.
    width = np.sqrt(max(np.average((logs - mean) ** 2, weights=counts), 0.3**2))
    centre = mean + 0.2

    def log_likelihood(
        prior: tuple[float, ...], fewer: np.ndarray, more: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        hits = _hits(scores[:, 1:], prior, sizes - centre, width)
        share = ndtr(0.63 * scores[:, :1])  # with this slope a score of 1 goes half-way to an end
        expected = (1 - share) * (hits @ fewer) + share * (hits @ more)
        return np.log(expected) @ observed - np.log(expected @ shown) @ totals

    def drawn(prior: tuple[float, ...], glancing_error: float) -> np.ndarray:
        """Give rows of the share of the particles under each limit."""
        shape, rng = (draws, 3 + 3 * _CLASSES), np.random.default_rng(seed)
        fewer, more = _chances(edges, sizes, ratios, weights, glancing_error)
        scores = _posterior(partial(log_likelihood, prior, fewer, more), shape, rng)
        hits = _hits(scores[:, 1:], prior, sizes - centre, width)
        below = np.cumsum(hits / np.exp(sizes - centre), axis=1)
        return np.pad(below / below[:, -1:], [(0, 0), (1, 0)])

    plain, wide = drawn(_PLAIN, _PLAIN_GLANCING_ERROR), drawn(_OPEN, _OPEN_GLANCING_ERROR)
    d10s = [[np.interp(0.1, row, limits) for row in rows] for rows in (plain, wide)]
    ends = np.exp(np.quantile(d10s, [0.05, 0.95], axis=1))
    shares = np.median(plain, axis=0)
    first, last = np.searchsorted(shares, [_TAIL, 1 - _TAIL])
    kept = slice(first - 1, last + 1)
    marginal = Marginal(ndtri(np.clip(shares[kept], _TAIL, 1 - _TAIL)), limits[kept])
    return Unfolded(marginal, (float(ends.min()), float(ends.max())))


def _chances(
    edges: np.ndarray, sizes: np.ndarray, ratios: np.ndarray, weights: np.ndarray, error: float
) -> list[np.ndarray]:
    """Give each size's chance of a cut in each bin, with too few glancing cuts and too many."""
    rising = np.argsort(ratios)
    ratios, weights = ratios[rising], weights[rising] / weights.sum()
    of_a_ball = 1 - np.sqrt(1 - 0.5**2)  # the share of its cuts that are under half its size
    excess = 1 - of_a_ball / max(weights[ratios < 0.5].sum(), of_a_ball)
    error = max(error * excess, _LEAST_GLANCING_ERROR)
    # Two deviations each way, at a cut of a quarter of the particle.
    tilt = 2 * error * np.maximum(_GLANCING - ratios, 0) / (_GLANCING - 0.25)
    tables = (np.cumsum(weights * np.exp(sign * tilt)) for sign in (-1, 1))
    below = (np.interp(edges - sizes[:, None], np.log(ratios), table) for table in tables)
    return [(np.diff(table) + 1e-9).astype(np.float32) for table in below]


def _hits(
    scores: np.ndarray, prior: tuple[float, ...], sizes: np.ndarray, width: float
) -> np.ndarray:
    """Turn rows of standard normal scores into the log sizes' frequencies among particles hit."""
    scores = scores.astype(np.float32)[..., None]  # twice as fast, and precise enough
    heights, modes, spreads = np.split(scores[:, 2:], 3, axis=1)
    skewed, *further = ndtri(prior).tolist()
    skews = _SKEW * np.maximum(scores[:, :1] + skewed, 0) + 0.02  # the formula divides by it
    is_absent = scores[:, 1:2] > np.array([np.inf, *further])[:, None]
    spreads = np.hypot(_SPREAD * _SPREAD_FACTOR**spreads, _BIN / 2)
    modes = float(width) * modes
    steps = np.minimum((sizes.astype(np.float32) - modes) * (skews / spreads), 20)
    # The long tails of sinh leave room for a rare class. A plane hits in proportion to the size.
    logs = np.sinh(heights) + modes - np.log(spreads) - (np.exp(steps) - 1 - steps) / skews**2
    logs = np.where(is_absent, -np.inf, logs)
    return np.exp(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -40)).sum(axis=1)


def _posterior(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw rows from a posterior whose prior is standard normal, by sequential Monte Carlo.

    The likelihood is brought in by degrees, so that the rows keep every explanation of the data.
    """
    draws = shape[0]
    rows = rng.standard_normal(shape)
    fits, remaining = log_likelihood(rows), 1.0
    while remaining > 0:
        step = remaining
        while effective_count(weights := np.exp(step * (fits - fits.max()))) < draws / 2:
            step *= 0.8
        remaining -= step
        picks = (np.arange(draws) + rng.random()) / draws * weights.sum()
        kept = np.searchsorted(np.cumsum(weights)[:-1], picks)
        rows, fits = rows[kept], fits[kept]
        for _ in range(_MOVES if remaining else _LAST_MOVES):
            # These moves keep the prior, so the likelihood alone accepts them.
            reach = _SHORTEST_MOVE ** rng.random((draws, 1)) * (rng.random(shape) < _MOVED_SHARE)
            tried = rows * np.sqrt(1 - reach**2) + reach * rng.standard_normal(shape)
            tried_fits = log_likelihood(tried)
            taken = (1 - remaining) * (fits - tried_fits) < rng.exponential(size=draws)
            rows[taken], fits[taken] = tried[taken], tried_fits[taken]
    return rows
