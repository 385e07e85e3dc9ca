"""A tetrahedral mesh in the viewer, with the octant that faces the camera cut away."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.plugin.curation.canvas import Overlay
from napari_grainsmith.plugin.inspection.cutting import Carving
from napari_grainsmith.plugin.layers import value_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.meshing.mesh import Mesh

# Judgements of looks: no face along an axis is dark, and the cut stands out from the surface.
_LIGHT, _OUTER_LIGHT = np.array([0.36, 0.48, 0.8]), 0.6
_MOST_WITH_EDGES = 50_000  # triangles of a field. The edges show its shape, but more would hide it


@dataclass(frozen=True, eq=False)
class Cutaway:
    """The triangles that show: their (k, 3, 3) corners (z, y, x) in µm, grains and any field."""

    corners: np.ndarray
    grains: np.ndarray
    is_outer: np.ndarray
    values: np.ndarray | None


def cut_open(mesh: Mesh, towards: tuple[float, ...], field: np.ndarray | None = None) -> Cutaway:
    """Leave out whole elements. ``field`` has a value at each element's corners."""
    from napari_grainsmith.meshing.mesh import FACES

    faces = mesh.faces_round(Carving("octant", None, towards).keeps(*mesh.centres().T[::-1]))
    values = None if field is None else field[faces[:, :1], FACES[mesh.kind][faces[:, 1]]]
    corners, is_outer = (
        mesh.nodes[mesh.nodes_of(faces)],
        np.isin(faces @ [4, 1], mesh.free_faces @ [4, 1]),
    )
    return Cutaway(corners[..., ::-1], mesh.grains[faces[:, 0]], is_outer, values)


class MeshView:
    """Stands in for a particle while its step is open. It holds one cutaway at a time."""

    def __init__(self, viewer: Viewer) -> None:
        self._overlay = Overlay(viewer, "surface")
        self._held: tuple[Any, str, Cutaway] | None = None

    def hold(self, particle: Layer, name: str, cutaway: Cutaway) -> None:
        """Keep this for the next `follow`."""
        self._overlay.remove()
        self._held = particle.unique_id, name, cutaway

    def forget(self) -> None:
        self._held = None

    def follow(self, particle: Layer | None) -> None:
        """Show what is held if it is of this particle, and else nothing."""
        if particle is None or self._held is None or self._held[0] != particle.unique_id:
            self._overlay.remove()
        elif self._overlay.layer is None:
            self._draw(particle, *self._held[1:])

    def in_place_of(self, particle: Layer) -> Layer:
        """Give the layer to show for the particle."""
        return particle if self._overlay.layer is None else self._overlay.layer

    def _draw(self, particle: Layer, name: str, cutaway: Cutaway) -> None:
        rendered = value_of(particle).rendered
        vertices = (cutaway.corners.reshape(-1, 3) - rendered.origin) / rendered.voxel_size
        surface: tuple[np.ndarray, ...] = vertices, np.arange(len(vertices)).reshape(-1, 3)
        looks: dict[str, Any] = {"shading": "none", "blending": "opaque"}
        has_edges = cutaway.values is None or len(cutaway.grains) < _MOST_WITH_EDGES
        looks["wireframe"] = {"visible": has_edges, "color": "black", "width": 0.6}
        if cutaway.values is None:
            looks["vertex_colors"] = _shaded(particle, cutaway)
            particle.events.colormap.connect(self._follow_colours)
        else:
            surface += (cutaway.values.ravel(),)
            looks |= {"colormap": "viridis", "contrast_limits": (0.0, float(cutaway.values.max()))}
        layer = self._overlay.show(name, surface, particle, **looks)
        layer.colorbar.visible = cutaway.values is not None

    def _follow_colours(self, event: Any) -> None:
        layer, held = self._overlay.layer, self._held
        if layer is not None and held is not None and held[0] == event.source.unique_id:
            layer.vertex_colors = _shaded(event.source, held[2])


def _shaded(particle: Layer, cutaway: Cutaway) -> np.ndarray:
    """Colour the triangles as their grains. napari's own light leaves one side of the cut black."""
    a, b, c = cutaway.corners.transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    facing = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    light = (0.75 + 0.25 * facing) * np.where(cutaway.is_outer, _OUTER_LIGHT, 1)
    return (particle.colormap.map(cutaway.grains)[:, :3] * light[:, None]).repeat(3, axis=0)
