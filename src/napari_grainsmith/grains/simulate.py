"""What a grain model predicts, from new draws of it: sections, and 3D grains in core and rim."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_grainsmith.compute.threads import thread_map
from napari_grainsmith.data.rotations import angle_between_lines
from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Diagram, Grid, voxelise
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.pieces import GrainPieces, give_away_strays
from napari_grainsmith.grains.pores import stamp
from napari_grainsmith.grains.settings import ZONES
from napari_grainsmith.grains.statistics import AREA_PER_FACE, principal_axes, tally_labels
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.sections.contour import Contour
from napari_grainsmith.sections.section import Section
from napari_grainsmith.shell.shape import equivalent_diameter

# A Poisson process leaves a ball of this many spacings empty once in 10,000 times, so a seed that
# is further away in its own metric does not win. The further room for a network is a judgement.
_REACH, _NETWORK_REACH = 1.3, 2.0
# In spacings, half of `NEIGHBOUR_REACH`. A judgement: the closest neighbours matter most.
_NEIGHBOURS = 0.9

_POSSIBLE = {
    "long_over_middle": (1, np.inf),
    "middle_over_short": (1, np.inf),
    "angle_deg": (0, 90),
}
# A judgement: fewer voxels, about three across, have no shape of their own.
_FEWEST_VOXELS = 30
# With this many grains the measures scatter by about 1 %, and the d90 of wide sizes by 3 %.
_GRAINS_PER_ZONE = 3000
_MOST_DRAWS = 60  # a judgement, which bounds the time for a zone of very few grains
# A large particle is drawn only along a bar, this many grain sizes from one diameter. A judgement:
# a wider bar takes longer, and a narrower one spends more of its time on the margin.
_HALF_WIDTH = 7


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
    profiles = {name: model.at(name, model.distances) for name in ("spread", "jitter", "flatness")}
    longest = np.exp(-markers.shape_scales(model.stretch, profiles["flatness"]).min(axis=1) / 2)
    # A judgement of how much longer than the typical grain the long ones are.
    longest *= np.exp(1.5 * profiles["spread"] + 0.5 * profiles["jitter"])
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


def porous_cut(
    model: GrainModel, like: Section, contour: Contour, height: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `cut_labels`, and also mark the pores. The labels go on through them."""
    if (pores := model.pores) is None:
        labels = cut_labels(model, like, contour, height, rng)
        return labels, np.zeros(labels.shape, bool)
    radius, grid = float(np.hypot(contour.widest, height)), section_grid(like, height)
    surface, length = Surface.of_cut(contour, height), model.in_sphere(radius).grain_length(radius)
    half = 2 * pores.reach + length / 4  # a judgement: pores move about this far to a junction
    diagram = slab_diagram(model, radius, (height - half, height + half), surface, rng)
    points = grid.origin + like.pixel_size * np.indices(grid.shape).reshape(3, -1).T
    margin = np.array([pores.reach, 0, 0])
    spheroids = pores.draw(diagram, length, (points[0] - margin, points[-1] + margin), surface, rng)
    solid = (surface.shares(points) >= pores.void_share).reshape(grid.shape).astype(np.uint16)
    stamp(spheroids, solid, grid, 0)
    return voxelise(diagram, grid, threads=1)[0], solid[0] == 0


def simulate_section(
    model: GrainModel, like: Section, rng: np.random.Generator, height: float | None = None
) -> Section:
    """Cut a new draw of the model, with the outline, pixels and centre of the section ``like``."""
    height = (like.height or 0.0) if height is None else height
    labels, pores = porous_cut(model, like, Contour.of(like), height, rng)
    labels *= (like.labels > 0) & ~pores
    return Section(labels, like.pixel_size, like.centre, like.origin, height, name=model.name)


def possible(name: str, values: np.ndarray) -> np.ndarray:
    """Keep an interval within what one of the `MEASURES` can be."""
    return np.clip(values, *_POSSIBLE.get(name, (0, np.inf)))


