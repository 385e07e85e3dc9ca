"""What the writers of grids start from."""

from dataclasses import dataclass

import numpy as np

MICROMETRE_NOTE = "Lengths are in micrometres (um)."
FRAME_NOTE = "The frame is right-handed, with its origin at the centre of the particle."


@dataclass(frozen=True, eq=False)
class Voxels:
    """A particle on a grid, with the crystal of each grain.

    Attributes
    ----------
    labels
        (z, y, x), with 0 around the particle.
    size
        A voxel's edge in µm.
    corner
        The lowest corner of the first voxel, in µm and in the files' order: (x, y, z).
    orientations
        Quaternions (w, x, y, z) in the row of each label. Row 0 is not used.
    notes
        Lines that say where the particle came from. They may hold users' text.
    """

    labels: np.ndarray
    size: float
    corner: np.ndarray
    orientations: np.ndarray
    laue: str
    notes: tuple[str, ...] = ()

    @property
    def grain_count(self) -> int:
        """How many grains the particle has, those too small for this grid included."""
        return len(self.orientations) - 1

    def voxels_per_label(self) -> np.ndarray:
        """Count each label's voxels, the background's too."""
        counts = np.zeros(len(self.orientations), np.int64)
        for plane in self.labels:
            counts += np.bincount(plane.ravel(), minlength=len(counts))
        return counts

    def present_grains(self) -> np.ndarray:
        """List the grains that have a voxel."""
        return np.flatnonzero(self.voxels_per_label()[1:]) + 1
