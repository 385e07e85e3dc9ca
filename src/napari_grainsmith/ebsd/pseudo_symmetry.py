"""The rotations that indexing confuses, and telling their speckle from true twins.

Points that differ by such a rotation are *variants* of one orientation. A grain that holds several
is divided so that the fewest points are wrong, at a price for each step of twin boundary. That is
the most probable image under an Ising prior, which a minimum cut finds exactly: Greig, Porteous and
Seheult (1989), J. R. Stat. Soc. B 51, 271.

Neighbours share much of their pattern, so mistakes may come in clumps. The more they do, the less a
point counts, and the larger a twin must be.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from napari_grainsmith.compute.union_find import connected_groups
from napari_grainsmith.data.rotations import as_quaternions
from napari_grainsmith.ebsd.clusters import PhasedOrientations
from napari_grainsmith.ebsd.symmetry import (
    conjugate,
    multiply,
    nearest_rotations,
    symmetry_operators,
)


@dataclass(frozen=True)
class PseudoSymmetry:
    """A rotation of a crystal that hardly changes its pattern. The crystal's z is c, and x is a.

    ``spoken`` names it in messages, and ``true_in`` is the Laue class that has it as a symmetry.
    """

    laue: str
    axis: tuple[float, float, float]
    degrees: float
    spoken: str
    true_in: str


PSEUDO_SYMMETRIES = (
    # A layered oxide's strongest bands nearly have the six-fold symmetry of one layer.
    PseudoSymmetry("-3m", (0, 0, 1), 60.0, "60° about c", "6/mmm"),
)

# In nats, for a site's worth of boundary. A boundary can go on in about e ways at each step.
_BOUNDARY_COST = 1.0
# In nats, for each twin. Chosen on maps with no twins, so that speckle seldom passes for one.
_TWIN_COST = 4.0
# A judgement: a grain's own rate of mistakes counts for as much as the map's at this many links.
_PRIOR_LINKS = 20
_RATES = (1e-4, 0.45)  # a point's weight stays finite, and above zero
# Judgements: the speckle's correlation is measured again while it grows by this much, so often.
_NOTABLE_CLUMPING = 0.05
_MOST_ROUNDS = 4
_UNITS_PER_NAT = 16  # the minimum cut takes whole numbers


def pseudo_symmetries(laue: str) -> tuple[PseudoSymmetry, ...]:
    return tuple(entry for entry in PSEUDO_SYMMETRIES if entry.laue == laue)


def mistakes_of(laue: str) -> np.ndarray:
    """List the (k, 4) rotations by which a point may be indexed wrongly, variant by variant."""
    return _variants(laue, pseudo_symmetries(laue))[1:].reshape(-1, 4)


@cache
def _variants(laue: str, entries: tuple[PseudoSymmetry, ...]) -> np.ndarray:
    """Give (variant, equivalent, 4) rotations. The first variant is the right one."""
    symmetries = symmetry_operators(laue)
    found = [symmetries]
    for entry in entries:
        vector = entry.degrees * np.divide(entry.axis, np.linalg.norm(entry.axis))
        rotations = as_quaternions(Rotation.from_rotvec([vector, -vector], degrees=True))
        for rotation in multiply(symmetries[:, None], rotations).reshape(-1, 4):
            if np.abs(np.vstack(found) @ rotation).max() < 1 - 1e-9:
                found.append(multiply(rotation, symmetries))
    return np.array(found)


@dataclass(frozen=True, eq=False)
class Resolved:
    """Grains in which each twin has its own label, and each point its grain's variant."""

    labels: np.ndarray
    phased: PhasedOrientations
    corrected: np.ndarray


def resolved(
    links: np.ndarray,
    phased: PhasedOrientations,
    labels: np.ndarray,
    measured: np.ndarray,
    mistaken: np.ndarray,
    min_size: int,
) -> Resolved:
    """Part the twins of each grain that has a ``mistaken`` point, and correct the speckle.

    ``labels`` have their gaps filled, and ``measured`` marks the sites that were not.
    """
    is_mixed = (np.bincount(labels, mistaken & measured) > 0)[labels]
    corrected = np.zeros(len(labels), bool)
    if not is_mixed.any():
        return Resolved(labels, phased, corrected)
    one_point = np.zeros(labels.max() + 1, np.int32)
    one_point[labels[measured]] = np.flatnonzero(measured)
    reference = one_point[labels]
    # A boundary one step long cuts about 1.3 links of a square grid, and 2.1 of a hexagonal one.
    link_cost = _BOUNDARY_COST * 1.5 * len(labels) / links.shape[1]
    is_within = labels[links[0]] == labels[links[1]]
    inner = np.bincount(links[:, ~is_within].ravel(), minlength=len(labels)) == 0
    links = links[:, is_within]
    measured_links = int(np.count_nonzero(measured[links].all(axis=0)))

    labels, orientations = labels.copy(), phased.orientations.copy()
    for index in np.unique(phased.phase[is_mixed & measured]):
        chosen = is_mixed & (phased.phase[reference] == index)
        sites, points = np.flatnonzero(chosen), np.flatnonzero(chosen & measured)
        own_links = (np.cumsum(chosen, dtype=np.int32) - 1)[links[:, chosen[links[0]]]]
        variants = _variants(phased.laues[index], pseudo_symmetries(phased.laues[index]))
        rotations = variants.reshape(-1, 4)
        nearest = nearest_rotations(
            orientations[reference[points]], orientations[points], rotations
        )
        grain, known, seen = labels[sites], measured[sites], np.full(len(sites), -1)
        seen[known] = nearest // variants.shape[1]

        differing, clumping = _differing(own_links, grain, seen, measured_links), 0.0
        for _ in range(_MOST_ROUNDS):
            weights = _weights(differing, clumping)
            right, parts = _divided(own_links, grain, seen, weights, link_cost, min_size)
            assumed = clumping
            clumping = _clumping(own_links, grain, known, known & (seen != right), inner[sites])
            if clumping < assumed + _NOTABLE_CLUMPING:
                break
        labels[sites] = np.where(parts > 0, parts + labels.max(), grain)
        wrong = (seen != right)[known]
        as_reference = multiply(orientations[points[wrong]], conjugate(rotations[nearest[wrong]]))
        orientations[points[wrong]] = multiply(as_reference, variants[right[known][wrong], 0])
        corrected[points[wrong]] = True
    return Resolved(labels, replace(phased, orientations=orientations), corrected)


