"""The tools for sections alone: the centre, the pores, the angles, the ticks and the diagram."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy, QVBoxLayout, QWidget

from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.curation.canvas import (
    Overlay,
    boundaries,
    find_layer,
    is_click,
    position_in,
    screen_pixel,
)
from napari_grainsmith.plugin.curation.conversion import (
    change_review,
    image_of,
    is_included,
    section_layers,
    set_included,
)
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.curation.pore_tools import PoreTools
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.plots import MEASURED_COLOUR, Plot, label_angle_axes
from napari_grainsmith.sections.descriptors import angle_density, is_flat

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer
    from napari.layers import Labels

    from napari_grainsmith.plugin.curation.tracking import LayerCuration

_LEAST_LIST_HEIGHT = 48
_MARK_PIXELS = 16
# A judgement: a shorter pause measures during a run of edits, and a longer one makes the plot lag.
_SETTLE_MILLISECONDS = 250
_DIAGRAM_WIDTH = 0.3
_DIAGRAM_COLOUR = "#ffd400"


class CentreMark:
    """A section's centre. It is dragged with the labels selected, or on its own layer."""

    def __init__(self, viewer: Viewer, layer: Labels) -> None:
        self._viewer = viewer
        self._layer = layer
        self._overlay = Overlay(viewer, "points")
        self._centre: tuple[float, float] | None = None
        self._is_drawing = False

    def close(self) -> None:
        self._overlay.remove()

    def show(self, centre: tuple[float, float]) -> None:
        """Put the mark at (y, x), in pixels."""
        self._centre = centre
        self._draw(np.array(centre))

    def is_under(self, event: Any) -> bool:
        mark = self._overlay.layer
        if mark is None or not mark.visible or self._viewer.dims.ndisplay != 2:
            return False
        away = np.linalg.norm(position_in(self._viewer, self._layer, event) - self._centre)
        return bool(away <= _MARK_PIXELS * screen_pixel(self._viewer, self._layer) * 0.75)

    def drag(self, event: Any) -> Iterator[None]:
        """Follow the mouse. The rest of a mouse callback that began on the mark."""
        assert self._centre is not None
        pressed_at, grip = (
            np.array(event.pos),
            position_in(self._viewer, self._layer, event) - self._centre,
        )
        place = None
        self._layer.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                if place is not None or not is_click(pressed_at, event):
                    place = position_in(self._viewer, self._layer, event) - grip
                    self._draw(place)
                yield
        finally:
            self._layer.mouse_pan = True
        if place is not None:
            self._move_to(place)

    def _move_to(self, place: np.ndarray) -> None:
        self._centre = (float(place[0]), float(place[1]))
        change_review(self._layer, centre=self._centre)

    def _draw(self, place: np.ndarray) -> None:
        is_new = self._overlay.layer is None
        self._is_drawing = True
        mark = self._overlay.show(
            "centre",
            place[None],
            self._layer,
            # The limits keep it the same size on the screen at any zoom.
            size=max(self._layer.data.shape) / 20,
            canvas_size_limits=(_MARK_PIXELS, _MARK_PIXELS),
            face_color="white",
            border_color="black",
            border_width=0.12,
            blending="translucent_no_depth",
        )
        self._is_drawing = False
        if is_new:
            mark.events.data.connect(self._edited)

    def _edited(self, event: Any) -> None:
        mark = self._overlay.layer
        if not self._is_drawing and event.action in ("changed", "added") and len(mark.data):
            self._move_to(mark.data[-1])


class _Angles(NamedTuple):
    """A section's angles to the radius (α), at one version of its history."""

    version: int
    words: str
    density: tuple[np.ndarray, np.ndarray] | None


