"""Sizes, shapes and contacts of the grains in a 3D label array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import uint64

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.threads import map_with_progress
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.rotations import angle_between_lines
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.grains.kernels import Triple
from napari_grainsmith.shell.shape import equivalent_diameter

# Judgements that change no result: thin slabs share the work evenly, but each reads a plane twice.
_SLAB_VOXELS = 2**21
_THINNEST_SLAB = 16
# Averaged over all directions, a surface shows 3/2 of its area in voxel faces (Cauchy-Crofton).
AREA_PER_FACE = 2 / 3
_COVARIANCE_COLUMNS = np.array([[4, 7, 8], [7, 5, 9], [8, 9, 6]])

MOMENTS = 10
"""The sums of 1, z, y, x, zz, yy, xx, zy, zx and yx over a grain's voxels."""
LABEL_BITS = 32
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: Fibonacci hashing

_inlined = kernel(inline="always")


@dataclass(frozen=True, eq=False)
class Tally:
    """Whole-number sums over a label array, so that its parts add up exactly in any order.

    Attributes
    ----------
    moments
        A row for each label but 0, in rising order: the label, then its ``MOMENTS``.
    faces
        A row for each pair of touching labels: a key, then its faces across z, y and x.
    """

    moments: np.ndarray
    faces: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """Add up the tallies of parts of one array."""
        return cls(
            _summed_by_key([part.moments for part in parts]),
            _summed_by_key([part.faces for part in parts]),
        )

    @property
    def labels(self) -> np.ndarray:
        """The labels that occur, without 0."""
        return self.moments[:, 0]

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the higher label of each row of ``faces``. The lower may be 0."""
        return np.divmod(self.faces[:, 0], 1 << LABEL_BITS)

    def areas(self, voxel_size: float) -> np.ndarray:
        """Estimate the smooth area in µm² of each row of ``faces``."""
        counts = self.faces[:, 1:]
        # A flat boundary's faces are its three projections. The outside of a grain is not flat.
        flat, curved = np.linalg.norm(counts, axis=1), AREA_PER_FACE * counts.sum(axis=1)
        return np.where(self.pairs[0] > 0, flat, curved) * voxel_size**2


def tally_part(labels: np.ndarray, first: Triple = (0, 0, 0), corner: Triple = (0, 0, 0)) -> Tally:
    """Tally a block that lies at ``corner``. Voxels before index ``first`` are only neighbours."""
    rows = 1 << max(12, labels.shape[2].bit_length() + 1)
    while True:
        moments = np.zeros((rows + 1, 1 + MOMENTS), np.int64)
        faces = np.zeros((8 * rows + 1, 4), np.int64)
        if tally_block(labels, first, corner, moments, faces):
            return Tally(*(table[np.flatnonzero(table[:-1, 0])] for table in (moments, faces)))
        rows *= 4


def tally_labels(
    labels: np.ndarray, *, threads: int | None = None, progress: Progress = no_progress
) -> Tally:
    """Tally a (z, y, x) array. Its own edge does not count as a surface."""
    if labels.dtype not in (np.uint16, np.uint32):
        labels = labels.astype(label_dtype(int(labels.max())))
    thickness = max(_THINNEST_SLAB, _SLAB_VOXELS // math.prod(labels.shape[1:]))

    def slab(start: int) -> Tally:
        low = max(start - 1, 0)
        block = np.ascontiguousarray(labels[low : start + thickness])
        return tally_part(block, (start - low, 0, 0), (low, 0, 0))

    starts = range(0, len(labels), thickness)
    return Tally.joined(map_with_progress(slab, starts, progress, "Measuring grains", threads))


def shared_faces(labels: np.ndarray, voxel_size: float = 1.0) -> dict[str, np.ndarray]:
    """List the pairs of grains that touch.

    Returns
    -------
    dict of columns
        ``label_a`` < ``label_b``, neither 0, the number of voxel ``faces`` between them, and
        ``area_um2``: that of the smooth boundary, free of the voxels' steps.
    """
    tally = tally_labels(labels)
    lower, higher = tally.pairs
    columns = {
        "label_a": lower,
        "label_b": higher,
        "faces": tally.faces[:, 1:].sum(axis=1),
        "area_um2": tally.areas(voxel_size),
    }
    return {name: values[lower > 0] for name, values in columns.items()}


def principal_axes(tally: Tally) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each grain's centre, rising variances and their directions as columns, in voxels."""
    means = tally.moments[:, 1:] / tally.moments[:, 1:2]
    middle = means[:, 1:4]
    # Each voxel is a small cube, which adds 1/12 along every axis.
    covariance = means[:, _COVARIANCE_COLUMNS] - middle[:, :, None] * middle[:, None, :]
    variances, directions = np.linalg.eigh(covariance + np.eye(3) / 12)
    return middle, variances, directions


