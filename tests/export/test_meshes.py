import sys
from collections import Counter

import h5py
import meshio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkFeatureEdges
from vtkmodules.vtkFiltersVerdict import vtkMeshQuality
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.meshing import hexahedra
from tests.export.lopsided import BUNGE, GRAINS, SHELL, lopsided_particle, true_grains

ELEMENTS = np.count_nonzero(lopsided_particle().render(exact=True).labels)


def mesh_of(labels):
    return hexahedra.hex_mesh(np.asarray(labels, np.uint16), 0.5, np.zeros(3))


def check_hexahedra(mesh, grains):
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    assert len(corners) == ELEMENTS
    np.testing.assert_array_equal(grains, true_grains(corners.mean(axis=1)))
    np.testing.assert_allclose(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]), 0.2**3)
    assert len(np.unique(mesh.points, axis=0)) == len(mesh.points)


def enclosed_volume(triangles):
    return np.linalg.det(triangles).sum() / 6


def volume_within(quadrangles):
    return sum(enclosed_volume(quadrangles[:, half]) for half in ([0, 1, 2], [0, 2, 3]))


def test_abaqus_has_a_set_per_grain_and_the_surface_nodes(exported):
    path = exported("p.inp")
    mesh = meshio.read(path)
    grains = np.zeros(ELEMENTS, int)
    for grain in range(1, GRAINS + 1):
        grains[mesh.cell_sets[f"GRAIN_{grain}"][0]] += grain
    check_hexahedra(mesh, grains)
    elements_at_node = np.bincount(mesh.cells_dict["hexahedron"].ravel())
    np.testing.assert_array_equal(mesh.point_sets["SURFACE"], np.flatnonzero(elements_at_node < 8))
    lines = path.read_text().splitlines()
    keywords = Counter(line.split(",")[0] for line in lines)
    assert keywords["*SOLID SECTION"] == keywords["*ORIENTATION"] == GRAINS
    assert max(map(len, lines)) <= 132
    assert max(line.count(",") for line in lines) < 16


def test_mesh_only_has_no_material_and_no_step(exported):
    text = exported("p.inp", mesh_only=True).read_text()
    assert "*SOLID SECTION" in text
    assert not any(word in text for word in ("*MATERIAL", "*STEP", "*BOUNDARY"))


def test_gmsh_has_grain_tags_and_an_outward_surface(exported):
    path = exported("p.msh")
    mesh = meshio.read(path, "gmsh")
    tags = mesh.cell_data_dict["gmsh:physical"]
    check_hexahedra(mesh, tags["hexahedron"])
    assert list(mesh.field_data["grain_7"]) == [7, 3]
    assert set(tags["quad"]) == {mesh.field_data["surface"][0]} == {GRAINS + 1}
    assert volume_within(mesh.points[mesh.cells_dict["quad"]]) == pytest.approx(ELEMENTS * 0.2**3)
    table = pd.read_csv(path.with_name("p.msh.orientations.csv"), index_col="label")
    np.testing.assert_allclose(table.loc[1:, "phi1_deg":"phi2_deg"], BUNGE, atol=1e-4)


@pytest.mark.parametrize("name", ["p.xdmf", "R&D µm.xdmf"])
def test_xdmf_has_grain_tags(exported, name):
    mesh = meshio.read(path := exported(name))
    check_hexahedra(mesh, mesh.cell_data["grain"][0])
    assert path.with_suffix(".h5").is_file()  # the only name that FEniCSx opens


def test_xdmf_never_overwrites_a_scan(exported, tmp_path):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["scan"] = [1, 2, 3]
    before = (tmp_path / "p.h5").read_bytes()
    with pytest.raises(InputError, match=r"would overwrite p.h5"):
        exported("p.xdmf")
    assert (tmp_path / "p.h5").read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids these names")
@pytest.mark.parametrize("name", ["12:30.xdmf", "a\nb.xdmf"])
def test_names_that_xdmf_cannot_refer_to_are_refused(exported, name):
    with pytest.raises(InputError, match="cannot refer"):
        exported(name)


def test_vtk_finds_perfect_cubes_in_the_xdmf(exported):
    reader = vtkXdmfReader(file_name=str(exported("p.xdmf")))
    quality = vtkMeshQuality(input_connection=reader.GetOutputPort())
    quality.SetHexQualityMeasureToScaledJacobian()
    quality.Update()
    jacobians = vtk_to_numpy(quality.GetOutput().GetCellData().GetArray("Quality"))
    np.testing.assert_allclose(jacobians, np.ones(ELEMENTS), atol=1e-5)


def test_stl_is_the_shell_closed_and_facing_outwards(exported):
    path = exported("p.stl")
    mesh = meshio.read(path)
    points = mesh.points.astype(float)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), SHELL.radii(points[:, ::-1]), 1e-6)
    volume = enclosed_volume(points[mesh.cells_dict["triangle"]])
    assert volume == pytest.approx(SHELL.volume, rel=0.002)
    reader = vtkSTLReader(file_name=str(path))
    open_edges = vtkFeatureEdges(input_connection=reader.GetOutputPort(), feature_edges=False)
    open_edges.Update()
    assert (reader.GetOutput().GetNumberOfCells(), open_edges.GetOutput().GetNumberOfCells()) == (
        20480,
        0,
    )


@given(arrays(np.uint16, (3, 4, 5), elements=integers(0, 3)).filter(np.any))
def test_any_labels_give_one_closed_body(labels):
    mesh = mesh_of(labels)
    largest = np.bincount(ndimage.label(labels)[0].ravel())[1:].max()
    assert len(mesh.elements) == largest
    walls = np.vstack([mesh.nodes_of(own) for own in (mesh.free_faces, mesh.pore_faces)])
    assert volume_within(mesh.nodes[walls]) == pytest.approx(largest * 0.5**3)
    x, y, z = (mesh.nodes[mesh.elements].mean(axis=1) // 0.5).astype(int).T
    np.testing.assert_array_equal(mesh.grains, labels[z, y, x])
    np.testing.assert_array_equal(np.unique(mesh.elements), np.arange(len(mesh.nodes)))


def test_a_voxel_on_a_hinge_is_left_out_with_a_warning(warnings_given):
    assert list(mesh_of([[[1, 2, 0], [0, 0, 3]]]).grains) == [1, 2]
    assert "1 of 3 voxels" in warnings_given[0]


def test_a_huge_mesh_is_announced_before_it_is_written(exported, warnings_given, monkeypatch):
    monkeypatch.setattr(hexahedra, "HUGE_MESH", ELEMENTS - 1)
    warned_by = {}
    exported("p.inp", progress=lambda stage, _: warned_by.setdefault(stage, list(warnings_given)))
    assert f"{ELEMENTS:,} elements" in warned_by["Writing"][0]


@pytest.mark.parametrize("name", ["p.inp", "p.msh", "p.xdmf"])
def test_a_mesh_beyond_memory_is_refused_before_it_is_drawn(exported, name):
    stages = []
    with pytest.raises(InputError, match=r"A mesh of about 5\.1e\+12 elements.*size=0.022"):
        exported(name, voxel_size=1e-4, progress=lambda stage, _: stages.append(stage))
    assert not stages
