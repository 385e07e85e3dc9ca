"""The tools for sections alone: the centre, α, which to train on, and the fitted diagram."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.curation.angles import (
    label_angle_axes,
    measured_angles,
    section_layers,
)
from napari_grainsmith.plugin.curation.canvas import bring_forward
from napari_grainsmith.plugin.curation.centre import CentreMark
from napari_grainsmith.plugin.curation.overlay import Overlay, boundaries, find_layer
from napari_grainsmith.plugin.curation.results import is_included, set_included
from napari_grainsmith.plugin.curation.review import change_review
from napari_grainsmith.plugin.curation.snapshot import Snapshot
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.plots import MEASURED_COLOUR, Plot
from napari_grainsmith.sections.descriptors import angle_density, is_flat

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer

    from napari_grainsmith.plugin.curation.session import Curation

_LIST_ROWS = 4
_SETTLE_MILLISECONDS = 250
_DIAGRAM_WIDTH = 0.3
_DIAGRAM_COLOUR = "#ffd400"


class SectionTools(QWidget):
    """``angles`` holds α of each section, by the ``unique_id`` of its layer."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(objectName="section_tools")
        self.angles: dict[Any, np.ndarray] = {}
        self.centre: CentreMark | None = None
        self._viewer = viewer
        self._curation: Curation | None = None
        self._measured: Any = None
        self._keys: list[Any] = []
        self._diagram = Overlay(viewer, "vectors")
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._timer.timeout.connect(self._measure_angles)
        self._build()
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._layers_changed)

    def _build(self) -> None:
        self._place = Note(name="centre")
        self._list = QListWidget(objectName="sections")
        self._list.setToolTip("Ticked sections are trained on. Click a name to see that section.")
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self._list.itemChanged.connect(self._ticked)
        self._list.itemClicked.connect(self._clicked)
        self._was_ticked = False
        self._plot = Plot(self._viewer, 130, name="angles")
        self._bar, self._quiet_bar = JobBar(self._viewer), JobBar(self._viewer)
        self._bar.note.setObjectName("diagram_outcome")
        reset = button("Reset centre", "reset_centre", "Go back to the centre found.", self._reset)
        tip = "Fit the 2D diagram that training learns from, and lay it over the grains."
        fit = button("Fit diagram", "fit_diagram", tip, self._fit)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        parts = (self._place, row(reset, fit), self._bar, self._list, self._plot, self._quiet_bar)
        for widget in parts:
            layout.addWidget(widget)
        self._quiet_bar.hide()

    def turn_to(self, curation: Curation | None) -> None:
        """Serve a section, or none."""
        if self.centre is not None:
            self.centre.close()
        self._curation, self._measured = curation, None
        self.centre = None if curation is None else CentreMark(self._viewer, curation.layer)
        self._drop_diagram()
        if curation is None:
            self._quiet_bar.cancel("")

    def refresh(self) -> None:
        """Follow the curation's edits and its centre."""
        curation = self._curation
        if curation is None or curation.ledger is None or self.centre is None:
            return
        if curation.ledger.measured is not self._measured:
            self._measured, snapshot = curation.ledger.measured, curation.ledger.snapshot
            self.centre.show(snapshot.centre)
            y, x = (snapshot.offset + snapshot.centre) * snapshot.steps
            unit = "px" if snapshot.spacing is None else "µm"
            self._place.say(f"Centre: x = {x:.4g}, y = {y:.4g} {unit}. Drag its dot.")
            self.angles.pop(curation.layer.unique_id, None)
            self._drop_diagram()
            self._timer.start()
        if self._ticks() != self._wanted_ticks():
            self._show_sections()

    def _layers_changed(self) -> None:
        if self._curation is not None:
            self._timer.start()

    def _measure_angles(self) -> None:
        if self._curation is None:
            return
        layers = {layer.unique_id: layer for layer in section_layers(self._viewer)}
        self.angles = {key: angles for key, angles in self.angles.items() if key in layers}
        lacking = {k: Snapshot.of(layers[k], copy=True) for k in layers.keys() - self.angles.keys()}
        if lacking:
            self._quiet_bar.start(partial(_angles_of_each, lacking), self._take_angles)
        else:
            self._show_sections()

    def _take_angles(self, angles: dict[Any, np.ndarray]) -> None:
        if self._timer.isActive() and self._curation is not None:
            angles.pop(self._curation.layer.unique_id, None)  # it has been edited since
        self.angles |= angles
        self._show_sections()

    def _ticks(self) -> dict[Any, bool]:
        items: list[Any] = [self._list.item(place) for place in range(len(self._keys))]
        ticks = [item.checkState() == Qt.CheckState.Checked for item in items]
        return dict(zip(self._keys, ticks, strict=True))

    def _wanted_ticks(self) -> dict[Any, bool]:
        return {layer.unique_id: is_included(layer) for layer in section_layers(self._viewer)}

    def _show_sections(self) -> None:
        if self._curation is None:
            return
        layers, current = section_layers(self._viewer), self._curation.layer.unique_id
        self._list.blockSignals(True)
        if (keys := [layer.unique_id for layer in layers]) != self._keys:
            self._keys = keys
            self._list.clear()
            self._list.addItems([""] * len(keys))
        curves = []
        for place, layer in enumerate(layers):
            angles, item = self.angles.get(layer.unique_id), self._list.item(place)
            assert item is not None
            item.setText(layer.name + _verdict(angles))
            states = Qt.CheckState
            item.setCheckState(states.Checked if is_included(layer) else states.Unchecked)
            if layer.unique_id == current:
                self._list.setCurrentRow(place)
            if angles is not None and len(angles):
                curves.append((angles, layer.unique_id == current, is_included(layer)))
        self._list.blockSignals(False)
        self._list.setFixedHeight(min(len(keys), _LIST_ROWS) * self._list.sizeHintForRow(0) + 8)
        if curves:
            self._plot.draw(partial(_paint_densities, curves))
        else:
            self._plot.clear()

    def _ticked(self, item: QListWidgetItem) -> None:
        self._was_ticked = True
        if (layer := find_layer(self._viewer, self._keys[self._list.row(item)])) is not None:
            set_included(layer, item.checkState() == Qt.CheckState.Checked)
        self._show_sections()

    def _clicked(self, item: QListWidgetItem) -> None:
        was_ticked, self._was_ticked = self._was_ticked, False
        layer = find_layer(self._viewer, self._keys[self._list.row(item)])
        is_other = self._curation is not None and layer != self._curation.layer
        if not was_ticked and layer is not None and is_other:
            bring_forward(self._viewer, layer)
            self._viewer.fit_to_view(layers=[layer])

    def _reset(self) -> None:
        if self._curation is not None:
            change_review(self._curation.layer, centre=None)

    def _fit(self) -> None:
        if self._curation is not None:
            layer = self._curation.layer
            work = partial(_fit_diagram, Snapshot.of(layer, copy=True))
            bring_forward(self._viewer, layer)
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


