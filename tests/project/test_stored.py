import ast
import json
import runpy
import shutil
import zlib

import numpy as np
import pytest
import tifffile

import napari_grainsmith as grainsmith
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.limits import checking
from napari_grainsmith.plugin.project.items import layer_data_of
from napari_grainsmith.project.contents import read_item
from napari_grainsmith.project.document import METHOD_VERSIONS, read_project
from tests import fuzzing
from tests.archives import mutated_archive
from tests.stored_files import STORED

# As the layers were when the project was closed.
CHECKSUMS = {
    "synthetic scan particles": 3816725549,
    "synthetic map grains": 3780737924,
    "particle_0000": 2149715426,
}
SECTION = "history/c34ea2bd6f6e"


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(STORED / "project_v1.grainsmith", tmp_path / "work.grainsmith")


def layers_of(folder):
    items = [read_item(entry, folder) for entry in read_project(folder).entries]
    with checking(folder, "project"):
        return [layer_data_of(item) for item in items]


def checksum(labels):
    return zlib.crc32(labels.astype("<u4").tobytes())


def change(project, edit):
    document = json.loads((project / "project.json").read_text())
    edit({layer["name"]: layer for layer in document["layers"]})
    (project / "project.json").write_text(json.dumps(document))


def test_version_1_opens_whole(project):
    layers = layers_of(project)
    assert [kind for _, _, kind in layers] == [
        "image",
        "image",
        "labels",
        "surface",
        "labels",
        "labels",
    ]
    assert {
        one["name"]: checksum(data) for data, one, kind in layers if kind == "labels"
    } == CHECKSUMS
    review = layers[4][1]["metadata"]["grainsmith_review"]
    assert ([*review.accepted], [*review.rejected], review.centre) == ([12], [9], (11.0, 12.5))


def test_version_2_opens_with_its_corrected_pores():
    folder = STORED / "project_v2.grainsmith"
    [entry] = read_project(folder).entries
    labels = read_item(entry, folder).value
    for image, pores in (
        (labels.at_start(), [[13, 13], [13, 14], [14, 13], [14, 14]]),
        (labels.image, [[10, 10], [13, 14], [14, 13]]),
    ):
        assert np.argwhere(image.section().pores).tolist() == pores


@pytest.mark.parametrize("pores", ["410", "411 410", "-1 3", "0 1601", "x y", [410, 411]])
def test_pores_that_do_not_fit_their_section_are_refused(pores, tmp_path):
    folder = shutil.copytree(STORED / "project_v2.grainsmith", tmp_path / "work.grainsmith")
    [journal] = folder.glob("history/*.jsonl")
    journal.write_text(journal.read_text().replace('"410 411"', json.dumps(pores)))
    with pytest.raises(InputError, match="damaged"):
        layers_of(folder)


def test_the_script_takes_from_the_project_what_it_cannot_make(
    project, tmp_path, grainsmith, monkeypatch
):
    def forget_the_origins(layers):
        layers["synthetic scan particles"]["recipe"] = {}
        layers["shell model"]["recipe"]["inputs"][0]["edit"] = "undone"

    change(project, forget_the_origins)
    result = grainsmith("script", project, "-o", tmp_path / "repeat.py")
    assert result.stderr.count("is taken from the project") == 3
    assert "'synthetic map grains' is taken from the project, since an earlier" in result.stderr
    runpy.run_path(tmp_path / "repeat.py")["main"](tmp_path / "out")
    [particle] = tmp_path.glob("out/particles/*/particle_0000.npz")
    assert (
        checksum(tifffile.imread(tmp_path / "out/sections/synthetic_map_grains.tif"))
        == CHECKSUMS["synthetic map grains"]
    )
    assert particle.with_suffix(".tif").is_file()


def test_the_script_copies_the_particles_of_an_earlier_release(project, tmp_path, grainsmith):
    result = grainsmith("script", project, "-o", tmp_path / "repeat.py")
    assert "'synthetic scan particles' is taken from the project, since an earlier" in result.stderr
    assert "segment_ct" not in (tmp_path / "repeat.py").read_text(encoding="utf-8")


def test_a_projects_text_never_becomes_code(project, tmp_path):
    text = "x'\"\n\r\u2028import os; os.abort() #{0}\\"

    def plant(layers):
        layers["synthetic scan particles"] |= {"recipe": {}, "name": text}
        layers["particle_0000"]["recipe"]["inputs"][1]["bundled"] = text
        layers["synthetic map grains"]["recipe"]["settings"]["tolerance"] = text
        layers["synthetic map grains"]["recipe"]["method"] = METHOD_VERSIONS["segment_ebsd"]

    change(project, plant)
    journal = project / f"{SECTION}.edits.jsonl"
    journal.write_text(journal.read_text().replace('"Erased."', json.dumps(text)))
    grainsmith.write_project_script(project, tmp_path / "repeat.py")
    nodes = list(ast.walk(ast.parse((tmp_path / "repeat.py").read_text(encoding="utf-8"))))
    assert "os" not in [getattr(node, "id", getattr(node, "name", "")) for node in nodes]
    assert sum(getattr(node, "value", None) == text for node in nodes) == 2

    change(project, lambda layers: layers["shell model"]["recipe"]["settings"].update({text: 1}))
    with pytest.raises(InputError, match="damaged"):
        grainsmith.write_project_script(project, tmp_path / "repeat.py")


def use(folder):
    layers_of(folder)
    grainsmith.describe(folder)
    grainsmith.write_project_script(folder, folder / "repeat.py")
    ast.parse((folder / "repeat.py").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "mutate"),
    [
        ("project.json", fuzzing.mutated_json),
        (f"{SECTION}.edits.jsonl", fuzzing.mutated),
        (f"{SECTION}.npz", mutated_archive),
        (f"{SECTION}.table.npz", mutated_archive),
    ],
)
def test_a_damaged_project_opens_or_is_refused(project, name, mutate):
    counts = fuzzing.fuzz(use, project / name, mutate, opened=project, rounds=fuzzing.ROUNDS // 4)
    assert counts["refused"]
