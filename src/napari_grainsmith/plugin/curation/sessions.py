"""The curations of a viewer's layers, and the measuring that they need off the main thread."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import when_destroyed
from napari_grainsmith.plugin.curation.overlay import find_layer
from napari_grainsmith.plugin.curation.session import Curation, is_editable
from napari_grainsmith.plugin.jobs import JobBar

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

    from napari_grainsmith.plugin.curation.measuring import Survey


class Sessions(QWidget):
    """Measures the ``wanted`` layer, and shows the progress. ``changed`` follows any news."""

    changed = Signal()

    def __init__(self, viewer: Viewer, wanted: Callable[[], Labels | None]) -> None:
        super().__init__()
        self.current: Curation | None = None
        self._viewer = viewer
        self._wanted = wanted
        self._open: dict[Any, Curation] = {}
        self._surveyed: Curation | None = None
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

    def _turn_to(self, layer: Labels | None) -> None:
        """Make a layer the current one. Earlier ones go on following their edits."""
        earlier, self.current = self.current, None
        if layer is not None and is_editable(layer):
            if layer.unique_id not in self._open:
                self._open[layer.unique_id] = Curation(layer, self.catch_up_soon)
            self.current = self._open[layer.unique_id]
        if self.current is not earlier:
            if self._surveyed is not None and self._surveyed.ledger is None:
                self.bar.cancel("")
            self._surveyed = None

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
        self._turn_to(self._wanted())
        if (current := self.current) is not None:
            if current.ledger is not None:
                self._recount_if_redrawn(current)
            elif self._surveyed is not current or not current.survey_is_current:
                self._surveyed = current
                done = partial(_adopt, current)
                self.bar.start(current.survey_work(), done, inputs=[current.layer])
        self.changed.emit()

    def catch_up_soon(self) -> None:
        self._timer.start()

    def _recount_if_redrawn(self, curation: Curation) -> None:
        """Notice what napari does not announce: a script's edit, or the undo of an unseen one."""
        dims = self._viewer.dims
        view = (curation.layer.unique_id, dims.point, dims.order, dims.ndisplay)
        last_view, last_redraws = self._last_look
        self._last_look = (view, curation.redraws)
        if view == last_view and curation.redraws != last_redraws:
            done = partial(_start_over_unless, curation)
            self._quiet_bar.start(curation.recount_work(), done, inputs=[curation.layer])


def _adopt(curation: Curation, surveyed: Survey) -> None:
    curation.adopt(surveyed)


def _start_over_unless(curation: Curation, is_unchanged: bool) -> None:
    if not is_unchanged:
        curation.start_over()


def _close_each(curations: dict[Any, Curation]) -> None:
    while curations:
        curations.popitem()[1].close()
