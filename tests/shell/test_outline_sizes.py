"""Sizes from cross-sections, against powders whose sizes are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.shell import outlines
from napari_grainsmith.shell.compare import as_seen
from napari_grainsmith.shell.marginal import Marginal
from napari_grainsmith.shell.sample import ShapeSample, read_sample, without_border_weights
from napari_grainsmith.shell.settings import ShellSettings
from napari_grainsmith.shell.unfolding import Cuts, Unfolded, unfold_sizes
from tests.shell.packings import POWDERS, as_segmented, ball, draw_diameters, section, true_sizes

OF_BALLS = np.sqrt(1 - ((np.arange(2000) + 0.5) / 2000) ** 2)


def cuts_of_balls(powder, count, rng):
    diameters = draw_diameters(powder, 20 * count, rng)
    return rng.choice(diameters, count, p=diameters / diameters.sum()) * rng.choice(OF_BALLS, count)


def unfolded(diameters, cut_offs):
    seen = diameters > cut_offs
    cuts = Cuts(diameters[seen], np.ones(seen.sum()), cut_offs[seen])
    return unfold_sizes(cuts, 1.6, OF_BALLS, np.ones(len(OF_BALLS)), 96, seed=0)


def discs(diameters, pixel_sizes):
    spacings = np.column_stack([pixel_sizes, pixel_sizes])
    return ShapeSample(np.ones((len(diameters), 1)), diameters, np.ones(len(diameters)), spacings)


@pytest.mark.parametrize("name", POWDERS)
def test_sizes_are_found_from_images_with_different_cut_offs(name):
    diameters = cuts_of_balls(POWDERS[name], 30_000, np.random.default_rng(0))
    found = unfolded(diameters, np.resize([1.4, 6.0], len(diameters)))
    assert found.sizes.percentiles() == pytest.approx(true_sizes(POWDERS[name]), rel=0.07)


def test_the_range_of_d10_holds_the_truth_and_narrows_with_more_outlines():
    powder, widths = POWDERS["tail of fines"], []
    for count in (200, 5000):
        diameters = cuts_of_balls(powder, count, np.random.default_rng(0))
        low, high = unfolded(diameters, np.full(count, 1.4)).d10_range
        assert low < true_sizes(powder)[0] < high
        widths.append(np.log(high / low))
    assert widths[1] < widths[0] / 1.5


@pytest.mark.parametrize("seed", range(3))
def test_a_class_of_fines_is_not_taken_for_glancing_cuts(seed):
    powder, rng = POWDERS["two modes"], np.random.default_rng(seed)
    ratios = OF_BALLS**2  # more small cuts than a ball has, as with corners
    diameters = draw_diameters(powder, 16_000, rng)
    seen = rng.choice(diameters, 800, p=diameters / diameters.sum()) * rng.choice(ratios, 800)
    seen = seen[seen > 1.4]
    cuts = Cuts(seen, np.ones(len(seen)), np.full(len(seen), 1.4))
    found = unfold_sizes(cuts, 1.6, ratios, np.ones(len(ratios)), 96, seed=0)
    assert found.sizes.percentiles()[0] == pytest.approx(true_sizes(powder)[0], rel=0.25)


@pytest.mark.parametrize(
    ("d10_range", "cut_off", "expected"),
    [((9.5, 10.5), 2, None), ((7, 11), 2, "allow 7 to 11 µm"), ((9.5, 10.5), 8, "would go unseen")],
)
def test_an_uncertain_d10_warns(d10_range, cut_off, expected, warnings_given):
    outlines._warn_about_d10(Unfolded(Marginal.log_normal(np.log(10), 0), d10_range), cut_off)
    assert [expected in text for text in warnings_given] == [True] * bool(expected)


@pytest.fixture(scope="module")
def sections():
    rng = np.random.default_rng(0)
    views = [(50, 0.25), (80, 0.4), (200, 0.5)] * 3
    return [section(POWDERS["two modes"], ball, *view, rng) for view in views]


def test_border_weights_are_the_same_once_a_segmentation_has_cleared_the_border(sections):
    given, cleared = (
        read_sample(images, ShellSettings(border_weights=True), no_progress)
        for images in (sections, [as_segmented(image) for image in sections])
    )
    np.testing.assert_array_equal(cleared.diameters, given.diameters)
    widths = np.select([given.spacings[:, 0] == size for size in (0.25, 0.4)], [50, 80], 200)
    assert cleared.weights == pytest.approx((1 - given.diameters / widths) ** -2, rel=0.05)


def test_the_cut_off_is_where_a_segmentation_dropped_small_outlines(sections):
    images = [as_segmented(image, fewest_pixels=100) for image in sections]
    sample = read_sample(images, ShellSettings(), no_progress)
    pixels = np.array([0.4, 0.5])
    expected = 2 * np.sqrt(100 / np.pi) * pixels
    assert sample.cut_offs(np.column_stack([pixels, pixels])) == pytest.approx(expected, rel=0.01)


def test_simulated_cuts_are_dropped_as_the_measured_ones_were():
    cuts = discs(np.repeat(np.arange(1.0, 11), 2), np.tile([0.1, 0.3], 10))
    seen = as_seen(cuts, like=discs(np.array([2.0, 9.0]), np.array([0.1, 0.3])))
    fine = seen.spacings[:, 0] == 0.1
    assert (seen.diameters[fine].min(), seen.diameters[~fine].min()) == (2, 6)
    assert seen.weights[fine].sum() == pytest.approx(seen.weights[~fine].sum())


@pytest.mark.parametrize(("width", "warns"), [(25, True), (200, False)])
def test_small_images_ask_for_border_weights(width, warns, warnings_given):
    diameters = cuts_of_balls(POWDERS["two modes"], 300, np.random.default_rng(0))
    sample = replace(discs(diameters, np.ones(300)), weights=(1 - diameters / width) ** -2)
    assert np.all(without_border_weights(sample).weights == 1)
    assert any("`border_weights`" in text for text in warnings_given) == warns


@pytest.mark.parametrize(("stretch", "expected"), [(1.0, []), (1.2, [True])])
def test_outlines_with_a_shared_direction_warn(sections, stretch, expected, warnings_given):
    images = [replace(image, spacing=(0.5, 0.5 * stretch)) for image in sections[2::3]]
    outlines._warn_of_alignment(read_sample(images, ShellSettings(), no_progress))
    found = [text for text in warnings_given if "longer in one direction" in text]
    assert ["19%" in text or "20%" in text for text in found] == expected
