"""What a header's counts say of the points that a file lacks."""

import math

from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.ebsd.grid import ScanGrid
from napari_grainsmith.io.ebsd.scan import Promise

_TRUSTED = "The points' own positions are used."
_ENDS_EARLY = (
    "The missing part is the map's end: the scan was stopped early, or the file is cut off."
)
_PARTIAL = "The map may have been cropped, or only its indexed points exported."


def warn_of_counts(source: str, grid: ScanGrid, points: int, promise: Promise) -> None:
    """Say where the header disagrees with the points, and how much is missing."""
    if promise.points is not None and points != promise.points:
        missing = _shortfall(grid, points, promise.points, promise) * (points < promise.points)
        warn(
            f"{source} holds {points} points, and its header says {promise.points}. "
            f"{missing}{_TRUSTED}"
        )
    elif promise.points is None and grid.ends_early:
        warn(f"The last row of {source} lacks {grid.empty} of its points. The file may be cut off.")
    elif promise.rows and grid.kind == "scattered":
        warn(f"The points of {source} do not lie on the grid that its header describes.")
    elif promise.rows and promise.columns and grid.rows != promise.rows:
        warn(
            f"{source} has {grid.rows} rows of {grid.columns} points, and its header says "
            f"{promise.rows} rows of {promise.columns}. {_TRUSTED}"
        )


def _shortfall(grid: ScanGrid, points: int, promised: int, promise: Promise) -> str:
    """Tell a map that was resampled, cropped or thinned from the beginning of a longer one."""
    is_resampled = _is_resampled(grid, promise)
    rows_short = _rows_short(grid, promise) if grid.by_rows else None
    if is_resampled and rows_short == 0 and grid.is_full:
        return "They cover the header's whole area at a coarser step, so the map was resampled. "
    if is_resampled and rows_short is not None:
        promised = points + grid.empty + rows_short * (grid.columns or 0)
    amount = (
        f"{'The map was resampled, and at its new step' if is_resampled else 'So'} "
        f"{promised - points} are missing ({_percent(1 - points / promised)} %)."
    )
    is_as_wide = is_resampled or promise.columns in (None, grid.columns) or grid.rows == 1
    is_unbroken = grid.by_rows and (grid.is_full or grid.ends_early)
    if is_unbroken and is_as_wide and (rows_short != 0 or grid.ends_early):
        return f"{amount} {_ENDS_EARLY} "
    if rows_short == 0 and not grid.ends_early:
        return f"{amount} {_PARTIAL} "
    rows = "row is" if rows_short == 1 else f"{rows_short} rows are"
    end = f", since the header's last {rows} empty" if rows_short else ""
    return f"{amount} {_PARTIAL} The file may also be cut off{end}. "


def _is_resampled(grid: ScanGrid, promise: Promise) -> bool:
    """Recognise fewer columns that span the header's width."""
    if not (grid.columns and promise.columns and promise.x_step):
        return False
    expected = promise.columns * promise.x_step / grid.step
    return expected < promise.columns - 1 and abs(grid.columns - expected) <= 1


def _rows_short(grid: ScanGrid, promise: Promise) -> int | None:
    """Count the rows that fit between the map's last and the header's."""
    if not (grid.rows and grid.row_step and promise.rows):
        return None
    # Where the columns are as stated, a step that differs is the header's mistake.
    stated = grid.columns != promise.columns and (promise.y_step or promise.x_step)
    last = (promise.rows - 1) * (stated or grid.row_step) / grid.row_step
    first = grid.top / grid.row_step
    # A cropped map may keep its place in the header's grid, which starts at 0.
    start = first if 0 < first < last - grid.rows + 1.5 else 0
    # A hundredth of the height allows for a step that the header has rounded.
    room = min(last - start - grid.rows + 1 + min(last / 100, 0.5), promise.rows)
    return max(0, math.floor(room))


def _percent(share: float) -> str:
    """Round, but never to 0 or 100."""
    percent = 100 * share
    return f"{percent:.2g}" if percent < 99 else "over 99"
