"""Training a pixel classifier and applying it, on synthetic scans with synthetic strokes."""

import functools

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import ndimage, special
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from napari_grainsmith import Cancelled, InputError, Volume, train_classifier
from napari_grainsmith.ct import classifier_fit, features
from napari_grainsmith.ct import classify as applying
from napari_grainsmith.ct.classifier import votes
from napari_grainsmith.ct.classify import classify, solid_in
from napari_grainsmith.data.notices import collect_warnings
from tests.ct.hard_scans import hard_scan, paint

IMAGE, STACK = (160, 160), (20, 64, 72)
example = functools.cache(hard_scan)


@functools.cache
def trained(cause="bright binder", shape=IMAGE):
    scan, _, phases = example(cause, shape, 1)
    with collect_warnings(quiet=True):
        return train_classifier(Volume(scan, (0.1,) * len(shape)), paint(phases, 1))


def mask_of(classifier, data, size=0.1):
    mask = np.full(data.shape, 7, np.uint8)
    classify(classifier, Volume(data, size and (size,) * data.ndim, "other.tif"), mask)
    return mask


@pytest.mark.parametrize(
    ("cause", "shape", "share"),
    [
        ("low contrast", IMAGE, 0.5),
        ("bright binder", IMAGE, 0.5),
        ("back walls", IMAGE, 1),  # one image hardly tells a near wall from a cut face
        ("curtaining", STACK, 0.5),
    ],
)
def test_ten_strokes_err_less_than_the_best_threshold_on_another_scan(cause, shape, share):
    scan, truth, _ = example(cause, shape, 2)
    solid, mask = truth > 0, mask_of(trained(cause, shape), scan)
    greys = [ndimage.gaussian_filter(scan.astype(float), blur) for blur in (0, 1, 2)]
    levels = np.quantile(scan, np.linspace(0.2, 0.8, 13))
    best = min(np.mean((grey > level) != solid) for grey in greys for level in levels)
    assert np.mean(mask != solid) < share * best
    assert mask.sum() == pytest.approx(solid.sum(), rel=0.12)


def test_the_filters_agree_with_scipy():
    rng = np.random.default_rng(0)
    image = rng.normal(size=(15, 18, 21)).astype(np.float32)
    for sigmas in rng.choice([0, 0.6, 1, 2], (6, 3)):
        margins = features.reach(sigmas)
        shape = image.shape - 2 * margins
        blurred = ndimage.gaussian_filter(image, sigmas, radius=margins)
        least = ndimage.minimum_filter(image, 2 * margins + 1)
        ours = features.blur(image, sigmas, shape)
        assert np.allclose(ours, features.middle(blurred, shape), atol=1e-5)
        ours = features.extreme(np.minimum, image, margins)
        assert np.array_equal(ours, features.middle(least, shape))


