"""Where the particles lie in an image of grains, and where their centres are."""

import numpy as np
from scipy import ndimage, optimize
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import watershed

# Lengths are in grain widths, so that the pixel size does not matter.
_GAP_RADIUS = 0.25
_LARGEST_GAP_AREA = 2.0
_LEAST_PARTICLE_RADIUS = 1.5
# Two lobes are two particles where their neck is narrower than this share of the smaller one.
_NECK_SHARE = 0.65
# A tight crop touches the outline too. A chord this long hides 2 % of the diameter.
_CUT_CHORD_SHARE = 0.3
_LEAST_ARC_DEGREES = 60.0
_RIM_STEP_DEGREES = 2.0
_COARSE_RADIUS = 40


def grain_width(labels: np.ndarray) -> float:
    """Give the side in pixels of a square of the mean grain's area."""
    areas = np.unique(labels[labels > 0], return_counts=True)[1]
    return float(np.sqrt(areas.mean())) if len(areas) else 1.0


def closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """Fill what a disc of this radius in pixels cannot reach."""
    if not mask.any():
        return mask.copy()
    margin = int(np.ceil(radius)) + 1
    grown = ndimage.distance_transform_edt(~np.pad(mask, margin)) <= radius
    return (ndimage.distance_transform_edt(grown) > radius)[margin:-margin, margin:-margin]


def holes_of(mask: np.ndarray) -> np.ndarray:
    """Number the pieces of background that do not reach the image's edge."""
    pieces, _ = ndimage.label(~np.pad(mask, 1))
    pieces[pieces == pieces[0, 0]] = 0
    return pieces[1:-1, 1:-1]


def with_margin(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    """Widen a box on every side, as far as the image goes."""
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def particle_mask(labels: np.ndarray) -> np.ndarray:
    """Mark the solid: the grains and the gaps between them, but not pores of two grains or more."""
    width = grain_width(labels)
    mask = closed(labels > 0, max(1.5, _GAP_RADIUS * width))
    holes = holes_of(mask)
    is_gap = np.bincount(holes.ravel()) <= _LARGEST_GAP_AREA * width**2
    is_gap[0] = False
    return mask | is_gap[holes]


def find_particles(labels: np.ndarray) -> np.ndarray:
    """Number the particles' outlines, pores included, largest first. Touching ones are parted."""
    width = grain_width(labels)
    solid = particle_mask(labels)
    pieces, count = ndimage.label(solid)
    for piece, box in enumerate(ndimage.find_objects(pieces), start=1):
        wider = with_margin(box, 1)
        inside = pieces[wider] == piece
        if inside.any():
            outline = _with_pores(inside)
            lobes = _lobes(outline, _LEAST_PARTICLE_RADIUS * width)
            pieces[wider][outline] = lobes[outline] + count
            count += int(lobes.max())
    areas = np.bincount(pieces.ravel())
    areas[0] = pieces.size + 1
    return np.argsort(np.argsort(-areas, kind="stable"))[pieces]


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


def _with_pores(mask: np.ndarray) -> np.ndarray:
    """Fill the pores, but not the resin that a ring of touching particles encloses."""
    holes = holes_of(mask)
    if not holes.any():
        return mask
    whole = mask | (holes > 0)
    # A pore has a wall all round. Enclosed resin leads outside through necks of no thickness.
    depth = ndimage.distance_transform_edt(np.pad(whole, 1))[1:-1, 1:-1]
    numbers = np.unique(holes)[1:]
    wall = np.zeros(holes.max() + 1)
    wall[numbers] = ndimage.minimum(depth, holes, numbers)
    thickness = ndimage.distance_transform_edt(mask).max()
    is_wide = np.bincount(holes.ravel()) > 0.1 * thickness**2
    return mask | ((holes > 0) & ~(is_wide & (wall < thickness))[holes])


def _lobes(outline: np.ndarray, least_radius: float) -> np.ndarray:
    """Split an outline at its necks, and number the lobes from 1."""
    if outline.all():
        return outline.astype(int)
    depth = ndimage.distance_transform_edt(outline)
    stride = max(1, int(depth.max() / _COARSE_RADIUS))
    coarse = depth[::stride, ::stride]
    summits = local_maxima(reconstruction(_NECK_SHARE * coarse, coarse))
    coarse_markers, count = ndimage.label(
        summits & (coarse >= _NECK_SHARE * least_radius), np.ones((3, 3))
    )
    heights = ndimage.maximum(coarse, coarse_markers, np.arange(count + 1))
    coarse_markers[heights[coarse_markers] < least_radius] = 0
    if np.count_nonzero(heights[1:] >= least_radius) < 2:
        return outline.astype(int)
    markers = np.zeros(outline.shape, int)
    markers[::stride, ::stride] = coarse_markers
    return watershed(-depth, markers, mask=outline)


def _rim_circle(outline: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Fit a circle to the rim that is not the image's edge. None where it is no arc."""
    boundary = np.argwhere(outline & ~ndimage.binary_erosion(outline))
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
    # Gaps between grains make notches along the edge, which are no rim either.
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
