import h5py
import numpy as np
import pytest

from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin import readers
from napari_grainsmith.plugin.layers import Role, role_of, spacing_of, value_of
from tests.plugin import inputs
from tests.plugin.driver import as_user
from tests.plugin.inputs import PLUGIN, open_tiff


def test_scans_and_labels_open_at_their_scale(model, tmp_path):
    scan = open_tiff(model, tmp_path / "Prøve 1.TIF", inputs.ball_scan(), (0.8, 0.4, 0.4))
    labels = open_tiff(model, tmp_path / "labels.tif", inputs.ball_labels(), (0.5,) * 3)
    assert (scan.name, role_of(scan), role_of(labels)) == ("Prøve 1", Role.SCAN, Role.PARTICLES)
    assert spacing_of(scan) == pytest.approx((0.8, 0.4, 0.4))
    assert np.array_equal(labels.data, inputs.ball_labels())


def test_a_folder_of_slices_opens_as_one_volume(model, tmp_path):
    for z, plane in enumerate(inputs.ball_scan()[:12]):
        write_tiff(tmp_path / "slices" / f"slice_{z}.tif", plane, None)
    [layer] = model.open(tmp_path / "slices", plugin=PLUGIN)
    assert np.array_equal(layer.data, inputs.ball_scan()[:12])


@pytest.mark.parametrize(("typed", "spacing"), [("0,25", (0.25,) * 3), ("", None)])
def test_an_unknown_scale_is_asked_for_and_never_taken_as_1_um(
    model, qtbot, tmp_path, typed, spacing
):
    path = tmp_path / "scan.tif"
    layer, texts = as_user(
        qtbot, lambda: open_tiff(model, path, inputs.ball_scan(), None), {"voxel_size": typed}
    )
    assert "scan.tif does not state its scale" in texts[0]
    assert spacing_of(layer) == spacing


def test_a_raw_file_asks_for_its_shape_until_it_fits(model, qtbot, tmp_path):
    inputs.ball_scan()[:10].tofile(path := tmp_path / "scan.raw")
    answers = {"raw_shape": "11 48 48"}, {"raw_shape": "10 48 48"}, {"voxel_size": 2}
    [layer], texts = as_user(qtbot, lambda: model.open(path, plugin=PLUGIN), *answers)
    assert len(texts) == 3
    assert "--" not in "".join(texts)
    assert np.array_equal(layer.data, inputs.ball_scan()[:10])


def test_an_hdf5_file_asks_which_array(model, qtbot, tmp_path):
    with h5py.File(path := tmp_path / "two.h5", "w") as file:
        file["scan"], file["labels"] = inputs.ball_scan(), inputs.ball_labels()
    answers = {"dataset": "/labels"}, {"voxel_size": 2}
    [layer], _ = as_user(qtbot, lambda: model.open(path, plugin=PLUGIN), *answers)
    assert (role_of(layer), spacing_of(layer)) == (Role.PARTICLES, (2, 2, 2))


def test_a_map_opens_in_colour_with_quality_confidence_and_phase(model, tmp_path):
    write_ang(path := tmp_path / "CUT.ANG", inputs.striped_map())
    colours, *extras = model.open(path, plugin=None)
    assert [layer.name for layer in extras] == ["CUT quality", "CUT confidence", "CUT phase"]
    assert all(spacing_of(layer) == pytest.approx((0.25, 0.25)) for layer in model.layers)
    assert colours.rgb
    assert tuple(colours.data[0, 0]) == (255, 0, 0)  # the c-axis along the normal
    assert np.array_equal(extras[0].data[0], 1000 + np.arange(40))
    extras[0].visible = True
    assert extras[0].contrast_limits == pytest.approx([1000, 1039], abs=2)


def test_a_missing_symmetry_is_asked_for_with_that_of_nmc_suggested(model, qtbot, tmp_path):
    path = inputs.write_columns(tmp_path / "map.txt")
    answers = {"length_unit": "nm"}, {"symmetry": "m-3m"}
    for answer, laue, step in zip(answers, ("-3m", "m-3m"), (0.001, 1), strict=True):
        layers, texts = as_user(qtbot, lambda: model.open(path, plugin=PLUGIN), answer)
        assert len(texts) == 1
        assert value_of(layers[0]).phases[0].laue == laue
        assert spacing_of(layers[0]) == pytest.approx((step, step))


def test_cancel_opens_nothing(model, qtbot, tmp_path):
    path = inputs.write_columns(tmp_path / "map.txt")
    assert as_user(qtbot, lambda: model.open(path, plugin=PLUGIN), None)[0] == []


@pytest.mark.parametrize("name", ["a.tif", "a.ang", "a.npz", "a.json", "a.csv", "a.h5"])
@pytest.mark.parametrize("content", [b"", b"II*\0 not what its name says\n"])
def test_a_bad_file_gets_one_message_that_names_it(model, qtbot, tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    layers, [text] = as_user(qtbot, lambda: model.open(path, plugin=PLUGIN))
    assert layers == []
    assert name in text


def test_readers_decline_other_files_in_a_script(tmp_path):
    (path := tmp_path / "points.csv").write_text("index,axis-0,axis-1\n0,1,2\n", encoding="utf-8")
    for reader in (readers.scan_reader, readers.map_reader, readers.stored_reader):
        assert reader(str(path)) is None


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("ebsd/edax_hex.osc", 0.2 * 0.75**0.5),
        ("ebsd/oxford_binary.cpr", 0.12),
        ("ebsd/edax.h5", 1.5),
        ("ebsd/decimal_comma.ctf", 0.5),
        ("ct/zeiss_single.xrm", 0.077895),
        ("ct/two_phase_1bit.tif", None),
    ],
)
def test_real_files_open_at_their_scale(model, shared_data, name, size):
    spacing = spacing_of(model.open(shared_data / name, plugin=PLUGIN)[0])
    assert spacing == (size and pytest.approx((size, size), rel=1e-3))
