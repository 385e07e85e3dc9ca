"""EDAX's .ang text files, which ASTAR, EMsoft, MTEX and orix write too."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_grainsmith.data.checks import require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import NMC_LAUE, UNINDEXED, OrientationMap, Phase
from napari_grainsmith.data.rotations import from_bunge, to_bunge
from napari_grainsmith.io.atomic import atomic_path
from napari_grainsmith.io.ebsd import laue, writers
from napari_grainsmith.io.ebsd.angles import HEXAGONAL_AXES, NO_SOLUTION, between_frames
from napari_grainsmith.io.ebsd.column_names import name_columns, unit_named
from napari_grainsmith.io.ebsd.frames import EDAX_DEFAULT_FRAME, MAP_FRAME, SAMPLE_FRAMES, X_ALONG_A
from napari_grainsmith.io.ebsd.grid import find_grid
from napari_grainsmith.io.ebsd.phases import (
    are_blank,
    edax_phase_keys,
    make_phase,
    named_phase_keys,
)
from napari_grainsmith.io.ebsd.rows import first_rows, read_rows, split_comments
from napari_grainsmith.io.ebsd.scan import Promise, Scan, no_rows, promise_of
from napari_grainsmith.io.text import TextFile, is_missing, is_number, number_in

_ORDER = ("phi1", "Phi", "phi2", "x", "y", "quality", "confidence", "phase")
_ENTRY = re.compile(r'"?#[\s;,"]*([A-Za-z][\w-]*)[\s:;,"]*(.*)')
_PHASE_KEYS = ("materialname", "formula", "symmetry", "pointgroupid", "latticeconstants")
_MTEX_ZEROS = frozenset(
    ("x-star", "y-star", "z-star", "workingdistance", "numberfamilies", "elasticconstants")
)
# In Å and degrees: a typical cell, not a measured one, for the header of a phase that has none.
_NMC_CELL = (2.875, 2.875, 14.248, 90, 90, 120)
_ROW = "%9.6f %9.6f %9.6f %13.7f %13.7f %.6g %.4f %d 1 0.000\n"
_WRITE_BLOCK = 50_000  # a judgement: few writes, against the memory of rows as text


def read(path: Path) -> list[Scan]:
    """Read the file's one scan."""
    text = TextFile.load(path)
    header, first = split_comments(text)
    entries = [(m[1].lower(), m[2].strip(' \t;,"')) for m in map(_ENTRY.match, header) if m]
    fields = dict(entries)
    promise = _promise(fields)
    if first is None:
        raise no_rows(path, promise)
    phases, names_31m = _phases(path, entries)
    sample = first_rows(text, first)
    places = _places(fields, sample, phases)
    if len(phases) > 1 and "phase" not in places:
        raise InputError(
            f"{path} describes {len(phases)} phases, and its rows have no column that says which "
            "each point has. Export it again."
        )
    width = _width(sample[0], places, phases)
    rows = read_rows(text, first, places, width=width, promised=promise.points)
    values = rows.values
    angles = values["phi1"], values["Phi"], values["phi2"]
    numbers = values.get("phase", np.zeros(len(values["x"])))
    if rows.names:
        numbers, phases = named_phase_keys(numbers, rows.names, phases.values())
    units = [unit_named(word) for word in fields.get("column_units", "").split(",")]
    keys = edax_phase_keys(numbers, angles, values.get("confidence"), phases)
    frame, writer = fields.get("sample_frame"), None
    if frame not in SAMPLE_FRAMES and (writers.names_mtex(header) or _has_mtex_header(entries)):
        frame, writer = MAP_FRAME, writers.MTEX
        # MTEX writes zeros where it has no point, and 0 is the number of its first phase.
        keys[are_blank(angles)] = UNINDEXED
        if 0 not in phases and np.any(numbers > 0):
            # Its unindexed points keep their angles, which a change of frame moves away from 0.
            keys[numbers == 0] = UNINDEXED
    is_astar = any("ACOM RES" in line for line in header)
    return [
        Scan(
            *_positions(path, values, fields),
            angles,
            keys,
            phases,
            frame if frame in SAMPLE_FRAMES else EDAX_DEFAULT_FRAME,
            X_ALONG_A,
            angle_unit="degrees" if units[0] == "degrees" else "radians",
            length_unit=(len(units) > 3 and units[3]) or ("nm" if is_astar else "um"),
            quality=values.get("quality"),
            confidence=values.get("confidence"),
            promise=promise,
            phases_31m=frozenset(key for key, phase in phases.items() if phase.name in names_31m),
            writer=writer,
        )
    ]


