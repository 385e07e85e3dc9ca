"""Telling Segment CT by eye which voxels are particles: on the histogram, or on the image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from napari_grainsmith.ct.settings import CONTRASTS, CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import LayerChooser, Note, button, row, when_destroyed
from napari_grainsmith.plugin.curation.canvas import is_click, position_in
from napari_grainsmith.plugin.jobs import Live, Work, explain
from napari_grainsmith.plugin.layers import full_data, volume_of
from napari_grainsmith.plugin.steps.ct_histogram import HistogramPlot, describe

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.ct.histogram import Histogram
    from napari_grainsmith.plugin.steps.step import Step

# The settings that decide which voxels are solid.
_DECIDING = (
    "voxel_size",
    "threshold",
    "active_value",
    "contrast",
    "kind",
    "blur",
    "preset",
    "whole_volume",
)
_AUTOMATIC = {"threshold": "", "active_value": "", "contrast": CONTRASTS[0]}


class LevelChooser(QWidget):
    """The histogram, Pick and Automatic. They only fill in the step's form."""

    chosen = Signal()

    def __init__(self, step: Step, scans: LayerChooser, beside: QWidget) -> None:
        super().__init__()
        self._step, self._form, self._scans = step, step.form, scans
        self._counted: object = None
        self._is_used = True
        self._voxel: tuple[int, ...] = ()
        self._counting = Live(self, self._prepare_count, self._show, self._fail_count)
        self._picking = Live(self, self._prepare_pick, lambda pair: self._set(*pair), self._fail)
        self._plot = HistogramPlot(step.viewer)
        self._caption = Note(name="histogram_caption")
        self._pick = QPushButton("Pick a particle", objectName="pick", checkable=True)
        self._pick.setProperty("transient", True)
        self._pick.setToolTip(
            "Then click inside a particle in the image. That sets the particles' value in a volume "
            "of phases, and whether they are bright or dark in a greyscale scan."
        )
        self._automatic = button(
            "Automatic",
            "automatic",
            "Let Grainsmith choose the threshold and the particles' phase again",
            self._reset,
        )
        self._hint = Note(name="pick_hint")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        buttons = row(self._pick, self._automatic, beside)
        for widget in (self._plot, self._caption, buttons, self._hint):
            layout.addWidget(widget)

        self._plot.chosen.connect(self._set)
        self._pick.toggled.connect(self._toggle_pick)
        self._form.changed.connect(self._refresh)
        step.open_changed.connect(self._open_changed)
        scans.layer_changed.connect(self._scan_changed)
        callbacks, pressed = step.viewer.mouse_drag_callbacks, self._pressed
        when_destroyed(self, lambda: pressed in callbacks and callbacks.remove(pressed))
        self._refresh()

    def use(self, is_used: bool) -> None:
        """Make way, and count nothing, while a classifier finds the particles."""
        if is_used != self._is_used:
            self._is_used = is_used
            self.setVisible(is_used)
            self._open_changed()

    @property
    def _scan(self) -> Layer | None:
        return self._scans.layer if self._is_used else None

    def _settings(self) -> CtSettings:
        return CtSettings(**{name: self._form.value(name) for name in _DECIDING})

    def _scan_changed(self) -> None:
        self._plot.clear()
        self._caption.say("")
        self._counted = None
        self._open_changed()

    def _open_changed(self) -> None:
        self._pick.setChecked(False)
        self._picking.stop()
        self._hint.say("")
        self._refresh()

    def _refresh(self) -> None:
        scan, form = self._scan, self._form
        self._plot.hold_place(scan is not None)
        self._pick.setEnabled(scan is not None)
        self._automatic.setEnabled(any(form.text(n) != text for n, text in _AUTOMATIC.items()))
        try:
            self._plot.show_threshold(form.value("threshold"))
        except InputError:
            self._plot.show_threshold(None)
        if scan is None or not self._step.is_open:
            if self._counting.busy:
                self._counting.stop()
                self._counted = None
            return
        wanted = id(full_data(scan)), tuple(scan.scale), [form.text(name) for name in _DECIDING]
        if wanted != self._counted:
            self._counted = wanted
            self._counting.request()
            self._caption.say("Looking at the scan…")

    def _prepare_count(self) -> Work:
        assert self._scan is not None
        volume, settings = volume_of(self._scan), self._settings()

        def work(progress: Progress) -> Histogram:
            from napari_grainsmith.ct.histogram import scan_histogram

            return scan_histogram(volume, settings, progress)

        return work

    def _show(self, histogram: Histogram) -> None:
        self._plot.show_histogram(histogram)
        is_typed = not (self._form.is_empty("threshold") and self._form.is_empty("active_value"))
        show = self._caption.warn if histogram.problem else self._caption.say
        show(self._form.reworded(describe(histogram, is_typed)))

    def _fail_count(self, error: Exception) -> None:
        self._plot.clear()
        self._caption.warn(self._form.reworded(explain(error)))

    def _set(self, name: str, value: Any) -> None:
        self._hint.say("")
        self._form.set_value(name, value)
        self.chosen.emit()

    def _reset(self) -> None:
        self._picking.stop()
        self._hint.say("")
        for name, text in _AUTOMATIC.items():
            self._form.set_value(name, text)

    def _toggle_pick(self, is_on: bool) -> None:
        viewer, scan = self._step.viewer, self._scan
        self._hint.say("Click inside a particle in the image." if is_on else "")
        if is_on and scan is not None:
            viewer.dims.ndisplay, scan.visible = 2, True
            viewer.layers.selection.active = scan  # or the click may paint labels
            viewer.mouse_drag_callbacks.append(self._pressed)
        elif self._pressed in viewer.mouse_drag_callbacks:
            viewer.mouse_drag_callbacks.remove(self._pressed)

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        if (scan := self._scan) is None or event.button != 1:
            return
        start, place, stayed = (
            np.array(event.pos),
            position_in(self._step.viewer, scan, event),
            True,
        )
        yield
        while event.type == "mouse_move":
            stayed &= is_click(start, event)
            yield
        if stayed and self._pick.isChecked() and scan == self._scan:
            self._clicked(scan, np.rint(place).astype(int))

    def _clicked(self, scan: Layer, voxel: np.ndarray) -> None:
        if self._step.viewer.dims.ndisplay == 3:
            self._hint.warn("Switch to the 2D view, and click inside a particle there.")
        elif not np.all((voxel >= 0) & (voxel < full_data(scan).shape)):
            self._hint.warn(f"That is outside “{scan.name}”. Click inside a particle.")
        else:
            self._voxel = tuple(voxel.tolist())
            self._pick.setChecked(False)
            self._hint.say("Looking at that voxel…")
            self._picking.request()

    def _prepare_pick(self) -> Work:
        assert self._scan is not None
        volume, voxel = volume_of(self._scan), self._voxel
        settings = replace(self._settings(), contrast=CONTRASTS[0])

        def work(progress: Progress) -> tuple[str, Any]:
            from napari_grainsmith.ct.histogram import picked_setting

            return picked_setting(volume, settings, voxel, progress)

        return work

    def _fail(self, error: Exception) -> None:
        self._hint.fail(self._form.reworded(explain(error)))
