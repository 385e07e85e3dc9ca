import errno
from pathlib import Path

import pytest

from napari_grainsmith import Cancelled, InputError
from napari_grainsmith.io.atomic import atomic_path, atomic_paths, require_writable, write_text


def fail_half_way(context, error):
    with context as partials:
        for partial in partials if isinstance(partials, list) else [partials]:
            partial.write_text("half")
        raise error


def test_a_stopped_write_leaves_the_earlier_files_and_nothing_else(tmp_path):
    write_text(tmp_path / "a.txt", "earlier")
    with pytest.raises(Cancelled):
        fail_half_way(atomic_paths(tmp_path / "a.txt", tmp_path / "b.txt"), Cancelled())
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.txt": "earlier"}


def test_a_full_disk_is_reported_under_the_final_name(tmp_path):
    full = OSError(errno.ENOSPC, "No space left on device")
    with (
        pytest.raises(InputError, match=r"[/\\]a\.txt: No space left"),
        atomic_path(tmp_path / "a.txt") as outer,
    ):
        fail_half_way(atomic_path(outer), full)
    assert not list(tmp_path.iterdir())


def test_a_folder_replaces_a_folder(tmp_path):
    for name in ("first", "second"):
        with atomic_path(tmp_path / "x.zarr") as partial:
            partial.mkdir()
            (partial / name).touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["second", "x.zarr"]


def test_a_file_held_for_a_moment_is_replaced_all_the_same(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError()] * 2

    def held_by_a_virus_scanner(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held_by_a_virus_scanner)
    write_text(tmp_path / "µ.txt", "α\n")
    assert (tmp_path / "µ.txt").read_bytes() == "α\n".encode()


def test_impossible_outputs_are_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a folder"):
        require_writable(tmp_path)
    with pytest.raises(InputError, match="Cannot write"):
        require_writable(tmp_path / "file" / "below.tif")
