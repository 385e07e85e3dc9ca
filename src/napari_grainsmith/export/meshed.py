"""What the writers of meshes start from, and the tables that they put beside a mesh."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from napari_grainsmith.data.rotations import to_bunge
from napari_grainsmith.ebsd.symmetry import disorientation
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import COHESIVE_TABLE, ORIENTATION_TABLE, side_file
from napari_grainsmith.io.tables import Columns, write_table
from napari_grainsmith.meshing.mesh import HEXAHEDRON, Mesh

SURFACES = ("surface", "closed_pores", "grain_boundaries")
"""The names of the sets of faces. Files number them in this order."""
_ORIENTATION_COLUMNS = ("phi1_deg", "Phi_deg", "phi2_deg", "qw", "qx", "qy", "qz")


@dataclass(frozen=True, eq=False)
class Meshed:
    """A particle's mesh, with the crystal of each grain. See `Voxels` for the attributes."""

    mesh: Mesh
    orientations: np.ndarray
    laue: str
    notes: tuple[str, ...] = ()

    @property
    def grain_count(self) -> int:
        """How many grains the particle has, those too small for this mesh included."""
        return len(self.orientations) - 1

    @property
    def is_smooth(self) -> bool:
        """False for a mesh of voxels."""
        return self.mesh.kind != HEXAHEDRON

    @property
    def surfaces(self) -> dict[str, np.ndarray]:
        """The sets of faces that are not empty. A boundary is seen from its lower label."""
        sets = self.mesh.free_faces, self.mesh.pore_faces, self.mesh.boundaries[:, 0]
        return {name: faces for name, faces in zip(SURFACES, sets, strict=True) if len(faces)}

    @cached_property
    def cohesive(self) -> np.ndarray:
        """A wedge of no thickness on each boundary face, if the mesh is split. Else none."""
        return (
            self.mesh.facing_nodes().reshape(-1, 6) if self.mesh.is_split else np.zeros((0, 6), int)
        )

    @cached_property
    def boundary_columns(self) -> dict[str, np.ndarray]:
        """Each boundary face's two grains, and their disorientation."""
        labels = self.mesh.boundary_grains
        starts = np.diff(labels, axis=0, prepend=-1).any(axis=1)
        first, second = self.orientations[labels[starts].T]
        angles = disorientation(first, second, self.laue) if len(first) else np.zeros(0)
        return {
            "label_a": labels[:, 0].astype(np.int32),
            "label_b": labels[:, 1].astype(np.int32),
            "disorientation_deg": angles[np.cumsum(starts) - 1],
        }

    def cells(self) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        """Give the solid and any cohesive elements, and arrays with a value for each of them."""
        grains, count = self.mesh.grains.astype(np.int32), len(self.cohesive)
        if not count:
            return [self.mesh.elements], {"grain": grains}
        columns = {
            name: np.pad(own, (len(grains), 0)) for name, own in self.boundary_columns.items()
        }
        return [self.mesh.elements, self.cohesive], {"grain": np.pad(grains, (0, count)), **columns}

    def faces(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Give the nodes of all sets' faces, and arrays with a value for each face."""
        sets = self.surfaces
        numbers = [np.full(len(sets[name]), SURFACES.index(name) + 1, np.int32) for name in sets]
        faces = np.concatenate([*sets.values()])
        before = len(faces) - len(self.mesh.boundaries)
        columns = {name: np.pad(own, (before, 0)) for name, own in self.boundary_columns.items()}
        columns["label_a"] = self.mesh.grains[faces[:, 0]].astype(np.int32)
        return self.mesh.nodes_of(faces), {"set": np.concatenate(numbers), **columns}

    def tables(self, path: Path, with_orientations: bool) -> dict[Path, Columns | pd.DataFrame]:
        """Give the tables that go beside the mesh at ``path``, by their files."""
        tables: dict[Path, Columns | pd.DataFrame] = {}
        if with_orientations:
            quaternions = self.orientations[1:]
            values = np.hstack([np.degrees(to_bunge(quaternions)), quaternions])
            table = pd.DataFrame(values, columns=list(_ORIENTATION_COLUMNS))
            table.insert(0, "label", np.arange(1, len(table) + 1))
            tables[side_file(path, ORIENTATION_TABLE)] = table
        if len(self.cohesive):
            tables[side_file(path, COHESIVE_TABLE)] = {
                "element": len(self.mesh.elements) + 1 + np.arange(len(self.cohesive)),
                **self.boundary_columns,
                "area_um2": self.mesh.areas_of(self.mesh.boundaries[:, 0]),
            }
        return tables

    def supports(self) -> np.ndarray:
        """Choose three nodes to hold along x, y and z, along y and z, and along z.

        That stops rigid motion and carries no load. Where the second is in line with the first
        along x, and the third along y, as among voxels, the particle does not rotate either.
        """
        nodes = self.mesh.nodes
        first = np.linalg.norm(nodes - nodes.mean(axis=0), axis=1).argmin()
        apart = nodes - nodes[first]
        in_line = np.count_nonzero(apart, axis=1) == 1 if not self.is_smooth else 1
        second = (np.abs(apart[:, 0]) * in_line).argmax()
        third = (np.abs(np.cross(apart, apart[second])[:, 2]) * in_line).argmax()
        return np.array([first, second, third])


@contextmanager
def written_with(
    tables: Mapping[Path, Columns | pd.DataFrame], *paths: Path
) -> Iterator[list[Path]]:
    """Yield temporary names for ``paths``. They and the tables appear together, or not at all."""
    with atomic_paths(*paths, *tables) as partials:
        for partial, table in zip(partials[len(paths) :], tables.values(), strict=True):
            write_table(partial, table)
        yield partials[: len(paths)]
