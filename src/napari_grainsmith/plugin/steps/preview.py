"""A tick box that keeps a layer showing what the present settings would do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import Note
from napari_grainsmith.plugin.jobs import Live, Work, explain
from napari_grainsmith.plugin.layers import LayerData
from napari_grainsmith.plugin.view import add_hidden, as_mark, remove_layers

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.plugin.steps.step import Step

_COLOURS = {None: "transparent", 0: "transparent"}


class Preview(QWidget):
    """``prepare`` gives work whose result is an image, the keywords that place it, and a caption.

    Any warnings follow the caption. ``colours`` has a colour for each of the image's values. Any
    other is transparent.
    """

    def __init__(
        self,
        step: Step,
        text: str,
        tooltip: str,
        colours: Mapping[int, str],
        prepare: Callable[[], Work],
        name: str = "preview",
    ) -> None:
        super().__init__()
        self._viewer, self._reword, self._name = step.viewer, step.form.reworded, name
        self._colours = _COLOURS | dict(colours)
        self._layers: list[Layer] = []
        self._live = Live(self, prepare, self._show, self._fail)
        self.box = QCheckBox(text, objectName=name, toolTip=tooltip)
        self.box.setProperty("transient", True)
        self._caption = Note(name=f"{name}_caption")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        self._boxes = QHBoxLayout()
        self._boxes.addWidget(self.box)
        layout.addLayout(self._boxes)
        layout.addWidget(self._caption)
        self.box.toggled.connect(self._toggle)
        step.form.changed.connect(self.renew)
        step.open_changed.connect(self._stop)
        self._viewer.layers.events.removed.connect(self._stop_if_removed)

    def put_beside(self, widget: QWidget) -> None:
        """Use the room beside the tick box, which saves a line."""
        self._boxes.addWidget(widget)

    def renew(self) -> None:
        if self.box.isChecked():
            self._live.request()

    def renew_slowly(self) -> None:
        """Renew, and say so meanwhile, since the earlier picture stays until then."""
        if self.box.isChecked():
            self._toggle(True)

    def allow(self, allowed: bool) -> None:
        self.box.setEnabled(allowed)
        if not allowed:
            self.box.setChecked(False)

    def hideEvent(self, event: QEvent | None) -> None:
        """Stop when the whole dock is put away too, but not when the window is minimised."""
        if event is not None and not event.spontaneous():
            self._stop()

    def _stop(self) -> None:
        self.box.setChecked(False)

    def _toggle(self, is_on: bool) -> None:
        self._caption.say("Working…" if is_on else "")
        if is_on:
            self._live.request()
        else:
            self._live.stop()
            self._remove()

    def _remove(self) -> None:
        layers, self._layers = self._layers, []
        remove_layers(self._viewer, layers)

    def _stop_if_removed(self, event: Any) -> None:
        if any(layer.unique_id == event.value.unique_id for layer in self._layers):
            self.box.setChecked(False)

    def _show(self, result: tuple[Any, ...]) -> None:
        mask, place, caption, *warnings = result
        show = self._caption.warn if warnings else self._caption.say
        show(self._reword("\n".join([caption, *warnings])))
        if self._layers and self._layers[0].ndim == mask.ndim:
            for name, value in (place | {"data": mask}).items():
                setattr(self._layers[0], name, value)
            return
        self._remove()
        self._layers = add_hidden(self._viewer, [self._layer_data(mask, place)])
        self._layers[0].visible = True

    def _layer_data(self, mask: Any, place: dict[str, Any]) -> LayerData:
        style = {"colormap": self._colours, "opacity": 1.0}
        return mask, place | style | {"name": self._name, "metadata": as_mark()}, "labels"

    def _fail(self, error: Exception) -> None:
        self._remove()
        self._caption.fail(self._reword(explain(error)))
