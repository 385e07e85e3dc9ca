"""The work on one box of voxels: its basins and their measures.

A scan that fits in memory is a single box.
"""

from dataclasses import dataclass
from typing import Any

import cc3d
import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import Box, grown, spanned, whole_box, within
from napari_grainsmith.ct.foreground import Foreground
from napari_grainsmith.ct.merging import Numbering
from napari_grainsmith.ct.pieces import Contacts, Graph, SolidPieces, survey
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.ct.surroundings import Border, Surroundings
from napari_grainsmith.ct.voids import CRACK, PORE, closed_voids, open_cracks, sealing_reach
from napari_grainsmith.ct.watershed import depth_map, find_basins
from napari_grainsmith.data.progress import Progress, no_progress

# In voxels. Judgements: the first covers the blurs and the coarse grid's error, and the second
# bounds a chunk's memory.
_SPARE_MARGIN = 8
_WIDEST_MARGIN = 192


@dataclass(frozen=True, eq=False)
class Findings:
    """What one box adds to the graph of the whole scan."""

    pieces: SolidPieces
    contacts: Contacts
    filled_voxels: int
    is_too_deep: bool
    """True where a body is so thick that even the widest overlap did not reach its surface."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run gives, whole or in chunks."""

    labels: Any
    numbering: Numbering
    table: pd.DataFrame
    pore_voxels: int
    crack_voxels: np.ndarray
    """The voxels that were filled: of pores in all, and of cracks in each particle."""


def margin_for(rule: Foreground, depth: float) -> int:
    """Give the overlap, in voxels of the finest axis, for bodies of this radius.

    It also spans a closed pore, which would otherwise look open, and what the sealing looks at.
    """
    # A judgement: a quarter more than the depth, since the coarse grid may miss the deepest voxel.
    reach = int(max(1.25 * depth, rule.widest_pore)) + sealing_reach(rule.closing)
    return min(reach + _SPARE_MARGIN, _WIDEST_MARGIN)


def split_box(
    data: Any, core: Box, rule: Foreground, settings: CtSettings, progress: Progress = no_progress
) -> tuple[np.ndarray, Findings]:
    """Give the basins in ``core``, numbered for this box alone, and their measures.

    In a gap that was sealed, the basin's number is negative.
    """
    rim = rule.crack_width + 2
    sealed, filled, is_too_deep = np.zeros((0, 0, 0), np.uint8), 0, False
    if rule.kind == "labels":
        block = grown(core, rim, data.shape)
        depth = np.where(rule.solid_in(data, block), np.asarray(data[block]), 0).astype(np.uint32)
        basins, count = cc3d.connected_components(
            _parted_at_faces(depth, block, core), connectivity=6, return_N=True, out_dtype=np.uint32
        )
        basins = basins.view(np.int32)
    else:
        margin = margin_for(rule, rule.deepest)
        while True:
            reach = np.ceil(margin * rule.spacing.min() / rule.spacing)
            block = grown(core, np.maximum(reach, rim), data.shape)
            depth, sealed, filled = _depth_in(data, block, core, rule, settings, progress)
            deepest = float(depth[within(core, block)].max())
            trusted = margin - sealing_reach(rule.closing) - _SPARE_MARGIN / 2
            is_too_deep = depth.shape != data.shape and deepest > trusted
            if not is_too_deep or margin == _WIDEST_MARGIN:
                break
            margin = margin_for(rule, deepest)
        progress("Finding the particles", 0.55)
        basins, count = find_basins(depth, rule.spacing)
    progress("Finding the contacts", 0.8)
    pieces, contacts = survey(basins, count, depth, block, core, rule.spacing, rule.crack_width)
    inner = basins[within(core, block)]
    if rule.surroundings is not None:
        _mark_surroundings(pieces.border, inner, core, rule.surroundings)
    on_face = (pieces.first == 0) | (pieces.last == np.array(data.shape) - 1)
    pieces.border[on_face[:, spanned(data.shape)].any(axis=1) & (pieces.voxels > 0)] = Border.FACE
    for z in np.flatnonzero(sealed.any(axis=(1, 2))):
        plane = np.unpackbits(sealed[z], axis=1, count=inner.shape[2]).view(bool)
        pieces.sealed[:] += np.bincount(inner[z][plane], minlength=count + 1)
        inner[z][plane] *= -1
    return inner, Findings(pieces, contacts, filled, is_too_deep)


def split_whole(
    data: Any, rule: Foreground, settings: CtSettings, progress: Progress = no_progress
) -> tuple[np.ndarray, Graph, int]:
    """Give the basins of a scan that is one box, their graph, and the pore voxels filled."""
    basins, found = split_box(data, whole_box(data.shape), rule, settings, progress)
    spacing = rule.spacing[spanned(data.shape)]
    graph = Graph(found.pieces, found.contacts, np.arange(len(found.pieces)), spacing)
    return basins, graph, found.filled_voxels


def _parted_at_faces(labels: np.ndarray, block: Box, core: Box) -> np.ndarray:
    """Make labels differ across the core's faces, so that each piece lies in one chunk."""
    if block == core:
        return labels
    z, y, x = (
        (at < span.start) | (at >= span.stop)
        for at, span in zip(np.ogrid[block], core, strict=True)
    )
    return (2 * labels.astype(np.uint64) + (z ^ y ^ x)) * (labels > 0)


def _depth_in(
    data: Any, block: Box, core: Box, rule: Foreground, settings: CtSettings, progress: Progress
) -> tuple[np.ndarray, np.ndarray, int]:
    """Give the block's depths, and the core's sealed voxels as bits and its filled pores' count."""
    progress("Thresholding", 0.0)
    solid, inner = rule.solid_in(data, block), within(core, block)
    progress("Filling pores and cracks", 0.1)
    voids = closed_voids(solid, rule.spacing)
    solid |= voids > 0
    cracks = open_cracks(solid, rule.spacing, rule.closing) if rule.closing else None
    if settings.keep_pores:
        solid &= voids == 0
        voids[:] = 0
    elif not rule.crack_width:
        np.minimum(voids, PORE, out=voids)
    if cracks is not None:
        voids[cracks], solid[cracks] = CRACK, True
    sealed = np.packbits(voids[inner] == CRACK, axis=2)
    filled = int(np.count_nonzero(voids[inner] == PORE))
    del voids, cracks
    progress("Measuring depths", 0.25)
    return depth_map(solid, rule.spacing), sealed, filled


def _mark_surroundings(
    border: np.ndarray, basins: np.ndarray, core: Box, around: Surroundings
) -> None:
    for z, plane in enumerate(basins, core[0].start):
        codes = around.grid.spread(around.border, z, core)
        near = (codes > 0) & (plane > 0)
        np.maximum.at(border, plane[near], codes[near])