def _positions(
    path: Path, values: dict[str, np.ndarray], fields: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give x and y. EMsoft lists its points row by row, but some of its writers put y first."""
    x, y = values["x"], values["y"]
    columns = _promise(fields).columns or 0
    is_emsoft = "using EMsoft" in fields.get("info", "")
    if is_emsoft and 1 < columns <= len(x) and not np.ptp(x[:columns]) and y[0] < y[1]:
        warn(f"{path} was written by EMsoft with y before x. The two are exchanged.")
        return y, x
    return x, y


def _has_mtex_header(entries: list[tuple[str, str]]) -> bool:
    """Recognise MTEX's export_ang, which leaves no name, by the zeros that it always writes.

    Its successor exportEBSD_ang adds a version, and converts the angles to EDAX's setting 2.
    """
    fields = dict(entries)
    zeros = [word for key, value in entries if key in _MTEX_ZEROS for word in value.split()]
    return (
        fields.keys() >= _MTEX_ZEROS
        and not any(map(number_in, zeros))
        and fields.get("operator") == "Administrator"
        and "version" not in fields
    )


def _promise(fields: dict[str, str]) -> Promise:
    keys = ("ncols_odd", "nrows", "xstep", "ystep", "ncols_even")
    return promise_of(*(number_in(fields.get(key, "")) for key in keys))


def _places(
    fields: dict[str, str], rows: list[list[str]], phases: dict[int, Phase]
) -> dict[str, int]:
    named = name_columns(fields.get("column_headers", "").split(","))
    if not named.missing:
        return {role: place for role, place in named.places.items() if role in _ORDER}
    width = len(rows[0])
    places = dict(zip(_ORDER, range(width), strict=False))
    # Some programs write the fit before the phase, or the phase by name.
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    later = range(_ORDER.index("phase"), width)
    names = [p for p in later if not is_number(columns[p][0]) and not is_missing(columns[p][0])]
    whole = [p for p in later if all((number_in(word) or 0.0).is_integer() for word in columns[p])]
    first_words = {phase.name.casefold().split()[0] for phase in phases.values()}
    listed = [p for p in names if first_words & {w.casefold().split(" ")[0] for w in columns[p]}]
    if names or whole:
        places["phase"] = (listed or whole or names)[0]
    return places


def _width(row: list[str], places: dict[str, int], phases: dict[int, Phase]) -> int | None:
    """Count a row's values where it names a phase in several words."""
    rest = [word.casefold() for word in row[places.get("phase", len(row)) :]]
    names = (phase.name.casefold().split() for phase in phases.values())
    words = max((len(name) for name in names if rest[: len(name)] == name), default=1)
    return len(row) - words + 1 if words > 1 else None


def _phases(path: Path, entries: list[tuple[str, str]]) -> tuple[dict[int, Phase], set[str]]:
    """Read the blocks of phases, which may lack numbers or come in any order.

    Give the names of those of class -31m too.
    """
    blocks: list[dict[str, str]] = []
    for key, value in entries:
        if key == "phase" and re.fullmatch("[0-9]{1,4}", value):
            blocks.append({key: value})
        elif key in _PHASE_KEYS:
            if not blocks or key in blocks[-1]:
                blocks.append({})
            blocks[-1][key] = value
    is_by_orix = any(value.startswith("orix") for key, value in entries if key == "operator")
    numbers = [int(block.get("phase", place)) for place, block in enumerate(blocks, 1)]
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{path} gives two phases the same number. Correct its header.")
    phases, names_31m = {}, set()
    for number, block in zip(numbers, blocks, strict=True):
        code = block.get("symmetry") or block.get("pointgroupid", "")
        cell = _cell(block.get("latticeconstants", ""))
        # orix means monoclinic groups by these, and EDAX groups in whose cells b equals a.
        is_monoclinic = code in ("112", "121") and (cell[:1] != cell[1:2] or is_by_orix)
        found = (
            laue.laue_of_edax(None if is_monoclinic else number_in(code))
            or laue.laue_of_name(code)
            or laue.laue_of_edax(number_in(block.get("pointgroupid", "")))
        )
        name = block.get("materialname") or block.get("formula", "")
        phase = make_phase(name, number, found, cell)
        laue.warn_if_unknown(path, phase.name, found, code)
        phases[number] = phase
        if code in laue.POINT_GROUPS_31M:
            names_31m.add(phase.name)
    return phases, names_31m


def _cell(value: str) -> list[float | None]:
    words = re.split(r'[\s;"]+', value)
    return [number_in(word) for word in (words if len(words) > 1 else value.split(","))]


def write_ang(
    path: str | os.PathLike[str], scan: OrientationMap, sample_frame: str = EDAX_DEFAULT_FRAME
) -> None:
    """Write a map as an .ang file, so that ``read_maps`` gives it back.

    Parameters
    ----------
    path
        The file to write.
    scan
        A phase without a cell gets NMC's if it is -3m, and otherwise a unit cell of its class.
    sample_frame
        The frame to give the angles in, as in ``read_maps``. The default is OIM's. Use ``"map"``
        for programs that apply no frame, such as orix. The header states it.
    """
    require_choice("sample frame", sample_frame, SAMPLE_FRAMES)
    first, tilt, last = to_bunge(scan.orientations).T
    in_frame = np.column_stack([*between_frames(first, tilt, sample_frame), last])
    angles = np.where(scan.indexed[:, None], to_bunge(from_bunge(in_frame)), NO_SOLUTION)
    ones = np.ones(len(scan.x))
    # A negative confidence would mark the point as unindexed.
    confidence = ones if scan.confidence is None else np.maximum(scan.confidence, 0)
    table = np.column_stack(
        [
            angles,
            scan.x,
            scan.y,
            ones if scan.quality is None else scan.quality,
            np.where(scan.indexed, confidence, -1),
            scan.phase + 1 if len(scan.phases) > 1 else 0 * ones,
        ]
    )
    header = [*_phase_lines(scan.phases), *_grid_lines(scan), f"SAMPLE_FRAME: {sample_frame}", ""]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(f"# {line}".rstrip() + "\n" for line in header)
        for start in range(0, len(table), _WRITE_BLOCK):
            block = table[start : start + _WRITE_BLOCK]
            stream.write(_ROW * len(block) % tuple(block.ravel().tolist()))


def _phase_lines(phases: tuple[Phase, ...]) -> Iterator[str]:
    yield "TEM_PIXperUM          1.000000"
    yield from (f"{axis}-star                0.500000" for axis in "xyz")
    yield from ("WorkingDistance       0.000000", "")
    for number, phase in enumerate(phases, 1):
        name = make_phase(phase.name, number, None).name
        yield from (f"Phase {number}", f"MaterialName  \t{name}", f"Formula     \t{name}", "Info")
        if phase.laue is not None:
            yield f"Symmetry              {laue.EDAX_CODES[phase.laue]}"
        cell = phase.lattice or _usual_cell(phase.laue)
        yield "LatticeConstants      " + " ".join(f"{value:.4f}" for value in cell)
        yield from ("NumberFamilies        0", "")


def _usual_cell(laue_class: str | None) -> tuple[float, ...]:
    if laue_class == NMC_LAUE:
        return _NMC_CELL
    return (1, 1, 1, 90, 90, 120 if laue_class in HEXAGONAL_AXES else 90)


def _grid_lines(scan: OrientationMap) -> Iterator[str]:
    if scan.grid == "scattered" or len(scan.x) < 2:
        return
    grid = find_grid(scan.name, np.asarray(scan.x, float), np.asarray(scan.y, float))
    yield f"GRID: {'HexGrid' if grid.kind == 'hex' else 'SqrGrid'}"
    yield from (f"XSTEP: {grid.step:.7f}", f"YSTEP: {grid.row_step or grid.step:.7f}")
    if grid.is_full and grid.rows and grid.row_step:
        odd = int(np.count_nonzero(scan.y < grid.top + grid.row_step / 2))
        even = (len(scan.x) - odd * math.ceil(grid.rows / 2)) // (grid.rows // 2)
        yield from (f"NCOLS_ODD: {odd}", f"NCOLS_EVEN: {even}", f"NROWS: {grid.rows}")
