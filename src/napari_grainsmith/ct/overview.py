"""A coarse grid of a scan's voxels, on which everything global is decided, first of all its kind.

The grid is the same whether the scan is later worked on whole or in chunks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import Box, spanned
from napari_grainsmith.ct.smoothing import axis_sigmas, blur_reach, blurred
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.volume import Volume

# Judgements, of time and memory against detail: the grid has about 100 points along each axis, and
# a slab takes 64 MB as floats.
_MOST_POINTS = 1_200_000
_SLAB_VOXELS = 2**24
# In voxels. A judgement: beyond the blur's correlation, and well within one particle.
_NEARBY = 3
# A judgement: no material lies this many ranges beyond the other voxels, but a fill value does.
_SPIKE_IN_RANGES = 100
_STAGE = "Looking at the scan"
# A judgement: a segmented electrode has a few phases, so more values are grey levels or labels.
_MOST_PHASES = 8
# Judgements: enough to tell the kind, and little enough to read while a file is being opened.
_GLANCED_PLANES = 9
_PLANES = 3
_PLANE_SIDE = 1024
# Judgements, which tests/ct/test_kinds_of_scan.py holds to synthetic scans. Labels score near 1 on
# both. Grey levels score near 0 on the first, and a phase far lower on the second.
_LEAST_COHERENCE = 0.7
_LEAST_FULLNESS = 0.75


@dataclass(frozen=True, eq=False)
class CoarseGrid:
    """Every few voxels of a volume. Each point stands for the cell of voxels around it."""

    shape: tuple[int, ...]
    spacing: np.ndarray
    steps: np.ndarray

    @classmethod
    def over(cls, shape: tuple[int, ...], spacing: np.ndarray) -> "CoarseGrid":
        """Choose cells that are as near to cubes as the voxels allow."""
        length = spacing.min()
        while True:
            steps = np.clip(np.rint(length / spacing), 1, np.maximum(np.array(shape) // 4, 1))
            if np.prod(shape / steps) <= _MOST_POINTS:
                return cls(shape, spacing, steps.astype(int))
            length *= 1.1

    @property
    def cell(self) -> np.ndarray:
        """A cell's size in µm."""
        return self.steps * self.spacing

    def positions(self, axis: int) -> np.ndarray:
        """Give the voxel index of each point along an axis."""
        step, length = self.steps[axis], self.shape[axis]
        return np.minimum(np.arange(0, length, step) + step // 2, length - 1)

    def spread(self, cells: np.ndarray, z: int, box: Box) -> np.ndarray:
        """Give each voxel of the box's plane ``z`` the value of its cell."""
        rows, columns = (np.arange(box[n].start, box[n].stop) // self.steps[n] for n in (1, 2))
        return cells[z // self.steps[0]][rows].take(columns, axis=1)

    def cube_of(self, voxels: int) -> np.ndarray:
        """Give the sides of a cube of about this many voxels, or of a square in an image."""
        sizes = self.spacing[spanned(self.shape)]
        side = (voxels * sizes.prod()) ** (1 / len(sizes))
        return np.minimum(np.ceil(side / self.spacing).astype(int), self.shape)

    def box_around(self, point: tuple[Any, ...], voxels: int) -> Box:
        """Give a cube of about this many voxels around a point, inside the volume."""
        lengths = self.cube_of(voxels)
        first = np.clip(np.array(point) * self.steps - lengths // 2, 0, self.shape - lengths)
        return tuple(map(slice, first.tolist(), (first + lengths).tolist()))


@dataclass(frozen=True, eq=False)
class GreyOverview:
    """The blurred grey level at each point, and a few voxels away along y and along x."""

    values: np.ndarray
    nearby: np.ndarray


def sample_values(data: Any, grid: CoarseGrid, progress: Progress) -> np.ndarray:
    """Give the voxel at each point, as it is."""
    rows, columns = grid.positions(1), grid.positions(2)
    return np.concatenate(
        [
            slab[planes].take(rows, 1).take(columns, 2)
            for slab, planes in _slabs(data, grid, 0, progress)
        ]
    )


def sample_grey(data: Any, grid: CoarseGrid, blur: float, progress: Progress) -> GreyOverview:
    """Blur only the planes that hold points."""
    sigmas = axis_sigmas(blur, grid.spacing)
    rows, columns = grid.positions(1), grid.positions(2)
    picks = [
        np.ix_(rows, columns),
        np.ix_(_shifted(rows, data.shape[1]), columns),
        np.ix_(rows, _shifted(columns, data.shape[2])),
    ]
    sampled = []
    for slab, planes in _slabs(data, grid, blur_reach(sigmas)[0], progress):
        smooth = blurred(without_spikes(slab), sigmas, planes)
        sampled.append(np.stack([smooth[:, y, x] for y, x in picks]))
    stack = np.concatenate(sampled, axis=1)
    return GreyOverview(stack[0], stack[1:])


def finite(voxels: np.ndarray, fill: float | None = None) -> np.ndarray:
    """Replace NaN and infinity by ``fill``, or else by the lowest value."""
    if voxels.dtype.kind != "f" or (is_number := np.isfinite(voxels)).all():
        return voxels
    if fill is None:
        fill = voxels[is_number].min() if is_number.any() else 0.0
    return np.where(is_number, voxels, voxels.dtype.type(fill))


def without_spikes(voxels: np.ndarray) -> np.ndarray:
    """Make voxels finite, and put the median for the few that lie far beyond all others."""
    voxels = finite(voxels)
    if voxels.itemsize <= 2:
        return voxels
    low, middle, high = np.quantile(voxels[:, ::3, ::3], [0.001, 0.5, 0.999])
    reach = _SPIKE_IN_RANGES * (high - low)
    is_spike = (voxels < low - reach) | (voxels > high + reach)
    return np.where(is_spike, middle, voxels) if reach and is_spike.any() else voxels


def _shifted(positions: np.ndarray, length: int) -> np.ndarray:
    ahead = positions + _NEARBY
    return np.where(ahead < length, ahead, np.maximum(positions - _NEARBY, 0))


def _slabs(
    data: Any, grid: CoarseGrid, reach: int, progress: Progress
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield slabs that hold the grid's planes with ``reach`` around, and where these lie."""
    planes = grid.positions(0)
    slab_voxels = min(_SLAB_VOXELS, np.prod(data.shape) // 8)
    at_once = max(slab_voxels // (data.shape[1] * data.shape[2] * grid.steps[0]), 1)
    for first in range(0, len(planes), at_once):
        progress(_STAGE, first / len(planes))
        chosen = planes[first : first + at_once]
        start = int(max(chosen[0] - reach, 0))
        yield np.asarray(data[start : int(chosen[-1] + reach + 1)]), chosen - start


def volume_kind(volume: Volume) -> str:
    """Tell from a few planes whether a 2D or 3D image holds ``grey``, ``phases`` or ``labels``."""
    data = volume.data if volume.data.ndim == 3 else volume.data[None]
    step = max(data.shape[1:]) // 512 + 1
    planes = np.unique(
        ((np.arange(_GLANCED_PLANES) + 0.5) * len(data) / _GLANCED_PLANES).astype(int)
    ).tolist()
    return find_kind(data, np.stack([np.asarray(data[z, ::step, ::step]) for z in planes]))


def find_kind(data: Any, samples: np.ndarray) -> str:
    """Decide on ``grey``, ``phases`` or ``labels``. ``samples`` are voxels on a grid."""
    samples = finite(samples)
    values = np.unique(samples)
    if len(values) <= 2:
        return "phases"
    are_whole = values[0] >= 0 and np.array_equal(values, np.floor(values))
    if len(values) <= _MOST_PHASES:
        is_each_one_body = all(_is_one_body(samples == value) for value in values[values != 0])
        return "labels" if are_whole and is_each_one_body else "phases"
    return "labels" if are_whole and _come_in_patches(data, samples) else "grey"


def listed_phases(samples: np.ndarray) -> str:
    """Spell the commonest values with their shares of the volume."""
    values, counts = np.unique(samples, return_counts=True)
    shown = np.sort(np.argsort(-counts)[:_MOST_PHASES])
    words = [f"{float(values[n]):g} ({counts[n] / samples.size:.0%})" for n in shown]
    return ", ".join(words) + (" and more" if len(values) > len(shown) else "")


def _is_one_body(mask: np.ndarray) -> bool:
    """A particle nearly fills the ellipsoid of its moments. A phase is scattered."""
    points = np.argwhere(mask)
    covariance = np.cov(points.T, bias=True) + np.eye(3) / 12
    return len(points) > _LEAST_FULLNESS * 4 * np.pi / 3 * np.sqrt(np.linalg.det(5 * covariance))


def _come_in_patches(data: Any, samples: np.ndarray) -> bool:
    """Tell whether the voxels of a typical value mostly lie beside their like."""
    occupied = np.flatnonzero((samples != samples.flat[0]).any(axis=(1, 2)))
    places = (np.quantile(occupied, np.linspace(0.2, 0.8, _PLANES)) + 0.5) / len(samples)
    middle = [
        slice(max(length - _PLANE_SIDE, 0) // 2, (length + _PLANE_SIDE) // 2)
        for length in data.shape[1:]
    ]
    planes = np.stack([np.asarray(data[int(place * len(data)), *middle]) for place in places])
    here = planes[:, 1:-1, 1:-1]
    # Two steps along x, so that a scan enlarged by repeating its voxels does not pass.
    in_row = (here == planes[:, 1:-1, :-2]) & (here == planes[:, 1:-1, 2:])
    in_patch = in_row | np.roll(in_row, 1, axis=2) | np.roll(in_row, -1, axis=2)
    in_patch &= (here == planes[:, :-2, 1:-1]) | (here == planes[:, 2:, 1:-1])
    _, value, counts = np.unique(here, return_inverse=True, return_counts=True)
    coherence = np.bincount(value.ravel(), in_patch.ravel()) / counts
    return bool(here.size and np.quantile(coherence, 0.75) > _LEAST_COHERENCE)
