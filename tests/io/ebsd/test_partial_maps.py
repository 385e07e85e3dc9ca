"""Files that hold less than their header says, or some of it twice."""

import dataclasses
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.io.ebsd import rows
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.sections.from_map import segment_ebsd
from tests.io.ebsd import vendors
from tests.io.ebsd.vendors import WRITERS, assert_matches, make_truth

TRUTH = make_truth(columns=12, rows=10)
HEX = make_truth(grid="hex", columns=12, rows=10)
WITH_POSITIONS = ("map.ang", "map.ctf", "edax.h5", "map.h5oina")


def part(truth, kept, **changes):
    """Some of a scan's points, under the header of the whole."""
    fields = ("x", "y", "rotations", "phase", "quality")
    return dataclasses.replace(
        truth, **{key: getattr(truth, key)[kept] for key in fields} | changes
    )


@pytest.mark.parametrize("name", WITH_POSITIONS)
@pytest.mark.parametrize(
    ("kept", "words", "is_suspect"),
    [
        (np.arange(108), "12 are missing (10 %). The missing part is the map's end", True),
        (np.arange(113), "7 are missing (5.8 %). The missing part is the map's end", True),
        (np.arange(5), "115 are missing (96 %). The missing part is the map's end", True),
        (np.arange(24, 120), "24 are missing (20 %). The map may have been cropped", False),
        (TRUTH.x < 1.4, "60 are missing (50 %). The map may have been cropped", False),
        (np.flatnonzero(np.arange(120) % 5), "24 are missing (20 %)", False),
        (np.flatnonzero(np.arange(96) % 5), "the header's last 2 rows are empty", True),
    ],
)
def test_what_is_missing_is_counted_and_placed(
    tmp_path, warnings_given, name, kept, words, is_suspect
):
    truth = part(TRUTH, kept)
    assert_matches(read_maps(WRITERS[name](tmp_path / name, truth))[0], truth)
    (message,) = warnings_given
    assert words in message
    assert ("cut off" in message) == is_suspect


@pytest.mark.parametrize(("rows_kept", "words"), [(5, "whole area"), (4, "6 are missing (20 %)")])
def test_a_resampled_map_that_is_cut_off_is_noticed(tmp_path, warnings_given, rows_kept, words):
    kept = (TRUTH.x % 0.5 == 0) & (TRUTH.y % 0.5 == 0) & (TRUTH.y < rows_kept / 2)
    (scan,) = read_maps(vendors.write_ang(tmp_path / "a.ang", part(TRUTH, kept)))
    assert_matches(scan, part(TRUTH, kept, step=0.5))
    assert words in warnings_given[0]
    assert ("the map's end" in warnings_given[0]) == (rows_kept == 4)


@pytest.mark.parametrize(
    ("kept", "header", "words"),
    [
        (TRUTH.y % 0.5 == 0, {}, "whole area"),
        (np.arange(120), {"grid": "hex", "rows": 12}, "whole area"),
        (np.arange(120), {"columns": 6, "rows": 5, "step": 0.5}, "whole area"),
        (np.arange(60), {"columns": 6, "rows": 5, "step": 0.5}, "48 are missing (44 %). The miss"),
        (np.add.outer([0, 24, 48], [0, 2, 4]).ravel(), {}, "new step 21 are missing (70 %)"),
        (np.arange(115), {"rows": 8}, "last row is short"),
        (np.arange(119), {}, "So 1 is missing"),
    ],
)
def test_what_is_missing_is_counted_at_the_points_own_steps(
    tmp_path, warnings_given, kept, header, words
):
    read_maps(vendors.write_ang(tmp_path / "a.ang", part(TRUTH, kept, **header)))
    assert words in warnings_given[0]
    assert ("cut off" in warnings_given[0]) == (words != "whole area")


@pytest.mark.parametrize("rows_kept", [40, 39])
def test_every_fourth_row_of_a_long_map_is_all_of_it(tmp_path, warnings_given, rows_kept):
    """As in the slices of MTEX's stack, whose last row is three of the header's from its end."""
    truth = make_truth(columns=5, rows=rows_kept, step=0.4)
    stale = dataclasses.replace(truth, columns=20, rows=160, step=0.1)
    assert_matches(read_maps(vendors.write_ang(tmp_path / "a.ang", stale))[0], truth)
    assert ("whole area" if rows_kept == 40 else "5 are missing (2.5 %)") in warnings_given[0]


