"""The dock: every step in the order of the work, with one open at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QMenu, QPushButton, QVBoxLayout

from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.jobs import explain
from napari_grainsmith.plugin.layers import ROLE_KEY, Role
from napari_grainsmith.plugin.step_stack import StepStack
from napari_grainsmith.plugin.widgets import Dock

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

PLUGIN = "napari-grainsmith"
_SAMPLES = {
    "scan": "Synthetic CT scan",
    "maps": "Synthetic EBSD maps",
    "particle": "Synthetic particle",
}
_STEP_THAT_TAKES = {
    Role.SCAN: "segment_ct",
    Role.MAP: "segment_ebsd",
    Role.PARTICLES: "fit_shell",
    Role.SECTION: "fit_grains",
    Role.SHELL_MODEL: "generate",
    Role.GRAIN_MODEL: "generate",
    Role.PARTICLE: "inspect",
}
_WELCOME = (
    "Drop CT scans and EBSD maps here, and work down the steps. With no data of your own, try the "
    "sample data, or go straight to Generate."
)


class Workbench(Dock):
    """A file that is opened is shown on its own, and the step that takes it unfolds."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._arrived: list[Any] = []
        self._arrival = QTimer(self, singleShot=True, interval=0)
        self._arrival.timeout.connect(self._greet)
        self._note = Note(_WELCOME, name="welcome")
        self._steps = StepStack(napari_viewer)
        self._steps.opened.connect(lambda: self._note.say(""))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(2)
        opener = button(
            "Open files…",
            "open_files",
            "Open scans, maps, labels, models or particles",
            self._choose,
        )
        layout.addWidget(row(opener, self._samples_button()))
        layout.addWidget(self._note)
        layout.addWidget(self._steps, 1)
        self.setAcceptDrops(True)
        napari_viewer.layers.events.inserted.connect(self._inserted)
        # Files on napari's command line are opened before the dock.
        for layer in napari_viewer.layers:
            self._expect(layer)

    def dragEnterEvent(self, event: Any) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dragMoveEvent(self, event: Any) -> None:
        self.dragEnterEvent(event)

    def dropEvent(self, event: Any) -> None:
        paths = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        event.acceptProposedAction()
        # The file manager waits until this returns.
        QTimer.singleShot(0, partial(self._open, paths))

    def _samples_button(self) -> QPushButton:
        made = QPushButton(
            "Sample data", objectName="samples", toolTip="Try the steps on synthetic data"
        )
        menu = QMenu(made)
        for key, title in _SAMPLES.items():
            menu.addAction(
                title, partial(self._attempt, partial(self._viewer.open_sample, PLUGIN, key))
            )
        made.setMenu(menu)
        return made

    def _choose(self) -> None:
        self._open(dialogs.choose_files())

    def _open(self, paths: list[str]) -> None:
        # Naming the plugin spares the question of which reader is to open a TIFF.
        for path in paths:
            self._attempt(partial(self._viewer.open, path, plugin=PLUGIN))

    def _attempt(self, act: Callable[[], object]) -> None:
        try:
            act()
        except Exception as error:
            self._note.fail(explain(error))

    def _inserted(self, event: Any) -> None:
        self._expect(event.value)

    def _expect(self, layer: Layer) -> None:
        from_outside = layer.source.path is not None or layer.source.sample is not None
        if from_outside and layer.metadata.get(ROLE_KEY) in _STEP_THAT_TAKES:
            self._arrived = [layer.unique_id]
            self._arrival.start()

    def _greet(self) -> None:
        for layer in [layer for layer in self._viewer.layers if layer.unique_id in self._arrived]:
            self._viewer.layers.selection.active = layer
            self._steps.open(_STEP_THAT_TAKES[layer.metadata[ROLE_KEY]])
