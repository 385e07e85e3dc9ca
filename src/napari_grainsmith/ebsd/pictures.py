"""A map as a picture: its orientations, pattern quality, confidence or phases in colour."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.ebsd.sites import sites_of

COLOUR_MAPS = {"quality": "gray", "confidence": "viridis"}
# Steps from the middle of the table of colours to its edge. They are about 0.4° apart, which is
# near the precision of EBSD. Looking a colour up is several times as fast as computing it.
_STEPS = 200
_UNKNOWN_SYMMETRY = 128
# A judgement: this share of the points at each end may be wild, and must not flatten the rest.
_CLIPPED = 0.002


@dataclass(frozen=True, eq=False)
class MapPicture:
    """One picture of a map.

    Attributes
    ----------
    shows
        ``ipf`` for the inverse pole figure colours of the map's normal, ``quality``,
        ``confidence`` or ``phase``.
    colours
        (y, x, 3) uint8. Black where a point has no value. In ``ipf``, a phase whose symmetry is
        not known is grey.
    pixel_size, origin
        In µm. The origin (y, x) is the centre of pixel (0, 0).
    limits
        The quality or the confidence at the two ends of its colour map.
    """

    shows: str
    colours: np.ndarray
    pixel_size: float
    origin: tuple[float, float]
    limits: tuple[float, float] | None


def can_show(scan: OrientationMap, shows: str) -> bool:
    """Tell whether a map has what a picture needs. Not every file has quality and confidence."""
    if shows not in COLOUR_MAPS:
        return True
    values = getattr(scan, shows)
    return values is not None and bool(np.isfinite(values).any())


def map_picture(scan: OrientationMap, shows: str = "ipf") -> MapPicture:
    """Draw a map. Each pixel shows its nearest point."""
    limits = None
    if shows == "ipf":
        colours = _orientation_colours(scan)
    elif shows == "phase":
        colours = phase_colours(len(scan.phases))[scan.phase] * scan.indexed[:, None]
    else:
        colours, limits = _scaled_colours(getattr(scan, shows), COLOUR_MAPS[shows])
    sites = sites_of(scan)
    points = sites.image(sites.points, -1)
    drawn = np.vstack([colours, np.zeros(3, np.uint8)]).take(points, axis=0)
    return MapPicture(shows, drawn, sites.pixel_size, sites.origin, limits)


def phase_colours(count: int) -> np.ndarray:
    """Give (count, 3) uint8 colours for a map's list of phases."""
    from matplotlib import colormaps

    if count <= colormaps["tab10"].N:
        return colormaps["tab10"](np.arange(count), bytes=True)[:, :3]
    return colormaps["rainbow"](np.linspace(0, 1, count), bytes=True)[:, :3]


def _scaled_colours(values: np.ndarray, name: str) -> tuple[np.ndarray, tuple[float, float]]:
    from matplotlib import colormaps

    known = np.isfinite(values)
    low, high = np.quantile(values[known], [_CLIPPED, 1 - _CLIPPED]).tolist()
    if low == high:
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    colours = colormaps[name]((values - low) / (high - low), bytes=True)[:, :3]
    return colours * known[:, None], (low, high)


def _orientation_colours(scan: OrientationMap) -> np.ndarray:
    w, x, y, z = np.ascontiguousarray(scan.orientations.T, np.float32)
    # The map's normal in the crystal is the last row of the rotation's matrix. Opposite directions
    # have one colour, so the upper half of the sphere is enough.
    height = 1 - 2 * (x * x + y * y)
    scale = np.copysign(2 * _STEPS / np.sqrt(1 + np.abs(height)), height)
    rows, columns = np.rint(scale * (y * z + w * x)), np.rint(scale * (x * z - w * y))
    cells = (rows + _STEPS) * (2 * _STEPS + 1) + columns + _STEPS
    known = np.isfinite(cells)
    cells = np.where(known, cells, 0).astype(np.intp)

    colours = np.zeros((len(cells), 3), np.uint8)
    for index, phase in enumerate(scan.phases):
        chosen = (known & (scan.phase == index))[:, None]
        if phase.laue is None:
            np.copyto(colours, _UNKNOWN_SYMMETRY, where=chosen)
        elif chosen.any():
            np.copyto(colours, _colour_table(phase.laue).take(cells, 0, mode="clip"), where=chosen)
    return colours


@cache
def _colour_table(laue: str) -> np.ndarray:
    """Colour the crystal's directions on a square grid in Lambert's equal-area projection."""
    y, x = np.indices((2 * _STEPS + 1,) * 2).reshape(2, -1) / _STEPS - 1
    stretch = np.sqrt(2 - x * x - y * y)
    # A cell on the equator stays above it, where the colours of -3m jump.
    directions = np.column_stack([np.maximum(stretch**2 - 1, 1e-6), stretch * y, stretch * x])
    unrotated = np.broadcast_to([1.0, 0, 0, 0], (len(x), 4))
    return np.rint(255 * ipf_colours(unrotated, laue, directions)).astype(np.uint8)