def test_a_crc_may_end_within_a_row_if_its_cpr_counts_the_points(tmp_path, warnings_given):
    truth = part(TRUTH, np.arange(100))
    path = vendors.write_crc(tmp_path / "a.crc", truth)
    with pytest.raises(InputError, match="promises 120 points and it holds 100"):
        read_maps(path)
    project = path.with_suffix(".cpr")
    project.write_bytes(project.read_bytes().replace(b"[Job]", b"[Job]\nNoOfPoints=100"))
    assert_matches(read_maps(path)[0], truth)
    assert "20 are missing (17 %). The missing part is the map's end" in warnings_given[0]


def test_a_stack_that_ends_after_a_slices_first_point(tmp_path, warnings_given):
    path = vendors.write_ctf(tmp_path / "a.ctf", TRUTH, TRUTH, part(TRUTH, [0]))
    assert [len(scan.x) for scan in read_maps(path)] == [120, 120]
    assert "cut off" in warnings_given[0]


@pytest.mark.parametrize("name", ["map.ang", "edax.h5"])
def test_a_hexagonal_scan_that_was_stopped(tmp_path, warnings_given, name):
    truth = part(HEX, np.arange(60))
    assert_matches(read_maps(WRITERS[name](tmp_path / name, truth))[0], truth)
    assert "55 are missing (48 %). The missing part is the map's end" in warnings_given[0]


@pytest.mark.parametrize(
    ("name", "point_bytes", "trailer"), [("map.crc", 25, 0), ("map.osc", 40, 8)]
)
def test_a_binary_scan_that_was_stopped(tmp_path, warnings_given, name, point_bytes, trailer):
    path = WRITERS[name](tmp_path / name, TRUTH)
    path.write_bytes(path.read_bytes()[: -24 * point_bytes - trailer])
    assert_matches(read_maps(path)[0], part(TRUTH, np.arange(96)))
    assert "24 are missing (20 %). The missing part is the map's end" in warnings_given[0]


def test_zeros_that_pad_a_stopped_scan_are_left_out(tmp_path, warnings_given):
    is_scanned = np.arange(120) < 100
    padded = dataclasses.replace(
        TRUTH,
        x=TRUTH.x * is_scanned,
        y=TRUTH.y * is_scanned,
        phase=TRUTH.phase * is_scanned - ~is_scanned,
    )
    (scan,) = read_maps(vendors.write_ctf(tmp_path / "a.ctf", padded))
    assert_matches(scan, part(TRUTH, is_scanned))
    assert "the map's end" in warnings_given[-1]


def test_scattered_points_under_a_grids_header(tmp_path, warnings_given):
    x, y = np.random.default_rng(0).uniform(0, 3, (2, 60))
    truth = part(TRUTH, np.arange(60), x=x, y=y)
    (scan,) = read_maps(vendors.write_ctf(tmp_path / "a.ctf", truth))
    assert (scan.grid, len(scan.x)) == ("scattered", 60)
    assert re.search(r"60 are missing \(50 %\).* cut off", warnings_given[0])


@pytest.mark.parametrize("has_z", [True, False])
def test_a_stack_of_indexed_points_only(tmp_path, has_z):
    rng = np.random.default_rng(0)
    slices = [part(TRUTH, rng.random(120) < 0.4) for _ in range(3)]
    path = vendors.write_ctf(tmp_path / "a.ctf", *slices)
    path.write_bytes(path.read_bytes().replace(b"\tZ\t", b"\tZ\t" if has_z else b"\tOther\t"))
    for scan, truth in zip(read_maps(path), slices, strict=True):
        assert_matches(scan, truth)


@pytest.mark.parametrize("grid", ["square", "hex"])
@pytest.mark.parametrize("hit_rate", [0.2, 0.5])
def test_indexed_points_alone_segment_as_the_whole_file_does(tmp_path, grid, hit_rate):
    whole = make_truth(grid=grid, columns=40, rows=40)
    is_hit = np.random.default_rng(0).random(len(whole.x)) < hit_rate
    is_hit[[0, 39, -1]] = True  # the corners, so that both maps have one outline
    grains = Rotation.from_euler("X", [[10], [50]], degrees=True)[(whole.x > 5).astype(int)]
    whole = dataclasses.replace(
        whole, rotations=grains, phase=is_hit - 1, quality=0 * whole.quality
    )
    settings = EbsdSettings(whole_map=True, min_size=1)
    (expected,) = segment_ebsd(vendors.write_ang(tmp_path / "a.ang", whole), settings=settings)
    (scan,) = read_maps(vendors.write_ang(tmp_path / "b.ang", part(whole, is_hit)))
    assert_matches(scan, part(whole, is_hit))
    (section,) = segment_ebsd(scan, settings=settings)
    assert (section.pixel_size, section.labels.shape) == (
        expected.pixel_size,
        expected.labels.shape,
    )
    # The two halves may be in pieces, but no piece crosses between them.
    left, right = section.labels[:, :15], section.labels[:, -15:]
    assert min(left.max(), right.max()) > 0
    assert set(left.ravel()) & set(right.ravel()) <= {0}


