"""The solid of one slice, as a segmentation would take it."""

import numpy as np

from napari_grainsmith.ct.boxes import Box, spanned, whole_box
from napari_grainsmith.ct.classify import solid_in
from napari_grainsmith.ct.foreground import examine
from napari_grainsmith.ct.scans import Classifier, Source, as_stack, open_classifier, open_scan
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.volume import Volume

# A judgement: enough planes to hold whole particles, and few enough to read quickly.
NEARBY_PLANES = 48


def preview_foreground(
    volume: Source,
    settings: CtSettings | None = None,
    axis: int = 0,
    index: int | None = None,
    *,
    classifier: Classifier | None = None,
) -> tuple[np.ndarray, float | None]:
    """Show which voxels of one slice ``segment_ct`` takes as solid, before pores are filled.

    Parameters
    ----------
    volume
        As for ``segment_ct``, but it needs no scale. Where it is read lazily, blur and threshold
        are chosen from the slices nearby, and may differ a little from the final ones.
    settings, classifier
        As for ``segment_ct``.
    axis, index
        The axis that the slice is normal to, and its place there. By default the middle. A 2D
        image is its own slice.

    Returns
    -------
    mask, threshold
        The solid voxels, and the slice's mean threshold, or None where there is none.
    """
    settings = (settings or CtSettings()).with_preset()
    with collect_warnings(quiet=True):
        image = open_scan(volume, settings)
        scan = as_stack(image)
        data = scan.data
        if len(data) == 1:
            axis = index = 0
        require_between("axis", axis, 0, 2)
        index = data.shape[axis] // 2 if index is None else index
        require_between("slice", index, 0, data.shape[axis] - 1)
        if (trained := open_classifier(classifier, settings)) is not None:
            box = _slice_box(data.shape, axis, index)[spanned(data.shape)]
            solid = solid_in(trained, image, box)
            return solid if solid.ndim == 2 else solid.squeeze(axis), None
        if not isinstance(data, np.ndarray):
            start = max(min(index - NEARBY_PLANES // 2, data.shape[axis] - NEARBY_PLANES), 0)
            nearby = (slice(None),) * axis + (slice(start, start + NEARBY_PLANES),)
            data, index = np.asarray(data[nearby]), index - start
        rule = examine(Volume(data, scan.spacing or (1.0,) * 3, scan.name), settings)
    box = _slice_box(data.shape, axis, index)
    threshold = None if rule.levels is None else float(rule.levels.threshold_in(box).mean())
    return rule.solid_in(data, box).squeeze(axis), threshold


def _slice_box(shape: tuple[int, ...], axis: int, index: int) -> Box:
    whole = whole_box(shape)
    return (*whole[:axis], slice(index, index + 1), *whole[axis + 1 :])
