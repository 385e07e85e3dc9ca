"""Telling that two sections are the same measurement, whatever file or form each came in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_grainsmith.io.stored import content_hash, input_record
from napari_grainsmith.sections.outline import occupied_box
from napari_grainsmith.sections.section import Section


def section_record(section: Section) -> dict[str, Any]:
    """Name a section by its file, the map that it was made from, its grains and its place."""
    labels = section.labels[occupied_box(section.labels)]
    # Where the boundaries are does not depend on how grains are numbered or stored.
    edges = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    area = np.count_nonzero(labels) * section.pixel_size**2
    return {
        **input_record(section.name, section.path, section.labels),
        "made_from": list(section.provenance.get("inputs", [])),
        "boundaries_sha256": content_hash(*edges),
        "centre_um": [float(value) for value in section.centre],
        "radius_um": float(np.sqrt(area / np.pi)),
    }


def is_same_section(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Compare two of `section_record`'s. ``other`` may be an older one, with a name and a hash."""
    if one["boundaries_sha256"] == other.get("boundaries_sha256"):
        return True
    files = [{item["sha256"] for item in (own, *own.get("made_from", []))} for own in (one, other)]
    # One map may hold several particles.
    apart = np.linalg.norm(np.subtract(one["centre_um"], other.get("centre_um", one["centre_um"])))
    return bool(files[0] & files[1]) and bool(apart < one["radius_um"])
