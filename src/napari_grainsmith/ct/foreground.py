"""The rule that tells particle from pore in any box of a scan, and how it is chosen."""

from dataclasses import dataclass, replace
from typing import Any

import cc3d
import numpy as np

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.ct.boxes import Box, grown, starts, stops, within
from napari_grainsmith.ct.levels import (
    CLOSEUP_VOXELS,
    Levels,
    busiest_point,
    choose_blur,
    fit_levels,
    is_inside_out,
    otsu,
    shows_two_phases,
    textured_part,
)
from napari_grainsmith.ct.overview import (
    CoarseGrid,
    GreyOverview,
    find_kind,
    finite,
    listed_phases,
    sample_grey,
    sample_values,
    volume_kind,
    without_spikes,
)
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.ct.smoothing import axis_sigmas, blur_reach, blurred
from napari_grainsmith.ct.surroundings import Surroundings, find_surroundings
from napari_grainsmith.ct.voids import closed_voids
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume

# In voxels. A judgement: it quiets the noise before the blur is chosen, and keeps the pores open.
_OVERVIEW_BLUR = 1.0
# A judgement: a smaller share of the grid has too few points to fit the levels again.
_LEAST_SPECIMEN = 0.02
# A judgement, of memory against the planes that are read twice. No result depends on it.
_PLANES_AT_ONCE = 32
# A judgement: noise seldom reaches this many contrasts beyond the two levels.
_CLIPPED_CONTRASTS = 3


@dataclass(frozen=True, eq=False)
class Foreground:
    """Which voxels are solid. It gives the same answer for a voxel whatever box is asked for."""

    kind: str
    spacing: np.ndarray
    active_value: float | None = None
    levels: Levels | None = None
    is_dark: bool = False
    blur: float = 0.0
    noise: float | None = None
    """Its standard deviation over the contrast."""
    surroundings: Surroundings | None = None
    deepest: float = 0.0
    widest_pore: float = 0.0
    """About the greatest depth and the longest closed pore, in voxels of the finest axis."""
    busiest: tuple[int, ...] = (0, 0, 0)
    """The point of the scan's coarse grid that has the most surface around it."""
    closing: float = 0.0
    crack_width: int = 0
    """The radius of the ball that seals cracks, and the widest slit that is filled, in voxels."""

    def solid_in(self, data: Any, box: Box) -> np.ndarray:
        """Read a box of the scan and give its solid voxels."""
        sigmas = axis_sigmas(self.blur, self.spacing)
        outer = grown(box, blur_reach(sigmas), data.shape)
        voxels = np.asarray(data[outer])
        solid = np.empty(stops(box) - starts(box), bool)
        for start in range(box[0].start, box[0].stop, _PLANES_AT_ONCE):
            slab = (slice(start, min(start + _PLANES_AT_ONCE, box[0].stop)), *box[1:])
            read = grown(slab, blur_reach(sigmas), data.shape)
            solid[within(slab, box)] = self._classify(voxels[within(read, outer)], read, slab)
        if (around := self.surroundings) is not None and around.excluded.any():
            for z, plane in enumerate(solid, box[0].start):
                plane &= ~around.grid.spread(around.excluded, z, box)
        return solid

    def _classify(self, voxels: np.ndarray, read: Box, slab: Box) -> np.ndarray:
        if self.levels is None:
            return voxels > 0 if self.kind == "labels" else voxels == self.active_value
        pore_level = (self.levels.bright if self.is_dark else self.levels.dark).mean()
        planes, *rest = within(slab, read)
        sigmas = axis_sigmas(self.blur, self.spacing)
        voxels = finite(voxels, pore_level)
        if voxels.itemsize > 2:  # the blur would spread one wild value over a whole blob
            spare = _CLIPPED_CONTRASTS * self.levels.contrast
            voxels = voxels.clip(self.levels.dark.min() - spare, self.levels.bright.max() + spare)
        smooth = blurred(voxels, sigmas, np.arange(planes.start, planes.stop))
        return (smooth[:, *rest] > self.levels.threshold_in(slab)) != self.is_dark


def examine(scan: Volume, settings: CtSettings, progress: Progress = no_progress) -> Foreground:
    """Choose the rule for a scan, from a sample of its voxels."""
    grid = CoarseGrid.over(scan.data.shape, np.array(scan.spacing, float))
    kind = settings.stated_kind or volume_kind(scan)
    if kind != "grey":
        samples = sample_values(scan.data, grid, part_of(progress, 0, 0.5))
        # The glance may have missed a phase, or all of one small particle.
        kind = settings.stated_kind or find_kind(scan.data, samples)
    if kind == "grey":
        rule, solid = _grey_rule(scan, grid, settings, part_of(progress, 0.5, 1))
    else:
        if settings.blur and settings.preset != "paper":
            warn(f"{scan.name} holds {kind}, not grey levels, so it is not blurred.")
        value = _active_value(scan, samples, grid, settings) if kind == "phases" else None
        solid = samples > 0 if value is None else samples == value
        around = (
            None if settings.whole_volume else find_surroundings(solid, np.ones_like(solid), grid)
        )
        rule = Foreground(kind, grid.spacing, value, surroundings=around)
    if rule.surroundings is not None:
        solid &= ~rule.surroundings.excluded
    cell, widest = grid.cell / grid.spacing.min(), 0.0
    if kind != "labels" and not settings.keep_pores:
        pores = closed_voids(solid, cell) > 0
        solid |= pores
        boxes = cc3d.statistics(
            cc3d.connected_components(pores, binary_image=True), no_slice_conversion=True
        )["bounding_boxes"][1:].reshape(-1, 3, 2)
        widest = float(((boxes[..., 1] - boxes[..., 0] + 1) * cell).max(initial=0))
    deepest = float(distance_map(solid, cell).max())
    busiest = busiest_point(solid, np.ones_like(solid), grid)
    return replace(rule, deepest=deepest, widest_pore=widest, busiest=busiest)


