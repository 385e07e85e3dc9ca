import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label as connected_pieces

from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.particles.rendering import repair_and_tally


def repaired(labels):
    labels = labels.copy()
    return labels, repair_and_tally(labels, False, 1, no_progress)[2]


@given(seed=st.integers(0, 2**32), grains=st.integers(1, 30), filled=st.floats(0.2, 1))
def test_any_noise_becomes_one_body_of_connected_grains(seed, grains, filled):
    rng = np.random.default_rng(seed)
    noise = rng.integers(1, grains + 1, (7, 9, 8)) * (rng.random((7, 9, 8)) < filled)
    before = np.pad(noise, 1).astype(np.uint16)
    after, counts = repaired(before)
    pieces = connected_pieces(before, connectivity=1).max()
    assert counts["stray_pieces"] == pieces - (len(np.unique(before)) - 1)
    assert counts["holes"] == ndimage.label(before == 0)[1] - 1
    assert connected_pieces(after, connectivity=1).max() == len(np.unique(after)) - 1
    assert ndimage.label(after > 0)[1] == ndimage.label(after == 0)[1] == 1


def test_a_stray_goes_to_the_neighbour_with_most_faces_and_islands_vanish():
    clean = np.zeros((7, 7, 16), np.uint16)
    clean[1:6, 1:6, 1:4], clean[1:6, 1:6, 4:7], clean[1:6, 1:6, 7:10] = 1, 2, 3
    broken = clean.copy()
    broken[3, 3, 7] = 1  # five faces with grain 3 and one with grain 2
    broken[3, 3, 2] = 0
    broken[3, 3, 12] = 2
    broken[2:4, 2:4, 14] = 4
    labels, counts = repaired(broken)
    np.testing.assert_array_equal(labels, clean)
    assert counts == {"grains_in_pieces": 2, "stray_pieces": 2, "holes": 1, "stray_voxels": 3}