def test_the_plain_arrays_predict_as_scikit_learn_does(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.normal(3, 2, (700, 4)).astype(np.float32)
    is_particle = rng.random(700) < special.expit(rows[:, 0] * rows[:, 1] - 9)
    expected, fit = [], MLPClassifier.fit
    monkeypatch.setattr(
        MLPClassifier,
        "fit",
        lambda self, x, y: expected.append(fit(self, x, y).predict_proba(x)[:, 1]),
    )
    network = classifier_fit.fit_network(rows, is_particle, 0)
    assert np.ptp(expected) > 0.9
    assert np.allclose(votes(*network, rows.T), expected[0], atol=1e-4)


@pytest.mark.parametrize(("cause", "shape"), [("low contrast", IMAGE), ("curtaining", STACK)])
def test_boxes_and_tiles_agree_with_the_whole(cause, shape, tmp_path, monkeypatch):
    classifier, scan = trained(cause, shape), example(cause, shape, 2)[0]
    assert classifier.removes != "none"
    whole, spacing = mask_of(classifier, scan), (0.1,) * scan.ndim
    rng = np.random.default_rng(0)
    for _ in range(5):
        lows = rng.integers(shape)
        box = tuple(map(slice, lows, rng.integers(lows, shape) + 1))
        assert np.array_equal(solid_in(classifier, Volume(scan, spacing), box), whole[box])
    for name, size in {"BLOCK": (13, 64, 50), "TILE": (13, 40, 50)}.items():
        monkeypatch.setattr(applying, f"_{name}", size)
        monkeypatch.setattr(applying, f"_FLAT_{name}", (1, 2 * size[1], 2 * size[2]))
    out, shares = zarr.create_array(tmp_path / "mask", shape=shape, dtype="u1"), []
    lazy = Volume(da.from_array(scan, 50), spacing)
    classify(classifier, lazy, out, lambda _, share: shares.append(share))
    assert np.array_equal(out[:], whole)
    assert len(shares) > 4
    assert shares == sorted(shares)
    assert shares[-1] == 1


class Endless:
    """A scan of a terabyte that repeats a small one, and counts the voxels that are read."""

    shape, ndim, read = (8000,) * 3, 3, 0

    def __init__(self, tile):
        self.tile, self.dtype = tile, tile.dtype

    def __len__(self):
        return self.shape[0]

    def __getitem__(self, box):
        lines = [np.arange(8000)[span] % n for span, n in zip(box, self.tile.shape, strict=True)]
        self.read += np.prod([len(line) for line in lines])
        assert self.read < 10**7
        return self.tile[np.ix_(*lines)]


def test_a_box_of_a_huge_scan_reads_little():
    scan, truth, _ = example("curtaining", STACK, 2)
    huge = Volume(Endless(scan), (0.1,) * 3)
    solid = solid_in(trained("curtaining", STACK), huge, np.s_[4010:4011, 0:64, 0:72])
    assert np.mean(solid == (truth[10] > 0)) > 0.9


def test_progress_can_cancel():
    def stop(stage, share):
        if share > 0:
            raise Cancelled

    scan, _, phases = example("bright binder", IMAGE, 1)
    with pytest.raises(Cancelled):
        classify(trained(), Volume(scan), np.empty(IMAGE, np.uint8), stop)
    with pytest.raises(Cancelled):
        train_classifier(Volume(scan), paint(phases, 1), progress=stop)


def test_the_seed_fixes_the_classifier_whether_or_not_the_scan_is_lazy():
    scan, _, phases = example("bright binder", IMAGE, 1)
    lazy = Volume(da.from_array(scan, 50)), da.from_array(paint(phases, 1), 50)
    same, other = (train_classifier(*lazy, voxel_size=0.1, seed=seed) for seed in (0, 1))
    assert same.digest() == trained().digest() != other.digest()


def test_the_fit_does_not_depend_on_the_threads():
    rows = np.random.default_rng(0).normal(size=(6000, 12)).astype(np.float32)
    weights = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            weights.append(classifier_fit.fit_network(rows, rows[:, 0] > rows[:, 1] ** 2, 0, 10)[0])
    assert np.array_equal(*weights)


def test_strokes_may_lie_across_thick_slices():
    scan, truth, phases = (a[::2] for a in example("bright binder", (48, 64, 72), 1))
    volume = Volume(scan, (0.2, 0.1, 0.1))
    solid = solid_in(train_classifier(volume, paint(phases, 1, axis=2)), volume, np.s_[:, :, :])
    assert np.mean(solid == (truth > 0)) > 0.9


@pytest.mark.parametrize(
    "saved",
    [
        lambda grey: (255 * grey).round().astype(np.uint8),
        lambda grey: (60_000 * grey - 30_000).astype(">i2"),
        lambda grey: 1e-9 * grey + 5,
    ],
)
def test_the_grey_range_does_not_matter(saved, warnings_given):
    scan = example("bright binder", IMAGE, 1)[0]
    other = saved((scan - scan.min()) / np.ptp(scan))
    assert np.mean(mask_of(trained(), other) == mask_of(trained(), scan)) > 0.995
    assert not warnings_given


@pytest.mark.parametrize("filling", [0, np.nan, np.inf])
def test_padding_and_missing_values_are_no_particles_and_spoil_little(filling, warnings_given):
    scan, truth, _ = example("curtaining", STACK, 2)
    outside = np.broadcast_to(np.arange(64)[:, None] < 10, STACK)
    mask = mask_of(trained("curtaining", STACK), np.where(outside, filling, scan))
    assert not mask[:, :9].any()
    assert np.mean((mask == (truth > 0))[~outside]) > 0.93
    assert any("14,400 voxels that are NaN" in one for one in warnings_given) == (filling != 0)


@pytest.mark.parametrize(
    ("change", "size", "words"),
    [
        (lambda scan: 60_000 - scan, 0.1, "bright and dark seem to be swapped"),
        (lambda scan: scan + np.random.default_rng(0).normal(0, 1500, IMAGE), 0.1, "its noise"),
        (lambda scan: scan + 20_000 * (np.arange(160) < 20), 0.1, "its histogram"),
        (lambda scan: scan, None, "other.tif has no scale"),
        (lambda scan: np.stack([scan] * 2), 0.1, "trained on a 2D image"),
    ],
)
def test_another_kind_of_scan_warns(change, size, words, warnings_given):
    mask_of(trained(), change(example("bright binder", IMAGE, 1)[0]), size)
    assert any(words in message for message in warnings_given)


def test_features_keep_their_size_in_micrometres(warnings_given):
    scan, truth, _ = example("low contrast", IMAGE, 2)
    finer, solid = (a.repeat(2, 0).repeat(2, 1) for a in (scan, truth > 0))
    right, unscaled = (
        np.mean(mask_of(trained("low contrast"), finer, size) != solid) for size in (0.05, 0.1)
    )
    assert right < min(0.08, unscaled)
    assert "voxels of other.tif are 0.05" in warnings_given[0]


def test_scans_that_cannot_be_classified_are_refused():
    scan = example("bright binder", IMAGE, 1)[0]
    with pytest.raises(InputError, match=r"other\.tif is a 2D image"):
        mask_of(trained("curtaining", STACK), scan)
    with pytest.raises(InputError, match="Check `voxel_size`"):
        mask_of(trained(), scan, 100)
    for value in (3, np.nan):
        with pytest.raises(InputError, match=r"other\.tif has the same grey level"):
            mask_of(trained(), np.full(IMAGE, value))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda strokes: strokes * 0, "no strokes"),
        (lambda strokes: strokes == 1, "on particles only"),
        (lambda strokes: strokes * 2, "none on a particle"),
        (lambda strokes: strokes / 2, "whole numbers"),
        (lambda strokes: strokes - 1.0, "whole numbers"),
        (lambda strokes: strokes[1:], "159 × 160"),
    ],
)
def test_strokes_that_teach_nothing_are_refused(change, words):
    scan, _, phases = example("bright binder", IMAGE, 1)
    with pytest.raises(InputError, match=words):
        train_classifier(Volume(scan), change(paint(phases, 1)))


def test_a_wrong_stroke_is_named_and_the_warning_stays_with_the_classifier(warnings_given):
    scan, _, phases = example("bright binder", IMAGE, 1)
    strokes = paint(phases, 1)
    is_wrong = ndimage.label(strokes == 1)[0] == 2
    classifier = train_classifier(Volume(scan), np.where(is_wrong, 2, strokes))
    mask_of(classifier, scan, None)
    assert classifier.record["held_out_accuracy"] < trained().record["held_out_accuracy"]
    at_training, at_use = warnings_given
    assert f"value 2, starts at (y, x) = {tuple(np.argwhere(is_wrong)[0].tolist())}" in at_training
    assert at_training in at_use


def test_one_dot_of_each_kind_cannot_be_checked(warnings_given):
    scan, strokes = np.eye(30), np.zeros((30, 30), int)
    strokes[4, 4], strokes[0, 8] = 1, 2
    assert train_classifier(Volume(scan), strokes).record["held_out_accuracy"] is None
    assert "too few strokes" in warnings_given[0]
    scan[4, 4] = np.nan
    with pytest.raises(InputError, match="strokes where volume is NaN"):
        train_classifier(Volume(scan), strokes)
