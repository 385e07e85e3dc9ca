"""VTK's XML unstructured grid, for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.export.meshed import Meshed, written_with
from napari_grainsmith.export.paraview import crystal_arrays, data_array, file_start
from napari_grainsmith.export.text import comment_lines, open_deck
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE
from napari_grainsmith.io.outputs import VTU_FACES, side_file

# VTK's types by the number of nodes, of solids and of triangles.
_SOLIDS, _TRIANGLES = {8: 12, 4: 10, 10: 24, 6: 13}, {3: 5, 6: 22}


def write_vtu(meshed: Meshed, path: Path, progress: Progress) -> list[Path]:
    """Write the elements with their crystals, and for a smooth mesh a file of its sets of faces."""
    paths = [path, side_file(path, VTU_FACES)] if meshed.is_smooth else [path]
    notes, nodes = (*meshed.notes, MICROMETRE_NOTE, FRAME_NOTE), meshed.mesh.nodes
    tables = meshed.tables(path, with_orientations=False)
    with written_with(tables, *paths) as partials:
        cells, arrays = meshed.cells()
        by_label = crystal_arrays(meshed.orientations, meshed.laue)
        arrays |= {name: table[arrays["grain"]] for name, table in by_label.items()}
        _write_grid(partials[0], nodes, cells, _SOLIDS, arrays, notes, part_of(progress, 0, 0.8))
        if meshed.is_smooth:
            faces, arrays = meshed.faces()
            _write_grid(
                partials[1], nodes, [faces], _TRIANGLES, arrays, notes, part_of(progress, 0.8, 1)
            )
    return [*paths, *tables]


def _write_grid(
    path: Path,
    nodes: np.ndarray,
    cells: Sequence[np.ndarray],
    types: Mapping[int, int],
    arrays: Mapping[str, np.ndarray],
    notes: Sequence[str],
    progress: Progress,
) -> None:
    counts, sizes = zip(*(block.shape for block in cells), strict=True)
    layout: dict[str, np.ndarray] = {
        "connectivity": np.concatenate([block.ravel() for block in cells], dtype=np.int64),
        "offsets": np.cumsum(np.repeat(sizes, counts), dtype=np.int64),
        "types": np.repeat(np.array([types[size] for size in sizes], np.uint8), counts),
    }
    parts: dict[str, Mapping[str, np.ndarray]] = {
        "Points": {"points": nodes},
        "Cells": layout,
        "CellData": arrays,
    }
    with open_deck(path) as file:
        file.write(f"{file_start('UnstructuredGrid')}<!--\n{comment_lines('  ', notes)}-->\n")
        file.write("<UnstructuredGrid>\n")
        file.write(f'<Piece NumberOfPoints="{len(nodes)}" NumberOfCells="{sum(counts)}">\n')
        for done, (tag, own) in enumerate(parts.items()):
            shown = f' Scalars="{next(iter(own))}"' if own is arrays else ""
            file.write(f"<{tag}{shown}>\n")
            for name, values in own.items():
                share = part_of(progress, done / len(parts), done / len(parts))
                file.write(data_array(name, values, np.arange(len(values)), share))
            file.write(f"</{tag}>\n")
        file.write("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