@pytest.mark.parametrize("name", [*WITH_POSITIONS, "map.csv"])
def test_a_row_that_is_repeated_exactly_is_read_once(tmp_path, warnings_given, name):
    doubled = part(TRUTH, np.r_[0:50, 2, 49:120])
    assert_matches(read_maps(WRITERS[name](tmp_path / name, doubled))[0], TRUTH, named=False)
    assert "2 left out" in warnings_given[0]


@pytest.mark.parametrize("threshold", [0, np.inf])
def test_only_unused_last_columns_may_be_missing(tmp_path, monkeypatch, warnings_given, threshold):
    monkeypatch.setattr(rows, "FAST_FROM_BYTES", threshold)
    path = vendors.write_ctf(tmp_path / "a.ctf", TRUTH)
    path.write_bytes(re.sub(rb"(\t0\.6000\t\d+)\t0", rb"\1", path.read_bytes()))
    assert_matches(read_maps(path)[0], TRUTH)
    assert "have 10 values, and its header names 11" in warnings_given[0]
    path.write_bytes(re.sub(rb"\t0\.6000\t\d+", b"", path.read_bytes()))
    assert_matches(read_maps(path)[0], TRUTH)
    path.write_bytes(re.sub(rb"(?m)(\t8\t0\t.*)\t.*$", rb"\1", path.read_bytes()))
    with pytest.raises(InputError, match="7 values where 11 are expected"):
        read_maps(path)


def test_a_column_that_is_missing_before_the_angles_is_refused(tmp_path):
    path = vendors.write_ctf(tmp_path / "a.ctf", TRUTH)
    path.write_bytes(path.read_bytes().replace(b"\t8\t0\t", b"\t8\t"))
    with pytest.raises(InputError, match="missing ones are not the last"):
        read_maps(path)


def test_two_phases_need_a_column_of_phases(tmp_path):
    path = vendors.write_ang(tmp_path / "a.ang", make_truth("-3m", "m-3m"))
    path.write_bytes(re.sub(rb"(?m) +\d +1 +1\.250 $", b"", path.read_bytes()))
    with pytest.raises(InputError, match="describes 2 phases, and its rows have no column"):
        read_maps(path)


@pytest.mark.parametrize("threshold", [0, np.inf])
@pytest.mark.parametrize("style", ["%.4f", "%.6g"])
def test_a_value_that_is_cut_off_is_never_read(tmp_path, monkeypatch, threshold, style):
    monkeypatch.setattr(rows, "FAST_FROM_BYTES", threshold)
    path, truth = tmp_path / "a.csv", part(TRUTH, np.arange(3, 120))
    table = np.column_stack([truth.x, truth.y, np.degrees(truth.bunge("map"))])
    np.savetxt(path, table, style, ",", header="x,y,phi1,Phi,phi2")
    intact = path.read_bytes()
    ends = [match.end() for match in re.finditer(rb"\n", intact)]
    for count in (100, 117):
        for lost in (3, 5, 7):
            path.write_bytes(intact[: ends[count] - lost])
            assert_matches(read_maps(path)[0], part(truth, np.arange(count - 1)), named=False)


def test_a_name_that_is_cut_off_is_no_phase(tmp_path, warnings_given):
    path = vendors.write_grain_file(tmp_path / "a.txt", TRUTH)
    path.write_bytes(path.read_bytes()[:-3])
    (scan,) = read_maps(path)
    assert (len(scan.x), [phase.name for phase in scan.phases]) == (119, ["NMC 811"])
    assert "'8'" in warnings_given[0]


@pytest.mark.parametrize(
    ("name", "points", "words"),
    [
        ("indexed_only.ctf", 376, "200 are missing (35 %)"),
        ("stale_header.ang", 576, "resampled"),
        ("last_row_missing.ang", 552, "the map's end"),
        ("one_column_short.ctf", 576, "10 values"),
    ],
)
def test_shared_cases(shared_data, warnings_given, name, points, words):
    (scan,) = read_maps(shared_data / "cases" / "ebsd" / name)
    assert (len(scan.x), scan.grid, scan.step) == (points, "square", 0.05)
    assert words in warnings_given[0]
    assert segment_ebsd(scan, settings=EbsdSettings(whole_map=True))[0].labels.max() > 1
