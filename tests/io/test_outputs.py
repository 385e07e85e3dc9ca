"""The guard of outputs, through the public functions that write."""

import itertools
import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
from napari.layers import Image, Layer

import napari_grainsmith as grainsmith
from napari_grainsmith import InputError
from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.io.outputs import OUTPUT_KINDS
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin import writers
from napari_grainsmith.plugin.layers import particle_layer
from tests.plugin.inputs import ball_labels, small_particle, striped_map
from tests.stored_files import STORED

BALLS = grainsmith.Volume(ball_labels(), (0.5,) * 3)
WHOLE_MAP = grainsmith.EbsdSettings(whole_map=True)
pytestmark = pytest.mark.filterwarnings("ignore")


@cache
def validation():
    settings = grainsmith.ValidationSettings(no_correlation=True)
    return grainsmith.validate("sphere", [BALLS], settings=settings)


def diffusivity():
    rows = {"particle": ["a", "b"], "effective_over_in_plane": 0.5, "shell_diameter_um": [2.0, 3.0]}
    return grainsmith.Diffusivity(pd.DataFrame(rows), grainsmith.DiffusivitySettings(), [])


def export(name):
    def write(path):
        of_one = EXPORT_FORMATS[name].of_one_particle
        source = small_particle() if of_one else "nmc811-paper"
        size = 0.3 if of_one and name != "stl" else None
        grainsmith.export_particle(source, path, format=name, voxel_size=size)

    return write


def save_layer(writer, layer):
    return lambda path: writer(path, *layer().as_layer_data_tuple()[:2])


@cache
def particle_in_napari():
    return Layer.create(*particle_layer(small_particle(), small_particle().render()))


@dataclass
class Writer:
    kind: str
    name: str
    write: object


def segment_ct(path):
    grainsmith.segment_ct(BALLS, path)


