"""When a simulated distribution counts as the measured one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_grainsmith.grains.descriptors import ks_distance

AGREES, DIFFERS, INCONCLUSIVE = "agrees", "differs", "inconclusive"

_ALWAYS_ALLOWED_KS = 0.1
_WIDEST_USEFUL_LIMIT = 0.25
# Kolmogorov's law has its 99.9 % point at 1.95 and its mean at 0.87.
_RARE_OVER_MEAN = 2.25
_SPLITS = 16

RULE = (
    "The distance is Kolmogorov and Smirnov's (KS): the largest gap between two cumulative "
    "distributions. A descriptor differs when the distance from measured to simulated is over its "
    "limit. The limit is the distance that chance would pass once in a thousand trials, judged "
    "from halves of the measured data and from repeated simulations of it, and is at least "
    f"{_ALWAYS_ALLOWED_KS:g}. Within a limit over {_WIDEST_USEFUL_LIMIT:g}, the comparison is "
    "inconclusive: the data are too few or too unlike each other."
)


@dataclass(frozen=True)
class Verdict:
    """One descriptor in one zone. Distances are Kolmogorov-Smirnov's."""

    count: int
    measured_median: float
    simulated_median: float | None
    ks: float
    ks_between_halves: float
    limit: float
    verdict: str


def judge(
    measured: pd.DataFrame, simulations: Sequence[pd.DataFrame], rng: np.random.Generator
) -> Verdict:
    """Compare measured rows with several simulations of the same sections."""
    values = measured["value"].to_numpy()
    repeats = [table["value"].to_numpy() for table in simulations]
    pooled = np.concatenate(repeats)
    halves = _between_halves(measured, rng)
    # Two halves lie twice as far from each other as the whole lies from the truth.
    chance = max(halves / 2, _between_repeats(repeats, len(values)))
    limit = min(max(_ALWAYS_ALLOWED_KS, _RARE_OVER_MEAN * chance), 1.0)
    distance = ks_distance(values, pooled)
    verdict = AGREES if limit <= _WIDEST_USEFUL_LIMIT else INCONCLUSIVE
    return Verdict(
        count=len(values),
        measured_median=float(np.median(values)),
        simulated_median=float(np.median(pooled)) if len(pooled) else None,
        ks=round(distance, 4),
        ks_between_halves=round(halves, 4),
        limit=round(limit, 4),
        verdict=DIFFERS if distance > limit else verdict,
    )


def _between_halves(measured: pd.DataFrame, rng: np.random.Generator) -> float:
    """Split the sections into two groups, or a lone section along a diameter."""
    values, sections = measured["value"].to_numpy(), measured["section"].to_numpy()
    present, bearings = np.unique(sections), measured["bearing"].to_numpy()
    distances = []
    for split in range(_SPLITS):
        if len(present) > 1:
            first = np.isin(sections, rng.permutation(present)[: len(present) // 2])
        else:
            first = np.sin(bearings + np.pi * split / _SPLITS) > 0
        distances.append(ks_distance(values[first], values[~first]))
    return float(np.mean(distances))


def _between_repeats(repeats: Sequence[np.ndarray], measured_count: int) -> float:
    """Give the mean distance of a simulation from the others, at the measured sample's size."""
    distances = []
    for index, values in enumerate(repeats):
        others = np.concatenate([*repeats[:index], *repeats[index + 1 :]])
        if len(values) and len(others):
            distances.append(ks_distance(values, others) * np.sqrt(len(values) / measured_count))
    return float(np.mean(distances)) if distances else 0.0
