import numpy as np
import pytest
from scipy import ndimage
from skimage import measure, segmentation

from napari_grainsmith.samples.electrode import synthetic_electrode


def test_touching_particles_that_are_not_spheres():
    _, labels = synthetic_electrode((64, 80, 96), 14, 0.1, rng=0)
    whole = measure.regionprops(segmentation.clear_border(labels))
    assert (labels > 0).mean() == pytest.approx(0.54, abs=0.04)
    assert ndimage.label(labels > 0)[1] < labels.max() / 3
    assert np.median([one.equivalent_diameter_area for one in whole]) == pytest.approx(14, rel=0.1)
    assert np.median([one.axis_major_length / one.axis_minor_length for one in whole]) > 1.15


def test_noise_is_a_share_of_the_contrast():
    clean, labels = synthetic_electrode((40, 40, 40), 16, 0, rng=0)
    noisy, same_labels = synthetic_electrode((40, 40, 40), 16, 0.2, rng=0)
    np.testing.assert_array_equal(labels, same_labels)
    assert np.std(noisy - clean.astype(float)) / np.ptp(clean) == pytest.approx(0.2, rel=0.03)
    assert np.mean((clean > clean.min() + np.ptp(clean) / 2) == (labels > 0)) > 0.97
