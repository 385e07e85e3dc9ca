"""A conforming mesh with one hexahedron per voxel."""

import cc3d
import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.notices import warn
from napari_grainsmith.meshing.mesh import Mesh, faces_where

HUGE_MESH = 1_000_000  # a judgement: 3 million unknowns are about all that a laptop solves

# Corners (x, y, z), in the order that Abaqus, Gmsh, VTK and XDMF share.
_CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)
# The outward normal (x, y, z) of each face in `FACES`.
_NORMALS = np.array([[0, 0, -1], [0, 0, 1], [0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0]])
# An estimate. The mesh keeps about 60, and its indices and their copies take the rest.
_BYTES_PER_ELEMENT = 250


def require_room_for_hexahedra(volume: float, size: float) -> None:
    """Refuse a mesh of ``volume`` µm³ that is beyond the memory, before its voxels are drawn."""
    count = volume / size**3
    what = f"A mesh of about {count:.2g} elements"
    require_memory(_BYTES_PER_ELEMENT * count, what, _advice(count, size))


def hex_mesh(labels: np.ndarray, size: float, corner: np.ndarray) -> Mesh:
    """Mesh the main body of labels whose lowest corner is (x, y, z). A huge mesh is announced."""
    labels = np.pad(labels, 1)
    _drop_loose_voxels(labels)
    flat = labels.ravel()
    cells = np.flatnonzero(flat)
    if len(cells) > HUGE_MESH:
        advice = _advice(len(cells), size)
        warn(f"This mesh has {len(cells):,} elements, more than a laptop can solve. {advice}")
    cells = cells[np.argsort(flat[cells], kind="stable")]
    strides = np.array([1, labels.shape[2], labels.shape[2] * labels.shape[1]])
    # A node takes the index of the voxel whose lowest corner it is.
    used = np.zeros(labels.size, bool)
    for offset in _CORNERS @ strides:
        used[cells + offset] = True
    numbers = np.cumsum(used, dtype=np.int32 if labels.size < 2**31 else np.int64) - 1
    steps = np.column_stack(np.nonzero(used.reshape(labels.shape))[::-1]) - 1
    spaces = cc3d.connected_components(labels == 0, connectivity=6).ravel()
    beside = np.column_stack([spaces[cells + step] for step in _NORMALS @ strides])
    return Mesh(
        nodes=corner + size * steps,
        elements=np.column_stack([numbers[cells + offset] for offset in _CORNERS @ strides]),
        grains=flat[cells],
        free_faces=faces_where(beside == spaces[0]),
        pore_faces=faces_where((beside > 0) & (beside != spaces[0])),
    )


def _advice(count: float, size: float) -> str:
    wanted = HUGE_MESH / 2
    return f"`voxel_size={size * np.cbrt(count / wanted):.2g}` would give about {wanted:,.0f}."


def _drop_loose_voxels(labels: np.ndarray) -> None:
    """Voxels that hang on by an edge, or not at all, would make a stiffness matrix singular."""
    bodies, count = cc3d.connected_components(labels > 0, connectivity=6, return_N=True)
    if count == 1:
        return
    sizes = cc3d.statistics(bodies, no_slice_conversion=True)["voxel_counts"][1:]
    labels[bodies != sizes.argmax() + 1] = 0
    warn(
        f"{sizes.sum() - sizes.max():,} of {sizes.sum():,} voxels share no face with the "
        "particle's main body. They are left out of the mesh, since a solver could not hold them."
    )
