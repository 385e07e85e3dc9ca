from dataclasses import replace

import numpy as np
import pytest

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.orientation_map import OrientationMap, Phase
from napari_grainsmith.data.rotations import from_bunge
from napari_grainsmith.ebsd.pictures import map_picture
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.ebsd.symmetry import disorientation
from napari_grainsmith.sections.descriptors import grain_moments, grain_table
from napari_grainsmith.sections.from_map import segment_ebsd
from tests.ebsd.scenes import NMC, only, random_orientations, scan_positions, scene

ROCK_SALT = Phase("rock salt", "m-3m")


def whole(scan, **settings):
    (section,) = segment_ebsd(scan, settings=EbsdSettings(whole_map=True, **settings))
    return section


def tilted(degrees, x, y, grid="square", step=1.0):
    """A map whose crystals are tilted by these angles. NaN is unindexed."""
    degrees = np.ravel(degrees).astype(float)
    orientations = from_bunge(np.radians(degrees)[:, None] * [0, 1, 0])
    phase = np.where(np.isnan(degrees), -1, 0)
    return OrientationMap(np.ravel(x), np.ravel(y), orientations, phase, (NMC,), grid, step)


def tilted_image(degrees):
    y, x = np.indices(np.shape(degrees), float)
    return tilted(degrees, x, y)


@pytest.mark.parametrize("grid", ["square", "hex", "scattered"])
@pytest.mark.parametrize("resin", ["noise", "unindexed"])
@pytest.mark.parametrize("columns", [True, False])
def test_grains_and_their_orientations_are_recovered(grid, resin, columns):
    truth = scene(grid=grid, resin=resin, columns=columns, wild=0.1)
    (section,) = segment_ebsd(truth.map)
    assert truth.share_found([section]) > 0.94
    assert section.centre == pytest.approx((4, 4), abs=0.03)
    assert not section.cut_by_edge
    true_grains = truth.truth_at_pixels(section)
    assert np.mean(section.labels[true_grains == 0] > 0) < 0.005
    assert np.mean(section.labels[true_grains > 0] > 0) > 0.98
    labels = np.arange(1, section.labels.max() + 1)
    matches = [np.bincount(true_grains[section.labels == label]).argmax() for label in labels]
    errors = disorientation(section.orientations[labels], truth.orientations[matches], "-3m")
    assert np.quantile(errors, 0.95) < 0.5


@pytest.mark.parametrize(("tolerance", "grains"), [(5.9, 2), (6.1, 1)])
def test_the_tolerance_is_a_disorientation_in_degrees(tolerance, grains):
    halves = tilted_image(np.repeat([[0, 6]], 6, axis=0).repeat(4, axis=1))
    assert whole(halves, tolerance=tolerance).labels.max() == grains


@pytest.mark.parametrize(("min_size", "grains"), [(6, 2), (7, 1)])
def test_min_size_is_the_smallest_size_kept(min_size, grains):
    image = np.zeros((9, 9))
    image[3:5, 3:6] = 40
    labels = whole(tilted_image(image), min_size=min_size).labels
    assert labels.max() == grains
    assert labels.all()


def test_gaps_can_be_kept():
    image = np.zeros((9, 9))
    image[2, 2], image[6, 6] = 40, np.nan
    assert whole(tilted_image(image)).labels.all()
    assert np.array_equal(whole(tilted_image(image), keep_gaps=True).labels, image == 0)


def test_a_line_of_bad_points_does_not_part_a_grain():
    image = np.zeros((9, 9))
    image[4] = np.nan
    assert np.all(whole(tilted_image(image)).labels == 1)


@pytest.mark.parametrize("grid", ["square", "hex"])
@pytest.mark.parametrize("resin", ["noise", "unindexed"])
def test_grains_do_not_grow_into_pores_or_cracks(grid, resin):
    def void(y, x):
        return (np.hypot(y - 3, x - 3) < 0.25) | (np.abs(x - 4.2 - 0.2 * y) < 0.09)

    truth = scene(grid=grid, resin=resin, void=void)
    (section,) = segment_ebsd(truth.map)
    assert np.mean(truth.labels_at_points(section)[void(truth.map.y, truth.map.x)] > 0) < 0.05


@pytest.mark.parametrize("layout", ["hex", "shifted columns", "oblong"])
def test_a_round_grain_stays_round_in_place_and_of_its_size(layout):
    x, y = scan_positions("square" if layout == "oblong" else "hex", (60, 60), 1.0, None)
    if layout == "shifted columns":
        x, y = y, x
    if layout == "oblong":
        y = 1.5 * y
    grid = "square" if layout == "oblong" else "hex"
    section = whole(tilted(40.0 * (np.hypot(y - 31.3, x - 28.6) < 20), x, y, grid))
    moments = grain_moments(section.labels)
    disc, size = moments.pixels.argmin(), section.pixel_size
    assert moments.pixels[disc] * size**2 == pytest.approx(np.pi * 400, rel=0.015)
    assert moments.centres[disc] * size + section.origin == pytest.approx((31.3, 28.6), abs=0.15)
    assert moments.covariances[disc] * size**2 == pytest.approx(100 * np.eye(2), abs=2)


