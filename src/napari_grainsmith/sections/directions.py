"""Whether two pieces of solid are one particle, by where their grains point.

Long grains mostly point at their particle's centre. So the shards of one particle point at the
centre that they share, and two particles that touch each point at their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_grainsmith.sections.descriptors import grain_moments

# In standard errors. Chance goes beyond this about once in 700 times.
_CLEAR = 3.0
# A judgement: this share of each piece's grains, nearest the other piece, lies at their neck.
_NECK_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class GrainDirections:
    """Each grain's piece, area, and centre as x + iy in pixels.

    ``axes`` has twice the angle of the long axis, and a length from 0 for a disc to 1 for a line.
    """

    pieces: np.ndarray
    areas: np.ndarray
    centres: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, owners: np.ndarray) -> "GrainDirections":
        """Measure the grains. ``owners`` has each one's piece in the row of its label."""
        moments = grain_moments(labels)
        (down, mixed), (_, across) = moments.covariances.transpose(1, 2, 0)
        axes = (across - down + 2j * mixed) / (across + down)
        return cls(owners[moments.labels], moments.pixels, moments.centres @ [1j, 1], axes)

    def are_one(self, smaller: Sequence[int], larger: Sequence[int]) -> bool | None:
        """Judge two groups of pieces. None where the grains do not tell."""
        small, large = (np.flatnonzero(np.isin(self.pieces, one)) for one in (smaller, larger))
        if not (len(small) and len(large)):
            return None
        own, other, shared = map(self._centre, (small, large, np.append(small, large)))
        to_own, to_shared = self._pointing(small, own), self._pointing(small, shared)
        preference = _standard_errors(to_own - to_shared)
        if preference < -_CLEAR and _standard_errors(to_shared) > _CLEAR:
            objection = self._pointing(large, other) - self._pointing(large, shared)
            return True if _standard_errors(objection) < _CLEAR else None
        if preference > _CLEAR and _standard_errors(to_own) > _CLEAR:
            # The two ends of one long particle pass that too. But its waist's grains lie across it.
            at_neck = [
                self._pointing(self._nearest(grains, toward), centre)
                for grains, centre, toward in ((small, own, other), (large, other, own))
            ]
            return False if _standard_errors(np.concatenate(at_neck)) > _CLEAR else None
        return None

    def _centre(self, grains: np.ndarray) -> complex:
        return complex(np.average(self.centres[grains], weights=self.areas[grains]))

    def _pointing(self, grains: np.ndarray, centre: complex) -> np.ndarray:
        """Give 1 for a line that points at the centre, and −1 for one that lies across."""
        return np.real(self.axes[grains] * np.exp(-2j * np.angle(self.centres[grains] - centre)))

    def _nearest(self, grains: np.ndarray, point: complex) -> np.ndarray:
        distances = np.abs(self.centres[grains] - point)
        return grains[distances <= np.quantile(distances, _NECK_SHARE)]


def _standard_errors(values: np.ndarray) -> float:
    """Tell how far the values' sum is above 0."""
    return float(values.sum() / (np.linalg.norm(values) or 1))
