from pathlib import Path

import meshio
import pytest

from napari_grainsmith.shell.model import load_shell_model
from tests.export.lopsided import SHELL, lopsided_particle


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lopsided_particle().save("p.npz")
    load_shell_model("nmc-electrode").save("shell.json")
    Path("cut.npz").write_bytes(Path("p.npz").read_bytes()[:900])
    Path("empty.npz").touch()
    Path("folder.vti").mkdir()
    for name in ("p.tif", "p.csv", "alone.tif", "out.vti"):
        Path(name).write_text("earlier")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("source", ["p.npz", "p.tif", "p.csv"])
def test_the_suffix_chooses_the_format_at_any_voxel_size(grainsmith, source):
    result = grainsmith("export", source, "-o", "new/mesh.MSH", "--voxel-size", 0.1)
    assert (result.status, result.stdout) == (0, "")
    assert "mesh.MSH.orientations.csv" in result.stderr
    assert "lengths in µm" in result.stderr
    elements = meshio.read("new/mesh.MSH", "gmsh").cells_dict["hexahedron"]
    assert len(elements) * 0.1**3 == pytest.approx(SHELL.volume, rel=0.01)


def test_a_negative_swelling_reaches_the_deck(grainsmith):
    assert grainsmith("export", "p.npz", "-o", "p.inp", "--swelling", -0.03, -0.01).status == 0
    assert "\n-3.000000e-02, -3.000000e-02, -1.000000e-02\n" in Path("p.inp").read_text()


def test_a_size_distribution_is_in_metres(grainsmith):
    result = grainsmith("export", "shell.json", "-o", "sizes.csv", "--format", "pybamm")
    assert result.status == 0
    assert "lengths in m." in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.npz -o out.vti", "missing.npz does not exist"),
        ("empty.npz -o out.vti", "empty.npz is empty"),
        ("cut.npz -o out.vti", "cut.npz is not a Grainsmith particle"),
        ("alone.tif -o out.vti", "no alone.npz beside it"),
        ("folder.vti -o out.vti", "folder.vti is a folder"),
        ("shell.json -o sizes.csv", "--format pybamm"),
        ("p.tif -o sizes.csv --format pybamm", "p.tif is one particle"),
        ("sphere -o sizes.csv --format pybamm", "no distribution"),
        ("folder.vti -o sizes.csv --format pybamm", "manifest.json does not exist"),
        ("shell.json -o shell.json --format pybamm", "would overwrite"),
        ("p.npz -o p.csv", "would overwrite"),
        ("p.npz -o p.tif --format vti", "would overwrite"),
        ("p.npz -o out.vtk", "Cannot tell the format of out.vtk"),
        ("p.npz -o out.vti --format ansys", "Unknown export format"),
        ("p.npz -o out.vti --format abaqus", "End its name in .inp"),
        ("p.npz -o folder.vti", "folder.vti is a folder"),
        ("p.npz -o alone.tif/out.vti", "Cannot write"),
        ("p.npz -o out.vti --voxel-size 0", "above 0"),
        ("p.npz -o out.inp --voxel-size nan", "above 0"),
        ("p.npz -o out.inp --voxel-size 1e-200", "between"),
        ("p.npz -o new.vti --voxel-size 1e-5", "memory"),
        ("p.npz -o out.ang --voxel-size 1e-6", "memory"),
        ("p.npz -o out.vti --height 1", "--height is for the ang format"),
        ("p.npz -o out.vti --swelling 0 0", "--swelling is for the abaqus, damask or gmsh format"),
        ("p.npz -o out.ang --height inf", "must be a number"),
        ("p.npz -o out.ang --sample-frame tsl", "Unknown sample frame"),
        ("p.npz -o out.inp --swelling 2 1", "0.01 is 1 %"),
        ("p.npz -o out.inp --swelling 0 0 --mesh-only", "Drop one"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(grainsmith, arguments, cause):
    before = contents()
    result = grainsmith("export", *arguments.split())
    (message,) = result.stderr.splitlines()
    assert (result.status, message[:7]) == (1, "Error: ")
    assert cause in message
    assert contents() == before
