"""The turns that leave a crystal unchanged, and the least turn between two crystals."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.checks import require_choice
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import as_quaternions

# SciPy puts the main axis along z and a dihedral group's first half turn along x, which is a.
_ROTATION_GROUPS = dict(
    zip(LAUE_CLASSES, ("C1", "C2", "D2", "C4", "D4", "C3", "D3", "C6", "D6", "T", "O"), strict=True)
)
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


@cache
def symmetry_operators(laue: str) -> np.ndarray:
    """List a Laue class's proper rotations.

    Parameters
    ----------
    laue
        One of the eleven Laue classes, such as ``"-3m"``. The main axis is the crystal's z. In
        -3m the half turns are about the a-axes, as in R-3m.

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


def disorientation(first: np.ndarray, second: np.ndarray, laue: str) -> np.ndarray:
    """Measure the least turn that takes one crystal onto another of the same phase.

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
    cosine = np.abs(_overlaps(first, second, laue)).max(axis=-1)
    return np.degrees(2 * np.arccos(np.minimum(cosine, 1.0)))


def nearest_equivalent(quaternions: np.ndarray, reference: np.ndarray, laue: str) -> np.ndarray:
    """Spell each of (n, 4) orientations as the equivalent quaternion closest to its reference."""
    overlaps = _overlaps(quaternions, reference, laue)
    best = np.abs(overlaps).argmax(axis=-1)
    sign = np.where(overlaps[np.arange(len(best)), best] < 0, -1.0, 1.0)
    return multiply(quaternions, symmetry_operators(laue)[best]) * sign[:, None]


def _overlaps(first: np.ndarray, second: np.ndarray, laue: str) -> np.ndarray:
    """Give the dot product of ``second`` with each equivalent of ``first``."""
    return multiply(np.asarray(first) * _CONJUGATE, np.asarray(second)) @ symmetry_operators(laue).T
