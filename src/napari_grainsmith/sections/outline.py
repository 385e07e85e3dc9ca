"""The solid in an image of grains, and the centre of a particle's outline."""

import math

import numpy as np
from scipy import ndimage, optimize, spatial

from napari_grainsmith.compute.distance import distance_map

# In grain sides, so that the pixel size does not matter. Judgements: they must bridge unindexed
# boundaries and lost grains, but not the resin between two particles.
_GAP_RADIUS = 0.25
_LARGEST_GAP_AREA = 2.0
_WIDEST_BREAK = 0.25  # in a hollow particle's wall, over its width. A judgement
# A tight crop touches the outline too. A chord of this share of the diameter hides 2 % of it.
_CUT_CHORD_SHARE = 0.3
# Judgements: a shorter arc does not fix a circle's centre, and this step gives it 30 points.
_LEAST_ARC_DEGREES = 60.0
_RIM_STEP_DEGREES = 2.0
# A judgement: a grain is seldom this many times the mean grain's area, and the resin usually is.
_BACKGROUND_AREA_RATIO = 20


def grain_side(labels: np.ndarray) -> float:
    """Give the side in pixels of a square of the mean grain's area."""
    areas = np.unique(labels[labels > 0], return_counts=True)[1]
    return float(np.sqrt(areas.mean())) if len(areas) else 1.0


def surrounding_label(labels: np.ndarray) -> int | None:
    """Find a label that dwarfs the others and holds most of the image's edge, if there is one."""
    edge = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    edge_counts = np.bincount(edge)
    commonest = int(edge_counts.argmax())
    if commonest == 0 or edge_counts[commonest] < len(edge) / 2:
        return None
    areas = np.bincount(labels.ravel())
    others = np.delete(areas, [0, commonest])
    if not others.any() or areas[commonest] < _BACKGROUND_AREA_RATIO * others[others > 0].mean():
        return None
    return commonest


def closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """Fill what a disc of this radius in pixels cannot reach."""
    if not mask.any():
        return mask.copy()
    margin = math.ceil(radius) + 1
    grown = distance_map(~np.pad(mask, margin), up_to=margin) <= radius
    return (distance_map(grown, up_to=margin) > radius)[margin:-margin, margin:-margin]


def holes_of(mask: np.ndarray) -> np.ndarray:
    """Number the pieces of background that do not reach the image's edge."""
    pieces, _ = ndimage.label(~np.pad(mask, 1))
    pieces[pieces == pieces[0, 0]] = 0
    return pieces[1:-1, 1:-1]


