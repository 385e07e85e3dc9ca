"""A section's pores as a layer to paint on. It is only a view: the section's layer holds them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.plugin.curation.canvas import Overlay
from napari_grainsmith.plugin.curation.history import history_of, pores_of, stroke_of
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.painting_layers import lay_over

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

# At full opacity it is brighter than any grain, and it differs from the centre's white dot.
_COLOUR = "#00ffff"
_BRUSH_PIXELS = 3  # a judgement: napari's 10 would cover a whole grain


class PoreLayer:
    """Every stroke on it is a step of the section's history, and so are its undo and redo."""

    def __init__(self, viewer: Viewer, section: Labels) -> None:
        self.section = section
        self._history, self._overlay = history_of(section), Overlay(viewer, "labels")
        colours = {None: _COLOUR, 0: "transparent", 1: _COLOUR}
        layer = self._overlay.show("pores", self._picture(), section, colormap=colours, opacity=1.0)
        layer.brush_size = _BRUSH_PIXELS
        layer.undo, layer.redo = self._history.undo, self._history.redo
        events = section.events
        places = (events.scale, events.translate, events.rotate, events.shear, events.affine)
        self._connections: list[tuple[Any, Any]] = [
            (layer.events.paint, self._painted),
            (self._history.changed, self._redraw),
            *((event, self._follow) for event in (*places, events.units)),
        ]
        for event, handler in self._connections:
            event.connect(handler)
        with watch_of(viewer).arranging():
            # Just above its section, so that a void does not hide the centre's dot.
            viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(section) + 1)
            viewer.layers.selection.active = layer

    @property
    def layer(self) -> Labels | None:
        """The layer, or None once it has been removed or no longer fits the section."""
        layer = self._overlay.layer
        return layer if layer is not None and layer.data.shape == self.section.data.shape else None

    def close(self) -> None:
        for event, handler in self._connections:
            event.disconnect(handler)
        self._overlay.remove()

    def _picture(self) -> np.ndarray:
        labels, mask = self.section.data, pores_of(self.section).mask()
        if mask is None:
            return np.zeros(labels.shape, np.uint8)
        return (mask & (labels <= 0)).astype(np.uint8)

    def _redraw(self, *_: object) -> None:
        if (layer := self.layer) is not None:
            layer.data[...] = self._picture()
            layer.refresh(extent=False)

    def _follow(self) -> None:
        if (layer := self.layer) is not None:
            lay_over(layer, self.section)

    def _painted(self, event: Any) -> None:
        if (layer := self.layer) is None:
            return
        runs = stroke_of(event, layer.data.shape)
        places, is_pore = runs.places(), np.repeat(runs.after != 0, runs.lengths)
        for value in (True, False):
            self._history.paint_pores(places[is_pore == value], value)
