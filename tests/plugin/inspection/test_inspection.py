"""Colours and cuts of a generated particle."""

import json
import threading

import dask.array as da
import numpy as np
import pytest
from matplotlib import colormaps

from napari_grainsmith.data.rotations import as_rotation
from napari_grainsmith.particles.generate import generate_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation.canvas import boundaries
from napari_grainsmith.plugin.curation.conversion import set_included
from napari_grainsmith.plugin.inspection import panel as panel_module
from napari_grainsmith.plugin.inspection.colours import SCHEMES
from napari_grainsmith.plugin.inspection.cutting import Carving, carve, cut_away, isolate
from napari_grainsmith.plugin.inspection.panel import InspectPanel
from napari_grainsmith.plugin.view import add_layers
from tests.curation.specimens import radial_section
from tests.plugin.curation.driving import drag

VOXEL = 0.1
CENTRE = np.array([1.0, 20.0, -3.0])
VIEW = "view of particle"


@pytest.fixture(scope="module")
def drawn():
    settings = GenerateSettings(diameter=5, voxel_size=VOXEL, texture="radial", texture_spread=2)
    particle = generate_particle(settings, shell="sphere", grains="radial")
    return particle, particle.render()


@pytest.fixture
def layer(viewer, drawn):
    return add_layers(viewer, [layers.particle_layer(*drawn, centre=CENTRE)])[0]


def until(panel, condition):
    panel.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)


def from_centre(layer, voxels):
    return layer.translate + np.asarray(voxels) * layer.scale - CENTRE


def test_cuts_take_away_their_share():
    block, origin = np.ones((40, 40, 40), np.uint16), np.full(3, -19.5)
    assert cut_away(block, origin, 1, "octant").mean() == 7 / 8
    assert not cut_away(da.from_array(block, 7), origin, 1, "half")[20:].any()
    facing = carve(block, origin, 1, Carving("half", 15, (0.2, -0.9, 0.1)))
    assert facing.sum() == pytest.approx(2 / 3 * np.pi * 15**3, rel=0.02)
    assert not facing[:, :20].any()
    assert block.all()


def test_neighbours_share_a_face_and_come_whole(drawn):
    labels, table = drawn[1].labels, drawn[1].table.set_index("label")
    for grain in table.index[::60]:
        part = isolate(labels, grain)
        assert len(part.numbers) == table.at[grain, "neighbours"]
        assert np.count_nonzero(part.neighbours) == np.isin(labels, part.numbers).sum()
        np.testing.assert_array_equal(
            np.argwhere(part.grain) + part.corner, np.argwhere(labels == grain)
        )


def test_boundaries_run_along_pixel_edges():
    edges = boundaries(np.array([[1, 2]]), (0, 1))
    middles = sorted(map(tuple, edges[:, 0] + edges[:, 1] / 2))
    assert middles == [(-0.5, 0), (-0.5, 1), (0, -0.5), (0, 0.5), (0, 1.5), (0.5, 0), (0.5, 1)]


def test_colours_match_their_legend(viewer, layer, drive, drawn):
    table, own = drawn[1].table, layer.get_color(7)
    numbers = table["label"].to_numpy()
    panel = drive(InspectPanel)
    for name, scheme in SCHEMES.items():
        if hasattr(scheme, "column"):
            panel.enter(colour=name)
            bar = panel.find("legend").figure.axes[0]
            assert bar.get_xlabel() == scheme.title
            values = np.column_stack([table[scheme.column], np.zeros(len(table))])
            along = (bar.transData + bar.transAxes.inverted()).transform(values)[:, 0]
            expected = colormaps[scheme.colour_map](along.clip(0, 1))
            np.testing.assert_allclose(layer.colormap.map(numbers), expected, atol=0.02)

    panel.enter(colour="Inverse pole figure, radius")
    red, green, blue, _ = np.median(layer.colormap.map(numbers), axis=0)
    assert red > 0.95 > 0.3 > max(green, blue)  # c lies along the radius
    panel.enter(colour="Inverse pole figure, z")
    at_pole = numbers[(table["centre_z_um"].abs() / table["distance_um"]).argmax()]
    at_equator = numbers[(table["centre_z_um"].abs() / table["distance_um"]).argmin()]
    assert layer.get_color(at_pole)[0] > 0.9 > 0.3 > layer.get_color(at_equator)[0]
    assert layer.colormap.map(0)[3] == 0

    panel.enter(colour="Grain number")
    np.testing.assert_array_equal(layer.get_color(7), own)
    panel.enter(colour="Volume")
    layer.new_colormap()
    assert panel.find("colour").currentText() == "Grain number"
    assert panel.find("legend").figure is None


