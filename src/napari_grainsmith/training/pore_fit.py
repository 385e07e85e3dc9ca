"""From the pores that sections show to a `PoreModel`.

The pores' share of a cut's area is their share of the volume, so the porosity is read off. Their
sizes and places are fitted by simulating cuts, since a cut seldom meets a pore at its widest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.pore_model import (
    MOST_LOCAL_POROSITY,
    PLACES,
    STRETCH_LIMITS,
    PoreModel,
)
from napari_grainsmith.grains.pores import stamp
from napari_grainsmith.grains.settings import LARGEST_VOID
from napari_grainsmith.grains.simulate import porous_cut, section_grid
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.sections.indexing import indexing_of
from napari_grainsmith.sections.pores import CRACKS_KEY
from napari_grainsmith.sections.porous import PorousCut
from napari_grainsmith.sections.section import Section

# Judgements: fewer pores, or a lower porosity, may be no more than points that failed to index.
FEWEST_PORES, _LEAST_POROSITY = 5, 0.002
# Judgements: up to so many rings of so many pores each, smoothed over about half the radius.
_MOST_RINGS, _PORES_PER_RING, _SMOOTHING, _KNOTS = 8, 8, 0.5, 21
_FORESIGHT = 0.2  # in radii. A judgement: a trend is carried on so far beyond the last ring
# How far the profile may stray from its mean, as a share of that. Any but 0 must be this much
# likelier, as a logarithm, so that noise seldom passes for a trend. Judgements.
_VARIATIONS, _TREND_EVIDENCE = (0.0, 0.15, 0.3, 0.6, 1.2, 2.4), 1.5
# Judgements that trade time for noise: the spreads that are tried, and the simulated pores.
_SPREADS = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8)
_SIMULATED_PORES, _MOST_CUTS, _ROUNDS = 1500, 30, 3
# The mean and the deviation of its prior. A judgement: a wide one makes specks that no map shows.
_USUAL_SPREAD = (0.3, 0.15)
_PRIOR_PORES = 30  # a judgement: so many round pores are assumed beside the measured ones
_CONTACTS = np.array([2, 3, 4])
_CONTACT_MISFIT = 0.015  # a judgement: no diagram has quite the real grains' junctions
_MOST_LOST = 0.25  # a judgement: more of the pores than this are not added unseen
_DECIDED_SHARE = 0.18  # a judgement: six tenths of a share's deviation before any data
_NOTABLE_LOSS = 0.15  # a judgement, of the share of the pores' area in specks that a map loses


@dataclass(frozen=True)
class PoreFit:
    """The model, what the sections themselves show in plain values, and both in sentences."""

    model: PoreModel | None
    measured: dict[str, Any] | None
    findings: list[str]


def fit_pores(
    sections: Sequence[Section],
    grains: GrainModel,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> PoreFit:
    """Learn from those sections that know their pores. Each must have its height."""
    progress("Measuring the pores", 0.0)
    cuts = [PorousCut.of(section) for section in sections if section.pores is not None]
    if not cuts:
        return PoreFit(None, None, [])
    _warn_of_unseen_pores(cuts)
    void, cuts = without_void(cuts)
    porosity, error = measured_porosity(cuts)
    areas = np.concatenate([cut.pieces(cut.pores)[1][1:] for cut in cuts])
    measured = {"porosity_outside_void": round(porosity, 5), "pores": len(areas)}
    model = PoreModel(np.zeros(1), grains.grain_size / 2, void_share=void)
    if len(areas) < FEWEST_PORES or porosity < _LEAST_POROSITY:
        few = f"The sections show too few pores to draw any: {porosity:.2%} of their area."
        findings = [few if len(areas) else "The sections show no pores.", *_about_void(void)]
        return PoreFit(model if void else None, measured, findings)

    model = replace(model, profile=_profile(cuts, porosity, len(areas)), error=error / porosity)
    # Small sections are each simulated several times.
    count = int(np.clip(_SIMULATED_PORES * len(cuts) // len(areas), len(cuts), _MOST_CUTS))
    simulated = (cuts * count)[: max(count // len(cuts), 1) * len(cuts)]
    model, drawn = _with_sizes(model, cuts, simulated, rng, progress)
    places, unsure = _places(replace(grains, pores=model), cuts, simulated, rng, progress)
    model = replace(model, places=places)
    chords = {"median_chord_um": _chords(cuts), "simulated_median_chord_um": drawn}
    measured |= {name: float(f"{median_chord(own):.3g}") for name, own in chords.items()}
    return PoreFit(model, measured, [*_about_pores(model, unsure), *_about_void(void)])


def without_void(cuts: Sequence[PorousCut]) -> tuple[float, list[PorousCut]]:
    """Give the void's share of the radius, or 0, and the cuts with it left out of their windows."""
    shown = [share for cut in cuts if (share := cut.void_share) is not None]
    if not shown:
        return 0.0, list(cuts)
    share = min(float(np.median(shown)), LARGEST_VOID)
    # A judgement: a cut this low would cross the void, even if its height is a little off.
    solid = [cut for cut in cuts if cut.void_share is None and cut.height_share < 0.6 * share]
    is_hollow = len(shown) >= len(solid)
    if solid:
        warn(
            f"{len(shown)} of the {len(shown) + len(solid)} sections near a particle's centre show "
            f"a void there. All particles are taken to {'have one' if is_hollow else 'have none'}. "
            "For both kinds, generate twice, with two values of `void_share`."
        )
    share *= is_hollow
    return share, [cut.outside_void(share) for cut in cuts]


