import threading
import time

import numpy as np
import pytest
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.data.errors import Cancelled
from napari_grainsmith.data.notices import warn
from napari_grainsmith.plugin.jobs import JobBar


class Endless(QWidget):
    """A panel whose job runs until it is cancelled."""

    def __init__(self, viewer):
        super().__init__()
        self.bar = JobBar(viewer)
        QVBoxLayout(self).addWidget(self.bar)
        self.stopped, self.results = threading.Event(), []

    def start(self, inputs=()):
        stopped = self.stopped

        def work(progress):
            warn("This takes a while.")
            try:
                while True:
                    progress("Working", 0.5)
                    time.sleep(0.005)
            except Cancelled:
                stopped.set()
                raise

        self.bar.start(work, self.results.append, inputs=inputs)


def test_a_warning_comes_in_time_to_cancel(drive):
    panel = drive(Endless)
    panel.widget.start()
    panel.until(lambda: panel.text("warnings") == "This takes a while.")
    panel.click("cancel")
    panel.wait()
    assert panel.widget.stopped.is_set()
    assert (panel.text("outcome"), panel.widget.results) == ("Cancelled.", [])


def test_removing_an_input_cancels(drive, viewer):
    panel = drive(Endless)
    panel.widget.start([viewer.add_image(np.eye(4), name="scan")])
    viewer.layers.clear()
    panel.wait()
    assert panel.text("outcome") == "Cancelled, since scan was removed."


@pytest.mark.parametrize("deleted", [False, True])
def test_closing_the_dock_cancels(drive, viewer, deleted):
    viewer.show()
    panel = drive(Endless)
    panel.widget.start()
    stopped, results = panel.widget.stopped, panel.widget.results
    viewer.window.remove_dock_widget(panel.widget)
    if deleted:
        panel.widget.deleteLater()
    panel.until(stopped.is_set)
    assert results == []
