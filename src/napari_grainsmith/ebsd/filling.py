"""Growing grains into the gaps between them, so that they meet where the patterns are poorest."""

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.ebsd.neighbours import Neighbours

# How much more the vote of the brightest point counts than that of the darkest. A bright point lies
# within its grain, so its neighbours are likely to. Chosen by the share of points in their true
# grain, on the maps of benchmarks/ebsd_spoilt.py.
_BRIGHTEST_VOTE = 2.0
# What the vote of a neighbour's neighbour counts for. A judgement: it mainly settles ties.
_SECOND_RING = 0.25


def voting_weights(quality: np.ndarray | None, solid: np.ndarray) -> np.ndarray:
    """Weigh each site's vote by its pattern's quality, among those of the solid."""
    if quality is None or not np.isfinite(usual := quality[solid]).any():
        return np.ones(len(solid), np.float32)
    dark, bright = np.nanquantile(usual, [0.1, 0.7])
    shares = np.nan_to_num(np.clip((quality - dark) / ((bright - dark) or 1), 0, 1))
    return (1 + (_BRIGHTEST_VOTE - 1) * shares).astype(np.float32)


def filled(
    neighbours: Neighbours, labels: np.ndarray, free: np.ndarray, weights: np.ndarray, steps: int
) -> np.ndarray:
    """Give the free sites, ring by ring for so many steps, to the grain of most neighbours."""
    labels = labels.astype(np.int32)
    # Ties are drawn by lot, since any rule would favour a direction.
    lots = np.random.default_rng(0).random(len(labels), np.float32)
    empty = np.flatnonzero(free & (labels == 0))
    for _ in range(steps):
        labels[empty] = _winners(neighbours.starts, neighbours.sites, labels, empty, weights, lots)
        empty = empty[labels[empty] == 0]
    return labels


@kernel
def _winners(
    starts: np.ndarray,
    sites: np.ndarray,
    labels: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    lots: np.ndarray,
) -> np.ndarray:
    """Choose for each chosen site one of the grains that touch it, or 0."""
    winners = np.zeros(len(chosen), np.int32)
    for place, site in enumerate(chosen):
        most = 0.0
        for n in range(starts[site], starts[site + 1]):
            label = labels[sites[n]]
            if label == 0 or label == winners[place]:
                continue
            votes = _SECOND_RING / 2 * ((lots[site] + lots[sites[n]]) % 1)
            for m in range(starts[site], starts[site + 1]):
                near = sites[m]
                votes += weights[near] * (labels[near] == label)
                for far in range(starts[near], starts[near + 1]):
                    votes += _SECOND_RING * weights[near] * (labels[sites[far]] == label)
            if votes > most:
                winners[place], most = label, votes
    return winners
