"""The state of a step's controls, in plain values.

A control counts if it has a name and is not ``transient``. A widget with ``saved_state`` and
``restore_state`` speaks for itself and for its children.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractSlider, QCheckBox, QComboBox, QLineEdit, QSpinBox, QWidget
from superqt import QLabeledDoubleSlider

from napari_grainsmith.data.notices import logger
from napari_grainsmith.plugin.controls import LayerChooser

if TYPE_CHECKING:
    from napari.layers import Layer

_ACCESSORS: dict[Any, tuple[str, str]] = {
    QLineEdit: ("text", "setText"),
    QComboBox: ("currentText", "setCurrentText"),
    QCheckBox: ("isChecked", "setChecked"),
    QSpinBox | QAbstractSlider | QLabeledDoubleSlider: ("value", "setValue"),
}


class Controls:
    """The controls of one step."""

    def __init__(self, panel: QWidget) -> None:
        self._choosers = panel.findChildren(LayerChooser)
        # Choosers first, since choosing another layer empties the fields that were for the last.
        found = sorted(_controls_in(panel), key=lambda one: not isinstance(one[0], LayerChooser))
        self._controls = {widget.objectName(): (widget, *methods) for widget, methods in found}

    def state(self) -> dict[str, Any]:
        return {name: getattr(one, read)() for name, (one, read, _) in self._controls.items()}

    def restore(self, state: Mapping[str, Any], newer: Iterable[Layer]) -> None:
        """Set the controls. The choosers then move to ``newer`` layers, as they would have."""
        for name, (widget, _, write) in self._controls.items():
            try:
                if name in state:
                    getattr(widget, write)(state[name])
            except Exception:
                logger.debug("The project's state of %s is not usable", name, exc_info=True)
        for layer in newer:
            for chooser in self._choosers:
                chooser.choose(layer)


def _controls_in(parent: QWidget) -> Iterator[tuple[QWidget, tuple[str, str]]]:
    for widget in parent.findChildren(QWidget, options=Qt.FindChildOption.FindDirectChildrenOnly):
        if widget.property("transient"):
            continue
        if hasattr(widget, "saved_state"):
            methods: Any = "saved_state", "restore_state"
        else:
            methods = next(
                (own for kind, own in _ACCESSORS.items() if isinstance(widget, kind)), None
            )
        if methods is None:
            yield from _controls_in(widget)
        elif widget.objectName():
            yield widget, methods
