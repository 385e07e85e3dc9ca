"""The table of a label image, kept true as the labels change."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import Box, starts
from napari_grainsmith.curation.actions import Runs
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.patches import Patch, find_boxes, joined, padded
from napari_grainsmith.curation.pores import Pores
from napari_grainsmith.curation.review import ACCEPTED, OPEN, REJECTED, STATES, Rejected
from napari_grainsmith.curation.screening import ON_BORDER, SCORE, outlier_scores, size_column
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.sections.descriptors import (
    CountingRule,
    grain_moments,
    grain_table,
    section_descriptors,
)
from napari_grainsmith.sections.section import Section
from napari_grainsmith.shell.measure import particle_table

# The rays look this far beyond a particle, through the spline that smooths its surface.
_MARGIN = 3
_LENGTH_UNIT = re.compile(r"_(?:um|px)(\d?)$")
_NEVER_CARRIED = ("index", "label", "review", SCORE, "reason")


class MeasuredLabels:
    """Measures every label once, and from then on reads only the boxes of labels that change.

    ``rows`` is indexed by label. ``review`` starts as the image's, and its owner keeps it current.
    ``largest`` is the largest label that the image has ever held.
    """

    def __init__(self, image: LabelImage, progress: Progress = no_progress) -> None:
        self.image, self.review = image, image.review
        progress("Finding the labels", 0.0)
        self.boxes, self.sizes = find_boxes(image.data)
        self.largest = max(self.boxes, default=0)
        progress("Measuring", 0.1)
        if image.data.ndim == 3:
            rows = particle_table(image.data, tuple(image.steps), progress=progress)
        elif image.is_section:
            rows = _grains(image.section(), image.signed_height)
        else:
            rows = _outlines(np.maximum(image.data, 0), image.steps)
        rows = _finished(rows, self.boxes, image)
        self.rows = _with_own_columns(rows, _by_label(image.table), any_scale=True)
        self._first_rows = self.rows
        self._fingerprints: dict[int, int] = {}

    @property
    def pores(self) -> Pores:
        return replace(self.image.pores, flips=self.review.pores)

    def patch(self, label: int) -> Patch | None:
        box = self.boxes.get(label)
        return None if box is None else Patch.of(self.image.data, label, box)

    def fingerprint(self, label: int) -> int | None:
        if label not in self._fingerprints and (patch := self.patch(label)):
            self._fingerprints[label] = patch.fingerprint
        return self._fingerprints.get(label)

    def patches_after(self, changes: Mapping[int, Box]) -> dict[int, Patch | None]:
        """Find each changed label again, given the box of its change. None for one that is gone."""
        return {
            label: Patch.of(self.image.data, label, joined(box, self.boxes.get(label, box)))
            for label, box in changes.items()
        }

    def update(self, patches: Mapping[int, Patch | None]) -> None:
        """Take in what `patches_after` found. The rows are those that a fresh start would give."""
        present = {label: patch for label, patch in patches.items() if patch}
        for label in patches:
            for known in (self.boxes, self.sizes, self._fingerprints):
                known.pop(label, None)
        for label, patch in present.items():
            self.boxes[label], self.sizes[label] = patch.box, int(patch.mask.sum())
        self.largest = max([self.largest, *patches])
        self.rows = self.rows.drop(list(patches), errors="ignore")
        if present:
            rows = pd.concat([_row(label, patch, self.image) for label, patch in present.items()])
            rows = _finished(rows, self.boxes, self.image)
            rows = _with_own_columns(rows, self._first_rows, any_scale=False)
            both = pd.concat([self.rows, rows]) if len(self.rows) else rows
            self.rows = both.sort_index().infer_objects()

    def accepted(self) -> dict[int, int]:
        """Give the accepted labels that are still as they were, with their fingerprints."""
        marks = self.review.accepted.items()
        return {label: mark for label, mark in marks if self.fingerprint(label) == mark}

    def rejected(self) -> dict[int, Rejected]:
        """Give the rejected labels that are still missing from the image."""
        kept = self.review.rejected
        return {label: kept[label] for label in sorted(kept) if label not in self.boxes}

    def rejections_kept(self, edit: Runs) -> dict[int, Rejected]:
        """Forget the rejection of a label that came back and is now edited: it is another label."""
        back = self.boxes.keys() & {*np.union1d(edit.before, edit.after).tolist()}
        return {label: one for label, one in self.review.rejected.items() if label not in back}

    def table(self) -> pd.DataFrame:
        """Give a row for each label in the image, with its review state and its outlier score."""
        is_accepted = self.rows.index.isin(list(self.accepted()))
        states = np.where(is_accepted, STATES.index(ACCEPTED), STATES.index(OPEN))
        score, reason = outlier_scores(self.rows)
        front = {
            "review": pd.Categorical.from_codes(states, STATES),
            SCORE: score,
            "reason": reason,
        }
        return pd.concat([pd.DataFrame(front, self.rows.index), self.rows], axis=1)

    def with_rejected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the rows that the rejected labels had."""
        if not (rejected := self.rejected()):
            return table
        rows = [{**one.row, "review": REJECTED} for one in rejected.values()]
        extra = pd.DataFrame(rows, pd.Index(list(rejected), name="label"), table.columns)
        return pd.concat([table, extra]).sort_index() if len(table) else extra


