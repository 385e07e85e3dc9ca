"""What a texture needs to know of the grains that it orients: their shapes and their contacts."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.grains.statistics import Tally, principal_axes


@dataclass(frozen=True, eq=False)
class GrainGeometry:
    """A row for each grain.

    Attributes
    ----------
    volumes
        In any unit.
    axes
        (n, 3, 3): its long, middle and short axis, each as (z, y, x).
    pairs, areas
        (2, m) rows of grains that touch, and the area of each boundary in any unit.
    were_cut
        True for the grains that a cut has met, and not all those of a volume.
    """

    volumes: np.ndarray
    axes: np.ndarray
    pairs: np.ndarray
    areas: np.ndarray
    were_cut: bool = False

    @classmethod
    def of(cls, tally: Tally, labels: np.ndarray) -> "GrainGeometry":
        """Describe the grains of these labels. One that the tally lacks is a round speck."""
        rows = np.full(max(tally.labels.max(), labels.max()) + 1, -1)
        rows[labels] = np.arange(len(labels))
        volumes, axes = np.ones(len(labels) + 1), np.tile(np.eye(3), (len(labels) + 1, 1, 1))
        volumes[rows[tally.labels]] = tally.moments[:, 1]
        axes[rows[tally.labels]] = principal_axes(tally)[2].transpose(0, 2, 1)[:, ::-1]
        pairs = rows[np.array(tally.pairs)]
        kept = (pairs >= 0).all(axis=0)
        return cls(volumes[:-1], axes[:-1], pairs[:, kept], tally.areas(1.0)[kept])
