"""One history for a labels layer: the brush, the tools, the verdicts, the centre and the pores.

It takes the place of napari's, which knows only voxels and does not announce an undo.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from psygnal import Signal

from napari_grainsmith.curation import edits
from napari_grainsmith.curation.actions import Action, Runs, new_id
from napari_grainsmith.curation.patches import Indices, indices_in
from napari_grainsmith.curation.pores import Pores
from napari_grainsmith.curation.review import Review
from napari_grainsmith.plugin.layers import value_of

if TYPE_CHECKING:
    from napari.layers import Labels, Layer

REVIEW_KEY = "grainsmith_review"

_histories: WeakValueDictionary[Any, History] = WeakValueDictionary()


def history_of(layer: Labels) -> History:
    """Give a layer's history, which begins at the first call and lasts as long as the layer."""
    return _histories.get(layer.unique_id) or _histories.setdefault(layer.unique_id, History(layer))


def review_of(layer: Layer) -> Review:
    return layer.metadata.get(REVIEW_KEY) or Review()


def pores_of(layer: Labels) -> Pores:
    return Pores.of(value_of(layer), tuple(layer.data.shape), review_of(layer).pores)


def stroke_of(event: Any, shape: tuple[int, ...]) -> Runs:
    """Read napari's paint event."""
    return Runs.of(map(_unpacked, event.value), shape)


def is_editable(layer: Labels) -> bool:
    """Tell whether a layer's labels lie in memory, and not in a file that an edit would change."""
    data = layer.data
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap) and data.flags.writeable


class History:
    """``actions`` lead from the labels called ``start``, with ``start_review``, to the present.

    ``changed`` gives the voxels of every action, undo and redo, and ``painted`` those of napari's
    own tools, which announce some edits before they make them. ``version`` counts them all.
    """

    changed = Signal(Runs)
    painted = Signal(Runs)

    def __init__(self, layer: Labels) -> None:
        self._layer = layer
        self.version = 0
        self._napari_steps = {"undo": layer.undo, "redo": layer.redo}
        self.begin(new_id(), review_of(layer))
        # napari's keys call these two. The layer thereby also keeps this history alive.
        layer.undo, layer.redo = self.undo, self.redo
        layer.events.paint.connect(self._record_stroke)
        layer.events.data.connect(self._begin_if_replaced)

    def begin(self, start: str, review: Review, actions: tuple[Action, ...] = ()) -> None:
        """Start anew, or from a stored history that leads to the layer's present state."""
        self.start, self.start_review, self.actions = start, review, actions
        self._undone: list[tuple[Action, ...]] = []
        self._data = self._layer.data

    @property
    def can_undo(self) -> bool:
        return any(action.outcome for action in reversed(self.actions))

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def do(self, action: Action) -> None:
        self._add(action)
        self._apply(action)

    def record(self, action: Action) -> None:
        """Note an action that something else has done to the layer."""
        action = action.displacing(pores_of(self._layer))
        self._add(action)
        self._apply_to_review(action)
        self._announce(action.runs)

    def change_review(self, outcome: str, **changes: Any) -> None:
        """Change some fields of the review. Without an ``outcome`` it is no step of its own."""
        before = {name: getattr(review_of(self._layer), name) for name in changes}
        if before != changes:
            self.do(Action(outcome, Runs.of([], ()), before, changes))

    def paint_pores(self, places: np.ndarray, is_pore: bool, outcome: str = "") -> bool:
        """Paint or erase pores at these flat indices, and tell whether that changed anything."""
        data, pores = self._layer.data, pores_of(self._layer)
        edit = edits.paint_pores(pores, places, is_pore)
        runs = Runs.of([(at, data[at], label) for at, label in edit.pieces], data.shape)
        if not len(runs) and edit.review["pores"] == pores.flips:
            return False
        self.do(Action(outcome or edit.outcome, runs, {"pores": pores.flips}, edit.review))
        self.painted.emit(runs)
        return True

    def undo(self) -> str:
        """Take back the last action, and say which it was."""
        if not self.can_undo:
            return self._leave_to_napari("undo")
        first = max(place for place, action in enumerate(self.actions) if action.outcome)
        self.actions, undone = self.actions[:first], self.actions[first:]
        self._undone.append(undone)
        for action in reversed(undone):
            self._apply(action.reversed())
        return f"Undid: {undone[0].outcome}"

    def redo(self) -> str:
        if not self.can_redo:
            return self._leave_to_napari("redo")
        again = self._undone.pop()
        self.actions += again
        for action in again:
            self._apply(action)
        return f"Redid: {again[0].outcome}"

    def _leave_to_napari(self, direction: str) -> str:
        # Its history holds the strokes from before ours began, and is true until we add one.
        if self._napari_steps and not self.can_undo:
            self._napari_steps[direction]()
        return ""

    def _add(self, action: Action) -> None:
        self.actions += (action,)
        if action.outcome:
            self._undone.clear()
            self._napari_steps = {}

    def _apply(self, action: Action) -> None:
        layer = self._layer
        if len(action.runs):
            self._data = action.runs.write(layer.data)
            if self._data is not layer.data:
                layer.data = self._data
        self._apply_to_review(action)
        self._announce(action.runs)
        if len(action.runs):
            layer.refresh(extent=False)

    def _apply_to_review(self, action: Action) -> None:
        if action.after:
            review = replace(review_of(self._layer), **action.after)
            self._layer.metadata = self._layer.metadata | {REVIEW_KEY: review}

    def _announce(self, runs: Runs) -> None:
        self.version += 1
        self.changed.emit(runs)

    def _record_stroke(self, event: Any) -> None:
        if len(runs := stroke_of(event, self._layer.data.shape)):
            self.record(Action("Painted." if runs.after.any() else "Erased.", runs))
            self.painted.emit(runs)

    def _begin_if_replaced(self) -> None:
        if self._layer.data is not self._data:
            if self._layer.data.shape != self._data.shape:  # the verdicts are of other voxels
                review = Review(included=review_of(self._layer).included)
                self._layer.metadata = self._layer.metadata | {REVIEW_KEY: review}
            self.begin(new_id(), review_of(self._layer))
            self._announce(Runs.of([], ()))


def _unpacked(atom: Any) -> tuple[Indices, np.ndarray, np.ndarray]:
    """Read either form of napari's history atoms as indices, old values and new values."""
    if len(atom) == 3:
        indices, before, after = atom
    else:
        box, mask, before, after = atom
        indices = indices_in(box, np.ones(before.shape, bool) if mask is None else mask)
    return tuple(np.ravel(along) for along in indices), np.ravel(before), np.ravel(after)
