import pytest

from tests.plugin.driver import Driver


@pytest.fixture
def viewer(make_napari_viewer_proxy):
    """A real viewer, hidden, that warns of any private attribute."""
    return make_napari_viewer_proxy()


@pytest.fixture
def drive(viewer, qtbot):
    """Dock a widget class in the viewer, and give a ``Driver`` that works it as a user would."""

    def dock(widget_class):
        widget = widget_class(viewer)
        viewer.window.add_dock_widget(widget, name=widget_class.__name__)
        return Driver(widget, qtbot)

    return dock


@pytest.fixture(autouse=True)
def _cache_in_tmp_path(monkeypatch, tmp_path):
    monkeypatch.setenv("GRAINSMITH_CACHE", str(tmp_path / "cache"))


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings("error:Private attribute access"))
