"""The body-centred cubic lattice of tetrahedra that a smooth mesh starts from."""

from typing import NamedTuple

import numpy as np

from napari_grainsmith.meshing.target import Target

VOXELS_PER_CELL = 4  # the fewest that put each tetrahedron's centre on a voxel's
_OUTSIDE = 4.5  # voxels round the solid that are meshed too, so that its surface can move


def _cell() -> np.ndarray:
    """Give a cell's 12 tetrahedra in voxels: four round each line between two cubes' centres."""
    tetrahedra = []
    square = np.array([[4, 0, 0], [4, 4, 0], [4, 4, 4], [4, 0, 4]])
    for axis in range(3):
        for side in range(4):
            corners = [[2, 2, 2], [6, 2, 2], square[side], square[(side + 1) % 4]]
            tetrahedra.append(np.roll(corners, axis, axis=1))
    return np.array(tetrahedra)


class Lattice(NamedTuple):
    """``regions`` is that at each element's centre. ``left_out`` is each region's volume beyond."""

    nodes: np.ndarray
    elements: np.ndarray
    regions: np.ndarray
    left_out: np.ndarray


def lattice_over(regions: np.ndarray, target: Target) -> Lattice:
    """Cover the solid, but not the far outside or the middle of a large pore."""
    cell, voxel = _cell(), target.voxel
    counts = (np.array(regions.shape) - 1) // VOXELS_PER_CELL
    shape = (*(counts + 1), 2)  # the cubes' corners and centres
    places = (*(cell // VOXELS_PER_CELL).T, cell.T[0] % VOXELS_PER_CELL // 2)
    offsets = np.ravel_multi_index(places, shape).T
    centres = cell.sum(axis=1) // 4
    elements, labels, left_out = [], [], np.zeros(len(target.volumes))
    for layer in range(counts[0]):
        cubes = np.indices((1, *counts[1:])).reshape(3, -1).T + np.array([layer, 0, 0])
        at = VOXELS_PER_CELL * cubes[:, None] + centres
        is_near = target.depths[*np.moveaxis(at, -1, 0)] > -_OUTSIDE
        cube, kind = np.nonzero(is_near)
        first = np.ravel_multi_index((*cubes.T, 0), shape)
        elements.append((first[cube, None] + offsets[kind]).astype(np.int32))
        labels.append(regions[*at[is_near].T].astype(np.int32))
        left_out += np.bincount(regions[*at[~is_near].T], minlength=len(left_out))
    corners, used = np.concatenate(elements), np.zeros(np.prod(shape), bool)
    used[corners] = True
    *cubes, is_centre = np.unravel_index(np.flatnonzero(used), shape)
    nodes = voxel * VOXELS_PER_CELL * (np.column_stack(cubes) + is_centre[:, None] / 2)
    numbers, volume = (
        np.cumsum(used, dtype=np.int32) - 1,
        (voxel * VOXELS_PER_CELL) ** 3 / len(cell),
    )
    return Lattice(nodes, numbers[corners], np.concatenate(labels), volume * left_out)
