import numpy as np
import pytest
import tifffile

from napari_grainsmith.plugin.layers import spacing_of
from napari_grainsmith.plugin.steps.ct import SegmentCtStep
from tests.plugin import inputs
from tests.plugin.inputs import open_tiff


def test_a_scan_without_scale_needs_one_and_its_command_gives_the_same(
    drive, viewer, tmp_path, run_copied
):
    step = drive(SegmentCtStep)
    scan = open_tiff(viewer, tmp_path / "my scan.tif", inputs.ball_scan(), None)
    assert "states no scale" in step.text("lacks")
    assert not step.find("run").isEnabled()
    step.enter(voxel_size="0,4", threshold=110, crack_width=0)
    step.run()
    labels = viewer.layers["my scan particles"]
    assert spacing_of(scan) == spacing_of(labels) == (0.4,) * 3
    assert np.mean((labels.data > 0) == (inputs.ball_labels() > 0)) > 0.97
    assert np.array_equal(tifffile.imread(run_copied(step) / "labels.tif"), labels.data)

    viewer.add_image(inputs.ball_scan(), name="another")
    assert "“another” states no scale" in step.text("lacks")


def test_the_preview_follows_the_slice_and_the_threshold(drive, viewer):
    viewer.add_image(inputs.ball_scan(), scale=(2, 1, 1), translate=(10, 0, 0), units="um")
    step = drive(SegmentCtStep)
    step.click("preview")
    for order, point, truth in (
        ((0, 1, 2), (26, 0, 0), inputs.ball_labels()[8:9]),
        ((1, 0, 2), (10, 22, 0), inputs.ball_labels()[:, 22:23]),
    ):
        viewer.dims.order, viewer.dims.point = order, point
        step.until(
            lambda at=point: (
                "preview" in viewer.layers and tuple(viewer.layers["preview"].translate) == at
            )
        )
        assert np.mean(viewer.layers["preview"].data == (truth > 0)) > 0.97
    before = viewer.layers["preview"].data.sum()
    step.enter(threshold=160)
    step.until(lambda: "threshold of 160" in step.text("preview_caption"))
    assert viewer.layers["preview"].data.sum() < before
    viewer.layers.remove("preview")
    assert not step.find("preview").isChecked()


def test_running_again_replaces_labels_unless_they_were_edited(drive, viewer):
    viewer.add_image(inputs.ball_scan(), name="scan", units="um")
    step = drive(SegmentCtStep)
    step.run()
    step.run()
    assert len(viewer.layers) == 2
    viewer.layers[1].fill((8, 8, 8), 0)
    step.run()
    assert len(viewer.layers) == 3


def test_bad_input_is_one_message(drive, viewer):
    viewer.add_image(np.zeros((20, 20, 20), np.uint8), name="blank", units="um")
    step = drive(SegmentCtStep)
    assert "blank" in step.refused()
    step.enter(blur="wide")
    assert step.refused() == "Blur (voxels) needs a number, such as 0.5, not 'wide'."
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("how", ["cancel", "remove"])
def test_an_interrupted_run_adds_nothing(drive, viewer, how):
    viewer.add_image(inputs.ball_scan(), name="scan", units="um")
    step = drive(SegmentCtStep)
    step.click("run")
    if how == "cancel":
        step.click("cancel")
    else:
        viewer.layers.clear()
    step.wait()
    assert step.text("outcome").startswith("Cancelled")
    assert "scan particles" not in viewer.layers
