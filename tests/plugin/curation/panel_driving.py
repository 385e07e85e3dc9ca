"""Reading and working the Curate panel."""

from qtpy.QtCore import Qt

from napari_grainsmith.plugin.curation.panel import CuratePanel
from tests.plugin.driver import Driver

LEFT = Qt.MouseButton.LeftButton


def until(panel, condition):
    panel.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)


def column(panel, title):
    model = panel.find("table").model()
    titles = [model.headerData(n, Qt.Orientation.Horizontal) for n in range(model.columnCount())]
    return [model.index(n, titles.index(title)).data() for n in range(model.rowCount())]


def listed(panel):
    return [int(text) for text in column(panel, "label")]


def selected(panel):
    return [int(index.data()) for index in panel.find("table").selectionModel().selectedRows()]


def press(panel, key, modifier=Qt.KeyboardModifier.NoModifier):
    """Press a key with the focus in the table, from where it must reach napari."""
    panel.qtbot.keyClick(panel.find("table"), key, modifier)


def on_screen(viewer, qtbot, tab):
    """Open the panel in a window of its own, since its plots are drawn only while in view."""
    panel = Driver(CuratePanel(viewer), qtbot)
    qtbot.addWidget(panel.widget)
    panel.widget.resize(355, 520)
    panel.widget.set_open(True)
    with qtbot.waitExposed(panel.widget):
        panel.widget.show()
    until(panel, lambda: listed(panel))
    panel.find("tabs").setCurrentWidget(panel.find(tab))
    return panel
