"""From an image of grains to a section for each particle in it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.sections.fragments import LEAST_GRAINS, find_particles
from napari_grainsmith.sections.label_images import surrounding_label
from napari_grainsmith.sections.outline import (
    boundary_of,
    find_centre,
    occupied_box,
    roundness,
    with_margin,
)
from napari_grainsmith.sections.section import Section

_NOTABLE_LOSS = 0.05
_LEAST_ROUND = 0.6


def split_particles(
    whole: Section, doubtful: np.ndarray | None = None, progress: Progress = no_progress
) -> list[Section]:
    """Give each particle of ``whole`` its own section, largest first, in the same frame.

    A grain goes to the particle that holds most of it, and keeps its label. Grains that are
    ``doubtful``, in the row of their label, shape no outline and are kept only inside one.
    """
    trusted = whole.labels != (surrounding_label(whole.labels) or 0)
    if doubtful is not None:
        trusted &= ~doubtful[whole.labels]
    outlines = find_particles(whole.labels * trusted)
    owners = _owners(whole.labels, outlines)
    owners[np.bincount(owners)[owners] < LEAST_GRAINS] = 0
    owned = owners[whole.labels]
    _warn_of_loss(whole, (owned == 0) & trusted)

    sections: list[Section] = []
    boxes = ndimage.find_objects(owned)
    for number, (box, extent) in enumerate(
        zip(boxes, ndimage.find_objects(outlines), strict=False)
    ):
        if box is None:
            continue
        progress("Finding centres", number / len(boxes))
        labels = np.zeros(whole.labels.shape, whole.labels.dtype)
        labels[box] = np.where(owned[box] == number + 1, whole.labels[box], 0)
        name = f"{whole.name} (particle {len(sections) + 1})" if sections else whole.name
        section = replace(whole, labels=labels, name=name)
        sections.append(_centred(section, outlines, number + 1, extent))
    return sections


def centred_on_largest(section: Section) -> Section:
    """Give a section the centre of its largest particle, and keep all its grains."""
    outlines = find_particles(section.labels)
    return _centred(section, outlines, 1, ndimage.find_objects(outlines, 1)[0])


def warn_if_centre_is_doubtful(section: Section) -> None:
    """Say that a centre is an estimate, or that the outline is not that of one particle."""
    y, x = section.centre
    if section.cut_by_edge:
        warn(
            f"{section.name}: the particle runs off the edge, so its centre (x = {x:.4g} µm, "
            f"y = {y:.4g} µm) is an estimate. Check it, and correct it if it is wrong."
        )
    elif roundness(boundary_of(section.labels[occupied_box(section.labels)] > 0)) < _LEAST_ROUND:
        warn(
            f"{section.name} is far from round. If it is a shard, or several particles that "
            f"touch, its centre (x = {x:.4g} µm, y = {y:.4g} µm) is wrong. Check it."
        )


def _centred(
    section: Section, outlines: np.ndarray, number: int, box: tuple[slice, ...]
) -> Section:
    # With a wide margin, only the image's own edge can touch the outline or hide a part of it.
    box = with_margin(box, max(side.stop - side.start for side in box))
    pixel, is_cut = find_centre(outlines[box] == number)
    y, x = (pixel + [side.start for side in box]) * section.pixel_size + section.origin
    return replace(section, centre=(float(y), float(x)), cut_by_edge=is_cut)


def _owners(labels: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """Find for each label the outline that holds most of its pixels."""
    base = int(outlines.max()) + 1
    solid = labels > 0
    pairs, counts = np.unique(
        labels[solid].astype(np.int64) * base + outlines[solid], return_counts=True
    )
    pairs = pairs[np.lexsort((-counts, pairs // base))]
    grains, first = np.unique(pairs // base, return_index=True)
    owners = np.zeros(int(labels.max()) + 1, int)
    owners[grains] = pairs[first] % base
    return owners


def _warn_of_loss(whole: Section, dropped: np.ndarray) -> None:
    lost = whole.labels[dropped & (whole.labels > 0)]
    share = len(lost) / np.count_nonzero(whole.labels)
    if _NOTABLE_LOSS < share < 1:
        warn(
            f"{len(np.unique(lost))} grains of {whole.name}, {share:.0%} of the grains' area, lie "
            f"in clusters of fewer than {LEAST_GRAINS} and are left out."
        )
