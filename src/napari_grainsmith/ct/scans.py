"""Opening a CT volume or a 2D image as the stack of planes that all later steps work on."""

import os
from dataclasses import replace

import numpy as np

from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.data_bar import bar_top
from napari_grainsmith.io.volumes.faults import spelled
from napari_grainsmith.io.volumes.read import read_volume, with_voxel_size
from napari_grainsmith.io.volumes.scale import listed

Source = Volume | str | os.PathLike[str]
Classifier = PixelClassifier | str | os.PathLike[str]

# A voxel needs a neighbour on both sides.
_THINNEST = 3
# A judgement: longer voxels are more likely a wrong unit than a real scan.
_MOST_ANISOTROPY = 20


def open_scan(volume: Source, settings: CtSettings) -> Volume:
    """Read a scan, and refuse what is no volume or image. Its scale may still be unknown."""
    if isinstance(volume, np.ndarray):
        raise InputError("An array has no scale. Give Volume(array, spacing), in µm.")
    if not isinstance(volume, Volume):
        volume = read_volume(
            volume,
            dataset=settings.dataset,
            raw_shape=settings.raw_shape,
            raw_dtype=settings.raw_dtype,
        )
    if volume.data.ndim == 3 and len(volume.data) == 1:
        volume = replace(volume, data=volume.data[0], spacing=volume.spacing and volume.spacing[1:])
    shape, dtype = volume.data.shape, volume.data.dtype
    if volume.is_projections:
        raise InputError(
            f"{volume.name} holds projections, not a volume. Reconstruct it first, and give the "
            "result (for a Zeiss scan, the .txm file)."
        )
    if len(shape) not in (2, 3) or min(shape) < _THINNEST or dtype.kind not in "buif":
        raise InputError(
            f"{volume.name} is {spelled(shape)} of {dtype}, and a 2D image or a 3D volume of at "
            f"least {_THINNEST} slices is needed. Give one image, or the whole stack."
        )
    # Another program's reader leaves the bar on, and its text would pass for particles.
    if len(shape) == 2 and isinstance(volume.data, np.ndarray):
        top = bar_top(volume.data, is_lossy=False, needs_text=True)
        if top is not None:
            warn(f"The bottom {shape[0] - top} rows of {volume.name} are a data bar, and left out.")
            volume = replace(volume, data=volume.data[:top])
    if dtype.kind == "b":
        volume = replace(volume, data=volume.data.astype(np.uint8))
    size = volume.spacing if settings.voxel_size is None else settings.voxel_size
    volume = with_voxel_size(volume, size)
    if volume.spacing and max(volume.spacing) > _MOST_ANISOTROPY * min(volume.spacing):
        raise InputError(
            f"The voxels of {volume.name} are {listed(volume.spacing)} µm, over {_MOST_ANISOTROPY} "
            "times as long as wide. Give the right size with `voxel_size` as Z,Y,X."
        )
    return volume


def open_classifier(classifier: Classifier | None, settings: CtSettings) -> PixelClassifier | None:
    """Load a classifier if it is a file, and refuse settings that would choose the solid too."""
    if classifier is None:
        return None
    for name in ("threshold", "active_value"):
        if getattr(settings, name) is not None:
            raise InputError(f"Give `classifier` or `{name}`, not both. Each chooses the solid.")
    if isinstance(classifier, PixelClassifier):
        return classifier
    return PixelClassifier.load(classifier)


def as_stack(scan: Volume) -> Volume:
    """Make an image a stack of one plane, as thick as a pixel is wide."""
    if scan.data.ndim == 3:
        return scan
    spacing = scan.spacing and (min(scan.spacing), *scan.spacing)
    return replace(scan, data=scan.data[None], spacing=spacing)
