"""A plot of any two columns of the table, in which a click or a lasso selects rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QGridLayout, QLabel, QWidget

from napari_grainsmith.curation.review import ACCEPTED, OPEN, REJECTED
from napari_grainsmith.curation.screening import SCORE, is_numeric
from napari_grainsmith.plugin.controls import Note, keep_narrow
from napari_grainsmith.plugin.curation.columns import heading, stem
from napari_grainsmith.plugin.curation.table import offer_columns
from napari_grainsmith.plugin.plots import MEASURED_COLOUR, SIMULATED_COLOUR, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer

_HEIGHT = 200
# A judgement: a shorter pause draws between two quick verdicts, and a longer one feels slow.
_PAUSE_MILLISECONDS = 150
# Judgements of the hand: a stroke within the first is a click, which reaches as far as the second.
_CLICK_PIXELS, _REACH_PIXELS = 4, 10
# Judgements of looks.
_MOST_NAMES, _MOST_LETTERS, _BAND_WIDTH, _MANY_POINTS, _FADED = 8, 22, 0.6, 2000, 0.35
# Shape, colour and size. The shapes differ too, for colour-blind eyes.
_MARKS = {
    OPEN: ("o", MEASURED_COLOUR, 1),
    ACCEPTED: ("s", "#2fa866", 1),
    REJECTED: ("X", SIMULATED_COLOUR, 1.4),
}
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class _Axis:
    """The choice of a column. ``wanted`` outlasts layers that lack it."""

    def __init__(self, name: str, wanted: str, changed: Any) -> None:
        self.name, self.wanted = name, wanted
        self.column = QComboBox(objectName=f"plot_{name}", toolTip=f"The column along {name}.")
        keep_narrow(self.column)
        self.log = QCheckBox("log", objectName=f"log_{name}")
        self.log.setToolTip("Use a logarithmic axis, which leaves out values of 0 or less.")
        self.column.currentIndexChanged.connect(self._chosen)
        self.column.currentIndexChanged.connect(changed)
        self.log.toggled.connect(changed)

    def offer(self, columns: Sequence[str]) -> None:
        self.column.blockSignals(True)
        offer_columns(self.column, columns)
        # The same measure has another unit where the scale is unknown.
        alike = [place for place, name in enumerate(columns) if stem(name) == stem(self.wanted)]
        exact = self.column.findData(self.wanted)
        self.column.setCurrentIndex(exact if exact >= 0 else alike[0] if alike else 0)
        self.column.blockSignals(False)

    def place(self, rows: pd.DataFrame, axes: Any) -> np.ndarray:
        """Label this axis, and give each row's place along it, or NaN where it has none."""
        from matplotlib.ticker import LogLocator, NullLocator

        name, axis = self.column.currentData(), getattr(axes, f"{self.name}axis")
        axis.set_label_text(heading(name))
        self.log.setEnabled(is_numeric(rows[name]))
        if not is_numeric(rows[name]):
            return self._place_names(rows[name], rows["label"].to_numpy(), axis)
        values = rows[name].to_numpy(float, na_value=np.nan)
        if self.log.isChecked():
            values = np.where((values > 0) & (values < np.inf), values, np.nan)
            if len(known := values[values > 0]):
                axes.set(**{f"{self.name}scale": "log"})
                is_wide = known.max() > 100 * known.min()
                axis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
                axis.set_minor_locator(NullLocator())
                axis.set_major_formatter("{x:g}")
        return values

    def _place_names(self, cells: pd.Series, labels: np.ndarray, axis: Any) -> np.ndarray:
        codes, names = pd.factorize(cells.astype("string"), sort=True)
        shown = np.arange(0, len(names), len(names) // (_MOST_NAMES + 1) + 1)
        texts = [name[:_MOST_LETTERS] or "none" for name in names[shown]]
        is_crowded = self.name == "x" and len("".join(texts)) > _MOST_LETTERS
        axis.set_ticks(shown, texts, **({"rotation": 30, "ha": "right"} if is_crowded else {}))
        # Like cells spread over a band, by their labels, so that each keeps its place after edits.
        offsets = (labels * _GOLDEN_RATIO ** (1 if self.name == "x" else 0.5)) % 1 - 0.5
        return np.where(codes < 0, np.nan, codes + _BAND_WIDTH * offsets)

    def _chosen(self) -> None:
        self.wanted = self.column.currentData()


class Scatter(QWidget):
    """``picked`` gives the labels that the user has clicked or lassoed.

    It draws only while it is in view and after a pause, so that no edit waits for it.
    """

    picked = Signal(list)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(objectName="scatter")
        self._rows = pd.DataFrame()
        self._filtered_out = 0
        self._selected: Sequence[int] = []
        self._waiting: Sequence[int] = []
        self._labels, self._points = np.zeros(0, int), np.zeros((0, 2))  # as they were drawn
        self._lasso: Any = None
        self._is_held = False
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE_MILLISECONDS)
        self._timer.timeout.connect(self._draw)
        self._axes = [
            _Axis(name, wanted, lambda: self._draw_soon())
            for name, wanted in (("x", "diameter_um"), ("y", SCORE))
        ]
        self._plot = Plot(viewer, _HEIGHT, name="points")
        self._plot.setToolTip("Click a point to see its label. Drag around points to select them.")
        self._note = Note(name="plot_note")
        layout = QGridLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(2)
        for place, axis in enumerate(self._axes):
            for column, widget in enumerate((QLabel(axis.name), axis.column, axis.log)):
                layout.addWidget(widget, place, column)
        layout.addWidget(self._plot, 2, 0, 1, 3)
        layout.addWidget(self._note, 3, 0, 1, 3)
        layout.setRowStretch(4, 1)
        viewer.events.theme.connect(self._draw_soon)

    def saved_state(self) -> dict[str, Any]:
        return {axis.name: [axis.wanted, axis.log.isChecked()] for axis in self._axes}

    def restore_state(self, state: dict[str, Any]) -> None:
        for axis in self._axes:
            wanted, is_log = state[axis.name]
            axis.wanted = str(wanted)
            axis.log.setChecked(bool(is_log))
            axis.offer(list(self._rows))
        self._draw_soon()

    def showEvent(self, event: Any) -> None:
        self._timer.start(0)

    def show_rows(self, rows: pd.DataFrame, filtered_out: int) -> None:
        """Show the rows that pass the table's filters."""
        if list(rows) != list(self._rows):
            for axis in self._axes:
                axis.offer(list(rows))
        self._rows, self._filtered_out = rows, filtered_out
        self._draw_soon()

    def mark(self, selected: Sequence[int], waiting: Sequence[int]) -> None:
        """Ring the selected labels, and more faintly those that Next has still to visit."""
        self._selected, self._waiting = selected, waiting
        self._draw_soon()

    def clear(self) -> None:
        """Forget the points at once, since their numbers mean other labels in the next layer."""
        self._lasso, self._is_held = None, False
        self._labels, self._points = self._labels[:0], self._points[:0]
        self._plot.clear()
        self._note.say("")

    def _draw_soon(self) -> None:
        self._timer.start(_PAUSE_MILLISECONDS)

    def _draw(self) -> None:
        if self._is_held or not self.isVisible():
            return
        if self._rows.empty:
            self.clear()
        else:
            self._plot.draw(partial(self._paint, self._rows))
            self._listen(self._plot.figure)
        self._explain()

    def _paint(self, rows: pd.DataFrame, figure: Figure) -> None:
        from matplotlib import rcParams

        axes = figure.add_subplot(xmargin=0.08, ymargin=0.08)
        points = np.column_stack([axis.place(rows, axes) for axis in self._axes])
        has_place = np.isfinite(points).all(axis=1)
        self._labels, self._points = rows["label"].to_numpy()[has_place], points[has_place]
        states = rows["review"].to_numpy()[has_place]
        size = 2 if len(states) > _MANY_POINTS else 4.5

        def add(name: str, which: np.ndarray, **looks: Any) -> None:
            if which.any():
                axes.plot(*self._points[which].T, linestyle="none", label=name, **looks)

        is_selected = np.isin(self._labels, self._selected)
        # In a crowd, rings alone would not tell which points are selected. So the others fade.
        alpha = _FADED if is_selected.sum() > 1 else 1
        for state, (marker, colour, growth) in _MARKS.items():
            looks = {"marker": marker, "color": colour, "ms": size * growth, "mew": 0}
            add(state, states == state, alpha=alpha, zorder=1, **looks)
            add("", (states == state) & is_selected, zorder=3, **looks)
        ring = {"marker": "o", "markersize": size + 4, "fillstyle": "none", "zorder": 2}
        add("to visit", np.isin(self._labels, self._waiting), color="grey", **ring)
        if is_selected.sum() == 1:
            ring |= {"markersize": 10, "markeredgewidth": 1.5}
        add("selected", is_selected, color=rcParams["text.color"], **ring)
        if axes.lines:
            spacing = {"columnspacing": 0.5, "handletextpad": 0.3, "handlelength": 1.2}
            legend = figure.legend(loc="outside upper center", ncols=5, borderpad=0, **spacing)
            for handle in legend.get_lines():
                handle.set_alpha(1)

    def _listen(self, figure: Any) -> None:
        from matplotlib.backend_bases import MouseButton
        from matplotlib.widgets import LassoSelector

        (axes,) = figure.axes
        for name in ("button_press_event", "motion_notify_event"):
            figure.canvas.mpl_connect(name, partial(self._follow_mouse, axes))
        figure.canvas.mpl_connect("button_release_event", self._let_go)
        line = {"color": axes.xaxis.label.get_color(), "linewidth": 1}
        self._lasso = LassoSelector(
            axes, partial(self._pick, axes), props=line, button=MouseButton.LEFT
        )

    def _follow_mouse(self, axes: Any, event: Any) -> None:
        if event.name == "button_press_event" and event.button == 1:
            self._is_held = True  # a new figure would cut the lasso short
        if self._is_held:
            # The lasso would stop at the frame, and so cut off the outliers in its corners.
            event.x, event.y = np.clip((event.x, event.y), axes.bbox.min + 1, axes.bbox.max - 1)
            event.xdata, event.ydata = axes.transData.inverted().transform((event.x, event.y))
            event.inaxes = axes

    def _let_go(self, event: Any) -> None:
        if event.button == 1:
            self._is_held = False
            self._draw_soon()

    def _pick(self, axes: Any, corners: Sequence[tuple[float, float]]) -> None:
        from matplotlib.path import Path

        # On the screen, where the lasso's sides are straight also along a logarithmic axis.
        pixel = axes.figure.canvas.device_pixel_ratio
        loop, points = (axes.transData.transform(one) / pixel for one in (corners, self._points))
        if np.ptp(loop, axis=0).max() > _CLICK_PIXELS:
            labels = self._labels[Path(loop).contains_points(points)]
        else:
            away = np.linalg.norm(points - loop[0], axis=1)
            nearest = np.argsort(away)[:1]
            labels = self._labels[nearest[away[nearest] <= _REACH_PIXELS]]
        self.setFocus()  # else a verdict's key may go to a list, and choose a column there
        self.picked.emit(labels.tolist())

    def _explain(self) -> None:
        unseen = int((~np.isin(self._selected, self._labels)).sum())
        counts = {
            "filtered out in the table": self._filtered_out,
            "with no value to plot": len(self._rows) - len(self._labels),
        }
        left_out = ", and ".join(f"{count:,} {why}" for why, count in counts.items() if count)
        if unseen:
            self._note.warn(f"Not drawn: {left_out}. {unseen:,} of them selected.")
        else:
            self._note.say(
                f"Not drawn: {left_out}." if left_out else "Click a point, or drag around several."
            )
