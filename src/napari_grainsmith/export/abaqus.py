"""An input deck for Abaqus and CalculiX."""

from pathlib import Path
from typing import TextIO

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.rotations import as_rotation
from napari_grainsmith.export.meshed import Meshed, written_with
from napari_grainsmith.export.settings import EXAMPLE_POISSONS_RATIO, EXAMPLE_YOUNGS_MODULUS_PA
from napari_grainsmith.export.text import comment_lines, open_deck, write_list, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE
from napari_grainsmith.meshing.mesh import Mesh

# By a set of faces' name: the names of its nodes and of its faces in the deck.
_SETS = {
    "surface": ("SURFACE", "FREE_FACES"),
    "closed_pores": ("CLOSED_PORES", "CLOSED_PORE_FACES"),
    "grain_boundaries": ("GRAIN_BOUNDARIES", "BOUNDARY_FACES"),
}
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
# The stiffness is that of 0.01 µm of the example crystal. The strength and the energy give a
# cohesive zone, E G / σ², of 0.3 µm: three elements of the usual size.
_TRACTION_LAW = """\
** EXAMPLE VALUES: a bilinear traction law. Stiffness in MPa/um, strength in MPa, energy in J/m2.
*MATERIAL, NAME=INTERFACE
*ELASTIC, TYPE=TRACTION
1.5e7, 1.5e7, 1.5e7
*DAMAGE INITIATION, CRITERION=QUADS
1000.0, 1000.0, 1000.0
*DAMAGE EVOLUTION, TYPE=ENERGY
2.0
"""
_COHESIVE_SECTION = """\
** A little viscosity helps the solver while cracks open.
*SECTION CONTROLS, NAME=VISCOUS, VISCOSITY=1.0e-4
*COHESIVE SECTION, ELSET=COHESIVE, MATERIAL=INTERFACE, CONTROLS=VISCOUS, \
RESPONSE=TRACTION SEPARATION, THICKNESS=SPECIFIED
1.0
"""
_STEP = """\
** Three supports that stop rigid motion and carry no load.
*BOUNDARY
{0}, 1, 3
{1}, 2, 3
{2}, 3, 3
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL_NODES, 0.0
{start}
*TEMPERATURE
ALL_NODES, 1.0
{output}
*END STEP
"""
_AT_ONCE = {"start": "*STEP\n*STATIC", "output": "*NODE FILE\nU\n*EL FILE\nS"}
_IN_INCREMENTS = {
    "start": "*STEP, INC=10000\n*STATIC\n0.01, 1.0, 1.0e-9, 0.05",
    "output": "*OUTPUT, FIELD\n*NODE OUTPUT\nU\n*ELEMENT OUTPUT\nS, SDEG",
}


def write_abaqus(
    meshed: Meshed, path: Path, progress: Progress, swelling: tuple[float, float] | None
) -> list[Path]:
    """Write the mesh, with its materials and a step unless ``swelling`` is None."""
    mesh, cracks = meshed.mesh, len(meshed.cohesive) > 0
    tables = meshed.tables(path, with_orientations=False)
    with written_with(tables, path) as [partial], open_deck(partial) as deck:
        deck.write("*HEADING\nSynthetic particle, lengths in micrometres\n")
        deck.write(comment_lines("** ", (*meshed.notes, *_NOTES)))
        if swelling is not None:
            deck.write(
                _MATERIAL.format(
                    modulus=EXAMPLE_YOUNGS_MODULUS_PA / 1e6,
                    ratio=EXAMPLE_POISSONS_RATIO,
                    along_a=swelling[0],
                    along_c=swelling[1],
                )
            )
            deck.write(_TRACTION_LAW * cracks)
        _write_mesh(deck, mesh, part_of(progress, 0, 0.8))
        _write_grains(deck, mesh, meshed.orientations)
        if cracks:
            _write_cohesive(deck, meshed, part_of(progress, 0.8, 1))
        for name, faces in meshed.surfaces.items():
            deck.write(f"*NSET, NSET={_SETS[name][0]}\n")
            is_doubled = cracks and name == "grain_boundaries"
            write_list(
                deck, np.unique(meshed.cohesive if is_doubled else mesh.nodes_of(faces)) + 1, ", "
            )
            deck.write(f"*SURFACE, NAME={_SETS[name][1]}, TYPE=ELEMENT\n")
            write_rows(deck, "%d, S%d", faces + 1)
        if swelling is not None:
            deck.write(
                _STEP.format(*meshed.supports() + 1, **(_IN_INCREMENTS if cracks else _AT_ONCE))
            )
    return [path, *tables]


def _write_mesh(deck: TextIO, mesh: Mesh, progress: Progress) -> None:
    for_nodes, for_elements = part_of(progress, 0, 0.5), part_of(progress, 0.5, 1)
    deck.write("*NODE, NSET=ALL_NODES\n")
    write_rows(deck, "%d" + ", %.10g" * 3, mesh.nodes, first_number=1, progress=for_nodes)
    deck.write(f"*ELEMENT, TYPE=C3D{mesh.kind}, ELSET=PARTICLE\n")
    row = "%d" + ", %d" * mesh.kind
    write_rows(deck, row, mesh.elements + 1, first_number=1, progress=for_elements)


def _write_grains(deck: TextIO, mesh: Mesh, orientations: np.ndarray) -> None:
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


def _write_cohesive(deck: TextIO, meshed: Meshed, progress: Progress) -> None:
    first, labels = len(meshed.mesh.elements) + 1, meshed.mesh.boundary_grains
    deck.write("*ELEMENT, TYPE=COH3D6, ELSET=COHESIVE\n")
    write_rows(deck, "%d" + ", %d" * 6, meshed.cohesive + 1, first_number=first, progress=progress)
    starts = np.flatnonzero(np.diff(labels, axis=0, prepend=-1).any(axis=1))
    write_rows(
        deck,
        "** Disorientation %.3f deg\n*ELSET, ELSET=BOUNDARY_%d_%d, GENERATE\n%d, %d, 1",
        meshed.boundary_columns["disorientation_deg"][starts],
        labels[starts],
        first + starts,
        first + np.r_[starts[1:], len(labels)] - 1,
    )
    deck.write(_COHESIVE_SECTION)
