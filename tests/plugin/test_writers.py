import meshio
import numpy as np
import pytest
import tifffile
from npe2 import PluginManager, PluginManifest

from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.export.write import export_particle
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.plugin.layers import Role, role_of, spacing_of, value_of
from napari_grainsmith.plugin.model_layers import grain_model_layer, shell_model_layer
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.shell.model import load_shell_model
from tests.plugin import inputs
from tests.plugin.driver import as_user
from tests.plugin.inputs import PLUGIN, add_particle


def save_as(command, layer, path):
    """Do what napari's Save dialog does once a file type is chosen."""
    writers = PluginManifest.from_distribution(PLUGIN).contributions.writers
    [writer] = [one for one in writers if one.command == f"{PLUGIN}.{command}"]
    return writer.exec(args=(str(path), *layer.as_layer_data_tuple()[:2]))


def reopened(model, layer, path):
    assert layer.save(str(path), plugin=PLUGIN)[0] == str(path)
    return model.open(path, plugin=PLUGIN)[0]


def test_a_scale_in_nm_survives_saving(model, tmp_path):
    for add, data in (
        (model.add_image, inputs.ball_scan()),
        (model.add_labels, inputs.ball_labels()),
    ):
        layer = add(data, scale=(200, 100, 100), units="nm")
        again = reopened(model, layer, tmp_path / f"{type(layer).__name__}.tif")
        assert type(again) is type(layer)
        assert spacing_of(again) == pytest.approx((0.2, 0.1, 0.1))
        assert np.array_equal(again.data, data)
        model.layers.clear()


@pytest.mark.parametrize("suffix", [".npz", ".tif"])
def test_a_particle_comes_back_whole(model, tmp_path, suffix):
    layer = add_particle(model)
    again = reopened(model, layer, tmp_path / f"saved{suffix}")
    assert role_of(again) == Role.PARTICLE
    assert np.array_equal(again.data, layer.data)
    assert np.allclose(again.extent.world, layer.extent.world)
    assert np.allclose(again.features["volume_um3"], layer.features["volume_um3"])


def test_models_come_back_whole(model, tmp_path):
    shell = shell_model_layer(load_shell_model("nmc-electrode"), "shell")
    grains = grain_model_layer(load_grain_model("core-shell"), "grains")
    for layer, name in zip(add_layers(model, [shell, grains]), ("a.json", "b.npz"), strict=True):
        again = reopened(model, layer, tmp_path / name)
        assert role_of(again) == role_of(layer)
        assert value_of(again).fingerprint == value_of(layer).fingerprint


@pytest.mark.parametrize("name", EXPORT_FORMATS)
def test_each_export_is_that_of_the_library(model, tmp_path, name):
    chosen, source = EXPORT_FORMATS[name], inputs.small_particle()
    if chosen.of_one_particle:
        layer = add_particle(model)
    else:
        source = load_shell_model("nmc-electrode")
        [layer] = add_layers(model, [shell_model_layer(source, "shell")])
    written = save_as(f"export_{name}", layer, tmp_path / "dialog" / "out")
    expected = export_particle(source, tmp_path / f"out{chosen.suffix}", format=name)
    assert written == [str(tmp_path / "dialog" / path.name) for path in expected]
    assert (tmp_path / "dialog" / expected[0].name).read_bytes() == expected[0].read_bytes()


def test_the_save_dialog_asks_for_the_voxel_size(model, qtbot, tmp_path):
    layer, path = add_particle(model), tmp_path / "coarse.msh"
    as_user(qtbot, lambda: save_as("export_gmsh", layer, path), {"voxel_size": 0.2})
    assert np.diff(np.unique(meshio.read(path, "gmsh").points[:, 0].round(5))) == pytest.approx(0.2)


def test_a_refusal_keeps_its_words_and_writes_nothing(model, qtbot, tmp_path):
    plain = model.add_labels(inputs.ball_labels(), name="balls")
    with pytest.raises(OSError, match="balls is not a generated particle"):
        plain.save(str(tmp_path / "balls.inp"), plugin=PLUGIN)
    with pytest.raises(OSError, match="was not written"):
        as_user(qtbot, lambda: save_as("export_vti", add_particle(model), tmp_path / "a.vti"), None)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("labels", [inputs.ball_labels(), inputs.ball_labels()[8] // 20])
def test_labels_keep_a_scale_that_has_no_unit(model, tmp_path, labels):
    scale = (0.7, 0.25, 0.25)[-labels.ndim :]
    again = reopened(model, model.add_labels(labels, scale=scale), tmp_path / "labels.tif")
    assert (tuple(again.scale), spacing_of(again)) == (scale, None)


def test_a_scan_whose_scale_has_no_unit_asks_for_one(model, tmp_path, qtbot, warnings_given):
    layer, path = model.add_image(inputs.ball_scan(), scale=(700, 250, 250)), tmp_path / "scan.tif"
    as_user(qtbot, lambda: save_as("write_image", layer, path), {"unit": "nm"})
    assert spacing_of(model.open(path, plugin=PLUGIN)[0]) == pytest.approx((0.7, 0.25, 0.25))
    save_as("write_image", layer, path)
    assert "saved without a scale" in warnings_given[0]


def test_save_all_offers_a_project_first_and_keeps_models_and_particles(model, tmp_path):
    shell = load_shell_model("nmc-electrode")
    add_layers(model, [shell_model_layer(shell, "shell")])
    particle = add_particle(model)
    for types in (["image", "labels"], ["surface", "labels", "points"]):
        first, *_ = PluginManager.instance().iter_compatible_writers(types)
        assert first.command == f"{PLUGIN}.write_project"
    [folder] = model.layers.save(str(tmp_path / "all.grainsmith"))
    assert load_shell_model(f"{folder}/models/shell.json").fingerprint == shell.fingerprint
    np.testing.assert_array_equal(
        tifffile.imread(f"{folder}/particles/particle.tif"), particle.data
    )
