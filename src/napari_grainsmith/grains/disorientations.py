"""Giving neighbouring grains the disorientations that the maps show, twins and colonies included.

A grain takes a neighbour's orientation, rotated by a measured misorientation, if that brings the
particle's boundaries nearer to the measured ones. The c-axes' angles to the radius and to the
grains' own axes are held to the distributions that they had.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.rotations import angle_between_lines, c_axes
from napari_grainsmith.grains.geometry import GrainGeometry
from napari_grainsmith.io.limits import require_shape, require_within

BIN_DEGREES = 5.0  # a judgement: the usual tolerance, and several times the noise of indexing
CLASSES = 37
"""A boundary's class is its disorientation's bin, up to 180°, or else the last: a twin."""
TWIN = CLASSES - 1
LOW_ANGLE = 15.0  # degrees, the usual end of low-angle boundaries
_MOST_STORED = 10_000  # a judgement: a fit writes 300
# Judgements: closer than this is below the noise of any map, and further sweeps gain little.
_CLOSE, _MOST_SWEEPS, _TRIES = 0.005, 40, 8
_FLOOR = 0.02  # a judgement: added to a class's share, so that an empty one does not rule


@dataclass(frozen=True, eq=False)
class Disorientations:
    """The boundaries of measured sections.

    Attributes
    ----------
    shares
        (2, `CLASSES`): each class's share by length, and by number. In 3D, the first is its share
        by area. The second is that by width, since a cut meets a wide boundary more often.
    examples
        (k, 4) measured misorientations, as quaternions in the crystal's frame.
    """

    shares: np.ndarray
    examples: np.ndarray

    @property
    def low_angle_share(self) -> float:
        return float(self.shares[0, : int(LOW_ANGLE / BIN_DEGREES)].sum())

    @property
    def twin_share(self) -> float:
        return float(self.shares[0, TWIN])

    def to_dict(self) -> dict[str, Any]:
        return {"shares": self.shares.tolist(), "examples": self.examples.tolist()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Disorientations":
        shares, examples = (np.array(stored[name], float) for name in ("shares", "examples"))
        require_between("number of misorientations", len(examples), 1, _MOST_STORED)
        require_shape("shares of the disorientations", shares, (2, CLASSES))
        require_shape("misorientations", examples, (len(examples), 4))
        require_within("shares of the disorientations", shares, 0, 1)
        require_within("length of a misorientation", np.linalg.norm(examples, axis=1), 0.9, 1.1)
        return cls(shares, examples)

    def matched(
        self,
        quaternions: np.ndarray,
        guides: np.ndarray,
        geometry: GrainGeometry,
        laue: str,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Reorient some grains. ``guides`` are (n, k, 3) unit vectors, (z, y, x)."""
        from napari_grainsmith.ebsd.symmetry import conjugate, multiply  # needs SciPy

        if not len(geometry.areas):
            return quaternions
        rotations, symmetries = _rotations(laue)
        examples = self.examples / np.linalg.norm(self.examples, axis=1, keepdims=True)
        examples = np.vstack([examples, conjugate(examples)])
        moves = multiply(rotations[:symmetries, None], examples).reshape(-1, 4)
        kinds = classes_of(np.eye(1, 4).repeat(len(moves), axis=0), moves, laue)

        count, (first, second) = len(quaternions), geometry.pairs
        weights = np.array([geometry.areas, np.sqrt(geometry.areas)])
        weights /= weights.sum(axis=1, keepdims=True)
        order = np.argsort(np.r_[first, second], kind="stable")
        starts = np.searchsorted(np.r_[first, second][order], np.arange(count + 1))
        contacts = np.column_stack([np.r_[second, first][order], order % len(first)])
        quaternions, guides = quaternions.copy(), np.ascontiguousarray(guides)
        classes = classes_of(quaternions[first], quaternions[second], laue)
        bins = np.array([_guide_bins(quaternions, guides[:, k]) for k in range(guides.shape[1])])
        wanted = np.vstack([self.shares, [np.bincount(row, None, CLASSES) / count for row in bins]])
        excess = np.zeros_like(wanted)
        excess[:2] = [np.bincount(classes, row, CLASSES) for row in weights] - self.shares
        for _ in range(_MOST_SWEEPS):
            if np.abs(excess[:2]).sum(axis=1).max() / 2 < _CLOSE:
                break
            lacking = np.maximum(-excess[:2], 0).sum(axis=0) + _CLOSE / CLASSES
            chances = (lacking / np.maximum(np.bincount(kinds, None, CLASSES), 1))[kinds]
            tried = moves[rng.choice(len(moves), _TRIES * count, p=chances / chances.sum())]
            grains, lots = rng.integers(count, size=len(tried)), rng.random(len(tried))
            state = quaternions, classes, bins, excess
            costs = 1 / (wanted + _FLOOR)
            _sweep(
                grains,
                lots,
                tried,
                starts,
                contacts,
                weights,
                guides,
                rotations,
                symmetries,
                costs,
                *state,
            )
        return np.where(quaternions[:, :1] < 0, -quaternions, quaternions)


