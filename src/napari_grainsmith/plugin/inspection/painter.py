"""The choice of colours for generated grains, with its legend."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from napari.utils.colormaps import CyclicLabelColormap, DirectLabelColormap
from qtpy.QtWidgets import QComboBox

from napari_grainsmith.plugin.controls import keep_narrow
from napari_grainsmith.plugin.inspection.colours import SCHEMES
from napari_grainsmith.plugin.layers import Role, role_of, value_of
from napari_grainsmith.plugin.plots import Plot

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

# For a grain that a virtual cut shows, and that is too small to have a voxel and a row.
_UNLISTED = (0.5, 0.5, 0.5, 1.0)
_LONGEST_CYCLE = 2**16


class Painter:
    """All particles share one scale, so that the legend holds for a whole gallery."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._own_colours: dict[Any, Any] = {}
        self._painted: dict[Any, Any] = {}
        self.choice = QComboBox(objectName="colour")
        self.choice.addItems(list(SCHEMES))
        keep_narrow(self.choice)
        self.legend = Plot(viewer, name="legend")

    def paint(self, chosen: Labels | None) -> None:
        """Colour the chosen particle and the others that show, and draw the legend."""
        scheme = SCHEMES[self.choice.currentText()]
        layers = [layer for layer in self._viewer.layers if role_of(layer) == Role.PARTICLE]
        tables = [value_of(layer).rendered.table for layer in layers]
        state = (scheme, [layer.unique_id for layer in layers])
        for layer, table in zip(layers, tables, strict=True):
            key = layer.unique_id
            if scheme is None:
                self._painted.pop(key, None)
                layer.events.colormap.disconnect(self._recoloured)
                if key in self._own_colours:
                    layer.colormap = self._own_colours.pop(key)
            elif (layer.visible or layer == chosen) and self._painted.get(key) != state:
                self._painted[key] = state
                self._own_colours.setdefault(key, layer.colormap)
                particle = value_of(layer).particle
                colours = scheme.colours(table, particle.laue, tables)
                layer.events.colormap.disconnect(self._recoloured)
                layer.colormap = _colour_map(table, colours, particle.grain_count)
                layer.events.colormap.connect(self._recoloured)
        if scheme is None or chosen is None:
            self.legend.clear()
        else:
            self.legend.setFixedHeight(scheme.legend_height)
            self.legend.draw(partial(scheme.paint_legend, value_of(chosen).particle.laue, tables))

    def _recoloured(self, event: Any) -> None:
        """The legend no longer holds once the user has shuffled or replaced the colours."""
        self._own_colours.pop(event.source.unique_id, None)
        self.choice.setCurrentIndex(0)


def _colour_map(table: pd.DataFrame, colours: np.ndarray, grain_count: int) -> Any:
    by_label = np.tile(_UNLISTED, (grain_count + 1, 1))
    by_label[table["label"], :3] = colours
    by_label[0] = 0
    # napari compiles for seconds on first meeting a direct map. A cycle that never repeats is one.
    if len(by_label) <= _LONGEST_CYCLE:
        return CyclicLabelColormap(colors=by_label)
    listed: dict[int | None, Any] = dict(enumerate(by_label))
    return DirectLabelColormap(color_dict=listed | {None: _UNLISTED})
