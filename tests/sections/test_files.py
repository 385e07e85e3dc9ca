import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from skimage.segmentation import find_boundaries

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, Phase
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.particles.generate import generate_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.sections.descriptors import grain_table
from napari_grainsmith.sections.files import save_section
from napari_grainsmith.sections.from_labels import section_from_labels
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.sections.loading import load_section, load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import at_heights
from tests.ebsd.scenes import random_orientations, scene

STORED = Path(__file__).parents[1] / "stored" / "section_v1.tif"
FORMULA = '=HYPERLINK("x"), Ni₈Mn'


@pytest.fixture(scope="module")
def section():
    scan = scene(grid="hex", phases=(Phase(FORMULA, "-3m"),) * 2 + (Phase("007", "m-3m"),)).map
    moved = replace(scan, x=scan.x + 100, y=scan.y - 20, frames={"sample": "edax-2"})
    return segment_ebsd(moved, settings=EbsdSettings(cut_height=0.5))[0]


@pytest.fixture
def saved(section, tmp_path):
    save_section(section, tmp_path / "Körner 粒.TIF")
    return tmp_path / "Körner 粒.TIF"


def same_grains(first, second):
    pairs = np.unique([first.ravel(), second.ravel()], axis=1)
    return pairs.shape[1] == len(np.unique(first)) == len(np.unique(second))


def assert_reopens_whole(section, path):
    save_section(section, path)
    again = load_section(path)
    assert np.array_equal(again.labels, section.labels)
    placement = ("pixel_size", "centre", "origin", "height", "cut_by_edge")
    for name in (*placement, "laue", "frames", "provenance"):
        assert getattr(again, name) == getattr(section, name)
    shown = np.unique(section.labels)
    if section.orientations is None:
        assert again.orientations is None
    else:
        np.testing.assert_allclose(
            again.orientations[shown], section.orientations[shown], atol=1e-7
        )
    if section.measurements is None:
        assert again.measurements is None
    else:
        pd.testing.assert_frame_equal(
            again.measurements,
            section.measurements,
            check_dtype=False,
            check_index_type=False,
            atol=1e-6,
        )
    pd.testing.assert_frame_equal(
        grain_table(again), grain_table(section), check_dtype=False, atol=1e-3
    )
    return again


def test_all_survives_saving_and_reopening(section, saved):
    again = assert_reopens_whole(section, saved)
    assert_reopens_whole(again, saved)


@pytest.mark.parametrize("height", [-0.8, 0, 0.8])
def test_a_virtual_cut_reopens_whole(height, tmp_path):
    settings = GenerateSettings(diameter=3.5, voxel_size=0.07)
    cut = generate_particle(settings, shell="sphere").section(height, normal=(1, 2, 0))
    assert assert_reopens_whole(cut, tmp_path / "cut.tif").height == height


lengths = st.floats(-1e3, 1e3)


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(2, 9), st.integers(2, 9)),
    largest=st.sampled_from([1, 9, 300, 70_000]),
    holds=st.sampled_from(["labels", "orientations", "measurements"]),
    fields=st.fixed_dictionaries(
        {
            "pixel_size": st.floats(1e-3, 50),
            "centre": st.tuples(lengths, lengths),
            "origin": st.tuples(lengths, lengths),
            "height": st.none() | lengths,
            "side_known": st.booleans(),
            "laue": st.sampled_from([None, *LAUE_CLASSES]),
            "cut_by_edge": st.booleans(),
            "provenance": st.dictionaries(st.text(), st.text() | lengths, max_size=2),
        }
    ),
)
def test_any_section_reopens_whole(tmp_path_factory, seed, shape, largest, holds, fields):
    rng = np.random.default_rng(seed)
    labels = rng.integers(largest + 1, size=shape)
    labels[0, 0] = largest
    section = Section(labels, **fields)
    if holds != "labels":
        orientations = random_orientations(largest + 1, rng)
        orientations[0] = orientations[rng.random(largest + 1) < 0.2] = np.nan
        section = replace(section, orientations=orientations)
    if holds == "measurements":
        grains = np.unique(labels[labels > 0])
        columns = {"phase": FORMULA, "laue": section.laue or "-3m", "points": 7, "spread_deg": 0.5}
        columns |= dict(zip(["qw", "qx", "qy", "qz"], orientations[grains].T, strict=True))
        section = replace(
            section, measurements=pd.DataFrame(columns, pd.Index(grains, name="label"))
        )
    assert_reopens_whole(section, tmp_path_factory.mktemp("any") / "grains.tif")


