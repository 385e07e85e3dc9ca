"""Painted strokes, of which only the painted voxels are held, since a scan may be huge."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.limits import checking, require_form, require_shape, require_within
from napari_grainsmith.io.stored import read_archive, write_archive

KIND = "project-strokes"
FORMAT_VERSION = 1
PARTICLE, NOT_PARTICLE = 1, 2  # as `train_classifier` takes them


@dataclass(frozen=True, eq=False)
class Strokes:
    """Reads like an array that is 0 where unpainted. It never changes, so any thread may read it.

    ``places`` are the painted voxels' indices into the flattened image, in rising order.
    """

    shape: tuple[int, ...]
    places: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))
    dtype = np.dtype(np.uint8)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def has_both(self) -> bool:
        """Whether some voxels are painted as particle, and some as not."""
        return bool(np.any(self.values == PARTICLE) and np.any(self.values >= NOT_PARTICLE))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        if _is_points(key):
            wanted = np.ravel_multi_index(key, self.shape)
            found = np.searchsorted(self.places, wanted)
            is_painted = np.append(self.places, -1)[found] == wanted
            return np.append(self.values, np.uint8(0))[found] * is_painted
        ranges, shape = self._ranges(key)
        region = np.zeros([len(along) for along in ranges], self.dtype)
        rows, indices = self._within(ranges)
        region[indices] = self.values[rows]
        return region.reshape(shape)[()]

    def painted(self, key: Any, values: Any) -> "Strokes":
        """Give the strokes after ``strokes[key] = values``."""
        if _is_points(key):
            points, values = np.broadcast_arrays(np.ravel_multi_index(key, self.shape), values)
            places, first = np.unique(points, return_index=True)
            rows, values = np.flatnonzero(np.isin(self.places, places)), values.ravel()[first]
        else:
            ranges, shape = self._ranges(key)
            region = np.broadcast_to(values, shape).reshape([len(along) for along in ranges])
            indices = np.nonzero(region)
            voxels = [one.start + one.step * at for one, at in zip(ranges, indices, strict=True)]
            places = np.ravel_multi_index(voxels, self.shape)
            rows, values = self._within(ranges)[0], region[indices]
        places = np.append(np.delete(self.places, rows), places[values != 0])
        values = np.append(np.delete(self.values, rows), values[values != 0]).astype(self.dtype)
        order = np.argsort(places, kind="stable")  # which is quick for two sorted runs
        return Strokes(self.shape, places[order], values[order])

    def _ranges(self, key: Any) -> tuple[list[range], tuple[int, ...]]:
        """Give the indices along each axis, and the shape that NumPy would give."""
        keys = list(key) if isinstance(key, tuple) else [key]
        at = keys.index(...) if ... in keys else len(keys)
        keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + (at < len(keys)))
        taken = [range(length)[one] for length, one in zip(self.shape, keys, strict=True)]
        ranges = [one if isinstance(one, range) else range(one, one + 1) for one in taken]
        return ranges, tuple(len(one) for one in taken if isinstance(one, range))

    def _within(self, ranges: list[range]) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Give the rows of the painted voxels in a region, and their indices there."""
        low, high = sorted((ranges[0][0], ranges[0][-1])) if ranges[0] else (0, -1)
        plane = math.prod(self.shape[1:])
        rows = np.arange(*np.searchsorted(self.places, [low * plane, (high + 1) * plane]))
        is_inside, indices = np.ones(len(rows), bool), []
        for along, at in zip(ranges, np.unravel_index(self.places[rows], self.shape), strict=True):
            index, rest = np.divmod(at - along.start, along.step)
            is_inside &= (rest == 0) & (index >= 0) & (index < len(along))
            indices.append(index)
        return rows[is_inside], tuple(index[is_inside] for index in indices)


class StrokeCanvas:
    """The array on which napari paints. ``strokes`` is its present state."""

    def __init__(self, strokes: Strokes) -> None:
        self.strokes = strokes
        self.shape, self.dtype = strokes.shape, strokes.dtype
        self.ndim, self.size = strokes.ndim, strokes.size

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.strokes, dtype)

    def __getitem__(self, key: Any) -> Any:
        return self.strokes[key]

    def __setitem__(self, key: Any, values: Any) -> None:
        self.strokes = self.strokes.painted(key, values)


def write_strokes(path: str | os.PathLike[str], strokes: Strokes) -> None:
    arrays = {"places": strokes.places, "values": strokes.values}
    write_archive(path, KIND, FORMAT_VERSION, {"shape": strokes.shape}, arrays)


def read_strokes(path: str | os.PathLike[str]) -> Strokes:
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    with checking(path, KIND):
        require_form("shape", header["shape"], [int])
        shape, places, values = tuple(header["shape"]), arrays["places"], arrays["values"]
        if len(shape) not in (2, 3) or min(shape) < 1 or math.prod(shape) >= 2**62:
            raise InputError("Its shape is not that of a scan.")
        require_shape("places", places, (places.size,))
        require_shape("values", values, places.shape)
        require_within("places", places, 0, math.prod(shape) - 1)
        require_within("values", values, 1, 255)
        if np.any(np.diff(places := places.astype(np.int64)) <= 0):
            raise InputError("Its places are out of order.")
        return Strokes(shape, places, values.astype(np.uint8))


def _is_points(key: Any) -> bool:
    return isinstance(key, tuple) and any(isinstance(one, np.ndarray | list) for one in key)
