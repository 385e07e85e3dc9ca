"""The outer shape of one particle."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_positive
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.harmonics import PAPER_LEVEL, sphere_grid
from napari_grainsmith.shell.settings import MAX_ORDER

_FINE_LEVEL = 5  # 10,242 directions, which leave 1/16 of the slack of the paper's 642
_MESH_LEVEL = 4  # a judgement: 5,120 triangles look smooth and are quick to draw


def equivalent_diameter(volume: Any) -> Any:
    """Give the diameter of the sphere of this volume."""
    return np.cbrt(6 * volume / np.pi)


@dataclass(frozen=True, eq=False)
class Shell:
    """A star-shaped surface about the origin: its radius is a series of spherical harmonics.

    Attributes
    ----------
    coefficients
        (order + 1)² numbers in µm, of the real orthonormal harmonics. (l, m) is at l² + l + m.
    """

    coefficients: np.ndarray

    def __post_init__(self) -> None:
        values = np.array(self.coefficients, dtype=float)
        is_square = values.size > 0 and math.isqrt(values.size) ** 2 == values.size
        if values.ndim != 1 or not is_square or not np.isfinite(values).all():
            raise InputError("A shell needs 1, 4, 9, 16, ... finite coefficients in one row.")
        if (order := harmonics.order_of(values)) > MAX_ORDER:
            raise InputError(f"A shell has harmonics up to order {MAX_ORDER}, not {order}.")
        object.__setattr__(self, "coefficients", values)

    @classmethod
    def sphere(cls, diameter: float) -> "Shell":
        """Make a sphere of ``diameter`` µm."""
        require_positive("diameter", diameter)
        return cls(np.array([diameter / 2 / harmonics.Y00]))

    @property
    def order(self) -> int:
        """The highest order L of the harmonics."""
        return harmonics.order_of(self.coefficients)

    @cached_property
    def volume(self) -> float:
        """The enclosed volume in µm³."""
        return float(harmonics.enclosed_volume(self.coefficients))

    @cached_property
    def area(self) -> float:
        """The surface's area in µm², from its `mesh`."""
        vertices, faces = self.mesh()
        first, second, third = vertices[faces.T]
        return float(_lengths(np.cross(second - first, third - first)).sum() / 2)

    @property
    def diameter(self) -> float:
        """The diameter in µm of the sphere of the same volume."""
        return float(equivalent_diameter(self.volume))

    @property
    def max_radius(self) -> float:
        """A close upper bound of the radius, in µm: no point of the surface lies beyond it."""
        return self._fine_bounds[1]

    @property
    def min_radius(self) -> float:
        """A close lower bound of the radius, in µm."""
        return self._fine_bounds[0]

    def radii(self, directions: np.ndarray) -> np.ndarray:
        """Give the radius in µm along each (z, y, x) vector of an (..., 3) array."""
        vectors = np.asarray(directions, dtype=float)
        flat = vectors.reshape(-1, 3)
        units = flat / np.maximum(_lengths(flat), np.finfo(float).tiny)[:, None]
        return harmonics.evaluate(self.coefficients, units).reshape(vectors.shape[:-1])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Tell which (z, y, x) points of an (..., 3) array, in µm from the centre, are inside."""
        positions = np.asarray(points, dtype=float)
        flat = positions.reshape(-1, 3)
        distances = _lengths(flat)
        least, most = self.rough_bounds
        inside = distances <= least
        unsure = np.flatnonzero(~inside & (distances <= most))
        inside[unsure] = distances[unsure] <= self.radii(flat[unsure])
        return inside.reshape(positions.shape[:-1])

    def mesh(self, level: int = _MESH_LEVEL) -> tuple[np.ndarray, np.ndarray]:
        """Give a closed surface of 20·4^level triangles: (z, y, x) vertices in µm, and faces.

        The faces wind outwards when the columns are taken as right-handed axes. Reverse each face
        when you reverse the columns to (x, y, z).
        """
        grid = sphere_grid(level)
        return grid.directions * self.radii(grid.directions)[:, None], grid.faces.copy()

    def bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the lower and upper (z, y, x) corners, in µm, of a box that holds the shell."""
        points = sphere_grid().directions * self._grid_radii[:, None]
        margin = self._slack(PAPER_LEVEL, extra_order=1)
        return points.min(axis=0) - margin, points.max(axis=0) + margin

    def with_diameter(self, diameter: float) -> "Shell":
        """Scale the shell to the volume of a sphere of ``diameter`` µm."""
        require_positive("diameter", diameter)
        return Shell(self.coefficients * (diameter / self.diameter))

    def is_positive(self) -> bool:
        """Tell whether the radius is certainly above 0 in every direction, not only on a grid."""
        if self.rough_bounds[0] > 0:
            return True
        return bool(self._grid_radii.min() > 0) and self.min_radius > 0

    @cached_property
    def rough_bounds(self) -> tuple[float, float]:
        """Quick, wider bounds than ``min_radius`` and ``max_radius``."""
        return self._bounds(self._grid_radii, PAPER_LEVEL)

    @cached_property
    def _grid_radii(self) -> np.ndarray:
        return harmonics.evaluate(self.coefficients, sphere_grid().directions)

    @cached_property
    def _fine_bounds(self) -> tuple[float, float]:
        radii = harmonics.evaluate(self.coefficients, sphere_grid(_FINE_LEVEL).directions)
        return self._bounds(radii, _FINE_LEVEL)

    def _bounds(self, radii: np.ndarray, level: int) -> tuple[float, float]:
        slack = self._slack(level)
        return float(radii.min() - slack), float(radii.max() + slack)

    def _slack(self, level: int, extra_order: int = 0) -> float:
        """Bound what a grid can miss of an extreme. A coordinate is one order above the radius."""
        # The slope is 0 there, and along a great circle order l bends by at most l² times its
        # amplitude (Bernstein's inequality).
        orders = np.arange(self.order + 1)
        amplitudes = harmonics.order_norms(self.coefficients) * np.sqrt(2 * orders + 1)
        bend = harmonics.Y00 * ((orders + extra_order) ** 2 @ amplitudes)
        return float(sphere_grid(level).gap ** 2 / 2 * bend)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
