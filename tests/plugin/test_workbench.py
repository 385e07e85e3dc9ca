import sys

import numpy as np
import pytest
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit

from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.layers import Role, role_of, spacing_of
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.widgets import STAGES
from napari_grainsmith.plugin.workbench import Workbench
from napari_grainsmith.samples.specimen import synthetic_map
from tests.plugin import inputs
from tests.plugin.driver import Driver
from tests.plugin.inputs import PLUGIN


def drop(dock, path):
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path))])
    button, keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    dock.widget.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, mime, button, keys))


def test_from_dropped_files_to_a_particle_in_3d(drive, viewer, tmp_path, checkpoints, outputs):
    write_tiff(tmp_path / "scan.tif", inputs.ball_scan(), (0.5,) * 3)
    write_ang(tmp_path / "cut.ang", synthetic_map())
    dock, had_torch = drive(Workbench), "torch" in sys.modules

    drop(dock, tmp_path / "scan.tif")
    dock.until(dock.find("open_segment_ct").isChecked)
    assert dock.step("segment_ct").run().startswith(f"{inputs.BALLS} particles")
    assert f"Fitted to {inputs.BALLS} particles" in dock.step("fit_shell").run()

    drop(dock, tmp_path / "cut.ang")
    dock.until(dock.find("open_segment_ebsd").isChecked)
    assert viewer.scene.camera.center[1:] == pytest.approx((6, 6), abs=0.5)
    assert "in 1 section" in dock.step("segment_ebsd").run()
    training = dock.step("fit_grains")
    training.enter(steps=5)
    training.run(seconds=600)
    assert len(training.find("sections").figure.axes) == 2

    generate = dock.step("generate")
    assert generate.find("shell").currentText() == "shell model"
    assert generate.find("grains").currentText() == "grain model"
    # Whole grains, since clipping leaves slivers that lie across the radius.
    generate.enter(diameter=7, voxel_size=0.1, surface="grains")
    generate.run()

    [layer] = [layer for layer in viewer.layers if layer.visible]
    assert (role_of(layer), viewer.dims.ndisplay) == (Role.PARTICLE, 3)
    assert spacing_of(layer) == pytest.approx((0.1,) * 3)
    assert list(layer.features["index"]) == list(np.unique(layer.data)[1:])
    assert np.count_nonzero(layer.data) * 0.1**3 == pytest.approx(np.pi / 6 * 7**3, rel=0.1)
    assert layer.features["angle_deg"].median() < 20
    assert layer.features["c_axis_angle_deg"].median() > 70
    assert ("torch" in sys.modules) == had_torch

    validate = dock.step("validate")
    validate.enter(model="equiaxed (built in)")
    validate.until(validate.find("run").isEnabled)
    validate.run()
    assert "differs from the measured data" in validate.text("verdict")
    validate.click("save")
    assert "differs" in (outputs / "report.html").read_text(encoding="utf-8")
    assert validate.find("open_report").isEnabled()


def test_a_particle_from_the_command_line_is_shown_in_3d(viewer, qtbot, tmp_path):
    inputs.small_particle().save(tmp_path / "particle_0000.npz")
    viewer.open(tmp_path / "particle_0000.npz", plugin=PLUGIN)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Workbench")
    dock = Driver(viewer.window.dock_widgets[f"Workbench ({PLUGIN})"], qtbot)
    dock.until(dock.find("open_inspect").isChecked)
    assert viewer.dims.ndisplay == 3


def test_steps_say_what_they_lack_and_explain_every_control(drive):
    dock = drive(Workbench)
    for name in STAGES:
        step = dock.step(name)
        assert [other for other in STAGES if dock.find(f"open_{other}").isChecked()] == [name]
        assert step.widget.widget().minimumSizeHint().width() < dock.widget.minimumWidth()
        if not isinstance(step.widget.content, Step):
            continue
        can_run = name == "generate"
        assert step.find("run").isEnabled() == can_run
        assert (step.text("lacks") == "") == can_run
        for kind in (QLineEdit, QComboBox, QAbstractButton):
            for control in step.widget.findChildren(kind):
                if not control.objectName().startswith(("open_", "cancel", "qt_", "Scroll")):
                    assert control.toolTip(), (name, control.objectName())


def test_each_step_opens_alone(viewer):
    for stage in STAGES.values():
        dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, stage.title)
        assert stage.panel.endswith(type(widget.content).__name__)
        viewer.window.remove_dock_widget(dock)
    viewer.add_labels(inputs.ball_labels())  # closed steps no longer listen


def test_sample_data_is_in_um_and_called_synthetic(model):
    roles = {"scan": Role.SCAN, "maps": Role.MAP, "particle": Role.PARTICLE}
    for key, role in roles.items():
        layer = model.open_sample(PLUGIN, key)[0]
        assert role_of(layer) == role
        assert spacing_of(layer) is not None
        assert layer.name.startswith("synthetic")
