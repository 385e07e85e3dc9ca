"""A check of a map's frames that needs no other program: twins show their mirror plane.

A coherent twin boundary lies on a lattice plane that both crystals share. So its trace in the map
follows from the orientations, but only where these are in the map's frame.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.rotations import angle_between_lines, as_quaternions, as_rotation
from napari_grainsmith.ebsd.symmetry import disorientation

CUBIC_111 = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=2)]) / np.sqrt(3)


def hexagonal_1012(c_over_a):
    """The normals of the six {10-12} planes, with x along a."""
    tilt, around = np.arctan(c_over_a / np.sqrt(3)), np.radians(30 + 60 * np.arange(6))
    return np.column_stack(
        [np.sin(tilt) * np.cos(around), np.sin(tilt) * np.sin(around), np.full(6, np.cos(tilt))]
    )


def trace_errors(scan, normals):
    """Give the degrees between each straight piece of twin boundary and its predicted trace."""
    places = np.column_stack([scan.x, scan.y])[scan.indexed]
    quaternions = scan.orientations[scan.indexed]
    laue = scan.phases[0].laue
    pairs = KDTree(places).query_pairs(1.05 * scan.step, output_type="ndarray")
    pairs = pairs[np.abs(np.prod(quaternions[pairs], axis=1).sum(axis=1)) < 0.99]
    first, second = as_rotation(quaternions[pairs[:, 0]]), quaternions[pairs[:, 1]]
    misfits = np.array(
        [
            disorientation(as_quaternions(first * Rotation.from_rotvec(np.pi * n)), second, laue)
            for n in normals
        ]
    )
    is_twin = misfits.min(axis=0) < 3
    if is_twin.sum() < 20:
        return np.empty(0)
    planes = first.apply(normals[misfits.argmin(axis=0)])[is_twin]
    middles = places[pairs[is_twin]].mean(axis=1)
    near = middles[KDTree(middles).query(middles, k=12)[1]]
    _, spreads, axes = np.linalg.svd(near - near.mean(axis=1, keepdims=True))
    is_straight = spreads[:, 1] < 0.15 * spreads[:, 0]
    return angle_between_lines(axes[:, 1], planes[:, :2])[is_straight]
