import itertools
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_grainsmith as grainsmith
from benchmarks.mesh_truth import mesh_figures, true_figures, volume_errors
from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.grains.diagram import Diagram, Grid, voxelise
from napari_grainsmith.grains.pores import Pores
from napari_grainsmith.meshing import sizing
from napari_grainsmith.meshing.adjacency import CROWDED, FREE, neighbours_of
from napari_grainsmith.meshing.checks import faults_of, require_sound
from napari_grainsmith.meshing.fitting import Fit
from napari_grainsmith.meshing.lattice import lattice_over
from napari_grainsmith.meshing.sizing import default_element_size
from napari_grainsmith.meshing.target import regions_of, target_of
from napari_grainsmith.meshing.tetrahedra import tet_mesh
from napari_grainsmith.shell.shape import Shell
from tests.export.lopsided import SEEDS, SHELL, lopsided_particle, true_grains


def figures_of(mesh, particle):
    return mesh_figures(mesh.nodes, mesh.elements, mesh.grains, particle.grain_count)


@pytest.fixture(scope="module")
def lopsided():
    return tet_mesh(lopsided_particle(), 0.18)


def test_faces_lie_on_the_true_walls_and_elements_in_their_grains(lopsided):
    middles = lopsided.nodes[lopsided.nodes_of(lopsided.boundaries[:, 0])].mean(axis=1)[:, ::-1]
    a, b = SEEDS[lopsided.boundary_grains.T - 1]
    across = (b - a) / np.linalg.norm(b - a, axis=1)[:, None]
    assert np.percentile(np.abs(np.sum((middles - (a + b) / 2) * across, axis=1)), 95) < 0.01
    outer = lopsided.nodes[lopsided.nodes_of(lopsided.free_faces)].mean(axis=1)[:, ::-1]
    assert np.abs(np.linalg.norm(outer, axis=1) - SHELL.radii(outer)).max() < 0.02
    assert lopsided.areas_of(lopsided.free_faces).sum() == pytest.approx(SHELL.area, rel=0.01)
    centres = lopsided.nodes[lopsided.elements].mean(axis=1)
    assert np.mean(true_grains(centres) == lopsided.grains) > 0.995


def test_a_halved_hollow_sphere_has_the_areas_of_its_closed_forms():
    seeds = np.array([[0.1, 0.2, 0.3], [-0.1, -0.2, -0.3]])
    particle = replace(
        lopsided_particle(),
        shell=Shell.sphere(2.0),
        diagram=Diagram(seeds, np.tile(np.eye(3), (2, 1, 1)), np.zeros(2)),
        orientations=lopsided_particle().orientations[:3],
        pores=Pores(np.zeros((0, 5)), 0.5),
    )
    mesh = tet_mesh(particle, 0.16)
    faces = mesh.free_faces, mesh.pore_faces, mesh.boundaries[:, 0]
    areas = [mesh.areas_of(own).sum() / np.pi for own in faces]
    np.testing.assert_allclose(areas, [4, 1, 0.75], rtol=0.015)
    np.testing.assert_allclose(figures_of(mesh, particle)["volumes"], np.pi * 7 / 12, rtol=0.005)


def test_porous_laths_in_a_real_shell_meet_the_stated_accuracy(warnings_given):
    model = grainsmith.design_grains("laths", knobs=grainsmith.Knobs(porosity=0.04))
    chosen = grainsmith.GenerateSettings(diameter=1.6, surface="clipped", seed=5)
    particle = grainsmith.generate_particle(chosen, shell="nmc-electrode", grains=model)
    mesh = tet_mesh(particle, default_element_size(particle))
    own, true = figures_of(mesh, particle), true_figures(particle, 0.01)
    assert len(mesh.elements) <= 500 * particle.grain_count
    assert own["quality"].min() >= 0.15
    assert own["free"] == pytest.approx(true["free"], rel=0.03)
    assert own["boundary"] == pytest.approx(true["boundary"], rel=0.05)
    assert np.percentile(volume_errors(own["volumes"], true["volumes"]), 95) < 0.03
    assert not [message for message in warnings_given if "too large" in message]


@settings(max_examples=8, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    stretch=st.floats(0.5, 5),
    porosity=st.sampled_from([0, 0.05, 0.35]),
    surface=st.sampled_from(["clipped", "grains"]),
    size=st.floats(0.17, 0.45),
)
def test_any_particle_gives_a_sound_mesh_however_coarse(seed, stretch, porosity, surface, size):
    knobs = grainsmith.Knobs(grain_size=0.45, radial_stretch=stretch, porosity=porosity)
    chosen = grainsmith.GenerateSettings(diameter=1.5, surface=surface, seed=seed)
    particle = grainsmith.generate_particle(chosen, grains=grainsmith.design_grains(knobs=knobs))
    mesh = tet_mesh(particle, size)
    own = figures_of(mesh, particle)
    assert own["quality"].min() >= 0.15
    assert (own["crowded"], own["strays"], own["islands"]) == (0, 0, 0)
    outside = np.vstack([mesh.free_faces, mesh.pore_faces])
    assert mesh.areas_of(outside).sum() == pytest.approx(own["free"])
    assert mesh.areas_of(mesh.boundaries[:, 1]).sum() == pytest.approx(own["boundary"])
    corners = mesh.nodes[mesh.nodes_of(outside)]
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(own["volumes"].sum())


