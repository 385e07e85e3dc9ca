"""Cracked, faceted and long particles stay whole. Where they do not, a warning says so."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.ct_specimens import cracks_in, packing
from benchmarks.ct_truth import imaged, score
from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.voids import open_cracks
from napari_grainsmith.samples.electrode import synthetic_electrode
from tests.ct.shapes import ellipsoid, segmented
from tests.ct.test_chunks import assert_same


@pytest.fixture(scope="module")
def cracked():
    truth = synthetic_electrode((88,) * 3, 22, 0, 11)[1]
    return imaged((truth > 0) * (1 - cracks_in(truth, 2, 2, 11)), 0.15), truth


def warned(result, words):
    return any(words in message for message in result.report["warnings"])


@pytest.mark.parametrize(
    ("name", "least"), [("cracked", 0.88), ("faceted", 0.96), ("sem_section", 0.93)]
)
def test_the_shared_cases(shared_data, name, least):
    truth = tifffile.imread(shared_data / "cases" / "ct" / f"{name}_truth.tif")
    labels = segment_ct(shared_data / "cases" / "ct" / f"{name}.tif").labels.data
    found = score(labels, truth, least_size=100 if truth.ndim == 2 else 1)
    assert found.f1 >= least
    assert abs(found.d50_error) < 0.05


def test_cracked_particles_stay_whole_also_in_chunks(cracked):
    scan, truth = cracked
    result = segmented(scan)
    found = score(result.labels.data, truth)
    assert found.f1 > 0.88
    assert abs(found.d50_error) < 0.05
    assert result.table["crack_volume_um3"].sum() == result.report["filled_um3"]["cracks"]
    assert_same(segmented(scan, chunk_size=48), result)


def test_fragments_are_not_passed_in_silence(cracked):
    result = segmented(cracked[0], crack_width=0)
    assert score(result.labels.data, cracked[1]).f1 < 0.6
    assert warned(result, "cracks that stay open")
    assert warned(segmented(result.labels.data, kind="labels"), "look like fragments")


def test_each_particle_has_its_own_crack_volume():
    balls = [ellipsoid((36, 36, 100), (18, 18, x), 15) for x in (20, 49, 78)]
    void = np.zeros_like(balls[0])
    void[16:19, :, :34] = void[:, 17:19, :34] = True  # two that cross
    void |= ellipsoid(void.shape, (18, 18, 78), (1.2, 9, 9))  # one that is closed
    void |= ellipsoid(void.shape, (18, 18, 49), 4)  # a pore
    result = segmented(np.any(balls, axis=0) & ~void, (0.5,) * 3)
    found = result.table.sort_values("centre_x_um")["crack_volume_um3"].to_numpy() / 0.5**3
    assert found[0] == pytest.approx(np.sum(void & balls[0]), rel=0.15)
    assert found[1] < 20
    assert found[2] == pytest.approx(np.sum(void & balls[2]), abs=20)


def test_one_particle_in_halves_among_whole_ones_is_joined():
    centres = [(22, 22 + 35 * j, 22 + 35 * i) for j, i in np.ndindex(3, 3)]
    truth = sum(n * ellipsoid((44, 114, 114), at, 16) for n, at in enumerate(centres, 1))
    z, y, x = np.indices(truth.shape) - np.reshape(centres[0], (3, 1, 1, 1))
    crack = (truth == 1) & (np.abs(z + y + x) < 2 * np.sqrt(3))
    result = segmented((truth > 0) & ~crack)
    assert result.report["sealing_radius_voxels"] == 0
    assert result.table["diameter_um"].tolist() == pytest.approx([32] * 9, rel=0.02)


def test_a_cracked_powder_is_no_pillar():
    centres = [(24, 24 + 46 * j, 24 + 46 * i) for j, i in np.ndindex(2, 2)]
    truth = sum(n * ellipsoid((48, 94, 94), at, 18) for n, at in enumerate(centres, 1))
    result = segmented(imaged((truth > 0) * (1 - cracks_in(truth, 2, 4)), 0.1))
    assert result.table["diameter_um"].tolist() == pytest.approx([36] * 4, rel=0.02)
    assert warned(result, "Cracks take")


def test_one_shattered_particle_is_no_brightness_gradient():
    ball = ellipsoid((52,) * 3, (25.7,) * 3, 20).astype(int)
    result = segmented(imaged(ball * (1 - cracks_in(ball, 2, 5)), 0.15))
    assert result.table["diameter_um"].tolist() == pytest.approx([40], rel=0.02)


@pytest.mark.parametrize("kind", ["boxes", "plates"])
def test_faceted_particles_are_neither_cut_nor_sealed(kind):
    truth = packing((80,) * 3, 20, kind, 11, 0.15, 0)
    result = segmented(imaged(truth > 0, 0.15))
    assert score(result.labels.data, truth).f1 > 0.9
    assert result.report["sealing_radius_voxels"] == 0
    assert not warned(result, "fragments")


def test_a_fused_solid_is_warned_of_and_a_lone_particle_is_not(electrode):
    assert warned(segmented(electrode[0], neck_ratio=0, keep_border=True), "most of the solid")
    assert not segmented(electrode[0]).report["warnings"]
    assert not segmented(ellipsoid((32,) * 3, (15, 15, 15), 10)).report["warnings"]


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1.8, 2.5, 3.2]))
def test_sealing_stays_within_scipys_closing(seed, radius):
    solid = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(20,) * 3), 1.2) > 0
    ball = ellipsoid((9,) * 3, (4, 4, 4), radius)
    closed = ndimage.binary_closing(np.pad(solid, 8), ball)[8:-8, 8:-8, 8:-8]
    sealed = open_cracks(solid, np.ones(3), radius)
    assert sealed.any()
    assert not np.any(sealed & (solid | ~ndimage.binary_fill_holes(closed, np.ones((3, 3, 3)))))
