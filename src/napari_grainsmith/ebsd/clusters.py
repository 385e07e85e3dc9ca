"""Joining points of like orientation into clusters: neighbours first, then across gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import find_root, join, number_groups
from napari_grainsmith.data.orientation_map import UNINDEXED
from napari_grainsmith.ebsd.neighbours import Neighbours
from napari_grainsmith.ebsd.symmetry import mean_orientations, symmetry_operators


@dataclass(frozen=True, eq=False)
class PhasedOrientations:
    """Orientations, each with its phase's index into ``laues``, or -1."""

    orientations: np.ndarray
    phase: np.ndarray
    laues: Sequence[str]

    def means(self, labels: np.ndarray) -> tuple["PhasedOrientations", np.ndarray]:
        """Give each label's mean orientation, and its spread in degrees, in the label's row."""
        count = int(labels.max()) + 1
        orientations, spreads = np.full((count, 4), np.nan), np.full(count, np.nan)
        phase = np.full(count, UNINDEXED)
        for index, laue in enumerate(self.laues):
            chosen = (labels > 0) & (self.phase == index)
            if chosen.any():
                rows = np.flatnonzero(np.bincount(labels[chosen]))
                phase[rows] = index
                orientations[rows], spreads[rows] = mean_orientations(
                    self.orientations[chosen], labels[chosen], laue
                )
        return PhasedOrientations(orientations, phase, self.laues), spreads


class Clusters:
    """Groups of like points, which only ever grow.

    Two points are alike if a symmetry of their phase brings them within the tolerance, or one of
    the phase's ``mistakes``, which are (k, 4) rotations that the indexing cannot tell from those.

    Attributes
    ----------
    mistaken
        Which sites were joined to another by one of the mistakes.
    bridges
        For a site on the path by which two points were joined across a gap, one of them. Else -1.
    """

    def __init__(
        self,
        neighbours: Neighbours,
        phased: PhasedOrientations,
        mistakes: Sequence[np.ndarray],
        tolerance: float,
    ) -> None:
        count = len(phased.phase)
        self.mistaken, self.bridges = np.zeros(count, bool), np.full(count, -1, np.int32)
        self._parents = np.arange(count, dtype=np.int32)
        self._neighbours, self._phase = neighbours, phased.phase.astype(np.int32)
        self._orientations = np.ascontiguousarray(phased.orientations, float)
        symmetries = map(symmetry_operators, phased.laues)
        parts = [part for pair in zip(symmetries, mistakes, strict=True) for part in pair]
        self._rotations = np.vstack(parts)
        self._bounds = np.cumsum([0, *map(len, parts)])
        self._least_overlap = float(np.cos(np.radians(tolerance) / 2))

    def join_across(self, gap: np.ndarray, steps: int) -> None:
        """Join the like points that a path of up to so many steps links through the gap."""
        _join_across(
            (self._neighbours.starts, self._neighbours.sites, gap, steps),
            (self._orientations, self._phase, self._rotations, self._bounds, self._least_overlap),
            self._parents,
            self.mistaken,
            self.bridges,
        )

    def numbers_and_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each site its cluster's number and its points. An unindexed site has none."""
        numbers = self._parents.copy()
        number_groups(numbers)
        sizes = np.bincount(numbers).astype(np.int32)
        return numbers, np.where(self._phase == UNINDEXED, 0, sizes[numbers])


@kernel
def _join_across(
    paths: tuple[np.ndarray, np.ndarray, np.ndarray, int],
    crystals: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float],
    parents: np.ndarray,
    mistaken: np.ndarray,
    bridges: np.ndarray,
) -> None:
    """Search outward from each indexed site, ring by ring."""
    starts, sites, gap, steps = paths
    orientations, phase, rotations, bounds, least_overlap = crystals
    seen_from = np.full(len(phase), -1, np.int32)
    queue, came_from = np.empty(len(phase), np.int32), np.empty(len(phase), np.int32)
    for source in range(len(phase)):
        if phase[source] < 0:
            continue
        first, first_mistake, last = bounds[2 * phase[source] : 2 * phase[source] + 3]
        queue[0], seen_from[source], done, queued = source, source, 0, 1
        for _ in range(steps):
            ring, done = range(done, queued), queued
            for place in ring:
                for n in range(starts[queue[place]], starts[queue[place] + 1]):
                    site = sites[n]
                    if seen_from[site] == source:
                        continue
                    seen_from[site] = source
                    if gap[site]:
                        queue[queued], came_from[queued] = site, place
                        queued += 1
                    if site > source or phase[site] != phase[source]:
                        continue
                    if find_root(parents, site) == find_root(parents, source):
                        continue
                    match = _match(
                        orientations, source, site, rotations, first, last, least_overlap
                    )
                    if match < last:
                        join(parents, source, site)
                        mistaken[source] |= match >= first_mistake
                        on_path = place
                        while on_path:
                            bridges[queue[on_path]], on_path = source, came_from[on_path]


@kernel(inline="always")
def _match(
    orientations: np.ndarray,
    one: int,
    other: int,
    rotations: np.ndarray,
    first: int,
    last: int,
    least_overlap: float,
) -> int:
    """Find the first rotation that takes one crystal nearly onto the other, or give ``last``."""
    a, b, c, d = (
        orientations[one, 0],
        orientations[one, 1],
        orientations[one, 2],
        orientations[one, 3],
    )
    w, x, y, z = (
        orientations[other, 0],
        orientations[other, 1],
        orientations[other, 2],
        orientations[other, 3],
    )
    real, i = a * w + b * x + c * y + d * z, a * x - b * w - c * z + d * y
    j, k = a * y + b * z - c * w - d * x, a * z - b * y + c * x - d * w
    for n in range(first, last):
        overlap = real * rotations[n, 0] + i * rotations[n, 1]
        if abs(overlap + j * rotations[n, 2] + k * rotations[n, 3]) > least_overlap:
            return n
    return last
