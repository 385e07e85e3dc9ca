"""The mouse on a layer under curation: picking a label, and the four tools."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.curation import edits
from napari_grainsmith.plugin.curation.canvas import (
    Overlay,
    ink,
    is_click,
    plane_of,
    position_in,
    screen_pixel,
    voxel_under,
)

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

    from napari_grainsmith.plugin.curation.reviewer import Reviewer
    from napari_grainsmith.plugin.curation.sections import CentreMark

_LEFT_BUTTON = 1
_POINT_PIXELS = 11
_LINE_PIXELS = 2.5


class Tool(StrEnum):
    MERGE = "merge"
    DELETE = "delete"
    SPLIT = "split"
    CUT = "cut"


class Tools:
    """Converts clicks to edits, which it hands to ``attempt``. It calls ``changed`` at every step.

    It is no QObject, since at Python's exit Qt may delete one before the panel that closes it.
    """

    def __init__(
        self,
        viewer: Viewer,
        layer: Labels,
        reviewer: Reviewer,
        centre: CentreMark | None,
        attempt: Callable[..., bool],
        changed: Callable[[], None],
    ) -> None:
        self._changed = changed
        self.tool: Tool | None = None
        self.points: list[tuple[int, ...]] = []
        self._viewer = viewer
        self._layer = layer
        self._reviewer, self._centre, self._attempt = reviewer, centre, attempt
        self._keys: dict[str, Callable[[Any], None]] = {}
        self._dots, self._line = Overlay(viewer, "points"), Overlay(viewer, "vectors")
        self._layer.mouse_drag_callbacks.append(self._pressed)
        self._layer.events.mode.connect(self._mode_changed)

    def close(self) -> None:
        self.take(None)
        self.release()

    def release(self) -> None:
        """Give the mouse and the keys back to napari."""
        if self._pressed in self._layer.mouse_drag_callbacks:
            self._layer.mouse_drag_callbacks.remove(self._pressed)
        self._layer.events.mode.disconnect(self._mode_changed)
        self._unbind(list(self._keys))

    def bind(self, actions: Mapping[str, Callable[[], None]]) -> None:
        """Bind keys on this layer alone."""
        for key, action in actions.items():
            self._keys[key] = _ignoring_layer(action)
            self._layer.bind_key(key, self._keys[key], overwrite=True)

    def _unbind(self, keys: Sequence[str]) -> None:
        # Binding None would also hide what napari itself does with the key.
        ours = [self._keys.pop(key) for key in keys if key in self._keys]
        keymap = self._layer.keymap
        for binding in [binding for binding, action in keymap.items() if action in ours]:
            del keymap[binding]

    @property
    def hint(self) -> str:
        """What to do next."""
        if self.tool == Tool.MERGE:
            return "Now click its neighbour." if self.points else "Click the label to keep."
        if self.tool == Tool.SPLIT:
            enough = len(self.points) > 1
            return "Click more, or press Enter." if enough else "Click once in each piece."
        if self.tool == Tool.CUT:
            flat = self._viewer.dims.ndisplay == 2
            return "Drag a line across a label." if flat else "Switch to the 2D view to draw."
        return "Click a label to delete it." if self.tool == Tool.DELETE else ""

    def take(self, tool: Tool | None) -> None:
        """Take a tool in hand, or put it down."""
        self.tool, self.points = tool, []
        self._dots.remove()
        self._line.remove()
        self._unbind(["Enter", "Escape"])
        if tool is not None:
            self.bind({"Enter": self.finish_split, "Escape": self.back_out})
            self._layer.mode = "pan_zoom"
        # Adding a layer would end a drag, so the marks' layers are there before it starts.
        if tool == Tool.SPLIT:
            self._show_points()
        elif tool == Tool.CUT:
            self._show_line([])
        self._changed()

    def back_out(self) -> None:
        """Forget the clicks so far, or put the tool down if there are none."""
        if self.points:
            self._set_points([])
        else:
            self.take(None)

    def finish_split(self) -> None:
        if self.tool == Tool.SPLIT:
            points = np.array(self.points)
            if len(self.points) > 1:
                self._set_points([])
            self._attempt(edits.split_by_points, points)

    def _mode_changed(self) -> None:
        if self.tool is not None and self._layer.mode != "pan_zoom":
            self.take(None)

    def _pressed(self, _layer: Any, event: Any) -> Iterator[None]:
        if event.button != _LEFT_BUTTON or self._layer.mode != "pan_zoom":
            return
        if self.tool is None and self._centre is not None and self._centre.is_under(event):
            yield from self._centre.drag(event)
            return
        if self.tool == Tool.CUT and self._viewer.dims.ndisplay == 2:
            yield from self._draw(event)
            return
        pressed_at, voxel = np.array(event.pos), voxel_under(self._viewer, self._layer, event)
        stayed = True
        yield
        while event.type == "mouse_move":
            stayed &= is_click(pressed_at, event)
            yield
        if stayed:
            self._clicked(voxel)

    def _clicked(self, voxel: tuple[int, ...] | None) -> None:
        if voxel is None:
            if self.tool is None:
                self._reviewer.choose(None)
            return
        data = self._layer.data
        label = int(data[voxel])
        earlier = int(data[self.points[0]]) if self.points else 0
        if self.tool == Tool.DELETE:
            self._attempt(edits.delete, label)
        elif self.tool == Tool.MERGE and earlier not in (0, label):
            self._set_points([])
            self._attempt(edits.merge, earlier, label)
        else:
            self._reviewer.choose(label)
            if self.tool in (Tool.MERGE, Tool.SPLIT):
                self._set_points([*self.points, voxel] if earlier == label else [voxel])

    def _draw(self, event: Any) -> Iterator[None]:
        pressed_at, path = np.array(event.pos), [position_in(self._viewer, self._layer, event)]
        voxel, stayed = voxel_under(self._viewer, self._layer, event), True
        self._layer.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                stayed &= is_click(pressed_at, event)
                path.append(position_in(self._viewer, self._layer, event))
                self._show_line(path)
                yield
        finally:
            self._layer.mouse_pan = True
        self._show_line([])
        if stayed:
            self._clicked(voxel)
        else:
            plane, chosen = plane_of(self._viewer, self._layer), self._reviewer.chosen
            self._attempt(edits.split_along, np.array(path), plane, chosen)

    def _set_points(self, points: list[tuple[int, ...]]) -> None:
        self.points = points
        if self.tool == Tool.SPLIT:
            self._show_points()
        self._changed()

    def _show_points(self) -> None:
        points = np.array(self.points, float).reshape(-1, self._layer.ndim)
        size = _POINT_PIXELS * screen_pixel(self._viewer, self._layer)
        looks = {"face_color": "white", "border_color": "black", "blending": "translucent_no_depth"}
        self._dots.show("split points", points, self._layer, size=size, **looks)

    def _show_line(self, path: list[np.ndarray]) -> None:
        # napari cannot draw an empty 2D layer of vectors in the 3D view, so one has no length.
        corners = np.array(path) if len(path) > 1 else np.zeros((2, self._layer.ndim))
        self._line.show(
            "cut line",
            np.stack([corners[:-1], np.diff(corners, axis=0)], axis=1),
            self._layer,
            edge_width=_LINE_PIXELS * screen_pixel(self._viewer, self._layer),
            edge_color=ink(self._viewer),
            vector_style="line",
            opacity=1.0,
        )


def _ignoring_layer(action: Callable[[], None]) -> Callable[[Any], None]:
    return lambda _layer: action()
