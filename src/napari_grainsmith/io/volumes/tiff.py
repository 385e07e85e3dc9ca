"""TIFF: plain, ImageJ, OME and BigTIFF, with any compression."""

import logging
import math
import os
import struct
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume, label_dtype
from napari_grainsmith.io.atomic import atomic_path
from napari_grainsmith.io.volumes.faults import cut_off, spelled
from napari_grainsmith.io.volumes.micrograph import Picture, Statements, as_image, stack_layout
from napari_grainsmith.io.volumes.planes import (
    MOST_CHUNKS,
    ReadOptions,
    chosen_channel,
    grey_channel,
    image_shape,
    load_flat,
    load_planes,
    load_whole,
    voxel_dtype,
    zyx_order,
)
from napari_grainsmith.io.volumes.scale import reordered_spacing
from napari_grainsmith.io.volumes.tiff_scale import OUR_MARK, statements_of

_BIGTIFF_FROM_BYTES = 2**32 - 2**26  # TIFF's 32-bit offsets, less ample room for the tags
_JPEG = (tifffile.COMPRESSION.OJPEG, tifffile.COMPRESSION.JPEG)

# tifffile logs what it skips in a damaged file. We refuse such a file with our own message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(path: Path, options: ReadOptions) -> Volume:
    """Read a TIFF image or stack."""
    with tifffile.TiffFile(path) as tiff:
        _require_complete(path, tiff)
        _require_few_slices(path, _slices_in_ome(tiff))
        chosen = _chosen_series(path, tiff, options.dataset)
        series, page = chosen[0], chosen[0].keyframe
        statements = statements_of(path, tiff, page, chosen)
        is_page = len(chosen) == 1 and series.shape == page.shape and page.imagedepth == 1
        if is_page and not _is_planar_stack(series):
            _require_every_page(path, series)
            return as_image(path, _picture(path, page), statements)
        data = _voxels(path, tiff, chosen, options)
    if data.ndim == 2:
        return as_image(path, Picture(data), statements)
    order = zyx_order(series.axes if len(series.axes) == 3 else "ZYX")
    rows, spacing = stack_layout(path, lambda: Picture(np.asarray(data[0])), statements)
    return Volume(data[:, :rows].transpose(order), reordered_spacing(path, spacing, order))


def read_slice(path: Path) -> Picture:
    """Read one file of a folder of slices, whatever stack its description speaks of."""
    with tifffile.TiffFile(path) as tiff:
        if sum(page.shape == tiff.pages.first.shape for page in tiff.pages) > 1:
            raise InputError(f"{path} is a stack, not one slice of its folder. Open it by itself.")
        return _picture(path, tiff.pages.first)


def slice_statements(path: Path) -> Statements:
    """Give what one slice of a stack states about its scale."""
    with tifffile.TiffFile(path) as tiff:
        return statements_of(path, tiff, tiff.pages.first, [])


def write_tiff(path: str | os.PathLike[str], data: Any, spacing: Sequence[float] | None) -> None:
    """Write an image or volume atomically, with a scale that Fiji and tifffile read.

    Parameters
    ----------
    data
        (z, y, x) or (y, x). A Dask or Zarr array is written a slab at a time.
    spacing
        The voxel's size in µm along each axis, or None to state none.
    """
    dtype = _dtype_for_fiji(data)
    stated: dict[str, Any] = {OUR_MARK: True}
    if spacing is not None:
        stated |= {"unit": "um"} | ({"spacing": float(spacing[0])} if data.ndim == 3 else {})
    # Written by hand, since tifffile's ImageJ mode takes neither 32-bit labels nor BigTIFF.
    description = tifffile.imagej_description(data.shape, axes="ZYX"[-data.ndim :], **stated)
    is_big = math.prod(data.shape) * dtype.itemsize > _BIGTIFF_FROM_BYTES
    with atomic_path(path) as file, tifffile.TiffWriter(file, bigtiff=is_big, ome=False) as writer:
        for number, plane in enumerate(_each_plane(data)):
            writer.write(
                np.ascontiguousarray(plane, dtype),
                photometric="minisblack",
                compression="zlib",
                compressionargs={"level": 1},
                resolution=None if spacing is None else (1 / spacing[-1], 1 / spacing[-2]),
                resolutionunit="NONE",
                description=None if number else description,
                metadata=None,
            )


