"""Quick looks at folders, headers and the files beside an image. Nothing heavy loads here."""

import re
from collections.abc import Iterator
from pathlib import Path

from napari_grainsmith.io.text import TextFile

SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg")
_ZARR_MARKS = ("zarr.json", ".zattrs", ".zarray", ".zgroup")
_GLANCE_BYTES = 1 << 18  # a judgement: instruments' logs and headers have under a tenth of it
_DICOM_PREAMBLE = 128  # DICOM PS3.10, section 7.1
_SEM_MARK = re.compile(r"^(\[SemImageFile\]|\$CM_|\$\$SM_|PixelSizeX\s*=)", re.MULTILINE)

Sections = dict[str, dict[str, str]]


def read_text(path: Path) -> str:
    """Read an instrument's text file, in any encoding and with any line ends."""
    return "\n".join(line.text.strip() for line in TextFile.glance(path, _GLANCE_BYTES).lines())


def read_sections(path: Path) -> Sections:
    """Read ``key = value`` lines under ``[section]`` lines. Names are put in lower case."""
    sections: Sections = {}
    fields: dict[str, str] = {}
    for line in read_text(path).split("\n"):
        key, equals, value = line.partition("=")
        if equals:
            fields[key.strip().lower()] = value.strip()
        elif line.startswith("["):
            fields = sections.setdefault(line.strip("[] ").lower(), {})
    return sections


def beside(path: Path, *endings: str) -> Iterator[Path]:
    """Yield the files that have this one's stem and one of these endings, in either case."""
    for ending in endings:
        files = (path.with_name(path.stem + spelling) for spelling in (ending, ending.upper()))
        if file := next(filter(Path.is_file, files), None):
            yield file


def raw_header(path: Path) -> Path | None:
    """Find the header that describes a file of bare voxels."""
    return next(beside(path, ".mhd", ".nhdr", ".vgi"), None)


def sem_text(image: Path) -> Path | None:
    """Find the text that TESCAN, JEOL or Hitachi wrote beside an image."""
    files = beside(image, f"-{image.suffix[1:].lower()}.hdr", ".hdr", ".txt")
    return next((file for file in files if _SEM_MARK.search(read_text(file))), None)


def visible_files(folder: Path) -> list[Path]:
    """List a folder's files, without the hidden ones that macOS leaves on other disks."""
    return sorted(file for file in folder.iterdir() if file.name[0] != "." and file.is_file())


def is_zarr(folder: Path) -> bool:
    """Recognise a Zarr array or group."""
    return any((folder / mark).is_file() for mark in _ZARR_MARKS)


def holds_slices(folder: Path) -> bool:
    """Recognise a folder with pictures."""
    return any(map(_is_picture, folder.iterdir()))


def is_skyscan(path: Path) -> bool:
    """Recognise a log of SkyScan's scanners or of NRecon, or a folder with one."""
    if path.is_dir():
        return bool(skyscan_logs(path))
    sections = read_sections(path)
    keys = (("acquisition", "image pixel size (um)"), ("reconstruction", "pixel size (um)"))
    return any(key in sections.get(name, {}) for name, key in keys)


def skyscan_logs(folder: Path) -> list[Path]:
    """List a folder's SkyScan logs."""
    logs = (file for file in folder.iterdir() if file.suffix.lower() == ".log")
    return sorted(log for log in logs if log.is_file() and is_skyscan(log))


def is_dicom(path: Path) -> bool:
    """Recognise a DICOM file by its mark, or a folder that has more of them than pictures."""
    if path.is_dir():
        files = visible_files(path)
        others = [file for file in files if not _is_picture(file)]
        found = (count for count, _ in enumerate(filter(is_dicom, others), 1))
        return any(count > len(files) - len(others) for count in found)
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        is_marked = stream.read(_DICOM_PREAMBLE + 4)[_DICOM_PREAMBLE:] == b"DICM"
    return is_marked or path.suffix.lower() == ".dcm"


def _is_picture(file: Path) -> bool:
    return file.suffix.lower() in SLICE_SUFFIXES