def _angles_of_each(snapshots: dict[Any, Snapshot], progress: Progress) -> dict[Any, np.ndarray]:
    angles: dict[Any, np.ndarray] = {}
    for key, snapshot in snapshots.items():
        progress("Measuring α", len(angles) / len(snapshots))
        angles[key] = measured_angles(snapshot)
    return angles


def _fit_diagram(snapshot: Snapshot, progress: Progress) -> tuple[np.ndarray, float]:
    from napari_grainsmith.grains.section_fit import fit_section_diagram
    from napari_grainsmith.sections.gaps import Gaps

    fit = fit_section_diagram(snapshot.section(), progress=progress)
    inside = Gaps.of(fit.section.labels).solid
    return boundaries(fit.labels * inside, (0, 1)), fit.agreement


def _verdict(angles: np.ndarray | None) -> str:
    if angles is None:
        return ""
    if not len(angles):
        return ": no whole grains"
    return ": α is flat" if is_flat(angles) else f": median α {np.median(angles):.0f}°"


def _paint_densities(curves: list[tuple[np.ndarray, bool, bool]], figure: Figure) -> None:
    axes = figure.add_subplot()
    named = {}
    for angles, is_current, included in curves:
        (line,) = axes.plot(
            *angle_density(angles),
            color=MEASURED_COLOUR if is_current else "grey",
            linewidth=2 if is_current else 1,
            linestyle="-" if included else "--",
            zorder=2 + is_current,
        )
        named["this section" if is_current else "others" if included else "excluded"] = line
    label_angle_axes(axes)
    axes.legend(named.values(), named.keys(), loc="upper right", labelspacing=0.2)
