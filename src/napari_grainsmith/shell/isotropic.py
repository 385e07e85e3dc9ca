"""The isotropic law: size and each order's roughness, joined by a Gaussian copula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from napari_grainsmith.shell.harmonics import order_norms, with_norms
from napari_grainsmith.shell.marginal import Marginal, effective_count
from napari_grainsmith.shell.settings import MAX_ORDER
from napari_grainsmith.shell.skew import skewed

SMOOTHEST = 1e-6
"""A floor for relative norms, whose logs are taken."""

_SIZE_SCORE_LIMIT = 3.0


@dataclass(frozen=True, eq=False)
class IsotropicLaw:
    """The joint law of a shell's diameter and, for each order, its norm over the first coefficient.

    Each order's direction is drawn uniformly on its sphere, so no axis is special.
    """

    name: ClassVar[str] = "isotropic"

    diameters: Marginal
    roughness: tuple[Marginal, ...]
    correlation: np.ndarray
    """Of the normal scores: the diameter's first, then orders 1 to L, then any excess area's."""
    excess_area: Marginal | None = None
    """Of all orders together. The copula alone would let their sum vary too widely."""
    skew: float = 0.0
    """Above 0 the orders line up so that lobes stand out further than hollows go in."""

    @classmethod
    def fit(
        cls, diameters: np.ndarray, coefficients: np.ndarray, weights: np.ndarray, skew: float = 0.0
    ) -> "IsotropicLaw":
        norms = order_norms(coefficients)
        roughness = np.maximum(norms[:, 1:] / norms[:, :1], SMOOTHEST)
        order = roughness.shape[1]
        columns = [diameters, *roughness.T]
        if order >= 2:
            columns.append(excess_areas(roughness).sum(axis=1))
        marginals = [Marginal.fit(column, weights) for column in columns]
        scores = [marginal.score(x) for marginal, x in zip(marginals, columns, strict=True)]
        covariance = np.atleast_2d(np.cov(scores, aweights=weights))
        # One imagined, uncorrelated particle keeps it positive definite in the smallest sample.
        covariance += np.eye(len(columns)) / effective_count(weights)
        by_order, excess_area = (
            tuple(marginals[1 : order + 1]),
            marginals[-1] if order >= 2 else None,
        )
        return cls(marginals[0], by_order, as_correlation(covariance), excess_area, skew)

    @property
    def order(self) -> int:
        return len(self.roughness)

    def draw_diameter(self, rng: np.random.Generator) -> float | None:
        """Draw the size first, so that rejecting a shape leaves the size law as it is."""
        return float(self.diameters.value(rng.standard_normal()))

    def propose(self, rng: np.random.Generator, diameter: float | None) -> np.ndarray:
        """Draw a shape, at any scale, with the roughness of particles of this diameter."""
        scores = rng.standard_normal(len(self.correlation))
        scores[0] = np.clip(self.diameters.score(diameter), -_SIZE_SCORE_LIMIT, _SIZE_SCORE_LIMIT)
        joined = self._cholesky @ scores
        norms = np.array([law.value(joined[n]) for n, law in enumerate(self.roughness, start=1)])
        if self.excess_area is not None:
            norms *= np.sqrt(self.excess_area.value(joined[-1]) / excess_areas(norms).sum())
        coefficients = rng.standard_normal((self.order + 1) ** 2)
        coefficients[0] = 1
        return skewed(with_norms(coefficients, np.array([1, *norms])), self.skew)

    @cached_property
    def _cholesky(self) -> np.ndarray:
        return np.linalg.cholesky(self.correlation)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "diameter_um": self.diameters.to_dict(),
            "roughness": [marginal.to_dict() for marginal in self.roughness],
            "correlation": self.correlation.tolist(),
            "excess_area": None if self.excess_area is None else self.excess_area.to_dict(),
            "skew": self.skew,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "IsotropicLaw":
        law = cls(
            Marginal.from_dict(stored["diameter_um"]),
            tuple(Marginal.from_dict(marginal) for marginal in stored["roughness"]),
            np.array(stored["correlation"], dtype=float),
            None if stored["excess_area"] is None else Marginal.from_dict(stored["excess_area"]),
            float(stored["skew"]),
        )
        if not abs(law.skew) <= 1:
            raise ValueError("the skew must be between -1 and 1")
        if law.order > MAX_ORDER or (law.excess_area is not None and law.order < 2):
            raise ValueError("the order is out of range")
        rows = 1 + law.order + (law.excess_area is not None)
        if law._cholesky.shape != (rows, rows) or not np.isfinite(law._cholesky).all():
            raise ValueError("the correlation needs a row for each marginal")
        return law


def excess_areas(roughness: np.ndarray) -> np.ndarray:
    """Give the share that each order from 1 adds to a ball's area, where its roughness is small."""
    orders = np.arange(1, roughness.shape[-1] + 1)
    return (orders * (orders + 1) - 2) / 2 * roughness**2


def as_correlation(covariance: np.ndarray) -> np.ndarray:
    """Scale a covariance matrix to a unit diagonal."""
    spreads = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spreads, spreads)
