"""The controls for a section's pores: their layer, their share, and taking gaps as pores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.curation.canvas import find_layer
from napari_grainsmith.plugin.curation.conversion import image_of
from napari_grainsmith.plugin.curation.history import history_of, is_editable, pores_of
from napari_grainsmith.plugin.curation.pore_layer import PoreLayer
from napari_grainsmith.plugin.jobs import JobBar, Live, Work, explain
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.sections.pores import porosity_of, with_gaps_as_pores

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels

_SHOW_TIP = (
    "Add a layer of the section's pores, and correct it with napari's brush and eraser.\n"
    "A pore erases the grain under it. An erased pore is a gap, which the fits fill."
)
_GAPS_TIP = "Take this label image's zeros within the particle as pores. Otherwise they are filled."


class PoreTools(QWidget):
    """Of the sections that it serves, it is about the one that was selected last."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(objectName="pore_tools")
        self._viewer = viewer
        self._offered: list[Labels] = []
        self._section: Labels | None = None
        self._shown: PoreLayer | None = None
        self._stated: Any = None
        self.box = QCheckBox("Show pores", objectName="pores", toolTip=_SHOW_TIP)
        self.box.setProperty("transient", True)
        self.box.toggled.connect(self._toggle)
        self._gaps = button("Gaps are pores", "gaps_are_pores", _GAPS_TIP, self._take_gaps)
        self._note, self._bar = Note(name="porosity"), JobBar(viewer)
        self._bar.note.setObjectName("pores_outcome")
        self._bar.warnings.setObjectName("pores_warnings")
        self._bar.cancel_button.setObjectName("pores_cancel")
        self._bar.cancel_button.setToolTip("Stop looking for gaps.")
        self._note.setToolTip("The pores' share of the particle's area, with any central void.")
        self._live = Live(self, self._prepare_porosity, self._note.say, self._fail)
        # Later, since napari may be halfway through removing layers.
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(self._catch_up)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for widget in (row(self.box, self._gaps), self._note, self._bar):
            layout.addWidget(widget)
        watch_of(viewer).connect(self._catch_up_soon)
        viewer.layers.selection.events.active.connect(self._catch_up_soon)
        self._catch_up()

    def serve(self, sections: Sequence[Labels]) -> None:
        self._offered = list(sections)
        self._catch_up_soon()

    def stop(self) -> None:
        """Serve none, and take the layer away now, since the dock may be about to go."""
        self._offered = []
        self._catch_up()

    def _catch_up_soon(self, *_: object) -> None:
        if self._offered or self._section is not None:
            self._timer.start()

    def _catch_up(self) -> None:
        self._timer.stop()
        section = self._wanted()
        if _key(section) != _key(self._section):
            self._switch_to(section)
        elif self._shown is not None and self._shown.layer is None:
            self.box.setChecked(False)
        self.box.setEnabled(section is not None)
        self._gaps.setVisible(section is not None and pores_of(section).found is None)
        state = section and (section.unique_id, history_of(section).version, self._subject_words())
        if state != self._stated:
            self._stated = state
            if section is None:
                self._live.stop()
            else:
                self._live.request()

    def _wanted(self) -> Labels | None:
        usable = {
            layer.unique_id: layer
            for layer in self._offered
            if find_layer(self._viewer, layer.unique_id) is not None
            and is_editable(layer)
            and image_of(layer).is_section
        }
        keys = (_key(self._viewer.layers.selection.active), _key(self._section), *usable)
        return next((usable[key] for key in keys if key in usable), None)

    def _switch_to(self, section: Labels | None) -> None:
        self.box.setChecked(False)
        self._bar.cancel("")
        self._bar.say("")
        self._note.say("")
        if self._section is not None:
            history_of(self._section).changed.disconnect(self._catch_up_soon)
        self._section = section
        if section is not None:
            history_of(section).changed.connect(self._catch_up_soon)

    def _toggle(self, is_on: bool) -> None:
        shown, self._shown = self._shown, None
        if shown is not None:
            was_active = _key(self._viewer.layers.selection.active) == _key(shown.layer)
            shown.close()
            if was_active and (section := find_layer(self._viewer, shown.section.unique_id)):
                with watch_of(self._viewer).arranging():  # its keys work only while it is selected
                    self._viewer.layers.selection.active = section
        if is_on and (section := find_layer(self._viewer, _key(self._section))) is not None:
            self._shown = PoreLayer(self._viewer, section)

    def _subject_words(self) -> str:
        return f" of “{self._section.name}”" if self._section and len(self._offered) > 1 else ""

    def _prepare_porosity(self) -> Work:
        assert self._section is not None
        image = image_of(self._section, copy=True)
        return partial(_porosity_in_words, image, self._subject_words())

    def _fail(self, error: Exception) -> None:
        self._note.fail(explain(error))

    def _take_gaps(self) -> None:
        if (section := self._section) is None:
            return

        def done(gaps: np.ndarray) -> str:
            # The brush may have filled some meanwhile.
            places = np.flatnonzero(gaps & (section.data <= 0))
            self.box.setChecked(True)
            is_new = history_of(section).paint_pores(places, True, "Took the gaps as pores.")
            return "" if is_new else "The particle has no other gaps to take as pores."

        self._bar.start(partial(_gaps_in, image_of(section, copy=True)), done, inputs=[section])


def _key(layer: Labels | None) -> Any:
    return None if layer is None else layer.unique_id


def _porosity_in_words(image: LabelImage, of_what: str, progress: Progress) -> str:
    if image.pores.mask() is None:
        return f"No pores{of_what} are marked, so the fits fill its gaps."
    porosity = porosity_of(image.framed(np.maximum(image.data, 0)))
    return "" if porosity is None else f"Porosity{of_what}: {porosity:.1%} of the area."


def _gaps_in(image: LabelImage, progress: Progress) -> np.ndarray:
    progress("Finding the gaps", 0.0)
    labels = np.maximum(image.data, 0).astype(np.int64)
    for number, rejected in enumerate(image.review.rejected.values(), int(labels.max()) + 1):
        region = labels[rejected.patch.box]
        region[rejected.patch.mask & (region == 0)] = number  # a rejected grain was solid
    pores = with_gaps_as_pores(replace(image.framed(labels), pores=None)).pores
    return np.zeros(labels.shape, bool) if pores is None else pores