def measured_porosity(cuts: Sequence[PorousCut]) -> tuple[float, float]:
    """Give the pores' share of the windows, and its standard error."""
    areas = [cut.pieces(cut.pores)[1] * cut.section.pixel_size**2 for cut in cuts]
    windows = np.array([cut.window.sum() * cut.section.pixel_size**2 for cut in cuts])
    own, whole = np.array([one.sum() for one in areas]), max(windows.sum(), 1e-300)
    porosity = own.sum() / whole
    # Pores fall independently, or else the particles differ by more than that.
    within = sum(np.square(one).sum() for one in areas) * (1 - porosity) ** 2
    between = np.square(own - porosity * windows).sum() * len(cuts) / max(len(cuts) - 1, 1)
    return float(porosity), float(np.sqrt(max(within, between)) / whole)


def median_chord(chords: np.ndarray) -> float:
    """Give the median of lengths in whole pixels, as if each stood for those that round to it."""
    values, counts = np.unique(chords, return_counts=True)
    return float(np.interp(0.5, (np.cumsum(counts) - counts / 2) / counts.sum(), values))


def smallest_pore(cuts: Sequence[PorousCut]) -> int:
    """Give the pixels of the smallest pore that any of the sections shows."""
    return min(filter(None, (cut.smallest for cut in cuts)), default=1)


def resolved(cut: PorousCut, pores: np.ndarray, smallest: int) -> np.ndarray:
    """Keep of simulated pores those that have as many pixels as the smallest measured one."""
    pieces, areas = cut.pieces(pores)
    return pores & ~((areas < smallest)[pieces] & (pieces > 0))


def _chords(cuts: Sequence[PorousCut]) -> np.ndarray:
    return np.concatenate([cut.chords(cut.pores) for cut in cuts])


