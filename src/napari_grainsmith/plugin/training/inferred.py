"""A fitted model's 3D grains with their intervals, and what the sections decided."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import Note

if TYPE_CHECKING:
    from napari_grainsmith.grains.model import GrainModel


class InferredGrains(QWidget):
    """Takes no room where there is no model, or the model has no intervals."""

    def __init__(self) -> None:
        super().__init__()
        self._table, self._findings = Note(name="grains_3d"), Note(name="findings")
        self._table.setTextFormat(Qt.TextFormat.RichText)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._table)
        layout.addWidget(self._findings)

    def show_model(self, model: GrainModel | None) -> None:
        record = model.provenance if model else {}
        self._findings.say("\n".join(record.get("findings", [])))
        if not record.get("grains_3d"):
            self._table.say("")
            return
        from napari_grainsmith.report.fit_text import table_caption, table_rows

        rows = "".join(
            f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>"
            for row in table_rows(record["grains_3d"])
        )
        caption = escape(table_caption(record["grains_3d"]))
        self._table.say(f'{caption}<table width="100%" style="font-size: small">{rows}</table>')
