"""Frames that depend on the program that wrote a file, and files that hold two maps."""

import dataclasses
import re

import h5py
import numpy as np
import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.report.info import describe
from tests.io.ebsd import vendors
from tests.io.ebsd.vendors import assert_matches, edit, make_truth

TRUTH = make_truth()
CLEANED = dataclasses.replace(make_truth(seed=1), phase=0 * TRUTH.phase)


def rotated(truth, before=None, after=None):
    """The scan whose angles, written as a vendor's, are those of ``truth`` in other frames."""
    rotations = truth.rotations if before is None else before * truth.rotations
    return dataclasses.replace(truth, rotations=rotations if after is None else rotations * after)


def mtex_ctf(path):
    in_map = rotated(TRUTH, before=vendors.Rotation.from_matrix(vendors.SAMPLE_AXES["oxford"]))
    return edit(vendors.write_ctf(path, in_map), ("\t7\t166", "\t7\t0\t\t\tCreated from mtex"))


def mtex_ang(path, frame="map"):
    stars = "".join(f"# {key} 0.000000\n" for key in ("x-star", "y-star", "z-star"))
    return edit(
        vendors.write_ang(path, TRUTH, frame),
        ("# x-star.*\n", f"{stars}# WorkingDistance 0.000000\n"),
        ("Symmetry +32", "Symmetry -3m1"),
        (
            "# NumberFamilies.*\n.*\n",
            "# NumberFamilies 0\n# ElasticConstants \t0.000000 0.000000\n",
        ),
        ("Zoë Ångström", "Administrator"),
    )


@pytest.mark.parametrize(("name", "write"), [("a.ctf", mtex_ctf), ("a.ang", mtex_ang)])
def test_mtex_writes_in_the_maps_frame(tmp_path, warnings_given, name, write):
    path = write(tmp_path / name)
    assert read_maps(path, sample_frame="bruker", crystal_frame="x-along-a")[0].frames == {
        "sample": "bruker",
        "crystal": "x-along-a",
    }
    assert warnings_given == []
    assert_matches(read_maps(path)[0], TRUTH)
    assert re.search("MTEX.*`sample_frame`", warnings_given[0])
    assert re.search("MTEX.*`crystal_frame=", warnings_given[1])


def test_mtexs_newer_ang_is_in_edaxs_frame(tmp_path):
    path = edit(mtex_ang(tmp_path / "a.ang", "edax-2"), ("# GRID", "# VERSION 5\n# GRID"))
    assert_matches(read_maps(path)[0], TRUTH)


def test_mtex_writes_zeros_for_no_point(tmp_path):
    path = edit(mtex_ang(tmp_path / "a.ang"), (r"12\.56637", "0"), (r"-1\.000|0\.625", "0"))
    assert_matches(read_maps(path)[0], TRUTH)


def test_mtexs_unindexed_points_may_have_angles(tmp_path):
    """A correction of the frame rotates the zeros of Oxford's unindexed points as well."""
    path = edit(
        mtex_ang(tmp_path / "a.ang"),
        (r"0\.625  0", "0.625  1"),
        (r"12\.56637 +12\.56637 +12\.56637", "0 3.14159 0"),
        (r"-1\.000", "90"),
    )
    assert_matches(read_maps(path)[0], TRUTH)


@pytest.mark.parametrize(("symbol", "laue"), [("2/m11", "2/m"), ("2mm", "mmm"), ("m2m", "mmm")])
def test_mtex_names_each_setting_of_a_group(tmp_path, symbol, laue):
    (scan,) = read_maps(edit(mtex_ang(tmp_path / "a.ang"), ("-3m1", symbol)))
    assert scan.phases[0].laue == laue


def test_mtex_names_the_class_31m(tmp_path):
    (scan,) = read_maps(edit(mtex_ang(tmp_path / "a.ang"), ("-3m1", "-31m")))
    assert_matches(scan, rotated(TRUTH, after=vendors.A_STAR))


def test_a_folder_named_mtex_is_no_writer(tmp_path, warnings_given):
    path = edit(vendors.write_ctf(tmp_path / "a.ctf", TRUTH), ("Données", "mtex"))
    assert_matches(read_maps(path)[0], TRUTH)
    assert warnings_given == []


@pytest.mark.parametrize(
    ("line", "words", "axes"),
    [
        ("Description=Exported from MTEX", "by MTEX", vendors.A_STAR.inv()),
        ("ScanningRotationAngle=180", "of 180°", None),
    ],
)
def test_a_cpr_names_what_may_change_its_frame(tmp_path, warnings_given, line, words, axes):
    path = vendors.write_crc(tmp_path / "a.crc", rotated(TRUTH, after=axes))
    edit(path.with_suffix(".cpr"), ("Version=5.0", line))
    assert_matches(read_maps(path)[0], TRUTH)
    assert re.search(f"{words}.*`sample_frame`", warnings_given[0])


def test_an_older_emsoft_signs_as_the_author(tmp_path):
    path = vendors.write_ctf(tmp_path / "a.ctf", rotated(TRUTH, after=vendors.A_STAR.inv()))
    assert_matches(read_maps(edit(path, ("Author\t", "Author  adaEMsoft")))[0], TRUTH)


