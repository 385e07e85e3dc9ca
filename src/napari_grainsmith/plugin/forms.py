"""Forms of magicgui fields, whose defaults come from the library's settings classes."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import respell_arguments
from napari_grainsmith.plugin.controls import Fold, keep_narrow

Settings = TypeVar("Settings")

_LABEL_WIDTH = 132


def number(text: str) -> float:
    """Read a number with a decimal point or a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("the comma may mark thousands")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError("not finite")
    return value


def sizes(text: str) -> float | tuple[float, ...]:
    """Read one length above 0, or one for each axis."""
    values = tuple(number(word) for word in _words(text))
    if min(values) <= 0:
        raise ValueError("not above 0")
    return values[0] if len(values) == 1 else values


def size(text: str) -> float:
    """Read one length above 0."""
    value = sizes(text)
    if isinstance(value, tuple):
        raise ValueError("several numbers")
    return value


def numbers(text: str) -> tuple[float, ...]:
    """Read several numbers."""
    return tuple(number(word) for word in _words(text))


def counts(text: str) -> tuple[int, ...]:
    """Read several whole numbers."""
    return tuple(int(word) for word in _words(text.replace(",", " ")))


def heights(text: str) -> tuple[float | None, ...]:
    """Read several numbers, of which some may be left to the program."""
    return tuple(None if word.lower() == "auto" else number(word) for word in _words(text))


def _words(text: str) -> list[str]:
    return re.split(r"(?:,\s|[\s;x×])+", text)


_EXPECTED: dict[Any, str] = {
    number: "a number, such as 0.5",
    size: "a number above 0, such as 0.5",
    sizes: "a number above 0, or one for each axis with spaces between them",
    numbers: "numbers with spaces between them",
    counts: "whole numbers with spaces between them",
    heights: "a number or the word auto for each section, with spaces between them",
    str: "some text",
    int: "a whole number",
}


@dataclass(frozen=True)
class Field:
    """One input. ``name`` is that of the setting, and of the Qt object.

    ``read`` converts the typed text to the value, and ``bool`` makes a tick box. A field with an
    ``empty`` text, which says what happens then, may be left empty and gives None. A field is
    folded away under the title ``fold``, or under "Advanced".
    """

    name: str
    label: str
    tooltip: str
    read: Callable[[str], Any] = number
    choices: Sequence[str] = ()
    empty: str | None = None
    default: Any = None
    advanced: bool = False
    fold: str | None = None


def reworded(message: str, fields: Iterable[Field], **others: str) -> str:
    """Give the fields' labels, or ``others``, where a message of the library names an argument."""
    labels = {field.name: field.label.split(" (")[0] for field in fields} | others

    def spell(name: str, value: str | None) -> str:
        label = f"“{labels.get(name, name.replace('_', ' '))}”"
        return label if value in (None, "True") else f"{label} {value}"

    return respell_arguments(message, spell)


class Form(QWidget):
    """Labelled fields, with the advanced ones folded away.

    ``buttons`` holds the label of each button that stands for one of the library's arguments.
    """

    changed = Signal()

    def __init__(self, fields: Sequence[Field], *settings_classes: type) -> None:
        super().__init__()
        self._fields = {field.name: field for field in fields}
        self._widgets: dict[str, Any] = {}
        self.buttons: dict[str, str] = {}
        self._inputs_above = 0
        defaults = {
            entry.name: entry.default
            for settings in settings_classes
            for entry in dataclasses.fields(settings)
        }
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        groups: dict[str | None, QFormLayout] = {None: _rows(basic := QWidget())}
        self._basic_rows = groups[None]
        layout.addWidget(basic)
        for field in fields:
            title = "Advanced" if field.advanced else field.fold
            if title is not None and title not in groups:
                groups[title] = _rows(holder := QWidget())
                name = title.lower().replace(" ", "_")
                layout.addWidget(Fold(title, holder, name=name))
            self._add(groups[title], field, defaults.get(field.name, field.default))

    def add_input(self, label: str, tooltip: str, widget: QWidget) -> None:
        """Put a chooser above the fields."""
        widget.setToolTip(tooltip)
        self._basic_rows.insertRow(self._inputs_above, _label(label, tooltip), widget)
        self._inputs_above += 1

    def value(self, name: str) -> Any:
        """Read one field, or refuse with its label."""
        return self.read(name, self._widgets[name].value)

    def read(self, name: str, value: Any) -> Any:
        """Read what a field might show."""
        field = self._fields[name]
        if field.choices or field.read is bool:
            return value
        text = value.strip()
        if not text and field.empty is not None:
            return None
        try:
            return field.read(text)
        except ValueError:
            given = f", not '{text}'" if text else ""
            raise InputError(f"{field.label} needs {_EXPECTED[field.read]}{given}.") from None

    def values(self) -> dict[str, Any]:
        return {name: self.value(name) for name in self._fields}

    def settings(self, settings_class: type[Settings], **given: Any) -> Settings:
        """Make settings from the fields that they have, unless ``given``. They check themselves."""
        names = {entry.name for entry in dataclasses.fields(settings_class)}  # type: ignore[arg-type]
        typed = {name: self.value(name) for name in self._fields if name in names - given.keys()}
        return settings_class(**typed, **given)

    def reworded(self, message: str) -> str:
        return reworded(message, self._fields.values(), **self.buttons)

    def text(self, name: str) -> str:
        """Give what a field shows, which may not be readable."""
        return str(self._widgets[name].value)

    def is_empty(self, name: str) -> bool:
        return self._widgets[name].value in (None, "")

    def set_value(self, name: str, value: Any) -> None:
        widget = self._widgets[name]
        widget.value = _typed(value) if isinstance(widget, LineEdit) else value

    def set_empty_text(self, name: str, text: str) -> None:
        """Say in an empty text field what it stands for."""
        self._widgets[name].native.setPlaceholderText(text)

    def show_field(self, name: str, shown: bool) -> None:
        self.show_input(self._widgets[name].native, shown)

    def show_input(self, widget: Any, shown: bool) -> None:
        widget.parentWidget().layout().setRowVisible(widget, shown)

    def _add(self, rows: QFormLayout, field: Field, default: Any) -> None:
        widget = self._widgets[field.name] = _widget(field, default)
        widget.native.setObjectName(field.name)
        widget.changed.connect(self._announce)
        if field.read is bool:
            rows.addRow(widget.native)
        else:
            rows.addRow(_label(field.label, field.tooltip), widget.native)

    def _announce(self) -> None:
        self.changed.emit()


def _widget(field: Field, default: Any) -> Any:
    shared: dict[str, Any] = {"name": field.name, "tooltip": field.tooltip}
    if field.read is bool:
        return CheckBox(value=bool(default), text=field.label, **shared)
    if field.choices:
        choices: list[tuple[str, Any]] = [] if field.empty is None else [(field.empty, None)]
        choices += [(choice, choice) for choice in field.choices]
        box = ComboBox(choices=choices, value=default or choices[0][1], **shared)
        keep_narrow(box.native)
        return box
    line = LineEdit(value=_typed(default), **shared)
    line.native.setPlaceholderText(field.empty or "")
    return line


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_typed, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _rows(holder: QWidget) -> QFormLayout:
    rows = QFormLayout(holder)
    rows.setContentsMargins(0, 0, 0, 0)
    rows.setSpacing(3)
    rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return rows


def _label(text: str, tooltip: str) -> QLabel:
    return QLabel(text, toolTip=tooltip, minimumWidth=_LABEL_WIDTH)
