"""Between the canvas and a layer's voxels: what a click hits, the view, and marks drawn on top."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.theme import get_theme

from napari_grainsmith.ct.boxes import starts, stops
from napari_grainsmith.plugin.coordinates import (
    in_viewer,
    own_axes,
    to_viewer_units,
    voxel_in_viewer,
)
from napari_grainsmith.plugin.layers import placed_like
from napari_grainsmith.plugin.view import add_hidden, as_mark, remove_layers

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels, Layer

    from napari_grainsmith.curation.patches import Patch

# A judgement: with fewer, a shaky click is lost, and with more, a short drag is taken for a click.
_CLICK_PIXELS = 4
# Judgements of looks. A label fills about this share of the canvas, so its neighbours show too.
_SHARE_OF_CANVAS = 0.3
_SMALLEST_VIEW_VOXELS = 16


def position_in(viewer: Viewer, layer: Labels, event: Any) -> np.ndarray:
    """Give the mouse's place in a slice, in the layer's voxels."""
    position, shown = np.array(event.position, float), list(event.dims_displayed)[-layer.ndim :]
    own = position[-layer.ndim :].copy()
    # napari draws a layer's own axes, also when the viewer's are rolled to one that it lacks.
    own[_axes_on_canvas(layer, event)] = position[shown]
    return np.array(layer.world_to_data(own / to_viewer_units(viewer, layer)), float)


def _axes_on_canvas(layer: Labels, event: Any) -> list[int]:
    shown = list(event.dims_displayed)
    sliced = [axis for axis in range(len(event.position)) if axis not in shown]
    return own_axes(layer, sliced + shown)[-len(shown) :]


def voxel_under(viewer: Viewer, layer: Labels, event: Any) -> tuple[int, ...] | None:
    """Give the labelled voxel under the mouse: in the 3D view, the nearest. None for background."""
    if len(event.dims_displayed) == 2:
        along = position_in(viewer, layer, event)[None]
    elif layer.ndim == 3 and min(event.dims_displayed) == len(event.position) - 3:
        near, far = layer.get_ray_intersections(
            np.array(event.position)[-3:] / to_viewer_units(viewer, layer),
            np.array(event.view_direction)[-3:],
            _axes_on_canvas(layer, event),
        )
        if near is None or far is None:
            return None
        along = np.linspace(near, far, int(3 * np.linalg.norm(far - near)) + 2)
    else:
        return None
    voxels = np.rint(along).astype(int)
    voxels = voxels[np.all((voxels >= 0) & (voxels < layer.data.shape), axis=1)]
    hits = voxels[np.asarray(layer.data[tuple(voxels.T)]) > 0]
    return tuple(hits[0].tolist()) if len(hits) else None


def is_click(pressed_at: np.ndarray, event: Any) -> bool:
    """Tell a click from a drag. A hand moves a little during either."""
    return bool(np.linalg.norm(np.subtract(event.pos, pressed_at)) <= _CLICK_PIXELS)


def plane_of(viewer: Viewer, layer: Labels) -> tuple[int, int]:
    """Give the two axes of a layer that a slice shows."""
    first, second = own_axes(layer, viewer.dims.order)[-2:]
    return first, second


def jump_to(viewer: Viewer, layer: Labels, patch: Patch) -> None:
    """Centre the view on a label, in the slice where it is widest."""
    plane, low, high = plane_of(viewer, layer), starts(patch.box), stops(patch.box)
    middle = (low + high - 1) / 2
    for axis in set(range(layer.ndim)) - set(plane):
        middle[axis] = low[axis] + patch.mask.sum(axis=plane).argmax()
    world, axes = in_viewer(viewer, layer, middle), own_axes(layer, viewer.dims.order)
    for axis in axes[: -viewer.dims.ndisplay]:
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, world[axis])
    width = np.max(np.maximum(high - low, _SMALLEST_VIEW_VOXELS) * voxel_in_viewer(viewer, layer))
    camera = viewer.scene.camera
    camera.center = tuple(world[axes[-viewer.dims.ndisplay :]])
    camera.zoom = _SHARE_OF_CANVAS * min(viewer.canvas.size) / width


class Overlay:
    """At most one layer, in the pixels of the layer beneath. It moves nothing when it comes."""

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
        keywords = place | looks | {"name": name, "metadata": as_mark()}
        (layer,) = add_hidden(self._viewer, [(data, keywords, self._kind)])
        self._key = layer.unique_id
        layer.visible = True
        return layer

    def put_on_top(self) -> None:
        layers = self._viewer.layers
        if (layer := self.layer) is not None and layers[-1].unique_id != self._key:
            layers.move(layers.index(layer), len(layers))

    def remove(self) -> None:
        if (layer := self.layer) is not None:
            remove_layers(self._viewer, [layer])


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
    return float(1 / (viewer.scene.camera.zoom * voxel_in_viewer(viewer, layer)[-1]))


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
