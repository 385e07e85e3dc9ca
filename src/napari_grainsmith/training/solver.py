"""Generalised least squares on all sections at once, with their heights summed out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg, optimize

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.sections.statistics import SIZE
from napari_grainsmith.training import parameters
from napari_grainsmith.training.heights import HEIGHTS, HeightPrior
from napari_grainsmith.training.parameters import MISFIT, RadialScale
from napari_grainsmith.training.surrogate import ALL, SHIFTED, Comparison

# Judgements for `first_guess`: rods with a small core and a large one, laths, and wide sizes.
_STARTS = ((0.25, 2.5, 1.0), (0.5, 2.5, 1.0), (0.4, 2.0, 2.2), (0.35, 2.0, 1.0, 0.45))
CLEAR_EVIDENCE = 2.0
"""A difference in log-evidence, odds of seven to one. Chosen on `benchmarks.grains_3d shared`."""
# Judgements that trade time for precision: the most steps, the gain in log-probability at which
# they stop, and the chance below which a height is left out of a step.
_MOST_STEPS = 24
_SETTLED = 0.05
_NEGLIGIBLE_HEIGHT = 0.02
# More than this is the work of an odd section, which the weights have rightly held down. The
# adjustment was chosen on `benchmarks.grains_3d shared`.
_MOST_LEFT_OVER = 0.03
# Judgements: the chain starts at the estimate, just inside the bounds, so few draws are dropped.
_BURN_IN, _INSIDE = 30, 1e-3
# How far one particle's size, stretch and flatness may lie from the others', as logarithms. A
# judgement, wide enough to leave an odd section odd.
_SHIFT_SD = np.array([0.7, 0.7, 0.4])
# A judgement. The test of bounded draws shows it to be enough for two correlated unknowns.
SWEEPS = 12


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters, with the log of their probability and each section's chances of its heights.

    ``log_evidence`` also counts the room around them, so it compares fits under unlike priors.
    """

    values: np.ndarray
    scale: RadialScale
    strengths: parameters.Strengths = parameters.OPEN
    log_probability: float = -np.inf
    heights: Sequence[np.ndarray] = ()
    log_evidence: float = -np.inf


