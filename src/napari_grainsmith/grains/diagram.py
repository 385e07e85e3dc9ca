"""The generalised balanced power diagram, and the grids that it is drawn on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Diagram:
    """A point x belongs to the seed i with the least ``sqrt((x − sᵢ)ᵀ Mᵢ (x − sᵢ)) − rᵢ``.

    Attributes
    ----------
    seeds
        (n, 3) positions s, (z, y, x) in µm from the particle's centre.
    metrics
        (n, 3, 3) symmetric positive definite matrices M, without a unit.
    weights
        (n,) head starts r in µm.
    """

    seeds: np.ndarray
    metrics: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.seeds)

    def subset(self, chosen: np.ndarray) -> "Diagram":
        """Keep the seeds that a mask or a list of indices chooses."""
        return Diagram(self.seeds[chosen], self.metrics[chosen], self.weights[chosen])


@dataclass(frozen=True, eq=False)
class Grid:
    """Sample (k, j, i) lies at ``origin + (k, j, i) @ steps``, in µm and in (z, y, x) order.

    A plane, oblique or not, is a grid with one sample along its first axis.
    """

    shape: tuple[int, int, int]
    origin: np.ndarray
    steps: np.ndarray

    @classmethod
    def box(cls, shape: tuple[int, int, int], origin: np.ndarray, voxel_size: float) -> "Grid":
        """Make a grid of cubes along the axes, whose first voxel has its centre at ``origin``."""
        return cls(shape, np.asarray(origin, float), voxel_size * np.eye(3))
