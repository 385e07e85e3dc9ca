"""What was curated, for the fits and for files. Free of Qt.

A layer's image is always exactly what the fits use: a rejected label is erased from it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.plugin.layers import KEY, LayerData, volume_of
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.plugin.curation.snapshot import Snapshot


def curated_volume(layer: Layer, voxel_size: float | None = None) -> Volume:
    """Give a copy of a layer's labels. Its ``path`` is None unless that file holds just these."""
    from napari_grainsmith.plugin.curation.snapshot import Snapshot

    volume = volume_of(layer, voxel_size)
    if not isinstance(volume.data, np.ndarray) or not volume.data.flags.writeable:
        return volume
    path = _file_holding(Snapshot.of(layer), volume.path)
    return replace(volume, data=volume.data.copy(), path=path)


def curated_section(layer: Layer, pixel_size: float | None = None) -> Section:
    """Give a copy of a layer's grains, with the centre and the orientations as curated.

    Its ``path`` is None unless that file gives just this section.
    """
    from napari_grainsmith.plugin.curation.snapshot import Snapshot

    snapshot = Snapshot.of(layer, copy=True)
    if pixel_size is not None:
        snapshot = replace(snapshot, spacing=(pixel_size,) * snapshot.data.ndim)
    if snapshot.spacing is None:
        raise InputError(f"{layer.name} does not state its scale. Give its pixel size in µm.")
    section = snapshot.section()
    if snapshot.original is None:
        section = _checked(section)
    return replace(section, path=_file_holding(snapshot, getattr(snapshot.original, "path", None)))


def is_included(layer: Layer) -> bool:
    """Tell whether the user wants a section to be trained on."""
    from napari_grainsmith.plugin.curation.review import review_in

    return review_in(layer.metadata).included


def set_included(layer: Layer, included: bool) -> None:
    """Include or exclude a section. The layer's ``metadata`` event announces it."""
    from napari_grainsmith.plugin.curation.review import change_review

    change_review(layer, included=included)


def is_edited(layer: Layer) -> bool:
    """Tell whether a layer may differ from what was last segmented, opened or saved."""
    from napari_grainsmith.plugin.curation.snapshot import Snapshot

    return _is_edited(Snapshot.of(layer))


def save_curated(
    path: str | os.PathLike[str],
    data: Any,
    meta: Mapping[str, Any],
    progress: Progress = no_progress,
) -> list[Path]:
    """Write labels with their table, centre and review, all or none. ``meta`` is a writer's."""
    from napari_grainsmith.plugin.curation.saving import save

    return save(Path(path), data, meta, progress)


def curated_layers(
    path: str | os.PathLike[str],
    voxel_size: float | tuple[float, ...] | None = None,
    progress: Progress = no_progress,
) -> list[LayerData]:
    """Open a label image with whatever lies beside it: table, centre, orientations and review."""
    from napari_grainsmith.plugin.curation.opening import open_labels

    return open_labels(Path(path), voxel_size, progress)


def _file_holding(snapshot: Snapshot, source: Path | None) -> Path | None:
    if _is_edited(snapshot):
        return None
    return source if snapshot.on_file is None else snapshot.on_file.path


def _is_edited(snapshot: Snapshot) -> bool:
    from napari_grainsmith.plugin.curation.boxes import find_boxes
    from napari_grainsmith.plugin.curation.review import checksum_of

    if not isinstance(snapshot.data, np.ndarray):
        return False
    centre = snapshot.review.centre
    if (on_file := snapshot.on_file) is not None:
        return centre != on_file.centre or checksum_of(snapshot.data) != on_file.checksum
    if snapshot.original is not None:
        return centre is not None or not np.array_equal(snapshot.data, snapshot.original.labels)
    # A fresh segmentation shares its array with the layer, so only its table remembers it.
    table = getattr(snapshot.metadata.get(KEY), "table", {})
    if "volume_um3" not in table:
        return True
    sizes = find_boxes(snapshot.data)[1]
    volumes = np.array(list(sizes.values())) * snapshot.steps.prod()
    return list(sizes) != list(table["label"]) or not np.allclose(
        volumes, table["volume_um3"], rtol=1e-9, atol=0
    )


def _checked(section: Section) -> Section:
    """Treat labels from another plugin as the command line treats a plain label image."""
    from napari_grainsmith.sections.label_images import (
        as_label_plane,
        compacted,
        one_number_per_grain,
    )
    from napari_grainsmith.sections.particles import split_particles

    labels = compacted(as_label_plane(section.labels, section.name))[0]
    section = replace(section, labels=one_number_per_grain(labels, section.name))
    particles = split_particles(section)
    if len(particles) > 1:
        raise InputError(
            f"{section.name} holds {len(particles)} particles, and a section has one centre. "
            "Save it and open the file with Grainsmith, which gives each particle a layer."
        )
    return replace(section, labels=particles[0].labels) if particles else section
