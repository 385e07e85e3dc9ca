"""The one Euclidean distance transform, which is exact and works by whole rows.

Each row takes the least of its neighbouring rows' squared distances, and stops as soon as no
further row can do better. For particles of tens of voxels this is several times as fast as the
general algorithms, since the compiler vectorises it. A deep row, as in a large section, takes the
lower envelope of Felzenszwalb and Huttenlocher (2012), whose time does not grow with depth.
"""

from collections.abc import Sequence

import numpy as np

from napari_grainsmith.compute.kernels import kernel

# A row stops in parts, so that one deep particle does not hold up all of it. A judgement: shorter
# parts stop sooner, and longer ones vectorise better. The result does not depend on it.
_SEGMENT = 128
_DEEP = 64  # in steps: about where the two methods took equally long on discs in 2D


def distance_map(
    mask: np.ndarray, spacing: Sequence[float] | np.ndarray | None = None, *, up_to: float = np.inf
) -> np.ndarray:
    """Give each element's distance from the nearest False one, in a 2D or 3D array, as float32.

    Nothing beyond the array's faces counts. Distances stop at ``up_to``, which saves time.
    """
    steps = np.ones(mask.ndim, np.float32) if spacing is None else np.asarray(spacing, np.float32)
    if mask.ndim == 3 and len(mask) == 1:
        return distance_map(mask[0], steps[1:], up_to=up_to)[None]
    farthest = np.float32(min(float(steps @ mask.shape), up_to))
    distance = np.empty(mask.shape, np.float32)
    if mask.size:
        # An image's rows stand in for planes, since the pass along z is the quickest.
        shape = (len(mask), -1, mask.shape[-1])
        planes = distance.reshape(shape)
        _along_z(np.ascontiguousarray(mask, bool).reshape(shape), steps[0], farthest, planes)
        _in_planes(planes, steps[-2], steps[-1])
    return distance


def depth_in(mask: np.ndarray, *, up_to: float = np.inf) -> np.ndarray:
    """Give each pixel's distance to the nearest one outside the mask or the image."""
    return distance_map(np.pad(mask, 1), up_to=up_to)[(slice(1, -1),) * mask.ndim]


def nearest_outside(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give, for each element, the indices of the nearest False one."""
    from scipy.ndimage import distance_transform_edt  # slow to import, and only this needs it

    return tuple(distance_transform_edt(mask, return_distances=False, return_indices=True))


@kernel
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


@kernel
def _lower(best: np.ndarray, one: np.ndarray, other: np.ndarray, cost: float) -> bool:
    """Lower ``best`` by two rows at this squared distance. Tell whether further rows could too."""
    above = np.int32(0)
    for x in range(len(best)):
        best[x] = min(best[x], min(one[x], other[x]) + cost)
        above |= np.int32(best[x] > cost)
    return bool(above)


@kernel(error_model="numpy")
def _lower_envelope(squares: np.ndarray, step: float, best: np.ndarray) -> None:
    """Give each place the lowest of the parabolas that stand on ``squares``."""
    feet, starts = np.zeros(len(best), np.int64), np.full(len(best) + 1, -np.inf)
    top, scale = 0, np.float64(step) ** 2
    for x in range(1, len(best)):
        while True:
            rise = (np.float64(squares[x]) - squares[feet[top]]) / (scale * (x - feet[top]))
            crossing = (rise + x + feet[top]) / 2
            if top == 0 or crossing > starts[top]:
                break
            top -= 1
        top += 1
        feet[top], starts[top] = x, crossing
    for x in range(len(best) - 1, -1, -1):
        while starts[top] > x:
            top -= 1
        best[x] = squares[feet[top]] + np.float32(((x - feet[top]) * step) ** 2)


@kernel
def _in_planes(distance: np.ndarray, step_y: float, step_x: float) -> None:
    _, height, width = distance.shape
    squares = np.empty((height, width), np.float32)
    padded = np.full(3 * width, np.inf, np.float32)
    deep = np.float32((_DEEP * step_x) ** 2)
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
            is_deep = np.int32(0)
            for x in range(width):
                padded[width + x] = row[x]
                is_deep |= np.int32(row[x] > deep)
            if is_deep:
                _lower_envelope(padded[width : 2 * width], step_x, row)
            for start in range(0, 0 if is_deep else width, _SEGMENT):
                best = row[start : start + _SEGMENT]
                for k in range(1, width):
                    left, right = padded[width + start - k :], padded[width + start + k :]
                    if not _lower(best, left, right, np.float32((k * step_x) ** 2)):
                        break
            for x in range(width):
                row[x] = np.sqrt(row[x])
