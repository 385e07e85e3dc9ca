"""Layers under curation without a viewer, and a mouse for the canvas."""

from types import SimpleNamespace

import numpy as np
from napari.layers import Layer

from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation.tracking import LayerCuration
from tests.curation.specimens import VOXEL, particles


def particle_data(labels=None, spacing=(VOXEL,) * 3):
    return layers.labels_layer(Volume(particles() if labels is None else labels, spacing, "scan"))


def curate(layer_data):
    """Open a layer for curation without a viewer."""
    curation = LayerCuration(Layer.create(*layer_data), lambda: None)
    return measured(curation)


def measured(curation):
    curation.sync()
    if curation.measured is None:
        curation.adopt(curation.measuring_work()(no_progress))
    return curation


def drag(viewer, layer, *voxels, owner=None):
    """Press at the first voxel, move through the others and let go, as napari tells callbacks."""
    owner = layer if owner is None else owner
    event = SimpleNamespace(
        button=1,
        modifiers=(),
        dims_displayed=list(viewer.dims.displayed),
        view_direction=np.array(viewer.scene.camera.view_direction),
    )

    def move(kind, voxel):
        event.type, event.position = (
            kind,
            (*viewer.dims.point[: -layer.ndim], *layer.data_to_world(voxel)),
        )
        event.pos = 10.0 * np.array(voxel[-2:])

    move("mouse_press", voxels[0])
    gestures = [callback(owner, event) for callback in list(owner.mouse_drag_callbacks)]
    gestures = [gesture for gesture in gestures if gesture is not None]
    steps = [("mouse_move", voxel) for voxel in voxels[1:]]
    for kind, voxel in [("mouse_press", voxels[0]), *steps, ("mouse_release", voxels[-1])]:
        move(kind, voxel)
        for gesture in gestures:
            next(gesture, None)
