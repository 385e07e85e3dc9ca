"""Measured and simulated sections, made alike so that they can be compared."""

from dataclasses import replace

import edt
import numpy as np
from scipy import ndimage

from napari_grainsmith.sections.descriptors import depth_in, grain_width
from napari_grainsmith.sections.section import Section

# Finer pixels than this many across a grain add time and no information.
_WORKING_WIDTH = 9


def at_working_resolution(section: Section) -> Section:
    """Crop to the grains, and skip pixels until a grain is under 18 across."""
    occupied = ndimage.find_objects((section.labels > 0).astype(np.uint8))
    if not occupied:
        return section
    rows, columns = occupied[0]
    stride = max(1, int(grain_width(section.labels) // _WORKING_WIDTH))
    origin = section.origin + section.pixel_size * np.array([rows.start, columns.start])
    return replace(
        section,
        labels=section.labels[rows, columns][::stride, ::stride],
        pixel_size=section.pixel_size * stride,
        origin=(float(origin[0]), float(origin[1])),
    )


def gap_sources(labels: np.ndarray) -> np.ndarray:
    """Give each pixel the flat index of the pixel that fills it, or -1 outside the particle.

    Gaps up to about one grain wide take the nearest grain. Wider pores stay empty, since filling
    them would invent giant grains.
    """
    radius = max(0.6 * grain_width(labels), 1.5)
    pad = int(radius) + 2
    near = edt.edt(np.pad(labels == 0, pad, constant_values=True)) <= radius
    closed = (depth_in(near) > radius)[pad:-pad, pad:-pad] | (labels > 0)
    nearest = ndimage.distance_transform_edt(
        labels == 0, return_distances=False, return_indices=True
    )
    return np.where(closed, np.ravel_multi_index(tuple(nearest), labels.shape), -1)


def fill_from(labels: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Apply what `gap_sources` gave."""
    return np.where(sources >= 0, labels.ravel()[sources], 0).astype(labels.dtype)


def filled(section: Section) -> Section:
    """Bring a section to the working resolution and fill its gaps."""
    working = at_working_resolution(section)
    if not working.labels.any():
        return working
    return replace(working, labels=fill_from(working.labels, gap_sources(working.labels)))
