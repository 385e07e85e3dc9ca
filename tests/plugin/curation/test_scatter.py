"""The plot and its lasso, worked with Qt's mouse events."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from tests.plugin.curation.panel_driving import LEFT, column, listed, on_screen, selected, until

COUNT = 144
LABELS = np.arange(1, COUNT + 1)
# Concave, and partly outside the frame. In shares of the frame, from its lower left corner.
LOOP = [(0.1, 0.1), (0.5, 0.35), (0.8, 0.05), (1.02, 0.6), (1.02, 1.03), (0.45, 0.7), (0.2, 0.9)]


@pytest.fixture
def layer(model):
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 1, COUNT)
    size[:5] = np.nan, np.inf, 0, -1, np.nan
    own = {"u": rng.random(COUNT), "size": size, "kind": rng.choice(["$a$", "b", None], COUNT)}
    table = pd.DataFrame({"index": LABELS, "flag": LABELS % 3 == 0, **own})
    return model.add_labels(np.kron(LABELS.reshape(12, 12), np.ones((5, 5), int)), features=table)


@pytest.fixture
def panel(model, layer, qtbot):
    driver = on_screen(model, qtbot, "scatter")
    drawn(driver, lambda: driver.enter(plot_x="u", plot_y="size"))
    return driver


def drawn(panel, action):
    """Act, wait for the next figure, and give its axes."""
    plot = panel.find("points")
    before = plot.figure
    action()
    until(panel, lambda: plot.figure is not before)
    plot.figure.canvas.draw()
    return plot.figure.axes[0]


def stroke(panel, pixels):
    """Press, move and let go at Matplotlib's pixels, which count from the bottom."""
    canvas, kinds = panel.widget.findChild(FigureCanvasQTAgg), QEvent.Type
    none = Qt.MouseButton.NoButton
    steps = [(kinds.MouseButtonPress, pixels[0], LEFT, LEFT)]
    steps += [(kinds.MouseMove, pixel, none, LEFT) for pixel in pixels[1:]]
    steps += [(kinds.MouseButtonRelease, pixels[-1], LEFT, none)]
    for kind, (x, y), button, held in steps:
        at = QPointF(x, canvas.figure.bbox.height - y) / canvas.device_pixel_ratio
        event = QMouseEvent(kind, at, at, button, held, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(canvas, event)


def lasso(panel, shares):
    frame = panel.find("points").figure.axes[0].bbox
    corners = np.rint(frame.min + frame.size * shares)
    stroke(panel, corners)
    return np.clip(corners, frame.min + 1, frame.max - 1)


def is_inside(point, corners):
    """Count the sides that a ray to the right crosses."""
    (x, y), crossings = point, 0
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        crossings += (y0 > y) != (y1 > y) and x < x0 + (y - y0) / (y1 - y0) * (x1 - x0)
    return crossings % 2 == 1


def on_canvas(axes, values):
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    values = np.array(values, float)
    if axes.get_yscale() == "log":
        values[:, 1], low[1], high[1] = map(np.log, (values[:, 1], low[1], high[1]))
    return axes.bbox.min + axes.bbox.size * (values - low) / (high - low)


def marked(axes, name):
    lines = [line for line in axes.lines if line.get_label() == name]
    return sorted(lines[0].get_xdata()) if lines else []


def test_the_lasso_rejects_just_what_it_holds_in_one_step(layer, panel):
    table, before = layer.features.set_index("label"), layer.data.copy()
    axes = drawn(panel, lambda: panel.enter(log_y=True, filter_column="label", filter="<= 120"))
    assert panel.text("plot_note") == (
        "Not drawn: 24 filtered out in the table, and 5 with no value to plot."
    )
    rows = table.loc[6:120, ["u", "size"]]
    pixels, corners = on_canvas(axes, rows), lasso(panel, LOOP)
    inside = [n for n, at in zip(rows.index, pixels, strict=True) if is_inside(at, corners)]
    assert 30 < len(inside) < 100
    assert sorted(selected(panel)) == sorted(listed(panel)[: len(inside)]) == inside
    assert marked(drawn(panel, lambda: None), "selected") == sorted(table.loc[inside, "u"])

    # A filter takes its rows out of the selection, so that none is rejected unseen.
    panel.find("filter").setText("<= 90")
    inside = [label for label in inside if label <= 90]
    assert f"{len(inside)} labels are selected" in panel.text("queue")
    axes = drawn(panel, lambda: panel.click("reject"))
    np.testing.assert_array_equal(layer.data, np.where(np.isin(before, inside), 0, before))
    assert marked(axes, "rejected") == sorted(table.loc[inside, "u"])
    panel.click("undo")
    np.testing.assert_array_equal(layer.data, before)
    assert not panel.find("undo").isEnabled()


def test_a_click_jumps_and_next_visits_a_lassoed_selection(model, layer, panel):
    table = layer.features.set_index("label")
    highest = int(table.loc[6:, "size"].idxmax())
    axes = panel.find("points").figure.axes[0]
    stroke(panel, on_canvas(axes, table.loc[[highest], ["u", "size"]]) + 2)
    assert selected(panel) == [highest]
    assert layer.data[tuple(np.rint(model.scene.camera.center[1:]).astype(int))] == highest

    drawn(panel, lambda: None)
    lasso(panel, [(0.0, 0.0), (0.1, 0.0), (0.1, 1.0), (0.0, 1.0)])
    chosen, visited = sorted(selected(panel)), []
    assert 2 < len(chosen) < 10
    panel.click("next")
    assert len(marked(drawn(panel, lambda: None), "to visit")) == len(chosen) - 1
    while selected(panel):
        visited += selected(panel)
        panel.click("accept" if len(visited) % 2 else "reject")
    assert sorted(visited) == chosen
    assert panel.text("queue").startswith(f"{len(chosen)} of {COUNT} reviewed")

    # Of a mixed selection, Accept takes the open labels and restores none.
    drawn(panel, lambda: None)
    lasso(panel, [(0, 0), (1, 0), (1, 1), (0, 1)])
    panel.click("accept")
    states = column(panel, "review")
    assert (states.count("rejected"), states.count("open")) == (len(chosen) // 2, 3)


def test_text_and_true_or_false_columns_and_a_restart(model, layer, panel, qtbot):
    table = layer.features.set_index("label")
    axes = drawn(panel, lambda: panel.enter(log_y=True, plot_x="flag", plot_y="kind"))
    assert [text.get_text() for text in axes.get_yticklabels()] == ["$a$", "b"]
    lasso(panel, [(0.5, 0), (1, 0), (1, 0.5), (0.5, 0.5)])
    assert sorted(selected(panel)) == list(table.index[table["flag"] & (table["kind"] == "$a$")])
    drawn(panel, panel.find("table").selectAll)
    assert f"{table['kind'].isna().sum()} of them selected" in panel.text("plot_note")

    state = json.loads(json.dumps(panel.find("scatter").saved_state()))
    panel.widget.close()
    again = on_screen(model, qtbot, "scatter")
    axes = drawn(again, lambda: again.find("scatter").restore_state(state))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("flag", "kind")
