"""Small Qt pieces that every panel uses."""

from __future__ import annotations

from collections.abc import Callable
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

from napari_grainsmith.plugin.layers import Role, role_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

# A bar at the side, since no colour of text is legible in both themes.
_MARKED = "QLabel {{ border-left: 3px solid {}; border-radius: 0; padding-left: 4px; }}"
_WARNING_COLOUR = "#e3a008"
_ERROR_COLOUR = "#e02424"
_STEP_HEADING = "QPushButton { text-align: left; font-weight: bold; padding: 3px 6px; }"
_PLAIN_HEADING = "QPushButton { text-align: left; padding: 2px 0; background: transparent; }"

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
    """A heading that opens to show its content, which may be built when it is first needed."""

    opened = Signal()

    def __init__(
        self, title: str, build: QWidget | Callable[[], QWidget], *, name: str, lazy: bool = False
    ) -> None:
        super().__init__(objectName=name)
        self._title = title
        self._build = build
        self.content: QWidget | None = None
        self.heading = QPushButton(objectName=f"open_{name}", checkable=True)
        self.heading.setStyleSheet(_STEP_HEADING if lazy else _PLAIN_HEADING)
        self.heading.toggled.connect(self._toggle)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(2)
        self._layout.addWidget(self.heading)
        self.set_title(title)
        if not lazy:
            self._built().hide()

    def set_title(self, title: str) -> None:
        self._title = title
        self.heading.setText(f"{'▾' if self.heading.isChecked() else '▸'}  {title}")

    def _built(self) -> QWidget:
        if self.content is None:
            self.content = self._build if isinstance(self._build, QWidget) else self._build()
            self._layout.addWidget(self.content)
        return self.content

    def _toggle(self, is_open: bool) -> None:
        self.set_title(self._title)
        self._built().setVisible(is_open)
        if is_open:
            self.opened.emit()


class LayerChooser(QComboBox):
    """The layers that have one of some roles. It follows the newest or selected one by itself."""

    layer_changed = Signal()

    def __init__(self, viewer: Viewer, *roles: Role, name: str = "layer") -> None:
        super().__init__(objectName=name)
        keep_narrow(self)
        self._viewer = viewer
        self._roles = roles
        self._keys: list[Any] = []
        self._chosen: Any = None
        self._refresh()
        self._follow_selection()
        self.currentIndexChanged.connect(self._announce)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._refresh)
        viewer.layers.selection.events.active.connect(self._follow_selection)

    @property
    def layers(self) -> list[Layer]:
        """Every layer that fits."""
        return [layer for layer in self._viewer.layers if role_of(layer) in self._roles]

    @property
    def layer(self) -> Layer | None:
        """The chosen layer, or None where none fits."""
        return next((layer for layer in self.layers if layer.unique_id == self._chosen), None)

    def choose(self, layer: Layer) -> None:
        if layer.unique_id in self._keys:
            self.setCurrentIndex(self._keys.index(layer.unique_id))

    def _follow_selection(self) -> None:
        if (active := self._viewer.layers.selection.active) is not None:
            self.choose(active)
            self._announce()

    def _refresh(self) -> None:
        layers = self.layers
        keys = [layer.unique_id for layer in layers]
        new = [key for key in keys if key not in self._keys]
        wanted = new[-1] if new else self._chosen
        self._keys = keys
        self.blockSignals(True)
        self.clear()
        self.addItems([layer.name for layer in layers])
        self.setCurrentIndex(keys.index(wanted) if wanted in keys else len(keys) - 1)
        self.blockSignals(False)
        self._announce()

    def _announce(self) -> None:
        chosen = self._keys[self.currentIndex()] if self._keys else None
        if chosen != self._chosen:
            self._chosen = chosen
            self.layer_changed.emit()
