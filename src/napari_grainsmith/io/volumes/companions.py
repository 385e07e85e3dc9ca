"""The other files that reading a file depends on, so that a project notices their change too."""

from pathlib import Path

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes import skyscan, vgi
from napari_grainsmith.io.volumes.sniff import SLICE_SUFFIXES, beside, raw_header, sem_text

# A header, and the files of the same stem that hold its numbers.
_SAME_STEM = {
    ".cpr": (".crc",),
    ".crc": (".cpr",),
    ".mhd": (".raw", ".zraw"),
    ".nhdr": (".raw", ".raw.gz"),
}


def companions(path: Path) -> list[Path]:
    """List those that exist, always in the same order."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".log":
            return [file for series in skyscan.series_of(path) for file in series.files]
        if suffix == ".vgi":
            return [vgi.voxel_file(path)]
        if suffix in (".vol", ".raw", ".bin"):
            return list(filter(None, [raw_header(path)]))
        if suffix in SLICE_SUFFIXES:
            return list(filter(None, [sem_text(path)]))
    except (InputError, OSError):
        return []  # reading the file says what is wrong with it
    return list(beside(path, *_SAME_STEM.get(suffix, ())))
