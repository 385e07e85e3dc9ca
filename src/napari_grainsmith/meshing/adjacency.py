"""Which tetrahedra share a face, and which hang together."""

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import join, number_groups

OPPOSITE = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
"""The face opposite each corner, wound outwards."""
FREE, CROWDED = -1, -2
"""In place of a neighbour: a face that one tetrahedron uses, and one that three or more do."""


def neighbours_of(elements: np.ndarray) -> np.ndarray:
    """Give, for the face opposite each corner, 4 × the element behind it + its corner there."""
    corners = np.ascontiguousarray(elements[:, :4], np.int32)
    across = np.full(corners.shape, FREE, np.int32)
    starts = np.zeros(int(corners.max(initial=0)) + 3, np.int64)
    faces = np.empty(corners.size, np.int32)
    _match_faces(corners, starts, faces, np.empty(corners.size, np.int64), across)
    return across


def pieces_of(across: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Number the groups of elements that have one label and are connected through faces."""
    parents = np.arange(len(labels), dtype=np.int32)
    _join_alike(np.ascontiguousarray(across), np.ascontiguousarray(labels, np.int32), parents)
    return parents


@kernel
def _match_faces(
    corners: np.ndarray, starts: np.ndarray, faces: np.ndarray, keys: np.ndarray, across: np.ndarray
) -> None:
    """Sort the faces by their lowest node, and compare those that have the same."""
    for filling in range(2):
        for face in range(corners.size):
            element, corner = face >> 2, face & 3
            a = corners[element, (corner + 1) & 3]
            b = corners[element, (corner + 2) & 3]
            c = corners[element, (corner + 3) & 3]
            low, high = min(a, min(b, c)), max(a, max(b, c))
            if filling:
                place = starts[low + 1]
                faces[place], keys[place] = face, (a + b + c - low - high) * len(starts) + high
            starts[low + 2 - filling] += 1
        for node in range(0 if filling else len(starts) - 1):
            starts[node + 1] += starts[node]
    for node in range(len(starts) - 2):
        for one in range(starts[node], starts[node + 1]):
            first = faces[one]
            for other in range(starts[node], starts[node + 1]):
                if keys[one] == keys[other] and one != other:
                    is_free = across[first >> 2, first & 3] == FREE
                    across[first >> 2, first & 3] = faces[other] if is_free else CROWDED


@kernel
def _join_alike(across: np.ndarray, labels: np.ndarray, parents: np.ndarray) -> None:
    for element in range(len(labels)):
        for corner in range(4):
            other = across[element, corner] >> 2
            if 0 <= other < element and labels[other] == labels[element]:
                join(parents, element, other)
    number_groups(parents)
