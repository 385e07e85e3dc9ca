"""A Gmsh mesh in the ASCII format 2.2, which MOOSE's libMesh and Gmsh itself read."""

from pathlib import Path
from typing import TextIO

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.export.meshed import SURFACES, Meshed, written_with
from napari_grainsmith.export.moose import moose_files
from napari_grainsmith.export.text import comment_lines, open_deck, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE
from napari_grainsmith.io.atomic import write_text
from napari_grainsmith.meshing.mesh import HEXAHEDRON, QUADRATIC, TETRAHEDRON

# Gmsh's types of an element and of its faces.
_TYPES = {HEXAHEDRON: (5, 3), TETRAHEDRON: (4, 2), QUADRATIC: (11, 9)}
_PRISM = 6
_QUADRATIC_ORDER = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]


def write_gmsh(
    meshed: Meshed, path: Path, progress: Progress, swelling: tuple[float, float]
) -> list[Path]:
    """Write elements tagged by grain, the surfaces, the tables, and an input for MOOSE."""
    tables, texts = meshed.tables(path, with_orientations=True), moose_files(meshed, path, swelling)
    with written_with(tables, path, *texts) as (partial, *others), open_deck(partial) as deck:
        for other, text in zip(others, texts.values(), strict=True):
            write_text(other, text)
        deck.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Comments\n")
        deck.write(comment_lines("# ", (*meshed.notes, MICROMETRE_NOTE, FRAME_NOTE)))
        deck.write("$EndComments\n")
        _write_mesh(deck, meshed, progress)
    return [path, *tables, *texts]


def _write_mesh(deck: TextIO, meshed: Meshed, progress: Progress) -> None:
    mesh, (solid, face) = meshed.mesh, _TYPES[meshed.mesh.kind]
    tags = {name: meshed.grain_count + n for n, name in enumerate((*SURFACES, "cohesive"), 1)}
    # Each group's name, dimension, type and elements.
    groups = [("cohesive", 3, _PRISM, meshed.cohesive)] if len(meshed.cohesive) else []
    groups += [(name, 2, face, mesh.nodes_of(own)) for name, own in meshed.surfaces.items()]
    grains = np.unique(mesh.grains)
    deck.write(f"$PhysicalNames\n{len(grains) + len(groups)}\n")
    deck.writelines(f'{dimension} {tags[name]} "{name}"\n' for name, dimension, *_ in groups)
    write_rows(deck, '3 %d "grain_%d"', grains, grains)
    deck.write(f"$EndPhysicalNames\n$Nodes\n{len(mesh.nodes)}\n")
    row = "%d" + " %.10g" * 3
    write_rows(deck, row, mesh.nodes, first_number=1, progress=part_of(progress, 0, 0.4))
    done = len(mesh.elements)
    deck.write(f"$EndNodes\n$Elements\n{done + sum(len(own) for *_, own in groups)}\n")
    # Each element has two tags: its physical group and its geometrical entity.
    write_rows(
        deck,
        f"%d {solid} 2" + " %d" * (2 + mesh.kind),
        *(mesh.grains, mesh.grains),
        mesh.elements[:, _QUADRATIC_ORDER if mesh.kind == QUADRATIC else slice(None)] + 1,
        first_number=1,
        progress=part_of(progress, 0.4, 0.9),
    )
    for name, _, kind, own in groups:
        row = f"%d {kind} 2 {tags[name]} {tags[name]}" + " %d" * own.shape[1]
        write_rows(deck, row, own + 1, first_number=done + 1, progress=part_of(progress, 0.9, 0.9))
        done += len(own)
    deck.write("$EndElements\n")
