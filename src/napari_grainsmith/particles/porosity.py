"""Measuring a particle's pores on a grid, whole or tile by tile.

While it is measured, a grid gives its pores a label of their own, one above the last grain's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import connected_groups
from napari_grainsmith.grains.kernels import Triple
from napari_grainsmith.grains.pieces import GrainPieces
from napari_grainsmith.grains.statistics import AREA_PER_FACE, Tally


@dataclass(frozen=True, eq=False)
class PorePieces:
    """The connected pores of one tile.

    ``sizes`` and ``is_open`` are by piece. ``rim`` lists the pores' voxels on the tile's faces, by
    their index in the whole grid, and ``rim_pieces`` their pieces. Tiles overlap by one layer.
    """

    sizes: np.ndarray
    is_open: np.ndarray
    rim: np.ndarray
    rim_pieces: np.ndarray

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        pieces: GrainPieces,
        pore: int,
        first: Triple = (0, 0, 0),
        corner: Triple = (0, 0, 0),
        shape: tuple[int, ...] | None = None,
    ) -> "PorePieces":
        """Sort the pores of a tile at ``corner``. Voxels before ``first`` are another tile's."""
        sizes, is_open = np.zeros(len(pieces.labels), np.int64), np.zeros(len(pieces.labels), bool)
        runs = np.flatnonzero(pieces.labels[pieces.run_pieces] == pore)
        starts, ends = pieces.run_starts[runs], pieces.run_starts[runs + 1]
        _sort_runs(labels, starts, ends, pieces.run_pieces[runs], first, sizes, is_open)
        faces = []
        for axis in range(3):
            for layer in (0, labels.shape[axis] - 1):
                at = np.argwhere(labels.take(layer, axis) == pore)
                faces.append(np.insert(at, axis, layer, axis=1))
        rim = np.vstack(faces)
        own = np.searchsorted(pieces.run_starts, np.ravel_multi_index(rim.T, labels.shape), "right")
        whole = np.ravel_multi_index((rim + corner).T, shape or labels.shape)
        return cls(sizes, is_open, whole, pieces.run_pieces[own - 1])


def open_share(tiles: Sequence[PorePieces]) -> float | None:
    """Give the share of the pores' volume that has a path through faces to the outside."""
    sizes = np.concatenate([tile.sizes for tile in tiles])
    if not sizes.any():
        return None
    offsets = np.cumsum([0, *(len(tile.sizes) for tile in tiles)])
    rim = np.concatenate([tile.rim for tile in tiles])
    owners = np.concatenate(
        [tile.rim_pieces + at for tile, at in zip(tiles, offsets, strict=False)]
    )
    _, first, voxel = np.unique(rim, return_index=True, return_inverse=True)
    groups = connected_groups(len(sizes), owners, owners[first][voxel])
    is_open = np.bincount(groups, np.concatenate([tile.is_open for tile in tiles])) > 0
    return float(sizes[is_open[groups]].sum() / sizes.sum())


def pore_figures(
    tally: Tally, pore: int, tiles: Sequence[PorePieces], voxel_size: float
) -> dict[str, float | None]:
    """Give the porosity, its open share and the inner surface, from a tally with pores."""
    voxels, (lower, higher) = tally.moments[:, 1], tally.pairs
    walls = tally.faces[(higher == pore) & (lower > 0), 1:].sum()
    return {
        "porosity": float(voxels[tally.labels == pore].sum() / voxels.sum()),
        "open_share": open_share(tiles) if tiles else None,
        "inner_surface_um2": float(AREA_PER_FACE * walls * voxel_size**2),
    }


@kernel
def _sort_runs(
    labels: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    pieces: np.ndarray,
    first: tuple[int, int, int],
    sizes: np.ndarray,
    is_open: np.ndarray,
) -> None:
    depth, height, width = labels.shape
    for run in range(len(starts)):
        z, y, start = (
            starts[run] // (height * width),
            starts[run] // width % height,
            starts[run] % width,
        )
        for x in range(start, start + ends[run] - starts[run]):
            sizes[pieces[run]] += z >= first[0] and y >= first[1] and x >= first[2]
            is_open[pieces[run]] |= not (
                labels[max(z - 1, 0), y, x]
                and labels[min(z + 1, depth - 1), y, x]
                and labels[z, max(y - 1, 0), x]
                and labels[z, min(y + 1, height - 1), x]
                and labels[z, y, max(x - 1, 0)]
                and labels[z, y, min(x + 1, width - 1)]
            )
