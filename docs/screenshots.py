"""Redraw the manual's pictures by working the real viewer on the synthetic specimen.

    xvfb-run -a -s "-screen 0 1600x1000x24" python -m docs.screenshots [FOLDER] [--themes ...]

It takes a few minutes. The folder is ``docs/images`` unless given. The pictures of a second
theme go into a folder of its name there.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import napari
import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QTabWidget, QWidget

import napari_grainsmith as grainsmith
from napari_grainsmith.plugin.jobs import JobBar, Live
from napari_grainsmith.plugin.layers import particle_layer, section_layer
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.plugin.view import add_layers
from tests.ct.hard_scans import hard_scan, paint

PLUGIN = "napari-grainsmith"
WINDOW = (1366, 768)


class Tour:
    """The workbench in a viewer of a small laptop's size."""

    def __init__(self, folder: Path, themes: list[str]) -> None:
        self.folder, self.themes, self.viewer = folder, themes, napari.Viewer()
        self.viewer.theme = themes[0]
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
            if any(one.busy for kind in (JobBar, Live) for one in self.dock.findChildren(kind)):
                quiet_since = time.monotonic()

    def save_as(self, project: Path) -> None:
        autosave_of(self.viewer).save_as(project)

    def show_tab(self, index: int) -> None:
        self.step.findChild(QTabWidget).setCurrentIndex(index)
        self.settle()

    def shoot(self, name: str) -> None:
        """Take a picture in each theme, and refuse a step that does not fit the window."""
        while not autosave_of(self.viewer).is_saved:
            self.settle()
        for theme in [*self.themes[1:], self.themes[0]]:
            self.viewer.theme = theme
            self.settle()
            folder = self.folder if theme == self.themes[0] else self.folder / theme
            folder.mkdir(exist_ok=True, parents=True)
            self.viewer.screenshot(folder / f"{name}.png", canvas_only=False, flash=False)
        window, main = self.dock.window(), self.step.findChild(QAbstractButton, "run")
        assert (window.width(), window.height()) == WINDOW, f"{name} widens the window"
        assert not self.step.horizontalScrollBar().maximum(), f"{name} scrolls sideways"
        assert main is None or main.visibleRegion().boundingRect() == main.rect(), name


def take(tour: Tour, project: Path) -> None:
    tour.sample("scan")
    tour.save_as(project)
    tour.open("segment_ct")
    tour.click("run")
    tour.shoot("segment-ct")
    tour.open("curate")
    tour.click("next")
    tour.shoot("curate")
    tour.show_tab(1)
    tour.shoot("curate-plot")
    tour.open("fit_shell")
    tour.click("run")
    tour.shoot("fit-shell")
    tour.sample("maps")
    tour.open("segment_ebsd")
    tour.click("run_all")
    tour.shoot("segment-ebsd")
    tour.enter(changes=True)
    tour.shoot("ebsd-changes")
    tour.enter(changes=False)
    tour.open("curate")
    tour.show_tab(2)
    tour.click("fit_diagram")
    tour.shoot("curate-section")
    tour.open("fit_grains", steps=0, hold_out=1)
    tour.click("run")
    tour.shoot("train")
    tour.open("validate", no_discriminator=True)
    tour.click("run")
    tour.shoot("validate")
    tour.open("generate", diameter=10)
    tour.click("run")
    tour.shoot("generate")
    tour.open("inspect", cut="Octant")
    tour.shoot("particle")
    tour.open("export")
    tour.shoot("export")


def take_painting(tour: Tour) -> None:
    """Paint on a synthetic image whose binder is as bright as its particles."""
    image, _, phases = hard_scan("bright binder", (320, 320), seed=1, diameter=44)
    tour.viewer.layers.clear()
    tour.viewer.add_image(image, name="synthetic image", scale=(0.2, 0.2), units="µm")
    tour.open("segment_ct")
    tour.click("paint")
    strokes, wanted = (
        tour.viewer.layers.selection.active,
        paint(phases, seed=1, count=16, length=24),
    )
    for brush, is_wanted in (("particle", wanted == 1), ("not_particle", wanted > 1)):
        tour.click(brush)
        strokes.data_setitem(np.nonzero(is_wanted), strokes.selected_label)
    tour.settle()
    tour.shoot("paint-strokes")


def take_pores(tour: Tour) -> None:
    """Show the pores of a cut through a generated, hollow particle."""
    grains = grainsmith.design_grains(knobs=grainsmith.Knobs(porosity=0.05, void_share=0.2))
    settings = grainsmith.GenerateSettings(diameter=8, surface="clipped")
    cut = grainsmith.generate_particle(settings, shell="sphere", grains=grains).section(0.0, 0.03)
    tour.viewer.layers.clear()
    add_layers(tour.viewer, [section_layer(cut, "synthetic cut")])
    tour.open("curate")
    tour.show_tab(2)
    tour.enter(pores=True)
    tour.shoot("curate-pores")


def take_mesh(tour: Tour) -> None:
    """Mesh a small porous particle, and solve for its diffusivity."""
    grains = grainsmith.design_grains(knobs=grainsmith.Knobs(porosity=0.04))
    settings = grainsmith.GenerateSettings(diameter=3.5, surface="clipped")
    particle = grainsmith.generate_particle(settings, shell="sphere", grains=grains)
    tour.viewer.layers.clear()
    add_layers(tour.viewer, [particle_layer(particle, particle.render(), "synthetic particle")])
    tour.open("export", format="Abaqus or CalculiX deck", mesh="tet")
    tour.click("show_mesh")
    tour.shoot("mesh")
    tour.open("diffusivity")
    tour.click("run")
    tour.shoot("diffusivity")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).with_name("images"))
    parser.add_argument("--themes", nargs="+", default=["dark"])
    arguments = parser.parse_args()
    plugin = "napari_grainsmith.plugin"
    with (
        tempfile.TemporaryDirectory() as work,
        patch(f"{plugin}.steps.train.training_folder", lambda: Path(work, "training")),
        patch(f"{plugin}.project.unnamed.unnamed_folder", lambda: Path(work, "unnamed")),
    ):
        tour = Tour(arguments.folder, arguments.themes)
        take(tour, Path(work, "cathode.grainsmith"))
        take_painting(tour)
        take_pores(tour)
        take_mesh(tour)
