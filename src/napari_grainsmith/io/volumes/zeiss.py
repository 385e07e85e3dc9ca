"""Zeiss Xradia: reconstructions (.txm), projections (.txrm) and single images (.xrm)."""

import re
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import olefile

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.faults import cut_off
from napari_grainsmith.io.volumes.planes import ReadOptions, load_planes, load_whole
from napari_grainsmith.io.volumes.scale import stated_spacing

# The codes in the streams ImageInfo/DataType and ImageInfo/AcquisitionMode.
_TYPES = {2: "<i1", 3: "<u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_PROJECTIONS, _RECONSTRUCTION = 0, 10
_IMAGE = re.compile(r"ImageData\d+/Image(\d+)", re.IGNORECASE)

Extents = list[tuple[int, int]]
"""The offsets and lengths in the file of one stream's parts."""


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the images as they are stored. Projections are not divided by their reference."""
    _require_container(path)
    with path.open("rb") as stream, olefile.OleFileIO(stream) as ole:
        if not ole.exists("ImageInfo/ImageWidth"):
            raise InputError(f"{path} holds no Zeiss image, or is cut off. Copy it again.")
        plane = (_number(ole, "ImageHeight"), _number(ole, "ImageWidth"))
        code, mode = _number(ole, "DataType"), _number(ole, "AcquisitionMode")
        if code not in _TYPES:
            raise InputError(f"{path} has the unknown data type {code}. Export it as TIFF.")
        dtype = np.dtype(_TYPES[code])
        plane_bytes = plane[0] * plane[1] * dtype.itemsize
        names = _image_streams(path, ole, plane_bytes)
        shape = plane if len(names) == 1 else (len(names), *plane)
        if plane_bytes < ole.minisectorcutoff:  # such streams are packed into one another
            raw = b"".join(ole.openstream(name).read() for name in names)
            data = load_whole(path, shape, dtype, lambda: np.frombuffer(raw, dtype))
        else:
            read_planes = partial(_read_planes, path.resolve(), _extents(path, ole, names), dtype)
            data = load_planes(path, shape, dtype, read_planes, options.lazy)
        size = _number(ole, "PixelSize", "<f")
    is_projections = mode == _PROJECTIONS or (
        path.suffix.lower() != ".txm" and mode != _RECONSTRUCTION
    )
    spacing = stated_spacing(path, [size] * len(shape), ["um"] * len(shape))
    return Volume(data, spacing, is_projections=is_projections and len(shape) == 3)


def _require_container(path: Path) -> None:
    """Check the counts that olefile would loop over, whatever the file's size."""
    with path.open("rb") as stream:
        header = stream.read(512).ljust(512)
    shift, table_sectors = struct.unpack_from("<H12xI", header, 30)
    if not header.startswith(olefile.MAGIC) or shift not in (9, 12):
        raise InputError(f"{path} is not a Zeiss file, or its header is damaged. Copy it again.")
    if table_sectors << shift > path.stat().st_size:
        raise cut_off(path, table_sectors << shift, path.stat().st_size, "bytes")


def _number(ole: Any, name: str, layout: str = "<I") -> Any:
    stream = f"ImageInfo/{name}"
    return struct.unpack(layout, ole.openstream(stream).read(4))[0] if ole.exists(stream) else None


def _image_streams(path: Path, ole: Any, plane_bytes: int) -> list[str]:
    matches = (_IMAGE.fullmatch("/".join(parts)) for parts in ole.listdir())
    names = {int(match[1]): match[0] for match in matches if match}
    # A scan that was stopped early has fewer images than NoOfImages planned.
    stated = [_number(ole, name) for name in ("NoOfImages", "ImagesTaken")]
    promised = max(min(filter(None, stated), default=1), max(names, default=1))
    if len(names) < promised:
        raise cut_off(path, promised, len(names), "images")
    if len(names) * plane_bytes > path.stat().st_size:
        raise cut_off(path, len(names) * plane_bytes, path.stat().st_size)
    for name in names.values():
        if ole.get_size(name) != plane_bytes:
            raise InputError(
                f"{path} is damaged: its header promises images of {plane_bytes:,} bytes, and "
                f"{name} has {ole.get_size(name):,}. Copy or export it again."
            )
    return [names[number] for number in sorted(names)]


def _extents(path: Path, ole: Any, names: list[str]) -> list[Extents]:
    """Follow each stream's sectors once, since opening a large container takes seconds."""
    following, sector_bytes = np.asarray(ole.fat, np.int64), ole.sectorsize
    run_ends = np.flatnonzero(np.append(following[:-1] != np.arange(1, len(following)), True))
    size = path.stat().st_size
    streams: list[Extents] = []
    for name in names:
        folder, image = name.lower().split("/")
        entry = ole.root.kids_dict[folder].kids_dict[image]
        sector, left, parts = entry.isectStart, entry.size, []
        while left and sector < len(following):
            last = int(run_ends[np.searchsorted(run_ends, sector)])
            offset, length = (sector + 1) * sector_bytes, (last + 1 - sector) * sector_bytes
            if offset + min(length, left) > size:
                break
            parts.append((offset, min(length, left)))
            sector, left = int(following[last]), left - parts[-1][1]
        if left:
            raise cut_off(path, len(names), len(streams), "images")
        streams.append(parts)
    return streams


def _read_planes(
    path: Path, streams: list[Extents], dtype: np.dtype, start: int, stop: int
) -> np.ndarray:
    raw = bytearray()
    with path.open("rb") as file:
        for offset, length in (part for parts in streams[start:stop] for part in parts):
            file.seek(offset)
            raw += file.read(length)
    return np.frombuffer(raw, dtype)
