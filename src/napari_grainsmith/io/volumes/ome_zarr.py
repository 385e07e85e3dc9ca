"""OME-Zarr 0.1 to 0.5 and plain Zarr arrays. We write OME-Zarr 0.4, which most programs read."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import atomic_path
from napari_grainsmith.io.volumes.channels import chosen_channel
from napari_grainsmith.io.volumes.options import ReadOptions
from napari_grainsmith.io.volumes.planes import image_shape, load_whole, opens_lazily, voxel_dtype
from napari_grainsmith.io.volumes.scale import stated_spacing

_CHUNK_SIDE = 128
_COMPRESSOR: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the finest level of an OME-Zarr image, or a plain array."""
    node = _image_node(path, zarr.open(store=path.resolve(), mode="r"), options.dataset)
    if isinstance(node, zarr.Array):
        return Volume(_load(path, node, (), options))
    multiscale = _multiscales(node)[0]
    level = multiscale["datasets"][0]
    array = node[level["path"]]
    # Before 0.4 the axes were bare names, and before 0.3 always these five.
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    names = [str(axis["name"]).lower() for axis in axes]
    data = _load(path, array, chosen_channel(path, names, array.shape, options.dataset), options)
    spatial = [name for name in names if name in ("z", "y", "x")]
    data = data.transpose([spatial.index(name) for name in sorted(spatial, reverse=True)])
    order = [names.index(name) for name in sorted(spatial, reverse=True)]
    scale = _scale(level, len(axes)) * _scale(multiscale, len(axes))
    units = [axes[n].get("unit") for n in order]
    return Volume(data, stated_spacing(path, scale[order].tolist(), units))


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


def _multiscales(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs).get("multiscales")


def _image_node(path: Path, node: Any, dataset: str | None) -> Any:
    """Go down to the one image in a group, or to the member that ``dataset`` names."""
    if isinstance(node, zarr.Group) and dataset and not _multiscales(node) and dataset in node:
        node = node[dataset]
    while isinstance(node, zarr.Group) and not _multiscales(node):
        names = sorted(set(node.keys()) - {"OME"})
        if len(names) != 1:
            raise InputError(
                f"{path} holds {len(names)} images ({', '.join(names[:10])}). "
                "Choose one with --dataset."
            )
        node = node[names[0]]
    return node


def _scale(holder: Any, ndim: int) -> np.ndarray:
    scale = np.ones(ndim)
    for transformation in holder.get("coordinateTransformations", ()):
        scale *= transformation.get("scale", 1)
    return scale


def _load(path: Path, array: Any, index: tuple[int | slice, ...], options: ReadOptions) -> Any:
    dtype = voxel_dtype(path, array.dtype)
    shape = image_shape(path, np.broadcast_to(np.uint8(0), array.shape)[index].shape)
    if not opens_lazily(math.prod(shape) * dtype.itemsize, options.lazy):
        return load_whole(path, shape, dtype, lambda: array[index])

    import dask.array as da

    return da.from_array(array, array.chunks, name=False)[index].reshape(shape).astype(dtype)
