"""A plane through a generated particle, with its grains' angles beside measured ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.curation.image import LabelImage, angles_to_radius
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.plots import MEASURED_COLOUR, SIMULATED_COLOUR, label_angle_axes
from napari_grainsmith.sections.descriptors import ks_distance
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from napari_grainsmith.particles.drawn import DrawnParticle

# Bins of 10°, a judgement: finer ones would be mostly noise for the grains of one cut.
_BIN_EDGES = np.linspace(0, 90, 10)


@dataclass(frozen=True, eq=False)
class VirtualCut:
    """``angles`` and ``measured`` are whole, resolved grains' angles to the radius, in degrees."""

    section: Section
    angles: np.ndarray
    measured: np.ndarray
    measured_sections: int

    def describe(self) -> str:
        if not len(self.angles):
            return "No grain of this cut lies clear of its edge, so it gives no angles."
        text = f"Median angle to the radius (α): {np.median(self.angles):.0f}° in this cut"
        if not len(self.measured):
            return f"{text}. Open measured sections to compare it with."
        sections = f"{self.measured_sections} measured section{'s' * (self.measured_sections > 1)}"
        return (
            f"{text}, {np.median(self.measured):.0f}° in {sections}. "
            f"KS distance {ks_distance(self.angles, self.measured):.2f}."
        )

    def paint(self, figure: Figure) -> None:
        samples = [
            (angles, f"{name} ({len(angles)} grains)", colour)
            for angles, name, colour in (
                (self.measured, "measured", MEASURED_COLOUR),
                (self.angles, "virtual cut", SIMULATED_COLOUR),
            )
            if len(angles)
        ]
        axes = figure.add_subplot()
        if samples:
            values, names, colours = zip(*samples, strict=True)
            axes.hist(values, _BIN_EDGES.tolist(), density=True, label=names, color=colours)
            axes.legend(loc="upper right", labelspacing=0.2)
        label_angle_axes(axes)


def virtual_cut(
    drawn: DrawnParticle, height: float, measured: Sequence[LabelImage], progress: Progress
) -> VirtualCut:
    """Cut across z, ``height`` µm above the centre."""
    progress("Cutting", 0.0)
    section = drawn.particle.section(height, drawn.rendered.voxel_size)
    if not section.labels.any():
        raise InputError(f"A cut at {height:g} µm misses the particle. Move it nearer to 0.")
    angles = [np.zeros(0)]
    for number, image in enumerate(measured, start=1):
        progress("Measuring the angles to the radius", number / (len(measured) + 1))
        angles.append(image.angles_to_radius())
    return VirtualCut(section, angles_to_radius(section), np.concatenate(angles), len(measured))
