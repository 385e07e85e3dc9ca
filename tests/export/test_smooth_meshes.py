import re
import shutil
from dataclasses import replace

import meshio
import numpy as np
import pandas as pd
import pytest
import skfem
from orix.quaternion import Orientation, symmetry
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from skfem.helpers import ddot, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from benchmarks.mesh_truth import mesh_figures
from docs.examples.swelling import solve, von_mises
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.pores import Pores
from tests.export.lopsided import (
    BUNGE,
    GRAINS,
    SHELL,
    crystal_axes,
    lopsided_particle,
    true_grains,
)

TET = {"mesh": "tet", "element_size": 0.3}
HOLLOW = replace(lopsided_particle(), pores=Pores(np.zeros((0, 5)), 0.35))
needs_calculix = pytest.mark.skipif(shutil.which("ccx") is None, reason="ccx is not installed")


def read(path):
    """Give meshio's mesh, its solid elements, and their grains."""
    mesh = meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
    block = mesh.cells[0].data
    if path.suffix == ".inp":
        grains = np.zeros(len(block), int)
        for name, (chosen, *_) in mesh.cell_sets.items():
            if re.fullmatch(r"GRAIN_\d+", name):
                grains[chosen] = int(name[6:])
    else:
        key = {".msh": "gmsh:physical", ".bdf": "nastran:ref"}.get(path.suffix, "grain")
        grains = mesh.cell_data[key][0].ravel()
    return mesh, block, grains


def area_of(triangles):
    a, b, c = triangles[:, :3].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("suffix", [".inp", ".msh", ".xdmf", ".vtu", ".bdf"])
def test_each_format_holds_the_particle(exported, suffix, quadratic):
    mesh, elements, grains = read(exported(f"p{suffix}", quadratic=quadratic, **TET))
    assert mesh.cells[0].type == ("tetra10" if quadratic else "tetra")
    own = mesh_figures(mesh.points, elements, grains, GRAINS)
    assert own["quality"].min() >= 0.15
    assert own["volumes"].sum() == pytest.approx(SHELL.volume, rel=0.01)
    assert (own["crowded"], own["strays"], own["islands"]) == (0, 0, 0)
    assert np.mean(true_grains(mesh.points[elements].mean(axis=1)) == grains) > 0.98
    assert len(np.unique(mesh.points, axis=0)) == len(mesh.points)
    if quadratic:  # meshio gives VTK's order
        ends = mesh.points[elements[:, [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]]]
        np.testing.assert_allclose(mesh.points[elements[:, 4:]], ends.mean(axis=2), atol=1e-7)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf", ".vtu"])
def test_the_surface_the_pores_and_the_boundaries_are_sets(exported, suffix):
    path = exported(f"p{suffix}", HOLLOW, **TET)
    mesh, elements, grains = read(path)
    own = mesh_figures(mesh.points, elements, grains, GRAINS)
    if suffix == ".msh":
        names = ("surface", "closed_pores", "grain_boundaries")
        tags = mesh.cell_data_dict["gmsh:physical"]["triangle"]
        sets = [tags == mesh.field_data[name][0] for name in names]
    else:
        mesh = meshio.read(path.with_suffix(f".faces{suffix}"))
        sets = [mesh.cell_data["set"][0].ravel() == number for number in (1, 2, 3)]
    outer, pores, boundaries = (mesh.points[mesh.cells_dict["triangle"][one]] for one in sets)
    assert np.linalg.det(outer).sum() / 6 == pytest.approx(SHELL.volume, rel=0.01)
    assert np.linalg.det(pores).sum() / 6 == pytest.approx(-(0.35**3) * SHELL.volume, rel=0.1)
    assert area_of(boundaries).sum() == pytest.approx(own["boundary"])


@pytest.mark.parametrize(
    ("name", "reader"), [("p.vtu", vtkXMLUnstructuredGridReader), ("p.xdmf", vtkXdmfReader)]
)
@pytest.mark.parametrize("options", [{}, TET | {"quadratic": True}, TET | {"cohesive": True}])
def test_vtk_finds_the_volume(exported, name, reader, options):
    source = reader(file_name=str(exported(name, **options)))
    sizes = vtkCellSizeFilter(input_connection=source.GetOutputPort())
    sizes.Update()
    arrays = sizes.GetOutput().GetCellData()
    volumes, grains = (vtk_to_numpy(arrays.GetArray(key)) for key in ("Volume", "grain"))
    assert volumes.sum() == pytest.approx(SHELL.volume, rel=0.02)
    assert volumes[grains > 0].min() > 0
    if name == "p.vtu":
        axes = vtk_to_numpy(arrays.GetArray("c_axis"))[grains > 0]
        np.testing.assert_allclose(axes, crystal_axes(BUNGE)[grains[grains > 0] - 1, 2], atol=1e-6)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf", ".vtu"])
