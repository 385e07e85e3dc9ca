"""The panel in a real viewer."""

import re
import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation import tracking
from napari_grainsmith.plugin.curation.conversion import (
    curated_layers,
    curated_section,
    is_included,
    review_of,
)
from napari_grainsmith.plugin.curation.panel import CuratePanel
from napari_grainsmith.plugin.view import add_layers
from tests.curation.specimens import BALLS, TWINS, VOXEL, particles, radial_section, striped_section
from tests.plugin.curation.driving import drag, particle_data
from tests.plugin.curation.panel_driving import (
    LEFT,
    column,
    listed,
    on_screen,
    press,
    selected,
    until,
)


@pytest.fixture
def layer(viewer):
    (added,) = add_layers(viewer, [particle_data()])
    viewer.dims.set_current_step(0, 12)
    return added


@pytest.fixture
def panel(drive, layer):
    driver = drive(CuratePanel)
    until(driver, lambda: len(listed(driver)) == 8)
    return driver


def test_tools_by_key_and_mouse(viewer, layer, panel):
    def count_is(count):
        until(panel, lambda: len(listed(panel)) == len(layer.features) == count)

    press(panel, "j")
    assert panel.find("merge").isChecked()
    drag(viewer, layer, (12, 10, 41))
    drag(viewer, layer, (12, 10, 47))
    assert panel.text("hint").startswith("Merged 3 into 2.")

    press(panel, "s")
    for point in TWINS:
        drag(viewer, layer, point)
    np.testing.assert_array_equal(viewer.layers["split points"].data, TWINS)
    press(panel, Qt.Key.Key_Return)
    assert {layer.data[point] for point in TWINS} == {1, 9}

    panel.click("cut")
    drag(viewer, layer, (12, 22, 30), (12, 30, 30), (12, 38, 30))
    assert {layer.data[12, 30, 27], layer.data[12, 30, 33]} == {5, 10}
    assert layer.mouse_pan

    press(panel, "d")
    drag(viewer, layer, BALLS[6], BALLS[7])
    count_is(9)  # a drag only pans
    viewer.dims.ndisplay = 3
    drag(viewer, layer, (0, *BALLS[6][1:]))
    assert 6 not in layer.data
    viewer.dims.ndisplay = 2
    press(panel, Qt.Key.Key_Escape)
    assert not panel.find("delete").isChecked()

    edited = layer.data.copy()
    for count in (9, 8, 7, 8):
        panel.click("undo")
        count_is(count)
    np.testing.assert_array_equal(layer.data, particles())
    for count in (7, 8, 9, 8):
        panel.click("redo")
        count_is(count)
    np.testing.assert_array_equal(layer.data, edited)

    panel.click("merge")
    layer.mode = "paint"
    assert not panel.find("merge").isChecked()
    layer.selected_label = 30
    drag(viewer, layer, (12, 58, 55), (12, 58, 58))
    count_is(9)
    press(panel, "z", Qt.KeyboardModifier.ControlModifier)
    count_is(8)


