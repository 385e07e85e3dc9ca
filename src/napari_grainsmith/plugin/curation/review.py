"""What the user has decided about a labels layer, and the file that keeps it."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import starts, stops
from napari_grainsmith.io.stored import read_document, reading, write_document
from napari_grainsmith.plugin.curation.boxes import Patch

if TYPE_CHECKING:
    from napari.layers import Layer

KIND = "review"
FORMAT_VERSION = 1
REVIEW_KEY = "grainsmith_review"
STATES = OPEN, ACCEPTED, REJECTED = ("open", "accepted", "rejected")


@dataclass(frozen=True, eq=False)
class Rejected:
    """A label that was erased, with its row of the table, so that it can be taken back."""

    patch: Patch
    row: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Review:
    """Never changed in place, since a duplicated layer starts with the same one.

    A label counts as accepted while it has the fingerprint in ``accepted``, and as rejected while
    it is missing from the image. So both follow undo and redo by themselves. ``centre`` is (y, x)
    in pixels, and replaces the section's own.
    """

    accepted: Mapping[int, int] = field(default_factory=dict)
    rejected: Mapping[int, Rejected] = field(default_factory=dict)
    centre: tuple[float, float] | None = None
    included: bool = True


@dataclass(frozen=True, eq=False)
class StoredReview:
    """A review, and what it says of the labels that it was saved with."""

    review: Review
    shape: tuple[int, ...]
    checksum: int | None
    is_section: bool


def review_in(metadata: Mapping[str, Any]) -> Review:
    """Give the review in a layer's metadata, or an empty one."""
    return metadata.get(REVIEW_KEY) or Review()


def change_review(layer: Layer, **changes: Any) -> None:
    """Change some fields of a layer's review. The layer's ``metadata`` event announces it."""
    layer.metadata = layer.metadata | {REVIEW_KEY: replace(review_in(layer.metadata), **changes)}


def checksum_of(labels: np.ndarray) -> int:
    """Give the CRC-32 of labels as 32-bit numbers, whatever type holds them."""
    checksum = 0
    for part in labels:
        checksum = zlib.crc32(np.ascontiguousarray(part, "<u4").data, checksum)
    return checksum


def review_path(labels_path: Path) -> Path:
    """Name the review that lies beside a label file."""
    return labels_path.with_suffix(".review.json")


def write_review(path: Path, stored: StoredReview) -> None:
    """Write the JSON document."""
    review = stored.review
    content = {
        "labels": "grains" if stored.is_section else "particles",
        "shape": stored.shape,
        "crc32": stored.checksum,
        "included": review.included,
        "centre_px": review.centre,
        "accepted": {str(label): mark for label, mark in sorted(review.accepted.items())},
        "rejected": {str(label): _spelt(review.rejected[label]) for label in review.rejected},
    }
    write_document(path, KIND, FORMAT_VERSION, content)


def read_review(path: Path) -> StoredReview:
    """Read the JSON document."""
    document = read_document(path, KIND, FORMAT_VERSION)
    with reading(path, KIND):
        shape = tuple(int(side) for side in document["shape"])
        centre = document["centre_px"]
        if centre is not None and not (len(centre) == 2 and all(map(math.isfinite, centre))):
            raise ValueError("not a point")
        review = Review(
            {int(label): int(mark) for label, mark in document["accepted"].items()},
            {int(label): _rejected(entry, shape) for label, entry in document["rejected"].items()},
            None if centre is None else (float(centre[0]), float(centre[1])),
            bool(document["included"]),
        )
        if not all(0 < label < 2**32 for label in review.rejected):
            raise ValueError("not a label")
        return StoredReview(review, shape, document["crc32"], document["labels"] == "grains")


def _spelt(rejected: Rejected) -> dict[str, Any]:
    mask = rejected.patch.mask.ravel()
    turns = np.flatnonzero(np.diff(mask, prepend=False))
    runs = np.diff(turns, prepend=0, append=len(mask))
    return {
        "start": starts(rejected.patch.box),
        "stop": stops(rejected.patch.box),
        "runs": " ".join(map(str, runs)),
        "row": {name: _plain(value) for name, value in rejected.row.items()},
    }


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else None if pd.isna(value) is True else str(value)


def _rejected(entry: Mapping[str, Any], shape: tuple[int, ...]) -> Rejected:
    box = tuple(slice(int(a), int(b)) for a, b in zip(entry["start"], entry["stop"], strict=True))
    sides = stops(box) - starts(box)
    runs = np.array(entry["runs"].split(), np.int64)
    inside = all(0 <= s.start < s.stop <= n for s, n in zip(box, shape, strict=True))
    if not inside or runs.sum() != sides.prod():
        raise ValueError("not a mask of this image")
    mask = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(sides)
    row = {name: np.nan if value is None else value for name, value in entry["row"].items()}
    return Rejected(Patch(box, mask), row)
