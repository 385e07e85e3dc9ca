"""Segment CT with 2D images, and with painted strokes."""

import shlex
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_grainsmith import Volume
from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.classifier_training import train_classifier
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.curation.conversion import is_edited, section_layers
from napari_grainsmith.plugin.layers import Role, role_of
from napari_grainsmith.plugin.steps.ct import SegmentCtStep
from napari_grainsmith.plugin.writers import save_layer
from tests.plugin import inputs
from tests.plugin.driver import Driver
from tests.plugin.inputs import PLUGIN, open_tiff


@pytest.fixture
def step(model, qtbot):
    """The step without a window, which is quicker."""
    qtbot.addWidget(widget := SegmentCtStep(model))
    widget.set_open(True)
    return Driver(widget, qtbot)


def test_all_images_are_segmented_beside_a_volume_and_stay_particles(
    step, model, tmp_path, run_copied, outputs
):
    model.add_image(inputs.ball_scan(), units="um")
    open_tiff(model, tmp_path / "a.tif", inputs.disc_image(8), (0.5, 0.5))
    model.add_image(np.zeros((20, 20), np.uint8), name="blank", units="um")
    open_tiff(model, tmp_path / "b.tif", inputs.disc_image(24), None)
    step.enter(voxel_size=0.25, threshold=110, all_images=True)
    step.click("preview")
    step.until(lambda: "of this image, at a threshold of 110" in step.text("preview_caption"))
    assert np.mean(model.layers["preview"].data == (inputs.ball_labels()[24] > 0)) > 0.97
    assert step.text("histogram_caption").startswith("Your threshold: 110")
    assert step.run().startswith("18 particles in 2 of 3 images.")
    assert "“blank” was not segmented" in step.text("warnings")
    model.layers.remove("blank")

    made = {name: model.layers[f"{name} particles"] for name in "ab"}
    assert [tuple(one.scale) for one in made.values()] == [(0.5, 0.5), (0.25, 0.25)]
    assert not any(map(is_edited, made.values()))
    outputs.mkdir()
    step.click("save")
    folder = run_copied(step)
    for name, layer in made.items():
        for file in (outputs / f"{name}_particles.tif", folder / f"labels/{name}_labels.tif"):
            [again] = model.open(file, plugin=PLUGIN)
            assert role_of(again) == Role.PARTICLES
            assert np.array_equal(again.data, layer.data)
            np.testing.assert_allclose(again.features["area_um2"], layer.features["area_um2"])
    assert section_layers(model) == []


def test_strokes_find_what_no_threshold_does_also_in_another_image(
    step, model, tmp_path, run_copied, outputs, monkeypatch, qapp
):
    (first, is_disc), (second, _) = inputs.binder_image(0), inputs.binder_image(1)
    scan = open_tiff(model, tmp_path / "first.tif", first, (0.5, 0.5))
    step.enter(threshold=128)  # which the classifier must not get
    assert step.widget.form.reworded("Use a `classifier`.") == "Use a “Paint strokes”."
    step.click("paint")
    strokes = model.layers.selection.active
    assert (strokes.name, strokes.mode, strokes.selected_label) == ("first strokes", "paint", 1)
    assert not step.find("run").isEnabled()
    inputs.paint_binder_image(strokes, lambda: step.click("not_particle"))
    assert [step.find(name).isChecked() for name in ("particle", "not_particle")] == [False, True]
    step.until(lambda: "preview" in model.layers)
    assert np.mean(model.layers["preview"].data == is_disc) > 0.9
    assert model.layers.selection.active == strokes

    step.click("copy_command")
    assert "save the classifier as first_classifier.npz" in step.text("warnings")
    outputs.mkdir()
    step.run("save_classifier")
    save_layer(outputs / "strokes.tif", strokes)
    expected = train_classifier(Volume(first, (0.5, 0.5)), tifffile.imread(outputs / "strokes.tif"))
    assert PixelClassifier.load(outputs / "first_classifier.npz").digest() == expected.digest()
    assert step.run().startswith("16 particles")
    labels = model.layers["first particles"].data
    assert np.array_equal(tifffile.imread(run_copied(step) / "labels.tif"), labels)

    model.layers.remove(scan)
    open_tiff(model, tmp_path / "second.tif", second, (0.5, 0.5))
    assert "no longer open" in step.text("lacks")
    monkeypatch.setattr(dialogs, "choose_input", lambda *_: outputs / "first_classifier.npz")
    step.click("load_classifier")
    assert step.run().startswith("16 particles")
    step.click("use_threshold")
    step.click("copy_command")
    assert "--classifier" not in shlex.split(qapp.clipboard().text())


def test_a_huge_scan_is_painted_in_little_memory_and_its_layers_may_go(step, model):
    scan = model.add_image(
        da.zeros((20_000, 500, 500), np.uint8, chunks=(50, 500, 500)), contrast_limits=(0, 1)
    )
    tracemalloc.start()
    step.click("paint")
    strokes = model.layers.selection.active
    strokes.paint((10_000, 30, 30), 1)
    strokes.paint((10_000, 60, 60), 2)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < 200e6  # of 5 GB
    scan.scale, scan.units = (2, 1, 1), "um"
    assert (tuple(strokes.scale), strokes.units) == ((2, 1, 1), scan.units)
    step.until(step.find("preview").isChecked)
    strokes.undo()
    step.until(lambda: "Not particle" in step.text("lacks"))
    assert (strokes.data[10_000, 30, 30], strokes.data[10_000, 60, 60]) == (1, 0)
    strokes.redo()
    step.until(step.find("preview").isChecked)
    model.layers.clear()
    assert not step.find("preview").isChecked()
