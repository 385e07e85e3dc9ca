"""The library's values as napari layer data, and layers as values again. Free of Qt.

``layer.metadata["grainsmith"]`` holds the value that a layer came from, and
``layer.metadata["grainsmith_role"]`` says what the layer is for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.particles.drawn import DrawnParticle
from napari_grainsmith.plugin.contrast import contrast_limits
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    import pandas as pd
    from napari.layers import Layer

    from napari_grainsmith.ct.result import CtSegmentation
    from napari_grainsmith.particles.particle import Particle, RenderedParticle

KEY = "grainsmith"
ROLE_KEY = "grainsmith_role"
FILE_KEY = "grainsmith_file"  # where the layer was last saved
OPTIONS_KEY = "grainsmith_options"  # what the user said when its file was opened
MADE_FROM_KEY = "grainsmith_made_from"  # the key of the scan or the map under labels or strokes
PICTURE_KEY = "grainsmith_picture"  # the MapPicture that a map's layer shows now
CLASSIFIER_KEY = "grainsmith_classifier"  # the one that found these particles
_OWN_KEY = "grainsmith_key"
UNIT = "µm"

LayerData = tuple[Any, dict[str, Any], str]


class Role(StrEnum):
    """What a layer is for, and the type of the value that it holds."""

    SCAN = "scan"  # Volume
    PARTICLES = "particles"  # CtSegmentation or Volume: one label per particle
    MAP = "map"  # OrientationMap
    SECTION = "section"  # Section, or Volume where the scale is unknown: one label per grain
    PARTICLE = "particle"  # DrawnParticle
    SHELL_MODEL = "shell model"  # ShellModel
    GRAIN_MODEL = "grain model"  # GrainModel
    STROKES = "strokes"  # none: the layer's array is a StrokeCanvas
    CLASSIFIER = "classifier"  # PixelClassifier
    OVERLAY = "overlay"  # only to look at: no step takes it


def tagged(role: Role, value: Any = None) -> dict[str, Any]:
    """Make a layer's metadata."""
    return {KEY: value, ROLE_KEY: role}


def value_of(layer: Layer) -> Any:
    """Give the value that a layer came from, or None for a layer that is not ours."""
    return layer.metadata.get(KEY)


def key_of(layer: Layer) -> str:
    """Name a layer for good: the key stays when it is renamed, and when its project is reopened."""
    owner, key = layer.metadata.get(_OWN_KEY, (None, ""))
    # A duplicate has the same metadata, and must not have the same key.
    return str(key if owner == layer.unique_id else layer.unique_id)


def give_key(layer: Layer, key: str) -> None:
    """Fix a layer's key, or give a reopened one the key that it had."""
    layer.metadata[_OWN_KEY] = (layer.unique_id, key)


def is_copy(layer: Layer) -> bool:
    """Tell a layer that was duplicated or converted from one that had been given its key."""
    return layer.metadata.get(_OWN_KEY, [layer.unique_id])[0] != layer.unique_id


def role_of(layer: Layer) -> Role | None:
    """Tell what a layer is for. Layers from elsewhere count by their type and dimensions."""
    from napari.layers import Image, Labels

    role = layer.metadata.get(ROLE_KEY)
    if role == Role.STROKES and not (isinstance(layer, Labels) and hasattr(layer.data, "strokes")):
        return None  # the user has converted it
    if role not in (None, Role.SCAN, Role.PARTICLES, Role.SECTION):
        return Role(role)
    # These three follow the layer's type, which the user can convert.
    if isinstance(layer, Labels) and layer.ndim in (2, 3):
        return Role.PARTICLES if layer.ndim == 3 or role == Role.PARTICLES else Role.SECTION
    if isinstance(layer, Image) and not layer.rgb and layer.ndim in (2, 3):
        return Role.SCAN
    return None


def placed(
    spacing: Sequence[float] | None, origin: Sequence[float] | np.ndarray | None = None
) -> dict[str, Any]:
    """Give the keywords that put a layer in µm. An unknown spacing leaves it in pixels."""
    if spacing is None:
        return {}
    count = len(spacing)
    return {
        "scale": tuple(float(step) for step in spacing),
        "translate": tuple(map(float, np.zeros(count) if origin is None else origin)),
        "units": (UNIT,) * count,
        "axis_labels": ("z", "y", "x")[-count:],
    }


def placed_like(layer: Layer) -> dict[str, Any]:
    """Give the keywords that lay a derived layer over this one."""
    return {
        "scale": tuple(layer.scale),
        "translate": tuple(layer.translate),
        "units": tuple(layer.units),
        "axis_labels": tuple(layer.axis_labels),
    }


def spacing_from(scale: Sequence[float], units: Sequence[Any]) -> tuple[float, ...] | None:
    """Convert a layer's scale to µm, or give None where its units are not lengths."""
    sizes = [abs(float(step)) * unit for step, unit in zip(scale, units, strict=True)]
    if not all(size.check("[length]") for size in sizes):
        return None
    return tuple(float(size.to(UNIT).magnitude) for size in sizes)


def spacing_of(layer: Layer) -> tuple[float, ...] | None:
    """Give a layer's voxel size in µm, or None where it is not known."""
    return spacing_from(layer.scale, layer.units)


