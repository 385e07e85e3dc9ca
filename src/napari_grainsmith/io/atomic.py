"""Writing that either finishes or leaves the earlier file as it was."""

import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from napari_grainsmith.data.errors import InputError

PARTIAL_PREFIX = ".partial-"
_REPLACE_TRIES = 8  # a judgement: the waits add up to 1.3 s before the fault is reported


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output file that cannot be written, before long work is spent on it."""
    target = Path(path)
    if target.is_dir() and target.suffix.lower() != ".zarr":
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    with explained(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        probe = _partial_name(target)
        probe.touch()
        probe.unlink()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, and move it to ``path`` if all goes well."""
    target = Path(path)
    partial = _partial_name(target)
    try:
        with explained(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            _move_into_place(partial, target)
    finally:
        _remove(partial)


@contextmanager
def atomic_paths(*paths: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """Write files that belong together: none moves until all are written, and the first is last."""
    for path in paths:
        require_writable(path)
    with ExitStack() as stack:
        yield [stack.enter_context(atomic_path(path)) for path in paths]


def json_text(document: Any) -> str:
    """Spell a document as strict JSON. NumPy values become plain ones."""
    return json.dumps(document, indent=1, allow_nan=False, default=lambda value: value.tolist())


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 with the same line ends on every system."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def _partial_name(target: Path) -> Path:
    # The suffixes stay, since libraries choose the format by them.
    return target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{_final_name(target).name}")


def _final_name(target: Path) -> Path:
    # Writers nest. Their prefixes must neither pile up, for Windows' sake, nor reach the user.
    return target.with_name(re.sub(f"^{re.escape(PARTIAL_PREFIX)}[0-9a-f]{{8}}-", "", target.name))


@contextmanager
def explained(target: Path) -> Iterator[None]:
    """Turn a failure to write into one clear message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {_final_name(target)}: {error.strerror or error}. Check that the "
            "folder is writable, that the disk has room and that no other program has the file "
            "open."
        ) from error


def _move_into_place(partial: Path, target: Path) -> None:
    if not (partial.is_dir() and target.is_dir()):
        _replace(partial, target)
        return
    # A folder cannot be renamed onto another, so the earlier one steps aside first.
    earlier = _partial_name(target)
    _replace(target, earlier)
    try:
        _replace(partial, target)
    except BaseException:
        _replace(earlier, target)
        raise
    _remove(earlier)


def _replace(source: Path, target: Path) -> None:
    # On Windows a virus scanner or an indexer often holds a new file for a moment.
    for attempt in range(_REPLACE_TRIES - 1):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(0.01 * 2**attempt)
    source.replace(target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
