"""What a TIFF file states about the scale of one of its images."""

import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.micrograph import Statements
from napari_grainsmith.io.volumes.scale import NO_SCALE, Scale
from napari_grainsmith.io.volumes.sem_records import record_beside, record_in_tags

OUR_MARK = "grainsmith"  # a key in ImageJ's text. The Software tag is left to `io.outputs`
_TAG_UNITS = {3: "cm", 4: "mm", 5: "um"}  # the codes of tifffile.RESUNIT
# Picture editors write print resolutions per centimetre too: 1,200 dpi is 472 pixels.
_FINEST_PRINT_PER_CM = 500


def statements_of(path: Path, tiff: tifffile.TiffFile, page: Any, series: list[Any]) -> Statements:
    """Gather them for the series that are read, or for a lone slice, which has none."""
    calibration = _from_ome(path, tiff, page, series) or _from_imagej(tiff, page, series)
    if OUR_MARK in (tiff.imagej_metadata or {}):
        return Statements(calibration=calibration, is_ours=True)
    record = record_in_tags(page) or record_beside(path)
    if record and calibration and calibration.pixel_width is None:
        calibration = None  # in pixels, or another unit that is no length
    return Statements(record, calibration, _from_tags(page))


def _from_ome(path: Path, tiff: tifffile.TiffFile, page: Any, series: list[Any]) -> Scale | None:
    root = ElementTree.fromstring(tiff.ome_metadata or "<OME/>")
    images = root.findall("{*}Image/{*}Pixels")
    if series and series[0].kind == "ome" and len(images) == len(tiff.series):
        is_read = [any(one is each for one in series) for each in tiff.series]
    else:
        # tifffile has passed over an image without pixels, so only the size tells them apart.
        size = [str(page.imagelength), str(page.imagewidth)]
        is_read = [[image.get("SizeY"), image.get("SizeX")] == size for image in images]
    scales = [
        Scale(
            [image.get(f"PhysicalSize{axis}") for axis in "ZYX"],
            [image.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"],
        )
        for image, wanted in zip(images, is_read, strict=True)
        if wanted and "PhysicalSizeX" in image.attrib
    ]
    if any(scale.contradicts(scales[0]) for scale in scales):
        raise InputError(
            f"{path} holds {len(scales)} images of one size and different scales. Choose one by "
            "its name with `dataset`, or export it by itself."
        )
    return scales[0] if scales else None


def _from_imagej(tiff: tifffile.TiffFile, page: Any, series: list[Any]) -> Scale | None:
    stated = tiff.imagej_metadata
    if not stated and page.shaped_description and page.shaped_description.startswith("{"):
        # tifffile's own description holds the same keys when a script left out imagej=True.
        stated = json.loads(page.shaped_description)
    unit = (stated or {}).get("unit")
    if not stated or unit is None or _is_for_print(unit, page):
        return None
    # ImageJ writes no spacing for a single slice, and none for a stack whose spacing is 1.
    omitted = 1.0 if series and tiff.is_imagej else None
    units = [stated.get("zunit", unit), stated.get("yunit", unit), unit]
    return Scale([stated.get("spacing"), *_pixel_sizes(page)], units, omitted)


def _from_tags(page: Any) -> Scale:
    unit = _TAG_UNITS.get(page.tags.valueof("ResolutionUnit"))
    if unit is None or _is_for_print(unit, page):
        return NO_SCALE
    return Scale([None, *_pixel_sizes(page)], [unit] * 3)


def _is_for_print(unit: str, page: Any) -> bool:
    """Inches are never meant. ImageJ keeps a print resolution as if it were a calibration."""
    width = _pixel_sizes(page)[1]
    return unit == "inch" or (unit == "cm" and (not width or 1 / width < _FINEST_PRINT_PER_CM))


def _pixel_sizes(page: Any) -> list[float | None]:
    fractions = [page.tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution")]
    return [length / pixels if pixels and length else None for pixels, length in fractions]
