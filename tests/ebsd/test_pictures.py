import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import OrientationMap, Phase
from napari_grainsmith.data.rotations import as_quaternions
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.ebsd.pictures import map_picture


@pytest.mark.parametrize("laue", ["-3m", "6/mmm", "m-3m"])
def test_the_colours_that_are_looked_up_are_close_to_the_computed_ones(laue):
    y, x = np.indices((50, 60)).reshape(2, -1).astype(float)
    crystals = as_quaternions(Rotation.from_quat(np.random.default_rng(0).normal(size=(len(x), 4))))
    scan = OrientationMap(x, y, crystals, np.zeros(len(x), int), (Phase("a", laue),), "square", 1.0)
    error = np.abs(map_picture(scan).colours.reshape(-1, 3) / 255 - ipf_colours(crystals, laue))
    assert error.mean() < 0.005
    assert error.max() < 0.04
