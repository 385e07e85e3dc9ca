"""One labels layer under curation: its table follows every edit, whoever makes it. Free of Qt."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.machine import require_memory
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.plugin.curation.boxes import Indices, add_box, find_boxes
from napari_grainsmith.plugin.curation.history import HistoryWatch
from napari_grainsmith.plugin.curation.ledger import Ledger
from napari_grainsmith.plugin.curation.measuring import Survey, survey
from napari_grainsmith.plugin.curation.review import REVIEW_KEY, Review, change_review, review_in
from napari_grainsmith.plugin.curation.snapshot import Snapshot
from napari_grainsmith.plugin.layers import features_of

if TYPE_CHECKING:
    from napari.layers import Labels

# More changed labels than this are measured on a thread, all at once.
_MOST_AT_ONCE = 30
_SLAB_PLANES = 32


def is_editable(layer: Labels) -> bool:
    """Tell whether a layer's labels lie in memory, and not in a file that an edit would change."""
    data = layer.data
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap) and data.flags.writeable


class Curation:
    """Calls ``announce`` when it has news. The owner then calls `sync`, but not from within it.

    ``ledger`` is None until a survey is adopted, and again whenever a new one is needed.
    ``redraws`` counts the layer's refreshes that no known edit explains.
    """

    def __init__(self, layer: Labels, announce: Callable[[], None]) -> None:
        self.layer = layer
        self.ledger: Ledger | None = None
        self.table = pd.DataFrame()
        self.redraws = 0
        self._announce = announce
        self._watch = HistoryWatch(layer.data.shape)
        self._changes: dict[int, Box] = {}
        self._basis: tuple[Any, ...] | None = None
        self._shown_review: Review | None = None
        for event, handler in self._handlers():
            event.connect(handler)

    def close(self) -> None:
        for event, handler in self._handlers():
            event.disconnect(handler)

    @property
    def review(self) -> Review:
        return review_in(self.layer.metadata)

    def ready(self) -> Ledger:
        """Give the ledger, up to date, or refuse."""
        self.sync()
        if self.ledger is None:
            raise InputError("The labels have not been measured yet. Try again in a moment.")
        return self.ledger

    def survey_work(self) -> Callable[[Progress], Survey]:
        """Give the work that measures every label. Pass its result to `adopt`."""
        self._basis = self._present_basis()
        self._note_changes()
        self._changes.clear()
        return partial(_survey_a_copy, Snapshot.of(self.layer))

    @property
    def survey_is_current(self) -> bool:
        """Whether the last survey that was started still fits the layer."""
        return self._basis == self._present_basis()

    def adopt(self, surveyed: Survey) -> None:
        if not self.survey_is_current:
            return
        snapshot = surveyed.snapshot
        if snapshot.is_section and snapshot.original is None and self.review.centre is None:
            # Found afresh each time, the centre would wander with every edit.
            change_review(self.layer, centre=snapshot.centre)
            self._basis = self._present_basis()
        metadata = {**snapshot.metadata, REVIEW_KEY: self.review}
        live = replace(snapshot, data=self.layer.data, metadata=metadata)
        self.ledger = Ledger(replace(surveyed, snapshot=live))
        self._shown_review = None
        self.sync()

    def recount_work(self) -> Callable[[Progress], bool]:
        """Give the work that tells whether the labels still have the sizes in the ledger."""
        return partial(_has_sizes, self.layer.data, dict(self.ready().sizes))

    def start_over(self) -> None:
        """Ask for a new survey."""
        self.ledger = self._basis = None
        self._announce()

    def sync(self) -> None:
        """Bring the table and the layer's features up to date."""
        self._note_changes()
        if self.ledger is None:
            return
        review = self.review
        own_columns = set(map(str, self.layer.features)) - {"label", "index", *self.table}
        if not self.survey_is_current or (own_columns and self._shown_review is not None):
            self.start_over()
            return
        if self._changes:
            patches = self.ledger.patches_after(self._changes)
            if sum(patch is not None for patch in patches.values()) > _MOST_AT_ONCE:
                self.start_over()
                return
            self.ledger.update(patches)
            self._changes.clear()
        elif review is self._shown_review:
            return
        self._shown_review = review
        present = self.ledger.table(review)
        self.table = self.ledger.with_rejected(present, review)
        self.layer.features = features_of(present.reset_index())
        self._announce()

    def write(self, pieces: Iterable[tuple[Indices, int]]) -> None:
        """Give voxels new labels, as one step of napari's history."""
        if not self.layer.visible:
            self.layer.visible = True  # napari also writes to the slice, which a hidden one lacks
        with self.layer.block_history():
            for indices, label in pieces:
                self.layer.data_setitem(indices, label)

    def new_labels(self, count: int) -> range:
        """Give numbers that no label has had, and widen the image's type where they need it."""
        ledger = self.ready()
        first = max([ledger.largest, *self.review.rejected]) + 1
        self.make_room(first + count - 1)
        return range(first, first + count)

    def make_room(self, label: int) -> None:
        data = self.layer.data
        if label > np.iinfo(data.dtype).max:
            self.layer.data = data.astype(label_dtype(label) if label < 2**32 else np.uint64)

    def _handlers(self) -> list[tuple[Any, Callable[..., None]]]:
        events = self.layer.events
        others = (events.data, events.scale, events.units, events.translate, events.metadata)
        return [
            (events.paint, self._painted),
            (events.set_data, self._redrawn),
            *((event, self._altered) for event in others),
        ]

    def _present_basis(self) -> tuple[Any, ...]:
        layer = self.layer
        return id(layer.data), *layer.scale, *layer.translate, *layer.units, self.review.centre

    def _note_changes(self) -> bool:
        if self._watch.shape != self.layer.data.shape:
            self._watch = HistoryWatch(self.layer.data.shape)
        changes = self._watch.changes(self.layer.data)
        for label, box in changes.items():
            add_box(self._changes, label, box)
        return bool(changes)

    def _painted(self, event: Any) -> None:
        touched = self._watch.record(event.value)
        rejected = self.review.rejected
        # A label that came back and is edited again can no longer be rejected by a redo.
        if self.ledger is not None and (
            back := touched & rejected.keys() & self.ledger.boxes.keys()
        ):
            change_review(self.layer, rejected={n: rejected[n] for n in rejected.keys() - back})
        self._announce()

    def _redrawn(self) -> None:
        if is_editable(self.layer):
            self.redraws += not self._note_changes()
        self._announce()

    def _altered(self) -> None:
        self._announce()


def _survey_a_copy(snapshot: Snapshot, progress: Progress) -> Survey:
    # The kernels size their tables by the largest label, and the brush may add a larger one.
    require_memory(snapshot.data.nbytes, f"Measuring {snapshot.name}", "Close other layers.")
    return survey(replace(snapshot, data=snapshot.data.copy()), progress)


def _has_sizes(labels: np.ndarray, sizes: dict[int, int], progress: Progress) -> bool:
    step = _SLAB_PLANES if labels.ndim == 3 else len(labels)
    found: Counter[int] = Counter()
    for start in range(0, len(labels), step):
        progress("Counting", start / len(labels))
        found.update(find_boxes(labels[start : start + step].copy())[1])
    return dict(found) == sizes