def path_of(layer: Layer) -> Path | None:
    """Give the file that a layer was opened from, if any."""
    path = getattr(value_of(layer), "path", None) or layer.source.path
    return Path(path) if path else None


def file_of(layer: Layer) -> Path | None:
    """Give the file that holds this very layer: the one that it was saved to or opened from."""
    path = layer.metadata.get(FILE_KEY) or layer.source.path
    return Path(path) if path else None


def full_data(layer: Layer) -> Any:
    """Give a layer's array, at its finest level where it has several."""
    return layer.data[0] if layer.multiscale else layer.data


def features_of(table: pd.DataFrame) -> pd.DataFrame:
    """Add the ``index`` column by which napari finds a label's row."""
    return table.assign(index=table["label"]).reset_index(drop=True)


def volume_of(layer: Layer, voxel_size: float | None = None) -> Volume:
    """Give a layer's image with its present scale, or with ``voxel_size`` where that is given."""
    value = value_of(layer)
    base = getattr(value, "labels", value)
    spacing = spacing_of(layer) if voxel_size is None else (voxel_size,) * layer.ndim
    current = {"data": full_data(layer), "spacing": spacing, "name": layer.name}
    if isinstance(base, Volume):
        return replace(base, **current)
    return Volume(**current, path=path_of(layer))


def drawn_particle(metadata: Mapping[str, Any], name: str) -> DrawnParticle:
    """Give the generated particle in a layer's metadata, or refuse."""
    value = metadata.get(KEY)
    if not isinstance(value, DrawnParticle):
        raise InputError(f"{name} is not a generated particle. Generate one or open its .npz file.")
    return value


def particle_centre(layer: Layer) -> np.ndarray:
    """Give where a generated particle has its centre in the viewer, (z, y, x) in µm."""
    return np.subtract(layer.translate, value_of(layer).rendered.origin)


def lacks_symmetry(scan: OrientationMap) -> bool:
    """Tell whether a map has points of a phase whose Laue class is not known."""
    return any(p.laue is None and np.any(scan.phase == i) for i, p in enumerate(scan.phases))


def scan_layer(volume: Volume) -> LayerData:
    """Show a greyscale image, or one of phases."""
    keywords = {
        "name": stem(volume.name),
        "rgb": False,
        "contrast_limits": contrast_limits(volume.data),
        "metadata": tagged(Role.SCAN, volume),
    }
    return volume.data, keywords | placed(volume.spacing), "image"


def labels_layer(volume: Volume, table: pd.DataFrame | None = None) -> LayerData:
    """Show a label image that came from a file."""
    role = Role.PARTICLES if volume.data.ndim == 3 else Role.SECTION
    keywords: dict[str, Any] = {"name": stem(volume.name), "metadata": tagged(role, volume)}
    if table is not None:
        keywords["features"] = features_of(table)
    return volume.data, keywords | placed(volume.spacing), "labels"


def segmentation_layer(segmentation: CtSegmentation, name: str) -> LayerData:
    """Show the particles of a scan, with a row of features for each."""
    data, keywords, kind = labels_layer(segmentation.labels, segmentation.table)
    return data, keywords | {"name": name, "metadata": tagged(Role.PARTICLES, segmentation)}, kind


def map_layers(orientation_map: OrientationMap) -> list[LayerData]:
    """Show a map as one layer, in inverse pole figure colours."""
    from napari_grainsmith.ebsd.pictures import map_picture

    picture = map_picture(orientation_map)
    keywords = {
        "name": stem(orientation_map.name),
        "rgb": True,
        "metadata": tagged(Role.MAP, orientation_map) | {PICTURE_KEY: picture},
    }
    place = placed((picture.pixel_size,) * 2, picture.origin)
    return [(picture.colours, keywords | place, "image")]


def section_layer(section: Section, name: str | None = None) -> LayerData:
    """Show a copy of a section's grains, with a row of features for each."""
    from napari_grainsmith.sections.descriptors import grain_table

    keywords = {
        "name": name or stem(section.name),
        "features": features_of(grain_table(section)),
        "metadata": tagged(Role.SECTION, section),
    }
    place = placed((section.pixel_size,) * 2, section.origin)
    return section.labels.copy(), keywords | place, "labels"


def particle_layer(
    particle: Particle,
    rendered: RenderedParticle,
    name: str = "particle",
    centre: Sequence[float] = (0.0, 0.0, 0.0),
) -> LayerData:
    """Show a generated particle with its centre at ``centre``, (z, y, x) in µm."""
    keywords = {
        "name": name,
        "opacity": 1.0,
        "features": features_of(rendered.table),
        "metadata": tagged(Role.PARTICLE, DrawnParticle(particle, rendered)),
    }
    place = placed((rendered.voxel_size,) * 3, np.add(rendered.origin, centre))
    return rendered.labels, keywords | place, "labels"


def stem(name: str) -> str:
    """Drop a file's suffix from a name, but not the digits after a decimal point."""
    front, dot, suffix = name.rpartition(".")
    return front if dot and front and suffix[:1].isalpha() and suffix.isalnum() else name
