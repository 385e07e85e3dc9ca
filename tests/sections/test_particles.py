import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree

from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.samples.material import Material
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.sections.outline import closed
from tests.ebsd.scenes import scene
from tests.ebsd.spoilt import LATHS, Faults, grown_particles, spoilt_map


def shattered(y, x):
    nuclei = np.random.default_rng(3).uniform(1.5, 6.5, (9, 2))
    distances, nearest = KDTree(nuclei).query(np.column_stack([y, x]), 2)
    return np.diff(distances**2)[:, 0] < 0.3 * np.hypot(*np.diff(nuclei[nearest], axis=1)[:, 0].T)


def porous(y, x):
    pores = np.random.default_rng(2).uniform(1.5, 6.5, (25, 2))
    return KDTree(pores).query(np.column_stack([y, x]))[0] < 0.3


VOIDS = {
    "large pore": lambda y, x: np.hypot(y - 4, x - 4.5) < 1.7,
    "many pores": porous,
    "wide crack": lambda y, x: np.abs(x - 3.8 - 0.2 * y) < 0.22,
    "open crack": lambda y, x: np.abs(y - 4) < 0.1 * (x - 3),
    "cross": lambda y, x: (np.abs(x - 4) < 0.15) | (np.abs(y - 2.8 - 0.3 * x) < 0.15),
    "hollow and cracked": lambda y, x: (np.hypot(y - 4, x - 4) < 1.3) | (np.abs(x - 4) < 0.15),
    "shattered": shattered,
}
ROW = 2 * np.sqrt(3)
LAYOUTS = {
    "apart": [(4, 4, 3), (4, 10, 2), (9, 8, 1.5)],
    "a ring round resin": [(4, 4, 3), (8.3, 7, 2.4), (4, 9, 2.2)],
    "small on large": [(4, 4, 3), (4, 8.1, 1.2)],
    "packed": [
        (2.5 + ROW * row, 2.5 + 4 * column + 2 * (row % 2), 2)
        for row in range(3)
        for column in range(3 - row % 2)
    ],
}


@pytest.mark.parametrize("void", VOIDS)
def test_pores_and_cracks_neither_split_a_particle_nor_move_its_centre(void, warnings_given):
    (section,) = segment_ebsd(scene(void=VOIDS[void], grain_size=0.45).map)
    assert section.centre == pytest.approx((4, 4), abs=0.06)
    assert warnings_given == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_particle_is_a_section_and_the_largest_is_first(layout, warnings_given):
    discs = np.array(LAYOUTS[layout], float)
    truth = scene(discs, size=(12, 13), step=0.09, grain_size=0.5)
    sections = segment_ebsd(truth.map)
    misses, matched = KDTree(discs[:, :2]).query([section.centre for section in sections])
    assert sorted(matched) == list(range(len(discs)))
    assert misses.max() < 0.06
    assert list(discs[matched, 2]) == sorted(discs[:, 2], reverse=True)
    assert sum(section.labels > 0 for section in sections).max() == 1
    assert truth.share_found(sections) > 0.95
    assert warnings_given == []


def test_round_particles_come_apart_at_a_wide_neck():
    discs = [(4, 4, 3), (4, 8.1, 3)]  # their neck is 0.73 of a diameter
    truth = scene(discs, size=(8, 12), grain_size=0.45)
    left, right = sorted(segment_ebsd(truth.map), key=lambda one: one.centre[1])
    assert np.mean(truth.map.x[truth.labels_at_points(left) > 0] < 6.05) > 0.99
    assert np.mean(truth.map.x[truth.labels_at_points(right) > 0] > 6.05) > 0.99


def test_the_grains_direction_parts_particles_that_hardly_have_a_neck(warnings_given):
    grains, true = grown_particles((6.0, 5.0), LATHS, overlap=0.35)
    large, _ = segment_ebsd(spoilt_map(grains, Faults(0.8)).map)
    assert np.mean(true[large.labels > 0] == 1) > 0.9
    round_grains, _ = grown_particles((6.0, 5.0), Material(0.5), overlap=0.35)
    assert len(segment_ebsd(spoilt_map(round_grains, Faults(0.8)).map)) == 1
    assert ["far from round" in warning for warning in warnings_given] == [True]


@pytest.mark.parametrize(("across", "width"), [(4.6, 0.3), (5.2, 0.3), (5.2, 0.44)])
def test_chips_between_wide_cracks_stay_with_their_particle(across, width, warnings_given):
    def cracks(y, x):
        return np.minimum(np.abs(np.abs(y - 4) - 0.45 * (x - 4)), np.abs(x - across)) < width / 2

    (section,) = segment_ebsd(scene(void=cracks, grain_size=0.35).map)
    assert section.centre == pytest.approx((4, 4), abs=0.06)
    assert warnings_given == []


@given(st.floats(0.2, 2.2), st.floats(1.5, 4), st.integers(0, 99))
def test_a_particle_cut_by_the_edge_is_flagged_and_its_centre_found(x, y, seed):
    (section,) = segment_ebsd(scene([(y, x, 3)], step=0.1, seed=seed).map)
    assert section.cut_by_edge
    assert section.centre == pytest.approx((y, x), abs=0.15)


def test_only_the_cut_neighbour_is_flagged(warnings_given):
    whole, cut = segment_ebsd(scene([(4, 4, 3), (4, 9.9, 3)], size=(8, 8.5)).map)
    assert whole.centre == pytest.approx((4, 4), abs=0.04)
    assert (whole.cut_by_edge, cut.cut_by_edge) == (False, True)
    (warning,) = warnings_given
    assert "scene (particle 2): the particle runs off the edge" in warning


def test_a_tight_crop_is_not_a_cut():
    (section,) = segment_ebsd(scene([(3, 3, 3)], size=(6, 6)).map)
    assert not section.cut_by_edge


def test_an_outline_that_is_not_round_gives_a_warning(warnings_given):
    segment_ebsd(scene(void=lambda y, x: x > 4).map)
    (warning,) = warnings_given
    assert "far from round" in warning


def test_debris_is_left_out_unless_the_whole_map_is_asked_for():
    truth = scene([(4, 4, 3), (0.7, 0.7, 0.6)])
    in_debris = np.hypot(truth.map.y - 0.7, truth.map.x - 0.7) < 0.4
    for whole_map in (False, True):
        (section,) = segment_ebsd(truth.map, settings=EbsdSettings(whole_map=whole_map))
        assert np.all((truth.labels_at_points(section)[in_debris] > 0) == whole_map)
        assert section.centre == pytest.approx((4, 4), abs=0.03)


def test_a_given_centre_and_height_go_to_the_nearest_particle(warnings_given):
    settings = EbsdSettings(centre_x=9.5, centre_y=4.2, cut_height=1.5)
    large, small = segment_ebsd(scene(LAYOUTS["apart"][:2], (8, 13)).map, settings=settings)
    assert (small.centre, small.height, large.height) == ((4.2, 9.5), 1.5, None)
    assert warnings_given == ["The cut height is applied to particle 2 of 2 alone."]


@given(seed=st.integers(0, 2**32), radius=st.floats(0.5, 9), density=st.floats(0.01, 0.5))
def test_closing_is_scipys(seed, radius, density):
    mask = np.random.default_rng(seed).random((23, 31)) < density
    disc = (np.mgrid[-9:10, -9:10] ** 2).sum(axis=0) <= radius**2
    expected = ndimage.binary_closing(np.pad(mask, 10), disc)[10:-10, 10:-10]
    assert np.array_equal(closed(mask, radius), expected)
