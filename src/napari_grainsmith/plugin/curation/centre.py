"""A section's centre, as a point that can be dragged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.plugin.curation.canvas import is_click, position_in
from napari_grainsmith.plugin.curation.overlay import Overlay, screen_pixel
from napari_grainsmith.plugin.curation.review import change_review

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

_MARK_PIXELS = 16


class CentreMark:
    """It is dragged with the labels selected, or with napari's tools on its own layer."""

    def __init__(self, viewer: Viewer, layer: Labels) -> None:
        self._viewer = viewer
        self._layer = layer
        self._overlay = Overlay(viewer, "points")
        self._centre: tuple[float, float] | None = None
        self._is_drawing = False

    def close(self) -> None:
        self._overlay.remove()

    def show(self, centre: tuple[float, float]) -> None:
        """Put the mark at (y, x), in pixels."""
        self._centre = centre
        self._draw(np.array(centre))

    def is_under(self, event: Any) -> bool:
        mark = self._overlay.layer
        if mark is None or not mark.visible or self._viewer.dims.ndisplay != 2:
            return False
        away = np.linalg.norm(position_in(self._layer, event) - self._centre)
        return bool(away <= _MARK_PIXELS * screen_pixel(self._viewer, self._layer) * 0.75)

    def drag(self, event: Any) -> Iterator[None]:
        """Follow the mouse. The rest of a mouse callback that began on the mark."""
        assert self._centre is not None
        pressed_at, grip = np.array(event.pos), position_in(self._layer, event) - self._centre
        place = None
        self._layer.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                if place is not None or not is_click(pressed_at, event):
                    place = position_in(self._layer, event) - grip
                    self._draw(place)
                yield
        finally:
            self._layer.mouse_pan = True
        if place is not None:
            self._move_to(place)

    def _move_to(self, place: np.ndarray) -> None:
        self._centre = (float(place[0]), float(place[1]))
        change_review(self._layer, centre=self._centre)

    def _draw(self, place: np.ndarray) -> None:
        is_new = self._overlay.layer is None
        self._is_drawing = True
        mark = self._overlay.show(
            "centre",
            place[None],
            self._layer,
            # The limits keep it the same size on the screen at any zoom.
            size=max(self._layer.data.shape) / 20,
            canvas_size_limits=(_MARK_PIXELS, _MARK_PIXELS),
            face_color="white",
            border_color="black",
            border_width=0.12,
            blending="translucent_no_depth",
        )
        self._is_drawing = False
        if is_new:
            mark.events.data.connect(self._edited)

    def _edited(self, event: Any) -> None:
        mark = self._overlay.layer
        if not self._is_drawing and event.action in ("changed", "added") and len(mark.data):
            self._move_to(mark.data[-1])
