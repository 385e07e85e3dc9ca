"""Resuming and holding out. The fit is a stand-in here, and real in test_train.py."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from filelock import FileLock
from qtpy.QtCore import Qt

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.plugin.layers import section_layer, value_of
from napari_grainsmith.plugin.project import current
from napari_grainsmith.plugin.steps.train import TrainStep
from napari_grainsmith.plugin.training import runs
from napari_grainsmith.plugin.training.choice import held_out
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.sections.from_labels import section_from_labels
from napari_grainsmith.training.settings import checkpoint_path
from tests.plugin.driver import Driver

CHECKPOINT = Path(__file__).parents[2] / "stored" / "checkpoint_v2.npz"


@pytest.fixture
def fits(monkeypatch, checkpoints):
    """Notes each fit's arguments. The fit then raises ``error``, or else gives a model."""
    fits = SimpleNamespace(calls=[], error=ChildProcessError("Killed."))

    def fit(sections, output, settings, progress, on_update):
        fits.calls.append(SimpleNamespace(sections=sections, output=output, settings=settings))
        if fits.error:
            raise fits.error
        row = dict.fromkeys(("step", "generator_loss", "discriminator_loss", "score"), 0)
        provenance = {"history": [row], "sections": [], "steps": 0}
        return replace(load_grain_model("equiaxed"), provenance=provenance)

    monkeypatch.setattr(runs, "train_in_process", fit)
    picture = (np.ones((2, 2), int), {"name": "grain model"})
    monkeypatch.setattr(
        "napari_grainsmith.plugin.steps.train.grain_model_layer",
        lambda model, name: (picture[0], picture[1] | {"metadata": tagged(model)}, "labels"),
    )
    return fits


def tagged(model):
    return {"grainsmith": model, "grainsmith_role": "grain model"}


def cut(side):
    return section_from_labels(np.arange(1, side**2 + 1).reshape(side, side), 0.5, centre=(1, 1))


@pytest.fixture
def window(model, qtbot):
    """Start the step anew, with square sections of these sides."""

    def start(*sides, prefix="cut"):
        viewer = type(model)()
        add_layers(viewer, [section_layer(cut(side), f"{prefix} {side}") for side in sides])
        qtbot.addWidget(widget := TrainStep(viewer))
        return Driver(widget, qtbot)

    return start


def test_a_run_resumes_with_its_own_sections_and_settings_in_a_moved_project(
    window, fits, tmp_path, monkeypatch, checkpoints
):
    monkeypatch.setattr(current, "project_folder", lambda viewer: tmp_path / "project")
    step = window(4, 5)
    step.enter(seed=7, steps=300, heights="auto 1.5")
    step.refused()
    (tmp_path / "project").rename(tmp_path / "moved")
    monkeypatch.setattr(current, "project_folder", lambda viewer: tmp_path / "moved")

    assert "no longer" not in window(5, 4, prefix="renamed").text("resumable")
    step = window(4, 5)
    step.widget.viewer.layers[0].data[0, 0] = 0
    step.widget.set_open(True)
    assert "no longer those" in step.text("resumable")

    step = window()
    assert "from its start" in step.text("resumable")
    assert "2 sections: “cut 4”, “cut 5”." in step.text("resumable")
    assert not step.find("use_model").isEnabled()
    fits.error = None
    step.run("resume")
    first, second = fits.calls
    assert second.output.parents[1] == tmp_path / "moved" / "training"
    assert second.settings == first.settings
    assert (second.settings.seed, second.settings.heights) == (7, (None, 1.5))
    for section, side in zip(second.sections, (4, 5), strict=True):
        assert np.array_equal(section.labels, cut(side).labels)
        assert (section.name, section.pixel_size, section.centre) == (f"cut {side}", 0.5, (1, 1))
    recipe = step.widget.viewer.layers[0].metadata["grainsmith_recipe"]
    assert (recipe["settings"]["seed"], len(recipe["inputs"])) == (7, 2)
    assert not window(4, 5).find("resume").isEnabled()
    assert not checkpoints.exists()


def test_two_windows_do_not_share_a_run_and_finished_runs_do_not_pile_up(window, fits, checkpoints):
    window(4).refused()
    [folder] = checkpoints.iterdir()
    step = window(5)
    with FileLock(folder / "run.lock"):
        assert "Another napari window" in step.refused("resume")
        assert "Another napari window" in step.refused("discard")
    (folder / "section_00.json").unlink()
    assert "section_00.json does not exist" in step.refused("resume")
    assert len(fits.calls) == 1
    fits.error = None
    for seed in range(5):
        step.enter(seed=seed)
        step.run()
    assert len(list(checkpoints.iterdir())) == 1 + 3
    step.click("discard")
    assert not folder.exists()
    assert not step.find("resume").isEnabled()


