"""When a grain model agrees with measured sections: in each 2D descriptor, and in 3D.

For 3D, the measured sections are fitted afresh, and that fit's grains are compared with the
model's. The model's simulated sections are fitted too, so that an error of the fit is not taken for
the model's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.settings import MEASURES, ZONES
from napari_grainsmith.grains.simulate import possible, zone_measures
from napari_grainsmith.report.settings import AGREES, DIFFERS, INCONCLUSIVE
from napari_grainsmith.sections.descriptors import ks_distance
from napari_grainsmith.training.findings import Uncertainty
from napari_grainsmith.training.heights import HeightPrior
from napari_grainsmith.training.inference import Inference, Simulations, preferred
from napari_grainsmith.training.parameters import flatness_coordinate
from napari_grainsmith.training.surrogate import Comparison, predicted_grains
from napari_grainsmith.training.weights import mean_of

# A judgement of the differences, in a length or a ratio and in an angle, too small to matter.
# benchmarks/report_power.py counts how often right models pass, and errors of 30 % fail.
TOLERANCE, ANGLE_TOLERANCE = 0.12, 5.0
FEWEST_IN_A_ZONE = 20  # grains; a judgement: chance alone gives fewer a KS distance of 0.2 or more
_WIDEST_USEFUL_LIMIT = 0.25  # a judgement: a limit above it would pass plainly wrong models
# Kolmogorov's distribution has its 99.9 % point at 1.95 and its mean at 0.87.
_RARE_OVER_MEAN = 2.25
_SPLITS = 16  # a judgement of time against chance: only their mean is used

RULE = (
    "The distance is Kolmogorov and Smirnov's (KS): the largest gap between two cumulative "
    "distributions. A descriptor differs when the distance from measured to simulated is over its "
    "limit. The limit is the distance that chance passes about once in a thousand trials, judged "
    "from halves of the measured data and from repeated simulations of it, plus as much of the "
    f"distance as the tolerance accounts for: {TOLERANCE:.0%} in length, {ANGLE_TOLERANCE:g}° in "
    f"angle, or one neighbour. Where chance alone passes {_WIDEST_USEFUL_LIMIT:g}, the comparison "
    "is inconclusive: the data are too few or too unlike each other."
)

# In standard deviations. Chance passes this once in 200 trials of each of the 14 comparisons.
BEYOND_CHANCE = 2.8
_DEVIATIONS_IN_90 = 1.645  # the half width of a normal 90 % interval
# Sections that would not notice an error of this size have not judged the measure. The share is the
# error that benchmarks/report_power.py must detect. The angle is three times its tolerance.
_NOTICEABLE, _NOTICEABLE_ANGLE = 0.3, 15.0
_WORDS = {
    "d10_um": ("the fine grains", "large", "larger", "smaller"),
    "d50_um": ("grains", "large", "larger", "smaller"),
    "d90_um": ("the coarse grains", "large", "larger", "smaller"),
    "long_over_middle": ("grains", "stretched", "more stretched", "less stretched"),
    "middle_over_short": ("grains", "flat", "flatter", "less flat"),
    "boundary_per_um": ("boundaries", "dense", "denser", "less dense"),
}

RULE_3D = (
    "The joint statistics of size, shape and direction, ring by ring, give the sections' 3D "
    "grains, which are compared with the model's. A difference counts only as far as simulation "
    "confirms it: at least half must show when the model's own sections are fitted alike. A "
    f"measure differs when it is off by more than the tolerance of {TOLERANCE:.0%} (for the angle, "
    f"{ANGLE_TOLERANCE:g}°) and by more than chance gives once in 200 trials. Chance is judged by "
    "simulation. It includes the unknown heights, the scatter between particles, and the model's "
    f"own interval. Where an error of {_NOTICEABLE:.0%} would pass, or the cuts show fewer than "
    f"{FEWEST_IN_A_ZONE} grains of the zone, the measure is inconclusive."
)


@dataclass(frozen=True)
class Verdict:
    """One descriptor in one zone. Distances are Kolmogorov-Smirnov's."""

    count: int
    measured_median: float
    simulated_median: float | None
    ks: float
    ks_between_halves: float
    chance: float
    limit: float
    verdict: str


def judge(
    measured: pd.DataFrame,
    simulations: Sequence[pd.DataFrame],
    rng: np.random.Generator,
    factor: float = 1.0,
    offset: float = 0.0,
) -> Verdict:
    """Compare measured rows with several simulations of the same sections.

    Values may be off by the ``factor`` or by the ``offset`` without that counting.
    """
    values = measured["value"].to_numpy()
    repeats = [table["value"].to_numpy() for table in simulations]
    pooled = np.concatenate(repeats)
    halves, unexplained = _between_halves(measured, pd.concat(simulations), rng)
    # Two halves lie twice as far from each other as the whole lies from the truth.
    chance = max(min(halves, unexplained) / 2, _between_repeats(repeats, len(values)))
    chance = min(_RARE_OVER_MEAN * chance, 1.0)
    distance = ks_distance(values, pooled)
    limit = min(chance + distance - _beyond_tolerance(values, pooled, factor, offset), 1.0)
    verdict = AGREES if chance <= _WIDEST_USEFUL_LIMIT else INCONCLUSIVE
    return Verdict(
        count=len(values),
        measured_median=float(np.median(values)),
        simulated_median=float(np.median(pooled)) if len(pooled) else None,
        ks=round(distance, 4),
        ks_between_halves=round(halves, 4),
        chance=round(chance, 4),
        limit=round(limit, 4),
        verdict=DIFFERS if distance > limit else verdict,
    )


