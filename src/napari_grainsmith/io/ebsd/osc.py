"""EDAX's binary .osc files. The layout is unpublished, so all that is read is checked."""

import math
import mmap
import re
import struct
from pathlib import Path

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.io.ebsd.frames import EDAX_DEFAULT_FRAME, X_ALONG_A
from napari_grainsmith.io.ebsd.laue import laue_of_edax, warn_if_unknown
from napari_grainsmith.io.ebsd.phases import MOST_PHASES, edax_phase_keys, make_phase
from napari_grainsmith.io.ebsd.scan import BYTES_PER_POINT, Promise, Scan, cut_off
from napari_grainsmith.io.text import decode

_SECTION = b"\xb9\x0b\xef\xff"
_PHASES, _POINTS = _SECTION + b"\1\0\0\0", _SECTION + b"\2\0\0\0"
# The offset of the count of points, and the length of a name, in the files that we have opened.
_COUNT_AT = 24
_NAME_BYTES = 256
_LONGEST_HEADER = 1 << 24  # a judgement: room for many phases, without searching a whole large file
# A symmetry code, then six floats between 0.5 and 512: the cell.
_SYMMETRY_AND_CELL = re.compile(
    rb"(?=.\0\0\0(?:...[\x3f-\x43]){3}(?:...[\x41-\x43]){3})", re.DOTALL
)
_USUAL_WIDTHS = (10, 14)  # floats for each point, tried first: the usual columns of an .ang file
_WIDTHS = (*_USUAL_WIDTHS, *range(8, 65))
_TRIED_POINTS = 4  # a judgement: three steps in a row do not fit by chance


def read(path: Path) -> list[Scan]:
    """Read the file's one scan."""
    # Mapped, because Hough peaks and spectra can follow the points at many times their size.
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        section = data.find(_POINTS, _COUNT_AT + 4, _LONGEST_HEADER)
        if section < 0:
            raise _unknown_layout(path)
        header = data[:section]
        (count,) = struct.unpack_from("<I", header, _COUNT_AT)
        start, width, step = _layout(path, data[section : section + 2048], count)
        start += section
        held, rest = divmod(min(len(data) - start, 4 * width * count), 4 * width)
        if rest:
            raise cut_off(path, count, held)
        require_memory(held * BYTES_PER_POINT, f"Reading {path}", "Export a smaller part of it.")
        records = np.frombuffer(data[start : start + 4 * width * held], "<f4").reshape(-1, width)
    first, tilt, last, x, y, quality, confidence, numbers = records[:, :8].T.astype(
        float, order="C"
    )
    phases = _phases(path, header[max(header.find(_PHASES), 0) :])
    keys = edax_phase_keys(numbers, (first, tilt, last), confidence, phases)
    return [
        Scan(
            x,
            y,
            (first, tilt, last),
            keys,
            phases,
            EDAX_DEFAULT_FRAME,
            X_ALONG_A,
            "radians",
            quality=quality,
            confidence=confidence,
            promise=Promise(points=count, x_step=step),
        )
    ]


def _layout(path: Path, section: bytes, count: int) -> tuple[int, int, float]:
    """Find where the records start, their floats each, and the step that stands before them.

    Versions differ in both. The right pair makes the first points lie one step apart.
    """
    floats = np.frombuffer(section, "<f4", len(section) // 4).astype(float)
    for width in _WIDTHS:
        for start in (4, 5, 6):
            tried = min(count, _TRIED_POINTS, (len(floats) - start) // width)
            if tried < 2:
                continue
            step, row_step = floats[start - 2 : start]
            records = floats[start : start + tried * width].reshape(tried, width)
            across, down = np.diff(records[:, 3:5], axis=0).T
            is_next = np.isclose(across, step, rtol=0.01, atol=0) & (down == 0)
            is_new_row = np.isclose(down, row_step, rtol=0.01, atol=0)
            if 1e-6 < step < math.inf and is_next[0] and np.all(is_next | is_new_row):
                return 4 * start, width, float(step)
    raise _unknown_layout(path)


def _phases(path: Path, header: bytes) -> dict[int, Phase]:
    """Find each phase's record by its shape, since the tables between them vary in length."""
    phases: dict[int, Phase] = {}
    for match in _SYMMETRY_AND_CELL.finditer(header, _NAME_BYTES):
        code, *cell = struct.unpack_from("<i6f", header, match.start())
        name = decode(header[match.start() - _NAME_BYTES : match.start()].split(b"\0")[0])
        if name.isprintable() and max(cell[3:]) < 180 and len(phases) <= MOST_PHASES:
            number = len(phases) + 1
            phases[number] = make_phase(name, number, laue_of_edax(code), cell)
            warn_if_unknown(path, phases[number].name, phases[number].laue, code)
    return phases


def _unknown_layout(path: Path) -> InputError:
    return InputError(
        f"{path} is cut off, damaged, or an .osc file of an unknown version. Export the scan from "
        "OIM as .ang."
    )