def test_cutting_peeling_isolating_and_overlays(viewer, layer, drive, drawn):
    particle, rendered = drawn
    whole = rendered.labels.copy()
    viewer.dims.ndisplay = 3
    panel = drive(InspectPanel)
    panel.enter(colour="Depth", cut="Octant")
    until(panel, lambda: VIEW in viewer.layers)
    view = viewer.layers[VIEW]
    assert np.count_nonzero(view.data) / np.count_nonzero(whole) == pytest.approx(7 / 8, abs=0.03)
    assert not layer.visible
    np.testing.assert_array_equal(view.get_color(7), layer.get_color(7))

    panel.find("radius").setValue(1.5)
    until(panel, lambda: np.count_nonzero(view.data) < np.count_nonzero(whole) / 2)
    farthest = np.linalg.norm(from_centre(view, np.argwhere(view.data)), axis=1).max()
    assert farthest == pytest.approx(1.5, abs=0.02)

    panel.click("reset")
    until(panel, lambda: VIEW not in viewer.layers)
    panel.enter(shell=True, c_axes=True)
    shell, axes = viewer.layers["shell"], viewer.layers["c-axes"]
    np.testing.assert_allclose(np.linalg.norm(from_centre(shell, shell.data[0]), axis=1), 2.5)
    middles = from_centre(axes, axes.data[:, 0] + axes.data[:, 1] / 2)
    np.testing.assert_allclose(middles, rendered.table.filter(like="centre_"), atol=1e-4)
    expected = as_rotation(particle.orientations[rendered.table["label"]]).apply([0, 0, 1])
    directions = axes.data[:, 1] / np.linalg.norm(axes.data[:, 1], axis=1, keepdims=True)
    np.testing.assert_allclose(directions[:, ::-1], expected, atol=1e-5)

    viewer.dims.ndisplay = 2
    voxel = tuple(np.array(whole.shape) // 2 + (0, 9, 4))
    drag(viewer, layer, voxel, owner=viewer)
    panel.click("isolate")
    until(panel, lambda: "neighbours" in viewer.layers)
    view = viewer.layers[VIEW]
    np.testing.assert_allclose(
        from_centre(view, np.argwhere(view.data)),
        from_centre(layer, np.argwhere(whole == whole[voxel])),
        atol=1e-6,
    )
    assert len(viewer.layers["c-axes"].data) == len(np.unique(viewer.layers["neighbours"].data))

    panel.enter(isolate=False, shell=False, c_axes=False)
    until(panel, lambda: len(viewer.layers) == 1)
    assert (layer.visible, layer.opacity) == (True, 1.0)
    np.testing.assert_array_equal(layer.data, whole)


def test_a_virtual_cut_stands_beside_the_included_sections(viewer, layer, drive, drawn):
    sections = add_layers(viewer, [layers.section_layer(radial_section(n)) for n in "abc"])
    set_included(sections[0], False)
    panel = drive(InspectPanel)
    panel.enter(c_axes=True)
    panel.find("height").setValue(0.73)
    until(panel, lambda: panel.text("outcome"))
    assert "in 2 measured sections" in panel.text("outcome")
    view = viewer.layers[VIEW]
    assert layers.role_of(view) == layers.Role.OVERLAY  # so it is never trained on
    assert viewer.dims.point[0] == pytest.approx(CENTRE[0] + 0.73, abs=VOXEL / 2)
    # Each pixel belongs to the seed that is nearest in the diagram's own metric.
    diagram, pixels = drawn[0].diagram, np.argwhere(view.data)[::23]
    offsets = from_centre(view, pixels)[:, None] - diagram.seeds
    distances = np.sqrt(np.einsum("psi,sij,psj->ps", offsets, diagram.metrics, offsets))
    nearest = (distances - diagram.weights).argmin(axis=1) + 1
    assert np.mean(view.data[tuple(pixels.T)] == nearest) > 0.99
    for bars in panel.find("histogram").figure.axes[0].containers:
        assert 10 * sum(bars.datavalues) == pytest.approx(1)
        assert bars.datavalues[:3].sum() > bars.datavalues[-3:].sum()

    panel.find("height").setValue(99)
    until(panel, lambda: "misses the particle" in panel.text("outcome"))
    assert panel.find("histogram").figure is None


def test_closing_takes_the_cut_away_and_opening_brings_it_back(viewer, layer, drive):
    callbacks = len(viewer.mouse_drag_callbacks)
    panel = drive(InspectPanel)
    panel.enter(shell=True, colour="Depth")
    panel.find("radius").setValue(1.5)
    until(panel, lambda: VIEW in viewer.layers)
    peeled, viewer.scene.camera.zoom = viewer.layers[VIEW].data, 321
    state = json.loads(json.dumps(panel.find("choices").saved_state()))
    panel.widget.set_open(False)
    assert [(one.name, one.visible) for one in viewer.layers] == [("particle", True)]
    assert len(viewer.mouse_drag_callbacks) == callbacks

    again = InspectPanel(viewer)
    panel.qtbot.addWidget(again)
    again.findChild(type(panel.find("choices"))).restore_state(state)
    assert len(viewer.layers) == 1
    again.set_open(True)
    until(panel, lambda: VIEW in viewer.layers)
    assert [one.name for one in viewer.layers if one.visible] == [VIEW, "shell"]
    np.testing.assert_array_equal(viewer.layers[VIEW].data, peeled)
    assert viewer.scene.camera.zoom == 321
    again.set_open(False)


def test_removing_the_layer_and_closing_mid_run(viewer, layer, drive, drawn, monkeypatch, qtbot):
    running = []

    def endless(*arguments):
        running.append(threading.current_thread())
        while True:
            arguments[-1]("Cutting", 0.5)
            threading.Event().wait(0.01)

    monkeypatch.setattr(panel_module, "carve", endless)
    callbacks = len(viewer.mouse_drag_callbacks)
    panel = drive(InspectPanel)
    panel.enter(shell=True, cut="Half")
    until(panel, lambda: running)
    viewer.layers.remove(layer)
    until(panel, lambda: not running[0].is_alive() and len(viewer.layers) == 0)
    assert "Generate a particle" in panel.text("lacks")

    (layer,) = add_layers(viewer, [layers.particle_layer(*drawn)])
    until(panel, lambda: len(running) == 2)
    viewer.window.remove_dock_widget(panel.widget)
    with qtbot.waitSignal(panel.widget.destroyed):
        panel.widget.deleteLater()
    qtbot.waitUntil(lambda: not running[1].is_alive(), timeout=120_000)
    assert layer.visible
    assert len(viewer.mouse_drag_callbacks) == callbacks
    viewer.theme = "light"
    viewer.layers.clear()
