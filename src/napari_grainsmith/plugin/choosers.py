"""Inputs that are more than one layer: a model that may be bundled, and a list to tick."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy

from napari_grainsmith.plugin.controls import LayerChooser
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import Role, key_of, value_of
from napari_grainsmith.plugin.panels import panel_of

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_MOST_ROWS = 5


class ModelChooser(LayerChooser):
    """Bundled models and those in the viewer."""

    model_changed = Signal()

    def __init__(
        self, viewer: Viewer, roles: Sequence[Role], bundled: Sequence[str], *, name: str
    ) -> None:
        super().__init__(viewer, *roles, name=name, bundled=bundled)
        self.layer_changed.connect(self.model_changed)

    @property
    def source(self) -> Layer | str:
        """The chosen layer, or a bundled model's name."""
        if (layer := self.layer) is not None:
            return layer
        # A layer may be gone before the list has heard of it.
        return str(self._chosen if self._chosen in self._bundled else self._bundled[0])

    @property
    def model(self) -> Any:
        """The chosen model as the library takes it."""
        source = self.source
        return source if isinstance(source, str) else value_of(source)


class LayerTicks(QListWidget):
    """The layers that ``fit``, each with a tick box.

    The ticks start as ``ticked`` says. With ``store`` they are kept in the layers, and else here.
    """

    ticks_changed = Signal()

    def __init__(
        self,
        viewer: Viewer,
        fit: Callable[[Layer], bool],
        ticked: Callable[[Layer], bool],
        store: Callable[[Layer, bool], None] | None = None,
    ) -> None:
        super().__init__(objectName="layers")
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        # An empty box has the list's own colour in the dark theme.
        self.setStyleSheet("QListView::indicator:unchecked { border: 1px solid grey; }")
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._viewer, self._fit, self._ticked, self._store = viewer, fit, ticked, store
        self._by_user: dict[Any, bool] = {}
        self._rows: list[Layer] = []
        self.itemChanged.connect(self._toggled)
        watch_of(viewer).connect(self.refresh)
        self.refresh()

    @property
    def offered(self) -> list[Layer]:
        return [layer for layer in self._viewer.layers if self._fit(layer)]

    @property
    def layers(self) -> list[Layer]:
        """The ticked layers."""
        return [layer for layer in self.offered if self._is_ticked(layer)]

    def saved_state(self) -> dict[str, bool]:
        """Give the ticks that the user has set, and that no layer keeps."""
        ticks = self._by_user
        return {key_of(one): ticks[one.unique_id] for one in self._rows if one.unique_id in ticks}

    def restore_state(self, state: dict[str, bool]) -> None:
        keys = {key_of(layer): layer.unique_id for layer in self._viewer.layers}
        self._by_user = {keys[key]: bool(tick) for key, tick in state.items() if key in keys}
        self.refresh()

    def refresh(self) -> None:
        self.blockSignals(True)
        self.clear()
        self._rows = self.offered
        for layer in self._rows:
            item = QListWidgetItem(layer.name, self)
            item.setToolTip(layer.name)
            item.setCheckState(
                Qt.CheckState.Checked if self._is_ticked(layer) else Qt.CheckState.Unchecked
            )
            layer.events.metadata.connect(self._stored_elsewhere)
        self.blockSignals(False)
        rows = min(self.count(), _MOST_ROWS + 0.5)
        self.setFixedHeight(
            round(max(rows * self.sizeHintForRow(0), self.fontMetrics().height())) + 6
        )
        self.ticks_changed.emit()

    def _is_ticked(self, layer: Layer) -> bool:
        return self._by_user.get(layer.unique_id, self._ticked(layer))

    def _stored_elsewhere(self, event: Any) -> None:
        if not self.signalsBlocked() and (layer := event.source) in self._rows:
            item = self.item(self._rows.index(layer))
            was_ticked = item is not None and item.checkState() == Qt.CheckState.Checked
            if was_ticked != self._is_ticked(layer) or not self._fit(layer):
                self.refresh()

    def _toggled(self, item: QListWidgetItem) -> None:
        layer, ticked = self._rows[self.row(item)], item.checkState() == Qt.CheckState.Checked
        if self._store is None:
            self._by_user[layer.unique_id] = ticked
        else:
            self.blockSignals(True)
            self._store(layer, ticked)
            self.blockSignals(False)
        self.ticks_changed.emit()
        if (panel := panel_of(self)) is not None:
            panel.follow_subject()
