"""Grains on a map's own grid: join like points, find the voids, fill the gaps, correct speckle."""

from dataclasses import dataclass

import numpy as np

from napari_grainsmith.data.orientation_map import UNINDEXED
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.ebsd.clusters import Clusters, PhasedOrientations
from napari_grainsmith.ebsd.filling import filled, voting_weights
from napari_grainsmith.ebsd.neighbours import Neighbours
from napari_grainsmith.ebsd.pseudo_symmetry import mistakes_of, resolved
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.ebsd.voids import DEEPEST_FILL, find_voids

# A judgement: noise seldom makes this many points agree, so such a cluster is crystal.
_LEAST_CRYSTAL = 3
# The longest paths along which points are joined, in steps. Short ones go first, so that they are
# the ones that are filled. Five steps cross a slanting band of three points on a square grid.
_NEAR_STEPS = 2
_FAR_STEPS = (3, 5)
# A judgement: the voids are found again only where longer paths add this much crystal.
_NOTABLE_GROWTH = 1.02


@dataclass(frozen=True, eq=False)
class Grains:
    """A map's grains.

    Attributes
    ----------
    labels
        Each site's grain, counted from 1, or 0.
    measured
        The same, but 0 at the sites that were filled.
    void
        Which sites are pore, crack or resin.
    changes
        Each site's `Change`.
    phased
        The sites' orientations, once corrected.
    twins
        How many grains fewer there would be if twins were joined to their parents.
    by_quality
        Whether the patterns' quality told the voids from the other gaps, and not only their width.
    """

    labels: np.ndarray
    measured: np.ndarray
    void: np.ndarray
    changes: np.ndarray
    phased: PhasedOrientations
    twins: int
    by_quality: bool


def find_grains(
    links: np.ndarray,
    phased: PhasedOrientations,
    quality: np.ndarray | None,
    settings: EbsdSettings,
    progress: Progress,
) -> Grains:
    """Divide sites into grains. ``links`` are the (2, m) pairs of neighbours among them."""
    progress("Joining points", 0.0)
    indexed = phased.phase != UNINDEXED
    neighbours = Neighbours.of(links, len(indexed))
    mistakes = [
        mistakes_of(laue)[: 0 if settings.keep_pseudo_symmetry else None] for laue in phased.laues
    ]
    clusters = Clusters(neighbours, phased, mistakes, settings.tolerance)
    clusters.join_across(np.zeros_like(indexed), 1)
    # A wild point that stays a gap still parts its neighbours, as it does in MTEX.
    passable = 1 if settings.keep_gaps else _LEAST_CRYSTAL
    clusters.join_across(clusters.numbers_and_sizes()[1] < passable, _NEAR_STEPS)

    progress("Finding pores", 0.3)
    found = -1
    for steps in (*_FAR_STEPS, None):
        numbers, sizes = clusters.numbers_and_sizes()
        crystals = (numbers + 1) * (sizes >= _LEAST_CRYSTAL)
        if np.count_nonzero(crystals) > _NOTABLE_GROWTH * found:
            found = int(np.count_nonzero(crystals))
            voids = find_voids(neighbours, links, crystals, quality)
        solid = ~voids.void & ~voids.lost
        if steps:
            clusters.join_across(solid & (sizes < passable), steps)

    progress("Filling gaps", 0.5)
    labels, measured = _seeds(clusters, solid, settings)
    weights = voting_weights(quality, solid)
    # Enough steps to cross a dropped grain too, whose side is under the root of the smallest size.
    reach = 2 * DEEPEST_FILL + int(np.sqrt(settings.min_size))
    joined = filled(neighbours, labels, solid, weights, reach)

    progress("Correcting pseudo-symmetry", 0.7)
    twinned = resolved(links, phased, joined, measured, clusters.mistaken, settings.min_size)
    labels = twinned.labels
    is_grain = (np.bincount(labels) >= settings.min_size) & (np.bincount(labels, measured) > 0)
    measured &= is_grain[labels]
    labels = filled(neighbours, renumbered(labels * is_grain[labels]), solid, weights, reach)
    twins = int(labels.max() - np.count_nonzero(np.bincount(joined[measured])))
    changes = np.select(
        [twinned.corrected & measured, measured | voids.void, labels == 0, indexed],
        [Change.CORRECTED, Change.NONE, Change.LEFT_EMPTY, Change.REPLACED],
        Change.FILLED,
    )
    return Grains(
        labels,
        labels * measured,
        voids.void,
        changes.astype(np.uint8),
        twinned.phased,
        twins,
        voids.by_quality,
    )


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Number the labels from 1 in the same order. 0 stays."""
    present = np.bincount(labels.ravel()) > 0
    present[0] = False
    return np.cumsum(present, dtype=np.int32)[labels]


def _seeds(
    clusters: Clusters, solid: np.ndarray, settings: EbsdSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Label the clusters that may be grains, with their bridges. Also give their own sites."""
    numbers, sizes = clusters.numbers_and_sizes()
    fewest = settings.min_size
    if not settings.keep_gaps:
        # A small grain is all boundary, where about twice as many points fail as on average.
        share = (np.count_nonzero(sizes >= _LEAST_CRYSTAL) / (np.count_nonzero(solid) or 1)) ** 2
        fewest = min(max(round(share * fewest), 2), fewest)
    measured = (sizes >= fewest) & (settings.whole_map | solid)
    labels = renumbered((numbers + 1) * measured)
    bridged = np.flatnonzero((clusters.bridges >= 0) & solid & ~measured)
    labels[bridged] = labels[clusters.bridges[bridged]]
    return labels, measured
