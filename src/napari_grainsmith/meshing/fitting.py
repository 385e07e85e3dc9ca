"""Fitting the lattice to the target, by sweeps over all its nodes."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.compute.threads import Mapper, thread_map
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.grains.pieces import new_owners
from napari_grainsmith.meshing.adjacency import neighbours_of, pieces_of
from napari_grainsmith.meshing.cavity import ACROSS, COLUMNS, LONGEST_EDGE, REGION, empty_cavity
from napari_grainsmith.meshing.lattice import Lattice
from napari_grainsmith.meshing.mesh import volumes_and_qualities
from napari_grainsmith.meshing.sweeps import relabel, sweep
from napari_grainsmith.meshing.target import Target

# An element's price starts below what its shape costs and rises, so the collapses that do least
# harm come first. Chosen with benchmarks/meshes.py: four rounds usually reach the budget.
_FIRST_PRICE, _PRICE_STEP, _MOST_ROUNDS = -0.001, 0.001, 10
# The changes at a node reach at most three edges from it. Blocks of one colour are a block apart,
# so their threads never meet, and the result does not depend on their number.
_BLOCK = 6 * LONGEST_EDGE
_SPARE = 0.02  # of the cells, for flips that add one. Without any, such a flip is passed over
_FREED_PER_NODE = 8  # a collapse frees about 6 cells. Any more are found again by the next sweep


@dataclass(eq=False)
class Fit:
    """A mesh of all regions while it is changed. See `Cavity` for its arrays."""

    target: Target
    left_out: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray
    homes: np.ndarray
    errors: np.ndarray
    sweeps: int = 0

    @classmethod
    def of(cls, target: Target, lattice: Lattice) -> "Fit":
        """Start from a lattice."""
        nodes, elements, regions, left_out = lattice
        across, count = neighbours_of(elements), len(elements)
        cells = np.zeros((int(count * (1 + _SPARE)), COLUMNS), np.int32)
        cells[:count, :ACROSS], cells[:count, ACROSS:REGION] = elements, across
        cells[:count, REGION], cells[count:, REGION] = regions, -1
        homes = np.empty(len(nodes), np.int32)
        homes[elements] = np.arange(count, dtype=np.int32)[:, None]
        volume = volumes_and_qualities(nodes, elements[:1])[0]
        errors = volume * np.bincount(regions, minlength=len(left_out)) + left_out - target.volumes
        return cls(target, left_out, nodes, cells, homes, errors)

    def is_solid(self, regions: np.ndarray) -> np.ndarray:
        """Tell which of these regions are grains."""
        return (regions > 0) & (regions < len(self.target.seeds))

    def run(self, budget: float, threads: int | None, progress: Progress) -> None:
        """Follow the target with about ``budget`` solid elements, and a piece for each grain."""
        with thread_map(threads) as each:
            for n in range(2):
                self._sweep(each, 0.0, part_of(progress, 0.14 * n, 0.14 * (n + 1)), flip=True)
            for n in range(_MOST_ROUNDS):
                price = _FIRST_PRICE + _PRICE_STEP * n
                share = part_of(progress, 0.85 - 0.57 * 0.6**n, 0.85 - 0.57 * 0.6 ** (n + 1))
                self._sweep(each, price, share, flip=True, collapse=True)
                if np.count_nonzero(self.is_solid(self.cells[:, REGION])) <= budget:
                    break
            self._give_away_strays()
            self._sweep(each, 0.0, part_of(progress, 0.85, 0.91), flip=True, collapse=True)
            self._give_away_strays()
            # Moving nodes cannot break a grain again.
            for n in range(2):
                self._sweep(each, 0.0, part_of(progress, 0.92 + 0.04 * n, 0.96 + 0.04 * n))

    def _sweep(
        self,
        each: Mapper,
        price: float,
        progress: Progress,
        flip: bool = False,
        collapse: bool = False,
    ) -> None:
        self.sweeps += 1
        alive = np.flatnonzero(self.homes >= 0)
        blocks = (self.nodes[alive] // _BLOCK).astype(np.int64)
        keys = np.ravel_multi_index(blocks.T, blocks.max(axis=0) + 1)
        colours = blocks % 2 @ [4, 2, 1]
        order = np.lexsort((keys, colours))
        edges = np.r_[np.flatnonzero(np.diff(keys[order], prepend=-1)), len(order)]
        spare = np.flatnonzero(self.cells[:, REGION] < 0)
        shares = edges * len(spare) // len(order)

        def work(block: int) -> np.ndarray:
            chosen = alive[order[edges[block] : edges[block + 1]]]
            cavity = empty_cavity(
                *(self.nodes, self.homes, self.cells, self.errors),
                spare[shares[block] : shares[block + 1]],
                _FREED_PER_NODE * len(chosen),
            )
            sweep(cavity, self.target, chosen, price, self.sweeps, collapse, flip)
            return cavity.errors - self.errors

        for colour in range(8):
            own, change = np.flatnonzero(colours[order[edges[:-1]]] == colour), 0.0
            for block, gains in zip(own, each(work, own), strict=True):
                progress("Fitting elements to the grains", edges[block + 1] / len(order))
                change = change + gains
            self.errors = self.errors + change
        if flip:
            relabel(self.nodes, self.cells, self.errors, self.target)

    def _give_away_strays(self) -> None:
        """Keep each grain's largest piece, and only the grains that hang together."""
        self._compact()
        regions, across = self.cells[:, REGION], self.cells[:, ACROSS:REGION]
        volumes, is_solid = volumes_and_qualities(self.nodes, self.cells)[0], self.is_solid(regions)
        pieces = pieces_of(across, regions)
        labels = np.zeros(pieces.max() + 1, np.int64)
        labels[pieces] = regions
        largest_first = np.argsort(-np.bincount(pieces, volumes), kind="stable")
        is_main = np.zeros(len(labels), bool)
        is_main[largest_first[np.unique(labels[largest_first], return_index=True)[1]]] = True
        strays = np.flatnonzero(is_solid & ~is_main[pieces])
        beside = pieces[across[strays].ravel() >> 2]
        owners = new_owners(
            labels * (is_main & self.is_solid(labels)), pieces[strays].repeat(4), beside
        )
        regions[strays] = owners[pieces[strays]]
        is_solid = self.is_solid(regions)
        bodies = pieces_of(across, is_solid)
        regions[is_solid & (bodies != np.bincount(bodies, volumes * is_solid).argmax())] = 0
        meshed = np.bincount(regions, volumes, len(self.errors))
        self.errors = meshed + self.left_out - self.target.volumes

    def _compact(self) -> None:
        is_used = self.cells[:, REGION] >= 0
        numbers, self.cells = np.cumsum(is_used, dtype=np.int32) - 1, self.cells[is_used]
        for across in self.cells[:, ACROSS:REGION].T:
            across[:] = np.where(across < 0, across, 4 * numbers[across >> 2] + (across & 3))
        self.homes = np.where(self.homes < 0, -1, numbers[self.homes])
