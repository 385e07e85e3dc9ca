"""Seeded random use of the real viewer, with a scan and maps open together."""

import logging
import shutil
import sys
from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QCheckBox, QComboBox, QLineEdit, QListWidget, QWidget

from napari_grainsmith.data.notices import logger
from napari_grainsmith.plugin.layers import Role, role_of
from napari_grainsmith.plugin.widgets import STAGES
from tests.plugin.curation.driving import drag
from tests.plugin.project.sitting import Sitting, write_inputs

# Small values, so that each job is short. The wrong ones must give a message and no more.
_TYPED = {
    "segment_ct": {"threshold": ["", "110", "130", "x"], "min_size": ["20", "100"]},
    "segment_ebsd": {"tolerance": ["5", "10", "-1"], "min_size": ["3", "8"]},
    "fit_shell": {"order": ["", "2", "4"], "seed": ["0", "1"]},
    "fit_grains": {"seed": ["0", "1"]},
    "generate": {"count": ["1", "2"], "seed": ["0", "1", "2"]},
}
_SMALL = {"generate": {"diameter": 2.4, "voxel_size": 0.1}, "fit_grains": {"steps": 0}}
_QUICK = ("segment_ct", "segment_ebsd", "fit_shell", "generate", "export")
# These take a minute, so they are started and then cancelled.
_SLOW = ("fit_grains", "validate")


@contextmanager
def no_faults():
    """Fail on an exception in a Qt slot, and on one that a step reports as unexpected."""
    faults = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: faults.append(
        record.exc_info[1] if record.exc_info else record.msg
    )

    def note(_kind, error, _trace):
        # vispy now and then reports this where one process draws two windows.
        if "OpenGL got errors" not in str(error):
            faults.append(error)

    logger.addHandler(handler)
    try:
        with patch.object(sys, "excepthook", note):
            yield faults
    finally:
        logger.removeHandler(handler)


