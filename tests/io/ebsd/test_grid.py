import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.grid import find_grid


def points(kind, columns, rows, step):
    row, column = np.indices((rows, columns)).reshape(2, -1).astype(float)
    if kind == "hex":
        row, column = row * np.sqrt(3) / 2, column + row % 2 / 2
    return step * np.array([column, row])


@given(
    st.sampled_from(["square", "hex"]),
    st.integers(6, 60),
    st.integers(6, 60),
    st.floats(0.01, 15),
    st.floats(-500, 500),
    st.floats(0, 0.5),
    st.booleans(),
)
def test_any_order_offset_holes_and_rounding(kind, columns, rows, step, offset, lost, transposed):
    rng = np.random.default_rng(0)
    places = np.round(points(kind, columns, rows, step) + offset, 4)
    kept = rng.permutation(columns * rows)[int(lost * columns * rows) :]
    grid = find_grid("map", *places[:: -1 if transposed else 1, kept])
    assert grid.kind == kind
    assert grid.step == pytest.approx(step, rel=3e-3)


@pytest.mark.parametrize(("columns", "step"), [(3000, 0.0437), (2000, 0.15), (1500, 0.7333)])
def test_five_significant_digits_as_channel_writes_them(columns, step):
    x, y = (np.char.mod("%.5g", axis).astype(float) for axis in points("square", columns, 4, step))
    grid = find_grid("map", x, y)
    assert (grid.kind, grid.columns, grid.rows) == ("square", columns, 4)
    assert grid.step == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize("kind", ["square", "hex"])
def test_two_particles_cut_out_of_a_scan(kind):
    x, y = points(kind, 200, 200, 0.05)
    kept = (np.hypot(x - 1.5, y - 1.5) < 1) | (np.hypot(x - 8, y - 7) < 1.2)
    grid = find_grid("map", x[kept].round(5), y[kept].round(5))
    assert (grid.kind, grid.step) == (kind, pytest.approx(0.05, rel=1e-4))


@pytest.mark.parametrize("shape", [(9, 1), (1, 9)])
def test_a_line_scan(shape):
    grid = find_grid("map", *points("square", *shape, 0.3))
    assert (grid.kind, grid.step) == ("square", pytest.approx(0.3))


@pytest.mark.parametrize("degrees", [17, 45])
def test_a_rotated_grid_is_scattered_with_its_own_step(degrees):
    angle = np.radians(degrees)
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    grid = find_grid("map", *matrix @ points("square", 30, 30, 0.2))
    assert (grid.kind, grid.step) == ("scattered", pytest.approx(0.2))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shear", [0.1, 0.25, 1 / 3, 0.5, -0.5])
def test_a_sheared_grid_is_scattered_with_its_own_step(shear, transposed):
    x, y = points("square", 40, 30, 0.2)
    grid = find_grid("map", *np.array([x + shear * y, y])[:: -1 if transposed else 1])
    assert (grid.kind, grid.step) == ("scattered", pytest.approx(0.2))


def test_random_points_get_their_median_distance():
    grid = find_grid("map", *np.random.default_rng(0).uniform(0, 100, (2, 10_000)))
    assert grid.kind == "scattered"
    assert grid.step == pytest.approx(np.sqrt(np.log(2) / np.pi), rel=0.03)


def test_one_far_point_allocates_no_giant_grid():
    x, y = points("square", 10, 10, 1.0)
    x[-1] = y[-1] = 1e9
    assert find_grid("map", x, y).step == 1


def test_a_single_place_is_refused():
    with pytest.raises(InputError, match="no two points"):
        find_grid("map", np.ones(3), np.ones(3))
