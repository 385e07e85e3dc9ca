"""The numbers that a fit varies, what is assumed of them, and the model that they stand for.

Each of the model's eight parameters has a value at the rim and one in the core. The core gives way
to the rim at a fitted position, over a fitted width. Size and stretch also have a slope. These
numbers, with the misfit of each statistic, are the fit's unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from napari_grainsmith.grains.model import PARAMETER_NAMES, GrainModel
from napari_grainsmith.sections.statistics import STATISTICS

_COUNT = len(PARAMETER_NAMES)
_STRETCH, _FLATNESS = PARAMETER_NAMES.index("stretch"), PARAMETER_NAMES.index("flatness")
RIM, CORE = slice(0, _COUNT), slice(_COUNT, 2 * _COUNT)
RIM_FLATNESS = RIM.start + _FLATNESS
SLOPES = slice(CORE.stop, CORE.stop + 2)
EDGE, LOG_WIDTH, ENDING = range(SLOPES.stop, SLOPES.stop + 3)
"""``ENDING`` is 1 where no grain starts outside the surface, and 0 where the surface only cuts."""
MISFIT = slice(ENDING + 1, ENDING + 1 + STATISTICS)
"""What all rings' statistics have beyond the model's, since no real grains are a diagram."""
UNKNOWNS = MISFIT.stop
RESIZING = np.isin(np.arange(UNKNOWNS), [RIM.start, CORE.start]) * 1.0
"""The direction in which all grains grow alike."""

# A flatness or a spread shows only in second order at first. Below these values, which are
# judgements, its coordinate goes with its square, so that the statistics have a slope at zero too.
_KNEES = np.array([0.3, 0.08, 0.1, 0.05, 0.1])
_BENT = slice(2, 7)
_TILT = PARAMETER_NAMES.index("tilt")


def to_coordinates(natural: np.ndarray) -> np.ndarray:
    """Convert (..., 8) parameters, with the spacing in grain sizes, to what the fit varies."""
    values = np.array(natural, float)
    values[..., :3] = np.log(values[..., :3])
    values[..., _BENT] = np.hypot(values[..., _BENT], _KNEES) - _KNEES
    # Large tilts all look alike.
    values[..., _TILT] = np.log1p(values[..., _TILT] / _KNEES[1]) / 3
    return values


def to_parameters(coordinates: np.ndarray) -> np.ndarray:
    """Undo `to_coordinates`."""
    values = np.array(coordinates, float)
    values[..., _TILT] = _KNEES[1] * np.expm1(3 * values[..., _TILT])
    values[..., _BENT] = np.sqrt(np.maximum((values[..., _BENT] + _KNEES) ** 2 - _KNEES**2, 0))
    values[..., :3] = np.exp(values[..., :3])
    values[..., -1] = np.clip(values[..., -1], 0, 1)
    return values


# The parameters' bounds are judgements: a wider range costs the surrogates precision. They are
# trained within it, so they must be trained again if it changes.
LEAST_LOCAL = to_coordinates(np.array([0.15, 0.15, 1, 0, 0, 0, 0, 0]))
MOST_LOCAL = to_coordinates(np.array([4, 9, 6, 2, 0.8, 0.35, 0.5, 1]))


_FREE = np.full(STATISTICS, np.inf)
# Then come the bounds of the slopes, and of the core's edge and width in radii: judgements that
# keep both a core and a rim within the particle.
LOWEST = np.r_[LEAST_LOCAL, LEAST_LOCAL, -2, -2, 0.12, np.log(0.01), 0, -_FREE]
HIGHEST = np.r_[MOST_LOCAL, MOST_LOCAL, 2, 2, 0.95, np.log(0.2), 1, _FREE]

# The priors are judgements, wide enough that a hundred grains overrule them: the usual rim, its
# deviation, that of the core from the rim, those of the slopes, and the core's edge, its log width
# and the `ENDING`.
_USUAL = to_coordinates(np.array([0.85, 1.5, 1, 0.15, 0.1, 0, 0.11, 0.2]))
_USUAL_SD = np.array([0.7, 1.0, 0.6, 0.4, 0.3, 0.06, 0.08, 0.5])
_CORE_SD = np.array([0.25, 1.0, 0.5, 0.25, 0.1, 0.03, 0.03, 0.15])
_LEAST_ERROR = 0.02  # of a flatness that is given, which keeps the prior finite
_HELD_EDGE = 0.03  # its deviation then. A judgement: about a quarter of a grain
_SLOPE_SD = np.array([0.4, 0.4])
_EDGES, _EDGES_SD = np.array([0.45, np.log(0.025), 0.5]), np.array([0.2, 0.8, 0.5])


class Strengths(NamedTuple):
    """Factors on the prior's deviations. The sections choose them, from the values below.

    So a profile stays flat, and grains stay rods, unless the sections show otherwise.
    """

    core: float
    slopes: float
    misfit: float
    flatness: float


OPEN: Strengths = Strengths(1.0, 1.0, 1.0, 1.0)
# Judgements: each prior is nearly shut, half open or open. More levels would cost more time.
CORES, SLOPINGS, MISFITS, RODS = (0.06, 0.3, 1.0), (0.12, 0.35, 1.0), (1.0, 2.0, 4.0), 0.01

# Judgements, in radii: slopes pivot between core and rim, and end well outside a usual particle.
_MIDDLE, _FURTHEST = 0.65, 1.5
# A judgement: a grain's centre lies this many grain sizes from its seed, which blurs the edge.
_BLUR = 0.15
# A judgement: knots 3 % of the radius apart, about the usual width of the core's edge.
_KNOTS = 33


def flatness_coordinate(flatness: float) -> float:
    """Give what the fit varies for a flatness, within its bounds."""
    return float(min(np.hypot(np.log(flatness), _KNEES[0]) - _KNEES[0], MOST_LOCAL[_FLATNESS]))


def first_guess(edge: float, stretch: float, flatness: float, spread: float = 0.1) -> np.ndarray:
    """Start with these rim grains around an equiaxed core."""
    # Of wide sizes, the large grains fill most of a section. A start need only be roughly right.
    natural = [0.85 * np.exp(0.08 - 0.8 * spread), stretch, flatness, 0.15, spread, 0, 0.1, 0.2]
    rim = to_coordinates(np.array(natural))
    values = np.r_[rim, rim, 0, 0, edge, _EDGES[1:], np.zeros(STATISTICS)]
    values[CORE][1:3] = 0
    return values


def habits(values: np.ndarray, strengths: Strengths) -> Iterator[tuple[np.ndarray, Strengths]]:
    """Give starts for rods and for a free flatness, whose central cuts have like axis ratios."""
    rods = values.copy()
    for zone in (RIM, CORE):
        rods[zone][_STRETCH] += values[zone][_FLATNESS] / 2
        rods[zone][_FLATNESS] = 0
    yield np.clip(rods, LOWEST, HIGHEST), strengths._replace(flatness=RODS)
    yield values, strengths._replace(flatness=1.0)


class ShownFlatness(NamedTuple):
    """The rim's flatness as the c-axes show it, its standard error, and where that rim begins.

    The edge is held too, or a fit whose outlines favour rods would escape into a thin rim.
    """

    flatness: float
    error: float
    edge: float


def prior(
    misfit: np.ndarray, strengths: Strengths, shown: ShownFlatness | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean, and the matrix that turns deviations from it into standard normal ones.

    ``misfit`` is that matrix for the `MISFIT` alone.
    """
    core, slopes, excess, flatness = strengths
    deviations = np.r_[_USUAL_SD, core * _CORE_SD, slopes * _SLOPE_SD, _EDGES_SD]
    deviations[[_FLATNESS, CORE.start + _FLATNESS]] *= flatness
    usual, edges = _USUAL.copy(), _EDGES.copy()
    if shown is not None:
        usual[_FLATNESS], deviations[_FLATNESS] = shown.flatness, max(shown.error, _LEAST_ERROR)
        edges[0], deviations[EDGE] = shown.edge, _HELD_EDGE
    whitener = np.diag(np.r_[1 / deviations, np.zeros(STATISTICS)])
    whitener[CORE, RIM] = -whitener[CORE, CORE]
    whitener[MISFIT, MISFIT] = misfit / excess
    return np.r_[usual, usual, 0, 0, edges, np.zeros(STATISTICS)], whitener


