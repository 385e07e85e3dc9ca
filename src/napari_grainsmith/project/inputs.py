"""The files that a project was made from. They stay where they are, and are known by their hash."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.io.volumes.companions import companions

_BLOCK_BYTES = 2**24  # only sets how often progress is reported


@dataclass(frozen=True)
class InputFile:
    """``stamp`` is the file's size and time when it had this hash, which spares hashing it."""

    path: Path
    sha256: str | None = None
    stamp: tuple[int, ...] = ()

    def hashed(self, progress: Progress) -> "InputFile":
        """Hash the file, or a folder's files one after the other in the order of their names."""
        digest, stamp, done = hashlib.sha256(), _stamp(self.path), 0
        for file in _files_of(self.path):
            with file.open("rb") as stream:
                while block := stream.read(_BLOCK_BYTES):
                    digest.update(block)
                    done += len(block)
                    progress(f"Hashing {self.path.name}", done / max(stamp[0], done))
        return InputFile(self.path, digest.hexdigest(), stamp)

    def checked(self, progress: Progress = no_progress) -> "InputFile":
        """Refuse a file that is missing, and warn of one that has changed."""
        if not self.path.exists():
            raise InputError(f"{self.path} is missing.")
        if self.sha256 is None or self.stamp == _stamp(self.path):
            return self
        if (now := self.hashed(progress)).sha256 == self.sha256:
            return now
        warn(
            f"{self.path} has changed since the project first read it. What was made from it may "
            "no longer fit it."
        )
        return self

    def stored(self, folder: Path) -> dict[str, Any]:
        return {
            "path": str(self.path),
            "from_project": relative_path(self.path, folder),
            "sha256": self.sha256,
            "stamp": self.stamp,
        }


def relative_path(path: Path, folder: Path) -> str:
    """Spell the way from a folder to a file for any system. Another drive has none."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()


def located(stored: dict[str, Any], folder: Path, others: Sequence[Path]) -> InputFile:
    """Look for an input as seen from the project, where it was, and then in these other folders."""
    found = InputFile(Path(stored["path"]), stored["sha256"], tuple(map(int, stored["stamp"])))
    near = Path(os.path.normpath(folder / stored["from_project"]))
    places = [near, found.path, *(other / near.name for other in (*others, folder))]
    present = [place for place in dict.fromkeys(places) if os.access(place, os.F_OK)]
    # A file of the same name may lie beside the moved project, and be another.
    if len(present) > 1 and found.sha256:
        present.sort(key=lambda place: InputFile(place).hashed(no_progress).sha256 != found.sha256)
    return replace(found, path=present[0]) if present else found


def _files_of(path: Path) -> Iterator[Path]:
    if path.is_dir():
        yield from sorted(file for file in path.rglob("*") if file.is_file())
    else:
        yield from (path, *companions(path))


def _stamp(path: Path) -> tuple[int, int]:
    states = [file.stat() for file in _files_of(path)]
    return sum(one.st_size for one in states), max((one.st_mtime_ns for one in states), default=0)
