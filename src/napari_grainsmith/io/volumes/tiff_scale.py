"""The three places where a TIFF may state its scale: OME-XML, ImageJ's text and plain tags."""

from pathlib import Path
from typing import Any

import tifffile

from napari_grainsmith.io.volumes.scale import stated_spacing

_TAG_UNITS = {3: "cm", 4: "mm", 5: "um"}
# Picture editors write print resolutions per centimetre too: 1,200 dpi is 472 pixels.
_FINEST_PRINT_PER_CM = 500


def tiff_spacing(path: Path, tiff: tifffile.TiffFile, ndim: int) -> tuple[float, ...] | None:
    """Give the spacing in µm. Inches are always a placeholder."""
    sizes, units = _from_ome(tiff) or _from_imagej(tiff) or _from_tags(tiff)
    return stated_spacing(path, sizes[-ndim:], units[-ndim:])


def _from_ome(tiff: tifffile.TiffFile) -> tuple[list[Any], list[Any]] | None:
    if not tiff.ome_metadata:
        return None
    images = tifffile.xml2dict(tiff.ome_metadata)["OME"].get("Image", {})
    pixels = (images[0] if isinstance(images, list) else images).get("Pixels", {})
    if "PhysicalSizeX" not in pixels:
        return None
    return (
        [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"],
        [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"],
    )


def _from_imagej(tiff: tifffile.TiffFile) -> tuple[list[Any], list[Any]] | None:
    # tifffile's own description holds the same keys when a script left out imagej=True.
    stated = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    unit = stated.get("unit")
    if unit is None or unit == "inch":
        return None
    return (
        [stated.get("spacing"), *_pixel_sizes(tiff)],
        [stated.get("zunit", unit), stated.get("yunit", unit), unit],
    )


def _from_tags(tiff: tifffile.TiffFile) -> tuple[list[Any], list[Any]]:
    unit = _TAG_UNITS.get(tiff.pages.first.tags.valueof("ResolutionUnit"))
    height, width = _pixel_sizes(tiff)
    if unit is None or width is None or (unit == "cm" and 1 / width < _FINEST_PRINT_PER_CM):
        return [None] * 3, [None] * 3
    return [None, height, width], [unit] * 3


def _pixel_sizes(tiff: tifffile.TiffFile) -> list[float | None]:
    tags = tiff.pages.first.tags
    fractions = [tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution")]
    return [length / pixels if pixels and length else None for pixels, length in fractions]