WRITERS = [
    Writer("ct-segmentation", "x.tif", segment_ct),
    Writer("ct-segmentation", "x.zarr", segment_ct),
    Writer("section", "x.tif", lambda to: grainsmith.segment_ebsd(striped_map(), to, WHOLE_MAP)),
    Writer("section", "x.tif", lambda to: grainsmith.save_section(small_particle().section(), to)),
    Writer("review", "x.tif", lambda to: grainsmith.Curation(BALLS).save(to)),
    Writer("review", "x.tif", lambda to: grainsmith.Curation(small_particle().section()).save(to)),
    Writer(
        "pixel-classifier",
        "x.npz",
        lambda to: grainsmith.PixelClassifier.load(STORED / "pixel_classifier_v1.npz").save(to),
    ),
    Writer("shell-model", "x.json", lambda to: grainsmith.load_shell_model("sphere").save(to)),
    Writer("grain-model", "x.npz", lambda to: grainsmith.design_grains("radial", to)),
    Writer("particle", "x.npz", lambda to: small_particle().save(to)),
    Writer("particle", "x.tif", save_layer(writers._labels, particle_in_napari)),
    Writer("image", "x.tif", save_layer(writers._image, lambda: Image(ball_labels()))),
    Writer("validation", "x.html", lambda to: validation().save(to)),
    Writer(
        "script",
        "x.py",
        lambda to: grainsmith.write_project_script(STORED / "project_v1.grainsmith", to),
    ),
    Writer("diffusivity-table", "x.csv", lambda to: diffusivity().save(to)),
    Writer("pybamm-diffusivity", "x.json", lambda to: diffusivity().save_for_pybamm(to)),
    *(Writer(name, f"x{row.suffix}", export(name)) for name, row in EXPORT_FORMATS.items()),
]
# What the writers above cannot make in a moment, or under any name.
COPIED = {
    "training-checkpoint": (STORED / "checkpoint_v2.npz", "x.npz"),
    "data-set": (STORED / "data_set_v1" / "manifest.json", "x.json"),
    "project": (STORED / "project_v1.grainsmith" / "project.json", "x.json"),
}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Each kind with the folder that holds just one output of it."""
    folders = []
    for writer in WRITERS:
        folders.append((writer.kind, tmp_path_factory.mktemp(writer.kind)))
        writer.write(folders[-1][1] / writer.name)
    for kind, (file, name) in COPIED.items():
        folders.append((kind, tmp_path_factory.mktemp(kind)))
        shutil.copy(file, folders[-1][1] / name)
    return folders


def is_correction(earlier_kind, later_kind, later):
    """Curated labels may replace the labels that they are a correction of."""
    stage = "section" if "x.json" in names_in(later) else "ct-segmentation"
    return (earlier_kind, later_kind) == (stage, "review")


def test_the_table_of_writers_is_complete():
    side_files = {"orientations", "cohesive", "euler-angles", "picture"}  # the last is the demo's
    assert {*(writer.kind for writer in WRITERS), *COPIED, *side_files} == set(OUTPUT_KINDS)


@pytest.mark.parametrize("number", range(len(WRITERS)), ids=[writer.kind for writer in WRITERS])
def test_no_kind_changes_a_file_of_another(written, number, tmp_path):
    writer, own, refusals = WRITERS[number], written[number][1], 0
    for index, (kind, earlier) in enumerate(written):
        if kind == writer.kind or is_correction(kind, writer.kind, own):
            continue
        folder = shutil.copytree(earlier, tmp_path / str(index))
        # Aim the main file at each earlier one, and then the side files.
        for name in names_in(earlier) | (
            {writer.name} if names_in(own) & names_in(earlier) else set()
        ):
            if (writer.kind, name) == ("pybamm", "x.sizes.csv"):
                continue  # a size distribution too
            with pytest.raises(InputError):
                writer.write(folder / name)
            assert contents(folder) == contents(earlier), (kind, name)
            refusals += 1
    assert refusals > len(written)


@pytest.mark.parametrize("number", range(len(WRITERS)), ids=[writer.kind for writer in WRITERS])
def test_each_kind_replaces_its_own_and_no_file_of_another_program(written, number, tmp_path):
    writer, own = WRITERS[number], written[number][1]
    folder = shutil.copytree(own, tmp_path / "again")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    writer.write(folder / writer.name)
    assert names_in(folder) == names_in(own)
    assert all(path.stat().st_mtime > 0 for path in folder.iterdir())

    # For these, DAMASK's export steps aside.
    for name in names_in(own) - {"material.yaml", "load.yaml", "numerics.yaml"}:
        (tmp_path / name).mkdir()
        (tmp_path / name / name).write_text("label,mine\n1,2\n")
        with pytest.raises(InputError, match=f"would overwrite {name}"):
            writer.write(tmp_path / name / writer.name)
        assert contents(tmp_path / name) == {Path(name): b"label,mine\n1,2\n"}


def test_a_scan_a_measured_map_and_labels_saved_by_another_program_stay(tmp_path):
    segment_ct(tmp_path / "labels.tif")
    tifffile.imwrite(tmp_path / "labels.tif", ball_labels(), imagej=True)
    write_tiff(tmp_path / "scan.tif", ball_labels(), None)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["data"] = ball_labels()
    (tmp_path / "map.ang").write_text("# TEM_PIXperUM          1.000000\n# x-star 0.5\n0 0 0 0 0\n")
    before = contents(tmp_path)
    for write, name in [
        (segment_ct, "labels.tif"),
        (segment_ct, "scan.tif"),
        (export("xdmf"), "scan.xdmf"),
        (export("ang"), "map.ang"),
    ]:
        with pytest.raises(InputError, match="would overwrite"):
            write(tmp_path / name)
    assert contents(tmp_path) == before


def test_corrections_replace_their_segmentation_and_are_then_kept_from_it(tmp_path):
    path = tmp_path / "labels.tif"
    segment_ct(path)
    curation = grainsmith.Curation(path)
    curation.reject(1)
    table = path.with_suffix(".csv")  # as a German spreadsheet saves it
    table.write_text(table.read_text().replace(",", ";").replace(".", ","), encoding="utf-8-sig")
    curation.save(path)
    with pytest.raises(InputError, match=r"belongs to curated labels \(see labels.review.json\)"):
        segment_ct(path)
    assert grainsmith.Curation(path).table["review"][1] == "rejected"


def test_the_outputs_of_an_earlier_release_are_known(tmp_path):
    for file in filter(Path.is_file, STORED.glob("*_v1.*")):
        shutil.copy(file, tmp_path)
    grainsmith.save_section(small_particle().section(), tmp_path / "section_v1.tif")
    grainsmith.Curation(tmp_path / "curated_v1.tif").save(tmp_path / "curated_v1.tif")
    grainsmith.design_grains("laths", tmp_path / "grain_model_v1.npz")
    assert grainsmith.load_section(tmp_path / "section_v1.tif").labels.max() > 3
    assert np.max(grainsmith.load_grain_model(tmp_path / "grain_model_v1.npz").flatness) > 2


def test_an_empty_file_may_reserve_the_name(tmp_path):
    (tmp_path / "x.npz").touch()
    grainsmith.design_grains("radial", tmp_path / "x.npz")
    assert grainsmith.load_grain_model(tmp_path / "x.npz").grain_size == pytest.approx(
        0.6, rel=0.05
    )


LONG_JOBS = {
    "segment_ct": lambda to, **more: grainsmith.segment_ct(BALLS, to / "x.tif", **more),
    "segment_ebsd": lambda to, **more: grainsmith.segment_ebsd(striped_map(), to / "x.tif", **more),
    "fit_shell": lambda to, **more: grainsmith.fit_shell(BALLS, to / "x.json", **more),
    "fit_grains": lambda to, **more: grainsmith.fit_grains([striped_map()], to / "x.npz", **more),
    "validate": lambda to, **more: grainsmith.validate("sphere", [BALLS], to / "x.html", **more),
    "generate": lambda to, **more: grainsmith.generate(to, **more),
    "run_demo": lambda to, **more: grainsmith.run_demo(to, **more),
}


@pytest.mark.parametrize(
    ("job", "taken"),
    [
        *itertools.product(["segment_ct"], ["x.tif", "x.csv", "x_dropped.csv", "x.json"]),
        *itertools.product(["segment_ebsd"], ["x.tif", "x.csv", "x.json"]),
        ("fit_shell", "x.json"),
        *itertools.product(["fit_grains"], ["x.npz", "x.checkpoint.npz"]),
        ("validate", "x.html"),
        *itertools.product(
            ["generate"], ["manifest.json", "particle_0000.tif", "particle_0000.npz"]
        ),
        *itertools.product(["run_demo"], ["labels.csv", "grains.npz", "cutaway.png"]),
    ],
)
def test_the_refusal_comes_before_the_work(tmp_path, job, taken):
    grainsmith.export_particle(small_particle(), tmp_path / "shell.stl")
    (tmp_path / "shell.stl").rename(tmp_path / taken)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=taken):
        LONG_JOBS[job](tmp_path, progress=lambda stage, _: pytest.fail(f"began: {stage}"))
    assert contents(tmp_path) == before


def symlink(link, target):
    try:
        link.symlink_to(target, target.is_dir())
    except OSError:
        pytest.skip("this user cannot make links")


def other_case(link, target):
    if not target.with_name(target.name.upper()).exists():
        pytest.skip("this file system tells letter cases apart")
    return target.with_name(target.name.upper())


def through_linked_folder(link, target):
    symlink(link, target.parent)
    return link / target.name


@pytest.mark.parametrize(
    "respell",
    [
        lambda link, target: target.parent / ".." / target.parent.name / target.name,
        lambda link, target: link.hardlink_to(target),
        symlink,
        through_linked_folder,
        other_case,
    ],
    ids=["dots", "hard link", "link", "linked folder", "letter case"],
)
def test_a_file_is_known_however_it_is_spelt(tmp_path, respell):
    folder = tmp_path / "work"
    grainsmith.design_grains("radial", folder / "base.npz")
    grainsmith.save_section(small_particle().section(), folder / "section.tif")
    before = contents(folder)
    model, table = (
        respell(tmp_path / name, folder / name) or tmp_path / name
        for name in ("base.npz", "section.csv")
    )
    with pytest.raises(InputError, match="overwrite the input"):
        grainsmith.design_grains(folder / "base.npz", model, grainsmith.Knobs(grain_size=2))
    with pytest.raises(InputError, match="would overwrite"):
        export("boundaries")(table)
    assert contents(folder) == before


def test_labels_go_neither_into_their_scans_folder_nor_around_it(tmp_path):
    for number, plane in enumerate(ball_labels()):
        write_tiff(tmp_path / "outer.zarr" / "slices" / f"{number}.tif", plane, None)
    slices, settings = tmp_path / "outer.zarr" / "slices", grainsmith.CtSettings(voxel_size=1)
    with pytest.raises(InputError, match="alter the input"):
        grainsmith.segment_ct(slices, slices / "labels.tif", settings)
    with pytest.raises(InputError, match="overwrite the input"):
        grainsmith.segment_ct(slices, tmp_path / "outer.zarr", settings)
