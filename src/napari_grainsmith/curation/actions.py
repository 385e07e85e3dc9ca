"""What an edit did, kept so that it can be undone, stored and done again."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.curation.patches import Indices, add_changes
from napari_grainsmith.curation.pores import Pores
from napari_grainsmith.data.volume import label_dtype


def new_id() -> str:
    return uuid.uuid4().hex[:12]


@dataclass(frozen=True, eq=False)
class Runs:
    """Changed voxels, as runs along the flattened image with one old and one new label each."""

    starts: np.ndarray
    lengths: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, strokes: Iterable[tuple[Indices, Any, Any]], shape: tuple[int, ...]) -> Runs:
        """Join strokes of voxels, old labels and new labels. A later one may cross an earlier."""
        parts = [
            np.broadcast_arrays(np.ravel_multi_index(indices, shape, "wrap"), before, after)
            for indices, before, after in strokes
        ]
        places, before, after = (
            np.concatenate([np.zeros(0, int), *(part[i].astype(np.int64) for part in parts)])
            for i in range(3)
        )
        if np.any(places[1:] <= places[:-1]):
            last = len(places) - 1 - np.unique(places[::-1], return_index=True)[1]
            places, first = np.unique(places, return_index=True)
            before, after = before[first], after[last]
        places, before, after = (values[before != after] for values in (places, before, after))
        is_first = np.diff(places, prepend=-2) != 1
        is_first[1:] |= (before[1:] != before[:-1]) | (after[1:] != after[:-1])
        first = np.flatnonzero(is_first)
        return cls(places[first], np.diff(first, append=len(places)), before[first], after[first])

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray) -> Runs:
        """Find where two images differ, a slice at a time."""
        strokes = []
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            if len((where := np.nonzero(old != new))[0]):
                strokes.append(((np.full(len(where[0]), index), *where), old[where], new[where]))
        return cls.of(strokes, before.shape)

    def __len__(self) -> int:
        return len(self.starts)

    def reversed(self) -> Runs:
        return Runs(self.starts, self.lengths, self.after, self.before)

    def places(self) -> np.ndarray:
        """Give the voxels' indices into the flattened image."""
        shifts = self.starts - (np.cumsum(self.lengths) - self.lengths)
        return np.repeat(shifts, self.lengths) + np.arange(self.lengths.sum())

    def labelled_places(self) -> np.ndarray:
        """Give those of the `places` that get a label, and are not erased."""
        return self.places()[np.repeat(self.after > 0, self.lengths)]

    def indices(self, shape: tuple[int, ...]) -> Indices:
        return np.unravel_index(self.places(), shape)

    def write(self, labels: np.ndarray) -> np.ndarray:
        """Set the new labels in place, or in a copy of a wider type if they need one. Give it."""
        if (largest := int(self.after.max(initial=0))) > np.iinfo(labels.dtype).max:
            labels = labels.astype(label_dtype(largest) if largest < 2**32 else np.uint64)
        labels[self.indices(labels.shape)] = np.repeat(self.after, self.lengths)
        return labels

    def boxes(self, shape: tuple[int, ...]) -> dict[int, Box]:
        """Give each label that loses or gains voxels the box of its change."""
        boxes: dict[int, Box] = {}
        if len(self):
            before, after = (
                np.repeat(labels, self.lengths) for labels in (self.before, self.after)
            )
            add_changes(boxes, self.indices(shape), before, after)
        return boxes


@dataclass(frozen=True, eq=False)
class Action:
    """One step of a history.

    ``before`` and ``after`` hold the fields of the review that it changes. ``call`` is the method
    of `Curation` that does the same, with its labels. An action without an ``outcome`` is the
    program's own, and is undone together with the user's action before it.
    """

    outcome: str
    runs: Runs
    before: Mapping[str, Any] = field(default_factory=dict)
    after: Mapping[str, Any] = field(default_factory=dict)
    call: tuple[str, tuple[int, ...]] | None = None
    id: str = field(default_factory=new_id)

    def reversed(self) -> Action:
        return Action(self.outcome, self.runs.reversed(), self.after, self.before)

    def displacing(self, pores: Pores) -> Action:
        """Also remove the pores that it paints grains over, so that erasing those leaves gaps."""
        if pores.found is None and not pores.flips:
            return self
        flips = pores.painted(self.runs.labelled_places(), False).flips
        if flips == pores.flips:
            return self
        before, after = {**self.before, "pores": pores.flips}, {**self.after, "pores": flips}
        return replace(self, before=before, after=after)