class SectionTools(QWidget):
    """The angles are measured and drawn only while it is in view. ``choose`` opens a section."""

    def __init__(self, viewer: Viewer, choose: Callable[[Labels], None]) -> None:
        super().__init__(objectName="section_tools")
        self.centre: CentreMark | None = None
        self._viewer, self._choose = viewer, choose
        self._curation: LayerCuration | None = None
        self._rows: Any = None
        self._layers: list[Labels] = []
        self._angles: dict[Any, _Angles] = {}  # by the layer's unique_id
        self._diagram = Overlay(viewer, "vectors")
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(self._catch_up)
        self._build()
        watch_of(viewer).connect(self._catch_up_soon)

    def _build(self) -> None:
        self._place = Note(name="centre")
        self._pores = PoreTools(self._viewer)
        self._list = QListWidget(objectName="sections")
        self._list.setToolTip("Ticked sections are trained on. Click a name to see that section.")
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self._list.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._list.setMinimumHeight(_LEAST_LIST_HEIGHT)
        self._list.itemChanged.connect(self._ticked)
        self._list.itemClicked.connect(self._clicked)
        self._list.itemPressed.connect(self._pressed)
        self._was_ticked = False
        self._plot = Plot(self._viewer, 120, name="angles")
        self._plot.setToolTip(
            "α is the angle between a grain's long axis and the line from the centre to the grain."
            "\nA peak at 0° means radial grains. The dotted line means no preferred angle."
        )
        self._bar, self._quiet_bar = JobBar(self._viewer), JobBar(self._viewer)
        self._bar.note.setObjectName("diagram_outcome")
        reset = button("Reset centre", "reset_centre", "Go back to the centre found.", self._reset)
        tip = "Fit the 2D diagram that training learns from, and lay it over the grains."
        fit = button("Fit diagram", "fit_diagram", tip, self._fit)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        above = (self._place, row(reset, fit), self._bar, self._pores)
        for widget in (*above, self._list, self._plot):
            layout.addWidget(widget, stretch=widget is self._list)
        layout.addWidget(self._quiet_bar)
        self._quiet_bar.hide()

    def showEvent(self, event: Any) -> None:
        self._list.scrollTo(self._list.currentIndex())
        self._timer.start(0)

    def switch_to(self, curation: LayerCuration | None) -> None:
        """Serve a section, or none."""
        if self.centre is not None:
            self.centre.close()
        self._curation, self._rows = curation, None
        self.centre = None if curation is None else CentreMark(self._viewer, curation.layer)
        self._drop_diagram()
        self._place.say("")
        self._pores.stop()
        self._pores.serve([] if curation is None else [curation.layer])
        if curation is None:
            self._quiet_bar.cancel("")
            self._layers = []
        elif not self._layers:
            self._layers = section_layers(self._viewer)
        self._fill_list()
        self._catch_up_soon()

    def refresh(self) -> None:
        """Follow the curation's edits, its centre and the ticks."""
        curation = self._curation
        if curation is None or curation.measured is None or self.centre is None:
            return
        if curation.measured.rows is not self._rows:
            if self._rows is not None:  # a script's edit is not in the history
                self._angles.pop(curation.layer.unique_id, None)
            self._rows, image = curation.measured.rows, curation.measured.image
            self.centre.show(image.centre)
            y, x = np.add(image.offset, image.centre) * image.steps
            unit = "px" if image.spacing is None else "µm"
            self._place.say(f"Centre: x = {x:.4g}, y = {y:.4g} {unit}. Drag its dot.")
            self._drop_diagram()
            self._catch_up_soon()
        if self._fill_list():
            self._catch_up_soon()

    def _catch_up_soon(self) -> None:
        if self._curation is not None:
            self._timer.start(_SETTLE_MILLISECONDS)

    def _catch_up(self) -> None:
        if self._curation is None:
            return
        self._layers = section_layers(self._viewer)
        versions = {layer.unique_id: history_of(layer).version for layer in self._layers}
        known = self._angles.items()
        self._angles = {key: one for key, one in known if one.version == versions.get(key)}
        lacking = [layer for layer in self._layers if layer.unique_id not in self._angles]
        if lacking and self.isVisible():
            images = {layer.unique_id: image_of(layer, copy=True) for layer in lacking}
            self._quiet_bar.start(partial(_angles_of_each, images, versions), self._take_angles)
        elif self.isVisible():
            self._draw_angles()
        self._fill_list()

    def _take_angles(self, angles: dict[Any, _Angles]) -> None:
        self._angles |= angles
        self._timer.start(0)

    def _fill_list(self) -> bool:
        """Give the list a row for each section, and tell whether a tick had to change."""
        self._list.blockSignals(True)
        if self._list.count() != len(self._layers):
            self._list.clear()
            self._list.addItems([""] * len(self._layers))
        has_changed, states = False, Qt.CheckState
        for place, layer in enumerate(self._layers):
            angles, item = self._angles.get(layer.unique_id), self._list.item(place)
            assert item is not None
            item.setText(layer.name if angles is None else f"{layer.name}: {angles.words}")
            state = states.Checked if is_included(layer) else states.Unchecked
            has_changed |= state != item.checkState()
            item.setCheckState(state)
            if self._is_current(layer) and self._list.currentRow() != place:
                self._list.setCurrentRow(place)
        self._list.blockSignals(False)
        return has_changed

    def _is_current(self, layer: Labels) -> bool:
        return self._curation is not None and layer.unique_id == self._curation.layer.unique_id

    def _draw_angles(self) -> None:
        curves = [
            (density, self._is_current(layer), is_included(layer))
            for layer in self._layers
            if (density := self._angles[layer.unique_id].density) is not None
        ]
        if curves:
            self._plot.draw(partial(_paint_densities, curves))
        else:
            self._plot.clear()

    def _layer_of(self, item: QListWidgetItem) -> Labels | None:
        return find_layer(self._viewer, self._layers[self._list.row(item)].unique_id)

    def _ticked(self, item: QListWidgetItem) -> None:
        self._was_ticked = True
        if (layer := self._layer_of(item)) is not None:
            set_included(layer, item.checkState() == Qt.CheckState.Checked)
        self._catch_up_soon()

    def _pressed(self) -> None:
        self._was_ticked = False  # the last tick may have come from the keyboard

    def _clicked(self, item: QListWidgetItem) -> None:
        was_ticked, self._was_ticked = self._was_ticked, False
        if not was_ticked and (layer := self._layer_of(item)) is not None:
            self._choose(layer)

    def _reset(self) -> None:
        if self._curation is not None:
            change_review(self._curation.layer, centre=None)

    def _fit(self) -> None:
        if self._curation is not None:
            layer = self._curation.layer
            work = partial(_fit_diagram, image_of(layer, copy=True))
            self._choose(layer)
            self._bar.start(work, self._show_diagram, inputs=[layer])

    def _show_diagram(self, fitted: tuple[np.ndarray, float]) -> str:
        assert self._curation is not None
        edges, agreement = fitted
        looks = {"edge_width": _DIAGRAM_WIDTH, "vector_style": "line", "opacity": 1.0}
        looks["edge_color"] = _DIAGRAM_COLOUR
        self._diagram.show("diagram", edges, self._curation.layer, **looks)
        return f"The diagram matches {agreement:.1%} of the grains' pixels."

    def _drop_diagram(self) -> None:
        self._bar.cancel("")
        self._bar.say("")
        self._diagram.remove()


