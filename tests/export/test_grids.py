import base64
import re
import zlib

import damask
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.export.damask import write_damask
from napari_grainsmith.export.voxels import Voxels
from napari_grainsmith.export.write import export_particle
from tests.export.lopsided import BUNGE, GRAINS, SHELL, crystal_axes, lopsided_particle, true_grains


def read_vti(path):
    reader = vtkXMLImageDataReader(file_name=str(path))
    reader.Update()
    centres = vtkCellCenters()
    centres.SetInputData(reader.GetOutput())
    centres.Update()
    return reader.GetOutput(), vtk_to_numpy(centres.GetOutput().GetPoints().GetData())


@pytest.mark.parametrize("voxel_size", [0.2, 0.031])  # one compressed block, and several
def test_vtk_finds_each_grain_where_it_belongs(exported, voxel_size):
    image, centres = read_vti(exported("p.vti", voxel_size=voxel_size))
    grain, c_axis, colour = (
        vtk_to_numpy(image.GetCellData().GetArray(name)) for name in ("grain", "c_axis", "ipf_z")
    )
    np.testing.assert_array_equal(grain[::7], true_grains(centres[::7]))
    inside = grain > 0
    assert inside.sum() * voxel_size**3 == pytest.approx(SHELL.volume, rel=0.03)
    np.testing.assert_allclose(c_axis[inside], crystal_axes(BUNGE)[grain[inside] - 1, 2], atol=1e-6)
    np.testing.assert_array_equal(colour.any(axis=1), inside)
    comments = image.GetFieldData().GetAbstractArray("comments")
    assert any("micrometres" in comments.GetValue(n) for n in range(comments.GetNumberOfValues()))


def test_damask_reads_the_grid_in_metres(exported):
    grid = damask.GeomGrid.load(exported("p.vti", format="damask"))
    centres = damask.grid_filters.coordinates0_point(grid.cells, grid.size, grid.origin)
    np.testing.assert_allclose(grid.size / grid.cells, 0.2e-6)
    np.testing.assert_array_equal(grid.material.ravel(), true_grains(centres.reshape(-1, 3) * 1e6))


@pytest.mark.parametrize(("laue", "lattice"), [("-3m", "hP"), ("m-3m", "cF"), ("4/mmm", "tI")])
def test_damask_reads_the_same_orientations(exported, laue, lattice):
    path = exported("p.vti", lopsided_particle(laue=laue), format="damask")
    config = damask.ConfigMaterial.load(path.with_name("material.yaml"))
    assert config.is_complete
    assert config.is_valid
    assert config["phase"]["crystal"]["lattice"] == lattice
    assert config["phase"]["crystal"]["mechanical"]["elastic"]["C_44"] == pytest.approx(57.692e9)
    constituents = [material["constituents"][0] for material in config["material"]]
    assert [one["phase"] for one in constituents] == ["surroundings"] + ["crystal"] * GRAINS
    turns = damask.Rotation.from_quaternion([one["O"] for one in constituents[1:]])
    np.testing.assert_allclose(turns.as_Euler_angles(degrees=True), BUNGE, atol=1e-8)
    crystals = damask.Orientation(rotation=turns, lattice="hP", c=4.956)
    c_axes = crystals.to_frame(uvw=[0, 0, 1], with_symmetry=False)
    np.testing.assert_allclose(c_axes, crystal_axes(BUNGE)[:, 2], atol=1e-9)


def test_the_grid_has_the_layout_that_damasks_solver_parses(exported):
    lines = exported("p.vti", format="damask").read_text().split("\n")
    start = next(n for n, line in enumerate(lines) if 'Name="material"' in line)
    assert re.search('<DataArray type="Int32".* format="binary">$', lines[start])
    assert lines[start - 1].startswith("<CellData")
    # The header of one block is 32 bytes, encoded on its own.
    blocks, _, size, _ = np.frombuffer(base64.b64decode(lines[start + 1][:44]), "<u8")
    assert (blocks, size) == (1, len(zlib.decompress(base64.b64decode(lines[start + 1][44:]))))


def test_a_particle_never_touches_damasks_periodic_box(tmp_path):
    # 62³ voxels and their border fill exactly one compressed block.
    solid = Voxels(np.ones((62, 62, 62), np.uint16), 1.0, np.zeros(3), np.eye(2, 4), "-3m")
    grid = damask.GeomGrid.load(write_damask(solid, tmp_path / "p.vti", no_progress, (0, 0))[0])
    np.testing.assert_array_equal(grid.material, np.pad(solid.labels, 1))
    np.testing.assert_allclose(grid.origin, -1e-6)


def test_another_grids_materials_are_kept(exported, tmp_path, warnings_given):
    exported("first.vti", format="damask")
    exported("first.vti", format="damask")
    before = (tmp_path / "material.yaml").read_bytes()
    assert not warnings_given
    exported("second.vti", lopsided_particle(BUNGE[::-1]), format="damask")
    assert (tmp_path / "material.yaml").read_bytes() == before
    assert damask.ConfigMaterial.load(tmp_path / "second.material.yaml").is_complete
    assert "--material second.material.yaml" in warnings_given[0]


