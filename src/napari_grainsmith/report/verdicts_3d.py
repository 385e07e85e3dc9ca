"""The sections' joint statistics against a model's, in terms of the 3D grains.

The measured sections are fitted afresh, and that fit's 3D grains are compared with the model's. The
model's simulated sections are fitted too, so that an error of the fit is not taken for the model's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.zones import MEASURES, ZONES, possible, zone_measures
from napari_grainsmith.report.verdicts import (
    AGREES,
    ANGLE_TOLERANCE,
    DIFFERS,
    FEWEST_IN_A_ZONE,
    INCONCLUSIVE,
    TOLERANCE,
)
from napari_grainsmith.training.comparison import Comparison
from napari_grainsmith.training.heights import HeightPrior
from napari_grainsmith.training.inference import Inference, Simulations, mean_of, preferred
from napari_grainsmith.training.intervals import Uncertainty, predicted_grains

# In standard deviations. Chance passes this once in 200 trials of each of the 14 comparisons.
_BEYOND_CHANCE = 2.8
_DEVIATIONS_IN_90 = 1.645
# Sections that would not notice an error of this size have not judged the measure.
_NOTICEABLE, _NOTICEABLE_ANGLE = 0.3, 15.0
_WORDS = {
    "d10_um": ("the fine grains", "large", "larger", "smaller"),
    "d50_um": ("grains", "large", "larger", "smaller"),
    "d90_um": ("the coarse grains", "large", "larger", "smaller"),
    "long_over_middle": ("grains", "elongated", "more elongated", "less elongated"),
    "middle_over_short": ("grains", "flat", "flatter", "less flat"),
    "boundary_per_um": ("boundaries", "dense", "denser", "less dense"),
}

RULE = (
    "The joint statistics of size, shape and direction, ring by ring, give the sections' 3D "
    "grains, which are compared with the model's. A difference counts only as far as simulation "
    "confirms it: at least half must show when the model's own sections are fitted alike. A "
    f"measure differs when it is off by more than the tolerance of {TOLERANCE:.0%} (for the angle, "
    f"{ANGLE_TOLERANCE:g}°) and by more than chance gives once in 200 trials. Chance is judged by "
    "simulation. It includes the unknown heights, the scatter between particles, and the model's "
    f"own interval. Where an error of {_NOTICEABLE:.0%} would pass, or the cuts show fewer than "
    f"{FEWEST_IN_A_ZONE} grains of the zone, the measure is inconclusive."
)


def compare_in_3d(
    model: GrainModel,
    inference: Inference,
    images: Sequence[Sequence[np.ndarray]],
    rng: np.random.Generator,
) -> tuple[float, list[dict[str, Any]]]:
    """Judge each 3D measure. ``images`` has the model's cuts like each of the placed sections.

    Gives the diameter in µm of the sphere that is compared, and a row for each zone and measure.
    """
    uncertainty = Uncertainty.of(inference, rng)
    sphere = uncertainty.diameter / 2 / inference.size, uncertainty.voxel_size / inference.size
    measured, simulated = (
        predicted_grains(one.values, one.layout, *sphere)
        for one in (inference.estimate, preferred(_refitted(inference, images).by_scaling()))
    )
    own, fitted = (
        zone_measures(one, uncertainty.diameter, uncertainty.voxel_size, rng)
        for one in (model, inference.model())
    )
    lows, highs = uncertainty.bounds
    stated = model.provenance.get("grains_3d")
    rows = []
    for z, zone in enumerate(ZONES):
        is_seen = _grains_within(inference, *ZONES[zone]) >= FEWEST_IN_A_ZONE
        for m, name in enumerate(MEASURES):
            value, confirmed = float(own[zone][m]), 2 * (measured[z, m] - simulated[z, m])
            offset = float(np.median([0, np.log(fitted[zone][m] / value), confirmed]))
            # Each interval counts on the side that faces the other value.
            of_sections = abs((lows if offset > 0 else highs)[z, m]) * np.sqrt(
                1 + 1 / len(images[0])
            )
            of_model = (
                np.log(stated[zone][name][2 * (offset > 0)] / stated[zone][name][1])
                if stated
                else 0
            )
            chance = _BEYOND_CHANCE * np.hypot(of_sections, of_model) / _DEVIATIONS_IN_90
            tolerance, noticeable = np.log1p([TOLERANCE, _NOTICEABLE])
            shown = value * np.exp(offset + np.array([lows[z, m], 0, highs[z, m]]))
            if name == "angle_deg":
                smaller = min(value, shown[1])
                tolerance, noticeable = np.log1p(
                    np.array([ANGLE_TOLERANCE, _NOTICEABLE_ANGLE]) / smaller
                )
            limit = max(tolerance, chance)
            verdict = AGREES if limit < noticeable else INCONCLUSIVE
            verdict = DIFFERS if abs(offset) > limit else verdict
            rows.append(
                {
                    "zone": zone,
                    "name": name,
                    "title": MEASURES[name],
                    "model": value,
                    "sections": possible(name, shown).tolist(),
                    "ratio": float(np.exp(offset)),
                    "limit": float(np.exp(limit)),
                    "verdict": verdict if is_seen else INCONCLUSIVE,
                }
            )
    return uncertainty.diameter, rows


def what_differs(rows: Sequence[dict[str, Any]]) -> str:
    """Say what is most wrong, if anything: in at most two sentences, each on another measure."""
    differing = [row for row in rows if row["verdict"] == DIFFERS]
    differing.sort(key=lambda row: -abs(np.log(row["ratio"])) / np.log(row["limit"]))
    sentences: dict[str, str] = {}
    for row in differing:
        sentences.setdefault(row["name"], _sentence(row))
    return " ".join([*sentences.values()][:2])


def _grains_within(inference: Inference, inner: float, outer: float) -> int:
    """Count the measured grains between two shares of their particles' radii."""
    count = 0
    for one, height in zip(inference.comparisons, inference.heights / inference.radii, strict=True):
        in_plane = one.evidence.contour.shares(one.evidence.shapes.centres)
        shares = np.sqrt(in_plane**2 * (1 - height**2) + height**2)
        count += int(np.sum((shares >= inner) & (shares < outer)))
    return count