def grain_statistics(
    tally: Tally, voxel_size: float, origin: np.ndarray, pore: int = -1
) -> dict[str, np.ndarray]:
    """Give the grains' columns. ``origin`` is the first voxel's centre, from the particle's.

    ``pore`` is the label that stands for the pores, if any. It is above every grain's.
    """
    tally = Tally(tally.moments[tally.labels != pore], tally.faces)
    counts = tally.moments[:, 1]
    middle, variances, directions = principal_axes(tally)
    lengths = 2 * np.sqrt(5 * variances) * voxel_size  # an ellipsoid has variances of a² / 5
    centres = origin + voxel_size * middle
    long_axes = directions[:, :, 2]
    long_axes = np.where(np.sum(long_axes * centres, axis=1)[:, None] < 0, -long_axes, long_axes)
    return {
        "label": tally.labels,
        "volume_um3": counts * voxel_size**3,
        "diameter_um": equivalent_diameter(counts) * voxel_size,
        **{f"centre_{axis}_um": centres[:, n] for n, axis in enumerate("zyx")},
        "distance_um": np.linalg.norm(centres, axis=1),
        "long_axis_um": lengths[:, 2],
        "middle_axis_um": lengths[:, 1],
        "short_axis_um": lengths[:, 0],
        **{f"direction_{axis}": long_axes[:, n] for n, axis in enumerate("zyx")},
        "axis_ratio": lengths[:, 2] / lengths[:, 0],
        "angle_deg": angle_between_lines(long_axes, centres),
        **_contacts(tally, voxel_size, pore),
    }


def _contacts(tally: Tally, voxel_size: float, pore: int) -> dict[str, np.ndarray]:
    lower, higher = tally.pairs
    walls = AREA_PER_FACE * voxel_size**2 * tally.faces[:, 1:].sum(axis=1) * (higher == pore)
    areas, inner = tally.areas(voxel_size) * (higher != pore), (lower > 0) & (higher != pore)
    size = int(tally.labels.max(initial=0)) + 1

    def total(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, values, size)[tally.labels]

    exposed = total(higher, areas * ~inner)
    return {
        "surface_area_um2": total(lower, areas + walls) + total(higher, areas),
        "exposed_area_um2": exposed,
        "neighbours": (total(lower, inner) + total(higher, inner)).astype(np.int64),
        "at_surface": exposed > 0,
        "pore_area_um2": total(lower, walls),
    }


def _summed_by_key(tables: Sequence[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(tables)
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    starts = np.flatnonzero(np.diff(rows[:, 0], prepend=-1))
    sums = np.add.reduceat(rows, starts)
    sums[:, 0] = rows[starts, 0]
    return sums


@_inlined
def _slot(table: np.ndarray, key: int) -> int:
    """Find or claim a key's row in a hash table. Column 0 holds the keys, the last row the load."""
    mask = uint64(len(table) - 2)
    slot = (uint64(key) * _SCRAMBLE >> uint64(LABEL_BITS)) & mask
    while table[slot, 0] != key:
        if table[slot, 0] == 0:
            table[slot, 0] = key
            table[-1, 0] += 1
        else:
            slot = (slot + uint64(1)) & mask
    return slot


@_inlined
def _add_faces(faces: np.ndarray, first: int, second: int, axis: int, count: int) -> None:
    if first != second:
        key = np.int64(min(first, second)) << LABEL_BITS | np.int64(max(first, second))
        faces[_slot(faces, key), 1 + axis] += count


@_inlined
def _add_run(moments: np.ndarray, label: int, z: int, y: int, x: int, count: int) -> None:
    slot = _slot(moments, np.int64(label))
    steps = count * (count - 1) // 2
    sum_x = count * x + steps
    sum_xx = x * (sum_x + steps) + steps * (2 * count - 1) // 3
    moments[slot, 1] += count
    moments[slot, 2] += count * z
    moments[slot, 3] += count * y
    moments[slot, 4] += sum_x
    moments[slot, 5] += count * z * z
    moments[slot, 6] += count * y * y
    moments[slot, 7] += sum_xx
    moments[slot, 8] += count * z * y
    moments[slot, 9] += sum_x * z
    moments[slot, 10] += sum_x * y


@kernel
def tally_block(
    labels: np.ndarray,
    first: tuple[int, int, int],
    corner: tuple[int, int, int],
    moments: np.ndarray,
    faces: np.ndarray,
) -> bool:
    """Sum the voxels from index ``first`` on, with their faces towards lower indices.

    ``corner`` is the position of ``labels[0, 0, 0]``. The sums go into two zeroed hash tables of
    2ⁿ + 1 rows. Returns False where those are too small.
    """
    depth, height, width = labels.shape
    ends = np.empty(width + 1, np.int64)
    for z in range(first[0], depth):
        for y in range(first[1], height):
            if 2 * moments[-1, 0] + width >= len(moments) - 1:
                return False
            if 2 * faces[-1, 0] + 3 * width >= len(faces) - 1:
                return False
            behind, above = max(z - 1, 0), max(y - 1, 0)
            # Cut the row where it or a neighbouring row changes, without a branch to mispredict.
            cuts = 0
            for x in range(first[2], width - 1):
                here, after = uint64(x), uint64(x + 1)
                ends[uint64(cuts)] = x + 1
                cuts += (
                    (labels[z, y, here] ^ labels[z, y, after])
                    | (labels[z, above, here] ^ labels[z, above, after])
                    | (labels[behind, y, here] ^ labels[behind, y, after])
                ) != 0
            ends[cuts] = width
            start = run_start = first[2]
            _add_faces(faces, labels[z, y, start], labels[z, y, max(start - 1, 0)], 2, 1)
            for cut in range(cuts + 1):
                here, end = uint64(start), ends[cut]
                label = labels[z, y, here]
                _add_faces(faces, label, labels[behind, y, here], 0, end - start)
                _add_faces(faces, label, labels[z, above, here], 1, end - start)
                following = labels[z, y, uint64(min(end, width - 1))]
                if following != label or end == width:
                    _add_faces(faces, label, following, 2, 1)
                    if label:
                        run = corner[0] + z, corner[1] + y, corner[2] + run_start
                        _add_run(moments, label, run[0], run[1], run[2], end - run_start)
                    run_start = end
                start = end
    return True
