"""The histogram of Segment CT, on which the threshold is dragged or a phase is clicked."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Signal

from napari_grainsmith.plugin.plots import MEASURED_COLOUR, SIMULATED_COLOUR, Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from napari import Viewer

    from napari_grainsmith.ct.histogram import Histogram

_PARTICLE_COLOUR = SIMULATED_COLOUR  # that of the preview's tint
_HEIGHT = 112
_MOST_BARS = 12
_DRAG_STEPS = 200  # at least, across the plot: a finer threshold only has more digits


class HistogramPlot(Plot):
    """``chosen`` names a setting, and gives the value that the mouse chose for it."""

    chosen = Signal(str, object)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, _HEIGHT, name="histogram")
        self.setToolTip(
            "How many voxels have each value. The particles' are orange. Drag the line to set the "
            "threshold, or click the bar of the particles' phase."
        )
        self._histogram: Histogram
        self._threshold: float | None = None
        self._line: Any = None
        self._dragging = False

    def hold_place(self, is_held: bool) -> None:
        """Keep the plot's room while it is empty, so that no button moves under the pointer."""
        policy = self.sizePolicy()
        policy.setRetainSizeWhenHidden(is_held)
        self.setSizePolicy(policy)

    def show_histogram(self, histogram: Histogram) -> None:
        self._histogram = histogram
        is_drawn = histogram.kind == "grey" or len(histogram.values) <= _MOST_BARS
        if len(histogram.values) and is_drawn:
            self.draw(self._paint)
        else:
            self.clear()

    def show_threshold(self, threshold: float | None) -> None:
        """Move the line at once. The bars follow later."""
        self._threshold = threshold
        if self.figure is not None and self._histogram.kind == "grey":
            self._line.set_visible(threshold is not None)
            self._line.set_xdata([threshold or 0] * 2)
            self.figure.canvas.draw_idle()

    def _paint(self, figure: Figure) -> None:
        axes = figure.add_subplot(yticks=[])
        axes.spines["left"].set_visible(False)
        if self._histogram.kind == "grey":
            self._paint_grey_levels(axes)
        else:
            self._paint_phases(axes)
        figure.canvas.mpl_connect("button_press_event", self._pressed)
        figure.canvas.mpl_connect("motion_notify_event", self._moved)
        figure.canvas.mpl_connect("button_release_event", self._released)

    def _paint_grey_levels(self, axes: Axes) -> None:
        histogram = self._histogram
        values, shares, rule = histogram.values, histogram.shares, histogram.rule
        half = (values[1] - values[0]) / 2
        edges = np.append(values - half, values[-1] + half)
        axes.stairs(shares, edges, fill=True, color=MEASURED_COLOUR)
        at = self._threshold
        if rule is not None and histogram.thresholds is not None:
            low, high = histogram.thresholds
            is_solid = (values > (low + high) / 2) != rule.is_dark
            axes.stairs(shares * is_solid, edges, fill=True, color=_PARTICLE_COLOUR)
            if low < high:
                axes.axvspan(low, high, color="grey", alpha=0.35, linewidth=0)
            at = (low + high) / 2 if at is None else at
        axes.locator_params("x", nbins=6)
        ink = axes.xaxis.label.get_color()
        self._line = axes.axvline(at or 0, 0, 0.93, color=ink, marker="o", markevery=[1])
        self._line.set_visible(at is not None)
        # The voxels of a fill value are all in one bin, which would dwarf the others.
        second, first = np.sort(shares)[-2:]
        top = min(first, 2 * second) or first or 1
        blur = f"after a blur of {rule.blur:g} voxels" if rule and rule.blur else "not blurred"
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.15 * top), xlabel=f"grey level, {blur}")

    def _paint_phases(self, axes: Axes) -> None:
        values, shares, rule = self._histogram.values, self._histogram.shares, self._histogram.rule
        colours = [
            _PARTICLE_COLOUR if rule and value == rule.active_value else MEASURED_COLOUR
            for value in values
        ]
        labels = [f"{float(value):g}" for value in values]
        bars = axes.bar(range(len(values)), shares, color=colours, tick_label=labels)
        axes.bar_label(bars, fmt="{:.0%}")
        axes.set(ylim=(0, 1.3 * shares.max()), xlabel="value of the phase")

    def _pressed(self, event: Any) -> None:
        if event.button != 1 or event.inaxes is None:
            return
        if self._histogram.kind == "grey":
            self._dragging = True
            self._moved(event)
        elif 0 <= (bar := round(event.xdata)) < len(self._histogram.values):
            self.chosen.emit("active_value", float(self._histogram.values[bar]))

    def _moved(self, event: Any) -> None:
        if self._dragging and self.figure is not None and self._histogram.kind == "grey":
            low, high = self._histogram.values[[0, -1]]
            # The pointer may have left the axes, where the event has no value of its own.
            at = self.figure.axes[0].transData.inverted().transform((event.x, event.y))[0]
            digits = -math.floor(math.log10((high - low) / _DRAG_STEPS))
            self.chosen.emit("threshold", round(float(np.clip(at, low, high)), digits))

    def _released(self, event: Any) -> None:
        self._dragging = False


def describe(histogram: Histogram, is_typed: bool) -> str:
    """Say which voxels are taken as particles, and who chose them."""
    rule = histogram.rule
    if rule is None:
        if histogram.kind == "phases" and 2 < len(histogram.values) <= _MOST_BARS and not is_typed:
            return "Which phase is the particles? Click its bar, or press “Pick a particle”."
        return histogram.problem
    chooser = "Your" if is_typed else "Automatic"
    if histogram.thresholds is not None:
        low, high = histogram.thresholds
        level = f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g} across the scan"
        text = (
            f"{chooser} threshold: {level}. Particles are {'dark' if rule.is_dark else 'bright'}."
        )
    elif rule.active_value is not None:
        text = f"{chooser} choice: the particles have the value {rule.active_value:g}."
    else:
        return "The voxels hold labels: every value but 0 is a particle."
    if histogram.is_part:
        text += " Only the middle of this large scan was looked at"
        text += "." if is_typed else ", so Segment may choose otherwise."
    return text
