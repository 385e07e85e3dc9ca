"""The look that the report's figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

MEASURED, SIMULATED = "#56a0d3", "#d55e00"
_PANEL_INCHES = (2.9, 2.2)


def panels(count: int, columns: int, scale: float = 1) -> tuple[Figure, list[Axes]]:
    """Make a figure of equal panels, with room for a legend above."""
    rows = -(-count // columns)
    width, height = scale * columns * _PANEL_INCHES[0], scale * rows * _PANEL_INCHES[1]
    figure = Figure(figsize=(width, height + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_above(figure: Figure, axes: Axes) -> None:
    """Give the whole figure the legend of one panel."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
