import json
import re
from dataclasses import fields
from inspect import signature

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_grainsmith.cli.segment_ebsd import command
from napari_grainsmith.data.rotations import to_bunge
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.io.ebsd.ang import write_ang
from tests.ebsd.scenes import scene
from tests.ebsd.spoilt import rotated


def write_columns(path, scan, units_per_micron=1):
    table = pd.DataFrame(np.degrees(to_bunge(scan.orientations)), columns=["phi1", "Phi", "phi2"])
    table.assign(x=scan.x * units_per_micron, y=scan.y * units_per_micron).to_csv(path, index=False)
    return path


def centre_in(path):
    centre = json.loads(path.read_bytes())["centre_um"]
    return centre["y"], centre["x"]


def test_every_setting_is_an_option():
    assert {key.name for key in fields(EbsdSettings)} <= set(signature(command).parameters)


def test_each_particle_gets_its_three_files(grainsmith, tmp_path):
    write_ang(tmp_path / "map.ang", scene([(4, 10, 2), (4, 4, 3)], (8, 13), grid="hex").map)
    result = grainsmith("segment-ebsd", tmp_path / "map.ang", "-o", tmp_path / "grains.tif")
    assert (result.status, result.stdout) == (0, "")
    assert "Warning" not in result.stderr
    for stem, centre in (("grains", (4, 4)), ("grains_2", (4, 10))):
        labels = tifffile.imread(tmp_path / f"{stem}.tif")
        assert pd.read_csv(tmp_path / f"{stem}.csv")["label"].tolist() == [*np.unique(labels)[1:]]
        assert centre_in(tmp_path / f"{stem}.json") == pytest.approx(centre, abs=0.04)
        assert f"{stem}.tif: {labels.max()} grains" in result.stderr


def test_the_hit_rate_is_reported_and_the_changes_are_written(grainsmith, tmp_path):
    truth = scene(resin="unindexed", wild=0.2)
    wrong = truth.map.indexed & (np.arange(len(truth.grain)) % 7 == 0)
    write_ang(tmp_path / "map.ang", rotated(truth.map, 60, wrong))
    hit_rate = truth.map.indexed[truth.grain > 0].mean()
    arguments = "segment-ebsd", tmp_path / "map.ang", "-o", tmp_path / "grains.tif"
    for _ in range(2):  # an earlier run's files are replaced
        result = grainsmith(*arguments, "--changes", tmp_path / "changes.tif")
        assert result.status == 0
    said = float(re.search(r"Hit rate within the particle: ([\d.]+)%", result.stderr)[1])
    assert said == pytest.approx(100 * hit_rate, abs=0.5)
    assert "--keep-pseudo-symmetry" in result.stderr
    facts = json.loads(grainsmith("info", tmp_path / "grains.json", "--json").stdout)
    assert facts["indexing"]["hit_rate"] == pytest.approx(hit_rate, abs=0.005)
    changes = tifffile.imread(tmp_path / "changes.tif").ravel()
    assert np.mean(changes[wrong] == 3) > 0.97
    assert np.mean(changes[(truth.grain > 0) & ~truth.map.indexed] == 1) > 0.97
    assert "pseudo-symmetry: 0.0%" in grainsmith(*arguments, "--keep-pseudo-symmetry").stderr


def test_a_table_in_nm_without_a_symmetry(grainsmith, tmp_path):
    source = write_columns(tmp_path / "map.csv", scene().map, 1000)
    arguments = "segment-ebsd", source, "-o", tmp_path / "grains.tif", "--length-unit", "nm"
    refused = grainsmith(*arguments)
    assert refused.status == 1
    assert "--symmetry=-3m" in refused.stderr
    assert grainsmith(*arguments, "--symmetry", "-3m").status == 0
    assert centre_in(tmp_path / "grains.json") == pytest.approx((4, 4), abs=0.04)


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("map.tif", [], "would overwrite the input"),
        ("grains.png", [], "End the name in .tif"),
        ("grains.tif", ["--tolerance", "nan"], "tolerance must be"),
        ("grains.tif", ["--min-size", "0"], "smallest grain size"),
        ("grains.tif", ["--min-size", "99999"], "map.csv shows no particle"),
        ("grains.tif", ["--centre-x", "1"], "both --centre-x and --centre-y"),
        ("grains.tif", ["--symmetry", "round"], "Choose one of"),
        ("grains.tif", ["--changes", "changes.png"], "End the name in .tif"),
        ("grains.tif", ["--changes", "grains.tif"], "grains.tif"),
        ("new.tif", ["--changes", "new.tif"], "also the name of a section"),
    ],
)
def test_a_fault_gives_one_message_and_changes_no_file(
    grainsmith, tmp_path, monkeypatch, output, options, message
):
    monkeypatch.chdir(tmp_path)
    source = write_columns(tmp_path / "map.csv", scene().map)
    grainsmith("segment-ebsd", source, "-o", tmp_path / "grains.tif", "--symmetry=-3m")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = grainsmith("segment-ebsd", source, "-o", tmp_path / output, "--symmetry=-3m", *options)
    assert result.status == 1
    assert message in result.stderr.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
