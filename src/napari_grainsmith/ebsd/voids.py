"""Telling pores, cracks and resin from solid that merely failed to index.

Where the patterns' quality tells them apart, a void is what is as dark as the wide gaps. Elsewhere
it is a gap that is much wider than the map's usual one.
"""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.ebsd.neighbours import Neighbours

# In steps from the nearest crystal. A judgement: a gap that is deeper than this is about ten points
# wide, and its neighbours say nothing of what lay in it.
DEEPEST_FILL = 4
# A junction is deeper than the boundaries that meet in it, by about half their width and this many
# steps. benchmarks/ebsd_spoilt.py holds it to maps with no pores and no quality.
_JUNCTION_SLACK = 1.5
# Judgements: fewer points do not give a void's level of quality, and fewer dark ones may be noise.
_LEAST_REFERENCE = 30
_LEAST_PORE = 3
# In standard deviations of the void's quality: 99.4 % of a normal distribution lies below.
_VOID_SPREAD = 2.5
# The limit of dark, as a share of the way from the void's quality to the crystal's. A point on an
# edge is halfway. The least is a judgement, for a void of one even value.
_DARK_SHARES = (0.15, 0.5)
# A judgement: the widest gaps must be nearly as bright as an edge to be solid, and not binder.
_WIDEST_SHARE = 0.4
# Judgements: noise makes fewer dark specks than this for each grain, and grains of less than this
# share of the area border on narrow pores and cracks.
_STRAY_SPECKS = 0.2
_NEARLY_ALL = 0.9
# A judgement: averaging more often than this would blur a crack away.
_MOST_AVERAGING = 2
# A judgement: a map with less void than this shows too little of the resin to compare with.
_LEAST_VOID_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Voids:
    """The gaps that no grain may grow into.

    Attributes
    ----------
    void
        Which sites are pore, crack or resin.
    lost
        Which sites are solid by their quality, but in a gap too wide to fill.
    by_quality
        Whether the quality told the narrow voids from the other gaps. If not, only wide ones count.
    """

    void: np.ndarray
    lost: np.ndarray
    by_quality: bool


def find_voids(
    neighbours: Neighbours,
    links: np.ndarray,
    crystals: np.ndarray,
    quality: np.ndarray | None,
) -> Voids:
    """Sort the gaps. ``crystals`` numbers each site's cluster from 1, and is 0 in a gap."""
    gap = crystals == 0
    depths = neighbours.steps_from(~gap, 2 * DEEPEST_FILL)
    widest = _wide(neighbours, gap, depths, DEEPEST_FILL)
    ends = crystals[links]
    is_rim = (ends[0] != ends[1]) & ~widest[links].any(axis=0)
    # Each side of a gap has one link to a crystal, and a link between two crystals is two sides.
    sides = np.count_nonzero(ends[:, is_rim])
    half_width = np.count_nonzero(gap & ~widest) / (sides or 1)
    usual_depth = min(int(_JUNCTION_SLACK + 2 * half_width), DEEPEST_FILL)
    wide = _wide(neighbours, gap, depths, usual_depth)
    shades = None if quality is None else _shades(neighbours, gap, wide, widest, quality)
    if quality is None or shades is None:
        return Voids(wide, np.zeros_like(gap), False)
    dark, darkest = shades
    pieces = neighbours.pieces(dark & gap)
    sure_points = np.bincount(pieces, darkest & gap)
    void = dark & gap & (sure_points >= _LEAST_PORE)[pieces]
    # In some maps, whatever failed to index is as dark as a void. Then most dark gaps are specks,
    # or nearly every grain borders on one, and only the width tells.
    specks, pores = np.bincount(sure_points[sure_points > 0] >= _LEAST_PORE, minlength=2)
    areas = np.bincount(crystals)[1:]
    borders = np.bincount(crystals, neighbours.total(void & ~wide))[1:] > 0
    has_specks = specks > pores + _STRAY_SPECKS * np.count_nonzero(areas)
    by_quality = not (has_specks or areas[borders].sum() > _NEARLY_ALL * areas.sum())
    if not by_quality:
        void &= wide
    void |= wide & np.isnan(quality)
    void |= wide & (2 * neighbours.total(void) > neighbours.counts)  # bright specks of noise
    lost = _wide(neighbours, gap & ~void, depths, DEEPEST_FILL + usual_depth)
    return Voids(void, lost, by_quality)


