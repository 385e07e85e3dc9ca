"""The one callback through which long functions report, and are cancelled."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Takes the stage's name and the share of the whole job done. Raises ``Cancelled`` to stop it."""


def no_progress(stage: str, fraction: float) -> None:
    """Report nothing."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Give a step that reports 0 to 1 the range ``start`` to ``end`` of the whole job."""
    return lambda stage, fraction: progress(stage, start + (end - start) * fraction)
