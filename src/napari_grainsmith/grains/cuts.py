"""Cuts through new draws of a grain model."""

import numpy as np

from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.model import NEIGHBOUR_REACH, GrainModel
from napari_grainsmith.grains.voxeliser import voxelise
from napari_grainsmith.sections.section import Section

# A seed further from a plane than this many spacings, in its own metric, never reaches it.
_PLANE_REACH = 2.2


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
