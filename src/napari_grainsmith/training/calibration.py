"""The intensity update: seed spacing and radial stretch set by comparing simulated sections.

The number of seeds has no gradient, so the GAN cannot learn it. The published method corrects one
intensity by the count of grains. Here that is done at each distance from the centre, and the mean
stretch and the tilt are corrected likewise. The GAN is left with the spread of sizes and shapes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.heights import CLUMPING
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.settings import STRETCH_LIMITS
from napari_grainsmith.grains.smoothing import hat_weights, smooth_profile, weighted_means
from napari_grainsmith.grains.voxeliser import voxelise
from napari_grainsmith.sections.descriptors import ks_distance
from napari_grainsmith.training.evidence import Evidence, measured_grains

SCORED_DESCRIPTORS = ("area_um2", "axis_ratio", "angle_deg")
_SIMULATED_GRAINS = 8000
_MOST_REPEATS = 50
_FEWEST_AT_A_KNOT = 3
_LARGEST_LOG_CHANGE = 0.7
_LARGEST_TILT = 0.6
# Rounder grains than this, as the logarithm of their stretch, have no axis to tilt.
_ELONGATED = 0.3
_FEWEST_ELONGATED = 50
# The published starting intensity, 0.0018 per pixel³ for grains 10 pixels across.
_FIRST_SPACING = 0.82


@dataclass(frozen=True, eq=False)
class Calibration:
    """Compares models with the measured sections."""

    evidence: Sequence[Evidence]
    measured: pd.DataFrame

    @classmethod
    def of(cls, evidence: Sequence[Evidence]) -> "Calibration":
        return cls(evidence, measured_grains(evidence))

    def first_guess(self, *, uses_profiles: bool) -> GrainModel:
        """Make an equiaxed model of about the right grain size."""
        size = float(np.median([item.grain_size for item in self.evidence]))
        reach = max(_farthest(item) for item in self.evidence)
        knots = int(np.clip(reach / size, 4, 20)) if uses_profiles else 1
        distances = np.linspace(0, self.measured["radius_um"].max(), knots)
        spacing = np.full(knots, _FIRST_SPACING * size)
        return GrainModel("fitted", distances, spacing, np.ones(knots), max_distance=reach)

    def simulate(
        self, model: GrainModel, rng: np.random.Generator, effort: int = 1
    ) -> pd.DataFrame:
        """Measure enough simulated sections, each like a measured one, for a steady comparison."""
        repeats = effort * min(-(-_SIMULATED_GRAINS // len(self.measured)), _MOST_REPEATS)
        return pd.concat(
            [item.measure(item.simulate(model, rng)) for item in list(self.evidence) * repeats]
        )

    def corrected(self, model: GrainModel, simulated: pd.DataFrame) -> GrainModel:
        """Take one Newton step of both profiles and the tilt towards the measured sections."""
        knots = model.distances
        stretch_step, stretch_variance = _stretch_steps(model, self.measured, simulated)
        present = np.log(model.mean_stretch_at(knots))
        tilt = _corrected_tilt(model, np.abs(present) > _ELONGATED, self.measured, simulated)
        before, after = _radial_share(model.tilt), _radial_share(tilt)
        radial = present * before + stretch_step
        wanted = smooth_profile(knots, radial / after, stretch_variance / after**2)
        change = np.clip(wanted, *np.log(STRETCH_LIMITS)) - present

        area_step, area_variance = _area_steps(knots, self.measured, simulated)
        # A section's area goes with the spacing squared and the cube root of the stretch.
        spacing_step = (area_step - change / 3) / 2
        spacing = smooth_profile(knots, np.log(model.spacing) + spacing_step, area_variance / 4)
        stretch = model.stretch * np.exp(change)
        return replace(model, spacing=np.exp(spacing), stretch=stretch, tilt=tilt)

    def scores(self, simulated: pd.DataFrame) -> dict[str, float]:
        """Give each descriptor's Kolmogorov-Smirnov distance on the held-out quarters."""
        held_out = self.held_out
        if len(held_out) < len(self.measured):
            simulated = simulated[simulated["scored"]]
        return {
            name: ks_distance(held_out[name].to_numpy(), simulated[name].to_numpy())
            for name in SCORED_DESCRIPTORS
        }

    @property
    def held_out(self) -> pd.DataFrame:
        """The grains that are scored: all of them where the quarters hold next to none."""
        held_out = self.measured[self.measured["held_out"]]
        return held_out if len(held_out) >= _FEWEST_AT_A_KNOT else self.measured


