"""The layers that stand in for a particle or lie over it. Its own voxels are never changed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from napari_grainsmith.data.rotations import c_axes
from napari_grainsmith.plugin.curation.canvas import Overlay, ink, voxel_under
from napari_grainsmith.plugin.inspection.colours import CENTRE_COLUMNS
from napari_grainsmith.plugin.inspection.cutting import Carving, Neighbourhood
from napari_grainsmith.plugin.layers import value_of
from napari_grainsmith.sections.section import QUATERNION_COLUMNS

if TYPE_CHECKING:
    import pandas as pd
    from napari import Viewer
    from napari.layers import Labels

    from napari_grainsmith.sections.section import Section

# Judgements of looks: an opacity that shows both a layer and what lies in it, and the c-axes' width
# as a share of the median grain's diameter.
_SEE_THROUGH = 0.45
_AXIS_WIDTH = 0.05


class Scene:
    """What is shown of one particle. ``grains`` holds the rows of those that are in view."""

    def __init__(self, viewer: Viewer, layer: Labels) -> None:
        self.layer = layer
        self.drawn = value_of(layer)
        self._viewer = viewer
        self._table = self.grains = self.drawn.rendered.table
        self._stand_in, self._neighbours = Overlay(viewer, "labels"), Overlay(viewer, "labels")
        self._shell, self._axes = Overlay(viewer, "surface"), Overlay(viewer, "vectors")
        self._height: float | None = None
        self._is_close_up = False
        self._opacity: float | None = None
        layer.events.colormap.connect(self._follow_colours)

    @property
    def subject(self) -> list[Labels]:
        """The particle, or the layers that stand in for it."""
        if (stand_in := self._stand_in.layer) is None:
            return [self.layer]
        return [layer for layer in (self._neighbours.layer, stand_in) if layer is not None]

    @property
    def framed(self) -> list[Labels]:
        """What the camera takes in. It stays on the whole particle from cut to cut."""
        return self.subject if self._is_close_up else [self.layer]

    def close(self) -> None:
        """Take the extra layers away, and put the particle back in its stand-in's place."""
        self.layer.events.colormap.disconnect(self._follow_colours)
        was_replaced = (stand_in := self._stand_in.layer) is not None and stand_in.visible
        self.show_whole()
        self.show_shell(False)
        self.show_axes(False)
        if was_replaced and not self.layer.visible:
            self.layer.visible = True

    def show_whole(self) -> None:
        self._stand_in.remove()
        self._neighbours.remove()
        self._note(self._table)

    def show_carved(self, labels: np.ndarray, carving: Carving) -> None:
        self._neighbours.remove()
        kept = carving.keeps(*self._table[CENTRE_COLUMNS].to_numpy().T)
        self._stand(labels)
        self._note(self._table[kept])

    def show_isolated(self, part: Neighbourhood, with_neighbours: bool) -> None:
        self._stand(part.grain, part.corner)
        numbers = [int(part.grain.max()), *(part.numbers if with_neighbours else ())]
        if with_neighbours:
            looks = {"opacity": _SEE_THROUGH, "blending": "translucent_no_depth", **self._looks()}
            self._neighbours.show("neighbours", part.neighbours, self.layer, part.corner, **looks)
        else:
            self._neighbours.remove()
        self._note(self._table[self._table["label"].isin(numbers)], is_close_up=True)

    def show_cut(self, section: Section) -> None:
        self._neighbours.remove()
        corner = self._in_voxels(np.array([section.height, *section.corner]))
        self._stand(section.labels[None], corner)
        crossed = self._table[self._table["label"].isin(np.unique(section.labels))]
        self._note(crossed, height=section.height)

    def show_shell(self, is_shown: bool) -> None:
        if not is_shown:
            self._shell.remove()
            return
        vertices, faces = self.drawn.particle.shell.mesh()
        surface = (self._in_voxels(vertices), faces, np.full(len(vertices), 0.8))
        looks = {"opacity": 0.25, "shading": "smooth", "contrast_limits": (0.0, 1.0)}
        self._shell.show("shell", surface, self.layer, blending="translucent_no_depth", **looks)
        self._shell.put_on_top()

    def show_axes(self, is_shown: bool) -> None:
        """Draw each grain's c-axis through its middle, and let the grains show through."""
        if self._opacity is not None:
            self.layer.opacity, self._opacity = self._opacity, None
        if not is_shown:
            self._axes.remove()
        else:
            if self._height is None and not self._is_close_up:
                self._opacity, self.layer.opacity = self.layer.opacity, _SEE_THROUGH
            typical = self._table["diameter_um"].median() / self.drawn.rendered.voxel_size
            self._axes.show(
                "c-axes",
                self._axis_vectors(),
                self.layer,
                edge_width=_AXIS_WIDTH * typical,
                edge_color=ink(self._viewer),
                vector_style="line",
                opacity=1.0,
                blending="translucent_no_depth",
            )
            self._axes.put_on_top()
        if (stand_in := self._stand_in.layer) is not None:
            stand_in.opacity = self.layer.opacity

    def _follow_colours(self) -> None:
        for overlay in (self._stand_in, self._neighbours):
            if (layer := overlay.layer) is not None:
                layer.colormap = self.layer.colormap

    def grain_under(self, event: Any) -> int | None:
        """Give the grain that the mouse points at."""
        for layer in (self._stand_in.layer, self._neighbours.layer, self.layer):
            is_shown = layer is not None and layer.visible and isinstance(layer.data, np.ndarray)
            if is_shown and (voxel := voxel_under(self._viewer, layer, event)) is not None:
                return int(layer.data[voxel])
        return None

    def _axis_vectors(self) -> np.ndarray:
        grains, size = self.grains, self.drawn.rendered.voxel_size
        axes = c_axes(grains[QUATERNION_COLUMNS].to_numpy())
        axes *= grains[["diameter_um"]].to_numpy() / size
        middles = self._in_voxels(grains[CENTRE_COLUMNS].to_numpy())
        if self._height is not None:  # a slice shows only the vectors that start in it
            axes[:, 0] = 0
            middles = self._middles_in_cut()
        return np.stack([middles - axes / 2, axes], axis=1)

    def _middles_in_cut(self) -> np.ndarray:
        layer = self._stand_in.layer
        middles = ndimage.center_of_mass(layer.data > 0, layer.data, self.grains["label"].tolist())
        return np.reshape(middles, (-1, 3)) + (layer.translate - self.layer.translate) / layer.scale

    def _in_voxels(self, positions: np.ndarray) -> np.ndarray:
        rendered = self.drawn.rendered
        return (positions - rendered.origin) / rendered.voxel_size

    def _looks(self) -> dict[str, Any]:
        names = ("colormap", "features", "rendering", "iso_gradient_mode")
        return {name: getattr(self.layer, name) for name in names}

    def _stand(self, labels: np.ndarray, corner: Any = 0.0) -> None:
        name, looks = f"view of {self.layer.name}", self._looks()
        self._stand_in.show(name, labels, self.layer, corner, opacity=self.layer.opacity, **looks)

    def _note(
        self, grains: pd.DataFrame, height: float | None = None, is_close_up: bool = False
    ) -> None:
        self.grains, self._height, self._is_close_up = grains, height, is_close_up