@pytest.mark.parametrize("is_exchanged", [True, False])
def test_emsoft_may_write_y_before_x(tmp_path, warnings_given, is_exchanged):
    written = dataclasses.replace(TRUTH, x=TRUTH.y, y=TRUTH.x) if is_exchanged else TRUTH
    path = vendors.write_ang(tmp_path / "a.ang", written)
    edit(path, ("# Info", "# Info patterns indexed using EMsoft::EMTKDDI"))
    assert_matches(read_maps(path)[0], TRUTH)
    assert len(warnings_given) == is_exchanged


@pytest.mark.parametrize("laue", ["-3m", "m-3m"])
def test_names_in_rows_that_differ_in_case_keep_their_symmetries(tmp_path, laue):
    names = {"NMC": "-3m", "nmc": laue}
    truth = make_truth(*(dataclasses.replace(vendors.CRYSTALS[names[n]], name=n) for n in names))
    path = vendors.write_ang(tmp_path / "a.ang", truth)
    edit(path, (r"0\.625  1", "0.625 NMC"), (r"0\.625  2", "0.625 nmc"), (r"-1\.000  0", "-1 NMC"))
    (scan,) = read_maps(path)
    assert [phase.laue for phase in scan.phases] == list(dict.fromkeys(names.values()))
    np.testing.assert_array_equal(scan.phase, np.minimum(truth.phase, len(scan.phases) - 1))


@pytest.mark.parametrize("classes", [["-3m"], ["-3"], ["6/mmm"], ["-3m", "6/m"]])
def test_emsoft_has_x_along_a_in_trigonal_phases(tmp_path, warnings_given, classes):
    truth = make_truth(*classes)
    is_trigonal = np.array(["3" in laue for laue in classes])[truth.phase]
    back = vendors.Rotation.from_euler("z", -30 * is_trigonal[:, None], degrees=True)
    path = vendors.write_ctf(tmp_path / "a.ctf", rotated(truth, after=back))
    edit(path, ("Prj.*", "EMsoft v. 5_0; BANDS=pattern index, MAD=CI, BC=OSM, BS=IQ"))
    assert_matches(read_maps(path, crystal_frame="x-along-a-star")[0], rotated(truth, after=back))
    assert warnings_given == []
    assert_matches(read_maps(path)[0], truth)
    assert ["`crystal_frame=" in text for text in warnings_given] == [
        True
    ] * is_trigonal.any().item()


@pytest.fixture
def two_maps(tmp_path):
    """As Oxford specifies it: the processed group has no positions and no band contrast."""
    path = vendors.write_h5oina(tmp_path / "a.h5oina", TRUTH)
    vendors.write_h5oina(path, CLEANED, name="2")
    with h5py.File(path, "a") as file:
        for name in ("Data/Euler", "Data/Phase", "Header/Phases"):
            file.move(f"2/EBSD/{name}", f"1/Data Processing/{name}")
        del file["2"]
    return path


@pytest.mark.parametrize("has_phases", [True, False])
def test_the_processed_map_is_the_default(two_maps, warnings_given, has_phases):
    if not has_phases:
        with h5py.File(two_maps, "a") as file:
            del file["1/Data Processing/Header"]
    assert_matches(read_maps(two_maps, map_version="raw")[0], TRUTH)
    assert_matches(read_maps(two_maps, map_version="processed")[0], CLEANED)
    assert describe(two_maps, map_version="raw")["indexed_points"] == 34
    assert warnings_given == []
    (scan,) = read_maps(two_maps)
    assert_matches(scan, CLEANED)
    np.testing.assert_array_equal(scan.quality, TRUTH.quality)
    assert "`map_version='raw'`" in warnings_given[0]


def test_a_damaged_processed_map_names_the_raw_one(two_maps):
    with h5py.File(two_maps, "a") as file:
        del file["1/Data Processing/Data/Phase"]
        file["1/Data Processing/Data/Phase"] = [1, 1]
    with pytest.raises(InputError, match="`map_version='raw'`"):
        read_maps(two_maps)


@pytest.mark.parametrize("name", ["map.h5oina", "map.ctf"])
def test_a_file_of_one_map_has_no_processed_version(tmp_path, name):
    path = vendors.WRITERS[name](tmp_path / name, TRUTH)
    assert_matches(read_maps(path, map_version="raw")[0], TRUTH)
    with pytest.raises(InputError, match="no processed version"):
        read_maps(path, map_version="processed")


@pytest.mark.parametrize(
    "key", ["EBSD/Header/Scan Rotation", "Data Processing/Header/Scanning Rotation Angle"]
)
def test_a_scan_rotation_is_named(two_maps, warnings_given, key):
    with h5py.File(two_maps, "a") as file:
        file[f"1/{key}"] = np.float32([np.pi / 2])
    assert_matches(read_maps(two_maps, map_version="processed")[0], CLEANED)
    (message,) = warnings_given
    assert re.search("scan rotation of 90°.*`sample_frame`", message)


def test_shared_cases(shared_data, warnings_given):
    def read(name, **options):
        return read_maps(shared_data / "cases" / "ebsd" / name, **options)[0]

    read("scan_rotation.h5oina")
    assert "scan rotation of 90°" in warnings_given[0]
    assert read("emsoft_trigonal.ctf").frames["crystal"] == "x-along-a"
    assert read("code_134.ang").phases[0].laue == "2/m"
    raw, processed = read("cleaned.h5oina", map_version="raw"), read("cleaned.h5oina")
    assert processed.indexed.sum() > raw.indexed.sum()
    np.testing.assert_array_equal(processed.quality, raw.quality)
