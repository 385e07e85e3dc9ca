"""A scan as its file states it, before units, frames and the grid are settled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import Phase

BYTES_PER_POINT = 250
"""An estimate of the most memory that reading takes: some thirty 64-bit numbers for each point."""

_LARGEST_COUNT = 10**15  # beyond any map, and still exact as a float
_Item = TypeVar("_Item")
_Read = TypeVar("_Read")


@dataclass(frozen=True)
class Promise:
    """What a header says of the grid. None where it says nothing."""

    columns: int | None = None
    rows: int | None = None
    points: int | None = None
    x_step: float | None = None
    y_step: float | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """One scan's points.

    Attributes
    ----------
    angles
        The three Bunge angles. A point with NaN, or EDAX's 4π, is unindexed.
    phase
        Each point's key in ``phases``. Negative where it is unindexed.
    sample_frame
        None where neither the file nor its format tells which program wrote the angles.
    angle_unit, length_unit
        What the file or its format states, if anything.
    z
        Each point's slice, where one table holds several.
    name
        The scan's own name, where a file may hold several.
    phases_31m
        Keys of trigonal phases whose two-fold axes are at right angles to a, as in P-31m.
    crystal_frames
        The frames of the phases that are not in ``crystal_frame``, by their keys.
    writer
        The program that wrote the file, where the frames were inferred from it.
    """

    x: np.ndarray
    y: np.ndarray
    angles: tuple[np.ndarray, np.ndarray, np.ndarray]
    phase: np.ndarray
    phases: dict[int, Phase]
    sample_frame: str | None
    crystal_frame: str
    angle_unit: str | None
    length_unit: str | None = "um"
    quality: np.ndarray | None = None
    confidence: np.ndarray | None = None
    promise: Promise = field(default_factory=Promise)
    z: np.ndarray | None = None
    name: str | None = None
    phases_31m: frozenset[int] = frozenset()
    crystal_frames: dict[int, str] = field(default_factory=dict)
    writer: str | None = None


def keep_points(scan: Scan, kept: np.ndarray) -> Scan:
    """Choose some of a scan's points."""
    arrays = {
        name: values[kept] for name, values in vars(scan).items() if isinstance(values, np.ndarray)
    }
    first, tilt, last = (angle[kept] for angle in scan.angles)
    return replace(scan, angles=(first, tilt, last), **arrays)


def promise_of(
    columns: float | None,
    rows: float | None,
    x_step: float | None = None,
    y_step: float | None = None,
    even_columns: float | None = None,
) -> Promise:
    """Gather a header's values. Zero means not stated. Every other row has ``even_columns``."""
    across, down = as_count(columns), as_count(rows)
    points = None
    if across and down:
        points = across * (down - down // 2) + (as_count(even_columns) or across) * (down // 2)
    x_step, y_step = (s if s and 0 < s < math.inf else None for s in (x_step, y_step))
    return Promise(across, down, points, x_step, y_step)


def as_count(value: float | None) -> int | None:
    """Take a header's number as a count, or as None where it cannot be one."""
    return int(min(value, _LARGEST_COUNT)) if value is not None and value >= 1 else None


def promised_positions(
    path: Path | str,
    promise: Promise,
    count: int,
    *,
    may_end_early: bool = False,
    measured: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out x and y row by row, for files that store no positions.

    With ``may_end_early`` the last rows may be missing. Only whole ones may, since any other count
    could be that of a map of another width, unless the header states it as ``measured``.
    """
    if not (promise.columns and promise.points and promise.x_step):
        raise InputError(
            f"{path} gives neither the points' positions nor the grid's size and step. "
            "Export it again, as .ctf or .ang."
        )
    if count < promise.points and not (
        may_end_early and (count == measured or count % promise.columns == 0)
    ):
        raise cut_off(path, promise.points, count)
    if count > promise.points or (count != measured and count % promise.columns):
        raise InputError(
            f"{path} holds {count} points without positions, and its header's grid has "
            f"{promise.points}. Export it again, as .ctf or .ang."
        )
    row, column = np.divmod(np.arange(count), promise.columns)
    return column * promise.x_step, row * (promise.y_step or promise.x_step)


def cut_off(path: Path | str, promised: int | None, held: int, advice: str = "") -> InputError:
    """Word the refusal of a file that ends within a point, or too early to give a map."""
    if promised is None or promised <= held:
        cause = f"it ends in the middle of a point, after {held} whole ones"
    else:
        cause = f"its header promises {promised} points and it holds {held}"
    return InputError(f"{path} is cut off: {cause}. Copy or export it again.{advice}")


def confidence_from_misfit(degrees: np.ndarray | None) -> np.ndarray | None:
    """Turn a mean angular deviation, where less is better, into a confidence from 0 to 1."""
    return None if degrees is None else 1 / (1 + np.abs(degrees))


def those_readable(items: Sequence[_Item], read: Callable[[_Item], _Read]) -> list[_Read]:
    """Read each scan of a file. One that was aborted does not keep the others from opening."""
    results, faults = [], []
    for item in items:
        try:
            results.append(read(item))
        except InputError as fault:
            faults.append(fault)
    if faults and not results:
        raise faults[0]
    for error in faults:
        warn(f"A scan is left out. {error}")
    return results


def no_processed_map(path: Path) -> InputError:
    """Word the refusal of a version that the file lacks."""
    return InputError(
        f"{path} holds one map, and no processed version of it. Leave `map_version` out."
    )


def no_rows(path: Path, promise: Promise) -> InputError:
    """Word the refusal of a text file in which no row of points was found."""
    if promise.points:
        return cut_off(path, promise.points, 0)
    return InputError(
        f"{path} holds no rows of Euler angles and positions. Check that it is an EBSD map, or "
        "export it again."
    )
