import errno
import hashlib
import json
import os
import runpy
import shutil
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QWidget

import napari_grainsmith as grainsmith
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.curation.conversion import change_review, curated_section
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.layers import value_of
from napari_grainsmith.sections.loading import load_section
from tests.plugin.curation.driving import drag
from tests.plugin.inputs import PLUGIN, ball_labels, binder_image, paint_binder_image
from tests.plugin.project.random_user import RandomUser

STEPS = ("segment_ct", "segment_ebsd", "curate", "fit_shell", "generate", "inspect", "export")


def segmented(napari, file):
    napari.open_file(file)
    napari.run(napari.step)
    return napari.layers[-1]


def curate(napari, layer):
    """Split, paint, accept and reject in the dock, with an undone edit in between."""
    napari.go_to("curate")
    napari.find("layer").choose(layer)
    napari.settle()
    inside = np.argwhere(layer.data == np.bincount(layer.data[layer.data > 0]).argmax())
    napari.click("split")
    for _ in range(2):
        for voxel in inside[[0, -1]]:
            napari.do(lambda voxel=voxel: drag(napari.viewer, layer, voxel))
        napari.click("apply")
        napari.click("undo")
    napari.click("redo")
    layer.paint(tuple(inside[0]), 0)
    for name in ("next", "accept", "reject"):
        napari.click(name)
    assert [
        action.outcome.split()[0] for action in history_of(layer).actions if action.outcome
    ] == [*("Split", "Erased.", "Accepted", "Rejected")]


def correct_pores(napari, section):
    """Paint a pore, erase one of its pixels, and give another to a grain."""
    napari.enter(pores=True)
    pores = napari.viewer.layers["pores"]
    pores.paint((28, 28), 1)
    pores.brush_size = section.brush_size = 1
    pores.paint((28, 28), 0)
    section.paint((27, 28), 200)
    assert [pores.data[27, 28], pores.data[28, 28], pores.data[29, 28]] == [0, 0, 1]


def test_a_whole_project_reopens_after_a_move_and_its_script_repeats_it(
    start_napari, files, tmp_path, grainsmith
):
    napari, project = start_napari(), tmp_path / "work.grainsmith"
    particles = segmented(napari, files[0])
    napari.menu("Save as…", path=project)
    curate(napari, particles)
    napari.run("fit_shell", order=2)
    particles.paint((8, 8, 8), 0)  # after the fit, which must not see it in the script either
    section = segmented(napari, files[1])
    curate(napari, section)
    change_review(section, centre=(25.0, 26.5))
    correct_pores(napari, section)
    pores = curated_section(section).pores
    section.features["note"] = "=1+1"
    napari.until_saved()
    section.features.loc[0, "note"] = "cracked"
    section.name = 'it\'s\n"odd" {name}'
    napari.run("generate", diameter=2.4, voxel_size=0.1, count=2, seed=3, grain_size=0.6)
    napari.run("export", path=tmp_path / "one.vti")
    model, particle = (
        value_of(napari.viewer.layers[name]) for name in ("shell model", "particle_0001")
    )
    before = napari.seen(STEPS) | napari.seen()
    labels = {
        "labels/scan_particles.tif": particles.data,
        "sections/cut_1_grains.tif": section.data,
    }
    assert napari.close()
    assert napari.asked == []

    # The data move with the project, so only the way between them still holds.
    moved = tmp_path / "elsewhere"
    moved.mkdir()
    for name in ("data", project.name):
        shutil.move(tmp_path / name, moved)
    project = moved / project.name
    napari = start_napari()
    napari.do(lambda: napari.viewer.open(project, plugin=PLUGIN))
    napari.settle()
    np.testing.assert_equal(napari.seen() | napari.seen(STEPS) | napari.seen(), before)
    napari.go_to("segment_ct")
    assert napari.dock.findChild(QWidget, "segment_ct").height() > 0.7 * napari.dock.height()
    assert napari.find("outcome").text().startswith("27 particles")
    assert napari.viewer.layers["scan particles"].undo() == "Undid: Erased."
    napari.viewer.layers["scan particles"].redo()

    listed = json.loads(grainsmith("info", project, "--json").stdout)["layers"]
    assert listed[0]["sha256"] == hashlib.sha256((moved / "data/scan.tif").read_bytes()).hexdigest()
    assert [grainsmith("info", layer["file"]).status for layer in listed] == [0] * 7
    napari.go_to("fit_shell")
    napari.click("copy_command")
    assert str(project / "labels" / "scan_particles.tif") in napari.find("outcome").text()

    napari.menu("Write script…", path=moved / "repeat.py")
    assert "is taken from the project" not in (moved / "repeat.py").read_text(encoding="utf-8")
    subprocess.run([sys.executable, moved / "repeat.py", out := tmp_path / "out"], check=True)
    for name, data in labels.items():
        for folder in (project, out):
            np.testing.assert_array_equal(tifffile.imread(folder / name), data)
        for end in (".review.json", ".json")[: 4 - data.ndim]:
            assert (out / name).with_suffix(end).read_text() == (project / name).with_suffix(
                end
            ).read_text()
    np.testing.assert_array_equal(load_section(out / "sections/cut_1_grains.tif").pores, pores)
    assert load_shell(out / "models/shell_model.json") == model.fingerprint
    [again] = out.glob("particles/*/particle_0001.tif")
    np.testing.assert_array_equal(tifffile.imread(again), particle.rendered.labels)
    assert (out / "outputs/one.vti").read_bytes() == (tmp_path / "one.vti").read_bytes()


