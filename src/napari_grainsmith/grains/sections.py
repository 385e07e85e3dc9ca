"""Measured and simulated sections, made alike so that they can be compared."""

from dataclasses import replace

import edt
import numpy as np
from scipy import ndimage

from napari_grainsmith.data.section import Section
from napari_grainsmith.grains.descriptors import depth_in, grain_width
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.model import NEIGHBOUR_REACH, GrainModel
from napari_grainsmith.grains.voxeliser import voxelise

# Finer pixels than this many across a grain add time and no information.
_WORKING_WIDTH = 9
# A seed further from a plane than this many spacings, in its own metric, never reaches it.
_PLANE_REACH = 2.2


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


def section_grid(section: Section, height: float = 0.0) -> Grid:
    """Place a section's pixels in the particle."""
    rows, columns = section.labels.shape
    return Grid.box((1, rows, columns), np.array([height, *section.corner]), section.pixel_size)


def simulate_section(
    model: GrainModel, like: Section, rng: np.random.Generator, height: float | None = None
) -> Section:
    """Cut a new draw of the model, with the outline, pixels and centre of the section ``like``."""
    height = (like.height or 0.0) if height is None else height
    inside = like.labels > 0
    in_plane = np.hypot(*(like.corner + like.pixel_size * np.argwhere(inside)).T).max(initial=0)
    stretch = model.stretch
    reach = (
        _PLANE_REACH * (model.spacing * np.maximum(stretch ** (2 / 3), stretch ** (-1 / 3))).max()
    )
    margin = reach + NEIGHBOUR_REACH * model.spacing.max()
    farthest = np.hypot(in_plane, height)
    seeds = model.draw_seeds(farthest + margin, rng, height - margin, height + margin)

    distance = np.linalg.norm(seeds.points, axis=1)
    upright = seeds.axes[:, 0] ** 2
    local = model.stretch_at(distance)
    thickness = np.sqrt(upright * local ** (4 / 3) + (1 - upright) * local ** (-2 / 3))
    near = np.abs(seeds.points[:, 0] - height) < (
        _PLANE_REACH * thickness * model.spacing_at(distance)
    )
    diagram = model.diagram_of(seeds, np.flatnonzero(near & (distance < farthest + reach)))
    labels = voxelise(diagram, section_grid(like, height), threads=1)[0]
    return Section(
        labels * inside, like.pixel_size, like.centre, like.origin, height, name=model.name
    )
