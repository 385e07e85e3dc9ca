"""Putting results into the viewer, and `show`, which decides the view. For the main thread only."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Labels, Surface

from napari_grainsmith.plugin.camera import Viewpoint, fit, ignore_resting_pointer
from napari_grainsmith.plugin.coordinates import box_of, in_viewer, own_axes, point_in
from napari_grainsmith.plugin.label_colours import tell_apart
from napari_grainsmith.plugin.layer_list import kept_for, watch_of
from napari_grainsmith.plugin.layers import (
    MADE_FROM_KEY,
    ROLE_KEY,
    LayerData,
    Role,
    full_data,
    key_of,
    placed,
    role_of,
    spacing_of,
    tagged,
    value_of,
)

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_MARK_KEY = "grainsmith_mark"
# napari ends a batch by collecting garbage, which takes about as long as a few layers do.
_FEWEST_IN_BATCH = 6


@dataclass
class _Shown:
    """What `show` last put on a canvas, and the viewpoint from which each scene was left."""

    layers: set[Any] = field(default_factory=set)
    scene: Any = None
    left: dict[Any, Viewpoint] = field(default_factory=dict)


_shown: dict[int, _Shown] = {}


def add_layers(viewer: Viewer, layers: Iterable[LayerData]) -> list[Layer]:
    """Add layer data as napari does for a file, and give the new layers."""
    return [getattr(viewer, f"add_{kind}")(data, **keywords) for data, keywords, kind in layers]


def add_hidden(viewer: Viewer, layers: Iterable[LayerData], *, asked: bool = False) -> list[Layer]:
    """Add layer data, and leave the canvas and the selection as they are.

    An open step's chooser moves to a new layer only if an open step ``asked`` for it.
    """
    layers = list(layers)
    watch, selection = watch_of(viewer), viewer.layers.selection
    viewpoint, active, selected = Viewpoint.of(viewer), selection.active, set(selection)
    # napari selects each new layer. Nobody need hear of that, since it is taken back.
    with watch.as_one_change(), _batch(viewer, len(layers)), selection.events.blocker_all():
        try:
            added = [_add_hidden(viewer, *layer) for layer in layers]
        finally:
            selection.active = active
            selection.update(selected)
            viewpoint.restore(viewer)
        if not asked:
            watch.unasked.update(layer.unique_id for layer in added)
    return added


def remove_layers(viewer: Viewer, layers: Iterable[Layer]) -> None:
    """Remove those of the layers that the user has not removed already."""
    keys, watch = {layer.unique_id for layer in layers}, watch_of(viewer)
    with watch.as_one_change(), watch.arranging():
        for layer in [layer for layer in viewer.layers if layer.unique_id in keys]:
            viewer.layers.remove(layer)


def as_mark() -> dict[str, Any]:
    """Make the metadata of a layer that the open step draws on top, and takes away itself."""
    return tagged(Role.OVERLAY) | {_MARK_KEY: True}


def show(viewer: Viewer, subject: Sequence[Layer], framed: Sequence[Layer] = ()) -> None:
    """Decide the whole view: the visible layers, 2D or 3D, the axes, the slice and the camera.

    Labels lie over their own scan or map. Particles and shells are shown in 3D, and the rest as
    slices. The last layer is selected. The camera takes in ``framed``, or else the subject. What
    was shown before is shown as the user left it.
    """
    state: _Shown = kept_for(viewer, _shown, partial(_begin_showing, viewer))
    listed = {layer.unique_id: layer for layer in viewer.layers}
    subject, framed = (
        [listed[layer.unique_id] for layer in layers if layer.unique_id in listed]
        for layers in (subject, framed)
    )
    wanted = _with_sources(viewer, subject)
    keys = {layer.unique_id for layer in wanted}
    rivals = [
        layer
        for key, layer in listed.items()
        if layer.visible and key not in keys and (key in state.layers or _is_rival(layer, subject))
    ]
    hidden = [layer for layer in wanted if not layer.visible]
    state.layers = keys
    with watch_of(viewer).arranging(), _batch(viewer, len(rivals) + len(hidden)):
        for layer in rivals:
            layer.visible = False
        if subject:
            _look_at(viewer, state, wanted, framed or subject)
            for layer in hidden:
                layer.visible = True
            viewer.layers.selection.active = subject[-1]
            viewer.canvas.overlays.scale_bar.visible = True
    tell_apart(subject)


def source_of(viewer: Viewer, labels: Layer) -> Layer | None:
    """Give the scan or the map that labels were made from or painted on, if it is open."""
    if role_of(labels) not in (Role.PARTICLES, Role.SECTION, Role.STROKES):
        return None
    images = [layer for layer in viewer.layers if role_of(layer) in (Role.SCAN, Role.MAP)]
    if (key := labels.metadata.get(MADE_FROM_KEY)) is not None:
        return next((image for image in images if key_of(image) == key), None)
    likely = [image for image in images if _may_be_source(image, labels)]
    # Of several alike, the name decides, and then the newest.
    named = [image for image in likely if labels.name.startswith(image.name)]
    return (named or likely or [None])[-1]


def give_scale(layer: Layer, spacing: Sequence[float] | None) -> None:
    """Put a layer in µm, so that it lies under what was made from it."""
    if spacing is not None and spacing_of(layer) != tuple(spacing):
        corner = np.divide(layer.translate, layer.scale) * spacing
        for name, value in placed(spacing, corner).items():
            setattr(layer, name, value)


def _begin_showing(viewer: Viewer) -> _Shown:
    ignore_resting_pointer(getattr(viewer, "__wrapped__", viewer))
    return _Shown()


def _add_hidden(viewer: Viewer, data: Any, keywords: dict[str, Any], kind: str) -> Layer:
    # napari fails to add a hidden colour picture to the 3D view. Nothing is drawn in between.
    starts_visible = viewer.dims.ndisplay == 3 and bool(keywords.get("rgb"))
    [layer] = add_layers(viewer, [(data, keywords | {"visible": starts_visible}, kind)])
    if starts_visible:
        layer.visible = False
    return layer


def _batch(viewer: Viewer, count: int) -> AbstractContextManager[Any]:
    return viewer.layers.batched_update() if count >= _FEWEST_IN_BATCH else nullcontext()


def _may_be_source(image: Layer, labels: Layer) -> bool:
    inputs = getattr(value_of(labels), "provenance", {}).get("inputs")
    if inputs and role_of(image) == Role.MAP:
        return labels.ndim == 2 and value_of(image).name in [one.get("name") for one in inputs]
    shape = full_data(image).shape[: image.ndim]
    return shape == full_data(labels).shape and np.allclose(image.scale, labels.scale)


def _with_sources(viewer: Viewer, subject: list[Layer]) -> list[Layer]:
    """Add the images that belong under the labels, and move any that would cover its labels."""
    wanted = list(subject)
    has_image = any(isinstance(layer, Image) for layer in subject)
    for labels in subject:
        if (source := source_of(viewer, labels)) is None:
            continue
        if not has_image and source not in wanted:
            wanted.insert(0, source)
        above, below = viewer.layers.index(source), viewer.layers.index(labels)
        if source in wanted and above > below:
            with watch_of(viewer).arranging():
                viewer.layers.move(above, below)
    return wanted


def _is_rival(layer: Layer, subject: list[Layer]) -> bool:
    """All layers share one space. The user's own are hidden only where they could cover ours."""
    if ROLE_KEY in layer.metadata:
        return _MARK_KEY not in layer.metadata
    return bool(subject) and isinstance(layer, Image | Labels | Surface)


