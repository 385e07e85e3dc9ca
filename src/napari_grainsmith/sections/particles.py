"""From an image of grains to a section for each particle in it.

The solid is first split at every neck. Pieces are then joined again where the neck is wide, or
where they face each other across a crack. Where the grains' directions say otherwise, they decide.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import combinations

import numpy as np
from scipy import ndimage, spatial
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import find_boundaries, watershed

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.compute.union_find import connected_groups
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.sections.directions import GrainDirections
from napari_grainsmith.sections.outline import (
    boundary_of,
    bridged,
    closed,
    convex_hull,
    enclosed,
    find_centre,
    grain_side,
    holes_of,
    occupied_box,
    roundness,
    surrounding_label,
    with_margin,
    with_small_holes,
)
from napari_grainsmith.sections.section import Section

LEAST_GRAINS = 10
"""A judgement: a cluster of fewer grains is debris, or a cut that only grazes a particle."""

# Limits, as judgements: every fragment is tried against every other, which then takes minutes, and
# each particle's image covers the whole map.
_MOST_FRAGMENTS = 5_000
_MOST_PIXELS_IN_ALL = 2**34

# The rest are judgements too, which tests/sections/test_particles.py holds to synthetic maps. They
# trade splitting a cracked particle against joining two that touch. Lengths are in grain sides, so
# that the pixel size does not matter.
_LEAST_LOBE_RADIUS = 1.0  # a smaller lobe is a grain that juts out
_LEAST_FRAGMENT_AREA = 2.0  # a smaller piece has no shape to judge
# The solid is split where a neck is narrower than this share of a lobe. So wide a neck is joined
# again, unless the grains point at two centres.
_SPLIT_SHARE = 0.97
# Pieces that meet along this share of the narrower one's breadth are not two rounded particles.
_BROAD_CONTACT = 0.7
# Up to this share they still are two, if each is rounder than both together and than most shards.
_WIDEST_NECK = 0.85
_PLUMP = 0.7
# The widest crack, over the root of the smaller piece's area.
_CRACK_SHARE = 0.2
# A pore fills this share of its hull. Resin between touching particles has hollow sides.
_PORE_SOLIDITY = 0.8
# A piece this round, with this share of its rim clear of others, is no shard of a particle.
_ROUND = 0.78
_LEAST_FREE_RIM = 0.25
# A hull this round is that of a complete particle.
_DISC = 0.85
# A less round outline gets a warning. A half disc, and two discs that touch, have 0.5 or less.
_LEAST_ROUND = 0.6
# Losing a smaller share of the grains' area as debris is usual, and gets no warning.
_NOTABLE_LOSS = 0.05
# Lobes are sought on a grid with about this many points along a radius, which saves time.
_COARSE_RADIUS = 40
_TOUCHING_PIXELS = 1.5  # just over √2, the distance between diagonal neighbours


def split_particles(
    whole: Section, in_resin: np.ndarray | None = None, progress: Progress = no_progress
) -> list[Section]:
    """Give each particle of ``whole`` its own section, largest first, in the same frame.

    A grain goes to the particle that holds most of it, and keeps its label. Grains that are
    ``in_resin``, in the row of their label, shape no outline and are kept only inside one.
    """
    trusted = whole.labels != (surrounding_label(whole.labels) or 0)
    if in_resin is not None:
        trusted &= ~in_resin[whole.labels]
    outlines = _find_outlines(whole.labels * trusted, whole.name)
    owners = _owners(whole.labels, outlines)
    owners[np.bincount(owners)[owners] < LEAST_GRAINS] = 0
    owned = owners[whole.labels]
    _warn_of_loss(whole, (owned == 0) & trusted)

    sections: list[Section] = []
    boxes = ndimage.find_objects(owned)
    if (count := len(boxes) - boxes.count(None)) * owned.size > _MOST_PIXELS_IN_ALL:
        raise InputError(
            f"The {count:,} particles of {whole.name} each need an image of {owned.size:,} pixels, "
            f"and the limit is {_MOST_PIXELS_IN_ALL:,} in all. Crop it to fewer particles."
        )
    for number, (box, extent) in enumerate(
        zip(boxes, ndimage.find_objects(outlines), strict=False)
    ):
        if box is None:
            continue
        progress("Finding centres", number / len(boxes))
        labels = np.zeros(whole.labels.shape, whole.labels.dtype)
        labels[box] = np.where(owned[box] == number + 1, whole.labels[box], 0)
        name = f"{whole.name} (particle {len(sections) + 1})" if sections else whole.name
        section = replace(whole, labels=labels, name=name)
        sections.append(_centred(section, outlines, number + 1, extent))
    return sections


def centred_on_largest(section: Section) -> Section:
    """Give a section the centre of its largest particle, and keep all its grains."""
    outlines = _find_outlines(section.labels, section.name)
    return _centred(section, outlines, 1, ndimage.find_objects(outlines, 1)[0])


def warn_if_centre_is_uncertain(section: Section) -> None:
    """Say that a centre is an estimate, or that the outline is not that of one particle."""
    y, x = section.centre
    if section.cut_by_edge:
        warn(
            f"{section.name}: the particle runs off the edge, so its centre (x = {x:.4g} µm, "
            f"y = {y:.4g} µm) is an estimate. Check it, and correct it if it is wrong."
        )
    elif _is_misshapen(section.labels[occupied_box(section.labels)]):
        warn(
            f"{section.name} is far from round. If it is a shard, or several particles that "
            f"touch, its centre (x = {x:.4g} µm, y = {y:.4g} µm) is wrong. Check it."
        )


def _is_misshapen(labels: np.ndarray) -> bool:
    """Tell whether an outline is far from round, or less so but with a waist."""
    share = roundness(boundary_of(labels > 0))
    if not _LEAST_ROUND <= share < _ROUND:
        return share < _LEAST_ROUND
    side = grain_side(labels)
    outline = np.pad(closed(labels > 0, side), 1)
    return _lobes(outline | (holes_of(outline) > 0), np.sqrt(LEAST_GRAINS) * side / 2).max() > 1


def _centred(
    section: Section, outlines: np.ndarray, number: int, box: tuple[slice, ...]
) -> Section:
    # With a wide margin, only the image's own edge can touch the outline or hide a part of it.
    box = with_margin(box, max(side.stop - side.start for side in box))
    pixel, is_cut = find_centre(outlines[box] == number)
    y, x = (pixel + [side.start for side in box]) * section.pixel_size + section.origin
    return replace(section, centre=(float(y), float(x)), cut_by_edge=is_cut)


def _owners(labels: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """Find for each label the outline that holds most of its pixels."""
    base = int(outlines.max()) + 1
    solid = labels > 0
    pairs, counts = np.unique(
        labels[solid].astype(np.int64) * base + outlines[solid], return_counts=True
    )
    pairs = pairs[np.lexsort((-counts, pairs // base))]
    grains, first = np.unique(pairs // base, return_index=True)
    owners = np.zeros(int(labels.max()) + 1, int)
    owners[grains] = pairs[first] % base
    return owners


def _warn_of_loss(whole: Section, dropped: np.ndarray) -> None:
    lost = whole.labels[dropped & (whole.labels > 0)]
    share = len(lost) / np.count_nonzero(whole.labels)
    if _NOTABLE_LOSS < share < 1:
        warn(
            f"{len(np.unique(lost))} grains of {whole.name}, {share:.0%} of the grains' area, lie "
            f"in clusters of fewer than {LEAST_GRAINS} and are left out."
        )


@dataclass(frozen=True, eq=False)
class _Fragment:
    """Some numbered pieces, with the (y, x) pixels of their boundary."""

    pieces: tuple[int, ...]
    boundary: np.ndarray
    area: int

    @cached_property
    def tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.boundary)

    @cached_property
    def roundness(self) -> float:
        return roundness(self.boundary)

    @cached_property
    def hull_area(self) -> float:
        return float(convex_hull(self.boundary).volume)

    @property
    def is_round(self) -> bool:
        return self.roundness > _ROUND

    def is_near(self, other: "_Fragment", reach: float) -> bool:
        """Tell whether the two bounding boxes come within ``reach``."""
        gaps = np.maximum(self.tree.mins - other.tree.maxes, other.tree.mins - self.tree.maxes)
        return bool(gaps.max() <= reach)

    def __add__(self, other: "_Fragment") -> "_Fragment":
        boundary = np.vstack([self.boundary, other.boundary])
        return _Fragment(self.pieces + other.pieces, boundary, self.area + other.area)


def _find_outlines(labels: np.ndarray, name: str) -> np.ndarray:
    """Number the particles' outlines, pores and cracks included, largest first."""
    side = grain_side(labels)
    pieces = _pieces(labels, side)
    outlines = np.zeros_like(pieces)
    directions = cache(lambda: GrainDirections.of(labels, _owners(labels, pieces)))
    fragments = _joined(_fragments(pieces), side, directions, name)
    for number, fragment in enumerate(sorted(fragments, key=lambda one: -one.area), start=1):
        box = tuple(map(slice, fragment.boundary.min(axis=0), fragment.boundary.max(axis=0) + 1))
        solid = np.isin(pieces[box], fragment.pieces)
        if np.mean(outlines[box][solid] > 0) > 0.5:
            continue  # an island in a larger particle's pore
        outline = enclosed(solid, _widest_crack(fragment, side) / 2)
        outlines[box][solid | (outline & (outlines[box] == 0))] = number
    return outlines


