"""Synthetic scans that no threshold segments, and synthetic strokes like a user's."""

import numpy as np
from scipy import ndimage

from napari_grainsmith.samples.electrode import synthetic_electrode

BRUSH = 3


def _field(shape, sigma, rng):
    """Smooth noise of deviation 1."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), sigma, mode="wrap")
    return (field - field.mean()) / field.std()


def _imaged(density, noise, rng):
    blurred = ndimage.gaussian_filter(density.astype(np.float32), 0.8)
    return blurred + noise * rng.standard_normal(density.shape, np.float32)


def _noisy(solid, behind, zoom, rng):
    """Noise alone. A blur and a threshold are then near the best that any local rule can do."""
    return _imaged(solid, 1.5 if solid.ndim == 3 else 0.7, rng), 2 - solid


def _low_contrast(solid, behind, zoom, rng):
    """Heavy noise, and a contrast so low that the uneven brightness exceeds it."""
    shading = 0.6 * _field(solid.shape, 30 * zoom, rng)
    return _imaged(solid, 0.8 if solid.ndim == 3 else 0.4, rng) + shading, 2 - solid


def _binder(solid, behind, zoom, rng):
    """Grainy binder, as bright as the particles on average, fills 70 % of the space between."""
    is_binder = ~solid & (_field(solid.shape, 5 * zoom, rng) > -0.52)
    grain = 0.35 * _field(solid.shape, 0.7 * zoom, rng)
    return _imaged(solid | is_binder, 0.1, rng) + is_binder * grain, 2 - solid + is_binder


def _curtaining(solid, behind, zoom, rng):
    """Stripes along y, nearly as strong as the contrast, that change over a few slices."""
    sigmas = (2, 60 * zoom, 1.5 * zoom)[-solid.ndim :]
    return _imaged(solid, 0.15, rng) + 0.7 * _field(solid.shape, sigmas, rng), 2 - solid


def _back_wall(solid, behind, zoom, rng):
    """A pore shows the rough particle behind it: brighter than a cut face if near, else darker."""
    wall = np.exp(-behind / (12 * zoom)) * (1.4 + 0.3 * _field(solid.shape, zoom, rng))
    image = ndimage.gaussian_filter(np.where(solid, 1, wall), (0, 0.6, 0.6)[-solid.ndim :])
    return image + 0.06 * rng.standard_normal(solid.shape), 2 - solid


CAUSES = {
    "noise alone": _noisy,
    "low contrast": _low_contrast,
    "bright binder": _binder,
    "curtaining": _curtaining,
    "back walls": _back_wall,
}


def hard_scan(cause, shape, seed, diameter=22, zoom=1):
    """Give a 16-bit scan, its true particles, and its phases: 1 particle, 2 pore, 3 binder.

    ``zoom`` widens the textures and stripes. The particles' ``diameter`` is in voxels.
    """
    rng = np.random.default_rng(seed)
    depth = shape[0] if len(shape) == 3 else 1
    truth = synthetic_electrode((depth + diameter, *shape[-2:]), diameter, 0, rng)[1]
    behind = np.full(truth.shape, diameter, np.float32)
    for z in range(len(truth) - 2, -1, -1):
        behind[z] = np.where(truth[z] > 0, 0, behind[z + 1] + 1)
    truth, behind = truth[:depth].reshape(shape), behind[:depth].reshape(shape)
    image, phases = CAUSES[cause](truth > 0, behind, zoom, rng)
    scan = (25_000 + 3_000 * image).clip(0, 65_535).astype(np.uint16)
    return scan, truth, phases.astype(np.uint8)


def paint(phases, seed, count=10, axis=0, length=14):
    """Draw straight strokes at random on one to three slices, every other one on a particle.

    A stroke is 6 to ``length`` pixels long, and its brush stays a pixel clear of any edge.
    """
    rng = np.random.default_rng(seed)
    strokes = np.zeros(phases.shape, np.uint8)
    views = [np.moveaxis(a, axis, 0) if a.ndim == 3 else a[None] for a in (phases, strokes)]
    slices = (rng.uniform(0.15, 0.85, rng.integers(1, 4)) * len(views[0])).astype(int)
    others = np.unique(phases[phases > 1])[::-1]
    for number in range(count):
        value = others[number // 2 % len(others)] if number % 2 else 1
        for attempt in range(10_000):
            # Where the chosen slices have no room left, a user would move on to another.
            z = rng.choice(slices) if attempt < 50 else rng.integers(len(views[0]))
            plane, canvas = (view[z] for view in views)
            room = ndimage.binary_erosion(plane == value, iterations=BRUSH // 2 + 1)
            room &= ~ndimage.binary_dilation(canvas > 0, iterations=2 * BRUSH)
            if not room.any():
                continue
            start, angle = rng.choice(np.argwhere(room)), rng.uniform(0, 2 * np.pi)
            line = np.rint(start + np.arange(length)[:, None] * (np.sin(angle), np.cos(angle)))
            line = line.astype(int).clip(0, np.array(plane.shape) - 1)
            line = line[np.logical_and.accumulate(room[tuple(line.T)])]
            if len(line) >= 6:
                drawn = np.zeros(plane.shape, bool)
                drawn[tuple(line.T)] = True
                canvas[ndimage.binary_dilation(drawn, iterations=BRUSH // 2)] = value
                break
        else:
            raise ValueError(f"no room for a stroke of {value}")
    return strokes