def enclosed(solid: np.ndarray, radius: float) -> np.ndarray:
    """Mark all that one particle's solid encloses, across gaps of this radius in pixels.

    ``solid`` fills its box. A hollow particle keeps its void even where its wall is broken.
    """
    outline, middle = closed(solid, radius), tuple(side // 2 for side in solid.shape)
    outline |= holes_of(outline) > 0
    if not outline[middle]:
        sealed = closed(solid, _WIDEST_BREAK / 2 * min(solid.shape))
        if (holes := holes_of(sealed))[middle]:
            return sealed | (holes > 0)
    return outline


def with_margin(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    """Widen a box on every side, as far as the image goes."""
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def occupied_box(labels: np.ndarray) -> tuple[slice, ...]:
    """Give the smallest box round the grains. There must be some."""
    lines = (np.flatnonzero(labels.max(axis=axis)) for axis in (1, 0))
    return tuple(slice(used[0], used[-1] + 1) for used in lines)


def bridged(labels: np.ndarray) -> np.ndarray:
    """Mark the grains, and the gaps between them that are under half a grain wide."""
    return closed(labels > 0, max(1.5, _GAP_RADIUS * grain_side(labels)))


def with_small_holes(mask: np.ndarray, side: float) -> np.ndarray:
    """Fill the holes that are smaller than two grains of this side in pixels."""
    holes = holes_of(mask)
    is_gap = np.bincount(holes.ravel()) <= _LARGEST_GAP_AREA * side**2
    is_gap[0] = False
    return mask | is_gap[holes]


def convex_hull(pixels: np.ndarray) -> spatial.ConvexHull:
    """Wrap (n, 2) pixels as small diamonds, so that a single row has a hull too."""
    tips = [(-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)]
    return spatial.ConvexHull((pixels[:, None] + tips).reshape(-1, 2))


def roundness(boundary: np.ndarray) -> float:
    """Give the share of the pixels' hull that its largest circle fills. A half disc has 0.5."""
    hull = convex_hull(boundary)
    limits = np.column_stack([hull.equations[:, :2], np.ones(len(hull.equations))])
    largest = optimize.linprog([0, 0, -1], limits, -hull.equations[:, 2], bounds=(None, None))
    return np.pi * largest.x[2] ** 2 / hull.volume


def boundary_of(mask: np.ndarray) -> np.ndarray:
    """List the (y, x) pixels of a mask that touch the background or the image's edge."""
    return np.argwhere(mask & ~ndimage.binary_erosion(mask))


def find_centre(outline: np.ndarray) -> tuple[np.ndarray, bool]:
    """Give a particle's centre (y, x) in pixels, and whether the image's edge cuts the particle.

    The centre is the centroid. A cut particle is first completed by the circle that fits its free
    rim, where enough of the rim shows.
    """
    pixels = np.argwhere(outline)
    centroid = pixels.mean(axis=0)
    diameter = 2 * np.sqrt(len(pixels) / np.pi)
    edges = (outline[0], outline[-1], outline[:, 0], outline[:, -1])
    if max(edge.sum() for edge in edges) < _CUT_CHORD_SHARE * diameter:
        return centroid, False
    circle = _rim_circle(outline, centroid)
    if circle is None:
        return centroid, True
    area, moment = _hidden_part(*circle, outline.shape)
    return (centroid * len(pixels) + moment) / (len(pixels) + area), True


def _rim_circle(outline: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Fit a circle to the rim that is not the image's edge. None where it is no arc."""
    boundary = boundary_of(outline)
    # A judgement: a misfit beyond about a tenth of the radius is a notch, and counts for less.
    scale = 0.05 * np.sqrt(outline.sum()) + 0.5
    centre = start
    for _ in range(3):
        rim = _free_rim(boundary, centre, outline.shape)
        if len(rim) * _RIM_STEP_DEGREES < _LEAST_ARC_DEGREES:
            return None
        centre = optimize.least_squares(
            _radial_misfit, centre, args=(rim,), loss="soft_l1", f_scale=scale
        ).x
    radius = float(np.linalg.norm(rim - centre, axis=1).mean())
    # A judgement: a circle that leaves a tenth of the boundary far outside is not the particle's.
    within = np.linalg.norm(boundary - centre, axis=1) < 1.25 * radius
    return (centre, radius) if within.mean() > 0.9 else None


def _free_rim(boundary: np.ndarray, centre: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Take one point of the rim in each direction in which the image's edge is not met first.

    Equal weight per direction keeps a ragged stretch, which has many pixels, from pulling the fit.
    """
    offsets = boundary - centre
    distances = np.linalg.norm(offsets, axis=1)
    sectors = np.degrees(np.arctan2(*offsets.T)) // _RIM_STEP_DEGREES
    order = np.lexsort((-distances, sectors))
    outermost = boundary[order[np.unique(sectors[order], return_index=True)[1]]]
    # Gaps between grains make notches along the edge, which are no rim. The 2 % is a judgement.
    margin = max(1, 0.02 * distances.max())
    return outermost[((outermost >= margin) & (outermost + 1 <= np.array(shape) - margin)).all(1)]


def _radial_misfit(centre: np.ndarray, rim: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(rim - centre, axis=1)
    return distances - distances.mean()


def _hidden_part(
    centre: np.ndarray, radius: float, shape: tuple[int, ...]
) -> tuple[float, np.ndarray]:
    """Give the area and the first moment of the part of a disc that lies off the image."""
    ticks, step = np.linspace(-radius, radius, 400, retstep=True)
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    points = centre + offsets[np.linalg.norm(offsets, axis=1) <= radius]
    hidden = points[((points < -0.5) | (points > np.array(shape) - 0.5)).any(axis=1)]
    return len(hidden) * step**2, hidden.sum(axis=0) * step**2
