"""The examples that a pixel classifier learns from: painted voxels, and edges made of them.

Users paint inside the phases, so their strokes do not show where an edge lies. We therefore cut
the image around one stroke along a random surface, and put that around another beyond the cut.
The painted voxels on both sides keep their class, and now lie beside an edge of known place.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from napari_grainsmith.ct.classifier_scan import Greys, with_margins
from napari_grainsmith.ct.classifier_strokes import PARTICLE, Strokes
from napari_grainsmith.ct.features import (
    BACKGROUNDS,
    background_reach,
    blur,
    feature_reach,
    features,
    flattened,
    middle,
    reach,
)

# All chosen on the development seeds of benchmarks/pixel_classifier.py. Lengths are in units.
_SPOT_RADIUS = 3
_MOST_SPOTS = 96
_EDGES = 300
_EDGE_BLUR = (0.4, 1.0)
_RADII = (6.0, 20.0)
_GAP_WIDTHS = (1.0, 5.0)
_GAP_SHARE = 0.3
_LEAST_GAIN = 0.8
_BATCH_VOXELS = 2**20


@dataclass(frozen=True, eq=False)
class Patches:
    """The image around each spot of paint. The last axis counts the spots."""

    images: np.ndarray
    painted: np.ndarray  # in the middle of each image
    values: np.ndarray
    numbers: np.ndarray  # of the strokes
    unit: np.ndarray
    background: str


def read_patches(
    stack: Any, strokes: Strokes, greys: Greys, unit: np.ndarray, rng: np.random.Generator
) -> Patches:
    """Read the scan around the strokes, and take off the background that disturbs them most."""
    radius = np.ceil(_SPOT_RADIUS * unit).astype(int)
    core = 2 * radius + 1
    spots = strokes.spots(core, _MOST_SPOTS, rng)
    painted = np.zeros((*core, len(spots)), bool)
    boxes = []
    for number, spot in enumerate(spots):
        places = strokes.places[spot]
        centre = (places.min(axis=0) + places.max(axis=0)) // 2
        painted[(*(places - centre + radius).T, number)] = True
        boxes.append(tuple(map(slice, centre, centre + 1)))
    widest = np.max([background_reach(unit, name) for name in BACKGROUNDS], axis=0)
    around = with_margins(stack, boxes, radius + feature_reach(unit) + widest)
    painted &= np.stack([np.isfinite(middle(voxels, core)) for voxels in around], axis=-1)
    firsts = [spot[0] for spot in spots]
    values, numbers = strokes.values[firsts], strokes.numbers[firsts]

    def flat(background: str, shape: np.ndarray) -> np.ndarray:
        needed = shape + 2 * background_reach(unit, background)
        images = (greys.scaled(middle(voxels, needed)) for voxels in around)
        return np.stack([flattened(one, unit, background, shape) for one in images], axis=-1)

    classes = np.broadcast_to(values, painted.shape)[painted]
    scatter = {
        name: _scatter(blur(flat(name, core + 2 * reach(unit)), unit, core)[painted], classes)
        for name in BACKGROUNDS
    }
    scatter["none"] *= _LEAST_GAIN
    background = min(scatter, key=scatter.__getitem__)
    images = flat(background, core + 2 * feature_reach(unit))
    return Patches(images, painted, values, numbers, unit, background)


def painted_examples(patches: Patches) -> tuple[np.ndarray, np.ndarray]:
    """Give the features of the painted voxels, a row for each, and each one's spot."""
    found = features(patches.images, patches.unit, np.array(patches.painted.shape[:3]))
    return found[:, patches.painted].T, np.nonzero(patches.painted)[-1]


def edge_examples(patches: Patches, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give the features of painted voxels beside made edges, and each one's spot."""
    step = max(_BATCH_VOXELS // patches.images[..., 0].size, 1)
    batches = [_edges(patches, min(step, _EDGES - n), rng) for n in range(0, _EDGES, step)]
    rows, spots = zip(*batches, strict=True)
    return np.concatenate(rows), np.concatenate(spots)


def _edges(patches: Patches, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    images, painted, unit = patches.images, patches.painted, patches.unit
    core = np.array(painted.shape[:3])
    sizes = painted.sum(axis=(0, 1, 2))
    levels = (middle(images, core) * painted).sum(axis=(0, 1, 2)) / np.maximum(sizes, 1)
    levels = levels.astype(np.float32)
    # Edges between two other phases are needed too, or their mean grey may pass for a particle.
    is_particle = patches.values == PARTICLE
    inner, outer = (
        rng.choice(len(sizes), count, p=chance / chance.sum())
        for chance in (sizes * np.where(is_particle, 4.0, 1.0), sizes * ~is_particle)
    )
    depth = _depths(images.shape[:3], unit, count, rng)
    is_inner = depth > 0
    share = special.expit(depth * (1.7 / rng.uniform(*_EDGE_BLUR, count)).astype(np.float32))
    # Only the step in the mean is blurred. Mixing two images would weaken their noise.
    joined = np.where(is_inner, images.take(inner, -1), images.take(outer, -1))
    joined += (share - is_inner) * (levels[inner] - levels[outer])
    is_inner = middle(is_inner, core)
    is_known = np.where(is_inner, painted[..., inner], painted[..., outer])
    rows = features(joined, unit, core)[:, is_known].T
    return rows, np.where(is_inner, inner, outer)[is_known]


def _depths(
    shape: tuple[int, ...], unit: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Give the depth within a random ball whose surface passes the middle, or within two."""
    axes = [(np.arange(n) - n // 2) / (size or 1) for n, size in zip(shape, unit, strict=True)]
    places = np.ix_(*axes, [0])[:3]
    normals = rng.normal(size=(3, count)) * (unit > 0)[:, None]
    normals /= np.linalg.norm(normals, axis=0)
    gaps = np.where(rng.random(count) < _GAP_SHARE, rng.uniform(*_GAP_WIDTHS, count), np.inf)
    offsets = rng.uniform(-1.5, 1.5, count)
    depths = []
    for side, distance in ((1, offsets), (-1, np.minimum(gaps, 1e3) - offsets)):
        radii = rng.uniform(*_RADII, count)
        centres = side * normals * (radii + distance)
        z, y, x = (((p - c) ** 2).astype(np.float32) for p, c in zip(places, centres, strict=True))
        depths.append(radii.astype(np.float32) - np.sqrt(z + y + x))
    return np.maximum(*depths)


def _scatter(greys: np.ndarray, classes: np.ndarray) -> float:
    """Give the scatter of grey within the painted classes, over that of all the paint."""
    index = np.unique(classes, return_inverse=True)[1]
    means = np.bincount(index, greys) / np.bincount(index)
    return float((greys - means[index]).std() / max(greys.std(), 1e-9))
