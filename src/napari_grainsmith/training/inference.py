"""The method of simulated moments: from sections to the model's parameters and the cuts' heights.

The surrogate proposes parameters. Sections are then really simulated with them, each with the
outline, pixels and gaps of a measured one. What those have beyond the surrogate's prediction is
taken off its target, and it proposes again. So the result rests on the simulations, which also
give the statistics' covariances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_grainsmith.compute.threads import map_with_progress
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.markers import MarkerNetwork
from napari_grainsmith.grains.model import SCALINGS, GrainModel
from napari_grainsmith.sections.statistics import STATISTICS, RingStatistics
from napari_grainsmith.training import parameters
from napari_grainsmith.training.heights import HeightPrior
from napari_grainsmith.training.parameters import ENDING, MISFIT, RadialScale
from napari_grainsmith.training.prepared import PreparedSection
from napari_grainsmith.training.solver import Estimate, Problem
from napari_grainsmith.training.surrogate import SURFACE_RANGE, Comparison
from napari_grainsmith.training.weights import first_problem, reweighted

ROUNDS = (6, 8, 22)
"""Simulations of each section, round by round. The last two leave 3 % of the data's variance."""
# The benchmarks' usual number. Fewer sections are each simulated more often, in the same time.
_USUAL_SECTIONS = 6
# The mean of 300 independent draws is off by 6 % of the posterior's standard deviation.
_DRAWS_FOR_MEAN = 300
# The evidence needed that axes follow the outline's normal, or the radius, in standard errors. A
# judgement: chance passes it about once in 80 times.
_CLEARLY = 2.5
# A network must take a third off the shared misfit, a judgement against lucky networks. It must
# also take off 1, which is three standard deviations of a χ² per statistic, √(2 / 20).
_CLEAR_GAIN, LEAST_GAIN = 2 / 3, 1.0
# Our own synthetic specimens of one kind of grain stay under these, and mixed sizes pass both.
_POOR_MISFIT, _POOR_SHARE = 6.0, 0.05


@dataclass(frozen=True, eq=False)
class Simulations:
    """Real cuts like one section: each one's height, as an index, and its statistics."""

    at: np.ndarray
    statistics: Sequence[RingStatistics]

    def beyond(self, predicted: np.ndarray) -> np.ndarray:
        """Give (cuts, rings, statistics) less a prediction by height. Empty rings are NaN."""
        means = [np.where(one.grains[:, None] > 0, one.means, np.nan) for one in self.statistics]
        return np.array(means) - predicted[self.at]


