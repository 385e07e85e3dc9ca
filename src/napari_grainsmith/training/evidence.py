"""The measured sections, prepared for training: heights settled, gaps filled, a part held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.cuts import simulate_section
from napari_grainsmith.grains.heights import estimate_heights
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.sections import descriptors
from napari_grainsmith.sections.gaps import (
    at_working_resolution,
    fill_from,
    gap_sources,
)
from napari_grainsmith.sections.section import Section

FEWEST_GRAINS = 30
MOST_GRAINS = 30_000
_FEWEST_COMPARABLE = 10
_NARROWEST_GRAIN = 2.5
_COARSE_GRAIN = 4.0
_ENOUGH_COMPARABLE = 500
# Nearer the centre than this many grain sizes, every grain is needed for training.
_NEVER_HELD_OUT = 2.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """One section at the working resolution.

    ``section`` still has its gaps, which ``sources`` fills. ``grain_size`` is in µm.
    The networks never see the quarter that starts at the polar angle ``held_out_from``.
    """

    section: Section
    sources: np.ndarray
    selection: descriptors.Selection
    grain_size: float
    held_out_from: float

    @property
    def height(self) -> float:
        return self.section.height or 0.0

    def fill(self, labels: np.ndarray) -> np.ndarray:
        return fill_from(labels, self.sources)

    def measure(self, labels: np.ndarray) -> pd.DataFrame:
        """Fill the gaps of labels on this section's pixels, and measure the comparable grains."""
        table = descriptors.comparable_grains(
            replace(self.section, labels=self.fill(labels)), self.selection
        )
        centres = table[["centre_y_um", "centre_x_um"]].to_numpy()
        return table.assign(
            height_um=self.height,
            radius_um=np.hypot(table["distance_um"], self.height),
            held_out=self.is_held_out(centres),
            scored=table["distance_um"] > _NEVER_HELD_OUT * self.grain_size,
        )

    def is_held_out(self, points: np.ndarray) -> np.ndarray:
        """Tell which points, (y, x) in µm from the centre, lie in the held-out quarter."""
        angle = (np.arctan2(points[..., 0], points[..., 1]) - self.held_out_from) % (2 * np.pi)
        far_enough = np.linalg.norm(points, axis=-1) > _NEVER_HELD_OUT * self.grain_size
        return (angle < np.pi / 2) & far_enough

    def simulate(self, model: GrainModel, rng: np.random.Generator) -> np.ndarray:
        """Cut the model like this section, gaps and all, so that filling treats both alike."""
        return simulate_section(model, self.section, rng).labels


def measured_grains(evidence: Sequence[Evidence]) -> pd.DataFrame:
    """Measure the comparable grains of all sections."""
    return pd.concat([item.measure(item.section.labels) for item in evidence])


def gather_evidence(
    sections: Sequence[Section], *, uses_heights: bool
) -> tuple[list[Evidence], list[dict[str, Any]]]:
    """Check the sections and choose those to train on. Also give a record of each."""
    prepared = [_prepare(section, index) for index, section in enumerate(sections)]
    tables = [item.measure(item.section.labels) for item in prepared]
    for item, table in zip(prepared, tables, strict=True):
        if len(table) < _FEWEST_COMPARABLE:
            raise InputError(
                f"{item.section.name} has only {len(table)} grains clear of its edge and its "
                f"pores, and {_FEWEST_COMPARABLE} are needed. Leave it out."
            )
    flat = [descriptors.is_flat(table["angle_deg"].to_numpy()) for table in tables]
    heights = estimate_heights(sections) if uses_heights else [0.0] * len(sections)

    kept, records = [], []
    for item, table, is_flat, height in zip(prepared, tables, flat, heights, strict=True):
        stated = uses_heights and item.section.height is not None
        near_pole = is_flat and not all(flat) and not stated and (height > 0 or not uses_heights)
        _tell_about(
            item.section.name, is_flat and not all(flat), near_pole, 0 if stated else height
        )
        if not near_pole:
            kept.append(replace(item, section=replace(item.section, height=height)))
        density = descriptors.angle_density(table["angle_deg"].to_numpy())[1]
        records.append(
            {
                "name": item.section.name,
                "grains": len(table),
                "height_um": height,
                "height_stated": stated,
                "flat": is_flat,
                "used": not near_pole,
                "angle_density_every_5_deg": density[::5].round(5).tolist(),
            }
        )
    _warn_about_the_set(kept, records)
    return kept, records


