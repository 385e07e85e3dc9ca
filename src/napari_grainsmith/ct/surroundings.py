"""What is not electrode: the air around a pillar, and a current collector. Both are borders."""

from dataclasses import dataclass
from enum import IntEnum

import cc3d
import numpy as np
from scipy import ndimage

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.ct.boxes import spanned
from napari_grainsmith.ct.overview import CoarseGrid
from napari_grainsmith.ct.pieces import UNIT_BALL
from napari_grainsmith.ct.voids import open_cracks

# All thresholds in this module are judgements, which tests/ct/test_kinds_of_scan.py holds to
# synthetic pillars, collectors and loose particles. They trade keeping cut particles against
# dropping whole ones.
_BALL_IN_RADII = 3.0  # a ball of this many particle radii enters no pore
_LEAST_PARTICLES = 20  # fewer are no electrode
_LEAST_AIR = 0.02  # of the volume; less is the roughness of its faces
_CUT_COVER = 0.6  # a cut side shows this share of the bulk's solid, or more
# A surface that nowhere shows this much solid is that of a loose cluster.
_DENSEST_UNCUT = 0.42
_LEAST_BALL = 1.5  # in cells; a smaller one seals nothing
_FOIL_COVER = 0.97  # a plane this solid is denser than any packing
_FOIL_LEVEL = 1.35  # clearly brighter than the particles, which are at 1
_FOIL_FLATNESS = 0.4  # a foil's thickness over its width, at most


class Border(IntEnum):
    """What cuts a piece."""

    NONE = 0
    SIDE = 1
    COLLECTOR = 2
    FACE = 3


@dataclass(frozen=True, eq=False)
class Surroundings:
    """For each cell of a grid, whether it can hold no particle, and which border it is near."""

    grid: CoarseGrid
    excluded: np.ndarray
    border: np.ndarray
    masks: tuple[np.ndarray, np.ndarray, np.ndarray]
    """What these were found from: the solid, the textured part and the collector."""

    def after_sealing(self, radius: float) -> "Surroundings | None":
        """Look for air again. Until its cracks are sealed, a loose particle looks like a pillar."""
        solid, inside, collector = self.masks
        cell = self.grid.cell
        on_grid = max(radius * self.grid.spacing.min() / cell.min(), _LEAST_BALL)
        return _bordered(self.grid, solid | open_cracks(solid, cell, on_grid), inside, collector)

    def share(self, border: Border) -> float:
        """Give the share of the volume that lies at or beyond a border."""
        return float(np.mean(self.border == border))


def find_surroundings(
    level: np.ndarray, inside: np.ndarray, grid: CoarseGrid
) -> Surroundings | None:
    """Find them in a grid where pores are 0 and particles 1. ``inside`` is the textured part."""
    cell = grid.cell / grid.cell.min()
    collector = _largest_if_foil(level > _FOIL_LEVEL, cell)
    if collector.any():
        # Its blurred edge is as bright as a particle: the diagonal neighbours, and two voxels more.
        collector = _grown(collector, cell, 1.8 + 2 / grid.steps.min())
    solid = (level > 0.5) & inside & ~collector
    if solid.any() and not solid.all():
        collector |= _grown(_full_planes(solid, cell), cell, 1.0)
    return _bordered(grid, solid, inside, collector)


def _bordered(
    grid: CoarseGrid, solid: np.ndarray, inside: np.ndarray, collector: np.ndarray
) -> Surroundings | None:
    cell, beyond = grid.cell / grid.cell.min(), ~inside
    if len(solid) > 1 and not solid.all():  # a section shows no cut side but its own face
        beyond |= _air_at_cut_sides(solid & ~collector, collector, cell)
    excluded = ~inside | collector
    if not (beyond | excluded).any():
        return None
    border = np.zeros(solid.shape, np.uint8)
    border[_grown(beyond, cell, 1.5)] = Border.SIDE
    border[_grown(collector, cell, 1.5)] = Border.COLLECTOR
    return Surroundings(grid, excluded, border, (solid, inside, collector))


def _grown(mask: np.ndarray, cell: np.ndarray, by: float) -> np.ndarray:
    if not mask.any():
        return mask
    # Only the box within reach is measured, since long distances are slow.
    reach = np.ceil(by / cell).astype(int)
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    box = tuple(slice(max(s.start - r, 0), s.stop + r) for s, r in zip(box, reach, strict=True))
    grown = np.zeros_like(mask)
    grown[box] = distance_map(~mask[box], cell, up_to=by + 1) <= by
    return grown


