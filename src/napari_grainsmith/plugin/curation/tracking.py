"""Keeping the table of a labels layer true through every edit, whoever makes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.curation.actions import Runs
from napari_grainsmith.curation.edits import Edit
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.measuring import MeasuredLabels
from napari_grainsmith.curation.patches import add_box, find_boxes
from napari_grainsmith.curation.review import Review
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import when_destroyed
from napari_grainsmith.plugin.curation.canvas import find_layer
from napari_grainsmith.plugin.curation.conversion import image_of
from napari_grainsmith.plugin.curation.history import history_of, is_editable, review_of
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layers import features_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

# More changed labels are measured on a thread. A judgement: a higher limit freezes the window for
# longer, and a lower one measures the whole image more often.
_MOST_AT_ONCE = 30
# Only sets how soon a count can be cancelled, and how much it copies at a time.
_SLAB_PLANES = 32


class LayerCuration:
    """Calls ``announce`` when it has news. The owner then calls `sync`, but not from within it.

    ``measured`` is None until a measurement is adopted, and again whenever a new one is needed.
    ``redraws`` counts the layer's refreshes that no known edit explains.
    """

    def __init__(self, layer: Labels, announce: Callable[[], None]) -> None:
        self.layer = layer
        self.measured: MeasuredLabels | None = None
        self.table = pd.DataFrame()
        self.redraws = 0
        self._announce = announce
        self._history = history_of(layer)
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
        return review_of(self.layer)

    def ready(self) -> MeasuredLabels:
        """Give the measured labels, up to date, or refuse."""
        self.sync()
        if self.measured is None:
            raise InputError("The labels have not been measured yet. Try again in a moment.")
        return self.measured

    def measuring_work(self) -> Callable[[Progress], MeasuredLabels]:
        """Give the work that measures every label. Pass its result to `adopt`."""
        self._basis = self._present_basis()
        self._changes.clear()
        return partial(_measure_a_copy, image_of(self.layer))

    @property
    def measurement_is_current(self) -> bool:
        """Whether the last measurement that was started still fits the layer."""
        return self._basis == self._present_basis()

    def adopt(self, measured: MeasuredLabels) -> None:
        if not self.measurement_is_current:
            return
        image = replace(measured.image, review=self.review).with_fixed_centre()
        if image.review.centre != self.review.centre:
            self._history.change_review("", centre=image.review.centre)
            self._basis = self._present_basis()
        measured.image = replace(image, data=self.layer.data)
        self.measured = measured
        self._shown_review = None
        self.sync()

    def recount_work(self) -> Callable[[Progress], bool]:
        """Give the work that tells whether the labels still have the sizes that were measured."""
        return partial(_has_sizes, self.layer.data, dict(self.ready().sizes))

    def start_over(self) -> None:
        """Ask for a new measurement."""
        self.measured = self._basis = None
        self._announce()

    def sync(self) -> None:
        """Bring the table and the layer's features up to date."""
        if self.measured is None:
            return
        review = self.measured.review = self.review
        own_columns = set(map(str, self.layer.features)) - {"label", "index", *self.table}
        if not self.measurement_is_current or (own_columns and self._shown_review is not None):
            self.start_over()
            return
        if self._changes:
            patches = self.measured.patches_after(self._changes)
            if sum(patch is not None for patch in patches.values()) > _MOST_AT_ONCE:
                self.start_over()
                return
            self.measured.update(patches)
            self._changes.clear()
        elif review is self._shown_review:
            return
        self._shown_review = review
        present = self.measured.table()
        self.table = self.measured.with_rejected(present)
        self.layer.features = features_of(present.reset_index())
        self._announce()

    def make(self, plan: Callable[..., Edit], *arguments: Any) -> str:
        """Make one of `edits` as one step of the layer's history, and give its outcome."""
        measured = self.ready()
        action = plan(measured, *arguments).action(measured)
        self._history.do(action)
        return action.outcome

    def _handlers(self) -> list[tuple[Any, Callable[..., None]]]:
        events = self.layer.events
        others = (events.data, events.scale, events.units, events.translate, events.metadata)
        return [
            (self._history.changed, self._edited),
            (self._history.painted, self._painted),
            (events.set_data, self._redrawn),
            *((event, self._altered) for event in others),
        ]

    def _present_basis(self) -> tuple[Any, ...]:
        layer = self.layer
        return id(layer.data), *layer.scale, *layer.translate, *layer.units, self.review.centre

    def _edited(self, runs: Runs) -> None:
        for label, box in runs.boxes(self.layer.data.shape).items():
            add_box(self._changes, label, box)
        self._announce()

    def _painted(self, runs: Runs) -> None:
        if self.measured is not None:
            self.measured.review = self.review
            if len(kept := self.measured.rejections_kept(runs)) < len(self.review.rejected):
                self._history.change_review("", rejected=kept)

    def _redrawn(self) -> None:
        self.redraws += not self._changes
        self._announce()

    def _altered(self) -> None:
        self._announce()


