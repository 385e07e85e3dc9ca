"""The work on one box of voxels: its basins first, and after the merging its labels.

A scan that fits in memory is a single box.
"""

from dataclasses import dataclass
from typing import Any

import cc3d
import numpy as np
import pandas as pd

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.ct.boxes import Box, grown, spanned, starts, stops, within
from napari_grainsmith.ct.foreground import Foreground
from napari_grainsmith.ct.merging import Numbering
from napari_grainsmith.ct.pieces import Contacts, SolidPieces, survey
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.ct.surroundings import Border, Surroundings
from napari_grainsmith.ct.watershed import closed_pores, depth_map, find_basins
from napari_grainsmith.data.progress import Progress, no_progress

# In voxels. Judgements: the first covers the blurs and the coarse grid's error, and the second
# bounds a chunk's memory.
_SPARE_MARGIN = 8
_WIDEST_MARGIN = 192
Triple = tuple[int, int, int]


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
    crack_voxels: int
    """The voxels that were filled."""


def margin_for(depth: float, pore_width: float = 0.0) -> int:
    """Give the overlap, in voxels of the finest axis, for bodies of this radius.

    It also spans a closed pore, which would otherwise look open.
    """
    # A judgement: a quarter more than the depth, since the coarse grid may miss the deepest voxel.
    return min(int(max(1.25 * depth, pore_width)) + _SPARE_MARGIN, _WIDEST_MARGIN)


def split_box(
    data: Any, core: Box, rule: Foreground, settings: CtSettings, progress: Progress = no_progress
) -> tuple[np.ndarray, Findings]:
    """Give the basins in ``core``, numbered for this box alone, and their measures."""
    rim = settings.crack_width + 2
    filled, is_too_deep = 0, False
    if rule.kind == "labels":
        block = grown(core, rim, data.shape)
        depth = np.where(rule.solid_in(data, block), np.asarray(data[block]), 0).astype(np.uint32)
        basins, count = cc3d.connected_components(
            _parted_at_faces(depth, block, core), connectivity=6, return_N=True, out_dtype=np.uint32
        )
        basins = basins.view(np.int32)
    else:
        margin = margin_for(rule.deepest, rule.widest_pore)
        while True:
            reach = np.ceil(margin * rule.spacing.min() / rule.spacing)
            block = grown(core, np.maximum(reach, rim), data.shape)
            depth, filled = _depth_in(data, block, core, rule, settings, progress)
            deepest = float(depth[within(core, block)].max())
            is_too_deep = depth.shape != data.shape and deepest > margin - _SPARE_MARGIN / 2
            if not is_too_deep or margin == _WIDEST_MARGIN:
                break
            margin = margin_for(deepest)
        progress("Finding the particles", 0.55)
        basins, count = find_basins(depth, rule.spacing)
    progress("Finding the contacts", 0.8)
    pieces, contacts = survey(basins, count, depth, block, core, rule.spacing, settings.crack_width)
    inner = basins[within(core, block)]
    if rule.surroundings is not None:
        _mark_surroundings(pieces.border, inner, core, rule.surroundings)
    on_face = (pieces.first == 0) | (pieces.last == np.array(data.shape) - 1)
    pieces.border[on_face[:, spanned(data.shape)].any(axis=1) & (pieces.voxels > 0)] = Border.FACE
    return inner, Findings(pieces, contacts, filled, is_too_deep)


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
) -> tuple[np.ndarray, int]:
    progress("Thresholding", 0.0)
    solid, filled = rule.solid_in(data, block), 0
    if not settings.keep_pores and len(solid) > 1:
        progress("Filling closed pores", 0.1)
        pores = closed_pores(solid)
        solid |= pores
        filled = int(np.count_nonzero(pores[within(core, block)]))
        del pores
    progress("Measuring depths", 0.25)
    return depth_map(solid, rule.spacing), filled


def _mark_surroundings(
    border: np.ndarray, basins: np.ndarray, core: Box, around: Surroundings
) -> None:
    for z, plane in enumerate(basins, core[0].start):
        codes = around.grid.spread(around.border, z, core)
        near = (codes > 0) & (plane > 0)
        np.maximum.at(border, plane[near], codes[near])


def relabel(basins: np.ndarray, label_of_basin: np.ndarray, labels: np.ndarray) -> None:
    """Write each basin's label into ``labels``."""
    for z, plane in enumerate(basins):  # indexing all at once would take 8 bytes a voxel
        labels[z] = label_of_basin.take(plane)


def crack_reach(width: int) -> int:
    """Give how many voxels away the filling of cracks looks."""
    return 2 * width + 3 if width else 0


def fill_cracks(
    labels: np.ndarray, is_pore: np.ndarray, block: Box, core: Box, width: int
) -> tuple[np.ndarray, int]:
    """Give the core's labels with the slits inside each particle filled, and count those voxels."""
    inner = within(core, block)
    if width == 0:
        return labels[inner], 0
    filled = labels.copy()
    count = _fill_slits(labels, is_pore, starts(inner), stops(inner), width, filled)
    return filled[inner], count


@kernel
def _gap_after(
    labels: np.ndarray, is_pore: np.ndarray, at: Triple, step: Triple, widest: int
) -> int:
    """Count the pores that follow a voxel, if its own label comes next. Otherwise give 0."""
    z, y, x = at
    for length in range(widest + 1):
        z, y, x = z + step[0], y + step[1], x + step[2]
        if z >= labels.shape[0] or y >= labels.shape[1] or x >= labels.shape[2]:
            break
        if not is_pore[z, y, x]:
            return length if labels[z, y, x] == labels[at] else 0
    return 0


@kernel
def _is_slit(
    labels: np.ndarray, is_pore: np.ndarray, at: Triple, step: Triple, length: int, widest: int
) -> bool:
    """A slit goes on sideways along both other axes. A dent in the surface is one voxel deep."""
    for side in ((step[1], step[2], step[0]), (step[2], step[0], step[1])):
        goes_on = side[0] == 1 and len(labels) == 1
        for sign in (-1, 1):
            for shift in range(-length, length + 1):
                z = at[0] + sign * side[0] + shift * step[0]
                y = at[1] + sign * side[1] + shift * step[1]
                x = at[2] + sign * side[2] + shift * step[2]
                planes, height, width = labels.shape
                is_inside = 0 <= z < planes and 0 <= y < height and 0 <= x < width
                if is_inside and not goes_on and labels[z, y, x] == labels[at]:
                    goes_on = _gap_after(labels, is_pore, (z, y, x), step, widest) > 0
        if not goes_on:
            return False
    return True


@kernel
def _fill_slits(
    labels: np.ndarray,
    is_pore: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    widest: int,
    filled: np.ndarray,
) -> int:
    planes, height, width = labels.shape
    count = 0
    for step in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        for z in range(planes - step[0]):
            for y in range(height - step[1]):
                row, ahead = labels[z, y], is_pore[z + step[0], y + step[1], step[2] :]
                for x in range(width - step[2]):
                    if not (ahead[x] & (row[x] != 0)):
                        continue
                    length = _gap_after(labels, is_pore, (z, y, x), step, widest)
                    if not (length and _is_slit(labels, is_pore, (z, y, x), step, length, widest)):
                        continue
                    for n in range(1, length + 1):
                        k, j, i = z + n * step[0], y + n * step[1], x + n * step[2]
                        if filled[k, j, i] == 0:
                            filled[k, j, i] = row[x]
                            in_core = low[0] <= k < high[0] and low[1] <= j < high[1]
                            count += in_core and low[2] <= i < high[2]
    return count
