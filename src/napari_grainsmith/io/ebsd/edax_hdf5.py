"""EDAX's HDF5 files, .h5 and .oh5."""

import dataclasses
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import UNINDEXED, Phase
from napari_grainsmith.io.ebsd import laue
from napari_grainsmith.io.ebsd.frames import EDAX_DEFAULT_FRAME, X_ALONG_A
from napari_grainsmith.io.ebsd.hdf5 import Group, read_scans
from napari_grainsmith.io.ebsd.phases import edax_phase_keys, make_phase
from napari_grainsmith.io.ebsd.scan import Scan, keep_points, promise_of
from napari_grainsmith.io.ebsd.sniff import EDAX_MARKS

_NO_PLACE = -1111111.0
"""The position of the entries that pad a hexagonal grid's short rows."""


def read(path: Path) -> list[Scan]:
    """Read every scan."""
    if path.suffix.lower() == ".edaxh5":
        raise InputError(
            f"{path} is a project of EDAX's APEX, whose layout is not published. Export the scan "
            "as .oh5, .ang or .osc."
        )
    return read_scans(path, EDAX_MARKS, _scan)


def _scan(group: Group, name: str) -> Scan:
    data, header = group / "EBSD" / "Data", group / "EBSD" / "Header"
    first = data.column("Phi1")
    count = len(first)
    tilt, last, x, y = (data.column(n, count) for n in ("Phi", "Phi2", "X Position", "Y Position"))
    numbers, confidence, validity = (data.optional(n, count) for n in ("Phase", "CI", "Valid"))
    phases = {key: _phase(entry, key) for key, entry in (header / "Phase").numbered()}
    numbers = np.zeros(count) if numbers is None else numbers
    keys = edax_phase_keys(numbers, (first, tilt, last), confidence, phases)
    promise = promise_of(*map(header.number, ("nColumns", "nRows", "Step X", "Step Y")))
    is_placed = (x != _NO_PLACE) | (y != _NO_PLACE)
    if "hex" in header.text("Grid Type").lower() or not is_placed.all():
        # Short rows may be padded or not, so the header's count is only a bound.
        least = (promise.points or 0) - (promise.rows or 0)
        if np.count_nonzero(is_placed) >= least:
            promise = dataclasses.replace(promise, points=None, rows=None)
        elif promise.points and promise.rows and "hex" in header.text("Grid Type").lower():
            promise = dataclasses.replace(promise, points=promise.points - promise.rows // 2)
    scan = Scan(
        x,
        y,
        (first, tilt, last),
        keys if validity is None else np.where(validity == 0, keys, UNINDEXED),
        phases,
        _sample_frame(header),
        X_ALONG_A,
        "radians",
        quality=data.optional("IQ", count),
        confidence=confidence,
        promise=promise,
        name=name,
    )
    return keep_points(scan, is_placed)


def _sample_frame(header: Group) -> str:
    setting = (header / "Coordinate System").number("ID")
    return f"edax-{setting:g}" if setting in (1, 2, 3, 4) else EDAX_DEFAULT_FRAME


def _phase(entry: Group, number: int) -> Phase:
    codes = [entry.number(name) for name in ("Symmetry", "LGsymID", "PGsymID")]
    symbols = [entry.text(name) for name in ("Laue Group", "Point Group")]
    readings = [*map(laue.laue_of_edax, codes), *map(laue.laue_of_name, symbols)]
    found = next(filter(None, readings), laue.laue_of_space_group(entry.number("SpaceGroupNumber")))
    cell = (
        entry.number(f"Lattice Constant {n}") for n in ("a", "b", "c", "alpha", "beta", "gamma")
    )
    phase = make_phase(entry.text("MaterialName") or entry.text("Formula"), number, found, cell)
    laue.warn_if_unknown(entry.path, phase.name, found, codes[0])
    return phase
