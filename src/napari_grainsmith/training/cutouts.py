"""Small square windows on a diagram, with their x axis along the radius.

Real and generated cutouts go through the same code, at exact coordinates. The discriminator would
seize on any difference in how the two were drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from napari_grainsmith.grains import markers
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.section_fit import SectionFit
from napari_grainsmith.sections.descriptors import depth_in
from napari_grainsmith.training.evidence import Evidence

SIZE = 32
CANDIDATES = 32
# A cutout's side, in grain sizes.
_SIDE = 3.2
_NEARBY_IN_PLANE = 80
_NEARBY_IN_SPACE = 220
_SLAB = 6.0


def monomials(samples: int) -> np.ndarray:
    """Give 1, u, v, u², uv and v² at the centres of a cutout's pixels, in units of its pixels."""
    line = ((np.arange(samples) + 0.5) / samples - 0.5) * SIZE
    v, u = (axis.ravel() for axis in np.meshgrid(line, line, indexing="ij"))
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v]).astype(np.float32)


def quadratic_terms(offsets: Any, x_steps: Any, y_steps: Any, scales: Any) -> list[Any]:
    """Give the factors of `monomials` in the squared distance from a seed. Arrays or tensors."""
    pairs = (
        (offsets, offsets),
        (2 * offsets, x_steps),
        (2 * offsets, y_steps),
        (x_steps, x_steps),
        (2 * x_steps, y_steps),
        (y_steps, y_steps),
    )
    products = [scales * first * second for first, second in pairs]
    return [product[..., 0] + product[..., 1] + product[..., 2] for product in products]


_PROBES = monomials(7)


@dataclass(frozen=True, eq=False)
class Places:
    """Where cutouts lie: their section's index, centre (y, x) and height, and their pixel in µm."""

    section: np.ndarray
    centres: np.ndarray
    heights: np.ndarray
    pixel: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        return np.hypot(np.hypot(*self.centres.T), self.heights)


@dataclass(frozen=True, eq=False)
class Cutouts:
    """The seeds that compete in each cutout, (cutouts, candidates, ...), in units of its pixels.

    ``geometry`` holds three vectors in each seed's frame: from the seed to the cutout's middle, and
    the steps to the next pixel along x and along y.
    """

    seeds: np.ndarray
    geometry: np.ndarray
    scales: np.ndarray
    weights: np.ndarray