def test_strokes_and_classifiers_reopen_and_the_script_repeats_what_they_found(
    start_napari, tmp_path
):
    napari, project = start_napari(), tmp_path / "work.grainsmith"
    for seed, name in enumerate(("second", "first")):
        write_tiff(tmp_path / f"{name}.tif", binder_image(seed)[0], (0.5, 0.5))
        napari.open_file(tmp_path / f"{name}.tif")
    napari.click("paint")
    strokes = napari.layers[-1]
    paint_binder_image(strokes, lambda: napari.click("not_particle"))
    napari.pause()
    napari.run("segment_ct", all_images=True)
    napari.click("save_classifier", path=tmp_path / "mine.npz")
    strokes.paint((120, 120), 2)  # after the segmentation, which must not see it in the script
    napari.viewer.layers["first particles"].fill((24, 24), 0)
    napari.go_to("fit_shell")
    assert [one.name for one in napari.find("layers").layers] == [
        "second particles",
        "first particles",
    ]
    napari.open_file(tmp_path / "mine.npz")
    assert napari.find("classifier").currentText() == "mine"
    napari.menu("Save as…", path=project)
    before = napari.seen(["segment_ct"])
    (tmp_path / "mine.npz").unlink()
    napari.menu("Open…", path=project)
    np.testing.assert_equal(napari.seen(["segment_ct"]), before)

    grainsmith.write_project_script(project, tmp_path / "repeat.py")
    assert "is taken from the project" not in (tmp_path / "repeat.py").read_text(encoding="utf-8")
    runpy.run_path(tmp_path / "repeat.py")["main"](out := tmp_path / "out")
    for name in ("first", "second"):
        labels = napari.viewer.layers[f"{name} particles"].data
        assert labels.max() == 16
        np.testing.assert_array_equal(tifffile.imread(out / f"labels/{name}_particles.tif"), labels)


def load_shell(path):
    return grainsmith.load_shell_model(path).fingerprint


def test_closing_asks_first_and_unnamed_work_can_be_recovered(
    start_napari, files, tmp_path, unnamed_projects
):
    napari = start_napari()
    napari.open_file(files[1])
    napari.pause(0.3)
    assert not unnamed_projects.exists()  # a file that was only looked at is no work
    napari.run("segment_ebsd")
    napari.layers[-1].paint((28, 28), 0)
    before = napari.seen()
    assert not napari.close("Cancel")
    assert napari.asked == ["This work is in no project yet."]
    napari.end()  # a script is not asked, so the work stays behind

    napari = start_napari()
    assert "was not saved in a project" in napari.text("recovery")
    napari.click("recover")
    np.testing.assert_equal(napari.seen(), before)
    assert napari.close("Save as…", path=tmp_path / "named.grainsmith")
    assert list(unnamed_projects.iterdir()) == []
    assert len(grainsmith.describe(tmp_path / "named.grainsmith")["layers"]) == 2


