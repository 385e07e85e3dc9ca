import shutil

import meshio
import numpy as np
import pytest

from docs.examples.swelling import main, solve, von_mises
from tests.export.lopsided import BUNGE, GRAINS, crystal_axes, lopsided_particle

pytestmark = pytest.mark.skipif(
    shutil.which("ccx") is None, reason="CalculiX's ccx is not installed (Debian: calculix-ccx)"
)

SINGLE_CRYSTAL = lopsided_particle(np.tile(BUNGE[0], (GRAINS, 1)))


def mean_strain(result):
    positions = np.column_stack([result["positions"], np.ones(len(result["positions"]))])
    gradient = np.linalg.lstsq(positions, result["DISP"])[0][:3]
    return (gradient + gradient.T) / 2


def test_a_free_crystal_swells_along_its_own_axes_without_stress(exported):
    deck = exported("crystal.inp", SINGLE_CRYSTAL, swelling=(-0.01, 0.03))
    # A third strain tells a from the axis across it, and so tests φ2 as well.
    deck.write_text(deck.read_text().replace("-1.000000e-02, -1.000000e-02,", "-0.01, 0.005,"))
    result, axes = solve(deck), crystal_axes(BUNGE)[0]
    expected = axes.T @ np.diag([-0.01, 0.005, 0.03]) @ axes
    np.testing.assert_allclose(mean_strain(result), expected, atol=1e-6)
    assert np.abs(result["STRESS"]).max() < 1e-3


def test_a_polycrystal_is_stressed_unless_it_swells_alike_in_all_directions(exported):
    stresses = solve(exported("poly.inp", swelling=(-0.01, 0.03)))["STRESS"]
    assert 500 < von_mises(stresses).mean() < 0.04 * 150e3
    assert np.abs(solve(exported("even.inp", swelling=(0.03, 0.03)))["STRESS"]).max() < 1e-3


def test_each_grain_swells_by_its_own_orientation(exported):
    # With uniform stiffness and a free surface, the mean strain is the mean of the free strains.
    deck = exported("poly.inp", swelling=(0, 0.01))
    result = solve(deck)
    mesh = meshio.read(deck)
    elements = mesh.cells_dict["hexahedron"]
    signs = np.sign(mesh.points[elements[0]] - mesh.points[elements[0]].mean(axis=0))
    gradient = signs.T @ result["DISP"][elements].mean(axis=0) / (4 * 0.2)
    shares = np.bincount(lopsided_particle().render(exact=True).labels.ravel())[1:] / len(elements)
    c_axes = crystal_axes(BUNGE)[:, 2]
    expected = 0.01 * (shares * c_axes.T) @ c_axes
    np.testing.assert_allclose((gradient + gradient.T) / 2, expected, atol=1e-7)


def test_a_pressure_on_the_free_faces_gives_a_uniform_stress(exported):
    deck = exported("pressed.inp", swelling=(0, 0))
    deck.write_text(deck.read_text().replace("*STATIC\n", "*STATIC\n*DLOAD\nFREE_FACES, P, 10.\n"))
    assert np.abs(solve(deck)["STRESS"] - [-10, -10, -10, 0, 0, 0]).max() < 1e-3


def test_the_worked_example(tmp_path):
    means = main(tmp_path)
    assert means["single_crystal"] < 1e-3
    assert means["polycrystal"] > 500
