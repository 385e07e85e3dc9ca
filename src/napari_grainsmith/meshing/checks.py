"""What every smooth mesh is checked for, before anything is written or solved."""

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.meshing.adjacency import CROWDED, FREE, neighbours_of, pieces_of
from napari_grainsmith.meshing.mesh import Mesh, volumes_and_qualities

FEW_LOST = 0.05  # a judgement: any mesh or grid loses a few of the smallest grains
# The accuracy that the manual states: 95 % of the grains within 3 %, leaving out the smallest.
VOLUME_TOLERANCE, _SHARE_OUTSIDE, _SMALL = 0.03, 0.05, 0.25
_POROSITY_LOST = 0.005  # a judgement: half of what a fit can tell


def faults_of(mesh: Mesh) -> list[str]:
    """List what would stop a solver, in a mesh of tetrahedra whose grains share their nodes."""
    across = neighbours_of(mesh.elements)
    pieces, grains = pieces_of(across, mesh.grains).max() + 1, len(np.unique(mesh.grains))
    listed = len(mesh.free_faces) + len(mesh.pore_faces)
    counts = {
        "elements without a positive volume": np.sum(
            ~(volumes_and_qualities(mesh.nodes, mesh.elements)[0] > 0)
        ),
        "faces that three or more elements share": np.sum(across == CROWDED),
        "open faces inside the solid": abs(np.sum(across == FREE) - listed),
        "stray pieces of grains": pieces - grains,
        "islands that share no face with the rest": pieces_of(across, 0 * mesh.grains).max(),
    }
    return [f"{fault} ({count:,})" for fault, count in counts.items() if count]


def require_sound(mesh: Mesh, name: str) -> None:
    """Refuse a mesh that has any of those faults."""
    if faults := faults_of(mesh):
        raise InputError(
            f"The mesh of {name} has {', and '.join(faults)}, so it cannot be used. "
            "Try a slightly different `element_size`, and please report this."
        )


def warn_if_unfaithful(
    mesh: Mesh, true: np.ndarray, pores: float, name: str, size: float, tolerance: float
) -> None:
    """Say where the elements are too large, given each grain's volume and the closed pores'."""
    volumes = volumes_and_qualities(mesh.nodes, mesh.elements)[0]
    meshed = np.bincount(mesh.grains - 1, volumes, len(true))
    counted = true > _SMALL * np.median(true[true > 0])
    off = np.mean(np.abs(meshed[counted] / true[counted] - 1) > tolerance)
    corners = mesh.nodes[mesh.nodes_of(mesh.pore_faces)[:, 0]]
    enclosed = abs(np.sum(corners * mesh.normals_of(mesh.pore_faces))) / 3
    porosity, kept = np.divide([pores, enclosed], true.sum() + pores)
    faults = []
    if (lost := np.sum(meshed == 0)) > FEW_LOST * len(true):
        faults.append(f"{lost:,} of its {len(true):,} grains have no element.")
    if off > _SHARE_OUTSIDE:
        faults.append(f"The volumes of {off:.0%} of its grains are over {tolerance:.0%} off.")
    if abs(porosity - kept) > _POROSITY_LOST:
        faults.append(f"Its closed pores take {kept:.1%} of the mesh, in place of {porosity:.1%}.")
    if faults:
        warn(
            f"Elements of {size:g} µm are too large for {name}. {' '.join(faults)} "
            "Give a smaller `element_size`."
        )
