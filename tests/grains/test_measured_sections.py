from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from skimage import draw, measure

from napari_grainsmith.grains.section_fit import fit_section_diagram
from napari_grainsmith.samples.grain_growth import grow_section
from napari_grainsmith.sections import descriptors
from napari_grainsmith.sections.gaps import filled, smoothed
from napari_grainsmith.sections.section import Section


@pytest.fixture(scope="module")
def radial():
    return grow_section(10, 0.08, 0.6, 3.0, rng=0)


@given(tilt=st.floats(0, np.pi), bearing=st.floats(0, 2 * np.pi))
def test_an_ellipse_has_its_own_area_ratio_and_angle(tilt, bearing):
    labels = np.zeros((300, 300), int)
    place = 150 + 90 * np.array([np.cos(bearing), np.sin(bearing)])
    labels[draw.ellipse(*place, 45, 15, rotation=tilt)] = 7
    grain = descriptors.section_descriptors(Section(labels, 0.1, (15.0, 15.0))).iloc[0]
    assert grain["area_um2"] == pytest.approx(np.pi * 4.5 * 1.5, rel=0.02)
    assert grain["axis_ratio"] == pytest.approx(3, rel=0.03)
    expected = np.degrees(np.arccos(abs(np.cos(tilt - bearing))))
    assert grain["angle_deg"] == pytest.approx(expected, abs=1)


def test_moments_agree_with_scikit_image(radial):
    moments = descriptors.grain_moments(radial.labels)
    regions = measure.regionprops(radial.labels)
    assert np.allclose(moments.centres, [region.centroid for region in regions])
    theirs = np.sort([region.inertia_tensor_eigvals for region in regions]) + 1 / 12
    assert np.allclose(np.linalg.eigvalsh(moments.covariances), theirs)


@given(*[st.lists(st.integers(0, 9), min_size=1, max_size=30)] * 2)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_ks_distance_is_scipys(first, second):
    ours = descriptors.ks_distance(np.array(first), np.array(second))
    assert ours == pytest.approx(stats.ks_2samp(first, second).statistic)


def test_the_density_of_uniform_angles_is_flat_up_to_both_ends():
    angles = np.linspace(0, 90, 400)
    assert np.allclose(descriptors.angle_density(angles)[1], 1 / 90, rtol=0.02)
    assert descriptors.is_flat(angles)
    assert not descriptors.is_flat(angles / 2)


def test_gaps_are_filled_but_not_pores_or_the_resin(radial):
    truth = radial.labels
    labels = truth * (np.random.default_rng(0).random(truth.shape) > 0.1)
    labels[draw.disk((40, 60), 12)] = 0
    mended = filled(replace(radial, labels=labels))
    assert mended.labels[40, 60] == mended.labels[0, 0] == 0
    assert np.count_nonzero(mended.labels) == pytest.approx(
        np.count_nonzero(truth) - np.pi * 12**2, rel=0.01
    )


def test_a_diagram_fits_grains_that_no_diagram_made(radial):
    assert fit_section_diagram(radial).agreement > 0.96


def test_smoothing_takes_back_most_of_a_ragged_boundary(radial):
    truth, rng = radial.labels, np.random.default_rng(0)
    ragged = np.where(rng.random(truth.shape) < 0.3, np.roll(truth, 1, axis=1), truth)
    ragged = np.where(rng.random(truth.shape) < 0.3, np.roll(truth, -1, axis=0), ragged)

    def faces(labels):
        return sum(np.count_nonzero(np.diff(labels.astype(int), axis=axis)) for axis in (0, 1))

    after = faces(smoothed(ragged)) / faces(smoothed(truth)) - 1
    assert abs(after) < (faces(ragged) / faces(truth) - 1) / 2
