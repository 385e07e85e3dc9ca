"""Files whose headers, units or symmetries are wrong, missing or surprising."""

import dataclasses
import re

import numpy as np
import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.read import read_maps
from tests.io.ebsd import vendors
from tests.io.ebsd.vendors import CRYSTALS, WITH_PHASES, WRITERS, assert_matches, edit, make_truth

TRUTH = make_truth("-3m", "m-3m", step=0.05)
IN_NM = dataclasses.replace(TRUTH, x=1000 * TRUTH.x, y=1000 * TRUTH.y, step=50.0)


@pytest.fixture
def edited(tmp_path):
    """Write a scan, and replace each match of a pattern in its text."""

    def write(name, *edits, truth=TRUTH):
        return edit(WRITERS[name](tmp_path / name, truth), *edits)

    return write


def in_degrees(match):
    return " ".join(f"{np.degrees(float(word)):.4f}" for word in match[0].split())


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("map.csv", ("µm", "nm")),
        ("grains.txt", ("microns", "nanometers")),
        ("map.ang", ("# TEM_PIX", "# File created from ACOM RES results\n# TEM_PIX")),
        ("map.ang", ("# GRID", "# COLUMN_UNITS: radians, radians, radians, nm, nm\n# GRID")),
    ],
)
def test_stated_nanometres_become_micrometres(edited, name, edit):
    assert_matches(read_maps(edited(name, edit, truth=IN_NM))[0], TRUTH, named=False)


@pytest.mark.parametrize("name", WITH_PHASES)
def test_unstated_nanometres_are_suspected_and_can_be_given(tmp_path, warnings_given, name):
    path = WRITERS[name](tmp_path / name, IN_NM)
    assert_matches(read_maps(path, length_unit="nm")[0], TRUTH)
    assert warnings_given == []
    read_maps(path)
    assert "in nm, say so with `length_unit`" in warnings_given[0]


def test_a_header_in_nanometres_does_not_change_the_step(edited, warnings_given):
    assert_matches(read_maps(edited("map.ang", ("STEP: 0.05", "STEP: 50.")))[0], TRUTH)
    assert "header says 50" in warnings_given[0]


def test_a_table_without_a_unit_of_length_says_what_it_assumes(edited, warnings_given):
    read_maps(edited("map.csv", (r" \(µm\)", "")))
    assert "does not state the unit of its positions" in warnings_given[0]


def test_positions_in_pixels_are_refused(edited):
    with pytest.raises(InputError, match="'px', which is no known length"):
        read_maps(edited("map.csv", ("µm", "px")))


def test_degrees_in_an_ang_are_not_read_as_radians(edited, warnings_given):
    path = edited("map.ang", (r"(?m)^( +[\d.]+){3}", in_degrees))
    assert_matches(read_maps(path)[0], TRUTH)
    assert "Read as degrees" in warnings_given[0]
    with pytest.raises(InputError, match="more than a full circle in radians"):
        read_maps(path, angle_unit="radians")


@pytest.mark.parametrize("unit", [np.degrees, np.asarray])
def test_a_tables_angles_show_their_unit(tmp_path, unit):
    table = np.column_stack([unit(TRUTH.bunge("map")), TRUTH.x, TRUTH.y, TRUTH.phase + 1])
    np.savetxt(tmp_path / "a.txt", table, header="phi1 Phi phi2 x y phase")
    assert_matches(read_maps(tmp_path / "a.txt")[0], TRUTH, named=False)


def test_radians_under_a_header_of_degrees_are_suspected(tmp_path, warnings_given):
    table = np.column_stack([TRUTH.bunge("map"), TRUTH.x, TRUTH.y, TRUTH.phase + 1])
    np.savetxt(
        tmp_path / "a.txt",
        table,
        header="phi1(°) Phi(°) phi2(°) x(um) y(um) phase",
        encoding="utf-8",
    )
    read_maps(tmp_path / "a.txt")
    assert "`angle_unit='radians'`" in warnings_given[0]
    assert_matches(read_maps(tmp_path / "a.txt", angle_unit="radians")[0], TRUTH, named=False)


