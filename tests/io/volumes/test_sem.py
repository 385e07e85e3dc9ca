"""SEM images: the vendor's pixel size, and no data bar."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from tests.io.volumes import writers
from tests.io.volumes.writers import FEI, HITACHI, JEOL, SPECIMEN, TESCAN, tagged, with_bar

TAGS = {
    "FEI": FEI,
    "Zeiss": writers.ZEISS,
    "TESCAN": {50431: b"\xff\x4f\0\x02" + TESCAN.encode()},
    "Hitachi": {40092: HITACHI.encode("utf-16-le")},
}
LABELS = np.pad(np.kron(np.arange(1, 193).reshape(12, 16), np.ones((8, 8))), ((0, 24), (0, 0)))
LABELS[104:112, ::4] = 200  # as fine and as bright as text
LABELS = LABELS.astype(np.uint8)


def assert_is_the_specimen(path, spacing=(0.05, 0.05)):
    volume = read_volume(path)
    np.testing.assert_array_equal(volume.data, SPECIMEN, strict=True)
    assert volume.spacing == spacing


@pytest.mark.parametrize("tags", [*TAGS.values(), writers.OLD_ZEISS], ids=[*TAGS, "old Zeiss"])
def test_the_vendors_tag_wins_over_the_resolution(tmp_path, warnings_given, tags):
    tagged(tmp_path / "a.tif", tags)
    assert_is_the_specimen(tmp_path / "a.tif")
    assert warnings_given == [
        "The bottom 24 of the 120 rows of a.tif are a data bar, and are left out."
    ]


@pytest.mark.parametrize(("unit", "spacing"), [("nm", (0.008, 0.005, 0.0025)), ("1/nm", None)])
def test_gatan(tmp_path, unit, spacing):
    tags = {65003: unit, 65004: unit, 65005: unit, 65009: 2.5, 65010: 5.0, 65011: 8.0}
    tagged(tmp_path / "a.tif", tags, writers.VOXELS)
    assert read_volume(tmp_path / "a.tif").spacing == spacing


@pytest.mark.parametrize(
    ("image", "name", "text", "encoding"),
    [
        ("a.1.tif", "a.1-tif.hdr", TESCAN, "ascii"),
        ("a.png", "a-png.hdr", TESCAN.replace(".", ","), "utf-8-sig"),
        ("a.BMP", "a.TXT", JEOL, "latin-1"),
        ("a.bmp", "a.txt", JEOL.replace("µ", "μ"), "shift-jis"),
        ("a.tif", "a.txt", HITACHI, "utf-16"),
        ("a.bmp", "a.txt", HITACHI.replace("50.0", "50,0"), "shift-jis"),
    ],
)
def test_a_text_beside_the_image(tmp_path, image, name, text, encoding):
    with_bar().save(tmp_path / image, dpi=(3000, 3000))
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    assert_is_the_specimen(tmp_path / image)


@pytest.mark.parametrize("vendor", TAGS)
def test_a_resized_image_has_no_scale(tmp_path, warnings_given, vendor):
    doubled = np.array(with_bar().resize((256, 240), Image.Resampling.BICUBIC))
    tagged(tmp_path / "a.tif", TAGS[vendor], doubled)
    volume = read_volume(tmp_path / "a.tif")
    assert volume.spacing is None
    assert 192 <= len(volume.data) <= 195
    assert "0.05 µm if it was only cropped, and about 0.02" in warnings_given[0]


@pytest.mark.parametrize("vendor", ["FEI", "Zeiss", "Hitachi"])
def test_an_image_whose_bar_was_cut_off_keeps_its_scale(tmp_path, warnings_given, vendor):
    tagged(tmp_path / "a.tif", TAGS[vendor], SPECIMEN)
    assert_is_the_specimen(tmp_path / "a.tif")
    assert not warnings_given


@pytest.mark.parametrize(
    ("unit", "pixels", "size"), [("um", 10, 0.1), ("cm", 37.8, 0.05), ("pixel", 1, 0.05)]
)
def test_only_a_true_calibration_wins_over_the_vendor(tmp_path, warnings_given, unit, pixels, size):
    options = {"imagej": True, "resolution": (pixels, pixels), "resolutionunit": None}
    tagged(tmp_path / "a.tif", FEI, metadata={"unit": unit}, **options)
    assert_is_the_specimen(tmp_path / "a.tif", (size, size))
    assert ("states 0.05 µm" in warnings_given[0]) == (unit == "um")


@pytest.mark.parametrize("suffix", [".tif", ".png", ".bmp"])
@pytest.mark.parametrize("colour", ["black", "navy"])
@pytest.mark.parametrize("has_palette", [False, True])
def test_colour_files_give_one_grey_image(tmp_path, suffix, colour, has_palette):
    image = with_bar(colour)
    if has_palette:
        colours, indices = np.unique(np.array(image).reshape(-1, 3), axis=0, return_inverse=True)
        image = Image.fromarray(
            np.minimum(len(colours) - 1 - indices, 255).astype("u1").reshape(120, 128)
        )
        image.putpalette(colours[::-1][:256].tobytes())
    image.save(tmp_path / f"a{suffix}")
    assert_is_the_specimen(tmp_path / f"a{suffix}", None)


@pytest.mark.parametrize("colour", [None, "black", "navy"])
def test_jpeg(tmp_path, colour):
    with_bar(colour).save(tmp_path / "a.jpg", quality=90)
    data = read_volume(tmp_path / "a.jpg").data
    assert 94 <= len(data) <= 96
    assert np.abs(data - SPECIMEN[: len(data)].astype(int)).mean() < 6


@pytest.mark.parametrize(
    "pixels",
    [LABELS, np.pad(SPECIMEN, ((0, 24), (0, 0))), np.array(with_bar()) // 128],
    ids=["labels", "a black margin", "a speckled mask"],
)
def test_other_images_are_never_cropped(tmp_path, warnings_given, pixels):
    Image.fromarray(pixels).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_volume(tmp_path / "a.png").data, pixels)
    assert not warnings_given


def test_labels_keep_their_rows_and_indices_beside_a_micrographs_text(tmp_path):
    image = Image.fromarray(LABELS)
    image.putpalette(np.repeat(np.arange(256, dtype="u1")[::-1], 3).tobytes())
    image.save(tmp_path / "a.png")
    (tmp_path / "a.txt").write_text(JEOL, "utf-8")
    np.testing.assert_array_equal(read_volume(tmp_path / "a.png").data, LABELS)


def test_what_we_wrote_keeps_its_bar(tmp_path):
    write_tiff(tmp_path / "a.tif", np.array(with_bar()), (1, 1))
    assert read_volume(tmp_path / "a.tif").data.shape == (120, 128)


def test_colour_above_the_bar_is_refused(tmp_path):
    image = with_bar("navy")
    image.putpixel((5, 5), (255, 0, 0))
    image.save(tmp_path / "a.png")
    with pytest.raises(InputError, match="colour picture"):
        read_volume(tmp_path / "a.png")


def test_a_series_of_sections_loses_its_bars_and_must_have_one_scale(tmp_path):
    for number in range(5):
        tagged(tmp_path / f"slice {number}.tif", FEI)
    volume = read_volume(tmp_path, lazy=True)
    np.testing.assert_array_equal(volume.data, [SPECIMEN] * 5)
    assert volume.spacing == (0.05, 0.05, 0.05)
    tagged(tmp_path / "slice 1.tif", {34682: FEI[34682].replace("5e-008", "2e-008")})
    with pytest.raises(InputError, match=r"slice 1\.tif of 0\.02 µm"):
        read_volume(tmp_path)


def test_a_stack_with_a_record_loses_its_bars(tmp_path):
    tagged(tmp_path / "a.tif", FEI, np.array([with_bar()] * 5))
    assert tifffile.imread(tmp_path / "a.tif").shape == (5, 120, 128)
    np.testing.assert_array_equal(read_volume(tmp_path / "a.tif").data, [SPECIMEN] * 5)
