"""A button for each step, over the one step that is open."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QPushButton, QStackedWidget, QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import button
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.widgets import STAGES, StepPage

if TYPE_CHECKING:
    from napari import Viewer

_COLUMNS = 3
_STYLE = (
    "QPushButton { text-align: left; padding: 3px 4px; }"
    "QPushButton:checked { background: #0b6bcb; color: white; }"
)


class StepStack(QWidget):
    """``pages`` holds the steps that have been built, which happens when each is first opened."""

    built = Signal(str)
    opened = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.pages: dict[str, StepPage] = {}
        self.current: str | None = None
        self._viewer = viewer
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

    def _page(self, name: str) -> StepPage:
        if name not in self.pages:
            page = self.pages[name] = StepPage(name, self._viewer)
            self._stack.addWidget(page)
            for bar in page.findChildren(JobBar):
                bar.busy_changed.connect(partial(self._mark_busy, name))
            self.built.emit(name)
        return self.pages[name]

    def _mark_busy(self, name: str, busy: bool) -> None:
        number = "⋯" if busy else list(STAGES).index(name) + 1
        self._buttons[name].setText(f"{number} {STAGES[name].title}")
