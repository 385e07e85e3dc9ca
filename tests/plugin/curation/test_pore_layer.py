from dataclasses import replace

import numpy as np

from napari_grainsmith.plugin.curation.conversion import curated_section, is_edited, section_layers
from napari_grainsmith.plugin.curation.panel import CuratePanel
from napari_grainsmith.plugin.layers import section_layer
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.sections.loading import load_section
from tests.curation.specimens import porous_section


def opened(drive, viewer, section):
    [grains] = add_layers(viewer, [section_layer(section)])
    panel = drive(CuratePanel)
    panel.until(lambda: panel.text("porosity"))
    panel.wait()
    return panel, grains


def test_strokes_on_either_layer_are_steps_of_one_history(drive, viewer, tmp_path):
    section = porous_section()
    panel, grains = opened(drive, viewer, section)
    assert panel.text("porosity") == f"Porosity: {4 / 36**2:.1%} of the area."
    panel.click("pores")
    pores = viewer.layers["pores"]
    assert viewer.layers.selection.active == pores
    assert section_layers(viewer) == [grains]

    def state():
        """Give the grain and the pore at three pixels, as shown and as the fits get them."""
        fitted, at = curated_section(grains), ([10, 13, 14], [10, 13, 14])
        np.testing.assert_array_equal(pores.data > 0, fitted.pores)
        return fitted.labels[at].tolist(), fitted.pores[at].tolist()

    pores.brush_size = grains.brush_size = 1
    states = [state()]
    for layer, pixel, label in ((pores, 13, 0), (pores, 10, 1), (grains, 14, 15), (grains, 14, 0)):
        layer.paint((pixel, pixel), label)
        states.append(state())
        assert is_edited(grains)
    assert states == [
        ([8, 0, 0], [False, True, True]),
        ([8, 0, 0], [False, False, True]),
        ([0, 0, 0], [True, False, True]),
        ([0, 0, 15], [True, False, False]),
        ([0, 0, 0], [True, False, False]),
    ]
    panel.widget.save_to(tmp_path / "cut.tif")
    panel.wait()
    np.testing.assert_array_equal(load_section(tmp_path / "cut.tif").pores, pores.data)
    assert not is_edited(grains)
    pores.paint((22, 22), 1)
    assert is_edited(grains)
    for earlier in reversed(states):
        pores.undo()
        assert state() == earlier
    panel.until(panel.find("redo").isEnabled)
    panel.click("redo")
    assert state() == states[1]

    grains.scale = (0.2, 0.2)
    assert np.allclose(pores.extent.world, grains.extent.world)
    viewer.layers.remove(pores)
    panel.until(lambda: not panel.find("pores").isChecked())
    panel.click("pores")
    assert viewer.layers["pores"].data.sum() == 3
    viewer.layers.selection.update([grains])
    viewer.layers.remove_selected()
    panel.until(lambda: not len(viewer.layers))


def test_a_label_image_starts_without_pores_and_its_gaps_fill_them(drive, viewer):
    panel, grains = opened(drive, viewer, replace(porous_section(), pores=None))
    assert panel.text("porosity").startswith("No pores are marked")
    panel.click("pores")
    assert not viewer.layers["pores"].data.any()
    panel.click("gaps_are_pores")
    panel.until(lambda: panel.text("porosity") == f"Porosity: {8 / 36**2:.1%} of the area.")
    np.testing.assert_array_equal(
        viewer.layers["pores"].data[2:-2, 2:-2], grains.data[2:-2, 2:-2] == 0
    )
    assert grains.undo() == "Undid: Took the gaps as pores."
    assert curated_section(grains).pores is None
    viewer.window.remove_dock_widget(panel.widget)
    assert "pores" not in viewer.layers
