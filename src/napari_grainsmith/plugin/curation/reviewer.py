"""The chosen label: the queue that proposes it, its row, its outline, and the verdict on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.ct.boxes import starts
from napari_grainsmith.curation import edits
from napari_grainsmith.curation.review import ACCEPTED, OPEN, REJECTED
from napari_grainsmith.curation.screening import NOTABLE, SCORE
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.curation.canvas import (
    Overlay,
    boundaries,
    ink,
    jump_to,
    plane_of,
    screen_pixel,
)
from napari_grainsmith.plugin.curation.table import LabelTable

if TYPE_CHECKING:
    from napari import Viewer

    from napari_grainsmith.curation.patches import Patch
    from napari_grainsmith.plugin.curation.tracking import LayerCuration

_OUTLINE_PIXELS = 2.5


class Reviewer(QWidget):
    """The review queue and the table of one curation. Verdicts go through ``attempt``."""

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
        self._outline = Overlay(viewer, "vectors")
        self._next = button(
            "Next (N)", "next", "Jump to the likeliest mistake that is still open.", self.go_on
        )
        self._accept = button(
            "Accept (A)", "accept", "Mark the selected rows as right, and go on.", self.accept
        )
        self._reject = button(
            "Reject (R)",
            "reject",
            "Erase the selected rows' labels, so that no fit uses them, and go on. "
            "Their rows stay, and Restore brings them back.",
            self.reject,
        )
        self._status = Note(name="queue")
        self._table = LabelTable()
        self._table.picked.connect(self._row_picked)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (row(self._next, self._accept, self._reject), self._status, self._table):
            layout.addWidget(widget)
        for event in (viewer.dims.events.order, viewer.events.theme):
            event.connect(self._draw_outline)

    def switch_to(self, curation: LayerCuration | None) -> None:
        if self._curation is not None:
            self._curation.layer.events.selected_label.disconnect(self._label_picked)
        self._curation, self.chosen, self._passed = curation, None, set()
        self._outline.remove()
        self._table.select([])
        if curation is not None:
            curation.layer.events.selected_label.connect(self._label_picked)

    def refresh(self) -> bool:
        """Follow the curation's table, and tell whether it has changed."""
        if self._curation is None or self._curation.table is self._shown:
            return False
        self._shown = self._curation.table
        self._table.show_rows(self._shown)
        if self.chosen is not None and not self._table.selected:
            self._table.select([self.chosen])
        self._describe()
        self._draw_outline()
        return True

    def choose(self, label: int | None, *, jump: bool = False) -> None:
        """Select a label in the table and on the canvas."""
        self._table.select([] if label is None else [label])
        self._set_chosen(label, jump)

    def go_on(self) -> None:
        """Jump to the open label with the highest outlier score that has not been passed over."""
        if self._shown.empty:
            return
        waiting = self._shown.loc[self._shown["review"] == OPEN, SCORE]
        if waiting.index.isin(self._passed).all():
            self._passed.clear()
        waiting = waiting[~waiting.index.isin(self._passed)]
        label = None if waiting.empty else int(waiting.idxmax())
        if label is not None:
            self._passed.add(label)
        self.choose(label, jump=True)

    def accept(self) -> None:
        states = self._states()
        if REJECTED in states:
            self._judge(edits.restore, False)
        else:
            self._judge(edits.reopen if states == {ACCEPTED} else edits.accept, states == {OPEN})

    def reject(self) -> None:
        self._judge(edits.reject, True)

    def _judge(self, verdict: Callable[..., edits.Edit], goes_on: bool) -> None:
        if self._curation is None or not (labels := self._judged()):
            return
        if self._attempt(verdict, labels) and goes_on and len(labels) == 1:
            self.go_on()

    def _judged(self) -> list[int]:
        is_listed = self.chosen is not None and self.chosen in self._shown.index
        return self._table.selected or ([self.chosen] if self.chosen and is_listed else [])

    def _states(self) -> set[str]:
        labels = self._judged()
        return set(self._shown.loc[labels, "review"]) if labels else set()

    def _row_picked(self) -> None:
        labels = self._table.selected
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
        assert self.chosen is not None
        rejected = curation.review.rejected.get(self.chosen)
        return curation.measured.patch(self.chosen) or (rejected.patch if rejected else None)

    def _describe(self) -> None:
        states = self._states()
        verb = "Restore" if REJECTED in states else "Reopen" if states == {ACCEPTED} else "Accept"
        self._accept.setText(f"{verb} (A)")
        self._accept.setEnabled(bool(states))
        self._reject.setEnabled(bool(states - {REJECTED}))
        if self._shown.empty:
            self._status.say("")
            return
        is_open = self._shown["review"] == OPEN
        self._next.setEnabled(bool(is_open.any()))
        outliers = int((is_open & (self._shown[SCORE] >= NOTABLE)).sum())
        text = f"{int((~is_open).sum())} of {len(is_open)} reviewed. Outliers left: {outliers}."
        if self.chosen in self._shown.index:
            reason = self._shown.at[self.chosen, "reason"]
            text += f"\nLabel {self.chosen}: {reason or 'nothing unusual'}."
        elif len(labels := self._judged()) > 1:
            text += f"\n{len(labels)} rows are selected."
        else:
            text += "\nPress Next, or click a label or a row."
        self._status.say(text)

    def _draw_outline(self) -> None:
        patch = self._patch()
        if self._curation is None or patch is None:
            if (shown := self._outline.layer) is not None and len(shown.data):
                shown.data = shown.data[:0]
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