def classes_of(first: np.ndarray, second: np.ndarray, laue: str) -> np.ndarray:
    """Give the class of the boundary between each two (n, 4) orientations."""
    return _classes(np.ascontiguousarray(first), np.ascontiguousarray(second), *_rotations(laue))


@cache
def _rotations(laue: str) -> tuple[np.ndarray, int]:
    """List the symmetries and then the twins' rotations, and count the first."""
    from napari_grainsmith.ebsd.pseudo_symmetry import mistakes_of
    from napari_grainsmith.ebsd.symmetry import symmetry_operators

    return np.vstack([symmetry_operators(laue), mistakes_of(laue)]), len(symmetry_operators(laue))


def _guide_bins(quaternions: np.ndarray, guides: np.ndarray) -> np.ndarray:
    return (angle_between_lines(c_axes(quaternions), guides) / BIN_DEGREES).astype(np.int64)


Quaternion = tuple[float, float, float, float]


@kernel(inline="always")
def _row(quaternions: np.ndarray, row: int) -> Quaternion:
    return quaternions[row, 0], quaternions[row, 1], quaternions[row, 2], quaternions[row, 3]


@kernel(inline="always")
def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (a, b, c, d), (w, x, y, z) = first, second
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


@kernel(fastmath=True)
def _class(first: Quaternion, second: Quaternion, rotations: np.ndarray, symmetries: int) -> int:
    w, x, y, z = _product((first[0], -first[1], -first[2], -first[3]), second)
    nearest = 0.0
    for n in range(len(rotations)):
        overlap = w * rotations[n, 0] + x * rotations[n, 1] + y * rotations[n, 2]
        overlap = abs(overlap + z * rotations[n, 3])
        if n < symmetries:
            nearest = max(nearest, overlap)
        elif overlap > np.cos(np.radians(BIN_DEGREES) / 2):
            return TWIN
    return min(int(np.degrees(2 * np.arccos(min(nearest, 1.0))) / BIN_DEGREES), TWIN - 1)


@kernel
def _classes(
    first: np.ndarray, second: np.ndarray, rotations: np.ndarray, symmetries: int
) -> np.ndarray:
    classes = np.empty(len(first), np.int64)
    for n in range(len(first)):
        classes[n] = _class(_row(first, n), _row(second, n), rotations, symmetries)
    return classes


@kernel
def _shift(excess: np.ndarray, costs: np.ndarray, row: int, old: int, new: int, by: float) -> float:
    """Move a share between two classes, and give the change of the weighted sum of squares."""
    change = costs[row, old] * by * (by - 2 * excess[row, old])
    excess[row, old] -= by
    change += costs[row, new] * by * (by + 2 * excess[row, new])
    excess[row, new] += by
    return change


@kernel
def _sweep(
    grains: np.ndarray,
    lots: np.ndarray,
    moves: np.ndarray,
    starts: np.ndarray,
    contacts: np.ndarray,
    weights: np.ndarray,
    guides: np.ndarray,
    rotations: np.ndarray,
    symmetries: int,
    costs: np.ndarray,
    quaternions: np.ndarray,
    classes: np.ndarray,
    bins: np.ndarray,
    excess: np.ndarray,
) -> None:
    new_classes, new_bins = np.empty(len(contacts), np.int64), np.empty(len(bins), np.int64)
    share = 1 / len(quaternions)
    for n, grain in enumerate(grains):
        start, end = starts[grain], starts[grain + 1]
        if start == end:
            continue
        parent = contacts[start + int(lots[n] * (end - start)), 0]
        w, x, y, z = tried = _product(_row(quaternions, parent), _row(moves, n))
        change = 0.0
        for at in range(start, end):
            other, pair = contacts[at, 0], contacts[at, 1]
            new_classes[at] = _class(tried, _row(quaternions, other), rotations, symmetries)
            for row in range(2):
                change += _shift(
                    excess, costs, row, classes[pair], new_classes[at], weights[row, pair]
                )
        for k in range(len(bins)):
            cosine = (1 - 2 * (x * x + y * y)) * guides[grain, k, 0]
            cosine += 2 * (y * z - w * x) * guides[grain, k, 1]
            cosine += 2 * (x * z + w * y) * guides[grain, k, 2]
            new_bins[k] = int(np.degrees(np.arccos(min(abs(cosine), 1.0))) / BIN_DEGREES)
            change += _shift(excess, costs, 2 + k, bins[k, grain], new_bins[k], share)
        for at in range(start, end):
            pair = contacts[at, 1]
            if change < 0:
                classes[pair] = new_classes[at]
            else:
                for row in range(2):
                    _shift(excess, costs, row, new_classes[at], classes[pair], weights[row, pair])
        for k in range(len(bins)):
            if change < 0:
                bins[k, grain] = new_bins[k]
            else:
                _shift(excess, costs, 2 + k, new_bins[k], bins[k, grain], share)
        if change < 0:
            for part in range(4):
                quaternions[grain, part] = tried[part]
