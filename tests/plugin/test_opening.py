import dask.array as da
import h5py
import numpy as np
import pytest
from napari.layers import Layer, Points
from napari_builtins.io import napari_write_shapes

from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin import readers
from napari_grainsmith.plugin.layers import (
    OPTIONS_KEY,
    Role,
    role_of,
    scan_layer,
    spacing_of,
    value_of,
)
from napari_grainsmith.project.contents import read_item
from napari_grainsmith.project.document import Entry
from napari_grainsmith.project.inputs import InputFile
from tests.io.ebsd import vendors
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


def test_a_map_opens_as_one_layer_in_colour(model, tmp_path):
    write_ang(path := tmp_path / "CUT.ANG", inputs.striped_map())
    [layer] = model.open(path, plugin=None)
    assert spacing_of(layer) == pytest.approx((0.25, 0.25))
    assert layer.rgb
    assert tuple(layer.data[0, 0]) == (255, 0, 0)  # the c-axis along the normal


def _with(image, where, value):
    image = image.copy()
    image[where] = value
    return image


BALLS = inputs.ball_labels() > 0
GREY = inputs.ball_scan()
SCANS = {
    "phases": _with(BALLS.astype(np.uint8), np.s_[:, :2], 2),
    "phases and a hot pixel": _with(BALLS.astype(np.uint8), (0, 0, 0), 255),
    "a mask": BALLS,
    "dim uint8": GREY // 16,
    "12 bits and hot pixels": _with(GREY * np.uint16(16), np.s_[::4, 0, 0], 65535),
    "a high level, padded": _with(GREY + np.uint16(30000), np.s_[:, :2], 0),
    "small floats and NaN": _with(GREY * np.float32(1e-6), np.s_[:, :2], np.nan),
    "a fill value": _with(GREY - 500.0, np.s_[:, :2], -1e30),
    "blank slices": _with(GREY, np.s_[:2], 0),
}


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_opens_with_its_particles_clear_of_the_pores(name):
    layer = Layer.create(*scan_layer(Volume(SCANS[name])))
    shown = np.interp(SCANS[name], layer.contrast_limits, (0, 1))
    assert np.nanmedian(shown[BALLS]) - np.nanmedian(shown[~BALLS]) >= 0.5


@pytest.mark.parametrize("value", [0, 7, -7, np.nan])
def test_a_constant_image_opens(value):
    low, high = Layer.create(*scan_layer(Volume(np.full((4, 40, 40), value)))).contrast_limits
    assert low < high


def test_a_speck_between_the_sampled_voxels_is_shown():
    speck = _with(np.zeros((80, 80, 80), np.uint8), (41, 41, 41), 3)
    assert scan_layer(Volume(speck))[1]["contrast_limits"] == (0, 3)


def test_a_lazy_scan_is_not_read_whole():
    read = []

    def plane(block, block_id):
        read.append(block_id)
        return block

    lazy = da.from_array(GREY // 16, (1, -1, -1)).map_blocks(plane, meta=GREY[:0])
    assert scan_layer(Volume(lazy))[1]["contrast_limits"][1] < 16
    assert len(read) == 3


def test_the_real_electrode_shows_its_three_phases(model, shared_data):
    [layer] = model.open(shared_data / "ct" / "nmc_electrode_phases.tif", plugin=PLUGIN)
    assert layer.contrast_limits == [0, 2]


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


@pytest.mark.parametrize("name", ["a.tif", "a.ang", "a.npz", "a.json", "a.csv", "a.h5", "a.xyz"])
@pytest.mark.parametrize("content", [b"", b"II*\0 not what its name says\n"])
def test_a_bad_file_gets_one_message_that_names_it(model, qtbot, tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    _, [text] = as_user(qtbot, lambda: readers.open_or_explain(model, str(path)))
    assert not model.layers
    assert name in text


def _foreign_files(folder):
    """Give napari's own tables of points and shapes, and files of other programs."""
    angles = dict.fromkeys(("x", "y", "phi1", "Phi", "phi2"), (1.0, 2.0))
    Points([[1, 2], [3, 4]]).save(folder / "points.csv")
    Points([[1, 2, 3], [4, 5, 6]], features=angles).save(folder / "with angles.csv")
    # A Shapes layer would first compile napari's triangulation, which takes long.
    napari_write_shapes(str(folder / "shapes.csv"), [np.eye(3, 2)], {"shape_type": ["polygon"]})
    np.savez(folder / "arrays.npz", a=np.ones(3))
    texts = {
        "table.csv": "x,y,size\n1,2,3\n",
        "notes.txt": "Cut 3",
        "other.json": '{"kind": "Pod"}',
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return sorted(folder.iterdir())


def test_the_files_of_others_are_left_to_them(qtbot, tmp_path):
    def claimed():
        ours = (readers.scan_reader, readers.map_reader, readers.stored_reader)
        return [path for path in files if any(reader(str(path)) for reader in ours)]

    files = _foreign_files(tmp_path)
    assert len(files) == 7
    assert claimed() == as_user(qtbot, claimed)[0] == []


def test_the_workbench_passes_points_on_to_napari_and_opens_a_table_of_angles(model, tmp_path):
    _foreign_files(tmp_path)
    for path in (tmp_path / "with angles.csv", inputs.write_columns(tmp_path / "map.csv")):
        readers.open_or_explain(model, str(path))
    assert isinstance(model.layers[0], Points)
    assert role_of(model.layers[1]) == Role.MAP


def test_a_file_of_ours_that_is_cut_off_still_gets_our_message(model, qtbot, tmp_path):
    inputs.small_particle().save(path := tmp_path / "particle.npz")
    path.write_bytes(path.read_bytes()[:2000])
    _, [text] = as_user(qtbot, lambda: model.open(path, plugin=PLUGIN))
    assert "particle.npz is damaged" in text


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


def test_a_file_of_two_maps_asks_which_and_a_project_keeps_it(model, qtbot, tmp_path):
    truth = vendors.make_truth()
    path = vendors.write_h5oina(tmp_path / "a.h5oina", truth)
    with h5py.File(path, "a") as file:
        file["1/Data Processing/Data/Euler"] = file["1/EBSD/Data/Euler"][()]
        file["1/Data Processing/Data/Phase"] = np.ones(35, "u1")
    opened = [
        as_user(qtbot, lambda: model.open(path, plugin=PLUGIN), answer)[0][0]
        for answer in ({}, {"map_version": "raw"})
    ]
    opened += model.open(path, plugin=PLUGIN)
    assert [value_of(layer).indexed.sum() for layer in opened] == [35, 34, 35]
    # The last options are those of a project from before there was a choice.
    saved = [*(layer.metadata[OPTIONS_KEY] for layer in opened), {}]
    entries = (Entry("key", "map", "a", "id", None, InputFile(path), one) for one in saved)
    assert [read_item(entry, tmp_path).value.indexed.sum() for entry in entries] == [35, 34, 35, 34]