def _pieces(labels: np.ndarray, side: float) -> np.ndarray:
    """Split the solid at its necks, and number the pieces."""
    porous = bridged(labels)
    solid = _with_pores(with_small_holes(porous, side))
    least_radius = _LEAST_LOBE_RADIUS * side
    pieces = _split(solid, least_radius)
    if np.array_equal(solid, porous):
        return pieces
    # In a dense electrode, the holes that were just filled are the only sign of the particles.
    packed = _split(porous, least_radius)
    is_whole = np.zeros(packed.max() + 1, bool)
    by_void = ndimage.binary_dilation(~porous)
    for fragment in _fragments(packed):
        is_whole[fragment.pieces] = (
            fragment.area >= LEAST_GRAINS * side**2
            and by_void[tuple(fragment.boundary.T)].mean() > _LEAST_FREE_RIM
            and fragment.is_round
        )
    hosts = np.zeros(len(is_whole), int)
    hosts[packed] = ndimage.label(solid)[0]
    is_whole &= np.bincount(hosts, is_whole)[hosts] > 1
    if not is_whole.any():
        return pieces
    others = porous & ~is_whole[packed]
    others = _split(_with_pores(with_small_holes(others, side)), least_radius)
    return np.where(is_whole[packed], packed + others.max(), others)


