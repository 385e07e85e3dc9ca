import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_grainsmith.ct.boxes import whole_box
from napari_grainsmith.ct.levels import otsu
from napari_grainsmith.ct.pieces import survey
from napari_grainsmith.ct.smoothing import blur_reach, blurred
from napari_grainsmith.ct.voids import closed_voids
from napari_grainsmith.ct.watershed import depth_map, find_basins

shapes = st.tuples(st.integers(1, 9), st.integers(1, 12), st.sampled_from([1, 2, 7, 140]))
spacings = st.tuples(*[st.floats(0.5, 3)] * 3).map(np.array)


@st.composite
def masks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    mask = rng.random(draw(shapes)) < draw(st.sampled_from([0.5, 0.9, 0.999]))
    mask[0, 0, 0] = False
    return mask


@given(masks(), spacings)
def test_the_blur_is_scipys(mask, sigmas):
    reach = blur_reach(sigmas).tolist()
    expected = ndimage.gaussian_filter(mask * 1.0, sigmas, mode="nearest", radius=reach)
    np.testing.assert_allclose(blurred(mask, sigmas), expected, atol=1e-5)


@given(masks())
def test_closed_pores_are_scipys(mask):
    mask = np.concatenate([mask, mask[-1:]])  # one plane would be an image
    expected = ndimage.binary_fill_holes(mask, np.ones((3, 3, 3)))
    np.testing.assert_array_equal(mask | (closed_voids(mask, np.ones(3)) > 0), expected)


def test_the_threshold_is_otsus():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(40, 9, 9000), rng.normal(90, 14, 20_000)])
    assert otsu(values) == pytest.approx(threshold_otsu(values), abs=0.6)


@given(masks(), spacings)
def test_basins_cover_the_solid_and_their_sums_are_right(mask, spacing):
    depth = depth_map(mask, spacing)
    basins, count = find_basins(depth, spacing)
    np.testing.assert_array_equal(basins > 0, mask)
    box = whole_box(mask.shape)
    pieces, contacts = survey(basins, count, depth, box, box, spacing, 2)
    z, y, x = np.indices(mask.shape)
    for column, moment in enumerate((mask, z, y, x, z * z, z * y, z * x, y * y, y * x, x * x)):
        expected = np.bincount(basins.ravel(), moment.ravel())
        np.testing.assert_allclose(pieces.sums[1:, column], expected[1:])
    shared = 0
    for axis, face in enumerate(spacing[int(len(mask) == 1) :].prod() / spacing):
        rows = np.moveaxis(basins, axis, 0)
        shared += face * np.sum((rows[1:] != rows[:-1]) & (rows[1:] > 0) & (rows[:-1] > 0))
    assert contacts.area.sum() == pytest.approx(shared)