@dataclass(frozen=True, eq=False)
class Inference:
    """A fit as it stands.

    Attributes
    ----------
    template
        All of the model that the parameters do not set, such as its network.
    axes_decided
        Whether the sections tell the outline's normal from the radius.
    strict
        The problem as it would be if particles did not differ, and every section fitted well.
    misfits
        Each section's χ² over that of simulations of it.
    resize
        What is added to the log spacing of every model that a finished fit gives.
    ruler
        The weights that `shared_misfit` is measured with, where they are not the problem's own. A
        model with a network is measured with those of the model without.
    """

    problem: Problem
    estimate: Estimate
    template: GrainModel
    size: float
    axes_decided: bool
    strict: Problem
    misfits: np.ndarray
    resize: float = 0.0
    ruler: Sequence[np.ndarray] | None = None

    @property
    def comparisons(self) -> Sequence[Comparison]:
        return self.problem.comparisons

    @property
    def radii(self) -> np.ndarray:
        """Each section's particle's radius in µm."""
        pairs = zip(self.comparisons, self.estimate.heights, strict=True)
        return np.array([np.exp(chances @ np.log(one.radii_um)) for one, chances in pairs])

    @property
    def heights(self) -> np.ndarray:
        """Each cut's apparent height in µm."""
        pairs = zip(self.comparisons, self.estimate.heights, strict=True)
        return np.array([chances @ one.heights_um for one, chances in pairs])

    @property
    def beyond(self) -> float:
        """How far outside the surface, in µm, the sections show grains to start."""
        return -SURFACE_RANGE * self.size * np.log(max(self.estimate.values[ENDING], 1e-9))

    def placed_sections(self) -> list[PreparedSection]:
        """Give the sections at their apparent heights."""
        pairs = zip(self.comparisons, self.heights, strict=True)
        return [one.prepared.at_height(float(height)) for one, height in pairs]

    @property
    def shows_heights(self) -> bool:
        """Tell whether any section has aligned grains, without which all heights look alike."""
        return not all(one.prepared.is_flat for one in self.comparisons)

    def cuts(self) -> list[dict[str, Any]]:
        """Give each cut's true height with its 90 % interval, and its particle's diameter."""
        problem, records = self.problem, []
        logs = problem.log_likelihoods(self.estimate) * self.shows_heights
        every = problem.unpadded(problem.height_prior.true_heights(logs))
        for one, chances in zip(self.comparisons, every, strict=True):
            # Each of the heights stands for those up to halfway to its neighbours.
            heights = one.heights_um
            edges = np.r_[heights[0], (heights[1:] + heights[:-1]) / 2, heights[-1]]
            below = np.r_[0, np.cumsum(chances)]
            low, middle, high = np.interp([0.05, 0.5, 0.95], below, edges).tolist()
            records.append(
                {
                    "height_um": middle,
                    "height_interval_um": [low, high],
                    "diameter_um": 2 * float(np.hypot(one.prepared.contour.radius, middle)),
                }
            )
        return records

    @cached_property
    def shared_misfit(self) -> float:
        """The χ² per statistic of what all rings have beyond the model. Chance gives about 1."""
        problem = replace(self.problem, whiteners=self.ruler or self.problem.whiteners)
        values = self.estimate.values.copy()
        values[MISFIT] = 0
        curvature, pull = problem.normal_equations(replace(self.estimate, values=values))
        return (
            float(pull[MISFIT] @ np.linalg.solve(curvature[MISFIT, MISFIT], pull[MISFIT]))
            / STATISTICS
        )

    @property
    def misfit_share(self) -> float:
        """The shared misfit's square over a grain's own variance, which more data do not raise."""
        grains = sum(one.measured.grains.sum() for one in self.comparisons)
        return float(STATISTICS * self.shared_misfit * self.misfits.mean() / grains)

    def beats(self, misfit: float) -> bool:
        """Tell whether the shared misfit is below this one by more than chance and a trifle."""
        return self.shared_misfit < min(_CLEAR_GAIN * misfit, misfit - LEAST_GAIN)

    def model(
        self, values: np.ndarray | None = None, scale: RadialScale | None = None
    ) -> GrainModel:
        """Give the model of the estimate, or of other parameters."""
        template = replace(self.template, max_distance=float(self.radii.max()))
        values = self.estimate.values if values is None else values
        values = values + self.resize * parameters.RESIZING
        return (scale or self.estimate.scale).model(values, self.size, template)

    def simulate(
        self,
        model: GrainModel,
        repeats: int,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> list[Simulations]:
        """Cut a model like each section, at heights drawn from those that the section may have."""
        repeats *= -(-_USUAL_SECTIONS // len(self.comparisons))
        levels = (np.arange(repeats) + rng.random()) / repeats
        heights = [np.searchsorted(np.cumsum(own)[:-1], levels) for own in self.estimate.heights]
        tasks = [
            (one, at) for one, own in zip(self.comparisons, heights, strict=True) for at in own
        ]

        def cut(task: tuple[tuple[Comparison, int], np.random.Generator]) -> RingStatistics:
            (one, at), own = task
            return one.simulate(model, self.beyond, at, own)

        jobs = list(zip(tasks, rng.spawn(len(tasks)), strict=True))
        done = map_with_progress(cut, jobs, progress, "Simulating sections")
        return [Simulations(at, done[n * repeats :][:repeats]) for n, at in enumerate(heights)]

    def by_scaling(self) -> list[Estimate]:
        """Fit under each of the `SCALINGS`."""
        estimate = self.estimate
        return [
            self.problem.solved(replace(estimate, scale=replace(estimate.scale, scaling=name)))
            for name in SCALINGS
        ]


def infer(
    prepared: Sequence[PreparedSection], rng: np.random.Generator, progress: Progress = no_progress
) -> Inference:
    """Fit the model's parameters and every cut's height together."""
    progress("Measuring the sections", 0.0)
    size = float(np.median([item.shapes.size for item in prepared]))
    preference = _preference_for_normals(prepared)
    follows_surface = bool(preference > _CLEARLY)
    comparisons = [Comparison.of(item, size, follows_surface) for item in prepared]
    radii = [item.contour.radius for item in prepared]
    heights = HeightPrior.of(radii, [one.heights for one in comparisons], _slant(prepared))
    problem = first_problem(comparisons, heights)
    # A particle is a little larger than its cuts. The factor is a judgement.
    scale = RadialScale("share", 1.1 * float(np.median(radii)) / size)
    equiaxed = Estimate(parameters.first_guess(0.4, 1.0, 1.0), scale)
    template = GrainModel("fitted", np.zeros(1), np.ones(1), np.ones(1))
    inference = Inference(
        problem,
        problem.best_of(equiaxed, part_of(progress, 0, 0.2)),
        replace(template, follows_surface=follows_surface),
        size,
        abs(preference) > _CLEARLY,
        problem,
        np.ones(len(prepared)),
    )
    return refined(inference, ROUNDS, rng, part_of(progress, 0.2, 1))


def refined(
    inference: Inference,
    rounds: Sequence[int] | None,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Inference:
    """Simulate and fit in turn, by default for the `ROUNDS`."""
    inference, rounds = replace(inference, resize=0.0), rounds or ROUNDS
    earlier: list[np.ndarray] = []
    for number, repeats in enumerate(rounds):
        share = part_of(progress, *(sum(rounds[:n]) / sum(rounds) for n in (number, number + 1)))
        estimate = inference.estimate
        simulated = inference.simulate(inference.model(), repeats, rng, share)
        excesses = [
            cuts.beyond(one.predict(estimate.values, estimate.scale))
            for one, cuts in zip(inference.comparisons, simulated, strict=True)
        ]
        # The first round's parameters were too far off for its simulations to count later.
        pooled = [np.concatenate(pair) for pair in zip(earlier, excesses, strict=False)] or excesses
        earlier = excesses if number else []
        problem, strict, estimate, misfits = reweighted(
            inference.problem, estimate, [cuts.statistics for cuts in simulated], pooled
        )
        estimate = problem.best_habit(estimate)
        inference = replace(
            inference, problem=problem, strict=strict, estimate=estimate, misfits=misfits
        )
        inference = replace(inference, estimate=preferred(inference.by_scaling()))
    # The likeliest value of a parameter is often at its bound, where the truth seldom is.
    mean = inference.problem.draws(inference.estimate, _DRAWS_FOR_MEAN, rng).mean(axis=0)
    estimate = inference.problem.judged(replace(inference.estimate, values=mean))
    return replace(inference, estimate=estimate, resize=inference.problem.size_left_over(estimate))


def with_network(
    inference: Inference,
    network: MarkerNetwork | None,
    rng: np.random.Generator,
    rounds: Sequence[int] | None = None,
    progress: Progress = no_progress,
) -> Inference:
    """Fit the parameters again, under this network."""
    template = replace(inference.template, network=network)
    changed = replace(inference, template=template, ruler=inference.problem.whiteners)
    return refined(changed, rounds, rng, progress)


def is_poor(shared_misfit: float, misfit_share: float) -> bool:
    """Tell whether a misfit is both beyond chance and large enough to matter."""
    return shared_misfit > _POOR_MISFIT and misfit_share > _POOR_SHARE


def preferred(estimates: Sequence[Estimate]) -> Estimate:
    """Take the likeliest scaling. The plain distance stays unless another is a little likelier."""
    return max(estimates, key=lambda one: one.log_evidence + (one.scale.scaling == "distance"))


def _slant(prepared: Sequence[PreparedSection]) -> float:
    """Give the rms angle in radians between the outlines' normals and their radii."""
    bearings = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    return float(np.std([item.contour.normals(bearings) - bearings for item in prepared]))


def _preference_for_normals(prepared: Sequence[PreparedSection]) -> float:
    """How much better long axes follow the outline's normal than the radius, in standard errors."""
    pairs = []
    for item in prepared:
        shapes = item.shapes
        inner = item.counting_rule.interior[tuple(shapes.pixels.T)]
        weights = np.tanh(shapes.log_ratio) * np.minimum(shapes.area / shapes.size**2, 1) * inner
        pairs.append(
            [weights * np.cos(2 * shapes.alignment(guide)) for guide in (item.contour, None)]
        )
    normal, radial = np.concatenate(pairs, axis=1)
    # Plates that lie across the radius follow their guide by their short axes.
    gains = (normal - radial) * np.sign(np.sum(normal + radial))
    # A judgement: outlines within 3° of a circle differ by pixels and protruding grains alone.
    if np.degrees(_slant(prepared)) < 3:
        return 0.0
    return float(gains.sum() / max(np.sqrt(np.square(gains).sum()), 1e-12))
