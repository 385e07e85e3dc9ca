"""Choosing the particles by eye: a scan's histogram, and what a voxel that is pointed at means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import starts, whole_box
from napari_grainsmith.ct.foreground import Foreground, examine
from napari_grainsmith.ct.overview import (
    CoarseGrid,
    find_kind,
    sample_grey,
    sample_values,
    volume_kind,
)
from napari_grainsmith.ct.preview import NEARBY_PLANES
from napari_grainsmith.ct.scans import as_stack, open_scan
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume

# A judgement: this much of a lazy scan holds many particles, and fits a laptop's memory.
_LAZY_PART = (NEARBY_PLANES, 1024, 1024)
# Judgements: a bar is a few pixels wide in a dock, and hot voxels do not stretch the axis.
_BINS = 128
_CLIPPED = 0.0005


@dataclass(frozen=True, eq=False)
class Histogram:
    """A sample of the values that ``segment_ct`` sorts into particle and pore.

    Attributes
    ----------
    kind
        ``grey``, ``phases`` or ``labels``.
    values, shares
        The middles of the bins, or the phases' values, and the share of the voxels at each. Grey
        levels are counted after the blur, and without air and collector. Labels have none.
    rule, problem
        How the voxels are sorted, or else why the settings give no rule. Without one, the grey
        levels are not blurred.
    is_part
        True where the scan is read lazily, so that only its middle was looked at.
    """

    kind: str
    values: np.ndarray
    shares: np.ndarray
    rule: Foreground | None
    problem: str
    is_part: bool

    @property
    def thresholds(self) -> tuple[float, float] | None:
        """The lowest and the highest threshold, which differ where it follows a gradient."""
        if self.rule is None or self.rule.levels is None:
            return None
        return float(self.rule.levels.middle.min()), float(self.rule.levels.middle.max())


def scan_histogram(
    volume: Volume, settings: CtSettings, progress: Progress = no_progress
) -> Histogram:
    """Count a scan's values as these settings see them. It needs no scale."""
    settings = settings.with_preset()
    with collect_warnings(quiet=True):
        whole = as_stack(open_scan(volume, settings))
        scan, _ = _part_around(whole, np.array(whole.data.shape) // 2)
        rule, problem = None, ""
        try:
            rule = examine(scan, settings, progress)
        except InputError as error:
            problem = str(error)
    grid = CoarseGrid.over(scan.data.shape, np.array(scan.spacing))
    samples = sample_values(scan.data, grid, progress)
    kind = rule.kind if rule else settings.stated_kind or find_kind(scan.data, samples)
    numbers = samples[np.isfinite(samples)]
    values = shares = np.zeros(0)
    if kind == "phases":
        values, counts = np.unique(numbers, return_counts=True)
        shares = counts / samples.size
    elif kind == "grey" and numbers.size:
        if rule is not None:
            samples = sample_grey(scan.data, grid, rule.blur, progress).values
            if rule.surroundings is not None:
                samples = samples[~rule.surroundings.excluded]
        edges = _bin_edges(numbers)
        values = (edges[1:] + edges[:-1]) / 2
        shares = np.histogram(samples, edges)[0] / samples.size
    return Histogram(kind, values, shares, rule, problem, scan.data.shape != whole.data.shape)


def picked_setting(
    volume: Volume, settings: CtSettings, voxel: Sequence[int], progress: Progress = no_progress
) -> tuple[str, Any]:
    """Give the setting that makes a voxel part of a particle: `active_value`, or `contrast`."""
    settings = settings.with_preset()
    with collect_warnings(quiet=True):
        scan, voxel = as_stack(open_scan(volume, settings)), (0, *voxel)[-3:]
        if voxel[1] >= scan.data.shape[1]:
            raise InputError("That pixel is in the data bar. Click inside a particle.")
        value = float(np.asarray(scan.data[tuple(voxel)]))
        kind = settings.stated_kind or volume_kind(scan)
        if kind == "labels":
            raise InputError(f"{scan.name} holds labels: every value but 0 is a particle already.")
        if not np.isfinite(value):
            raise InputError("That voxel has no value. Click inside a particle.")
        if kind == "phases":
            if not value.is_integer():
                raise InputError(
                    f"That phase has the value {value:g}, and `active_value` takes whole numbers. "
                    "With two phases, give `contrast` instead."
                )
            return "active_value", int(value)
        scan, place = _part_around(scan, np.array(voxel))
        rule = examine(scan, settings, progress)
    box = tuple(slice(at, at + 1) for at in place.tolist())
    is_bright = replace(rule, is_dark=False, surroundings=None).solid_in(scan.data, box).item()
    return "contrast", "bright" if is_bright else "dark"


def _part_around(scan: Volume, voxel: np.ndarray) -> tuple[Volume, np.ndarray]:
    """Give all of a scan in memory or a part of a lazy one, and the voxel's place in that."""
    shape = scan.data.shape
    box = whole_box(shape)
    if not isinstance(scan.data, np.ndarray):
        sides = np.minimum(_LAZY_PART, shape)
        first = np.clip(voxel - sides // 2, 0, shape - sides)
        box = tuple(map(slice, first.tolist(), (first + sides).tolist()))
    part = Volume(np.asarray(scan.data[box]), scan.spacing or (1.0,) * 3, scan.name)
    return part, voxel - starts(box)


def _bin_edges(values: np.ndarray) -> np.ndarray:
    """Span the values before the blur, so that the axis stays while the settings change."""
    values = values.astype(float)
    low, high = np.quantile(values, [_CLIPPED, 1 - _CLIPPED], method="nearest")
    # A fill value such as -9999, or a particle in a lot of empty space, must not hide the rest.
    inner = values[(values > values.min()) & (values < values.max())]
    if inner.size:
        least, most = np.quantile(inner, [_CLIPPED, 1 - _CLIPPED], method="nearest")
        reach = most - least or np.inf
        low = least if least - low > reach else min(low, least)
        high = most if high - most > reach else max(high, most)
    if low == high:
        low, high = values.min(), values.max()
    if low < high and not np.array_equal(values, np.rint(values)):
        return np.linspace(low, high, _BINS + 1)
    # Bins that hold unequal numbers of whole values would show a comb.
    width = max(np.ceil((high - low) / _BINS), 1)
    return low - 0.5 + width * np.arange(max((high - low) // width + 2, 3))
