"""A table of labels that sorts and filters by any column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, Qt, Signal
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import (
    QComboBox,
    QHeaderView,
    QLineEdit,
    QSizePolicy,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from napari_grainsmith.curation.screening import SCORE, SHOWN_DIGITS, is_numeric, matching
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.controls import Note, keep_narrow, row
from napari_grainsmith.plugin.curation.columns import heading, meaning, stem
from napari_grainsmith.plugin.forms import number

_HEIGHT = 270
_ROW_HEIGHT = 20
_FIRST_COLUMNS = ("label", "review", SCORE, "diameter", "sphericity", "star_fit", "spread")
_TABLE_KEYS = (Qt.Key.Key_Up, Qt.Key.Key_Down, Qt.Key.Key_PageUp, Qt.Key.Key_PageDown)


def offer_columns(box: QComboBox, columns: Sequence[str]) -> None:
    """Fill a list with columns' headings. Each entry's data is its column's name."""
    box.clear()
    for place, name in enumerate(columns):
        box.addItem(heading(name), name)
        box.setItemData(place, _tooltip(name), Qt.ItemDataRole.ToolTipRole)


def _tooltip(column: str) -> str:
    return f"<p>{meaning(column)}</p>"  # Qt wraps only rich text


class _Rows(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.frame = pd.DataFrame({"label": np.zeros(0, int)})
        self.order = np.zeros(0, int)

    def replace(self, frame: pd.DataFrame, order: np.ndarray) -> None:
        self.beginResetModel()
        self.frame, self.order = frame, order
        self.endResetModel()

    @property
    def labels(self) -> np.ndarray:
        return self.frame["label"].to_numpy()[self.order]

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return self.frame.shape[1]

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.frame.iat[self.order[index.row()], index.column()]
        if pd.isna(value) is True:
            return ""
        return f"{value:.{SHOWN_DIGITS}g}" if isinstance(value, float) else str(value)

    def headerData(self, place: int, along: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if along != Qt.Orientation.Horizontal:
            return None
        if role == Qt.ItemDataRole.ToolTipRole:
            return _tooltip(self.frame.columns[place])
        return heading(self.frame.columns[place]) if role == Qt.ItemDataRole.DisplayRole else None


class _View(QTableView):
    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        assert event is not None
        selects_all = event.key() == Qt.Key.Key_A and bool(
            event.modifiers() & Qt.KeyboardModifier.ControlModifier
        )
        if selects_all or event.key() in _TABLE_KEYS:
            super().keyPressEvent(event)
        else:
            event.ignore()  # on to napari, for the tools' keys and for undo


class LabelTable(QWidget):
    """``picked`` follows the user's choice of rows, and not `select`.

    ``arranged`` gives the rows that pass the filters, and the number of the others. Only such rows
    can be selected.
    """

    picked = Signal()
    arranged = Signal(object, int)

    def __init__(self) -> None:
        super().__init__()
        self._rows = _Rows(self)
        self._conditions: dict[str, str] = {}
        self._sorted_by, self._rising = SCORE, False
        self._is_quiet = False
        self._on_top: Sequence[int] = []
        self._column = QComboBox(objectName="filter_column", toolTip="The column to filter by.")
        keep_narrow(self._column)
        self._condition = QLineEdit(objectName="filter", clearButtonEnabled=True)
        self._condition.setToolTip(
            "For numbers: < 0.8, >= 2, 2..5 or 7. For text: a part of it, or ! and a part to hide. "
            "Each column keeps its own filter, and all of them apply."
        )
        for control in (self._column, self._condition):
            control.setProperty("transient", True)
        self._summary = Note(name="filter_summary")
        self._view = self._build_view()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        for widget in (self._view, row(self._column, self._condition), self._summary):
            layout.addWidget(widget, stretch=widget is self._view)
        self.setMinimumHeight(_HEIGHT)
        self._column.currentIndexChanged.connect(self._show_condition)
        self._condition.textChanged.connect(self._filter)

    def _build_view(self) -> Any:
        view: Any = _View(objectName="table", wordWrap=False)
        view.setModel(self._rows)
        view.viewport().setToolTip("Click a row to see its label, or a heading to sort by it.")
        view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        view.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        view.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        view.setTabKeyNavigation(False)
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        view.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        view.horizontalHeader().setHighlightSections(False)
        view.horizontalHeader().setSortIndicatorShown(True)
        view.horizontalHeader().setResizeContentsPrecision(20)
        view.horizontalHeader().sectionClicked.connect(self._sort)
        view.selectionModel().selectionChanged.connect(self._selection_changed)
        return view

    @property
    def selected(self) -> list[int]:
        """The labels of the selected rows."""
        ranges = self._view.selectionModel().selection()
        places = [place for span in ranges for place in range(span.top(), span.bottom() + 1)]
        return np.unique(self._rows.labels[places]).tolist()

    def show_rows(self, table: pd.DataFrame) -> None:
        """Show a table that is indexed by label. Sorting, filters and selection stay."""
        frame = table.rename_axis("label").reset_index()
        frame = frame[sorted(frame, key=_place_of)]
        has_new_columns = list(frame) != list(self._rows.frame)
        if has_new_columns:
            self._conditions = {}
        self._arrange(frame, self.selected)
        if has_new_columns:
            offer_columns(self._column, list(frame))
            self._view.resizeColumnsToContents()

    def gather(self, labels: Sequence[int]) -> None:
        """Select rows. Several move to the top, where they are seen together.

        Qt also takes seconds to select thousands of scattered rows.
        """
        self._on_top = labels if len(labels) > 1 else []
        self._arrange(self._rows.frame, labels)

    def select(self, labels: Sequence[int]) -> None:
        chosen = QItemSelection()
        places = np.flatnonzero(np.isin(self._rows.labels, labels))
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else ():
            chosen.select(self._rows.index(int(run[0]), 0), self._rows.index(int(run[-1]), 0))
        flags, selection = QItemSelectionModel.SelectionFlag, self._view.selectionModel()
        self._is_quiet = True
        selection.select(chosen, flags.ClearAndSelect | flags.Rows)
        if len(places):
            first = self._rows.index(int(places[0]), max(self._view.columnAt(0), 0))
            selection.setCurrentIndex(first, flags.NoUpdate)
            self._view.scrollTo(first)
        self._is_quiet = False

    def _arrange(self, frame: pd.DataFrame, selected: Sequence[int]) -> None:
        kept = np.ones(len(frame), bool)
        problem = ""
        for name, condition in self._conditions.items():
            try:
                kept &= matching(frame[name].rename(heading(name)), condition, number)
            except InputError as error:
                problem = str(error)
        key = self._sorted_by if self._sorted_by in frame else "label"
        values = frame[key] if is_numeric(frame[key]) else frame[key].astype("string")
        order = values[kept].sort_values(ascending=self._rising, kind="stable").index.to_numpy()
        is_on_top = np.isin(frame["label"].to_numpy()[order], self._on_top)
        order = np.concatenate([order[is_on_top], order[~is_on_top]])
        top = self._view.verticalScrollBar().value()
        self._rows.replace(frame, order)
        self._view.verticalScrollBar().setValue(top)
        self.select(selected)
        self._view.horizontalHeader().setSortIndicator(
            frame.columns.get_loc(key),
            Qt.SortOrder.AscendingOrder if self._rising else Qt.SortOrder.DescendingOrder,
        )
        where = " and ".join(f"{heading(name)} {text}" for name, text in self._conditions.items())
        if problem:
            self._summary.warn(problem)
        else:
            self._summary.say(where and f"{len(order)} of {len(frame)} rows have {where}")
        self.arranged.emit(frame if kept.all() else frame[kept], len(frame) - len(order))

    def _sort(self, place: int) -> None:
        name = self._rows.frame.columns[place]
        self._rising = not self._rising if name == self._sorted_by else True
        self._sorted_by = name
        self.gather(self.selected)
        self._view.scrollToTop()

    def _show_condition(self) -> None:
        if (name := self._column.currentData()) is not None:
            example = "< 0.8 or 2..5" if is_numeric(self._rows.frame[name]) else "some text"
            self._condition.setPlaceholderText(f"Filter: {example}")
            self._condition.setText(self._conditions.get(name, ""))

    def _filter(self, text: str) -> None:
        name = self._column.currentData()
        self._conditions.pop(name, None)
        if name is not None and text.strip():
            self._conditions[name] = text.strip()
        self._arrange(self._rows.frame, self.selected)

    def _selection_changed(self) -> None:
        if not self._is_quiet:
            self.picked.emit()


def _place_of(column: str) -> int:
    name = stem(column)
    return _FIRST_COLUMNS.index(name) if name in _FIRST_COLUMNS else len(_FIRST_COLUMNS)
