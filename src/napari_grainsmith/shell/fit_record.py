"""What a model keeps of its data: enough for the figures, without the particles themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.io.limits import stored_numbers
from napari_grainsmith.shell.marginal import (
    effective_count,
    weighted_ks,
    weighted_quantiles,
)
from napari_grainsmith.shell.settings import MAX_ORDER

PAPER_DESCRIPTORS = ("max_diameter_um", "compactness", "aspect_ratio", "sphericity")
DESCRIPTORS = ("diameter_um", *PAPER_DESCRIPTORS)
LEFT_OUT_REASONS = {
    "on_border": "on the border",
    "too_small": "too small",
    "not_star_shaped": "far from star-shaped",
}
_TITLES = {
    "diameter_um": "Equivalent diameter (µm)",
    "max_diameter_um": "Longest diameter (µm)",
    "compactness": "Compactness",
    "aspect_ratio": "Aspect ratio",
    "sphericity": "Sphericity",
}

# Judgements for a small panel: a readable number of bars, whose range no outlier stretches.
_FEWEST_BINS, _MOST_BINS = 6, 30
_SHOWN = (0.005, 0.995)
_PERCENTILES = (0.1, 0.5, 0.9)
_LARGEST_STORED = 1e30  # far beyond any length, density or count, and still safe to plot


@dataclass(frozen=True)
class Contrast:
    """One quantity, measured against simulated."""

    edges: list[float]
    measured: list[float]
    simulated: list[float]
    """Probability densities between the edges."""
    measured_percentiles: list[float]
    simulated_percentiles: list[float]
    """At 10, 50 and 90 %."""
    ks: float

    @classmethod
    def between(
        cls, a: np.ndarray, a_weights: np.ndarray, b: np.ndarray, b_weights: np.ndarray
    ) -> "Contrast":
        """Compare a weighted measured sample ``a`` with a simulated one ``b``."""
        samples = ((a, a_weights), (b, b_weights))
        ends = np.array([weighted_quantiles(x, w, _SHOWN) for x, w in samples])
        margin = 1e-3 * max(np.abs(ends).max(), 1e-9)
        bins = int(np.clip(2 * np.sqrt(effective_count(a_weights)), _FEWEST_BINS, _MOST_BINS))
        edges, width = np.linspace(ends.min() - margin, ends.max() + margin, bins + 1, retstep=True)
        densities = [np.histogram(x, edges, weights=w / w.sum())[0] / width for x, w in samples]
        percentiles = [weighted_quantiles(x, w, _PERCENTILES) for x, w in samples]
        ks = round(weighted_ks(a, a_weights, b, b_weights), 4)
        measured, simulated = map(rounded, densities)
        measured_points, simulated_points = map(rounded, percentiles)
        return cls(rounded(edges, 7), measured, simulated, measured_points, simulated_points, ks)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Contrast":
        bins = len(stored["measured"])
        require_between("number of a histogram's bins", bins, 1, _MOST_BINS)
        shapes = [(bins + 1,), (bins,), (bins,), (3,), (3,), ()]
        named = zip(fields(cls), shapes, strict=True)
        return cls(*(_numbers(stored, field.name, *shape) for field, shape in named))


@dataclass(frozen=True)
class FitRecord:
    """A model set against a sample of particles, or of outlines where ``dimensions`` is 2."""

    dimensions: int
    count: int
    descriptors: dict[str, Contrast]
    coefficients: list[Contrast]
    """For orders 0 to L, in µm. Outlines have none."""
    fit_errors: list[list[float]]
    """For each order from 0, the 10, 50 and 90 % points of the fit's error over the mean radius."""
    draws: int
    rejected: int
    """Proposals thrown away, for a radius of 0 or less, on the way to ``draws`` shells."""
    distance_correlation: list[float] | None = None
    """Of the first coefficient with each of the others."""
    chance_correlation: float | None = None
    """What the same numbers give on average once they are shuffled."""

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], order: int) -> "FitRecord":
        """Read the record of a model of this order."""
        dimensions, count, draws, rejected = (
            int(_numbers(stored, key)) for key in ("dimensions", "count", "draws", "rejected")
        )
        if (dimensions, len(stored["coefficients"])) not in ((2, 0), (3, order + 1)):
            raise ValueError("particles have a histogram for each order, and outlines none")
        correlated = stored.get("distance_correlation") is not None
        return cls(
            dimensions,
            count,
            {name: Contrast.from_dict(stored["descriptors"][name]) for name in DESCRIPTORS},
            [Contrast.from_dict(item) for item in stored["coefficients"]],
            _numbers(stored, "fit_errors", MAX_ORDER + 1, 3),
            draws,
            rejected,
            _numbers(stored, "distance_correlation", (order + 1) ** 2 - 1) if correlated else None,
            _numbers(stored, "chance_correlation") if correlated else None,
        )


def descriptor_title(name: str, dimensions: int) -> str:
    """Name a descriptor of particles, or of outlines, with its unit."""
    return "Circularity" if (name, dimensions) == ("sphericity", 2) else _TITLES[name]


def _numbers(stored: Mapping[str, Any], key: str, *shape: int) -> Any:
    limits = -_LARGEST_STORED, _LARGEST_STORED
    return stored_numbers(f"fit's '{key}'", stored[key], shape, *limits).tolist()


def rounded(values: Any, digits: int = 5) -> list[float]:
    """Keep the digits that mean something, so that the stored file stays small."""
    return [float(f"{value:.{digits}g}") for value in values]