def test_cohesive_elements_join_each_pair_of_grains(exported, suffix):
    path = exported(f"p{suffix}", cohesive=True, **TET)
    mesh, elements, grains = read(path)
    wedges, table = mesh.cells_dict["wedge"], pd.read_csv(f"{path}.cohesive.csv")
    owners = np.zeros(len(mesh.points), int)
    owners[elements] = grains[:, None]
    assert (owners[elements] == grains[:, None]).all()  # no node is shared
    np.testing.assert_array_equal(mesh.points[wedges[:, :3]], mesh.points[wedges[:, 3:]])
    np.testing.assert_array_equal(owners[wedges], table[["label_a"] * 3 + ["label_b"] * 3])
    np.testing.assert_array_equal(table["element"], len(elements) + 1 + np.arange(len(wedges)))
    np.testing.assert_allclose(area_of(mesh.points[wedges]), table["area_um2"], rtol=1e-5)
    bonded = read(exported("bonded.vtu", **TET))
    own = mesh_figures(bonded[0].points, *bonded[1:], GRAINS)
    assert table["area_um2"].sum() == pytest.approx(own["boundary"])
    pairs = table.drop_duplicates(["label_a", "label_b"])
    first, second = (
        Orientation.from_euler(BUNGE[pairs[side] - 1], symmetry.D3d, degrees=True)
        for side in ("label_a", "label_b")
    )
    expected = first.angle_with(second, degrees=True)
    np.testing.assert_allclose(pairs["disorientation_deg"], expected, atol=1e-3)


def cards(path):
    """Give an Abaqus deck's rows of numbers by their keyword lines."""
    text = re.sub(r"^\*\*.*\n", "", path.read_text(), flags=re.MULTILINE)
    blocks = (block.strip().split("\n") for block in text.split("*")[2:])
    return {lines[0]: [line.split(",") for line in lines[1:]] for lines in blocks}


def stresses_in(path, stiffness=None):
    """Solve a deck's swelling step, with its cohesive elements as linear springs."""
    deck = cards(path)
    nodes = np.array(deck["NODE, NSET=ALL_NODES"], float)[:, 1:]
    elements = np.array(deck["ELEMENT, TYPE=C3D4, ELSET=PARTICLE"], int)[:, 1:] - 1
    free_strains = np.zeros((3, 3, len(elements), 1))
    for grain in range(1, GRAINS + 1):
        first, last, _ = np.array(deck[f"ELSET, ELSET=GRAIN_{grain}, GENERATE"][0], int)
        a, b = np.array(deck[f"ORIENTATION, NAME=AXES_{grain}, SYSTEM=RECTANGULAR"], float).reshape(
            2, 3
        )
        axes = np.array([a, b, np.cross(a, b)])
        strain = axes.T @ np.diag(np.array(deck["EXPANSION, TYPE=ORTHO"][0], float)) @ axes
        free_strains[:, :, first - 1 : last, 0] = strain[:, :, None]
    element = skfem.ElementVector(skfem.ElementTetP1())
    basis = skfem.Basis(skfem.MeshTet(nodes.T.copy(), elements.T.copy()), element, intorder=1)
    lame = lame_parameters(*np.array(deck["ELASTIC"][0], float))
    hooke, matrix = linear_stress(*lame), linear_elasticity(*lame).assemble(basis)
    load = skfem.LinearForm(lambda v, _: ddot(hooke(free_strains), sym_grad(v))).assemble(basis)
    if "ELEMENT, TYPE=COH3D6, ELSET=COHESIVE" in deck:
        wedges = np.array(deck["ELEMENT, TYPE=COH3D6, ELSET=COHESIVE"], int)[:, 1:] - 1
        pick = sparse.identity(len(nodes), format="csr")
        gaps = pick[wedges[:, 3:].ravel()] - pick[wedges[:, :3].ravel()]
        springs = (stiffness or float(deck["ELASTIC, TYPE=TRACTION"][0][0])) / 3
        weights = sparse.diags(springs * area_of(nodes[wedges]).repeat(3))
        matrix += sparse.kron(gaps.T @ weights @ gaps, np.eye(3))
    supports = np.array(deck["BOUNDARY"], int)
    held = np.concatenate([3 * node - 4 + np.arange(low, high + 1) for node, low, high in supports])
    moved = skfem.solve(*skfem.condense(matrix.tocsr(), load, D=held), solver=spsolve)
    return hooke(sym_grad(basis.interpolate(moved)) - free_strains)[..., 0]


