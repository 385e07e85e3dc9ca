"""Oxford's Channel text files, which Bruker, ASTAR, EMsoft and MTEX write too."""

import re
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.io.ebsd import laue, writers
from napari_grainsmith.io.ebsd.angles import warn_of_rotation
from napari_grainsmith.io.ebsd.column_names import find_header
from napari_grainsmith.io.ebsd.frames import MAP_FRAME, X_ALONG_A, X_ALONG_A_STAR
from napari_grainsmith.io.ebsd.phases import make_phase, oxford_phase_keys
from napari_grainsmith.io.ebsd.rows import read_named_rows
from napari_grainsmith.io.ebsd.scan import (
    Promise,
    Scan,
    as_count,
    confidence_from_misfit,
    promise_of,
)
from napari_grainsmith.io.text import TextFile, number_in, split_fields

_TRIGONAL = ("-3", "-3m")
# Older writers only add the name to the author's.
_BY_EMSOFT = re.compile(r"MAD=CI|^\W?EMsoft|^\W?Author.*EMsoft\W*$")
_ENTRY = re.compile(r'"?([A-Za-z]\w*)[\s;,|"]++(\S{0,40}?)[\s;,|"]*')
_VALUE = r'[\s"]*(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)'
_TRIPLE = ";".join([_VALUE] * 3)
_PHASE = re.compile(rf'{_TRIPLE}"?[\s;,|]{_TRIPLE}"?([\s;,|])(.*)')


def read(path: Path) -> list[Scan]:
    """Read the file's scan, which a Z column divides into slices."""
    text = TextFile.load(path)
    names = find_header(text)
    header = []
    for line in text.lines():
        if line == names or line.number > 1000:
            break
        header.append(line.text[:1000])
    fields = {m[1].lower(): number_in(m[2]) for m in map(_ENTRY.fullmatch, header) if m}
    promise = promise_of(*map(fields.get, ("xcells", "ycells", "xstep", "ystep")))
    if promise == Promise():
        promise = Promise(points=as_count(fields.get("nomeas")))  # points that were chosen by hand
    if names is None:
        raise InputError(
            f"{path} lacks the line that names Phase, X, Y and Euler1 to Euler3. It is cut off or "
            "not a .ctf file. Export it again."
        )
    rows, units = read_named_rows(text, names, promise)
    values = rows.values
    if "phase" not in values or rows.names:
        raise InputError(f"{path} has no column of phase numbers. Export it again.")
    slices = as_count(fields.get("zcells")) or 1
    surface = [fields.get(f"acqe{axis}") for axis in "123"]
    warn_of_rotation(path, "a rotation of the acquisition surface", surface)
    phases, phases_31m = _phases(path, header, fields.get("phases"))
    is_emsoft = any(map(_BY_EMSOFT.search, header))
    is_mtex = writers.names_mtex(header)
    # EMsoft's x is along a. Its writer shifts φ2 to Oxford's a* only in hexagonal phases.
    others = {key: X_ALONG_A_STAR for key, phase in phases.items() if phase.laue not in _TRIGONAL}
    is_along_a = is_emsoft and len(others) < len(phases)
    misfit = values.get("misfit")
    return [
        Scan(
            values["x"],
            values["y"],
            (values["phi1"], values["Phi"], values["phi2"]),
            oxford_phase_keys(values["phase"]),
            phases,
            MAP_FRAME if is_mtex else "oxford",
            X_ALONG_A if is_along_a else X_ALONG_A_STAR,
            # Stacks of slices are written in radians or in degrees.
            angle_unit=units.angle or (None if "z" in values else "degrees"),
            length_unit=units.length or "um",
            quality=values.get("quality"),
            confidence=misfit if is_emsoft else confidence_from_misfit(misfit),
            promise=promise,
            z=_heights(path, values, slices, promise.points),
            phases_31m=phases_31m,
            crystal_frames=others,
            writer=writers.MTEX if is_mtex else writers.EMSOFT if is_along_a else None,
        )
    ]


def _heights(
    path: Path, values: dict[str, np.ndarray], slices: int, points: int | None
) -> np.ndarray | None:
    """Give each point its slice, and say so where slices are missing."""
    heights, count = values.get("z"), len(values["y"])
    if slices == 1:
        return heights
    if heights is None and points and count == slices * points:
        heights = np.arange(count) // points
    elif heights is None:
        heights = np.cumsum(np.diff(values["y"], prepend=-np.inf) < 0)
    if (held := len(np.unique(heights))) < slices:
        warn(
            f"{path} holds {held} of the {slices} slices that its header states. The stack was "
            "stopped early or exported in part, or the file is cut off."
        )
    return heights


def _phases(
    path: Path, header: list[str], count: float | None
) -> tuple[dict[int, Phase], frozenset[int]]:
    matches = [match for match in map(_PHASE.fullmatch, header) if match]
    # Phases are numbered by their lines, so one unreadable line would shift the others.
    if count is not None and count != len(matches):
        raise InputError(
            f"{path} announces {count:g} phases and describes {len(matches)}. Correct its header."
        )
    phases, phases_31m = {}, set()
    for number, match in enumerate(matches, 1):
        name, index, space_group = _phase_fields(match[8], match[7])
        found = laue.laue_of_oxford(number_in(index), number_in(space_group))
        phases[number] = make_phase(name, number, found, map(number_in, match.groups()[:6]))
        laue.warn_if_unknown(path, phases[number].name, found, index)
        if number_in(space_group) in laue.SPACE_GROUPS_31M:
            phases_31m.add(number)
    return phases, frozenset(phases_31m)


def _phase_fields(text: str, delimiter: str) -> list[str]:
    """Give the name, the Laue index and the space group."""
    if delimiter != " ":
        return [*split_fields(text, delimiter), "", ""][:3]
    words = split_fields(text, None)
    end = next((place for place, word in enumerate(words) if place and word.isdigit()), len(words))
    return [" ".join(words[:end]), *words[end:], "", ""][:3]
