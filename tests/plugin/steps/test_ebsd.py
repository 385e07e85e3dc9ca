import re

import numpy as np
import pandas as pd
import pytest

from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.plugin.layers import spacing_of, value_of
from napari_grainsmith.plugin.steps import ebsd
from napari_grainsmith.plugin.steps.ebsd import SegmentEbsdStep
from tests.ebsd.scenes import scene
from tests.ebsd.spoilt import rotated
from tests.plugin import inputs
from tests.plugin.inputs import PLUGIN


@pytest.fixture
def step(drive, viewer, tmp_path):
    write_ang(tmp_path / "cut.ang", inputs.striped_map())
    viewer.open(tmp_path / "cut.ang", plugin=PLUGIN)
    return drive(SegmentEbsdStep)


def test_the_preview_follows_the_tolerance_and_the_view(step, viewer, monkeypatch):
    step.click("preview")
    step.until(lambda: step.text("preview_caption") == "4 grains in the map.")
    assert list(np.flatnonzero(viewer.layers["preview"].data[5])) == [10, 20, 30]
    monkeypatch.setattr(ebsd, "_PREVIEW_POINTS", 100)
    viewer.dims.order = (1, 0)
    viewer.scene.camera.center = (0, 2.4, 3.7)
    step.until(lambda: step.text("preview_caption") == "2 grains in this part of the map.")
    step.enter(tolerance=12)
    step.until(lambda: step.text("preview_caption").startswith("1 grain in"))
    step.click("preview")
    assert "preview" not in viewer.layers


def test_frames_and_units_read_the_file_again_as_the_command_does(step, viewer, run_copied):
    step.enter(whole_map=True, sample_frame="oxford", length_unit="mm")
    assert "4 grains" in step.run()
    grains = viewer.layers["cut grains"]
    assert spacing_of(grains) == spacing_of(viewer.layers["cut"]) == pytest.approx((250, 250))
    assert value_of(grains).frames["sample"] == "oxford"
    table = pd.read_csv(run_copied(step) / "grains.csv").select_dtypes("number")
    assert np.allclose(table, grains.features[table.columns], atol=1e-4, equal_nan=True)
    step.click("preview")
    step.until(lambda: "preview" in viewer.layers)
    assert np.allclose(viewer.layers["preview"].extent.world, grains.extent.world)


def test_the_changes_are_a_layer_and_the_other_frame_is_offered(drive, viewer, tmp_path):
    truth = scene(resin="unindexed", wild=0.2)
    write_ang(tmp_path / "cut.ang", rotated(truth.map, 30))
    viewer.open(tmp_path / "cut.ang", plugin=PLUGIN)
    step = drive(SegmentEbsdStep)
    assert not step.find("changes").isEnabled()
    assert step.find("other_frame").isHidden()
    said = re.search(r"Hit rate within the particle: ([\d.]+)%", step.run())[1]
    assert float(said) == pytest.approx(100 * truth.map.indexed[truth.grain > 0].mean(), abs=0.5)
    assert step.find("other_frame").text() == "Segment again with x-along-a-star"
    assert "pseudo-symmetry: 0.0%" in step.run("other_frame")
    assert step.find("other_frame").isHidden()

    step.click("changes")
    step.until(lambda: "changes" in viewer.layers)
    changes, grains = viewer.layers["changes"], viewer.layers["cut grains"]
    unindexed = ~truth.map.indexed.reshape(grains.data.shape)
    assert np.array_equal(changes.data == 1, unindexed & (grains.data > 0))
    assert np.allclose(changes.extent.world, grains.extent.world)

    step.click("pores")
    pores = viewer.layers["pores"]
    assert np.array_equal(pores.data, value_of(grains).pores)
    assert np.allclose(pores.extent.world, grains.extent.world)
    assert step.find("gaps_are_pores").isHidden()
    pores.paint(np.argwhere(grains.data).mean(axis=0), 1)
    step.run()  # the corrected section stays, but its pores must not lie over the new one
    step.until(lambda: "pores" not in viewer.layers and "Porosity: " in step.text("porosity"))
    assert grains in viewer.layers
    step.click("pores")
    step.widget.set_open(False)
    assert "pores" not in viewer.layers


def test_all_maps_need_their_symmetry_and_are_saved(step, viewer, tmp_path, outputs):
    viewer.open(inputs.write_columns(tmp_path / "table.txt"), plugin=PLUGIN)
    assert "“table” states no crystal symmetry" in step.text("lacks")
    step.enter(symmetry="-3m", whole_map=True)
    assert "6 grains in 2 sections" in step.run("run_all")
    step.run("save")
    [again] = viewer.open(outputs / "table_grains.tif", plugin=PLUGIN)
    first = value_of(viewer.layers["table grains"])
    assert np.allclose(value_of(again).orientations[1:], first.orientations[1:], atol=1e-6)


def test_the_one_layer_shows_what_is_chosen_with_its_key(step, viewer, tmp_path):
    def key():
        step.until(lambda: step.find("map_key").figure)
        return step.find("map_key").figure

    [layer] = viewer.layers
    orientations = layer.data.copy()
    step.enter(show="Pattern quality")
    assert key().axes[0].get_xlim() == (1000, 1039)
    assert np.allclose(layer.data[0, :, 0], np.linspace(0, 255, 40), atol=2)
    step.enter(show="Phase")
    [name] = key().legends[0].get_texts()
    assert name.get_text() == "NMC"
    step.enter(show="Orientation (IPF colours)")
    key()
    assert np.array_equal(layer.data, orientations)

    step.enter(show="Confidence")
    viewer.open(inputs.write_columns(tmp_path / "table.txt"), plugin=PLUGIN)
    step.until(lambda: step.text("map_note").startswith("This map has no confidence"))
    assert len(viewer.layers) == 2
