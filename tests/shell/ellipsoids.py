"""Label images of ellipsoids, whose sizes and shapes are known in closed form."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from napari_grainsmith.data.volume import Volume


def ellipsoid_mask(semi_axes, spacing=(1, 1, 1), rotation=None, shift=0.3):
    reach = np.ceil(max(semi_axes) / np.array(spacing)) + 2
    axes = [(np.arange(-n, n + 1) + shift) * step for n, step in zip(reach, spacing, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    if rotation is not None:
        points = points @ rotation
    return np.sum((points / semi_axes) ** 2, axis=-1) <= 1


def semi_axes_of(diameter, aspect):
    return diameter / 2 * np.array([aspect**-0.5, 1, aspect**0.5])


def ellipsoid_volume(diameters, aspect=1.5, spacing=(1.0, 1.0, 1.0), seed=0, name="ellipsoids"):
    """Randomly turned ellipsoids in a row along x. Label i + 1 has diameters[i]."""
    rng = np.random.default_rng(seed)
    masks = [
        ellipsoid_mask(
            semi_axes_of(diameter, aspect * rng.uniform(0.85, 1.15)),
            spacing,
            Rotation.random(rng=rng).as_matrix(),
            rng.random(),
        )
        for diameter in diameters
    ]
    depth, height, _ = np.max([mask.shape for mask in masks], axis=0)
    blocks = [
        np.pad(mask, [(0, depth - mask.shape[0]), (0, height - mask.shape[1]), (0, 0)])
        * np.uint16(i)
        for i, mask in enumerate(masks, start=1)
    ]
    return Volume(np.concatenate(blocks, axis=2), tuple(spacing), name)


def ellipsoid_cuts(median, spread, aspect, count, pixel_size=1.0, seed=0):
    """A 2D image of log-normal ellipsoids, as a plane through a random packing would hit them."""
    rng = np.random.default_rng(seed)
    reach = median / 2 * np.exp(3.5 * spread) * aspect**0.5
    line = np.arange(-reach, reach, pixel_size)
    plane = np.stack(np.meshgrid([0.0], line, line, indexing="ij"), axis=-1)[0]
    cuts = []
    while len(cuts) < count:
        semi_axes = semi_axes_of(median * np.exp(spread * rng.standard_normal()), aspect)
        rotation = Rotation.random(rng=rng).as_matrix()
        centre = np.array([rng.uniform(-reach, reach), *rng.random(2) * pixel_size])
        if abs(centre[0]) < np.linalg.norm(rotation[0] * semi_axes):
            inside = np.sum(((plane - centre) @ rotation / semi_axes) ** 2, axis=-1) <= 1
            cuts.append(np.pad(inside[:, inside.any(axis=0)], 1) * np.uint16(len(cuts) + 1))
    return Volume(np.hstack(cuts), (pixel_size, pixel_size), "cuts")


def log_normal_diameters(count, median=14.0, spread=0.2):
    return median * np.exp(spread * ndtri((np.arange(count) + 0.5) / count))
