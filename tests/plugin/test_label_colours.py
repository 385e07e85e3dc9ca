"""The colours that napari gives to touching labels, against a plain count of the pairs."""

from itertools import pairwise

import numpy as np
import pytest
from napari.utils.colormaps import CyclicLabelColormap
from scipy.spatial import KDTree
from skimage.color import rgb2lab

from napari_grainsmith.plugin import label_colours, view
from napari_grainsmith.plugin.label_colours import Colouring, touching_pairs

NEAR = 20  # in CIELAB, where about 2 can just be seen


def voronoi(shape, count):
    seeds = np.random.default_rng(0).uniform(0, shape, (count, len(shape)))
    return KDTree(seeds).query(np.moveaxis(np.indices(shape), 0, -1))[1]


def pairs_of(labels):
    pairs = set()
    for axis in range(labels.ndim):
        for line in np.moveaxis(labels, axis, -1).reshape(-1, labels.shape[axis]).tolist():
            pairs |= {(a, b) for a, b in pairwise(line) if a and b and a != b}
    return pairs


def near_share(colormap, labels):
    colours = colormap.map(np.array(list(pairs_of(labels)), labels.dtype))
    first, second = rgb2lab(colours[..., :3]).swapaxes(0, 1)
    return np.mean(np.linalg.norm(first - second, axis=1) < NEAR)


@pytest.mark.parametrize(
    ("dtype", "count", "factor"),
    [(np.uint8, 256, 1), (np.int16, 600, 50), (np.uint16, 600, 109), (np.uint32, 600, 100_003)],
)
def test_no_touching_labels_are_near_in_colour(dtype, count, factor, monkeypatch):
    monkeypatch.setattr(label_colours, "_SLAB_VOXELS", 5000)
    labels = (voronoi((30, 32, 34), count) * factor).astype(dtype)
    pairs, largest = touching_pairs(labels)
    assert set(map(tuple, pairs.tolist())) == pairs_of(labels)
    colormap = CyclicLabelColormap(colors=Colouring.up_to(largest).with_pairs(pairs).colours)
    assert near_share(colormap, labels) == 0
    assert colormap.map(labels)[..., 3].astype(bool).tolist() == (labels > 0).tolist()


def test_shown_labels_stay_apart_through_edits_until_the_user_chooses(model, qtbot):
    layer = model.add_labels(voronoi((80, 80), 200).astype(np.uint16))
    assert near_share(layer.colormap, layer.data) > 0.02
    picked = []
    layer.events.selected_label.connect(picked.append)
    view.show(model, [layer])
    qtbot.waitUntil(lambda: near_share(layer.colormap, layer.data) == 0)
    assert not picked

    layer.data_setitem((np.full(80, 40), np.arange(80)), 7)
    layer.brush_size = 1
    for column in range(80):
        layer.paint((20, column), 300)
    assert near_share(layer.colormap, layer.data) > 0
    qtbot.waitUntil(lambda: near_share(layer.colormap, layer.data) == 0)
    layer.undo()
    assert near_share(layer.colormap, layer.data) == 0

    layer.new_colormap(seed=1)
    chosen = layer.colormap
    layer.data_setitem((np.arange(80), np.full(80, 40)), 8)
    view.show(model, [layer])
    qtbot.wait(400)
    assert layer.colormap is chosen
