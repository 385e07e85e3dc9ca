import pytest

from napari_grainsmith.cli.app import COMMANDS

READERS = [name for name in COMMANDS if name not in ("demo", "generate")]
OUTPUTS = {
    "train-classifier": "out.npz",
    "fit-shell": "out.json",
    "fit-grains": "out.npz",
    "design-grains": "out.npz",
    "validate": "out.html",
    "export": "out.vti",
    "script": "out.py",
}


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize("content", [None, b"", b"Dear reader,\nthis is a letter.\n"])
@pytest.mark.parametrize("suffix", [".tif", ".ang", ".npz"])
def test_a_bad_file_gets_one_message_and_the_earlier_output_stays(
    grainsmith, tmp_path, command, content, suffix
):
    file, output = tmp_path / f"Probe ü{suffix}", tmp_path / OUTPUTS.get(command, "out.tif")
    if content is not None:
        file.write_bytes(content)
    output.write_text("earlier")
    before = set(tmp_path.iterdir())
    inputs = {"validate": ["radial", file], "train-classifier": [file, file]}.get(command, [file])
    result = grainsmith(command, *inputs, *(["-o", output] if command != "info" else []))
    assert result.status == 1
    assert result.stderr.startswith("Error: ")
    assert result.stderr.count("\n") == 1
    assert file.name in result.stderr
    assert output.read_text() == "earlier"
    assert set(tmp_path.iterdir()) == before
