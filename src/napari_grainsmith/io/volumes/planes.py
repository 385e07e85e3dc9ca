"""From the array that a file stores to one image or volume: at once if small, lazily if large."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import available_memory, require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.faults import cut_off, explained, not_numbers, spelled

LAZY_FROM_BYTES = 2**29  # a judgement: a laptop holds this and a few copies, and NumPy is faster
_SLAB_BYTES = 2**25  # a judgement: few tasks for Dask, against a quick look at one slice
MOST_CHUNKS = 2**22  # a judgement: over 10,000³ voxels in chunks of 64³, against the time for each
_BYTES_PER_CHUNK = 4000  # tracemalloc shows up to 3,600 for each chunk that zarr and Dask list
_SMALLER = "Save it uncompressed, or as a TIFF stack or OME-Zarr, which open lazily."

ReadPlanes = Callable[[int, int], np.ndarray]
"""Reads planes ``start`` to ``stop``. It opens the file anew, so none stays locked on Windows."""


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of ``read_volume`` that the formats' readers need."""

    dataset: str | None = None
    raw_shape: tuple[int, ...] | None = None
    raw_dtype: str | None = None
    lazy: bool | None = None


def kept_axes(shape: Sequence[int]) -> list[int]:
    """List the axes that are left when the first of length 1 are dropped, down to three."""
    spare = [axis for axis, length in enumerate(shape) if length == 1][: max(len(shape) - 3, 0)]
    return [axis for axis in range(len(shape)) if axis not in spare]


def image_shape(path: Path, shape: Sequence[int]) -> tuple[int, ...]:
    """Drop spare axes of length 1, and refuse what is then neither 2D nor 3D."""
    lengths = [int(shape[axis]) for axis in kept_axes(shape)]
    if len(lengths) not in (2, 3) or min(lengths) < 1:
        raise InputError(
            f"{path} holds an array of shape ({spelled(shape)}), and a 2D image or a 3D volume is "
            "needed. Export one channel of one scan."
        )
    return tuple(lengths)


def voxel_dtype(path: Path, stored: Any) -> np.dtype:
    """Give the type that we hand on: native byte order, and one that SciPy and Numba take."""
    dtype = np.dtype(stored)
    if dtype.kind not in "buif":
        raise not_numbers(path, dtype)
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


def zyx_order(names: Sequence[str]) -> list[int]:
    """Give the order that makes named axes (z, y, x). Axes of other names stay as they are."""
    known = [name.lower() for name in names]
    if len(set(known) & set("zyx")) < len(known):
        return list(range(len(known)))
    return [known.index(name) for name in sorted(known, reverse=True)]


def chosen_channel(
    path: Path, is_spatial: Sequence[bool], shape: Sequence[int], dataset: str | None
) -> tuple[int | slice, ...]:
    """Index each axis that is not in space, where ``dataset`` counts the volumes from 0."""
    spare = [n for n, spatial in enumerate(is_spatial) if not spatial]
    lengths = [shape[n] for n in spare]
    count = math.prod(lengths)
    if count == 1:
        dataset = "0"
    if dataset is None or not dataset.isdecimal() or int(dataset) >= count:
        raise InputError(
            f"{path} holds {count} channels or time points. Choose one with `dataset`, "
            f"from 0 to {count - 1}."
        )
    chosen = dict(zip(spare, np.unravel_index(int(dataset), lengths), strict=True)) if spare else {}
    return tuple(int(chosen[n]) if n in chosen else slice(None) for n in range(len(shape)))


def coloured(pixels: np.ndarray, tolerance: int = 0) -> np.ndarray:
    """Mark the pixels whose red, green and blue, on the last axis, differ. Alpha is ignored."""
    colours = np.moveaxis(pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., :1], -1, 0)
    highest, lowest = reduce(np.maximum, colours), reduce(np.minimum, colours)
    return highest - lowest > tolerance if tolerance else highest != lowest


