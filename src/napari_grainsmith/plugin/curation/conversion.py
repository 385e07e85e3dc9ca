"""Labels layers as the images that `napari_grainsmith.curation` works on, and back. Free of Qt."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_grainsmith.curation.files import open_labels, save_labels
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.review import Review
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation.history import REVIEW_KEY, history_of, pores_of, review_of
from napari_grainsmith.plugin.layers import KEY, ROLE_KEY, LayerData, Role
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels, Layer

ON_FILE_KEY = "grainsmith_on_file"


def image_of(layer: Layer, *, copy: bool = False) -> LabelImage:
    """Read a layer, on the main thread, as a value that another thread can work on."""
    names = ("name", "scale", "units", "translate", "metadata", "features")
    data = np.array(layers.full_data(layer)) if copy else layers.full_data(layer)
    return _image(data, {name: getattr(layer, name) for name in names})


def change_review(layer: Layer, **changes: Any) -> None:
    """Change the centre or the tick of a layer's review, as one step of its history."""
    if "included" in changes:
        outcome = "Ticked for the fits." if changes["included"] else "Left out of the fits."
    else:
        outcome = "Moved the centre." if changes["centre"] else "Reset the centre."
    history_of(layer).change_review(outcome, **changes)


def is_included(layer: Layer) -> bool:
    """Tell whether the user wants the fits to use a layer."""
    return review_of(layer).included


def set_included(layer: Layer, included: bool) -> None:
    change_review(layer, included=included)


def is_edited(layer: Layer) -> bool:
    return image_of(layer).is_edited()


def knows_pores(layer: Layer) -> bool:
    """Tell whether a section's pores were found in a map, or have been painted."""
    pores = pores_of(layer)
    return pores.found is not None or bool(pores.flips)


def section_layers(viewer: Viewer) -> list[Labels]:
    """List the layers that hold a measured section."""
    candidates = [layer for layer in viewer.layers if layers.role_of(layer) == Role.SECTION]
    return [layer for layer in candidates if image_of(layer).is_section]


def curated_volume(layer: Layer, voxel_size: float | None = None) -> Volume:
    """Give a copy of a layer's labels. Its ``path`` is None unless that file holds just these."""
    volume = layers.volume_of(layer, voxel_size)
    if not isinstance(volume.data, np.ndarray) or not volume.data.flags.writeable:
        return volume
    return replace(volume, data=volume.data.copy(), path=image_of(layer).file(volume.path))


def curated_section(layer: Layer, pixel_size: float | None = None) -> Section:
    """Give a copy of a layer's grains, with the centre, pores and orientations as curated."""
    return image_of(layer, copy=True).section_to_fit(pixel_size)


def save_curated(
    path: str | os.PathLike[str],
    data: Any,
    keywords: Mapping[str, Any],
    progress: Progress = no_progress,
) -> list[Path]:
    """Save what napari gives a writer, and note the file in its metadata."""
    image = _image(data, keywords)
    review = replace(image.review, scale=scale_without_unit(keywords))
    paths, on_file = save_labels(replace(image, review=review), Path(path), progress)
    if on_file is not None and "metadata" in keywords:
        keywords["metadata"][ON_FILE_KEY] = on_file
    return paths


def scale_without_unit(keywords: Mapping[str, Any]) -> tuple[float, ...] | None:
    """Give a scale that the user has set, if its unit is no length."""
    scale = tuple(map(float, keywords.get("scale", ())))
    is_known = "units" in keywords and layers.spacing_from(scale, keywords["units"]) is not None
    return None if is_known or set(scale) <= {1.0} else scale


def curated_layers(
    path: str | os.PathLike[str], voxel_size: Any = None, progress: Progress = no_progress
) -> list[LayerData]:
    """Open a label image with whatever lies beside it: table, centre, orientations and review."""
    images, made = open_labels(Path(path), voxel_size, progress), []
    for image in images:
        role = Role.SECTION if image.holds_grains else Role.PARTICLES
        state = {REVIEW_KEY: image.review, ON_FILE_KEY: image.on_file}
        keywords = layers.placed(image.spacing, getattr(image.original, "origin", None)) | {
            "name": layers.stem(image.name),
            "metadata": layers.tagged(role, image.source) | state,
            "visible": image.holds_grains or len(images) == 1,
        }
        if image.spacing is None and image.review.scale:
            keywords["scale"] = image.review.scale
        if not image.table.empty:
            keywords["features"] = layers.features_of(image.table)
        made.append((image.data, keywords, "labels"))
    return made


def _image(data: Any, keywords: Mapping[str, Any]) -> LabelImage:
    data = data[0] if keywords.get("multiscale") else data
    scale, metadata = keywords.get("scale", np.ones(data.ndim)), keywords.get("metadata", {})
    return LabelImage(
        data,
        layers.spacing_from(scale, keywords["units"]) if "units" in keywords else None,
        keywords.get("name", "labels"),
        holds_grains=data.ndim == 2 and metadata.get(ROLE_KEY) != Role.PARTICLES,
        source=metadata.get(KEY),
        offset=np.divide(keywords.get("translate", 0.0), scale),
        table=pd.DataFrame(keywords.get("features")),
        review=metadata.get(REVIEW_KEY) or Review(),
        on_file=metadata.get(ON_FILE_KEY),
    )
