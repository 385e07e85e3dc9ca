"""The dock: every step in the order of the work, with one open at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QMenu, QPushButton, QVBoxLayout

from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.jobs import explain, window_of
from napari_grainsmith.plugin.layers import ROLE_KEY, Role
from napari_grainsmith.plugin.project.autosave import Autosave
from napari_grainsmith.plugin.project.bar import ProjectBar
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.plugin.project.leaving import WindowGuard
from napari_grainsmith.plugin.readers import open_or_explain
from napari_grainsmith.plugin.step_stack import StepStack
from napari_grainsmith.plugin.widgets import Dock
from napari_grainsmith.project.document import project_folder_of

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
    Role.CLASSIFIER: "segment_ct",
    Role.MAP: "segment_ebsd",
    Role.PARTICLES: "fit_shell",
    Role.SECTION: "fit_grains",
    Role.SHELL_MODEL: "generate",
    Role.GRAIN_MODEL: "generate",
    Role.PARTICLE: "inspect",
}
_WELCOME = (
    "Drop CT scans and EBSD maps here, and go through the steps. With no data of your own, try the "
    "sample data, or go straight to Generate."
)


class Workbench(Dock):
    """A file that is opened is shown on its own, and the step that takes it opens."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._was_docked = False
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
        self._autosave = autosave_of(napari_viewer) or Autosave(napari_viewer, self)
        self._autosave.looking.connect(self._give_steps)
        self._autosave.replaced.connect(self._take_steps)
        self._project = ProjectBar(self._autosave)
        layout.addWidget(row(opener, self._samples_button(), self._project.menu_button))
        layout.addWidget(self._project)
        layout.addWidget(self._note)
        layout.addWidget(self._steps, 1)
        self.setAcceptDrops(True)
        napari_viewer.layers.events.inserted.connect(self._inserted)
        self._docked = QTimer(self, singleShot=True, interval=0)
        self._docked.timeout.connect(self._guard_window)
        self._docked.start()
        if self._autosave.steps.get("open"):
            self._take_steps()
        else:
            # Files on napari's command line are opened before the dock.
            for layer in napari_viewer.layers:
                self._expect(layer)

    def open_project(self, path: Path) -> None:
        """Leave the present project, and open this one."""
        self._project.open(path)

    def showEvent(self, event: Any) -> None:
        self._guard_window()

    @property
    def _is_removed(self) -> bool:
        """A dock that was closed lives on until Python collects it, and must do nothing."""
        return self._was_docked and self.parent() is None

    def _guard_window(self) -> None:
        self._was_docked = self.parent() is not None
        if self._autosave.parent() is self and (window := window_of(self)) is not None:
            WindowGuard(window, self._autosave)

    def _give_steps(self) -> None:
        if not self._is_removed:
            self._autosave.steps = self._steps.state()

    def _take_steps(self) -> None:
        if not self._is_removed:
            self._steps.restore(self._autosave.steps)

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
        for path in paths:
            if project_folder_of(path) is not None:
                self._project.attempt(partial(self.open_project, Path(path)))
            else:
                self._attempt(partial(open_or_explain, self._viewer, path))

    def _attempt(self, act: Callable[[], object]) -> None:
        try:
            act()
        except Exception as error:
            self._note.fail(explain(error))

    def _inserted(self, event: Any) -> None:
        if not self._is_removed:
            self._expect(event.value)

    def _expect(self, layer: Layer) -> None:
        from_outside = layer.source.path is not None or layer.source.sample is not None
        if from_outside and layer.metadata.get(ROLE_KEY) in _STEP_THAT_TAKES:
            self._arrived = [layer.unique_id]
            self._arrival.start()

    def _greet(self) -> None:
        for layer in [layer for layer in self._viewer.layers if layer.unique_id in self._arrived]:
            self._steps.open_for(_STEP_THAT_TAKES[layer.metadata[ROLE_KEY]], layer)
