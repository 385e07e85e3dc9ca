"""Training a classifier once for each state of the strokes, on whichever worker asks first."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.project.strokes import Strokes

if TYPE_CHECKING:
    from napari_grainsmith.ct.classifier import PixelClassifier


@dataclass(eq=False)
class Training:
    """The preview, Segment and Save share its classifier. ``file`` is where that was saved."""

    volume: Volume
    strokes: Strokes
    voxel_size: Any
    file: Path | None = None
    _trained: tuple[PixelClassifier, list[str]] | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def is_like(self, other: Training) -> bool:
        is_same = self.strokes is other.strokes and self.volume.data is other.volume.data
        scales = [(one.volume.spacing, one.voxel_size) for one in (self, other)]
        return is_same and scales[0] == scales[1]

    def classifier(self, progress: Progress) -> PixelClassifier:
        from napari_grainsmith.ct.classifier_training import train_classifier

        with self._lock:
            if self._trained is None:
                strokes = Volume(self.strokes, name=self.volume.name)
                with collect_warnings() as warnings:
                    made = train_classifier(
                        self.volume, strokes, voxel_size=self.voxel_size, progress=progress
                    )
                self._trained = made, warnings
            else:
                for text in self._trained[1]:
                    warn(text)
        return self._trained[0]
