"""The panel in which generated particles are coloured and cut."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QVBoxLayout

from napari_grainsmith.plugin.camera import towards_camera
from napari_grainsmith.plugin.controls import Note, when_destroyed
from napari_grainsmith.plugin.curation.canvas import is_click
from napari_grainsmith.plugin.curation.conversion import image_of, is_included, section_layers
from napari_grainsmith.plugin.inspection.choices import Choices
from napari_grainsmith.plugin.inspection.cutting import Carving, Neighbourhood, carve, isolate
from napari_grainsmith.plugin.inspection.scene import Scene
from napari_grainsmith.plugin.inspection.virtual_cut import VirtualCut, virtual_cut
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.panels import Panel
from napari_grainsmith.plugin.plots import Plot

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

# A judgement: a shorter pause redraws at every step of a slider, and a longer one feels slow.
_SETTLE_MILLISECONDS = 60


class InspectPanel(Panel):
    """Ways of looking at a generated particle. Cuts are shown on copies, so exports stay whole."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._scene: Scene | None = None
        self._particles: list[Layer] = []
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(self._catch_up)
        self._is_cut_due = False
        choices = self._choices = Choices(napari_viewer)
        self._lacks, self._bar = Note(name="lacks"), JobBar(napari_viewer)
        self._plot = Plot(napari_viewer, 140, name="histogram")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        for widget in (self._lacks, choices, self._bar, self._plot):
            layout.addWidget(widget)
        layout.setAlignment(Qt.AlignmentFlag.AlignTop)
        choices.particle.layer_changed.connect(self._catch_up_soon)
        watch_of(napari_viewer).connect(self._catch_up_soon)
        choices.cut_changed.connect(self._cut_soon)
        choices.colouring.choice.currentIndexChanged.connect(self._paint)
        choices.shell.toggled.connect(self._decorate)
        choices.axes.toggled.connect(self._decorate)
        napari_viewer.events.theme.connect(self._decorate)
        self._bar.busy_changed.connect(self._drop_plot_if_failed)
        self.open_changed.connect(self._catch_up)
        when_destroyed(self, self._close_scene)

    def subject(self) -> list[Layer]:
        if (scene := self._current_scene()) is not None:
            return list(scene.subject)
        return [] if (layer := self._choices.particle.layer) is None else [layer]

    def framed(self) -> list[Layer]:
        return [] if (scene := self._current_scene()) is None else list(scene.framed)

    def _current_scene(self) -> Scene | None:
        scene = self._scene
        return scene if scene is not None and scene.layer == self._choices.particle.layer else None

    def _catch_up_soon(self) -> None:
        if self.is_open:
            self._timer.start()

    def _cut_soon(self) -> None:
        self._is_cut_due = True
        self._catch_up_soon()

    def _catch_up(self) -> None:
        """Have a scene of the chosen particle while the step is open, and none while it is not."""
        chooser = self._choices.particle
        layer = chooser.layer if self.is_open else None
        self._lacks.say("" if chooser.layers else "Generate a particle first, or open a saved one.")
        is_new = layer != (None if self._scene is None else self._scene.layer)
        if is_new:
            self._bar.cancel("")
            self._close_scene()
            if layer is not None:
                self._scene = Scene(self.viewer, layer)
                self.viewer.mouse_drag_callbacks.append(self._pressed)
            self.show_subject()
        if is_new or chooser.layers != self._particles:
            self._paint()
        if is_new or self._is_cut_due:
            self._cut()

    def _close_scene(self) -> None:
        scene, self._scene = self._scene, None
        if scene is not None:
            self.viewer.mouse_drag_callbacks.remove(self._pressed)
            scene.close()

    def _paint(self) -> None:
        if self.is_open:
            self._particles = self._choices.particle.layers
            self._choices.colouring.paint(self._choices.particle.layer)

    def _cut(self) -> None:
        choices, self._is_cut_due = self._choices, False
        if not choices.virtual.isChecked() or self._scene is None:
            self._plot.clear()
        if (scene := self._scene) is None:
            self._bar.say("")
            return
        rendered, start = scene.drawn.rendered, partial(self._bar.start, inputs=[scene.layer])
        carving = self._carving(scene.layer)
        if choices.virtual.isChecked():
            layers = filter(is_included, section_layers(self.viewer))
            measured = [image_of(layer, copy=True) for layer in layers]
            work = partial(virtual_cut, scene.drawn, choices.level.value(), measured)
            start(work, partial(self._show_cut, scene))
        elif choices.isolate.isChecked():
            picking = partial(isolate, scene.layer.data, choices.grain.value())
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
            self._show_scene()

    def _carving(self, layer: Layer) -> Carving:
        choices = self._choices
        radius = choices.radius.value() if choices.peel.isChecked() else None
        return Carving(choices.cut, radius, towards_camera(self.viewer, layer))

    def _show_scene(self) -> None:
        self.show_subject()
        self._decorate()

    def _show_carved(self, scene: Scene, carving: Carving, labels: np.ndarray) -> None:
        scene.show_carved(labels, carving)
        self._show_scene()

    def _show_isolated(self, scene: Scene, part: Neighbourhood) -> str:
        scene.show_isolated(part, self._choices.neighbours.isChecked())
        self._show_scene()
        number = int(part.grain.max())
        grain = scene.grains.set_index("label").loc[number]
        return (
            f"Grain {number}: {grain['volume_um3']:.3g} µm³, axis ratio {grain['axis_ratio']:.2g}, "
            f"{grain['angle_deg']:.0f}° to the radius, {len(part.numbers)} neighbours."
        )

    def _show_cut(self, scene: Scene, cut: VirtualCut) -> str:
        scene.show_cut(cut.section)
        self._show_scene()
        self._plot.draw(cut.paint)
        return cut.describe()

    def _drop_plot_if_failed(self) -> None:
        if self._bar.note.failed:
            self._plot.clear()

    def _decorate(self) -> None:
        if self._scene is not None:
            self._scene.show_shell(self._choices.shell.isChecked())
            self._scene.show_axes(self._choices.axes.isChecked())

    def _pressed(self, _viewer: Any, event: Any) -> Iterator[None]:
        if self._scene is None or event.button != 1:
            return
        pressed_at, grain, stayed = np.array(event.pos), self._scene.grain_under(event), True
        yield
        while event.type == "mouse_move":
            stayed &= is_click(pressed_at, event)
            yield
        if stayed and grain is not None:
            self._choices.grain.blockSignals(not self._choices.isolate.isChecked())
            self._choices.grain.setValue(grain)
            self._choices.grain.blockSignals(False)
