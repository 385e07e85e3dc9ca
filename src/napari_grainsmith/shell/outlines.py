"""A 3D distribution from 2D outlines, adjusted until its random cuts look like them."""

from dataclasses import dataclass, replace

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.shell.compare import as_seen, simulate
from napari_grainsmith.shell.distributions import (
    MOST_SKEW,
    SMOOTHEST,
    IsotropicDistribution,
    as_correlation,
)
from napari_grainsmith.shell.marginal import Marginal
from napari_grainsmith.shell.model import ShellModel
from napari_grainsmith.shell.sample import ShapeSample, diameters_of, fourier_amplitudes
from napari_grainsmith.shell.unfolding import Cuts, Unfolded, unfold_sizes

# The roughness. These are judgements, made while developing on the ellipsoids and the cathode of
# benchmarks/shell_models.py. Longer steps need fewer rounds, but follow each round's chance.
_SHELLS_PER_ROUND = (200, 200, 300, 400, 600, 1000)
_LARGEST_STEP = 0.7  # in the log of the roughness, so a factor of 2
_SKEW_STEP = 0.4
# A small cut may be of a small particle or of a large one's tip, so the trend is poorly known.
_STEEPEST = 0.3
# These keep a trial from becoming so rough that its shells are rejected.
_ROUGHEST = 0.4
_LARGEST_SPREAD = 0.8

# The sizes. These are judgements as well.
# Nearer to the cut-off so few of a particle's cuts are seen that its count would be noise.
_SMALLEST_OVER_CUT_OFF = 1.15
_ROUGH_DRAWS = 64  # the rounds need the sizes only to put their shells on the right pixels
_DRAWS_AFTER_ROUND = {2: _ROUGH_DRAWS, len(_SHELLS_PER_ROUND) - 1: 512}
_WIDEST_D10_RANGE = 1.1 / 0.9  # the accuracy that we aim for, 10 % each way
_CLEAR_OF_CUT_OFF = 1.5  # a ball this much larger shows three quarters of its cuts
_ALIGNED = 0.1  # in the log of the shared aspect ratio; it alone moves every size by up to 3 %
_ALIGNED_OVER_CHANCE = 2.63  # Rayleigh's test passes this once in 1,000


@dataclass(frozen=True, eq=False)
class _Roughness:
    """Log roughness at orders 2 to L: a level each, a shared trend with size, and a shared spread.

    It describes a distribution's relative norms, and likewise the Fourier amplitudes of outlines.
    """

    levels: np.ndarray
    trend: float
    variance: float
    skew: float
    """A distribution's own, or the mean skewness of outlines' radii."""


def fit_outlines(
    sample: ShapeSample, order: int, min_size: int, seed: int, progress: Progress
) -> IsotropicDistribution:
    """Fit the isotropic distribution to outlines on planes that cut the particles at random."""
    _warn_of_alignment(sample)
    cuts = Cuts(sample.diameters, sample.weights, sample.cut_offs(sample.spacings))
    # Particles that most images cannot show are not counted, since their number would be a guess.
    resolved = _SMALLEST_OVER_CUT_OFF * diameters_of(min_size - 0.5, sample.spacings)
    smallest = float(np.median(np.maximum(resolved, cuts.cut_offs)))
    of_balls = np.sqrt(1 - np.linspace(0, 1, 500, endpoint=False) ** 2)
    unfolded = unfold_sizes(cuts, smallest, of_balls, np.ones(len(of_balls)), _ROUGH_DRAWS, seed)
    target = _roughness_of(sample, order)
    shape = replace(target, skew=0.0)
    done = np.cumsum([0, *_SHELLS_PER_ROUND]) / sum(_SHELLS_PER_ROUND)
    for i, count in enumerate(_SHELLS_PER_ROUND):
        model = ShellModel("trial", _distribution(unfolded.sizes, shape, order))
        trial = simulate(model, sample, count, seed, part_of(progress, done[i], done[i + 1]))
        if draws := _DRAWS_AFTER_ROUND.get(i):
            parents = np.array([shell.diameter for shell in trial.shells])[trial.parents]
            ratios = trial.sample.diameters / parents
            unfolded = unfold_sizes(cuts, smallest, ratios, trial.sample.weights, draws, seed)
        shape = _corrected(shape, target, _roughness_of(as_seen(trial.sample, sample), order))
    _warn_about_d10(unfolded, smallest)
    return _distribution(unfolded.sizes, shape, order)