def test_queue_table_and_canvas_follow_each_other(viewer, layer, panel, qtbot, tmp_path):
    first, second, third = listed(panel)[:3]
    assert {first, second, third} == {1, 2, 3}
    viewer.dims.set_current_step(0, 0)
    press(panel, "n")
    assert selected(panel) == [first] == [layer.selected_label]
    voxel = np.rint(np.array([viewer.dims.point[0], *viewer.scene.camera.center[1:]]) / VOXEL)
    assert layer.data[tuple(voxel.astype(int))] == first
    press(panel, "a")
    press(panel, "r")
    assert selected(panel) == [third]
    assert second not in layer.data
    assert panel.text("queue").startswith("2 of 8 reviewed")

    drag(viewer, layer, BALLS[7])
    assert selected(panel) == [7]
    layer.selected_label = 5
    assert selected(panel) == [5]

    table = panel.find("table")
    header = table.horizontalHeader()
    for order in (range(1, 9), range(8, 0, -1)):
        qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionSize(0) // 2, 8))
        assert listed(panel) == list(order)
    assert selected(panel) == [5]
    qtbot.mouseClick(
        table.viewport(), LEFT, pos=table.visualRect(table.model().index(2, 0)).center()
    )
    assert layer.selected_label == 6
    assert viewer.scene.camera.center[1:] == pytest.approx(np.multiply(BALLS[6][1:], VOXEL))
    outline = viewer.layers["chosen label"].data[:, 0]
    assert outline.mean(axis=0) == pytest.approx(BALLS[6], abs=0.5)

    panel.enter(filter_column="centre y (µm)", filter="10..20")
    assert listed(panel) == [6, 5, 4]
    panel.enter(filter_column="diameter (µm)", filter="> 5,9")
    assert listed(panel) == [6, 5]
    press(panel, "a", Qt.KeyboardModifier.ControlModifier)
    panel.click("reject")
    assert column(panel, "review") == ["rejected"] * 2
    assert panel.text("accept").startswith("Restore")
    panel.enter(filter="big")
    assert "needs a condition" in panel.text("filter_summary")

    panel.widget.save_to(tmp_path / "labels.tif")
    panel.wait()
    viewer.layers.clear()
    until(panel, lambda: "Segment" in panel.text("lacks"))
    add_layers(viewer, curated_layers(tmp_path / "labels.tif"))
    until(panel, lambda: panel.text("queue").startswith("4 of 8 reviewed"))


def test_sections(viewer, qtbot):
    other, layer = add_layers(viewer, [layers.section_layer(radial_section(n)) for n in "ab"])
    panel = on_screen(viewer, qtbot, "section_tools")
    sections = panel.find("sections")

    def median_angle():
        found = re.match(r"b: (\d+)°", sections.item(1).text())
        return float(found[1]) if found else np.nan

    until(panel, lambda: panel.find("angles").figure)
    assert median_angle() < 15
    curves = panel.find("angles").figure.axes[0].lines[:2]
    assert [np.trapezoid(curve.get_ydata()) for curve in curves] == pytest.approx([1, 1], abs=0.01)

    panel.click("fit_diagram")
    panel.wait()
    assert float(panel.text("diagram_outcome").split()[3].rstrip("%")) > 90
    assert np.ptp(viewer.layers["diagram"].data[:, 0], axis=0) == pytest.approx([91, 91], abs=2)

    drag(viewer, layer, (48, 48), (40, 60), (20, 80))
    assert curated_section(layer).centre == pytest.approx((2.0, 8.0))
    until(panel, lambda: median_angle() > 25 or "no preferred" in sections.item(1).text())
    assert "diagram" not in viewer.layers
    grain = layer.features.iloc[0]
    away = np.hypot(grain["centre_y_um"] - 2, grain["centre_x_um"] - 8)
    assert grain["distance_um"] == pytest.approx(away)
    viewer.layers["centre"].data = np.array([[30.0, 30.0]])
    assert curated_section(layer).centre == pytest.approx((3.0, 3.0))
    panel.click("reset_centre")
    until(panel, lambda: median_angle() < 15)
    np.testing.assert_allclose(viewer.layers["centre"].data, [[48, 48]])

    sections.item(0).setCheckState(Qt.CheckState.Unchecked)
    assert (is_included(other), is_included(layer)) == (False, True)
    panel.click("fit_diagram")
    viewer.layers.remove(layer)
    panel.wait()
    until(panel, lambda: sections.count() == 1)
    assert [each.name for each in viewer.layers] == ["a", "centre"]


