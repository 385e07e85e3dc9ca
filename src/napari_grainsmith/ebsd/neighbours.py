"""Counting, measuring and growing regions on a map's own grid, whichever kind it is."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import join, number_groups

FARTHEST = 255
"""The steps that `Neighbours.steps_from` gives to a site beyond its reach."""


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The neighbours of site n are ``sites[starts[n] : starts[n + 1]]``."""

    starts: np.ndarray
    sites: np.ndarray

    @classmethod
    def of(cls, links: np.ndarray, count: int) -> "Neighbours":
        """List them for (2, m) pairs among ``count`` sites."""
        return cls(*_listed(np.ascontiguousarray(links, np.int32), count))

    @property
    def counts(self) -> np.ndarray:
        """How many each site has."""
        return np.diff(self.starts)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of each site's neighbours. A mask's are counted."""
        return _totals(self.starts, self.sites, values.astype(np.float32))

    def steps_from(self, chosen: np.ndarray, up_to: int) -> np.ndarray:
        """Count the steps from the nearest chosen site."""
        return _steps(self.starts, self.sites, chosen, min(up_to, FARTHEST - 1))

    def pieces(self, chosen: np.ndarray) -> np.ndarray:
        """Number the connected pieces of a mask. Every other site is a piece of its own."""
        return _pieces(self.starts, self.sites, chosen)


@kernel
def _listed(links: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.zeros(count + 2, np.int32)
    for end in range(2):
        for site in links[end]:
            starts[site + 2] += 1
    for site in range(count):
        starts[site + 2] += starts[site + 1]
    sites = np.empty(links.size, np.int32)
    for end in range(2):
        for n in range(links.shape[1]):
            sites[starts[links[end, n] + 1]] = links[1 - end, n]
            starts[links[end, n] + 1] += 1
    return starts[:-1], sites


@kernel
def _totals(starts: np.ndarray, sites: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(values), np.float32)
    for site in range(len(values)):
        for n in range(starts[site], starts[site + 1]):
            totals[site] += values[sites[n]]
    return totals


@kernel
def _steps(starts: np.ndarray, sites: np.ndarray, chosen: np.ndarray, up_to: int) -> np.ndarray:
    steps, queue = np.empty(len(chosen), np.uint8), np.empty(len(chosen), np.int32)
    done = queued = 0
    for site in range(len(chosen)):
        steps[site] = 0 if chosen[site] else FARTHEST
        if chosen[site]:
            queue[queued] = site
            queued += 1
    while done < queued and steps[queue[done]] < up_to:
        site = queue[done]
        done += 1
        for n in range(starts[site], starts[site + 1]):
            if steps[sites[n]] == FARTHEST:
                steps[sites[n]] = steps[site] + 1
                queue[queued] = sites[n]
                queued += 1
    return steps


@kernel
def _pieces(starts: np.ndarray, sites: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    parents = np.arange(len(chosen), dtype=np.int32)
    for site in range(len(chosen)):
        if chosen[site]:
            for n in range(starts[site], starts[site + 1]):
                if sites[n] < site and chosen[sites[n]]:
                    join(parents, site, sites[n])
    number_groups(parents)
    return parents
