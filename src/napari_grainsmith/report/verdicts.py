"""When a simulated distribution counts as the measured one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_grainsmith.sections.descriptors import ks_distance

AGREES, DIFFERS, INCONCLUSIVE = "agrees", "differs", "inconclusive"

# Differences in length or in ratio below this are too small to matter, as are those in angle.
# Simulations disagree with each other by more, and an error of 30 % is still well beyond it.
TOLERANCE, ANGLE_TOLERANCE = 0.12, 5.0
FEWEST_IN_A_ZONE = 20
_WIDEST_USEFUL_LIMIT = 0.25
# Kolmogorov's law has its 99.9 % point at 1.95 and its mean at 0.87.
_RARE_OVER_MEAN = 2.25
_SPLITS = 16

RULE = (
    "The distance is Kolmogorov and Smirnov's (KS): the largest gap between two cumulative "
    "distributions. A descriptor differs when the distance from measured to simulated is over its "
    "limit. The limit is the distance that chance passes about once in a thousand trials, judged "
    "from halves of the measured data and from repeated simulations of it, plus as much of the "
    f"distance as the tolerance accounts for: {TOLERANCE:.0%} in length, {ANGLE_TOLERANCE:g}° in "
    f"angle, or one neighbour. Where chance alone passes {_WIDEST_USEFUL_LIMIT:g}, the comparison "
    "is inconclusive: the data are too few or too unlike each other."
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
