import json
import runpy
import sys

import meshio
import numpy as np
import pandas as pd
import pytest

import napari_grainsmith as gs
from napari_grainsmith.plugin.layers import particle_layer
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.plugin.workbench import Workbench
from tests.export.lopsided import SHELL, lopsided_particle, true_grains

CENTRE = np.array([0.0, 5.0, 9.0])


@pytest.fixture
def bench(drive, viewer):
    driver, particle = drive(Workbench), lopsided_particle()
    add_layers(viewer, [particle_layer(particle, particle.render(), centre=CENTRE)])
    return driver


def shown(viewer):
    [layer] = [layer for layer in viewer.layers if layer.visible]
    return layer


def triangles_of(layer):
    """Give the corners (z, y, x) in µm from the particle's centre."""
    return (layer.vertices * layer.scale + layer.translate - CENTRE)[layer.faces]


def test_the_mesh_is_shown_cut_open_and_written_as_shown(bench, viewer, outputs, run_copied):
    step = bench.step("export")
    step.enter(format="VTK mesh for ParaView", voxel_size=0.1)
    assert step.find("show_mesh").isHidden()
    step.enter(mesh="tet", element_size=0.3, cohesive=True)
    assert step.find("voxel_size").isHidden()
    said = step.run("show_mesh")
    step.until(lambda: not viewer.layers[0].visible)
    triangles = triangles_of(layer := shown(viewer))
    assert abs(np.linalg.det(triangles).sum() / 6) == pytest.approx(0.875 * SHELL.volume, rel=0.07)
    middles = triangles.mean(axis=1)
    assert (middles * -np.sign(viewer.scene.camera.view_direction)).min(axis=1).max() < 0.3
    viewer.layers[0].new_colormap(seed=3)
    hues = layer.vertex_colors[::3] / layer.vertex_colors[::3].sum(axis=1)[:, None]
    true = viewer.layers[0].colormap.map(true_grains(0.97 * middles[:, ::-1]))[:, :3]
    assert np.isclose(hues * true.sum(axis=1)[:, None], true, atol=1e-3).all(axis=1).mean() > 0.8
    step.run()
    step.run("save")
    ours, theirs = (meshio.read(one / "particle.vtu") for one in (outputs, run_copied(step)))
    np.testing.assert_array_equal(ours.points, theirs.points)
    assert said.startswith(f"{len(ours.cells_dict['tetra']):,} tetrahedra")
    step.enter(element_size=0.2)
    step.until(lambda: len(viewer.layers) == 1 and viewer.layers[0].visible)


def test_the_diffusivity_is_shown_saved_and_repeated(
    bench, viewer, outputs, run_copied, tmp_path, monkeypatch
):
    step = bench.step("diffusivity")
    step.enter(c_axis_ratio=2)
    assert "between" in step.refused()
    step.enter(c_axis_ratio=0.1, element_size=0.3)
    said = step.run()
    step.until(lambda: not viewer.layers[0].visible)
    layer = shown(viewer)
    corners, values = triangles_of(layer).reshape(-1, 3), layer.vertex_values
    depths = SHELL.radii(corners) - np.linalg.norm(corners, axis=1)
    assert np.corrcoef(depths, values)[0, 1] > 0.9
    step.run("save")
    step.run("save_pybamm")
    [value] = pd.read_csv(outputs / "diffusivity.csv")["effective_over_in_plane"]
    assert f"{value:.3f}" in said
    handed = json.loads((outputs / "cathode.json").read_text())
    assert handed["effective_over_in_plane"] == pytest.approx(value)
    autosave_of(viewer).save_as(project := tmp_path / "p.grainsmith")
    step.until(lambda: autosave_of(viewer).is_saved)
    gs.write_project_script(project, script := tmp_path / "repeat.py")
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "again")])
    runpy.run_path(script, run_name="__main__")
    for folder in (tmp_path / "again" / "outputs", run_copied(step)):
        assert pd.read_csv(folder / "diffusivity.csv")["effective_over_in_plane"][0] == value
    bench.step("export")
    step.until(lambda: len(viewer.layers) == 1 and viewer.layers[0].visible)


def test_a_data_set_needs_no_layer(drive, outputs):
    settings = gs.GenerateSettings(count=2, diameter=1.2, voxel_size=0.1, surface="clipped")
    gs.generate(outputs, settings, shell="sphere")
    step = drive(Workbench).step("diffusivity")
    step.enter(element_size=0.3, workers=1)
    assert "of 2 particles" in step.run("run_data_set")