def _dtype_for_fiji(data: Any) -> np.dtype:
    if data.dtype.kind == "b":
        return np.dtype(np.uint8)
    if data.dtype.kind == "f":
        return np.dtype(np.float32)
    if data.dtype.kind == "i" or data.dtype.itemsize > 4:
        lowest, highest = int(data.min()), int(data.max())
        if lowest >= 0 and highest <= np.iinfo(np.uint32).max:
            return np.dtype(label_dtype(highest))
    return np.dtype(data.dtype).newbyteorder("=")


def _each_plane(data: Any) -> Any:
    if data.ndim == 2:
        yield np.asarray(data)
        return
    step = getattr(data, "chunksize", None) or getattr(data, "chunks", data.shape)
    for start in range(0, data.shape[0], step[0]):
        yield from np.asarray(data[start : start + step[0]])


def _require_complete(path: Path, tiff: tifffile.TiffFile) -> None:
    """Refuse a cut-off stack, of which tifffile would give the first slices without a word."""
    count, last = len(tiff.pages), tiff.pages[-1]
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    size = tiff.filehandle.size
    if promised > count:
        # ImageJ lists only the first page of a stack over 4 GB. The others follow it directly.
        first = tiff.pages.first
        held = (size - first.dataoffsets[0]) // first.nbytes if first.is_final else count
        if held < promised:
            raise cut_off(path, promised, held, "slices")
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize).ljust(tiff.tiff.offsetsize, b"\xff")
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))
    if struct.unpack(tiff.tiff.offsetformat, link)[0] or max(ends) > size:
        raise InputError(
            f"{path} is cut off or damaged at its slice {count}. Copy or export it again."
        )