def test_a_height_without_a_side_is_a_distance(saved):
    document = saved.with_suffix(".json")
    document.write_text(json.dumps({"cut_height_um": -0.5}), "utf-8")
    assert load_section(saved).height == 0.5


def test_several_particles_are_not_one_section(section, tmp_path):
    labels = np.pad(section.labels, 20).astype(int)
    np.save(tmp_path / "two.npy", np.hstack([labels, labels + 1000 * (labels > 0)]))
    with pytest.raises(InputError, match=r"two\.npy holds 2 particles.*Crop"):
        load_section(tmp_path / "two.npy", pixel_size=0.1)


def test_saving_refuses_what_would_not_reopen_or_would_replace_other_data(section, tmp_path):
    model = tmp_path / "nmc.json"
    model.write_text('{"kind": "shell model"}', "utf-8")
    for name, labels, message in [
        ("missed.tif", 0 * section.labels, "holds no grains"),
        ("grains.png", section.labels, r"End the name in \.tif"),
        ("nmc.tif", section.labels, "would overwrite nmc.json"),
    ]:
        with pytest.raises(InputError, match=message):
            save_section(replace(section, labels=labels), tmp_path / name)
    assert list(tmp_path.iterdir()) == [model]


def test_other_programs_read_the_scale_and_find_no_formula(section, saved):
    with tifffile.TiffFile(saved) as file:
        pixels, microns = file.pages[0].tags["XResolution"].value
    assert microns / pixels == pytest.approx(section.pixel_size, rel=1e-5)
    assert set(pd.read_csv(saved.with_suffix(".csv"))["phase"]) == {"'" + FORMULA, "007"}


def test_a_section_of_format_1_opens():
    (section,) = load_sections([STORED])
    assert section.labels.tolist() == [[1, 1, 2, 2], [1, 1, 2, 2], [0, 3, 3, 3]]
    assert (section.pixel_size, section.origin, section.centre) == (0.25, (1, 2), (1.25, 2.5))
    assert (section.height, section.laue, section.frames["sample"]) == (0.5, "-3m", "edax-2")
    assert section.orientations[1:] == pytest.approx(
        np.array([[1, 0, 0, 0], [0.6, 0.8, 0, 0], [0.5, 0.5, 0.5, 0.5]])
    )
    assert grain_table(section)["phase"].tolist() == ["NMC"] * 3


def test_the_table_measures_in_microns_from_the_centre():
    labels = np.array([[1, 1, 0, 7], [1, 1, 0, 7]])
    table = grain_table(section_from_labels(labels, 0.5, centre=(10.25, 20), origin=(10, 20)))
    assert table["label"].tolist() == [1, 7]
    assert table["area_um2"].tolist() == [1.0, 0.5]
    assert table["distance_um"].tolist() == [0.25, 1.5]


def test_a_table_that_a_spreadsheet_saved_again_gives_the_same_orientations(section, saved):
    table = pd.read_csv(saved.with_suffix(".csv")).drop(columns=["qw", "qx", "qy", "qz"])
    table.sort_values("area_um2").to_csv(
        saved.with_suffix(".csv"), sep=";", decimal=",", index=False, encoding="utf-8-sig"
    )
    overlaps = np.sum(load_sections([saved])[0].orientations * section.orientations, axis=1)
    assert np.array_equal(np.isnan(overlaps), np.isnan(section.orientations[:, 0]))
    assert np.nanmin(np.abs(overlaps)) > 1 - 1e-9


