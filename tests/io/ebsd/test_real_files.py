"""Files from real instruments, against what is known of them."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_grainsmith.ebsd.symmetry import disorientation
from napari_grainsmith.io.ebsd.read import read_maps
from tests.io.ebsd.twins import CUBIC_111, hexagonal_1012, trace_errors


@pytest.fixture
def read(shared_data):
    return lambda name, **options: read_maps(shared_data / "ebsd" / name, **options)[0]


@pytest.mark.parametrize(
    ("name", "rows", "columns", "step", "classes"),
    [
        ("duplex_steel.ang", 100, 117, 1.5, ["m-3m", "m-3m"]),
        ("oxford_binary.cpr", 243, 359, 0.12, ["m-3m"]),
        ("oxford_binary.crc", 243, 359, 0.12, ["m-3m"]),
        ("edax.h5", 151, 186, 1.5, ["m-3m"]),
        ("rows_out_of_order.ang", 201, 189, 0.25, ["m-3m"]),
        ("decimal_comma.ctf", 5, 40, 0.5, ["6/mmm"]),
        ("decimal_point.ctf", 5, 40, 0.5, ["6/mmm"]),
        ("magnesium_twins.ctf", 137, 167, 0.3, ["6/mmm"]),
    ],
)
def test_square_maps(read, warnings_given, name, rows, columns, step, classes):
    scan = read(name)
    assert (scan.grid, scan.step, len(scan.x)) == ("square", step, rows * columns)
    assert (len(np.unique(scan.y)), len(np.unique(scan.x))) == (rows, columns)
    assert [phase.laue for phase in scan.phases] == classes
    assert warnings_given == []


@pytest.mark.parametrize("name", ["edax_hex.ang", "edax_hex.osc"])
def test_hexagonal_maps(read, warnings_given, name):
    scan = read(name)
    assert (scan.grid, scan.step, len(scan.x)) == ("hex", 0.2, 23_909)
    assert np.unique(scan.y, return_counts=True)[1].tolist() == [104, 103] * 115 + [104]
    assert np.count_nonzero(~scan.indexed) == 2945
    assert warnings_given == []


@pytest.mark.parametrize(
    "names", [("edax_hex.ang", "edax_hex.osc"), ("decimal_comma.ctf", "decimal_point.ctf")]
)
def test_two_files_of_one_scan_agree(read, names):
    first, second = map(read, names)
    for field in ("x", "y", "orientations", "confidence", "phase"):
        np.testing.assert_allclose(getattr(first, field), getattr(second, field), atol=1e-3)


def test_plain_columns_ask_for_their_symmetry(read, warnings_given):
    scan = read("titanium_columns.txt")
    assert (scan.grid, scan.step, scan.phases[0].laue) == ("hex", 12, None)
    assert scan.indexed.all()
    assert any("`symmetry`" in message and "-3m" in message for message in warnings_given)
    assert _share_of_like_neighbours(read("titanium_columns.txt", symmetry="6/mmm")) > 0.7


def test_a_cut_off_file_gives_both_counts(read, warnings_given):
    assert len(read("cut_short.ang").x) == 88
    assert "88 points, and its header says 160. So 72 are missing (45 %)" in warnings_given[0]
    assert "the map's end" in warnings_given[0]


def test_rows_out_of_order_make_grains(read):
    assert _share_of_like_neighbours(read("rows_out_of_order.ang")) > 0.7


@pytest.mark.parametrize(
    ("name", "planes"),
    [
        ("edax.h5", CUBIC_111),
        ("rows_out_of_order.ang", CUBIC_111),
        ("oxford_binary.crc", CUBIC_111),
        ("magnesium_twins.ctf", hexagonal_1012(1.6236)),
    ],
)
def test_twin_boundaries_follow_their_planes_in_the_default_frame(read, name, planes):
    assert np.median(trace_errors(read(name), planes)) < 10
    assert np.median(trace_errors(read(name, sample_frame="map"), planes)) > 25


def test_magnesium_has_twins_only_in_oxfords_crystal_frame(read):
    planes = hexagonal_1012(1.6236)
    assert len(trace_errors(read("magnesium_twins.ctf"), planes)) > 300
    assert len(trace_errors(read("magnesium_twins.ctf", crystal_frame="x-along-a"), planes)) == 0


def _share_of_like_neighbours(scan):
    places = np.column_stack([scan.x, scan.y])[scan.indexed]
    pairs = KDTree(places).query_pairs(1.05 * scan.step, output_type="ndarray")
    first, second = scan.orientations[scan.indexed][pairs.T]
    return np.mean(disorientation(first, second, scan.phases[0].laue) < 5)
