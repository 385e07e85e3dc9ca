"""Every export keeps a particle's pores, as other programs' readers see them."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

import napari_grainsmith as grainsmith
from napari_grainsmith.grains.pores import Pores

SIZE = 0.1
# A closed pore, one that is open to the outside, and a void of 0.6 µm.
PORES = Pores(np.array([[0, 0, 1.05, 0.25, 0.25], [1.45, 0, 0, 0.3, 0.3]]), 0.4)


@pytest.fixture(scope="module")
def particle():
    settings = grainsmith.GenerateSettings(diameter=3, voxel_size=SIZE, surface="clipped")
    return replace(grainsmith.generate_particle(settings, shell="sphere"), pores=PORES)


def enclosed(triangles):
    return np.linalg.det(triangles.astype(float)).sum() / 6


def test_meshes_leave_the_pores_empty_and_name_the_closed_ones_walls(particle, tmp_path):
    solid = np.count_nonzero(particle.render().labels)
    assert solid < 0.95 * np.count_nonzero(replace(particle, pores=None).render().labels)
    for suffix in ("xdmf", "msh"):
        mesh = meshio.read(grainsmith.export_particle(particle, tmp_path / f"a.{suffix}")[0])
        assert len(mesh.cells_dict["hexahedron"]) == solid
    tags, quads = mesh.cell_data_dict["gmsh:physical"]["quad"], mesh.cells_dict["quad"]
    walls = mesh.points[quads[tags == mesh.field_data["closed_pores"][0]]]
    within = -enclosed(walls[:, :3]) - enclosed(walls[:, [0, 2, 3]])
    assert within == pytest.approx(4 / 3 * np.pi * (0.6**3 + 0.25**3), rel=0.05)
    deck = grainsmith.export_particle(particle, tmp_path / "a.inp")[0].read_text()
    closed = deck.split("NAME=CLOSED_PORE_FACES, TYPE=ELEMENT\n")[1].split("*")[0]
    assert len(closed.splitlines()) == len(walls)


def test_an_stl_is_closed_and_holds_the_solid_alone(particle, tmp_path):
    mesh = meshio.read(grainsmith.export_particle(particle, tmp_path / "a.stl", voxel_size=0.05)[0])
    faces = mesh.cells_dict["triangle"]
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], -1).reshape(-1, 2))
    assert set(np.unique(edges, axis=0, return_counts=True)[1]) == {2}
    solid = particle.render(0.05).summary()
    assert enclosed(mesh.points[faces]) == pytest.approx(solid["volume_um3"], rel=0.01)
    sides = np.diff(mesh.points[faces], axis=1)
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    assert area == pytest.approx(solid["surface_area_um2"] + solid["inner_surface_um2"], rel=0.03)


def test_a_raster_and_a_virtual_map_keep_the_pores(particle, tmp_path):
    text = grainsmith.export_particle(particle, tmp_path / "a.tesr")[0].read_text()
    cells = np.array(text.split("ascii\n")[1].split("***")[0].split(), int)
    np.testing.assert_array_equal(cells > 0, particle.render().labels.ravel() > 0)
    path = grainsmith.export_particle(particle, tmp_path / "a.ang", voxel_size=0.04)[0]
    area = grainsmith.segment_ebsd(path)[0].pores.sum() * 0.04**2
    assert area == pytest.approx(np.pi * (0.6**2 + 0.25**2), rel=0.05)


@pytest.mark.parametrize("surface", ["grains", "clipped"])
def test_a_mesh_of_whole_grains_is_warned_of_with_its_area(tmp_path, warnings_given, surface):
    settings = grainsmith.GenerateSettings(diameter=2, voxel_size=SIZE, surface=surface)
    particle = grainsmith.generate_particle(settings, shell="sphere")
    grainsmith.export_particle(particle, tmp_path / "a.vti")
    assert not warnings_given
    mesh = meshio.read(grainsmith.export_particle(particle, tmp_path / "a.msh")[0])
    # Voxel faces have 3/2 of the smooth area.
    ratio = len(mesh.cells_dict["quad"]) * SIZE**2 / 1.5 / (4 * np.pi)
    assert len(warnings_given) == (surface == "grains")
    assert all(f"{ratio:.1f} times the shell's" in message for message in warnings_given)
