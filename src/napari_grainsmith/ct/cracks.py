"""How wide a scan's cracks are, found by trying to seal them in a part of it.

Sealing cracks turns angular fragments into rounder particles. Sealing wider gaps joins particles
into clumps, which are less round again. So the best sealing gives the roundest pieces.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_grainsmith.ct.blocks import split_whole
from napari_grainsmith.ct.boxes import spanned, starts, stops
from napari_grainsmith.ct.foreground import Foreground
from napari_grainsmith.ct.merging import join_parts, join_unseeded
from napari_grainsmith.ct.overview import CoarseGrid
from napari_grainsmith.ct.pieces import THIN_WIDTH
from napari_grainsmith.ct.settings import MAX_CRACK_WIDTH, CtSettings
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.volume import Volume

# In voxels, each about a quarter more than the last. None is a distance between two voxels, so no
# rounding decides.
_RADII = (0.0, 1.8, 2.5, 3.2, 4.05, 5.05, 6.5, 8.1, 10.3, 13.1)
# A judgement: slits this narrow are filled in every scan, since a few cracked particles hardly show
# in a trial. It is measured along the axes, so it spans a crack of 4 voxels at any slant.
_USUAL_WIDTH = 8
# A trial's score is the pieces' mean fullness (see `Graph.fullness`), less a price for the share
# of them that was sealed. Without it, a clump of crystals could win by chance. These are chosen on
# the packings of benchmarks/ct_specimens.py. A smaller gain is chance, and the larger is warned of.
_PRICE, _HIGHEST_PRICE = 0.2, 0.035
_LEAST_GAIN = 0.004
_CLEAR_GAIN = 0.015
# Fullness, by the number of axes. Fragments, even halves, stay under the first, so above it a fall
# ends the search. Above the second little is left to gain, so only a rise carries it on.
_WHOLE = {2: 0.97, 3: 0.945}
_ROUND = {2: 0.988, 3: 0.96}
# A judgement: cracks make up less of the pore space. A solid block would pass for a crystal.
_MOST_SEALED = 0.5
# Judgements, of time and memory against chance: the voxels of the first box, the particles' volumes
# that a box needs to rule cracks out and to measure them, the most voxels that are read for that,
# and about how many of those are tried.
_FIRST_VOXELS = 100**3
_PARTICLES_IN_BOX = (30, 125)
_MOST_VOXELS = 400**3
_TRIED_VOXELS = 150**3


def with_sealing(
    scan: Volume, rule: Foreground, settings: CtSettings, progress: Progress
) -> Foreground:
    """Add to a rule how its cracks are filled. Warn if ``crack_width`` leaves them open."""
    given = settings.crack_width
    if rule.kind == "labels":
        return replace(rule, crack_width=THIN_WIDTH if given is None else given)
    scores = _trials(scan.data, rule, settings, progress)
    best = _best(scores)
    width = _width_for(best) if given is None else given
    allowed = _best({radius: one for radius, one in scores.items() if radius <= width})
    if scores[best] > scores[allowed] + _CLEAR_GAIN:
        remedy = "`preset='paper'`" if settings.preset == "paper" else "`crack_width`"
        warn(
            f"The particles of {scan.name} have cracks that stay open, so many labels will be "
            f"fragments. Leave out {remedy} to keep them whole."
        )
    if allowed and rule.surroundings is not None:
        rule = replace(rule, surroundings=rule.surroundings.after_sealing(allowed))
    return replace(rule, closing=allowed, crack_width=width)


def _width_for(radius: float) -> int:
    # The ball is larger than one crack needs, so that it also seals the places where two cross.
    return min(max(math.ceil(1.5 * radius), _USUAL_WIDTH), MAX_CRACK_WIDTH)


def _best(scores: dict[float, float]) -> float:
    top = max(scores.values())
    if top < scores[0] + _LEAST_GAIN:
        return 0.0
    return min(radius for radius, one in scores.items() if one > top - _LEAST_GAIN / 4)


def _trials(
    data: Any, rule: Foreground, settings: CtSettings, progress: Progress
) -> dict[float, float]:
    """Give each radius's score, from a wider box if the first holds too few particles."""
    grid, ndim = CoarseGrid.over(data.shape, rule.spacing), len(data.shape[spanned(data.shape)])
    box = grid.box_around(rule.busiest, _FIRST_VOXELS)
    solid = rule.solid_in(data, box)
    scores, sizes = _trials_on(solid, 1, rule, settings, part_of(progress, 0, 0.4))
    best = _best(scores)
    is_whole = scores[best] > _WHOLE[ndim]
    size = sizes[best] if is_whole else max(sizes.values())  # a fragment tells too small a size
    voxels = min(_PARTICLES_IN_BOX[best > 0 or not is_whole] * size, _MOST_VOXELS)
    box = grid.box_around(rule.busiest, int(voxels))
    voxels = int(np.prod(stops(box) - starts(box)))
    if voxels < 2 * solid.size:
        return scores
    step = max(round((voxels / _TRIED_VOXELS) ** (1 / ndim)), 1)
    solid = np.ascontiguousarray(rule.solid_in(data, box)[::step, ::step, ::step])
    return _trials_on(solid, step, rule, settings, part_of(progress, 0.4, 1))[0]


def _trials_on(
    solid: np.ndarray, step: int, rule: Foreground, settings: CtSettings, progress: Progress
) -> tuple[dict[float, float], dict[float, float]]:
    """Give each radius's score and typical piece's size. ``solid`` is every ``step``th voxel."""
    scores: dict[float, float] = {}
    sizes, top = {}, 0.0
    for number, radius in enumerate(_RADII):
        progress("Looking for cracks", number / len(_RADII))
        if 0 < radius / step < 1:
            continue
        trial = Foreground("phases", rule.spacing, 1, closing=radius / step, crack_width=1)
        graph = split_whole(solid, trial, replace(settings, keep_pores=False))[1]
        graph = join_parts(join_unseeded(graph, settings.neck_ratio))
        pieces = graph.pieces
        if radius and pieces.sealed.sum() > _MOST_SEALED * np.count_nonzero(~solid):
            break
        # Pieces near the faces count less, since those that are cut are never round.
        window = np.sin(np.pi * (pieces.centres + 0.5) / solid.shape).prod(axis=1) ** 2
        weights = window * pieces.voxels + 1e-9
        before, ndim = max(scores.values(), default=1.0), len(graph.spacing)
        fullness = float(np.average(graph.fullness, weights=weights))
        share = pieces.sealed.sum() / max(pieces.voxels.sum(), 1)
        scores[radius] = fullness - min(_PRICE * share, _HIGHEST_PRICE)
        sizes[radius] = float(np.exp(np.average(np.log1p(pieces.voxels), weights=weights)))
        top, gain = max(top, fullness), scores[radius] - before
        has_fallen = radius > 0 and gain < -_LEAST_GAIN
        if (top > _ROUND[ndim] and gain < _LEAST_GAIN) or (top > _WHOLE[ndim] and has_fallen):
            break
    return scores, sizes
