"""The geometry that a smooth mesh must follow. All lengths here are in element sizes.

A *region* is the outside (0), a grain, or a closed pore. A boundary between two grains is where
their distances in the diagram are equal, which is known exactly. The surface of the solid is the
zero of a signed depth on a grid, so that a shell, whole grains, pores and a void are one case.
"""

from typing import NamedTuple

import cc3d
import numpy as np
from scipy import ndimage

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.meshing.vectors import Vector, dot, minus, plus, row, step, times

MARGIN = 12
"""Voxels of outside round the particle. The lattice reaches about this far from the solid."""
_BLUR = 0.6  # in voxels. It hides their steps, and more would round off the pores' edges
_SLAB_VOXELS = 2**24  # changes no result: thin slabs repeat their margins, thick ones take memory
_STIFFNESS = 40.0  # of a volume against its wall. Chosen with benchmarks/meshes.py
# Several threads correct a region above about this volume at once, each by itself. An eighth of
# its wall is in work at a time, so they overshoot unless its stiffness is well under 8.
_LARGE, _STIFFNESS_IF_LARGE = 1000.0, 3.0
_FARTHEST = 2.0  # a judgement: the linear estimate of a distance means nothing beyond it


class Target(NamedTuple):
    """The regions, as compiled loops read them.

    Attributes
    ----------
    seeds
        A row for each label up to the last grain's: position, metric (9) and weight.
    depths
        The signed depth in the solid, in voxels of the size ``voxel``. The first lies at 0.
    volumes
        Each region's true volume.
    stiffness
        What a squared error of each region's volume costs.
    """

    seeds: np.ndarray
    depths: np.ndarray
    voxel: float
    volumes: np.ndarray
    stiffness: np.ndarray


def regions_of(labels: np.ndarray, grain_count: int) -> np.ndarray:
    """Add the margin, and number the closed pores after the grains."""
    padded = np.pad(labels, MARGIN)
    spaces, count = cc3d.connected_components(padded == 0, connectivity=6, return_N=True)
    regions = padded.astype(np.min_scalar_type(max(grain_count + count, 2**8)), copy=False)
    for plane, space in zip(regions, spaces, strict=True) if count > 1 else ():
        plane[space > 1] = space[space > 1].astype(np.int64) + grain_count - 1
    return regions


def target_of(regions: np.ndarray, grains: Diagram, voxel: float, progress: Progress) -> Target:
    """Describe ``regions``, whose first voxel lies at 0. ``grains`` has a seed for each grain."""
    seeds = np.zeros((len(grains) + 1, 13))
    seeds[1:] = np.column_stack([grains.seeds, grains.metrics.reshape(-1, 9), grains.weights])
    count = max(int(regions.max()) + 1, len(seeds))
    volumes = np.zeros(count)
    for plane in regions:
        volumes += voxel**3 * np.bincount(plane.ravel(), minlength=count)
    # An error of volume costs as if the region's whole wall, of about this area, were displaced.
    stiffness = np.interp(volumes, [_LARGE / 2, _LARGE], [_STIFFNESS, _STIFFNESS_IF_LARGE])
    costs = stiffness / (6 * np.maximum(volumes, voxel**3) ** (2 / 3))
    costs[0] = 0
    return Target(seeds, _depths(regions, len(grains), progress), voxel, volumes, costs)


def _depths(regions: np.ndarray, grain_count: int, progress: Progress) -> np.ndarray:
    """Give each voxel's signed depth in the solid, in voxels."""
    depths, reach = np.empty(regions.shape, np.float32), MARGIN + 4
    thickness = max(reach, _SLAB_VOXELS // regions[0].size)
    for start in range(0, len(regions), thickness):
        progress("Finding the surface", start / len(regions))
        low = max(start - reach, 0)
        slab = regions[low : start + thickness + reach]
        solid = (slab > 0) & (slab <= grain_count)
        depth = distance_map(solid, up_to=MARGIN)
        depth -= distance_map(~solid, up_to=MARGIN)
        depth -= np.float32(0.5) * np.sign(depth)  # the surface lies between two voxels' centres
        depth = ndimage.gaussian_filter(depth, _BLUR, mode="nearest")
        depths[start : start + thickness] = depth[start - low :][:thickness]
    return depths


@step
def is_grain(target: Target, region: int) -> bool:
    """Tell a grain from the outside and from a pore."""
    return 0 < region < len(target.seeds)


@step
def offset(target: Target, point: Vector, behind: int, ahead: int) -> tuple[float, Vector]:
    """Give how far a point lies ahead of the wall between two regions, and the wall's normal."""
    if is_grain(target, behind) and is_grain(target, ahead):
        own, own_slope = _distance(target.seeds, behind, point)
        other, other_slope = _distance(target.seeds, ahead, point)
        slope = minus(own_slope, other_slope)
        scale = 1 / np.sqrt(dot(slope, slope) + 1e-12)
        return min(max((own - other) * scale, -_FARTHEST), _FARTHEST), times(scale, slope)
    depth, slope = _depth(target.depths, times(1 / target.voxel, point))
    sign = -1.0 if is_grain(target, behind) else 1.0
    return sign * target.voxel * depth, times(sign / np.sqrt(dot(slope, slope) + 1e-12), slope)


@step
def _distance(seeds: np.ndarray, grain: int, point: Vector) -> tuple[float, Vector]:
    at, away = np.uint64(grain), minus(point, row(seeds, grain))
    pull = times(away[0], (seeds[at, 3], seeds[at, 4], seeds[at, 5]))
    pull = plus(pull, away[1], (seeds[at, 6], seeds[at, 7], seeds[at, 8]))
    pull = plus(pull, away[2], (seeds[at, 9], seeds[at, 10], seeds[at, 11]))
    length = np.sqrt(abs(dot(pull, away)) + 1e-12)
    return length - seeds[at, 12], times(1 / length, pull)


@step
def _depth(depths: np.ndarray, at: Vector) -> tuple[float, Vector]:
    """Interpolate linearly along each axis. Give the value and its gradient."""
    k = min(max(int(at[0]), 0), depths.shape[0] - 2)
    j = min(max(int(at[1]), 0), depths.shape[1] - 2)
    i = min(max(int(at[2]), 0), depths.shape[2] - 2)
    z, y, x = at[0] - k, at[1] - j, at[2] - i
    value, slope = 0.0, (0.0, 0.0, 0.0)
    for corner in range(8):
        up, back, right = corner >> 2, corner >> 1 & 1, corner & 1
        depth = depths[np.uint64(k + up), np.uint64(j + back), np.uint64(i + right)]
        a, b, c = z if up else 1 - z, y if back else 1 - y, x if right else 1 - x
        value += depth * a * b * c
        rise = (2 * up - 1) * b * c, (2 * back - 1) * a * c, (2 * right - 1) * a * b
        slope = plus(slope, float(depth), rise)
    return value, slope
