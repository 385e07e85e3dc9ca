"""From oriented sections to a whole texture: against the radius, the grain and its neighbours.

A cut shows no grain's own three axes. So the tie is fitted to cuts of the grain model, whose 3D
grains are known. Those cuts also meet large grains more often, as the measured ones do.
"""

from collections.abc import Callable, Iterator, Sequence
from contextvars import Context
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from napari_grainsmith.compute.threads import map_with_progress
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.orientation_map import NMC_LAUE
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.rotations import angle_between_lines, c_axes
from napari_grainsmith.ebsd.symmetry import conjugate, multiply
from napari_grainsmith.grains.disorientations import (
    CLASSES,
    LOW_ANGLE,
    Disorientations,
    classes_of,
)
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.shape_tie import AXES, MOST_LOG_WEIGHT, MOST_SPIN, ShapeTie
from napari_grainsmith.grains.texture import Texture, fit_texture
from napari_grainsmith.sections.section import Section
from napari_grainsmith.training.crystal_cuts import (
    SIZE,
    SLENDERNESS,
    WIDTH,
    CutGrains,
    SimulatedCuts,
    measured_grains,
)
from napari_grainsmith.training.prepared import PreparedSection

# In standard errors. Chance passes this once in 15,000 trials, and a fit makes about 30.
_CLEAR = 4.0
_FEWEST_GRAINS = 50  # a judgement: fewer show no covariance
# Judgements that trade time for noise.
_SIMULATED_GRAINS, _MOST_CUTS, _EXAMPLES = 8000, 40, 300
# A judgement: a diagram's covariances differ from those of real grains by about this share.
_MISFIT = 0.05
# A judgement: the deviation of a log weight, and of the difference between two that are small.
_PRIOR_WEIGHT = 2.5
_FLAT_GRAINS = 15.0  # degrees between the two axes. A judgement: grown laths have 7
_LEAST_DIFFERENCE = 0.02  # of the boundaries. A judgement: less changes no simulation
_NEAR_AXIS = (
    35.0  # degrees. A judgement: a median under this is near an axis, where chance gives 60
)


