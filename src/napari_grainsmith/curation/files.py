"""Opening a label image with all that lies beside it, and saving it in the same files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.ct.result import KIND as CT_KIND
from napari_grainsmith.curation.image import LabelImage, OnFile
from napari_grainsmith.curation.measuring import MeasuredLabels
from napari_grainsmith.curation.pores import Flips, flips_of
from napari_grainsmith.curation.review import (
    Review,
    checksum_of,
    read_review,
    review_path,
    write_review,
)
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.volume import Volume, label_dtype
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import stored_kind, write_document
from napari_grainsmith.io.tables import plain_names, plain_text, write_table
from napari_grainsmith.io.text import read_table
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.sections import files as section_files
from napari_grainsmith.sections.descriptors import grain_table
from napari_grainsmith.sections.from_labels import one_number_per_grain
from napari_grainsmith.sections.loading import load_sections
from napari_grainsmith.sections.particles import split_particles
from napari_grainsmith.sections.pores import pore_runs
from napari_grainsmith.sections.section import Section

# An image of which one particle holds less may as well show the outlines of many particles.
# A judgement: a higher share would take stray pixels for other particles.
_ONE_PARTICLE_SHARE = 0.95
# Only sets how often progress is reported, and how much is held twice meanwhile.
_SLAB_PLANES = 64


def open_labels(
    path: Path, voxel_size: Any, progress: Progress, *, lazy: bool | None = None
) -> list[LabelImage]:
    """Give one image, or one for each particle of a 2D image of grains.

    Where a 2D image may just as well show particles, that reading of it comes first.
    """
    progress("Reading the labels", 0.0)
    volume = as_integers(read_volume(path, voxel_size=voxel_size, lazy=lazy))
    checksum = checksum_of(volume.data) if isinstance(volume.data, np.ndarray) else None
    progress("Reading the table", 0.7)
    review, holds_grains = Review(), stored_kind(path.with_suffix(".json")) != CT_KIND
    if review_path(path).is_file():
        try:
            review, holds_grains = read_review(path, volume.data, checksum)
        except InputError as error:
            raise InputError(f"{error} To open the labels alone, move it away.") from error
    holds_grains = holds_grains and volume.data.ndim == 2
    on_file = None if checksum is None else OnFile.of(path, checksum, review)
    image = LabelImage(volume.data, volume.spacing, volume.name, holds_grains, volume)
    image = replace(image, table=_table(path.with_suffix(".csv")), review=review, on_file=on_file)
    return _sections(path, image, voxel_size) if holds_grains and np.any(volume.data) else [image]


def save_labels(
    image: LabelImage, path: Path, progress: Progress, *, is_own: bool = False
) -> tuple[list[Path], OnFile | None]:
    """Write the labels, the table and the review, and for a section its document: all or none.

    A name that ``is_own`` is the caller's alone, so what a killed run left under it is replaced.
    """
    if image.data.ndim not in (2, 3):
        raise InputError(f"Cannot write {path}: {image.name} is neither a 2D nor a 3D image.")
    if image.data.ndim == 2:
        image = replace(image, data=np.asarray(image.data))
    is_placed = _has_one_centre(image)
    has_document = is_placed or _needs_pores_document(image, path.with_suffix(".json"))
    # Corrected labels may replace those of the stage that makes their like. A section's document
    # that is not written anew would misplace them.
    stage = ["section"] * has_document if image.holds_grains else ["ct-segmentation"]
    stage += ["section", "image", "table"] * is_own
    document = [path.with_suffix(".json")] * has_document
    paths = require_output("review", path, also=document, replaces=["review", *stage])

    review, checksum = image.review, None
    table = image.table.drop(columns="index", errors="ignore")
    if isinstance(image.data, np.ndarray):  # others cannot have been edited, and may be huge
        measured = MeasuredLabels(image, part_of(progress, 0.0, 0.6))
        table, checksum = measured.table().reset_index(), checksum_of(image.data)
        review = replace(review, accepted=measured.accepted(), rejected=measured.rejected())
    progress("Writing", 0.6)
    with atomic_paths(*paths) as partials:
        write_tiff(partials[0], image.data, image.spacing)
        write_table(partials[1], table if len(table.columns) else pd.DataFrame(columns=["label"]))
        if is_placed:
            section_files.write_placement(partials[3], image.framed(image.data))
            review = replace(review, centre=None)
        elif has_document:
            _write_pores(partials[3], image)
        write_review(partials[2], review, image.data.shape, checksum, image.holds_grains)
        progress("Writing", 1.0)
    return paths, None if checksum is None else OnFile.of(path, checksum, image.review)


def as_integers(volume: Volume) -> Volume:
    """Give labels a type of whole numbers, or refuse fractions."""
    data = np.asarray(volume.data) if volume.data.ndim == 2 else volume.data
    if data.dtype.kind == "f":
        if isinstance(data, np.ndarray) and any(np.any(np.nan_to_num(p) % 1) for p in data):
            raise InputError(f"{volume.name} holds fractions, so it is not a label image.")
        data = np.maximum(np.nan_to_num(data), 0).astype(np.uint32)
    return replace(volume, data=data.astype(np.uint8) if data.dtype.kind == "b" else data)


def in_memory(data: Any, name: str, progress: Progress) -> np.ndarray:
    """Give a copy that can be edited, if there is room for the second that measuring may make."""
    require_memory(2 * data.nbytes, f"Curating {name}", "Curate a part of the volume.")
    loaded = np.empty(data.shape, np.dtype(data.dtype).newbyteorder("="))
    for start in range(0, len(loaded), _SLAB_PLANES):
        progress("Loading", start / len(loaded))
        loaded[start : start + _SLAB_PLANES] = data[start : start + _SLAB_PLANES]
    return loaded


def fills_the_image(section: Section, labels: np.ndarray) -> bool:
    """Tell whether one particle's section holds nearly all that is labelled in an image."""
    return bool(np.mean(section.labels > 0) >= _ONE_PARTICLE_SHARE * np.mean(labels > 0))


