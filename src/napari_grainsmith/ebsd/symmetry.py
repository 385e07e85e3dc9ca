"""The rotations that leave a crystal unchanged, and the smallest one between two crystals."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.checks import require_choice
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import as_quaternions

BLOCK = 2**15
"""Orientations handled at once. A judgement: few enough for their equivalents to stay cached."""

# SciPy puts the main axis along z and a dihedral group's first twofold axis along x, which is a.
_ROTATION_GROUPS = dict(
    zip(LAUE_CLASSES, ("C1", "C2", "D2", "C4", "D4", "C3", "D3", "C6", "D6", "T", "O"), strict=True)
)
# No symmetry rotates by less than 60°, so within half of that no other equivalent is nearer.
_HALF_LEAST_SYMMETRY_DEGREES = 30.0
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


@cache
def symmetry_operators(laue: str) -> np.ndarray:
    """List a Laue class's proper rotations.

    Parameters
    ----------
    laue
        One of the eleven Laue classes, such as ``"-3m"``. The main axis is the crystal's z. In
        -3m the twofold axes are the a-axes, as in R-3m.

    Returns
    -------
    numpy.ndarray
        (k, 4) quaternions (w, x, y, z), read-only, the identity first.
    """
    require_choice("Laue class", laue, LAUE_CLASSES)
    operators = as_quaternions(Rotation.create_group(_ROTATION_GROUPS[laue])).reshape(-1, 4)
    operators = operators[np.argsort(-operators[:, 0], kind="stable")]
    operators.flags.writeable = False
    return operators


def multiply(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compose quaternions: ``second`` acts, then ``first``. Shapes broadcast and NaN stays NaN."""
    a, b, c, d = np.moveaxis(first, -1, 0)
    w, x, y, z = np.moveaxis(second, -1, 0)
    return np.stack(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ],
        axis=-1,
    )


def conjugate(quaternions: np.ndarray) -> np.ndarray:
    """Give the inverse rotations."""
    return np.asarray(quaternions) * _CONJUGATE


def disorientation(first: np.ndarray, second: np.ndarray, laue: str) -> np.ndarray:
    """Measure the smallest rotation that takes one crystal onto another of the same phase.

    Parameters
    ----------
    first, second
        (..., 4) unit quaternions (w, x, y, z) whose shapes broadcast.
    laue
        The phase's Laue class.

    Returns
    -------
    numpy.ndarray
        Angles in degrees. NaN where either orientation is NaN.
    """
    cosine = np.abs(_overlaps(first, second, symmetry_operators(laue))).max(axis=-1)
    return np.degrees(2 * np.arccos(np.minimum(cosine, 1.0)))


def mean_orientations(
    quaternions: np.ndarray, groups: np.ndarray, laue: str
) -> tuple[np.ndarray, np.ndarray]:
    """Average (n, 4) orientations under symmetry, within each group.

    Returns a mean quaternion and the members' mean disorientation from it in degrees, for each of
    the sorted distinct values of ``groups``.
    """
    _, first, owner, sizes = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    means = quaternions[first]
    aligned = np.array(quaternions, float)
    # The second pass corrects members that lay too far from the first to get the right equivalent.
    for _ in range(2):
        for start in range(0, len(owner), BLOCK):
            block = slice(start, start + BLOCK)
            aligned[block] = _nearest_equivalents(aligned[block], means[owner[block]], laue)
        means = np.column_stack([np.bincount(owner, part) for part in aligned.T])
        means /= np.linalg.norm(means, axis=1, keepdims=True)
    cosines = np.minimum(np.abs(np.einsum("ij,ij->i", aligned, means[owner])), 1.0)
    spreads = np.bincount(owner, np.degrees(2 * np.arccos(cosines))) / sizes
    return means * np.where(means[:, :1] < 0, -1, 1), spreads


def nearest_rotations(first: np.ndarray, second: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Find which of (k, 4) rotations of the crystal best takes each ``first`` to its ``second``."""
    nearest = np.zeros(len(first), np.intp)
    for start in range(0, len(first), BLOCK):
        block = slice(start, start + BLOCK)
        nearest[block] = np.abs(_overlaps(first[block], second[block], rotations)).argmax(axis=-1)
    return nearest


def _are_close(first: np.ndarray, second: np.ndarray, degrees: float) -> np.ndarray:
    """Compare the quaternions as they are, with no symmetry, which is quick."""
    return np.abs(np.einsum("ij,ij->i", first, second)) > np.cos(np.radians(degrees) / 2)


def _nearest_equivalents(quaternions: np.ndarray, reference: np.ndarray, laue: str) -> np.ndarray:
    """Replace each orientation by its equivalent quaternion closest to the reference."""
    result = quaternions.copy()
    far = np.flatnonzero(~_are_close(quaternions, reference, _HALF_LEAST_SYMMETRY_DEGREES))
    best = nearest_rotations(quaternions[far], reference[far], symmetry_operators(laue))
    result[far] = multiply(quaternions[far], symmetry_operators(laue)[best])
    result[np.einsum("ij,ij->i", result, reference) < 0] *= -1
    return result


def _overlaps(first: np.ndarray, second: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Give the dot product of ``second`` with ``first`` after each rotation of the crystal."""
    return multiply(conjugate(first), np.asarray(second)) @ rotations.T
