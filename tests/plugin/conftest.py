import os
import shlex

import pytest
from napari.components import ViewerModel
from npe2 import PluginManager

from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.panels import Panel
from tests.plugin.driver import Driver


@pytest.fixture(scope="session", autouse=True)
def discovered_plugins():
    """napari looks for plugins when it starts, which a viewer without a window never does."""
    PluginManager.instance().discover()


@pytest.fixture
def viewer(make_napari_viewer_proxy):
    """A real viewer, hidden, that warns of any private attribute."""
    return make_napari_viewer_proxy()


@pytest.fixture
def model(qapp):
    """A viewer without a window, which is quicker to make."""
    return ViewerModel()


@pytest.fixture
def drive(viewer, qtbot):
    """Dock a widget class in the viewer, and give a ``Driver`` that works it as a user would."""

    def dock(widget_class):
        widget = widget_class(viewer)
        viewer.window.add_dock_widget(widget, name=widget_class.__name__)
        if isinstance(widget, Panel):
            widget.set_open(True)
        return Driver(widget, qtbot)

    return dock


@pytest.fixture(autouse=True)
def unnamed_projects(monkeypatch, tmp_path):
    """Keep unnamed projects out of the user's folders."""
    folder = tmp_path / "unnamed"
    monkeypatch.setattr("napari_grainsmith.plugin.project.unnamed.unnamed_folder", lambda: folder)
    return folder


@pytest.fixture
def checkpoints(monkeypatch, tmp_path):
    """Keep training out of the user's cache."""
    folder = tmp_path / "training"
    monkeypatch.setattr("napari_grainsmith.plugin.steps.train.training_folder", lambda: folder)
    return folder


@pytest.fixture
def outputs(monkeypatch, tmp_path):
    """Answer each of the dock's file dialogs with the name that it suggests, in this folder."""
    folder = tmp_path / "outputs"
    monkeypatch.setattr(dialogs, "choose_output", lambda what, name: folder / name)
    monkeypatch.setattr(dialogs, "choose_folder", lambda title: folder)
    return folder


@pytest.fixture
def run_copied(grainsmith, qapp, monkeypatch, tmp_path):
    """Copy a step's command, run it in a folder of its own, and give that folder."""

    def run(step):
        step.click("copy_command")
        assert not step.find("outcome").failed, step.text("outcome")
        assert step.text("warnings") == ""
        folder = tmp_path / "command"
        folder.mkdir(exist_ok=True)
        monkeypatch.chdir(folder)
        for line in qapp.clipboard().text().splitlines():
            words = shlex.split(line, posix=os.name != "nt")
            result = grainsmith(*(word.strip('"') for word in words[1:]))
            assert result.status == 0, result.stderr
        return folder

    return run


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings("error:Private attribute access"))
