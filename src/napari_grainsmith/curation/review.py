"""What the user has decided about a label image, and the file that keeps it."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.ct.boxes import Box, starts, stops
from napari_grainsmith.curation.patches import Patch
from napari_grainsmith.curation.pores import Flips, differing
from napari_grainsmith.curation.screening import SCORE
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.io.stored import read_document, reading, write_document
from napari_grainsmith.sections.files import QUATERNION_TOLERANCE
from napari_grainsmith.sections.section import QUATERNION_COLUMNS

KIND = "review"
FORMAT_VERSION = 1
STATES = OPEN, ACCEPTED, REJECTED = ("open", "accepted", "rejected")

# The limits are judgements: far above what curating gives, and within a laptop's memory.
MOST_FILE_BYTES = 2**28
# The rejected labels' boxes may overlap. Together they may hold the larger of these two.
MOST_BOX_VOXELS, MOST_IMAGES_OF_BOXES = 2**28, 16
# Measuring a 2D image makes arrays with a row for every number up to its largest label.
MOST_ABOVE_LARGEST_LABEL = 2**20
FARTHEST_CENTRE_PIXELS = 1e9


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
    in pixels, and replaces the section's own. ``scale`` is that of a layer which states no unit,
    for which the label image has no place. ``pores`` holds the pixels in which a section's pores
    differ from its original's. They are saved in the section's document, and not with the review.
    """

    accepted: Mapping[int, int] = field(default_factory=dict)
    rejected: Mapping[int, Rejected] = field(default_factory=dict)
    centre: tuple[float, float] | None = None
    included: bool = True
    scale: tuple[float, ...] | None = None
    pores: Flips = ()


def checksum_of(labels: np.ndarray) -> int:
    """Give the CRC-32 of labels as 32-bit numbers, whatever type holds them."""
    checksum = 0
    for part in labels:
        checksum = zlib.crc32(np.ascontiguousarray(part, "<u4").data, checksum)
    return checksum


def review_path(labels_path: Path) -> Path:
    """Name the review that lies beside a label file."""
    return labels_path.with_suffix(".review.json")


def write_review(
    path: Path, review: Review, shape: tuple[int, ...], checksum: int | None, holds_grains: bool
) -> None:
    """Write a review, with the shape and the checksum of the labels that it belongs to."""
    _require_few_voxels([one.patch.box for one in review.rejected.values()], shape, "The review")
    content = {
        "labels": "grains" if holds_grains else "particles",
        "shape": shape,
        "crc32": checksum,
        "included": review.included,
        "centre_px": review.centre,
        **({"scale_without_unit": review.scale} if review.scale else {}),
        "accepted": {str(label): mark for label, mark in sorted(review.accepted.items())},
        "rejected": {str(label): _encoded(one) for label, one in review.rejected.items()},
    }
    write_document(path, KIND, FORMAT_VERSION, content)


def read_review(labels_path: Path, labels: Any, checksum: int | None) -> tuple[Review, bool]:
    """Read the review beside these labels, and tell whether it calls them grains.

    Every size is checked against the labels themselves, and not against what the file says of them.
    """
    path = review_path(labels_path)
    with reading(path, KIND):
        if path.stat().st_size > MOST_FILE_BYTES:
            raise InputError(f"{path} is larger than the {MOST_FILE_BYTES:,} bytes of a review.")
        document = read_document(path, KIND, FORMAT_VERSION)
        holds_grains = document["labels"] == "grains"
        accepted = {int(text): int(mark) for text, mark in document["accepted"].items()}
        is_same = None in (checksum, document["crc32"]) or checksum == document["crc32"]
        if not is_same or tuple(map(int, document["shape"])) != labels.shape:
            warn(
                f"{labels_path.name} has changed since {path.name} was saved. Accepted labels that "
                "are still the same stay accepted, and the rest of that review is not used."
            )
            return Review(accepted), holds_grains
        centre = _centre(document["centre_px"])
        rejected = _read_rejected(document["rejected"], labels, path)
        if (scale := document.get("scale_without_unit")) is not None:
            scale = tuple(map(float, scale))
            if len(scale) != labels.ndim or not all(0 < abs(step) < math.inf for step in scale):
                raise ValueError("not a scale")
        return Review(accepted, rejected, centre, bool(document["included"]), scale), holds_grains


def review_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """Spell for JSON how some fields of a review change. A label that loses its verdict is None."""
    changes = dict(after)
    for name, spell in (("accepted", int), ("rejected", _encoded)):
        if name in after:
            old, new = before[name], after[name]
            changes[name] = {str(label): None for label in old.keys() - new.keys()}
            changes[name] |= {str(n): spell(one) for n, one in new.items() if old.get(n) != one}
    if "pores" in after:
        changes["pores"] = " ".join(map(str, differing(before["pores"], after["pores"])))
    return changes


