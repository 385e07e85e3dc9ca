"""The paper's shape descriptors, from radius functions in 3D or 2D."""

import numpy as np
from scipy.spatial import ConvexHull

from napari_grainsmith.shell.directions import (
    CIRCLE_POINTS,
    circle_directions,
    opposite_directions,
)
from napari_grainsmith.shell.polyhedra import hull_volumes, volumes_and_areas

PAPER_DESCRIPTORS = ("max_diameter_um", "compactness", "aspect_ratio", "sphericity")
DESCRIPTORS = ("diameter_um", *PAPER_DESCRIPTORS)


def shape_descriptors(radii: np.ndarray) -> dict[str, np.ndarray]:
    """Describe (n, 642) radius functions in µm."""
    volumes, areas = volumes_and_areas(radii)
    sphericity = np.cbrt(36 * np.pi * volumes**2) / areas
    chords = radii + radii[:, opposite_directions()]
    return _named(chords, volumes / hull_volumes(radii), sphericity)


def outline_descriptors(radii: np.ndarray) -> dict[str, np.ndarray]:
    """Describe outlines likewise. Sphericity is the equal circle's perimeter over the outline's."""
    points = radii[:, :, None] * circle_directions()[:, 1:]
    perimeters = np.linalg.norm(points - np.roll(points, 1, axis=1), axis=2).sum(axis=1)
    areas = np.sin(2 * np.pi / CIRCLE_POINTS) / 2 * np.sum(radii * np.roll(radii, 1, 1), axis=1)
    hulls = np.array([ConvexHull(outline).volume for outline in points])
    chords = radii + np.roll(radii, CIRCLE_POINTS // 2, axis=1)
    return _named(chords, areas / hulls, 2 * np.sqrt(np.pi * areas) / perimeters)


def _named(
    chords: np.ndarray, compactness: np.ndarray, sphericity: np.ndarray
) -> dict[str, np.ndarray]:
    longest, shortest = chords.max(axis=1), chords.min(axis=1)
    return {
        "max_diameter_um": longest,
        "min_diameter_um": shortest,
        "compactness": np.minimum(compactness, 1),
        "aspect_ratio": longest / shortest,
        "sphericity": sphericity,
    }
