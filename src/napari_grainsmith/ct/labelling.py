"""From a box's basins to its labels, with each particle's cracks filled and counted."""

import itertools

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.ct.boxes import Box, starts, stops, within

Triple = tuple[int, int, int]
# One of each two opposite neighbours.
_LINES = np.array(list(itertools.product((1, 0, -1), repeat=3))[:13])


def relabel(basins: np.ndarray, label_of_basin: np.ndarray, labels: np.ndarray) -> None:
    """Write each basin's label into ``labels``."""
    for z, plane in enumerate(basins):  # indexing all at once would take 8 bytes a voxel
        labels[z] = label_of_basin.take(np.abs(plane))


def crack_reach(width: int) -> int:
    """Give how many voxels away the filling of cracks looks."""
    return 2 * width + 3 if width else 0


def fill_cracks(
    labels: np.ndarray, basins: np.ndarray, block: Box, core: Box, width: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the core's final labels, and the voxels of crack in each label from 1 to ``count``.

    A sealed voxel, whose basin is negative, stays only between two walls of its own particle. That
    opens the gaps between particles again. Narrow slits that were not sealed are filled too.
    """
    inner, cracks = within(core, block), np.zeros(count + 1, np.int64)
    if width == 0:
        return labels[inner], cracks[1:]
    filled = labels.copy()
    _open_between_particles(labels, basins, _LINES, crack_reach(width), filled)
    _fill_slits(labels, basins, width, filled)
    _count_cracks(filled, basins, starts(inner), stops(inner), cracks)
    return filled[inner], cracks[1:]


@kernel
def _open_between_particles(
    labels: np.ndarray, basins: np.ndarray, lines: np.ndarray, reach: int, filled: np.ndarray
) -> None:
    planes, height, width = labels.shape
    for z in range(planes):
        for y in range(height):
            for x in range(width):
                if basins[z, y, x] >= 0 or labels[z, y, x] == 0:
                    continue
                walls = 0
                for n in range(len(lines)):
                    walls = 0
                    for sign in (1, -1):
                        for steps in range(sign, sign * reach, sign):
                            k, j = z + steps * lines[n, 0], y + steps * lines[n, 1]
                            i = x + steps * lines[n, 2]
                            is_inside = 0 <= k < planes and 0 <= j < height and 0 <= i < width
                            if not is_inside or labels[k, j, i] != labels[z, y, x]:
                                break
                            if basins[k, j, i] > 0:
                                walls += 1
                                break
                    if walls == 2:
                        break
                if walls < 2:
                    filled[z, y, x] = 0


@kernel
def _count_cracks(
    labels: np.ndarray, basins: np.ndarray, low: np.ndarray, high: np.ndarray, cracks: np.ndarray
) -> None:
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            for x in range(low[2], high[2]):
                if (basins[z, y, x] <= 0) & (labels[z, y, x] != 0):
                    cracks[labels[z, y, x]] += 1


@kernel
def _gap_after(
    labels: np.ndarray, basins: np.ndarray, at: Triple, step: Triple, widest: int
) -> int:
    """Count the pores that follow a voxel, if its own label comes next. Otherwise give 0."""
    z, y, x = at
    for length in range(widest + 1):
        z, y, x = z + step[0], y + step[1], x + step[2]
        if z >= labels.shape[0] or y >= labels.shape[1] or x >= labels.shape[2]:
            break
        if basins[z, y, x] > 0:
            return length if labels[z, y, x] == labels[at] else 0
    return 0


@kernel
def _is_slit(
    labels: np.ndarray, basins: np.ndarray, at: Triple, step: Triple, length: int, widest: int
) -> bool:
    """A slit goes on sideways along both other axes. A dent in the surface is one voxel deep."""
    for side in ((step[1], step[2], step[0]), (step[2], step[0], step[1])):
        goes_on = side[0] == 1 and len(labels) == 1
        for sign in (-1, 1):
            for shift in range(-length, length + 1):
                z = at[0] + sign * side[0] + shift * step[0]
                y = at[1] + sign * side[1] + shift * step[1]
                x = at[2] + sign * side[2] + shift * step[2]
                planes, height, width = labels.shape
                is_inside = 0 <= z < planes and 0 <= y < height and 0 <= x < width
                if is_inside and not goes_on and labels[z, y, x] == labels[at]:
                    goes_on = (
                        basins[z, y, x] > 0
                        and _gap_after(labels, basins, (z, y, x), step, widest) > 0
                    )
        if not goes_on:
            return False
    return True


@kernel
def _fill_slits(
    labels: np.ndarray,
    basins: np.ndarray,
    widest: int,
    filled: np.ndarray,
) -> None:
    planes, height, width = labels.shape
    for step in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        for z in range(planes - step[0]):
            for y in range(height - step[1]):
                row, here = labels[z, y], basins[z, y]
                ahead = basins[z + step[0], y + step[1], step[2] :]
                for x in range(width - step[2]):
                    if not ((ahead[x] <= 0) & (row[x] != 0) & (here[x] > 0)):
                        continue
                    length = _gap_after(labels, basins, (z, y, x), step, widest)
                    if not (length and _is_slit(labels, basins, (z, y, x), step, length, widest)):
                        continue
                    for n in range(1, length + 1):
                        k, j, i = z + n * step[0], y + n * step[1], x + n * step[2]
                        if filled[k, j, i] == 0:
                            filled[k, j, i] = row[x]
