"""A section's missing points: filling them, and leaving the like in a simulated section."""

import math
from dataclasses import dataclass, replace

import cc3d
import numpy as np

from napari_grainsmith.compute.distance import depth_in, distance_map, nearest_outside
from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.sections.descriptors import grain_width
from napari_grainsmith.sections.indexing import indexing_of
from napari_grainsmith.sections.outline import closed, occupied_box
from napari_grainsmith.sections.section import Section

# A judgement: finer pixels than this many across a grain add much time and little information.
_WORKING_WIDTH = 9
# Points deeper within a grain than this many pixels all go missing at one rate. A judgement: it is
# about the middle of a grain of the working width.
_DEEPEST = 4
# In grain widths. A judgement: a gap about one grain wide is a lost grain, and a wider one a pore.
_GAP_RADIUS = 0.6
# In pixels. A judgement: junctions are a little thicker than boundaries, and are no holes.
_BAND_SLACK = 1.2
_MOST_MISSING = 0.8  # of the boundaries' points. A judgement: with more, no map is trusted


def at_working_resolution(section: Section) -> Section:
    """Crop to the grains, and skip pixels until a grain is under 18 across."""
    if not section.labels.any():
        return section
    rows, columns = occupied_box(section.labels)
    stride = max(1, int(grain_width(section.labels) // _WORKING_WIDTH))
    origin = section.origin + section.pixel_size * np.array([rows.start, columns.start])
    return replace(
        section,
        labels=section.labels[rows, columns][::stride, ::stride],
        pores=None if section.pores is None else section.pores[rows, columns][::stride, ::stride],
        pixel_size=section.pixel_size * stride,
        origin=(float(origin[0]), float(origin[1])),
    )


@dataclass(frozen=True, eq=False)
class Gaps:
    """How a section's points are missing.

    Indexing fails mostly at boundaries. So a simulated section must lose its points at its own
    boundaries, and not where the measured one did.

    Attributes
    ----------
    solid
        The particle: its grains, and the gaps up to about one grain wide. Wider pores stay empty,
        since filling them would invent giant grains.
    holes
        The gaps that are too thick to be boundaries.
    rates
        The share of the other points that are missing, by their depth in pixels within a grain.
    smallest
        The pixels of the smallest grain. Segmentation has absorbed any smaller ones.
    """

    solid: np.ndarray
    holes: np.ndarray
    rates: np.ndarray
    smallest: int

    @classmethod
    def of(cls, labels: np.ndarray) -> "Gaps":
        solid = closed(labels > 0, max(_GAP_RADIUS * grain_width(labels), 1.5))
        missing = solid & (labels == 0)
        depths = _depths(nearest_grains(labels) * solid)
        band = missing.sum() / max(np.count_nonzero(depths == 1), 1)  # a boundary's half width
        reach = band + _BAND_SLACK
        thick = distance_map(missing, up_to=reach + 1) > reach
        holes = missing & (distance_map(~thick, up_to=reach + 1) <= reach) if thick.any() else thick
        # Notches in the outline say nothing about the boundaries.
        rest = ~holes & (depth_in(solid, up_to=2) > 1.5)
        lost, points = (
            np.bincount(depths[part], None, _DEEPEST + 1) for part in (rest & missing, rest)
        )
        smallest = np.unique(labels[labels > 0], return_counts=True)[1].min()
        return cls(solid, holes, lost / np.maximum(points, 1), int(smallest))

    def before_filling(self, section: Section) -> "Gaps":
        """Add the points that segmenting a map filled, as missing from the boundaries."""
        filled = (indexing_of(section.provenance) or {}).get("filled", 0.0)
        boundary = np.mean(_depths(self.fill(section.labels))[self.solid] == 1)
        rates = self.rates.copy()
        rates[1] = max(rates[1], np.clip(filled / boundary, 0, _MOST_MISSING))
        return replace(self, rates=rates)

    def fill(self, labels: np.ndarray) -> np.ndarray:
        """Give each missing point to the nearest grain."""
        return (labels if labels[self.solid].all() else nearest_grains(labels)) * self.solid

    def imitate(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Take from a simulated image of grains what the measured one lacks."""
        # A map knows nothing of the third dimension, so each piece of a grain is one of its own.
        whole = cc3d.connected_components(labels * self.solid, connectivity=8)
        kept = whole * ~self.holes
        if self.rates.any():
            kept *= rng.random(kept.shape, np.float32) >= self.rates[_depths(whole)]
        kept *= np.bincount(kept.ravel())[kept] >= self.smallest
        return kept if kept.any() else whole


def filled(section: Section) -> Section:
    """Bring a section to the working resolution and fill its gaps."""
    working = at_working_resolution(section)
    if not working.labels.any():
        return working
    return replace(working, labels=Gaps.of(working.labels).fill(working.labels))


def nearest_grains(labels: np.ndarray) -> np.ndarray:
    """Give every empty pixel the label of the nearest grain."""
    return labels[nearest_outside(labels == 0)]


def _depths(labels: np.ndarray) -> np.ndarray:
    """Give each pixel's depth in its grain in whole pixels, up to `_DEEPEST`, and 0 outside."""
    reach, (rows, columns) = _DEEPEST - 1, labels.shape
    padded = np.pad(labels, reach)
    depths = np.where(labels > 0, np.uint8(_DEEPEST), np.uint8(0))
    for row, column in np.ndindex(2 * reach + 1, 2 * reach + 1):
        if (steps := math.ceil(math.hypot(row - reach, column - reach))) <= reach:
            differs = padded[row : row + rows, column : column + columns] != labels
            np.minimum(depths, steps, out=depths, where=differs)
    return depths


@kernel
def smoothed(labels: np.ndarray) -> np.ndarray:
    """Give each pixel the commonest label of the nine around it, twice over. A tie changes nothing.

    This takes out specks and ragged boundaries, which are the map's and not the grains'. A grain
    one pixel thick stays.
    """
    for _ in range(2):
        before, labels = labels, labels.copy()
        for y in range(1, labels.shape[0] - 1):
            for x in range(1, labels.shape[1] - 1):
                most = _votes(before, y, x, before[y, x])
                if most > 4 or not before[y, x]:
                    continue
                for place in range(9):
                    other = before[y + place // 3 - 1, x + place % 3 - 1]
                    votes = _votes(before, y, x, other)
                    if other and votes > most:
                        most, labels[y, x] = votes, other
    return labels


@kernel
def _votes(labels: np.ndarray, y: int, x: int, label: int) -> int:
    votes = 0
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            votes += labels[row, column] == label
    return votes
