"""A finite-element mesh of a particle."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.meshing.adjacency import neighbours_of
from napari_grainsmith.meshing.energy import QUALITY_SCALE, tetrahedron

HEXAHEDRON, TETRAHEDRON, QUADRATIC = 8, 4, 10
"""The kinds of element, by their number of nodes."""
EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])
"""The edges that a quadratic tetrahedron's nodes 4 to 9 halve, in Abaqus, NASTRAN and VTK."""
FACES = {
    HEXAHEDRON: np.array(
        [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    ),
    TETRAHEDRON: np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]),
    QUADRATIC: np.array(
        [[0, 2, 1, 6, 5, 4], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 3, 2, 7, 9, 6]]
    ),
}
"""Abaqus's faces S1, S2, ... of each kind of element, wound outwards."""
CORNER_OPPOSITE = np.array([3, 2, 0, 1])
"""The corner of a tetrahedron that each of its faces lacks."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and elements, indexed from 0. A face is a row (element, its face in `FACES`).

    Attributes
    ----------
    nodes
        (n, 3) positions (x, y, z) in µm.
    elements
        (m, 8, 4 or 10) nodes. The elements of one grain follow each other.
    grains
        (m,) rising labels.
    free_faces
        Those that face the outside, or a pore that is open to it.
    pore_faces
        Those that face a closed pore.
    boundaries
        (k, 2, 2): the faces between grains, from the lower label's side and from the higher's.
        They are sorted by their pairs of grains. A voxel mesh lists none.
    is_split
        True where each grain has nodes of its own.
    """

    nodes: np.ndarray
    elements: np.ndarray
    grains: np.ndarray
    free_faces: np.ndarray
    pore_faces: np.ndarray
    boundaries: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 2), int))
    is_split: bool = False

    @property
    def kind(self) -> int:
        """`HEXAHEDRON`, `TETRAHEDRON` or `QUADRATIC`."""
        return self.elements.shape[1]

    @property
    def boundary_grains(self) -> np.ndarray:
        """The two labels at each face of ``boundaries``."""
        return self.grains[self.boundaries[:, :, 0]]

    def centres(self) -> np.ndarray:
        """Give each element's centre."""
        return np.column_stack([along[self.elements].mean(axis=1) for along in self.nodes.T])

    def nodes_of(self, faces: np.ndarray) -> np.ndarray:
        """Give the nodes of each face, wound outwards."""
        return self.elements[faces[:, :1], FACES[self.kind][faces[:, 1]]]

    def normals_of(self, faces: np.ndarray) -> np.ndarray:
        """Give the outward normal of each triangle, as long as its area."""
        a, b, c = self.nodes[self.nodes_of(faces)[:, :3].T]
        return np.cross(b - a, c - a) / 2

    def areas_of(self, faces: np.ndarray) -> np.ndarray:
        """Give each triangle's area."""
        return np.linalg.norm(self.normals_of(faces), axis=1)

    def facing_nodes(self) -> np.ndarray:
        """Give (k, 2, 3 or 6): each boundary face's nodes on both sides, in matching order.

        They wind round the normal that points from the lower label to the higher.
        """
        below, above = (self.nodes_of(self.boundaries[:, side]) for side in (0, 1))
        is_same = np.ones((*below.shape, below.shape[1]), bool)
        for along in self.nodes.T:
            is_same &= along[below][:, :, None] == along[above][:, None, :]
        return np.stack([below, np.take_along_axis(above, is_same.argmax(axis=2), 1)], axis=1)

    def faces_round(self, kept: np.ndarray) -> np.ndarray:
        """List the faces that show where only the tetrahedra of a mask are kept."""
        beyond = neighbours_of(self.elements)[:, CORNER_OPPOSITE] >> 2
        return faces_where(kept[:, None] & ((beyond < 0) | ~kept[beyond]))

    def summary(self) -> str:
        """Describe a mesh of tetrahedra in a sentence."""
        qualities = volumes_and_qualities(self.nodes, self.elements)[1]
        return (
            f"{len(self.elements):,} tetrahedra in {len(np.unique(self.grains)):,} grains. Their "
            f"quality is {qualities.mean():.2f} on average, and {qualities.min():.2f} at worst."
        )

    def split(self) -> "Mesh":
        """Give each grain its own copy of the nodes on its boundaries."""
        keys = self.grains[:, None].astype(np.int64) * len(self.nodes) + self.elements
        copies, numbers = np.unique(keys, return_inverse=True)
        elements = numbers.reshape(keys.shape).astype(self.elements.dtype)
        nodes = self.nodes[copies % len(self.nodes)]
        return replace(self, nodes=nodes, elements=elements, is_split=True)

    def quadratic(self) -> "Mesh":
        """Add a node in the middle of each tetrahedron's edges, after all that there are."""
        first, second = (self.elements[:, ends] for ends in EDGES.T)
        keys = np.minimum(first, second).astype(np.int64) * len(self.nodes)
        edges, numbers = np.unique(keys + np.maximum(first, second), return_inverse=True)
        low, high = np.divmod(edges, len(self.nodes))
        added = (numbers.reshape(keys.shape) + len(self.nodes)).astype(self.elements.dtype)
        return replace(
            self,
            nodes=np.vstack([self.nodes, (self.nodes[low] + self.nodes[high]) / 2]),
            elements=np.hstack([self.elements, added]),
        )


def faces_where(chosen: np.ndarray) -> np.ndarray:
    """List the faces that an (elements, faces of an element) mask marks, all S1 first."""
    return np.argwhere(chosen.T)[:, ::-1]


def volumes_and_qualities(nodes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure tetrahedra. The quality is 6√2 V / l³, with l the root mean square edge."""
    volumes, edges = np.empty((2, len(elements)))
    _measure(np.ascontiguousarray(nodes), np.ascontiguousarray(elements, np.int32), volumes, edges)
    return volumes, QUALITY_SCALE * volumes / edges**1.5


@kernel
def _measure(
    nodes: np.ndarray, elements: np.ndarray, volumes: np.ndarray, edges: np.ndarray
) -> None:
    for n in range(len(elements)):
        volumes[n], edges[n] = tetrahedron(nodes, elements, n)