def _profile(cuts: Sequence[PorousCut], porosity: float, count: int) -> np.ndarray:
    """Smooth the rings' porosities by a Gaussian process, whose strength the data choose."""
    shares = np.concatenate([cut.shares[cut.window] for cut in cuts])
    is_pore = np.concatenate([cut.pores[cut.window] for cut in cuts])
    pixels = [cut.section.pixel_size**2 for cut in cuts]
    weights = np.repeat(pixels, [cut.window.sum() for cut in cuts])
    rings = int(np.clip(count // _PORES_PER_RING, 1, _MOST_RINGS))
    ring = np.minimum((shares - shares.min()) / np.ptp(shares) * rings, rings - 1).astype(int)
    ring = np.unique(ring, return_inverse=True)[1]
    areas = np.bincount(ring, weights)
    places, values = (np.bincount(ring, weights * own) / areas for own in (shares, is_pore))
    sizes = np.concatenate(
        [cut.pieces(cut.pores)[1] * a for cut, a in zip(cuts, pixels, strict=True)]
    )
    typical, knots = np.square(sizes).sum() / sizes.sum(), np.linspace(0, 1, _KNOTS)

    def fitted(variation: float, expected: np.ndarray) -> tuple[float, np.ndarray]:
        def covariance(at: np.ndarray) -> np.ndarray:
            apart = np.abs(np.clip(at, places[0], places[-1])[:, None] - places)
            at = np.clip(at, places[0] - _FORESIGHT, places[-1] + _FORESIGHT)
            trend = np.outer(at - 0.5, places - 0.5) / _SMOOTHING**2
            return porosity**2 * (100 + variation**2 * (np.exp(-apart / _SMOOTHING) + trend))

        whole = covariance(places) + np.diag(expected * (1 - expected) * typical / areas + 1e-12)
        pull = np.linalg.solve(whole, values)
        evidence = -(values @ pull + np.linalg.slogdet(whole)[1]) / 2
        return evidence - _TREND_EVIDENCE * bool(variation), covariance(knots) @ pull

    level = np.full(len(areas), porosity)
    variation = max(_VARIATIONS, key=lambda one: fitted(one, level)[0])
    # A dense ring has little noise.
    first = np.interp(places, knots, fitted(variation, level)[1])
    profile = np.maximum(fitted(variation, np.clip(first, porosity / 10, 0.5))[1], 0)
    profile *= porosity / np.average(np.interp(shares, knots, profile), weights=weights)
    return np.minimum(profile, MOST_LOCAL_POROSITY)


def _with_sizes(
    model: PoreModel,
    cuts: Sequence[PorousCut],
    simulated: Sequence[PorousCut],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[PoreModel, np.ndarray]:
    """Match the chords' distribution and the walls' directions. Also give the model's chords.

    The porosity gains the specks that the sections have lost.
    """
    measured, smallest = np.sort(_chords(cuts)), smallest_pore(cuts)
    count = sum(len(cut.pieces(cut.pores)[1]) - 1 for cut in cuts)
    walls = np.diff(np.log(sum(cut.walls(cut.pores) for cut in cuts)))[0]
    walls *= count / (count + _PRIOR_PORES)

    def simulate(model: PoreModel) -> tuple[list[np.ndarray], np.ndarray, float]:
        whole = [_scattered(model, cut, rng) for cut in simulated]
        kept = [resolved(cut, one, smallest) for cut, one in zip(simulated, whole, strict=True)]
        chords = [cut.chords(one) for cut, one in zip(simulated, kept, strict=True)]
        lost = 1 - sum(map(np.sum, kept)) / max(sum(map(np.sum, whole)), 1)
        return kept, np.sort(np.concatenate([*chords, measured[:1]])), lost

    def resized(model: PoreModel, chords: np.ndarray) -> PoreModel:
        return replace(
            model, size=model.size * float(np.clip(measured.mean() / chords.mean(), 0.5, 2))
        )

    model = replace(model, size=1.5 * float(measured.mean()))  # as for spheres of one size
    for _ in range(_ROUNDS + 1):
        images, chords, _ = simulate(model)
        own = sum(cut.walls(one) for cut, one in zip(simulated, images, strict=True))
        # A central cut's walls go with about this power of the stretch.
        stretch = model.stretch * np.exp((walls - np.diff(np.log(own + 1e-300))[0]) / 1.5)
        model = replace(resized(model, chords), stretch=float(np.clip(stretch, *STRETCH_LIMITS)))

    def with_spread(model: PoreModel, spread: float, rounds: int) -> PoreModel:
        model = replace(model, spread=spread)
        for _ in range(rounds):
            model = resized(model, simulate(model)[1])
        return model

    logs = -np.square((np.array(_SPREADS) - _USUAL_SPREAD[0]) / _USUAL_SPREAD[1]) / 2
    for number, spread in enumerate(_SPREADS):
        progress("Fitting the pores", number / len(_SPREADS) / 2)
        model = with_spread(model, spread, _ROUNDS - 1)
        chords = simulate(model)[1]
        below = [np.searchsorted(one, measured, "right") / len(one) for one in (measured, chords)]
        # Cramér and von Mises's distance. Chance gives it a mean of 1/6 over the number of pores.
        logs[number] -= 3 * min(count, _SIMULATED_PORES) * np.square(below[0] - below[1]).mean()
    spread = float(np.average(_SPREADS, weights=np.exp(logs - logs.max())))
    model = with_spread(model, round(spread, 3), _ROUNDS + 1)
    _, chords, lost = simulate(model)
    if lost > _NOTABLE_LOSS:
        warn(
            "Many pores are too small for the sections' pixels, so the porosity is partly an "
            "estimate, and may be too low. Scan with a finer step."
        )
    profile = model.profile / (1 - min(lost, _MOST_LOST))
    return replace(model, profile=np.minimum(profile, MOST_LOCAL_POROSITY).round(5)), chords


def _scattered(model: PoreModel, cut: PorousCut, rng: np.random.Generator) -> np.ndarray:
    """Cut pores that lie anywhere, which needs no grains."""
    low, high = (np.r_[cut.height, cut.points[at]] for at in ((0, 0), (-1, -1)))
    spheroids = model.scatter(low, high, Surface.of_cut(cut.contour, cut.height), rng)
    solid = np.ones((1, *cut.pores.shape), np.uint16)
    stamp(spheroids, solid, section_grid(cut.section, cut.height), 0)
    return solid[0] == 0


def _places(
    grains: GrainModel,
    cuts: Sequence[PorousCut],
    simulated: Sequence[PorousCut],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[tuple[float, ...], float]:
    """Estimate the share of each of the `PLACES`, and the standard error of the first."""
    assert grains.pores is not None
    measured, covariance = _excess_contacts([(cut, cut.section.labels, cut.pores) for cut in cuts])
    expected, smallest = [], smallest_pore(cuts)
    for number, pure in enumerate(np.eye(len(PLACES))):
        progress("Fitting the pores", 0.5 + number / len(PLACES) / 2)
        model, drawn = replace(grains, pores=replace(grains.pores, places=tuple(pure))), []
        for cut in simulated:
            labels, pores = porous_cut(model, cut.section, cut.contour, cut.height, rng)
            drawn.append((cut, labels * ~pores, resolved(cut, pores, smallest)))
        expected.append(_excess_contacts(drawn)[0])
    steps = [(a, b, 20 - a - b) for a, b in product(range(21), repeat=2) if a + b <= 20]
    mixtures = np.array(steps) / 20
    errors = mixtures @ expected - measured
    logs = -np.sum(errors @ np.linalg.inv(covariance) * errors, axis=1) / 2
    logs -= np.log(21 - 20 * mixtures[:, 0])  # before the data, any share may lie anywhere
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ mixtures
    deviation = np.sqrt(weights @ np.square(mixtures - mean))[0]
    return tuple(mean.round(3).tolist()), float(deviation)


def _excess_contacts(
    images: Sequence[tuple[PorousCut, np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Give how many more pores touch 2, 3 and 4 grains than their mirror images do, as shares.

    The mirror images have the pores' own shapes, among the same grains. So a model that has neither
    quite right can still be compared. The covariance of the shares is given too.
    """
    own = np.concatenate([cut.contacts(labels, pores) for cut, labels, pores in images])
    mirrored = [
        cut.contacts(labels, np.flip(pores & cut.window, axes))
        for cut, labels, pores in images
        for axes in (0, 1, (0, 1))
    ]
    first, second = (
        np.vstack([counts[:, None] >= _CONTACTS, np.tri(4, 3, -1)])  # one of each, against none
        for counts in (own, np.concatenate(mirrored))
    )
    covariance = np.cov(first.T) / len(first) + np.cov(second.T) / len(second)
    return first.mean(axis=0) - second.mean(axis=0), covariance + _CONTACT_MISFIT**2 * np.eye(3)


def _warn_of_unseen_pores(cuts: Sequence[PorousCut]) -> None:
    records = ((cut.section.name, indexing_of(cut.section.provenance) or {}) for cut in cuts)
    if names := [name for name, record in records if record.get("pores_by") == "width"]:
        warn(
            f"The pattern quality of {', '.join(names)} does not tell pores from points that "
            "failed to index, so only wide gaps are taken as pores. The porosity may be wrong. "
            "Check the pores in napari."
        )
    for section in (cut.section for cut in cuts):
        share = section.provenance.get(CRACKS_KEY)
        if isinstance(share, float) and share > _LEAST_POROSITY:
            warn(
                f"{share:.1%} of {section.name} is empty but long and thin, as cracks are. That "
                "is not counted as pores, unless you have painted it into them in napari."
            )


def _about_pores(model: PoreModel, unsure: float) -> list[str]:
    facts = model.summary()
    low, high = facts["porosity_interval"]
    change = "It shows no clear change from core to rim."
    if np.ptp(model.profile) > 1e-3 * model.porosity:
        inner = max(model.void_share, 0.2)
        change = (
            f"It goes from {model.at(np.array(inner)):.1%} at {inner:.2f} radii to "
            f"{model.profile[-1]:.1%} at the surface."
        )
    places = "The sections cannot tell whether they prefer boundaries."
    if unsure < _DECIDED_SHARE:
        places = (
            f"{1 - model.places[0]:.0%} of them are centred on boundaries or junctions, give or "
            f"take {1.645 * unsure:.0%}."
        )
    return [
        f"The porosity is {facts['porosity']:.1%} ({low:.1%}–{high:.1%}). {change}",
        f"The pores are about {model.size:.2g} µm across. {places}",
    ]


def _about_void(share: float) -> list[str]:
    return [f"The particles have a central void of {share:.2f} radii."] * bool(share)
