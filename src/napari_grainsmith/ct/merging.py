"""From the graph of basins to numbered particles, with an account of every solid voxel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.union_find import find_root
from napari_grainsmith.ct.pieces import Graph, SolidPieces, ellipsoid_voxels
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.ct.surroundings import Border
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.shell.measure import SIZE_COLUMNS

REASONS = {
    "on_border": "on the volume's border",
    "on_side": "at the specimen's side",
    "on_collector": "at the current collector",
    "too_small": "too small",
    "not_round": "not round",
}
# An empty slit also stretches the ellipsoid, by half its own volume.
_GAP_WEIGHT = 1.5
# From the fullness of angular pieces to that of round ones: the share of the smaller piece by which
# their union's ellipsoid may exceed theirs. Chosen on the packings of benchmarks/ct_specimens.py.
# More joins touching particles, and less cuts plates.
_FULLNESS = {2: (0.89, 0.99), 3: (0.87, 0.97)}
_ALLOWANCE = (0.4, -0.1)
# How much fuller two pieces with their gap are than the larger one alone, from where none of a
# wide gap counts as a crack to where all does. Chosen likewise: neighbours give no rounder whole.
_ROUNDER = (0.02, 0.04)


@dataclass(frozen=True, eq=False)
class Numbering:
    """The label of each basin, and what became of the pieces that are not particles."""

    label_of_basin: np.ndarray
    first: np.ndarray
    last: np.ndarray
    """The corners of each particle's box, from label 1 on."""
    columns: dict[str, np.ndarray]
    """For the table of particles."""
    merged: dict[str, int]
    dropped: pd.DataFrame
    pieces: pd.DataFrame
    """A row for each piece: its ``label`` or 0, ``voxels``, ``fullness``, ``is_cut``."""


def number_particles(graph: Graph, is_labelled: bool, settings: CtSettings) -> Numbering:
    """Merge and drop pieces, and number the rest in the order of their centres along z."""
    merged = {"cracked": 0}
    if is_labelled:
        graph = join_same_label(graph)
    else:
        graph = join_unseeded(graph.by_position(), settings.neck_ratio)
        if settings.preset != "paper":
            before = len(graph.pieces)
            graph = join_parts(graph)
            merged["cracked"] = before - len(graph.pieces)
    graph, merged["too_small"], merged["not_round"] = join_misfits(
        graph, settings.min_size, settings.min_sphericity
    )

    pieces = graph.pieces
    is_cut = pieces.border > 0
    border = pieces.border * (not settings.keep_border)
    faults = [
        border == Border.FACE,
        border == Border.SIDE,
        border == Border.COLLECTOR,
        _is_small(pieces, settings.min_size),
        (graph.sphericity < settings.min_sphericity) & ~is_cut,
    ]
    reason = np.select(faults, list(REASONS), "")
    order = np.lexsort(np.round(pieces.centres, 6).T[::-1])
    solid = pieces.voxels - pieces.sealed
    order = order[solid[order] > 0]
    kept, lost = order[reason[order] == ""], order[reason[order] != ""]
    label_of_piece = np.zeros(len(pieces), label_dtype(len(kept)))
    label_of_piece[kept] = np.arange(1, len(kept) + 1)

    columns = {"on_border": is_cut[kept]} if settings.keep_border else {}
    if is_labelled:
        columns["source_label"] = pieces.peak[kept].astype(np.int64)
    ndim = len(graph.spacing)
    centres = pieces.centres[lost, -ndim:] * graph.spacing
    dropped = pd.DataFrame(
        {
            "reason": reason[lost],
            **{f"centre_{axis}_um": centres[:, n] for n, axis in enumerate("zyx"[-ndim:])},
            SIZE_COLUMNS[ndim]: solid[lost] * graph.spacing.prod(),
        }
    )
    label_of_basin = label_of_piece[graph.piece_of_basin]
    facts = {"label": label_of_piece, "voxels": solid, "fullness": graph.fullness, "is_cut": is_cut}
    return Numbering(
        label_of_basin,
        pieces.first[kept],
        pieces.last[kept],
        columns,
        merged,
        dropped,
        pd.DataFrame(facts).iloc[order],
    )


def require_particles(name: str, numbering: Numbering) -> None:
    """Refuse a scan in which nothing is left, and say where its solid went."""
    if len(numbering.first):
        return
    counts = numbering.dropped["reason"].value_counts()
    fates = ", ".join(f"{count:,} {REASONS[str(why)]}" for why, count in counts.items())
    advice = "Check `active_value`, `contrast` and `threshold`."
    if any(str(why).startswith("on_") for why in counts.index):
        advice = "Give `keep_border=True` to keep those that are cut, or use a larger volume."
    if (voxels := numbering.pieces["voxels"]).max() > voxels.sum() / 2:
        advice += (
            " One piece holds most of the solid: if that is not one particle, give `threshold` or "
            "`classifier`."
        )
    raise InputError(f"{name} holds no whole particles. Its pieces: {fates or 'none'}. {advice}")


def join_unseeded(graph: Graph, neck_ratio: float) -> Graph:
    """Let each basin whose peak is not a seed join the neighbour across its highest saddle.

    A peak is no seed if it lies in a deeper peak's ball, or if no neck parts it from one.
    """
    contacts, pieces = graph.contacts, graph.pieces
    order = np.flatnonzero(contacts.area > 0)
    order = order[np.argsort(-contacts.saddle[order], kind="stable")]
    positions = pieces.peak_at[:, -len(graph.spacing) :] * (graph.spacing / graph.spacing.min())
    pairs = contacts.pairs[order]
    is_joined = _flood(pairs, contacts.saddle[order], pieces.peak, positions, float(neck_ratio))
    return graph.joined(pairs[is_joined])


