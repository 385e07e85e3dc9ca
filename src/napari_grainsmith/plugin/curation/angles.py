"""α of measured sections, as training sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.plugin.curation.snapshot import Snapshot
from napari_grainsmith.plugin.layers import Role, role_of
from napari_grainsmith.sections.descriptors import comparable_grains
from napari_grainsmith.sections.gaps import filled
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari import Viewer
    from napari.layers import Labels


def section_layers(viewer: Viewer) -> list[Labels]:
    """List the layers that hold a measured section."""
    candidates = [layer for layer in viewer.layers if role_of(layer) == Role.SECTION]
    return [layer for layer in candidates if Snapshot.of(layer).is_section]


def angles_of(section: Section) -> np.ndarray:
    """Give α in degrees for each grain that is whole and resolved."""
    if not section.labels.any():
        return np.zeros(0)
    return comparable_grains(filled(section))["angle_deg"].to_numpy()


def measured_angles(snapshot: Snapshot) -> np.ndarray:
    return angles_of(snapshot.framed(np.maximum(snapshot.data, 0)))


def label_angle_axes(axes: Axes) -> None:
    """Mark the axes of a density of α, and the level of a flat one."""
    axes.axhline(1 / 90, color="grey", linewidth=0.8, linestyle=":")
    axes.set(xlim=(0, 90), xticks=range(0, 91, 15), xlabel="α, long axis to radius (°)")
    axes.set(ylim=(0, None), ylabel="density (1/°)")
