"""Maps from real instruments, and the synthetic particle whose truth is published with it."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.ebsd.sites import sites_of
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.sections.descriptors import grain_table
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.sections.loading import load_sections
from tests.ebsd.scenes import only, random_orientations

TEN_POINTS = EbsdSettings(min_size=10)


@pytest.fixture(scope="module")
def particle(shared_data):
    return read_maps(shared_data / "phantoms" / "particle.ang")[0]


def test_magnesium_keeps_as_many_points_as_in_mtex(shared_data):
    settings = EbsdSettings(tolerance=5, min_size=3, whole_map=True, keep_gaps=True)
    (section,) = segment_ebsd(shared_data / "ebsd" / "magnesium_twins.ctf", settings=settings)
    assert np.count_nonzero(section.labels) == grain_table(section)["points"].sum() == 22_794


def test_the_particle_has_its_grains_centre_and_c_axes(particle):
    (section,) = segment_ebsd(particle, settings=TEN_POINTS)
    table = grain_table(section)
    assert len(table) == pytest.approx(449, rel=0.03)
    assert np.hypot(*np.subtract(section.centre, 6.4)) < 0.15
    assert table["c_axis_angle_deg"].median() == pytest.approx(79, abs=2)


def test_no_grain_of_the_particle_lies_in_the_resin(particle):
    (section,) = segment_ebsd(particle, settings=TEN_POINTS)
    bare = segment_ebsd(replace(particle, quality=None, confidence=None), settings=TEN_POINTS)
    # The quality places the filled points, so a grain of the smallest size may come or go.
    assert int(bare[0].labels.max()) == pytest.approx(int(section.labels.max()), abs=1)
    assert np.mean((bare[0].labels > 0) != (section.labels > 0)) < 0.003
    sites = sites_of(particle)
    quality = sites.image(sites.at_sites(particle.quality, np.nan), np.nan)
    in_resin = np.quantile(quality[:20, :20], 0.99)
    labels = np.arange(1, section.labels.max() + 1)
    assert ndimage.mean(quality, section.labels, labels).min() > in_resin


@pytest.mark.parametrize("kept", ["x > 0.6", "x > 2", "x < 9", "y > 4", "y < 11"])
def test_cropping_one_side_keeps_the_centre(particle, kept):
    axis, side, limit = kept.split()
    beyond = getattr(particle, axis) > float(limit)
    (section,) = segment_ebsd(only(particle, beyond == (side == ">")), settings=TEN_POINTS)
    assert np.hypot(*np.subtract(section.centre, 6.4)) < 0.15
    assert section.cut_by_edge == (kept != "x > 0.6")


def test_padding_one_side_keeps_the_centre(particle):
    count = len(particle.x)
    padded = only(particle, np.tile(np.arange(count), 2))
    padded.x[count:] -= particle.step * np.ceil(np.ptp(particle.x) / particle.step + 0.25)
    padded.orientations[count:] = random_orientations(count, np.random.default_rng(0))
    (section,) = segment_ebsd(padded, settings=TEN_POINTS)
    assert np.hypot(*np.subtract(section.centre, 6.4)) < 0.15


def test_rows_out_of_order_give_compact_grains(shared_data):
    (section,) = segment_ebsd(shared_data / "ebsd" / "rows_out_of_order.ang")
    labels = section.labels
    assert np.mean(labels > 0) > 0.7
    assert np.mean((labels[1:] == labels[:-1])[labels[1:] > 0]) > 0.8


def test_the_unindexed_band_of_a_real_map_stays_empty(shared_data):
    (scan,) = read_maps(shared_data / "ebsd" / "edax_hex.ang")
    (section,) = segment_ebsd(scan, settings=EbsdSettings(whole_map=True))
    sites = sites_of(scan)
    indexed = sites.image(sites.at_sites(scan.indexed, False), False)
    assert np.mean(section.labels[~indexed] > 0) < 0.05
    assert np.mean(section.labels[indexed] > 0) > 0.98


@pytest.mark.parametrize("kind", ["radial", "core_shell", "equiaxed"])
def test_a_label_image_with_gaps_is_one_particle(shared_data, kind, warnings_given):
    (section,) = load_sections([shared_data / "phantoms" / kind / "section_0.tif"])
    middle = (np.array(section.labels.shape) - 1) / 2 * section.pixel_size
    assert section.centre == pytest.approx(middle, abs=0.15)
    assert warnings_given == []


@pytest.mark.parametrize("kind", ["sparse", "sixty", "both"])
def test_the_touching_particles_come_apart_whole(shared_data, kind):
    folder = shared_data / "cases" / "ebsd"
    large, small = (one.labels for one in segment_ebsd(folder / f"touching_{kind}.ctf"))
    area = np.count_nonzero(tifffile.imread(folder / "touching_truth.tif"))
    assert int(large.max()) + int(small.max()) == pytest.approx(506, rel=0.1)
    assert np.count_nonzero(large | small) == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize(
    ("name", "grains", "warning"),
    [
        ("sixty_degrees.ctf", 24, "pseudo-symmetry"),
        ("half_unindexed.ctf", 24, "hit rate of 51%"),
        ("blank_boundaries.ctf", 150, "hit rate of 49%"),
        ("x_along_a_star.ang", 24, "crystal_frame='x-along-a-star'"),
        ("cleaned.h5oina", 24, "the processed one is read"),
    ],
)
def test_a_badly_indexed_map_has_its_grains_and_says_what_is_wrong(
    shared_data, warnings_given, name, grains, warning
):
    (section,) = segment_ebsd(shared_data / "cases" / "ebsd" / name)
    assert int(section.labels.max()) == pytest.approx(grains, rel=0.1)
    assert [warning in given for given in warnings_given] == [True]
