import dask.array as da
import numpy as np
import pytest

from napari_grainsmith.ct.histogram import picked_setting, scan_histogram
from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume

BALLS = np.linalg.norm(np.indices((64, 48, 48)) % 16 - 7.5, axis=0) < 6.5
NOISY = (60 + 100.0 * BALLS + np.random.default_rng(0).normal(0, 30, BALLS.shape)).astype("f4")


def test_the_bars_are_of_the_values_that_the_threshold_is_compared_with():
    histogram = scan_histogram(Volume(NOISY), CtSettings(threshold=125))
    solid = histogram.rule.solid_in(NOISY, np.s_[0:64, 0:48, 0:48]).mean()
    assert histogram.shares[histogram.values > 125].sum() == pytest.approx(solid, abs=0.005)
    assert np.mean(NOISY > 125) > solid + 0.02  # the values before the blur would mislead


def test_the_automatic_threshold_is_that_of_the_segmentation():
    ramp = Volume(NOISY + np.linspace(0, 60, 48), (1, 1, 1))
    low, high = scan_histogram(ramp, CtSettings()).thresholds
    assert high - low > 30
    assert [low, high] == segment_ct(ramp).report["threshold"]


def test_a_threshold_outside_the_levels_and_a_fill_value_leave_the_bars_in_view():
    filled = np.where(np.arange(48) < 2, -9999, NOISY)
    histogram = scan_histogram(Volume(filled), CtSettings(threshold=900))
    assert "outside the grey levels" in histogram.problem
    assert -100 < histogram.values[0] < 0 < 200 < histogram.values[-1] < 300


def test_a_lazy_scan_is_read_in_part():
    lazy = Volume(da.from_array(NOISY, (8, -1, -1)))
    assert scan_histogram(lazy, CtSettings()).is_part
    assert picked_setting(lazy, CtSettings(), (56, 8, 8)) == ("contrast", "bright")
    assert picked_setting(lazy, CtSettings(), (63, 16, 16)) == ("contrast", "dark")


def test_a_phase_that_is_no_whole_number_is_not_rounded():
    with pytest.raises(InputError, match="whole numbers"):
        picked_setting(Volume(BALLS / 2), CtSettings(), (8, 8, 8))
