"""Bruker's HDF5 files, from Esprit."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.io.ebsd import laue
from napari_grainsmith.io.ebsd.frames import X_ALONG_A_STAR
from napari_grainsmith.io.ebsd.hdf5 import Group, read_scans
from napari_grainsmith.io.ebsd.phases import make_phase, oxford_phase_keys
from napari_grainsmith.io.ebsd.scan import (
    Promise,
    Scan,
    confidence_from_misfit,
    promise_of,
    promised_positions,
)
from napari_grainsmith.io.ebsd.sniff import BRUKER_MARKS


def read(path: Path) -> list[Scan]:
    """Read every scan."""
    return read_scans(path, BRUKER_MARKS, _scan)


def _scan(group: Group, name: str) -> Scan:
    data, header = group / "EBSD" / "Data", group / "EBSD" / "Header"
    first = data.column("phi1")
    count = len(first)
    promise = promise_of(*map(header.number, ("NCOLS", "NROWS", "XSTEP", "YSTEP")))
    pixels = _pixels(group, count, promise)
    if pixels is None:
        x, y = promised_positions(group.path, promise, count)
    else:
        x, y = _positions(data, pixels, promise)
        # A region of interest holds only a part of the header's grid.
        promise = Promise()
    entries = dict((header / "Phases").numbered())
    return Scan(
        x,
        y,
        (first, data.column("PHI", count), data.column("phi2", count)),
        oxford_phase_keys(data.column("Phase", count)),
        {key: _phase(entry, key) for key, entry in entries.items()},
        "bruker",
        X_ALONG_A_STAR,
        "degrees",
        quality=data.optional("RadonQuality", count),
        confidence=confidence_from_misfit(data.optional("MAD", count)),
        promise=promise,
        name=name,
        phases_31m=frozenset(
            key for key, entry in entries.items() if entry.number("IT") in laue.SPACE_GROUPS_31M
        ),
    )


def _pixels(group: Group, count: int, promise: Promise) -> tuple[np.ndarray, np.ndarray] | None:
    """Find each point's column and row in the image, which versions store in different places."""
    places = [
        (sem, f"{prefix}IX", f"{prefix}IY")
        for sem in (group / "EBSD" / "SEM", group / "SEM")
        for prefix in ("", "SEM ")
    ]
    pixels = fault = None
    for holder, across, down in [*places, (group / "EBSD" / "Data", "X BEAM", "Y BEAM")]:
        if across not in holder or down not in holder:
            continue
        if misfits := [name for name in (across, down) if holder.size(name) != count]:
            fault = f"has {holder.size(misfits[0])} values in the SEM index '{misfits[0]}'"
            continue
        columns, rows = holder.column(across), holder.column(down)
        if np.ptp(columns) or np.ptp(rows):
            pixels = columns, rows
            break
    if fault and pixels is None and count != promise.points:
        raise InputError(
            f"{group.path} {fault} for {count} points, and nothing else says where they lie. "
            "Export the map again, or as .ctf."
        )
    if fault:
        source = "as its header's grid says" if pixels is None else f"by '{across}' and '{down}'"
        warn(f"{group.path} {fault} for {count} points. They are placed {source}.")
    return pixels


def _positions(
    data: Group, pixels: tuple[np.ndarray, np.ndarray], promise: Promise
) -> tuple[np.ndarray, np.ndarray]:
    """Scale the pixels. The sample's own x runs against the image's, so it gives only the step."""
    scaled = []
    steps = promise.x_step, promise.y_step or promise.x_step
    for indices, step, name in zip(pixels, steps, ("X SAMPLE", "Y SAMPLE"), strict=True):
        indices = indices - indices.min()
        if step is not None:
            # The header's step is that of the map, which may skip pixels of the image.
            scaled.append(indices * step / np.diff(np.unique(indices)).min(initial=np.inf))
        elif name in data:
            scaled.append(indices * np.ptp(data.column(name)) / max(indices.max(), 1))
        else:
            raise InputError(f"{data.path} does not state its step. Export the map as .ctf.")
    return scaled[0], scaled[1]


def _phase(entry: Group, number: int) -> Phase:
    space_group = entry.number("IT")
    found = laue.laue_of_space_group(space_group)
    phase = make_phase(entry.text("Name"), number, found, entry.numbers("LatticeConstants"))
    laue.warn_if_unknown(entry.path, phase.name, found, space_group)
    return phase
