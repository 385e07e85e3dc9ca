"""A fitted model's 3D grains and its cuts' heights, with their intervals, and its findings."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QWidget

from napari_grainsmith.plugin.controls import Note
from napari_grainsmith.plugin.training.pages import Pages, Table

if TYPE_CHECKING:
    from napari_grainsmith.grains.model import GrainModel

_GRAINS, _HEIGHTS, _FINDINGS, _TRAINING = "3D grains", "Cut heights", "Findings", "Training"
_MEASURES = (
    "d10, d50 and d90: that share of the volume, in %, is in grains below this diameter.\n"
    "Long / middle and middle / short: the median ratios of a grain's three axes.\n"
    "Boundary: grain boundary area per volume.\n"
    "Angle to the radius (α): the median for the grains' long axes. Random directions give 60°."
)


class InferredGrains(Pages):
    """Takes no room where there is nothing to show. ``monitor`` is the page of the training."""

    def __init__(self, monitor: QWidget) -> None:
        grains, findings = Table("grains_3d", _MEASURES), Note(name="findings")
        heights = Table("cut_heights", "A height is the cut's distance from its particle's centre.")
        super().__init__(
            {
                _GRAINS: ("The size, shape and direction of the grains in 3D", grains),
                _HEIGHTS: ("How far from its particle's centre each section was cut", heights),
                _FINDINGS: ("What the sections decided, and what they could not", findings),
                _TRAINING: ("The GAN's losses and scores", monitor),
            }
        )
        self._grains, self._heights, self._findings = grains, heights, findings

    def show_model(self, model: GrainModel | None, *, with_monitor: bool = False) -> None:
        notes = {_GRAINS: self._grains, _HEIGHTS: self._heights, _FINDINGS: self._findings}
        for note in notes.values():
            note.setText("")
        if model is not None:
            self._fill(model)
        self.offer([title for title in notes if notes[title].text()] + [_TRAINING] * with_monitor)

    def _fill(self, model: GrainModel) -> None:
        from napari_grainsmith.report.fit_text import height_rows, table_caption, table_rows

        record = model.provenance
        self._findings.setText("\n".join(record.get("findings", [])))
        if grains := record.get("grains_3d"):
            self._grains.fill(table_caption(grains), table_rows(grains))
        # A designed model has no sections, and a file's are not checked when it is opened.
        with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
            caption = "Each cut's distance from the centre, with its 90 % interval:"
            self._heights.fill(caption, height_rows(record["sections"]))
