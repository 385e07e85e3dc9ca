"""Redraw the manual's pictures by working the real viewer on the synthetic specimen.

    xvfb-run -a -s "-screen 0 1600x1000x24" python -m docs.screenshots [FOLDER] [--theme light]

It takes a few minutes. The folder is ``docs/images`` unless given.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import napari
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QWidget

from napari_grainsmith.plugin.jobs import JobBar

PLUGIN = "napari-grainsmith"
WINDOW = (1366, 768)


class Tour:
    """The workbench in a viewer of a small laptop's size."""

    def __init__(self, folder: Path, theme: str) -> None:
        self.folder, self.viewer = folder, napari.Viewer()
        self.viewer.theme = theme
        self.dock = self.step = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Workbench")[1]
        self.viewer.window.resize(*WINDOW)

    def open(self, name: str, **values: object) -> None:
        """Unfold a step, and fill in some of its fields."""
        heading = self.dock.findChild(QAbstractButton, f"open_{name}")
        if not heading.isChecked():
            heading.click()
        self.step = self.dock.findChild(QWidget, name)
        self.settle()
        self.enter(**values)

    def enter(self, **values: object) -> None:
        for name, value in values.items():
            control = self.step.findChild(QWidget, name)
            if isinstance(control, QComboBox):
                control.setCurrentText(str(value))
            elif isinstance(control, QLineEdit):
                control.selectAll()
                QTest.keyClicks(control, str(value))
            else:
                control.setChecked(value)
        self.settle()

    def click(self, name: str) -> None:
        QTest.mouseClick(self.step.findChild(QAbstractButton, name), Qt.MouseButton.LeftButton)
        self.settle()

    def sample(self, key: str) -> None:
        self.viewer.open_sample(PLUGIN, key)
        self.settle()

    def settle(self) -> None:
        """Wait until nothing has run for a moment, since one job may start another."""
        quiet_since = time.monotonic()
        while time.monotonic() - quiet_since < 1:
            QTest.qWait(20)
            time.sleep(0.02)  # lets the jobs' threads run
            if any(bar.busy for bar in self.dock.findChildren(JobBar)):
                quiet_since = time.monotonic()

    def shoot(self, name: str) -> None:
        self.viewer.screenshot(self.folder / f"{name}.png", canvas_only=False, flash=False)


def take(tour: Tour) -> None:
    tour.sample("scan")
    tour.open("segment_ct")
    tour.click("run")
    tour.shoot("segment-ct")
    tour.open("curate")
    tour.click("next")
    tour.shoot("curate")
    tour.open("fit_shell")
    tour.click("run")
    tour.shoot("fit-shell")
    tour.sample("maps")
    tour.open("segment_ebsd")
    tour.click("run_all")
    tour.shoot("segment-ebsd")
    tour.open("curate")
    tour.click("fit_diagram")
    tour.shoot("curate-section")
    tour.open("fit_grains")
    tour.click("run")
    tour.shoot("train")
    tour.open("generate", diameter=10, surface="clipped")
    tour.click("run")
    tour.open("inspect", cut="Octant")
    tour.shoot("particle")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).with_name("images"))
    parser.add_argument("--theme", default="dark")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as checkpoints,
        patch("napari_grainsmith.plugin.steps.train.training_folder", lambda: Path(checkpoints)),
    ):
        take(Tour(arguments.folder, arguments.theme))
