import h5py
import numpy as np
import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.read import read_volume
from tests.io.volumes import writers

SINGLE_FILES = {
    name: write
    for name, write in (writers.WRITERS | writers.OTHERS).items()
    if not name.endswith(("slices", ".zarr", ".nhdr", ".mhd", ".vgi"))
}


@pytest.mark.parametrize("name", SINGLE_FILES)
def test_a_cut_off_file_never_reads_as_another_volume(tmp_path, name):
    path = tmp_path / name
    SINGLE_FILES[name](path)
    whole, expected = path.read_bytes(), read_volume(path).data
    refused = 0
    for share in (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97):
        path.write_bytes(whole[: int(share * len(whole))])
        try:
            np.testing.assert_array_equal(read_volume(path).data, expected)
        except InputError as error:
            refused += name in str(error)
    assert refused >= 6


@pytest.mark.parametrize("name", [n for n in SINGLE_FILES if n.endswith(("am", "mha", "nrrd"))])
@pytest.mark.parametrize(
    ("stated", "cause"),
    [(b"90000 60000 110000", "cut off|memory"), (b"9 6 12", "cut off"), (b"8 6 11", "more voxels")],
)
def test_a_header_that_disagrees_with_the_data(tmp_path, name, stated, cause):
    path = tmp_path / name
    SINGLE_FILES[name](path)
    path.write_bytes(path.read_bytes().replace(b"9 6 11", stated, 1))
    with pytest.raises(InputError, match=cause):
        read_volume(path)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"NoOfImages": 12}, "12 images and it holds 11"),
        ({"ImageWidth": 2**31}, "cut off"),
        ({"ImageWidth": 8}, "96 bytes"),
        ({"DataType": 77}, "type 77"),
    ],
)
def test_a_zeiss_header_that_disagrees(tmp_path, changed, cause):
    writers.zeiss(tmp_path / "a.txm", **changed)
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path / "a.txm")


def test_an_hdf5_array_that_was_never_filled(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (9000, 9000, 9000), "u2", chunks=True)
    with pytest.raises(InputError, match="never filled"):
        read_volume(tmp_path / "a.h5")


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.full((2, 2), None), allow_pickle=True)
    with pytest.raises(InputError, match="not grey levels"):
        read_volume(tmp_path / "a.npy")


def test_postscript_under_the_name_of_a_png_is_not_opened(tmp_path):
    (tmp_path / "a.png").write_text("%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 4 4\nshowpage\n")
    with pytest.raises(InputError, match="cannot identify"):
        read_volume(tmp_path / "a.png")


@pytest.mark.parametrize("name", ["a.png", "text.nrrd", "zip.am", "ours.tif"])
def test_too_little_memory_is_named(tmp_path, monkeypatch, name):
    SINGLE_FILES[name](tmp_path / name)
    monkeypatch.setattr("napari_grainsmith.compute.memory.available_memory", lambda: 100)
    with pytest.raises(InputError, match="100 bytes is free"):
        read_volume(tmp_path / name)


def test_what_is_no_volume(tmp_path):
    (tmp_path / "a.docx").write_text("words")
    for path, cause in (
        (tmp_path / "b.tif", "not exist"),
        (tmp_path / "a.docx", "known format"),
        (tmp_path, "no TIFF"),
    ):
        with pytest.raises(InputError, match=cause):
            read_volume(path)
