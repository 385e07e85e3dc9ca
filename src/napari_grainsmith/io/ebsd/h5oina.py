"""Oxford's .h5oina files, from AZtec and AZtecCrystal."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.io.ebsd import laue
from napari_grainsmith.io.ebsd.angles import warn_of_rotation
from napari_grainsmith.io.ebsd.column_names import unit_named
from napari_grainsmith.io.ebsd.frames import PROCESSED, RAW, X_ALONG_A_STAR
from napari_grainsmith.io.ebsd.hdf5 import Group, read_scans
from napari_grainsmith.io.ebsd.phases import make_phase, oxford_phase_keys
from napari_grainsmith.io.ebsd.scan import (
    Scan,
    confidence_from_misfit,
    no_processed_map,
    promise_of,
    promised_positions,
)
from napari_grainsmith.io.ebsd.sniff import H5OINA_MARKS

# The first is in every version of Oxford's specification, and the second from 7.0 on.
_SCAN_ROTATIONS = ("Scanning Rotation Angle", "Scan Rotation")


def read(path: Path, version: str | None) -> list[Scan]:
    """Read one version of every slice: by default the processed one, where there is one."""
    return read_scans(path, H5OINA_MARKS, partial(_chosen, version))


def _chosen(version: str | None, group: Group, name: str) -> Scan:
    raw, processed = group / "EBSD", group / "Data Processing"
    if "Euler" not in processed / "Data":
        if version == PROCESSED:
            raise no_processed_map(group.path)
        return _scan(raw, raw, name)
    if "Euler" not in raw / "Data":
        if version == RAW:
            warn(f"{group.path} holds only a processed map, which is read.")
        return _scan(processed, raw, name)
    if version == RAW:
        return _scan(raw, raw, name)
    advice = "For the map as it was acquired, give `map_version='raw'`."
    try:
        scan = _scan(processed, raw, name)
    except InputError as error:
        raise InputError(f"{error} The fault is in its processed map. {advice}") from error
    if version is None:
        warn(
            f"{group.path} holds a raw and a processed map, and the processed one is read. Its hit "
            f"rate counts the points that Oxford's software has filled. {advice}"
        )
    return scan


def _scan(technique: Group, raw: Group, name: str) -> Scan:
    """Read a map. What a processed one does not repeat is taken from the raw one."""
    data, header = technique / "Data", technique / "Header"
    count = data.size("Euler") // 3

    def holder(column: str) -> Group:
        return raw / "Data" if column not in data and (raw / "Data").size(column) == count else data

    first, tilt, last = data.column("Euler", 3 * count).reshape(count, 3).T
    numbers = holder("Phase").column("Phase", count)
    sizes = header if "X Cells" in header else raw / "Header"
    promise = promise_of(*map(sizes.number, ("X Cells", "Y Cells", "X Step", "Y Step")))
    x, y = (holder(axis).optional(axis, count) for axis in "XY")
    unit = holder("X").text("X", "Unit")
    # Outside an irregular area the positions are NaN.
    if x is None or y is None or np.isnan(x).any() or np.isnan(y).any():
        is_own_grid = technique is raw or sizes is header
        x, y = promised_positions(raw.path, promise, count, may_end_early=is_own_grid)
        unit = sizes.text("X Step", "Unit")
    rotations = (one.number(key) for one in (raw / "Header", header) for key in _SCAN_ROTATIONS)
    for rotation in dict.fromkeys(filter(None, rotations)):
        warn_of_rotation(raw.path, "a scan rotation", [np.degrees(rotation)])
    entries = dict((header / "Phases").numbered()) or dict((raw / "Header" / "Phases").numbered())
    misfit = holder("Mean Angular Deviation").optional("Mean Angular Deviation", count)
    return Scan(
        x,
        y,
        (first, tilt, last),
        oxford_phase_keys(numbers),
        {key: _phase(entry, key) for key, entry in entries.items()},
        "oxford",
        X_ALONG_A_STAR,
        "radians",
        length_unit=unit_named(unit) or "um",
        quality=holder("Band Contrast").optional("Band Contrast", count),
        confidence=confidence_from_misfit(None if misfit is None else np.degrees(misfit)),
        promise=promise,
        name=name,
        phases_31m=frozenset(
            key
            for key, entry in entries.items()
            if entry.number("Space Group") in laue.SPACE_GROUPS_31M
        ),
    )


def _phase(entry: Group, number: int) -> Phase:
    index = entry.number("Laue Group")
    found = laue.laue_of_name(entry.text("Laue Group", "Symbol")) or laue.laue_of_oxford(
        index, entry.number("Space Group")
    )
    cell = [*entry.numbers("Lattice Dimensions"), *np.degrees(entry.numbers("Lattice Angles"))]
    phase = make_phase(entry.text("Phase Name"), number, found, cell)
    laue.warn_if_unknown(entry.path, phase.name, found, index)
    return phase
