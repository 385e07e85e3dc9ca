"""Speckle, twins and the crystal frame, on synthetic maps whose grains are known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.ebsd import pseudo_symmetry
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.ebsd.pseudo_symmetry import PseudoSymmetry
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.ebsd.symmetry import disorientation
from napari_grainsmith.sections.from_map import segment_ebsd
from tests.ebsd.scenes import scene
from tests.ebsd.spoilt import Faults, rotated, spoilt_map

Y, X = np.indices((64, 64))
SQUARES = 1 + Y // 16 * 4 + X // 16
TWINS = {
    "a lamella": (SQUARES == 6) & (np.abs(Y - X) < 4),
    "an island": np.hypot(Y - 23.5, X - 23.5) < 5,
    "a half": (SQUARES == 6) & (Y > 23),
}


def whole(scan, **settings):
    (section,) = segment_ebsd(scan, settings=EbsdSettings(whole_map=True, **settings))
    return section


def orientation_errors(truth, section):
    own = section.orientations[truth.labels_at_points(section)]
    return disorientation(own, truth.orientations[truth.grain], "-3m")


@pytest.mark.parametrize("grid", ["square", "hex", "scattered"])
@pytest.mark.parametrize("clumping", [0, 0.8])
def test_speckle_is_corrected_and_its_share_reported(grid, clumping, warnings_given):
    truth = spoilt_map(SQUARES, Faults(sixty=0.25, clumping=clumping), grid=grid)
    section = whole(truth.map)
    assert section.labels.max() == 16
    assert np.quantile(orientation_errors(truth, section), 0.9) < 0.5
    share = section.provenance["indexing"]["corrected"]
    assert share == pytest.approx(0.25, abs=0.015)
    (warning,) = warnings_given
    assert warning.startswith(f"{share:.0%} of the measured points in spoilt were indexed 60°")


def test_exactly_the_wrong_points_are_marked_and_rotated_back():
    truth, wrong = spoilt_map(SQUARES), np.random.default_rng(0).random(Y.shape) < 0.2
    section = whole(rotated(truth.map, 60, wrong.ravel()))
    assert np.array_equal(section.changes, wrong * Change.CORRECTED)
    points = section.pixel_orientations.reshape(-1, 4).astype(float)
    assert disorientation(points, truth.map.orientations, "-3m").max() < 0.1


def test_the_correction_can_be_switched_off():
    scan = spoilt_map(SQUARES, Faults(sixty=0.3)).map
    section = whole(scan, keep_pseudo_symmetry=True)
    assert section.labels.max() > 40
    assert not np.any(section.changes == Change.CORRECTED)


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize("sixty", [0, 0.2])
def test_a_twin_survives_among_speckle(twin, sixty):
    truth = spoilt_map(SQUARES, Faults(0.9, sixty=sixty), twins=TWINS[twin])
    section = whole(truth.map)
    assert section.labels.max() == 17 + (twin == "a lamella")
    right = orientation_errors(truth, section) < 1
    assert right[TWINS[twin].ravel()].mean() > 0.8
    assert right.mean() > 0.95


def test_many_twins_get_a_warning_whose_advice_joins_them(warnings_given):
    scan = spoilt_map(SQUARES, twins=Y % 16 < 8).map
    assert whole(scan).labels.max() == 32
    (warning,) = warnings_given
    assert warning.startswith("16 of the 32 grains")
    assert "symmetry='6/mmm'" in warning
    assert whole(scan, symmetry="6/mmm").labels.max() == 16


def test_another_crystal_joins_by_a_row_of_the_table(monkeypatch):
    truth = scene(phases=(Phase("zirconia", "4/mmm"),), wild=0)
    wrong = np.random.default_rng(0).random(len(truth.grain)) < 0.3
    scan, rotation = truth.map, Rotation.from_rotvec([90, 0, 0], degrees=True)
    grains = int(whole(scan).labels.max())
    scan.orientations[wrong] = as_quaternions(as_rotation(scan.orientations[wrong]) * rotation)
    assert whole(scan).labels.max() > 1.1 * grains
    row = PseudoSymmetry("4/mmm", (1, 0, 0), 90.0, "90° about a", "m-3m")
    monkeypatch.setattr(pseudo_symmetry, "PSEUDO_SYMMETRIES", (row,))
    section = whole(scan)
    assert int(section.labels.max()) == pytest.approx(grains, abs=2)
    assert section.provenance["indexing"]["corrected"] == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("read_in", "other"), [("x-along-a", "x-along-a-star"), ("x-along-a-star", "x-along-a")]
)
@pytest.mark.parametrize("sixty", [0, 0.2])
def test_speckle_shows_the_other_crystal_frame(read_in, other, sixty, warnings_given):
    scan = replace(spoilt_map(SQUARES, Faults(sixty=sixty)).map, frames={"crystal": read_in})
    section = whole(rotated(scan, 30))
    assert int(section.labels.max()) == pytest.approx(16, abs=2)  # half the points now look wrong
    assert section.provenance["indexing"]["likely_crystal_frame"] == other
    assert warnings_given[0].endswith(f"Give `crystal_frame='{other}'`.")


@given(sixty=st.floats(0, 0.5), seed=st.integers(0, 999))
def test_speckle_alone_never_points_to_the_other_frame(sixty, seed):
    scan = spoilt_map(SQUARES[:32, :32], Faults(0.8, sixty=sixty), seed=seed).map
    assert whole(scan).provenance["indexing"]["likely_crystal_frame"] is None


@given(st.integers(0, 2**32))
def test_the_minimum_cut_is_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    links = np.array(np.nonzero(np.triu(rng.random((9, 9)) < 0.4, 1)))
    gains = rng.integers(-12, 13, 9) / 4

    def worth(chosen):
        return chosen @ gains - 0.75 * np.count_nonzero(chosen[links[0]] != chosen[links[1]])

    found = np.isin(np.arange(9), pseudo_symmetry._minimum_cut(links, gains, 0.75))
    assert worth(found) == max(map(worth, np.array([*product((False, True), repeat=9)])))
