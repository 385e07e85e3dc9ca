"""Synthetic scans of every kind that ``segment_ct`` takes, and the score against their truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

FOUND_IOU = 0.7
NOISE = 0.25
"""As a share of the contrast."""


@dataclass(frozen=True, eq=False)
class Specimen:
    """A scan, its true labels, and the voxels beyond which a particle counts as cut."""

    scan: np.ndarray
    truth: np.ndarray
    outside: np.ndarray | None = None
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Score:
    """How the particles clear of the border match the true ones."""

    found: int
    given: int
    true: int
    volume_ratio: float
    """The median of a found particle's volume over its true one."""
    d50_error: float
    """The given particles' median diameter over the true ones', less 1."""

    @property
    def f1(self) -> float:
        return 2 * self.found / (self.given + self.true)


def score(
    labels: np.ndarray,
    truth: np.ndarray,
    outside: np.ndarray | None = None,
    least_iou: float = FOUND_IOU,
    least_size: int = 1,
) -> Score:
    """Count a particle as found where its intersection over union with a true one is high."""
    pairs = labels.astype(np.int64).ravel() << 32 | truth.astype(np.int64).ravel()
    keys, shared = np.unique(pairs, return_counts=True)
    ours, theirs = keys >> 32, keys & 0xFFFFFFFF
    our_size, their_size = np.bincount(ours, shared), np.bincount(theirs, shared)
    given, true = _clear_labels(labels, None), _clear_labels(truth, outside)
    given, true = given[our_size[given] >= least_size], true[their_size[true] >= least_size]
    is_found = shared > least_iou * (our_size[ours] + their_size[theirs] - shared)
    is_found &= np.isin(ours, given) & np.isin(theirs, true)
    ratios = our_size[ours[is_found]] / their_size[theirs[is_found]]
    if not len(ratios):
        return Score(0, len(given), len(true), 0, np.nan)
    d50 = (np.median(our_size[given]) / np.median(their_size[true])) ** (1 / labels.ndim)
    return Score(len(ratios), len(given), len(true), float(np.median(ratios)), float(d50 - 1))


def _clear_labels(labels: np.ndarray, outside: np.ndarray | None) -> np.ndarray:
    cut = [labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)]
    if outside is not None:
        cut.append(labels[ndimage.binary_dilation(outside)])
    return np.setdiff1d(np.flatnonzero(np.bincount(labels.ravel())), np.concatenate([[0], *cut]))


def imaged(density: np.ndarray, noise: float = NOISE, noise_blur: float = 0.0) -> np.ndarray:
    """Blur a map in which pores are 0 and particles 1, and add noise."""
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=density.shape), noise_blur)
    grey = ndimage.gaussian_filter(density.astype(np.float32), 0.8) + noise * grain / grain.std()
    return (20_000 + 5_000 * grey).astype(np.uint16)


def _places(truth: np.ndarray) -> list[np.ndarray]:
    """Give z, y and x from −1 to 1."""
    return np.meshgrid(*(np.linspace(-1, 1, n) for n in truth.shape), indexing="ij")


def _ramp(truth: np.ndarray) -> Specimen:
    z, _, x = _places(truth)
    return Specimen(imaged((truth > 0) * (1 + 0.2 * z) + 0.7 * x + 0.3 * z), truth)


def _cupping(truth: np.ndarray) -> Specimen:
    _, y, x = _places(truth)
    return Specimen(imaged((truth > 0) + 0.6 * (x**2 + y**2)), truth)


def _pillar(truth: np.ndarray, air: float = 0.0) -> Specimen:
    _, y, x = _places(truth)
    outside = np.hypot(y, x) > 0.85
    return Specimen(imaged(np.where(outside, air, truth > 0)), truth * ~outside, outside)


def _padded(truth: np.ndarray) -> Specimen:
    _, y, x = _places(truth)
    outside = np.hypot(y, x) > 1
    return Specimen(imaged(truth > 0) * ~outside, truth * ~outside, outside)


def _collector(truth: np.ndarray, level: float, tilt: float) -> Specimen:
    z, _, x = _places(truth)
    outside = z + tilt * x < -0.65
    return Specimen(imaged(np.where(outside, level, truth > 0)), truth * ~outside, outside)


def _pillar_on_collector(truth: np.ndarray) -> Specimen:
    z, y, x = _places(truth)
    air, foil = (np.hypot(y, x) > 0.9) | (z < -0.85), z < -0.55
    density = np.where(air, -0.4, np.where(foil, 2.5, truth > 0))
    return Specimen(imaged(density), truth * ~(air | foil), air | foil)


def _thick_slices(truth: np.ndarray) -> Specimen:
    even = truth[: len(truth) // 2 * 2]
    scan = imaged(even > 0, 1.4 * NOISE).reshape(-1, 2, *truth.shape[1:]).mean(axis=1)
    return Specimen(scan.astype(np.float32), even[::2], spacing=(2.0, 1.0, 1.0))


def _damaged(truth: np.ndarray, is_cracked: bool) -> Specimen:
    """Give every third particle a central pore, or a crack 2 voxels wide right through it."""
    rng = np.random.default_rng(0)
    solid = truth > 0
    for label, box in enumerate(ndimage.find_objects(truth), 1):
        if box is None or label % 3:
            continue
        points = np.argwhere(truth[box] == label)
        offsets, normal = points - points.mean(axis=0), rng.normal(size=3)
        if is_cracked:
            is_void = np.abs(offsets @ normal) < np.linalg.norm(normal)
        else:
            is_void = np.linalg.norm(offsets, axis=1) < 0.25 * np.cbrt(len(points))
        solid[box][tuple(points[is_void].T)] = False
    return Specimen(imaged(solid), truth)


KINDS: dict[str, Callable[[np.ndarray], Specimen]] = {
    "plain": lambda truth: Specimen(imaged(truth > 0), truth),
    "free of noise": lambda truth: Specimen(imaged(truth > 0, 0), truth),
    "correlated noise": lambda truth: Specimen(imaged(truth > 0, 0.15, 1.0), truth),
    "binary": lambda truth: Specimen((truth > 0).astype(np.uint8) * 255, truth),
    "binary, particles 0": lambda truth: Specimen((truth == 0).astype(np.uint8), truth),
    "already labelled": lambda truth: Specimen(truth, truth),
    "dark particles": lambda truth: Specimen(imaged(truth == 0), truth),
    "slices twice as thick": _thick_slices,
    "brightness ramp": _ramp,
    "cupping": _cupping,
    "pillar in air": _pillar,
    "pillar in darker air": lambda truth: _pillar(truth, -1.5),
    "zeros around the field of view": _padded,
    "bright collector, tilted": lambda truth: _collector(truth, 4.0, 0.1),
    "slightly brighter collector": lambda truth: _collector(truth, 1.6, 0.0),
    "collector as bright as the particles": lambda truth: _collector(truth, 1.0, 0.0),
    "pillar on a collector": _pillar_on_collector,
    "hollow particles": lambda truth: _damaged(truth, False),
    "cracked particles": lambda truth: _damaged(truth, True),
}
"""Each makes its kind of scan from true labels."""
