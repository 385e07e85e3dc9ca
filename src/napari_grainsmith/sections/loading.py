"""Sections from any source, and telling when two of them are the same measurement."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_positive
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.io.formats import file_kind
from napari_grainsmith.io.stored import content_hash, input_record, require_file
from napari_grainsmith.sections.files import read_label_image
from napari_grainsmith.sections.indexing import warn_if_badly_indexed
from napari_grainsmith.sections.outline import occupied_box
from napari_grainsmith.sections.pores import with_gaps_as_pores
from napari_grainsmith.sections.section import Section

SectionSource = Section | OrientationMap | str | os.PathLike[str]


def load_section(
    path: str | os.PathLike[str], *, pixel_size: float | None = None, gaps_are_pores: bool = False
) -> Section:
    """Open the section of one particle.

    Parameters
    ----------
    path
        The labels that `save_section` or `segment_ebsd` wrote, with their .csv and .json beside
        them. Another program's label image opens too, and its centre is found from its outline.
        An EBSD map is segmented with the defaults.
    pixel_size
        A label image's pixel size in µm, in place of what its files say. The centre, the origin
        and the height are scaled with it.
    gaps_are_pores
        Take a label image's zeros within the particle as pores. By default a fit fills them. A
        section that was made from a map knows its pores, and keeps them.

    Returns
    -------
    Section
        It is named after the file.

    Raises
    ------
    InputError
        If the file cannot be read, or holds several particles.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> section = grainsmith.section_from_labels([[1, 1, 2], [1, 1, 2]], 0.5, centre=(0.25, 0.5))
    >>> grainsmith.save_section(section, "grains.tif")
    >>> again = grainsmith.load_section("grains.tif")
    >>> again.name, again.pixel_size, again.centre
    ('grains.tif', 0.5, (0.25, 0.5))
    """
    first, *others = load_sections([path], pixel_size=pixel_size, gaps_are_pores=gaps_are_pores)
    if others:
        remedy = (
            "Use segment_ebsd, which gives a section for each."
            if _is_map(path)
            else "Crop the image to one particle, or give the file itself to fit_grains or "
            "validate, which use them all."
        )
        raise InputError(
            f"{path} holds {len(others) + 1} particles, and a section is of one. {remedy}"
        )
    return first


def load_sections(
    sources: Sequence[SectionSource],
    *,
    pixel_size: float | None = None,
    symmetry: str | None = None,
    gaps_are_pores: bool = False,
    progress: Progress = no_progress,
) -> list[Section]:
    """Open label images and EBSD maps as sections, one for each particle.

    Parameters
    ----------
    sources
        Sections, maps, or files of either. A label image's centre, cut height and orientations
        come from the .json and the .csv beside it, if any. Maps are segmented with the defaults.
    pixel_size
        The label images' pixel size in µm, in place of what their files say.
    symmetry
        The maps' Laue class, in place of what their files say.
    gaps_are_pores
        Take the gaps as pores in each section that does not know its pores.
    progress
        Called with the stage and the share done.
    """
    require_positive("pixel size", pixel_size)
    if isinstance(sources, Section | OrientationMap | str | os.PathLike):
        sources = [sources]
    sections: list[Section] = []
    for index, source in enumerate(sources):
        share = part_of(progress, index / len(sources), (index + 1) / len(sources))
        share("Reading sections", 0.0)
        sections += _load(source, pixel_size, symmetry, share)
    return [*map(with_gaps_as_pores, sections)] if gaps_are_pores else sections


def _is_map(path: str | os.PathLike[str]) -> bool:
    return file_kind(require_file(path)) == "ebsd"


def _load(
    source: SectionSource, pixel_size: float | None, symmetry: str | None, progress: Progress
) -> list[Section]:
    if not isinstance(source, Section | OrientationMap | str | os.PathLike):
        raise InputError(
            f"A section is needed, as a file, a map or a Section, not a {type(source).__name__}. "
            "Make one from an array with section_from_labels."
        )
    if isinstance(source, Section):
        sections = [source]
    elif isinstance(source, OrientationMap) or _is_map(source):
        from napari_grainsmith.ebsd.settings import EbsdSettings
        from napari_grainsmith.sections.from_map import segment_ebsd

        return segment_ebsd(source, settings=EbsdSettings(symmetry=symmetry), progress=progress)
    else:
        sections = read_label_image(Path(source), pixel_size)
    for section in sections:
        warn_if_badly_indexed(section)  # again, since whatever is fitted to it inherits the fault
    return sections


def section_record(section: Section) -> dict[str, Any]:
    """Name a section by its file, the map that it was made from, its grains and its place."""
    labels = section.labels[occupied_box(section.labels)]
    # Where the boundaries are does not depend on how grains are numbered or stored.
    edges = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    area = np.count_nonzero(labels) * section.pixel_size**2
    return {
        **input_record(section.name, section.path, section.labels),
        "made_from": _made_from(section),
        "boundaries_sha256": content_hash(*edges),
        "centre_um": [float(value) for value in section.centre],
        "radius_um": float(np.sqrt(area / np.pi)),
    }


def _made_from(section: Section) -> list[dict[str, Any]]:
    """List the inputs that have a hash. A user's own provenance may hold anything."""
    inputs = section.provenance.get("inputs")
    if not isinstance(inputs, list | tuple):
        return []
    return [one for one in inputs if isinstance(one, dict) and isinstance(one.get("sha256"), str)]


def is_same_section(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Compare two of `section_record`'s. ``other`` may be an older one, with a name and a hash."""
    if one["boundaries_sha256"] == other.get("boundaries_sha256"):
        return True
    files = [{item["sha256"] for item in (own, *own.get("made_from", []))} for own in (one, other)]
    # One map may hold several particles.
    apart = np.linalg.norm(np.subtract(one["centre_um"], other.get("centre_um", one["centre_um"])))
    return bool(files[0] & files[1]) and bool(apart < one["radius_um"])
