"""The voids inside particles, closed pores and cracks, which are filled before the watershed."""

import cc3d
import numpy as np

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.ct.boxes import spanned
from napari_grainsmith.ct.pieces import covariances, ellipsoid_voxels, moment_sums

# In closing radii: a gap is a crack where it lies this deep in the closed solid, and this far
# around. Chosen on the packings of benchmarks/ct_specimens.py: more of the first leaves small
# particles in pieces, and more of the second widens the necks between particles.
_DEEP, _AROUND = 1.0, 1.5
# Judgements. A closed void is a crack if its thickness over its length is under the first, or if
# it branches, so that it fills less of its ellipsoid than the second.
_FLAT, _BRANCHED = 0.35, 0.6
# In an image, touching particles enclose pores too. Those have cusps, and fill less of their
# ellipse than the first number: a triangle fills 0.83. Fewer pixels than the second show no shape.
_ROUND_HOLE, _SHAPED_HOLE = 0.93, 30

PORE, CRACK = 1, 2


def closed_voids(solid: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Mark the voids that have no way to a face of the block, as ``PORE`` or ``CRACK``."""
    voids, count = cc3d.connected_components(~solid, return_N=True, binary_image=True)
    axes = spanned(solid.shape)
    codes = np.full(count + 1, PORE, np.uint8)
    codes[0] = 0
    for axis in range(3)[axes]:
        codes[voids.take([0, -1], axis)] = 0
    marks = np.zeros(solid.shape, np.uint8)
    if codes.any():
        sums, sizes = moment_sums(voids, count), spacing[axes]
        fullness = sums[:, 0] / ellipsoid_voxels(sums, len(sizes))
        squares = np.linalg.eigvalsh(covariances(sums)[:, axes, axes] * np.outer(sizes, sizes))
        is_crack = (squares[:, 0] < _FLAT**2 * squares[:, -1]) | (fullness < _BRANCHED)
        codes[is_crack] *= CRACK
        if len(sizes) == 2:
            codes[is_crack | (fullness < _ROUND_HOLE) | (sums[:, 0] < _SHAPED_HOLE)] = 0
        for z, plane in enumerate(voids):  # indexing all at once would take 8 bytes a voxel
            marks[z] = codes[plane]
    return marks


def open_cracks(solid: np.ndarray, spacing: np.ndarray, radius: float) -> np.ndarray:
    """Find the gaps that a ball of this radius cannot enter, and that run deep into the solid.

    The gap around the neck between two particles is as narrow, but shallow.
    """
    steps = spacing / spacing.min()
    # Pores beyond the faces, or a particle near one would grow onto it.
    pad = np.ceil(radius / steps).astype(int) + 1
    pad[: spanned(solid.shape).start] = 0
    inner = tuple(map(slice, pad, pad + solid.shape))
    grown = ~_deeper(~np.pad(solid, np.stack([pad, pad], axis=1)), steps, radius)
    closed = _deeper(grown, steps, radius)[inner]
    del grown
    closed |= closed_voids(closed, spacing) > 0  # where cracks cross, the ball fits
    gaps = closed & ~solid
    shallow = ~(_deeper(closed, steps, _DEEP * radius) & gaps)
    del closed
    return np.asarray(~_deeper(shallow, steps, _AROUND * radius) & gaps)


def sealing_reach(radius: float) -> int:
    """Give how many voxels away ``open_cracks`` looks."""
    return int(np.ceil((2 + _DEEP + _AROUND) * radius))


def _deeper(mask: np.ndarray, steps: np.ndarray, distance: float) -> np.ndarray:
    return distance_map(mask, steps, up_to=distance + 1) > distance
