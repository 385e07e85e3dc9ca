import sys
from dataclasses import replace

import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.layers import section_layer
from napari_grainsmith.plugin.model_layers import grain_model_layer
from napari_grainsmith.plugin.steps.validate import ValidateStep
from napari_grainsmith.plugin.training.process import validate_in_process
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.samples.grain_growth import grow_section
from tests.plugin.steps.test_train import trainers as child_processes


@pytest.fixture(scope="module")
def section():
    return replace(grow_section(6.0, 0.06, 0.55, 3.0, rng=0), height=0.0)


@pytest.fixture
def step(drive, viewer, section, outputs):
    add_layers(viewer, [section_layer(section, "cut")])
    return drive(ValidateStep)


def test_a_grain_model_is_validated_without_torch_in_napari(step, viewer, outputs):
    had_torch = "torch" in sys.modules
    add_layers(viewer, [grain_model_layer(load_grain_model("equiaxed"), "mine")])
    step.enter(model="mine", no_discriminator=True)
    assert "--no-discriminator" in step.widget.command().words
    outcome = step.run(seconds=600)
    assert outcome.startswith("The ")
    assert outcome.endswith("Wrote report.html.")
    assert (outputs / "report.html").is_file()
    assert ("torch" in sys.modules) == had_torch
    assert child_processes() == []


def test_cancel_and_a_crash_leave_no_process_and_no_page(step, outputs):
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
    assert not (outputs / "report.html").exists()
    assert not step.find("open_report").isEnabled()


def test_warnings_and_errors_come_back_from_the_process(section, tmp_path, warnings_given):
    write_tiff(tmp_path / "cut.tif", section.labels, (0.06, 0.06))
    settings = ValidationSettings(pixel_size=0.07, heights=(0, 1))
    with pytest.raises(InputError, match="2 heights were given for 1 sections"):
        validate_in_process(
            "equiaxed", [tmp_path / "cut.tif"], tmp_path / "report.html", settings, no_progress
        )
    assert "The given 0.07 µm is used" in warnings_given[0]
