"""Several particles, side by side or one at a time along a slider."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QSlider, QWidget

from napari_grainsmith.plugin.controls import keep_narrow
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import Role, key_of, role_of, value_of
from napari_grainsmith.plugin.model_layers import gallery_centres
from napari_grainsmith.plugin.panels import panel_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_SIDE_BY_SIDE, _ONE_AT_A_TIME = "Side by side", "One at a time"


class Gallery(QWidget):
    """Arranges the particles of the last run. It is hidden unless there are several."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(objectName="gallery")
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
        watch_of(viewer).connect(self._count)
        self._count()

    def show_particles(self, layers: Sequence[Layer]) -> None:
        self._keys = [layer.unique_id for layer in layers]
        self._count()
        self._arrange()

    def saved_state(self) -> dict[str, Any]:
        return {
            "layers": [key_of(layer) for layer in self.layers],
            "apart": self._is_apart,
            "shown": self._slider.value(),
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        particles = {
            key_of(one): one for one in self._viewer.layers if role_of(one) == Role.PARTICLE
        }
        self._way.setCurrentText(_SIDE_BY_SIDE if state["apart"] else _ONE_AT_A_TIME)
        self.show_particles([particles[key] for key in state["layers"] if key in particles])
        self._slider.setValue(int(state["shown"]))

    @property
    def shown(self) -> list[Layer]:
        """The particles that are to be on the canvas."""
        return self.layers if self._is_apart else self.layers[self._slider.value() :][:1]

    @property
    def _is_apart(self) -> bool:
        return self._way.currentText() == _SIDE_BY_SIDE

    @property
    def layers(self) -> list[Layer]:
        present_now = {layer.unique_id: layer for layer in self._viewer.layers}
        return [present_now[key] for key in self._keys if key in present_now]

    def _count(self) -> None:
        count = len(self.layers)
        self.setVisible(count > 1)
        self._slider.blockSignals(True)
        self._slider.setRange(0, max(count - 1, 0))
        self._slider.blockSignals(False)

    def _arrange(self) -> None:
        self._slider.setEnabled(not self._is_apart)
        if not (layers := self.layers):
            return
        origins = [value_of(layer).rendered.origin for layer in layers]
        centres = gallery_centres(len(layers), -2 * np.min(origins) if self._is_apart else 0.0)
        for layer, origin, centre in zip(layers, origins, centres, strict=True):
            if not np.allclose(layer.translate, origin + centre):
                layer.translate = origin + centre
        self.changed.emit()

    def _show_one(self) -> None:
        if self.shown and (panel := panel_of(self)) is not None and panel.is_open:
            # As a click in napari's list would, so that Inspect and Export take it too.
            self._viewer.layers.selection.active = self.shown[-1]
        self.changed.emit()
