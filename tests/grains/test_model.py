from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.grain_truth import measure_grains
from napari_grainsmith import InputError, Knobs, design_grains, load_grain_model
from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.voxeliser import voxelise
from tests.stored_files import STORED

coordinate = st.floats(-5, 5) | st.sampled_from([0.0, -1.0])


def grains_of(model, radius=4.0, voxel_size=0.08, seed=0):
    """Measure the grains of one draw that are well inside it."""
    diagram = model.sample(radius + 1.5, np.random.default_rng(seed))
    count = round(2 * (radius + 1) / voxel_size)
    grid = Grid.box((count,) * 3, np.full(3, -(count - 1) / 2 * voxel_size), voxel_size)
    return measure_grains(voxelise(diagram, grid), voxel_size, 1).query(f"distance < {radius}")


@pytest.fixture(scope="module")
def fitted():
    return load_grain_model(STORED / "grain_model_v1.npz")


@given(st.tuples(coordinate, coordinate, coordinate), st.floats(0, np.pi))
def test_a_frame_is_a_rotation_that_turns_the_radius_onto_e1(point, spin):
    points = np.array([point]).round(6)
    frame = markers.radial_frames(points, np.array([spin]))[0]
    assert np.allclose(frame @ frame.T, np.eye(3))
    assert np.isclose(np.linalg.det(frame), 1)
    assert np.allclose(frame @ points[0], [np.linalg.norm(points), 0, 0])


def test_seeds_follow_the_intensity_profile():
    flat = load_grain_model("equiaxed")
    model = replace(flat, distances=np.array([2.0, 2.01]), spacing=np.array([0.15, 0.3]))
    distances = np.linalg.norm(model.draw_seeds(4, np.random.default_rng(0)).points, axis=1)
    ball = 4 / 3 * np.pi
    assert np.sum(distances < 2) == pytest.approx(ball * 8 / 0.15**3, rel=0.04)
    assert np.sum(distances > 2) == pytest.approx(ball * 56 / 0.3**3, rel=0.04)


def test_numbers_alone_give_the_size_stretch_and_core_asked_for():
    grains = grains_of(design_grains(knobs=Knobs(0.5, 3.0, 2.0)))
    core, rim = grains.query("distance < 1.5"), grains.query("distance > 2.8")
    assert np.cbrt(6 / np.pi * grains["size"].mean()) == pytest.approx(0.5, rel=0.02)
    assert core["angle"].median() == pytest.approx(60, abs=8)
    assert rim["angle"].median() < 10
    # Random cells are not round to begin with, so their axis ratio exceeds the stretch.
    assert 3 < rim["axis_ratio"].median() < 3 * core["axis_ratio"].median()


def test_knobs_change_a_fitted_model_and_nothing_else(fitted):
    before = grains_of(fitted)
    rounder = grains_of(design_grains(fitted, knobs=Knobs(radial_stretch=1)))
    finer = grains_of(design_grains(fitted, knobs=Knobs(grain_size=0.45)))
    assert before["angle"].median() < 15 < 50 < rounder["angle"].median()
    assert rounder["size"].mean() == pytest.approx(before["size"].mean(), rel=0.08)
    assert np.cbrt(6 / np.pi * finer["size"].mean()) == pytest.approx(0.45, rel=0.04)
    assert finer["angle"].median() == pytest.approx(before["angle"].median(), abs=2)


def test_the_last_values_hold_beyond_the_sections_and_the_user_is_told(fitted, warnings_given):
    far = fitted.max_distance * np.array([1, 3])
    assert np.ptp(fitted.mean_stretch_at(far)) == np.ptp(fitted.at("spacing", far)) == 0
    fitted.warn_if_beyond(far[0])
    assert not warnings_given
    fitted.warn_if_beyond(far[1])
    assert "keep the size and shape" in warnings_given[0]


def test_a_stored_model_of_version_1_opens_whole(fitted, tmp_path):
    assert fitted.grain_size == pytest.approx(0.64, rel=0.06)  # the specimen's truth
    assert fitted.texture.laue == "-3m"
    assert len(fitted.provenance["inputs"][0]["sha256"]) == 64
    fitted.save(tmp_path / "again.npz")
    again = load_grain_model(tmp_path / "again.npz")
    assert (again.fingerprint, again.provenance) == (fitted.fingerprint, fitted.provenance)


@pytest.mark.parametrize(
    "damage",
    [{"spacing": np.array([np.nan])}, {"stretch": np.array([-1.0])}, {"distances": np.arange(3.0)}],
)
def test_impossible_stored_values_are_refused(tmp_path, damage):
    replace(load_grain_model("radial"), **damage).save(tmp_path / "bad.npz")
    with pytest.raises(InputError, match=r"bad\.npz.*damaged"):
        load_grain_model(tmp_path / "bad.npz")


def test_the_command_designs_a_model(grainsmith, tmp_path):
    result = grainsmith("design-grains", "-o", tmp_path / "m.npz", "--grain-size", 0.9)
    model = load_grain_model(tmp_path / "m.npz")
    assert result.status == 0
    assert model.grain_size == pytest.approx(0.9)
    assert "synthetic" in model.provenance["origin"]
    assert "core-shell" in grainsmith("design-grains", "coreshell", "-o", tmp_path / "m.npz").stderr
