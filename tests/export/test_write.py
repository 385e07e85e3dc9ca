import re
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis.strategies import characters, text

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.export.text import comment_lines
from napari_grainsmith.export.write import export_particle
from tests.export.lopsided import GRAINS, lopsided_particle

OF_ONE_PARTICLE = [entry for entry in EXPORT_FORMATS.values() if entry.of_one_particle]
HOSTILE = (
    "=1+1\n*INCLUDE, INPUT=x\r$EndComments\x85--><Grid/>&\u2028!!python/name:x {0} %d \"'\udc80é"
)


def each_format(test):
    return pytest.mark.parametrize("entry", OF_ONE_PARTICLE, ids=lambda entry: entry.name)(test)


def write(particle, folder, entry, **options):
    return export_particle(particle, folder / f"p{entry.suffix}", format=entry.name, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def without_comments(path):
    """What a solver takes from a file."""
    if path.suffix in (".vti", ".vtu", ".xdmf"):
        tree = ElementTree.parse(path)
        return [(e.tag, e.attrib, e.get("Name") == "comments" or e.text) for e in tree.iter()]
    if path.suffix == ".yaml":
        return yaml.safe_load(path.read_bytes())
    comments = {".inp": rb"\*\*", ".msh": b"#", ".i": b"#", ".bdf": rb"\$", ".txt": b"%"}
    comment = comments.get(path.suffix)
    lines = path.read_bytes().splitlines()
    return [line for line in lines if not (comment and re.match(comment, line))]


@each_format
def test_names_change_nothing_but_comments(tmp_path, entry):
    plain = lopsided_particle()
    provenance = plain.provenance | {"seed": HOSTILE, "texture": {"description": HOSTILE}}
    hostile = replace(plain, name=HOSTILE, provenance=provenance)
    files = write(plain, tmp_path / "plain", entry), write(hostile, tmp_path / "hostile", entry)
    for first, second in zip(*files, strict=True):
        assert without_comments(first) == without_comments(second)


@given(text(characters(exclude_categories=())))
def test_any_note_is_one_short_line_of_ascii(note):
    assert re.fullmatch(r"\*\* [ -~]{0,120}\n", line := comment_lines("** ", [note]))
    assert not re.search(r"--|[<>&$*]", line[3:])


def test_a_folder_and_name_beyond_ascii(tmp_path):
    folder = tmp_path / "Größe 粒子"
    mesh, *_ = export_particle(lopsided_particle(), folder / "é 5% {a}.v2.XDMF")
    assert meshio.read(mesh, "xdmf").cell_data["grain"][0].max() == GRAINS
    for _ in range(2):
        _, materials, *_ = export_particle(
            lopsided_particle(), folder / "粒 #1.vti", format="damask"
        )
    assert materials.name == "material.yaml"
    assert len(yaml.safe_load(materials.read_bytes())["material"]) == GRAINS + 1


@each_format
def test_the_files_are_listed_repeatable_and_whole_after_cancelling(tmp_path, entry):
    fractions = []
    written = write(
        lopsided_particle(), tmp_path, entry, progress=lambda _, done: fractions.append(done)
    )
    before = contents(tmp_path)
    assert sorted(before) == sorted(path.name for path in written)
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] <= fractions[-1] <= 1

    def cancel_late(stage, fraction):
        if fraction >= fractions[-1]:
            raise Cancelled

    with pytest.raises(Cancelled):
        write(lopsided_particle(laue="m-3m"), tmp_path, entry, progress=cancel_late)
    assert contents(tmp_path) == before
    write(lopsided_particle(), tmp_path, entry)
    assert contents(tmp_path) == before


def test_grains_too_small_for_the_grid_are_reported(exported, warnings_given):
    exported("p.vti", voxel_size=0.9)
    assert any(f"of the {GRAINS} grains of particle have no voxel" in w for w in warnings_given)


def test_a_voxel_size_that_changes_nothing_is_reported(exported, warnings_given):
    exported("p.stl", voxel_size=0.1)
    assert "changes nothing" in warnings_given[0]


def test_a_particle_in_memory_has_no_size_distribution(exported):
    with pytest.raises(InputError, match="one particle"):
        exported("s.csv", format="pybamm")


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("p.inp", "swelling", (-0.25, 0.125)),
        ("p.ang", "height", 0.25),
        ("p.vti", "voxel_size", 0.5),
    ],
)
def test_numpy_options_write_the_same_file(exported, name, option, value):
    plain = exported(name, **{option: value}).read_bytes()
    assert exported(name, **{option: np.float32(value)}).read_bytes() == plain


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("p.inp", "swelling", 0.01), ("p.inp", "swelling", (None, 0)), ("p.ang", "height", "1")],
)
def test_a_wrong_option_is_named(exported, name, option, value):
    with pytest.raises(InputError, match=option):
        exported(name, **{option: value})
