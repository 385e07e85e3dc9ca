"""Finds a panel's controls by object name, and works them with Qt events."""

from concurrent.futures import Future

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QMessageBox,
    QWidget,
)

from napari_grainsmith.plugin.dialogs import Question
from napari_grainsmith.plugin.jobs import JobBar


class Driver:
    def __init__(self, widget, qtbot):
        self.widget = widget
        self.qtbot = qtbot

    def find(self, name):
        found = self.widget.findChild(QWidget, name)
        assert found is not None, f"no control is called {name}"
        return found

    def within(self, name):
        return Driver(self.find(name), self.qtbot)

    def text(self, name):
        return self.find(name).text()

    def click(self, name):
        control = self.find(name)
        assert isinstance(control, QAbstractButton)
        assert control.isEnabled(), f"{name} is disabled"
        if isinstance(control, QCheckBox):
            self.qtbot.keyClick(control, Qt.Key.Key_Space)
        else:
            self.qtbot.mouseClick(control, Qt.MouseButton.LeftButton)

    def enter(self, **values):
        """Type into fields, and pick entries of lists by their text."""
        for name, value in values.items():
            control = self.find(name)
            if isinstance(control, QComboBox):
                assert control.findText(value) >= 0, f"{name} does not offer {value}"
                control.setCurrentText(value)
            elif isinstance(control, QCheckBox):
                control.setChecked(value)
            else:
                control.selectAll()
                self.qtbot.keyClick(control, Qt.Key.Key_Delete)
                self.qtbot.keyClicks(control, str(value))
                if isinstance(control, QAbstractSpinBox):
                    control.interpretText()

    def wait(self, seconds=120):
        """Wait until no job of the panel is running."""
        bars = self.widget.findChildren(JobBar)
        self.qtbot.waitUntil(lambda: not any(bar.busy for bar in bars), timeout=seconds * 1000)

    def run(self, name="run", seconds=120):
        """Click a button, wait for its job, and give the outcome, which must not be an error."""
        self.click(name)
        self.wait(seconds)
        outcome = self.find("outcome")
        assert not outcome.failed, outcome.text()
        return outcome.text()

    def refused(self, name="run"):
        """Click a button, and give the one message with which it fails."""
        self.click(name)
        self.wait()
        outcome = self.find("outcome")
        assert outcome.failed, outcome.text()
        assert "Unexpected" not in outcome.text()
        return outcome.text()

    def step(self, name):
        """Unfold one of the workbench's steps."""
        if not self.find(f"open_{name}").isChecked():
            self.click(f"open_{name}")
        return self.within(name)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)


def as_user(qtbot, action, *answers):
    """Act inside an event loop, as a click does. Give the result and the dialogs' texts.

    Each question takes the next of ``answers``: what to enter, or None for Cancel.
    """
    answers, texts = list(answers), []

    def answer():
        dialog = QApplication.activeModalWidget()
        if isinstance(dialog, QMessageBox):
            texts.append(dialog.text())
            dialog.accept()
        elif isinstance(dialog, Question):
            texts.append(Driver(dialog, qtbot).text("question"))
            if answers and (values := answers.pop(0)) is not None:
                Driver(dialog, qtbot).enter(**values)
                dialog.accept()
            else:
                dialog.reject()

    return in_event_loop(action, answer), texts


def in_event_loop(action, answer):
    """Give the result of ``action``, while ``answer`` keeps looking for a dialog."""
    outcome, loop = Future(), QEventLoop()

    def act():
        try:
            outcome.set_result(action())
        except Exception as error:
            outcome.set_exception(error)
        loop.quit()

    timer = QTimer(interval=10, timeout=answer)
    timer.start()
    QTimer.singleShot(0, act)
    loop.exec()
    timer.stop()
    return outcome.result()
