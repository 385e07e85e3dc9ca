"""One particle's pores, as ellipsoids that any grid can draw."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.grains.diagram import Grid


@dataclass(frozen=True, eq=False)
class Pores:
    """Spheroids about the radius, which may overlap, and a central void.

    Attributes
    ----------
    spheroids
        (n, 5) in µm: the centre (z, y, x), and the half lengths along the radius and across it.
    void_share
        The void is the particle's shell, scaled by this.
    """

    spheroids: np.ndarray
    void_share: float = 0.0


def stamp(spheroids: np.ndarray, labels: np.ndarray, grid: Grid, values: np.ndarray | int) -> None:
    """Give the samples in each spheroid its value, in place. Zeros stay, and the first one wins."""
    steps = np.array(grid.steps, float)
    to_samples = np.linalg.pinv(steps)
    middles = (spheroids[:, :3] - grid.origin) @ to_samples
    reaches = spheroids[:, 3:].max(axis=1)[:, None] * np.linalg.norm(to_samples, axis=0)
    low = np.clip(np.ceil(middles - reaches), 0, grid.shape).astype(np.int64)
    high = np.clip(np.floor(middles + reaches) + 1, 0, grid.shape).astype(np.int64)
    near = np.flatnonzero((high > low).all(axis=1))[::-1]
    values = np.broadcast_to(values, len(spheroids))[near].astype(labels.dtype)
    origin = np.array(grid.origin, float)
    _stamp(spheroids[near], low[near], high[near], values, origin, steps, labels)


@kernel(error_model="numpy")
def _stamp(
    spheroids: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    values: np.ndarray,
    origin: np.ndarray,
    steps: np.ndarray,
    labels: np.ndarray,
) -> None:
    for n in range(len(spheroids)):
        cz, cy, cx = spheroids[n, 0], spheroids[n, 1], spheroids[n, 2]
        across = 1 / spheroids[n, 4] ** 2
        excess = (1 / spheroids[n, 3] ** 2 - across) / (cz * cz + cy * cy + cx * cx + 1e-300)
        for k in range(low[n, 0], high[n, 0]):
            for j in range(low[n, 1], high[n, 1]):
                for i in range(low[n, 2], high[n, 2]):
                    z = origin[0] + k * steps[0, 0] + j * steps[1, 0] + i * steps[2, 0] - cz
                    y = origin[1] + k * steps[0, 1] + j * steps[1, 1] + i * steps[2, 1] - cy
                    x = origin[2] + k * steps[0, 2] + j * steps[1, 2] + i * steps[2, 2] - cx
                    along = z * cz + y * cy + x * cx
                    square = across * (z * z + y * y + x * x) + excess * along * along
                    if square < 1 and labels[k, j, i]:
                        labels[k, j, i] = values[n]