def measure_occupancy(model: GrainModel, rng: np.random.Generator) -> float:
    """Count the share of seeds that win space, which relates their spacing to the grains' size."""
    distance = 0.75 * (model.max_distance or 0.0)
    spacing = float(model.spacing_at(distance))
    # Only the share is wanted, so an even spacing and a small ball will do.
    even = replace(model, spacing=np.full_like(model.spacing, spacing), max_distance=10 * spacing)
    even = replace(even, distances=model.distances * 10 * spacing / (model.max_distance or 1.0))
    diagram = even.sample(13 * spacing, rng)
    grid = Grid.box((120, 120, 120), np.full(3, -11.9 * spacing), spacing / 5)
    wins = np.bincount(voxelise(diagram, grid).ravel(), minlength=len(diagram) + 1)[1:] > 0
    return float(wins[np.linalg.norm(diagram.seeds, axis=1) < 10 * spacing].mean())


def _farthest(item: Evidence) -> float:
    section = item.section
    points = section.corner + section.pixel_size * np.argwhere(section.labels)
    # The tips of a few protruding grains say nothing about the architecture out there.
    return float(np.hypot(np.quantile(np.hypot(*points.T), 0.99), item.height))


def _area_steps(
    knots: np.ndarray, measured: pd.DataFrame, simulated: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    def means(table: pd.DataFrame, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
        weights = hat_weights(table["radius_um"].to_numpy(), knots)
        return weighted_means(weights, table["area_um2"].to_numpy() ** power)

    (real, counts), (drawn, _) = means(measured), means(simulated)
    spread = np.nanmedian(means(measured, 2)[0] / real**2 - 1)
    return _limited(np.log(real / drawn), max(spread, 0.05), counts)


def _stretch_steps(
    model: GrainModel, measured: pd.DataFrame, simulated: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    stretch = model.mean_stretch_at(model.distances)

    def means(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        radius = table["radius_um"].to_numpy()
        # How much of a change in stretch a cut shows: all of it only through the centre.
        flat = (table["distance_um"].to_numpy() / np.interp(radius, model.distances, stretch)) ** 2
        shown = flat / np.maximum(flat + table["height_um"].to_numpy() ** 2, 1e-300)
        weights = hat_weights(radius, model.distances) * shown
        mean, total = weighted_means(weights, table["log_stretch"].to_numpy())
        information = weights @ shown
        with np.errstate(invalid="ignore"):
            return mean, information, information / total

    (real, information, sensitivity), (drawn, _, _) = means(measured), means(simulated)
    # Grains that touch the centre have no one radial direction. A section hardly shows their
    # stretch, so steps there would add up to a false core. The next knot's value holds instead.
    information[0] = 0
    spread = np.var(
        measured["log_stretch"]
        - np.interp(measured["radius_um"], model.distances, np.nan_to_num(real))
    )
    return _limited((real - drawn) / sensitivity, max(float(spread), 0.01), information)


def _radial_share(tilt: float) -> float:
    """Give how much of the stretch a section shows along the radius, as simulations find it.

    Steps that ignore this circle around the answer for dozens of rounds.
    """
    return 1 / (1 + 7 * tilt**2)


def _corrected_tilt(
    model: GrainModel, elongated: np.ndarray, measured: pd.DataFrame, simulated: pd.DataFrame
) -> float:
    """Match the part of the grains' elongation that lies diagonally to the radius."""

    def squares(table: pd.DataFrame) -> np.ndarray:
        table = table[np.interp(table["radius_um"], model.distances, elongated) > 0.5]
        excess = (table["elongation"] - 1) / (table["elongation"] + 1)
        twice = 2 * np.radians(table["angle_deg"])
        return np.column_stack([excess * np.cos(twice), excess * np.sin(twice)]) ** 2

    real, drawn = squares(measured), squares(simulated)
    if min(len(real), len(drawn)) < _FEWEST_ELONGATED:
        return 0.0
    along, diagonal = real.mean(axis=0)
    # A small turn by δ moves the share 4δ² of their difference from the one to the other.
    step = (diagonal - drawn[:, 1].mean()) / (4 * max(along - diagonal, 0.05))
    return float(np.sqrt(np.clip(model.tilt**2 + step, 0, _LARGEST_TILT**2)))


def _limited(steps: np.ndarray, spread: float, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(steps) & (counts >= min(_FEWEST_AT_A_KNOT, counts.max()))
    variances = np.where(known, CLUMPING * spread / np.maximum(counts, 1e-12), np.inf)
    return np.clip(np.nan_to_num(steps), -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE), variances
