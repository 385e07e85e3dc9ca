"""Finding the painted voxels in an image of strokes, and the places to learn from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_grainsmith.data.errors import InputError

PARTICLE = 1
# Judgements. Paint within about this many voxels is one stroke, since it shows the same thing.
_GAP = 3
_MOST_VOXELS = 2_000_000
_MOST_VALUES = 32
_SLAB_VOXELS = 2**24


@dataclass(frozen=True, eq=False)
class PaintedVoxels:
    """Each painted voxel's place (z, y, x), its value, and the number of its stroke."""

    places: np.ndarray
    values: np.ndarray
    numbers: np.ndarray

    def spots(self, size: np.ndarray, most: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Cut the strokes into parts of at most ``size``, and give the voxels of ``most`` of them.

        The strokes take turns, so that a small correction counts beside a large painted area.
        """
        first = np.full((self.numbers.max() + 1, 3), self.places.max())
        np.minimum.at(first, self.numbers, self.places)
        cells, cell_of = _distinct(np.c_[self.numbers, (self.places - first[self.numbers]) // size])
        shuffled = np.lexsort((rng.random(len(cells)), cells[:, 0]))
        turn = np.arange(len(cells)) - np.searchsorted(cells[:, 0], cells[:, 0])
        order = shuffled[np.lexsort((rng.random(len(cells)), turn))]
        is_particle = np.bincount(cell_of, self.values == PARTICLE)[order] > 0
        chosen = np.r_[order[is_particle][: most // 2], order[~is_particle][: most // 2]]
        return [np.flatnonzero(cell_of == cell) for cell in chosen]


def find_strokes(stack: Any, name: str) -> PaintedVoxels:
    """Read the paint a slab at a time, and refuse what cannot be learnt from."""
    step = max(_SLAB_VOXELS // (stack.shape[1] * stack.shape[2]), 1)
    places, paint, count = [np.empty((0, 3), np.int64)], [np.empty(0, stack.dtype)], 0
    for start in range(0, len(stack), step):
        slab = np.asarray(stack[start : start + step])
        for z, plane in enumerate(slab, start):
            if not (found := int(np.count_nonzero(plane))):
                continue
            if (count := count + found) > _MOST_VOXELS:
                raise InputError(
                    f"{name} has over {_MOST_VOXELS:,} painted voxels. Give an image that is 0 "
                    "except for a few strokes."
                )
            y, x = np.divmod(np.flatnonzero(plane != 0), plane.shape[1])
            places.append(np.c_[np.full(found, z), y, x])
            paint.append(plane[y, x])
    values = np.concatenate(paint).astype(float)
    rule = "Paint 1 on particles, and 2 or higher on the rest. Leave 0 elsewhere."
    kinds = np.unique(values)
    if len(kinds) > _MOST_VALUES or not np.all(
        (kinds > 0) & (kinds < 2**63) & (kinds == kinds.round())
    ):
        raise InputError(
            f"{name} is no image of strokes: it needs whole numbers from 0, and at most "
            f"{_MOST_VALUES} different ones. {rule}"
        )
    if PARTICLE not in kinds or len(kinds) < 2:
        lack = "on particles only" if PARTICLE in kinds else "but none on a particle"
        raise InputError(f"{name} has {f'strokes {lack}' if count else 'no strokes'}. {rule}")
    voxels = np.concatenate(places)
    cells, cell_of = _distinct(np.c_[2 * np.searchsorted(kinds, values), voxels // _GAP])
    pairs = KDTree(cells).query_pairs(1, p=np.inf, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), (len(cells),) * 2)
    return PaintedVoxels(
        voxels, values.astype(np.int64), connected_components(links, False)[1][cell_of]
    )


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.unique`` along the first axis, which is many times slower."""
    keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse
