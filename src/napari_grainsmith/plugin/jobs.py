"""The one way to run work off the main thread, with progress, Cancel, warnings and errors.

The thread never calls Qt. It leaves its state in a ``Job``, which a timer on the main thread reads,
so a widget that is closed mid-run is never signalled.
"""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from weakref import WeakSet

from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.notices import collect_warnings, logger
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import Note, when_destroyed

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

Result = TypeVar("Result")
Work = Callable[[Progress], Any]

# A judgement: 25 times a second moves a bar smoothly, and leaves the main thread nearly idle.
POLL_MILLISECONDS = 40
BAR_STEPS = 1000
# A judgement: a longer wait lets more cancelled jobs tidy up, and delays napari's exit.
_EXIT_WAIT_SECONDS = 10
# A judgement: a shorter pause starts work between two keystrokes, and a longer one feels slow.
_PAUSE_MILLISECONDS = 200

_started: WeakSet[Job[Any]] = WeakSet()


class Job(Generic[Result]):
    """Work on a thread of its own. Read ``result`` or ``error`` once it is no longer running."""

    result: Result

    def __init__(self, work: Callable[[Progress], Result]) -> None:
        self.stage = "Starting"
        self.fraction = 0.0
        self.warnings: list[str] = []
        self.error: Exception | None = None
        self.cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()
        _started.add(self)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        """Stop the work at its next report of progress."""
        self.cancelled = True

    def wait(self, seconds: float | None) -> None:
        self._thread.join(seconds)

    def _report(self, stage: str, fraction: float) -> None:
        if self.cancelled:
            raise Cancelled
        self.stage, self.fraction = stage, fraction

    def _run(self, work: Callable[[Progress], Result]) -> None:
        with collect_warnings(quiet=True) as self.warnings:
            try:
                self.result = work(self._report)
            except Exception as error:
                self.error = error


@atexit.register
def _stop_all() -> None:
    jobs = list(_started)
    for job in jobs:
        job.cancel()
    for job in jobs:
        job.wait(_EXIT_WAIT_SECONDS)


def explain(error: Exception) -> str:
    """Put a failure into one message. The traceback of a fault of ours goes to the log."""
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, or use a coarser voxel size."
    logger.error("Unexpected error", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}. The details are in napari's log."


def window_of(widget: QWidget) -> QMainWindow | None:
    """Give napari's window around a widget, also from a floating dock."""
    parent = widget.parentWidget()
    while parent is not None and not isinstance(parent, QMainWindow):
        parent = parent.parentWidget()
    return parent


