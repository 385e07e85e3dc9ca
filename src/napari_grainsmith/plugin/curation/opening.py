"""Opening a label image as layers, with all that was saved beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_grainsmith.ct.result import KIND as CT_KIND
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.volume import Volume, label_dtype
from napari_grainsmith.io.stored import stored_kind
from napari_grainsmith.io.tables import plain_text
from napari_grainsmith.io.text import read_table
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation.review import (
    REVIEW_KEY,
    Review,
    StoredReview,
    checksum_of,
    read_review,
    review_path,
)
from napari_grainsmith.plugin.curation.snapshot import ON_FILE_KEY, OnFile
from napari_grainsmith.plugin.layers import LayerData, Role
from napari_grainsmith.sections.loading import load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.sidecars import read_placement

# An image of which one particle holds less may as well show the outlines of many particles.
_ONE_PARTICLE_SHARE = 0.95


def open_labels(
    path: Path, voxel_size: float | tuple[float, ...] | None, progress: Progress
) -> list[LayerData]:
    """Give one layer, or one for each particle of a 2D image of grains."""
    progress("Reading the labels", 0.0)
    volume = _as_integers(read_volume(path, voxel_size=voxel_size))
    checksum = checksum_of(volume.data) if isinstance(volume.data, np.ndarray) else None
    progress("Reading the table", 0.7)
    stored = _stored_review(path, volume, checksum)
    review = Review() if stored is None else stored.review
    table = _table(path.with_suffix(".csv"))
    is_from_ct = stored_kind(path.with_suffix(".json")) == CT_KIND
    holds_grains = volume.data.ndim == 2 and (stored.is_section if stored else not is_from_ct)
    if holds_grains and np.any(volume.data):
        return _section_layers(path, volume, voxel_size, review, table)
    data, keywords, kind = layers.labels_layer(volume, table)
    keywords["metadata"][REVIEW_KEY] = review
    if not holds_grains:
        keywords["metadata"][layers.ROLE_KEY] = Role.PARTICLES
    if checksum is not None:
        keywords["metadata"][ON_FILE_KEY] = OnFile(path, checksum, review.centre)
    return [(data, keywords, kind)]


def _as_integers(volume: Volume) -> Volume:
    data = np.asarray(volume.data) if volume.data.ndim == 2 else volume.data
    if data.dtype.kind == "f":
        if isinstance(data, np.ndarray) and any(np.any(np.nan_to_num(p) % 1) for p in data):
            raise InputError(f"{volume.name} holds fractions, so it is not a label image.")
        data = np.maximum(np.nan_to_num(data), 0).astype(np.uint32)
    return replace(volume, data=data.astype(np.uint8) if data.dtype.kind == "b" else data)


def _stored_review(path: Path, volume: Volume, checksum: int | None) -> StoredReview | None:
    file = review_path(path)
    if not file.is_file():
        return None
    try:
        stored = read_review(file)
    except InputError as error:
        raise InputError(f"{error} To open the labels alone, move it away.") from error
    known = None not in (checksum, stored.checksum)
    if stored.shape == volume.data.shape and (checksum == stored.checksum or not known):
        return stored
    warn(
        f"{path.name} has changed since {file.name} was saved. Accepted labels that are still "
        "the same stay accepted, and the rest of that review is not used."
    )
    return replace(stored, review=Review(accepted=stored.review.accepted))


def _table(path: Path) -> pd.DataFrame | None:
    if not path.is_file():
        return None
    try:
        table = read_table(path)
    except InputError as error:
        warn(f"{error} The labels are opened without it.")
        return None
    if "label" not in table or table.empty or table["label"].dtype.kind not in "iu":
        return None
    for name, column in table.select_dtypes(exclude="number").items():
        truths = column.str.lower().map({"true": True, "false": False})
        is_truth = truths.notna().any() and (truths.notna() | (column == "")).all()
        table[name] = truths if is_truth else plain_text(column)
    return table


def _section_layers(
    path: Path,
    volume: Volume,
    voxel_size: float | tuple[float, ...] | None,
    review: Review,
    table: pd.DataFrame | None,
) -> list[LayerData]:
    placement = read_placement(path.with_suffix(".json"), volume.data.shape)
    in_pixels = (volume.spacing, placement.pixel_size, placement.centre) == (None, None, None)
    given = None if voxel_size is None else float(np.min(voxel_size))
    sections = load_sections([path], pixel_size=1.0 if in_pixels else given)
    is_as_saved = len(sections) == 1 and np.array_equal(sections[0].labels, volume.data)
    if not is_as_saved:
        review, table = Review(accepted=review.accepted, included=review.included), None
    opened = []
    for number, section in enumerate(sections, start=1):
        name = path.stem if number == 1 else f"{path.stem} (particle {number})"
        data, keywords, kind = layers.section_layer(section, name)
        if table is not None:
            keywords["features"] = layers.features_of(table)
        if in_pixels:
            unplaced = keywords.keys() - layers.placed((1.0, 1.0)).keys() - {"features"}
            keywords = {key: keywords[key] for key in unplaced}
        keywords["metadata"] |= {
            layers.KEY: _with_rejected(section, review),
            REVIEW_KEY: review,
            ON_FILE_KEY: OnFile(path, checksum_of(data), review.centre),
        }
        opened.append((data, keywords, kind))
    if np.mean(sections[0].labels > 0) < _ONE_PARTICLE_SHARE * np.mean(volume.data > 0):
        data, keywords, kind = layers.labels_layer(volume)
        keywords["metadata"][layers.ROLE_KEY] = Role.PARTICLES
        hidden = {"name": f"{path.stem} (as outlines)", "visible": False}
        opened.insert(0, (data, keywords | hidden, kind))
    return opened


def _with_rejected(section: Section, review: Review) -> Section:
    """Put the rejected grains into the original, so that one taken back has its orientation."""
    if section.measurements is None or not review.rejected:
        return section
    labels = section.labels.astype(label_dtype(max(int(section.labels.max()), *review.rejected)))
    for label, rejected in review.rejected.items():
        region = labels[rejected.patch.box]
        region[rejected.patch.mask & (region == 0)] = label
    rows = [dict(rejected.row) for rejected in review.rejected.values()]
    extra = pd.DataFrame(rows, list(review.rejected), section.measurements.columns)
    kept = section.measurements.drop(extra.index, errors="ignore")
    return replace(section, labels=labels, measurements=pd.concat([kept, extra]).sort_index())
