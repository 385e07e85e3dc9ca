"""Each vendor's format gives back the scan that was written in it."""

import dataclasses

import h5py
import numpy as np
import pytest

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.rotations import as_rotation
from napari_grainsmith.io.ebsd.read import read_maps
from tests.io.ebsd import vendors
from tests.io.ebsd.vendors import CRYSTALS, WITH_PHASES, WRITERS, assert_matches, make_truth

HDF5_NAMES = ("edax.h5", "map.h5oina", "bruker.h5")


@pytest.mark.parametrize("name", WITH_PHASES)
@pytest.mark.parametrize("classes", [["-3m"], list(CRYSTALS)], ids=["NMC", "eleven classes"])
def test_phases_and_frames(tmp_path, warnings_given, name, classes):
    truth = make_truth(*classes)
    (scan,) = read_maps(WRITERS[name](tmp_path / name, truth))
    assert_matches(scan, truth)
    for phase, crystal in zip(scan.phases, truth.crystals, strict=True):
        assert phase.lattice == pytest.approx(crystal.cell)
    np.testing.assert_array_equal(scan.quality, truth.quality)
    np.testing.assert_allclose(scan.confidence, np.where(truth.phase < 0, 0, 0.625), atol=1e-6)
    assert (scan.name, scan.path) == (name, tmp_path / name)
    assert warnings_given == []


@pytest.mark.parametrize("name", ["map.ang", "map.osc", "edax.h5", "grains.txt", "map.csv"])
@pytest.mark.parametrize("rows", [2, 5, 6])
def test_hexagonal_rows_are_counted_right(tmp_path, warnings_given, name, rows):
    truth = make_truth(grid="hex", rows=rows)
    (scan,) = read_maps(WRITERS[name](tmp_path / name, truth))
    assert_matches(scan, truth, named=name in WITH_PHASES)
    assert not any("header" in message for message in warnings_given)


@pytest.mark.parametrize("name", WRITERS)
def test_upper_case_suffixes_and_non_ascii_paths(tmp_path, name):
    folder = tmp_path / "Größe 粒子 [1]"
    folder.mkdir()
    truth = make_truth()
    (scan,) = read_maps(str(WRITERS[name](folder / f"É {name.upper()}", truth)))
    assert_matches(scan, truth, named=False)


@pytest.mark.parametrize("frame", vendors.SAMPLE_AXES)
def test_the_sample_frame_can_be_given(tmp_path, frame):
    truth = make_truth()
    (scan,) = read_maps(vendors.write_ang(tmp_path / "a.ang", truth, frame), sample_frame=frame)
    assert_matches(scan, truth)
    assert scan.frames == {"sample": frame, "crystal": "x-along-a"}


@pytest.mark.parametrize("setting", [1, 2, 3, 4])
def test_edax_hdf5_states_its_setting(tmp_path, setting):
    truth = make_truth()
    assert_matches(read_maps(vendors.write_edax_hdf5(tmp_path / "a.oh5", truth, setting))[0], truth)


def test_the_crystal_frame_can_be_given(tmp_path):
    truth = make_truth("-3m", "m-3m")
    rotated = truth.rotations.as_quat()
    rotated[truth.phase == 0] = (truth.rotations * vendors.A_STAR).as_quat()[truth.phase == 0]
    as_oxford = dataclasses.replace(truth, rotations=vendors.Rotation.from_quat(rotated))
    path = vendors.write_ang(tmp_path / "a.ang", as_oxford)
    assert_matches(read_maps(path, crystal_frame="x-along-a-star")[0], truth)


@pytest.mark.parametrize("name", ["map.ctf", "map.crc", "map.h5oina", "bruker.h5"])
def test_x_lies_along_a_two_fold_axis_in_p31m(tmp_path, name):
    truth = make_truth(dataclasses.replace(CRYSTALS["-3m"], space_group=162))
    (scan,) = read_maps(WRITERS[name](tmp_path / name, truth))
    along_a_star = dataclasses.replace(truth, rotations=truth.rotations * vendors.A_STAR)
    assert_matches(scan, along_a_star)