def join_same_label(graph: Graph) -> Graph:
    """Join the parts of a given label that touch across the face between two chunks."""
    labels = graph.pieces.peak[graph.contacts.pairs]
    return graph.joined(graph.contacts.pairs[labels[:, 0] == labels[:, 1]])


def join_parts(graph: Graph) -> Graph:
    """Join pieces that, with any crack between them, fit an ellipsoid about as well as apart.

    Two round pieces must fit better together. Two angular ones that touch need not: a crystal fills
    its ellipsoid no better than its halves fill theirs, but far better than two crystals would.
    """
    ndim = len(graph.spacing)
    while True:
        pieces, pairs = graph.pieces, graph.contacts.pairs
        ellipsoids = ellipsoid_voxels(pieces.sums, ndim)
        union = pieces.sums[pairs].sum(axis=1)
        gap, together = _GAP_WEIGHT * graph.contacts.gap.max(axis=1), ellipsoid_voxels(union, ndim)
        larger = pairs[np.arange(len(pairs)), pieces.voxels[pairs].argmax(axis=1)]
        rounder = (union[:, 0] + gap) / together - graph.fullness[larger]
        thin = _GAP_WEIGHT * graph.contacts.thin_gap.max(axis=1)
        smaller = pieces.voxels[pairs].min(axis=1)
        # A gap that is larger than the piece beside it is a pore.
        wide = gap * np.interp(rounder, _ROUNDER, (0, 1)) * (gap < _GAP_WEIGHT * smaller)
        crack = np.maximum(thin, wide)
        gain = ellipsoids[pairs].sum(axis=1) + crack - together
        fullness = graph.fullness[pairs].max(axis=1)
        allowance = np.interp(fullness, _FULLNESS[ndim], _ALLOWANCE)
        allowance[(graph.contacts.area == 0) & (allowance > 0)] = 0
        gain += allowance * smaller
        # A piece that the border cuts is no ellipsoid, whole or not.
        is_candidate = (gain > 0) & ~pieces.border[pairs].all(axis=1)
        if not is_candidate.any():
            return graph
        graph = graph.joined(_mutually_best(pairs[is_candidate], gain[is_candidate]))


def join_misfits(graph: Graph, min_size: int, min_sphericity: float) -> tuple[Graph, int, int]:
    """Let each piece that is too small or not round join the neighbour that it touches most.

    Also counts the joins for each of the two causes.
    """
    small_joins = unround_joins = 0
    while True:
        pieces, contacts = graph.pieces, graph.contacts
        is_small = _is_small(pieces, min_size)
        # What the border leaves of a round particle may be a thin cap.
        is_misfit = is_small | ((graph.sphericity < min_sphericity) & (pieces.border == 0))
        pairs = np.concatenate([contacts.pairs, contacts.pairs[:, ::-1]])
        area = np.tile(np.round(contacts.area / graph.spacing.min() ** 2, 6), 2)
        is_open = is_misfit[pairs[:, 0]] & (area > 0)
        pairs, area = pairs[is_open], area[is_open]
        if not len(pairs):
            return graph, small_joins, unround_joins
        pairs = pairs[np.lexsort((*pieces.peak_at[pairs[:, 1]].T, -area))]
        pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
        # Two misfits that choose each other make one join.
        pairs = pairs[np.unique(np.sort(pairs, axis=1), axis=0, return_index=True)[1]]
        small_joins += int(is_small[pairs[:, 0]].sum())
        unround_joins += int((~is_small[pairs[:, 0]]).sum())
        graph = graph.joined(pairs)


def _is_small(pieces: SolidPieces, min_size: int) -> np.ndarray:
    """A piece that is mostly sealed gap is a pore between particles, and no particle."""
    return pieces.voxels - pieces.sealed < np.maximum(min_size, pieces.sealed)


def _mutually_best(pairs: np.ndarray, gain: np.ndarray) -> np.ndarray:
    ranked = pairs[np.argsort(-gain, kind="stable")]
    is_first_mention = np.zeros(ranked.size, bool)
    is_first_mention[np.unique(ranked, return_index=True)[1]] = True
    return ranked[is_first_mention.reshape(-1, 2).all(axis=1)]


@kernel
def _flood(
    pairs: np.ndarray,
    saddles: np.ndarray,
    peaks: np.ndarray,
    positions: np.ndarray,
    neck_ratio: float,
) -> np.ndarray:
    parents = np.arange(len(peaks))
    is_joined = np.zeros(len(pairs), np.bool_)
    for n in range(len(pairs)):
        deep, shallow = find_root(parents, pairs[n, 0]), find_root(parents, pairs[n, 1])
        if peaks[deep] < peaks[shallow]:
            deep, shallow = shallow, deep
        apart = 0.0
        for axis in range(positions.shape[1]):
            apart += (positions[deep, axis] - positions[shallow, axis]) ** 2
        if apart < peaks[deep] ** 2 or saddles[n] >= neck_ratio * peaks[shallow]:
            parents[shallow] = deep
            is_joined[n] = True
    return is_joined
