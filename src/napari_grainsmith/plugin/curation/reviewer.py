"""The chosen label: the queue that proposes it, its row, its outline, and the verdict on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from napari_grainsmith.ct.boxes import starts
from napari_grainsmith.curation import edits
from napari_grainsmith.curation.review import ACCEPTED, OPEN, REJECTED
from napari_grainsmith.curation.screening import NOTABLE, SCORE
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.curation.canvas import (
    Overlay,
    boundaries,
    find_layer,
    ink,
    jump_to,
    plane_of,
    screen_pixel,
)
from napari_grainsmith.plugin.curation.scatter import Scatter
from napari_grainsmith.plugin.curation.table import LabelTable

if TYPE_CHECKING:
    from napari import Viewer

    from napari_grainsmith.curation.patches import Patch
    from napari_grainsmith.plugin.curation.tracking import LayerCuration

_OUTLINE_PIXELS = 2.5


class _Verdict(NamedTuple):
    verb: str
    plan: Callable[..., edits.Edit]
    tooltip: str


# What the key A does to labels in each state. In a mixed selection, the first state counts.
_VERDICTS = {
    OPEN: _Verdict("Accept", edits.accept, "Mark the selected labels as right."),
    ACCEPTED: _Verdict("Reopen", edits.reopen, "Mark the selected labels as not yet reviewed."),
    REJECTED: _Verdict("Restore", edits.restore, "Put the selected labels back into the image."),
}


class Reviewer(QWidget):
    """The review queue, the table and the plot of one curation. Verdicts go through ``attempt``."""

    def __init__(
        self, viewer: Viewer, attempt: Callable[..., bool], show: Callable[[], None]
    ) -> None:
        super().__init__()
        self.chosen: int | None = None
        self._viewer = viewer
        self._attempt, self._show_layer = attempt, show
        self._curation: LayerCuration | None = None
        self._shown = pd.DataFrame()
        self._passed: set[int] = set()
        self._tour: list[int] | None = None  # what Next has still to visit of a selection
        self._outline = Overlay(viewer, "vectors")
        # napari changes the axes while it adds or removes a layer, when no other may be added.
        self._outline_timer = QTimer(self, singleShot=True, interval=0)
        self._outline_timer.timeout.connect(self._draw_outline)
        self._build()
        for event in (viewer.dims.events.order, viewer.events.theme):
            event.connect(self._draw_outline_soon)

    def _build(self) -> None:
        self._next = button(
            "Next (N)",
            "next",
            "Jump to the open label with the highest outlier score.\n"
            "With several labels selected, visit those one by one.",
            self.go_on,
        )
        self._accept = button("", "accept", "", self.accept)
        self._reject = button(
            "Reject, keep row (R)",
            "reject",
            "Take the selected labels out of the image, so that no fit uses them.\n"
            "Unlike deleted ones, they stay in the table, and Restore brings them back any time.",
            self.reject,
        )
        self._status = Note(name="queue")
        self._table, self._scatter = LabelTable(), Scatter(self._viewer)
        self._table.picked.connect(self._rows_picked)
        self._table.arranged.connect(self._scatter.show_rows)
        self._table.arranged.connect(lambda: self._describe())
        self._scatter.picked.connect(self._points_picked)
        self.tabs = QTabWidget(objectName="tabs")
        for page, title, tip in (
            (self._table, "Table", "Every label's measures, to sort and to filter."),
            (self._scatter, "Plot", "Any two columns of the table, with a lasso to select labels."),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page, title), tip)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (row(self._next, self._accept, self._reject), self._status, self.tabs):
            layout.addWidget(widget)

    def switch_to(self, curation: LayerCuration | None) -> None:
        if self._curation is not None:
            self._curation.layer.events.selected_label.disconnect(self._label_picked)
        self._curation, self.chosen, self._passed, self._tour = curation, None, set(), None
        self._outline.remove()
        self._scatter.clear()
        self._table.gather([])
        if curation is not None:
            self._shown = self._shown.iloc[:0]  # so that `refresh` shows even the same table anew
            curation.layer.events.selected_label.connect(self._label_picked)

    def refresh(self) -> None:
        """Follow the curation's table."""
        if self._curation is None or self._curation.table is self._shown:
            return
        self._shown = self._curation.table
        self._table.show_rows(self._shown)
        if self.chosen is not None and not self._table.selected:
            self._table.select([self.chosen])
            self._describe()
        self._draw_outline_soon()

    def choose(self, label: int | None, *, jump: bool = False) -> None:
        """Select a label in the table, in the plot and on the canvas."""
        self._table.select([] if label is None else [label])
        self._set_chosen(label, jump)

    def go_on(self) -> None:
        """Jump to the next label of a selection, or else to the likeliest mistake."""
        if self._shown.empty:
            return
        if len(selected := self._table.selected) > 1:
            scores = self._shown.loc[selected, SCORE]
            self._tour = scores.sort_values(ascending=False, kind="stable").index.tolist()
        if self._tour is None:
            label = self._likeliest_mistake()
        elif left := [label for label in self._tour if label in self._shown.index]:
            label, *self._tour = left
        else:
            label = self._tour = None
        self.choose(label, jump=True)

    def accept(self) -> None:
        """Accept the open ones of the selected labels, or else take a verdict back."""
        states = self._states()
        if (state := _first_state(states)) is not None:
            self._judge(_VERDICTS[state].plan, states.index[states == state], state == OPEN)

    def reject(self) -> None:
        if len(states := self._states()):
            self._judge(edits.reject, states.index, True)

    def _likeliest_mistake(self) -> int | None:
        waiting = self._shown.loc[self._shown["review"] == OPEN, SCORE]
        if waiting.index.isin(self._passed).all():
            self._passed.clear()
        waiting = waiting[~waiting.index.isin(self._passed)]
        if waiting.empty:
            return None
        self._passed.add(label := int(waiting.idxmax()))
        return label

    def _judge(self, plan: Callable[..., edits.Edit], labels: pd.Index, goes_on: bool) -> None:
        goes_on &= len(self._table.selected) <= 1
        if self._curation is not None and self._attempt(plan, labels.tolist()) and goes_on:
            self.go_on()

    def _states(self) -> pd.Series:
        """Give the review state of each label that a verdict would apply to."""
        if self._shown.empty:
            return pd.Series([], dtype=str)
        # A filter may hide the chosen label's row, but the canvas still outlines it.
        labels = self._table.selected or [self.chosen or 0]
        return self._shown["review"][self._shown.index.isin(labels)]

    def _points_picked(self, labels: list[int]) -> None:
        self._table.gather(labels)
        self._rows_picked()

    def _rows_picked(self) -> None:
        labels, self._tour = self._table.selected, None
        self._set_chosen(labels[0] if len(labels) == 1 else None, jump=True)

    def _label_picked(self) -> None:
        assert self._curation is not None
        if (label := int(self._curation.layer.selected_label)) != self.chosen:
            self.choose(label or None)

    def _set_chosen(self, label: int | None, jump: bool) -> None:
        if self._curation is None:
            return
        self.chosen, layer = label, self._curation.layer
        if (patch := self._patch()) is not None:
            if label in self._shown.index and self._shown.at[label, "review"] != REJECTED:
                layer.selected_label = label
            if jump:
                self._show_layer()
                jump_to(self._viewer, layer, patch)
        self._describe()
        self._draw_outline()

    def _patch(self) -> Patch | None:
        curation = self._curation
        if curation is None or curation.measured is None or self.chosen not in self._shown.index:
            return None
        if find_layer(self._viewer, curation.layer.unique_id) is None:
            return None  # it has just been removed
        assert self.chosen is not None
        rejected = curation.review.rejected.get(self.chosen)
        return curation.measured.patch(self.chosen) or (rejected.patch if rejected else None)

    def _describe(self) -> None:
        states = self._states()
        verdict = _VERDICTS[_first_state(states) or OPEN]
        self._accept.setText(f"{verdict.verb} (A)")
        self._accept.setToolTip(verdict.tooltip)
        self._accept.setEnabled(len(states) > 0)
        self._reject.setEnabled(bool((states != REJECTED).any()))
        self._scatter.mark(states.index, self._tour or [])
        if self._shown.empty:
            self._next.setEnabled(False)
            self._status.say("")
            return
        is_open = self._shown["review"] == OPEN
        self._next.setEnabled(bool(is_open.any() or len(states) > 1 or self._tour))
        outliers = int((is_open & (self._shown[SCORE] >= NOTABLE)).sum())
        text = f"{int((~is_open).sum())} of {len(is_open)} reviewed. "
        if self._tour is None:
            text += f"Outliers left: {outliers}."
        else:
            text += f"Left in the selection: {len(self._tour)}."
        if len(states) == 1:
            label = states.index[0]
            text += f"\nLabel {label}: {self._shown.at[label, 'reason'] or 'nothing unusual'}."
        elif len(states):
            text += f"\n{len(states)} labels are selected. Next visits each."
        else:
            text += "\nPress Next, or click a label or a row."
        self._status.say(text)

    def _draw_outline_soon(self) -> None:
        self._outline_timer.start()

    def _draw_outline(self) -> None:
        self._outline_timer.stop()
        patch = self._patch()
        if self._curation is None or patch is None:
            if (shown := self._outline.layer) is not None:
                shown.visible = False
            return
        layer = self._curation.layer
        edges = boundaries(patch.mask, plane_of(self._viewer, layer))
        edges[:, 0] += starts(patch.box)
        self._outline.show(
            "chosen label",
            edges,
            layer,
            edge_width=min(_OUTLINE_PIXELS * screen_pixel(self._viewer, layer), 1.5),
            edge_color=ink(self._viewer),
            vector_style="line",
            opacity=1.0,
            blending="translucent_no_depth",
        )


def _first_state(states: pd.Series) -> str | None:
    return next((state for state in _VERDICTS if (states == state).any()), None)