@dataclass(frozen=True, eq=False)
class Problem:
    """What the surrogate is to match in each section, and the matrices that weigh its errors.

    A target is the measured statistics, less what real simulations have beyond the surrogate.
    """

    comparisons: Sequence[Comparison]
    height_prior: HeightPrior
    targets: Sequence[np.ndarray]
    whiteners: Sequence[np.ndarray]
    misfit_whitener: np.ndarray
    flatness: parameters.ShownFlatness | None = None

    def errors(self, index: int, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Give one section's errors, (heights, errors), standard normal if all is well."""
        left = self.targets[index] - values[MISFIT] - predicted
        return left.reshape(len(left), -1) @ self.whiteners[index].T

    def judged(self, estimate: Estimate) -> Estimate:
        """Fill in an estimate's probability and heights."""
        values = estimate.values
        total, chances = self.height_prior.posterior(self.log_likelihoods(estimate))
        mean, whitener = parameters.prior(self.misfit_whitener, estimate.strengths, self.flatness)
        total += np.log(np.abs(np.diag(whitener))).sum()
        total -= np.square(whitener @ (values - mean)).sum() / 2
        return replace(estimate, log_probability=total, heights=self.unpadded(chances))

    def log_likelihoods(self, estimate: Estimate) -> np.ndarray:
        """Give them for each section at each height."""
        values = estimate.values
        errors = (
            self.errors(index, values, one.predict(values, estimate.scale))
            for index, one in enumerate(self.comparisons)
        )
        return -_padded([np.square(own).sum(axis=1) for own in errors]) / 2

    def unpadded(self, chances: np.ndarray) -> list[np.ndarray]:
        """Keep of each section's row the heights that it may have."""
        return [row[: len(one.heights)] for row, one in zip(chances, self.comparisons, strict=True)]

    def solved(self, estimate: Estimate, steps: int = _MOST_STEPS) -> Estimate:
        """Climb by bounded Gauss-Newton steps, each for the heights as they then seem."""
        estimate = self.judged(estimate)
        for step in range(steps):
            curvature, pull = self.normal_equations(estimate)
            if step % 4 == 2:
                strengths = self._likeliest_strengths(estimate, curvature, pull)
                estimate = self.judged(replace(estimate, strengths=strengths))
            change = self._best(estimate, curvature, pull) - estimate.values
            better = self._along(estimate, change)
            gain, estimate = better.log_probability - estimate.log_probability, better
            if gain < _SETTLED and step >= 2:
                break
        factor = self._with_prior(estimate, curvature, pull)[0]
        room = -np.log(np.diag(factor)).sum()
        return replace(estimate, log_evidence=estimate.log_probability + room)

    def best_habit(self, estimate: Estimate) -> Estimate:
        """Fit as rods and with a free flatness, and give the rods unless they are clearly worse.

        In central cuts, rods of varied shapes look much like slightly flat grains. Without a
        margin, the simulations' noise would choose between them.
        """
        rods, free = (
            self.solved(replace(estimate, values=values, strengths=strengths))
            for values, strengths in parameters.habits(estimate.values, estimate.strengths)
        )
        return (
            free
            if self.flatness or free.log_evidence > rods.log_evidence + CLEAR_EVIDENCE
            else rods
        )

    def best_of(self, estimate: Estimate, progress: Progress = no_progress) -> Estimate:
        """Climb from this estimate and from several fresh starts, and give the highest end."""
        starts = [
            estimate,
            *(Estimate(parameters.first_guess(*one), estimate.scale) for one in _STARTS),
        ]
        ends: list[Estimate] = []
        for start in starts:
            progress("Fitting", len(ends) / len(starts))
            ends.append(self.solved(start, _MOST_STEPS // 2))
        return max(ends, key=lambda one: one.log_evidence)

    def normal_equations(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Give the data's JᵀJ and Jᵀr, averaged over the heights."""
        curvature, pull = np.zeros((parameters.UNKNOWNS,) * 2), np.zeros(parameters.UNKNOWNS)
        for index, chances in enumerate(estimate.heights):
            at = np.flatnonzero(chances > _NEGLIGIBLE_HEIGHT)
            errors, slopes = self.linearised(index, estimate, at)
            weights = np.sqrt(chances[at] / chances[at].sum())[:, None]
            slopes = (slopes * weights[:, :, None]).reshape(-1, len(pull))
            curvature += slopes.T @ slopes
            pull += slopes.T @ (errors * weights).ravel()
        return curvature, pull

    def linearised(
        self, index: int, estimate: Estimate, at: np.ndarray | slice = ALL
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give one section's errors, and the slopes of its weighted prediction."""
        values = estimate.values
        predicted, slopes = self.comparisons[index].predict_with_slopes(values, estimate.scale, at)
        slopes = self.whiteners[index] @ slopes.reshape(len(slopes), -1, len(values))
        return self.errors(index, values, predicted), slopes

    def draws(self, estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw parameters from their uncertainty, by Gibbs sampling of them and the heights.

        The prediction is taken as linear in the parameters, but not in the heights.
        """
        parts = []
        for index in range(len(self.comparisons)):
            errors, slopes = self.linearised(index, estimate)
            transposed = slopes.swapaxes(1, 2)
            parts.append(
                (
                    np.square(errors).sum(1),
                    (transposed @ errors[..., None])[..., 0],
                    transposed @ slopes,
                )
            )
        squares, pulls, curvatures = (_padded(part) for part in zip(*parts, strict=True))
        each, values = np.arange(len(squares)), estimate.values
        bounds = parameters.LOWEST - values, parameters.HIGHEST - values
        # In a corner of the bounds, no single direction may be open.
        drawn = [np.clip(0, bounds[0] + _INSIDE, bounds[1] - _INSIDE)]
        for _ in range(_BURN_IN + count):
            change = drawn[-1]
            changed = squares + (curvatures @ change - 2 * pulls) @ change
            at = self.height_prior.draw(-changed / 2, rng)
            sums = curvatures[each, at].sum(0), pulls[each, at].sum(0)
            factor, pull, _ = self._with_prior(estimate, *sums)
            uniforms = rng.random((SWEEPS, len(values), 2))
            drawn.append(
                slice_step(change, change @ factor - pull, np.linalg.inv(factor), bounds, uniforms)
            )
        return values + drawn[-count:]

    def size_left_over(self, estimate: Estimate) -> float:
        """Give the change of log spacing that would match the sections' mean grain size exactly.

        Least squares gives up 1 or 2 % of that size for finer statistics that no diagram matches.
        """
        left = slope = 0.0
        for one, target, chances in zip(
            self.comparisons, self.targets, estimate.heights, strict=True
        ):
            predicted, slopes = one.predict_with_slopes(estimate.values, estimate.scale)
            grains = one.rings.areas / one.prepared.shapes.size**2 * (one.measured.grains > 0)
            left += (target[:, SIZE] - chances @ predicted[..., SIZE]) @ grains
            slope += chances @ slopes[..., SIZE, :].dot(parameters.RESIZING) @ grains
        return float(np.clip(left / max(slope, 1e-9), -_MOST_LEFT_OVER, _MOST_LEFT_OVER))

    def shifts(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Fit each particle's own size, stretch and flatness, less the common ones.

        Gives their means and their variances, both (sections, `SHIFTED`).
        """
        found = []
        for index, one in enumerate(self.comparisons):
            shifts = np.zeros((len(one.heights), SHIFTED))
            for _ in range(4):
                predicted, slopes = one.predict_shifted(estimate.values, estimate.scale, shifts)
                errors = self.errors(index, estimate.values, predicted)
                slopes = self.whiteners[index] @ slopes.reshape(len(shifts), -1, SHIFTED)
                pull = (errors[:, None] @ slopes)[:, 0] - shifts / _SHIFT_SD**2
                spread = np.linalg.inv(slopes.swapaxes(1, 2) @ slopes + np.diag(_SHIFT_SD**-2))
                square = np.square(errors).sum(1) + np.square(shifts / _SHIFT_SD).sum(1)
                # Four steps of at most 0.4 can reach a factor of 5, and do not overshoot: a
                # judgement.
                shifts = shifts + np.clip((spread @ pull[..., None])[..., 0], -0.4, 0.4)
            found.append((square, shifts, np.diagonal(spread, axis1=1, axis2=2)))
        squares, shifts, variances = (_padded(part) for part in zip(*found, strict=True))
        chances = self.height_prior.posterior(-squares / 2)[1][..., None]
        means = (chances * shifts).sum(axis=1)
        return means, (chances * (variances + (shifts - means[:, None]) ** 2)).sum(axis=1)

    def _with_prior(
        self, estimate: Estimate, curvature: np.ndarray, pull: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Give the posterior's Cholesky factor and whitened pull, and the log of the evidence."""
        mean, whitener = parameters.prior(self.misfit_whitener, estimate.strengths, self.flatness)
        offset = whitener @ (mean - estimate.values)
        factor = np.linalg.cholesky(curvature + whitener.T @ whitener)
        pull = linalg.solve_triangular(factor, pull + whitener.T @ offset, lower=True)
        volume = np.log(np.abs(np.diag(whitener)) / np.diag(factor)).sum()
        return factor, pull, float(volume + (pull @ pull - offset @ offset) / 2)

    def _best(self, estimate: Estimate, curvature: np.ndarray, pull: np.ndarray) -> np.ndarray:
        factor, pull, _ = self._with_prior(estimate, curvature, pull)
        bounds = parameters.LOWEST - estimate.values, parameters.HIGHEST - estimate.values
        return estimate.values + optimize.lsq_linear(factor.T, pull, bounds, "bvls").x

    def _likeliest_strengths(
        self, estimate: Estimate, curvature: np.ndarray, pull: np.ndarray
    ) -> parameters.Strengths:
        def evidence(strengths: parameters.Strengths) -> float:
            return self._with_prior(replace(estimate, strengths=strengths), curvature, pull)[2]

        flatness = estimate.strengths.flatness
        choices = product(parameters.CORES, parameters.SLOPINGS, parameters.MISFITS, [flatness])
        return max((parameters.Strengths(*one) for one in choices), key=evidence)

    def _along(self, estimate: Estimate, change: np.ndarray) -> Estimate:
        def at(length: float) -> Estimate:
            values = np.clip(
                estimate.values + length * change, parameters.LOWEST, parameters.HIGHEST
            )
            return self.judged(replace(estimate, values=values))

        best = at(1.0)
        # Steps fall short where the heights can follow the parameters, so longer ones are tried.
        helps = best.log_probability > estimate.log_probability
        for length in (2.0, 4.0) if helps else (0.4, 0.15, 0.04):
            other = at(length)
            if other.log_probability <= best.log_probability:
                break
            best = other
        return max(best, estimate, key=lambda one: one.log_probability)


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Stack sections' values by height. A stated height is repeated, and the prior takes one."""
    return np.array([np.broadcast_to(row, (len(HEIGHTS), *row.shape[1:])) for row in rows])


@kernel
def slice_step(
    point: np.ndarray,
    standard: np.ndarray,
    directions: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    uniforms: np.ndarray,
) -> np.ndarray:
    """Move a point by slice sampling, along each of the ``directions`` in turn.

    The point is the mean plus ``standard @ directions``, and but for the bounds ``standard`` would
    be standard normal. ``uniforms`` are (sweeps, directions, 2).
    """
    point, standard = point.copy(), standard.copy()
    for sweep in uniforms:
        for index, direction in enumerate(directions):
            reach = np.sqrt(standard[index] ** 2 - 2 * np.log1p(-sweep[index, 0]))
            least, most = -reach - standard[index], reach - standard[index]
            for value, rate, low, high in zip(point, direction, bounds[0], bounds[1]):  # noqa: B905
                if rate:
                    ends = (low - value) / rate, (high - value) / rate
                    least, most = max(least, min(ends)), min(most, max(ends))
            if least < most:
                step = least + (most - least) * sweep[index, 1]
                point += step * direction
                standard[index] += step
    return point
