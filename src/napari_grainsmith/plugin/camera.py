"""How the canvas looks at layers: in 2D or 3D, along which axes, in which slice and from where."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.plugin.coordinates import own_axes

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_FILLED_SHARE = 0.95  # a judgement of looks, which leaves a thin margin
_OBLIQUE = (-1.0, 0.55, -0.7)  # from the front, above and the right


@dataclass(frozen=True)
class Viewpoint:
    """Axes count from the last, so that it still holds when the viewer gains or loses some."""

    ndisplay: int
    order: tuple[int, ...]
    point: tuple[float, ...]
    camera: dict[str, Any]

    @classmethod
    def of(cls, viewer: Viewer) -> Viewpoint:
        dims, camera = viewer.dims, viewer.scene.camera
        return cls(
            dims.ndisplay,
            tuple(axis - dims.ndim for axis in dims.order),
            tuple(dims.point),
            {name: getattr(camera, name) for name in ("angles", "center", "zoom")},
        )

    def restore(self, viewer: Viewer) -> None:
        dims = viewer.dims
        _set_axes(viewer, self.ndisplay, self.order)
        dims.point = (*dims.point[: -len(self.point)], *self.point[-dims.ndim :])
        for name, value in self.camera.items():
            setattr(viewer.scene.camera, name, value)

    def looks_at(self, box: np.ndarray) -> bool:
        """Tell whether the box has the axes that are on the canvas, and lies in its middle."""
        shown = list(self.order[-self.ndisplay :])
        if len(shown) < self.ndisplay or min(shown) < -box.shape[1]:
            return False
        centre = self.camera["center"][-self.ndisplay :]
        return bool(np.all((box[0, shown] <= centre) & (centre <= box[1, shown])))


def fit(viewer: Viewer, box: np.ndarray, ndisplay: int) -> None:
    """Fill the canvas with a box. napari's own fit fails where the viewer has more axes."""
    camera, was_flat = viewer.scene.camera, viewer.dims.ndisplay == 2
    _set_axes(viewer, ndisplay, ())
    low, high = box[:, -ndisplay:]
    sides = high - low
    if ndisplay == 3:
        if was_flat:
            camera.set_view_direction(_OBLIQUE, up_direction=(0, -1, 0))
        up = np.array(camera.up_direction)
        sides = np.abs([up, np.cross(camera.view_direction, up)]) @ sides
    camera.center = tuple((low + high) / 2)
    camera.zoom = _FILLED_SHARE * float(np.min(viewer.canvas.viewbox_size(viewer.layers) / sides))


def _set_axes(viewer: Viewer, ndisplay: int, last_axes: tuple[int, ...]) -> None:
    dims = viewer.dims
    last = [dims.ndim + axis for axis in last_axes if axis >= -dims.ndim]
    order = (*(axis for axis in range(dims.ndim) if axis not in last), *last)
    # Slices first and volumes last, since a change of order draws every visible layer anew.
    dims.ndisplay = min(ndisplay, dims.ndisplay)
    dims.order = order
    dims.ndisplay = ndisplay


def ignore_resting_pointer(viewer: Viewer) -> None:
    """napari fails to read 3D labels under a pointer that has not yet moved in the 3D view.

    So from now on such a pointer does not count as being over the canvas.
    """
    moved_in = [2]

    def moved(*_: object) -> None:
        moved_in[0] = viewer.dims.ndisplay
        viewer.mouse_over_canvas = True

    def check() -> None:
        if viewer.dims.ndisplay == 3 and moved_in[0] == 2:
            viewer.mouse_over_canvas = False

    viewer.mouse_move_callbacks.append(moved)
    for event in (viewer.dims.events.ndisplay, viewer.events.mouse_over_canvas):
        event.connect(check, position="first")
    check()


def towards_camera(viewer: Viewer, layer: Layer) -> tuple[float, ...]:
    """Give the direction (z, y, x) from which a 3D layer is seen."""
    towards = np.array([-1.0, 0.0, 0.0])
    if viewer.dims.ndisplay == 3:
        axes = own_axes(layer, viewer.dims.order)
        towards[axes] = np.negative(viewer.scene.camera.view_direction)
    return (*towards,)
