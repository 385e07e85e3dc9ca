"""Maps with many unindexed points, whose grains, pores and outline are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse import csgraph

from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.ebsd.clusters import Clusters, PhasedOrientations
from napari_grainsmith.ebsd.neighbours import Neighbours
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.sections.loading import load_section
from tests.ebsd.scenes import only, scene
from tests.ebsd.spoilt import Faults, errors, grown_particles, spoilt_map

Y, X = np.indices((121, 121))
PORES = (np.hypot(Y - 40, X - 45) < 6) | (np.hypot(Y - 80, X - 40) < 2.5)
CRACK = np.abs(X - 75 - 0.2 * (Y - 60)) < 1.1


@pytest.fixture(scope="module")
def touching():
    return grown_particles((5.5, 4.5), seed=3)[0]


@pytest.fixture(scope="module")
def cells():
    """A disc of grains that are about 14 points wide."""
    return scene([(3, 3, 2.7)], (6, 6), step=0.05, grain_size=0.7).grain.reshape(Y.shape)


@pytest.mark.parametrize("grid", ["square", "hex"])
@pytest.mark.parametrize(
    "faults",
    [
        Faults(0.65),
        Faults(0.65, sixty=0.3),
        Faults(0.65, sixty=0.3, quality=None),
        Faults(0.65, sixty=0.3, resin_indexed=True),
        Faults(0.5, boundary_bias=1),
    ],
)
def test_touching_particles_keep_their_grains_and_their_area(touching, faults, grid):
    truth = spoilt_map(touching, faults, grid=grid)
    sections = segment_ebsd(truth.map)
    count, area, misplaced = errors(truth, sections)
    assert len(sections) == 2
    assert abs(count) < 0.1
    assert abs(area) < 0.03
    assert misplaced < 0.1


@pytest.mark.parametrize("band", [2, 3])
@pytest.mark.parametrize("quality", [Faults.quality, None])
def test_unindexed_bands_are_boundaries(cells, band, quality):
    truth = spoilt_map(cells, Faults(band=band, quality=quality))
    (section,) = segment_ebsd(truth.map)
    assert abs(errors(truth, [section])[0]) < 0.1
    assert np.all(section.labels[ndimage.distance_transform_edt(cells) > 6])


@pytest.mark.parametrize("faults", [Faults(), Faults(0.6), Faults(band=3)])
def test_band_contrast_keeps_pores_and_a_thin_crack_open(cells, faults):
    grains = cells * ~(PORES | CRACK)
    (section,) = segment_ebsd(spoilt_map(grains, faults).map)
    for void in (PORES, CRACK & (cells > 0)):
        assert np.mean(section.labels[void] > 0) < 0.03
    assert np.mean(section.labels[grains > 0] > 0) > 0.98


def test_without_band_contrast_a_wide_pore_stays_open(cells):
    (section,) = segment_ebsd(spoilt_map(cells * ~PORES, Faults(0.6, quality=None)).map)
    assert not section.labels[np.hypot(Y - 40, X - 45) < 5].any()


def test_a_wide_bright_gap_is_left_empty_and_counts_against_the_hit_rate(cells):
    scan, lost = spoilt_map(cells).map, np.hypot(Y - 50, X - 60) < 14
    scan.phase[lost.ravel()], scan.orientations[lost.ravel()] = -1, np.nan
    (section,) = segment_ebsd(scan)
    assert np.mean(section.changes[lost] == Change.LEFT_EMPTY) > 0.9
    hit_rate = 1 - lost.sum() / np.count_nonzero(cells)
    assert section.provenance["indexing"]["hit_rate"] == pytest.approx(hit_rate, abs=0.003)


def test_an_export_of_indexed_points_alone_gives_the_same_grains(cells):
    scan = spoilt_map(cells, Faults(0.65)).map
    (full,), (bare,) = segment_ebsd(scan), segment_ebsd(only(scan, scan.indexed))
    assert int(bare.labels.max()) == pytest.approx(int(full.labels.max()), abs=1)
    assert np.count_nonzero(bare.labels) == pytest.approx(np.count_nonzero(cells), rel=0.03)


@pytest.mark.parametrize(("hit_rate", "warns"), [(0.9, False), (0.65, False), (0.5, True)])
def test_the_hit_rate_is_that_within_the_particle(cells, hit_rate, warns, warnings_given, tmp_path):
    scan = spoilt_map(cells * ~PORES, Faults(hit_rate)).map
    (section,) = segment_ebsd(scan, tmp_path / "grains.tif")
    true = scan.indexed.sum() / np.count_nonzero(cells * ~PORES)
    for one in (section, load_section(tmp_path / "grains.tif")):
        assert one.provenance["indexing"]["hit_rate"] == pytest.approx(true, abs=0.005)
    assert ["too low to trust" in warning for warning in warnings_given] == [True, True] * warns


def test_points_that_are_indexed_as_noise_get_the_warning_too(cells, warnings_given):
    (section,) = segment_ebsd(spoilt_map(cells, Faults(0.5, resin_indexed=True)).map)
    assert section.provenance["indexing"]["hit_rate"] == 1
    assert section.provenance["indexing"]["measured"] == pytest.approx(0.5, abs=0.02)
    assert "too low to trust" in warnings_given[0]


def test_the_changes_tell_filled_points_from_replaced_ones(cells):
    scan = spoilt_map(cells, Faults(0.8, wild=0.05)).map
    (section,) = segment_ebsd(scan)
    indexed, solid = scan.indexed.reshape(Y.shape), section.labels > 0
    assert np.array_equal(section.changes == Change.FILLED, solid & ~indexed)
    assert np.mean(section.changes[indexed] == Change.REPLACED) == pytest.approx(0.05, abs=0.01)
    (bare,) = segment_ebsd(scan, settings=EbsdSettings(keep_gaps=True))
    assert not bare.labels[~indexed].any()
    assert np.all(bare.changes[solid & ~indexed] == Change.LEFT_EMPTY)


@given(seed=st.integers(0, 2**32), steps=st.integers(1, 4))
def test_joining_across_gaps_is_a_search_of_all_short_paths(seed, steps):
    rng = np.random.default_rng(seed)
    linked = np.triu(rng.random((30, 30)) < 0.1, 1)
    kind = rng.integers(-2, 3, 30).clip(-1)
    crystals = PhasedOrientations(np.eye(4)[kind], np.where(kind < 0, -1, 0), ["-1"])
    neighbours = Neighbours.of(np.array(np.nonzero(linked)), 30)
    clusters = Clusters(neighbours, crystals, [np.empty((0, 4))], 5.0)
    clusters.join_across(kind < 0, steps)

    linked = linked | linked.T
    reached = linked
    for _ in range(steps - 1):
        reached = reached | (reached * (kind < 0)) @ linked
    _, expected = csgraph.connected_components(reached & (kind[:, None] == kind) & (kind >= 0))
    found = clusters.numbers_and_sizes()[0]
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)