def _warn_of_alignment(sample: ShapeSample) -> None:
    # An ellipse's second harmonic is a quarter of the log of its aspect ratio, and points along it.
    harmonics = np.fft.rfft(sample.radii, axis=1)
    stretches = 4 * harmonics[:, 2] / harmonics[:, 0].real
    shared = abs(stretches.mean())
    by_chance = np.sqrt(np.mean(abs(stretches) ** 2) / len(sample))
    if shared > max(_ALIGNED, _ALIGNED_OVER_CHANCE * by_chance):
        warn(
            f"The outlines are on average {np.expm1(shared):.0%} longer in one direction, as after "
            "calendering or in a tilted view. The fit assumes no preferred direction, so its D10 "
            "may be far off. Correct any tilt, or add cross-sections in the other two directions."
        )


def _warn_about_d10(unfolded: Unfolded, smallest: float) -> None:
    d10, (low, high) = unfolded.sizes.percentiles()[0], unfolded.d10_range
    if high > _WIDEST_D10_RANGE * low:
        warn(
            f"D10 by number is {d10:.3g} µm, but these outlines allow {low:.3g} to {high:.3g} µm. "
            "A small outline may be a small particle or the tip of a large one. Quote the range, "
            "give more cross-sections, or use the sizes by volume."
        )
    if d10 < _CLEAR_OF_CUT_OFF * smallest:
        warn(
            f"Particles under {smallest:.3g} µm would go unseen in these images, which is near "
            f"the D10 by number of {d10:.3g} µm. So the sizes by number may be too large. Keep "
            "smaller outlines, or use smaller pixels."
        )


def _roughness_of(outlines: ShapeSample, order: int) -> _Roughness:
    # Large cuts pass near the centre. Glancing ones show fine roughness that a low order lacks.
    weights = outlines.weights * outlines.diameters**3
    amplitudes = fourier_amplitudes(outlines.radii)
    # Two orders at least, so that the trend and the spread are defined for any L.
    logs = np.log(np.maximum(amplitudes[:, 2 : max(order, 3) + 1] / amplitudes[:, :1], SMOOTHEST))
    # The low orders carry the shape. In the high ones the pixels' own roughness dominates.
    overall = np.log(np.linalg.norm(np.exp(logs), axis=1))
    moments = np.cov(np.log(outlines.diameters), overall, aweights=weights)
    trend = moments[0, 1] / max(moments[0, 0], SMOOTHEST)
    levels = np.average(logs, axis=0, weights=weights)
    deviation = outlines.radii - outlines.radii.mean(axis=1, keepdims=True)
    skewness = np.mean(deviation**3, axis=1) / np.maximum(deviation.std(axis=1), SMOOTHEST) ** 3
    skew = float(np.average(skewness, weights=weights))
    return _Roughness(levels, trend, moments[1, 1] - trend * moments[0, 1], skew)


def _corrected(shape: _Roughness, target: _Roughness, seen: _Roughness) -> _Roughness:
    steps = np.clip(target.levels - seen.levels, -_LARGEST_STEP, _LARGEST_STEP)
    return _Roughness(
        np.minimum(shape.levels + steps, np.log(_ROUGHEST)),
        float(np.clip(shape.trend + target.trend - seen.trend, -_STEEPEST, _STEEPEST)),
        float(np.clip(shape.variance + target.variance - seen.variance, 0, _LARGEST_SPREAD**2)),
        float(np.clip(shape.skew + _SKEW_STEP * (target.skew - seen.skew), -MOST_SKEW, MOST_SKEW)),
    )


def _distribution(sizes: Marginal, shape: _Roughness, order: int) -> IsotropicDistribution:
    low, _, high = np.log(sizes.percentiles())
    size_spread = (high - low) / 2.563  # from the 10 to the 90 % point of a normal score
    orders = np.arange(1, order + 1)
    with_size = np.array([1, *np.full(order, shape.trend * size_spread)])
    shared = np.array([0, *np.ones(order)])
    # One cut cannot show how the orders vary apart, so each does as in a Gaussian random field.
    own = np.array([0, *(1 / (4 * orders + 2))])
    covariance = np.outer(with_size, with_size) + shape.variance * np.outer(shared, shared)
    covariance += np.diag(own)
    # Order 1 only shifts the shell off its centre, which no outline shows.
    levels = [np.log(SMOOTHEST), *shape.levels][:order]
    spreads = np.sqrt(np.diag(covariance))[1:]
    roughness = tuple(map(Marginal.log_normal, levels, spreads))
    return IsotropicDistribution(sizes, roughness, as_correlation(covariance), skew=shape.skew)