def _sentence(row: dict[str, Any]) -> str:
    place = "In the core" if row["zone"] == "core" else "At the rim"
    found, own, ratio = row["sections"][1], row["model"], row["ratio"]
    if row["name"] == "angle_deg":
        angles = f"about {found:.0f}° from the radius, not {own:.0f}°"
        return f"{place}, the sections show long axes {angles}."
    what, plain, more, less = _WORDS[row["name"]]
    if ratio >= 1.7:
        times = "twice" if round(ratio) == 2 and abs(ratio - 2) < 0.3 else f"{ratio:.1f} times"
        amount = f"{times} as {plain} as"
    else:
        amount = f"{abs(ratio - 1):.0%} {more if ratio > 1 else less} than"
    return (
        f"{place}, the sections show {what} about {amount} the model's "
        f"({row['title'].lower()}: {found:.2f}, not {own:.2f})."
    )


def _refitted(inference: Inference, images: Sequence[Sequence[np.ndarray]]) -> Inference:
    """Put the mean of the simulated sections in place of the measured ones."""
    problem, placed, targets = inference.problem, [], []
    follows = inference.template.follows_surface
    for item, one, target, own in zip(
        inference.placed_evidence(), inference.comparisons, problem.targets, images, strict=True
    ):
        placed.append(Comparison.of(item, inference.size, follows))
        shapes = [item.shapes_of(image) for image in own]
        cuts = Simulations(np.zeros(len(own), int), [one.rings.measure(cut) for cut in shapes])
        targets.append(target + mean_of(cuts.beyond(one.measured.means[None])))
    prior = HeightPrior.of(
        [one.evidence.contour.radius for one in placed], [one.heights for one in placed]
    )
    problem = replace(problem, comparisons=placed, height_prior=prior, targets=targets)
    # A model that is far off is found from a fresh start sooner than from the sections' fit.
    estimate = problem.best_habit(problem.best_of(inference.estimate))
    return replace(inference, problem=problem, estimate=estimate)
