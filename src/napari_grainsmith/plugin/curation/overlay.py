"""Layers that a panel draws over the user's, and takes away again."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.theme import get_theme

from napari_grainsmith.plugin.layers import Role, placed_like, tagged
from napari_grainsmith.plugin.view import add_layers

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


class Overlay:
    """At most one layer, in the pixels of the layer beneath. It never takes the selection."""

    def __init__(self, viewer: Viewer, kind: str) -> None:
        self._viewer = viewer
        self._kind = kind
        self._key: Any = None

    @property
    def layer(self) -> Any:
        """The layer, or None while it is not in the viewer."""
        return find_layer(self._viewer, self._key)

    def show(self, name: str, data: Any, over: Layer, corner: Any = 0.0, **looks: Any) -> Any:
        """Add the layer, or change it where it is there already. It starts at voxel ``corner``."""
        place = placed_like(over) | {
            "translate": tuple(over.translate + np.multiply(corner, over.scale)),
            "rotate": over.rotate,
            "shear": over.shear,
            "affine": over.affine.affine_matrix,
        }
        layer = self.layer
        if layer is not None and _lie_alike(layer, over, corner):
            if not layer.visible:
                layer.visible = True  # first, since a hidden one is not sliced afresh
            for key, value in {"data": data, **looks}.items():
                setattr(layer, key, value)
            return layer
        self.remove()
        keywords = place | looks | {"name": name, "metadata": tagged(Role.OVERLAY)}
        selected = self._selected()
        (layer,) = add_layers(self._viewer, [(data, keywords, self._kind)])
        self._key = layer.unique_id
        self._select(selected)
        return layer

    def put_on_top(self) -> None:
        layers = self._viewer.layers
        if (layer := self.layer) is not None and layers[-1].unique_id != self._key:
            layers.move(layers.index(layer), len(layers))

    def remove(self) -> None:
        if (layer := self.layer) is not None:
            selected = self._selected()
            self._viewer.layers.remove(layer)
            self._select(selected)

    def _selected(self) -> Any:
        active = self._viewer.layers.selection.active
        return None if active is None else active.unique_id

    def _select(self, key: Any) -> None:
        if key != self._selected() and (layer := find_layer(self._viewer, key)) is not None:
            self._viewer.layers.selection.active = layer


def find_layer(viewer: Viewer, key: Any) -> Any:
    """Give the layer with this ``unique_id``, or None."""
    if key is None:
        return None
    return next((layer for layer in viewer.layers if layer.unique_id == key), None)


def ink(viewer: Viewer) -> str:
    """Name the colour that stands out most from the canvas."""
    is_dark = np.mean(get_theme(viewer.theme).canvas.as_rgb_tuple()[:3]) < 128
    return "white" if is_dark else "black"


def screen_pixel(viewer: Viewer, layer: Layer) -> float:
    """Give the size of a pixel of the screen in pixels of a layer."""
    return float(1 / (viewer.scene.camera.zoom * abs(layer.scale[-1])))


def boundaries(labels: np.ndarray, plane: tuple[int, int]) -> np.ndarray:
    """Give the pixel edges between unlike labels in every slice, as (n, 2, ndim) vectors."""
    found = []
    steps = np.eye(labels.ndim)
    for across, along in (plane, plane[::-1]):
        margins = [(int(axis == across),) * 2 for axis in range(labels.ndim)]
        is_edge = np.diff(np.pad(labels, margins), axis=across) != 0
        corners = np.argwhere(is_edge) - (steps[across] + steps[along]) / 2
        found.append(np.stack([corners, np.broadcast_to(steps[along], corners.shape)], axis=1))
    return np.concatenate(found)


def _lie_alike(layer: Layer, over: Layer, corner: Any) -> bool:
    if layer.ndim != over.ndim or tuple(layer.units) != tuple(over.units):
        return False
    probes = np.vstack([np.zeros(over.ndim), np.eye(over.ndim)])
    return all(np.allclose(layer.data_to_world(p), over.data_to_world(p + corner)) for p in probes)
