"""Descriptors of grains: in sections, in a model's cuts at other heights, and in 3D.

Measured and simulated sections take one code path, so that they are measured alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.rotations import angle_between_lines, c_axes
from napari_grainsmith.grains.diagram import Grid, voxelise
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.simulate import simulate_section, slab_diagram
from napari_grainsmith.grains.statistics import grain_statistics, tally_labels
from napari_grainsmith.grains.texture import Texture
from napari_grainsmith.sections.descriptors import chords, comparable_grains, neighbour_counts
from napari_grainsmith.sections.gaps import nearest_grains
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import radii_and_c_axes
from napari_grainsmith.training.prepared import PreparedSection

TITLES = {
    "area_um2": "Grain area (µm²)",
    "elongation": "Elongation",
    "angle_deg": "Angle to the radius, α (°)",
    "chord_um": "Chord length (µm)",
    "neighbours": "Neighbours",
    "c_axis_deg": "c-axis to radius (°)",
}

Sample = dict[str, pd.DataFrame]
"""For each descriptor, rows of ``value``, ``radius_um`` (in 3D), ``bearing`` and ``section``."""

# These only feed a figure and a table, and no verdict. They are judgements of time against noise.
_HEIGHT_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8)
_GRAINS_PER_HEIGHT = 600
_MOST_CUTS = 6
# In grain sizes. A slab through the centre shows every distance at a fraction of a ball's cost.
_SLAB_HALF_THICKNESS = 5
_LARGEST_RADIUS = 30
_VOXELS_PER_GRAIN = 6
_LEAST_VOXELS = 4  # fewer lie in one plane, and have no third axis


def describe_sections(prepared: Sequence[PreparedSection], images: Sequence[np.ndarray]) -> Sample:
    """Measure an image on the pixels of each section."""
    parts = [_describe(item, image) for item, image in zip(prepared, images, strict=True)]
    return {name: _stacked([part[name] for part in parts]) for name in parts[0]}


def c_axis_angles(
    prepared: Sequence[PreparedSection], texture: Texture, repeats: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Give the measured angles, and those of orientations drawn for the same grains."""
    tables, positions = [], []
    for item in prepared:
        radii, axes = radii_and_c_axes(item.section)
        positions.append(radii)
        tables.append(_rows(angle_between_lines(radii, axes), radii))
    measured, radii = _stacked(tables), np.concatenate(positions)
    drawn = (c_axes(texture.draw(radii, rng)) for _ in range(repeats))
    return measured, [measured.assign(value=angle_between_lines(radii, axes)) for axes in drawn]


def _describe(item: PreparedSection, image: np.ndarray) -> Sample:
    labels = item.gaps.fill(image)
    grains = comparable_grains(replace(item.section, labels=labels), item.counting_rule)
    positions = np.column_stack(
        [np.full(len(grains), item.height), grains["centre_y_um"], grains["centre_x_um"]]
    )
    sample = {
        name: _rows(grains[name].to_numpy(), positions)
        for name in ("area_um2", "elongation", "angle_deg")
    }
    resolved = _without_specks(labels, item.counting_rule.smallest)
    sample["neighbours"] = _rows(neighbour_counts(resolved)[grains["label"]], positions)
    owners, lengths = chords(resolved)
    rows = pd.Index(grains["label"]).get_indexer(owners)
    sample["chord_um"] = _rows(
        lengths[rows >= 0] * item.section.pixel_size, positions[rows[rows >= 0]]
    )
    return sample


def _without_specks(labels: np.ndarray, smallest: float) -> np.ndarray:
    """Absorb unresolved grains, which a map loses and a model keeps."""
    kept = np.where(np.bincount(labels.ravel())[labels] >= smallest, labels, 0)
    return nearest_grains(kept) * (labels > 0) if kept.any() else kept


def _rows(values: np.ndarray, positions: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "value": values,
            "radius_um": np.linalg.norm(positions, axis=1),
            "bearing": np.arctan2(positions[:, 1], positions[:, 2]),
        }
    )


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    numbered = [table.assign(section=index) for index, table in enumerate(tables)]
    return pd.concat(numbered, ignore_index=True)


def angles_by_height(
    model: GrainModel,
    radius: float,
    pixel_size: float,
    rng: np.random.Generator,
    progress: Progress,
) -> dict[float, np.ndarray]:
    """Give the angles to the radius (α) in cuts of a sphere of ``radius`` µm, by their height."""
    angles, model = {}, replace(model, pores=None)  # measured grains have their pores filled
    for share in _HEIGHT_SHARES:
        progress("Cutting at other heights", share)
        reach = int(radius * np.sqrt(1 - share**2) / pixel_size)
        rows, columns = np.ogrid[-reach : reach + 1, -reach : reach + 1]
        disc = (np.hypot(rows, columns) <= reach).astype(np.uint16)
        like = Section(disc, pixel_size, (reach * pixel_size, reach * pixel_size))
        found: list[float] = []
        for _ in range(_MOST_CUTS):
            if len(found) < _GRAINS_PER_HEIGHT:
                cut = simulate_section(model, like, rng, share * radius)
                found += comparable_grains(cut)["angle_deg"].tolist()
        if found:
            angles[share * radius] = np.array(found)
    return angles


def grains_in_3d(
    model: GrainModel,
    diameter: float,
    zones: Mapping[str, tuple[float, float]],
    rng: np.random.Generator,
    progress: Progress,
) -> list[dict[str, Any]]:
    """Summarise whole grains in each zone, which is a range of distances from the centre in µm."""
    model = model.in_sphere(diameter / 2)
    size = model.grain_size
    radius = min(max(outer for _, outer in zones.values()), _LARGEST_RADIUS * size)
    margin = 1.25 * max(model.grain_length(distance) for distance in (0.0, radius))
    half = np.array([min(radius, _SLAB_HALF_THICKNESS * size), radius, radius])
    voxel = size / _VOXELS_PER_GRAIN
    depth, rows, columns = (int(count) for count in np.ceil(2 * (half + margin) / voxel))
    grid = Grid.box((depth, rows, columns), -half - margin, voxel)
    progress("Drawing grains in 3D", 0.2)
    bounds = grid.origin[0], -grid.origin[0]
    labels = voxelise(slab_diagram(model, radius + margin, bounds, None, rng), grid)
    progress("Measuring grains in 3D", 0.7)
    table = pd.DataFrame(grain_statistics(tally_labels(labels), voxel, grid.origin))
    table = table[
        (table["centre_z_um"].abs() < half[0])
        & (table["volume_um3"] > (_LEAST_VOXELS - 0.5) * voxel**3)
    ]
    summaries = []
    for zone, (inner, outer) in zones.items():
        grains = table[table["distance_um"].between(inner, min(outer, radius))]
        if len(grains):
            summaries.append(
                {
                    "zone": zone,
                    "from_um": inner,
                    "to_um": min(outer, radius),
                    "grains": len(grains),
                    "mean_volume_um3": float(grains["volume_um3"].mean()),
                    "median_diameter_um": float(grains["diameter_um"].median()),
                    "median_axis_ratio": float(grains["axis_ratio"].median()),
                    "median_angle_deg": float(grains["angle_deg"].median()),
                    "mean_neighbours": float(grains["neighbours"].mean()),
                }
            )
    return summaries
