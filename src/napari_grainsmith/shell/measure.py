"""Size and shape of each particle of a label volume."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from napari_grainsmith.compute.threads import map_with_progress, usable_cores
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.descriptors import shape_descriptors
from napari_grainsmith.shell.harmonics import sphere_grid
from napari_grainsmith.shell.regions import Regions, find_regions, radius_functions
from napari_grainsmith.shell.settings import PAPER_ORDER
from napari_grainsmith.shell.shape import equivalent_diameter

T = TypeVar("T")

# Judgements: a batch is short enough for smooth progress, and each thread holds arrays of its own.
_BATCH = 128
_MOST_THREADS = 8
_OUTLINE_RAYS = 48  # as far apart as the rays in 3D. More would trace the pixels' steps

SIZE_COLUMNS = {2: "area_um2", 3: "volume_um3"}
"""The column of a particle's size, by the number of axes."""


def particle_table(
    labels: np.ndarray, spacing: Sequence[float], *, progress: Progress = no_progress
) -> pd.DataFrame:
    """Measure every particle of a label volume, or every outline of a 2D label image.

    Parameters
    ----------
    labels
        A (z, y, x) or (y, x) array in which 0 is background.
    spacing
        The voxel's size in µm along each axis.
    progress
        Called with the share done.

    Returns
    -------
    pandas.DataFrame
        A row for each label, in rising order. Centres are in µm from the centre of the first
        voxel. ``diameter_um`` is that of the sphere of the same volume. ``star_fit`` is the share
        of the radius function's volume that the particle fills, and ``harmonic_fit`` is the
        intersection over union of that star shape and its harmonics of order 9. Outlines have an
        area in place of the volume, a circularity in place of the sphericity, and neither fit.
    """
    image, regions = find_regions(labels if labels.ndim == 3 else labels[None])
    voxel = np.array(spacing, dtype=float)

    def measure(rows: slice) -> pd.DataFrame:
        if labels.ndim == 2:
            return _outline_rows(image, regions[rows], voxel)
        radii = radius_functions(image, regions[rows], voxel, sphere_grid().directions)
        return _table_rows(regions[rows], voxel, radii)

    return pd.concat(in_batches(measure, len(regions), progress), ignore_index=True)


def star_fit(volumes: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Give the share of each radius function's volume that its particle fills."""
    return np.minimum(volumes / (4 * np.pi / 3 * (radii**3 @ sphere_grid().weights)), 1)


def in_batches(work: Callable[[slice], T], count: int, progress: Progress) -> list[T]:
    """Share rows among threads, and give the results in order. No rows give one empty batch."""
    batches = [slice(start, start + _BATCH) for start in range(0, max(count, 1), _BATCH)]
    return in_threads(work, batches, progress, "Measuring particles")


def in_threads(
    work: Callable[[Any], T], jobs: Sequence[Any], progress: Progress, stage: str
) -> list[T]:
    """Give each job's result in order, from no more threads than the memory is budgeted for."""
    return map_with_progress(work, jobs, progress, stage, min(usable_cores(), _MOST_THREADS))


def _table_rows(regions: Regions, voxel: np.ndarray, radii: np.ndarray) -> pd.DataFrame:
    volumes = regions.counts * voxel.prod()
    centres = regions.centres * voxel
    return pd.DataFrame(
        {
            "label": regions.ids,
            **{f"centre_{axis}_um": centres[:, i] for i, axis in enumerate("zyx")},
            "volume_um3": volumes,
            "diameter_um": equivalent_diameter(volumes),
            **shape_descriptors(radii),
            "star_fit": star_fit(volumes, radii),
            "harmonic_fit": _harmonic_fit(radii),
        }
    )


def _outline_rows(image: np.ndarray, regions: Regions, pixel: np.ndarray) -> pd.DataFrame:
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_RAYS, endpoint=False)
    rays = np.stack([np.zeros_like(angles), np.sin(angles), np.cos(angles)], axis=1)
    radii = radius_functions(image, regions, np.array([1, *pixel]), rays)
    chords = radii + np.roll(radii, _OUTLINE_RAYS // 2, axis=1)
    corners = radii[:, :, None] * rays[:, 1:]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).sum(axis=1)
    enclosed = np.sin(angles[1]) / 2 * (radii * np.roll(radii, 1, axis=1)).sum(axis=1)
    areas, centres = regions.counts * pixel.prod(), regions.centres[:, 1:] * pixel
    return pd.DataFrame(
        {
            "label": regions.ids,
            **{f"centre_{axis}_um": centres[:, i] for i, axis in enumerate("yx")},
            "area_um2": areas,
            "diameter_um": 2 * np.sqrt(areas / np.pi),
            "max_diameter_um": chords.max(axis=1),
            "min_diameter_um": chords.min(axis=1),
            "aspect_ratio": chords.max(axis=1) / chords.min(axis=1),
            "compactness": enclosed / [ConvexHull(outline).volume for outline in corners],
            "circularity": 4 * np.pi * enclosed / lengths**2,
        }
    )


def _harmonic_fit(radii: np.ndarray) -> np.ndarray:
    fitted = harmonics.fit_coefficients(radii, PAPER_ORDER) @ harmonics.grid_basis(PAPER_ORDER).T
    inner, outer = np.clip(fitted, 0, radii), np.maximum(fitted, radii)
    weights = sphere_grid().weights
    return (inner * inner * inner) @ weights / ((outer * outer * outer) @ weights)
