"""Synthetic maps of grown cathode particles, spoilt as NMC's are, and the errors made on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from skimage.measure import label

from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.ebsd.symmetry import symmetry_operators
from napari_grainsmith.samples.bodies import lumpy
from napari_grainsmith.samples.grain_growth import grow_cut
from napari_grainsmith.samples.material import Material
from tests.ebsd.scenes import NMC, Scene, random_orientations, scan_positions

STEP = 0.05
LATHS = Material(0.5, stretch=2.6, flatness=1.6, size_spread=0.15, core=0.35, core_rule="share")
SIXTH = Rotation.from_rotvec([0, 0, 60], degrees=True)


@dataclass(frozen=True)
class Faults:
    """What goes wrong in a scan. Shares are of the particles' points."""

    hit_rate: float = 1.0
    boundary_bias: float = 4.0  # how many times as often a point beside another grain fails
    band: float = 0.0  # the width in points of an unindexed band along every boundary
    sixty: float = 0.0  # the share of indexed points that are 60° off about c
    clumping: float = 0.0  # the width in points of the blur that makes those come in clumps
    wild: float = 0.0  # the share of indexed points that have a random orientation
    noise: float = 0.5  # degrees about each axis
    resin_indexed: bool = False
    quality: tuple[float, float, float, float] | None = (160, 110, 50, 12)
    """Of grains, boundaries and voids, and the noise's standard deviation."""


def grown_particles(diameters=(6.0,), material=LATHS, overlap=0.08, height=0.0, seed=0):
    """Give images of the grains and of the particles, which lie in a row and overlap.

    ``overlap`` is a share of the sum of two neighbours' radii.
    """
    rng = np.random.default_rng(seed)
    cuts = [grow_cut(material, lumpy(d, rng), STEP, rng, height=height).labels for d in diameters]
    side = max(map(len, cuts)) + 16
    grains, particles, depth = np.zeros((3, side, side * len(cuts)))
    left, rim = 8, None
    for number, cut in enumerate(cuts, start=1):
        across = np.flatnonzero(cut[len(cut) // 2])
        radius = len(across) / 2
        if rim is not None:
            left = round(rim[0] - overlap * (rim[1] + radius) - across[0])
        rim, top = (left + across[-1] + 1, radius), (side - len(cut)) // 2
        box = np.s_[top : top + len(cut), left : left + len(cut)]
        own = ndimage.distance_transform_edt(np.pad(cut, 1))[1:-1, 1:-1]
        wins = own > depth[box]
        grains[box][wins], particles[box][wins] = cut[wins] + grains.max(), number
        depth[box][wins] = own[wins]
    width = np.flatnonzero(grains.any(axis=0))[-1] + 9
    # A map knows nothing of the third dimension, so each piece of a grain is one of its own.
    return label(grains[:, :width].astype(int), connectivity=2), particles[:, :width].astype(int)


def spoilt_map(grains, faults=None, *, grid="square", twins=None, seed=0):
    """Scan an image of grains. Where the image ``twins`` is true, a grain is its own twin."""
    faults, rng = faults or Faults(), np.random.default_rng(seed)
    orientations = random_orientations(grains.max() + 1, rng)
    if twins is not None:
        grains = np.where(twins & (grains > 0), grains + len(orientations), grains)
        orientations = np.vstack([orientations, as_quaternions(as_rotation(orientations) * SIXTH)])
    x, y = scan_positions(grid, STEP * (np.array(grains.shape) - 1), STEP, rng)
    pixels = np.clip(np.rint(np.array([y, x]).T / STEP), 0, np.array(grains.shape) - 1)
    at = tuple(pixels.astype(int).T)
    grain = grains[at]
    cross = ndimage.generate_binary_structure(2, 1)
    beside = (ndimage.morphological_gradient(grains, footprint=cross) > 0)[at]

    odds = np.where(beside, faults.boundary_bias, 1.0)

    def missing(rate):
        return np.minimum(rate * odds[grain > 0], 1).mean() - (1 - faults.hit_rate)

    hit = (grain > 0) & (rng.random(len(x)) >= optimize.brentq(missing, 0, 1) * odds)
    if faults.band:
        hit &= _to_boundary(grains, y, x) > faults.band / 2
    # An indexer reports any of the equivalent orientations.
    spelling = as_rotation(rng.choice(symmetry_operators(NMC.laue), len(x)))
    error = Rotation.from_rotvec(rng.normal(0, faults.noise, (len(x), 3)), degrees=True)
    lots = rng.random(len(x))
    if faults.clumping:
        lots = ndimage.gaussian_filter(rng.random(grains.shape), faults.clumping)[at]
    off = Rotation.from_rotvec(np.outer(lots < np.quantile(lots, faults.sixty), SIXTH.as_rotvec()))
    measured = as_quaternions(error * as_rotation(orientations[grain]) * off * spelling)
    wild = (rng.random(len(x)) < faults.wild) | ~hit
    measured[wild] = random_orientations(len(x), rng)[wild]
    indexed = hit | faults.resin_indexed
    measured[~indexed] = np.nan
    quality = None
    if faults.quality:
        inside, boundary, void, noise = faults.quality
        own = rng.uniform(0.9, 1.1, len(orientations))[grain]
        quality = np.where(grain > 0, own * np.where(beside, boundary, inside), void)
        quality += rng.normal(0, noise, len(x))
    scan = OrientationMap(x, y, measured, indexed - 1, (NMC,), grid, STEP, quality, name="spoilt")
    return Scene(scan, grain, orientations)


def rotated(scan, degrees, chosen=True):
    """Rotate the crystals of the chosen points about their c-axis."""
    chosen, orientations = chosen & scan.indexed, scan.orientations.copy()
    about_c = Rotation.from_rotvec([0, 0, degrees], degrees=True)
    orientations[chosen] = as_quaternions(as_rotation(orientations[chosen]) * about_c)
    return replace(scan, orientations=orientations)


def _to_boundary(grains, y, x):
    """Give each point's distance in steps from the nearest edge between two grains' pixels."""
    edges = [
        np.argwhere((one != other) & (one > 0) & (other > 0)) + shift
        for one, other, shift in (
            (grains[1:], grains[:-1], (0.5, 0)),
            (grains[:, 1:], grains[:, :-1], (0, 0.5)),
        )
    ]
    return KDTree(np.vstack(edges)).query(np.column_stack([y, x]) / STEP)[0]


def errors(truth, sections, min_size=5):
    """Give the relative errors of the grains' count and area, and the share in a wrong grain."""
    found, count = truth.joined_labels(sections), sum(int(one.labels.max()) for one in sections)
    solid = truth.grain > 0
    (true, own), both = np.unique([truth.grain[solid], found[solid]], axis=1, return_counts=True)
    # A label and a true grain are one if each is the other's largest part.
    right = (own > 0) & (both == _largest(both, true)) & (both == _largest(both, own))
    return (
        count / np.count_nonzero(np.bincount(truth.grain)[1:] >= min_size) - 1,
        np.count_nonzero(found) / solid.sum() - 1,
        1 - both[right].sum() / solid.sum(),
    )


def _largest(values, groups):
    largest = np.zeros(groups.max() + 1, int)
    np.maximum.at(largest, groups, values)
    return largest[groups]
