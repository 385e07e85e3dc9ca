from dataclasses import replace

import numpy as np

from napari_grainsmith.plugin.layers import value_of
from napari_grainsmith.plugin.steps.shell import FitShellStep
from napari_grainsmith.shell import compare
from napari_grainsmith.shell.model import load_shell_model
from tests.plugin import inputs
from tests.plugin.inputs import open_tiff


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_the_fit_uses_edits_and_shows_its_figures_and_shells(
    drive, viewer, tmp_path, outputs, run_copied, monkeypatch
):
    def correlated(evidence, sample, order, seed):  # dcor compiles for a long time
        return replace(evidence, distance_correlation=[0.2] * 8, chance_correlation=0.1)

    monkeypatch.setattr(compare, "with_distance_correlation", correlated)
    labels = open_tiff(viewer, tmp_path / "balls.tif", inputs.ball_labels(), (1.0, 0.5, 0.5))
    labels.n_edit_dimensions = 3
    labels.fill((8, 8, 8), 0)
    step = drive(FitShellStep)
    step.enter(order=2)
    assert (labels.visible, viewer.dims.ndisplay) == (True, 2)
    assert f"Fitted to {inputs.BALLS - 1} particles" in step.run()
    model = value_of(viewer.layers["shell model"])
    assert (visible(viewer), viewer.dims.ndisplay) == (["shell model"], 3)

    titles = step.find("figure")
    for title in [titles.itemText(index) for index in range(titles.count())]:
        step.enter(figure=title)
        step.wait()
        assert titles.currentText() == title
        assert step.find("plot").figure.axes
    assert titles.count() == 6
    step.click("enlarge")
    step.find("enlarged").close()

    step.run("show_fitted")
    vertices = viewer.layers["fitted shells"].data[0].reshape(inputs.BALLS - 1, -1, 3)
    centres = (np.argwhere(np.ones((3, 3, 3)))[1:] * inputs.CELL + 7.5) * (1.0, 0.5, 0.5)
    misses = np.linalg.norm(vertices.mean(axis=1)[:, None] - centres, axis=2)
    assert misses.min(axis=0).max() < 0.1
    assert visible(viewer) == ["shells in the slice"]
    step.click("show_sampled")
    assert visible(viewer) == ["shell model"]

    step.click("copy_command")
    assert "save “balls” as balls.tif" in step.text("warnings")
    labels.save(str(tmp_path / "edited.tif"), plugin=inputs.PLUGIN)
    assert load_shell_model(run_copied(step) / "shell.json").fingerprint == model.fingerprint
    step.run("save")
    assert load_shell_model(outputs / "shell_model.json").fingerprint == model.fingerprint


def test_2d_labels_are_not_taken_for_outlines_unasked(drive, viewer):
    viewer.add_labels(inputs.ball_labels()[8], units="um")
    assert drive(FitShellStep).text("lacks").startswith("Tick the layers")
