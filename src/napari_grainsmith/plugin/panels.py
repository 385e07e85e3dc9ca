"""What every step's panel shares: it owns the canvas while it is open, and only then."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QTimer, Signal
from qtpy.QtWidgets import QWidget

from napari_grainsmith.plugin import view
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import LayerData

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


class Panel(QWidget):
    """A step. It starts closed, and its dock calls `set_open`."""

    open_changed = Signal(bool)
    # Qt sends events before `__init__` is over.
    is_open = _is_put_away = False

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = viewer
        self._last_shown: list[Any] = []
        # Later, since napari may be halfway through adding or removing layers.
        self._following = QTimer(self, singleShot=True, interval=0)
        self._following.timeout.connect(self._show_if_changed)
        watch_of(viewer).connect(self.follow_subject)

    def subject(self) -> list[Layer]:
        """Give the layers that the step is about now. The last one is selected."""
        return []

    def framed(self) -> list[Layer]:
        """Give the layers that the camera takes in, where they are not the subject."""
        return []

    def event(self, event: QEvent | None) -> bool:
        """Be closed while the dock is hidden or removed, but not while napari is minimised."""
        # At Python's exit, Qt hides a window that has lost its layer list. Removing a selected
        # layer would then abort the process.
        if event is not None and not event.spontaneous() and threading.main_thread().is_alive():
            kind = event.type()
            is_orphaned = kind == QEvent.Type.ParentChange and self.parent() is None
            if self.is_open and (is_orphaned or kind in (QEvent.Type.Hide, QEvent.Type.Close)):
                self.set_open(False)
                self._is_put_away = True
            elif self._is_put_away and kind == QEvent.Type.Show:
                self.set_open(True)
        return super().event(event)

    def set_open(self, is_open: bool) -> None:
        self._is_put_away = False
        if is_open != self.is_open:
            self.is_open = is_open
            self.show_subject()
            self.open_changed.emit(is_open)

    def show_subject(self) -> None:
        """Fill the canvas with the subject, unless another step has the canvas."""
        if self.is_open:
            subject = self.subject()
            self._last_shown = _places(subject)
            view.show(self.viewer, subject, self.framed())

    def follow_subject(self) -> None:
        """Show the subject soon, if it is another by then."""
        if self.is_open:
            self._following.start()

    def add_layers(self, results: Iterable[LayerData]) -> list[Layer]:
        """Add results without changing the view. `show_subject` then shows them."""
        return view.add_hidden(self.viewer, results, asked=self.is_open)

    def _show_if_changed(self) -> None:
        if self.is_open and _places(subject := self.subject()) != self._last_shown:
            active = self.viewer.layers.selection.active
            self.show_subject()
            if active is not None and active in subject:  # the user's click on it must hold
                with watch_of(self.viewer).arranging():
                    self.viewer.layers.selection.active = active


def panel_of(widget: QWidget) -> Panel | None:
    """Give the step that a control is in."""
    parent = widget.parentWidget()
    return parent if parent is None or isinstance(parent, Panel) else panel_of(parent)


def _places(layers: list[Layer]) -> list[Any]:
    return [(layer.unique_id, *layer.scale) for layer in layers]
