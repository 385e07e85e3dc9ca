"""A map's native grid: which sites are neighbours, and which site each square pixel shows."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import OrientationMap

# Above the peak for each point that benchmarks/ebsd_segmentation.py measures, to leave room.
_BYTES_PER_SITE = 700
_ADVICE = "Crop the map, and check that no point has a stray position."
# For scattered points, in units of their spacing. Judgements: they must span an uneven spacing, but
# not a pore that has no points.
_LONGEST_LINK = 2.5
_PIXEL_REACH = 1.25


@dataclass(frozen=True, eq=False)
class ScanSites:
    """The sites of a scan, in an order that does not depend on the file's.

    Attributes
    ----------
    points
        The map's point at each site, or -1 where the file has none.
    links
        (2, m) pairs of neighbouring sites, each pair once.
    pixels
        (y, x) the site that each square pixel shows, or -1.
    pixel_size, origin
        In µm. The origin (y, x) is the centre of pixel (0, 0).
    """

    points: np.ndarray
    links: np.ndarray
    pixels: np.ndarray
    pixel_size: float
    origin: tuple[float, float]

    def at_sites(self, values: np.ndarray, missing: float) -> np.ndarray:
        """Arrange values of the map's points by site."""
        return _take(values, self.points, missing)

    def image(self, values: np.ndarray, missing: float = 0) -> np.ndarray:
        """Draw values of the sites on square pixels."""
        return _take(values, self.pixels, missing)


@dataclass(frozen=True, eq=False)
class _Axis:
    """Evenly spaced lines, and the one that each point lies on."""

    index: np.ndarray
    start: float
    pitch: float
    count: int

    def pixel_positions(self, pixel_size: float) -> np.ndarray:
        """Centre a run of pixels on the lines, so that neither end is favoured. In pitches."""
        count = max(1, round(self.count * self.pitch / pixel_size))
        return (self.count - 1) / 2 + (np.arange(count) - (count - 1) / 2) * pixel_size / self.pitch


def sites_of(scan: OrientationMap) -> ScanSites:
    """Find four neighbours on a square grid, six on a hexagonal one, else Delaunay's."""
    if scan.grid != "scattered":
        rows, columns = _axis(scan.y, scan.step), _axis(scan.x, scan.step)
        if rows is not None and columns is not None:
            require_memory(_BYTES_PER_SITE * rows.count * columns.count, scan.name, _ADVICE)
            parity = (rows.index + columns.index) % 2
            if scan.grid == "square":
                return _regular(rows, columns, None)
            if np.all(parity == parity[0]) and rows.pitch > columns.pitch:
                return _regular(rows, columns, int(parity[0]))
    return _scattered(scan)


def _take(values: np.ndarray, indices: np.ndarray, missing: float) -> np.ndarray:
    taken = values[indices]
    taken[indices < 0] = missing
    return taken


def _axis(positions: np.ndarray, step: float) -> _Axis | None:
    values = np.unique(positions)
    # A judgement: positions within a twentieth of a step differ only by the file's rounding.
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 0.05 * step)
    lines = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    gaps = np.diff(lines)
    # Counting gap by gap keeps rounding in the file from adding up along a row.
    steps = np.rint(gaps / np.median(gaps)).sum() if len(gaps) else 0
    pitch = float((lines[-1] - lines[0]) / steps) if steps else step
    exact = (positions - lines[0]) / pitch
    index = np.rint(exact).astype(np.intp)
    # A judgement: a point that is nearly midway between two lines belongs to no grid.
    if np.abs(exact - index).max() > 0.35:
        return None
    return _Axis(index, float(lines[0]), pitch, int(steps) + 1)


def _regular(rows: _Axis, columns: _Axis, parity: int | None) -> ScanSites:
    """On a hexagonal grid, columns are half steps, and row + column has this parity at a site."""
    is_site = np.ones((rows.count, columns.count), bool)
    if parity is not None:
        is_site[0::2, 1 - parity :: 2] = is_site[1::2, parity::2] = False
    table = np.where(is_site, np.cumsum(is_site, dtype=np.int32).reshape(is_site.shape) - 1, -1)
    points = np.full(is_site.sum(), -1, np.int32)
    points[table[rows.index, columns.index]] = np.arange(len(rows.index))

    if parity is None:
        pairs = [(table[:, :-1], table[:, 1:]), (table[:-1], table[1:])]
    else:
        pairs = [
            (table[:, :-2], table[:, 2:]),
            (table[:-1, :-1], table[1:, 1:]),
            (table[:-1, 1:], table[1:, :-1]),
        ]
    links = np.hstack(
        [np.array([first[first >= 0], second[first >= 0]]) for first, second in pairs]
    )

    # The finer pitch, so that no point is skipped.
    pixel_size = float(f"{min(rows.pitch, columns.pitch * (1 if parity is None else 2)):.6g}")
    down, across = rows.pixel_positions(pixel_size), columns.pixel_positions(pixel_size)
    require_memory(_BYTES_PER_SITE * len(down) * len(across) / 7, "The map's image", _ADVICE)
    row = _nearest(down, 0, 1, rows.count)[:, None]
    if parity is None:
        column = _nearest(across, 0, 1, columns.count)
    else:
        column = _nearest(across, (row + parity) % 2, 2, columns.count)
    y, x = rows.start + down[0] * rows.pitch, columns.start + across[0] * columns.pitch
    origin = (
        round(float(y) / pixel_size, 3) * pixel_size,
        round(float(x) / pixel_size, 3) * pixel_size,
    )
    return ScanSites(points, links, table[row, column], pixel_size, origin)


def _nearest(positions: np.ndarray, first: int | np.ndarray, every: int, count: int) -> np.ndarray:
    """Round to the nearest of the lines ``first``, ``first + every``, ... below ``count``."""
    number = np.clip(np.rint((positions - first) / every), 0, (count - 1 - first) // every)
    return first + every * number.astype(np.intp)


def _scattered(scan: OrientationMap) -> ScanSites:
    positions, points = np.unique(np.column_stack([scan.y, scan.x]), axis=0, return_index=True)
    corner = positions.min(axis=0)
    positions -= corner
    try:
        starts, neighbours = spatial.Delaunay(positions).vertex_neighbor_vertices
    except (spatial.QhullError, ValueError) as error:
        raise InputError(f"The points of {scan.name} lie on a line. Give a 2D map.") from error
    tree = spatial.KDTree(positions)
    spacing = float(np.median(tree.query(positions, [min(5, len(positions))])[0]))
    links = np.array([np.repeat(np.arange(len(points)), np.diff(starts)), neighbours])
    lengths = np.linalg.norm(positions[links[0]] - positions[links[1]], axis=1)
    links = links[:, (links[0] < links[1]) & (lengths <= _LONGEST_LINK * spacing)]

    # The distance between the rows of a hexagonal grid of this spacing.
    pixel_size = float(f"{spacing * np.sqrt(3) / 2:.3g}")
    extent = positions.max(axis=0)
    counts = np.rint(extent / pixel_size) + 1
    require_memory(_BYTES_PER_SITE * counts.prod(), scan.name, _ADVICE)
    first = (extent - (counts - 1) * pixel_size) / 2
    centres = np.moveaxis(np.indices(tuple(counts.astype(int))), 0, -1) * pixel_size + first
    distances, nearest = tree.query(centres, distance_upper_bound=_PIXEL_REACH * spacing)
    y, x = corner + first
    pixels = np.where(np.isfinite(distances), nearest, -1)
    return ScanSites(points, links, pixels, pixel_size, (float(y), float(x)))
