"""Several particles, side by side or one at a time along a slider."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QSlider, QWidget

from napari_grainsmith.plugin.controls import keep_narrow
from napari_grainsmith.plugin.layers import value_of
from napari_grainsmith.plugin.model_layers import gallery_centres
from napari_grainsmith.plugin.view import present

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_SIDE_BY_SIDE, _ONE_AT_A_TIME = "Side by side", "One at a time"


class Gallery(QWidget):
    """Arranges the particles of the last run. It is hidden unless there are several."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._keys: list[Any] = []
        self._way = QComboBox(objectName="arrangement", toolTip="How to show the particles")
        self._way.addItems([_SIDE_BY_SIDE, _ONE_AT_A_TIME])
        keep_narrow(self._way)
        self._way.currentIndexChanged.connect(lambda: self._arrange())
        self._slider = QSlider(Qt.Orientation.Horizontal, objectName="particle_slider", pageStep=1)
        self._slider.setToolTip("Which particle to show")
        self._slider.valueChanged.connect(lambda: self._show_one())
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._way, 1)
        layout.addWidget(self._slider, 1)
        viewer.layers.events.removed.connect(self._count)
        self._count()

    def show_particles(self, layers: Sequence[Layer]) -> None:
        self._keys = [layer.unique_id for layer in layers]
        self._count()
        self._arrange()

    @property
    def _layers(self) -> list[Layer]:
        present_now = {layer.unique_id: layer for layer in self._viewer.layers}
        return [present_now[key] for key in self._keys if key in present_now]

    def _count(self) -> None:
        count = len(self._layers)
        self.setVisible(count > 1)
        self._slider.blockSignals(True)
        self._slider.setRange(0, max(count - 1, 0))
        self._slider.blockSignals(False)

    def _arrange(self) -> None:
        layers, apart = self._layers, self._way.currentText() == _SIDE_BY_SIDE
        self._slider.setEnabled(not apart)
        origins = [value_of(layer).rendered.origin for layer in layers]
        centres = gallery_centres(len(layers), -2 * np.min(origins) if apart else 0.0)
        for layer, origin, centre in zip(layers, origins, centres, strict=True):
            layer.translate = origin + centre
        present(self._viewer, layers)
        if not apart:
            self._show_one()

    def _show_one(self) -> None:
        # The camera stays, so that sizes can be compared.
        layers = self._layers
        for index, layer in enumerate(layers):
            layer.visible = index == self._slider.value()
        self._viewer.layers.selection.active = layers[self._slider.value()]
