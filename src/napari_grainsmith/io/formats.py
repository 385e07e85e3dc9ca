"""The one table of the formats that can be read. It imports nothing heavy."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from napari_grainsmith.io.ebsd import sniff
from napari_grainsmith.io.volumes import sniff as images

Kind = Literal["image", "ebsd"]

_TEXT = (".txt", ".csv", ".tsv", ".dat")
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5", ".nxs")


@dataclass(frozen=True)
class Format:
    """A format that can be read.

    Attributes
    ----------
    reader
        The module under ``napari_grainsmith.io`` whose ``read`` opens it.
    suffixes
        Suffixes that mean this format, so that a damaged file still gets its reader's message.
    shared_suffixes
        Suffixes that mean this format only where ``sniff`` agrees.
    is_folder
        True where a folder is this format if ``sniff`` agrees, whatever its name.
    has_any_name
        True where a file is this format if ``sniff`` agrees, whatever its name.
    has_versions
        True where a file may hold a raw and a processed map. Its ``read`` takes the version too.
    """

    name: str
    kind: Kind
    reader: str
    suffixes: tuple[str, ...] = ()
    shared_suffixes: tuple[str, ...] = ()
    sniff: Callable[[Path], bool] | None = None
    is_folder: bool = False
    has_any_name: bool = False
    has_versions: bool = False

    @property
    def module(self) -> str:
        """The reader's full module name."""
        return f"napari_grainsmith.io.{self.reader}"


# The first row that fits wins.
FORMATS = (
    Format("Oxford .ctf", "ebsd", "ebsd.ctf", (".ctf",), (*_TEXT, ".ang"), sniff.is_ctf),
    Format("OIM grain file", "ebsd", "ebsd.grain_file", (), (*_TEXT, ".ang"), sniff.is_grain_file),
    Format("EDAX .ang", "ebsd", "ebsd.ang", (".ang",), _TEXT, sniff.is_ang),
    Format("EDAX .osc", "ebsd", "ebsd.osc", (".osc",)),
    Format("Oxford .cpr with .crc", "ebsd", "ebsd.crc", (".cpr", ".crc")),
    Format(
        "Oxford .h5oina",
        "ebsd",
        "ebsd.h5oina",
        (".h5oina",),
        _HDF5,
        sniff.is_h5oina,
        has_versions=True,
    ),
    Format("EDAX HDF5", "ebsd", "ebsd.edax_hdf5", (".oh5", ".edaxh5"), _HDF5, sniff.is_edax_hdf5),
    Format("Bruker HDF5", "ebsd", "ebsd.bruker_hdf5", (), _HDF5, sniff.is_bruker_hdf5),
    Format("EBSD columns", "ebsd", "ebsd.columns", (), _TEXT, sniff.is_columns),
    Format("TIFF", "image", "volumes.tiff", (".tif", ".tiff", ".btf", ".tf8")),
    Format("PNG", "image", "volumes.picture", (".png",)),
    Format("BMP", "image", "volumes.picture", (".bmp",)),
    Format("JPEG", "image", "volumes.picture", (".jpg", ".jpeg")),
    Format("NumPy", "image", "volumes.npy", (".npy",)),
    Format("Zeiss", "image", "volumes.zeiss", (".txm", ".xrm", ".txrm")),
    Format("HDF5", "image", "volumes.hdf5", _HDF5),
    Format("NRRD", "image", "volumes.nrrd", (".nrrd", ".nhdr")),
    Format("MRC", "image", "volumes.mrc", (".mrc", ".rec", ".mrcs")),
    Format("MetaImage", "image", "volumes.metaimage", (".mha", ".mhd")),
    Format("Amira", "image", "volumes.amira", (".am",)),
    Format("Nikon .vgi with .vol", "image", "volumes.vgi", (".vgi",)),
    Format("raw", "image", "volumes.raw", (".raw", ".vol", ".bin")),
    Format("OME-Zarr", "image", "volumes.ome_zarr", (".zarr",), (), images.is_zarr, is_folder=True),
    Format("SkyScan", "image", "volumes.skyscan", (), (".log",), images.is_skyscan, is_folder=True),
    Format(
        "DICOM",
        "image",
        "volumes.dicom",
        (".dcm", ".dicom", ".ima"),
        sniff=images.is_dicom,
        is_folder=True,
        has_any_name=True,
    ),
    Format(
        "folder of slices", "image", "volumes.folder", sniff=images.holds_slices, is_folder=True
    ),
)


def find_format(path: str | os.PathLike[str], kind: Kind | None = None) -> Format | None:
    """Find a file's or folder's row, among those of one kind if given. Case does not matter."""
    file = Path(path)
    return next((row for row in _rows(kind) if _fits(row, file)), None)


def file_kind(path: str | os.PathLike[str]) -> Kind | None:
    """Tell an image from an EBSD map, by its suffix and at most a glance at its content."""
    row, file = find_format(path), Path(path)
    if row is None:
        return None
    # napari hands a reader no file without one of its suffixes, even if the content is known.
    is_named = file.is_dir() or file.suffix.lower() in row.suffixes + row.shared_suffixes
    return row.kind if is_named else None


def has_map_versions(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file's format may hold a raw and a processed map."""
    row = find_format(path, "ebsd")
    return row is not None and row.has_versions


def nearest_map_format(path: Path) -> Format | None:
    """Give an unrecognised file to a reader of maps that can say what is wrong with it."""
    rows = (row for row in reversed(_rows("ebsd")) if path.suffix.lower() in row.shared_suffixes)
    return next(rows, None) if path.is_file() else None


def reader_of_text(path: Path) -> Format | None:
    """Give unrecognised text to the reader of columns, which can say what its header lacks."""
    return nearest_map_format(path) if path.suffix.lower() in _TEXT else None


def known_suffixes(kind: Kind | None = None) -> tuple[str, ...]:
    """List every suffix that may be of this kind, for file dialogs and messages."""
    every = (suffix for row in _rows(kind) for suffix in row.suffixes + row.shared_suffixes)
    return tuple(sorted(set(every)))


def _rows(kind: Kind | None) -> list[Format]:
    return [row for row in FORMATS if kind in (None, row.kind)]


def _fits(row: Format, file: Path) -> bool:
    suffix = file.suffix.lower()
    try:
        if file.is_dir() and not row.is_folder:
            return False
        if suffix in row.suffixes:
            return True
        may_be = file.is_dir() or row.has_any_name or suffix in row.shared_suffixes
        return may_be and row.sniff is not None and row.sniff(file)
    except OSError:
        return False
