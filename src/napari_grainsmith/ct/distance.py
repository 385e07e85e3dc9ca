"""The exact Euclidean distance map, by whole rows.

Each row takes the least of its neighbouring rows' squared distances, and stops as soon as no
further row can do better. For particles of tens of voxels this is several times as fast as the
general algorithms, since the compiler vectorises it.
"""

import numba
import numpy as np

_SEGMENT = 128


def distance_map(solid: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Give each voxel's distance from the nearest pore voxel. The array's faces are no pores."""
    distance = np.empty(solid.shape, np.float32)
    steps = np.asarray(spacing, np.float32)
    _along_z(np.ascontiguousarray(solid), steps[0], np.float32(steps @ solid.shape), distance)
    _in_planes(distance, steps[1], steps[2])
    return distance


@numba.njit(nogil=True, cache=True)
def _along_z(solid: np.ndarray, step: float, farthest: float, distance: np.ndarray) -> None:
    inside, planes = solid.reshape(len(solid), -1), distance.reshape(len(solid), -1)
    for z in range(len(planes)):
        plane, before = planes[z], planes[max(z - 1, 0)]
        for n in range(len(plane)):
            reached = min(before[n] + step, farthest) if z else farthest
            plane[n] = reached if inside[z, n] else np.float32(0)
    for z in range(len(planes) - 2, -1, -1):
        plane, after = planes[z], planes[z + 1]
        for n in range(len(plane)):
            plane[n] = min(plane[n], after[n] + step)


@numba.njit(nogil=True, cache=True)
def _lower(best: np.ndarray, one: np.ndarray, other: np.ndarray, cost: float) -> bool:
    """Lower ``best`` by two rows at this squared distance. Tell whether further rows could too."""
    above = np.int32(0)
    for x in range(len(best)):
        best[x] = min(best[x], min(one[x], other[x]) + cost)
        above |= np.int32(best[x] > cost)
    return bool(above)


@numba.njit(nogil=True, cache=True)
def _in_planes(distance: np.ndarray, step_y: float, step_x: float) -> None:
    _, height, width = distance.shape
    squares = np.empty((height, width), np.float32)
    padded = np.full(3 * width, np.inf, np.float32)
    for z in range(len(distance)):
        for y in range(height):
            for x in range(width):
                distance[z, y, x] = squares[y, x] = distance[z, y, x] ** 2
        for y in range(height):
            row = distance[z, y]
            for start in range(0, width, _SEGMENT):
                best = row[start : start + _SEGMENT]
                for k in range(1, height):
                    # Past a face the edge row stands in, and it was already seen from nearer.
                    up, down = (
                        squares[max(y - k, 0), start:],
                        squares[min(y + k, height - 1), start:],
                    )
                    if not _lower(best, up, down, np.float32((k * step_y) ** 2)):
                        break
            for x in range(width):
                padded[width + x] = row[x]
            for start in range(0, width, _SEGMENT):
                best = row[start : start + _SEGMENT]
                for k in range(1, width):
                    left, right = padded[width + start - k :], padded[width + start + k :]
                    if not _lower(best, left, right, np.float32((k * step_x) ** 2)):
                        break
            for x in range(width):
                row[x] = np.sqrt(row[x])