def grey_channel(path: Path, pixels: np.ndarray, tolerance: int = 0) -> np.ndarray:
    """Give the one value of each pixel, whose channels are the last axis. Alpha is dropped."""
    if coloured(pixels, tolerance).any():
        raise InputError(
            f"{path} is a colour picture, and grey levels or one number per label are needed. "
            "Export it as a greyscale or indexed image."
        )
    return pixels[..., 0]


def opens_lazily(size: int, lazy: bool | None) -> bool:
    """Decide for a volume of ``size`` bytes, unless the caller has."""
    return size > min(LAZY_FROM_BYTES, available_memory() // 4) if lazy is None else lazy


def require_few_chunks(path: Path, count: int) -> None:
    """Refuse a shape whose mere list of chunks is too long, since unwritten ones take no room."""
    advice = "Check its shape, or export it with larger chunks."
    if count > MOST_CHUNKS:
        raise InputError(f"{path} has more than {MOST_CHUNKS:,} chunks or slices. {advice}")
    require_memory(count * _BYTES_PER_CHUNK, f"Listing the chunks of {path}", advice)


def load_planes(
    path: Path,
    shape: Sequence[int],
    stored_dtype: Any,
    read: ReadPlanes,
    lazy: bool | None,
    planes_per_block: int = 1,
) -> Any:
    """Give a NumPy or a Dask array. ``planes_per_block`` is the depth of the file's own chunks."""
    shape = image_shape(path, shape)
    planes = _Planes(path, shape[-2:], voxel_dtype(path, stored_dtype), read)
    depth = shape[0] if len(shape) == 3 else 1
    plane_bytes = math.prod(planes.shape) * planes.dtype.itemsize
    if depth == 1 or not opens_lazily(depth * plane_bytes, lazy):
        require_memory(depth * plane_bytes, f"Reading {path}", "The file may be damaged.")
        return planes(0, depth).reshape(shape)

    import dask.array as da

    require_memory(plane_bytes, f"Reading one slice of {path}", "The file may be damaged.")
    if planes_per_block * plane_bytes > available_memory():
        planes_per_block = 1
    step = planes_per_block * max(1, _SLAB_BYTES // (plane_bytes * planes_per_block))
    require_few_chunks(path, -(-depth // step))
    chunks = da.core.normalize_chunks((step, -1, -1), shape)
    # A file that is written again must not be served from a viewer's cache of the earlier one.
    name = f"planes-{uuid.uuid4().hex}"
    return da.map_blocks(
        planes.block, name=name, chunks=chunks, meta=np.empty((0, 0, 0), planes.dtype)
    )


def load_flat(path: Path, offset: int, shape: Sequence[int], dtype: Any, lazy: bool | None) -> Any:
    """Load voxels that lie uncompressed and in order from byte ``offset`` on."""
    shape = image_shape(path, shape)
    size, held = math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size - offset
    if offset < 0 or size > held:
        raise cut_off(path, size, min(held, path.stat().st_size))
    read = partial(_read_flat, path.resolve(), offset, shape[-2] * shape[-1], np.dtype(dtype))
    return load_planes(path, shape, dtype, read, lazy)


def load_whole(path: Path, shape: Sequence[int], dtype: Any, read: Callable[[], Any]) -> Any:
    """Load voxels that can only be decoded all at once."""
    size = math.prod(image_shape(path, shape)) * np.dtype(dtype).itemsize
    require_memory(2 * size, f"Reading {path}", _SMALLER)
    return load_planes(path, shape, dtype, lambda start, stop: read(), lazy=False)


def _read_flat(
    path: Path, offset: int, plane_voxels: int, dtype: np.dtype, start: int, stop: int
) -> np.ndarray:
    first = offset + start * plane_voxels * dtype.itemsize
    return np.fromfile(path, dtype, (stop - start) * plane_voxels, offset=first)


@dataclass(frozen=True)
class _Planes:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    read: ReadPlanes

    def __call__(self, start: int, stop: int) -> np.ndarray:
        with explained(self.path):
            planes = np.reshape(self.read(start, stop), (stop - start, *self.shape))
            return np.require(planes, self.dtype, ["C", "W"])

    def block(self, block_info: Any = None) -> np.ndarray:
        return self(*block_info[None]["array-location"][0])
