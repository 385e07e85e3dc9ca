"""2D images, such as SEM cross-sections, one or many, and images that need a classifier."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import special

from benchmarks.ct_specimens import cracks_in, section, sem_image
from benchmarks.ct_truth import score
from napari_grainsmith import (
    CtSettings,
    InputError,
    Volume,
    read_volume,
    segment_ct,
    train_classifier,
)
from napari_grainsmith.ct.preview import preview_foreground
from napari_grainsmith.samples.electrode import synthetic_electrode
from napari_grainsmith.shell.inputs import open_labels, whole_particles
from tests.ct.hard_scans import hard_scan, paint
from tests.ct.shapes import segmented

PIXEL = (0.1, 0.1)


@pytest.fixture(scope="module")
def truth():
    return section(synthetic_electrode((20, 170, 190), 22, 0, 4)[1], 2)


def discs(shape, *circles):
    y, x = np.indices(shape)
    return np.any([np.hypot(y - cy, x - cx) <= r for cy, cx, r in circles], axis=0)


KINDS = {
    "plain": sem_image,
    "dark particles": lambda truth: 255 - sem_image(truth),
    "binary": lambda truth: truth > 0,
    "labelled": lambda truth: truth,
    "small pores": lambda truth: sem_image(truth, pores=0.03),
    "cracked": lambda truth: sem_image(truth, void=cracks_in(truth, 2, 1)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_find_the_outlines(truth, kind):
    labels = segmented(KINDS[kind](truth), PIXEL).labels
    found = score(labels.data, truth, least_size=100)
    assert labels.spacing == PIXEL
    assert found.f1 > 0.9
    assert abs(found.d50_error) < 0.05


def test_the_table_holds_an_ellipses_closed_forms():
    y, x = np.indices((60, 140))
    solid = np.hypot((y - 30) / 15, (x - 70) / 60) <= 1
    (row,) = segmented(solid, (0.2, 0.1)).table.to_dict("records")
    area, length = np.pi * 3 * 6, 4 * 6 * special.ellipe(1 - 0.5**2)
    assert [row["centre_y_um"], row["centre_x_um"]] == pytest.approx([6, 7])
    assert row["area_um2"] == pytest.approx(area, rel=0.01)
    assert row["diameter_um"] == pytest.approx(2 * np.sqrt(18), rel=0.01)
    assert row["aspect_ratio"] == pytest.approx(2, rel=0.04)
    assert row["circularity"] == pytest.approx(4 * np.pi * area / length**2, abs=0.02)
    assert row["crack_area_um2"] == 0


def test_a_void_is_filled_but_not_the_pore_between_particles():
    three = discs((110, 170), (35, 30, 21), (35, 70, 21), (70, 50, 21))
    solid = three | discs(three.shape, (50, 130, 25)) & ~discs(three.shape, (50, 130, 12))
    labels = segmented(solid, PIXEL).labels.data
    assert labels.max() == 4
    assert labels[50, 130] > 0
    assert labels[47, 50] == 0


def test_a_collector_and_a_data_bar_are_left_out(truth):
    foil = np.pad(np.ones((50, truth.shape[1]), truth.dtype), ((0, 20), (0, 0)))
    bar = np.zeros((30, truth.shape[1]), np.uint8)
    bar[8:22, 10:200:3] = 255
    result = segmented(np.vstack([sem_image(np.vstack([truth, foil])), bar]), PIXEL)
    assert result.labels.data.shape == (len(truth) + 70, truth.shape[1])
    assert not result.labels.data[len(truth) :].any()
    assert score(result.labels.data[: len(truth)], truth, least_size=100).f1 > 0.9
    assert "data bar" in result.report["warnings"][0]
    assert result.report["collector_share"] > 0.1


def test_strokes_may_have_the_rows_of_the_data_bar(tmp_path):
    scan, _, phases = hard_scan("bright binder", (160, 160), 1)
    bar = np.zeros((24, 160), scan.dtype)
    bar[8:18, 10:150:3] = scan.max()
    tifffile.imwrite(tmp_path / "a.tif", np.vstack([scan, bar]))
    taller = train_classifier(tmp_path / "a.tif", np.pad(paint(phases, 1), ((0, 24), (0, 0))))
    assert taller.digest() == train_classifier(Volume(scan), paint(phases, 1)).digest()


def test_chunks_a_stack_of_one_and_the_preview_agree(truth):
    image = KINDS["cracked"](truth)
    whole = segmented(image, PIXEL)
    chunked = segmented(image, PIXEL, chunk_size=128)
    np.testing.assert_array_equal(chunked.labels.data, whole.labels.data)
    pd.testing.assert_frame_equal(chunked.table, whole.table, check_dtype=False)
    np.testing.assert_array_equal(
        segmented(image[None], (1, *PIXEL)).labels.data, whole.labels.data
    )
    solid = preview_foreground(Volume(image), CtSettings())[0]
    cracks = np.sum((whole.labels.data > 0) & ~solid) * np.prod(PIXEL)
    assert cracks == pytest.approx(sum(whole.report["filled_um2"].values()), rel=0.02)


def test_the_command_takes_many_images_and_fit_shell_their_labels(truth, tmp_path, grainsmith):
    images = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for file, labels in zip(images, (truth, truth[:250, ::-1]), strict=True):
        tifffile.imwrite(file, sem_image(labels))
    run = grainsmith("segment-ct", *images, "-o", tmp_path / "out", "--voxel-size", 0.1)
    assert run.status == 0
    for file in images:
        written = read_volume(tmp_path / "out" / f"{file.stem}_labels.tif")
        alone = segment_ct(file, None, CtSettings(0.1))
        np.testing.assert_array_equal(written.data, alone.labels.data)
        (slab,) = whole_particles(open_labels(written.path, None), 10)
        assert len(slab.regions) == len(alone.table)


@pytest.mark.parametrize(
    ("names", "output", "cause"),
    [
        (["a.tif", "b.tif"], "labels.tif", "give a folder"),
        (["a.tif", "A.png"], "out", "2 images are called a"),
        ([], "out", "No images"),
    ],
)
def test_outputs_that_would_clash_are_refused(tmp_path, names, output, cause):
    with pytest.raises(InputError, match=cause):
        segment_ct([Volume(np.eye(9), PIXEL, name) for name in names], tmp_path / output)
    assert not list(tmp_path.iterdir())


def test_a_stack_of_separate_images_is_warned_of(truth, warnings_given):
    pictures = [sem_image(np.roll(truth, 70 * n, axis=1)[:120], n) for n in range(5)]
    segmented(np.stack(pictures), keep_border=True)
    assert "do not continue each other" in warnings_given[0]


@pytest.mark.parametrize("shape", [(200, 200), (28, 72, 72)])
def test_a_classifier_stands_in_for_the_threshold(shape, tmp_path, grainsmith):
    scan, truth, phases = hard_scan("bright binder", shape, 1, 16)
    volume, file = Volume(scan, (0.1,) * len(shape)), tmp_path / "classifier.npz"
    classifier = train_classifier(volume, paint(phases, 1), file)
    whole = segment_ct(volume, classifier=classifier)
    assert np.mean(truth[whole.labels.data > 0] > 0) > 0.9
    assert whole.report["classifier"]["digest"] == classifier.digest()

    tifffile.imwrite(tmp_path / "scan.tif", scan)
    options = ("-o", tmp_path / "a.tif", "--voxel-size", 0.1, "--classifier", file)
    assert grainsmith("segment-ct", tmp_path / "scan.tif", *options, "--chunk-size", 48).status == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), whole.labels.data)
    refused = grainsmith("segment-ct", tmp_path / "scan.tif", *options, "--threshold", 1)
    assert "--classifier or --threshold, not both" in refused.stderr
