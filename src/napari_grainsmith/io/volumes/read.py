"""The one way in for images and volumes."""

import dataclasses
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_grainsmith.data.checks import require_positive
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.formats import file_kind, find_format, known_suffixes
from napari_grainsmith.io.stored import require_file
from napari_grainsmith.io.volumes.faults import explained, no_slices
from napari_grainsmith.io.volumes.planes import ReadOptions
from napari_grainsmith.io.volumes.scale import listed


def read_volume(
    path: str | os.PathLike[str],
    *,
    voxel_size: float | Sequence[float] | None = None,
    dataset: str | None = None,
    raw_shape: Sequence[int] | None = None,
    raw_dtype: str | None = None,
    lazy: bool | None = None,
) -> Volume:
    """Read a CT volume or a 2D image, with its scale.

    Parameters
    ----------
    path
        A file, a Zarr folder, or a folder with one picture or DICOM file for each slice. The data
        bar of an SEM image is left out.
    voxel_size
        In µm: one size, or one per axis (z, y, x). It overrides what the file states.
    dataset
        Which volume to read where there are several: the name of an array in an HDF5 file or a
        Zarr group, the name of an image in an OME-TIFF, the number of a channel from 0, the number
        of a DICOM series, or the start of the names of a folder's slices.
    raw_shape, raw_dtype
        For a file without a header: its shape (z, y, x) and a NumPy type, such as ``"uint16"``,
        or ``">u2"`` for big-endian.
    lazy
        Whether to give a Dask array, which reads voxels only when they are used. Not every format
        allows it. By default a volume is lazy over 512 MiB, or over a quarter of the free memory.

    Returns
    -------
    Volume
        Its ``data`` has the axes (z, y, x) or (y, x), and its ``spacing`` is in µm. The spacing is
        None where neither the file nor ``voxel_size`` gives a believable size.

    Raises
    ------
    InputError
        If the file is missing, damaged, of an unknown format or too large for the free memory.

    References
    ----------
    Moore et al. (2023), "OME-Zarr: a cloud-optimized bioimaging file format with international
    community support", Histochemistry and Cell Biology 160, 223.
    https://doi.org/10.1007/s00418-023-02209-1

    Examples
    --------
    A NumPy file states no scale, so give it:

    >>> import numpy as np
    >>> import napari_grainsmith as grainsmith
    >>> np.save("scan.npy", np.zeros((4, 5, 6), np.uint16))
    >>> volume = grainsmith.read_volume("scan.npy", voxel_size=0.4)
    >>> volume.data.shape, volume.spacing
    ((4, 5, 6), (0.4, 0.4, 0.4))
    """
    file = require_file(path)
    shape = None if raw_shape is None else tuple(np.ravel(raw_shape).tolist())
    options = ReadOptions(None if dataset is None else str(dataset), shape, raw_dtype, lazy)
    reader = import_module(_reader_module(file, options))
    with explained(file):
        volume = reader.read(file, options)
    name = file.resolve().name if file.is_dir() else file.name
    return with_voxel_size(dataclasses.replace(volume, name=name, path=file), voxel_size)


def with_voxel_size(volume: Volume, voxel_size: float | Sequence[float] | None) -> Volume:
    """Give a volume the size that the user states, and warn where the file states another."""
    if voxel_size is None:
        return volume
    sizes = [float(size) for size in np.atleast_1d(voxel_size)]
    ndim = volume.data.ndim
    if len(sizes) not in (1, ndim):
        raise InputError(
            f"{volume.name} has {ndim} axes, so give one voxel size or {ndim}, not {len(sizes)}."
        )
    for size in sizes:
        require_positive("voxel size", size)
    spacing = tuple(sizes * (ndim // len(sizes)))
    # A size that is rounded to three digits is within 0.5%.
    if volume.spacing is not None and not np.allclose(volume.spacing, spacing, rtol=0.005, atol=0):
        warn(
            f"{volume.name} states voxels of {listed(volume.spacing)} µm. "
            f"The given {listed(spacing)} µm is used."
        )
    return dataclasses.replace(volume, spacing=spacing)


def _reader_module(file: Path, options: ReadOptions) -> str:
    row = find_format(file, "image")
    if options.raw_shape is not None and file.is_file() and row is None:
        return "napari_grainsmith.io.volumes.raw"
    if row is not None:
        return row.module
    if file.is_dir():
        raise no_slices(file)
    if file_kind(file) == "ebsd":
        raise InputError(f"{file} is an EBSD map, and an image or a volume is needed here.")
    raise InputError(
        f"{file} is not an image of a known format ({' '.join(known_suffixes('image'))}). "
        "Export it as TIFF."
    )
