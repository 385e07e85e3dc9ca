"""From a vendor's Euler angles to quaternions in the map's frame, and back."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_grainsmith.compute.threads import thread_map
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import Phase
from napari_grainsmith.data.rotations import as_quaternions, as_rotation, from_bunge
from napari_grainsmith.io.ebsd.frames import FRAME_ROTATION_AXES, X_ALONG_A_STAR

Angles = tuple[np.ndarray, np.ndarray, np.ndarray]

NO_SOLUTION = 4 * math.pi
"""What EDAX writes for an angle of an unindexed point. In its exports in degrees, 720."""

# With room for angles that were rounded up in the file.
_FULL_CIRCLE = {"radians": 2 * math.pi + 0.01, "degrees": 360.5}
HEXAGONAL_AXES = ("-3", "-3m", "6/m", "6/mmm")
_BLOCK = 1 << 14  # a judgement: 128 kB for each array, which stays in a core's cache
# A judgement: damage leaves a few angles out of range, and a wrong unit nearly all.
_MOST_OUT_OF_RANGE = 0.1
_LEAST_ROTATION = 0.5  # in degrees, a judgement: less hardly moves a c-axis
# Rotations by 120° about (1, 1, 1), which make the file's b-axis, or its a-axis, our z.
_B_TO_Z = (0.5, -0.5, -0.5, -0.5)
_A_TO_Z = (0.5, 0.5, 0.5, 0.5)


def settle_unit(
    source: str, angles: Angles, indexed: np.ndarray, stated: str | None, given: str | None
) -> tuple[str, np.ndarray]:
    """Decide between degrees and radians. Give the unit, and which points have a solution."""
    largest = np.maximum(np.maximum(np.abs(angles[0]), np.abs(angles[1])), np.abs(angles[2]))
    solved = indexed & np.isfinite(largest)
    beyond = np.flatnonzero(solved & (largest > _FULL_CIRCLE["radians"]))
    if 2 * len(beyond) < np.count_nonzero(solved) or (given or stated) != "degrees":
        # 4π is a marker only among radians, where it stands for Φ and φ2 at least.
        marked = np.maximum(*(np.abs(angle[beyond] - NO_SOLUTION) for angle in angles[1:])) < 0.01
        solved[beyond[marked]] = False
        beyond = beyond[~marked]
    solved[beyond[np.abs(largest[beyond] - 720) < 0.01]] = False
    count = np.count_nonzero(solved)
    are_large = bool(np.count_nonzero(solved[beyond]) > _MOST_OUT_OF_RANGE * count)
    unit = given or _judged_unit(source, stated, are_large, largest[solved].max(initial=0))
    wild = solved & (largest > _FULL_CIRCLE[unit])
    if (wild_count := np.count_nonzero(wild)) > _MOST_OUT_OF_RANGE * count:
        raise InputError(
            f"{source} has Euler angles up to {largest[wild].max():.6g}, which is more than a full "
            f"circle in {unit}. Check its columns and `angle_unit`."
        )
    if wild_count:
        warn(f"{source} has {wild_count} points with angles over 360°, taken as unindexed.")
    return unit, solved & ~wild


def _judged_unit(source: str, stated: str | None, are_large: bool, largest: float) -> str:
    if are_large:
        if stated == "radians":
            warn(f"{source} should hold radians, but its angles are larger. Read as degrees.")
        return "degrees"
    if stated is None and largest > 0:
        warn(
            f"{source} does not state the unit of its angles. They stay within 2π, and are read "
            "as radians. If they are degrees, give `angle_unit='degrees'`."
        )
    if stated == "degrees" and 0 < largest <= _FULL_CIRCLE["radians"]:
        warn(
            f"{source} should hold degrees, and is read so, but no angle exceeds {largest:.3g}. "
            "If they are radians, give `angle_unit='radians'`."
        )
    return stated or "radians"


def to_quaternions(angles: Angles, unit: str, sample_frame: str, about_c: np.ndarray) -> np.ndarray:
    """Convert in blocks that fit the cache. ``about_c`` adds to φ2, and NaN there stays NaN."""
    scale = math.pi / 180 if unit == "degrees" else 1.0
    quaternions = np.empty((len(about_c), 4))

    def convert(start: int) -> None:
        part = slice(start, start + _BLOCK)
        with np.errstate(invalid="ignore"):
            first, tilt, last = (scale * angle[part] for angle in angles)
            radians = np.array([*between_frames(first, tilt, sample_frame), last + about_c[part]])
            quaternions[part] = from_bunge(radians.T)

    with thread_map() as each:
        list(each(convert, range(0, len(about_c), _BLOCK)))
    return quaternions


def between_frames(
    first: np.ndarray, tilt: np.ndarray, frame: str
) -> tuple[np.ndarray, np.ndarray]:
    """Move φ1 and Φ between a vendor's sample frame and the map's, in either direction."""
    if frame not in FRAME_ROTATION_AXES:
        return first, tilt
    return 2 * math.radians(FRAME_ROTATION_AXES[frame]) - first, tilt + math.pi


def warn_of_rotation(path: Path, what: str, degrees: Sequence[float | None]) -> None:
    """Say so where a header states a rotation between the angles' frame and the map."""
    angles = [angle if angle and math.isfinite(angle) else 0.0 for angle in degrees]
    if any(abs(math.remainder(angle, 360)) > _LEAST_ROTATION for angle in angles):
        listed = ", ".join(f"{angle:.4g}°" for angle in angles)
        warn(
            f"{path} states {what} of {listed}, which is not undone. Grains are unaffected, but "
            "crystal directions against the map may be wrong. Check them on a known texture, and "
            "give `sample_frame` if another frame fits."
        )


def rotation_about_c(phase: Phase, crystal_frame: str, is_31m: bool) -> float:
    """Give the radians to add to φ2 that put x along a, or along a two-fold axis in -31m."""
    if phase.laue not in HEXAGONAL_AXES:
        return 0.0
    thirties = (is_31m and phase.laue == "-3m") - (crystal_frame == X_ALONG_A_STAR)
    return math.radians(30 * thirties)


def with_unique_axis_as_z(quaternions: np.ndarray, axis: str) -> np.ndarray:
    """Rename a monoclinic crystal's axes, since 2/m is taken to have its two-fold axis along z."""
    if not len(quaternions):
        return quaternions
    renaming = as_rotation(np.array(_B_TO_Z if axis == "b" else _A_TO_Z))
    return as_quaternions(as_rotation(quaternions) * renaming)


def unique_axis(cell: tuple[float, ...]) -> str:
    """Name a monoclinic cell's two-fold axis, which faces its one oblique angle."""
    return "cba"[int(np.argmax(np.abs(np.subtract(cell[:2:-1], 90))))]