def _prepare(section: Section, index: int) -> Evidence:
    count = np.count_nonzero(np.unique(section.labels))
    if count < FEWEST_GRAINS:
        raise InputError(
            f"{section.name} has too few grains: {count}, and training needs {FEWEST_GRAINS} or "
            "more. Give a label image with one number per grain, or a larger particle."
        )
    if count > MOST_GRAINS:
        raise InputError(
            f"{section.name} has {count} grains, and the limit is {MOST_GRAINS} a section. "
            "Check that it holds one particle, and that noise was not taken for grains."
        )
    working = at_working_resolution(section)
    sources = gap_sources(working.labels)
    labels = fill_from(working.labels, sources)
    width = descriptors.grain_width(labels)
    pixels = np.unique(working.labels[working.labels > 0], return_counts=True)[1]
    compact = np.median(np.sqrt(np.linalg.det(descriptors.grain_moments(labels).covariances)))
    # A disc's area is 4π times that root. Grey values taken for labels lie all over the image.
    if 4 * np.pi * compact > 5 * np.pi / 4 * width**2:
        raise InputError(
            f"{section.name} does not look like one label per grain: each value is scattered over "
            "the image. Segment it first, or give the EBSD map itself."
        )
    if width < _NARROWEST_GRAIN:
        raise InputError(
            f"The grains of {section.name} are only {width:.1f} pixels across, too few to show "
            "their shape. Use a map with a finer step."
        )
    if width < _COARSE_GRAIN:
        warn(f"The grains of {section.name} are only {width:.1f} pixels across. Shapes are rough.")
    if section.cut_by_edge:
        warn(f"{section.name} runs off the edge of its map. Check its centre.")
    selection = descriptors.selection_for(labels)
    # Segmentation may have absorbed the small grains, and then the model's must not count either.
    selection = replace(selection, smallest=max(selection.smallest, float(pixels.min())))
    golden_angle = np.pi * (3 - np.sqrt(5))
    return Evidence(working, sources, selection, width * working.pixel_size, index * golden_angle)


def _tell_about(name: str, flat: bool, near_pole: bool, estimated_height: float) -> None:
    if near_pole:
        warn(
            f"{name} is left out: unlike the others, its grains point every way (a flat density of "
            "α), as in a cut near the pole. To train on it, state its height."
        )
    elif estimated_height:
        warn(
            f"{name} looks cut about {estimated_height:.2g} µm from the particle's centre, and is "
            "used at that height. State the heights with --heights if you know them."
        )
    elif flat:
        warn(f"{name} has a flat density of α, unlike other sections. It is used all the same.")


def _warn_about_the_set(kept: Sequence[Evidence], records: Sequence[dict[str, Any]]) -> None:
    count = sum(record["grains"] for record in records if record["used"])
    if count < _ENOUGH_COMPARABLE:
        warn(
            f"The data are few: {count} whole grains, where {_ENOUGH_COMPARABLE} or more are "
            "wanted. The model is uncertain, most of all near the centre. Add sections."
        )
    sizes = [item.grain_size for item in kept]
    if max(sizes) > 2 * min(sizes):
        warn(
            f"The sections' grain sizes range from {min(sizes):.2g} to {max(sizes):.2g} µm. Check "
            "their pixel sizes, and that they show one material."
        )
