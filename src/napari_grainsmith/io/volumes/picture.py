"""PNG, BMP and JPEG images. Their dpi is never a scale."""

from pathlib import Path

import numpy as np
from PIL import Image

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.micrograph import Picture, Statements, as_image
from napari_grainsmith.io.volumes.planes import ReadOptions
from napari_grainsmith.io.volumes.sem_records import record_beside

# Pillow goes by a file's content, and would hand PostScript to Ghostscript to be run.
_PICTURES = ("PNG", "BMP", "GIF", "JPEG", "TIFF")
_BYTES_PER_PIXEL = 12  # up to four bytes in each of Pillow's image, its copy and our array


def read(path: Path, options: ReadOptions) -> Volume:
    """Read one 2D image."""
    return as_image(path, read_slice(path), slice_statements(path))


def read_slice(path: Path) -> Picture:
    """Read the pixels as they are stored."""
    with Image.open(path, formats=_PICTURES) as image:
        size = _BYTES_PER_PIXEL * image.width * image.height
        require_memory(size, f"Reading {path}", "Export a smaller part of it.")
        pixels = np.array(image.convert("RGB") if image.mode == "CMYK" else image)
        colours = image.getpalette() if image.mode == "P" else None
        is_lossy = image.format in ("JPEG", "MPO")
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8) > 0  # Pillow stores True as 255
    palette = np.array(colours, np.uint8).reshape(-1, 3) if colours else None
    return Picture(pixels, palette, is_lossy)


def slice_statements(path: Path) -> Statements:
    """Give what a microscope's text beside the image states."""
    return Statements(record_beside(path))