@dataclass(frozen=True, eq=False)
class Crystals:
    """The measured grains that have an orientation, and their texture against the radius alone."""

    placed: Sequence[PreparedSection]
    texture: Texture
    grains: CutGrains
    quaternions: np.ndarray

    @classmethod
    def of(cls, prepared: Sequence[PreparedSection], texture: Texture | None) -> "Crystals | None":
        """Measure sections that have their heights. None where they have too few c-axes."""
        if texture is None or texture.grains is None:
            return None
        placed = [
            item
            for item in prepared
            if item.section.orientations is not None
            and (item.section.laue or NMC_LAUE) == texture.laue
        ]
        cuts, quaternions = zip(
            *(measured_grains(item, texture.laue) for item in placed), strict=True
        )
        if sum(np.count_nonzero(cut.weights) for cut in cuts) < _FEWEST_GRAINS:
            return None
        return cls(placed, texture, CutGrains.joined(cuts), np.vstack(quaternions))

    @property
    def products(self) -> np.ndarray:
        return self.grains.products(c_axes(self.quaternions))

    def simulate(
        self, model: GrainModel, rng: np.random.Generator, progress: Progress = no_progress
    ) -> SimulatedCuts:
        """Cut the model like each section, several times over where they are small."""
        repeats = -(-_SIMULATED_GRAINS // len(self.quaternions))
        items = [*self.placed] * int(np.clip(_MOST_CUTS // len(self.placed), 1, repeats))
        jobs = list(zip(items, rng.spawn(len(items)), strict=True))
        return SimulatedCuts.joined(
            map_with_progress(
                lambda job: SimulatedCuts.of(model, *job), jobs, progress, "Simulating crystals"
            )
        )

    def drawn(self, tie: ShapeTie, cuts: SimulatedCuts) -> np.ndarray:
        """Give c-axes by the same random numbers each time, so that two ties compare smoothly."""
        return self.texture.tied_c_axes(tie, cuts.centres, cuts.geometry, np.random.default_rng(0))

    def predicted(self, tie: ShapeTie, cuts: SimulatedCuts) -> np.ndarray:
        return cuts.grains.mean(cuts.grains.products(self.drawn(tie, cuts)))

    def is_clear(self, values: np.ndarray, expected: np.ndarray | float = 0.0) -> np.ndarray:
        """Tell for each column whether its mean is beyond chance from what is expected."""
        errors = np.sqrt(np.diag(self.grains.covariance(values)))
        return np.abs(self.grains.mean(values) - expected) > _CLEAR * errors


def quiet_crystals(prepared: Sequence[PreparedSection]) -> Crystals | None:
    """Do as `Crystals.of`, without the warnings that the final texture will give."""

    def texture() -> Texture | None:
        with collect_warnings(quiet=True):
            return fit_texture([item.section for item in prepared])

    return Crystals.of(prepared, Context().run(texture))  # out of any collector's reach


def flatness_shown(
    crystals: Crystals, model: GrainModel, rng: np.random.Generator
) -> tuple[float, float, float] | None:
    """Give the least flatness that the c-axes show, its standard error, and the model's own.

    All are logarithms of the grains' middle over their short axis. A grain whose c-axis stands out
    of the cut is cut wide, and the more so the flatter it is. It is compared with grains whose
    c-axis is their slowest direction of growth: a looser tie would need flatter grains still. None
    where the sections show no such tie.
    """
    products, columns = crystals.products, [WIDTH, SLENDERNESS]
    measured = crystals.grains.mean(products)[columns]
    if not (crystals.is_clear(products)[columns].any() and measured[0] > 0 > measured[1]):
        return None
    cuts = crystals.simulate(model, rng)
    shortest = cuts.geometry.axes[:, 2]
    # A rod has no slowest direction, so there its shortest axis must do.
    is_flat = np.median(angle_between_lines(cuts.slowest, shortest)) < _FLAT_GRAINS
    most = cuts.grains.mean(cuts.grains.products(cuts.slowest if is_flat else shortest))[columns]
    weighted = np.linalg.solve(crystals.grains.covariance(products[:, columns]), most)
    ratio, error = weighted @ measured / (weighted @ most), (weighted @ most) ** -0.5
    own = float(cuts.grains.mean(cuts.log_flatness))
    return own * ratio, own * float(np.hypot(error, _MISFIT * ratio)), own


def fit_crystals(
    sections: Sequence[Section],
    prepared: Sequence[PreparedSection],
    model: GrainModel,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> tuple[Texture | None, list[str]]:
    """Learn the texture of sections that have their heights, and say what was found."""
    texture = fit_texture(sections)
    if (crystals := Crystals.of(prepared, texture)) is None:
        return texture, []
    cuts = crystals.simulate(model, rng, progress)
    texture = replace(crystals.texture, tie=_tie(crystals, cuts))
    drawn = texture.draw(cuts.centres, rng, cuts.geometry)
    texture = replace(texture, neighbours=_neighbours(crystals, cuts, drawn, rng))
    return texture, [*_about_tie(texture.tie, cuts, drawn), _about_neighbours(texture.neighbours)]


def _tie(crystals: Crystals, cuts: SimulatedCuts) -> ShapeTie | None:
    """Fit each part of the tie that the sections show beyond chance."""
    grains, products, tie = crystals.grains, crystals.products, ShapeTie()
    measured = grains.mean(products)
    if crystals.is_clear(products)[:SIZE].any():
        covariance = grains.covariance(products) + np.diag(_MISFIT * measured) ** 2
        weights = np.linalg.inv(covariance[:SIZE, :SIZE])

        def misfit(long: float, middle: float) -> float:
            errors = (crystals.predicted(ShapeTie(long, middle), cuts) - measured)[:SIZE]
            logs = np.array([long, middle, 0])
            return float(
                errors @ weights @ errors + np.square(logs - logs.mean()).sum() / _PRIOR_WEIGHT**2
            )

        tie = ShapeTie(*_least(misfit, 2, MOST_LOG_WEIGHT))
    if crystals.is_clear(products, crystals.predicted(tie, cuts))[SIZE]:

        def size_misfit(size: float) -> float:
            return abs(crystals.predicted(replace(tie, size=size), cuts)[SIZE] - measured[SIZE])

        tie = replace(tie, size=_least(size_misfit, 1, 1.0)[0])
        if not crystals.is_clear(products, crystals.predicted(ShapeTie(size=tie.size), cuts)).any():
            tie = ShapeTie(size=tie.size)  # it explains the outlines too
    spins, laue = grains.spins(crystals.quaternions, crystals.texture.laue), crystals.texture.laue
    if crystals.is_clear(spins)[0]:
        axes = crystals.drawn(tie, cuts)

        def spin_misfit(level: float) -> float:
            own, rng = replace(tie, spin=np.sinh(level)), np.random.default_rng(0)
            drawn = own.orientations(axes, cuts.geometry.axes[:, 0], laue, rng)
            return abs(cuts.grains.mean(cuts.grains.spins(drawn, laue)) - grains.mean(spins))[0]

        level = _least(spin_misfit, 1, np.arcsinh(MOST_SPIN) - 0.01)[0]
        tie = replace(tie, spin=round(float(np.sinh(level)), 3))
    return None if tie == ShapeTie() else tie


def _least(misfit: Callable[..., float], count: int, most: float) -> tuple[float, ...]:
    """Search ever finer grids within ±``most``, since the misfit is a little rough."""
    best, reach = (0.0,) * count, most
    for points in (9, 5, 5, 5):
        axes = [np.clip(at + np.linspace(-reach, reach, points), -most, most) for at in best]
        best = min(product(*axes), key=lambda values: misfit(*values))
        reach *= 2 / (points - 1)
    return tuple(round(float(value), 3) for value in best)


def _neighbours(
    crystals: Crystals, cuts: SimulatedCuts, drawn: np.ndarray, rng: np.random.Generator
) -> Disorientations | None:
    """Keep the measured boundaries, unless independent grains would have the like."""
    laue, lengths = crystals.texture.laue, crystals.grains.lengths
    if not len(lengths):
        return None
    first, second = crystals.quaternions[crystals.grains.pairs]
    classes = classes_of(first, second, laue)
    by_chance = classes_of(drawn[cuts.grains.pairs[0]], drawn[cuts.grains.pairs[1]], laue)
    # Segmenting has joined the neighbours that are closer than its tolerance.
    seen = cuts.grains.lengths * (by_chance >= classes.min())
    shares = np.array([np.bincount(classes, row, CLASSES) for row in (lengths, 1 + 0 * lengths)])
    shares = shares / shares.sum(axis=1, keepdims=True)
    expected = np.bincount(by_chance, seen, CLASSES) / max(seen.sum(), 1e-300)
    # One over the number of equal boundaries that would be as noisy, in both samples.
    noise = sum(np.square(own).sum() / max(own.sum(), 1e-150) ** 2 for own in (lengths, seen))
    ours, theirs = (np.r_[own, np.cumsum(own)] for own in (shares[0], expected))
    both = (ours + theirs) / 2
    errors = np.sqrt(np.maximum(both * (1 - both), 0) * noise)
    if not np.any(np.abs(ours - theirs) > np.maximum(_CLEAR * errors, _LEAST_DIFFERENCE)):
        return None
    # Evenly through the classes' order, so that a rare class has its examples too.
    order = np.lexsort((rng.random(len(classes)), classes))
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _EXAMPLES).astype(int))]
    examples = multiply(conjugate(first[chosen]), second[chosen])
    return Disorientations(shares.round(5), examples.round(4))


def _about_tie(tie: ShapeTie | None, cuts: SimulatedCuts, drawn: np.ndarray) -> Iterator[str]:
    if tie is None or not (tie.long or tie.middle):
        yield "The sections show no tie between a grain's shape and its c-axis, so none is drawn."
    else:
        angles = np.median(angle_between_lines(c_axes(drawn)[:, None], cuts.geometry.axes), axis=0)
        axis = int(angles.argmin() if angles.min() < _NEAR_AXIS else angles.argmax())
        yield f"The c-axis lies a median of {angles[axis]:.0f}° from its grain's {AXES[axis]} axis."
    if tie is not None and tie.spin:
        where = "along an a-axis" if tie.spin > 0 else "midway between two a-axes"
        yield f"A grain's longest axis tends to lie {where}."
    if tie is not None and tie.size:
        yield f"Large grains have c {'further from' if tie.size > 0 else 'nearer to'} the radius."


def _about_neighbours(neighbours: Disorientations | None) -> str:
    if neighbours is None:
        return "Neighbouring grains show no relation of their orientations beyond the texture."
    return (
        f"{neighbours.low_angle_share:.0%} of the boundaries' length is under {LOW_ANGLE:g}°, and "
        f"{neighbours.twin_share:.0%} is between twins. Generated particles match that."
    )