class RandomUser:
    def __init__(self, folder, seed):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.files = write_inputs(folder / "data")
        self.project = folder / "work 0.grainsmith"
        self.done, self.visited = Counter(), set()
        self.napari = Sitting()

    def play(self, count):
        """Do so many actions, and then close and reopen. Give how often each was done."""
        weights = {
            self.open_file: 2,
            self.go_to_a_step: 5,
            self.run_a_step: 4,
            self.start_and_leave: 2,
            self.start_and_cancel: 1,
            self.change_a_control: 3,
            self.use_a_tool: 5,
            self.judge: 3,
            self.brush: 2,
            self.undo: 3,
            self.redo: 1,
            self.change_the_view: 3,
            self.select_a_layer: 2,
            self.remove_a_layer: 1.5,
            self.alter_a_layer: 1,
            self.close_the_dock: 0.4,
            self.close_and_reopen: 0.6,
        }
        shares = np.array(list(weights.values())) / sum(weights.values())
        chosen = self.rng.choice(list(weights), count, p=shares)
        with no_faults() as faults:
            try:
                self.begin()
                for action in (*chosen, self.close_and_reopen):
                    self.done[action.__name__] += 1
                    action()
                    self.visited.add(self.napari.step)
                    if faults:
                        raise AssertionError(f"in {action.__name__}: {faults}") from faults[0]
            finally:
                self.napari.end()
        return self.done

    def pick(self, choices):
        choices = list(choices)
        return choices[self.rng.integers(len(choices))] if choices else None

    def begin(self):
        for file in self.rng.permutation(self.files[:2]):
            self.napari.open_file(file)
            self.napari.run(self.napari.step)
        self.napari.menu("Save as…", path=self.project)

    def open_file(self):
        self.napari.open_file(self.pick(self.files))

    def go_to_a_step(self):
        self.napari.go_to(self.pick(STAGES))

    def start(self, steps):
        step = self.pick(steps)
        self.napari.go_to(step)
        self.visited.add(step)
        self.napari.enter(**_SMALL.get(step, {}))
        self.napari.click("run", path=self.folder / "exported.vti")

    def run_a_step(self):
        self.start(_QUICK)
        self.napari.settle()

    def start_and_leave(self):
        self.start(_QUICK)
        self.go_to_a_step()

    def start_and_cancel(self):
        self.start([*_QUICK, *_SLOW])
        for button in self.page().findChildren(QAbstractButton, "cancel"):
            self.napari.do(button.click)

    def page(self):
        if self.napari.step is None:
            self.go_to_a_step()
        return self.napari.dock.findChild(QWidget, self.napari.step)

    def change_a_control(self):
        typed = _TYPED.get(self.napari.step, {})
        controls = [
            one
            for one in self.page().findChildren(QWidget)
            if one.isEnabled() and one.objectName() not in ("figure", "preset", "device")
            if (isinstance(one, QComboBox | QCheckBox | QListWidget) and one.isVisible())
            or (isinstance(one, QLineEdit) and one.objectName() in typed)
        ]
        control = self.pick(controls)
        if isinstance(control, QLineEdit):
            self.napari.do(lambda: control.setText(self.pick(typed[control.objectName()])))
        elif isinstance(control, QCheckBox):
            self.napari.do(control.click)
        elif isinstance(control, QComboBox) and control.count():
            self.napari.do(lambda: control.setCurrentIndex(self.pick(range(control.count()))))
        elif isinstance(control, QListWidget) and control.count():
            state = self.pick([Qt.CheckState.Checked, Qt.CheckState.Unchecked])
            self.napari.do(
                lambda: control.item(self.pick(range(control.count()))).setCheckState(state)
            )

    def curated(self):
        """Open Curate on some labels, and give them."""
        self.napari.go_to("curate")
        chooser = self.napari.find("layer")
        if chooser.count() and self.rng.random() < 0.4:
            self.napari.do(lambda: chooser.setCurrentIndex(self.pick(range(chooser.count()))))
        self.napari.settle()
        return chooser.layer

    def use_a_tool(self):
        if (layer := self.curated()) is None or not layer.data.any():
            return
        tool, viewer = self.pick(["merge", "delete", "split", "cut"]), self.napari.viewer
        if not self.napari.find(tool).isChecked():
            self.napari.click(tool)
        first = self.pick(np.argwhere(layer.data > 0))
        reach = self.rng.integers(-5, 6, layer.ndim) * (np.arange(layer.ndim) >= layer.ndim - 2)
        second = np.clip(first + reach, 0, np.array(layer.data.shape) - 1)
        gestures = (
            [[first - 2 * reach, first, first + 2 * reach]]
            if tool == "cut"
            else [[first], [second]]
        )
        for voxels in gestures:
            self.napari.do(lambda voxels=voxels: drag(viewer, layer, *voxels))
        if tool == "split":
            self.napari.click("apply")

    def judge(self):
        self.curated()
        for name in ("next", self.pick(["accept", "accept", "reject", "reset_centre"])):
            self.napari.click(name)

    def labels(self):
        return self.pick(
            one for one in self.napari.layers if role_of(one) in (Role.PARTICLES, Role.SECTION)
        )

    def brush(self):
        if (layer := self.labels()) is not None and layer.visible:
            layer.brush_size = 4
            place, label = self.rng.integers(layer.data.shape), self.pick([0, 3, 200])
            self.napari.do(lambda: layer.paint(tuple(place), label))

    def undo(self):
        if self.curated() is not None:
            self.napari.click("undo")

    def redo(self):
        if (layer := self.labels()) is not None:
            self.napari.do(layer.redo)

    def change_the_view(self):
        dims = self.napari.viewer.dims
        changes = [
            dims.roll,
            dims.transpose,
            lambda: setattr(dims, "ndisplay", 5 - dims.ndisplay),
            lambda: dims.set_current_step(0, self.pick(range(dims.nsteps[0]))),
        ]
        self.napari.do(self.pick(changes))

    def select_a_layer(self):
        layers = self.napari.viewer.layers
        self.napari.do(lambda: setattr(layers.selection, "active", self.pick(layers)))

    def remove_a_layer(self):
        self.select_a_layer()
        self.napari.do(self.napari.viewer.layers.remove_selected)

    def alter_a_layer(self):
        if (layer := self.labels()) is None:
            return

        def edit_in_the_console():
            layer.data[layer.data == self.rng.integers(1, 9)] = 0
            layer.refresh()

        changes = [
            edit_in_the_console,
            lambda: setattr(
                layer, "name", self.pick(["NUL", "a/b: 'c'", "größe", layer.name.upper()])
            ),
            lambda: setattr(layer, "scale", layer.scale * 2),
            lambda: setattr(layer, "data", layer.data[::-1].copy()),
        ]
        self.napari.do(self.pick(changes))

    def close_the_dock(self):
        self.napari.close_dock()
        self.brush()
        self.napari.open_dock()

    def close_and_reopen(self):
        """The reopened project must equal the closed one, also where its folder has moved."""
        self.napari.settle()
        steps = sorted(self.visited - {None})
        # Visiting the steps may measure labels, so the layers are described afterwards.
        before = self.napari.seen(steps) | self.napari.seen()
        assert self.napari.close(), self.napari.asked
        assert self.napari.asked == []
        if self.rng.random() < 0.5:
            moved = self.folder / f"moved {self.done.total()}" / self.project.name
            self.project = shutil.move(self.project, moved)
        self.napari = Sitting()
        self.napari.open_file(self.project)
        self.napari.settle()
        assert self.napari.text("unopened") + self.napari.text("project_message") == ""
        layers = self.napari.seen()
        np.testing.assert_equal(self.napari.seen(steps) | layers, before)
