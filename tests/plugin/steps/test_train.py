import subprocess
import sys

import psutil
import pytest
from qtpy.QtCore import Qt

from napari_grainsmith.plugin.curation.conversion import is_included, set_included
from napari_grainsmith.plugin.layers import section_layer, value_of
from napari_grainsmith.plugin.steps.train import TrainStep
from napari_grainsmith.plugin.training import child
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.samples.grain_growth import grow_section
from tests.plugin import inputs


@pytest.fixture(scope="module")
def section():
    return grow_section(6.0, 0.06, 0.55, 3.0, rng=0)


@pytest.fixture
def step(drive, viewer, section, checkpoints):
    add_layers(viewer, [section_layer(section, "cut")])
    return drive(TrainStep)


def trainers(parent=None):
    found = []
    for process in psutil.Process(parent).children():
        try:
            found += [process] * (child.__name__ in process.cmdline())
        except psutil.Error:
            continue
    return found


def test_a_crash_leaves_a_checkpoint_to_resume_and_to_use_after_a_restart(step, viewer, drive):
    assert not step.find("resume").isEnabled()
    step.click("run")
    step.until(lambda: step.text("training_status") or not step.widget.jobs.busy)
    [process] = trainers()
    process.kill()
    step.wait()
    assert "ended unexpectedly" in step.text("outcome")

    viewer.layers.clear()
    step = drive(TrainStep)
    assert "from step " in step.text("resumable")
    step.click("resume")
    step.until(lambda: step.widget.jobs.stage.startswith("Training") or not step.widget.jobs.busy)
    step.click("cancel")
    step.wait()
    assert step.text("outcome") == "Stopped."
    assert trainers() == []

    step.run("use_model", seconds=600)
    model = value_of(viewer.layers["grain model"])
    assert model.grain_size == pytest.approx(0.55, rel=0.25)
    assert model.provenance["sections"][0]["used"]
    assert f"{model.summary()['grains_3d']['rim']['d50_um'][1]:.2f} (" in step.text("grains_3d")
    assert "<td>cut</td><td>0.00</td><td>stated</td>" in step.text("cut_heights")
    assert not step.find("resume").isEnabled()
    assert trainers() == []


def test_closing_the_dock_ends_the_process(step, viewer):
    viewer.show()
    step.click("run")
    step.until(trainers)
    viewer.window.remove_dock_widget(step.widget)
    step.wait()
    assert trainers() == []


def test_the_process_ends_when_napari_is_killed(tmp_path):
    script = """
import sys, time
from pathlib import Path
import numpy as np
from napari_grainsmith.sections.section import Section
from napari_grainsmith.plugin.training.process import train_in_process
from napari_grainsmith.training.settings import TrainingSettings

def hang(stage, fraction):
    if stage.startswith("Reading"):
        print(flush=True)
        time.sleep(600)

section = Section(np.eye(9, dtype=int), 1.0, (4, 4))
train_in_process([section], Path(sys.argv[1]), TrainingSettings(), hang, print)
"""
    command = [sys.executable, "-c", script, str(tmp_path / "grains.npz")]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as napari:
        napari.stdout.readline()
        family = psutil.Process(napari.pid).children(recursive=True)
        napari.kill()
    assert family
    alive = family
    for _ in range(60):  # an orphan that has ended stays listed until it is reaped
        if alive := [one for one in alive if one.is_running() and one.status() != "zombie"]:
            psutil.wait_procs(alive, timeout=1)
    assert alive == []


def test_ticks_are_those_of_curation_and_too_few_grains_are_refused(step, viewer):
    few = viewer.add_labels(inputs.ball_labels()[8, :16, :16], name="few")
    assert "“few” states no scale" in step.text("lacks")
    ticks = step.find("layers")
    set_included(few, False)
    assert ticks.item(1).checkState() == Qt.CheckState.Unchecked
    assert step.text("lacks") == ""
    ticks.item(1).setCheckState(Qt.CheckState.Checked)
    assert is_included(few)
    step.enter(pixel_size=0.1)
    assert not step.find("gaps_are_pores").isHidden()
    step.click("gaps_are_pores")
    step.click("copy_command")
    assert step.text("outcome").endswith(" --gaps-are-pores")
    assert "few has too few grains" in step.refused()
    assert not step.find("resume").isEnabled()
