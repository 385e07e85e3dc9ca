"""Measuring a section's pores: its central void, and the pores' sizes and contacts."""

from dataclasses import dataclass, replace
from functools import cached_property

import cc3d
import numpy as np
from scipy import ndimage

from napari_grainsmith.compute.distance import depth_in, distance_map
from napari_grainsmith.sections.contour import Contour
from napari_grainsmith.sections.descriptors import chords
from napari_grainsmith.sections.gaps import nearest_grains
from napari_grainsmith.sections.outline import grain_side, occupied_box
from napari_grainsmith.sections.pores import outline_and_interior
from napari_grainsmith.sections.section import Section

# Judgements. A void is this many times as wide as nine in ten of the section's other pores, and at
# least a grain side. Narrower parts, within these shares of its width, are pores that join it.
_VOID_OVER_PORES, _VOID_NECKS = 1.5, (0.25, 0.6)


@dataclass(frozen=True, eq=False)
class PorousCut:
    """A section that knows its pores, cropped to its particle. ``void`` marks any central one.

    Pores count within the ``window``, which is clear of the outline's notches.
    """

    section: Section
    contour: Contour
    pores: np.ndarray
    window: np.ndarray
    void: np.ndarray

    @classmethod
    def of(cls, section: Section) -> "PorousCut":
        """Prepare a section, at the height that it has."""
        assert section.pores is not None
        box = occupied_box(section.labels)
        y, x = section.origin + section.pixel_size * np.array([side.start for side in box])
        labels, pores = section.labels[box], section.pores[box]
        cropped = replace(section, labels=labels, pores=pores, origin=(y, x))
        window = outline_and_interior(labels)[1]
        return cls(cropped, Contour.of(cropped), pores, window, _central_void(cropped, pores))

    @property
    def height(self) -> float:
        return abs(self.section.height or 0.0)

    @property
    def height_share(self) -> float:
        return self.height / float(np.hypot(self.contour.radius, self.height))

    @cached_property
    def points(self) -> np.ndarray:
        """Each pixel's (y, x) in µm from the centre."""
        pixels = np.moveaxis(np.indices(self.pores.shape), 0, -1)
        return self.section.corner + self.section.pixel_size * pixels

    @cached_property
    def shares(self) -> np.ndarray:
        """How far out each pixel lies in 3D: 0 at the particle's centre and 1 on its surface."""
        return self._in_3d(self.contour.shares(self.points))

    @property
    def void_share(self) -> float | None:
        """The void's radius over the particle's, or None where this cut shows none."""
        if not self.void.any():
            return None
        radius = self.section.pixel_size * np.sqrt(self.void.sum() / np.pi)
        return float(self._in_3d(radius / self.contour.radius))

    def outside_void(self, share: float) -> "PorousCut":
        """Leave out of the window its own void, and one of this share of the radius."""
        window = self.window & ~self.void & (self.shares >= share)
        return replace(self, window=window, pores=self.pores & ~self.void)

    def pieces(self, pores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Number the pores in the window. Give their pixels too, in the row of each number."""
        pieces, count = ndimage.label(pores & self.window)
        areas = np.bincount(pieces.ravel(), None, count + 1)
        areas[0] = 0
        return pieces, areas

    def chords(self, pores: np.ndarray) -> np.ndarray:
        """Give the length in µm of each run of pore along the rows and the columns."""
        return chords((pores & self.window).view(np.uint8))[1] * self.section.pixel_size

    def walls(self, pores: np.ndarray) -> np.ndarray:
        """Measure how much of the pores' walls faces along the radius, and how much across it."""
        dy, dx = (
            ndimage.gaussian_filter(pores.astype("f4"), 1, order) for order in ((1, 0), (0, 1))
        )
        (y, x), dy, dx = self.points[self.window].T, dy[self.window], dx[self.window]
        weights = self.section.pixel_size / (y * y + x * x + self.section.pixel_size**2)
        return np.square([dy * y + dx * x, dy * x - dx * y]) @ weights

    def contacts(self, labels: np.ndarray, pores: np.ndarray) -> np.ndarray:
        """Count the grains around each pore, as this section's segmentation would find them."""
        grains = cc3d.connected_components(labels * ~pores, connectivity=8)
        grains *= np.bincount(grains.ravel())[grains] >= self._smallest_grain
        (pieces, areas), base = self.pieces(pores), int(grains.max()) + 1
        grains = nearest_grains(grains)
        keys = np.unique(pieces[pieces > 0].astype(np.int64) * base + grains[pieces > 0])
        return np.bincount(keys // base, None, len(areas))[1:]

    @cached_property
    def smallest(self) -> int | None:
        """The pixels of the smallest whole pore. The map has lost any smaller ones."""
        pieces, areas = self.pieces(self.pores)
        areas[pieces[ndimage.binary_dilation(~self.window)]] = 0
        return int(areas[areas > 0].min()) if areas.any() else None

    @cached_property
    def _smallest_grain(self) -> int:
        return int(np.unique(self.section.labels, return_counts=True)[1].min())

    def _in_3d(self, in_plane: np.ndarray | float) -> np.ndarray:
        return np.sqrt(np.square(in_plane) * (1 - self.height_share**2) + self.height_share**2)


def _central_void(section: Section, pores: np.ndarray) -> np.ndarray:
    """Find the wide pore that holds the centre, without the narrow ones that open into it."""
    centre = tuple(np.rint(-section.corner / section.pixel_size).astype(int))
    pieces, count = ndimage.label(pores)
    if not all(0 <= at < side for at, side in zip(centre, pores.shape, strict=True)) or not count:
        return np.zeros_like(pores)
    depths = depth_in(pores)
    radii = ndimage.maximum(depths, pieces, np.arange(count + 1))
    number = pieces[centre]
    others = np.delete(radii, [0, number])
    usual = _VOID_OVER_PORES * np.quantile(others, 0.9) if len(others) else 0
    if not number or radii[number] < max(usual, grain_side(section.labels) / 2):
        return np.zeros_like(pores)
    neck = float(np.clip(usual, *np.multiply(_VOID_NECKS, radii[number])))
    cores = ndimage.label(depths > neck)[0]
    widest = cores.flat[np.argmax(depths * (pieces == number))]
    # Half a pixel more takes in the steps of its rim.
    return (distance_map(cores != widest, up_to=neck + 2) <= neck + 0.5) & (pieces == number)