@pytest.mark.parametrize(
    ("name", "code"),
    [*((name, 20) for name in WITH_PHASES), ("map.ang", 132), ("map.osc", 134), ("edax.h5", 137)],
)
def test_a_monoclinic_b_axis_becomes_z(tmp_path, warnings_given, name, code):
    cell = (4.94, 8.53, 5.03, 90, 109.2, 90)
    truth = make_truth(dataclasses.replace(CRYSTALS["2/m"], edax=code, cell=cell))
    (scan,) = read_maps(WRITERS[name](tmp_path / name, truth))
    np.testing.assert_allclose(
        as_rotation(scan.orientations[scan.indexed]).apply([0, 0, 1]),
        truth.rotations[scan.indexed].apply([0, 1, 0]),
        atol=1e-4,
    )
    assert scan.phases[0].lattice == pytest.approx((5.03, 4.94, 8.53, 90, 90, 109.2))
    assert "along b" in warnings_given[0]


@pytest.mark.parametrize(
    ("laue", "cell", "word"),
    [("-3m", (5, 5, 5, 33, 33, 33), "rhombohedral"), ("2/m", (5, 6, 7, 90, 90, 90), "oblique")],
)
def test_a_cell_that_hides_its_main_axis_is_named(tmp_path, warnings_given, laue, cell, word):
    truth = make_truth(dataclasses.replace(CRYSTALS[laue], cell=cell))
    assert_matches(read_maps(vendors.write_ang(tmp_path / "a.ang", truth))[0], truth)
    assert word in warnings_given[0]


@pytest.mark.parametrize("width", [10, 14])
@pytest.mark.parametrize("lead", [4, 8])
def test_versions_of_osc(tmp_path, width, lead):
    truth = make_truth("-3m", "m-3m", grid="hex")
    assert_matches(read_maps(vendors.write_osc(tmp_path / "a.osc", truth, width, lead))[0], truth)


@pytest.mark.parametrize("name", HDF5_NAMES)
def test_scans_come_in_the_order_of_their_numbers(tmp_path, name):
    truths = {number: make_truth(rows=number + 1, seed=number) for number in (10, 2, 1)}
    for number, truth in truths.items():
        path = WRITERS[name](tmp_path / name, truth, name=f"slice_{number}")
    scans = read_maps(path)
    assert [scan.name for scan in scans] == [f"{name} (slice_{n})" for n in (1, 2, 10)]
    for scan, number in zip(scans, (1, 2, 10), strict=True):
        assert_matches(scan, truths[number])


def test_an_aborted_scan_leaves_the_others_readable(tmp_path, warnings_given):
    truth, path = make_truth(), tmp_path / "project.h5"
    vendors.write_edax_hdf5(path, dataclasses.replace(truth, x=np.nan * truth.x), name="Scan 1")
    vendors.write_edax_hdf5(path, truth, name="Scan 2")
    (scan,) = read_maps(path)
    assert scan.name == "project.h5 (Scan 2)"
    assert "left out" in warnings_given[0]
    assert "(Scan 1) has no usable position" in warnings_given[0]


def test_slices_of_a_ctf(tmp_path, warnings_given):
    truths = [make_truth(seed=seed) for seed in range(3)]
    path = vendors.write_ctf(tmp_path / "stack.ctf", *truths)
    scans = read_maps(path)
    assert [scan.name for scan in scans] == [f"stack.ctf (z = {z})" for z in (0, 2.5, 5)]
    for scan, truth in zip(scans, truths, strict=True):
        assert_matches(scan, truth)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-35]))
    assert len(read_maps(path)) == 2
    assert "holds 2 of the 3 slices" in warnings_given[0]