def _table(path: Path) -> pd.DataFrame:
    if not path.is_file():
        return pd.DataFrame()
    try:
        table = plain_names(read_table(path))
    except InputError as error:
        warn(f"{error} The labels are opened without it.")
        return pd.DataFrame()
    if "label" not in table or table.empty or table["label"].dtype.kind not in "iu":
        return pd.DataFrame()
    for name, column in table.select_dtypes(exclude="number").items():
        truths = column.str.lower().map({"true": True, "false": False})
        is_truth = truths.notna().any() and (truths.notna() | (column == "")).all()
        table[name] = truths if is_truth else plain_text(column)
    return table


def _sections(path: Path, whole: LabelImage, voxel_size: Any) -> list[LabelImage]:
    placement = section_files.read_placement(path.with_suffix(".json"), whole.data.shape)
    in_pixels = (whole.spacing, placement.pixel_size, placement.centre) == (None, None, None)
    given = None if voxel_size is None else float(np.min(voxel_size))
    sections = load_sections([path], pixel_size=1.0 if in_pixels else given)
    review, table = whole.review, whole.table
    if len(sections) > 1 or not np.array_equal(sections[0].labels, whole.data):
        review, table = replace(review, rejected={}, centre=None), pd.DataFrame()
    opened = []
    if not fills_the_image(sections[0], whole.data):
        name = f"{path.stem} (as outlines)"
        opened.append(LabelImage(whole.data, whole.spacing, name, False, whole.source))
    for number, section in enumerate(sections, start=1):
        rows = grain_table(section) if table.empty else table
        source = _with_rejected(section, review)
        own = replace(review, pores=_pores_lost(section, source))
        image = LabelImage(
            section.labels.copy(),
            None if in_pixels else (section.pixel_size,) * 2,
            whole.name if number == 1 else f"{path.stem} (particle {number})",
            holds_grains=True,
            source=source,
            offset=0.0 if in_pixels else np.divide(section.origin, section.pixel_size),
            table=pd.DataFrame() if in_pixels else rows,
            review=own,
            on_file=OnFile.of(path, checksum_of(section.labels), own),
        )
        opened.append(image)
    return opened


def _with_rejected(section: Section, review: Review) -> Section:
    """Put the rejected grains into the original, so that a restored one has its orientation."""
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


def _pores_lost(section: Section, with_rejected: Section) -> Flips:
    """Give the pores that were painted where a rejected grain lay."""
    if section.pores is None or with_rejected.pores is None:
        return ()
    return flips_of(np.flatnonzero(section.pores ^ with_rejected.pores))


def _needs_pores_document(image: LabelImage, path: Path) -> bool:
    """Tell whether there are pores to write, or earlier ones to take back."""
    if not image.is_section:
        return False
    if image.pores.mask() is not None:
        return True
    if stored_kind(path) != section_files.KIND:
        return False
    return section_files.read_placement(path, image.data.shape).centre is None


def _write_pores(path: Path, image: LabelImage) -> None:
    """Write a section's document without a scale or a centre, which are then found on opening."""
    mask = image.pores.mask()
    runs = None if mask is None else pore_runs(mask & (image.data <= 0))
    content = {"shape": image.data.shape, "pore_runs": runs}
    write_document(path, section_files.KIND, section_files.FORMAT_VERSION, content)


def _has_one_centre(image: LabelImage) -> bool:
    if not image.is_section or image.spacing is None:
        return False
    if image.original is not None or not image.data.any():
        return True
    # With a document beside it, a label image is taken as it is. So one that needs correcting, or
    # that holds several particles, gets none.
    section = image.section()
    try:
        corrected = one_number_per_grain(section.labels, section.name)
    except InputError:
        return False
    return np.array_equal(corrected, section.labels) and len(split_particles(section)) <= 1
