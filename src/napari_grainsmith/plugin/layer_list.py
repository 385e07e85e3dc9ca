"""Hearing once of each change to the list of layers, however many layers it takes in."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from napari.utils.events import EventEmitter

if TYPE_CHECKING:
    from napari import Viewer

_watches: dict[int, ListWatch] = {}


class ListWatch:
    """What the steps know of one viewer's list.

    ``unasked`` holds the ``unique_id`` of each new layer that no open step was waiting for, until
    the change is announced. ``is_arranging`` tells a step's selection from the user's.
    """

    def __init__(self, viewer: Viewer) -> None:
        self.unasked: set[Any] = set()
        self.is_arranging = False
        self._changed = EventEmitter(type_name="changed")
        self._batches = 0
        self._is_due = False
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed, events.moved):
            event.connect(self._note)
        events.begin_batch.connect(self._begin)
        events.end_batch.connect(self._end)

    def connect(self, method: Callable[[], object]) -> None:
        """Call a method after layers were added, removed, renamed or moved. It is held weakly."""
        self._changed.connect(method)

    @contextmanager
    def as_one_change(self) -> Iterator[None]:
        self._begin()
        try:
            yield
        finally:
            self._end()

    @contextmanager
    def arranging(self) -> Iterator[None]:
        before, self.is_arranging = self.is_arranging, True
        try:
            yield
        finally:
            self.is_arranging = before

    def _begin(self) -> None:
        self._batches += 1

    def _end(self) -> None:
        self._batches = max(self._batches - 1, 0)
        if self._is_due:
            self._note()

    def _note(self) -> None:
        self._is_due = self._batches > 0
        if not self._is_due:
            self._changed()
            self.unasked.clear()


def watch_of(viewer: Viewer) -> ListWatch:
    return kept_for(viewer, _watches, lambda: ListWatch(viewer))


def kept_for(viewer: Viewer, kept: dict[int, Any], make: Callable[[], Any]) -> Any:
    """Give the one value that belongs to a viewer, for as long as the viewer lives."""
    viewer = getattr(viewer, "__wrapped__", viewer)  # each dock has a proxy of its own
    if id(viewer) not in kept:
        kept[id(viewer)] = make()
        weakref.finalize(viewer, kept.pop, id(viewer))
    return kept[id(viewer)]
