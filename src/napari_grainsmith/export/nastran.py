"""NASTRAN bulk data for COMSOL, and the c-axes as a table that it can interpolate."""

from pathlib import Path
from typing import TextIO

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.rotations import c_axes
from napari_grainsmith.export.meshed import Meshed, written_with
from napari_grainsmith.export.settings import EXAMPLE_POISSONS_RATIO, EXAMPLE_YOUNGS_MODULUS_PA
from napari_grainsmith.export.text import comment_lines, open_deck, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE
from napari_grainsmith.io.outputs import C_AXIS_TABLE, side_file
from napari_grainsmith.meshing.mesh import HEXAHEDRON, Mesh

_LARGEST_NUMBER = 10**8 - 1  # a field has 8 characters


def write_nastran(meshed: Meshed, path: Path, progress: Progress) -> list[Path]:
    """Write the elements with a property for each grain, and the tables."""
    mesh, notes = meshed.mesh, (*meshed.notes, MICROMETRE_NOTE, FRAME_NOTE)
    if max(len(mesh.nodes), len(mesh.elements)) > _LARGEST_NUMBER:
        raise InputError(
            f"NASTRAN numbers at most {_LARGEST_NUMBER:,} nodes or elements, and {path} would "
            "have more. Use a coarser mesh."
        )
    tables, axes = meshed.tables(path, with_orientations=True), side_file(path, C_AXIS_TABLE)
    with written_with(tables, path, axes) as partials:
        with open_deck(partials[0]) as deck:
            deck.write(comment_lines("$ ", notes))
            _write_bulk_data(deck, mesh, part_of(progress, 0, 0.6))
        with open_deck(partials[1]) as table:
            table.write(comment_lines("% ", notes) + "% x y z cx cy cz grain\n")
            own = c_axes(meshed.orientations[1:])[mesh.grains - 1, ::-1]
            row = "%.8g " * 3 + "%.6f " * 3 + "%d"
            write_rows(
                table, row, mesh.centres(), own, mesh.grains, progress=part_of(progress, 0.6, 1)
            )
    return [path, axes, *tables]


def _write_bulk_data(deck: TextIO, mesh: Mesh, progress: Progress) -> None:
    deck.write("BEGIN BULK\n$ EXAMPLE VALUES, in Pa: put in the constants of your own material.\n")
    modulus, ratio = f"{EXAMPLE_YOUNGS_MODULUS_PA:.2E}", EXAMPLE_POISSONS_RATIO
    deck.write(f"{'MAT1':8}{1:8}{modulus:8}{'':8}{ratio:8}\n$ Property n is grain n.\n")
    write_rows(deck, f"PSOLID  %8d{1:8}", np.unique(mesh.grains))
    # The short fields would leave a position only five decimals.
    row = f"GRID*   %16d{'':16}%16.8E%16.8E\n*       %16.8E"
    write_rows(deck, row, mesh.nodes, first_number=1, progress=part_of(progress, 0, 0.5))
    row = f"{'CHEXA' if mesh.kind == HEXAHEDRON else 'CTETRA':8}" + "%8d" * min(mesh.kind + 2, 8)
    if mesh.kind > 6:
        row += "+\n+       " + "%8d" * (mesh.kind - 6)
    writing = part_of(progress, 0.5, 1)
    write_rows(deck, row, mesh.grains, mesh.elements + 1, first_number=1, progress=writing)
    deck.write("ENDDATA\n")
