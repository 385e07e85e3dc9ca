"""Oxford's binary maps: a .cpr file describes the records in the .crc file beside it."""

from pathlib import Path

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.io.ebsd import laue, writers
from napari_grainsmith.io.ebsd.angles import warn_of_rotation
from napari_grainsmith.io.ebsd.frames import X_ALONG_A, X_ALONG_A_STAR
from napari_grainsmith.io.ebsd.phases import MOST_PHASES, make_phase, oxford_phase_keys
from napari_grainsmith.io.ebsd.scan import (
    BYTES_PER_POINT,
    Promise,
    Scan,
    as_count,
    confidence_from_misfit,
    cut_off,
    promise_of,
    promised_positions,
)
from napari_grainsmith.io.text import TextFile, number_in

# By the codes that a .cpr file lists under [Fields].
_FLOATS = {1: "x", 2: "y", 3: "phi1", 4: "Phi", 5: "phi2", 6: "misfit"}
_BYTES = {7: "quality", 8: "slope", 9: "unused", 10: "bands", 11: "error"}
_SCAN_ROTATIONS = ("scanningrotationangle", "scanrotation")
_MOST_FIELDS = 1000  # a judgement: far beyond a real record, and it bounds a damaged count

_Project = dict[tuple[str, str], str]


def read(path: Path) -> list[Scan]:
    """Read the pair, given either file."""
    project_file, points_file = _partner(path, ".cpr"), _partner(path, ".crc")
    project = _project(project_file)
    keys = ("xcells", "ycells", "griddistx", "griddisty")
    promise = promise_of(*(_number(project, "job", key) for key in keys))
    measured = as_count(_number(project, "job", "noofpoints"))
    if promise.points is None:
        promise = Promise(points=measured)
    record = _record_type(project_file, project, points_file, (promise.points, measured))
    records = _records(points_file, record, promise)
    values = {name: records[name].astype(float) for name in records.dtype.names or ()}
    if "x" not in values or "y" not in values:
        values["x"], values["y"] = promised_positions(
            points_file, promise, len(records), may_end_early=True, measured=measured
        )
    surface = [_number(project, "acquisition surface", f"euler{axis}") for axis in "123"]
    warn_of_rotation(project_file, "a rotation of the acquisition surface", surface)
    rotations = (number_in(value) for (_, key), value in project.items() if key in _SCAN_ROTATIONS)
    for rotation in dict.fromkeys(rotations):
        warn_of_rotation(project_file, "a scan rotation", [rotation])
    phases = _phases(project_file, project)
    # MTEX's export_crc leaves its name only where it takes the map for EDAX's. It converts the
    # sample frame to Oxford's, and keeps the crystal's axes.
    is_mtex = writers.names_mtex(project.values())
    return [
        Scan(
            values["x"],
            values["y"],
            (values["phi1"], values["Phi"], values["phi2"]),
            oxford_phase_keys(values["phase"]),
            phases,
            "oxford",
            X_ALONG_A if is_mtex else X_ALONG_A_STAR,
            "radians",
            quality=values.get("quality"),
            confidence=confidence_from_misfit(values.get("misfit")),
            promise=promise,
            phases_31m=frozenset(
                key
                for key in phases
                if _number(project, f"phase{key}", "spacegroup") in laue.SPACE_GROUPS_31M
            ),
            writer=writers.MTEX if is_mtex else None,
        )
    ]


def _partner(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    wanted = path.with_suffix(suffix)
    alike = (file for file in path.parent.iterdir() if file.name.lower() == wanted.name.lower())
    found = wanted if wanted.is_file() else next(alike, None)
    if found is None:
        raise InputError(f"{path} needs {wanted.name} beside it. Copy both files to one folder.")
    return found


def _project(path: Path) -> _Project:
    # Not configparser: notes run over several lines, and keys repeat.
    project, section = {}, ""
    for line in TextFile.load(path).lines():
        key, equals, value = line.text.partition("=")
        if key.startswith("[") and not equals:
            section = key.strip("[] \t").lower()
        elif equals:
            project[section, key.strip().lower()] = value.strip()
    return project


def _number(project: _Project, section: str, key: str) -> float | None:
    return number_in(project.get((section, key), ""))


def _record_type(
    path: Path, project: _Project, points_file: Path, counts: tuple[int | None, ...]
) -> np.dtype:
    count = min(as_count(_number(project, "fields", "count")) or 0, _MOST_FIELDS)
    codes = [as_count(_number(project, "fields", f"field{n}")) or 0 for n in range(1, count + 1)]
    if not {3, 4, 5} <= set(codes) or 0 in codes or len(set(codes)) < count:
        raise InputError(
            f"{path} does not list the fields of an EBSD map. It is cut off or damaged. "
            "Export the map again, or as .ctf."
        )
    known, size = {"phase": 0}, 1
    for code in codes:
        if name := _FLOATS.get(code) or _BYTES.get(code):
            known[name] = size
        size += 1 if code in _BYTES else 4
    # Each EDX window adds a float to the record, unless the fields have listed it.
    windows = min(as_count(_number(project, "edx windows", "count")) or 0, _MOST_FIELDS)
    if points_file.stat().st_size / size not in counts:
        size += 4 * windows
    formats = ["<f4" if name in _FLOATS.values() else "u1" for name in known]
    offsets = list(known.values())
    return np.dtype(
        {"names": list(known), "formats": formats, "offsets": offsets, "itemsize": size}
    )


def _records(path: Path, record: np.dtype, promise: Promise) -> np.ndarray:
    held, rest = divmod(path.stat().st_size, record.itemsize)
    if held < (promise.points or 0) and (rest or not held):
        raise cut_off(path, promise.points, held)
    if rest or held > (promise.points or held):
        raise InputError(
            f"{path} does not fit its .cpr file, which describes {promise.points or held} points "
            f"of {record.itemsize} bytes. Check that both are of one map, or export it as .ctf."
        )
    require_memory(held * BYTES_PER_POINT, f"Reading {path}", "Export a smaller part of it.")
    return np.frombuffer(path.read_bytes(), record)


def _phases(path: Path, project: _Project) -> dict[int, Phase]:
    phases = {}
    sections = {section for section, _ in project}
    for number in (n for n in range(1, MOST_PHASES + 1) if f"phase{n}" in sections):
        section = f"phase{number}"
        code = project.get((section, "lauegroup"), "")
        found = laue.laue_of_oxford(number_in(code), _number(project, section, "spacegroup"))
        found = found or (None if code.isdigit() else laue.laue_of_name(code))
        cell = (_number(project, section, key) for key in ("a", "b", "c", "alpha", "beta", "gamma"))
        phases[number] = make_phase(
            project.get((section, "structurename"), ""), number, found, cell
        )
        laue.warn_if_unknown(path, phases[number].name, found, code)
    return phases
