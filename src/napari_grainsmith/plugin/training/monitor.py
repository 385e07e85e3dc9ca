"""Training as it goes: losses, scores, a real and a generated section, and the time left."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import Note
from napari_grainsmith.plugin.plots import MEASURED_COLOUR, SIMULATED_COLOUR, Plot, draw_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer

    from napari_grainsmith.training.settings import TrainingUpdate

_COLUMNS = ("generator_loss", "discriminator_loss", "score")


class Monitor(QWidget):
    """Shows each update that it is given."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.step: int | None = None
        self._history: dict[int, list[float]] = {}
        self._status = Note(name="training_status")
        self._curves = Plot(viewer, 115, name="curves")
        self._pictures = Plot(viewer, 150, name="sections")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for widget in (self._status, self._curves, self._pictures):
            layout.addWidget(widget)

    def clear(self) -> None:
        self.step, self._history = None, {}
        self._status.say("")
        self._curves.clear()
        self._pictures.clear()

    def add(self, update: TrainingUpdate) -> None:
        # The first update comes before any step was timed.
        is_timed, self.step = self.step is not None and update.seconds_left, update.step
        self._history = {step: row for step, row in self._history.items() if step < update.step}
        self._history[update.step] = [getattr(update, name) for name in _COLUMNS]
        left = f" At most {_duration(update.seconds_left)} left." if is_timed else ""
        self._status.say(f"Step {update.step:,} of {update.steps:,}.{left}")
        self._curves.draw(self._draw_curves)
        self._pictures.draw(lambda figure: _draw_sections(figure, update))

    def finish(self, history: Sequence[Mapping[str, float]]) -> None:
        """Show a finished model's whole history, that of earlier sittings included."""
        self._history = {int(row["step"]): [row[name] for name in _COLUMNS] for row in history}
        self._status.say("")
        if max(self._history):
            self._curves.draw(self._draw_curves)

    def _draw_curves(self, figure: Figure) -> None:
        steps = np.array(list(self._history))
        generator, discriminator, score = np.array(list(self._history.values())).T
        losses, scores = figure.subplots(1, 2, sharex=True)
        played = steps > 0  # step 0 has a score, and no losses yet
        losses.plot(steps[played], generator[played], ".-", c=SIMULATED_COLOUR, label="generator")
        losses.plot(
            steps[played], discriminator[played], ".-", c=MEASURED_COLOUR, label="discriminator"
        )
        losses.legend(
            loc="lower left", fontsize="small", handlelength=1, borderpad=0, labelspacing=0.1
        )
        losses.set_title("Loss by step")
        scores.plot(steps, score, ".-", c=SIMULATED_COLOUR)
        scores.set_title("Score (lower is better)")
        scores.set_xlim(0, 1.05 * max(steps.max(), 100))
        scores.set_ylim(0, 1.2 * score.max())
        losses.set_ylim(0, 1.2 * max(generator.max(), discriminator.max()))


def _draw_sections(figure: Figure, update: TrainingUpdate) -> None:
    pictures = {"Measured": update.real, "Generated": update.generated}
    for axes, (title, labels) in zip(figure.subplots(1, 2), pictures.items(), strict=True):
        draw_labels(axes, labels)
        axes.set_title(title)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
