"""Telling whether a fit has seen a section, also one that was edited or saved since."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from napari_grainsmith.sections.from_labels import compacted
from napari_grainsmith.sections.loading import is_same_section, section_record
from napari_grainsmith.sections.section import Section

_MARKS = "largest_grains_crc32"
# Judgements. Curation leaves most grains as they were, and two measurements do not share even a few
# large grains pixel for pixel.
_MARKED_GRAINS, _FEWEST_SHARED = 24, 3


def fit_record(section: Section) -> dict[str, Any]:
    """Give `section_record`, with a checksum of the place and shape of each large grain."""
    labels, _ = compacted(section.labels)
    areas, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    marks = []
    for index in np.argsort(-areas, kind="stable")[: min(_MARKED_GRAINS, np.count_nonzero(areas))]:
        box = boxes[index]
        pixels = np.argwhere(labels[box] == index + 1) + [side.start for side in box]
        marks.append(f"{zlib.crc32(pixels.astype('<i8').tobytes()):08x}")
    return section_record(section) | {_MARKS: " ".join(sorted(marks))}


def is_recorded(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Compare a `fit_record` with one from a model's provenance, which may be an older one."""
    shared = set(one[_MARKS].split()) & set(str(other.get(_MARKS, "")).split())
    return len(shared) >= _FEWEST_SHARED or is_same_section(one, other)