def test_the_number_of_threads_changes_nothing():
    # A bar, since only blocks that are far apart are worked on at the same time.
    seeds = np.random.default_rng(0).uniform(2.5, [6, 6, 72], (30, 3))
    diagram = Diagram(seeds, np.tile(np.eye(3), (30, 1, 1)), np.zeros(30))
    labels = voxelise(diagram, Grid.box((16, 16, 350), np.full(3, 2.4), 0.2))
    regions, fits = regions_of(labels, 30), []
    target = target_of(regions, diagram, 0.2, no_progress)
    for threads in (1, 3):
        fits.append(Fit.of(target, lattice_over(regions, target)))
        fits[-1].run(6000, threads, no_progress)
    np.testing.assert_array_equal(fits[0].nodes, fits[1].nodes)
    np.testing.assert_array_equal(fits[0].cells, fits[1].cells)


@given(st.lists(st.permutations(range(7)).map(lambda nodes: nodes[:4]), min_size=1, max_size=6))
def test_neighbours_are_those_of_a_dictionary_of_faces(elements):
    users = defaultdict(list)
    for (number, nodes), corner in itertools.product(enumerate(elements), range(4)):
        users[frozenset(nodes) - {nodes[corner]}].append(4 * number + corner)
    across = neighbours_of(np.array(elements)).ravel()
    for faces in users.values():
        expected = {1: [FREE], 2: faces[::-1]}.get(len(faces), [CROWDED] * len(faces))
        assert across[faces].tolist() == expected


def test_each_check_finds_its_fault(lopsided):
    mesh, inner = lopsided, np.flatnonzero((neighbours_of(lopsided.elements) >= 0).all(axis=1))[0]
    assert faults_of(mesh) == []
    inverted, stray = mesh.elements.copy(), mesh.grains.copy()
    inverted[inner, :2] = inverted[inner, 1::-1]
    centres = mesh.nodes[mesh.elements].mean(axis=1)
    stray[np.linalg.norm(centres - centres[0], axis=1).argmax()] = mesh.grains[0]
    twice = np.r_[np.arange(len(stray)), inner]
    hinged = mesh.elements.copy()
    hinged[inner, 2:] = len(mesh.nodes) + np.arange(2)
    more_nodes = np.vstack([mesh.nodes, mesh.nodes[mesh.elements[inner, 2:]]])
    for fault, spoilt in {
        r"without a positive volume \(1\)": replace(mesh, elements=inverted),
        r"stray pieces of grains \(1\)": replace(mesh, grains=stray),
        "three or more": replace(mesh, elements=mesh.elements[twice], grains=mesh.grains[twice]),
        r"open faces.*islands.*\(1\)": replace(mesh, nodes=more_nodes, elements=hinged),
    }.items():
        with pytest.raises(InputError, match=fault):
            require_sound(spoilt, "particle")


def test_elements_too_large_for_the_grains_or_the_pores_give_a_warning():
    knobs = grainsmith.Knobs(grain_size=0.3, porosity=0.05, pore_size=0.1)
    chosen = grainsmith.GenerateSettings(diameter=2, surface="clipped")
    particle = grainsmith.generate_particle(chosen, grains=grainsmith.design_grains(knobs=knobs))
    with collect_warnings() as warnings:
        mesh = tet_mesh(particle, 0.4)
    lost = particle.grain_count - len(np.unique(mesh.grains))
    assert re.search(f"{lost} of its .* no element.*volumes.*closed pores", warnings[0])
    with pytest.raises(InputError, match="too large for particle"):
        tet_mesh(particle, 1.0)


def test_a_mesh_beyond_memory_is_refused_at_once_with_a_size_that_fits(monkeypatch):
    for module in ("compute.memory", "meshing.sizing"):
        monkeypatch.setattr(f"napari_grainsmith.{module}.available_memory", lambda: 4e9)
    with pytest.raises(InputError, match="would fit") as refusal:
        tet_mesh(lopsided_particle(), 0.001, progress=lambda *_: pytest.fail("work began"))
    size = float(re.search(r"element_size=([\d.]+)", str(refusal.value))[1])
    assert 1e9 < sizing.memory_for_tetrahedra(lopsided_particle(), size) < 4e9


def test_a_whole_grain_that_dwarfs_its_shell_gets_elements_for_its_own_size():
    particle = grainsmith.generate_particle(grainsmith.GenerateSettings(diameter=0.05))
    size = default_element_size(particle)
    assert 2000 < sizing.expected_elements(particle, size) < 9000
    assert (
        0.5
        < len(tet_mesh(particle, size).elements) / sizing.expected_elements(particle, size)
        < 1.1
    )


def test_progress_rises_and_can_cancel():
    fractions = []

    def stop_late(stage, fraction):
        fractions.append(fraction)
        if fraction > 0.8:
            raise Cancelled

    with pytest.raises(Cancelled):
        tet_mesh(lopsided_particle(), 0.3, progress=stop_late)
    assert len(fractions) > 8
    assert np.diff(fractions).min() > -1e-12
