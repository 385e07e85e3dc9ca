"""Moving points onto a diagram's nearest boundary, or onto a line where three grains meet."""

import numpy as np
from numba import uint64

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.threads import thread_map
from napari_grainsmith.grains.diagram import Diagram

# Judgements: the seeds that are rivals for a point, and the steps of Newton's method. Among thin
# laths, about one point in eight ends in a grain that was no rival. More would cost much time.
_RIVALS, _STEPS, _SETTLED = 20, 8, 1e-3
_REACH = 0.6  # in grain lengths: a little more than from a seed to the tip of its grain
_POINTS_PER_TASK = 4096


def onto_boundaries(
    points: np.ndarray, grains: np.ndarray, diagram: Diagram, length: float, threads: int | None
) -> np.ndarray:
    """Give each point the nearby place where so many ``grains`` meet: 1, 2 or 3.

    ``length`` is that of a typical grain in µm, and says how far away seeds are looked for.
    """
    reach = _REACH * length
    moved, chosen = points.copy(), np.flatnonzero(grains > 1)
    if not len(chosen) or len(diagram) < 2:
        return moved
    corner = diagram.seeds.min(axis=0)
    cells = ((diagram.seeds - corner) / reach).astype(np.int64) + 1
    counts = cells.max(axis=0) + 2
    keys = np.ravel_multi_index(cells.T, counts)
    order = np.argsort(keys, kind="stable")
    own = np.clip(((points[chosen] - corner) // reach).astype(np.int64) + 1, 1, counts - 2)
    # Three cells in a row along x are one run of seeds.
    rows = (np.indices((3, 3)).reshape(2, -1).T - 1) @ [counts[1] * counts[2], counts[2]]
    own, near, keys = np.ravel_multi_index(own.T, counts), diagram.subset(order), keys[order]

    def move(part: np.ndarray) -> None:
        middles, at = own[part] + rows[:, None], chosen[part]
        starts, ends = (np.searchsorted(keys, middles + step).T.copy() for step in (-1, 2))
        places = points[at]
        _move(places, grains[at], starts, ends, near.seeds, near.metrics, near.weights, length / 4)
        moved[at] = places

    # Points of one cell share their seeds, so this order keeps those in the cache.
    parts = np.array_split(np.argsort(own), len(own) // _POINTS_PER_TASK + 1)
    with thread_map(threads) as each:
        list(each(move, parts))
    return moved


@kernel(inline="always", error_model="numpy")
def _slopes(
    seeds: np.ndarray, metrics: np.ndarray, seed: int, z: float, y: float, x: float
) -> tuple[float, float, float, float]:
    """Give the square of a seed's distance without its weight, and half the slopes of that."""
    s = uint64(seed)
    z, y, x = z - seeds[s, 0], y - seeds[s, 1], x - seeds[s, 2]
    along_z = metrics[s, 0, 0] * z + metrics[s, 0, 1] * y + metrics[s, 0, 2] * x
    along_y = metrics[s, 1, 0] * z + metrics[s, 1, 1] * y + metrics[s, 1, 2] * x
    along_x = metrics[s, 2, 0] * z + metrics[s, 2, 1] * y + metrics[s, 2, 2] * x
    return along_z * z + along_y * y + along_x * x, along_z, along_y, along_x


@kernel(inline="always", error_model="numpy")
def _distance(
    seeds: np.ndarray, metrics: np.ndarray, seed: int, z: float, y: float, x: float
) -> tuple[float, float, float, float]:
    """Give a seed's distance without its weight, and the slopes of that."""
    square, along_z, along_y, along_x = _slopes(seeds, metrics, seed, z, y, x)
    length = np.sqrt(abs(square) + 1e-200)
    return length, along_z / length, along_y / length, along_x / length


@kernel(inline="always")
def _insert(best: np.ndarray, values: np.ndarray, seed: int, value: float) -> None:
    """Keep the seeds of the least values, in rising order."""
    place = len(best) - 1
    if value < values[place]:
        while place and value < values[place - 1]:
            best[place], values[place] = best[place - 1], values[place - 1]
            place -= 1
        best[place], values[place] = seed, value


@kernel(error_model="numpy")
def _move(
    points: np.ndarray,
    grains: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    seeds: np.ndarray,
    metrics: np.ndarray,
    weights: np.ndarray,
    longest: float,
) -> None:
    rivals, values = np.zeros(_RIVALS, np.int64), np.empty(_RIVALS)
    best, least = np.zeros(3, np.int64), np.empty(3)
    for n in range(len(points)):
        z, y, x = points[n, 0], points[n, 1], points[n, 2]
        values[:], found = np.inf, 0
        for row in range(starts.shape[1]):
            for seed in range(starts[n, row], ends[n, row]):
                square, limit = (
                    _slopes(seeds, metrics, seed, z, y, x)[0],
                    values[-1] + weights[seed],
                )
                if square < limit * abs(limit):  # spares most seeds the root
                    _insert(rivals, values, seed, np.sqrt(abs(square)) - weights[seed])
                    found += 1
        for _ in range(_STEPS if found >= grains[n] else 0):
            least[:] = np.inf
            for seed in rivals[: min(found, _RIVALS)]:
                _insert(
                    best, least, seed, _distance(seeds, metrics, seed, z, y, x)[0] - weights[seed]
                )
            if least[grains[n] - 1] - least[0] < _SETTLED * longest:
                break
            # The shortest step that closes the gaps from the winner to the next one or two.
            _, wz, wy, wx = _distance(seeds, metrics, best[0], z, y, x)
            _, az, ay, ax = _distance(seeds, metrics, best[1], z, y, x)
            _, bz, by, bx = _distance(seeds, metrics, best[grains[n] - 1], z, y, x)
            az, ay, ax, bz, by, bx = wz - az, wy - ay, wx - ax, wz - bz, wy - by, wx - bx
            # The damping keeps the step finite where the two gaps are one.
            aa, bb = 1.001 * (az * az + ay * ay + ax * ax), 1.001 * (bz * bz + by * by + bx * bx)
            ab, first, second = az * bz + ay * by + ax * bx, least[1], least[grains[n] - 1]
            first, second, size = first - least[0], second - least[0], aa * bb - ab * ab + 1e-30
            a, b = (first * bb - second * ab) / size, (second * aa - first * ab) / size
            dz, dy, dx = a * az + b * bz, a * ay + b * by, a * ax + b * bx
            share = min(1.0, longest / np.sqrt(dz * dz + dy * dy + dx * dx + 1e-200))
            z, y, x = z + share * dz, y + share * dy, x + share * dx
        points[n, 0], points[n, 1], points[n, 2] = z, y, x
