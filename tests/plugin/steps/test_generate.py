import numpy as np
import pytest
import tifffile

from napari_grainsmith.plugin.layers import particle_centre
from napari_grainsmith.plugin.steps.export import ExportStep
from napari_grainsmith.plugin.steps.generate import GenerateStep
from tests.plugin import inputs


@pytest.fixture
def step(drive):
    step = drive(GenerateStep)
    step.enter(shell="sphere (built in)", diameter=2.5, voxel_size=0.1)
    return step


def test_the_viewer_the_folder_and_the_command_give_the_same(step, viewer, outputs, run_copied):
    assert step.find("surface").currentText() == "clipped"
    step.enter(count=2, seed=4, grain_size=0.5, radial_stretch=2, surface="clipped")
    step.enter(porosity=0.05, pore_size=0.3, void_share=0.3, texture="lath")
    assert "Porosity: " in step.run()
    step.run("write")
    for folder in (outputs, run_copied(step) / "particles"):
        for layer in viewer.layers:
            assert np.array_equal(tifffile.imread(folder / f"{layer.name}.tif"), layer.data)


def test_several_come_side_by_side_or_along_a_slider(step, viewer):
    step.enter(count=3)
    assert "Porosity" not in step.run()
    boxes = [layer.extent.world for layer in viewer.layers]
    assert boxes[0][1, 2] < boxes[1][0, 2]
    assert boxes[0][1, 1] < boxes[2][0, 1]
    step.enter(arrangement="One at a time")
    step.find("particle_slider").setValue(2)
    assert [layer.visible for layer in viewer.layers] == [False, False, True]
    assert viewer.layers.selection.active.name == "particle_0002"
    assert particle_centre(viewer.layers[2]) == pytest.approx(0)
    state = step.find("gallery").saved_state()
    step.enter(arrangement="Side by side")
    step.find("particle_slider").setValue(0)
    step.find("gallery").restore_state(state)
    assert [layer.visible for layer in viewer.layers] == [False, False, True]
    viewer.layers.pop()
    assert step.find("particle_slider").maximum() == 1


def test_a_run_that_ends_in_a_closed_step_waits_until_it_is_opened(step, viewer):
    section = viewer.add_labels(inputs.ball_labels()[8], units="um")
    step.click("run")
    step.widget.set_open(False)
    zoom = viewer.scene.camera.zoom
    step.wait()
    assert [layer.visible for layer in viewer.layers] == [True, False]
    assert (viewer.dims.ndisplay, viewer.scene.camera.zoom) == (2, zoom)
    assert viewer.layers.selection.active == section
    step.widget.set_open(True)
    assert [layer.visible for layer in viewer.layers] == [False, True]
    assert viewer.dims.ndisplay == 3


def test_a_particle_may_arrive_under_a_resting_pointer(step, viewer):
    viewer.mouse_over_canvas = True
    step.run()
    viewer.update_status_from_cursor()
    viewer.mouse_move_callbacks[-1](viewer, None)
    assert viewer.mouse_over_canvas


def test_the_preview_adds_no_layer(step, viewer):
    step.run("preview")
    picture = step.find("section").figure.axes[0].images[0].get_array()
    disc = np.pi / 4 * 300**2
    assert np.count_nonzero(picture[..., 3]) == pytest.approx(disc, rel=0.25)
    assert len(viewer.layers) == 0


def test_memory_is_stated_and_too_much_is_refused(step, viewer):
    step.until(lambda: "MB of memory" in step.text("memory") or "kB of" in step.text("memory"))
    step.enter(voxel_size=0.0001, surface="grains")
    step.until(lambda: "PB of memory" in step.text("memory"))
    assert "Use a larger voxel size" in step.refused()
    step.enter(voxel_size=0.1, count=500)
    assert "Write more to a folder" in step.refused()
    assert len(viewer.layers) == 0


def test_export_takes_only_the_options_of_its_format(drive, viewer, outputs, run_copied):
    step = drive(ExportStep)
    inputs.add_particle(viewer)
    step.enter(height=0.5, format="Abaqus or CalculiX deck", voxel_size=0.2, swelling="-0.01 0.02")
    assert step.find("height").isHidden()
    step.run()
    step.run("save")
    ours, theirs = (
        [line for line in (folder / "particle.inp").read_text().splitlines() if "Name" not in line]
        for folder in (outputs, run_copied(step))
    )
    assert ours == theirs
    step.enter(format="Size distribution for PyBaMM")
    assert "sizes.csv" in step.run()
