"""How a crystal lies against its own grain: its c-axis, its a-axes, and the grain's size."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.rotations import angle_between_lines, from_bunge
from napari_grainsmith.grains.geometry import GrainGeometry

AXES = ("longest", "middle", "shortest")
# Limits of the parameters, as judgements: at these, a crystal is within 2° of its ideal.
MOST_LOG_WEIGHT, MOST_SPIN = 4.0, 30.0
_A_AXES = {"-3": 6, "-3m": 6, "6/m": 6, "6/mmm": 6, "4/m": 4, "4/mmm": 4}


@dataclass(frozen=True)
class ShapeTie:
    """All zeros is no tie.

    Attributes
    ----------
    long, middle
        A c-axis is the direction of a normal vector along the grain's own axes. These are the
        logarithms of its deviations along the long and the middle one, over that along the short.
    spin
        How closely an a-axis follows the long axis, as a von Mises concentration. Below 0, the
        long axis lies midway between two a-axes.
    size
        From -1 to 1: how far the largest grains have the largest angles to the radius.
    """

    long: float = 0.0
    middle: float = 0.0
    spin: float = 0.0
    size: float = 0.0

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "ShapeTie":
        limits = {"long": MOST_LOG_WEIGHT, "middle": MOST_LOG_WEIGHT, "spin": MOST_SPIN, "size": 1}
        for name, most in limits.items():
            require_between(f"texture's tie '{name}'", float(stored[name]), -most, most)
        return cls(*(float(stored[name]) for name in limits))

    def to_dict(self) -> dict[str, float]:
        return asdict(self)

    def c_axes(
        self,
        radii: np.ndarray,
        geometry: GrainGeometry,
        zones: np.ndarray,
        angle_at: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw (z, y, x) c-axes about the grains' axes, with the measured angles to the radii.

        Within each of the ``zones``, the drawn angles are ranked, and ``angle_at`` gives the angle
        in degrees of each rank from 0 to 1. That is the least move that gives the distribution.
        """
        deviations = np.exp([self.long, self.middle, 0]) * rng.standard_normal((len(radii), 3))
        drawn = np.einsum("nk,nki->ni", deviations, geometry.axes)
        # A cut meets a grain in proportion to its width, and the measured angles are of cuts.
        weights = np.ones(len(radii)) if geometry.were_cut else np.cbrt(geometry.volumes)
        within = rng.random(len(radii))
        levels = _ranks(angle_between_lines(drawn, radii), zones, weights, within)
        if self.size:
            sizes = _ranks(geometry.volumes, zones, weights, within)
            mixed = (1 - abs(self.size)) * levels + self.size * sizes
            levels = _ranks(mixed, zones, weights, within)
        outward, angles = unit(radii), np.radians(angle_at(levels))[:, None]
        along = np.sum(drawn * outward, axis=1, keepdims=True)
        sideways = unit(drawn - along * outward)
        return np.copysign(np.cos(angles), along) * outward + np.sin(angles) * sideways

    def orientations(
        self, c_axes: np.ndarray, long_axes: np.ndarray, laue: str, rng: np.random.Generator
    ) -> np.ndarray:
        """Give crystals of these c-axes their a-axes, as quaternions."""
        count = a_axes_of(laue)
        spins = rng.vonmises(np.pi * (self.spin < 0), abs(self.spin), len(c_axes))
        spins = (spins + 2 * np.pi * rng.integers(count, size=len(c_axes))) / count
        z, y, x = c_axes.T
        bunge = np.column_stack([np.arctan2(x, -y), np.arctan2(np.hypot(x, y), z), spins])
        bunge[:, 2] += bearing_in_crystal(from_bunge(bunge * [1, 1, 0]), long_axes)
        quaternions = from_bunge(bunge)
        return np.where(quaternions[:, :1] < 0, -quaternions, quaternions)


def a_axes_of(laue: str) -> int:
    """Count the directions about c that a grain's axis cannot tell apart."""
    return _A_AXES.get(laue, 2)


def bearing_in_crystal(quaternions: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Give the angle in radians about c, from the a-axis to each (z, y, x) direction."""
    (w, x, y, z), (dz, dy, dx) = quaternions.T, directions.T
    along_a = (1 - 2 * (y * y + z * z)) * dx + 2 * (x * y + w * z) * dy + 2 * (x * z - w * y) * dz
    across = 2 * (x * y - w * z) * dx + (1 - 2 * (x * x + z * z)) * dy + 2 * (y * z + w * x) * dz
    return np.arctan2(across, along_a)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale to length 1. A vector of no length points along z."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.maximum(lengths, 1e-300), [1.0, 0.0, 0.0])


def _ranks(
    values: np.ndarray, zones: np.ndarray, weights: np.ndarray, within: np.ndarray
) -> np.ndarray:
    """Give the share of its zone's weight that lies below each value, and ``within`` its own."""
    order, totals = np.lexsort((values, zones)), np.bincount(zones, weights)
    below = np.empty(len(values))
    below[order] = np.cumsum(weights[order])
    return (below - within * weights - (np.cumsum(totals) - totals)[zones]) / totals[zones]
