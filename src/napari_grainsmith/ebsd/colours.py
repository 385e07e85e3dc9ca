"""Inverse-pole-figure colours.

The colours follow Nolze and Hielscher, J. Appl. Cryst. 49 (2016). A crystal direction is moved into
its Laue class's fundamental sector, a convex polygon on the sphere. The sector's middle is white,
and the hue runs once round its edge.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_grainsmith.data.rotations import as_rotation
from napari_grainsmith.ebsd.symmetry import BLOCK, symmetry_operators

_X, _Y, _Z = np.eye(3)
# From and to which angle about the main axis each sector runs, in degrees from a.
_WEDGES = {
    "mmm": (0, 90),
    "4/m": (0, 90),
    "4/mmm": (0, 45),
    "-3": (0, 120),
    "-3m": (-30, 30),
    "6/m": (0, 60),
    "6/mmm": (0, 30),
}
_CUBIC_CORNERS = {
    "m-3": [(0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)],
    "m-3m": [(0, 0, 1), (1, 0, 1), (1, 1, 1)],
}
# A judgement: about as many as the 1,530 pure hues that 8-bit colour has.
_HUE_STEPS = 1440


@dataclass(frozen=True, eq=False)
class Sector:
    """Unit vectors (x, y, z): the edges' inward normals, the middle, and the corners from red."""

    normals: np.ndarray
    middle: np.ndarray
    corners: np.ndarray

    @property
    def compass(self) -> np.ndarray:
        """Two tangents at the middle: towards red, and at a right angle to that."""
        red = self.corners[0]
        towards = _unit(red - (red @ self.middle) * self.middle)
        return np.array([towards, np.cross(self.middle, towards)])

    def bearing(self, directions: np.ndarray) -> np.ndarray:
        ahead, aside = self.compass @ directions.T
        return np.arctan2(aside, ahead) % (2 * np.pi)

    def reach(self, bearings: np.ndarray) -> np.ndarray:
        """Give the angle from the middle to the edge along each bearing."""
        tangents = np.column_stack([np.cos(bearings), np.sin(bearings)]) @ self.compass
        return np.arctan2(self.normals @ self.middle, -tangents @ self.normals.T).min(axis=1)


def ipf_colours(
    quaternions: np.ndarray, laue: str, direction: tuple[float, ...] | np.ndarray = (1, 0, 0)
) -> np.ndarray:
    """Colour crystals by which of their directions lies along a direction of the image.

    Parameters
    ----------
    quaternions
        (n, 4) orientations (w, x, y, z).
    laue
        Their Laue class.
    direction
        (z, y, x), or (n, 3) for one each. By default z, the map's normal.

    Returns
    -------
    numpy.ndarray
        (n, 3) red, green and blue from 0 to 1, in the usual EDAX key. Black for NaN.
    """
    quaternions = np.asarray(quaternions, float).reshape(-1, 4)
    directions = np.broadcast_to(_unit(np.asarray(direction, float)), (len(quaternions), 3))
    colours = np.zeros((len(quaternions), 3))
    known = np.flatnonzero(np.isfinite(quaternions).all(axis=1))
    for start in range(0, len(known), BLOCK):
        block = known[start : start + BLOCK]
        in_crystal = as_rotation(quaternions[block]).apply(directions[block, ::-1], inverse=True)
        colours[block] = _key_colours(_into_sector(in_crystal, laue), laue)
    return colours


def _into_sector(directions: np.ndarray, laue: str) -> np.ndarray:
    """Choose each direction's equivalent that lies deepest inside the sector."""
    rotations = as_rotation(symmetry_operators(laue).copy()).as_matrix()
    rotations = np.concatenate([rotations, -rotations])
    depths = np.full((len(directions), len(rotations)), np.inf)
    for normal in sector_of(laue).normals:
        np.minimum(depths, directions @ (normal @ rotations).T, out=depths)
    return np.einsum("nij,nj->ni", rotations[depths.argmax(axis=1)], directions)


def _key_colours(directions: np.ndarray, laue: str) -> np.ndarray:
    sector = sector_of(laue)
    bearings = sector.bearing(directions)
    away = np.arccos(np.clip(directions @ sector.middle, -1, 1))
    saturation = np.minimum(away / sector.reach(bearings), 1)
    hues = np.interp(bearings, *_hue_table(laue))
    from_primary = np.abs((3 * hues[:, None] - np.arange(3) + 1.5) % 3 - 1.5)
    pure = np.clip(2 - 2 * from_primary, 0, 1)
    return 1 - saturation[:, None] * (1 - pure)


@cache
def _hue_table(laue: str) -> tuple[np.ndarray, np.ndarray]:
    """Spread the hues by the sector's reach, with a triangle's corners red, green and blue."""
    sector = sector_of(laue)
    bearings = np.linspace(0, 2 * np.pi, _HUE_STEPS + 1)
    reach = sector.reach((bearings[1:] + bearings[:-1]) / 2)
    hues = np.cumulative_sum(reach, include_initial=True) / reach.sum()
    if len(sector.corners) == 3:
        green, blue = np.interp(sector.bearing(sector.corners[1:]), bearings, hues)
        hues = np.interp(hues, [0, green, blue, 1], np.linspace(0, 1, 4))
    return bearings, hues


@cache
def sector_of(laue: str) -> Sector:
    if laue == "-1":
        return Sector(np.array([_Z]), _Z, np.array([_X]))
    if laue == "2/m":
        return Sector(np.array([_Z, _Y]), _unit(_Y + _Z), np.array([_Z]))
    if laue in _CUBIC_CORNERS:
        corners = _unit(np.array(_CUBIC_CORNERS[laue], float))
    else:
        angles = np.radians(_WEDGES[laue])
        corners = np.array([_Z, *np.column_stack([np.cos(angles), np.sin(angles), [0, 0]])])
    normals = _unit(np.cross(corners, np.roll(corners, -1, axis=0)))
    # The quadrilateral of m-3 is white at its centre of area, as in other programs.
    middle = np.array([0.349, 0.349, 0.870]) if laue == "m-3" else corners.sum(axis=0)
    return Sector(normals, _unit(middle), corners)


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.maximum(lengths, np.finfo(float).tiny)