def test_stiff_cohesive_elements_give_the_bonded_stresses(exported):
    bonded = stresses_in(exported("bonded.inp", **TET))
    deck = exported("split.inp", cohesive=True, **TET)

    def change(stiffness):
        return np.linalg.norm(stresses_in(deck, stiffness) - bonded) / np.linalg.norm(bonded)

    assert np.abs(bonded).mean() > 100
    assert change(1e11) < 1e-4
    assert change(None) < 0.05  # the example law
    assert change(1e4) > 0.5


def test_abaqus_has_a_set_for_each_boundary_and_opens_it_from_the_lower_grain(exported):
    path = exported("p.inp", cohesive=True, **TET)
    deck, table = cards(path), pd.read_csv(f"{path}.cohesive.csv", index_col="element")
    for (a, b), rows in table.groupby(["label_a", "label_b"]):
        first, last, _ = map(int, deck[f"ELSET, ELSET=BOUNDARY_{a}_{b}, GENERATE"][0])
        assert rows.index.tolist() == list(range(first, last + 1))
    nodes = np.array(deck["NODE, NSET=ALL_NODES"], float)[:, 1:]
    elements = np.array(deck["ELEMENT, TYPE=C3D4, ELSET=PARTICLE"], int)[:, 1:] - 1
    wedges = np.array(deck["ELEMENT, TYPE=COH3D6, ELSET=COHESIVE"], int)[:, 1:] - 1
    below = elements[
        [int(row[0]) - 1 for row in deck["SURFACE, NAME=BOUNDARY_FACES, TYPE=ELEMENT"]]
    ]
    a, b, c = nodes[wedges[:, :3].T]
    assert (np.sum(np.cross(b - a, c - a) * (a - nodes[below].mean(axis=1)), axis=1) > 0).all()
    assert max(map(len, path.read_text().splitlines())) <= 132
    bare = exported("p.inp", cohesive=True, mesh_only=True, **TET).read_text()
    assert "*COHESIVE SECTION" in bare
    assert "*MATERIAL" not in bare


@needs_calculix
@pytest.mark.parametrize("quadratic", [False, True])
def test_calculix_finds_no_stress_in_a_crystal_and_an_even_one_under_pressure(exported, quadratic):
    crystal = replace(HOLLOW, orientations=HOLLOW.orientations[[0] + [1] * GRAINS])
    deck = exported("crystal.inp", crystal, quadratic=quadratic, **TET)
    assert np.abs(solve(deck)["STRESS"]).max() < 1e-2
    pressure = "*STATIC\n*DLOAD\nFREE_FACES, P, 10.\nCLOSED_PORE_FACES, P, 10.\n"
    deck.write_text(deck.read_text().replace("*STATIC\n", pressure))
    assert np.abs(solve(deck)["STRESS"] - [-10, -10, -10, 0, 0, 0]).max() < 1e-2


@needs_calculix
def test_calculix_finds_the_stress_of_a_voxel_mesh(exported):
    smooth = solve(exported("smooth.inp", mesh="tet", element_size=0.15))["STRESS"]
    voxels = solve(exported("voxels.inp", voxel_size=0.11))["STRESS"]
    assert von_mises(smooth).mean() == pytest.approx(von_mises(voxels).mean(), rel=0.1)


def blocks_of(text):
    """Give a MOOSE input's inner blocks by their names."""
    found = re.findall(r"^  \[(\w+)\]\n(.*?)^  \[\]", text, re.MULTILINE | re.DOTALL)
    return {name: dict(re.findall(r"(\w+) = '?([^'\n]*)", body)) for name, body in found}


