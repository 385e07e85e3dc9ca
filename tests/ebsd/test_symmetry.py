import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from orix.plot import IPFColorKeyTSL
from orix.quaternion import Orientation, symmetry
from orix.vector import Vector3d
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import as_quaternions, as_rotation, from_bunge, to_bunge
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.ebsd.symmetry import (
    disorientation,
    mean_orientations,
    symmetry_operators,
)
from tests.ebsd.scenes import random_orientations

ORIX_NAMES = ("Ci", "C2h", "D2h", "C4h", "D4h", "S6", "D3d", "C6h", "D6h", "Th", "Oh")
ORIX_GROUPS = dict(zip(LAUE_CLASSES, (getattr(symmetry, name) for name in ORIX_NAMES), strict=True))
ANGLES = to_bunge(random_orientations(1000, np.random.default_rng(0)))


@pytest.mark.parametrize("laue", LAUE_CLASSES)
def test_disorientations_agree_with_orix(laue):
    ours, theirs = from_bunge(ANGLES), Orientation.from_euler(ANGLES, ORIX_GROUPS[laue])
    assert ORIX_GROUPS[laue].name == laue
    assert disorientation(ours[:500], ours[500:], laue) == pytest.approx(
        theirs[:500].angle_with(theirs[500:], degrees=True), abs=1e-6
    )


@pytest.mark.parametrize("laue", LAUE_CLASSES)
def test_colours_agree_with_orix(laue):
    group, xyz = ORIX_GROUPS[laue], (0.2, -0.5, 0.8)
    crystals = Orientation.from_euler(ANGLES, group)
    theirs = IPFColorKeyTSL(group, Vector3d(xyz)).orientation2color(crystals)
    ours = ipf_colours(from_bunge(ANGLES), laue, xyz[::-1])
    # In m-3, orix leaves a few directions just outside its sector.
    placed = (crystals * Vector3d(xyz)).in_fundamental_sector(group) <= group.fundamental_sector
    assert placed.mean() > 0.99
    assert np.abs(ours - theirs)[placed].max() < 0.012


def test_cubic_corners_are_red_green_and_blue_and_no_orientation_is_black():
    crystals = [[1, 0, 0, 0]] * 3 + [[np.nan] * 4]
    colours = ipf_colours(crystals, "m-3m", [(1, 0, 0), (1, 0, 1), (1, 1, 1), (1, 0, 0)])
    assert colours == pytest.approx(np.eye(4, 3), abs=0.01)


@pytest.mark.parametrize(
    ("laue", "axis", "rotation", "least"),
    [
        ("m-3m", (1, 1, 1), 180, 60),
        ("6/mmm", (0, 0, 1), 60, 0),
        ("-3m", (0, 0, 1), 60, 60),
        ("-3m", (1, 0, 0), 180, 0),
        ("-3m", (0, 1, 0), 180, 60),
    ],
)
def test_known_rotations(laue, axis, rotation, least):
    turned = Rotation.from_rotvec(rotation * np.divide(axis, np.linalg.norm(axis)), degrees=True)
    found = disorientation(np.array([1.0, 0, 0, 0]), as_quaternions(turned), laue)
    assert found == pytest.approx(least, abs=1e-4)


@given(st.sampled_from(LAUE_CLASSES), st.integers(0, 2**31))
def test_no_spelling_of_a_crystal_changes_its_mean(laue, seed):
    rng = np.random.default_rng(seed)
    truth, groups = random_orientations(3, rng), np.arange(300) % 3
    errors = Rotation.from_rotvec(rng.normal(0, 1, (300, 3)), degrees=True)
    spellings = as_rotation(rng.choice(symmetry_operators(laue), 300))
    points = as_quaternions(errors * as_rotation(truth[groups]) * spellings)
    points *= rng.choice([-1, 1], (300, 1))
    means, spreads = mean_orientations(points, groups, laue)
    assert disorientation(means, truth, laue).max() < 0.5
    assert spreads == pytest.approx(np.sqrt(8 / np.pi), rel=0.2)  # Maxwell's mean
