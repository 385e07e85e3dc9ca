"""The measured labels of one layer with their review, kept true as the labels change."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.plugin.curation.boxes import Patch, joined
from napari_grainsmith.plugin.curation.doubts import doubts
from napari_grainsmith.plugin.curation.measuring import Survey, measure
from napari_grainsmith.plugin.curation.review import ACCEPTED, OPEN, REJECTED, STATES, Review


class Ledger:
    """Starts from a survey, and from then on reads only the boxes of labels that change."""

    def __init__(self, surveyed: Survey) -> None:
        self._survey = surveyed
        self.snapshot = surveyed.snapshot
        self.boxes = dict(surveyed.boxes)
        self.sizes = dict(surveyed.sizes)
        self.measured = surveyed.table
        self._fingerprints: dict[int, int] = {}
        self._largest = max(self.boxes, default=0)
        for label in self.snapshot.review.accepted:
            self.fingerprint(label)

    @property
    def largest(self) -> int:
        """The largest label that it has ever held."""
        return self._largest

    def patch(self, label: int) -> Patch | None:
        box = self.boxes.get(label)
        return None if box is None else Patch.of(self.snapshot.data, label, box)

    def fingerprint(self, label: int) -> int | None:
        if label not in self._fingerprints and (patch := self.patch(label)):
            self._fingerprints[label] = patch.fingerprint
        return self._fingerprints.get(label)

    def patches_after(self, changes: Mapping[int, Box]) -> dict[int, Patch | None]:
        """Find each changed label again, given the box of its change. None for one that is gone."""
        return {
            label: Patch.of(self.snapshot.data, label, joined(box, self.boxes.get(label, box)))
            for label, box in changes.items()
        }

    def update(self, patches: Mapping[int, Patch | None]) -> None:
        """Take in what `patches_after` found."""
        present = {label: patch for label, patch in patches.items() if patch}
        for label in patches:
            for known in (self.boxes, self.sizes, self._fingerprints):
                known.pop(label, None)
        for label, patch in present.items():
            self.boxes[label], self.sizes[label] = patch.box, int(patch.mask.sum())
        self._largest = max([self._largest, *patches])
        self.measured = self.measured.drop(list(patches), errors="ignore")
        if present:
            rows = measure(present, self._survey)
            both = pd.concat([self.measured, rows]) if len(self.measured) else rows
            self.measured = both.sort_index().infer_objects()

    def accepted(self, review: Review) -> dict[int, int]:
        """Give the accepted labels that are still as they were, with their fingerprints."""
        marks = review.accepted.items()
        return {label: mark for label, mark in marks if self.fingerprint(label) == mark}

    def rejected(self, review: Review) -> list[int]:
        return sorted(label for label in review.rejected if label not in self.boxes)

    def table(self, review: Review) -> pd.DataFrame:
        """Give a row for each label in the image, with its review state and its doubt."""
        is_accepted = self.measured.index.isin(list(self.accepted(review)))
        states = np.where(is_accepted, STATES.index(ACCEPTED), STATES.index(OPEN))
        doubt, reason = doubts(self.measured)
        front = {
            "review": pd.Categorical.from_codes(states, STATES),
            "doubt": doubt,
            "reason": reason,
        }
        return pd.concat([pd.DataFrame(front, self.measured.index), self.measured], axis=1)

    def with_rejected(self, table: pd.DataFrame, review: Review) -> pd.DataFrame:
        """Add the rows that the rejected labels had."""
        if not (labels := self.rejected(review)):
            return table
        rows = [{**review.rejected[label].row, "review": REJECTED} for label in labels]
        extra = pd.DataFrame(rows, pd.Index(labels, name="label"), table.columns)
        return pd.concat([table, extra]).sort_index() if len(table) else extra
