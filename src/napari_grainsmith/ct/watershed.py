"""The basins of a distance map, found by steepest ascent.

Each voxel's basin depends only on the voxels along its own way up, not on the order of a flood. So
chunks of a volume give the same basins as the whole, and a basin is always connected.
"""

import itertools

import numpy as np

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.ct.smoothing import axis_sigmas, blurred

DISTANCE_BLUR = 0.5
"""In voxels. A judgement: less leaves a peak at each step of the surface, and more closes necks."""

# The 13 neighbours that come later in memory are listed first.
_STEPS = np.array([step for step in itertools.product((1, 0, -1), repeat=3) if any(step)])
_PORE = -1.0


def depth_map(solid: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Give each solid voxel's smoothed distance from the pores, in voxels of the finest axis."""
    distance = distance_map(solid, spacing / spacing.min())
    depth = blurred(distance, axis_sigmas(DISTANCE_BLUR, spacing))
    np.copyto(depth, _PORE, where=~solid)
    return depth


def find_basins(depth: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the basins from 1, with 0 for pores, and count them."""
    basins = np.empty(depth.shape, np.int32)
    closeness = (1 / np.linalg.norm(_STEPS * spacing / spacing.min(), axis=1)).astype(np.float32)
    _point_uphill(depth, _STEPS, closeness, basins)
    return basins, _follow_to_peaks(basins.reshape(-1))


@kernel
def _keep_steeper(
    here: np.ndarray,
    there: np.ndarray,
    closeness: float,
    offset: int,
    slopes: np.ndarray,
    offsets: np.ndarray,
) -> None:
    for x in range(len(here)):
        slope = (there[x] - here[x]) * closeness
        is_steeper = slope > slopes[x]
        offsets[x] = offset if is_steeper else offsets[x]
        slopes[x] = max(slope, slopes[x])


@kernel
def _point_uphill(
    depth: np.ndarray, steps: np.ndarray, closeness: np.ndarray, pointers: np.ndarray
) -> None:
    """Give each solid voxel −1 − (the flat index of its steepest neighbour, or its own)."""
    planes, height, width = depth.shape
    slopes = np.empty(width, np.float32)
    offsets = np.empty(width, np.int32)
    for z in range(planes):
        for y in range(height):
            # A level step counts only forwards, so a plateau drains to one end and has no loops.
            slopes[:] = -1e-30
            offsets[:] = 0
            for n in range(len(steps)):
                if n == len(steps) // 2:
                    for x in range(width):
                        slopes[x] = max(slopes[x], np.float32(0))
                dz, dy, dx = steps[n, 0], steps[n, 1], steps[n, 2]
                if 0 <= z + dz < planes and 0 <= y + dy < height:
                    first, last = max(-dx, 0), width - max(dx, 0)
                    _keep_steeper(
                        depth[z, y, first:last],
                        depth[z + dz, y + dy, first + dx :],
                        closeness[n],
                        np.int32((dz * height + dy) * width + dx),
                        slopes[first:],
                        offsets[first:],
                    )
            row = (z * height + y) * width
            for x in range(width):
                pointers[z, y, x] = -1 - (row + x + offsets[x]) if depth[z, y, x] > 0 else 0


@kernel
def _follow_to_peaks(pointers: np.ndarray) -> int:
    """Replace the pointers by the number of the peak that they lead to."""
    count = 0
    for start in range(len(pointers)):
        if pointers[start] >= 0:
            continue
        top = start
        while pointers[top] < 0 and -1 - pointers[top] != top:
            top = -1 - pointers[top]
        if pointers[top] < 0:
            count += 1
            pointers[top] = count
        voxel = start
        while pointers[voxel] < 0:
            following = -1 - pointers[voxel]
            pointers[voxel] = pointers[top]
            voxel = following
    return count
