"""Colours for grains by a column of their table or by their crystal, each with its legend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from napari.utils.colormaps import CyclicLabelColormap, DirectLabelColormap
from qtpy.QtWidgets import QComboBox

from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.plugin.controls import keep_narrow
from napari_grainsmith.plugin.ipf_key import paint_ipf_key
from napari_grainsmith.plugin.label_colours import LONGEST_CYCLE, tell_apart
from napari_grainsmith.plugin.layers import Role, role_of, value_of
from napari_grainsmith.plugin.plots import Plot
from napari_grainsmith.sections.section import QUATERNION_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer
    from napari.layers import Labels

CENTRE_COLUMNS = ["centre_z_um", "centre_y_um", "centre_x_um"]
# A judgement: wider limits let a few extreme grains take up the scale, and narrower ones clip more.
_PERCENTILES = (1, 99)
# For a grain that a virtual cut shows, and that is too small to have a voxel and a row.
_UNLISTED = (0.5, 0.5, 0.5, 1.0)


@dataclass(frozen=True)
class Scale:
    """A column of the grain table on a colour bar. Without ``limits``, the grains set them."""

    column: str
    title: str
    colour_map: str = "viridis"
    limits: tuple[float, float] | None = None
    is_logarithmic: bool = False
    legend_height = 58

    def colours(self, table: pd.DataFrame, laue: str, peers: Sequence[pd.DataFrame]) -> np.ndarray:
        """Give (n, 3) colours, on a scale that the tables ``peers`` share."""
        return self._mapping(peers).to_rgba(table[self.column].to_numpy(float))[:, :3]

    def paint_legend(self, laue: str, peers: Sequence[pd.DataFrame], figure: Figure) -> None:
        ends: Any = "neither" if self.limits else "both"
        axes = figure.add_subplot()
        mapping = self._mapping(peers)
        bar = figure.colorbar(mapping, axes, orientation="horizontal", extend=ends)
        bar.set_label(self.title)
        if self.limits:
            bar.set_ticks(np.linspace(*self.limits, 7).tolist())
        elif self.is_logarithmic:
            ticks = np.geomspace(mapping.norm.vmin, mapping.norm.vmax, 5)
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2g}" for tick in ticks])
            bar.minorticks_off()

    def _mapping(self, peers: Sequence[pd.DataFrame]) -> Any:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LogNorm, Normalize

        values = np.concatenate([table[self.column] for table in peers])
        low, high = self.limits or np.percentile(values, _PERCENTILES)
        if low == high:
            low, high = (low / 2, low * 2) if self.is_logarithmic else (low - 1, low + 1)
        norm = (LogNorm if self.is_logarithmic else Normalize)(low, high)
        return ScalarMappable(norm, self.colour_map)


@dataclass(frozen=True)
class InversePoleFigure:
    """Which crystal direction lies along z, or along each grain's own radius."""

    along_radius: bool
    legend_height = 90

    def colours(self, table: pd.DataFrame, laue: str, peers: Sequence[pd.DataFrame]) -> np.ndarray:
        direction = np.array([1.0, 0.0, 0.0])
        if self.along_radius:
            centres = table[CENTRE_COLUMNS].to_numpy()
            direction = np.where(centres.any(axis=1, keepdims=True), centres, direction)
        return ipf_colours(table[QUATERNION_COLUMNS].to_numpy(), laue, direction)

    def paint_legend(self, laue: str, peers: Sequence[pd.DataFrame], figure: Figure) -> None:
        paint_ipf_key(figure, laue, "the radius" if self.along_radius else "z")


SCHEMES: dict[str, Scale | InversePoleFigure | None] = {
    "Grain number": None,
    "Volume": Scale("volume_um3", "grain volume (µm³)", is_logarithmic=True),
    "Axis ratio": Scale("axis_ratio", "long axis / short axis"),
    "Angle to the radius": Scale(
        "angle_deg", "angle of the long axis to the radius (°)", "plasma", (0, 90)
    ),
    "Depth": Scale("depth_um", "depth of the grain's centre (µm)"),
    "c-axis against the radius": Scale(
        "c_axis_angle_deg", "angle of the c-axis to the radius (°)", "plasma", (0, 90)
    ),
    "Inverse pole figure, z": InversePoleFigure(along_radius=False),
    "Inverse pole figure, radius": InversePoleFigure(along_radius=True),
}


class GrainColouring:
    """The choice of colours. All particles share one scale, so that one legend holds for all."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._own_colours: dict[Any, Any] = {}
        self._painted: dict[Any, Any] = {}
        self.choice = QComboBox(objectName="colour")
        self.choice.setToolTip("What the colours show. All particles share one scale.")
        self.choice.addItems(list(SCHEMES))
        keep_narrow(self.choice)
        self.legend = Plot(viewer, name="legend")

    def paint(self, chosen: Labels | None) -> None:
        """Colour the chosen particle and the others that show, and draw the legend."""
        scheme = SCHEMES[self.choice.currentText()]
        layers = [layer for layer in self._viewer.layers if role_of(layer) == Role.PARTICLE]
        tables = [value_of(layer).rendered.table for layer in layers]
        state = (scheme, [layer.unique_id for layer in layers])
        for layer, table in zip(layers, tables, strict=True):
            key = layer.unique_id
            if scheme is None:
                self._painted.pop(key, None)
                layer.events.colormap.disconnect(self._recoloured)
                if key in self._own_colours:
                    layer.colormap = self._own_colours.pop(key)
                    tell_apart([layer])
            elif (layer.visible or layer == chosen) and self._painted.get(key) != state:
                self._painted[key] = state
                self._own_colours.setdefault(key, layer.colormap)
                particle = value_of(layer).particle
                colours = scheme.colours(table, particle.laue, tables)
                layer.events.colormap.disconnect(self._recoloured)
                layer.colormap = _colour_map(table, colours, particle.grain_count)
                layer.events.colormap.connect(self._recoloured)
        if scheme is None or chosen is None:
            self.legend.clear()
        else:
            self.legend.setFixedHeight(scheme.legend_height)
            self.legend.draw(partial(scheme.paint_legend, value_of(chosen).particle.laue, tables))

    def _recoloured(self, event: Any) -> None:
        """The legend no longer holds once the user has shuffled or replaced the colours."""
        self._own_colours.pop(event.source.unique_id, None)
        self.choice.setCurrentIndex(0)


def _colour_map(table: pd.DataFrame, colours: np.ndarray, grain_count: int) -> Any:
    by_label = np.tile(_UNLISTED, (grain_count + 1, 1))
    by_label[table["label"], :3] = colours
    by_label[0] = 0
    # napari compiles for seconds on first meeting a direct map. A cycle that never repeats is one.
    if grain_count <= LONGEST_CYCLE:
        return CyclicLabelColormap(colors=by_label)
    listed: dict[int | None, Any] = dict(enumerate(by_label))
    return DirectLabelColormap(color_dict=listed | {None: _UNLISTED})