class JobBar(QWidget):
    """A progress bar with Cancel that shows while a job runs, and the job's outcome as text."""

    busy_changed = Signal(bool)
    polled = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.reword: Callable[[str], str] = str  # a step names its fields in messages
        self.cancelled_text = "Cancelled."
        self._viewer = viewer
        self._jobs: list[Job[Any]] = []  # none or one: a list, so that it outlives this widget
        self._done: Callable[[Any], str | None] = str
        self._next: Callable[[], None] | None = None
        self._inputs: dict[Any, str] = {}
        self._window_was_open = False
        self._why_cancelled = ""
        self._outcome: list[Any] = ["", []]
        self._warnings_shown = 0
        self._timer = QTimer(self, interval=POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        when_destroyed(self, partial(_cancel_each, self._jobs))
        self._build()

    def _build(self) -> None:
        self._stage = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self._bar = QProgressBar(maximum=BAR_STEPS, textVisible=False)
        self.cancel_button = QPushButton("Cancel", objectName="cancel")
        self.cancel_button.clicked.connect(self._cancel_clicked)
        self.note = Note(name="outcome")
        self.warnings = Note(name="warnings")
        self._row = QWidget()
        row = QHBoxLayout(self._row)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._bar, 1)
        row.addWidget(self.cancel_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self._row, self._stage, self.note, self.warnings):
            layout.addWidget(widget)
        self._show_bar(False)

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    @property
    def stage(self) -> str:
        return self._stage.text()

    def saved_state(self) -> list[Any]:
        """Give a job's outcome and warnings while they show. A project keeps a named bar's."""
        return self._outcome

    def restore_state(self, state: list[Any]) -> None:
        text, warnings = state
        self.say(text, warnings)
        self._outcome = state

    def start(
        self,
        work: Callable[[Progress], Result],
        done: Callable[[Result], str | None],
        *,
        inputs: Sequence[Layer] = (),
    ) -> None:
        """Run ``work(progress)`` on a thread, then ``done(result)`` on the main thread.

        ``work`` must not touch a layer or a widget. What ``done`` returns is shown as the outcome.
        Removing one of the ``inputs`` cancels the job. A job that is still running is cancelled,
        and this one follows it.
        """
        if self.busy:
            self.cancel("")
            self._next = partial(self.start, work, done, inputs=inputs)
            return
        self.say("")
        self._done = done
        self._warnings_shown = 0
        self._inputs = {layer.unique_id: layer.name for layer in inputs}
        self._window_was_open = self._in_open_window()
        self._jobs.append(Job(work))
        self._stage.setText("Starting")
        self._bar.setValue(0)
        self._timer.start()
        self._show_bar(True)
        self.busy_changed.emit(True)

    def cancel(self, why: str = "Cancelled.") -> None:
        """Stop the job, and drop its result should it finish all the same."""
        self._next = None
        self._why_cancelled = why
        self.cancel_button.setEnabled(False)
        _cancel_each(self._jobs)

    def say(self, text: str, warnings: Sequence[str] = ()) -> None:
        """Show an outcome in place of the last one."""
        self._outcome = ["", []]
        self.note.say(text)
        self.warnings.warn(self.reword("\n".join(dict.fromkeys(warnings))))

    def fail(self, error: Exception) -> None:
        """Show an error as one message."""
        self.say("")
        self.note.fail(self.reword(explain(error)))

    def _cancel_clicked(self) -> None:
        self.cancel(self.cancelled_text)

    def _show_bar(self, shown: bool) -> None:
        self._row.setVisible(shown)
        self._stage.setVisible(shown)
        self.cancel_button.setEnabled(shown)

    def _in_open_window(self) -> bool:
        window = window_of(self)
        return window is not None and window.isVisible()

    def _poll(self) -> None:
        job = self._jobs[0]
        running = job.running
        if not job.cancelled:
            self._cancel_if_orphaned()
        self.polled.emit()
        if running:
            self._stage.setText("Stopping" if job.cancelled else job.stage)
            self._bar.setValue(round(job.fraction * BAR_STEPS))
            if len(job.warnings) > self._warnings_shown:  # in time to cancel
                self._warnings_shown = len(job.warnings)
                self.say("", job.warnings[:])
        else:
            self._finish(job)

    def _cancel_if_orphaned(self) -> None:
        present = {layer.unique_id for layer in self._viewer.layers} if self._inputs else set()
        if removed := [name for key, name in self._inputs.items() if key not in present]:
            self.cancel(f"Cancelled, since {removed[0]} was removed.")
        elif self._window_was_open and not self._in_open_window():
            self.cancel()

    def _finish(self, job: Job[Any]) -> None:
        self._timer.stop()
        self._jobs.clear()
        self._show_bar(False)
        done, following = self._done, self._next
        self._done, self._next = str, None
        if job.cancelled:
            self.say(self._why_cancelled)
        elif job.error is not None:
            self.fail(job.error)
        else:
            try:
                self.restore_state([done(job.result) or "", job.warnings])
            except Exception as error:
                self.fail(error)
        if following is not None:
            following()
        if not self.busy:
            self.busy_changed.emit(False)


def _cancel_each(jobs: Iterable[Job[Any]]) -> None:
    for job in jobs:
        job.cancel()


class Live(QObject):
    """Short work that follows the user's typing or scrolling.

    It runs one job at a time once requests pause, and shows only the result of the latest.
    ``prepare`` reads the widgets and gives the work. It, ``show`` and ``fail`` run on the main
    thread.
    """

    def __init__(
        self,
        parent: QObject,
        prepare: Callable[[], Work],
        show: Callable[[Any], object],
        fail: Callable[[Exception], object],
    ) -> None:
        super().__init__(parent)
        self._prepare, self._show, self._fail = prepare, show, fail
        self._job: Job[Any] | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)

    @property
    def busy(self) -> bool:
        return self._timer.isActive()

    def request(self) -> None:
        self.stop()
        self._timer.start(_PAUSE_MILLISECONDS)

    def stop(self) -> None:
        self._timer.stop()
        if self._job is not None:
            self._job.cancel()

    def _tick(self) -> None:
        self._timer.setInterval(POLL_MILLISECONDS)
        if self._job is not None and self._job.running:
            return
        job, self._job = self._job, None
        try:
            if job is None or job.cancelled:
                self._job = Job(self._prepare())
                return
            self._timer.stop()
            if job.error is not None:
                raise job.error
            self._show(job.result)
        except Exception as error:
            self._timer.stop()
            self._fail(error)
