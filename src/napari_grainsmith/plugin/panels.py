"""What every step's panel shares: it owns the canvas while it is open, and only then."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_grainsmith.plugin import view
from napari_grainsmith.plugin.layers import LayerData

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


class Panel(QWidget):
    """A step. It starts closed, and its dock calls `set_open`."""

    open_changed = Signal(bool)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = viewer
        self.is_open = False

    def subject(self) -> list[Layer]:
        """Give the layers that the step is about now. The last one is selected."""
        return []

    def set_open(self, is_open: bool) -> None:
        if is_open != self.is_open:
            self.is_open = is_open
            self.show_subject()
            self.open_changed.emit(is_open)

    def show_subject(self) -> None:
        """Fill the canvas with the subject, unless another step has the canvas."""
        if self.is_open:
            view.show(self.viewer, self.subject())

    def add_layers(self, results: Iterable[LayerData]) -> list[Layer]:
        """Add results without changing the view. `show_subject` then shows them."""
        return view.add_hidden(self.viewer, results)
