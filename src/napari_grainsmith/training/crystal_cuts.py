"""The grains of a cut, measured or simulated, and how their crystals go with their outlines.

Every statistic is a covariance among the grains of one ring. So a texture that only follows the
radius gives none, even where a cut's height is a little off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from napari_grainsmith.compute.union_find import connected_groups
from napari_grainsmith.data.rotations import angle_between_lines
from napari_grainsmith.ebsd.symmetry import disorientation
from napari_grainsmith.grains.diagram import Grid, voxelise
from napari_grainsmith.grains.geometry import GrainGeometry
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.shape_tie import a_axes_of, bearing_in_crystal
from napari_grainsmith.grains.simulate import section_grid, slab_diagram
from napari_grainsmith.grains.statistics import principal_axes, tally_labels
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.sections.descriptors import grain_moments
from napari_grainsmith.sections.side import signed_height
from napari_grainsmith.training.prepared import PreparedSection

TILT, WIDTH, DIRECTION, SLENDERNESS, SIZE = range(5)
"""The columns of `CutGrains.products`."""
# Judgements: a ring is short enough for the radial texture to be even, and a sector is wider than
# a colony of like grains.
_RINGS, _SECTORS = 4, 12
# Judgements: the pieces of one crystal are within so many degrees, which is a few times the noise
# of their means, and within so many typical grain lengths.
_ONE_CRYSTAL, _PIECES_APART = 2.0, 1.5
_FEW_ALIKE = 0.02  # of the boundaries. A judgement: filling gaps lets a few pieces touch
_HEAVIEST = 8.0  # in mean areas. A judgement, so that no one giant decides
_SAMPLES_PER_SPACING = 5  # as when a particle's grains are surveyed


@dataclass(frozen=True, eq=False)
class CutGrains:
    """A row for each grain of some cuts.

    Attributes
    ----------
    places
        (z, y, x) in µm from the particle's centre.
    areas, log_ratios, bearings
        Of its outline: in µm², the log of its axis ratio, and its long axis's ``arctan2(y, x)``.
    weights
        Its area, so that specks, which a map loses, count for little. 0 without an orientation.
    rings, sectors
        Numbers that no two cuts share.
    pairs, lengths
        (2, m) rows of grains that touch, and each boundary's length in µm.
    """

    places: np.ndarray
    areas: np.ndarray
    log_ratios: np.ndarray
    bearings: np.ndarray
    weights: np.ndarray
    rings: np.ndarray
    sectors: np.ndarray
    pairs: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(
        cls, item: PreparedSection, labels: np.ndarray, height: float
    ) -> tuple["CutGrains", np.ndarray]:
        """Measure labels on a section's pixels, and give the label of each row."""
        labels, size = item.gaps.fill(labels), item.section.pixel_size
        moments = grain_moments(labels)
        centres = item.section.corner + size * moments.centres
        (down, mixed), (_, across) = moments.covariances.transpose(1, 2, 0)
        middle, half_gap = (down + across) / 2, np.hypot((down - across) / 2, mixed)
        areas = moments.pixels * size**2
        tally = tally_labels(labels[None], threads=1)
        inner = tally.pairs[0] > 0
        grains = cls(
            np.column_stack([np.full(len(centres), height), centres]),
            areas,
            np.log((middle + half_gap) / (middle - half_gap)) / 2,
            np.arctan2(2 * mixed, across - down) / 2,
            np.minimum(areas, _HEAVIEST * areas.mean()),
            np.minimum(item.contour.shares(centres) ** 2 * _RINGS, _RINGS - 1).astype(int),
            (np.arctan2(*centres.T) / (2 * np.pi) * _SECTORS % _SECTORS).astype(int),
            np.searchsorted(moments.labels, np.array(tally.pairs)[:, inner]),
            tally.areas(1.0)[inner] * size,
        )
        return grains, moments.labels

    @classmethod
    def joined(cls, cuts: Sequence["CutGrains"]) -> "CutGrains":
        starts = np.cumsum([0, *(len(cut.areas) for cut in cuts)])
        moved = [
            replace(
                cut,
                rings=cut.rings + n * _RINGS,
                sectors=cut.sectors + n * (_SECTORS + 1),
                pairs=(cut.pairs + starts[n]).T,
            )
            for n, cut in enumerate(cuts)
        ]
        whole = cls(*map(np.concatenate, zip(*(vars(cut).values() for cut in moved), strict=True)))
        return replace(whole, pairs=whole.pairs.T)

    def known(self, is_known: np.ndarray) -> "CutGrains":
        """Let only these grains count, and the boundaries between them."""
        kept = is_known[self.pairs].all(axis=0)
        pairs, lengths = self.pairs[:, kept], self.lengths[kept]
        return replace(self, weights=self.weights * is_known, pairs=pairs, lengths=lengths)

    def products(self, c_axes: np.ndarray) -> np.ndarray:
        """Give each grain's part in the covariances of its outline with its (z, y, x) c-axis."""
        outward = np.arctan2(self.places[:, 1], self.places[:, 2])
        normal, y, x = c_axes.T
        along = y * np.sin(outward) + x * np.cos(outward)
        across = y * np.cos(outward) - x * np.sin(outward)
        long, angles = np.tanh(self.log_ratios), 2 * (self.bearings - outward)
        pairs = (
            (long * np.sin(angles), 2 * along * across),
            ((np.log(self.areas) - self.log_ratios) / 2, normal**2),
            (long * np.cos(angles), along**2 - across**2),
            (self.log_ratios, normal**2),
            (np.log(self.areas), np.radians(angle_between_lines(c_axes, self.places))),
        )
        return np.column_stack([self._centred(one) * self._centred(other) for one, other in pairs])

    def spins(self, quaternions: np.ndarray, laue: str) -> np.ndarray:
        """Give a column: how well each outline's long axis follows an a-axis, from -1 to 1."""
        directions = np.column_stack([0 * self.areas, np.sin(self.bearings), np.cos(self.bearings)])
        angles = a_axes_of(laue) * bearing_in_crystal(quaternions, directions)
        return (np.tanh(self.log_ratios) * np.cos(angles))[:, None]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights @ values / self.weights.sum()

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """Give that of the columns' means. It is wider where neighbouring grains are alike."""
        parts = (values - self.mean(values)) * (self.weights / self.weights.sum())[:, None]
        apart = parts.T @ parts + 1e-12 * np.eye(values.shape[1])
        together = np.square([np.bincount(self.sectors, column) for column in parts.T]).sum(axis=1)
        factors = np.sqrt(np.maximum(together / np.diag(apart), 1))
        return apart * np.outer(factors, factors)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        totals = np.maximum(np.bincount(self.rings, self.weights), 1e-300)
        return values - (np.bincount(self.rings, self.weights * values) / totals)[self.rings]


