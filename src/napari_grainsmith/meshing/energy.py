"""What a mesh costs. Every change to a mesh is made only if it lowers this one sum.

An element costs more the worse its shape and the larger it is. A triangle between two regions, a
*wall*, costs more the farther it lies from the true wall and the more it is tilted against it.
Lengths are in element sizes. The weights were chosen with benchmarks/meshes.py.
"""

import numpy as np

from napari_grainsmith.meshing.target import Target, is_grain, offset
from napari_grainsmith.meshing.vectors import (
    Vector,
    apart,
    cross,
    dot,
    minus,
    plus,
    row,
    step,
    times,
)

LEAST_QUALITY = 0.2
"""No change may make an element worse, and the lattice starts far above it."""
QUALITY_SCALE = 6 * np.sqrt(2) * 6**1.5
"""Times the volume, over the sum of the squared edges to the power 1.5, gives the quality."""
_POLE = 0.15  # the quality at which a shape's cost would be infinite
_SHAPE, _SIZE, _TILT = 0.002, 0.002, 0.3
_WINDOW = 3.0  # of a hole in the thin wall round a closed pore, which would open it
_EMPTY = 0.3  # elements outside the solid are dropped in the end, so they count less


@step
def element_cost(
    volume: float, edges: float, price: float, is_solid: bool
) -> tuple[float, float, float, float]:
    """Cost an element from its volume and the sum of its squared edges. Infinite if it is too bad.

    Also give the cost's first and second derivative by the logarithm of the quality, and the
    first by that of ``edges``.
    """
    root = np.sqrt(edges)
    quality = QUALITY_SCALE * volume / (edges * root)
    if not quality >= LEAST_QUALITY:
        return np.inf, 0.0, 0.0, 0.0
    share, nearness = 1.0 if is_solid else _EMPTY, 1 / (quality - _POLE)
    shape, size = share * _SHAPE * nearness, share * _SIZE / 6**2.5 * edges * edges * root
    steepness = quality * nearness
    return shape + size + share * price, -shape * steepness, 2 * shape * steepness**2, 2.5 * size


@step
def tetrahedron(nodes: np.ndarray, elements: np.ndarray, index: int) -> tuple[float, float]:
    """Give an element's volume, and the sum of its squared edges."""
    at = np.uint64(index)
    a, b = row(nodes, np.int64(elements[at, 0])), row(nodes, np.int64(elements[at, 1]))
    c, d = row(nodes, np.int64(elements[at, 2])), row(nodes, np.int64(elements[at, 3]))
    edges = apart(a, b) + apart(a, c) + apart(a, d) + apart(b, c) + apart(b, d) + apart(c, d)
    return dot(minus(b, a), cross(minus(c, a), minus(d, a))) / 6, edges


@step
def wall_cost(
    target: Target, a: Vector, b: Vector, c: Vector, behind: int, ahead: int
) -> tuple[float, Vector, Vector, float]:
    """Cost a triangle whose normal points from one region to another.

    Also give the cost's gradient by ``a``, and a direction with the second derivative along it.
    """
    gradient = normal = (0.0, 0.0, 0.0)
    if behind == ahead:
        return 0.0, gradient, normal, 0.0
    facing = times(0.5, cross(minus(b, a), minus(c, a)))
    area, base = np.sqrt(dot(facing, facing)) + 1e-12, times(1 / 6, plus(plus(a, 1.0, b), 1.0, c))
    misfit, edge = 0.0, minus(b, c)
    if not (is_grain(target, behind) or is_grain(target, ahead)):
        normal = times(1 / area, facing)
        gradient = times(_WINDOW / 2, cross(edge, normal))
        return _WINDOW * area, gradient, normal, _WINDOW * dot(edge, edge) / (4 * area)
    for n in range(3):  # Gauss's three points
        point = plus(base, 0.5, a if n == 0 else b if n == 1 else c)
        distance, direction = offset(target, point, behind, ahead)
        misfit += distance * distance / 3
        gradient = plus(gradient, area * distance * (4 / 9 if n == 0 else 1 / 9), direction)
        normal = plus(normal, 1 / 3, direction)
    # The tilt's cost is the area that the triangle has beyond its shadow on the true wall.
    turning = plus(times((misfit + _TILT) / area, facing), -_TILT, normal)
    return (
        area * (misfit + _TILT) - _TILT * dot(facing, normal),
        plus(gradient, 0.5, cross(edge, turning)),
        normal,
        area / 3 + _TILT * dot(edge, edge) / (4 * area),
    )
