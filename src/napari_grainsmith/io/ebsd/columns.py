"""Plain tables whose header names three Euler angles and a position."""

from itertools import islice
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import UNINDEXED
from napari_grainsmith.io.ebsd.angles import NO_SOLUTION, Angles
from napari_grainsmith.io.ebsd.column_names import REQUIRED, find_header, header_columns
from napari_grainsmith.io.ebsd.frames import X_ALONG_A
from napari_grainsmith.io.ebsd.phases import are_blank, named_phase_keys
from napari_grainsmith.io.ebsd.rows import Rows, Units, read_named_rows
from napari_grainsmith.io.ebsd.scan import Promise, Scan, confidence_from_misfit
from napari_grainsmith.io.text import TextFile


def read(path: Path) -> list[Scan]:
    """Read the table's scan, which a z column divides into slices."""
    text = TextFile.load(path)
    names = find_header(text)
    if names is None:
        lacking = (
            header_columns(line.text[:10_000])[0].missing for line in islice(text.lines(), 50)
        )
        fewest = min([*lacking, list(REQUIRED)], key=len)
        raise InputError(
            f"{path} is not an EBSD map: no line at its top names "
            f"{', '.join(fewest)}. A table of points needs "
            f"a header with the columns {', '.join(REQUIRED)}."
        )
    rows, units = read_named_rows(text, names, Promise())
    return [table_scan(path, rows, units, None)]


def table_scan(path: Path, rows: Rows, units: Units, sample_frame: str | None) -> Scan:
    """Make a scan of a table that describes no phases."""
    values = rows.values
    angles = values["phi1"], values["Phi"], values["phi2"]
    numbers = values.get("phase", np.zeros(len(values["x"])))
    if rows.names:
        keys, phases = named_phase_keys(numbers, rows.names)
    else:
        keys, phases = _numbered_keys(path, numbers, angles), {}
    confidence = values.get("confidence", confidence_from_misfit(values.get("misfit")))
    return Scan(
        values["x"],
        values["y"],
        angles,
        keys if confidence is None else np.where(confidence < 0, UNINDEXED, keys),
        phases,
        sample_frame,
        X_ALONG_A,
        angle_unit=units.angle,
        length_unit=units.length,
        quality=values.get("quality"),
        confidence=confidence,
        z=values.get("z"),
    )


def _numbered_keys(path: Path, numbers: np.ndarray, angles: Angles) -> np.ndarray:
    """Decide whether phase 0 is the only phase, the first of several, or none."""
    is_zero = numbers == 0
    if not np.any(numbers > 0):
        return np.where(is_zero, 1, numbers)
    is_unsolved = are_blank(angles) | ~(angles[1] < 360) | (np.abs(angles[1] - NO_SOLUTION) < 1e-3)
    if 2 * np.count_nonzero(is_zero & is_unsolved) >= np.count_nonzero(is_zero):
        return np.where(is_zero, UNINDEXED, numbers)
    warn(
        f"The points of phase 0 in {path} have orientations, and are read as a phase of their own. "
        "If they are unindexed, write -1 for their phase."
    )
    return numbers
