import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.curation.conversion import set_included
from napari_grainsmith.plugin.layers import labels_layer, section_layer
from napari_grainsmith.plugin.model_layers import grain_model_layer, shell_model_layer
from napari_grainsmith.plugin.project import current
from napari_grainsmith.plugin.steps.validate import ValidateStep
from napari_grainsmith.plugin.training.process import validate_in_process
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.samples.grain_growth import grow_section
from napari_grainsmith.shell.fit import fit_shell
from napari_grainsmith.shell.settings import ShellSettings
from napari_grainsmith.training.seen import fit_record
from tests.plugin import inputs
from tests.plugin.steps.test_train import trainers as child_processes


@pytest.fixture(scope="module")
def section():
    return replace(grow_section(6.0, 0.06, 0.55, 3.0, rng=0), height=0.0)


def fitted_to(*sections, **more):
    provenance = {"inputs": [fit_record(section) for section in sections], **more}
    return replace(load_grain_model("equiaxed"), provenance=provenance)


@pytest.fixture
def step(drive, viewer, section, outputs):
    add_layers(viewer, [section_layer(section, "cut")])
    return drive(ValidateStep)


def test_a_verdict_on_the_fits_own_section_says_so_and_outlasts_a_restart(
    step, viewer, drive, section, outputs, tmp_path, monkeypatch
):
    had_torch = "torch" in sys.modules
    monkeypatch.setattr(current, "project_folder", lambda viewer: tmp_path / "project")
    add_layers(viewer, [grain_model_layer(fitted_to(section), "mine")])
    step.enter(model="mine", no_discriminator=True)
    step.until(lambda: "no independent test" in step.text("lacks"))
    step.find("layers").item(0).setCheckState(Qt.CheckState.Checked)
    assert step.text("seen") == "This is no independent test, because the fit saw “cut”."
    assert "--no-discriminator" in step.widget.command().words
    step.run(seconds=600)
    verdict = step.text("verdict")
    assert "differs from the measured data" in verdict  # the section's grains are radial
    assert "no independent test" in verdict
    assert ("torch" in sys.modules) == had_torch
    assert child_processes() == []

    state = json.dumps(step.find("result").saved_state())
    assert len(state) < 50_000
    (tmp_path / "project").rename(tmp_path / "moved")
    monkeypatch.setattr(current, "project_folder", lambda viewer: tmp_path / "moved")
    step = drive(ValidateStep)
    step.find("result").restore_state(json.loads(state))
    assert step.text("verdict") == verdict
    assert re.search(r"Angle to the radius \(°\)</td>.*>differs", step.text("verdicts_3d"))
    step.click("save")
    assert "no independent test" in (outputs / "report.html").read_text("utf-8")
    step.find("tabs").setCurrentIndex(2)
    for index in range(step.find("figure").count()):
        step.find("figure").setCurrentIndex(index)
        assert step.find("plot").figure.axes[0].has_data()
    step.enter(figure="Angle to the radius, α (°)")
    [simulated] = step.find("plot").figure.axes[0].lines
    assert simulated.get_ydata() == pytest.approx(1 / 90, rel=0.4)  # equiaxed grains

    step.enter(model="radial (built in)")
    assert step.text("verdict") == ""
    assert step.find("plot").figure is None
    assert not step.find("open_report").isEnabled()


def test_only_unseen_sections_are_ticked_whatever_their_names_and_edits(drive, viewer, tmp_path):
    cuts = [grow_section(3.0, 0.1, 0.55, 3.0, rng=seed) for seed in range(4)]
    held = {"held_out": [fit_record(cuts[2]) | {"height_um": 0.5}]}
    fitted_to(*cuts[:2], **held).save(tmp_path / "grains.npz")
    edited = cuts[0].labels.copy()
    edited[edited == np.bincount(edited.ravel())[1:].argmax() + 1] = 0
    cuts[0] = replace(cuts[0], labels=edited)
    add_layers(viewer, [section_layer(cut, name) for cut, name in zip(cuts, "abcd", strict=True)])
    set_included(viewer.layers["d"], False)
    viewer.open(tmp_path / "grains.npz", plugin=inputs.PLUGIN)
    step = drive(ValidateStep)
    step.until(step.find("run").isEnabled)
    ticks = step.find("layers")
    assert [ticks.item(row).text() for row in range(4)] == ["a (seen)", "b (seen)", "c", "d"]
    assert [layer.name for layer in ticks.layers] == ["c"]
    assert step.text("seen") == ""
    assert "--heights 0.5" in " ".join(step.widget.command().words)
    viewer.layers.remove("c")
    assert [layer.name for layer in ticks.layers] == ["d"]


def test_a_shell_model_is_no_test_of_its_own_particles_even_once_edited(drive, viewer):
    volume = Volume(inputs.ball_labels(), (1.0, 1.0, 1.0), name="balls")
    model = fit_shell(volume, settings=ShellSettings(order=2))
    other = replace(volume, data=volume.data[::-1].copy(), name="other")
    results = [labels_layer(volume), labels_layer(other), shell_model_layer(model, "shells")]
    add_layers(viewer, results)[0].data[:16, :16, :16] = 0
    step = drive(ValidateStep)
    step.until(step.find("run").isEnabled)
    assert [layer.name for layer in step.find("layers").layers] == ["other"]
    step.find("layers").item(0).setCheckState(Qt.CheckState.Checked)
    step.enter(no_correlation=True)
    step.run()
    assert "no independent test, because the fit saw 1 of these 2" in step.text("verdict")
    step.find("tabs").setCurrentIndex(2)
    assert len(step.find("plot").figure.axes) == 4

    state = step.find("result").saved_state()
    step.find("result").restore_state(state | {"plots": {}})
    step.find("tabs").setCurrentIndex(2)
    assert "cannot be drawn" in step.text("figure_problem")
    with pytest.raises(ValueError, match="report"):
        step.find("result").restore_state(state | {"report": "../other.html"})


def test_cancel_and_a_crash_leave_no_process_and_no_page(step):
    step.click("run")
    step.until(lambda: step.widget.jobs.stage.strip(". …") not in ("", "Starting"))
    step.click("cancel")
    step.wait()
    assert step.text("outcome") == "Cancelled."
    assert child_processes() == []

    step.click("run")
    step.until(child_processes)
    [process] = child_processes()
    process.kill()
    step.wait()
    assert "validation process ended unexpectedly" in step.text("outcome")
    assert step.text("verdict") == ""
    assert not step.find("open_report").isEnabled()


def test_warnings_and_errors_come_back_from_the_process(section, tmp_path, warnings_given):
    write_tiff(tmp_path / "cut.tif", section.labels, (0.06, 0.06))
    settings = ValidationSettings(pixel_size=0.07, heights=(0, 1))
    with pytest.raises(InputError, match="2 heights were given for 1 sections"):
        validate_in_process(
            "equiaxed",
            [tmp_path / "cut.tif"],
            tmp_path / "report.html",
            settings,
            [],
            progress=no_progress,
        )
    assert "The given 0.07 µm is used" in warnings_given[0]