class RealCutouts:
    """Draws cutouts from the diagrams fitted to the measured sections."""

    def __init__(
        self, evidence: Sequence[Evidence], fits: Sequence[SectionFit], model: GrainModel
    ) -> None:
        self._fits = fits
        self._trees = [cKDTree(fit.points) for fit in fits]
        parts = [_allowed_places(index, item, model) for index, item in enumerate(evidence)]
        self._places = Places(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        self._jitter = np.array([item.section.pixel_size for item in evidence])
        # Even in the distance from the centre, as published, so that a small core is seen enough.
        in_plane = np.maximum(np.hypot(*self._places.centres.T), SIZE / 2 * self._places.pixel)
        self._chances = np.cumsum(self._jitter[self._places.section] ** 2 / in_plane)

    def choose(self, count: int, rng: np.random.Generator) -> Places:
        chosen = np.searchsorted(self._chances, rng.random(count) * self._chances[-1])
        places = self._places
        jitter = self._jitter[places.section[chosen], None] * rng.uniform(-0.5, 0.5, (count, 2))
        return Places(
            places.section[chosen],
            places.centres[chosen] + jitter,
            places.heights[chosen],
            places.pixel[chosen],
        )

    def cut(self, places: Places, augmentation: float, rng: np.random.Generator) -> Cutouts:
        """Cut at ``places``, mirrored at random, with D and r changed by up to ±augmentation."""
        count = len(places.section)
        centres = np.column_stack([np.zeros(count), places.centres])
        outward = centres / np.linalg.norm(centres, axis=1, keepdims=True)
        sideways = np.cross([1.0, 0.0, 0.0], outward) * rng.choice([-1, 1], (count, 1))
        shapes = {"points": (3,), "frames": (3, 3), "scales": (3,), "weights": ()}
        nearby = {key: np.empty((count, _NEARBY_IN_PLANE, *shape)) for key, shape in shapes.items()}
        for index in np.unique(places.section):
            here = places.section == index
            fit = self._fits[index]
            found = self._trees[index].query(centres[here], _NEARBY_IN_PLANE)[1]
            for key, values in nearby.items():
                values[here] = getattr(fit, key)[found % len(fit.points)]
            nearby["points"][here] += (
                1e4 * places.pixel[here, None, None] * (found == len(fit.points))[..., None]
            )
        for key in ("scales", "weights"):
            nearby[key] *= 1 + augmentation * rng.uniform(-1, 1, nearby[key].shape)
        return _cut(centres, outward, sideways, places.pixel, **nearby)


def generated_cutouts(
    model: GrainModel, places: Places, rng: np.random.Generator
) -> tuple[Cutouts, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut one new slab of seeds at the same distances and slants as ``places``.

    Also gives what each seed's markers are made from: its inputs, base scales, spacing and push.
    """
    count, radii = len(places.section), places.radii
    half = _SLAB * model.spacing.max()
    seeds = model.draw_seeds(radii.max() + half, rng, -half, half)
    polar, roll = rng.uniform(0, 2 * np.pi, (2, count))
    radial = np.column_stack([np.zeros(count), np.sin(polar), np.cos(polar)])
    frames = markers.radial_frames(radial, roll)
    rise = (places.heights / radii)[:, None]
    outward = np.sqrt(1 - rise**2) * radial + rise * frames[:, 2]
    centres = radii[:, None] * radial

    tree = cKDTree(seeds.points, balanced_tree=False, compact_nodes=False)
    found = tree.query(centres, min(_NEARBY_IN_SPACE, len(seeds.points)))[1]
    used, nearby = np.unique(found, return_inverse=True)
    nearby = nearby.reshape(found.shape)
    marked = model.mark(seeds, used)
    scales, weights, shifts = model.markers_of(marked)
    cutouts = _cut(
        centres,
        outward,
        frames[:, 1],
        places.pixel,
        marked.points[nearby],
        marked.frames[nearby],
        scales[nearby],
        weights[nearby],
        shifts[nearby],
    )
    assert marked.inputs is not None
    chosen = np.take_along_axis(nearby, cutouts.seeds, axis=1)
    spacing = marked.spacing[chosen] / places.pixel[:, None]
    return cutouts, marked.inputs[chosen], marked.base_scales[chosen], spacing, marked.push[chosen]


def _cut(
    centres: np.ndarray,
    x_axes: np.ndarray,
    y_axes: np.ndarray,
    pixel: np.ndarray,
    points: np.ndarray,
    frames: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray | float = 0.0,
) -> Cutouts:
    """Express nearby seeds in each cutout's pixels, and keep those closest to winning any."""
    offsets = ((centres[:, None] - points) / pixel[:, None, None]).astype(np.float32)
    frames, scales = frames.astype(np.float32), scales.astype(np.float32)
    weights = (weights / pixel[:, None]).astype(np.float32)
    p = np.einsum("cnij,cnj->cni", frames, offsets)
    rows = frames.reshape(len(frames), -1, 3)
    a, b = (
        (rows @ axes.astype(np.float32)[:, :, None]).reshape(p.shape) for axes in (x_axes, y_axes)
    )
    shifted = p - (shifts / pixel[:, None, None]).astype(np.float32)

    squares = _PROBES.T @ np.stack(quadratic_terms(shifted, a, b, scales), axis=1)
    distances = np.sqrt(np.abs(squares, out=squares), out=squares) - weights[:, None]
    distances -= distances.min(axis=2, keepdims=True)
    best = np.argsort(distances.min(axis=1), axis=1)[:, :CANDIDATES]
    each = np.arange(len(best))[:, None]
    geometry = np.stack([vectors[each, best] for vectors in (p, a, b)], axis=2)
    return Cutouts(best, geometry, scales[each, best], weights[each, best])


def _allowed_places(index: int, item: Evidence, model: GrainModel) -> tuple[np.ndarray, ...]:
    section = item.section
    points = section.corner + section.pixel_size * np.moveaxis(
        np.indices(item.sources.shape), 0, -1
    )
    radii = np.hypot(np.linalg.norm(points, axis=-1), item.height)
    # Cutouts follow the local grain size, so that each holds about as many grains.
    typical = model.spacing_at(radii[item.sources >= 0]).mean()
    side = _SIDE * item.grain_size * model.spacing_at(radii) / typical
    room = depth_in((item.sources >= 0) & ~item.is_held_out(points)) * section.pixel_size / side
    allowed = room >= min(0.6, np.quantile(room[room > 0], 0.8))
    count = np.count_nonzero(allowed)
    return np.full(count, index), points[allowed], np.full(count, item.height), side[allowed] / SIZE
