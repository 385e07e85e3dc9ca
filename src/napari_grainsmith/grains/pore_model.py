"""The distribution of a material's pores: how many, how large, and where among the grains."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.diagram import Diagram, Grid
from napari_grainsmith.grains.junctions import onto_boundaries
from napari_grainsmith.grains.pores import stamp
from napari_grainsmith.grains.settings import LARGEST_VOID, ZONES
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.io.limits import LENGTHS, require_shape, require_within

PLACES = ("anywhere", "boundaries", "junctions")
"""Where a pore may have its centre: in a grain, between two, or between three."""
MOST_LOCAL_POROSITY = 0.9  # a judgement: it bounds the number of pores that must overlap
WIDEST_SPREAD, STRETCH_LIMITS = 0.8, (0.2, 5.0)  # judgements: they bound the number and the reach
# Diameters are cut off at this many deviations by volume. A judgement: beyond it, one pore would
# decide a particle's porosity, and countless specks its time.
_LARGEST_DEVIATION = 2.0
_MOST_KNOTS = 100  # a judgement: a fit writes 21
# So many probes measure a porosity of 4 % to about a tenth of a point.
_PROBES = 60_000
# Pores are drawn in batches, as multiples of the number that independent ones would need. Those at
# junctions overlap more. A judgement: what the last batch does not reach, more would not either.
_BATCHES = (1.15, 0.5, 1.0, 2.0, 4.0)
_BYTES_PER_PORE = 600  # an estimate: a pore's rows, and those of the search for its junction


@dataclass(frozen=True, eq=False)
class PoreModel:
    """Overlapping spheroids with log-normal sizes, and a central void.

    Attributes
    ----------
    profile
        The porosity outside the void, at evenly spaced shares of the radius from 0 to 1.
    size, spread
        The median diameter by volume in µm, and the standard deviation of its logarithm.
    stretch
        A pore's length along the radius over that across it.
    places
        The share of the pores at each of the `PLACES`.
    void_share
        The void's radius over the particle's.
    error
        The standard error of a measured porosity, as a share of it. None for a design.
    """

    profile: np.ndarray
    size: float
    spread: float = 0.25
    stretch: float = 1.0
    places: tuple[float, ...] = (0.0, 0.0, 1.0)
    void_share: float = 0.0
    error: float | None = None

    def at(self, shares: np.ndarray) -> np.ndarray:
        """Give the porosity at these shares of the radius, as if there were no void."""
        return np.interp(shares, np.linspace(0, 1, len(self.profile)), self.profile)

    def between(self, inner: float, outer: float) -> float:
        """Give the mean porosity between two shares of the radius, as if there were no void."""
        return float(self.at(np.cbrt(np.linspace(inner**3, outer**3, 401)[1::2])).mean())

    @property
    def porosity(self) -> float:
        """The pores' share of the volume outside the void."""
        return self.between(self.void_share, 1)

    def with_porosity(self, porosity: float) -> "PoreModel":
        """Scale the profile. Where that would pass its limit, it becomes flat."""
        profile = self.profile * porosity / (self.porosity or 1)
        if not self.porosity or profile.max() > MOST_LOCAL_POROSITY:
            profile = np.full(1, float(porosity))
        return replace(self, profile=profile, error=None)

    @property
    def reach(self) -> float:
        """The half length in µm of the longest pore."""
        longest = max(self.stretch ** (2 / 3), self.stretch ** (-1 / 3))
        return float(self.size / 2 * np.exp(_LARGEST_DEVIATION * self.spread) * longest)

    def scatter(
        self,
        low: np.ndarray,
        high: np.ndarray,
        surface: Surface,
        rng: np.random.Generator,
        multiple: float = 1.0,
        beyond: float = np.inf,
    ) -> np.ndarray:
        """Draw the independent spheroids that may reach into a box, in random order.

        Those are left out that cannot reach a solid which ends ``beyond`` µm outside the surface.
        """
        deviations = np.linspace(-_LARGEST_DEVIATION, _LARGEST_DEVIATION, 201)
        diameters = self.size * np.exp(self.spread * deviations)
        numbers = np.exp(-(deviations**2) / 2) / diameters**3
        volume = np.pi / 6 * np.average(diameters**3, weights=numbers)
        densest = -np.log1p(-self.profile.max())  # as in a Boolean model
        low, high = low - self.reach, high + self.reach
        expected = multiple * densest / volume * np.prod(high - low)
        require_memory(
            _BYTES_PER_PORE * expected,
            f"Drawing about {expected:.2g} pores",
            "Choose a smaller particle or larger pores, and check that lengths are in µm.",
        )
        draws = rng.random((rng.poisson(expected), 5))
        centres = low + (high - low) * draws[:, :3]
        shares = surface.shares(centres)
        kept = densest * draws[:, 3] < -np.log1p(-self.at(shares))
        kept &= np.linalg.norm(centres, axis=1) * (1 - 1 / shares) < beyond + self.reach
        levels = (np.cumsum(numbers) - numbers / 2) / numbers.sum()
        radii = np.interp(draws[kept, 4], levels, diameters)[:, None] / 2
        return np.hstack([centres[kept], radii * self.stretch ** np.array([2 / 3, -1 / 3])])

    def draw(
        self,
        diagram: Diagram,
        grain_length: float,
        box: tuple[np.ndarray, np.ndarray],
        surface: Surface,
        rng: np.random.Generator,
        beyond: float = np.inf,
        threads: int | None = 1,
    ) -> np.ndarray:
        """Add spheroids among the grains until the particle's part in a box has its porosity."""
        drawn, (low, high) = np.zeros((0, 5)), box
        counts = np.ceil((high - low) * np.cbrt(_PROBES / np.prod(high - low))).astype(int)
        steps = (high - low) / counts
        probes = Grid(tuple(counts.tolist()), low + steps / 2, np.diag(steps))
        shares = surface.shares(probes.origin + np.indices(counts).reshape(3, -1).T * steps)
        counted = (shares >= self.void_share) & (shares < 1)
        if not (wanted := round(self.at(shares[counted]).sum())):
            return drawn
        for multiple in _BATCHES:
            batch = self.scatter(low, high, surface, rng, multiple, beyond)
            grains = 1 + np.searchsorted(np.cumsum(self.places)[:-1], rng.random(len(batch)))
            batch[:, :3] = onto_boundaries(batch[:, :3], grains, diagram, grain_length, threads)
            drawn = np.vstack([drawn, batch])
            first = np.full(probes.shape, len(drawn) + 1, np.uint32)
            stamp(drawn, first, probes, np.arange(1, len(drawn) + 1))
            covered = np.cumsum(np.bincount(first.ravel()[counted], None, len(drawn) + 2)[:-1])
            if covered[-1] >= wanted:
                return drawn[: np.abs(covered - wanted).argmin()]
        if covered[-1] < 0.9 * wanted:  # a judgement of what a user would notice
            warn(
                f"Pores of {self.size:.2g} µm do not reach the model's porosity among these "
                "grains, or in so small a particle. Choose another `pore_size`."
            )
        return drawn

    def summary(self) -> dict[str, Any]:
        """Describe the pores in plain numbers."""
        porosity, void = self.porosity, self.void_share**3
        whole = void + (1 - void) * porosity
        # 1.645 is a normal distribution's 95 % point.
        margin = self.error and 1.645 * self.error * (1 - void) * porosity
        return {
            "porosity": round(whole, 5),
            "porosity_interval": margin
            and [round(max(whole - margin, void), 5), round(min(whole + margin, 1), 5)],
            "porosity_outside_void": round(porosity, 5),
            **{f"{zone}_porosity": round(self.between(*ends), 5) for zone, ends in ZONES.items()},
            "void_share": round(self.void_share, 4),
            "pore_size_um": float(f"{self.size:.4g}"),
            "size_spread": round(self.spread, 3),
            "radial_stretch": round(self.stretch, 2),
            "on_boundaries": round(self.places[1], 2),
            "on_junctions": round(self.places[2], 2),
        }

    def to_dict(self) -> dict[str, Any]:
        """Give plain values for JSON, which `from_dict` reads."""
        return vars(self) | {"profile": self.profile.tolist(), "places": list(self.places)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "PoreModel":
        """Rebuild a model from `to_dict`. Call it within `checking`."""
        profile, places = (np.array(stored[name], float) for name in ("profile", "places"))
        require_between("number of points in the porosity's profile", profile.size, 1, _MOST_KNOTS)
        require_shape("porosity's profile", profile, (profile.size,))
        require_within("porosity", profile, 0, MOST_LOCAL_POROSITY)
        require_shape("pores' places", places, (len(PLACES),))
        require_within("share of the pores' places", places, 0, 1)
        limits = {
            "size": LENGTHS,
            "spread": (0, WIDEST_SPREAD),
            "stretch": STRETCH_LIMITS,
            "void_share": (0, LARGEST_VOID),
        }
        for name, ends in limits.items():
            require_between(f"pores' {name.replace('_', ' ')}", float(stored[name]), *ends)
        require_between("porosity's error", stored["error"], 0, 100)
        numbers: dict[str, Any] = {name: float(stored[name]) for name in limits}
        return cls(profile, places=tuple(places.tolist()), error=stored["error"], **numbers)
