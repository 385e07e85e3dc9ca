"""Which labels are the likeliest mistakes: those that stand out most from the layer's others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_grainsmith.plugin.curation.measuring import size_column

NOTABLE = 3.0
"""A doubt, in standard deviations, below which no reason is given."""

_MAD_TO_DEVIATION = 1.4826
# The column, the sign of a suspect value, and the least scatter to assume: where nearly all labels
# agree, a harmless difference must not count as many deviations.
_SHAPE_SIGNS = {
    "low sphericity": ("sphericity", -1, 0.01),
    "poor star shape": ("star_fit", -1, 0.01),
    "irregular outline": ("ellipse_fit", -1, 0.03),
    "high orientation spread": ("spread_deg", 1, 0.2),
}
_LEAST_LOG_SIZE_SCATTER = 0.1
REASONS = ("", *_SHAPE_SIGNS, "unusually large", "unusually small")


def doubts(table: pd.DataFrame) -> tuple[np.ndarray, pd.Categorical]:
    """Give each row's largest deviation in a suspect direction, and what that deviation is."""
    worst, reasons = np.zeros(len(table)), np.zeros(len(table), np.int8)
    for reason, deviations in _deviations(table):
        worse = deviations > worst
        worst[worse], reasons[worse] = deviations[worse], REASONS.index(reason)
    reasons[worst < NOTABLE] = 0
    return worst, pd.Categorical.from_codes(reasons, REASONS)


def _deviations(table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    for reason, (column, sign, least) in _SHAPE_SIGNS.items():
        if column in table:
            yield reason, sign * _standardised(table[column].to_numpy(float), least)
    sizes = np.log(table[size_column(table)].to_numpy(float))
    deviations = _standardised(sizes, _LEAST_LOG_SIZE_SCATTER)
    yield "unusually large", deviations
    yield "unusually small", -deviations


def _standardised(values: np.ndarray, least_scatter: float) -> np.ndarray:
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(len(values))
    median = np.median(known)
    scatter = _MAD_TO_DEVIATION * np.median(np.abs(known - median))
    return (values - median) / max(scatter, least_scatter)
