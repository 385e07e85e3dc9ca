"""A damaged file gives a sound volume or one clear error, in little time and memory."""

import bz2
import io
from functools import partial

import h5py
import numpy as np
import pytest
import tifffile

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.read import read_volume
from tests.fuzzing import ROUNDS, fuzz, mutated, mutated_hdf5, mutated_json, mutated_number, outcome
from tests.io.volumes import writers
from tests.io.volumes.writers import VOXELS

WRITERS = writers.WRITERS | writers.OTHERS


def with_text(text):
    def write(path):
        writers.with_bar().save(path)
        path.with_suffix(".txt").write_text(text, encoding="utf-8")

    return write


WITH_RECORDS = {
    "skyscan": writers.skyscan,
    "fei.tif": partial(writers.tagged, tags=writers.FEI),
    "zeiss.tif": partial(writers.tagged, tags=writers.ZEISS),
    "jeol.jpg": with_text(writers.JEOL),
    "tescan.bmp": with_text(writers.TESCAN),
}


def sound_volume(path, **options):
    try:
        volume = read_volume(path, **options)
        # A lazy volume reads its voxels only now.
        np.asarray(volume.data[(slice(0, 12),) * volume.data.ndim])
    except InputError as error:
        if str(path.parent) not in str(error):
            raise AssertionError("the message does not name the file") from error
        raise
    assert volume.data.ndim in (2, 3)
    assert volume.data.size > 0
    assert volume.data.dtype.kind in "uif"
    if volume.spacing is not None:
        assert len(volume.spacing) == volume.data.ndim
        assert all(0 < size < 1000 for size in volume.spacing)


def mutated_description(data, rng):
    """Change a TIFF's text, and keep the offsets around it right."""
    stream = io.BytesIO(data)
    with tifffile.TiffFile(stream) as tiff:
        tag = tiff.pages.first.tags["ImageDescription"]
        tag.overwrite(mutated_number(tag.value.encode(), rng))
    return stream.getvalue()


def has_header(name):
    return not name.endswith(("slices", ".zarr", ".h5", ".hdf5"))


@pytest.mark.parametrize(
    ("name", "member", "mutate"),
    [
        *((name, "", mutated) for name in filter(has_header, WRITERS)),
        ("imagej.tif", "", mutated_description),
        ("imagej_one_page.tif", "", mutated_description),
        ("lzw.ome.tif", "", mutated_description),
        ("shaped.tif", "", mutated_description),
        ("slices", "slice_0.tif", mutated),
        ("slices", "slice_0.tif", mutated_description),
        ("dicom_slices", "IM0", mutated),
        ("plain.h5", "", mutated_hdf5),
        ("ours.zarr", ".zattrs", mutated_json),
        ("ours.zarr", "0/.zarray", mutated_json),
        ("sharded.zarr", "zarr.json", mutated_json),
        ("sharded.zarr", "0/zarr.json", mutated_json),
    ],
)
def test_damaged_files(tmp_path, name, member, mutate):
    path = tmp_path / name
    WRITERS[name](path)
    assert fuzz(sound_volume, path / member, mutate, opened=path, rounds=ROUNDS // 2)["refused"]


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("skyscan", "skyscan/nmc811_rec.log"),
        ("fei.tif", "fei.tif"),
        ("zeiss.tif", "zeiss.tif"),
        ("jeol.jpg", "jeol.jpg"),
        ("jeol.jpg", "jeol.txt"),
        ("tescan.bmp", "tescan.bmp"),
        ("tescan.bmp", "tescan.txt"),
    ],
)
def test_damaged_records_of_instruments(tmp_path, name, damaged):
    """The pixels may outlive their record, so nothing need be refused."""
    WITH_RECORDS[name](tmp_path / name)
    fuzz(sound_volume, tmp_path / damaged, opened=tmp_path / name, rounds=ROUNDS // 4)


def test_damaged_raw_files(tmp_path):
    VOXELS.tofile(path := tmp_path / "a.raw")
    load = partial(sound_volume, raw_shape=VOXELS.shape, raw_dtype="uint16")
    assert fuzz(load, path)["refused"] > 0


@pytest.mark.parametrize(
    "shape",
    [(0, 6, 9), (-11, -6, 9), (10**400, 1, 1), (np.nan, 6, 9), (11.5, 6, 9), (), 594, "zyx"],
)
def test_raw_shapes_that_cannot_be(tmp_path, shape):
    VOXELS.tofile(path := tmp_path / "a.raw")
    with pytest.raises(InputError, match=r"a\.raw"):
        read_volume(path, raw_shape=shape, raw_dtype="uint16")


def long_strip(path):
    writers.ome_tiff(path, compression="lzw")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[3].tags["StripByteCounts"].overwrite(2**32 - 1, dtype="I")


def ome_with(old, new):
    def write(path):
        writers.ome_tiff(path)
        tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new))

    return write


def deep_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (10**12, 6, 9), "f4", chunks=True)[0, 0, 0] = 1


def long_skip(path):
    header = "NRRD0004\ntype: uint8\ndimension: 2\nsizes: 2 2\nencoding: bz2\nbyte skip: 4000000000"
    path.write_bytes(f"{header}\n\n".encode() + bz2.compress(bytes(2**22)) * 1000)


SMALL_FILES_WITH_HUGE_SIZES = {
    "strip.tif": long_strip,
    "depth.ome.tif": ome_with('SizeZ="11"', 'SizeZ="4000000000"'),
    "width.ome.tif": ome_with('SizeX="9"', 'SizeX="4000000000"'),
    "planes.ome.tif": ome_with('PlaneCount="11"', 'PlaneCount="4000000000"'),
    "depth.h5": deep_hdf5,
    "skip.nrrd": long_skip,
    "header.npy": lambda path: path.write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xff{}"),
}


@pytest.mark.parametrize("name", SMALL_FILES_WITH_HUGE_SIZES)
def test_a_huge_size_is_refused_before_it_is_allocated(tmp_path, name):
    SMALL_FILES_WITH_HUGE_SIZES[name](tmp_path / name)
    assert outcome(sound_volume, tmp_path / name) == "refused"
