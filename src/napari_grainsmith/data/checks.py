"""Checks of the numbers and names that users give."""

import math
import sys
from collections.abc import Iterable

from napari_grainsmith.data.errors import InputError

_LARGEST = sys.float_info.max


def require_positive(name: str, value: float | None) -> None:
    """Refuse zero, negative and non-finite values. ``None`` means not given, and passes."""
    if value is not None and not 0 < value <= _LARGEST:
        raise InputError(f"The {name} must be a number above 0, not {value}.")


def require_between(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuse values outside ``low`` to ``high``, ends included. ``None`` passes."""
    if value is not None and not max(low, -_LARGEST) <= value <= min(high, _LARGEST):
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:.10g} and {high:.10g}"
        raise InputError(f"The {name} must be {allowed}, not {value}.")


def require_choice(name: str, value: str | None, choices: Iterable[str]) -> None:
    """Refuse a name that is not among ``choices``. ``None`` passes."""
    allowed = list(choices)
    if value is not None and value not in allowed:
        raise InputError(f"Unknown {name} '{value}'. Choose one of: {', '.join(allowed)}.")
