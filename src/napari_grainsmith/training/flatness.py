"""Letting the c-axes tell how flat the grains are, which central cuts' outlines hardly do."""

from dataclasses import replace

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.training.crystal_fit import flatness_shown, quiet_crystals
from napari_grainsmith.training.inference import Inference, refined
from napari_grainsmith.training.parameters import (
    EDGE,
    RIM,
    RIM_FLATNESS,
    ShownFlatness,
    flatness_coordinate,
    to_parameters,
)
from napari_grainsmith.training.solver import Estimate, Problem

# The grains' log flatness per that of their seeds, read off drawn diagrams. It only steers.
_RATE = 0.85
# Judgements: the fit is repeated at most so often, until it is within so many standard errors.
# Beyond the last number of them, the user is told.
_MOST_FITS, _CLOSE, _FAR = 4, 0.5, 2.0
# Judgements: the prior is moved so often, and by at most so many errors, since outlines that resist
# more than that are likely to be right.
_PULLS, _MOST_PULL = 4, 4.0
_MORE_THAN_CHANCE = 1.5  # in standard errors. A judgement: a needless fit costs only time


def with_c_axes(
    inference: Inference, rng: np.random.Generator, progress: Progress = no_progress
) -> Inference:
    """Fit again, if the c-axes show flatter grains than the outlines alone gave."""
    tried: list[tuple[float, Inference]] = []
    for attempt in range(_MOST_FITS + 1):
        crystals, model = quiet_crystals(inference.placed_sections()), inference.model()
        if crystals is None or (shown := flatness_shown(crystals, model, rng)) is None:
            break
        wanted, error, own = shown
        tried.append((abs(wanted - own) / error, inference))
        if inference.problem.flatness is None:
            if wanted < own + _MORE_THAN_CHANCE * error:
                return inference
            log = (wanted + own) / 2 / _RATE  # beside varied rods, the c-axes seem to show too much
        elif tried[-1][0] < _CLOSE or attempt == _MOST_FITS:
            break
        else:
            present = to_parameters(inference.estimate.values[RIM])[RIM_FLATNESS]
            log = max(np.log(present) + (wanted - own) / _RATE, 0)
        low, high = map(flatness_coordinate, np.exp([log, log + error / _RATE]))
        problem, start = _led_to(inference, low, high - low)
        share = part_of(progress, attempt / _MOST_FITS, (attempt + 1) / _MOST_FITS)
        changed = replace(inference, problem=problem, estimate=start)
        inference = refined(changed, None, rng, share)
    gap, closest = min(tried, key=lambda one: one[0], default=(0.0, inference))
    if gap > _FAR:
        warn(
            "The c-axes and the grains' outlines disagree on how flat the grains are, so middle / "
            "short may be wrong beyond its interval. Add a cut near a particle's pole."
        )
    return closest


def _led_to(inference: Inference, flatness: float, error: float) -> tuple[Problem, Estimate]:
    """Set a prior of this width under which the rim has at least this flatness.

    The outlines are not averaged in. They are of the same grains, and on grown specimens they pull
    one way only, since they take some of a lath's flatness for the variety of rods.
    """
    held = inference.problem.flatness
    shown = ShownFlatness(flatness, error, held.edge if held else inference.estimate.values[EDGE])
    problem = replace(inference.problem, flatness=shown)
    estimate, pull = problem.best_of(inference.estimate), 0.0
    for _ in range(_PULLS):
        pull = np.clip(pull + flatness - estimate.values[RIM_FLATNESS], 0, _MOST_PULL * error)
        problem = replace(problem, flatness=shown._replace(flatness=flatness + pull))
        estimate = problem.solved(estimate)
    return problem, estimate
