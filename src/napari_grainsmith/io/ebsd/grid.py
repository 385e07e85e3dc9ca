"""Which grid a scan's points lie on, judged by their positions alone."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.ebsd.scan import Promise

# These are judgements. Looser ones take scattered points for a grid, and tighter ones miss a grid
# whose positions were masked, rounded or measured.
_LEAST_FILL = 0.02  # the share of a grid's sites that hold a point
_MOST_STRAY = 0.2  # how far a point lies from its grid line, in steps
_SAME_LINE = 0.05  # how near two positions are on one grid line, in mean distances between points
_MOST_LINES = 0.75  # grid lines for each point: scattered points have a line each
_MOST_STRETCH = 0.08  # of a hexagon, halfway to a square grid whose rows slip by half a step

SAME_STEP = 0.02  # a judgement: above the rounding of a stated step, and below a real mistake


@dataclass(frozen=True)
class ScanGrid:
    """A scan's layout.

    ``empty`` counts the sites inside its outline that lack a point. ``by_rows`` says that the file
    runs from the first row to the last, and ``ends_early`` that only its last sites are empty.
    """

    kind: Literal["square", "hex", "scattered"]
    step: float
    row_step: float | None = None
    columns: int | None = None
    rows: int | None = None
    top: float = 0.0
    empty: int = 0
    by_rows: bool = False
    ends_early: bool = False

    @property
    def is_full(self) -> bool:
        """Whether the points lie on a grid and fill it."""
        return self.kind != "scattered" and not self.empty


class SharedPositionError(InputError):
    """Two points lie at one position."""


@dataclass(frozen=True, eq=False)
class _GridLines:
    origin: float
    spacing: float
    count: int
    levels: int

    def indices(self, values: np.ndarray) -> np.ndarray:
        if self.count == 1:
            return np.zeros(len(values), np.int64)
        scaled = values - (self.origin - self.spacing / 2)
        scaled /= self.spacing
        return scaled.astype(np.int64)


def find_grid(source: str, x: np.ndarray, y: np.ndarray) -> ScanGrid:
    """Recognise rows and columns, in any order, with holes and with rounded positions."""
    xs, ys = np.unique(x), np.unique(y)
    width, height = xs[-1] - xs[0], ys[-1] - ys[0]
    if width == height == 0:
        raise InputError(f"{source} has no two points at different places. Export the whole map.")
    gap = max(math.sqrt(width * height / len(x)), max(width, height) / len(x))
    across, down = _fit_lines(xs, _SAME_LINE * gap), _fit_lines(ys, _SAME_LINE * gap)
    if across is None or down is None or len(x) < _LEAST_FILL * across.count * down.count:
        return _scattered(source, x, y)
    if min(across.levels, down.levels) > _MOST_LINES * len(x):
        return _scattered(source, x, y)
    column, row = across.indices(x), down.indices(y)
    taken = np.zeros((down.count, across.count), bool)
    taken.ravel()[row * across.count + column] = True
    if np.count_nonzero(taken) < len(x):
        return _scattered(source, x, y)
    by_rows = bool(np.all(row[1:] >= row[:-1]))
    return _regular(taken, across, down, by_rows) or _scattered(source, x, y)


def _fit_lines(values: np.ndarray, tolerance: float) -> _GridLines | None:
    """Fit evenly spaced levels to sorted values, or give None."""
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > tolerance)
    levels = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    if len(levels) == 1:
        is_level = values[-1] - values[0] <= 4 * tolerance
        return _GridLines(float(levels[0]), 0.0, 1, 1) if is_level else None
    gaps = np.diff(levels)
    # Gaps are whole steps, so those under 1.6 times the smallest are single ones.
    index = np.concatenate([[0], np.cumsum(np.rint(gaps / gaps[gaps < 1.6 * gaps.min()].mean()))])
    spread = index - index.mean()
    spacing = float(np.sum(spread * levels) / np.sum(spread**2))
    origin = float(levels.mean() - spacing * index.mean())
    nearest = np.repeat(index, np.diff(starts, append=len(values)))
    if np.abs(values - origin - spacing * nearest).max() > _MOST_STRAY * spacing:
        return None
    return _GridLines(origin, spacing, int(index[-1]) + 1, len(levels))


def _regular(
    taken: np.ndarray, across: _GridLines, down: _GridLines, by_rows: bool
) -> ScanGrid | None:
    """Describe the sites that are taken, or give None for a sheared or rotated grid."""
    black = taken[::2, ::2], taken[1::2, 1::2]
    white = taken[::2, 1::2], taken[1::2, ::2]
    used = [colour for colour in (black, white) if colour[0].any() or colour[1].any()]
    is_hex = len(used) == 1 and min(taken.shape) > 1
    # The points of a sheared grid lie on lines much finer than its step, and never side by side.
    apart = 1 + is_hex
    if across.count > apart and not np.any(taken[:, apart:] & taken[:, :-apart]):
        return None
    sites = np.ones(taken.shape, bool)
    if is_hex:
        shift = int(used[0] is black)
        sites[::2, shift::2] = sites[1::2, 1 - shift :: 2] = False
    empty = sites & ~taken
    if is_hex and _is_slanted_square(across, down, has_holes=bool(empty[:-1].any())):
        return None
    if not is_hex:
        step, columns = across.spacing or down.spacing, across.count
    elif across.spacing < 1.01 * down.spacing:
        step, columns = 2 * across.spacing, int(sites[:2].sum(axis=1).max())
    else:
        step, columns = 2 * down.spacing, int(sites[:2].sum(axis=1).max())
    return ScanGrid(
        "hex" if is_hex else "square",
        step,
        down.spacing or None,
        columns,
        down.count,
        down.origin,
        empty=int(np.count_nonzero(empty)),
        by_rows=by_rows,
        ends_early=by_rows and not empty[:-1].any() and bool(empty[-1, -2:].any()),
    )


def _is_slanted_square(across: _GridLines, down: _GridLines, has_holes: bool) -> bool:
    """Tell hexagons from squares that are rotated by 45°, or sheared by half a step in each row.

    Stretched hexagons have the same sites as the sheared squares, but fill a rectangle.
    """
    short, long = sorted((across.spacing, down.spacing))
    is_regular = abs(long / short / math.sqrt(3) - 1) < _MOST_STRETCH
    return long / short < 1 + _MOST_STRETCH or (has_holes and not is_regular)


def _scattered(source: str, x: np.ndarray, y: np.ndarray) -> ScanGrid:
    from scipy.spatial import KDTree

    places, counts = np.unique(x + 1j * y, return_counts=True)
    if len(places) < len(x):
        place = places[counts.argmax()]
        raise SharedPositionError(
            f"{source} has {counts.max()} different points at x = {place.real:g}, "
            f"y = {place.imag:g}. Keep one of them, or give each scan its own file or its own "
            "value in a z column."
        )
    points = np.column_stack([places.real, places.imag])
    distances, _ = KDTree(points).query(points[:: 1 + len(points) // 50_000], k=2)
    return ScanGrid("scattered", float(np.median(distances[:, 1])))


def settled_step(source: str, grid: ScanGrid, promise: Promise) -> float:
    """Give the step in the file's unit: the header's exact one where the positions bear it out."""
    if (
        grid.kind == "square"
        and grid.row_step
        and not math.isclose(grid.step, grid.row_step, rel_tol=SAME_STEP)
    ):
        warn(f"{source} has steps of {grid.step:.4g} along x and {grid.row_step:.4g} along y.")
    stated = promise.x_step
    if stated is None or grid.kind == "scattered":
        return grid.step
    if math.isclose(stated, grid.step, rel_tol=1e-3):
        return stated
    if not math.isclose(stated, grid.step, rel_tol=SAME_STEP):
        thousandfold = math.isclose(
            abs(math.log10(stated) - math.log10(grid.step)), 3, abs_tol=0.01
        )
        advice = " One of them may be in nm: if it is the positions, give `length_unit='nm'`."
        warn(
            f"The points of {source} are {grid.step:.6g} apart, and its header says {stated:.6g}. "
            f"The points' own positions are used.{advice if thousandfold else ''}"
        )
    return grid.step
