"""Which labels are the likeliest mistakes: those that stand out most from the layer's others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_grainsmith.plugin.curation.measuring import ON_BORDER, size_column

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
_LEAST_SIZE_SCATTER = 0.1
_GRAZED_SHARE = 0.25
REASONS = ("", *_SHAPE_SIGNS, "unusually large", "unusually small", "cut by the border")


def doubts(table: pd.DataFrame) -> tuple[np.ndarray, pd.Categorical]:
    """Give each row's largest deviation in a suspect direction, and what that deviation is."""
    worst, reasons = np.zeros(len(table)), np.zeros(len(table), np.int8)
    # No fit uses a particle that the border cuts, and its shape says nothing of the others.
    is_cut = table[ON_BORDER].to_numpy(bool) if ON_BORDER in table else np.zeros(len(table), bool)
    for reason, deviations in _deviations(table, np.where(is_cut, np.nan, 1.0)):
        worse = deviations > worst
        worst[worse], reasons[worse] = deviations[worse], REASONS.index(reason)
    reasons[worst < NOTABLE] = 0
    reasons[is_cut] = len(REASONS) - 1
    return worst, pd.Categorical.from_codes(reasons, REASONS)


def _deviations(table: pd.DataFrame, counted: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    size = size_column(table)
    sizes = counted * table[size].to_numpy(float)
    if size is not None and size.startswith("volume"):
        deviations = _standardised(np.log(sizes), _LEAST_SIZE_SCATTER)
    else:
        # A plane grazes many bodies, so small cuts are common, and their shape is their pixels'.
        typical = np.nanmedian(sizes) if np.isfinite(sizes).any() else 1.0
        deviations = _standardised(np.sqrt(sizes / typical), _LEAST_SIZE_SCATTER)
        counted = np.where(sizes < _GRAZED_SHARE * typical, np.nan, counted)
    yield "unusually large", deviations
    yield "unusually small", -deviations
    for reason, (column, sign, least) in _SHAPE_SIGNS.items():
        if column in table:
            yield reason, sign * _standardised(counted * table[column].to_numpy(float), least)


def _standardised(values: np.ndarray, least_scatter: float) -> np.ndarray:
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(len(values))
    median = np.median(known)
    scatter = _MAD_TO_DEVIATION * np.median(np.abs(known - median))
    return (values - median) / max(scatter, least_scatter)
