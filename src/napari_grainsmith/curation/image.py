"""A label image under curation, and what the fits take from it.

Its array is always exactly what the fits use: a rejected label is erased from it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_grainsmith.curation.orientations import OriginalGrains
from napari_grainsmith.curation.patches import find_boxes
from napari_grainsmith.curation.pores import Pores, flips_checksum
from napari_grainsmith.curation.review import Review, checksum_of
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.sections.descriptors import comparable_grains
from napari_grainsmith.sections.from_labels import (
    as_label_plane,
    compacted,
    one_number_per_grain,
    section_from_labels,
)
from napari_grainsmith.sections.gaps import filled
from napari_grainsmith.sections.particles import split_particles
from napari_grainsmith.sections.section import Section, orientations_by_label
from napari_grainsmith.sections.side import signed_height
from napari_grainsmith.shell.measure import SIZE_COLUMNS


class OnFile(NamedTuple):
    """The file that labels were last opened from or saved to, and their state then."""

    path: Path
    checksum: int
    centre: tuple[float, float] | None
    pores: int = 0  # the checksum of their corrections

    @classmethod
    def of(cls, path: Path, checksum: int, review: Review) -> OnFile:
        return cls(path, checksum, review.centre, flips_checksum(review.pores))


@dataclass(frozen=True, eq=False)
class LabelImage:
    """Labels with all that is known of them.

    ``spacing`` is in µm, or None where unknown. ``offset`` is the image's shift in voxels.
    ``source`` is the section, volume or segmentation that it came from, if any. ``table`` is an
    earlier table, whose own columns are carried over.
    """

    data: Any
    spacing: tuple[float, ...] | None
    name: str
    holds_grains: bool
    source: Any = None
    offset: np.ndarray | float = 0.0
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    review: Review = field(default_factory=Review)
    on_file: OnFile | None = None

    @property
    def steps(self) -> np.ndarray:
        """The voxel's size in µm, or 1 where that is unknown."""
        return np.ones(self.data.ndim) if self.spacing is None else np.array(self.spacing)

    @property
    def is_section(self) -> bool:
        """Whether it holds grains on square pixels, as a section must."""
        return self.holds_grains and bool(np.isclose(self.steps[0], self.steps[1], rtol=1e-3))

    @property
    def original(self) -> Section | None:
        """The section before any edit, if the labels came from one."""
        value = self.source
        fits = isinstance(value, Section) and value.labels.shape == self.data.shape
        return value if fits else None

    @property
    def pores(self) -> Pores:
        return Pores.of(self.source, self.data.shape, self.review.pores)

    @cached_property
    def original_grains(self) -> OriginalGrains | None:
        original = self.original
        if original is None or (original.orientations is None and original.measurements is None):
            return None
        return OriginalGrains(original)

    @cached_property
    def centre(self) -> tuple[float, float]:
        """The particle's centre, (y, x) in pixels."""
        if self.review.centre is not None:
            return self.review.centre
        if self.original is not None:
            y, x = -self.original.corner / self.original.pixel_size
        elif np.any(self.data):
            y, x = section_from_labels(self.data, 1.0, name=self.name).centre
        else:
            y, x = (np.array(self.data.shape) - 1) / 2
        return float(y), float(x)

    def with_fixed_centre(self) -> LabelImage:
        """Keep a centre that was found from the outline, which would wander with every edit."""
        if not self.is_section or self.original is not None or self.review.centre is not None:
            return self
        return replace(self, review=replace(self.review, centre=self.centre))

    @cached_property
    def signed_height(self) -> float:
        """The cut's z in µm. The unedited grains tell the side, so that no edit changes it."""
        if (original := self.original) is None:
            return 0.0
        unedited = replace(self.framed(original.labels), orientations=original.orientations)
        return signed_height(unedited)

    def framed(self, labels: np.ndarray, measurements: pd.DataFrame | None = None) -> Section:
        """Give labels this image's scale, place and centre, and its pores if they are whole."""
        size = float(self.steps[0])
        origin = np.broadcast_to(self.offset, 2) * size
        y, x = origin + np.multiply(self.centre, size)
        placed = Section(labels, size, (float(y), float(x)), (float(origin[0]), float(origin[1])))
        pores = self.pores.mask() if labels.shape == self.data.shape else None
        if (original := self.original) is None:
            return replace(placed, name=self.name, pores=pores)
        orientations = None
        if measurements is not None:
            largest = int(max(measurements.index, default=0))
            orientations = orientations_by_label(measurements, original.laue, largest)
        return replace(
            placed,
            name=self.name,
            height=original.height and original.height * (size / original.pixel_size),
            side_known=original.side_known,
            orientations=orientations,
            laue=original.laue,
            cut_by_edge=original.cut_by_edge and self.review.centre is None,
            frames=original.frames,
            measurements=measurements,
            provenance=original.provenance,
            pores=pores,
        )

    def section(self) -> Section:
        """Give the curated section. It is in pixels where the scale is unknown."""
        if not self.is_section:
            raise InputError(
                f"{self.name} is not a 2D image of grains on square pixels. If its pixels are "
                "oblong, save it and open the file with Grainsmith, which makes them square."
            )
        labels, grains = np.maximum(self.data, 0), self.original_grains
        return self.framed(labels, grains and grains.all_measurements(labels))

    def section_to_fit(self, pixel_size: float | None = None) -> Section:
        """Give the section in µm. Its ``path`` is None unless that file gives just this section."""
        image = self
        if pixel_size is not None:
            image = replace(self, spacing=(pixel_size,) * self.data.ndim)
        if image.spacing is None:
            raise InputError(f"{self.name} does not state its scale. Give its pixel size in µm.")
        if image.original is None:
            return replace(_checked(image.section()), path=image.file(None))
        return replace(image.section(), path=image.file(image.original.path))

    def angles_to_radius(self) -> np.ndarray:
        """Give the angle to the radius (α) in degrees, of the grains that training compares."""
        return angles_to_radius(self.framed(np.maximum(self.data, 0)))

    def file(self, opened_from: Path | None) -> Path | None:
        """Give the file that holds just these labels, if there is one."""
        if self.is_edited():
            return None
        return opened_from if self.on_file is None else self.on_file.path

    def is_edited(self) -> bool:
        """Tell whether labels or pores may differ from those last segmented, opened or saved."""
        if not isinstance(self.data, np.ndarray):
            return False
        centre = self.review.centre
        if (on_file := self.on_file) is not None:
            return on_file != OnFile.of(on_file.path, checksum_of(self.data), self.review)
        if self.review.pores:
            return True
        if self.original is not None:
            return centre is not None or not np.array_equal(self.data, self.original.labels)
        # A fresh segmentation shares this array, so only its table remembers it.
        table = getattr(self.source, "table", {})
        if (column := SIZE_COLUMNS.get(self.data.ndim)) not in table:
            return True
        sizes = find_boxes(self.data)[1]
        volumes = np.array(list(sizes.values())) * self.steps.prod()
        return list(sizes) != list(table["label"]) or not np.allclose(
            volumes, table[column], rtol=1e-9, atol=0
        )


def angles_to_radius(section: Section) -> np.ndarray:
    """Give the angle to the radius (α) in degrees, for each grain that is whole and resolved."""
    if not section.labels.any():
        return np.zeros(0)
    return comparable_grains(filled(section))["angle_deg"].to_numpy()


def _checked(section: Section) -> Section:
    """Treat another program's labels as the command line treats a plain label image."""
    labels = compacted(as_label_plane(section.labels, section.name))[0]
    section = replace(section, labels=one_number_per_grain(labels, section.name))
    particles = split_particles(section)
    if len(particles) > 1:
        raise InputError(
            f"{section.name} holds {len(particles)} particles, and a section has one centre. "
            "Save it and open the file with Grainsmith, which gives each particle a layer."
        )
    return replace(section, labels=particles[0].labels) if particles else section