def _differing(
    links: np.ndarray, grain: np.ndarray, seen: np.ndarray, all_links: int
) -> np.ndarray:
    """Give the share of neighbours whose variants differ, in the row of their grain."""
    links = links[:, (seen[links] >= 0).all(axis=0)]
    differ, count = seen[links[0]] != seen[links[1]], grain.max() + 1
    usual = (differ.sum() + 1) / (all_links + 2)
    return (np.bincount(grain[links[0]], differ, count) + _PRIOR_LINKS * usual) / (
        np.bincount(grain[links[0]], minlength=count) + _PRIOR_LINKS
    )


def _weights(differing: np.ndarray, clumping: float) -> np.ndarray:
    """Give the evidence in nats that a point's variant is, in the row of its grain.

    Speckle makes neighbours differ, and a twin hardly does. At a rate p of mistakes with a
    correlation c between neighbours, a share 2p(1 − p)(1 − c) differ. As in a Markov chain,
    (1 + c) / (1 − c) such points say as much as one independent point.
    """
    rates = (1 - np.sqrt(np.maximum(1 - 2 * differing / (1 - clumping), 0))) / 2
    rates = np.clip(rates, *_RATES)
    return np.log((1 - rates) / rates) * (1 - clumping) / (1 + clumping)


def _clumping(
    links: np.ndarray, grain: np.ndarray, known: np.ndarray, wrong: np.ndarray, inner: np.ndarray
) -> float:
    """Measure the correlation between the mistakes of neighbours.

    Only mistakes at ``inner`` sites count, since those at a boundary may be the tip of a twin.
    """
    beside = links[::-1][(wrong & inner)[links]]
    beside = beside[known[beside]]
    others = (np.bincount(grain, wrong) - 1) / np.maximum(np.bincount(grain, known) - 1, 1)
    chance = others[grain[beside]]
    return float((wrong[beside] - chance).sum() / ((1 - chance).sum() + _PRIOR_LINKS))


def _divided(
    links: np.ndarray,
    grain: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    link_cost: float,
    min_size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give each site its right variant, and its part's number, or 0 in a grain with no twin."""
    count, known = seen.max() + 1, seen >= 0
    votes = np.bincount(grain[known] * count + seen[known], minlength=len(weights) * count)
    commonest = votes.reshape(-1, count).argmax(axis=1)[grain]
    right = commonest.copy()
    for variant in range(count):
        gains = weights[grain] * ((seen == variant) * 1 - (seen == commonest))
        gains[commonest == variant] = 0
        right[_minimum_cut(links, gains, link_cost)] = variant
    gains = weights[grain] * ((seen == right) * 1 - (seen == commonest))
    cut = right[links[0]] != right[links[1]]
    pieces = connected_groups(len(grain), *links[:, ~cut])
    sizes = np.bincount(pieces)
    costs = _TWIN_COST + link_cost * np.bincount(pieces[links[:, cut]].ravel(), None, len(sizes))
    is_twin = ((np.bincount(pieces, gains) > costs) & (sizes >= min_size))[pieces]
    right = np.where(is_twin, right, commonest)
    # A twin may cut its parent in two, and each part is then a grain.
    is_divided = (np.bincount(grain, is_twin) > 0)[grain]
    pieces = connected_groups(len(grain), *links[:, right[links[0]] == right[links[1]]])
    return right, (pieces + 1) * is_divided


def _minimum_cut(links: np.ndarray, gains: np.ndarray, link_cost: float) -> np.ndarray:
    """Choose the sites whose gains most exceed the cost of the links that leave them."""
    capacities = np.rint(_UNITS_PER_NAT * gains).astype(np.int32)
    fed, drained = np.flatnonzero(capacities > 0), np.flatnonzero(capacities < 0)
    source, sink = len(gains), len(gains) + 1
    tails = np.concatenate([*links, np.full(len(fed), source), drained])
    heads = np.concatenate([*links[::-1], fed, np.full(len(drained), sink)])
    along = np.full(links.size, round(_UNITS_PER_NAT * link_cost), np.int32)
    values = np.concatenate([along, capacities[fed], -capacities[drained]])
    ends = tails.astype(np.int32), heads.astype(np.int32)
    graph = sparse.csr_array((values, ends), (sink + 1, sink + 1))
    spare = (graph - csgraph.maximum_flow(graph, source, sink).flow) > 0
    return csgraph.breadth_first_order(spare, source, return_predecessors=False)[1:]
