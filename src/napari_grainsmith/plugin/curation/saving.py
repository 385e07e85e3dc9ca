"""Writing curated labels. The TIFF and the table hold just what the fits use."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.stored import stored_kind
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.curation.ledger import Ledger
from napari_grainsmith.plugin.curation.measuring import survey
from napari_grainsmith.plugin.curation.review import (
    StoredReview,
    checksum_of,
    review_path,
    write_review,
)
from napari_grainsmith.plugin.curation.snapshot import ON_FILE_KEY, OnFile, Snapshot
from napari_grainsmith.sections import sidecars
from napari_grainsmith.sections.label_images import one_number_per_grain
from napari_grainsmith.sections.particles import split_particles


def save(path: Path, data: Any, keywords: Mapping[str, Any], progress: Progress) -> list[Path]:
    """Write the labels, the table and the review, and for a section its document."""
    snapshot = Snapshot.of_keywords(data, keywords)
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Cannot write {path}: labels are saved as TIFF. End the name in .tif.")
    if snapshot.data.ndim not in (2, 3):
        raise InputError(f"Cannot write {path}: {snapshot.name} is neither a 2D nor a 3D image.")
    if snapshot.data.ndim == 2:
        snapshot = replace(snapshot, data=np.asarray(snapshot.data))
    is_placed = _has_one_centre(snapshot)
    paths = [path, path.with_suffix(".csv"), review_path(path)]
    paths += [path.with_suffix(".json")] * is_placed
    _require_own_name(path, snapshot, is_placed)

    review, checksum = snapshot.review, None
    table: pd.DataFrame = snapshot.features.drop(columns="index", errors="ignore")
    if isinstance(snapshot.data, np.ndarray):  # others cannot have been edited, and may be huge
        ledger = Ledger(survey(snapshot, part_of(progress, 0.0, 0.6)))
        table, checksum = ledger.table(review).reset_index(), checksum_of(snapshot.data)
        rejected = {label: review.rejected[label] for label in ledger.rejected(review)}
        review = replace(review, accepted=ledger.accepted(review), rejected=rejected)
    progress("Writing", 0.6)
    with atomic_paths(*paths) as partials:
        write_tiff(partials[0], snapshot.data, snapshot.spacing)
        write_table(partials[1], table if len(table.columns) else pd.DataFrame(columns=["label"]))
        if is_placed:
            sidecars.write_placement(partials[3], snapshot.framed(snapshot.data))
            review = replace(review, centre=None)
        stored = StoredReview(review, snapshot.data.shape, checksum, snapshot.holds_grains)
        write_review(partials[2], stored)
        progress("Writing", 1.0)
    if checksum is not None and "metadata" in keywords:
        keywords["metadata"][ON_FILE_KEY] = OnFile(path, checksum, snapshot.review.centre)
    return paths


def _has_one_centre(snapshot: Snapshot) -> bool:
    if not snapshot.is_section or snapshot.spacing is None:
        return False
    if snapshot.original is not None or not snapshot.data.any():
        return True
    # With a document beside it, a label image is taken as it is. So one that needs mending, or
    # that holds several particles, gets none.
    section = snapshot.section()
    try:
        mended = one_number_per_grain(section.labels, section.name)
    except InputError:
        return False
    return np.array_equal(mended, section.labels) and len(split_particles(section)) <= 1


def _require_own_name(path: Path, snapshot: Snapshot, is_placed: bool) -> None:
    """Refuse a name whose other files would be lost, or would be read with these labels."""
    document, archive = path.with_suffix(".json"), path.with_suffix(".npz")
    kind = stored_kind(document)
    would_be_lost = is_placed and kind not in (None, sidecars.KIND)
    would_mislead = snapshot.holds_grains and not is_placed and kind == sidecars.KIND
    if would_be_lost or would_mislead:
        taken = document
    elif stored_kind(archive) == "particle":
        taken = archive
    else:
        return
    raise InputError(f"Cannot write {path}: {taken.name} belongs to other data. Use another name.")