def test_phases_listed_out_of_order_keep_their_numbers(edited):
    path = edited("map.ang", truth=make_truth("-3m", "m-3m", "mmm"))
    assert re.findall(r"# Phase (\d)", path.read_text("utf-8")) == ["3", "2", "1"]
    (scan,) = read_maps(path)
    assert [scan.phases[place].laue for place in scan.phase[3:6]] == ["-3m", "m-3m", "mmm"]


def test_two_phases_of_one_number_are_refused(edited):
    with pytest.raises(InputError, match="same number"):
        read_maps(edited("map.ang", ("Phase 2", "Phase 1")))


def test_a_phase_that_the_header_lacks_is_kept(edited, warnings_given):
    (scan,) = read_maps(edited("map.ctf", ("Phases\t2", "Phases\t1"), (".*Nickel.*\n", "")))
    assert [phase.laue for phase in scan.phases] == ["-3m", None]
    assert "points of phase 2" in warnings_given[0]


@pytest.mark.parametrize("name", WITH_PHASES)
def test_an_unknown_symmetry_code_is_named_and_never_guessed(tmp_path, warnings_given, name):
    unknown = dataclasses.replace(CRYSTALS["-3m"], edax=77, oxford=77, space_group=777)
    path = WRITERS[name](
        tmp_path / name, dataclasses.replace(TRUTH, crystals=(unknown, CRYSTALS["m-3m"]))
    )
    assert [phase.laue for phase in read_maps(path)[0].phases] == [None, "m-3m"]
    assert "unknown symmetry code '77" in warnings_given[0]
    assert "`symmetry`. NMC's is -3m" in warnings_given[1]
    assert_matches(read_maps(path, symmetry="-3m")[0], TRUTH)


@pytest.mark.parametrize(
    ("code", "laue"), [("131", "m-3m"), ("126", "6/mmm"), ("119", "-3m"), ("622", "6/mmm")]
)
def test_point_groups_stand_for_their_laue_class(edited, code, laue):
    path = edited("map.ang", ("Symmetry +32", f"Symmetry {code}"))
    assert read_maps(path)[0].phases[0].laue == laue


def test_a_given_symmetry_replaces_the_files_with_a_warning(edited, warnings_given):
    (scan,) = read_maps(edited("map.ang"), symmetry="R-3m")
    assert [phase.laue for phase in scan.phases] == ["-3m", "-3m"]
    assert "another symmetry for Nickel" in warnings_given[0]


def test_a_table_says_that_its_frames_are_assumed(edited, warnings_given):
    read_maps(edited("map.csv"), symmetry="-3m", sample_frame="map")
    assert warnings_given == []
    read_maps(edited("map.csv"), symmetry="-3m")
    assert "`sample_frame`" in warnings_given[0]


@pytest.mark.parametrize(
    "option",
    ["symmetry", "sample_frame", "crystal_frame", "length_unit", "angle_unit", "map_version"],
)
def test_an_unknown_option_lists_the_choices(edited, option):
    with pytest.raises(InputError, match=r"'other'\. Choose one of"):
        read_maps(edited("map.ang"), **{option: "other"})


@pytest.mark.parametrize("name", ["map.ang", "map.ctf", "map.csv", "grains.txt"])
def test_the_last_point_is_kept_without_a_line_end(edited, name):
    assert_matches(read_maps(edited(name, (r"\s+\Z", "")))[0], TRUTH, named=False)


