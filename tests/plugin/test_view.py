"""Which layers the canvas shows, and from where, with 2D and 3D data open together."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QVBoxLayout

from napari_grainsmith.curation.patches import Patch
from napari_grainsmith.plugin import view
from napari_grainsmith.plugin.camera import Viewpoint
from napari_grainsmith.plugin.choosers import LayerTicks, ModelChooser
from napari_grainsmith.plugin.controls import LayerChooser
from napari_grainsmith.plugin.coordinates import slice_of
from napari_grainsmith.plugin.curation.canvas import Overlay, jump_to, voxel_under
from napari_grainsmith.plugin.layers import (
    MADE_FROM_KEY,
    Role,
    give_key,
    key_of,
    map_layers,
    placed,
    tagged,
)
from napari_grainsmith.plugin.panels import Panel
from tests.plugin import inputs


def labels_data(name, shape=(20, 30), role=Role.SECTION, **keywords):
    data = np.arange(1, np.prod(shape) + 1, dtype=np.uint16).reshape(shape)
    place = placed((0.5,) * len(shape))
    return data, place | {"name": name, "metadata": tagged(role)} | keywords, "labels"


def add_volume(viewer):
    """Add labels, and over them their scan and another like it."""
    [labels] = view.add_layers(viewer, [labels_data("labels", (9, 20, 30), Role.PARTICLES)])
    scan, _ = (
        viewer.add_image(np.zeros((9, 20, 30)), name=name, **placed((0.5,) * 3))
        for name in ("scan", "other")
    )
    labels.metadata[MADE_FROM_KEY] = key_of(scan)
    return scan, labels


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


class Choosing(Panel):
    def __init__(self, viewer, is_open):
        super().__init__(viewer)
        self.chooser = LayerChooser(viewer, Role.SECTION)
        QVBoxLayout(self).addWidget(self.chooser)
        self.set_open(is_open)

    def subject(self):
        return [self.chooser.layer] if self.chooser.layer else []


def test_labels_lie_over_their_own_scan_and_the_users_notes_stay(model):
    scan, labels = add_volume(model)
    model.add_points(name="notes", units="um")
    Overlay(model, "points").show("mark", np.zeros((1, 3)), labels)
    view.show(model, [labels])
    assert visible(model) == ["scan", "labels", "notes", "mark"]
    assert model.layers.selection.active == labels
    model.layers["other"].visible = True
    view.show(model, [])
    assert visible(model) == ["other", "notes", "mark"]
    del labels.metadata[MADE_FROM_KEY]
    model.layers.remove("other")
    assert view.source_of(model, labels) == scan


def test_a_scene_keeps_its_view_and_a_new_one_is_fitted(model):
    scan, labels = add_volume(model)
    view.show(model, [scan])
    model.dims.order = (1, 0, 2)
    model.dims.set_point(1, 3.0)
    model.scene.camera.zoom = 123
    left = Viewpoint.of(model)
    view.show(model, [scan, labels])
    assert Viewpoint.of(model) == left

    model.add_image(np.zeros((2, 3, 4, 5)), units="um")
    [section] = view.add_hidden(model, [labels_data("section", translate=(40, 50))])
    view.show(model, [section])
    assert (visible(model), model.dims.displayed) == (["section"], (2, 3))
    assert model.scene.camera.center[1:] == pytest.approx((44.75, 57.25))
    assert model.scene.camera.zoom == pytest.approx(
        0.95 * min(np.divide(model.canvas.size, (10, 15)))
    )
    view.show(model, [inputs.add_particle(model)])
    assert model.dims.displayed == (1, 2, 3)


def test_going_back_restores_the_slice_and_the_zoom(model):
    _, labels = add_volume(model)
    particle = inputs.add_particle(model)
    view.show(model, [labels])
    model.dims.order = (2, 0, 1)
    model.dims.set_point(2, 11.0)
    model.scene.camera.center, model.scene.camera.zoom = (1, 2), 123
    view.show(model, [particle])
    assert model.dims.ndisplay == 3
    view.show(model, [labels])
    assert (model.dims.ndisplay, slice_of(model, labels)) == (2, (2, 22))
    assert (model.scene.camera.center[1:], model.scene.camera.zoom) == ((1, 2), 123)


def test_hidden_layers_move_nothing_and_are_announced_once(viewer):
    first, second = view.add_layers(viewer, [labels_data("a"), labels_data("b")])
    viewer.layers.selection.update([first, second])
    viewer.dims.order, viewer.scene.camera.zoom = (1, 0), 77
    before, heard = Viewpoint.of(viewer).camera, []
    ticks = LayerTicks(viewer, lambda _: True, lambda _: True)
    ticks.ticks_changed.connect(lambda: heard.append(ticks.count()))
    viewer.layers.selection.events.active.connect(heard.append)
    view.add_hidden(viewer, [labels_data(str(n), (4, 5, 6), Role.PARTICLES) for n in range(6)])
    assert heard == [8]
    assert (Viewpoint.of(viewer).camera, viewer.dims.displayed) == (before, (2, 1))
    assert visible(viewer) == sorted(layer.name for layer in viewer.layers.selection) == ["a", "b"]
    viewer.dims.ndisplay = 3
    view.add_hidden(viewer, map_layers(inputs.striped_map()))
    assert visible(viewer) == ["a", "b"]


def test_choosers_follow_the_user_and_not_each_others_steps(model, qtbot):
    first, second = view.add_layers(model, [labels_data("a"), labels_data("b")])
    opened, closed = Choosing(model, True), Choosing(model, False)
    opened.chooser.setCurrentText("a")
    assert closed.chooser.layer == first
    qtbot.waitUntil(lambda: visible(model) == ["a"])
    [late] = closed.add_layers([labels_data("late")])
    assert (opened.chooser.layer, closed.chooser.layer) == (first, late)
    view.show(model, [second])
    assert (opened.chooser.layer, closed.chooser.layer) == (first, late)
    [own] = opened.add_layers([labels_data("own")])
    assert opened.chooser.layer == own
    model.layers.remove(own)
    qtbot.waitUntil(lambda: visible(model) == ["late"])


def test_choices_survive_a_restart(model):
    def build():
        return (
            LayerChooser(model, Role.SECTION),
            ModelChooser(model, [Role.SECTION], ["one", "two"], name="model"),
            LayerTicks(model, lambda _: True, lambda _: True),
        )

    keys = [key_of(one) for one in view.add_layers(model, map(labels_data, "ab"))]
    chooser, models, ticks = before = build()
    chooser.setCurrentText("a")
    models.setCurrentIndex(1)
    ticks.item(0).setCheckState(Qt.CheckState.Unchecked)
    states = json.loads(json.dumps([control.saved_state() for control in before]))
    model.layers.clear()
    for layer, key in zip(view.add_hidden(model, map(labels_data, "xy")), keys, strict=True):
        give_key(layer, key)
    chooser, models, ticks = after = build()
    for control, state in zip(after, states, strict=True):
        control.restore_state(state)
    assert (chooser.layer.name, models.source) == ("x", "two")
    assert [layer.name for layer in ticks.layers] == ["y"]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 3, 1, 2), (2, 3, 1, 0)])
@pytest.mark.parametrize("voxel", [(7, 11), (3, 7, 11)])
@pytest.mark.parametrize("units", ["um", "nm"])
def test_a_click_in_the_middle_hits_the_label_jumped_to(model, order, voxel, units):
    model.add_image(np.zeros((2, 3, 4, 5)), units=units)
    [layer] = view.add_layers(model, [labels_data("a", (9, 20, 30)[-len(voxel) :])])
    model.dims.order = order
    box = tuple(slice(at, at + 1) for at in voxel)
    jump_to(model, layer, Patch(box, np.ones((1,) * len(voxel), bool)))
    position, shown = np.array(model.dims.point), list(model.dims.displayed)
    position[shown] = model.scene.camera.center[1:]
    assert (
        voxel_under(model, layer, SimpleNamespace(position=position, dims_displayed=shown)) == voxel
    )


def test_a_click_in_3d_finds_its_voxel_beside_a_4d_image(model):
    model.add_image(np.zeros((2, 3, 4, 5)), units="um")
    _, labels = add_volume(model)
    model.dims.ndisplay = 3
    ray = {"position": (0, -9, 3.5, 5.5), "view_direction": (0, 1, 0, 0)}
    assert voxel_under(model, labels, SimpleNamespace(**ray, dims_displayed=[1, 2, 3])) == (
        0,
        7,
        11,
    )
    assert voxel_under(model, labels, SimpleNamespace(**ray, dims_displayed=[0, 2, 3])) is None


def test_the_slice_is_found_beside_a_layer_in_nanometres(model):
    _, labels = add_volume(model)
    model.add_image(np.zeros((4, 5)), units="nm")
    model.dims.set_point(0, 0)
    view.show(model, [labels])
    assert (model.dims.point[0], slice_of(model, labels)) == (pytest.approx(2000), (0, 4))
    assert model.scene.camera.center[1:] == pytest.approx((4750, 7250))
