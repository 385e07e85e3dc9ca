"""Fields whose values belong to one input layer, and must not pass for those of the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QWidget

from napari_grainsmith.plugin.controls import LayerChooser
from napari_grainsmith.plugin.forms import Form
from napari_grainsmith.plugin.layers import key_of

if TYPE_CHECKING:
    from napari.layers import Layer


class LayerFields(QWidget):
    """Keeps what these fields held for each layer, and fills it in when that layer is chosen."""

    def __init__(self, form: Form, chooser: LayerChooser, names: Sequence[str]) -> None:
        super().__init__(form, objectName="layer_fields", visible=False)
        self._form, self._chooser = form, chooser
        self._defaults = {name: form.text(name) for name in names}
        self._typed: dict[str, dict[str, str]] = {}
        self._key = self._chosen_key()
        for name in names:
            form.findChild(QWidget, name).setProperty("transient", True)
        form.changed.connect(self._keep)
        chooser.layer_changed.connect(self._fill_in)

    def values_of(self, layer: Layer, *unread: str) -> dict[str, Any]:
        """Read a layer's fields, whether or not it is chosen. The ``unread`` give defaults."""
        typed = self._typed.get(key_of(layer), {})
        texts = self._defaults | {name: text for name, text in typed.items() if name not in unread}
        return {name: self._form.read(name, text) for name, text in texts.items()}

    def is_typed(self, layer: Layer, name: str) -> bool:
        return name in self._typed.get(key_of(layer), {})

    def saved_state(self) -> dict[str, dict[str, str]]:
        keys = {key_of(layer) for layer in self._chooser.layers}
        return {key: texts for key, texts in self._typed.items() if texts and key in keys}

    def restore_state(self, state: Any) -> None:
        typed = {
            str(key): {name: str(texts[name]) for name in self._defaults if name in texts}
            for key, texts in state.items()
        }
        try:
            for texts in typed.values():
                self._show(texts)  # refuses now what no field can hold
            self._typed = typed
        finally:
            self._fill_in()

    def _chosen_key(self) -> str | None:
        layer = self._chooser.layer
        return None if layer is None else key_of(layer)

    def _keep(self) -> None:
        if self._key is not None:
            texts = {name: self._form.text(name) for name in self._defaults}
            self._typed[self._key] = dict(texts.items() - self._defaults.items())

    def _fill_in(self) -> None:
        key = self._chosen_key()
        self._show(self._typed.get(key or "", {}))
        self._key = key

    def _show(self, texts: dict[str, str]) -> None:
        self._key = None  # or the values on the way are kept
        for name, text in (self._defaults | texts).items():
            self._form.set_value(name, text)
