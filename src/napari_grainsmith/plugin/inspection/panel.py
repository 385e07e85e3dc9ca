"""The panel in which generated particles are coloured and cut."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QSpinBox, QVBoxLayout, QWidget
from superqt import QLabeledDoubleSlider

from napari_grainsmith.plugin.controls import (
    LayerChooser,
    Note,
    button,
    keep_narrow,
    row,
    when_destroyed,
)
from napari_grainsmith.plugin.curation.canvas import is_click
from napari_grainsmith.plugin.curation.conversion import image_of, is_included, section_layers
from napari_grainsmith.plugin.inspection.colours import GrainColouring
from napari_grainsmith.plugin.inspection.cutting import CUTS, Carving, Neighbourhood, carve, isolate
from napari_grainsmith.plugin.inspection.scene import Scene
from napari_grainsmith.plugin.inspection.virtual_cut import VirtualCut, virtual_cut
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layers import Role, value_of
from napari_grainsmith.plugin.panels import Panel
from napari_grainsmith.plugin.plots import Plot

if TYPE_CHECKING:
    from napari import Viewer

# A judgement: a shorter pause redraws at every step of a slider, and a longer one feels slow.
_SETTLE_MILLISECONDS = 60
_NO_CUT = "Nothing"


class InspectPanel(Panel):
    """Ways of looking at a generated particle. Cuts are shown on copies, so exports stay whole."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._viewer = napari_viewer
        self._scene: Scene | None = None
        self._particles: list[Any] = []
        self._view_timer = self._timer(self._show_view)
        self._layer_timer = self._timer(self._switch_to_chosen)
        self._build()
        self._connect()
        self._switch_to_chosen()

    def _timer(self, action: Callable[[], None]) -> QTimer:
        timer = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        timer.timeout.connect(action)
        return timer

    def _build(self) -> None:
        self._chooser = LayerChooser(self._viewer, Role.PARTICLE)
        self._colouring = GrainColouring(self._viewer)
        self._cut = QComboBox(objectName="cut")
        self._cut.addItems([_NO_CUT, *(cut.title() for cut in CUTS)])
        keep_narrow(self._cut)
        self._radius, self._height = _slider("radius"), _slider("height")
        self._grain = QSpinBox(objectName="grain", minimum=1, keyboardTracking=False)
        self._peel = _tick("Peel to (µm)", "peel", "Take away all beyond this radius.")
        self._isolate = _tick("Isolate grain", "isolate", "Type its number, or click a grain.")
        self._neighbours = _tick(
            "Neighbours", "neighbours", "The grains that share a face with it."
        )
        self._neighbours.setChecked(True)
        self._virtual = _tick(
            "Virtual cut (µm)",
            "virtual_cut",
            "Cut across z at this height above the centre. The grains' angles to the radius (α) "
            "are compared with those of measured sections.",
        )
        self._shell = _tick(
            "Shell", "shell", "Show the outer shape that the grains were chosen by."
        )
        self._axes = _tick("c-axes", "c_axes", "Draw each grain's c-axis, as a Vectors layer.")
        reset = button("Show whole", "reset", "Undo every cut.", self._reset)
        self._lacks, self._bar = Note(name="lacks"), JobBar(self._viewer)
        self._plot = Plot(self._viewer, 140, name="histogram")
        self._chooser.setToolTip("The generated particle to look at.")
        self._colouring.choice.setToolTip(
            "What the colours show, for every particle in the viewer."
        )
        self._cut.setToolTip("Take away the part that faces you.")
        for control, tick in self._pairs():
            control.setToolTip(tick.toolTip())

        self._body = QWidget()
        form = QFormLayout(self._body)
        form.setContentsMargins(0, 0, 0, 0)
        form.setSpacing(3)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("Particle", self._chooser)
        form.addRow("Colour by", self._colouring.choice)
        form.addRow(self._colouring.legend)
        form.addRow("Cut away", self._cut)
        form.addRow(self._peel, self._radius)
        form.addRow(self._isolate, row(self._grain, self._neighbours))
        form.addRow(self._virtual, self._height)
        form.addRow(row(self._shell, self._axes, reset))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        for widget in (self._lacks, self._body, self._plot, self._bar):
            layout.addWidget(widget)
        layout.setAlignment(Qt.AlignmentFlag.AlignTop)

    def _pairs(self) -> list[tuple[Any, QCheckBox]]:
        return [
            (self._radius, self._peel),
            (self._grain, self._isolate),
            (self._height, self._virtual),
        ]

    def _connect(self) -> None:
        self._chooser.layer_changed.connect(self._layers_changed)
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.connect(self._layers_changed)
        self._viewer.events.theme.connect(self._decorate)
        self._colouring.choice.currentIndexChanged.connect(self._paint)
        self._cut.currentIndexChanged.connect(partial(self._changed, self._cut))
        self._neighbours.toggled.connect(partial(self._changed, self._neighbours))
        for control, tick in self._pairs():
            tick.toggled.connect(partial(self._changed, tick))
            control.valueChanged.connect(partial(self._moved, tick))
        self._bar.busy_changed.connect(self._drop_plot_if_failed)
        self._shell.toggled.connect(self._decorate)
        self._axes.toggled.connect(self._decorate)
        callbacks = self._viewer.mouse_drag_callbacks
        callbacks.append(self._pressed)
        when_destroyed(self, partial(_discard, callbacks, self._pressed))

    def _layers_changed(self) -> None:
        if self._chooser.layers != self._particles or self._chooser.layer != self._layer:
            self._layer_timer.start()

    @property
    def _layer(self) -> Any:
        return None if self._scene is None else self._scene.layer

    def _switch_to_chosen(self) -> None:
        layer, self._particles = self._chooser.layer, self._chooser.layers
        if layer != self._layer:
            if self._bar.busy:
                self._bar.cancel("")
            earlier, self._scene = self._scene, None
            if earlier is not None:
                earlier.close(layer)
            if layer is not None:
                self._fit_ranges(layer)
                self._scene = Scene(self._viewer, layer)
            self._show_view()
        self._lacks.say("" if layer else "Generate a particle first, or open a saved one.")
        self._body.setEnabled(layer is not None)
        self._paint()

    def _fit_ranges(self, layer: Any) -> None:
        drawn = value_of(layer)
        reach = round(float(np.abs(drawn.rendered.origin).max()), 2)
        self._radius.setRange(0.0, reach)
        if not self._peel.isChecked():
            self._radius.setValue(0.7 * reach)
        self._height.setRange(*(round(sign * drawn.rendered.origin[0], 2) for sign in (1, -1)))
        if not self._virtual.isChecked():
            self._height.setValue(0.0)
        self._grain.setMaximum(drawn.particle.grain_count)

    def _paint(self) -> None:
        self._colouring.paint(self._layer)
        if self._scene is not None:
            self._scene.follow_colours()

    def _moved(self, tick: QCheckBox, _value: object) -> None:
        if self._scene is not None:
            tick.setChecked(True)
            self._view_timer.start()

    def _changed(self, source: Any, *_: object) -> None:
        """Isolating, a virtual cut and cutting away exclude each other: the last one wins."""
        is_on = source.currentIndex() > 0 if source is self._cut else source.isChecked()
        if is_on and source is not self._neighbours:
            carving = (self._cut, self._peel)
            self._reset(keeping=carving if source in carving else (source,))
        self._view_timer.start()

    def _reset(self, keeping: tuple[QWidget, ...] = ()) -> None:
        for _, tick in self._pairs():
            if tick not in keeping:
                tick.setChecked(False)
        if self._cut not in keeping:
            self._cut.setCurrentIndex(0)

    def _show_view(self) -> None:
        if not self._virtual.isChecked() or self._scene is None:
            self._plot.clear()
        if (scene := self._scene) is None:
            return
        rendered, start = scene.drawn.rendered, partial(self._bar.start, inputs=[scene.layer])
        carving = self._carving()
        if self._virtual.isChecked():
            layers = filter(is_included, section_layers(self._viewer))
            measured = [image_of(layer, copy=True) for layer in layers]
            work = partial(virtual_cut, scene.drawn, self._height.value(), measured)
            start(work, partial(self._show_cut, scene))
        elif self._isolate.isChecked():
            picking = partial(isolate, scene.layer.data, self._grain.value())
            start(picking, partial(self._show_isolated, scene))
        elif carving.cut is not None or carving.radius is not None:
            cutting = partial(
                carve, scene.layer.data, rendered.origin, rendered.voxel_size, carving
            )
            start(cutting, partial(self._show_carved, scene, carving))
        else:
            self._bar.cancel("")
            self._bar.say("")
            scene.show_whole()
            self._decorate()

    def _carving(self) -> Carving:
        towards = np.array([-1.0, 0.0, 0.0])
        if self._viewer.dims.ndisplay == 3 and self._viewer.dims.ndim >= 3:
            axes = np.argsort(self._viewer.dims.displayed)
            towards = -np.array(self._viewer.scene.camera.view_direction)[axes]
        cut = None if self._cut.currentText() == _NO_CUT else self._cut.currentText().lower()
        return Carving(cut, self._radius.value() if self._peel.isChecked() else None, (*towards,))

    def _show_carved(self, scene: Scene, carving: Carving, labels: np.ndarray) -> None:
        scene.show_carved(labels, carving)
        self._decorate()

    def _show_isolated(self, scene: Scene, part: Neighbourhood) -> str:
        scene.show_isolated(part, self._neighbours.isChecked())
        self._decorate()
        number = int(part.grain.max())
        grain = scene.grains.set_index("label").loc[number]
        return (
            f"Grain {number}: {grain['volume_um3']:.3g} µm³, axis ratio {grain['axis_ratio']:.2g}, "
            f"{grain['angle_deg']:.0f}° to the radius, {len(part.numbers)} neighbours."
        )

    def _show_cut(self, scene: Scene, cut: VirtualCut) -> str:
        scene.show_cut(cut.section)
        self._decorate()
        self._plot.draw(cut.paint)
        return cut.describe()

    def _drop_plot_if_failed(self) -> None:
        if self._bar.note.failed:
            self._plot.clear()

    def _decorate(self) -> None:
        if self._scene is not None:
            self._scene.show_shell(self._shell.isChecked())
            self._scene.show_axes(self._axes.isChecked())

    def _pressed(self, _viewer: Any, event: Any) -> Iterator[None]:
        if self._scene is None or event.button != 1:
            return
        pressed_at, grain, stayed = np.array(event.pos), self._scene.grain_under(event), True
        yield
        while event.type == "mouse_move":
            stayed &= is_click(pressed_at, event)
            yield
        if stayed and grain is not None:
            self._grain.blockSignals(not self._isolate.isChecked())
            self._grain.setValue(grain)
            self._grain.blockSignals(False)


def _tick(text: str, name: str, tooltip: str) -> QCheckBox:
    return QCheckBox(text, objectName=name, toolTip=tooltip)


def _slider(name: str) -> Any:
    slider = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
    slider.setObjectName(name)
    slider.setDecimals(2)
    slider.setSingleStep(0.05)
    return slider


def _discard(callbacks: list[Any], callback: Any) -> None:
    if callback in callbacks:
        callbacks.remove(callback)
