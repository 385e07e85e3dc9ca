from dataclasses import replace

import numpy as np
import pytest

from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.grains.pores import Pores
from napari_grainsmith.meshing.tetrahedra import tet_mesh
from napari_grainsmith.properties import diffusion
from napari_grainsmith.properties.diffusion import solve_diffusion
from napari_grainsmith.properties.diffusivity import effective_diffusivity
from napari_grainsmith.properties.settings import DiffusivitySettings
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.shape import Shell
from tests.export.lopsided import BUNGE, GRAINS, crystal_axes, lopsided_particle

# Two grains about one seed. Where |x| = 2|x| − 0.6 the core ends, and the rim begins.
CORE = 0.6
BALL = replace(
    lopsided_particle(BUNGE[:2]),
    shell=Shell.sphere(2.0),
    diagram=Diagram(np.zeros((2, 3)), np.array([np.eye(3), 4 * np.eye(3)]), np.array([0, CORE])),
)


@pytest.fixture(scope="module")
def ball():
    return tet_mesh(BALL, 0.2)


def radii_of(mesh):
    centres = mesh.nodes[mesh.elements].mean(axis=1)
    return centres / np.linalg.norm(centres, axis=1)[:, None]


def test_an_isotropic_sphere_has_its_parabola(ball, monkeypatch):
    monkeypatch.setattr(diffusion, "_ELEMENTS_AT_ONCE", 1000)
    solution = solve_diffusion(ball, radii_of(ball), 1.0)
    assert solution.mean == pytest.approx(1 / 15, rel=0.01)
    expected = (1 - np.sum(ball.nodes[ball.elements] ** 2, axis=2)) / 6
    np.testing.assert_allclose(solution.corners, expected, atol=0.008)


def test_c_axes_along_the_radius_give_the_ratio_and_across_it_give_1(ball):
    along = radii_of(ball)
    across = np.cross(along, np.random.default_rng(0).normal(size=3))
    across /= np.linalg.norm(across, axis=1)[:, None]
    assert 1 / 15 / solve_diffusion(ball, along, 0.1).mean == pytest.approx(0.1, rel=0.03)
    assert 1 / 15 / solve_diffusion(ball, across, 0.1).mean == pytest.approx(1, rel=0.03)


def test_a_resisting_boundary_raises_the_core_by_its_flux(ball):
    # The flux through the core's wall is a third of its radius.
    solution = solve_diffusion(ball, radii_of(ball), 1.0, resistance=2.0)
    assert solution.mean == pytest.approx(1 / 15 + CORE**3 * 2.0 * CORE / 3, rel=0.02)


def test_a_closed_void_takes_no_flux():
    hollow = replace(BALL, pores=Pores(np.zeros((0, 5)), 0.4))
    r, a = np.linspace(0.4, 1, 2000), 0.4
    mean = np.average((1 - r**2) / 6 + a**3 / 3 * (1 - 1 / r), weights=r**2)
    chosen = DiffusivitySettings(c_axis_ratio=1, element_size=0.2)
    row = effective_diffusivity(hollow, settings=chosen).table.iloc[0]
    assert row["effective_over_in_plane"] == pytest.approx(1, rel=0.01)
    assert row["shape_factor"] == pytest.approx(1 / 15 / mean, rel=0.015)


def test_a_single_crystal_has_the_closed_form_of_its_ellipsoid():
    # With the half axes a, u is a parabola whose mean goes as 1 / Σ Dᵢᵢ / aᵢ².
    halves, directions = np.array([0.7, 1.0, 1.3]), harmonics.sphere_grid().directions
    basis = np.column_stack([harmonics.evaluate(one, directions) for one in np.eye(81)])
    radii = 1 / np.linalg.norm(directions[:, ::-1] / halves, axis=1)
    crystal = replace(
        lopsided_particle(np.tile(BUNGE[3], (GRAINS, 1))),
        shell=Shell(np.linalg.lstsq(basis, radii)[0]),
    )
    diagonal = 1 - 0.99 * crystal_axes(BUNGE)[3, 2] ** 2
    result = effective_diffusivity(crystal, settings=DiffusivitySettings(element_size=0.2))
    expected = np.average(diagonal, weights=halves**-2)
    assert result.to_dict()["mean"] == pytest.approx(expected, rel=0.01)
    assert expected != pytest.approx(np.average(diagonal[::-1], weights=halves**-2), rel=0.05)
