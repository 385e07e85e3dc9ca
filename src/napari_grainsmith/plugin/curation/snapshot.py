"""A labels layer as a plain value, which a thread or a writer can work on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.curation.ancestry import Ancestry
from napari_grainsmith.plugin.curation.review import Review, review_in
from napari_grainsmith.plugin.layers import KEY, ROLE_KEY, Role, full_data, spacing_from
from napari_grainsmith.sections.loading import section_from_labels
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import signed_height
from napari_grainsmith.sections.sidecars import orientations_by_label

if TYPE_CHECKING:
    from napari.layers import Layer

ON_FILE_KEY = "grainsmith_on_file"


class OnFile(NamedTuple):
    """The file that a layer was last opened from or saved to, and the layer's state then."""

    path: Path
    checksum: int
    centre: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """``spacing`` is in µm, or None where unknown. ``offset`` is the layer's shift in voxels."""

    data: Any
    spacing: tuple[float, ...] | None
    offset: np.ndarray
    name: str
    metadata: Mapping[str, Any]
    features: pd.DataFrame

    @classmethod
    def of(cls, layer: Layer, *, copy: bool = False) -> Snapshot:
        """Read a layer, on the main thread."""
        names = ("name", "scale", "units", "translate", "metadata", "features")
        data = np.array(full_data(layer)) if copy else full_data(layer)
        return cls.of_keywords(data, {name: getattr(layer, name) for name in names})

    @classmethod
    def of_keywords(cls, data: Any, keywords: Mapping[str, Any]) -> Snapshot:
        """Read what napari gives a writer."""
        data = data[0] if keywords.get("multiscale") else data
        scale = keywords.get("scale", np.ones(data.ndim))
        return cls(
            data,
            spacing_from(scale, keywords["units"]) if "units" in keywords else None,
            np.divide(keywords.get("translate", 0.0), scale),
            keywords.get("name", "labels"),
            dict(keywords.get("metadata", {})),
            pd.DataFrame(keywords.get("features")),
        )

    @property
    def review(self) -> Review:
        return review_in(self.metadata)

    @property
    def on_file(self) -> OnFile | None:
        return self.metadata.get(ON_FILE_KEY)

    @property
    def steps(self) -> np.ndarray:
        """The voxel's size in µm, or 1 where that is unknown."""
        return np.ones(self.data.ndim) if self.spacing is None else np.array(self.spacing)

    @property
    def holds_grains(self) -> bool:
        return self.data.ndim == 2 and self.metadata.get(ROLE_KEY) != Role.PARTICLES

    @property
    def is_section(self) -> bool:
        """Whether it holds grains on square pixels, as a section must."""
        return self.holds_grains and bool(np.isclose(self.steps[0], self.steps[1], rtol=1e-3))

    @property
    def original(self) -> Section | None:
        """The section before any edit, if the layer came from one."""
        value = self.metadata.get(KEY)
        fits = isinstance(value, Section) and value.labels.shape == self.data.shape
        return value if fits else None

    @cached_property
    def ancestry(self) -> Ancestry | None:
        original = self.original
        if original is None or (original.orientations is None and original.measurements is None):
            return None
        return Ancestry(original)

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

    @cached_property
    def signed_height(self) -> float:
        """The cut's z in µm. The unedited grains tell the side, so that no edit changes it."""
        if (original := self.original) is None:
            return 0.0
        unedited = replace(self.framed(original.labels), orientations=original.orientations)
        return signed_height(unedited)

    def framed(self, labels: np.ndarray, measurements: pd.DataFrame | None = None) -> Section:
        """Give labels this layer's scale, place and centre."""
        size = float(self.steps[0])
        origin = self.offset * size
        y, x = origin + np.multiply(self.centre, size)
        placed = Section(labels, size, (float(y), float(x)), (float(origin[0]), float(origin[1])))
        if (original := self.original) is None:
            return replace(placed, name=self.name)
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
        )

    def section(self) -> Section:
        """Give the curated section. It is in pixels where the scale is unknown."""
        if not self.is_section:
            raise InputError(
                f"{self.name} is not a 2D image of grains on square pixels. If its pixels are "
                "oblong, save it and open the file with Grainsmith, which makes them square."
            )
        labels = np.maximum(self.data, 0)
        return self.framed(labels, self.ancestry and self.ancestry.all_measurements(labels))
