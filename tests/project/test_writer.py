import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_grainsmith as grainsmith
from napari_grainsmith.curation.actions import Action, Runs
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.review import Review
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.project.contents import Item, read_item
from napari_grainsmith.project.document import Entry, read_project
from napari_grainsmith.project.inputs import InputFile
from napari_grainsmith.project.labels import EditedLabels, has_every_edit
from napari_grainsmith.project.writer import ProjectWriter, Work
from tests.curation.specimens import particles


def labels_after(*erased, content="first", name="scan"):
    """The specimen with these labels erased, one action each."""
    data, actions = particles(), []
    for label in erased:
        after = np.where(data == label, 0, data)
        actions.append(Action("Erased.", Runs.between(data, after), id=f"erase{label}"))
        data = after
    image = LabelImage(data, (0.5,) * 3, name, False)
    entry = Entry(name, "particles", name, content, [0.5] * 3)
    return Item(entry, EditedLabels(image, Review(), tuple(actions)))


def saved(writer, *items):
    writer.work = Work(items)
    writer.catch_up(no_progress)
    return writer


def test_the_folder_opens_at_every_moment_of_a_save(tmp_path, monkeypatch):
    """A copy before each change on the disk is what a kill at that moment leaves."""
    states = [
        labels_after(),
        labels_after(4, 5),
        labels_after(4, 6),
        labels_after(7, content="new"),
    ]
    folder, copies = tmp_path / "work", []
    writer = saved(ProjectWriter.of_new(folder), states[0])

    def copying(change):
        def copy_first(*arguments, **keywords):
            copies.append((step, shutil.copytree(folder, tmp_path / str(len(copies)))))
            return change(*arguments, **keywords)

        return copy_first

    with monkeypatch.context() as patch:
        for owner, name in ((Path, "replace"), (Path, "unlink"), (os, "fsync")):
            patch.setattr(owner, name, copying(getattr(owner, name)))
        for step in (1, 2, 3):
            saved(writer, states[step])
    stale = 0
    for step, copy in copies:
        [entry] = read_project(copy).entries
        data = read_item(entry, copy).value.image.data
        assert any(
            np.array_equal(data, one.value.image.data) for one in states[step - 1 : step + 1]
        )
        if has_every_edit(entry, copy):
            np.testing.assert_array_equal(tifffile.imread(entry.main_file(copy)), data)
        else:
            assert "lacks the last edits" in grainsmith.describe(copy)["warnings"][0]
            stale += 1
    assert 0 < stale < len(copies)
    assert sorted(file.name.split(".")[0] for file in (folder / "history").iterdir()) == ["new"] * 4


def test_a_writer_that_ignores_the_lock_is_noticed(tmp_path):
    first = saved(ProjectWriter.of_new(tmp_path), labels_after())
    second = ProjectWriter(read_project(tmp_path))
    with pytest.raises(InputError, match="open in another window"):
        saved(second, labels_after(5))
    (tmp_path / ".lock").unlink()  # as on a synchronised folder, where each computer has its own
    saved(second, labels_after(5))
    with pytest.raises(InputError, match="Another window has changed"):
        saved(first, labels_after(6))
    [entry] = read_project(tmp_path).entries
    np.testing.assert_array_equal(
        read_item(entry, tmp_path).value.image.data, labels_after(5).value.image.data
    )


def test_a_folder_that_has_gone_is_not_made_again_in_part(tmp_path):
    writer = saved(ProjectWriter.of_new(tmp_path / "work"), labels_after())
    shutil.rmtree(tmp_path / "work")
    with pytest.raises(InputError, match="is no longer there"):
        saved(writer, labels_after(5))
    assert not (tmp_path / "work").exists()
    saved(ProjectWriter.of_new(tmp_path / "other", tmp_path / "work"), labels_after(5))
    assert 5 not in tifffile.imread(tmp_path / "other/labels/scan.tif")


def test_any_names_give_files_that_any_system_keeps_apart(tmp_path):
    names = ["NUL", "a/b", "A:b", "..", "x" * 300]
    items = [labels_after(content=f"c{place}", name=name) for place, name in enumerate(names)]
    saved(ProjectWriter.of_new(tmp_path), *items)
    stems = {file.stem for file in (tmp_path / "labels").glob("*.tif")}
    assert stems == {"NUL_", "a_b", "A_b_2", "particles", "x" * 60}


def test_a_document_cannot_name_a_file_outside_its_folder(tmp_path):
    saved(ProjectWriter.of_new(tmp_path), labels_after())
    document = json.loads((tmp_path / "project.json").read_text())
    document["layers"][0]["stem"] = "../../thesis"
    (tmp_path / "project.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="wrong file name"):
        read_project(tmp_path)


def test_of_two_inputs_with_one_name_the_hash_decides(tmp_path):
    for folder, value in (("here", 1), ("there", 2)):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "scan.npy", np.full((3, 3, 3), value))
    entry = Entry("key", "image", "scan", "c", input=InputFile(tmp_path / "here/scan.npy"))
    saved(ProjectWriter.of_new(tmp_path / "here/work"), Item(entry, None)).release()
    moved = shutil.move(tmp_path / "here/work", tmp_path / "there/work")
    [entry] = read_project(moved).entries
    assert read_item(entry, moved).value.data.max() == 1
    with pytest.raises(InputError, match="is missing"):
        read_item(replace(entry, input=InputFile(tmp_path / "gone.npy")), moved)
