"""Pores in generated particles, against brute force and closed forms."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import label

import napari_grainsmith as grainsmith
from napari_grainsmith import describe
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.pores import Pores, stamp
from napari_grainsmith.particles import files
from tests.archives import changed_copy, mutated_archive
from tests.fuzzing import ROUNDS, fuzz
from tests.stored_files import STORED

SETTINGS = grainsmith.GenerateSettings(diameter=4, surface="clipped", workers=1)
KNOBS = grainsmith.Knobs(porosity=0.1, void_share=0.3)


@pytest.fixture(scope="module")
def model():
    return grainsmith.design_grains("laths", knobs=KNOBS)


@pytest.fixture(scope="module")
def particle(model):
    return grainsmith.generate_particle(SETTINGS, shell="sphere", grains=model)


def radii(drawn):
    steps = np.moveaxis(np.indices(drawn.labels.shape), 0, -1)
    return np.linalg.norm(drawn.origin + drawn.voxel_size * steps, axis=-1)


@given(st.integers(0, 10**6))
def test_spheroids_are_stamped_as_brute_force_finds_them_on_any_grid(seed):
    rng = np.random.default_rng(seed)
    spheroids = np.hstack([rng.uniform(-1, 1, (8, 3)), rng.uniform(0.1, 0.7, (8, 2))])
    shape, steps = (int(rng.choice([1, 9])), 11, 12), 0.2 * Rotation.random(rng=rng).as_matrix()
    grid = Grid(shape, -np.array(shape) / 2 @ steps, steps)
    offsets = (grid.origin + np.indices(shape).reshape(3, -1).T @ steps)[:, None] - spheroids[:, :3]
    outward = spheroids[:, :3] / np.linalg.norm(spheroids[:, :3], axis=1, keepdims=True)
    along, across = (offsets * outward).sum(2), np.linalg.norm(np.cross(offsets, outward), axis=2)
    inside = (np.hypot(along / spheroids[:, 3], across / spheroids[:, 4]) < 1).any(axis=1)
    labels = np.ones(shape, np.uint16)
    stamp(spheroids, labels, grid, 0)
    np.testing.assert_array_equal(labels.ravel() == 0, inside)


def test_the_knobs_give_their_porosity_and_void_and_the_record_is_that_of_the_voxels(particle):
    drawn = particle.render()
    distance, empty, record = radii(drawn), drawn.labels == 0, drawn.summary()
    inside = distance <= 2
    assert empty[distance < 0.6].all()
    assert empty[inside & (distance > 0.6)].mean() == pytest.approx(0.1, abs=0.005)
    assert record["porosity"] == pytest.approx(empty[inside].mean(), abs=2e-4)
    spaces = ndimage.label(empty)[0]
    is_open = (spaces == spaces[0, 0, 0])[inside & empty].mean()
    assert 0.05 < record["open_share"] == pytest.approx(is_open, abs=0.005)
    assert label(drawn.labels, connectivity=1).max() == len(drawn.table) == record["grains"]
    assert drawn.table["pore_area_um2"].sum() == pytest.approx(record["inner_surface_um2"])
    assert record["diameter_um"] == pytest.approx(4, rel=0.005)


def test_the_inner_surface_of_a_void_and_one_pore_is_that_of_two_spheres(particle):
    pores = Pores(np.array([[0, 1.3, 0, 0.36, 0.36]]), 0.31)
    record = replace(particle, pores=pores).render().summary()
    assert record["inner_surface_um2"] == pytest.approx(4 * np.pi * (0.62**2 + 0.36**2), rel=0.03)
    assert record["porosity"] == pytest.approx((0.62**3 + 0.36**3) / 8, rel=0.03)
    assert (record["open_share"], round(record["area_over_shell"], 1)) == (0, 1)


def test_every_resolution_and_every_plane_has_the_same_pores(model, particle, tmp_path):
    finer = grainsmith.generate_particle(
        replace(SETTINGS, voxel_size=0.025), shell="sphere", grains=model
    )
    finer.save(tmp_path / "finer.npz")
    coarse = particle.sub_box((-1.5,) * 3, (1.5,) * 3, 0.1).labels
    fine = grainsmith.load_particle(tmp_path / "finer.npz").sub_box((-1.5,) * 3, (1.5,) * 3, 0.05)
    assert np.mean(fine.labels[::2, ::2, ::2] != coarse) < 1e-3  # but for rounding on a wall
    cut = particle.section(0.5, 0.1)
    middle = tuple(slice(side // 2 - 15, side // 2 + 16) for side in cut.labels.shape)
    np.testing.assert_array_equal(cut.labels[middle], coarse[20])
    assert 0.05 < cut.pores.sum() / (cut.pores | (cut.labels > 0)).sum() < 0.2


@pytest.mark.parametrize("grains", [1, 2, 3])
def test_pores_lie_where_as_many_grains_meet_as_the_model_says(model, grains):
    pores = replace(model.pores, places=tuple(np.eye(3)[grains - 1]), void_share=0.0)
    drawn = grainsmith.generate_particle(
        SETTINGS, shell="sphere", grains=replace(model, pores=pores)
    )
    centres, diagram = drawn.pores.spheroids[:, :3], drawn.diagram
    offsets = centres[np.linalg.norm(centres, axis=1) < 1.7][:, None] - diagram.seeds
    squares = np.einsum("psi,sij,psj->ps", offsets, diagram.metrics, offsets)
    distances = np.sqrt(squares) - diagram.weights
    meeting = np.sum(distances < distances.min(axis=1, keepdims=True) + 0.002, axis=1)
    assert np.mean(meeting == grains) > (0.85 if grains == 3 else 0.9)  # as docs/pores.md says


def test_pores_leave_the_grains_as_they_are_and_knobs_of_zero_remove_them(model, particle):
    dense = grainsmith.design_grains(model, knobs=grainsmith.Knobs(porosity=0, void_share=0))
    assert dense.pores is None
    assert dense.fingerprint == grainsmith.load_grain_model("laths").fingerprint
    porous = grainsmith.design_grains(model, knobs=grainsmith.Knobs(void_share=0))
    one, other = (
        grainsmith.generate_particle(SETTINGS, shell="sphere", grains=own).render(0.1, exact=True)
        for own in (dense, porous)
    )
    np.testing.assert_array_equal(other.labels, one.labels * (other.labels > 0))
    assert (one.summary()["porosity"], one.summary()["open_share"]) == (0, None)


def test_a_streamed_particle_has_the_same_record(model, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "TILE", (16, 20, 24))
    settings = replace(SETTINGS, voxel_size=0.08, exact=True)
    whole, tiled = (
        grainsmith.generate(tmp_path / str(n), replace(settings, stream=n), grains=model)[
            "particles"
        ][0]
        for n in (False, True)
    )
    for name in ("porosity", "open_share", "inner_surface_um2", "area_over_shell"):
        assert 0 < tiled[name] == pytest.approx(whole[name])
        assert grainsmith.describe(tmp_path / "True")["means"][name] == tiled[name]


def test_the_command_line_designs_pores_and_info_gives_them(grainsmith, tmp_path):
    flags = ["--porosity", "0.05", "--pore-size", "0.25", "--void-share", "0.2"]
    assert not grainsmith("design-grains", "-o", tmp_path / "m.npz", *flags).status
    pores = json.loads(grainsmith("info", tmp_path / "m.npz", "--json").stdout)["pores"]
    assert pores["porosity"] == pytest.approx(0.008 + 0.992 * 0.05)
    assert (pores["pore_size_um"], pores["void_share"]) == (0.25, 0.2)
    flags = ["--grains", tmp_path / "m.npz", "--diameter", "3", "--voxel-size", "0.1"]
    assert "Porosity: " in grainsmith("generate", "-o", tmp_path / "set", *flags).stderr
    record = describe(tmp_path / "set" / "particle_0000.npz")
    text = grainsmith("info", tmp_path / "set" / "particle_0000.npz").stdout
    assert f"inner surface (µm²): {record['inner_surface_um2']:g}" in text
    assert record["porosity"] == pytest.approx(pores["porosity"], abs=0.015)
    assert record["area_over_shell"] > 1.5
    refused = grainsmith("design-grains", "-o", tmp_path / "m.npz", "--porosity", "4")
    assert refused.status
    assert "0.04 is 4 %" in refused.stderr


def test_a_particle_of_version_2_draws_the_labels_stored_with_it():
    particle = grainsmith.load_particle(STORED / "particle_v2.npz")
    drawn = particle.render()
    np.testing.assert_array_equal(drawn.labels, tifffile.imread(STORED / "particle_v2.tif"))
    assert drawn.summary()["porosity"] > 0.1


@pytest.mark.parametrize(
    ("header", "pores"),
    [({"void_share": 2}, np.ones((1, 5))), ({}, np.ones((3, 4))), ({}, np.full((20_000, 5), 99.0))],
)
def test_impossible_pores_are_refused(tmp_path, header, pores):
    path = changed_copy(STORED / "particle_v2.npz", tmp_path / "bad.npz", header, pores=pores)
    with pytest.raises(grainsmith.InputError, match=r"bad\.npz is damaged"):
        grainsmith.load_particle(path)


def draw_coarsely(path):
    grainsmith.load_particle(path).render(0.3)


def test_a_damaged_porous_particle_is_drawn_or_refused(tmp_path):
    path = shutil.copy(STORED / "particle_v2.npz", tmp_path / "particle.npz")
    counts = fuzz(
        draw_coarsely,
        path,
        mutated_archive,
        rounds=ROUNDS // 2,
    )
    assert counts["read"] > 0 < counts["refused"]
