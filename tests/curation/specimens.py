"""Small synthetic label images whose right answers are known."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.rotations import as_quaternions
from napari_grainsmith.sections.section import Section

STORED = Path(__file__).parents[1] / "stored" / "curated_v1.tif"
VOXEL = 0.5
SHAPE = (24, 64, 64)
# Label 1 is two balls with a neck. 2 and 3 are the halves of one ball. 4 to 8 are right.
TWINS = ((12, 10, 10), (12, 10, 20))
HALVED = (12, 10, 44)
BALLS = {4: (12, 30, 10), 5: (12, 30, 30), 6: (12, 30, 50), 7: (12, 50, 14), 8: (12, 50, 40)}


def ball(centre, radius=6.0, shape=SHAPE):
    offsets = np.indices(shape) - np.reshape(centre, (-1,) + (1,) * len(shape))
    return (offsets**2).sum(axis=0) <= radius**2


def particles(dtype=np.uint16):
    labels = np.zeros(SHAPE, dtype)
    labels[ball(TWINS[0]) | ball(TWINS[1])] = 1
    labels[ball(HALVED)] = 2
    labels[..., HALVED[2] :][labels[..., HALVED[2] :] == 2] = 3
    for label, centre in BALLS.items():
        labels[ball(centre, 5 + label / 5)] = label
    return labels


def rotated(degrees):
    return as_quaternions(Rotation.from_euler("x", np.reshape(degrees, (-1, 1)), degrees=True))


def striped_section(with_pixels=True):
    """Grain 1 hides two crystals 10° apart, which meet at x = 6. Grain 2 is rotated by 50°."""
    labels = np.zeros((12, 40), np.uint16)
    labels[1:11, 1:21], labels[1:11, 21:29], labels[1:11, 29:39] = 1, 2, 3
    tilts = np.select([np.arange(40) < 6, np.arange(40) < 21, np.arange(40) < 29], [0, 10, 50], 80)
    means = rotated([7.5, 50, 80])
    measurements = pd.DataFrame(
        {"phase": "=NMC", "laue": "-3m", "points": [200, 80, 100], "spread_deg": [3.75, 0.0, 0.0]}
        | dict(zip(["qw", "qx", "qy", "qz"], means.T, strict=True)),
        pd.RangeIndex(1, 4, name="label"),
    )
    return Section(
        labels,
        0.1,
        centre=(2.5, 4.0),
        origin=(2.0, 3.0),
        height=0.25,
        orientations=np.vstack([np.full(4, np.nan), means]),
        laue="-3m",
        measurements=measurements,
        pixel_orientations=np.tile(rotated(tilts), (12, 1, 1)) if with_pixels else None,
        name="stripes",
    )


def porous_section():
    """Square grains of 6 × 6 pixels, with a pore at (13:15, 13:15) and a gap at (22:24, 22:24)."""
    labels = np.pad(np.arange(1, 37, dtype=np.uint16).reshape(6, 6).repeat(6, 0).repeat(6, 1), 2)
    pores = np.zeros(labels.shape, bool)
    pores[13:15, 13:15] = True
    labels[pores], labels[22:24, 22:24] = 0, 0
    return Section(labels, 0.1, (2.95, 3.95), (1.0, 2.0), name="porous", pores=pores)


def radial_section(name="radial"):
    """A disc of grains that are stretched along the radius, about the pixel (48, 48)."""
    y, x = np.indices((97, 97)) - 48
    radius, azimuth = np.hypot(y, x), np.arctan2(y, x)
    warped = np.stack([radius / 4, 30 * np.cos(azimuth), 30 * np.sin(azimuth)], axis=-1).reshape(
        -1, 3
    )
    seeds = warped[np.random.default_rng(0).choice(np.flatnonzero(radius < 46), 120, False)]
    labels = (cKDTree(seeds).query(warped)[1].reshape(y.shape) + 1) * (radius < 46)
    return Section(labels.astype(np.uint16), 0.1, (4.8, 4.8), name=name)
