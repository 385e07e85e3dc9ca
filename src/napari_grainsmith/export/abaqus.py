"""An input deck for Abaqus and CalculiX."""

from pathlib import Path
from typing import TextIO

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.rotations import as_rotation
from napari_grainsmith.export.hex_mesh import HexMesh, hex_mesh
from napari_grainsmith.export.settings import EXAMPLE_POISSONS_RATIO, EXAMPLE_YOUNGS_MODULUS_PA
from napari_grainsmith.export.text import comment_lines, open_deck, write_list, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_path

_NOTES = (
    "Units: micrometre (um), MPa, micronewton.",
    FRAME_NOTE,
    "Local axes of a grain: 1 is the a-axis of its crystal, and 3 the c-axis.",
)
_MATERIAL = """\
** EXAMPLE VALUES: put in the constants of your own material.
*MATERIAL, NAME=CRYSTAL
*ELASTIC
{modulus:.1f}, {ratio}
** Swelling strains along the local axes, reached as the temperature goes from 0 to 1.
*EXPANSION, TYPE=ORTHO
{along_a:.6e}, {along_a:.6e}, {along_c:.6e}
"""
_STEP = """\
** Three supports that stop rigid motion and carry no load.
*BOUNDARY
{0}, 1, 3
{1}, 2, 3
{2}, 3, 3
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL_NODES, 0.0
*STEP
*STATIC
*TEMPERATURE
ALL_NODES, 1.0
*NODE FILE
U
*EL FILE
S
*END STEP
"""


def write_abaqus(
    voxels: Voxels, path: Path, progress: Progress, swelling: tuple[float, float] | None
) -> list[Path]:
    """Write the mesh, with a material and a step unless ``swelling`` is None."""
    mesh = hex_mesh(voxels)
    with atomic_path(path) as partial, open_deck(partial) as deck:
        deck.write("*HEADING\nSynthetic particle, lengths in micrometres\n")
        deck.write(comment_lines("** ", (*voxels.notes, *_NOTES)))
        if swelling is not None:
            deck.write(
                _MATERIAL.format(
                    modulus=EXAMPLE_YOUNGS_MODULUS_PA / 1e6,
                    ratio=EXAMPLE_POISSONS_RATIO,
                    along_a=swelling[0],
                    along_c=swelling[1],
                )
            )
        _write_mesh(deck, mesh, progress)
        _write_grains(deck, mesh, voxels.orientations)
        _write_surface(deck, mesh, mesh.free_faces, "SURFACE", "FREE_FACES")
        if any(map(len, mesh.pore_faces)):
            _write_surface(deck, mesh, mesh.pore_faces, "CLOSED_PORES", "CLOSED_PORE_FACES")
        if swelling is not None:
            deck.write(_STEP.format(*_supports(mesh.nodes) + 1))
    return [path]


def _write_mesh(deck: TextIO, mesh: HexMesh, progress: Progress) -> None:
    for_nodes, for_elements = part_of(progress, 0, 0.5), part_of(progress, 0.5, 1)
    deck.write("*NODE, NSET=ALL_NODES\n")
    write_rows(deck, "%d" + ", %.10g" * 3, mesh.nodes, first_number=1, progress=for_nodes)
    deck.write("*ELEMENT, TYPE=C3D8, ELSET=PARTICLE\n")
    write_rows(deck, "%d" + ", %d" * 8, mesh.elements + 1, first_number=1, progress=for_elements)


def _write_grains(deck: TextIO, mesh: HexMesh, orientations: np.ndarray) -> None:
    grains, starts, counts = np.unique(mesh.grains, return_index=True, return_counts=True)
    # A row of the transposed matrix is one of the crystal's axes in the global frame.
    axes = as_rotation(orientations[grains]).as_matrix().transpose(0, 2, 1)
    for grain, start, count, crystal in zip(grains, starts, counts, axes, strict=True):
        points = ", ".join(f"{value:.12f}" for value in crystal[:2].ravel())
        deck.write(
            f"*ELSET, ELSET=GRAIN_{grain}, GENERATE\n{start + 1}, {start + count}, 1\n"
            f"*ORIENTATION, NAME=AXES_{grain}, SYSTEM=RECTANGULAR\n{points}\n"
            f"*SOLID SECTION, ELSET=GRAIN_{grain}, MATERIAL=CRYSTAL, ORIENTATION=AXES_{grain}\n"
        )


def _write_surface(
    deck: TextIO, mesh: HexMesh, faces: tuple[np.ndarray, ...], node_set: str, name: str
) -> None:
    deck.write(f"*NSET, NSET={node_set}\n")
    write_list(deck, np.unique(mesh.quadrangles(faces)) + 1, ", ")
    deck.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n")
    for face, elements in enumerate(faces, 1):
        write_rows(deck, f"%d, S{face}", elements + 1)


def _supports(nodes: np.ndarray) -> np.ndarray:
    """Choose a node near the middle, and the farthest ones in line with it along x and along y."""
    middle = np.linalg.norm(nodes - nodes.mean(axis=0), axis=1).argmin()
    apart = np.abs(nodes - nodes[middle])
    in_line = np.count_nonzero(apart, axis=1) == 1
    return np.array([middle, *((apart[:, axis] * in_line).argmax() for axis in (0, 1))])
