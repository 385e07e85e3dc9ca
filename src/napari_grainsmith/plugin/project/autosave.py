"""Keeping a viewer's work in its project, off the main thread, as the user works."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication

from napari_grainsmith.curation.actions import Action
from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.controls import when_destroyed
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.dialogs import wait_for
from napari_grainsmith.plugin.jobs import Job, explain
from napari_grainsmith.plugin.layers import Role, file_of, role_of
from napari_grainsmith.plugin.project import unnamed
from napari_grainsmith.plugin.project.current import set_autosave
from napari_grainsmith.plugin.project.items import KeptLayer, kind_of
from napari_grainsmith.project.contents import Item
from napari_grainsmith.project.document import LABELS
from napari_grainsmith.project.writer import ProjectWriter, Work

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

# Judgements. Each longer one leaves the window more of the processor, and saves later.
_TICK_MILLISECONDS = 250
_QUIET_SECONDS = 1.0  # after an edit, before its ordinary files are written anew
_CHECK_SECONDS = 3.0  # between looks for edits that napari did not announce
_RETRY_SECONDS = 3.0
_MOST_ROUNDS = 5


class Autosave(QObject):
    """One for each viewer. Work that has no named project goes to an unnamed one, for recovery.

    The workbench answers ``looking`` by setting ``steps``, the state of its controls. ``problem``
    is why the last save failed. ``changed`` follows any news for the status line.
    """

    changed = Signal()
    looking = Signal()
    replaced = Signal()  # another project has been opened

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.writer: ProjectWriter | None = None
        self.outputs: tuple[dict[str, Any], ...] = ()
        self.unopened: dict[str, str] = {}  # why, by key
        self.steps: dict[str, Any] = {}
        self.problem, self.is_locked_out = "", False
        self.work = Work()
        self._kept: dict[Any, KeptLayer] = {}
        self._jobs: dict[str, Job[None]] = {}
        self._not_before = dict.fromkeys(("commit", "catch up", "check"), 0.0)
        self._pauses, self._is_touched = 0, False
        self._held: list[ProjectWriter] = []  # so that the lock is let go when Qt deletes this
        self._timer = QTimer(self, interval=_TICK_MILLISECONDS)
        self._timer.timeout.connect(self._tick)
        self._soon = QTimer(self, singleShot=True, interval=0)
        self._soon.timeout.connect(self._look_again)
        events = viewer.layers.events
        events.inserted.connect(self._inserted)
        for event in (events.removed, events.moved):
            event.connect(self.look_soon)
        when_destroyed(self, partial(_let_go, self._held, self._jobs))
        set_autosave(viewer, self)
        self.look()
        for kept in self._kept.values():
            kept.doubt_its_past()
        self._timer.start()

    @property
    def named_folder(self) -> Path | None:
        is_named = self.writer is not None and not unnamed.is_unnamed(self.writer.folder)
        return self.writer.folder if self.writer and is_named else None

    @property
    def has_work(self) -> bool:
        """Whether any layer holds more than a file or a sample does."""
        return bool(self.unopened) or any(map(_is_work, self._kept.values()))

    @property
    def is_saved(self) -> bool:
        """Whether the folder holds all the work, also in the files for the command line."""
        writer = self.writer
        return bool(writer and not self._is_touched and writer.is_committed and writer.is_caught_up)

    @property
    def was_just_emptied(self) -> bool:
        """Whether every layer has gone since the last look, as in ``Viewer.close``."""
        return bool(self._kept) and not len(self.viewer.layers)

    @property
    def left_out(self) -> list[str]:
        """The names of the user's own layers that a project cannot hold, such as points."""
        return [layer.name for layer in self.viewer.layers if role_of(layer) is None]

    def file_of(self, layer: Layer) -> Path | None:
        kept = self._kept.get(layer.unique_id)
        if kept is None or self.writer is None or self.named_folder is None:
            return None
        return self.writer.file_of(kept.item())

    def look_soon(self) -> None:
        was_touched, self._is_touched = self._is_touched, True
        self._not_before["catch up"] = max(
            self._not_before["catch up"], time.monotonic() + _QUIET_SECONDS
        )
        self._soon.start()
        if not was_touched:
            self.changed.emit()

    def look(self, *, may_be_closing: bool = False) -> None:
        """Take in the viewer as it is now.

        ``Viewer.close`` first removes every layer, which must not empty the project.
        """
        if len(self.viewer.layers) or not may_be_closing:
            earlier, self._kept = self._kept, {}
            for layer in self.viewer.layers:
                kept, kind = earlier.get(layer.unique_id), kind_of(layer)
                if kept is not None and kept.kind == kind:
                    self._kept[layer.unique_id] = earlier.pop(layer.unique_id)
                elif kind is not None:
                    self._kept[layer.unique_id] = KeptLayer(layer, self.look_soon)
            for kept in earlier.values():
                kept.close()
            self.looking.emit()
        items = tuple(
            # napari's table edits the selected layer's cells, and announces nothing.
            kept.item(compares_cells=self._pauses > 0 or kept.layer in self.viewer.layers.selection)
            for kept in self._kept.values()
        )
        self.work = Work(items, self.outputs, self.steps, frozenset(self.unopened))
        self._is_touched = False
        if self.writer is None and self.has_work:
            self._write_with(ProjectWriter.of_new(unnamed.new_folder()))
        if self.writer is not None:
            self.writer.work = self.work

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Do nothing by the clock, as while a dialog is up."""
        self._pauses += 1
        try:
            yield
        finally:
            self._pauses -= 1

    def save_now(self, *, may_be_closing: bool = False) -> None:
        """Finish saving, behind a progress bar if that takes long. Raise what fails."""
        with self.paused():
            self.look(may_be_closing=may_be_closing)
            if (writer := self.writer) is None:
                return
            try:
                self._finish(writer, may_be_closing)
            except Cancelled:
                raise
            except Exception as error:
                self.fail(error)
                raise
            self.problem, self.is_locked_out = "", False
            self.changed.emit()

    def save_as(self, folder: Path, *, may_be_closing: bool = False) -> None:
        """Go on in a new folder. The earlier project stays as it is, unless it had no name."""
        with self.paused():
            self.look(may_be_closing=may_be_closing)
            earlier, was_named = self.writer, self.named_folder is not None
            writer = self.write_copy(folder, may_be_closing=may_be_closing)
            self._write_with(writer)
            if earlier is not None and not was_named:
                unnamed.discard(earlier.folder)
            self.changed.emit()

    def write_copy(self, folder: Path, *, may_be_closing: bool = False) -> ProjectWriter:
        """Write all the work to a new folder, and give the writer that now holds it."""
        earlier = None if self.writer is None else self.writer.folder
        jobs = self._stop_jobs()

        def copy(_progress: Progress) -> ProjectWriter:
            _wait_for_each(jobs)
            return ProjectWriter.of_new(folder, earlier)

        writer = wait_for("Copying the project", copy)
        try:
            self._finish(writer, may_be_closing)
        except BaseException:
            writer.abandon()
            raise
        return writer

    def start_over(self, writer: ProjectWriter | None, pairs: Sequence[tuple[Layer, Item]]) -> None:
        """Follow another project, or none. These layers have just been made from its items."""
        self._stop_jobs()
        for kept in self._kept.values():
            kept.close()
        self._kept = {}
        self._write_with(writer)
        self.outputs = writer.project.outputs if writer else ()
        self.steps = writer.project.workbench if writer else {}
        self.keep_restored(pairs)
        self.replaced.emit()
        self.look_soon()

    def keep_restored(self, pairs: Sequence[tuple[Layer, Item]]) -> None:
        restored = {
            layer.unique_id: KeptLayer(layer, self.look_soon, item) for layer, item in pairs
        }
        self._kept |= restored
        if self.writer is not None:
            self.writer.adopt([kept.item() for kept in restored.values()])

    def close(self) -> None:
        """Stop for good, and let another window have the project."""
        self._pauses += 1
        self._timer.stop()
        self.start_over(None, [])
        self.viewer.layers.events.inserted.disconnect(self._inserted)
        set_autosave(self.viewer, None)

    def _write_with(self, writer: ProjectWriter | None) -> None:
        if writer is not self.writer:
            _let_go(self._held, self._jobs)
        self.writer, self._held[:] = writer, [writer] if writer else []
        self.problem, self.is_locked_out = "", False
        self._not_before = dict.fromkeys(self._not_before, 0.0)

    def _stop_jobs(self) -> list[Job[None]]:
        for job in self._jobs.values():
            job.cancel()
        return list(self._jobs.values())

    def _finish(self, writer: ProjectWriter, may_be_closing: bool) -> None:
        jobs = self._stop_jobs()

        def work(progress: Progress) -> None:
            _wait_for_each(jobs)
            writer.catch_up(progress, checks=True)

        writer.doubt_all()
        # A job may end behind the progress bar, and a check may find an edit.
        for _ in range(_MOST_ROUNDS):
            writer.work = self.work
            wait_for("Saving the project", work, quiet=True)
            self._record_found(writer)
            self.look(may_be_closing=may_be_closing)
            writer.work = self.work
            if writer.is_committed and writer.is_caught_up:
                return
        raise InputError("The layers kept changing while they were saved. Try again.")

    def _inserted(self, event: Any) -> None:
        # Now, so that the history has the very first stroke.
        layer = event.value
        if not self._pauses and kind_of(layer) and layer.unique_id not in self._kept:
            self._kept[layer.unique_id] = KeptLayer(layer, self.look_soon)
        self.look_soon()

    def _look_again(self) -> None:
        if not self._pauses:
            try:
                self.look()
            except Exception as error:  # the status must not go on saying "Saved"
                self.fail(error)
            self.changed.emit()

    def _tick(self) -> None:
        if self._pauses:
            return
        self._collect_jobs()
        if self.writer is not None and QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self._record_found(self.writer)  # a stroke is not announced until it ends
        self._look_again()
        if (writer := self.writer) is not None:
            if self._may_start("commit") and (self.is_locked_out or not writer.is_committed):
                self._jobs["commit"] = Job(lambda _: writer.commit())
            elif "catch up" not in self._jobs and not self.is_locked_out:
                self._start_slow_work(writer)

    def _may_start(self, name: str) -> bool:
        return name not in self._jobs and time.monotonic() >= self._not_before[name]

    def _start_slow_work(self, writer: ProjectWriter) -> None:
        is_urgent = not self.problem and not writer.has_every_value
        if not writer.is_caught_up:
            if is_urgent or self._may_start("catch up"):
                self._jobs["catch up"] = Job(writer.catch_up)
        elif self._may_start("check") and writer.has_doubts:
            self._jobs["catch up"] = Job(partial(writer.catch_up, checks=True))
            self._not_before["check"] = time.monotonic() + _CHECK_SECONDS

    def _collect_jobs(self) -> None:
        for name, job in list(self._jobs.items()):
            if job.running:
                continue
            del self._jobs[name]
            if job.error is not None and not job.cancelled:
                self.fail(job.error)
                self._not_before[name] = time.monotonic() + _RETRY_SECONDS
            elif not job.cancelled:
                self.is_locked_out = False
                self.problem = "" if name == "catch up" or self.is_saved else self.problem

    def fail(self, error: Exception) -> None:
        self.problem = explain(error)
        self.is_locked_out = self.writer is not None and not self.writer.is_claimed

    def _record_found(self, writer: ProjectWriter) -> None:
        found, writer.found[:] = writer.found[:], []
        for item, runs in found:
            for kept in self._kept.values():
                if kept.item().entry.key == item.entry.key and item.value.is_current():
                    history_of(kept.layer).record(Action("Changed outside the tools.", runs))


def _is_work(kept: KeptLayer) -> bool:
    layer = kept.layer
    if role_of(layer) in (Role.SCAN, Role.MAP):
        return False
    if kept.kind == "strokes":
        return bool(len(layer.data.strokes.places))
    is_edited = not kept.is_remakable or (kept.kind in LABELS and history_of(layer).can_undo)
    return is_edited or (file_of(layer) is None and layer.source.sample is None)


def _wait_for_each(jobs: Sequence[Job[None]]) -> None:
    for job in jobs:
        job.wait(None)


def _let_go(writers: list[ProjectWriter], jobs: dict[str, Job[None]]) -> None:
    for job in jobs.values():
        job.cancel()
    _wait_for_each(list(jobs.values()))
    jobs.clear()
    while writers:
        writers.pop().release()