def _wide(neighbours: Neighbours, gap: np.ndarray, depths: np.ndarray, depth: int) -> np.ndarray:
    """Find the gaps that reach deeper. Between two crystals, they are 2 × ``depth`` + 2 wide."""
    core = gap & (depths > depth)
    if not core.any():
        return core
    # A core that is one point wide has no more neighbours in it than out of it.
    surplus = 2 * neighbours.total(core) - neighbours.counts
    inner = core & (surplus > 0)
    return gap & (neighbours.steps_from(inner, depth + 1) <= depth + 1)


def _shades(
    neighbours: Neighbours,
    gap: np.ndarray,
    wide: np.ndarray,
    widest: np.ndarray,
    quality: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Mark what may be void by its quality, and what surely is. None if the quality cannot tell."""
    known = np.isfinite(quality)
    reference, narrow, sharing = wide & known, gap & ~wide & known, gap & known
    if np.count_nonzero(reference) < _LEAST_REFERENCE or not np.any(known & ~gap):
        return None
    of_crystal = np.median(quality[known & ~gap])
    for averaged in range(_MOST_AVERAGING + 1):
        # The noise comes from the darker half, since some wide gaps may be solid.
        low, of_void = np.quantile(quality[reference], [0.16, 0.5])
        least, most = np.multiply(_DARK_SHARES, of_crystal - of_void)
        halfway = (np.median(quality[narrow]) - of_void) / 2 if narrow.any() else most
        noise, margin = _VOID_SPREAD * (of_void - low), np.clip(halfway, least, most)
        if noise <= margin or averaged == _MOST_AVERAGING:
            break
        own = np.where(sharing, quality, 0)
        means = (2 * own + neighbours.total(own)) / (2 + neighbours.total(sharing))
        quality = np.where(sharing, means, quality)
    if not noise < most:
        return None
    margin = max(margin, noise)
    dark = quality < of_void + margin
    dark |= widest & (quality < of_void + _WIDEST_SHARE * (of_crystal - of_void))
    return dark, quality < of_void + margin / 2


def resin_like(
    labels: np.ndarray,
    void: np.ndarray,
    quality: np.ndarray | None,
    confidence: np.ndarray | None,
) -> np.ndarray:
    """Tell, in the row of each label, whether a grain's patterns are as poor as the resin's.

    A low confidence alone condemns no grain, since good points often have one. A high one acquits.
    """
    poor = _as_poor_as_void(labels, void, quality)
    if poor is None:
        return np.zeros(labels.max() + 1, bool)
    unsure = _as_poor_as_void(labels, void, confidence)
    return poor if unsure is None else poor & unsure


def _as_poor_as_void(
    labels: np.ndarray, void: np.ndarray, values: np.ndarray | None
) -> np.ndarray | None:
    """None where these values do not tell the typical grain from the void."""
    if values is None:
        return None
    known = np.isfinite(values)
    in_void, in_grain = void & known, (labels > 0) & known
    if in_void.mean() < _LEAST_VOID_SHARE or not in_grain.any():
        return None
    rows = labels.max() + 1
    counts = np.bincount(labels[in_grain], minlength=rows)
    with np.errstate(invalid="ignore"):
        means = np.bincount(labels[in_grain], values[in_grain], rows) / counts
    # Judgements: as poor as nine tenths of the void, and only if the best grains stand clear of it.
    level, top = np.quantile(values[in_void], [0.9, 0.99])
    return means <= level if np.nanquantile(means, 0.9) > top else None