def _beyond_tolerance(values: np.ndarray, drawn: np.ndarray, factor: float, offset: float) -> float:
    """Give how far the measured distribution leaves the band around the simulated one."""
    if not len(drawn):
        return 1.0
    values = np.sort(values)
    larger = np.sort(np.maximum(drawn * factor, drawn + offset))
    smaller = np.sort(np.minimum(drawn / factor, drawn - offset))
    levels = np.concatenate([values, larger, smaller])
    own, least, most = (
        np.searchsorted(one, levels, "right") / len(one) for one in (values, larger, smaller)
    )
    return float(max((least - own).max(), (own - most).max(), 0))


def _between_halves(
    measured: pd.DataFrame, simulated: pd.DataFrame, rng: np.random.Generator
) -> tuple[float, float]:
    """Split the sections into two groups, or a lone section along a diameter.

    Gives the mean distance between the measured halves, and what is left of it beyond the
    difference between the same halves of the simulation. Cuts at two heights differ by design.
    """
    present, levels = np.unique(measured["section"]), np.unique(measured["value"])
    plain, unexplained = [], []
    for split in range(_SPLITS):
        chosen = rng.permutation(present)[: len(present) // 2]
        real, drawn = (
            _cumulative_gap(
                table["value"].to_numpy(),
                np.isin(table["section"], chosen)
                if len(chosen)
                else np.sin(table["bearing"].to_numpy() + np.pi * split / _SPLITS) > 0,
                levels,
            )
            for table in (measured, simulated)
        )
        plain.append(np.abs(real).max())
        unexplained.append(np.abs(real - drawn).max())
    return float(np.mean(plain)), float(np.mean(unexplained))


def _cumulative_gap(values: np.ndarray, in_first: np.ndarray, levels: np.ndarray) -> np.ndarray:
    first, second = (
        np.searchsorted(np.sort(half), levels, "right") / max(len(half), 1)
        for half in (values[in_first], values[~in_first])
    )
    return first - second


def _between_repeats(repeats: Sequence[np.ndarray], measured_count: int) -> float:
    """Give the mean distance of a simulation from the others, at the measured sample's size."""
    distances = []
    for index, values in enumerate(repeats):
        others = np.concatenate([*repeats[:index], *repeats[index + 1 :]])
        if len(values) and len(others):
            distances.append(ks_distance(values, others) * np.sqrt(len(values) / measured_count))
    return float(np.mean(distances)) if distances else 0.0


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
        predicted_grains(one.values, one.scale, *sphere)
        for one in (inference.estimate, preferred(_refitted(inference, model, images).by_scaling()))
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
            chance = BEYOND_CHANCE * np.hypot(of_sections, of_model) / _DEVIATIONS_IN_90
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
        in_plane = one.prepared.contour.shares(one.prepared.shapes.centres)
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
    if ratio >= 1.7:  # from here on, "twice" reads better than a percentage
        times = "twice" if round(ratio) == 2 and abs(ratio - 2) < 0.3 else f"{ratio:.1f} times"
        amount = f"{times} as {plain} as"
    else:
        amount = f"{abs(ratio - 1):.0%} {more if ratio > 1 else less} than"
    return (
        f"{place}, the sections show {what} about {amount} the model's "
        f"({row['title'].lower()}: {found:.2f}, not {own:.2f})."
    )


def _refitted(
    inference: Inference, model: GrainModel, images: Sequence[Sequence[np.ndarray]]
) -> Inference:
    """Put the mean of the simulated sections in place of the measured ones."""
    problem, placed, targets = inference.problem, [], []
    follows = inference.template.follows_surface
    for item, one, target, own in zip(
        inference.placed_sections(), inference.comparisons, problem.targets, images, strict=True
    ):
        placed.append(Comparison.of(item, inference.size, follows))
        shapes = [item.shapes_of(image) for image in own]
        cuts = Simulations(np.zeros(len(own), int), [one.rings.measure(cut) for cut in shapes])
        targets.append(target + mean_of(cuts.beyond(one.measured.means[None])))
    prior = HeightPrior.of(
        [one.prepared.contour.radius for one in placed], [one.heights for one in placed]
    )
    problem = replace(problem, comparisons=placed, height_prior=prior, targets=targets)
    if problem.flatness is not None:
        # The c-axes of the model's own sections would show the model's flatness.
        rim = np.mean(ZONES["rim"]) * (model.max_distance or 0.0)
        shown = flatness_coordinate(max(float(model.at("flatness", rim)), 1))
        problem = replace(problem, flatness=problem.flatness._replace(flatness=shown))
    # A model that is far off is found from a fresh start sooner than from the sections' fit.
    estimate = problem.best_habit(problem.best_of(inference.estimate))
    return replace(inference, problem=problem, estimate=estimate)
