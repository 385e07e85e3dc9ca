"""What every smooth mesh is checked for, before anything is written or solved."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.statistics import AREA_PER_FACE, Tally
from napari_grainsmith.meshing.adjacency import CROWDED, FREE, neighbours_of, pieces_of
from napari_grainsmith.meshing.mesh import Mesh, volumes_and_qualities

FEW_LOST = 0.05  # a judgement: any mesh or grid loses a few of the smallest grains
# The accuracy that the manual states. The volumes are those of 95 % of the grains, leaving out the
# ones under a quarter of the median.
_VOLUME, _SHARE_OUTSIDE, _SMALL, _BOUNDARY_AREA, _FREE_AREA = 0.03, 0.05, 0.25, 0.05, 0.03
_POROSITY_LOST = 0.01  # about what a fit can tell
# In element sizes. Thinner plates than this missed the volumes, and the voxels did not show it.
_THINNEST = 0.88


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


@dataclass(frozen=True, eq=False)
class Truth:
    """What a mesh should measure, from the voxels that it was fitted to, in µm³ and µm².

    The boundaries' area has two estimates: one is right if they are flat, and one if round.
    """

    volumes: np.ndarray
    closed_pores: float
    boundary_area: tuple[float, float]
    free_area: float

    @classmethod
    def of(cls, tally: Tally, voxel: float, volumes: np.ndarray, grain_count: int) -> "Truth":
        """Read a tally in which the pores have the label after the last grain's."""
        (lower, higher), counts = tally.pairs, tally.faces[:, 1:] * voxel**2
        grains = (lower > 0).astype(int) + (higher <= grain_count)
        flat, curved = np.linalg.norm(counts, axis=1), AREA_PER_FACE * counts.sum(axis=1)
        inner, free = grains == 2, grains == 1
        return cls(
            volumes[1 : grain_count + 1],
            float(volumes[grain_count + 1 :].sum()),
            (flat[inner].sum(), curved[inner].sum()),
            curved[free].sum(),
        )


def warn_if_unfaithful(mesh: Mesh, truth: Truth, name: str, size: float, slack: float) -> None:
    """Say where the elements are too large. ``slack`` multiplies what is tolerated."""
    true, volumes = truth.volumes, volumes_and_qualities(mesh.nodes, mesh.elements)[0]
    meshed, faults = np.bincount(mesh.grains - 1, volumes, len(true)), []
    if (lost := np.sum(meshed == 0)) > slack * FEW_LOST * len(true):
        faults.append(f"{lost:,} of its {len(true):,} grains have no element.")
    counted = true > _SMALL * np.median(true[true > 0])
    off = np.mean(np.abs(meshed[counted] / true[counted] - 1) > slack * _VOLUME)
    if off > _SHARE_OUTSIDE:
        faults.append(f"The volumes of {off:.0%} of its grains are over {slack * _VOLUME:.0%} off.")
    outside = np.vstack([mesh.free_faces, mesh.pore_faces])
    for what, faces, estimates, tolerance in (
        ("its grain boundaries", mesh.boundaries[:, 0], truth.boundary_area, _BOUNDARY_AREA),
        ("its surface and pores", outside, (truth.free_area,) * 2, _FREE_AREA),
    ):
        area = mesh.areas_of(faces).sum()
        nearest = min(max(area, min(estimates)), max(estimates))
        if nearest > size**2 and abs(area / nearest - 1) > slack * tolerance:
            faults.append(f"The area of {what} is about {abs(area / nearest - 1):.0%} off.")
    walls = 2 * mesh.areas_of(mesh.boundaries[:, 0]).sum() + mesh.areas_of(outside).sum()
    if (thickness := 2 * volumes.sum() / walls) < _THINNEST * size / slack:
        faults.append(f"Its grains are only about {thickness:.2g} µm thick.")
    corners = mesh.nodes[mesh.nodes_of(mesh.pore_faces)[:, 0]]
    enclosed = abs(np.sum(corners * mesh.normals_of(mesh.pore_faces))) / 3
    wanted, kept = np.divide([truth.closed_pores, enclosed], true.sum() + truth.closed_pores)
    if abs(wanted - kept) > slack * _POROSITY_LOST:
        faults.append(f"Its closed pores take {kept:.1%} of the mesh, in place of {wanted:.1%}.")
    if faults:
        warn(
            f"Elements of {size:g} µm are too large for {name}. {' '.join(faults)} "
            "Give a smaller `element_size`."
        )
