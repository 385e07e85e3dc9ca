"""Small Qt pieces that every panel uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import Role, key_of, role_of
from napari_grainsmith.plugin.panels import panel_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

# A bar at the side, since no colour of text is legible in both themes.
_MARKED = "QLabel {{ border-left: 3px solid {}; border-radius: 0; padding-left: 4px; }}"
_WARNING_COLOUR = "#e3a008"
_ERROR_COLOUR = "#e02424"
_HEADING = "QPushButton { text-align: left; padding: 2px 0; background: transparent; }"

_awaiting_destruction: set[Callable[..., None]] = set()


class Note(QLabel):
    """Wrapped plain text that can be copied, and that takes no room while it is empty."""

    def __init__(self, text: str = "", *, name: str = "") -> None:
        super().__init__(objectName=name, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long path must not widen the dock.
        self.setMinimumWidth(1)
        self.failed = False
        self.setText(text)
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        self._show(text, None)

    def warn(self, text: str) -> None:
        self._show(text, _WARNING_COLOUR)

    def fail(self, text: str) -> None:
        self._show(text, _ERROR_COLOUR)

    def _show(self, text: str, colour: str | None) -> None:
        self.failed = colour == _ERROR_COLOUR
        self.setText(text)
        self.setStyleSheet(_MARKED.format(colour) if colour else "")
        self.setVisible(bool(text))


def button(text: str, name: str, tooltip: str, clicked: Callable[[], object]) -> QPushButton:
    """Make a button that tests can find by its ``name``."""
    made = QPushButton(text, objectName=name, toolTip=tooltip)
    made.clicked.connect(lambda: clicked())
    return made


def when_destroyed(widget: QObject, action: Callable[[], object]) -> None:
    """Act when Qt deletes a widget.

    The slot is kept alive here. Else Python's collector may empty it just before it deletes the
    widget, and the call then crashes the process.
    """

    def slot(*_: object) -> None:
        _awaiting_destruction.discard(slot)
        action()

    _awaiting_destruction.add(slot)
    widget.destroyed.connect(slot)


def row(*widgets: QWidget) -> QWidget:
    """Put widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def keep_narrow(box: QComboBox) -> None:
    """Stop a long entry from widening the dock, and scrolling the dock from changing the entry."""
    box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    box.installEventFilter(_WheelGuard(box))
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)


class _WheelGuard(QObject):
    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False


class Fold(QWidget):
    """A heading that opens to show its content."""

    def __init__(self, title: str, content: QWidget, *, name: str) -> None:
        super().__init__(objectName=name)
        self._title, self._content = title, content
        self.heading = QPushButton(objectName=f"open_{name}", checkable=True)
        self.heading.setToolTip("Show or hide more settings")
        self.heading.setStyleSheet(_HEADING)
        self.heading.toggled.connect(self._toggle)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.heading)
        layout.addWidget(content)
        self._toggle(False)

    def _toggle(self, is_open: bool) -> None:
        self.heading.setText(f"{'▾' if is_open else '▸'}  {self._title}")
        self._content.setVisible(is_open)


class LayerChooser(QComboBox):
    """The layers that have one of some roles, after any ``bundled`` names.

    It moves to the layer that the user selects, and to each new one. While its step is open, it
    does not move to what a closed step adds.
    """

    layer_changed = Signal()

    def __init__(
        self, viewer: Viewer, *roles: Role, name: str = "layer", bundled: Sequence[str] = ()
    ) -> None:
        super().__init__(objectName=name)
        keep_narrow(self)
        self._viewer, self._roles, self._bundled = viewer, roles, bundled
        self._watch = watch_of(viewer)
        self._entries: dict[Any, str] = {}
        self._chosen: Any = None
        self._refresh()
        self.currentIndexChanged.connect(self._picked)
        self._follow_selection()
        self._watch.connect(self._refresh)
        viewer.layers.selection.events.active.connect(self._follow_selection)

    @property
    def layers(self) -> list[Layer]:
        """Every layer that fits."""
        return [layer for layer in self._viewer.layers if role_of(layer) in self._roles]

    @property
    def layer(self) -> Layer | None:
        """The chosen layer, if any."""
        return next((one for one in self._viewer.layers if one.unique_id == self._chosen), None)

    def choose(self, layer: Layer) -> None:
        self._move_to(layer.unique_id)

    def saved_state(self) -> str | None:
        if (layer := self.layer) is not None:
            return key_of(layer)
        return self._chosen if self._chosen in self._bundled else None

    def restore_state(self, state: str | None) -> None:
        self._move_to({key_of(one): one.unique_id for one in self.layers}.get(str(state), state))

    def _move_to(self, key: Any) -> None:
        if key in self._entries:
            self.setCurrentIndex(list(self._entries).index(key))

    def _is_in_open_step(self) -> bool:
        return (panel := panel_of(self)) is not None and panel.is_open

    def _follow_selection(self) -> None:
        active = self._viewer.layers.selection.active
        if active is not None and not self._watch.is_arranging:
            self.choose(active)

    def _picked(self) -> None:
        self._announce(selects=self._is_in_open_step())

    def _refresh(self) -> None:
        names = {layer.unique_id: layer.name for layer in self.layers}
        entries = {name: f"{name} (built in)" for name in self._bundled} | names
        if list(entries.items()) == list(self._entries.items()):
            return
        ignored = self._watch.unasked if self._is_in_open_step() else ()
        new = [key for key in names if key not in self._entries and key not in ignored]
        wanted = new[-1] if new else self._chosen
        self._entries, keys = entries, list(entries)
        self.blockSignals(True)
        self.clear()
        self.addItems(list(entries.values()))
        fallback = len(keys) - 1 if names else 0
        self.setCurrentIndex(keys.index(wanted) if wanted in entries else fallback)
        self.blockSignals(False)
        self._announce(selects=False)

    def _announce(self, selects: bool) -> None:
        chosen = list(self._entries)[self.currentIndex()] if self._entries else None
        if chosen != self._chosen:
            self._chosen = chosen
            if selects and (layer := self.layer) is not None:
                # As a click in napari's list would, so that the other steps take it too.
                self._viewer.layers.selection.active = layer
            self.layer_changed.emit()
            if (panel := panel_of(self)) is not None:
                panel.follow_subject()
