"""Grains that a grid shows in several pieces: counting them, and giving the strays away.

Voxels are connected through their faces, which is what a mesher needs. The work is done on runs
of equal labels along x, of which there are far fewer than voxels.
"""

from dataclasses import dataclass

import numpy as np
from numba import uint64

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import connected_groups, join, number_groups
from napari_grainsmith.grains.statistics import Tally


@dataclass(frozen=True, eq=False)
class GrainPieces:
    """The connected pieces of an array whose border is background. Piece 0 is the outside.

    Attributes
    ----------
    run_starts, run_pieces
        Each run's first flat index (and the array's size at the end), and its piece.
    labels, sizes
        Each piece's label and number of voxels.
    """

    run_starts: np.ndarray
    run_pieces: np.ndarray
    labels: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> "GrainPieces":
        """Find the pieces of a (z, y, x) array of fewer than 2³¹ runs."""
        flat = labels.reshape(-1)
        starts, rows = _find_runs(flat, labels.shape[2])
        pieces = _join_runs(flat, starts, rows, labels.shape[1], labels.shape[2])
        return cls(starts, pieces, *_describe_pieces(flat, starts, pieces))

    @property
    def strays(self) -> np.ndarray:
        """Which pieces are not the largest of their grain, or are holes."""
        largest_first = np.argsort(-self.sizes, kind="stable")
        _, main = np.unique(self.labels[largest_first], return_index=True)
        strays = np.ones(len(self.labels), bool)
        strays[largest_first[main[1:]]] = strays[0] = False
        return strays


def give_away_strays(labels: np.ndarray, pieces: GrainPieces, pore: int = -1) -> None:
    """Join each stray piece and hole to the grain that it shares most faces with, in place.

    A stray that has no path to a grain's main piece is an island, and becomes background, or
    joins the pore that it lies in. The pieces of the label ``pore`` stay as they are.
    """
    is_pore = pieces.labels == pore
    strays = pieces.strays & ~is_pore
    runs = np.flatnonzero(strays[pieces.run_pieces])
    lengths = pieces.run_starts[runs + 1] - pieces.run_starts[runs]
    before = np.cumsum(lengths) - lengths
    voxels = np.repeat(pieces.run_starts[runs] - before, lengths) + np.arange(lengths.sum())
    own = np.repeat(pieces.run_pieces[runs], lengths).astype(np.int64)
    strides = np.array(labels.strides) // labels.itemsize
    beside = np.concatenate([voxels + stride for stride in (*strides, *-strides)])
    neighbours = pieces.run_pieces[np.searchsorted(pieces.run_starts, beside, "right") - 1]
    owners = new_owners(np.where(strays | is_pore, 0, pieces.labels), np.tile(own, 6), neighbours)
    owners = new_owners(np.where(is_pore, pore, owners), np.tile(own, 6), neighbours)
    labels.flat[voxels] = owners[own]


def erase_floating_grains(labels: np.ndarray, tally: Tally, pore: int = -1) -> bool:
    """Erase grains that have no path to the particle's largest body. Tell whether any had none."""
    lower, higher = tally.pairs
    inner, grains = (lower > 0) & (higher != pore), tally.moments[tally.labels != pore]
    ends = np.searchsorted(grains[:, 0], lower[inner]), np.searchsorted(grains[:, 0], higher[inner])
    bodies = connected_groups(len(grains), *ends)
    if bodies.any():
        floats = bodies != np.bincount(bodies, grains[:, 1]).argmax()
        is_outside = np.bincount(bodies, np.isin(grains[:, 0], higher[lower == 0])) > 0
        new = np.arange(tally.labels[-1] + 1, dtype=labels.dtype)
        new[grains[floats, 0]] = np.where(is_outside[bodies[floats]], 0, max(pore, 0))
        for plane in labels:
            plane[:] = new[plane]
    return bool(bodies.any())


def new_owners(owners: np.ndarray, strays: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Spread the owners inwards, given the two pieces of each face of a stray."""
    span = int(owners.max()) + 1
    while (open_faces := (owners[strays] == 0) & (owners[neighbours] > 0)).any():
        offers = strays[open_faces] * span + owners[neighbours[open_faces]]
        offers, faces = np.unique(offers, return_counts=True)
        stray, owner = np.divmod(offers[np.argsort(-faces, kind="stable")], span)
        stray, best = np.unique(stray, return_index=True)
        owners[stray] = owner[best]
    return owners


@kernel
def _find_runs(flat: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each run's first flat index, and each row's first run."""
    rows = np.empty(len(flat) // width + 1, np.int64)
    most = len(rows) + 1
    for index in range(len(flat) - 1):
        most += flat[uint64(index)] != flat[uint64(index + 1)]
    starts = np.empty(most, np.int64)
    count = 0
    for row in range(len(rows) - 1):
        rows[row], starts[count] = count, row * width
        count += 1
        for index in range(row * width + 1, (row + 1) * width):
            starts[uint64(count)] = index
            count += flat[uint64(index)] != flat[uint64(index - 1)]
    rows[-1], starts[count] = count, len(flat)
    return starts[: count + 1], rows


@kernel
def _join_runs(
    flat: np.ndarray, starts: np.ndarray, rows: np.ndarray, height: int, width: int
) -> np.ndarray:
    """Give each run its piece, by union-find over the row above and the row behind."""
    parents = np.empty(len(starts) - 1, np.int32)
    for run in range(len(parents)):
        parents[run] = run
    for row in range(len(rows) - 1):
        for back in (1 if row % height else 0, height if row >= height else 0):
            run, other, end = rows[row], rows[row - back], rows[row + 1]
            while back and run < end:
                if flat[uint64(starts[uint64(run)])] == flat[uint64(starts[uint64(other)])]:
                    join(parents, run, other)
                lead = starts[uint64(run + 1)] - starts[uint64(other + 1)] - back * width
                run += lead <= 0
                other += lead >= 0
    number_groups(parents)
    return parents


@kernel
def _describe_pieces(
    flat: np.ndarray, starts: np.ndarray, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count = 0
    for piece in pieces:
        count = max(count, piece + 1)
    labels, sizes = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for run in range(len(pieces)):
        labels[pieces[run]] = flat[starts[run]]
        sizes[pieces[run]] += starts[run + 1] - starts[run]
    return labels, sizes
