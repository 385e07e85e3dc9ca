"""Telling grey levels from phases and from particle labels."""

from typing import Any

import numpy as np

from napari_grainsmith.ct.overview import finite
from napari_grainsmith.data.volume import Volume

_MOST_PHASES = 8
_GLANCED_PLANES = 9
_PLANES = 3
_PLANE_SIDE = 1024
_LEAST_COHERENCE = 0.7
_LEAST_FULLNESS = 0.75


def volume_kind(volume: Volume) -> str:
    """Tell from a few planes whether a 2D or 3D image holds ``grey``, ``phases`` or ``labels``."""
    data = volume.data if volume.data.ndim == 3 else volume.data[None]
    step = max(data.shape[1:]) // 512 + 1
    planes = np.unique(
        ((np.arange(_GLANCED_PLANES) + 0.5) * len(data) / _GLANCED_PLANES).astype(int)
    ).tolist()
    return find_kind(data, np.stack([np.asarray(data[z, ::step, ::step]) for z in planes]))


def find_kind(data: Any, samples: np.ndarray) -> str:
    """Decide on ``grey``, ``phases`` or ``labels``. ``samples`` are voxels on a lattice."""
    samples = finite(samples)
    values = np.unique(samples)
    if len(values) <= 2:
        return "phases"
    are_whole = values[0] >= 0 and np.array_equal(values, np.floor(values))
    if len(values) <= _MOST_PHASES:
        is_each_one_body = all(_is_one_body(samples == value) for value in values[values != 0])
        return "labels" if are_whole and is_each_one_body else "phases"
    return "labels" if are_whole and _come_in_patches(data, samples) else "grey"


def listed_phases(samples: np.ndarray) -> str:
    """Spell the commonest values with their shares of the volume."""
    values, counts = np.unique(samples, return_counts=True)
    shown = np.sort(np.argsort(-counts)[:_MOST_PHASES])
    words = [f"{float(values[n]):g} ({counts[n] / samples.size:.0%})" for n in shown]
    return ", ".join(words) + (" and more" if len(values) > len(shown) else "")


def _is_one_body(mask: np.ndarray) -> bool:
    """A particle nearly fills the ellipsoid of its moments. A phase is scattered."""
    points = np.argwhere(mask)
    covariance = np.cov(points.T, bias=True) + np.eye(3) / 12
    return len(points) > _LEAST_FULLNESS * 4 * np.pi / 3 * np.sqrt(np.linalg.det(5 * covariance))


def _come_in_patches(data: Any, samples: np.ndarray) -> bool:
    """Tell whether the voxels of a typical value mostly lie beside their like."""
    occupied = np.flatnonzero((samples != samples.flat[0]).any(axis=(1, 2)))
    places = (np.quantile(occupied, np.linspace(0.2, 0.8, _PLANES)) + 0.5) / len(samples)
    middle = [
        slice(max(length - _PLANE_SIDE, 0) // 2, (length + _PLANE_SIDE) // 2)
        for length in data.shape[1:]
    ]
    planes = np.stack([np.asarray(data[int(place * len(data)), *middle]) for place in places])
    here = planes[:, 1:-1, 1:-1]
    # Two steps along x, so that a scan enlarged by repeating its voxels does not pass.
    in_row = (here == planes[:, 1:-1, :-2]) & (here == planes[:, 1:-1, 2:])
    in_patch = in_row | np.roll(in_row, 1, axis=2) | np.roll(in_row, -1, axis=2)
    in_patch &= (here == planes[:, :-2, 1:-1]) | (here == planes[:, 2:, 1:-1])
    _, value, counts = np.unique(here, return_inverse=True, return_counts=True)
    coherence = np.bincount(value.ravel(), in_patch.ravel()) / counts
    return bool(here.size and np.quantile(coherence, 0.75) > _LEAST_COHERENCE)
