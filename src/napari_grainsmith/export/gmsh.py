"""A Gmsh mesh in the ASCII format 2.2, which MOOSE's libMesh and Gmsh itself read."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.export.hex_mesh import hex_mesh
from napari_grainsmith.export.text import comment_lines, open_deck, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import output_files
from napari_grainsmith.io.tables import write_table

_QUADRANGLE, _HEXAHEDRON = 3, 5


def write_gmsh(voxels: Voxels, path: Path, progress: Progress) -> list[Path]:
    """Write hexahedra tagged by grain, the surfaces, and a table of orientations."""
    mesh = hex_mesh(voxels)
    surfaces = {"surface": mesh.quadrangles(mesh.free_faces)}
    if any(map(len, mesh.pore_faces)):
        surfaces["closed_pores"] = mesh.quadrangles(mesh.pore_faces)
    surface, tags = np.vstack([*surfaces.values()]), voxels.grain_count + np.array([1, 2])
    surface_tags = np.repeat(tags[: len(surfaces)], [*map(len, surfaces.values())])
    grains = np.unique(mesh.grains)
    paths = output_files("gmsh", path)
    with atomic_paths(*paths) as (partial, partial_table), open_deck(partial) as deck:
        write_table(partial_table, voxels.orientation_table())
        deck.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Comments\n")
        deck.write(comment_lines("# ", (*voxels.notes, MICROMETRE_NOTE, FRAME_NOTE)))
        deck.write(f"$EndComments\n$PhysicalNames\n{len(grains) + len(surfaces)}\n")
        deck.writelines(f'2 {tag} "{name}"\n' for tag, name in zip(tags, surfaces, strict=False))
        write_rows(deck, '3 %d "grain_%d"', grains, grains)
        deck.write(f"$EndPhysicalNames\n$Nodes\n{len(mesh.nodes)}\n")
        write_rows(
            deck,
            "%d" + " %.10g" * 3,
            mesh.nodes,
            first_number=1,
            progress=part_of(progress, 0, 0.5),
        )
        deck.write(f"$EndNodes\n$Elements\n{len(mesh.elements) + len(surface)}\n")
        # Each element has two tags: its physical group and its geometrical entity.
        write_rows(
            deck,
            f"%d {_HEXAHEDRON} 2" + " %d" * 10,
            *(mesh.grains, mesh.grains, mesh.elements + 1),
            first_number=1,
            progress=part_of(progress, 0.5, 1),
        )
        write_rows(
            deck,
            f"%d {_QUADRANGLE} 2" + " %d" * 6,
            *(surface_tags, surface_tags, surface + 1),
            first_number=len(mesh.elements) + 1,
        )
        deck.write("$EndElements\n")
    return paths
