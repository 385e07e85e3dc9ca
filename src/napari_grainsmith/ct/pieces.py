"""The pieces of the solid and their contacts: measured in one pass, and kept as a graph.

All merging is decided on this graph, whose sums add up over chunks. Row 0 is the pore space.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numba
import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import connected_groups
from napari_grainsmith.ct.boxes import Box, spanned, starts, stops, within

# By the number of axes. A smooth surface of any shape shows, on average, one and a half times its
# area in voxel faces, and an outline 4/π times its length.
_AREA_PER_FACE_AREA = {2: np.pi / 4, 3: 2 / 3}
UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}
_SECOND_MOMENTS = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])
_AREA, _SADDLE, _GAP, _THIN_GAP = 0, 1, 2, 5
THIN_WIDTH = 4  # a judgement, in voxels: whole particles seldom face each other so closely
# A judgement: a longer search means that the hash table is too full. No result depends on it.
_MAX_PROBES = 200


@dataclass(frozen=True, eq=False)
class SolidPieces:
    """A row for each piece. Positions are voxel indices in the whole volume."""

    sums: np.ndarray
    """Over its voxels: 1, z, y, x, zz, zy, zx, yy, yx, xx."""
    sealed: np.ndarray
    """How many of its voxels are sealed gaps."""
    free_area: np.ndarray
    """Of its faces towards pores, in µm²."""
    peak: np.ndarray
    """Its greatest depth. In a volume that came labelled, its label there."""
    peak_at: np.ndarray
    first: np.ndarray
    last: np.ndarray
    border: np.ndarray
    """The highest code among the borders that it touches, or 0."""

    def __len__(self) -> int:
        return len(self.peak)

    @property
    def voxels(self) -> np.ndarray:
        return self.sums[:, 0]

    @property
    def centres(self) -> np.ndarray:
        return self.sums[:, 1:4] / np.maximum(self.sums[:, :1], 1)


@dataclass(frozen=True, eq=False)
class Contacts:
    """A row for each two pieces that touch, or that face each other across a narrow gap."""

    pairs: np.ndarray
    area: np.ndarray
    """Of the faces that they share, in µm²."""
    saddle: np.ndarray
    """The greatest depth at which they touch, or 0."""
    gap: np.ndarray
    """The pore voxels between them, seen along z, y and x."""
    thin_gap: np.ndarray
    """Those of them that lie where the gap is at most ``THIN_WIDTH`` wide."""


Rows = TypeVar("Rows", SolidPieces, Contacts)


def stacked(parts: Sequence[Rows]) -> Rows:
    """Put the rows of several parts one after another."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(parts[0]))
    return type(parts[0])(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Graph:
    """The pieces so far, and the piece that each of the first basins now belongs to."""

    pieces: SolidPieces
    contacts: Contacts
    piece_of_basin: np.ndarray
    spacing: np.ndarray
    """In µm, along the axes that the scan extends along: two in an image."""

    def joined(self, pairs: np.ndarray) -> "Graph":
        """Make one piece of each two in ``pairs``."""
        return self._grouped(connected_groups(len(self.pieces), *pairs.T))

    def by_position(self) -> "Graph":
        """Number the pieces by where their peaks lie, so that chunks do not change any tie."""
        order = np.lexsort((*self.pieces.peak_at.T, np.arange(len(self.pieces)) > 0))
        return self._grouped(np.argsort(order))

    def _grouped(self, groups: np.ndarray) -> "Graph":
        return Graph(
            _grouped_pieces(self.pieces, groups),
            _grouped_contacts(self.contacts, groups),
            groups[self.piece_of_basin],
            self.spacing,
        )

    @property
    def fullness(self) -> np.ndarray:
        """The share of its ellipsoid that each piece fills.

        It is 1 for an ellipsoid, 0.92 for half a ball, 0.89 for a box and 0.95 for a rectangle.
        """
        return self.pieces.voxels / ellipsoid_voxels(self.pieces.sums, len(self.spacing))

    @property
    def sphericity(self) -> np.ndarray:
        """The area of the ball of each piece's volume over the piece's own, or the like in 2D."""
        shared = np.bincount(
            self.contacts.pairs.ravel(), self.contacts.area.repeat(2), len(self.pieces)
        )
        ndim = len(self.spacing)
        area = _AREA_PER_FACE_AREA[ndim] * (self.pieces.free_area + shared)
        radius = (self.pieces.voxels * self.spacing.prod() / UNIT_BALL[ndim]) ** (1 / ndim)
        return ndim * UNIT_BALL[ndim] * radius ** (ndim - 1) / np.maximum(area, 1e-300)


def covariances(sums: np.ndarray) -> np.ndarray:
    """Give each piece's second moments about its centre, with each voxel a small cube."""
    means = sums / np.maximum(sums[:, :1], 1)
    return means[:, _SECOND_MOMENTS] - means[:, 1:4, None] * means[:, None, 1:4] + np.eye(3) / 12


def ellipsoid_voxels(sums: np.ndarray, ndim: int) -> np.ndarray:
    """Give the volume of the ellipsoid with the same second moments. No body exceeds it."""
    determinant = np.linalg.det((ndim + 2) * covariances(sums)[:, -ndim:, -ndim:])
    return UNIT_BALL[ndim] * np.sqrt(np.maximum(determinant, 0))


def moment_sums(labels: np.ndarray, count: int) -> np.ndarray:
    """Give the ``sums`` of the labels from 0 to ``count``, where those of 0 are 0."""
    sums, corners = np.zeros((count + 1, 10)), np.zeros((count + 1, 3), np.int64)
    start, stop = np.zeros(3, np.int64), np.array(labels.shape, np.int64)
    _sum_runs(labels, start, stop, start, sums, corners, corners)
    return sums


def _runs(groups: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(groups[order], prepend=-1))


def _grouped_pieces(pieces: SolidPieces, groups: np.ndarray) -> SolidPieces:
    # Of equal peaks the last wins, as within a basin.
    order = np.lexsort((*-pieces.peak_at.T[::-1], -pieces.peak, groups))
    runs = _runs(groups, order)
    return SolidPieces(
        np.add.reduceat(pieces.sums[order], runs),
        np.add.reduceat(pieces.sealed[order], runs),
        np.add.reduceat(pieces.free_area[order], runs),
        pieces.peak[order[runs]],
        pieces.peak_at[order[runs]],
        np.minimum.reduceat(pieces.first[order], runs),
        np.maximum.reduceat(pieces.last[order], runs),
        np.maximum.reduceat(pieces.border[order], runs),
    )


def _grouped_contacts(contacts: Contacts, groups: np.ndarray) -> Contacts:
    pairs = np.sort(groups[contacts.pairs], axis=1).astype(np.int64)
    keys = pairs[:, 0] * len(groups) + pairs[:, 1]
    order = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    order = order[np.argsort(keys[order], kind="stable")]
    runs = _runs(keys, order)
    return Contacts(
        pairs[order[runs]],
        np.add.reduceat(contacts.area[order], runs),
        np.maximum.reduceat(contacts.saddle[order], runs),
        np.add.reduceat(contacts.gap[order], runs),
        np.add.reduceat(contacts.thin_gap[order], runs),
    )


def survey(
    basins: np.ndarray,
    count: int,
    depth: np.ndarray,
    block: Box,
    core: Box,
    spacing: np.ndarray,
    crack_width: int,
) -> tuple[SolidPieces, Contacts]:
    """Measure the basins of ``block`` inside ``core``. Borders and sealed voxels are left at 0.

    A peak is the deepest voxel in the core or in the rim that contacts reach into. A peak in the
    rim tells which basin of the next block this one is a part of.
    """
    inner = within(core, block)
    low, high, origin = starts(inner), stops(inner), starts(block)
    sums = np.zeros((count + 1, 10))
    first, last = np.full((count + 1, 3), 2**31), np.zeros((count + 1, 3), np.int64)
    _sum_runs(basins, low, high, origin, sums, first, last)

    peak, peak_at = np.zeros(count + 1), np.zeros((count + 1, 3), np.int64)
    rim_end = np.minimum(high + crack_width + 1, basins.shape)
    _find_peaks(basins, depth, np.maximum(low - 1, 0), rim_end, peak, peak_at)

    face_areas = spacing[spanned(basins.shape)].prod() / spacing
    slots = 2 ** int(16 * count + 1024).bit_length()
    while True:
        free_area = np.zeros(count + 1)
        keys, values = np.zeros(slots, np.int64), np.zeros((slots, _THIN_GAP + 3))
        if _sum_faces(basins, depth, low, high, face_areas, crack_width, free_area, keys, values):
            break
        slots *= 4
    keys, values = keys[keys > 0], values[keys > 0]
    pairs = np.stack(np.divmod(keys, 2**32), axis=1)
    return (
        SolidPieces(
            sums,
            np.zeros(count + 1),
            free_area,
            peak,
            peak_at + origin,
            first,
            last,
            np.zeros(count + 1, np.uint8),
        ),
        Contacts(pairs, values[:, _AREA], values[:, _SADDLE], *np.hsplit(values[:, _GAP:], 2)),
    )


@kernel
def _sum_runs(
    basins: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    origin: np.ndarray,
    sums: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> None:
    for k in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            row, i = basins[k, j], low[2]
            while i < high[2]:
                basin, start = row[i], i
                while i < high[2] and row[i] == basin:
                    i += 1
                if basin == 0:
                    continue
                n, z, y, x0 = i - start, k + origin[0], j + origin[1], start + origin[2]
                x = x0 + (n - 1) / 2
                xx = x * x + (n * n - 1) / 12
                moments = (1.0, 1.0 * z, 1.0 * y, x, 1.0 * z * z, 1.0 * z * y, z * x, 1.0 * y * y)
                for column, moment in enumerate((*moments, y * x, xx)):
                    sums[basin, column] += n * moment
                for axis, (begin, end) in enumerate(((z, z), (y, y), (x0, x0 + n - 1))):
                    first[basin, axis] = min(first[basin, axis], begin)
                    last[basin, axis] = max(last[basin, axis], end)


@kernel
def _find_peaks(
    basins: np.ndarray,
    depth: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    peak: np.ndarray,
    peak_at: np.ndarray,
) -> None:
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            row, depths = basins[z, y, low[2] : high[2]], depth[z, y, low[2] : high[2]]
            for x in range(len(row)):
                basin = row[x]
                # Of equals the last wins, since that is where a plateau drains to.
                if depths[x] >= peak[basin] and basin:
                    peak[basin] = depths[x]
                    peak_at[basin, 0], peak_at[basin, 1], peak_at[basin, 2] = z, y, low[2] + x


@kernel(inline="always")
def _slot(keys: np.ndarray, one: int, other: int) -> int:
    """Find or claim a pair's row in the hash table. −1 says that the table is too full."""
    key = (numba.int64(min(one, other)) << 32) + max(one, other)
    slot = (key * 0x2545F4914F6CDD1D >> 33) & (len(keys) - 1)
    for _ in range(_MAX_PROBES):
        if keys[slot] == key or keys[slot] == 0:
            keys[slot] = key
            return slot
        slot = (slot + 1) & (len(keys) - 1)
    return -1


@kernel
def _sum_faces(
    basins: np.ndarray,
    depth: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    face_areas: np.ndarray,
    crack_width: int,
    free_area: np.ndarray,
    keys: np.ndarray,
    values: np.ndarray,
) -> bool:
    planes, height, width = basins.shape
    flat, depths = basins.reshape(-1), depth.reshape(-1)
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            row = (z * height + y) * width
            for axis, step in enumerate((height * width, width, 1)):
                if axis == 0 and planes == 1:
                    continue
                for x in range(low[2], high[2]):
                    here = row + x
                    basin = flat[here]
                    if basin == 0:
                        continue
                    behind = z if axis == 0 else y if axis == 1 else x
                    ahead = (planes if axis == 0 else height if axis == 1 else width) - 1 - behind
                    if behind == 0 or flat[here - step] == 0:
                        free_area[basin] += face_areas[axis]
                    other = flat[here + step] if ahead else 0
                    if other == basin:
                        continue
                    gap = 0
                    if other == 0:
                        free_area[basin] += face_areas[axis]
                        while other == 0 and gap < min(crack_width, ahead - 1):
                            gap += 1
                            other = flat[here + (gap + 1) * step]
                        if other == 0 or other == basin:
                            continue
                    slot = _slot(keys, basin, other)
                    if slot < 0:
                        return False
                    if gap:
                        values[slot, _GAP + axis] += gap
                        values[slot, _THIN_GAP + axis] += gap * (gap <= THIN_WIDTH)
                    else:
                        values[slot, _AREA] += face_areas[axis]
                        saddle = min(depths[here], depths[here + step])
                        values[slot, _SADDLE] = max(values[slot, _SADDLE], saddle)
    return True