class Curations(QWidget):
    """Measures the ``wanted`` layer, and shows the progress. ``changed`` follows any news."""

    changed = Signal()

    def __init__(self, viewer: Viewer, wanted: Callable[[], Labels | None]) -> None:
        super().__init__()
        self.current: LayerCuration | None = None
        self._viewer = viewer
        self._wanted = wanted
        self._open: dict[Any, LayerCuration] = {}
        self._measuring: LayerCuration | None = None
        self._last_look: tuple[Any, int] = (None, 0)
        self.bar = JobBar(viewer)
        self.bar.note.setObjectName("measuring_outcome")
        self._quiet_bar = JobBar(viewer)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self._quiet_bar)
        self._quiet_bar.hide()
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(self.catch_up)
        self.bar.busy_changed.connect(self.catch_up_soon)
        viewer.layers.events.removed.connect(self.catch_up_soon)
        when_destroyed(self, partial(_close_each, self._open))

    def _switch_to(self, layer: Labels | None) -> None:
        """Make a layer the current one. Earlier ones go on following their edits."""
        earlier, self.current = self.current, None
        if layer is not None and is_editable(layer):
            if layer.unique_id not in self._open:
                self._open[layer.unique_id] = LayerCuration(layer, self.catch_up_soon)
            self.current = self._open[layer.unique_id]
        if self.current is not earlier:
            if self._measuring is not None and self._measuring.measured is None:
                self.bar.cancel("")
            self._measuring = None

    def measure_again(self) -> None:
        if self.current is not None:
            self.current.start_over()

    def catch_up(self) -> None:
        """Take in every edit so far."""
        for key, curation in list(self._open.items()):
            if find_layer(self._viewer, key) is None or not is_editable(curation.layer):
                self._open.pop(key).close()
            else:
                curation.sync()
        self._timer.stop()
        self._switch_to(self._wanted())
        if (current := self.current) is not None:
            if current.measured is not None:
                self._recount_if_redrawn(current)
            elif self._measuring is not current or not current.measurement_is_current:
                self._measuring = current
                done = partial(LayerCuration.adopt, current)
                self.bar.start(current.measuring_work(), done, inputs=[current.layer])
        self.changed.emit()

    def catch_up_soon(self) -> None:
        self._timer.start()

    def _recount_if_redrawn(self, curation: LayerCuration) -> None:
        """Notice what napari does not announce: a script's edit, or the undo of an unseen one."""
        dims = self._viewer.dims
        view = (curation.layer.unique_id, dims.point, dims.order, dims.ndisplay)
        last_view, last_redraws = self._last_look
        self._last_look = (view, curation.redraws)
        if view == last_view and curation.redraws != last_redraws:
            done = partial(_start_over_unless, curation)
            self._quiet_bar.start(curation.recount_work(), done, inputs=[curation.layer])


def _measure_a_copy(image: LabelImage, progress: Progress) -> MeasuredLabels:
    # The kernels size their tables by the largest label, and the brush may add a larger one.
    require_memory(image.data.nbytes, f"Measuring {image.name}", "Close other layers.")
    return MeasuredLabels(replace(image, data=image.data.copy()), progress)


def _has_sizes(labels: np.ndarray, sizes: dict[int, int], progress: Progress) -> bool:
    step = _SLAB_PLANES if labels.ndim == 3 else len(labels)
    found: Counter[int] = Counter()
    for start in range(0, len(labels), step):
        progress("Counting", start / len(labels))
        found.update(find_boxes(labels[start : start + step].copy())[1])
    return dict(found) == sizes


def _start_over_unless(curation: LayerCuration, is_unchanged: bool) -> None:
    if not is_unchanged:
        curation.start_over()


def _close_each(curations: dict[Any, LayerCuration]) -> None:
    while curations:
        curations.popitem()[1].close()