def _largest_if_foil(bright: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Give the largest bright region if it is a wide, flat and unbroken sheet, at any tilt."""
    regions, count = cc3d.connected_components(bright, connectivity=6, return_N=True)
    if count:
        sheet = regions == 1 + np.argmax(np.bincount(regions.ravel())[1:])
        axes = spanned(bright.shape)
        points, cell = (np.argwhere(sheet) * cell)[:, axes], cell[axes]
        # The sides of the box that has the same second moments.
        sides = np.sqrt(np.linalg.eigvalsh(12 * np.cov(points.T, bias=True) + np.diag(cell**2)))
        is_wide = sides[1] > 0.3 * np.median(bright.shape[axes] * cell)
        is_unbroken = len(points) * cell.prod() > 0.5 * sides.prod()
        if is_wide and is_unbroken and sides[0] < _FOIL_FLATNESS * sides[1]:
            return sheet
    return np.zeros_like(bright)


def _full_planes(solid: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Find a collector as bright as the particles: planes without pores, among porous ones."""
    found = np.zeros_like(solid)
    for axis in range(3)[spanned(solid.shape)]:
        planes = np.moveaxis(solid, axis, 0)
        outline = planes.mean(axis=0) > 0.1
        if outline.mean() < 0.1:
            continue
        cover = planes[:, outline].mean(axis=1)
        is_full = cover > _FOIL_COVER
        others = np.flatnonzero(~is_full & (cover > 0.1))
        if not is_full.any() or len(others) <= is_full.sum():
            continue
        # The widest planes of one particle, or of a row of them, are full too.
        patches = np.bincount(ndimage.label(outline)[0].ravel())[1:]
        porous = solid.copy()
        np.moveaxis(porous, axis, 0)[is_full] = False
        if patches.max() > 0.9 * patches.sum() and _packing_radius(solid, porous, cell):
            np.moveaxis(found, axis, 0)[is_full] = planes[is_full]
    return found


def _packing_radius(solid: np.ndarray, part: np.ndarray, cell: np.ndarray) -> float:
    """Give the typical radius in a part of the solid, or 0 if it holds only a few particles."""
    if not part.any():
        return 0.0
    sizes = cell[spanned(solid.shape)]
    # A tenth of a ball lies deeper than 0.54 of its radius, and a tenth of a disc than 0.68.
    depth = float(np.quantile(distance_map(solid, cell)[part], 0.9))
    radius = depth / (1 - 0.1 ** (1 / len(sizes)))
    ball = UNIT_BALL[len(sizes)] * radius ** len(sizes)
    return radius * (part.sum() * sizes.prod() >= _LEAST_PARTICLES * ball)


def _air_at_cut_sides(solid: np.ndarray, collector: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Find the air beside surfaces that were cut. Loose particles and a free surface are whole."""
    nothing = np.zeros_like(solid)
    if not (radius := _packing_radius(solid, solid, cell)):
        return nothing
    # In cells. A smaller ball would roll into the pores, and a larger one is slow.
    ball = min(max(_BALL_IN_RADII * radius, 4), 30)
    # Most scans have no air, which an eighth of the points can tell.
    rough = _closed((solid | collector)[::2, ::2, ::2], 2 * cell, ball)
    if np.mean(~_grown(rough, 2 * cell, 2.9)) < _LEAST_AIR:
        return nothing
    envelope = _closed(solid | collector, cell, ball)
    # A cut shows as much solid as the bulk. Whole particles only graze their envelope.
    skin = envelope & _grown(~envelope, cell, 1.0) & ~collector
    window = np.ceil(6 * radius / cell).astype(int)
    skin_near, solid_near = (
        ndimage.uniform_filter(mask.astype(np.float32), window, mode="constant")
        for mask in (skin, skin & solid)
    )
    if not skin.any() or np.quantile(solid_near[skin] / skin_near[skin], 0.9) < _DENSEST_UNCUT:
        return nothing
    bulk = max(solid[envelope & ~collector].mean(), 0.3)
    return ~envelope & (solid_near >= _CUT_COVER * bulk * skin_near - 1e-6)


def _closed(mask: np.ndarray, cell: np.ndarray, radius: float) -> np.ndarray:
    """Give what a ball cannot reach that rolls in from outside the volume."""
    pad = np.ceil(radius / cell).astype(int) + 1
    free = ~_grown(np.pad(mask, np.stack([pad, pad], axis=1)), cell, radius)
    regions = cc3d.connected_components(free, binary_image=True)
    reached = _grown(regions == regions[0, 0, 0], cell, radius)
    return ~reached[tuple(slice(width, -width) for width in pad)]