def _row(label: int, patch: Patch, image: LabelImage) -> pd.DataFrame:
    box = padded(patch.box, image.data.shape, _MARGIN)
    # The image's own type, for which the kernels have been compiled already.
    mask = patch.mask_in(box).astype(image.data.dtype)
    corner = starts(box) * image.steps
    if image.is_section:
        grains = image.original_grains
        section = image.framed(mask, grains and grains.measurements({1: patch}))
        y, x = section.origin + corner
        return _grains(replace(section, origin=(y, x)), image.signed_height).assign(label=label)
    if mask.ndim == 3:
        row = particle_table(mask, tuple(image.steps))
    else:
        row = _outlines(mask, image.steps)
    for axis, shift in zip("zyx"[-mask.ndim :], corner, strict=True):
        row[f"centre_{axis}_um"] += shift
    return row.assign(label=label)


def _grains(section: Section, signed_height: float) -> pd.DataFrame:
    # One grain alone could not tell on which side of the cut the centre lies.
    section = replace(section, height=signed_height, side_known=True)
    everywhere = CountingRule(np.broadcast_to(True, section.labels.shape), 0)
    shapes = section_descriptors(section, everywhere)
    moments = grain_moments(section.labels)
    return grain_table(section).assign(
        axis_ratio=shapes["axis_ratio"],
        angle_deg=shapes["angle_deg"],
        ellipse_fit=_ellipse_fit(moments.pixels, moments.covariances),
    )


def _outlines(labels: np.ndarray, steps: np.ndarray) -> pd.DataFrame:
    moments = grain_moments(labels)
    short, long = np.linalg.eigvalsh(moments.covariances * np.outer(steps, steps)).T
    return particle_table(labels, tuple(steps)).assign(
        axis_ratio=np.sqrt(long / short),
        ellipse_fit=_ellipse_fit(moments.pixels, moments.covariances),
    )


def _ellipse_fit(pixels: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Give the area over that of the ellipse with the same moments: 1 at most, less if bent."""
    return pixels / (4 * np.pi * np.sqrt(np.linalg.det(covariances)))


def _finished(table: pd.DataFrame, boxes: Mapping[int, Box], image: LabelImage) -> pd.DataFrame:
    table = table.astype({"label": np.int64}).set_index("label")
    if not image.holds_grains:
        cut = [_is_on_border(boxes[label], image.data.shape) for label in table.index]
        table[ON_BORDER] = np.array(cut, bool)
    if image.spacing is None:
        return table.rename(columns=lambda name: _LENGTH_UNIT.sub(r"_px\1", name))
    return table


def _is_on_border(box: Box, shape: tuple[int, ...]) -> bool:
    return any(n > 1 and (s.start == 0 or s.stop == n) for s, n in zip(box, shape, strict=True))


def _by_label(features: pd.DataFrame) -> pd.DataFrame:
    key = next((name for name in ("label", "index") if name in features), None)
    rows = features if key is None else features.set_index(key)
    return rows[~rows.index.duplicated()].rename(columns=str)


def _with_own_columns(
    table: pd.DataFrame, earlier: pd.DataFrame, *, any_scale: bool
) -> pd.DataFrame:
    """Carry over the columns that are not measured here, but not to labels that have changed."""
    measured = {_LENGTH_UNIT.sub("", name) for name in table} | set(_NEVER_CARRIED)
    own = [name for name in earlier if _LENGTH_UNIT.sub("", name) not in measured]
    if table.empty:
        return table
    earlier = earlier.reindex(table.index)
    if (size := size_column(earlier)) is not None:
        growth = table[size_column(table)] / pd.to_numeric(earlier[size], errors="coerce")
        rescaled = growth.median() if any_scale and growth.notna().any() else 1.0
        earlier = earlier[np.isclose(growth, rescaled, rtol=1e-6, atol=0)]
    if ON_BORDER in table and ON_BORDER in earlier:
        # The segmentation also knew the specimen's own edge.
        table[ON_BORDER] |= table.index.isin(earlier.index[earlier[ON_BORDER].isin([True])])
    return table.join(earlier[own])