def changed_fields(
    review: Review, changes: Mapping[str, Any], labels: Any, path: Path
) -> dict[str, Any]:
    """Give the new values of the fields that `review_changes` spelt. Call this in `reading`."""
    fields: dict[str, Any] = {}
    if "centre" in changes:
        fields["centre"] = _centre(changes["centre"])
    if "included" in changes:
        fields["included"] = bool(changes["included"])
    if "pores" in changes:
        fields["pores"] = differing(review.pores, _flips(changes["pores"], labels.shape))
    for name in {"accepted", "rejected"} & changes.keys():
        gone = {int(text) for text, one in changes[name].items() if one is None}
        new = {text: one for text, one in changes[name].items() if one is not None}
        fields[name] = {n: one for n, one in getattr(review, name).items() if n not in gone} | (
            _read_rejected(new, labels, path)
            if name == "rejected"
            else {int(text): int(mark) for text, mark in new.items()}
        )
    return fields


def _centre(stored: Any) -> tuple[float, float] | None:
    if stored is None:
        return None
    y, x = stored
    if not (abs(y) <= FARTHEST_CENTRE_PIXELS and abs(x) <= FARTHEST_CENTRE_PIXELS):
        raise ValueError("not a point")
    return float(y), float(x)


def _flips(text: str, shape: tuple[int, ...]) -> Flips:
    edges = tuple(map(int, text.split()))
    is_rising = all(a < b for a, b in pairwise((-1, *edges, math.prod(shape) + 1)))
    if edges and (len(shape) != 2 or len(edges) % 2 or not is_rising):
        raise ValueError("not the runs of a section's pores")
    return edges


def _encoded(rejected: Rejected) -> dict[str, Any]:
    mask = rejected.patch.mask.ravel()
    changes = np.flatnonzero(np.diff(mask, prepend=False))
    runs = np.diff(changes, prepend=0, append=len(mask))
    return {
        "start": starts(rejected.patch.box),
        "stop": stops(rejected.patch.box),
        "runs": " ".join(map(str, runs)),
        "row": {name: plain_cell(value) for name, value in rejected.row.items()},
    }


def plain_cell(value: Any) -> Any:
    """Give a table's cell as JSON can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else None if pd.isna(value) is True else str(value)


def _read_rejected(entries: Mapping[str, Any], labels: Any, path: Path) -> dict[int, Rejected]:
    numbers = [int(text) for text in entries]
    most = int(labels.max(initial=0)) + MOST_ABOVE_LARGEST_LABEL if labels.ndim == 2 else math.inf
    if not all(0 < label <= min(most, 2**32 - 1) for label in numbers):
        raise ValueError("not a label of this image")
    boxes = [_box(entry, labels.shape) for entry in entries.values()]
    _require_few_voxels(boxes, labels.shape, str(path))
    require_memory(sum(map(_voxels_in, boxes)), f"Opening {path}", "Close other programs.")
    return {
        label: Rejected(Patch(box, _mask(entry["runs"], box)), _row(entry["row"]))
        for label, box, entry in zip(numbers, boxes, entries.values(), strict=True)
    }


def _box(entry: Mapping[str, Any], shape: tuple[int, ...]) -> Box:
    box = tuple(slice(int(a), int(b)) for a, b in zip(entry["start"], entry["stop"], strict=True))
    if not all(0 <= side.start < side.stop <= n for side, n in zip(box, shape, strict=True)):
        raise ValueError("not a box of this image")
    return box


def _voxels_in(box: Box) -> int:
    return math.prod(side.stop - side.start for side in box)


def _require_few_voxels(boxes: list[Box], shape: tuple[int, ...], name: str) -> None:
    most = max(MOST_BOX_VOXELS, MOST_IMAGES_OF_BOXES * math.prod(shape))
    if (voxels := sum(map(_voxels_in, boxes))) > most:
        raise InputError(
            f"{name} keeps rejected labels whose boxes hold {voxels:,} voxels, and the limit is "
            f"{most:,}. Delete labels that are spread over the image, instead of rejecting them."
        )


def _mask(text: str, box: Box) -> np.ndarray:
    runs = [int(run) for run in text.split()]  # Python's integers, whose sum cannot wrap around
    if min(runs) < 0 or sum(runs) != _voxels_in(box):
        raise ValueError("not a mask of this box")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(stops(box) - starts(box))


def _row(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Check the cells that are computed with when the label is restored."""
    cells = {name: value for name, value in stored.items() if value is not None}
    for name, value in cells.items():
        is_number = name in (SCORE, "points", "spread_deg", *QUATERNION_COLUMNS)
        if not (abs(value) < 2**63 if is_number else isinstance(value, str | int | float)):
            raise ValueError("not a cell of a table")
    length = math.hypot(*(cells.get(name, math.nan) for name in QUATERNION_COLUMNS))
    if cells.get("laue", "") not in ("", *LAUE_CLASSES) or abs(length - 1) > QUATERNION_TOLERANCE:
        raise ValueError("not an orientation")
    return {name: cells.get(name, np.nan) for name in stored}
