"""A napari window with the workbench, worked as a user would, and all that a user sees in it."""

import time
from pathlib import Path
from unittest.mock import patch

import napari
import numpy as np
from qtpy.QtCore import QCoreApplication, QEvent, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QCheckBox,
    QComboBox,
    QLineEdit,
    QListWidget,
    QMessageBox,
    QWidget,
)

from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.curation.conversion import image_of
from napari_grainsmith.plugin.jobs import JobBar, Live
from napari_grainsmith.plugin.layers import Role, role_of, value_of
from napari_grainsmith.plugin.widgets import STAGES
from tests.plugin import inputs
from tests.plugin.driver import in_event_loop


def write_inputs(folder):
    """Write a scan and two maps, which are synthetic and small."""
    folder.mkdir(parents=True, exist_ok=True)
    write_tiff(folder / "scan.tif", inputs.ball_scan(), (0.5,) * 3)
    for seed in (1, 2):
        write_ang(folder / f"cut {seed}.ang", inputs.grainy_map(seed))
    return [folder / name for name in ("scan.tif", "cut 1.ang", "cut 2.ang")]


class Sitting:
    """``asked`` collects the text of each message box."""

    def __init__(self):
        self.viewer, self.asked = napari.Viewer(), []
        self.viewer.window.resize(1366, 768)
        self.open_dock()
        self.window = self.dock.window()
        # So that the viewer can still be cleared up once its window has closed.
        self.window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)

    def open_dock(self):
        self.frame, self.dock = self.viewer.window.add_plugin_dock_widget(
            inputs.PLUGIN, "Workbench"
        )
        self.pause()

    def close_dock(self):
        self.viewer.window.remove_dock_widget(self.frame)
        self.frame = self.dock = None
        self.pause()

    def do(self, action, *answers, path=None):
        """Act inside an event loop. Questions take the ``answers``, and file dialogs ``path``."""
        answers = list(answers)

        def answer():
            if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
                self.asked.append(box.text())
                wanted = answers.pop(0) if answers else None
                buttons = [one for one in box.buttons() if one.text() == wanted]
                buttons[0].click() if buttons else box.reject()

        with (
            patch.object(dialogs, "choose_output", lambda what, name: path),
            patch.object(dialogs, "choose_folder", lambda title: path),
            patch.object(dialogs, "choose_files", lambda: [str(path)]),
        ):
            result = in_event_loop(action, answer)
        self.pause()
        return result

    def pause(self, seconds=0.02):
        end = time.monotonic() + seconds
        while True:
            QApplication.processEvents()
            time.sleep(0.005)  # lets the jobs' threads run
            if time.monotonic() > end:
                return

    def until(self, condition, seconds=120):
        end = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < end, f"waited in vain: {self.text('project_problem')}"
            self.pause()

    def settle(self):
        """Wait until no job has run for a moment, since one may start another."""
        for _ in range(3):
            self.until(
                lambda: (
                    not any(
                        one.busy for kind in (JobBar, Live) for one in self.dock.findChildren(kind)
                    )
                )
            )
            self.pause(0.04)

    def until_saved(self):
        self.until(lambda: self.text("project_status").startswith("Saved"))

    def text(self, name):
        return self.dock.findChild(QWidget, name).text()

    @property
    def step(self):
        """The name of the open step, or None."""
        names = [one.objectName() for one in self.step_buttons() if one.isChecked()]
        return names[0].removeprefix("open_") if names else None

    def step_buttons(self):
        return [self.dock.findChild(QAbstractButton, f"open_{name}") for name in STAGES]

    def find(self, name):
        page = self.dock.findChild(QWidget, self.step or "")
        return page.findChild(QWidget, name) or self.dock.findChild(QWidget, name)

    def go_to(self, step):
        self.click(f"open_{step}")

    def click(self, name, *answers, path=None):
        self.do(
            lambda: QTest.mouseClick(self.find(name), Qt.MouseButton.LeftButton),
            *answers,
            path=path,
        )

    def enter(self, **values):
        for name, value in values.items():
            control = self.find(name)
            if isinstance(control, QCheckBox):
                control.setChecked(value)
            elif isinstance(control, QComboBox):
                control.setCurrentText(value)
            else:
                control.setText(str(value))

    def run(self, step, button="run", path=None, **values):
        self.go_to(step)
        self.enter(**values)
        self.click(button, path=path)
        self.settle()
        assert not self.find("outcome").failed, self.find("outcome").text()

    def open_file(self, path, *answers):
        self.click("open_files", *answers, path=Path(path))

    def menu(self, text, *answers, path=None):
        """Choose an entry of the Project menu, or of its list of removed layers."""
        menu = self.find("project").menu()
        menu.aboutToShow.emit()
        entries = [*menu.actions()]
        entries += [one for entry in entries if entry.menu() for one in entry.menu().actions()]
        entry = next(entry for entry in entries if entry.text() == text)
        assert entry.isEnabled(), text
        self.do(entry.trigger, *answers, path=path)

    def close(self, *answers, path=None):
        """Close the window as its button does, and tell whether it did close."""
        if not self.do(self.window.close, *answers, path=path):
            return False
        self.end()
        return True

    def end(self):
        """Close the viewer as a script does."""
        if self.window is not None:
            self.viewer.close()
            self.window.deleteLater()
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            self.window = None

    @property
    def layers(self):
        return [one for one in self.viewer.layers if role_of(one) not in (None, Role.OVERLAY)]

    def seen(self, steps=()):
        """Describe the layers, and the controls of these steps, without the project's own code."""
        facts = {"open": self.step, "layers": [_seen_in(layer) for layer in self.layers]}
        for name in steps:
            self.go_to(name)
            self.settle()
            facts[name] = _controls(self.dock.findChild(QWidget, name))
        return facts


def _seen_in(layer):
    role, value = role_of(layer), value_of(layer)
    facts = {"name": layer.name, "role": role, "units": layer.units, "scale": tuple(layer.scale)}
    facts["translate"] = tuple(layer.translate)
    if role in (Role.SHELL_MODEL, Role.GRAIN_MODEL):
        return facts | {"model": value.fingerprint}
    if role == Role.CLASSIFIER:
        return facts | {"model": value.digest()}
    if role == Role.MAP:
        return facts | {"orientations": value.orientations}
    facts["data"] = np.array(layer.data)
    if role in (Role.PARTICLES, Role.SECTION):
        image = image_of(layer)
        review = image.review
        facts["review"] = dict(review.accepted), sorted(review.rejected), review.centre
        facts |= {"included": review.included, "table": layer.features.astype(str).to_dict("list")}
        if image.is_section:
            facts["orientations"] = image.section().orientations
            facts["pores"] = image.section().pores
            facts["changes"] = getattr(value, "changes", None)
    return facts


def _controls(page):
    def is_kept(widget):
        return widget is page or (widget.objectName() not in _PASSING and is_kept(widget.parent()))

    found = {}
    for widget in page.findChildren(QWidget):
        if widget.objectName() and not widget.objectName().startswith("qt_") and is_kept(widget):
            if isinstance(widget, QLineEdit | QComboBox):
                found[widget.objectName()] = getattr(widget, "currentText", None) or widget.text
            elif isinstance(widget, QCheckBox):
                found[widget.objectName()] = widget.isChecked
            elif isinstance(widget, QListWidget):
                rows = map(widget.item, range(widget.count()))
                found[widget.objectName()] = [row.checkState() for row in rows].copy
    return {name: read() for name, read in found.items()}


# Ways of looking, which start afresh.
_PASSING = ("preview", "pores", "filter", "filter_column")
