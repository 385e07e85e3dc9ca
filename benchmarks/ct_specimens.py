"""Synthetic packings of round, faceted and long particles, with cracks and as SEM sections."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

Gauge = Callable[[np.ndarray], np.ndarray]
"""Gives each point's distance from the centre over that of the surface."""

_TRIES = 1500
_PROBES = 250


def _lumpy(rng: np.random.Generator) -> Gauge:
    axes = np.exp(rng.normal(0, 0.12, 3))
    waves, phases = rng.normal(0, 2.2, (3, 6)), rng.uniform(0, 2 * np.pi, 6)

    def gauge(points: np.ndarray) -> np.ndarray:
        distance = np.linalg.norm(points / axes, axis=1)
        directions = points / axes / np.maximum(distance, 1e-9)[:, None]
        return distance / (1 + 0.025 * np.cos(directions @ waves + phases).sum(axis=1))

    return gauge


def _box(rng: np.random.Generator, longest: float = 2.5) -> Gauge:
    sides = np.array([1, rng.uniform(1, 1.6), rng.uniform(1, longest)])
    return lambda points: np.abs(points / sides).max(axis=1)


def _truncated_octahedron(rng: np.random.Generator) -> Gauge:
    sides, cut = np.exp(rng.normal(0, 0.2, 3)), rng.uniform(0.55, 0.9)
    return lambda points: np.maximum(
        np.abs(points / sides).sum(axis=1), np.abs(points / sides).max(axis=1) / cut
    )


def _hexagonal_plate(rng: np.random.Generator) -> Gauge:
    angles, thickness = np.arange(3) * np.pi / 3, rng.uniform(0.3, 0.6)
    normals = np.stack([np.zeros(3), np.sin(angles), np.cos(angles)])
    return lambda p: np.maximum(np.abs(p @ normals).max(axis=1), np.abs(p[:, 0]) / thickness)


def _rod(rng: np.random.Generator) -> Gauge:
    length = rng.uniform(2, 4)
    return lambda p: (np.hypot(p[:, 0], p[:, 1]) ** 4 + (p[:, 2] / length) ** 4) ** 0.25


SHAPES: dict[str, Callable[[np.random.Generator], Gauge]] = {
    "round": _lumpy,
    "boxes": _box,
    "octahedra": _truncated_octahedron,
    "plates": _hexagonal_plate,
    "rods": _rod,
}


def packing(
    shape: tuple[int, int, int],
    diameter: float,
    kind: str = "round",
    seed: int = 0,
    scatter: float = 0.3,
    overlap: float = 0.03,
) -> np.ndarray:
    """Put particles where they fit, the largest first, and give their labels.

    Each may overlap the earlier ones by a share of its volume, so most touch several neighbours.
    """
    rng = np.random.default_rng(seed)
    count = int(0.7 * np.prod(shape) / (np.pi / 6 * diameter**3 * np.exp(4.5 * scatter**2)))
    sizes = np.sort(diameter * np.exp(scatter * rng.normal(size=count).clip(-2, 2)))[::-1]
    labels, lengths = np.zeros(shape, np.uint16), np.array(shape)
    for size in sizes:
        points = _voxels_of(SHAPES[kind](rng), size, rng)
        places = rng.integers(0, lengths, (_TRIES, 3))
        probes = (places[:, None] + rng.choice(points, _PROBES)).clip(0, lengths - 1)
        taken = (labels[tuple(probes.T)] > 0).mean(axis=0)
        if (taken <= overlap).any():
            points += places[np.argmax(np.where(taken <= overlap, taken, -1))]
            at = tuple(points[((points >= 0) & (points < lengths)).all(axis=1)].T)
            labels[at] = np.where(labels[at] > 0, labels[at], labels.max() + 1)
    return labels


def _voxels_of(gauge: Gauge, diameter: float, rng: np.random.Generator) -> np.ndarray:
    """Rotate a shape at random, and scale it to the volume of a ball."""
    directions = rng.normal(size=(2000, 3))
    radii = np.linalg.norm(directions, axis=1) / gauge(directions)
    scale = diameter / 2 / np.cbrt(np.mean(radii**3))
    reach = int(1.05 * scale * radii.max()) + 1
    points = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    turned = (points + rng.uniform(-0.5, 0.5, 3)) @ Rotation.random(rng=rng).as_matrix()
    return points[gauge(turned / scale) <= 1]


def cracks_in(
    truth: np.ndarray, width: float, count: int = 2, seed: int = 0, kind: str = "flat"
) -> np.ndarray:
    """Give the share of each voxel that cracks take, in a 2D or 3D label image.

    ``flat`` and ``wavy`` cracks go right through a particle. A ``branching`` one ends on the one
    before it, and a ``tapered`` one is widest at the centre and closed at the surface.
    """
    rng = np.random.default_rng(seed)
    void = np.zeros(truth.shape, np.float32)
    for label, box in enumerate(ndimage.find_objects(truth), 1):
        if box is None:
            continue
        points = np.argwhere(truth[box] == label)
        offsets = points - points.mean(axis=0)
        radius = np.sqrt((offsets**2).sum(axis=1).mean() * (1 + 2 / truth.ndim))
        share, is_open = np.zeros(len(points)), np.ones(len(points), bool)
        for _ in range(count * (radius > 3 * width)):
            normal = rng.normal(size=truth.ndim)
            height = offsets @ normal / np.linalg.norm(normal) + rng.uniform(-0.35, 0.35) * radius
            half = width / 2 * rng.uniform(0.8, 1.2)
            if kind == "wavy":
                waves = rng.normal(0, 3 / radius, (truth.ndim, 4))
                height += 0.06 * radius * np.cos(offsets @ waves + rng.uniform(0, 7, 4)).sum(axis=1)
            if kind == "tapered":
                half *= 1.3 * (1 - (offsets**2).sum(axis=1) / radius**2).clip(0)
            taken = np.minimum(half - np.abs(height) + 0.5, 2 * half).clip(0, 1)
            share = np.maximum(share, taken * is_open)
            if kind == "branching":
                is_open &= height > 0
        void[box][tuple(points.T)] = share
    return void


def section(truth: np.ndarray, zoom: int) -> np.ndarray:
    """Give a volume's middle plane on finer pixels, with smooth outlines."""
    plane = truth[len(truth) // 2].repeat(zoom, axis=0).repeat(zoom, axis=1)
    labels = np.zeros_like(plane)
    best = ndimage.gaussian_filter((plane == 0).astype(float), 0.8 * zoom)
    for label, box in enumerate(ndimage.find_objects(plane), 1):
        if box is not None:
            box = tuple(slice(max(span.start - 3 * zoom, 0), span.stop + 3 * zoom) for span in box)
            share = ndimage.gaussian_filter((plane[box] == label).astype(float), 0.8 * zoom)
            labels[box][share > best[box]] = label
            best[box] = np.maximum(best[box], share)
    return labels


def sem_image(
    truth: np.ndarray, seed: int = 0, void: np.ndarray | float = 0.0, pores: float = 0.0
) -> np.ndarray:
    """Image a section: each particle with its own grey level, and a share of small pores inside."""
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0.88, 1.12, truth.max() + 1)
    density = np.where(truth > 0, levels[truth], 0) * (1 - void)
    if pores:
        field = ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.8)
        density[field > np.quantile(field, 1 - pores)] = 0
    grey = ndimage.gaussian_filter(density, 0.8) + rng.normal(0, 0.1, truth.shape)
    return (55 + 130 * grey).clip(0, 255).astype(np.uint8)