@pytest.mark.parametrize("change", [{"inputs": []}, {"settings": {"seed": "x"}}, {"kind": 3}])
def test_a_damaged_run_gives_one_message(window, fits, checkpoints, change):
    window(4).refused()
    [path] = checkpoints.glob("*/run.json")
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | change), "utf-8")
    step = window(4)
    assert f"cannot be resumed. {path}" in step.text("resumable")
    assert not step.find("resume").isEnabled()
    step.click("discard")
    assert step.text("resumable") == ""


def test_a_stored_run_of_version_1_resumes(window, fits, checkpoints):
    shutil.copytree(CHECKPOINT.with_name("training_run_v1"), checkpoints / "stored")
    fits.error = None
    window().run("resume")
    [call] = fits.calls
    assert np.array_equal(call.sections[0].labels, cut(4).labels)
    assert (call.settings.seed, call.settings.heights) == (7, (0.5,))


def test_a_checkpoint_that_an_earlier_release_kept_alone_resumes(window, fits, checkpoints):
    sides = range(3, 11)
    key = repr(([(f"cut {side}", (side, side)) for side in sides], "0", "default", ""))
    folder = checkpoints / hashlib.sha256(key.encode()).hexdigest()[:12]
    folder.mkdir(parents=True)
    shutil.copy(CHECKPOINT, checkpoint_path(folder / "grains.npz"))
    assert not window(3).find("resume").isEnabled()
    step = window(*sides)
    fits.error = InputError("It was made from other sections.")
    step.refused("resume")
    assert {path.name for path in folder.iterdir()} <= {"grains.checkpoint.npz", "run.lock"}
    fits.error = None
    step.run("resume")
    last = fits.calls[-1]
    assert (last.output.parent, last.settings.resume, len(last.sections)) == (folder, True, 8)
    assert not step.find("resume").isEnabled()
    step.enter(steps=5000)  # a finished run can still be made longer
    step.run("resume")
    assert fits.calls[-1].settings.steps == 5000


def test_held_out_sections_leave_the_fit_and_the_command_with_their_heights(window, fits):
    step = window(6, 3, 9, 4, 5, 8, 7, 10, 11)
    step.enter(heights="0.6 0.3 0.9 auto 0.5 0.8 0.7 1 1.1")
    step.find("layers").item(8).setCheckState(Qt.CheckState.Unchecked)
    assert step.text("heights") == "0.6 0.3 0.9 auto 0.5 0.8 0.7 1"
    assert step.text("held_out") == "Train fits 6, and holds out “cut 5”, “cut 8” for Validate."
    words = " ".join(step.widget.command().words)
    assert "cut_6.tif cut_3.tif cut_9.tif cut_4.tif cut_7.tif cut_10.tif -o" in words
    assert "--heights 0.6,0.3,0.9,auto,0.7,1" in words
    fits.error = None
    step.run()
    [call] = fits.calls
    assert [len(one.labels) for one in call.sections] == [6, 3, 9, 4, 7, 10]
    assert call.settings.heights == (0.6, 0.3, 0.9, None, 0.7, 1)
    held = value_of(step.widget.viewer.layers["grain model"]).provenance["held_out"]
    assert [(one["name"], one["height_um"]) for one in held] == [("cut 5", 0.5), ("cut 8", 0.8)]
    step.enter(hold_out=8)
    assert "from 0 to 7" in step.refused()


def test_each_cuts_height_is_shown_with_where_it_comes_from(window):
    cuts = [
        {"name": "<b>", "height_um": 1.5, "height_interval_um": [1, 2.25], "height_stated": False},
        {"name": "known", "height_um": 0.5, "height_stated": True},
    ]
    record = {"sections": [one | {"used": True} for one in cuts]}
    step = window()
    fitted = replace(load_grain_model("equiaxed"), provenance=record)
    step.widget.viewer.add_labels(np.ones((2, 2), int), metadata=tagged(fitted))
    assert "&lt;b&gt;</td><td>1.50 (1.00–2.25)</td><td>estimated" in step.text("cut_heights")
    assert "known</td><td>0.50</td><td>stated" in step.text("cut_heights")


def test_as_many_are_held_out_as_was_asked_and_never_the_largest(model):
    layers = add_layers(model, [section_layer(cut(side)) for side in range(16, 1, -1)])
    assert [len(held_out(layers[:count], None)) for count in (1, 6, 7, 8, 15)] == [0, 0, 1, 2, 3]
    for total in (2, 3, 8):
        for count in range(total):
            chosen = held_out(layers[:total], count)
            assert len(set(chosen) - {layers[0]}) == count
