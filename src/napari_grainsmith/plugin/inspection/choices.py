"""Inspect's controls: which particle, in which colours, and what is cut away or drawn over it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QSpinBox, QWidget
from superqt import QLabeledDoubleSlider

from napari_grainsmith.plugin.controls import LayerChooser, button, keep_narrow, row
from napari_grainsmith.plugin.inspection.colours import GrainColouring
from napari_grainsmith.plugin.inspection.cutting import CUTS
from napari_grainsmith.plugin.layers import Role, value_of

if TYPE_CHECKING:
    from napari import Viewer

_NO_CUT = "Nothing"


class Choices(QWidget):
    """``cut_changed`` follows any change to which part of the particle is wanted."""

    cut_changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(objectName="choices")
        self.particle = LayerChooser(viewer, Role.PARTICLE)
        self.particle.setToolTip("The generated particle to look at.")
        self.colouring = GrainColouring(viewer)
        self._cut = QComboBox(objectName="cut", toolTip="Take away the part that faces you.")
        self._cut.addItems([_NO_CUT, *(cut.title() for cut in CUTS)])
        keep_narrow(self._cut)
        self.radius, self.level = _slider("radius"), _slider("height")
        self.grain = QSpinBox(objectName="grain", minimum=1, keyboardTracking=False)
        self.peel = _tick("Peel to (µm)", "peel", "Take away all beyond this radius.")
        self.isolate = _tick("Isolate grain", "isolate", "Type its number, or click a grain.")
        self.neighbours = _tick("Neighbours", "neighbours", "The grains that share a face with it.")
        self.neighbours.setChecked(True)
        self.virtual = _tick(
            "Virtual cut (µm)",
            "virtual_cut",
            "Cut across z at this height above the centre. The grains' angles to the radius (α) "
            "are compared with those of measured sections.",
        )
        self.shell = _tick("Shell", "shell", "Show the outer shape that the grains were chosen by.")
        self.axes = _tick("c-axes", "c_axes", "Draw each grain's c-axis, as a Vectors layer.")
        self._pairs = [
            (self.radius, self.peel),
            (self.grain, self.isolate),
            (self.level, self.virtual),
        ]
        self._ticks = [
            self.peel,
            self.isolate,
            self.virtual,
            self.neighbours,
            self.shell,
            self.axes,
        ]
        self._lay_out()
        self._cut.currentIndexChanged.connect(partial(self._changed, self._cut))
        self.neighbours.toggled.connect(partial(self._changed, self.neighbours))
        for control, tick in self._pairs:
            control.setToolTip(tick.toolTip())
            tick.toggled.connect(partial(self._changed, tick))
            control.valueChanged.connect(partial(self._moved, tick))
        self._is_by_user = True
        self.particle.layer_changed.connect(self._fit_ranges)
        self._fit_ranges()

    @property
    def cut(self) -> str | None:
        return None if self._cut.currentText() == _NO_CUT else self._cut.currentText().lower()

    def saved_state(self) -> dict[str, Any]:
        return {
            "layer": self.particle.saved_state(),
            "colour": self.colouring.choice.currentText(),
            "cut": self._cut.currentText(),
            **{control.objectName(): control.value() for control, _ in self._pairs},
            **{tick.objectName(): tick.isChecked() for tick in self._ticks},
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        # In this order: the particle sets the ranges, and a new value ticks its box.
        self.particle.restore_state(state["layer"])
        self.colouring.choice.setCurrentText(state["colour"])
        for control, _ in self._pairs:
            control.setValue(state[control.objectName()])
        self._cut.setCurrentText(state["cut"])
        for tick in self._ticks:
            tick.setChecked(bool(state[tick.objectName()]))

    def _lay_out(self) -> None:
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setSpacing(3)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("Particle", self.particle)
        form.addRow("Colour by", self.colouring.choice)
        form.addRow(self.colouring.legend)
        form.addRow("Cut away", self._cut)
        form.addRow(self.peel, self.radius)
        form.addRow(self.isolate, row(self.grain, self.neighbours))
        form.addRow(self.virtual, self.level)
        reset = button("Show whole", "reset", "Undo every cut.", self._reset)
        form.addRow(row(self.shell, self.axes, reset))

    def _fit_ranges(self) -> None:
        layer = self.particle.layer
        self.setEnabled(layer is not None)
        if layer is None:
            return
        self._is_by_user = False
        drawn = value_of(layer)
        reach = round(float(np.abs(drawn.rendered.origin).max()), 2)
        self.radius.setRange(0.0, reach)
        if not self.peel.isChecked():
            self.radius.setValue(0.7 * reach)
        self.level.setRange(*(round(sign * drawn.rendered.origin[0], 2) for sign in (1, -1)))
        if not self.virtual.isChecked():
            self.level.setValue(0.0)
        self.grain.setMaximum(drawn.particle.grain_count)
        self._is_by_user = True

    def _moved(self, tick: QCheckBox, _value: object) -> None:
        if self._is_by_user:
            tick.setChecked(True)
            self.cut_changed.emit()

    def _changed(self, source: Any, *_: object) -> None:
        """Isolating, a virtual cut and cutting away exclude each other: the last one wins."""
        is_on = source.currentIndex() > 0 if source is self._cut else source.isChecked()
        if is_on and source is not self.neighbours:
            carving = (self._cut, self.peel)
            self._reset(keeping=carving if source in carving else (source,))
        self.cut_changed.emit()

    def _reset(self, keeping: tuple[QWidget, ...] = ()) -> None:
        for _, tick in self._pairs:
            if tick not in keeping:
                tick.setChecked(False)
        if self._cut not in keeping:
            self._cut.setCurrentIndex(0)


def _tick(text: str, name: str, tooltip: str) -> QCheckBox:
    return QCheckBox(text, objectName=name, toolTip=tooltip)


def _slider(name: str) -> Any:
    slider = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
    slider.setObjectName(name)
    slider.setDecimals(2)
    slider.setSingleStep(0.05)
    return slider