def test_h5oina_without_positions_uses_its_grid(tmp_path):
    truth = make_truth()
    path = vendors.write_h5oina(tmp_path / "a.h5oina", truth)
    with h5py.File(path, "a") as file:
        del file["1/EBSD/Data/X"], file["1/EBSD/Data/Y"]
    assert_matches(read_maps(path)[0], truth)


def test_h5oina_of_processed_data_alone(tmp_path):
    truth = make_truth()
    path = vendors.write_h5oina(tmp_path / "a.h5oina", truth)
    with h5py.File(path, "a") as file:
        file.move("1/EBSD", "1/Data Processing")
    assert_matches(read_maps(path)[0], truth)


def test_bruker_without_a_step_takes_it_from_the_sample_positions(tmp_path):
    truth = make_truth()
    path = vendors.write_bruker_hdf5(tmp_path / "a.h5", truth)
    with h5py.File(path, "a") as file:
        del file["Scan 0/EBSD/Header/XSTEP"], file["Scan 0/EBSD/Header/YSTEP"]
    assert_matches(read_maps(path)[0], truth)


@pytest.mark.parametrize("has_beam", [True, False])
def test_bruker_with_short_sem_indices(tmp_path, warnings_given, has_beam):
    truth = make_truth()
    path = vendors.write_bruker_hdf5(tmp_path / "a.h5", truth)
    with h5py.File(path, "a") as file:
        scan = file["Scan 0/EBSD"]
        del scan["SEM"]
        file["Scan 0/SEM/SEM IX"] = file["Scan 0/SEM/SEM IY"] = [1]
        if not has_beam:
            scan["Data/X BEAM"][:] = scan["Data/Y BEAM"][:] = 1
    if not has_beam:
        with pytest.raises(InputError, match="1 values in the SEM index 'SEM IX' for 35 points"):
            read_maps(path)
        with h5py.File(path, "a") as file:
            file["Scan 0/EBSD/Header/NCOLS"][()], file["Scan 0/EBSD/Header/NROWS"][()] = 7, 5
    assert_matches(read_maps(path)[0], truth)
    assert ("'X BEAM'" if has_beam else "header's grid") in warnings_given[0]


def test_a_grain_file_names_its_phases_and_states_no_symmetry(tmp_path):
    truth = make_truth("-3m", "m-3m")
    (scan,) = read_maps(vendors.write_grain_file(tmp_path / "a.txt", truth))
    assert_matches(scan, truth, named=False)
    assert [(p.name, p.laue) for p in scan.phases] == [("NMC 811", None), ("Nickel", None)]


@pytest.mark.parametrize("name", ["", "811", "Li(Ni,Mn,Co)O2", "Li Ni 0.8 Mn 0.1 Co 0.1 O 2"])
def test_a_grain_files_phase_may_have_any_name(tmp_path, name):
    truth = make_truth(dataclasses.replace(CRYSTALS["-3m"], name=name))
    (scan,) = read_maps(vendors.write_grain_file(tmp_path / "a.txt", truth))
    assert_matches(scan, truth, named=False)
    assert name in scan.phases[0].name


def test_a_grain_file_of_type_2_is_refused(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text(
        "# Column 1: Integer identifying grain\n"
        "# Column 2-4: Average orientation (phi1, PHI, phi2) in degrees\n"
        "# Column 5-6: Average Position (x, y) in microns\n1 10.0 20.0 30.0 1.5 2.5\n"
    )
    with pytest.raises(InputError, match="type 1"):
        read_maps(path)


def test_a_crc_needs_its_cpr(tmp_path):
    path = vendors.write_crc(tmp_path / "a.crc", make_truth())
    path.with_suffix(".cpr").unlink()
    with pytest.raises(InputError, match=r"needs a\.cpr beside it"):
        read_maps(path)


def test_an_apex_project_is_refused_with_the_way_out(tmp_path):
    h5py.File(tmp_path / "a.edaxh5", "w").close()
    with pytest.raises(InputError, match=r"APEX.*\.oh5"):
        read_maps(tmp_path / "a.edaxh5")
