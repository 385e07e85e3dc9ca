"""The examples that a pixel classifier learns from: painted voxels, and edges made of them.

Users paint inside the phases, so their strokes do not show where an edge lies. We therefore cut
the image around one stroke along a random surface, and put that around another beyond the cut.
The painted voxels on both sides keep their class, and now lie beside an edge of known place.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.ct.classifier_background import BACKGROUNDS, background_reach
from napari_grainsmith.ct.classifier_scan import Greys, with_margins
from napari_grainsmith.ct.classifier_strokes import PARTICLE, PaintedVoxels
from napari_grainsmith.ct.features import (
    blur,
    feature_reach,
    features,
    middle,
    reach,
)

# Lengths are in units. These were tried on the development seeds of benchmarks/pixel_classifier.py.
_EDGES = 300
_EDGE_BLUR = (0.4, 1.0)  # the range of σ
_GREY_JITTER = 0.015  # in grey ranges, since another scan's scale is never quite the same
_LEAST_GAIN = 0.6  # a background is taken off if it leaves less than this share of the scatter
_OVERLAP_POWER = 4
# The rest are judgements. The spots bound the time and memory, however much is painted.
_SPOT_RADIUS = 3
_WINDOW_RADIUS = 32  # in voxels
_MOST_SPOTS, _MOST_FLAT_SPOTS = 64, 256
_RADII = (6.0, 20.0)
_MOST_OFFSET = 1.5
_PARTICLE_ODDS = 4.0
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
    level: np.ndarray  # the particles' grey, which has been taken off the images
    missing: int  # how many of the painted voxels are NaN or infinite


def read_patches(
    stack: Any, strokes: PaintedVoxels, greys: Greys, unit: np.ndarray, rng: np.random.Generator
) -> Patches:
    """Read the scan around the strokes, and take off the background that disturbs them most."""
    radius = np.ceil(_SPOT_RADIUS * unit).astype(int)
    core = 2 * radius + 1
    spots = strokes.spots(core, _MOST_SPOTS if unit[0] else _MOST_FLAT_SPOTS, rng)
    painted = np.zeros((*core, len(spots)), bool)
    boxes = []
    for number, spot in enumerate(spots):
        places = strokes.places[spot]
        centre = (places.min(axis=0) + places.max(axis=0)) // 2
        painted[(*(places - centre + radius).T, number)] = True
        boxes.append(tuple(map(slice, centre, centre + 1)))
    firsts = [spot[0] for spot in spots]
    values, numbers = strokes.values[firsts], strokes.numbers[firsts]
    classes = np.broadcast_to(values, painted.shape)[painted]
    # The strokes may all lie where the brightness is even, so look across their slices too.
    across = [
        tuple(slice(at, at + 1) for at in (rng.choice(strokes.places[firsts, 0]), y, x))
        for y, x in itertools.product(*(np.array([1, 3, 5]) * n // 6 for n in stack.shape[1:]))
    ]
    window = np.array([0, _WINDOW_RADIUS, _WINDOW_RADIUS])
    radii = [radius + feature_reach(unit)] * len(boxes) + [window + reach(unit)] * len(across)
    around = _surroundings(stack, boxes + across, np.array(radii), unit)

    def flat(background: str, which: slice, shape: np.ndarray) -> np.ndarray:
        parts = around[background][which]
        return np.stack([greys.levelled(one, unit, background, shape) for one in parts], axis=-1)

    def calm(background: str, which: slice, shape: np.ndarray) -> np.ndarray:
        return blur(flat(background, which, shape + 2 * reach(unit)), unit, shape)

    # The right background makes each painted phase even, and parts the scan's greys in two.
    at_spots, elsewhere = slice(len(boxes)), slice(len(boxes), None)
    scatter = {
        name: _scatter(calm(name, at_spots, core)[painted], classes)
        * _overlap(calm(name, elsewhere, 2 * window + 1)) ** _OVERLAP_POWER
        for name in BACKGROUNDS
    }
    scatter["none"] *= _LEAST_GAIN
    background = min(scatter, key=scatter.__getitem__)
    images = flat(background, at_spots, core + 2 * feature_reach(unit))
    level = np.median(blur(images, unit, core)[painted][classes == PARTICLE], keepdims=True)
    voxels = np.stack([middle(one, core) for one in around["none"][at_spots]], axis=-1)
    missing = int(np.count_nonzero(~np.isfinite(voxels[painted])))
    return Patches(images - level, painted, values, numbers, unit, background, level, missing)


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


def _surroundings(
    stack: Any, boxes: list[Box], radii: np.ndarray, unit: np.ndarray
) -> dict[str, list[np.ndarray]]:
    """Read what each background needs around each box. A wider read serves for a narrower one."""
    needs = np.array([background_reach(unit, name) for name in BACKGROUNDS])
    serving = [max(needs[(needs >= need).all(axis=1)], key=np.prod) for need in needs]
    margins, served_by = np.unique(serving, axis=0, return_inverse=True)
    count = len(boxes)
    parts = with_margins(stack, boxes * len(margins), (margins[:, None] + radii).reshape(-1, 3))
    return {
        name: parts[n * count :][:count] for name, n in zip(BACKGROUNDS, served_by, strict=True)
    }


def _edges(patches: Patches, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    images, painted, unit = patches.images, patches.painted, patches.unit
    core = np.array(painted.shape[:3])
    sizes = painted.sum(axis=(0, 1, 2))
    levels = (middle(images, core) * painted).sum(axis=(0, 1, 2)) / sizes
    levels = levels.astype(np.float32)
    # Edges between two other phases are needed too, or their mean grey may pass for a particle.
    is_particle = patches.values == PARTICLE
    inner, outer = (
        rng.choice(len(sizes), count, p=chance / chance.sum())
        for chance in (sizes * np.where(is_particle, _PARTICLE_ODDS, 1), sizes * ~is_particle)
    )
    depth = _depths(images.shape[:3], unit, count, rng)
    is_inner = depth > 0
    # With 1.7, the logistic curve is close to a step that a Gaussian has blurred.
    share = special.expit(depth * (1.7 / rng.uniform(*_EDGE_BLUR, count)).astype(np.float32))
    # Only the step in the mean is blurred. Mixing two images would weaken their noise.
    joined = np.where(is_inner, images.take(inner, -1), images.take(outer, -1))
    joined += (share - is_inner) * (levels[inner] - levels[outer])
    joined += rng.normal(0, _GREY_JITTER, count).astype(np.float32)
    is_inner = middle(is_inner, core)
    is_known = np.where(is_inner, painted[..., inner], painted[..., outer])
    rows = features(joined, unit, core)[:, is_known].T
    return rows, np.where(is_inner, inner, outer)[is_known]


def _depths(
    shape: tuple[int, ...], unit: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Give the depth within a random ball whose surface passes the middle."""
    axes = [(np.arange(n) - n // 2) / (size or 1) for n, size in zip(shape, unit, strict=True)]
    places = [line[..., None] for line in np.ix_(*axes)]
    normals = rng.normal(size=(3, count)) * (unit > 0)[:, None]
    normals /= np.linalg.norm(normals, axis=0)
    radii = rng.uniform(*_RADII, count)
    centres = normals * (radii + rng.uniform(-_MOST_OFFSET, _MOST_OFFSET, count))
    z, y, x = (((p - c) ** 2).astype(np.float32) for p, c in zip(places, centres, strict=True))
    return radii.astype(np.float32) - np.sqrt(z + y + x)


def _scatter(greys: np.ndarray, classes: np.ndarray) -> float:
    """Give the scatter of grey within the painted classes, over that of all the paint."""
    index = np.unique(classes, return_inverse=True)[1]
    means = np.bincount(index, greys) / np.bincount(index)
    return float((greys - means[index]).std() / max(greys.std(), 1e-9))


def _overlap(greys: np.ndarray) -> float:
    """Give the share of the variance that the best split into dark and bright leaves (Otsu's)."""
    ordered = np.sort(greys, axis=None) - greys.mean(dtype=float)
    darker = np.arange(1.0, len(ordered))
    between = np.cumsum(ordered, dtype=float)[:-1] ** 2 / (darker * darker[::-1])
    return float(1 - between.max() / max(ordered.var(dtype=float), 1e-18))
