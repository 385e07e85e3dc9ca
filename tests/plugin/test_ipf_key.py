"""The key of the inverse pole figure, against orix's sectors and the colours of crystals."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from orix.quaternion import symmetry
from orix.vector import Vector3d
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import as_quaternions
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.ebsd.symmetry import symmetry_operators
from napari_grainsmith.plugin.ipf_key import paint_ipf_key


def key_of(laue):
    """Give the axes, and the direction, colour and solid angle of each pixel that is drawn."""
    paint_ipf_key(figure := Figure(), laue, "z")
    image = figure.axes[0].images[0]
    picture, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
    rows, columns = np.nonzero(picture[..., 3])
    width, height = (right - left) / picture.shape[1], (top - bottom) / picture.shape[0]
    x, y = left + (columns + 0.5) * width, bottom + (rows + 0.5) * height
    polar = 2 * np.arctan(np.hypot(x, y))
    directions = Rotation.from_euler("yz", np.column_stack([polar, np.arctan2(y, x)]))
    angles = 4 * width * height / (1 + x**2 + y**2) ** 2
    return figure.axes[0], directions, picture[rows, columns, :3], angles


@pytest.mark.parametrize("laue", LAUE_CLASSES)
def test_the_key_is_one_sector_in_the_crystals_colours(laue):
    _, from_z, colours, angles = key_of(laue)
    assert angles.sum() == pytest.approx(2 * np.pi / len(symmetry_operators(laue)), rel=0.02)
    crystals = as_quaternions(from_z.inv())  # each has its pixel's direction along z
    np.testing.assert_allclose(colours, ipf_colours(crystals, laue), atol=0.01)


def test_the_sectors_are_those_of_orix():
    groups = ("Ci", "C2h", "D2h", "C4h", "D4h", "S6", "D3d", "C6h", "D6h", "Th", "Oh")
    for laue, group in zip(LAUE_CLASSES, groups, strict=True):
        directions = Vector3d(key_of(laue)[1].apply([0, 0, 1]))
        assert np.mean(directions <= getattr(symmetry, group).fundamental_sector) > 0.999, laue


@pytest.mark.parametrize(
    ("laue", "corners"),
    [
        ("m-3m", {"001": (0, 0), "101": (0.414, 0), "111": (0.366, 0.366)}),
        ("4/mmm", {"001": (0, 0), "100": (1, 0), "110": (0.707, 0.707)}),
        ("6/mmm", {"0001": (0, 0), "2-1-10": (1, 0), "10-10": (0.866, 0.5)}),
        ("-3m", {"0001": (0, 0), "1-100": (0.866, -0.5), "10-10": (0.866, 0.5)}),
    ],
)
def test_the_corners_have_their_indices(laue, corners):
    texts = key_of(laue)[0].texts
    found = {re.sub(r"[^-\d]", "", t.get_text().replace(r"\bar", "-")): t.xy for t in texts}
    assert found == {name: pytest.approx(place, abs=1e-3) for name, place in corners.items()}
