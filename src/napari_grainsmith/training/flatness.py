"""Letting the c-axes tell how flat the grains are, which central cuts' outlines hardly do."""

from dataclasses import replace

import numpy as np

from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.settings import ZONES
from napari_grainsmith.training.crystal_fit import flatness_shown, quiet_crystals
from napari_grainsmith.training.inference import ROUNDS, Inference, refined
from napari_grainsmith.training.parameters import RIM_FLATNESS, flatness_coordinate
from napari_grainsmith.training.solver import Estimate, Problem

# A rod's middle over its short axis, as a logarithm, is about this by chance alone. Flat seeds add
# to it in squares, at about this rate. Both only start the search, and are read off drawn diagrams.
_OF_RODS, _RATE = 0.25, 0.8
# Judgements: the prior is moved so often, and by at most so many errors, since outlines that resist
# more than that are likely to be right.
_PULLS, _MOST_PULL = 4, 4.0
_MORE_THAN_CHANCE = 1.5  # in standard errors. A judgement: a needless fit costs only time


def with_c_axes(
    inference: Inference, rng: np.random.Generator, progress: Progress = no_progress
) -> Inference:
    """Fit again, if the c-axes show flatter grains than the outlines alone gave."""
    for attempt, rounds in enumerate((ROUNDS[:2], ROUNDS)):
        crystals, model = quiet_crystals(inference.placed_sections()), inference.model()
        if crystals is None or (shown := flatness_shown(crystals, model, rng)) is None:
            break
        wanted, error, own = shown
        if inference.problem.flatness is None and wanted < own + _MORE_THAN_CHANCE * error:
            break
        rim = np.mean(ZONES["rim"]) * (model.max_distance or 0.0)
        present = np.log(model.at("flatness", rim))
        squared = max(own**2 - (_RATE * present) ** 2, 0) if attempt else _OF_RODS**2
        logs = np.sqrt(max(wanted**2 - squared, 0)) / _RATE + np.array([0, error / _RATE])
        low, high = map(flatness_coordinate, np.exp(logs))
        problem, start = _led_to(inference, low, high - low)
        share = part_of(progress, attempt / 2, (attempt + 1) / 2)
        inference = refined(replace(inference, problem=problem, estimate=start), rounds, rng, share)
    return inference


def _led_to(inference: Inference, flatness: float, error: float) -> tuple[Problem, Estimate]:
    """Set a prior of this width under which the rim has at least this flatness.

    The outlines are not averaged in. They are of the same grains, and on grown specimens they pull
    one way only, since they take some of a lath's flatness for the variety of rods.
    """
    problem = replace(inference.problem, flatness=(flatness, error))
    estimate, pull = problem.best_of(inference.estimate), 0.0
    for _ in range(_PULLS):
        pull = np.clip(pull + flatness - estimate.values[RIM_FLATNESS], 0, _MOST_PULL * error)
        problem = replace(problem, flatness=(flatness + pull, error))
        estimate = problem.solved(estimate)
    return problem, estimate
