"""Between the canvas and a layer's voxels: what a click hits, and how to bring a label to view."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.ct.boxes import starts, stops
from napari_grainsmith.plugin.layers import Role, full_data, role_of, value_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels, Layer

    from napari_grainsmith.plugin.curation.boxes import Patch

_CLICK_PIXELS = 4
# A label fills about this share of the canvas, which leaves its neighbours in view.
_SHARE_OF_CANVAS = 0.3
_SMALLEST_VIEW_VOXELS = 16


def position_in(layer: Labels, event: Any) -> np.ndarray:
    """Give the mouse's place in a slice, in the layer's voxels."""
    return np.array(layer.world_to_data(event.position), float)


def voxel_under(layer: Labels, event: Any) -> tuple[int, ...] | None:
    """Give the labelled voxel under the mouse: in the 3D view, the nearest. None for background."""
    if len(event.dims_displayed) == 2:
        along = position_in(layer, event)[None]
    elif layer.ndim == 3:
        near, far = layer.get_ray_intersections(
            np.array(event.position), event.view_direction, event.dims_displayed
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
    extra = viewer.dims.ndim - layer.ndim
    first, second = [axis - extra for axis in viewer.dims.order if axis >= extra][-2:]
    return first, second


def bring_forward(viewer: Viewer, layer: Labels) -> None:
    """Select and show a layer over its own scan or map. Others would lie in the same place."""
    if not layer.visible:
        layer.visible = True
        for other in viewer.layers:
            if _is_source(other, layer):
                other.visible = True
    for other in viewer.layers:
        role = role_of(other)
        is_rival = role in (Role.PARTICLES, Role.SECTION, Role.PARTICLE, Role.GRAIN_MODEL) or (
            role == Role.MAP and not _is_source(other, layer)
        )
        if is_rival and other.visible and other.unique_id != layer.unique_id:
            other.visible = False
    viewer.layers.selection.active = layer


def _is_source(image: Layer, labels: Labels) -> bool:
    if role_of(image) == Role.MAP:
        # Labels that do not name their map may come from any map of their shape.
        inputs = getattr(value_of(labels), "provenance", {}).get("inputs")
        if inputs:
            return value_of(image).name in [entry.get("name") for entry in inputs]
        return bool(full_data(image).shape[:2] == full_data(labels).shape)
    return role_of(image) == Role.SCAN and full_data(image).shape == full_data(labels).shape


def jump_to(viewer: Viewer, layer: Labels, patch: Patch) -> None:
    """Centre the view on a label, in the slice where it is widest."""
    plane, low, high = plane_of(viewer, layer), starts(patch.box), stops(patch.box)
    middle = (low + high - 1) / 2
    for axis in set(range(layer.ndim)) - set(plane):
        middle[axis] = low[axis] + patch.mask.sum(axis=plane).argmax()
    world = np.array(viewer.dims.point)
    world[-layer.ndim :] = layer.data_to_world(middle)
    for axis in viewer.dims.not_displayed:
        viewer.dims.set_point(axis, world[axis])
    width = np.max(np.maximum(high - low, _SMALLEST_VIEW_VOXELS) * np.abs(layer.scale))
    camera = viewer.scene.camera
    camera.center = tuple(world[list(viewer.dims.displayed)])
    camera.zoom = _SHARE_OF_CANVAS * min(viewer.canvas.size) / width