def _active_value(
    scan: Volume, samples: np.ndarray, grid: CoarseGrid, settings: CtSettings
) -> float:
    if settings.active_value is not None:
        if not (samples == settings.active_value).any():
            raise InputError(
                f"{scan.name} has no phase of value {settings.active_value}. It holds "
                f"{listed_phases(samples)}. Give one of these with `active_value`."
            )
        return settings.active_value
    values = np.unique(finite(samples)).tolist()
    if len(values) == 1:
        raise InputError(
            f"{scan.name} holds no particles: its voxels are all {values[0]:g}. Check the export."
        )
    if len(values) > 2:
        raise InputError(
            f"{scan.name} is split into phases: {listed_phases(samples)}. Say which is the "
            "particles' with `active_value`, or give `kind='labels'` if each value is one particle."
        )
    if settings.contrast != "auto":
        return values[settings.contrast == "bright"]
    box = _closeup_box(samples == values[1], np.ones(samples.shape, bool), grid)
    if is_inside_out(np.asarray(scan.data[box]) == values[1], grid.spacing):
        warn(
            f"By their shape, the particles of {scan.name} are the voxels of value {values[0]:g}. "
            f"If they are not, give `active_value={values[1]:g}`."
        )
        return values[0]
    return values[1]


def _grey_rule(
    scan: Volume, grid: CoarseGrid, settings: CtSettings, progress: Progress
) -> tuple[Foreground, np.ndarray]:
    """Give the rule, and the grid's solid points."""
    blur = max(settings.blur or 0, 0 if settings.preset == "paper" else _OVERVIEW_BLUR)
    overview = sample_grey(scan.data, grid, blur, progress)
    inside = np.ones(overview.values.shape, bool)
    if not settings.whole_volume:
        inside = textured_part(overview)
    levels = _levels(scan, overview, inside, grid, settings)
    level = levels.scaled(overview.values, grid)
    box = _closeup_box(level > 0.5, inside, grid)
    voxels = without_spikes(np.asarray(scan.data[box]))
    is_dark = settings.contrast == "dark"
    if settings.contrast == "auto":
        bright = blurred(voxels, axis_sigmas(blur, grid.spacing)) > levels.threshold_in(box)
        if is_dark := is_inside_out(bright, grid.spacing):
            warn(
                f"By their shape, the particles of {scan.name} are the dark phase. "
                "If they are not, give `contrast='bright'`."
            )
    level = 1 - level if is_dark else level

    around = None if settings.whole_volume else find_surroundings(level, inside, grid)
    if around is not None and (around.border == 0).mean() > _LEAST_SPECIMEN:
        # Air and collector have drawn the first levels towards their own.
        levels = _levels(scan, overview, around.border == 0, grid, settings)
    closeup = (voxels - levels.threshold_in(box)) / levels.contrast
    chosen, noise = choose_blur(-closeup if is_dark else closeup, grid.spacing)
    blur = chosen if settings.blur is None else settings.blur
    rule = Foreground("grey", grid.spacing, None, levels, is_dark, blur, noise, around)
    return rule, level > 0.5


def _levels(
    scan: Volume,
    overview: GreyOverview,
    inside: np.ndarray,
    grid: CoarseGrid,
    settings: CtSettings,
) -> Levels:
    values = overview.values[inside]
    if settings.threshold is not None:
        levels = Levels.about(settings.threshold, values, grid.shape)
        if levels.contrast <= 0:
            raise InputError(
                f"The threshold {settings.threshold:g} is outside the grey levels of {scan.name}, "
                f"which run from {values.min():g} to {values.max():g}. Choose one between them."
            )
    else:
        levels = (
            Levels.about(otsu(values), values, grid.shape)
            if settings.preset == "paper"
            else fit_levels(overview, inside, grid)
        )
        if levels.contrast <= 0 or not shows_two_phases(overview, inside):
            raise InputError(
                f"{scan.name} shows no particles: its grey levels differ by little more than the "
                "noise. If it does hold some, give a wider `blur` or a `threshold`. Or use "
                "`classifier`, a pixel classifier that learns from a few painted strokes."
            )
    return levels


def _closeup_box(mask: np.ndarray, inside: np.ndarray, grid: CoarseGrid) -> Box:
    return grid.box_around(busiest_point(mask, inside, grid), CLOSEUP_VOXELS)
