"""The one way in for EBSD maps."""

import os
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.io.ebsd.assemble import Overrides, assemble
from napari_grainsmith.io.ebsd.frames import PROCESSED
from napari_grainsmith.io.ebsd.scan import no_processed_map
from napari_grainsmith.io.formats import Format, find_format, known_suffixes, nearest_map_format
from napari_grainsmith.io.stored import require_file


def read_maps(
    path: str | os.PathLike[str],
    *,
    symmetry: str | None = None,
    sample_frame: str | None = None,
    crystal_frame: str | None = None,
    length_unit: str | None = None,
    angle_unit: str | None = None,
    map_version: str | None = None,
) -> list[OrientationMap]:
    """Read every scan and slice of an EBSD file.

    Parameters
    ----------
    path
        An .ang, .osc, .ctf, .cpr, .crc, .h5oina or HDF5 file, an OIM grain file, or a table whose
        header names three Euler angles, x and y.
    symmetry
        A Laue class, such as ``"-3m"`` for NMC. It goes to the phases for which the file states
        none. If the file states one for every phase, it replaces them all.
    sample_frame
        The frame of the file's angles: ``"edax-1"`` to ``"edax-4"``, ``"oxford"``, ``"bruker"``,
        or ``"map"`` for the map's own. By default the file's, or else its vendor's usual one.
        A .ctf or .ang file that MTEX wrote is taken to be in the map's.
    crystal_frame
        ``"x-along-a"`` (EDAX) or ``"x-along-a-star"`` (Oxford, Bruker). They differ by 30° in
        trigonal and hexagonal phases.
    length_unit
        ``"nm"``, ``"um"``, ``"mm"`` or ``"m"``, where the file's positions are not as it states.
    angle_unit
        ``"degrees"`` or ``"radians"``, where the file's angles are not as it states.
    map_version
        ``"processed"`` or ``"raw"``. An .h5oina file may hold a map that Oxford's software has
        cleaned beside the one that was acquired. By default the processed one is read.

    Returns
    -------
    list of OrientationMap
        One for each scan or slice. Positions and the step are in µm. Orientations are unit
        quaternions that rotate crystal directions into the map's frame. A phase's ``laue`` is None
        where neither the file nor ``symmetry`` gives it.

    Raises
    ------
    InputError
        If the file is missing, damaged, not an EBSD map or too large for the free memory.

    References
    ----------
    On sample and crystal frames: Britton et al. (2016), "Tutorial: Crystal orientations and EBSD -
    Or which way is up?", Materials Characterization 117, 113.
    https://doi.org/10.1016/j.matchar.2016.04.008

    Examples
    --------
    A table of four points, with positions in nm:

    >>> import napari_grainsmith as grainsmith
    >>> with open("map.csv", "w") as file:
    ...     print("x (nm), y (nm), phi1 (deg), Phi (deg), phi2 (deg)", file=file)
    ...     for x, y in [(0, 0), (50, 0), (0, 50), (50, 50)]:
    ...         print(x, y, 10, 20, 30, sep=", ", file=file)
    >>> (scan,) = grainsmith.read_maps("map.csv", symmetry="-3m", sample_frame="map")
    >>> scan.grid, scan.step, scan.orientations.shape
    ('square', 0.05, (4, 4))
    """
    overrides = Overrides(
        symmetry, sample_frame, crystal_frame, length_unit, angle_unit, map_version
    )
    file = require_file(path)
    row = _format_of(file)
    if map_version == PROCESSED and not row.has_versions:
        raise no_processed_map(file)
    reader = import_module(row.module)
    # Damaged numbers overflow on the way to the checks that refuse them.
    with np.errstate(all="ignore"):
        try:
            scans = reader.read(file, map_version) if row.has_versions else reader.read(file)
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error
        return assemble(file, scans, overrides)


def _format_of(file: Path) -> Format:
    row = find_format(file, "ebsd") or nearest_map_format(file)
    if row is None:
        raise InputError(
            f"{file} is not an EBSD map. Export the map as one of: "
            + " ".join(known_suffixes("ebsd"))
        )
    return row
