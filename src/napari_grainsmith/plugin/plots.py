"""Matplotlib figures in the dock, in the viewer's theme."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QSizePolicy, QVBoxLayout, QWidget

from napari_grainsmith.data.notices import logger
from napari_grainsmith.plugin.controls import Note, button, keep_narrow, row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from napari import Viewer

# Both are legible in either theme, and to colour-blind eyes.
MEASURED_COLOUR = "#3d9be9"
SIMULATED_COLOUR = "#f08c1d"
_FONT_POINTS = 8
_MOST_FULL_PANELS = 4  # more have room for one tick each


class Plot(QWidget):
    """A small figure that takes no room, and imports nothing, until it is first drawn."""

    def __init__(self, viewer: Viewer, height: int = 150, *, name: str = "plot") -> None:
        super().__init__(objectName=name)
        self._viewer = viewer
        self._canvas: Any = None
        self._make: Callable[[], Figure | None] | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setFixedHeight(height)
        self.hide()
        viewer.events.theme.connect(self._redraw)

    @property
    def figure(self) -> Figure | None:
        return None if self._make is None else self._canvas.figure

    def draw(self, paint: Callable[[Figure], object]) -> None:
        """Show what ``paint`` puts on an empty figure. It runs again when the theme changes."""

        def make() -> Figure:
            from matplotlib.figure import Figure

            figure = Figure(layout="constrained")
            paint(figure)
            return figure

        self.draw_made(make)

    def draw_made(self, make: Callable[[], Figure | None]) -> None:
        """Show a figure that ``make`` makes whole, likewise. None clears the plot."""
        self._make = make
        self._redraw()

    def clear(self) -> None:
        self._make = None
        self.hide()

    def _redraw(self) -> None:
        if self._make is None:
            return
        from matplotlib import rc_context

        theme = get_theme(self._viewer.theme)
        ink = theme.text.as_hex()
        with rc_context(_style(ink)):
            figure = self._make()
        if figure is None:
            self.clear()
            return
        figure.set_facecolor(theme.background.as_hex())
        for axes in figure.axes:
            # Ticks are made when the figure is shown, outside the style.
            axes.tick_params(which="both", colors=ink, labelsize=_FONT_POINTS)
        self._put_on_canvas(figure)
        self.show()

    def _put_on_canvas(self, figure: Figure) -> None:
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        if self._canvas is None:
            self._canvas = FigureCanvasQTAgg(figure)
            self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            self._canvas.wheelEvent = _leave_to_parent
            self._layout.addWidget(self._canvas)
        else:
            earlier, self._canvas.figure = self._canvas.figure, figure
            figure.set_canvas(self._canvas)
            figure.set_dpi(earlier.dpi)
            figure.set_size_inches(earlier.get_size_inches(), forward=False)
        self._canvas.draw_idle()


class FigureChooser(QWidget):
    """Several figures, one at a time, each of which can be enlarged."""

    def __init__(self, viewer: Viewer, height: int) -> None:
        super().__init__()
        self._makers: Mapping[str, Callable[[], Figure | None]] = {}
        self._titles = QComboBox(objectName="figure", toolTip="Which figure to show")
        self._titles.setProperty("transient", True)
        keep_narrow(self._titles)
        self._titles.currentIndexChanged.connect(lambda: self._draw())
        self._plot, self._problem = Plot(viewer, height), Note(name="figure_problem")
        self._larger = button(
            "Enlarge", "enlarge", "Open it in a window, to zoom or save", self._enlarge
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for widget in (row(self._titles, self._larger), self._plot, self._problem):
            layout.addWidget(widget)

    def show_figures(
        self, makers: Mapping[str, Callable[[], Figure | None]], but_not: str = ""
    ) -> None:
        """Offer figures by title. A maker gives None for nothing yet.

        The chosen title stays chosen, unless it is ``but_not``.
        """
        self._makers, wanted = makers, self._titles.currentText()
        self._titles.blockSignals(True)
        self._titles.clear()
        self._titles.addItems(list(makers))
        self._titles.setCurrentText("" if wanted == but_not else wanted)
        self._titles.blockSignals(False)
        self._draw()

    def fail(self) -> None:
        """Say that there is no figure. Call it while handling the error."""
        logger.exception("A figure could not be drawn")
        self._plot.clear()
        self._problem.fail("This figure cannot be drawn. The details are in napari's log.")

    def _figure(self) -> Figure | None:
        from matplotlib import rc_context

        with rc_context({"text.parse_math": True}):
            return self._makers[self._titles.currentText()]()

    def _small_figure(self) -> Figure | None:
        figure = self._figure()
        if figure is not None and len(figure.axes) > _MOST_FULL_PANELS:
            for axes in figure.axes:
                low, high = axes.get_xlim()
                axes.set_xticks([tick for tick in axes.get_xticks() if low <= tick <= high][-1:])
        return figure

    def _draw(self) -> None:
        self._problem.say("")
        try:
            if self._makers:
                self._plot.draw_made(self._small_figure)
            else:
                self._plot.clear()
        except Exception:
            self.fail()
        self._larger.setEnabled(self._plot.figure is not None)

    def _enlarge(self) -> None:
        if (figure := self._figure()) is not None:
            open_enlarged(self, self._titles.currentText(), figure)


def draw_labels(axes: Axes, labels: np.ndarray) -> None:
    """Draw a label image in random colours, with no frame and a clear background."""
    colours = np.random.default_rng(0).uniform(0.2, 0.95, (int(labels.max()) + 1, 4))
    colours[:, 3], colours[0, 3] = 1, 0
    axes.imshow(colours[labels])
    axes.set_axis_off()


def open_enlarged(parent: QWidget, title: str, figure: Figure) -> None:
    """Show a figure in a window of its own, with Matplotlib's tools to zoom and to save it."""
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg, NavigationToolbar2QT

    window = QDialog(parent, windowTitle=title, objectName="enlarged")
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    canvas = FigureCanvasQTAgg(figure)
    layout = QVBoxLayout(window)
    layout.addWidget(NavigationToolbar2QT(canvas, window))
    layout.addWidget(canvas)
    window.show()


def _leave_to_parent(event: Any) -> None:
    event.ignore()


def _style(ink: str) -> Any:
    return {
        "font.size": _FONT_POINTS,
        "axes.titlesize": _FONT_POINTS,
        "text.color": ink,
        "text.parse_math": False,
        "axes.edgecolor": ink,
        "axes.labelcolor": ink,
        "axes.facecolor": "none",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }


def label_angle_axes(axes: Axes) -> None:
    """Mark the axes of a density of the angle to the radius (α), and the level of a flat one."""
    axes.axhline(1 / 90, color="grey", linewidth=0.8, linestyle=":")
    axes.set(xlim=(0, 90), xticks=range(0, 91, 15), xlabel="angle to the radius, α (°)")
    axes.set(ylim=(0, None), ylabel="density (1/°)")