@pytest.mark.parametrize("grid", ["square", "hex", "scattered"])
def test_the_order_of_the_points_does_not_matter(grid):
    scan = scene(grid=grid).map
    shuffled = only(scan, np.random.default_rng(0).permutation(len(scan.x)))
    assert np.array_equal(segment_ebsd(scan)[0].labels, segment_ebsd(shuffled)[0].labels)


def test_points_that_the_file_leaves_out_are_resin():
    truth = scene(grid="hex")
    (section,) = segment_ebsd(only(truth.map, truth.grain > 0))
    assert truth.share_found([section]) > 0.95
    assert section.centre == pytest.approx((4, 4), abs=0.03)
    assert not section.cut_by_edge


def test_each_phase_has_its_own_symmetry():
    truth = scene(phases=(NMC, NMC, ROCK_SALT))
    (section,) = segment_ebsd(truth.map)
    table = grain_table(section)
    assert truth.share_found([section]) > 0.95
    assert section.laue == "-3m"
    assert set(table["phase"]) == {"NMC", "rock salt"}
    assert table["qw"].notna().all()
    assert np.array_equal(np.isnan(section.orientations[1:, 0]), table["phase"] == "rock salt")


def test_like_orientations_of_two_phases_are_two_grains():
    scan = tilted_image(np.zeros((6, 8)))
    assert whole(replace(scan, phase=(scan.x > 3) * 1, phases=(NMC, ROCK_SALT))).labels.max() == 2


def test_a_missing_symmetry_is_asked_for_and_goes_to_that_phase_alone():
    scan = replace(scene(phases=(NMC, ROCK_SALT)).map, phases=(Phase("NMC", None), ROCK_SALT))
    with pytest.raises(
        InputError, match=r"scene states no crystal symmetry for NMC.*symmetry='-3m'"
    ):
        segment_ebsd(scan)
    table = grain_table(whole(scan, symmetry="-3m"))
    assert dict(zip(table["phase"], table["laue"], strict=True)) == {
        "NMC": "-3m",
        "rock salt": "m-3m",
    }


def test_false_grains_that_a_clean_up_left_in_the_resin_are_dropped():
    truth = scene()
    scan, rng = truth.map, np.random.default_rng(1)
    patch = (scan.y // 0.32 * 100 + scan.x // 0.32).astype(int)
    false = (truth.grain == 0) & (rng.random(patch.max() + 1) < 0.5)[patch]
    scan.orientations[false] = random_orientations(patch.max() + 1, rng)[patch[false]]
    (section,) = segment_ebsd(scan)
    assert section.centre == pytest.approx((4, 4), abs=0.04)
    assert np.mean(truth.labels_at_points(section)[truth.grain == 0] > 0) < 0.01


def test_resin_that_is_indexed_as_one_crystal_is_no_grain():
    truth = scene(columns=False)
    truth.map.orientations[truth.grain == 0] = (1, 0, 0, 0)
    (section,) = segment_ebsd(truth.map)
    assert section.centre == pytest.approx((4, 4), abs=0.04)
    assert np.mean(truth.labels_at_points(section)[truth.grain == 0] > 0) < 0.01


@pytest.mark.parametrize("resin", ["noise", "unindexed"])
@pytest.mark.parametrize("whole_map", [True, False])
def test_a_map_of_resin_is_refused(resin, whole_map):
    with pytest.raises(InputError, match=r"scene (shows no particle|has no grain)"):
        segment_ebsd(scene(wild=1, resin=resin).map, settings=EbsdSettings(whole_map=whole_map))


def test_a_stray_position_is_refused_before_allocating():
    scan = tilted_image(np.zeros((5, 5)))
    scan.x[-1] = scan.y[-1] = 1e7
    with pytest.raises(InputError, match="stray position"):
        segment_ebsd(scan)


def test_progress_rises_and_cancelling_writes_nothing(tmp_path):
    fractions = []

    def cancel_at_the_end(stage, fraction):
        fractions.append(fraction)
        if stage == "Writing":
            raise Cancelled

    with pytest.raises(Cancelled):
        segment_ebsd(scene().map, tmp_path / "grains.tif", progress=cancel_at_the_end)
    assert fractions == sorted(fractions)
    assert not list(tmp_path.iterdir())


def test_the_pictures_of_a_map_lie_on_the_pixels_of_its_grains():
    truth = scene(grid="hex", resin="unindexed", wild=0, phases=(NMC, ROCK_SALT))
    picture, section = map_picture(truth.map), whole(truth.map, min_size=1)
    assert (picture.origin, picture.pixel_size) == (section.origin, section.pixel_size)
    assert np.array_equal(picture.colours.any(axis=-1), section.labels > 0)
    assert len(np.unique(map_picture(truth.map, "phase").colours.reshape(-1, 3), axis=0)) == 3
    quality = map_picture(truth.map, "quality")
    grey = np.median(quality.colours[section.labels > 0])
    assert np.interp(grey, (0, 255), quality.limits) == pytest.approx(1000, rel=0.02)