@pytest.mark.parametrize(
    ("name", "edits", "words"),
    [
        ("map.ang", [("NROWS: 5", "NROWS: 3")], "header says 21"),
        ("map.ang", [("(ODD|EVEN): 7", r"\1: 9")], "header says 45"),
        ("map.ang", [("XSTEP: 0.05", "XSTEP: 0.10")], "header says 0.1"),
        ("map.ang", [("(ODD|EVEN): 7", r"\1: 5"), ("NROWS: 5", "NROWS: 7")], "5 rows of 7"),
        ("map.ctf", [("XCells\t7", "XCells\t5"), ("YCells\t5", "YCells\t7")], "5 rows of 7"),
    ],
)
def test_positions_win_over_a_header_that_disagrees(edited, warnings_given, name, edits, words):
    assert_matches(read_maps(edited(name, *edits))[0], TRUTH)
    assert words in warnings_given[0]


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("map.ctf", (r"(Cells\t)\d", r"\g<1>0")),
        ("map.ang", ("# (.STEP|N[CR]|GRID).*\n", "")),
        ("map.ang", ("SqrGrid", "HexGrid")),
    ],
)
def test_the_grid_needs_no_header(edited, name, edit):
    assert_matches(read_maps(edited(name, edit))[0], TRUTH)


def test_swapped_columns_are_found_by_name(edited):
    path = edited("map.csv", (r"(?m)^([^,]*),([^,]*),([^,]*),([^,]*),", r"\4,\2,\1,\3,"))
    assert_matches(read_maps(path)[0], TRUTH, named=False)


@pytest.mark.parametrize("name", ["map.ang", "map.ctf", "edax.h5", "bruker.h5"])
def test_a_scan_by_columns_keeps_its_axes(tmp_path, name):
    order = np.lexsort((TRUTH.y, TRUTH.x))
    fields = ("x", "y", "rotations", "phase", "quality")
    truth = dataclasses.replace(TRUTH, **{key: getattr(TRUTH, key)[order] for key in fields})
    assert_matches(read_maps(WRITERS[name](tmp_path / name, truth))[0], truth)


@pytest.mark.parametrize("name", ["map.ang", "map.ctf"])
def test_text_that_ends_within_a_row_gives_both_counts(edited, name):
    with pytest.raises(InputError, match=r"promises 35 points and it holds 34.*remove line"):
        read_maps(edited(name, (r".{20}\n\Z", "")))


@pytest.mark.parametrize("name", ["map.osc", "map.crc", "edax.h5", "map.h5oina", "bruker.h5"])
def test_cut_off_binary_files_are_called_so(tmp_path, name):
    path = WRITERS[name](tmp_path / name, TRUTH)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"{name}.* cut off"):
        read_maps(path)


HUGE = dataclasses.replace(TRUTH, columns=10**6, rows=10**6)


@pytest.mark.parametrize("name", ["map.ang", "map.ctf", "edax.h5", "map.h5oina"])
def test_a_header_that_promises_terabytes_is_not_believed(tmp_path, warnings_given, name):
    assert_matches(read_maps(WRITERS[name](tmp_path / name, HUGE))[0], TRUTH)
    assert "35 points, and its header says 1000000000000" in warnings_given[0]


def test_points_without_positions_must_fit_their_header(tmp_path):
    with pytest.raises(InputError, match="promises 1000000000000 points and it holds 35"):
        read_maps(vendors.write_crc(tmp_path / "map.crc", HUGE))


@pytest.mark.parametrize("word", ["#DIV/0!", "#VALUE!", "#N/A", "about 1"])
@pytest.mark.parametrize("row", [r"0\.00000,0\.00000,", r"0\.10000,0\.05000,"])
def test_a_spoilt_row_is_never_dropped_in_silence(edited, word, row):
    with pytest.raises(InputError, match="Correct or remove"):
        read_maps(edited("map.csv", (f"(?m)^{row}", f"{word},0.05000,")))


def test_a_line_between_header_and_rows_is_named(edited, warnings_given):
    read_maps(edited("grains.txt", ("phase name\n.*", "phase name\nlost")))
    assert "'lost' above line 12 is skipped" in warnings_given[0]


def test_a_table_that_ends_within_a_row_is_suspected(edited, warnings_given):
    read_maps(edited("map.csv", (r".*\n\Z", "")))
    assert "may be cut off" in warnings_given[0]


def test_zeros_without_confidence_are_unindexed(edited):
    truth = make_truth()
    path = edited("map.ang", (r"12\.56637", "0"), (r"-1\.000", "0"), truth=truth)
    assert_matches(read_maps(path)[0], truth)
    assert read_maps(edited("map.ang", (r"12\.56637", "0"), (r"-1\.000", "1"), truth=truth))[
        0
    ].indexed.all()


