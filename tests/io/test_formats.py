import subprocess
import sys
from importlib import import_module

import h5py
import pytest

from napari_grainsmith.io.formats import FORMATS, file_kind, find_format, known_suffixes
from tests.io.ebsd.vendors import WRITERS, make_truth


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: row.name)
def test_every_format_has_its_reader(row):
    assert callable(import_module(row.module).read)


@pytest.mark.parametrize(
    ("writer", "name", "expected"),
    [
        ("map.ctf", "a.txt", "Oxford .ctf"),
        ("map.ctf", "a.ang", "Oxford .ctf"),
        ("map.ang", "a.TXT", "EDAX .ang"),
        ("grains.txt", "a.txt", "OIM grain file"),
        ("map.csv", "a.dat", "EBSD columns"),
        ("edax.h5", "a.hdf5", "EDAX HDF5"),
        ("bruker.h5", "a.H5", "Bruker HDF5"),
        ("map.h5oina", "a.h5", "Oxford .h5oina"),
    ],
)
def test_content_decides_among_shared_suffixes(tmp_path, writer, name, expected):
    assert find_format(WRITERS[writer](tmp_path / name, make_truth())).name == expected


def test_other_hdf5_is_an_image_and_other_text_is_not_ours(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/volume"] = [[[0]]]
        file["scan/loop"] = file["/"]
    (tmp_path / "a.csv").write_text("index,axis-0,axis-1\n0,1,2\n")
    assert [file_kind(tmp_path / name) for name in ("a.h5", "a.csv")] == ["image", None]


def test_folders(tmp_path):
    assert file_kind(tmp_path) is None
    (tmp_path / "slice_1.TIF").touch()
    assert find_format(tmp_path).name == "folder of slices"
    (tmp_path / "zarr.json").touch()
    assert find_format(tmp_path).name == "OME-Zarr"


def test_logs_and_files_without_a_suffix_go_by_their_content(tmp_path):
    (tmp_path / "other.log").write_text("[System]\nstarted=today\n")
    (tmp_path / "IM1").write_bytes(bytes(128) + b"DICM")
    (tmp_path / "IM2").write_bytes(bytes(128) + b"DICM")
    (tmp_path / "preview.jpg").touch()
    assert file_kind(tmp_path / "other.log") is None
    assert [find_format(path).name for path in (tmp_path, tmp_path / "IM1")] == ["DICOM"] * 2
    (tmp_path / "scan.LOG").write_text("[Reconstruction]\nPixel Size (um)=1\n")
    assert [find_format(path).name for path in (tmp_path, tmp_path / "scan.LOG")] == ["SkyScan"] * 2


def test_suffixes_by_kind():
    assert {".ang", ".csv", ".h5"} <= set(known_suffixes("ebsd"))
    assert ".ang" not in known_suffixes("image")


def test_the_table_loads_nothing_heavy():
    code = "import sys, napari_grainsmith.io.formats; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