def _with_pores(solid: np.ndarray) -> np.ndarray:
    holes = holes_of(solid)
    is_pore = np.zeros(holes.max() + 1, bool)
    for number, box in enumerate(ndimage.find_objects(holes), start=1):
        if box is not None:
            pixels = np.argwhere(holes[box] == number)
            is_pore[number] = len(pixels) > _PORE_SOLIDITY * convex_hull(pixels).volume
    return solid | is_pore[holes]


def _split(solid: np.ndarray, least_radius: float) -> np.ndarray:
    pieces, count = ndimage.label(solid)
    for number, box in enumerate(ndimage.find_objects(pieces), start=1):
        window = pieces[with_margin(box, 1)]
        inside = window == number
        lobes = _lobes(inside, least_radius)
        window[inside] = lobes[inside] + count
        count += int(lobes.max())
    return pieces


def _lobes(piece: np.ndarray, least_radius: float) -> np.ndarray:
    """Split a connected piece at its necks, and number the lobes from 1."""
    if piece.all() or piece.sum() < 2 * least_radius**2:
        return piece.astype(np.int32)
    depth = distance_map(piece)
    stride = max(1, int(depth.max() / _COARSE_RADIUS))
    coarse = depth[::stride, ::stride]
    summits = local_maxima(reconstruction(_SPLIT_SHARE * coarse, coarse))
    coarse_markers, count = ndimage.label(summits, np.ones((3, 3)))
    heights = ndimage.maximum(coarse, coarse_markers, np.arange(count + 1))
    coarse_markers[heights[coarse_markers] < least_radius] = 0
    if np.count_nonzero(heights[1:] >= least_radius) < 2:
        return piece.astype(np.int32)
    markers = np.zeros(piece.shape, np.int32)
    markers[::stride, ::stride] = coarse_markers
    return watershed(-depth, markers, mask=piece)


def _fragments(pieces: np.ndarray) -> list[_Fragment]:
    edges = pieces * find_boundaries(np.pad(pieces, 1), mode="inner")[1:-1, 1:-1]
    areas = np.bincount(pieces.ravel())
    return [
        _Fragment((int(number),), np.column_stack(pixels), int(areas[number]))
        for number, pixels in ndimage.value_indices(edges, ignore_value=0).items()
    ]


