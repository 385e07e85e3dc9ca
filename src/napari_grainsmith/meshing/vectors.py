"""Vectors as tuples, which compiled loops keep in registers."""

import numpy as np

from napari_grainsmith.compute.kernels import kernel

Vector = tuple[float, float, float]

# These loops allocate nothing. Counting references to their arrays would take most of their time.
loop = kernel(error_model="numpy", fastmath={"contract", "nsz", "arcp"}, _nrt=False)
# Only other loops call these, and the wrappers for Python would double the time to compile.
step = kernel(
    error_model="numpy",
    fastmath={"contract", "nsz", "arcp"},
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


@step
def row(array: np.ndarray, index: int) -> Vector:
    """Give the first three numbers of a row."""
    at = np.uint64(index)
    return array[at, 0], array[at, 1], array[at, 2]


@step
def put(array: np.ndarray, index: int, a: Vector) -> None:
    """Set the first three numbers of a row."""
    at = np.uint64(index)
    array[at, 0], array[at, 1], array[at, 2] = a


@step
def minus(a: Vector, b: Vector) -> Vector:
    """Give a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """Give a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@step
def times(factor: float, a: Vector) -> Vector:
    """Give factor · a."""
    return factor * a[0], factor * a[1], factor * a[2]


@step
def dot(a: Vector, b: Vector) -> float:
    """Give a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def cross(a: Vector, b: Vector) -> Vector:
    """Give a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@step
def apart(a: Vector, b: Vector) -> float:
    """Give the squared distance between two points."""
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
