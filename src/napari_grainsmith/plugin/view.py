"""Putting results into the viewer. Call these on the main thread only."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.plugin.layers import LayerData, Role, placed, role_of, spacing_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_FILLED_SHARE = 0.95  # a judgement of looks, which leaves a thin margin
_OBLIQUE = (-1.0, 0.55, -0.7)  # from the front, above and the right


def add_layers(viewer: Viewer, layers: Iterable[LayerData]) -> list[Layer]:
    """Add layer data, and give the new layers."""
    return [getattr(viewer, f"add_{kind}")(data, **keywords) for data, keywords, kind in layers]


def add_hidden(viewer: Viewer, layers: Iterable[LayerData]) -> list[Layer]:
    """Add layer data, and leave the canvas and the selection as they are."""
    active = viewer.layers.selection.active
    hidden = [(data, keywords | {"visible": False}, kind) for data, keywords, kind in layers]
    added = add_layers(viewer, hidden)
    viewer.layers.selection.active = active
    return added


def show(viewer: Viewer, layers: Sequence[Layer]) -> None:
    """Decide the whole view of these layers: what lies under them, 2D or 3D, and the camera."""
    if layers:
        present(viewer, layers)


def remove_layers(viewer: Viewer, layers: Iterable[Layer]) -> None:
    """Remove those of the layers that the user has not removed already."""
    keys = {layer.unique_id for layer in layers}
    for layer in [layer for layer in viewer.layers if layer.unique_id in keys]:
        viewer.layers.remove(layer)


def show_only(viewer: Viewer, layers: Sequence[Layer], ndisplay: int = 2) -> None:
    """Hide every other layer and fill the canvas with these: all share one space and overlap."""
    keys = {layer.unique_id for layer in layers}
    for layer in viewer.layers:
        if layer.visible and layer.unique_id not in keys:
            layer.visible = False
    turned_to_3d = ndisplay == 3 and viewer.dims.ndisplay != 3
    if turned_to_3d and viewer.mouse_over_canvas:
        _ignore_resting_pointer(viewer)
    viewer.dims.ndisplay = ndisplay
    if ndisplay == 2:
        _slice_through(viewer, layers)
    for layer in layers:
        if not layer.visible:
            layer.visible = True
    if turned_to_3d:
        viewer.scene.camera.set_view_direction(_OBLIQUE, up_direction=(0, -1, 0))
    if max(layer.ndim for layer in layers) == viewer.dims.ndim:
        viewer.fit_to_view(layers=list(layers))
    else:
        _fit_to_planes(viewer, layers)


def present(viewer: Viewer, layers: Sequence[Layer]) -> None:
    """Show new layers on their own: particles and shells in 3D, and the rest as slices."""
    solid = any(role_of(layer) in (Role.PARTICLE, Role.SHELL_MODEL) for layer in layers)
    show_only(viewer, layers, 3 if solid else 2)
    viewer.layers.selection.active = layers[-1]
    viewer.canvas.overlays.scale_bar.visible = True


def give_scale(layer: Layer, spacing: Sequence[float] | None) -> None:
    """Put a layer in µm, so that it lies under what was made from it."""
    if spacing is not None and spacing_of(layer) != tuple(spacing):
        corner = np.divide(layer.translate, layer.scale) * spacing
        for name, value in placed(spacing, corner).items():
            setattr(layer, name, value)


def _ignore_resting_pointer(viewer: Viewer) -> None:
    """napari fails to read 3D labels under a pointer that last moved in the 2D view."""

    def moved(*_: object) -> None:
        viewer.mouse_move_callbacks.remove(moved)
        viewer.mouse_over_canvas = True

    viewer.mouse_over_canvas = False
    viewer.mouse_move_callbacks.append(moved)


def _fit_to_planes(viewer: Viewer, layers: Sequence[Layer]) -> None:
    """napari's own fit fails for 2D layers while a volume is open."""
    corners = np.concatenate([layer.extent.world[:, -2:] for layer in layers])
    low, high = corners.min(axis=0), corners.max(axis=0)
    sides = high - low + layers[0].extent.step[-2:]
    viewer.scene.camera.center = (0.0, *(low + high) / 2)
    viewer.scene.camera.zoom = _FILLED_SHARE * float(np.min(viewer.canvas.size / sides))


def _slice_through(viewer: Viewer, layers: Sequence[Layer]) -> None:
    if any(layer.ndim == 2 for layer in layers):
        viewer.dims.order = tuple(range(viewer.dims.ndim))
    for layer in layers:
        low, high = layer.extent.world[:, 0]
        axis = viewer.dims.ndim - layer.ndim
        if layer.ndim == 3 and not low < viewer.dims.point[axis] < high:
            viewer.dims.set_point(axis, (low + high) / 2)
