"""Voxels without a header, whose shape and type the user states."""

import math
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.formats import find_format
from napari_grainsmith.io.volumes.faults import spelled
from napari_grainsmith.io.volumes.planes import ReadOptions, image_shape, load_flat, voxel_dtype
from napari_grainsmith.io.volumes.sniff import raw_header

_SAMPLE_VOXELS = 2**18  # a judgement: many rows of any scan, and still quick to sort
_CLEARLY_SMOOTHER = 0.6  # a judgement: noise gives 1, and nearer 1 sound files would get warnings


def read(path: Path, options: ReadOptions) -> Volume:
    """Read a file that holds exactly the stated voxels, or that a header beside it describes."""
    size = path.stat().st_size
    if options.raw_shape is None:
        if (header := raw_header(path)) and (row := find_format(header)):
            return import_module(row.module).read(header, options)
        raise InputError(
            f"{path} has no header, only {size:,} bytes. Give its shape (z, y, x) with "
            "`raw_shape` and its type with `raw_dtype`."
        )
    if not all(float(length).is_integer() for length in options.raw_shape):
        raise InputError(f"Cannot read {path}: `raw_shape` must be whole numbers, (z, y, x).")
    shape = image_shape(path, options.raw_shape)
    count = math.prod(shape)
    if options.raw_dtype is None and size != count:
        raise InputError(
            f"{path} has {size / count:.4g} bytes for each of {spelled(shape)} voxels. "
            "Check `raw_shape`, and give the type with `raw_dtype`, such as uint16 or float32."
        )
    dtype = _stated_dtype(path, options.raw_dtype or "uint8")
    if size != count * dtype.itemsize:
        raise InputError(
            f"{path} holds {size:,} bytes, and {spelled(shape)} voxels of {dtype.name} take "
            f"{count * dtype.itemsize:,}. Check `raw_shape` and `raw_dtype`."
        )
    _warn_if_scrambled(path, shape, dtype)
    return Volume(load_flat(path, 0, shape, dtype, options.lazy))


def _stated_dtype(path: Path, name: str) -> np.dtype:
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f"Cannot read {path} as '{name}'. Give `raw_dtype` as uint8, uint16, int16 or float32, "
            "or as >u2, >i2 or >f4 for big-endian."
        ) from None
    voxel_dtype(path, dtype)
    return dtype


def _warn_if_scrambled(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """A wrong order of axes or of bytes fits the file's size too, but makes the image rough."""
    first = max(math.prod(shape) - _SAMPLE_VOXELS, 0) // 2
    sample = np.fromfile(
        path, dtype, min(_SAMPLE_VOXELS, math.prod(shape)), offset=first * dtype.itemsize
    )
    swapped = sample.view(dtype.newbyteorder())
    if _roughness(swapped, 1) < _CLEARLY_SMOOTHER * _roughness(sample, 1):
        warn(
            f"{path.name} looks smoother with its bytes in the other order. "
            f"Try `raw_dtype='{swapped.dtype.str}'`."
        )
    if _roughness(sample, shape[0]) < _CLEARLY_SMOOTHER * _roughness(sample, shape[-1]):
        warn(
            f"{path.name} looks smoother with the shape {spelled(shape[::-1])}. "
            "`raw_shape` is (z, y, x): the number of slices comes first."
        )


def _roughness(values: np.ndarray, lag: int) -> float:
    """Compare ranks, since swapped bytes give any number at all. NaN says that it cannot tell."""
    if not 0 < 4 * lag < len(values):
        return math.nan
    ranks = np.searchsorted(np.sort(values), values)
    return float(np.abs(ranks[lag:] - ranks[:-lag]).mean())