def _joined(
    fragments: list[_Fragment], side: float, directions: Callable[[], GrainDirections], name: str
) -> list[_Fragment]:
    """Try each fragment against those that are settled. A joined one is tried again."""
    least_area = _LEAST_FRAGMENT_AREA * side**2
    waiting = sorted((one for one in fragments if one.area >= least_area), key=lambda one: one.area)
    if len(waiting) > _MOST_FRAGMENTS:
        raise InputError(
            f"{name} shows {len(waiting):,} separate pieces of solid, and the limit is "
            f"{_MOST_FRAGMENTS:,}. Crop it to fewer particles."
        )
    settled: list[_Fragment] = []
    while waiting:
        fragment = waiting.pop()
        reach = _widest_crack(fragment, side)
        near = (one for one in settled if one.is_near(fragment, reach))
        contacts = {other: _contact(fragment, other, side, directions) for other in near}
        best = max(contacts, key=contacts.__getitem__, default=None)
        if best is None or contacts[best] < _BROAD_CONTACT:
            settled.append(fragment)
        else:
            settled.remove(best)
            waiting.append(fragment + best)
    # Narrow cracks go first, since a longer reach may link a cluster to the particle beside it.
    for choose in (min, max):
        settled = _with_shards_joined(settled, side, choose)
    return settled + [one for one in fragments if one.area < least_area]


def _with_shards_joined(
    fragments: list[_Fragment], side: float, choose: Callable[[float, float], float]
) -> list[_Fragment]:
    """Join each cluster of shards that together fill a disc, as a shattered particle's do.

    Two shards are linked across the crack that ``choose`` takes from the widest of each.
    """
    cracks = [_widest_crack(one, side) for one in fragments]
    shards = [n for n, one in enumerate(fragments) if one.roundness < _DISC]
    links = [
        (a, b)
        for a, b in combinations(shards, 2)
        if _touch(fragments[a], fragments[b], choose(cracks[a], cracks[b]))
    ]
    groups = connected_groups(len(fragments), *np.reshape(links, (-1, 2)).T)
    joined = []
    for number in np.unique(groups):
        group = [fragments[n] for n in np.flatnonzero(groups == number)]
        group.sort(key=lambda one: one.pieces)
        whole = reduce(_Fragment.__add__, group)
        is_angular = np.median([one.roundness for one in group]) < _ROUND
        joined += [whole] if is_angular and whole.roundness > _DISC else group
    return joined


def _touch(first: _Fragment, second: _Fragment, reach: float) -> bool:
    return first.is_near(second, reach) and bool(first.tree.count_neighbors(second.tree, reach))


def _widest_crack(fragment: _Fragment, side: float) -> float:
    return max(side, _CRACK_SHARE * np.sqrt(fragment.area))


def _contact(
    first: _Fragment, second: _Fragment, side: float, directions: Callable[[], GrainDirections]
) -> float:
    """Give the share of the smaller fragment's breadth along which it meets the larger.

    It is 1 or 0 where their grains or their shapes show that they are one particle, or two.
    """
    small, large = sorted((first, second), key=lambda one: one.area)
    reach = _widest_crack(small, side) + _TOUCHING_PIXELS
    distances = large.tree.query(small.boundary, distance_upper_bound=reach)[0]
    if np.isinf(distances).all():
        return 0.0
    if (are_one := directions().are_one(small.pieces, large.pieces)) is not None:
        return float(are_one)
    if large.is_round and (small + large).hull_area - large.hull_area < small.area / 2:
        return 1.0  # a chip that lies mostly within the particle's hull
    neck, crack = (_breadth_share(small, distances < limit) for limit in (_TOUCHING_PIXELS, reach))
    if neck < _BROAD_CONTACT <= crack and not small.is_round:
        # Closing a crack makes a rounder whole. Joining two particles does not.
        return crack if (small + large).roundness > large.roundness else neck
    if _BROAD_CONTACT <= neck < _WIDEST_NECK:
        are_two = min(small.roundness, large.roundness) > max((small + large).roundness, _PLUMP)
        return 0.0 if are_two else neck
    return neck


def _breadth_share(fragment: _Fragment, chosen: np.ndarray) -> float:
    """Give the share of the fragment's extent that the chosen boundary covers, along its line."""
    contact = fragment.boundary[chosen]
    if len(contact) < 3:
        return 0.0
    along = np.linalg.eigh(np.cov(contact.T))[1][:, -1]
    steps = np.diff(np.sort(contact @ along))
    return float(steps[steps < _TOUCHING_PIXELS].sum() / np.ptp(fragment.boundary @ along))
