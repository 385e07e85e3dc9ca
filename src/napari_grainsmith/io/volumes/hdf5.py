"""An array in an HDF5 or NeXus file."""

import json
import re
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.faults import spelled
from napari_grainsmith.io.volumes.planes import (
    ReadOptions,
    image_shape,
    kept_axes,
    load_planes,
    zyx_order,
)
from napari_grainsmith.io.volumes.scale import reordered_spacing, stated_spacing

_SIZE_NAMES = ("voxel_size", "pixel_size", "spacing", "resolution", "element_size")
# Data Exchange and NXtomo keep these beside a stack of radiographs.
_BESIDE_PROJECTIONS = ("theta", "data_white", "data_dark", "image_key", "rotation_angle")
_FOR_EACH_FRAME = ("instrument/detector/image_key", "sample/rotation_angle")
_ANGLE = re.compile("theta|angle", re.IGNORECASE)


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the file's one volume, or the array that ``dataset`` names."""
    with h5py.File(path, "r") as file:
        array = _chosen_array(path, file, options.dataset)
        shape = image_shape(path, array.shape)
        if not array.is_virtual and not array.external and array.id.get_storage_size() == 0:
            raise InputError(f"{array.name} in {path} was never filled. Export it again.")
        axes = kept_axes(array.shape)
        depth_axis = axes[0] if len(shape) == 3 else None
        block = array.chunks[depth_axis] if array.chunks and depth_axis is not None else 1
        read_planes = partial(_read_planes, path.resolve(), array.name, depth_axis)
        data = load_planes(path, shape, array.dtype, read_planes, options.lazy, block)
        spacing = _spacing(path, array, axes)
        is_projections = len(shape) == 3 and _is_projections(array, shape[0])
        order = zyx_order([_axis_names(array)[axis] for axis in axes])
    spacing = reordered_spacing(path, spacing, order)
    return Volume(data.transpose(order), spacing, is_projections=is_projections)


def _is_projections(array: h5py.Dataset, frames: int) -> bool:
    """NXtomo keeps the angles and the kinds of frame in other groups of the array's entry."""
    if any(name in array.parent for name in _BESIDE_PROJECTIONS):
        return True
    if _ANGLE.search(f"{array.attrs.get('axes')} {_axis_names(array)}"):
        return True
    place = PurePosixPath(array.name)
    for above in place.parents:
        entry = array.file[str(above)]
        if any(getattr(entry.get(name), "shape", None) == (frames,) for name in _FOR_EACH_FRAME):
            return True
        is_raw = place.relative_to(above).parts[0] in ("data", "instrument")
        if is_raw and _definition(entry) == "NXtomo":
            return True
    return False


def _definition(entry: h5py.Group) -> str | None:
    stated = entry.get("definition")
    if not isinstance(stated, h5py.Dataset) or stated.size != 1:
        return None
    name = np.ravel(stated[()])[0]
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _chosen_array(path: Path, file: h5py.File, name: str | None) -> h5py.Dataset:
    if name is not None and isinstance(array := file.get(name), h5py.Dataset):
        return array
    found: dict[int, list[h5py.Dataset]] = {2: [], 3: []}

    def note(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "buif" and node.shape:
            ndim = min(sum(length > 1 for length in node.shape), 3)
            if ndim >= 2 and node.name.rpartition("/")[2] not in _BESIDE_PROJECTIONS:
                found[ndim].append(node)

    file.visititems(note)
    arrays = found[3] or found[2]
    if not arrays:
        raise InputError(f"{path} holds no image or volume. Choose another file.")
    if len(arrays) == 1 and name is None:
        return arrays[0]
    listed = ", ".join(f"{array.name} ({spelled(array.shape)})" for array in arrays[:12])
    fault = f"holds {len(arrays)} arrays" if name is None else f"has no array '{name}'"
    raise InputError(f"{path} {fault}. Choose with `dataset` from: {listed}.")


def _read_planes(path: Path, name: str, axis: int | None, start: int, stop: int) -> np.ndarray:
    with h5py.File(path, "r") as file:
        return file[name][() if axis is None else (slice(None),) * axis + (slice(start, stop),)]


def _axis_names(array: h5py.Dataset) -> list[str]:
    """Give the names that ilastik's tags or HDF5's own labels give the axes, or empty ones."""
    if "axistags" in array.attrs:
        names = [str(axis["key"]) for axis in json.loads(array.attrs["axistags"])["axes"]]
        if len(names) == array.ndim:
            return names
    return [dimension.label.lower() for dimension in array.dims]


def _spacing(path: Path, array: h5py.Dataset, axes: list[int]) -> tuple[float, ...] | None:
    """Look on the array, its group and the root, for one size or one for each stored axis."""

    def for_axes(values: np.ndarray) -> list[Any]:
        is_each = len(values) == array.ndim
        return (values[axes] if is_each else np.resize(values[-len(axes) :], len(axes))).tolist()

    for holder in (array, array.parent, array.file):
        attributes = {key.lower(): key for key in holder.attrs}
        for name in _SIZE_NAMES:
            unit_keys = [f"{name}_unit", f"{name}_units", "unit", "units"]
            unit = next((holder.attrs[attributes[k]] for k in unit_keys if k in attributes), None)
            for key, its_unit in ((f"{name}_um", "um"), (f"{name}_nm", "nm"), (name, unit)):
                sizes = np.ravel(holder.attrs[attributes[key]] if key in attributes else [])
                if sizes.dtype.kind in "uif" and len(sizes) in (1, array.ndim, 3):
                    units = np.ravel(np.array(its_unit, object))
                    return stated_spacing(path, for_axes(sizes), for_axes(units))
    return None
