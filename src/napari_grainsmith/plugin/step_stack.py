"""A button for each step, over the one step that is open."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QCoreApplication, QEvent, Signal
from qtpy.QtWidgets import QGridLayout, QPushButton, QStackedWidget, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.limits import require_form
from napari_grainsmith.plugin import view
from napari_grainsmith.plugin.controls import button
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layers import Role, key_of, role_of
from napari_grainsmith.plugin.project.controls import Controls
from napari_grainsmith.plugin.project.recipes import plain
from napari_grainsmith.plugin.widgets import STAGES, StepPage

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_COLUMNS = 3
_STYLE = (
    "QPushButton { text-align: left; padding: 3px 4px; }"
    "QPushButton:checked { background: #0b6bcb; color: white; }"
)


class StepStack(QWidget):
    """``pages`` holds the steps that have been built, which happens when each is first opened."""

    opened = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.pages: dict[str, StepPage] = {}
        self.current: str | None = None
        self._viewer = viewer
        self._controls: dict[str, Controls] = {}
        self._remembered: dict[str, Any] = {}
        self._state: tuple[Any, dict[str, Any]] = None, {}
        self._stack = QStackedWidget()
        self._buttons: dict[str, QPushButton] = {}
        grid = QGridLayout()
        grid.setSpacing(2)
        for place, (name, stage) in enumerate(STAGES.items()):
            made = button("", f"open_{name}", stage.purpose, partial(self.open, name))
            made.setCheckable(True)
            made.setStyleSheet(_STYLE)
            made.setMinimumWidth(1)
            grid.addWidget(made, *divmod(place, _COLUMNS))
            grid.setColumnStretch(place % _COLUMNS, 1)
            self._buttons[name] = made
            self._mark_busy(name, False)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(grid)
        layout.addWidget(self._stack, 1)

    def open(self, name: str) -> None:
        """Open a step, or bring the open one's layers back into view."""
        earlier, self.current = self.current, name
        if earlier not in (None, name):
            self.pages[earlier].content.set_open(False)
        for other, made in self._buttons.items():
            made.setChecked(other == name)
        page = self._page(name)
        self._stack.setCurrentWidget(page)
        if earlier == name:
            page.content.show_subject()
        page.content.set_open(True)
        self.opened.emit()

    def open_for(self, name: str, layer: Layer) -> None:
        """Open a step, and show this layer even if the step is about others."""
        self._viewer.layers.selection.active = layer
        self.open(name)
        has_picture = role_of(layer) != Role.CLASSIFIER
        if has_picture and layer not in self.pages[name].content.subject():
            view.show(self._viewer, [layer])

    def state(self) -> dict[str, Any]:
        """Give the open step and every step's controls, for the project."""
        keys = [key_of(one) for one in self._viewer.layers if role_of(one) != Role.OVERLAY]
        built = {
            name: {"controls": controls.state(), "layers": keys}
            for name, controls in self._controls.items()
        }
        state = {"open": self.current, "steps": self._remembered | built}
        if state != self._state[0]:
            self._state = state, plain(state)
        return self._state[1]

    def restore(self, state: dict[str, Any]) -> None:
        """Start every step anew, from what `state` gave. Running jobs are cancelled."""
        if self.current is not None:
            self.pages[self.current].content.set_open(False)
            self._buttons[self.current].setChecked(False)
        pages, self.pages, self._controls, self.current = self.pages, {}, {}, None
        for name, page in pages.items():
            page.deleteLater()
            # At once, or it would still answer each new layer.
            QCoreApplication.sendPostedEvents(page, QEvent.Type.DeferredDelete)
            self._mark_busy(name, False)
        try:
            steps = {f"{name}?": {"controls": dict, "layers": [str]} for name in STAGES}
            require_form("workbench", state, {"open": str | None, "steps": steps})
        except InputError:
            state = {"open": None, "steps": {}}
        self._remembered = dict(state["steps"])
        if state["open"] in STAGES:
            self.open(state["open"])

    def _page(self, name: str) -> StepPage:
        if name not in self.pages:
            page = self.pages[name] = StepPage(name, self._viewer)
            self._stack.addWidget(page)
            for bar in page.findChildren(JobBar):
                bar.busy_changed.connect(partial(self._mark_busy, name))
            controls = self._controls[name] = Controls(page.content)
            if (state := self._remembered.pop(name, None)) is not None:
                newer = [one for one in self._viewer.layers if key_of(one) not in state["layers"]]
                controls.restore(state["controls"], newer)
        return self.pages[name]

    def _mark_busy(self, name: str, busy: bool) -> None:
        number = "⋯" if busy else list(STAGES).index(name) + 1
        self._buttons[name].setText(f"{number} {STAGES[name].title}")