def test_every_action_is_undone_and_redone_in_order(viewer, drive):
    (layer,) = add_layers(viewer, [layers.section_layer(striped_section())])
    panel = drive(CuratePanel)

    def state():
        until(panel, lambda: listed(panel))
        panel.qtbot.wait(1)
        panel.wait()
        panel.qtbot.wait(1)
        rows = dict(zip(listed(panel), column(panel, "review"), strict=True))
        return layer.data.tobytes(), rows, review_of(layer).centre, is_included(layer)

    def judge(name):
        drag(viewer, layer, (5, 25))
        panel.click(name)

    def restore():
        panel.find("table").selectRow(listed(panel).index(2))
        panel.click("accept")

    def merge():
        panel.click("merge")
        drag(viewer, layer, (5, 35))
        drag(viewer, layer, (5, 25))
        panel.click("merge")

    actions = {
        "Accepted 2.": lambda: judge("accept"),
        "Reopened 2.": lambda: judge("accept"),
        "Rejected 2.": lambda: judge("reject"),
        "Restored 2.": restore,
        "Merged 2 into 3.": merge,
        "Painted.": lambda: layer.paint((5, 35), 7),
        "Moved the centre.": lambda: drag(viewer, layer, (5, 10), (6, 12), (7, 15)),
        "Left out of the fits.": lambda: (
            panel.find("sections").item(0).setCheckState(Qt.CheckState.Unchecked)
        ),
    }
    states = [state()]
    assert not panel.find("undo").isEnabled()
    for action in actions.values():
        action()
        states.append(state())
        assert states[-1] != states[-2]
    assert not panel.find("redo").isEnabled()
    for place, outcome in reversed(list(enumerate(actions))):
        if place % 2:
            panel.click("undo")
        else:
            press(panel, "z", Qt.KeyboardModifier.ControlModifier)
        assert (state(), panel.text("hint")) == (states[place], f"Undid: {outcome}")
    assert not panel.find("undo").isEnabled()
    for place, outcome in enumerate(actions, 1):
        if place % 2:
            panel.click("redo")
        else:
            press(
                panel, "z", Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
            )
        assert (state(), panel.text("hint")) == (states[place], f"Redid: {outcome}")


def test_saved_is_said_only_while_it_is_true(viewer, layer, panel, outputs):
    outputs.mkdir()
    (other,) = add_layers(viewer, [particle_data()])
    viewer.layers.selection.active = layer
    until(panel, lambda: layer.keymap)
    panel.click("next")
    for change in (
        lambda: panel.click("accept"),
        lambda: layer.paint((12, 58, 58), 20),
        layer.undo,
        lambda: setattr(layer, "scale", (1, 1, 1)),
        lambda: setattr(viewer.layers.selection, "active", other),
    ):
        panel.wait()
        assert panel.run("save").startswith("Saved scan")
        viewer.dims.set_current_step(0, viewer.dims.current_step[0] + 1)
        panel.qtbot.wait(5)
        assert panel.text("outcome").startswith("Saved")
        change()
        until(panel, lambda: panel.text("outcome") == "")

    panel.click("save")
    other.paint((12, 58, 58), 20)
    panel.wait()
    assert "as it was when you pressed Save" in panel.text("outcome")


def test_a_volume_and_a_section_open_together(viewer, layer, panel):
    (section,) = add_layers(viewer, [layers.section_layer(radial_section())])
    for chosen, step in ((section, 0.1), (layer, VOXEL), (section, 0.1)):
        viewer.dims.roll()
        panel.enter(layer=chosen.name)
        panel.find("layer").activated.emit(panel.find("layer").currentIndex())
        count = len(np.unique(chosen.data)) - 1
        until(panel, lambda: len(listed(panel)) == count)  # noqa: B023
        assert [each.visible for each in (layer, section)] == [chosen == layer, chosen == section]
        panel.click("next")
        place = np.array(viewer.dims.point)
        place[list(viewer.dims.displayed)] = viewer.scene.camera.center[1:]
        voxel = tuple(np.rint(place[-chosen.ndim :] / step).astype(int))
        around = tuple(slice(max(at - 3, 0), at + 4) for at in voxel)
        assert selected(panel)[0] in chosen.data[around]
        # Every heading explains itself.
        model = panel.find("table").model()
        role, along = Qt.ItemDataRole.ToolTipRole, Qt.Orientation.Horizontal
        tips = {model.headerData(n, along, role) for n in range(model.columnCount())}
        assert len(tips) == model.columnCount()
        assert not any("own table" in tip for tip in tips)
    panel.find("sections").itemClicked.emit(panel.find("sections").item(0))

    viewer.dims.ndisplay = 3
    for name in ("split", "cut", "next", "reject", "undo"):
        panel.click(name)
    viewer.layers.remove(section)
    for name in ("next", "split"):  # before the panel has heard of it
        panel.click(name)
    until(panel, lambda: len(listed(panel)) == 8)
    panel.click("next")
    viewer.layers.clear()
    until(panel, lambda: "Segment" in panel.text("lacks"))
    assert not viewer.layers