@dataclass(frozen=True)
class RadialScale:
    """How positions are measured: by ``scaling``, in a typical ``radius``, given in grain sizes."""

    scaling: str
    radius: float

    def positions(self, shares: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
        """Place points that lie at these shares of particles' radii."""
        if self.scaling == "share":
            return shares
        if self.scaling == "distance":
            return shares * radii / self.radius
        return 1 - (1 - shares) * radii / self.radius

    def local(
        self, values: np.ndarray, positions: np.ndarray, blurred: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the parameters' coordinates at each position, and how much of the core it has."""
        width = np.hypot(np.exp(values[LOG_WIDTH]), blurred * _BLUR / self.radius)
        core = expit((values[EDGE] - positions) / width)
        local = values[RIM] + core[..., None] * (values[CORE] - values[RIM])
        local[..., :2] += _from_middle(positions)[..., None] * values[SLOPES]
        return local, core

    def slopes(self, values: np.ndarray, positions: np.ndarray, core: np.ndarray) -> np.ndarray:
        """Differentiate `local` by the unknowns before ``ENDING``: (..., parameters, unknowns)."""
        own = np.exp(values[LOG_WIDTH])
        width = np.hypot(own, _BLUR / self.radius)
        slopes = np.zeros((*positions.shape, _COUNT, ENDING), np.float32)
        each = np.arange(_COUNT)
        slopes[..., each, each] = 1 - core[..., None]
        slopes[..., each, each + _COUNT] = core[..., None]
        slopes[..., each[:2], each[:2] + SLOPES.start] = _from_middle(positions)[..., None]
        moved = (core * (1 - core) / width)[..., None] * (values[CORE] - values[RIM])
        slopes[..., EDGE] = moved
        slopes[..., LOG_WIDTH] = (
            moved * ((positions - values[EDGE]) * (own / width) ** 2)[..., None]
        )
        return slopes

    def model(self, values: np.ndarray, size: float, like: GrainModel) -> GrainModel:
        """Give ``like`` the profiles of these unknowns. ``size`` is the grain size in µm."""
        reach, shares = like.max_distance or 0.0, np.linspace(0, 1, _KNOTS)
        local = self.local(values, self.positions(shares, reach / size), blurred=False)[0]
        natural = to_parameters(np.clip(local, LEAST_LOCAL, MOST_LOCAL))
        natural[:, 0] *= size
        profiles = dict(zip(PARAMETER_NAMES, natural.T.copy(), strict=True))
        return replace(like, distances=reach * shares, scaling=self.scaling, **profiles)


def _from_middle(positions: np.ndarray) -> np.ndarray:
    return np.clip(positions, 1 - _FURTHEST, _FURTHEST) - _MIDDLE