def test_a_users_own_load_case_is_kept(tmp_path, warnings_given):
    (tmp_path / "load.yaml").write_text("mine")
    for _ in range(2):
        files = export_particle(lopsided_particle(), tmp_path / "p.vti", format="damask")
    assert [f.name for f in files] == ["p.vti", "material.yaml", "p.load.yaml", "numerics.yaml"]
    assert "--load p.load.yaml --numerics numerics.yaml" in warnings_given[0]
    files[2].write_text("mine too")
    with pytest.raises(InputError, match=r"would overwrite p\.load\.yaml"):
        export_particle(lopsided_particle(), tmp_path / "p.vti", format="damask")
    assert ((tmp_path / "load.yaml").read_text(), files[2].read_text()) == ("mine", "mine too")


def expansion_of(grid):
    crystal = damask.ConfigMaterial.load(grid.with_name("material.yaml"))["phase"]["crystal"]
    return crystal["mechanical"]["eigen"][0]


def test_damasks_load_case_reaches_the_swelling(exported):
    path = exported("p.vti", format="damask", swelling=(-0.05, 0.1))
    assert np.ptp(damask.GeomGrid.load(path).initial_conditions["T"]) == 0
    (step,) = damask.LoadcaseGrid.load(path.with_name("load.yaml"))["loadstep"]
    numerics = damask.YAML.load(path.with_name("numerics.yaml"))["solver"]["grid"]
    assert (step["discretization"]["N"], numerics["N_cutback_max"]) == (1, 0)
    assert 0 < numerics["mechanical"]["eps_abs_div(P)"] < 1e-3 * 150e9 * 0.1
    warming = step["boundary_conditions"]["thermal"]["dot_T"] * step["discretization"]["t"]
    alpha = np.array([expansion_of(path)[f"Alpha_{key}"] for key in (11, 11, 33)])
    stretch = np.ones(3)
    for _ in range(20):  # the solver's implicit step
        stretch = 1 / (1 - warming * alpha * stretch.prod())
    np.testing.assert_allclose(stretch, [0.95, 0.95, 1.1])


def test_a_cubic_crystal_swells_evenly_in_damask(exported, tmp_path, warnings_given):
    cubic = lopsided_particle(laue="m-3m")
    with pytest.raises(InputError, match="two equal strains"):
        exported("p.vti", cubic, format="damask", swelling=(-0.02, 0.015))
    assert not list(tmp_path.iterdir())
    assert expansion_of(exported("p.vti", cubic, format="damask", swelling=(0.01, 0.01)))
    assert not warnings_given
    assert set(expansion_of(exported("p.vti", cubic, format="damask"))) == {"type", "Alpha_11"}
    (warning,) = warnings_given
    assert "do not stress each other" in warning


def test_damasks_box_has_room_to_swell_and_lengths_that_the_solver_starts_on(tmp_path):
    solid = Voxels(np.ones((5, 21, 46), np.uint16), 1.0, np.zeros(3), np.eye(2, 4), "-3m")
    grid = damask.GeomGrid.load(write_damask(solid, tmp_path / "p.vti", no_progress)[0])
    np.testing.assert_array_equal(grid.cells, [60, 24, 8])
    np.testing.assert_allclose(grid.origin, [-7e-6, -1e-6, -1e-6])


def read_tesr(path):
    """Split a .tesr into its fields, as Neper's manual defines them."""
    names_and_bodies = re.split(r"\*+(\w+)", path.read_text())[1:]
    return dict(zip(names_and_bodies[::2], map(str.split, names_and_bodies[1::2]), strict=True))


@pytest.mark.parametrize(("voxel_size", "all_present"), [(0.2, True), (0.7, False)])
def test_neper_cells_run_from_one_with_x_fastest(exported, voxel_size, all_present):
    fields = read_tesr(exported("p.tesr", voxel_size=voxel_size))
    assert " ".join(fields) == "tesr format general origin hasvoid cell id ori crysym data end"
    assert [fields["format"], fields["crysym"]] == [["2.1"], ["triclinic"]]
    assert [fields["general"][0], fields["ori"][0], fields["data"][0]] == [
        "3",
        "euler-bunge",
        "ascii",
    ]
    counts, sizes = np.array(fields["general"][1:4], int), np.array(fields["general"][4:], float)
    cells, ids = np.array(fields["data"][1:], int), np.array(fields["id"], int)
    np.testing.assert_array_equal(np.unique(cells), np.arange(int(fields["cell"][0]) + 1))
    assert (len(ids) == GRAINS) == all_present
    steps = np.column_stack(np.unravel_index(np.arange(counts.prod()), counts, order="F"))
    centres = np.array(fields["origin"], float) + (steps + 0.5) * sizes
    np.testing.assert_array_equal(np.append(0, ids)[cells], true_grains(centres))
    np.testing.assert_allclose(np.array(fields["ori"][1:], float), BUNGE[ids - 1].ravel())
