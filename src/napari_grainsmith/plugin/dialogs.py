"""Questions and progress for readers and writers, which napari calls on the main thread.

A script that opens or saves a file gets no dialog: the work runs at once, and errors are raised.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from napari.utils.history import (
    get_open_history,
    get_save_history,
    update_open_history,
    update_save_history,
)
from napari.utils.notifications import show_warning
from qtpy.QtCore import QEventLoop, Qt, QThread, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QMainWindow,
    QMessageBox,
    QProgressDialog,
    QVBoxLayout,
    QWidget,
)

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.plugin.controls import Note
from napari_grainsmith.plugin.forms import Field, Form
from napari_grainsmith.plugin.jobs import BAR_STEPS, POLL_MILLISECONDS, Job, explain

Result = TypeVar("Result")

# A judgement: a shorter wait flashes a dialog for quick work, and a longer one seems to hang.
_PATIENCE_SECONDS = 0.3


def user_is_present() -> bool:
    """Tell a click in a running napari from a call by a script."""
    application = QApplication.instance()
    thread = QThread.currentThread()
    return application is not None and thread == application.thread() and thread.loopLevel() > 0


def _main_window() -> QWidget | None:
    """Find napari's window, whose theme a dialog takes. After a drop it is not the active one."""
    windows = [QApplication.activeWindow(), *QApplication.topLevelWidgets()]
    return next((one for one in windows if isinstance(one, QMainWindow) and one.isVisible()), None)


class Question(QDialog):
    """A few fields, which stays open until what is typed in them can be read."""

    def __init__(self, text: str, fields: Sequence[Field]) -> None:
        super().__init__(_main_window(), windowTitle="Grainsmith", minimumWidth=380)
        self.answers: dict[str, Any] = {}
        self._form = Form(fields)
        self._problem = Note(name="problem")
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (
            Note(self._form.reworded(text), name="question"),
            self._form,
            self._problem,
            buttons,
        ):
            layout.addWidget(widget)

    def accept(self) -> None:
        try:
            self.answers = self._form.values()
        except InputError as error:
            self._problem.fail(str(error))
        else:
            super().accept()


def ask(text: str, fields: Sequence[Field]) -> dict[str, Any]:
    """Give the user's answers by the fields' names, or none in a script. Cancel raises."""
    if not user_is_present():
        return {}
    question = Question(text, fields)
    accepted = question.exec()
    question.deleteLater()
    if not accepted:
        raise Cancelled
    return question.answers


def choose(text: str, choices: Sequence[str]) -> str:
    """Ask the user to choose one of some buttons. Cancel raises."""
    box = QMessageBox(_main_window(), windowTitle="Grainsmith", text=text)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setIcon(QMessageBox.Icon.Question)
    for choice in choices:
        box.addButton(choice, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    if clicked is None or clicked.text() not in choices:
        raise Cancelled
    return clicked.text()


def choose_files() -> list[str]:
    """Ask which files to open."""
    paths, _ = QFileDialog.getOpenFileNames(
        _main_window(), "Open scans, maps, labels or models", get_open_history()[0]
    )
    if paths:
        update_open_history(paths[0])
    return paths


def choose_input(what: str, suffix: str) -> Path:
    """Ask which one file to read. Cancel raises."""
    path, _ = QFileDialog.getOpenFileName(
        _main_window(), f"Open {what}", get_open_history()[0], f"{what} (*{suffix})"
    )
    if not path:
        raise Cancelled
    update_open_history(path)
    return Path(path)


def choose_output(what: str, name: str) -> Path:
    """Ask where to write a file, suggesting ``name``, whose suffix is kept. Cancel raises."""
    suffix = Path(name).suffix
    dialog = _output_dialog(f"Save {what}")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilter(f"{what} (*{suffix})")
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(name)
    return _chosen(dialog)


def choose_folder(title: str) -> Path:
    """Ask for a folder to write to. Cancel raises."""
    dialog = _output_dialog(title)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    return _chosen(dialog)


def _output_dialog(title: str) -> QFileDialog:
    return QFileDialog(_main_window(), title, get_save_history()[0])


def _chosen(dialog: QFileDialog) -> Path:
    accepted = dialog.exec()
    dialog.deleteLater()
    if not accepted:
        raise Cancelled
    path = dialog.selectedFiles()[0]
    update_save_history(path)
    return Path(path)


def wait_for(title: str, work: Callable[[Progress], Result], *, quiet: bool = False) -> Result:
    """Give the result of ``work``, behind a bar with Cancel that keeps the window drawn."""
    if not user_is_present():
        return work(no_progress)
    job = Job(work)
    job.wait(_PATIENCE_SECONDS)
    if job.running:
        _show_progress(title, job)
    if job.cancelled:
        raise Cancelled
    if job.error is not None:
        raise job.error
    if not quiet:
        show_warnings(job.warnings)
    return job.result


def show_warnings(messages: Sequence[str]) -> None:
    """Show the warnings, if any, as one notification."""
    if messages:
        show_warning("\n".join(dict.fromkeys(messages)))


def reported(action: Callable[[], Result], otherwise: Result) -> Result:
    """Show a failure as one message, where napari would wrap it in a traceback of its own."""
    if not user_is_present():
        return action()
    try:
        return action()
    except Cancelled:
        pass
    except (InputError, OSError, MemoryError) as error:
        # A notification would show only the first words.
        box = QMessageBox(_main_window(), windowTitle="Grainsmith", text=explain(error))
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setIcon(QMessageBox.Icon.Warning)
        box.exec()
        box.deleteLater()
    return otherwise


def _show_progress(title: str, job: Job[Any]) -> None:
    dialog = QProgressDialog(_main_window(), windowTitle="Grainsmith", autoReset=False)
    label = Note(title)
    dialog.setLabel(label)
    dialog.setMinimumWidth(380)
    dialog.setRange(0, 0)
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    loop = QEventLoop()

    def poll() -> None:
        if dialog.wasCanceled():
            job.cancel()
        if job.cancelled or not job.running:
            loop.quit()
        elif job.fraction:
            label.setText("\n\n".join([title, *job.warnings[-1:]]))
            dialog.setMaximum(BAR_STEPS)
            dialog.setValue(round(job.fraction * BAR_STEPS))

    timer = QTimer(interval=POLL_MILLISECONDS)
    timer.timeout.connect(poll)
    timer.start()
    dialog.show()
    loop.exec()
    timer.stop()
    if job.running:
        job.cancel()  # the loop also ends when napari quits
    dialog.hide()
    dialog.deleteLater()
