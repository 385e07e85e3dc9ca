"""Putting results into the viewer. Call these on the main thread only."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from napari_grainsmith.plugin.layers import LayerData

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_OBLIQUE_DEGREES = (-20.0, 30.0, 0.0)


def add_layers(viewer: Viewer, layers: Iterable[LayerData]) -> list[Layer]:
    """Add layer data, and give the new layers."""
    return [getattr(viewer, f"add_{kind}")(data, **keywords) for data, keywords, kind in layers]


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
    viewer.dims.ndisplay = ndisplay
    if ndisplay == 2:
        _slice_through(viewer, layers)
    for layer in layers:
        if not layer.visible:
            layer.visible = True
    if turned_to_3d:
        viewer.scene.camera.angles = _OBLIQUE_DEGREES
    # A list of proxies would not be unwrapped, but napari only reads their extents.
    viewer.fit_to_view(layers=list(layers))


def _slice_through(viewer: Viewer, layers: Sequence[Layer]) -> None:
    if any(layer.ndim == 2 for layer in layers):
        viewer.dims.order = tuple(range(viewer.dims.ndim))
    for layer in layers:
        low, high = layer.extent.world[:, 0]
        axis = viewer.dims.ndim - layer.ndim
        if layer.ndim == 3 and not low < viewer.dims.point[axis] < high:
            viewer.dims.set_point(axis, (low + high) / 2)