def _angles_of_each(
    images: dict[Any, LabelImage], versions: dict[Any, int], progress: Progress
) -> dict[Any, _Angles]:
    found: dict[Any, _Angles] = {}
    for key, image in images.items():
        progress("Measuring the angles to the radius", len(found) / len(images))
        angles = image.angles_to_radius()
        density = angle_density(angles) if len(angles) else None
        found[key] = _Angles(versions[key], _angles_in_words(angles), density)
    return found


def _fit_diagram(image: LabelImage, progress: Progress) -> tuple[np.ndarray, float]:
    from napari_grainsmith.grains.section_fit import fit_section_diagram
    from napari_grainsmith.sections.gaps import Gaps

    fit = fit_section_diagram(image.section(), progress=progress)
    inside = Gaps.of(fit.section.labels).solid
    return boundaries(fit.labels * inside, (0, 1)), fit.agreement


def _angles_in_words(angles: np.ndarray) -> str:
    if not len(angles):
        return "no whole grains"
    return (
        "no preferred angle"
        if is_flat(angles)
        else f"{np.median(angles):.0f}° to the radius (median)"
    )


def _paint_densities(curves: list[tuple[Any, bool, bool]], figure: Figure) -> None:
    axes = figure.add_subplot()
    named = {}
    for density, is_current, included in curves:
        (line,) = axes.plot(
            *density,
            color=MEASURED_COLOUR if is_current else "grey",
            linewidth=2 if is_current else 1,
            linestyle="-" if included else "--",
            zorder=2 + is_current,
        )
        named["this section" if is_current else "others" if included else "excluded"] = line
    label_angle_axes(axes)
    axes.legend(named.values(), named.keys(), loc="upper right", labelspacing=0.2)