def zone_measures(
    model: GrainModel, diameter: float, voxel_size: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draw spheres of this diameter in µm, and give the `MEASURES` in each of the `ZONES`."""
    radius, found = diameter / 2, {}
    local = model.in_sphere(radius)
    with thread_map() as each:
        for zone, shares in ZONES.items():
            inner, outer = radius * np.array(shares)
            half = np.minimum(outer, np.array([1, 1, np.inf]) * _HALF_WIDTH * local.grain_size)
            count = local.expected_seeds(outer) - local.expected_seeds(max(inner, 1e-3 * outer))
            count *= local.occupancy * (half[0] / outer) ** 2
            draws = rng.spawn(int(np.clip(round(_GRAINS_PER_ZONE / count), 1, _MOST_DRAWS)))
            draw = partial(grains_in_zone, model, radius, inner, outer, half, voxel_size)
            found[zone] = summed_up(np.concatenate(list(each(draw, draws))), voxel_size)
    return found


def grains_in_zone(
    model: GrainModel,
    radius: float,
    inner: float,
    outer: float,
    half: np.ndarray,
    voxel_size: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw a sphere, and measure the grains centred in a zone and within ±``half`` (z, y, x).

    A grain's row holds its voxels, its faces towards other grains, its two axis ratios and its
    angle. Where the zone is too small to hold any, the nearest grain stands for it.
    """
    margin = 0.8 * model.in_sphere(radius).grain_length(outer)  # over half, so grains are whole
    steps = np.ceil(np.minimum(half + margin, radius) / voxel_size).astype(int) + 1
    grid = Grid.box(tuple((2 * steps + 1).tolist()), -steps * voxel_size, voxel_size)
    reach = min(outer + margin, radius)
    bounds = grid.origin[0], -grid.origin[0]
    diagram = slab_diagram(model, reach, bounds, Surface.sphere(radius), rng)
    labels = voxelise(diagram, grid, threads=1)
    z, y, x = np.ogrid[tuple(slice(-step, step + 1) for step in steps)]
    labels *= y**2 + x**2 <= (reach / voxel_size) ** 2 - z**2
    labels[[0, -1]] = labels[:, [0, -1]] = labels[:, :, [0, -1]] = 0
    give_away_strays(labels, GrainPieces.of(labels))

    tally = tally_labels(labels, threads=1)
    centres, variances, directions = principal_axes(tally)
    centres = grid.origin + voxel_size * centres
    lower, higher = tally.pairs
    shared = tally.faces[:, 1:].sum(axis=1) * (lower > 0)
    faces = sum(np.bincount(side, shared, len(diagram) + 1) for side in (lower, higher))
    distances = np.linalg.norm(centres, axis=1)
    missed = np.maximum(inner - distances, distances - outer)
    missed = np.maximum(missed, (np.abs(centres) - half).max(axis=1))
    rows = np.column_stack(
        [
            tally.moments[:, 1],
            np.take(faces, tally.labels),
            np.sqrt(variances[:, :0:-1] / variances[:, 1::-1]),
            angle_between_lines(directions[:, :, 2], centres + 1e-9 * voxel_size),
        ]
    )
    return rows[missed <= max(missed.min(), 0)]


def summed_up(grains: np.ndarray, voxel_size: float) -> np.ndarray:
    """Reduce the rows of `grains_in_zone` to the `MEASURES`."""
    voxels = np.sort(grains[:, 0])
    sizes = np.interp([0.1, 0.5, 0.9], (np.cumsum(voxels) - voxels / 2) / voxels.sum(), voxels)
    shaped = grains[grains[:, 0] >= min(_FEWEST_VOXELS, voxels[-1])]
    long, flat, angle = np.median(shaped[:, 2:], axis=0)
    # Each face is counted from both sides.
    boundary = AREA_PER_FACE * grains[:, 1].sum() / 2 / (voxels.sum() * voxel_size)
    return np.array([*equivalent_diameter(sizes) * voxel_size, long, flat, boundary, angle])