@pytest.mark.parametrize("options", [{}, TET])
def test_moose_gets_a_row_for_each_block_and_swells_it_along_its_axes(exported, options):
    path = exported("p.msh", swelling=(-0.01, 0.03), **options)
    text = path.with_name("p.msh.i").read_text()
    blocks = blocks_of(text)
    reader = blocks["euler_angles"]
    angles = np.loadtxt(path.with_name(reader["prop_file_name"]))
    np.testing.assert_allclose(angles, BUNGE, atol=1e-6)
    assert (reader["nblock"], reader["use_zero_based_block_indexing"]) == (str(GRAINS), "false")
    assert blocks["particle"]["file"] == path.name
    a, c = map(float, re.findall(r"^along_[ac] = (.*)", text, re.MULTILINE))
    known = vars(np) | {"a": a, "c": c, "first": angles[:, 0], "second": angles[:, 1]}
    names = blocks["swelling"]["tensor_functions"].split()
    strains = np.array([eval(blocks[name]["expression"], known) for name in names])
    axes = crystal_axes(BUNGE)
    expected = axes.transpose(0, 2, 1) @ np.diag([-0.01, -0.01, 0.03]) @ axes
    np.testing.assert_allclose(strains.T.reshape(-1, 3, 3), expected, atol=1e-9)
    points = np.array([blocks[f"support_{n}"]["coord"].split() for n in (1, 2, 3)], float)
    assert KDTree(meshio.read(path, "gmsh").points).query(points)[0].max() == 0
    held = [
        np.r_[np.eye(3)[axis], np.cross(points[int(name[-1]) - 1], np.eye(3)[axis])]
        for axis, block in enumerate(("hold_x", "hold_y", "hold_z"))
        for name in blocks[block]["boundary"].split()
    ]
    assert (len(held), np.linalg.matrix_rank(held)) == (6, 6)  # each rigid motion, and no more


def test_a_name_that_moose_would_misread_gets_no_input(exported, warnings_given):
    path = exported("my ${env HOME}.msh")
    assert not path.with_name(f"{path.name}.i").exists()
    assert "No MOOSE input" in warnings_given[0]


@pytest.mark.parametrize("options", [{}, TET])
def test_comsol_gets_a_property_for_each_grain_and_the_c_axes_by_place(exported, options):
    path = exported("p.bdf", **options)
    mesh, elements, grains = read(path)
    assert re.findall(r"^PSOLID +(\d+)", path.read_text(), re.MULTILINE) == [
        str(grain) for grain in range(1, GRAINS + 1)
    ]
    assert max(map(len, path.read_text().splitlines()[6:])) <= 80
    table = np.loadtxt(f"{path}.c_axes.txt", comments="%")
    nearest = KDTree(table[:, :3]).query(mesh.points[elements].mean(axis=1))[1]
    np.testing.assert_allclose(table[nearest, 3:6], crystal_axes(BUNGE)[grains - 1, 2], atol=1e-6)


@pytest.mark.parametrize("suffix", [".inp", ".msh", ".xdmf", ".vtu"])
def test_an_export_leaves_no_side_file_of_an_earlier_one(tmp_path, exported, suffix):
    names = []
    for options in ({}, TET | {"cohesive": True}, {}):
        exported(f"p{suffix}", **options)
        names.append({path.name for path in tmp_path.iterdir()})
    assert names[0] == names[2] != names[1]
    assert "p.msh.i" not in names[1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("p.vti", {"mesh": "tet"}, "is for the abaqus, gmsh, xdmf, vtu or nastran format"),
        ("p.inp", {"mesh": "wedge"}, "Unknown mesh"),
        ("p.inp", {"cohesive": True}, "`cohesive` is for tetrahedra"),
        ("p.inp", {"element_size": 0.1}, "`element_size` is for tetrahedra"),
        ("p.inp", {"mesh": "tet", "voxel_size": 0.1}, "Give `element_size`"),
        ("p.inp", {"mesh": "tet", "element_size": 0}, "above 0"),
        ("p.inp", {"mesh": "tet", "element_size": 1e-4}, "would fit"),
        ("p.inp", TET | {"cohesive": True, "quadratic": True}, "no quadratic cohesive"),
        ("p.bdf", TET | {"cohesive": True}, "not for nastran"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, exported, name, options, message):
    with pytest.raises(InputError, match=message):
        exported(name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".inp", ".msh", ".xdmf", ".vtu"])
def test_a_single_grain_has_no_boundaries(exported, warnings_given, suffix):
    whole = lopsided_particle()
    one = replace(whole, diagram=whole.diagram.subset([0]), orientations=whole.orientations[:2])
    mesh, _, grains = read(exported(f"p{suffix}", one, cohesive=True, **TET))
    assert (set(grains), "wedge" in mesh.cells_dict) == ({1}, False)
    assert "no cohesive elements" in warnings_given[0]


def test_the_command_takes_the_options(grainsmith, tmp_path):
    lopsided_particle().save(source := tmp_path / "p.npz")
    flags = "--mesh", "tet", "--element-size", 0.3
    for flag, kind in (("--cohesive", "wedge"), ("--quadratic", "tetra10")):
        result = grainsmith("export", source, "-o", tmp_path / "p.msh", *flags, flag)
        assert result.status == 0, result.stderr
        assert kind in meshio.read(tmp_path / "p.msh", "gmsh").cells_dict
