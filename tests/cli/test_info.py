import json

import numpy as np
import pytest
import tifffile

from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.shell.model import load_shell_model
from tests.io.ebsd import vendors


@pytest.fixture
def info(grainsmith):
    def facts(*arguments):
        result = grainsmith("info", *arguments, "--json")
        assert result.status == 0, result.stderr
        return json.loads(result.stdout)

    return facts


def test_a_map(tmp_path, info):
    truth = vendors.make_truth("-3m", "m-3m", grid="hex")
    assert info(vendors.write_ang(tmp_path / "a.ang", truth)) == {
        "kind": "ebsd",
        "format": "EDAX .ang",
        "points": 33,
        "indexed_points": 32,
        "grid": "hex",
        "step_um": 0.25,
        "width_um": 1.5,
        "height_um": pytest.approx(np.sqrt(3) / 2, abs=1e-4),
        "phases": [{"name": "NMC 811", "laue": "-3m"}, {"name": "Nickel", "laue": "m-3m"}],
        "points_per_phase": [16, 16],
        "frames": {"sample": "edax-2", "crystal": "x-along-a"},
        "warnings": [],
    }


def test_several_scans_as_text(tmp_path, grainsmith, info):
    for rows in (3, 4):
        truth = vendors.make_truth(rows=rows)
        path = vendors.write_h5oina(tmp_path / "a.h5oina", truth, name=str(rows))
    assert [scan["points"] for scan in info(path)["scans"]] == [21, 28]
    text = grainsmith("info", path).stdout
    assert "\nstep (µm): 0.25\n" in text
    assert "\n  - name: a.h5oina (4)\n    points: 28\n" in text


def test_warnings_are_listed_and_go_to_standard_error(tmp_path, grainsmith, info):
    path = vendors.write_csv(tmp_path / "a.csv", vendors.make_truth())
    (warning,) = info(path)["warnings"]
    result = grainsmith("info", path)
    assert result.stderr == f"Warning: {warning}\n"
    assert "laue: not stated" in result.stdout
    facts = info(path, "--symmetry", "-3m", "--length-unit", "nm")
    assert (facts["phases"][0]["laue"], facts["step_um"]) == ("-3m", 0.00025)


def test_an_image_with_and_without_its_scale(tmp_path, info):
    data, path = np.zeros((5, 6, 7), np.uint16), tmp_path / "a.TIF"
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 5), metadata=metadata)
    facts = info(path)
    assert (facts["kind"], facts["shape"], facts["dtype"]) == ("image", [5, 6, 7], "uint16")
    assert (facts["spacing_um"], facts["warnings"]) == (pytest.approx([0.5, 0.2, 0.25]), [])
    tifffile.imwrite(path, data)
    facts = info(path)
    assert facts["spacing_um"] is None
    assert "does not state its scale" in facts["warnings"][0]


def test_a_raw_volume(tmp_path, info):
    (tmp_path / "a.raw").write_bytes(bytes(2 * 60))
    options = "--raw-shape", "3,4,5", "--raw-dtype", "uint16", "--voxel-size", "0.4"
    facts = info(tmp_path / "a.raw", *options)
    assert (facts["shape"], facts["spacing_um"]) == ([3, 4, 5], [0.4] * 3)


def test_projections_are_named(shared_data, info):
    facts = info(shared_data / "ct" / "zeiss_projections.txrm")
    assert (facts["shape"], facts["projections"]) == ([7, 256, 256], True)
    assert "projections" in facts["warnings"][0]


@pytest.mark.parametrize(
    ("name", "load", "file", "kind"),
    [
        ("nmc-electrode", load_shell_model, "a.json", "shell-model"),
        ("sphere", load_shell_model, "a.json", "shell-model"),
        ("radial", load_grain_model, "a.npz", "grain-model"),
    ],
)
def test_models_by_name_and_by_file(tmp_path, info, name, load, file, kind):
    load(name).save(tmp_path / file)
    bundled, stored = info(name), info(tmp_path / file)
    assert (bundled["kind"], bundled["name"]) == (kind, name)
    assert stored | {"name": name} == bundled


def test_what_generate_writes(tmp_path, grainsmith, info):
    options = "--shell", "sphere", "--diameter", 2, "--voxel-size", 0.1, "--seed", 3
    assert grainsmith("generate", "-o", tmp_path, *options).status == 0
    particle = info(tmp_path / "particle_0000.npz")
    assert (particle["kind"], particle["seed"]) == ("particle", 3)
    assert particle["grains"] == tifffile.imread(tmp_path / "particle_0000.tif").max()
    data_set = info(tmp_path)
    assert (data_set["kind"], data_set["particles"]) == ("data-set", 1)
    assert data_set["models"]["shell"] == "sphere"
    assert "Name particle_0000.npz" in grainsmith("info", tmp_path / "particle_0000.csv").stderr


def test_what_segment_ebsd_writes(shared_data, tmp_path, grainsmith, info):
    scan = shared_data / "ebsd" / "decimal_point.ctf"
    assert grainsmith("segment-ebsd", scan, "-o", tmp_path / "a.tif", "--whole-map").status == 0
    section = info(tmp_path / "a.json")
    assert (section["kind"], section["symmetry"]) == ("section", "6/mmm")
    assert info(tmp_path / "a.tif")["spacing_um"] == [section["pixel_size_um"]] * 2 == [0.5, 0.5]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ang", None, "does not exist"),
        ("a.tif", b"", "is empty"),
        ("a.docx", b"PK", "no known format"),
        ("a.json", b"[1, 2]", "not a Grainsmith model"),
        ("a.json", b'{"kind": "shell-model", "format_version": 99}', "Upgrade"),
        ("a.json", b'{"kind": "data-set", "format_version": 1}', "damaged"),
        ("a.json", b'{"kind": "validation"}', "record of a validation"),
        ("a.npz", b"PK\3\4", "cut off"),
        ("a.txt", b"Dear colleague,", "not an EBSD map"),
    ],
)
def test_a_wrong_file_gets_one_message(tmp_path, grainsmith, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    result = grainsmith("info", tmp_path / name, "--json")
    assert (result.status, result.stdout) == (1, "")
    (message,) = result.stderr.splitlines()
    assert name in message
    assert cause in message