def _slices_in_ome(tiff: tifffile.TiffFile) -> int:
    """Count the slices that OME-XML promises, since tifffile makes a list of them all."""
    count = 0
    for element in ElementTree.fromstring(tiff.ome_metadata or "<OME/>").iter():
        if element.tag.endswith("Pixels"):
            *stack, height, width = (abs(int(element.get(f"Size{axis}", 1))) for axis in "TCZYX")
            count += math.prod(stack) * max(height * width // max(tiff.pages.first.size, 1), 1)
        count += abs(int(element.get("PlaneCount", element.get("NumPlanes", 0))))
    return count


def _require_few_slices(path: Path, count: int) -> None:
    if count > MOST_CHUNKS:
        raise InputError(f"{path} promises more than {MOST_CHUNKS:,} slices. Export it again.")


def _require_sound_strips(path: Path, page: Any) -> None:
    """tifffile allocates the length that a strip or a tile states, whatever the file's size."""
    largest, size = max(page.databytecounts, default=0), page.parent.filehandle.size
    if largest > size:
        raise cut_off(path, largest, size)


def _chosen_series(path: Path, tiff: tifffile.TiffFile, dataset: str | None) -> list[Any]:
    """Choose the largest image, and pass over thumbnails, but never over its like or a stack."""
    if named := [each for each in tiff.series if each.kind == "ome" and each.name == dataset]:
        return named[:1]
    series = max(tiff.series, key=lambda each: each.size)
    page = series.keyframe
    alike = [each for each in tiff.series if each.keyframe.shape == page.shape]
    if len(alike) > 1 and (series.kind != "ome" or series.shape == page.shape):
        # A stack that was written by appending has a series for each slice or slab.
        return alike
    others = [each for each in tiff.series if each is not series]
    if not any(
        each.keyframe.size > page.size // 2 or len(each) > 1 == len(series) for each in others
    ):
        return [series]
    if series.kind == "ome" and len({each.name for each in tiff.series}) == len(tiff.series):
        listed = ", ".join(f"{each.name} ({spelled(each.shape)})" for each in tiff.series[:12])
        raise InputError(
            f"{path} holds {len(tiff.series)} images. Choose with `dataset` from: {listed}."
        )
    raise InputError(
        f"{path} holds {len(tiff.series)} separate images or slices of different sizes. "
        "Export one stack whose slices are all alike."
    )


def _is_planar_stack(series: Any) -> bool:
    """tifffile stores a stack of three or four slices as the colour planes of one page."""
    return (
        series.kind == "shaped" and series.keyframe.samplesperpixel > 1 and series.axes[-1] != "S"
    )


def _picture(path: Path, page: Any) -> Picture:
    voxel_dtype(path, page.dtype)
    image_shape(path, (page.imagelength, page.imagewidth))
    _require_sound_strips(path, page)
    size = (2 * page.size + math.prod(page.chunks)) * page.dtype.itemsize
    require_memory(size, f"Reading {path}", "The file may be damaged.")
    pixels = page.asarray()
    if "S" in page.axes:
        pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
    pixels = pixels.reshape(page.imagelength, page.imagewidth, *pixels.shape[2:])
    palette = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
    if palette is not None:
        # The standard's colours have 16 bits, and some programs write 8.
        palette = (palette.T >> (8 if palette.max() > 255 else 0)).astype(np.uint8)
    return Picture(pixels, palette, is_lossy=page.compression in _JPEG)


def _voxels(path: Path, tiff: tifffile.TiffFile, chosen: list[Any], options: ReadOptions) -> Any:
    series, page = chosen[0], chosen[0].keyframe
    axes, shape = series.axes, series.shape
    if len(chosen) > 1:
        numbers = [each.index for each in tiff.pages if each.shape == page.shape]
        return _load_pages(path, page, numbers, options)
    if _is_planar_stack(series):
        return load_whole(path, shape, series.dtype, series.asarray)

    stack_shape = shape[: len(shape) - len(page.shape)]
    _require_few_slices(path, math.prod(stack_shape))
    planes = np.arange(math.prod(stack_shape)).reshape(stack_shape)
    stack_axes = axes[: planes.ndim]
    if planes.ndim > 1 or (series.kind == "ome" and stack_axes == "C"):
        planes = planes[
            chosen_channel(
                path, [axis in "ZYX" for axis in stack_axes], stack_shape, options.dataset
            )
        ]
    if series.dataoffset is not None and len(page.shape) == 2 and not series.is_multifile:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        if planes.shape == stack_shape:
            return load_flat(path, series.dataoffset, shape, dtype, options.lazy)
    _require_every_page(path, series)
    if series.is_multifile or len(series) < math.prod(stack_shape) or page.imagedepth > 1:
        for each in series:
            _require_sound_strips(path, each)
        return load_whole(path, shape, series.dtype, series.asarray)
    pages: list[Any] = [series[int(n)] for n in planes.flat]
    return _load_pages(path, page, [one.index for one in pages], options)


def _require_every_page(path: Path, series: Any) -> None:
    found = sum(page is not None for page in series)
    if found < len(series):
        raise cut_off(path, len(series), found, "slices")


def _load_pages(path: Path, page: Any, numbers: list[int], options: ReadOptions) -> Any:
    shape = (page.imagelength, page.imagewidth)
    if len(numbers) > 1:
        shape = (len(numbers), *shape)  # type: ignore[assignment]
    size = math.prod(page.chunks) * page.dtype.itemsize
    require_memory(size, f"Reading one strip or tile of {path}", "The file may be damaged.")
    read_pages = partial(_read_pages, path.resolve(), numbers)
    return load_planes(path, shape, page.dtype, read_pages, options.lazy)


def _read_pages(path: Path, numbers: list[int], start: int, stop: int) -> np.ndarray:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.get(numbers[start]).aspage()
        for number in numbers[start:stop]:
            _require_sound_strips(path, tiff.pages.get(number))
        pixels = tiff.asarray(key=numbers[start:stop])
    if "S" not in page.axes:
        return pixels
    return grey_channel(path, np.moveaxis(pixels, page.axes.index("S") - len(page.axes), -1))
