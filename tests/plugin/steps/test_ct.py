import json

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from napari_grainsmith import CtSettings, Volume, segment_ct
from napari_grainsmith.plugin.coordinates import in_viewer
from napari_grainsmith.plugin.layers import spacing_of
from napari_grainsmith.plugin.steps.ct import SegmentCtStep
from tests.plugin import inputs
from tests.plugin.inputs import open_tiff


def test_a_scan_without_scale_needs_one_and_its_command_gives_the_same(
    drive, viewer, tmp_path, run_copied
):
    step = drive(SegmentCtStep)
    scan = open_tiff(viewer, tmp_path / "my scan.tif", inputs.ball_scan(), None)
    assert "states no scale" in step.text("lacks")
    assert not step.find("run").isEnabled()
    step.enter(voxel_size="0,4", threshold=110, crack_width=0)
    step.run()
    labels = viewer.layers["my scan particles"]
    assert spacing_of(scan) == spacing_of(labels) == (0.4,) * 3
    assert np.mean((labels.data > 0) == (inputs.ball_labels() > 0)) > 0.97
    assert np.array_equal(tifffile.imread(run_copied(step) / "labels.tif"), labels.data)

    viewer.add_image(inputs.ball_scan(), name="another")
    assert "“another” states no scale" in step.text("lacks")


def test_the_preview_follows_the_slice_and_the_threshold(drive, viewer):
    viewer.add_image(inputs.ball_scan(), scale=(2, 1, 1), translate=(10, 0, 0), units="um")
    step = drive(SegmentCtStep)
    step.click("preview")
    for order, point, truth in (
        ((0, 1, 2), (26, 0, 0), inputs.ball_labels()[8:9]),
        ((1, 0, 2), (10, 22, 0), inputs.ball_labels()[:, 22:23]),
    ):
        viewer.dims.order, viewer.dims.point = order, point
        step.until(
            lambda at=point: (
                "preview" in viewer.layers and tuple(viewer.layers["preview"].translate) == at
            )
        )
        assert np.mean(viewer.layers["preview"].data == (truth > 0)) > 0.97
    before = viewer.layers["preview"].data.sum()
    step.enter(threshold=160)
    step.until(lambda: "threshold of 160" in step.text("preview_caption"))
    assert viewer.layers["preview"].data.sum() < before
    viewer.layers.remove("preview")
    assert not step.find("preview").isChecked()


def test_running_again_replaces_labels_unless_they_were_edited(drive, viewer):
    viewer.add_image(inputs.ball_scan(), name="scan", units="um")
    step = drive(SegmentCtStep)
    step.run()
    step.run()
    assert len(viewer.layers) == 2
    viewer.layers[1].fill((8, 8, 8), 0)
    step.run()
    assert len(viewer.layers) == 3


def test_bad_input_is_one_message(drive, viewer):
    viewer.add_image(np.zeros((20, 20, 20), np.uint8), name="blank", units="um")
    step = drive(SegmentCtStep)
    assert "blank" in step.refused()
    step.enter(blur="wide")
    assert step.refused() == "Blur (voxels) needs a number, such as 0.5, not 'wide'."
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("how", ["cancel", "remove"])
def test_an_interrupted_run_adds_nothing(drive, viewer, how):
    viewer.add_image(inputs.ball_scan(), name="scan", units="um")
    step = drive(SegmentCtStep)
    step.click("run")
    if how == "cancel":
        step.click("cancel")
    else:
        viewer.layers.clear()
    step.wait()
    assert step.text("outcome").startswith("Cancelled")
    assert "scan particles" not in viewer.layers


def _mouse(widget, *places):
    """Press at the first place, move through the others and let go, with Qt's own events."""
    left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
    events = [
        (QEvent.Type.MouseButtonPress, places[0], left, left),
        *((QEvent.Type.MouseMove, place, none, left) for place in places[1:]),
        (QEvent.Type.MouseButtonRelease, places[-1], left, none),
    ]
    for kind, place, button, held in events:
        at, keys = QPointF(*place), Qt.KeyboardModifier.NoModifier
        QApplication.sendEvent(widget, QMouseEvent(kind, at, at, button, held, keys))


