"""Choosing rows by a typed condition on a column."""

import operator
import re

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.forms import number

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "≤": operator.le,
    "≥": operator.ge,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
SHOWN_DIGITS = 4


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def matching(column: pd.Series, condition: str) -> np.ndarray:
    """Tell which cells fit ``< 0.8``, ``2..5`` or ``7``, or hold some text. ``!`` negates text."""
    condition = condition.strip()
    if not is_numeric(column):
        wanted = condition.lstrip("!=").strip()
        text = column.astype("string").fillna("")
        found = text.str.contains(wanted, case=False, regex=False).to_numpy(bool)
        return ~found if condition.startswith("!") else found
    values = column.to_numpy(float, na_value=np.nan)
    try:
        for sign, compare in _COMPARISONS.items():
            if condition.startswith(sign):
                return compare(values, number(condition.removeprefix(sign).strip()))
        if len(ends := re.split(r"\s*\.\.\s*", condition)) == 2:
            low, high = sorted(map(number, ends))
            return (low <= values) & (values <= high)
        value = number(condition.lstrip("= "))
    except ValueError:
        raise InputError(f"{column.name} needs a condition such as < 0.8, 2..5 or 7.") from None
    if column.dtype.kind != "f":
        return values == value
    return np.array([float(f"{cell:.{SHOWN_DIGITS}g}") for cell in values]) == value