def _is_flat(layer: Layer) -> bool:
    return layer.ndim == 2 or layer.extent.data[0, -3] == layer.extent.data[1, -3]


def _is_solid(layer: Layer) -> bool:
    is_particle = role_of(layer) == Role.PARTICLE or _MARK_KEY in layer.metadata
    return (is_particle or isinstance(layer, Surface)) and not _is_flat(layer)


def _look_at(viewer: Viewer, state: _Shown, layers: list[Layer], framed: list[Layer]) -> None:
    box, now = box_of(viewer, framed), Viewpoint.of(viewer)
    is_solid, is_flat = any(map(_is_solid, layers)), all(map(_is_flat, layers))
    images = [layer for layer in layers if isinstance(layer, Image)]
    # A scan is one scene with its labels and without them.
    names = frozenset(layer.unique_id for layer in images or framed)
    scene = (names, is_solid, is_flat, box.astype(np.float32).tobytes())
    earlier, state.scene = state.scene, scene
    state.left[earlier] = now
    left = state.left.get(scene)
    faces_plane = left is not None and left.ndisplay == 2 and min(left.order[-2:]) == -2
    if left is None or not left.looks_at(box) or (is_flat and not faces_plane):
        fit(viewer, box, 3 if is_solid else 2)
    elif scene != earlier:
        left.restore(viewer)
    if scene != earlier:
        for image in images:
            if image.ndim == 3:  # a whole volume would hide the shells in it
                image.depiction = "plane" if is_solid else "volume"
    if viewer.dims.ndisplay == 2:
        # Before the first scene, a slice other than the first is the user's choice.
        is_chosen = left is not None or (earlier is None and point_in(viewer, layers[-1])[0] > 0)
        _slice_through(viewer, layers[-1], is_chosen)


def _slice_through(viewer: Viewer, layer: Layer, is_chosen: bool) -> None:
    """Go to the middle plane, unless the user has chosen another of this layer."""
    low, high = layer.extent.data
    point, middle = point_in(viewer, layer), in_viewer(viewer, layer, (low + high) // 2)
    for axis in own_axes(layer, viewer.dims.order)[:-2]:
        if not (is_chosen and low[axis] - 0.5 < point[axis] < high[axis] + 0.5):
            viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, middle[axis])
