"""How well a section's map was indexed: the shares of its points, in words, and the warnings."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.sections.outline import closed, grain_side, holes_of, occupied_box
from napari_grainsmith.sections.section import Section

if TYPE_CHECKING:
    from napari_grainsmith.ebsd.pseudo_symmetry import PseudoSymmetry

# benchmarks/ebsd_spoilt.py finds over 10 % too few grains at 54 % measured points, and none above.
LEAST_MEASURED = 0.6
# Judgements: less speckle than this changes no result, and with more, the commoner variant of a
# small grain is often the wrong one.
_NOTABLE_SPECKLE = 0.01
_MOST_SPECKLE = 0.38
# Judgements: fewer twins than this share of the grains, or this number, hardly change their sizes.
_NOTABLE_TWINS = 0.05
_LEAST_TWINS = 5
_SHARES = ("hit_rate", "measured", "corrected", "filled", "left_empty")


def with_indexing(
    section: Section, indexed: np.ndarray, other_frame: str | None, by_quality: bool
) -> Section:
    """Record what share of the particle's solid each kind of point has. ``indexed`` is an image."""
    assert section.changes is not None
    box = occupied_box(section.labels)
    solid, changes = section.labels[box] > 0, section.changes[box]
    if (empty := changes == Change.LEFT_EMPTY).any():
        outline = closed(solid, grain_side(section.labels[box]))
        solid |= empty & (outline | (holes_of(outline) > 0))
    share = np.bincount(changes[solid], minlength=len(Change)) / np.count_nonzero(solid)
    shares = (
        indexed[box][solid].mean(),
        share[Change.NONE] + share[Change.CORRECTED],
        share[Change.CORRECTED],
        share[Change.FILLED] + share[Change.REPLACED],
        share[Change.LEFT_EMPTY],
    )
    record = {name: round(float(one), 4) for name, one in zip(_SHARES, shares, strict=True)}
    pores_by = "quality" if by_quality else "width"
    indexing = record | {"likely_crystal_frame": other_frame, "pores_by": pores_by}
    return replace(section, provenance=section.provenance | {"indexing": indexing})


def indexing_of(provenance: Any) -> dict[str, Any] | None:
    """Give what `with_indexing` recorded. A user's own provenance may hold anything."""
    record = provenance.get("indexing") if isinstance(provenance, dict) else None
    if isinstance(record, dict) and all(isinstance(record.get(n), int | float) for n in _SHARES):
        return record
    return None


def describe_indexing(sections: list[Section]) -> str:
    """Say in a sentence or two how well these freshly segmented sections were indexed."""

    def spread(name: str) -> str:
        shares = [100 * section.provenance["indexing"][name] for section in sections]
        return " to ".join(dict.fromkeys(f"{one:.1f}" for one in (min(shares), max(shares)))) + "%"

    return (
        f"Hit rate within the particle{'s' * (len(sections) > 1)}: {spread('hit_rate')}. "
        f"Filled: {spread('filled')}. Corrected for pseudo-symmetry: {spread('corrected')}."
    )


def warn_if_badly_indexed(section: Section) -> None:
    """Say that too few of a section's points were measured to trust its grains."""
    record = indexing_of(section.provenance)
    if record is not None and record["measured"] < LEAST_MEASURED:
        warn(
            f"{section.name} has a hit rate of {record['hit_rate']:.0%} within the particle, and "
            f"only {record['measured']:.0%} of its points agree with a grain. That is too low to "
            "trust: small grains are lost, so the others come out too large. Index the patterns "
            "again, or scan with a finer step."
        )


def warn_of_speckle(name: str, sections: list[Section], rotations: list["PseudoSymmetry"]) -> None:
    """Say what the speckle in a map's sections means."""
    records = [section.provenance["indexing"] for section in sections]
    if frame := records[0]["likely_crystal_frame"]:
        warn(
            f"The speckle in {name} shows that its crystal's x axis lies along "
            f"{'a*' if frame.endswith('star') else 'a'}, which is not how it was read. The c-axes "
            f"are right, but the a-axes are 30° off. Give `crystal_frame='{frame}'`."
        )
        return
    areas = [np.count_nonzero(section.labels) for section in sections]
    corrected, measured = np.dot(areas, [[one["corrected"], one["measured"]] for one in records])
    if (share := corrected / measured) >= _NOTABLE_SPECKLE:
        advice = (
            "With so many, a grain's mean orientation may itself be off by that rotation. Check "
            "`symmetry` and `crystal_frame`."
            if share > _MOST_SPECKLE
            else "To leave them as they are, give `keep_pseudo_symmetry=True`."
        )
        warn(
            f"{share:.0%} of the measured points in {name} were indexed {_spoken(rotations)} from "
            f"their neighbours, which is a pseudo-symmetry. They are corrected. {advice}"
        )


def warn_of_twins(name: str, twins: int, grains: int, rotations: list["PseudoSymmetry"]) -> None:
    """Say that many grains are twins, since large patches of wrong points look the same."""
    if twins >= max(_NOTABLE_TWINS * grains, _LEAST_TWINS):
        warn(
            f"{twins} of the {grains} grains of {name} are {_spoken(rotations)} from a neighbour, "
            "and are kept as twins. If they are patches of misindexed points, the grains are too "
            f"many and too small. To join them, give `symmetry='{rotations[0].true_in}'`."
        )


def _spoken(rotations: list["PseudoSymmetry"]) -> str:
    return " or ".join(one.spoken for one in rotations)
