"""The viewer's axes and positions in one layer's terms, and back.

Maps and volumes are open together, so the viewer may have more axes than a layer. A layer's axes
are the viewer's last ones. The viewer's unit is the smallest of any layer's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


def own_axes(layer: Layer, order: Sequence[int]) -> list[int]:
    """Put a layer's axes in the ``order`` of all the viewer's. The last ones are on the canvas."""
    extra = len(order) - layer.ndim
    return [axis - extra for axis in order if axis >= extra]


def point_in(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Give where the sliders stand, in the layer's voxels. It may lie outside the layer."""
    point = np.array(viewer.dims.point[-layer.ndim :]) / to_viewer_units(viewer, layer)
    return np.array(layer.world_to_data(point), float)


def slice_of(viewer: Viewer, layer: Layer) -> tuple[int, int]:
    """Give the axis across which a volume is sliced, and its plane nearest to the slider."""
    axis = own_axes(layer, viewer.dims.order)[0]
    return axis, int(np.clip(round(point_in(viewer, layer)[axis]), *layer.extent.data[:, axis]))


def in_viewer(viewer: Viewer, layer: Layer, voxel: np.ndarray) -> np.ndarray:
    """Give a voxel's position along those of the viewer's axes that the layer has."""
    return np.array(layer.data_to_world(voxel)) * to_viewer_units(viewer, layer)


def voxel_in_viewer(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Give the sides of a voxel, in the viewer's unit."""
    return np.abs(layer.scale) * to_viewer_units(viewer, layer)


def box_of(viewer: Viewer, layers: Sequence[Layer]) -> np.ndarray:
    """Give the low and the high corner of the layers, on as many axes as the deepest has."""
    corners = np.full((len(layers), 2, max(layer.ndim for layer in layers)), np.nan)
    for own, layer in zip(corners, layers, strict=True):
        # The extent runs between the centres of voxels. A surface has none.
        margin = np.outer([-0.5, 0.5], layer.extent.step) * hasattr(layer, "depiction")
        own[:, -layer.ndim :] = (layer.extent.world + margin) * to_viewer_units(viewer, layer)
    return np.array([np.nanmin(corners[:, 0], axis=0), np.nanmax(corners[:, 1], axis=0)])


def to_viewer_units(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Give the factors from a layer's units to the viewer's."""
    units = viewer.layers.extent.units
    if units is None:  # lengths and pixels are mixed, and napari takes each number as it is
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([(1.0 * own).to(common).magnitude for own, common in pairs])