def test_zeros_in_a_table_without_phases_are_suspected(edited, warnings_given):
    (scan,) = read_maps(edited("map.csv", ("phase", "other")))
    assert scan.indexed.all()
    assert "three angles are 0" in warnings_given[0]


def test_a_footer_is_named_by_its_line(edited):
    with pytest.raises(InputError, match="line 37: 'End of data'"):
        read_maps(edited("map.csv", (r"\Z", "End of data\n")))


def test_a_column_of_remarks_is_not_taken_for_the_phase(edited):
    assert_matches(read_maps(edited("map.ang", (r"1\.250 ", "1.250 checked")))[0], TRUTH)


def test_a_fit_before_the_phase(edited):
    path = edited("map.ang", (r"(\d) +1 +1\.250", r"1.250 \1"))
    assert_matches(read_maps(path)[0], TRUTH)


def test_phases_by_name_in_an_ang(edited):
    names = {"0": "notIndexed", "1": "NMC 811", "2": "Nickel"}
    path = edited("map.ang", (r"(\d) +1 +1\.250", lambda match: f"0.000 {names[match[1]]}"))
    assert_matches(read_maps(path)[0], TRUTH)


@pytest.mark.parametrize("name", ["map.ang", "grains.txt"])
def test_names_in_rows_that_differ_in_case_are_one_phase(edited, name):
    names = {"0": "notIndexed", "1": "NMC 811", "2": "Nickel"}
    by_name = [(r"(\d) +1 +1\.250", lambda match: f"0.000 {names[match[1]]}")] * (name == "map.ang")
    (scan,) = read_maps(edited(name, *by_name, (r"(?m)^( +[0-2]\..*)NMC 811", r"\1nmc 811")))
    assert_matches(scan, TRUTH, named=name == "map.ang")
    assert [phase.name for phase in scan.phases] == ["NMC 811", "Nickel"]


@pytest.mark.parametrize("name", WITH_PHASES)
def test_names_in_a_header_that_differ_in_case_are_one_phase(tmp_path, name):
    lower = dataclasses.replace(CRYSTALS["-3m"], name="nmc 811")
    other = dataclasses.replace(CRYSTALS["m-3m"], name="Nmc 811")
    truth = make_truth("-3m", lower, other)
    (scan,) = read_maps(WRITERS[name](tmp_path / name, truth))
    assert [phase.name for phase in scan.phases] == ["NMC 811", "Nmc 811"]
    np.testing.assert_array_equal(scan.phase, np.array([0, 0, 1, -1])[truth.phase])


def test_lengths_win_over_pixels_in_a_table_with_both(edited):
    path = edited("map.csv", (r"\Ax", "x(Px),y(Px),x"), (r"\n(?=\d)", "\n3,4,"))
    assert_matches(read_maps(path)[0], TRUTH, named=False)


def test_two_scans_in_one_table_are_refused(tmp_path):
    path = vendors.write_csv(tmp_path / "a.csv", TRUTH)
    other = vendors.write_csv(tmp_path / "b.csv", make_truth("-3m", "m-3m", step=0.05, seed=1))
    path.write_bytes(path.read_bytes() + other.read_bytes().partition(b"\n")[2])
    with pytest.raises(InputError, match="2 different points at x = 0, y = 0"):
        read_maps(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ang", None, "does not exist"),
        ("a.ctf", b"", "is empty"),
        ("a.ang", bytes(range(256)), "not a text file"),
        ("a.ang", b"Dear colleague,\n", "no rows"),
        ("a.csv", b"x,y,phi1\n1,2,3\n", "names Phi, phi2"),
        ("a.osc", b"Dear colleague,\n", "unknown version"),
        ("a.h5oina", b"Dear colleague,\n", "not an HDF5 file"),
        ("a.tif", b"II*\0", "not an EBSD map"),
    ],
)
def test_wrong_files_are_named_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_maps(tmp_path / name)
