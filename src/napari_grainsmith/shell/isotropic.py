"""The isotropic law: size and each order's roughness, joined by a Gaussian copula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from napari_grainsmith.shell.harmonics import order_norms, with_norms
from napari_grainsmith.shell.marginal import Marginal, effective_count
from napari_grainsmith.shell.skew import fit_skew, skewed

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
    """Of the normal scores: the diameter's first, then orders 1 to L."""
    skew: float = 0.0
    """Above 0 the orders line up so that lobes stand out further than hollows go in."""

    @classmethod
    def fit(
        cls, diameters: np.ndarray, coefficients: np.ndarray, weights: np.ndarray
    ) -> "IsotropicLaw":
        columns = [diameters, *np.exp(log_roughness(coefficients)).T]
        marginals = [Marginal.fit(column, weights) for column in columns]
        scores = [marginal.score(x) for marginal, x in zip(marginals, columns, strict=True)]
        covariance = np.atleast_2d(np.cov(scores, aweights=weights))
        # One imagined, uncorrelated particle keeps it positive definite in the smallest sample.
        covariance += np.eye(len(columns)) / effective_count(weights)
        skew = fit_skew(coefficients, weights)
        return cls(marginals[0], tuple(marginals[1:]), as_correlation(covariance), skew)

    @property
    def order(self) -> int:
        return len(self.roughness)

    def draw_diameter(self, rng: np.random.Generator) -> float | None:
        """Draw the size first, so that rejecting a shape leaves the size law as it is."""
        return float(self.diameters.value(rng.standard_normal()))

    def propose(self, rng: np.random.Generator, diameter: float | None) -> np.ndarray:
        """Draw a shape, at any scale, with the roughness of particles of this diameter."""
        scores = rng.standard_normal(self.order + 1)
        scores[0] = np.clip(self.diameters.score(diameter), -_SIZE_SCORE_LIMIT, _SIZE_SCORE_LIMIT)
        joined = self._cholesky @ scores
        norms = [law.value(score) for law, score in zip(self.roughness, joined[1:], strict=True)]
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
            "skew": self.skew,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "IsotropicLaw":
        law = cls(
            Marginal.from_dict(stored["diameter_um"]),
            tuple(Marginal.from_dict(marginal) for marginal in stored["roughness"]),
            np.array(stored["correlation"], dtype=float),
            float(stored["skew"]),
        )
        if not abs(law.skew) <= 1:
            raise ValueError("the skew must be between -1 and 1")
        if law._cholesky.shape != (law.order + 1,) * 2 or not np.isfinite(law._cholesky).all():
            raise ValueError("the correlation needs a row for the size and one for each order")
        return law


def log_roughness(coefficients: np.ndarray) -> np.ndarray:
    """Give the log of the norms of orders 1 to L over the first coefficient."""
    norms = order_norms(coefficients)
    return np.log(np.maximum(norms[..., 1:] / norms[..., :1], SMOOTHEST))


def as_correlation(covariance: np.ndarray) -> np.ndarray:
    """Scale a covariance matrix to a unit diagonal."""
    spreads = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spreads, spreads)