def test_a_closed_step_leaves_the_canvas_alone(viewer, drive):
    (layer,) = add_layers(viewer, [layers.section_layer(radial_section())])
    panel = drive(CuratePanel)
    until(panel, lambda: "centre" in viewer.layers)
    panel.click("next")
    panel.click("split")
    panel.widget.set_open(False)
    assert [each.name for each in viewer.layers] == [layer.name]
    assert not layer.keymap
    assert not any("grainsmith" in call.__module__ for call in layer.mouse_drag_callbacks)

    layer.visible = False
    (lazy,) = add_layers(viewer, [particle_data(da.from_array(particles(), chunks=8))])
    panel.widget.set_open(True)
    panel.click("load")
    panel.widget.set_open(False)
    panel.wait()
    assert [each.visible for each in viewer.layers] == [False, True, False]
    assert viewer.layers.selection.active == lazy


def test_an_edit_from_before_the_panel_was_opened_can_be_undone(viewer, layer, drive):
    layer.paint((12, 58, 58), 20)
    panel = drive(CuratePanel)
    until(panel, lambda: len(listed(panel)) == 9)
    layer.undo()
    until(panel, lambda: len(listed(panel)) == 8)


def test_labels_on_disk_are_loaded_on_request(viewer, drive):
    add_layers(viewer, [particle_data(da.from_array(particles(), chunks=8))])
    panel = drive(CuratePanel)
    assert "is read from its file" in panel.text("lacks")
    panel.run("load")
    until(panel, lambda: len(listed(panel)) == 8)
    np.testing.assert_array_equal(viewer.layers[-1].data, particles())
    assert tuple(viewer.layers[-1].scale) == (VOXEL,) * 3


def test_cancelling_removing_the_layer_and_closing_mid_run(viewer, drive, monkeypatch, qtbot):
    running = []

    def endless(image, progress):
        running.append(threading.current_thread())
        while True:
            progress("Measuring", 0.5)
            threading.Event().wait(0.01)

    def stop(action):
        until(panel, lambda: running)
        action()
        until(panel, lambda: not running[0].is_alive())
        running.clear()

    monkeypatch.setattr(tracking, "MeasuredLabels", endless)
    (layer,) = add_layers(viewer, [particle_data()])
    panel = drive(CuratePanel)
    stop(lambda: panel.find("measuring_outcome").parent().cancel_button.click())
    until(panel, lambda: not panel.find("measure").isHidden())
    panel.click("delete")
    drag(viewer, layer, BALLS[4])
    assert "not been measured" in panel.text("hint")
    panel.click("measure")
    stop(lambda: viewer.layers.remove(layer))

    (layer,) = add_layers(viewer, [particle_data()])
    until(panel, lambda: layer.keymap)
    stop(lambda: viewer.window.remove_dock_widget(panel.widget))
    assert not layer.keymap
    assert not any("grainsmith" in call.__module__ for call in layer.mouse_drag_callbacks)
    with qtbot.waitSignal(panel.widget.destroyed):
        panel.widget.deleteLater()
    layer.paint((12, 58, 58), 20)
    viewer.dims.ndisplay = 3
    viewer.layers.clear()
