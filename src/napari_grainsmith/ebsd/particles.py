"""From an image of grains to a section for each particle in it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.section import Section
from napari_grainsmith.ebsd.outline import find_centre, find_particles

LEAST_GRAINS = 10
"""A cluster of fewer grains is debris, or a cut that only grazes a particle."""


def split_particles(whole: Section) -> list[Section]:
    """Give each particle of ``whole`` its own section, largest first, in the same frame.

    A grain goes to the particle that holds most of it, and keeps its label.
    """
    outlines = find_particles(whole.labels)
    owners = _owners(whole.labels, outlines)
    grain_counts = np.bincount(owners, minlength=outlines.max() + 1)
    boxes = ndimage.find_objects(owners[whole.labels])
    sections: list[Section] = []
    for number, box in enumerate(boxes, start=1):
        if grain_counts[number] >= LEAST_GRAINS:
            labels = np.zeros(whole.labels.shape, whole.labels.dtype)
            labels[box] = np.where(owners[whole.labels[box]] == number, whole.labels[box], 0)
            name = f"{whole.name} (particle {len(sections) + 1})" if sections else whole.name
            sections.append(centred(replace(whole, labels=labels, name=name), outlines == number))
    return sections


def centred(section: Section, outline: np.ndarray) -> Section:
    """Give a section the centre of this outline, and flag it if the image's edge cuts that."""
    pixel, is_cut = find_centre(outline)
    y, x = pixel * section.pixel_size + section.origin
    return replace(section, centre=(float(y), float(x)), cut_by_edge=is_cut)


def warn_if_cut(section: Section) -> None:
    """Say that a centre is an estimate."""
    if section.cut_by_edge:
        y, x = section.centre
        warn(
            f"{section.name}: the particle runs off the edge, so its centre (y = {y:.3g} µm, "
            f"x = {x:.3g} µm) is an estimate. Check it, and correct it if it is wrong."
        )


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
