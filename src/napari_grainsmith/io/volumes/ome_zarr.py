"""OME-Zarr 0.1 to 0.5 and plain Zarr arrays. We write OME-Zarr 0.4, which most programs read."""

import json
import math
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import zarr

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import atomic_path
from napari_grainsmith.io.volumes.faults import explained, not_numbers
from napari_grainsmith.io.volumes.planes import (
    ReadOptions,
    chosen_channel,
    image_shape,
    load_whole,
    opens_lazily,
    require_few_chunks,
    voxel_dtype,
    zyx_order,
)
from napari_grainsmith.io.volumes.scale import micrometres_in, stated_spacing

# The codecs of Zarr 3 and of numcodecs that only compress, reorder, rescale or check numbers.
NUMERIC_CODECS = (
    *("blosc", "bz2", "gzip", "lz4", "lzma", "pcodec", "zfpy", "zlib", "zstd"),
    *("astype", "bitround", "delta", "fixedscaleoffset", "packbits", "quantize", "shuffle"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
    *("bytes", "endian", "sharding_indexed", "transpose"),
)
_NUMERIC_TYPE = re.compile(r"[<>|=]?[biuf]\d{1,2}|bool|(u?int|float)\d{1,2}")
_BYTES_PER_JSON_BYTE = 30  # "{}," becomes a dictionary of 64 bytes and a pointer of 8
_CHUNK_SIDE = 128  # a judgement: 4 MB of 16-bit voxels, between few files and little read in vain
_COMPRESSOR: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the finest level of an OME-Zarr image, or a plain array."""
    folder = _image_folder(path, options.dataset)
    if _is_array(folder):
        return Volume(_load(path, _open_array(path, folder), (), options))
    multiscale = _multiscales(folder)[0]
    level = multiscale["datasets"][0]
    array = _open_array(path, _member(folder, level["path"]))
    # Before 0.4 the axes were bare names, and before 0.3 always these five.
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    if len(axes) != array.ndim:
        raise InputError(
            f"{path} names {len(axes)} axes for an array that has {array.ndim}. Export it again."
        )
    is_spatial = [_is_spatial(axis) for axis in axes]
    index = chosen_channel(path, is_spatial, array.shape, options.dataset)
    spatial = np.flatnonzero(is_spatial)
    order = zyx_order([str(axes[n]["name"]) for n in spatial])
    data = _load(path, array, index, options).transpose(order)
    if (scale := _scale([level, multiscale], len(axes))) is None:
        return Volume(data)
    units = [axes[n].get("unit") for n in spatial[order]]
    return Volume(data, stated_spacing(path, scale[spatial[order]].tolist(), units))


def create_ome_zarr(
    path: str | os.PathLike[str],
    shape: Sequence[int],
    dtype: Any,
    spacing: Sequence[float],
    chunks: Sequence[int],
    origin: Sequence[float] | None = None,
) -> zarr.Array:
    """Make an OME-Zarr image of zeros at a new path, and give its array to be filled.

    ``spacing`` and ``origin``, the first voxel's centre, are in µm. Pass a path from
    ``atomic_path``, so that a half-filled image never takes the output's name.
    """
    transformations: list[dict[str, Any]] = [
        {"type": "scale", "scale": [float(size) for size in spacing]}
    ]
    if origin is not None:
        transformations.append({"type": "translation", "translation": [float(x) for x in origin]})
    multiscale: Any = {
        "version": "0.4",
        "axes": [
            {"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"[-len(shape) :]
        ],
        "datasets": [{"path": "0", "coordinateTransformations": transformations}],
    }
    group = zarr.create_group(
        Path(path).resolve(), zarr_format=2, attributes={"multiscales": [multiscale]}
    )
    return group.create_array(
        "0",
        shape=tuple(int(length) for length in shape),
        dtype=dtype,
        chunks=tuple(int(length) for length in chunks),
        fill_value=0,
        compressors=_COMPRESSOR,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )


def write_ome_zarr(path: str | os.PathLike[str], data: Any, spacing: Sequence[float]) -> None:
    """Write an image or volume atomically, a slab at a time."""
    with atomic_path(path) as folder:
        chunks = [min(length, _CHUNK_SIDE) for length in data.shape]
        array = create_ome_zarr(folder, data.shape, data.dtype, spacing, chunks)
        for start in range(0, len(data), _CHUNK_SIDE):
            array[start : start + _CHUNK_SIDE] = np.asarray(data[start : start + _CHUNK_SIDE])


def _metadata(folder: Path) -> dict[str, Any]:
    """Read what describes an array or a group, as plain JSON. Empty where the folder is neither."""
    files = (folder / name for name in ("zarr.json", ".zarray", ".zgroup"))
    return next((_document(file) for file in files if file.is_file()), {})


def _document(file: Path) -> Any:
    size = _BYTES_PER_JSON_BYTE * file.stat().st_size
    require_memory(size, f"Reading {file}", "The file may be damaged.")
    return json.loads(file.read_bytes())


def _is_array(folder: Path) -> bool:
    return "shape" in _metadata(folder)


def _multiscales(group: Path) -> Any:
    attributes = _metadata(group).get("attributes") or {}
    if not (group / "zarr.json").is_file() and (group / ".zattrs").is_file():
        attributes = _document(group / ".zattrs")
    return attributes.get("ome", attributes).get("multiscales")


def _member(group: Path, name: str) -> Path:
    """Give the folder of a group's member, which is never outside the group."""
    stated = PureWindowsPath(name.lstrip("/\\"))
    if stated.anchor or ".." in stated.parts:
        raise InputError(f"'{name}' lies outside {group}. Open that array by its own path.")
    return group.joinpath(*stated.parts)


def _image_folder(path: Path, dataset: str | None) -> Path:
    """Go down to the one image in a group, or to the member that ``dataset`` names."""

    def is_image(folder: Path) -> bool:
        return _is_array(folder) or bool(_multiscales(folder))

    if not _metadata(path):
        raise InputError(f"{path} holds no Zarr array or group. Copy the whole folder again.")
    folder = path
    if dataset and not is_image(path) and _metadata(_member(path, dataset)):
        folder = _member(path, dataset)
    while not is_image(folder):
        names = sorted(e.name for e in folder.iterdir() if e.name != "OME" and _metadata(e))
        if len(names) != 1:
            raise InputError(
                f"{path} holds {len(names)} images ({', '.join(names[:10])}). "
                "Choose one with `dataset`."
            )
        folder /= names[0]
    return folder


def _open_array(path: Path, folder: Path) -> zarr.Array:
    """Give zarr one array whose metadata is checked.

    zarr never sees a group, so it opens no other array and reads no consolidated metadata.
    """
    metadata = _metadata(folder)
    if "shape" not in metadata:
        raise InputError(f"{path} lacks its array '{folder.name}'. Copy the whole folder again.")
    # The keys of both versions are checked, whichever version the document claims.
    for key in ("compressor", "filters", "codecs", "storage_transformers"):
        _require_numeric_codecs(path, metadata.get(key))
    _require_numeric_types(path, metadata)
    version: Any = 3 if (folder / "zarr.json").is_file() else 2
    array = zarr.open_array(store=folder.resolve(), mode="r", zarr_format=version)
    _require_usable_chunks(path, array)
    return array


def _require_numeric_codecs(path: Path, codecs: Any) -> None:
    """Refuse all but the known codecs, since some, such as pickle, run code from the store."""
    for codec in codecs if isinstance(codecs, list) else filter(None, [codecs]):
        entry = codec if isinstance(codec, dict) else {"name": codec}
        settings = entry.get("configuration") or {}
        names = [each[key] for each in (entry, settings) for key in ("id", "name") if key in each]
        for name in map(str, names or [entry]):
            if name.removeprefix("numcodecs.") not in NUMERIC_CODECS:
                raise InputError(
                    f"{path} is packed with the codec '{name[:40]}', which is not read, because "
                    "an unknown codec may run code. Export it with blosc, zstd or gzip, or as TIFF."
                )
        for each in (entry, settings):
            _require_numeric_types(path, each)
            for key in ("codecs", "index_codecs"):  # those inside a shard
                _require_numeric_codecs(path, each.get(key))


def _require_numeric_types(path: Path, settings: dict[str, Any]) -> None:
    for key in ("data_type", "dtype", "astype", "encode_dtype", "decode_dtype"):
        if (name := settings.get(key)) is not None and not _NUMERIC_TYPE.fullmatch(str(name)):
            raise not_numbers(path, str(name)[:40])


def _require_usable_chunks(path: Path, array: zarr.Array) -> None:
    """A chunk that was never written takes no room, so the store's size bounds nothing."""
    chunks = array.chunks
    if min(chunks, default=1) < 1:
        raise InputError(f"{path} has chunks of no size. Copy or export it again.")
    # A shard's index lists all its chunks, even those beyond the array's end.
    sides = map(max, array.shape, array.shards or chunks)
    counts = (-(-side // chunk) for side, chunk in zip(sides, chunks, strict=True))
    require_few_chunks(path, math.prod(counts))
    size = 2 * math.prod(chunks) * array.dtype.itemsize
    require_memory(size, f"Reading one chunk of {path}", "Export it with smaller chunks.")


def _is_spatial(axis: dict[str, Any]) -> bool:
    """The type decides. It is optional, and then a unit of length or the usual names tell."""
    if axis.get("type"):
        return str(axis["type"]).lower() == "space"
    is_length = micrometres_in(axis.get("unit")) is not None
    return is_length or str(axis["name"]).lower() in ("z", "y", "x")


def _scale(holders: list[Any], ndim: int) -> np.ndarray | None:
    steps = [step for holder in holders for step in holder.get("coordinateTransformations", ())]
    factors = [np.ones(ndim) * step["scale"] for step in steps if "scale" in step]
    return np.prod(factors, axis=0) if factors else None


def _load(path: Path, array: Any, index: tuple[int | slice, ...], options: ReadOptions) -> Any:
    dtype = voxel_dtype(path, array.dtype)
    shape = image_shape(path, np.broadcast_to(np.uint8(0), array.shape)[index].shape)
    if not opens_lazily(math.prod(shape) * dtype.itemsize, options.lazy):
        return load_whole(path, shape, dtype, lambda: array[index])

    import dask.array as da

    whole = da.from_array(array, array.chunks, name=False, getitem=partial(_read_part, path))
    return whole[index].reshape(shape).astype(dtype)


def _read_part(path: Path, array: Any, index: Any) -> np.ndarray:
    with explained(path):
        return np.asarray(array[index])
