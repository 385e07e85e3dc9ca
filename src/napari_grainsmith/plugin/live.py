"""Short work that follows the user's typing or scrolling, off the main thread."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.jobs import POLL_MILLISECONDS, Job

Work = Callable[[Progress], Any]

_PAUSE_MILLISECONDS = 200


class Live(QObject):
    """Runs one job at a time once requests pause, and shows only the result of the latest.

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