def test_a_grain_painted_later_has_no_orientation(section, saved):
    labels = section.labels.copy()
    labels[labels == 3] = 900
    write_tiff(saved, labels, (section.pixel_size,) * 2)
    (again,) = load_sections([saved])
    assert np.isnan(again.orientations[900]).all()
    assert again.orientations[4] == pytest.approx(section.orientations[4], nan_ok=True)


def test_a_given_pixel_size_scales_the_centre_too(section, saved, warnings_given):
    (again,) = load_sections([saved], pixel_size=2 * section.pixel_size)
    assert again.corner == pytest.approx(2 * section.corner)
    assert "The given" in warnings_given[0]


def test_a_cropped_image_does_not_take_the_old_centre(section, saved, warnings_given):
    write_tiff(saved, section.labels[5:, 9:], (section.pixel_size,) * 2)
    (again,) = load_sections([saved])
    assert again.corner == pytest.approx(
        section.corner + np.array([5, 9]) * section.pixel_size, abs=0.02
    )
    assert "another shape" in warnings_given[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "Upgrade"),
        ({"centre_um": {"x": "left"}}, "damaged"),
        ({"pixel_size_um": -1}, "pixel size"),
        ({"symmetry": "round"}, "damaged"),
    ],
)
def test_a_bad_document_is_refused(saved, change, message):
    document = saved.with_suffix(".json")
    document.write_text(json.dumps(json.loads(document.read_bytes()) | change), "utf-8")
    with pytest.raises(InputError, match=message):
        load_sections([saved])


@pytest.mark.parametrize(
    "spell",
    [
        lambda labels: labels.astype(np.float32),
        lambda labels: np.where(labels > 0, labels, np.nan),
        lambda labels: np.where(labels > 0, labels.astype(int), -1),
        lambda labels: labels.astype(np.uint32) * 100_003,
        lambda labels: labels + 1,
        lambda labels: labels[None],
    ],
    ids=["float", "NaN", "negative", "huge", "background 1", "one slice"],
)
def test_other_programs_labels_give_the_same_grains(section, tmp_path, spell):
    np.save(tmp_path / "labels.npy", spell(section.labels))
    (again,) = load_sections([tmp_path / "labels.npy"], pixel_size=section.pixel_size)
    assert same_grains(again.labels, section.labels)
    assert again.corner == pytest.approx(section.corner, abs=0.01)


def test_a_drawing_of_boundaries_gives_grains(tmp_path):
    labels = (np.arange(1, 26).reshape(5, 5)).repeat(8, axis=0).repeat(8, axis=1)
    np.save(tmp_path / "lines.npy", ~find_boundaries(labels))
    assert load_sections([tmp_path / "lines.npy"], pixel_size=1)[0].labels.max() == 25


def test_oblong_pixels_become_square(section, tmp_path):
    size = section.pixel_size
    write_tiff(tmp_path / "oblong.tif", section.labels[::2], (2 * size, size))
    (again,) = load_sections([tmp_path / "oblong.tif"])
    assert again.pixel_size == pytest.approx(size, rel=1e-4)
    assert again.corner == pytest.approx(section.corner, abs=size / 2)
    assert np.sum(again.labels > 0) == pytest.approx(np.sum(section.labels > 0), rel=0.01)


@pytest.mark.parametrize(
    ("image", "pixel_size", "message"),
    [
        (np.ones((9, 9), int), None, "does not state its scale"),
        (np.zeros((9, 9), int), 1, "holds no grains"),
        (np.ones((4, 9, 9), int), 1, "one 2D label image"),
        (np.full((9, 9), 0.5), 1, "greyscale"),
        (np.random.default_rng(0).integers(256, size=(40, 40)), 1, "greyscale"),
    ],
)
def test_what_is_no_section_is_refused(tmp_path, image, pixel_size, message):
    np.save(tmp_path / "image.npy", image)
    with pytest.raises(InputError, match=rf"image\.npy.*{message}"):
        load_sections([tmp_path / "image.npy"], pixel_size=pixel_size)


def test_heights_are_given_one_for_each(section):
    assert [one.height for one in at_heights([section] * 2, [None, 0])] == [0.5, 0]
    with pytest.raises(InputError, match="1 heights were given for 2 sections"):
        at_heights([section] * 2, [1])
