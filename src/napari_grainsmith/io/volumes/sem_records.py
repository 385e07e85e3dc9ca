"""What electron microscopes record about an image: in private TIFF tags, or in a text beside it."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_grainsmith.io.text import number_in
from napari_grainsmith.io.volumes.scale import Scale, micrometres_in
from napari_grainsmith.io.volumes.sniff import read_text, sem_text

_FEI_TAGS, _ZEISS_TAG, _TESCAN_TAG, _HITACHI_TAG = (34680, 34682), 34118, 50431, 40092
_GATAN_SIZES, _GATAN_UNITS = (65011, 65010, 65009), (65005, 65004, 65003)  # z, y and x
_ZEISS_COLUMNS = 1024  # "Pixel Size" is for an image this wide, whatever the stored width
_FOUR_DIGITS = 2e-3  # the error of a ratio of two numbers that Zeiss rounds to four digits
_LENGTH = re.compile(r"([-+\d.,eE]+)\s*(\S+)")


@dataclass(frozen=True)
class Record:
    """What the microscope states. None stands for what it does not.

    Attributes
    ----------
    source
        What messages call it.
    width, height
        The scanned image's size in pixels, without a data bar that is added below it.
    bar_rows
        The height of the data bar.
    is_beside
        True for a text file, which a label image of the same name would find too.
    """

    source: str
    scale: Scale
    width: int | None = None
    height: int | None = None
    bar_rows: int | None = None
    is_beside: bool = False


def record_in_tags(page: Any) -> Record | None:
    """Read the record of FEI, Zeiss, Gatan, TESCAN or Hitachi from a TIFF page."""
    value = page.tags.valueof
    if fei := {key: item for tag in _FEI_TAGS for key, item in (value(tag) or {}).items()}:
        return _fei(fei)
    if zeiss := value(_ZEISS_TAG):
        return _zeiss(zeiss, page.imagelength, page.imagewidth)
    # Other programs use these numbers too, but not for a number with its unit.
    if isinstance(value(_GATAN_SIZES[-1]), float) and isinstance(value(_GATAN_UNITS[-1]), str):
        scale = Scale(list(map(value, _GATAN_SIZES)), list(map(value, _GATAN_UNITS)))
        return Record("its Gatan tags", scale)
    if "PixelSizeX" in (text := _tag_text(value(_TESCAN_TAG), "latin-1")):
        return _tescan("its TESCAN tag", text)
    if "DataSize" in (text := _tag_text(value(_HITACHI_TAG), "utf-16-le")) and "PixelSize" in text:
        return _hitachi("its Hitachi tag", text)
    return None


def record_beside(image: Path) -> Record | None:
    """Read the text file of TESCAN, JEOL or Hitachi that has the image's name."""
    if (file := sem_text(image)) is None:
        return None
    text = read_text(file)
    parse = _hitachi if "[SemImageFile]" in text else _tescan if "PixelSizeX" in text else _jeol
    return replace(parse(file.name, text), is_beside=True)


def _fei(sections: dict[str, Any]) -> Record:
    scans = (sections.get(name, {}) for name in ("Scan", "EScan", "IScan"))
    scan: dict[str, Any] = next((each for each in scans if _positive(each.get("PixelWidth"))), {})
    scale = _pixels(_positive(scan.get("PixelWidth")), "m", _positive(scan.get("PixelHeight")))
    # DatabarHeight is 0 in some files that have a bar.
    width, height = (_count(sections.get("Image", {}).get(f"Resolution{axis}")) for axis in "XY")
    return Record("its FEI tag", scale, width, height)


def _zeiss(entries: dict[str, Any], rows: int, columns: int) -> Record:
    def text(key: str) -> str:
        return " ".join(map(str, entries.get(key, ())[1:]))

    pixel, field = _length(text("ap_image_pixel_size")), _length(text("ap_width"))
    # The fourth of the unnamed numbers is "Pixel Size" in metres, with more digits.
    unnamed = _positive(entries[""][3]) if len(entries.get("", ())) > 3 else None
    nominal = unnamed * 1e6 if unnamed else _length(text("ap_pixel_size"))
    if nominal and (field is None or _agree(nominal * _ZEISS_COLUMNS, field)):
        field = nominal * _ZEISS_COLUMNS

    width, height = _size(text("dp_image_store"))
    if width is None and field and pixel:
        width = columns if _agree(field / pixel, columns) else _count(field / pixel)
    elif width is None and field:
        # Old versions state only the field of view, which a picture of its shape shows whole.
        field_height = _length(text("ap_height")) or 0.75 * field
        width = columns if _agree(field_height / field, rows / columns) else None
    if field and width and (pixel is None or _agree(field / width, pixel)):
        pixel = field / width
    return Record("its Zeiss tag", _pixels(pixel, "um"), width, height)


def _tescan(source: str, text: str) -> Record:
    width, height = (_positive(_field(text, f"PixelSize{axis}")) for axis in "XY")
    bar_rows = _count(_field(text, "ImageStripSize"))
    return Record(source, _pixels(width, "m", height), bar_rows=bar_rows)


def _hitachi(source: str, text: str) -> Record:
    scale = _pixels(_positive(_field(text, "PixelSize")), "nm")
    return Record(source, scale, *_size(_field(text, "DataSize")))


def _jeol(source: str, text: str) -> Record:
    """JEOL states the scale bar's label and its length in pixels."""
    length, pixels = (
        _length(_field(text, "SM_MICRON_MARKER")),
        _count(_field(text, "SM_MICRON_BAR")),
    )
    scale = _pixels(length / pixels if length and pixels else None, "um")
    return Record(source, scale, *_size(_field(text, "CM_FULL_SIZE")))


def _pixels(width: float | None, unit: str, height: float | None = None) -> Scale:
    return Scale([None, height or width, width], [unit] * 3)


def _tag_text(value: Any, encoding: str) -> str:
    return value.decode(encoding, "replace") if isinstance(value, bytes) else str(value)


def _field(text: str, key: str) -> str:
    """Find ``key=value`` or JEOL's ``$key value``. TESCAN's tag has binary data around them."""
    found = re.search(rf"(?:\${key}[ \t]|(?<![A-Za-z]){key}[ \t]*=)([^\r\n\0]*)", text)
    return found[1].strip() if found else ""


def _positive(value: Any) -> float | None:
    number = number_in(str(value))
    return number if number is not None and 0 < number < math.inf else None


def _count(value: Any) -> int | None:
    return round(_positive(value) or 0) or None


def _size(text: str) -> tuple[int | None, int | None]:
    numbers = re.findall("[0-9]+", text)
    return (_count(numbers[0]), _count(numbers[1])) if len(numbers) == 2 else (None, None)


def _length(text: str) -> float | None:
    """Convert a number with its unit to µm."""
    if (found := _LENGTH.fullmatch(text)) is None:
        return None
    # In a Japanese or Chinese code page the micro sign arrives as two other letters.
    unit = micrometres_in(re.sub(r"^[^\0-\x7f]+m$", "um", found[2]))
    number = _positive(found[1])
    return number * unit if number and unit else None


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_FOUR_DIGITS)