def _drag_on_histogram(step, *values):
    figure = step.find("histogram").figure
    figure.canvas.draw()
    ratio = figure.canvas.device_pixel_ratio
    x, y = figure.axes[0].transData.transform([(value, 0) for value in values]).T
    _mouse(figure.canvas, *zip(x / ratio, (figure.bbox.height - y) / ratio - 20, strict=True))


def _click_on_image(viewer, layer, voxel, panned=0):
    """Centre the view on a voxel, and click in the middle of the canvas."""
    world = np.array(viewer.dims.point)
    world[-layer.ndim :] = in_viewer(viewer, layer, voxel)
    viewer.dims.point = world
    viewer.scene.camera.center = world[list(viewer.dims.displayed)]
    [canvas] = [one for one in QApplication.allWidgets() if _is_canvas_of(one, viewer)]
    x, y = canvas.width() / 2, canvas.height() / 2
    _mouse(canvas, (x, y), (x + panned, y))


def _is_canvas_of(widget, viewer):
    dock = next(iter(viewer.window.dock_widgets.values()))
    return type(widget).__name__ == "CanvasBackendDesktop" and widget.window() == dock.window()


def _caption(step, start):
    step.until(lambda: step.text("histogram_caption").startswith(start))
    return step.text("histogram_caption")


def test_a_dragged_threshold_gives_the_labels_of_the_library(drive, viewer):
    viewer.add_image(inputs.ball_scan(), name="scan", units="um")
    step = drive(SegmentCtStep)
    automatic = _caption(step, "Automatic threshold")
    assert f"{step.find('histogram').figure.axes[0].lines[0].get_xdata()[0]:.5g}" in automatic
    _drag_on_histogram(step, 120, 500, 150)
    threshold = float(step.text("threshold"))
    assert threshold == pytest.approx(150, abs=1.5)
    step.until(lambda: f"threshold of {threshold:g}." in step.text("preview_caption"))
    step.run()
    expected = segment_ct(
        Volume(inputs.ball_scan(), (1, 1, 1)), None, CtSettings(threshold=threshold)
    )
    assert np.array_equal(viewer.layers["scan particles"].data, expected.labels.data)
    step.click("automatic")
    assert _caption(step, "Automatic") == automatic


def test_a_click_picks_the_phase_or_the_contrast_of_that_scan_alone(drive, viewer):
    phases = np.where(inputs.ball_labels() > 0, 5, np.indices((48,) * 3)[2] % 2).astype(np.uint8)
    viewer.add_image(np.zeros((2, 3, 4, 5)), name="four axes", units="nm")
    first = viewer.add_image(phases, scale=(2, 1, 1), translate=(10, 0, 7), units="um")
    step = drive(SegmentCtStep)
    viewer.show()  # a hidden canvas has no size for its view
    _caption(step, "Which phase")
    _drag_on_histogram(step, 1)
    assert step.text("active_value") == "1"
    viewer.dims.order = (2, 0, 3, 1)
    step.click("pick")
    _click_on_image(viewer, first, (8, 24, 40), panned=30)
    assert step.find("pick").isChecked()
    _click_on_image(viewer, first, (8, 24, 40))
    step.until(lambda: "preview" in viewer.layers and step.text("active_value") == "5")
    assert viewer.layers["preview"].data.shape == (48, 1, 48)

    viewer.dims.order = (0, 1, 2, 3)
    second = viewer.add_image(255 - inputs.disc_image(), units="um")
    assert step.text("active_value") == ""
    _caption(step, "Automatic")
    step.click("pick")
    _click_on_image(viewer, second, (24, 40))
    step.until(lambda: step.find("contrast").currentText() == "dark")

    state = json.loads(json.dumps(step.find("layer_fields").saved_state()))
    step.click("automatic")
    step.find("layer_fields").restore_state(state)
    assert step.find("contrast").currentText() == "dark"
    step.enter(layer=first.name)
    assert (step.text("active_value"), step.find("contrast").currentText()) == ("5", "auto")


def test_a_closed_step_picks_nothing(drive, viewer):
    viewer.add_image(inputs.ball_scan(), units="um")
    step, before = drive(SegmentCtStep), list(viewer.mouse_drag_callbacks)
    step.click("pick")
    step.widget.set_open(False)
    assert list(viewer.mouse_drag_callbacks) == before
