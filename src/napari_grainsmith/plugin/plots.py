"""Matplotlib figures in the dock, in the viewer's theme."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari.utils.theme import get_theme
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer

# Both are legible in either theme, and to colour-blind eyes.
MEASURED_COLOUR = "#3d9be9"
SIMULATED_COLOUR = "#f08c1d"
_FONT_POINTS = 8


class Plot(QWidget):
    """A small figure that takes no room, and imports nothing, until it is first drawn."""

    def __init__(self, viewer: Viewer, height: int = 150, *, name: str = "plot") -> None:
        super().__init__(objectName=name)
        self._viewer = viewer
        self._canvas: Any = None
        self._paint: Callable[[Figure], object] | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setFixedHeight(height)
        self.hide()
        viewer.events.theme.connect(self._redraw)

    @property
    def figure(self) -> Figure | None:
        return None if self._paint is None else self._canvas.figure

    def draw(self, paint: Callable[[Figure], object]) -> None:
        """Show what ``paint`` puts on an empty figure. It runs again when the theme changes."""
        self._paint = paint
        self._redraw()

    def clear(self) -> None:
        self._paint = None
        self.hide()

    def _redraw(self) -> None:
        if self._paint is None:
            return
        from matplotlib import rc_context

        if self._canvas is None:
            self._add_canvas()
        theme = get_theme(self._viewer.theme)
        figure = self._canvas.figure
        figure.clear()
        figure.set_facecolor(theme.background.as_hex())
        ink = theme.text.as_hex()
        with rc_context(_style(ink)):
            self._paint(figure)
        for axes in figure.axes:
            # Ticks are made when the figure is shown, outside the style.
            axes.tick_params(which="both", colors=ink, labelsize=_FONT_POINTS)
        self._canvas.draw_idle()
        self.show()

    def _add_canvas(self) -> None:
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        self._canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._canvas.wheelEvent = _leave_to_parent
        self._layout.addWidget(self._canvas)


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
