"""Cuts through new draws of a grain model: planes, and slabs."""

from collections.abc import Callable

import numpy as np

from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Diagram, Grid
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.grains.voxeliser import voxelise
from napari_grainsmith.sections.contour import Contour
from napari_grainsmith.sections.section import Section

# A Poisson process leaves a ball of this many spacings empty once in 10,000 times, so a seed that
# is further away in its own metric does not win. A network's changes need more room.
_REACH, _NETWORK_REACH = 1.3, 2.0
_NEIGHBOURS = 0.9


def section_grid(section: Section, height: float = 0.0) -> Grid:
    """Place a section's pixels in the particle."""
    rows, columns = section.labels.shape
    return Grid.box((1, rows, columns), np.array([height, *section.corner]), section.pixel_size)


def slab_diagram(
    model: GrainModel,
    radius: float,
    bounds: tuple[float, float],
    surface: Surface | None,
    rng: np.random.Generator,
    beyond: float = np.inf,
) -> Diagram:
    """Draw the seeds that can win within ``radius`` of the centre, between two values of z.

    Seeds more than ``beyond`` µm outside the surface are left out.
    """
    traits = {name: model.at(name, model.distances) for name in ("spread", "jitter", "flatness")}
    longest = np.exp(-markers.shape_scales(model.stretch, traits["flatness"]).min(axis=1) / 2)
    longest *= np.exp(1.5 * traits["spread"] + 0.5 * traits["jitter"])
    reach = (_REACH if model.network is None else _NETWORK_REACH) + np.max(model.head_start)
    # Seeds that cannot win still push those that can, or are seen by their network.
    drawn = reach + _NEIGHBOURS * bool(model.neighbour_reach)
    margin = float((model.spacing * (reach * longest + drawn - reach)).max())
    low, high = bounds

    def within(spacings: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        def test(points: np.ndarray, extents: np.ndarray) -> np.ndarray:
            off_slab = np.maximum(low - points[:, 0], points[:, 0] - high)
            off_ball = np.sqrt(np.einsum("ni,ni->n", points, points)) - radius
            longest = np.maximum(np.maximum(extents[:, 0], extents[:, 1]), extents[:, 2])
            return (off_slab < spacings * extents[:, 0]) & (off_ball < spacings * longest)

        return test

    matters = within(drawn)
    seeds = model.draw_seeds(radius + margin, rng, low - margin, high + margin, surface, matters)
    near = within(reach)(seeds.points, seeds.extents)
    if surface is not None and beyond < margin:
        inside = near & (surface.depths(seeds.points) > -beyond)
        near = inside if inside.any() else near
    return model.diagram_of(seeds, np.flatnonzero(near))


def cut_labels(
    model: GrainModel,
    like: Section,
    contour: Contour,
    height: float,
    rng: np.random.Generator,
    beyond: float = np.inf,
) -> np.ndarray:
    """Cut a new particle that has this outline at this height, on all the pixels of ``like``."""
    radius = float(np.hypot(contour.widest, height))
    surface = Surface.of_cut(contour, height)
    diagram = slab_diagram(model, radius, (height, height), surface, rng, beyond)
    return voxelise(diagram, section_grid(like, height), threads=1)[0]


def simulate_section(
    model: GrainModel, like: Section, rng: np.random.Generator, height: float | None = None
) -> Section:
    """Cut a new draw of the model, with the outline, pixels and centre of the section ``like``."""
    height = (like.height or 0.0) if height is None else height
    labels = cut_labels(model, like, Contour.of(like), height, rng) * (like.labels > 0)
    return Section(labels, like.pixel_size, like.centre, like.origin, height, name=model.name)
