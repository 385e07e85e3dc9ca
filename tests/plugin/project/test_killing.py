from napari_grainsmith import Curation
from napari_grainsmith.project.document import read_project
from napari_grainsmith.project.writer import ProjectWriter
from tests.plugin import inputs
from tests.plugin.project.killing import kill_while_saving


def test_a_project_opens_with_its_edits_after_napari_is_killed_during_a_save(tmp_path):
    Curation(inputs.ball_labels(), voxel_size=0.5).save(tmp_path / "labels.tif")
    project = tmp_path / "work.grainsmith"
    kept, _ = kill_while_saving(tmp_path / "labels.tif", project, seconds=1)
    assert kept > 0
    writer = ProjectWriter(read_project(project))
    writer.claim()  # the lock died with the process
    writer.release()
    assert not any(project.glob("*/.partial-*"))