def test_a_full_disk_and_a_second_window_lose_and_damage_nothing(start_napari, files, tmp_path):
    first, project = start_napari(), tmp_path / "work.grainsmith"
    layer = segmented(first, files[1])
    first.menu("Save as…", path=project)
    first.until_saved()

    def no_room(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", no_room)
        layer.paint((28, 28), 0)
        assert first.text("project_status").startswith("Saving")
        first.until(lambda: first.text("project_status").startswith("Not saved"))
        assert os.strerror(errno.ENOSPC) in first.text("project_problem")
        assert not first.close("Cancel")
        assert first.asked[0].startswith("The last changes are not saved.")
    first.until_saved()
    assert first.text("project_problem") == ""

    second = start_napari()
    second.open_file(project)
    assert "open in another window" in second.text("project_problem")
    np.testing.assert_array_equal(second.layers[-1].data, layer.data)
    second.layers[-1].paint((20, 20), 500)
    layer.paint((35, 35), 600)
    expected = {project: layer.data.copy(), tmp_path / "b.grainsmith": second.layers[-1].data}
    assert first.close()
    assert second.close("Save as…", path=tmp_path / "b.grainsmith")
    assert "Another window has changed" in second.asked[0]
    for folder, data in expected.items():
        np.testing.assert_array_equal(tifffile.imread(folder / "sections/cut_1_grains.tif"), data)


def test_missing_inputs_removed_layers_and_save_all(
    start_napari, files, tmp_path, unnamed_projects
):
    napari, project = start_napari(), tmp_path / "all.grainsmith"
    layer = segmented(napari, files[1])
    layer.paint((28, 28), 0)
    napari.until(lambda: list(unnamed_projects.glob("*/sections/*.tif")))
    layer.data[10:14, 26:30] = 0  # as from the console, with no event at all
    napari.viewer.add_points([[1, 1]], name="mine")
    napari.do(lambda: napari.viewer.layers.save(str(project)))
    with pytest.raises(OSError, match="is there already"):
        napari.viewer.layers.save(str(project))
    edited = layer.data.copy()

    shutil.move(tmp_path / "data", tmp_path / "found")
    napari.open_file(project, "Go on without them", "Discard")
    assert "cut 1.ang is missing" in napari.text("unopened")
    np.testing.assert_array_equal(napari.layers[0].data, edited)
    napari.viewer.layers.clear()
    napari.until((project / "removed" / "cut_1_grains.tif").exists)
    assert not (project / "sections" / "cut_1_grains.tif").exists()
    napari.click("find_files", path=tmp_path / "found")
    napari.menu("cut 1 grains")
    with pytest.raises(StopIteration):
        napari.menu("cut 1 grains")
    assert [one.name for one in napari.layers] == ["cut 1", "cut 1 grains"]
    napari.until_saved()
    np.testing.assert_array_equal(tifffile.imread(project / "sections/cut_1_grains.tif"), edited)
    assert napari.layers[1].undo() == "Undid: Changed outside the tools."

    napari.window.showFullScreen()  # where napari goes on handling events as it closes
    napari.do(napari.end)  # which first removes every layer
    (tmp_path / "found" / "cut 1.ang").write_bytes((tmp_path / "found" / "cut 2.ang").read_bytes())
    assert len(grainsmith.describe(project)["layers"]) == 2
    with collect_warnings(quiet=True) as warnings:
        grainsmith.write_project_script(project, tmp_path / "repeat.py")
    assert "has changed since the project first read it" in warnings[0]
    run = subprocess.run(
        [sys.executable, "repeat.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "These labels differ from the project's" in run.stderr


def test_layers_from_elsewhere_are_kept_or_named(start_napari, tmp_path):
    napari, labels = start_napari(), ball_labels()
    viewer, project = napari.viewer, tmp_path / "work.grainsmith"
    np.save(tmp_path / "scan.npy", labels)
    viewer.open(tmp_path / "scan.npy", plugin="napari")
    viewer.add_labels(da.from_array(labels, chunks=8), name="on disk")
    viewer.add_labels(labels[8].astype(np.int32) - 1, name="signed", scale=(2, 3), rotate=20)
    viewer.add_points([[1, 1]], name="mine")
    napari.menu("Save as…", path=project)
    napari.until(lambda: napari.text("project_status") == "Saved, except “mine”")
    before = [(one.name, np.array(one.data), one.extent.world) for one in napari.layers]
    napari.menu("New", "Go on without them")
    assert "cannot hold “mine”" in napari.asked[0]
    assert len(viewer.layers) == 0
    napari.menu("Open…", path=project)
    np.testing.assert_equal(
        [(one.name, one.data, one.extent.world) for one in napari.layers], before
    )
    napari.until_saved()


def test_edits_that_no_history_holds_still_count_as_work(start_napari, tmp_path):
    napari, project = start_napari(), tmp_path / "work.grainsmith"
    grainsmith.Curation(ball_labels(), voxel_size=0.5).save(tmp_path / "labels.tif")
    napari.open_file(tmp_path / "labels.tif")
    [layer] = napari.layers
    layer.paint((8, 8, 8), 0)
    layer.data = layer.data.astype(np.uint32)  # as "Convert data type" does
    napari.menu("New", "Cancel")
    assert napari.asked == ["This work is in no project yet."]
    napari.menu("Save as…", path=project)
    napari.viewer.layers.remove(layer)
    napari.until((project / "removed" / "labels.tif").exists)
    np.testing.assert_array_equal(tifffile.imread(project / "removed" / "labels.tif"), layer.data)


def test_random_use_raises_nothing_and_reopens_the_same(qapp, checkpoints, tmp_path):
    RandomUser(tmp_path, seed=0).play(15)