def measured_grains(item: PreparedSection, laue: str) -> tuple[CutGrains, np.ndarray]:
    """Give a section's grains with their quaternions. The pieces of one crystal are one grain.

    A flat grain that lies in the cut is often crossed by its neighbours, and real grains more often
    than a diagram's. As pieces, it would seem less flat.
    """
    section, height = item.section, signed_height(item.section)
    assert section.orientations is not None
    known = np.vstack([section.orientations, np.full(4, np.nan)])
    grains, labels = CutGrains.of(item, section.labels, height)
    own = known[np.minimum(labels, len(known) - 1)]
    near = (
        KDTree(grains.places)
        .query_pairs(_PIECES_APART * item.shapes.length, output_type="ndarray")
        .T
    )
    near = near[:, disorientation(own[near[0]], own[near[1]], laue) < _ONE_CRYSTAL]
    # Where grains that touch are as alike as that, it is no sign of one crystal.
    alike = disorientation(own[grains.pairs[0]], own[grains.pairs[1]], laue) < _ONE_CRYSTAL
    if alike.sum() <= _FEW_ALIKE * len(alike):
        groups = connected_groups(len(labels), *near)
        numbers = np.zeros(labels.max() + 1, labels.dtype)
        numbers[labels] = labels[np.unique(groups, return_index=True)[1]][groups]
        grains, labels = CutGrains.of(
            item, numbers[np.minimum(section.labels, labels.max())], height
        )
        own = known[np.minimum(labels, len(known) - 1)]
    is_known = np.isfinite(own).all(axis=1)
    return grains.known(is_known), np.where(is_known[:, None], own, [1.0, 0, 0, 0])


@dataclass(frozen=True, eq=False)
class SimulatedCuts:
    """Cuts of a grain model, with the 3D centre, shape and flatness of the grain in each row.

    ``slowest`` is the direction in which its seed grows least, which its neighbours make differ
    from its shortest axis.
    """

    grains: CutGrains
    centres: np.ndarray
    geometry: GrainGeometry
    log_flatness: np.ndarray
    slowest: np.ndarray

    @classmethod
    def of(
        cls, model: GrainModel, item: PreparedSection, rng: np.random.Generator
    ) -> "SimulatedCuts":
        """Draw a slab that holds whole each grain that a cut like this section meets."""
        height, plane = item.height, section_grid(item.section, item.height)
        radius = float(np.hypot(item.contour.widest, height))
        local = model.in_sphere(radius)
        half = max(local.grain_length(share * radius) for share in (0.3, 0.8))
        surface, bounds = Surface.of_cut(item.contour, height), (height - half, height + half)
        diagram = slab_diagram(model, radius + half, bounds, surface, rng)
        step = float(np.median(model.spacing)) / _SAMPLES_PER_SPACING
        sides = item.section.pixel_size * (np.array(plane.shape) - 1) + np.array([2, 1, 1]) * half
        shape = tuple((sides // step + 1).astype(int).tolist())
        grid = Grid.box(shape, plane.origin - np.array([1, 0.5, 0.5]) * half, step)
        tally = tally_labels(voxelise(diagram, grid, threads=1), threads=1)

        whole = voxelise(diagram, plane, threads=1)[0]
        pieces = item.gaps.before_filling(item.section).imitate(whole, rng)
        seeds = np.zeros(pieces.max() + 1, int)
        seeds[pieces] = whole
        grains, numbers = CutGrains.of(item, seeds[pieces] * (pieces > 0), height)
        rows = np.minimum(np.searchsorted(tally.labels, numbers), len(tally.labels) - 1)
        centres, variances, directions = (own[rows] for own in principal_axes(tally))
        axes = directions.transpose(0, 2, 1)[:, ::-1]
        geometry = GrainGeometry(tally.moments[rows, 1], axes, grains.pairs, grains.lengths, True)
        flatness = np.log(variances[:, 1] / variances[:, 0]) / 2
        slowest = np.linalg.eigh(diagram.metrics[tally.labels[rows] - 1])[1][:, :, 2]
        return cls(grains, grid.origin + step * centres, geometry, flatness, slowest)

    @classmethod
    def joined(cls, cuts: Sequence["SimulatedCuts"]) -> "SimulatedCuts":
        grains = CutGrains.joined([cut.grains for cut in cuts])
        centres, volumes, axes, flatness, slowest = map(
            np.concatenate,
            zip(
                *(
                    (c.centres, c.geometry.volumes, c.geometry.axes, c.log_flatness, c.slowest)
                    for c in cuts
                ),
                strict=True,
            ),
        )
        geometry = GrainGeometry(volumes, axes, grains.pairs, grains.lengths, True)
        return cls(grains, centres, geometry, flatness, slowest)
