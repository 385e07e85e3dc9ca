"""A grain model's pores against those of measured sections."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.simulate import porous_cut
from napari_grainsmith.report.settings import AGREES, DIFFERS, INCONCLUSIVE, WHOLE
from napari_grainsmith.report.verdicts import BEYOND_CHANCE
from napari_grainsmith.sections.porous import PorousCut
from napari_grainsmith.sections.section import Section
from napari_grainsmith.training.pore_fit import (
    FEWEST_PORES,
    measured_porosity,
    median_chord,
    resolved,
    smallest_pore,
    without_void,
)

# Judgements of what is too small to matter: in points of porosity, and as shares of a length.
_POROSITY, _VOID, _CHORD = 1.0, 0.2, 0.25
_LEAST_VOID = 0.05  # in radii. A judgement: the heights' errors hide a smaller difference
_HALVES = {"core": (0.0, 0.6), "rim": (0.6, np.inf)}  # about a third and two thirds of a cut
_REPEATS = 8  # a judgement of time against noise
# As for the grains: a comparison that would pass this many tolerances has judged nothing.
_NOTICEABLE = 3

RULE_PORES = (
    "The porosity is that outside any central void, and away from the outline, where a pore looks "
    "like a notch. Here the core ends at 0.6 radii. A measure differs when it is off by more than "
    f"its tolerance ({_POROSITY:g} point of porosity, {_VOID:.0%} of the void's radius, "
    f"{_CHORD:.0%} of the chord) and by more than chance gives once in 200 trials. Where chance "
    f"alone is over {_NOTICEABLE} tolerances, it is inconclusive."
)


def compare_pores(
    model: GrainModel, sections: Sequence[Section], rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Give a row for each measure, or none where neither side has pores. Sections have heights."""
    pores, cuts = model.pores, [PorousCut.of(one) for one in sections if one.pores is not None]
    if not cuts and pores is not None:
        warn(
            f"These sections do not know their pores, so those of {model.name} are not compared. "
            "If their gaps are pores, give `gaps_are_pores=True`."
        )
    if not cuts or (pores is None and not any(cut.pores.any() for cut in cuts)):
        return []
    own_void, lowest = pores.void_share if pores else 0.0, min(cut.height_share for cut in cuts)
    void, cuts = without_void(cuts)
    cuts, rows = [cut.outside_void(own_void) for cut in cuts], []
    for zone, (inner, outer) in {WHOLE: (0.0, np.inf), **_HALVES}.items():
        parts = [
            replace(c, window=c.window & (c.shares >= inner) & (c.shares < outer)) for c in cuts
        ]
        if sum(part.window.sum() for part in parts):
            title = "Porosity" + ("" if zone == WHOLE else f" in the {zone}") + " (%)"
            rows.append(
                {"name": "porosity_percent", "title": title, "zone": zone} | _porosity(model, parts)
            )
    if void or own_void:
        # Cuts above a void say nothing of it.
        chance = 0.0 if void or lowest < 0.6 * own_void else 1.0
        judged = _judged(void, own_void, max(_VOID * void, _LEAST_VOID), chance)
        rows.append(
            {"name": "void_share", "title": "Void's radius (radii)", "zone": WHOLE} | judged
        )
    if (chords := _chords(model, cuts, rng)) is not None:
        title = "Pores' median chord (µm)"
        rows.append({"name": "pore_chord_um", "title": title, "zone": WHOLE} | chords)
    return rows


def pores_differ(rows: Sequence[dict[str, Any]]) -> str:
    """Say in a sentence which measure differs first, if any."""
    row = next((row for row in rows if row["verdict"] == DIFFERS), None)
    if row is None:
        return ""
    return "{title}: the sections show {sections:.2g}, and the model has {model:.2g}.".format(**row)


def _porosity(model: GrainModel, cuts: Sequence[PorousCut]) -> dict[str, Any]:
    measured, error = measured_porosity(cuts)
    own = 0.0
    if (pores := model.pores) is not None:
        areas = np.array([cut.window.sum() * cut.section.pixel_size**2 for cut in cuts])
        sums = [pores.at(cut.shares[cut.window]).sum() * cut.section.pixel_size**2 for cut in cuts]
        own = float(np.sum(sums) / areas.sum())
        # Sections that happen to have few pores would seem too sure of that.
        by_chance = np.sqrt(own * np.pi / 4 * pores.size**2 / areas.sum())
        error = float(np.hypot(max(error, by_chance), own * (pores.error or 0)))
    return _judged(100 * measured, 100 * own, _POROSITY, 100 * BEYOND_CHANCE * error)


def _chords(
    model: GrainModel, cuts: Sequence[PorousCut], rng: np.random.Generator
) -> dict[str, Any] | None:
    areas = np.concatenate([cut.pieces(cut.pores)[1][1:] for cut in cuts])
    if model.pores is None or not model.pores.porosity or len(areas) < FEWEST_PORES:
        return None
    repeats = []
    for _ in range(_REPEATS):
        drawn = (porous_cut(model, cut.section, cut.contour, cut.height, rng)[1] for cut in cuts)
        pairs = zip(cuts, drawn, strict=True)
        repeats.append(
            np.concatenate([c.chords(resolved(c, own, smallest_pore(cuts))) for c, own in pairs])
        )
    if not all(map(len, repeats)):
        return None
    measured = median_chord(np.concatenate([cut.chords(cut.pores) for cut in cuts]))
    chance = BEYOND_CHANCE * float(np.std([*map(median_chord, repeats)], ddof=1))
    return _judged(measured, median_chord(np.concatenate(repeats)), _CHORD * measured, chance)


def _judged(measured: float, own: float, tolerance: float, chance: float) -> dict[str, Any]:
    limit = max(tolerance, chance)
    verdict = AGREES if chance < _NOTICEABLE * tolerance else INCONCLUSIVE
    verdict = DIFFERS if abs(measured - own) > limit else verdict
    return {"sections": measured, "model": own, "limit": limit, "verdict": verdict}
