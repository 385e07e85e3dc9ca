"""A quick look at one slice, before a whole scan is segmented."""

import os

import numpy as np

from napari_grainsmith.ct.boxes import whole_box
from napari_grainsmith.ct.foreground import examine
from napari_grainsmith.ct.scan import open_scan
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.volume import Volume

_NEARBY_PLANES = 48


def preview_foreground(
    volume: Volume | str | os.PathLike[str],
    settings: CtSettings | None = None,
    axis: int = 0,
    index: int | None = None,
) -> tuple[np.ndarray, float | None]:
    """Show which voxels of one slice ``segment_ct`` takes as solid, before pores are filled.

    Parameters
    ----------
    volume
        As for ``segment_ct``, but it needs no scale. Where it is read lazily, blur and threshold
        are chosen from the slices nearby, and may differ a little from the final ones.
    settings
        As for ``segment_ct``.
    axis, index
        The axis that the slice is normal to, and its place there. By default the middle.

    Returns
    -------
    mask, threshold
        The solid voxels, and the slice's mean threshold, or None for phases and labels.
    """
    settings = (settings or CtSettings()).with_preset()
    with collect_warnings(quiet=True):
        scan = open_scan(volume, settings)
        data = scan.data
        require_between("axis", axis, 0, 2)
        index = data.shape[axis] // 2 if index is None else index
        require_between("slice", index, 0, data.shape[axis] - 1)
        if not isinstance(data, np.ndarray):
            start = max(min(index - _NEARBY_PLANES // 2, data.shape[axis] - _NEARBY_PLANES), 0)
            nearby = (slice(None),) * axis + (slice(start, start + _NEARBY_PLANES),)
            data, index = np.asarray(data[nearby]), index - start
        rule = examine(Volume(data, scan.spacing or (1.0,) * 3, scan.name), settings)
    whole = whole_box(data.shape)
    box = (*whole[:axis], slice(index, index + 1), *whole[axis + 1 :])
    threshold = None if rule.levels is None else float(rule.levels.threshold_in(box).mean())
    return rule.solid_in(data, box).squeeze(axis), threshold
