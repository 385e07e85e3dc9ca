"""Naming, copying and clearing away the files in a project's folder."""

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.atomic import PARTIAL_PREFIX, atomic_path, json_text
from napari_grainsmith.io.stored import parsed_json, reading, stamped
from napari_grainsmith.project.document import (
    DOCUMENT,
    FILES,
    FORMAT_VERSION,
    HISTORY,
    KIND,
    LABELS,
    REMOVED,
    Entry,
    Project,
)
from napari_grainsmith.project.labels import ENDS

LOCK = ".lock"
# Short enough for Windows' paths of 260 letters, with the folders and a temporary prefix.
_LONGEST_STEM = 60
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def is_in_use(folder: Path) -> bool:
    """Tell whether a window is saving to a project."""
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except OSError:  # Timeout is one
        return True


def revision_in(folder: Path) -> str | None:
    file = folder / DOCUMENT
    with reading(file, KIND):
        return str(parsed_json(file)["revision"]) if file.exists() else None


def free_stem(entry: Entry, folder: Path, entries: Iterable[Entry]) -> str:
    """Name a layer's files so that any system takes them, also beside those in ``removed``."""
    stem = re.sub(r"\W+", "_", entry.name).strip("_")[:_LONGEST_STEM] or entry.kind
    stem += "_" * bool(_RESERVED_ON_WINDOWS.fullmatch(stem))
    taken = {other.stem.casefold() for other in entries if other.key != entry.key}
    number, free = 1, stem
    while free.casefold() in taken or any(
        map(Path.exists, replace(entry, stem=free).files(folder))
    ):
        number += 1
        free = f"{stem}_{number}"
    return free


def put_away(earlier: Project, project: Project) -> None:
    """Move or delete the files that the document no longer names where they are."""
    folder, kept = project.folder, {entry.key: entry for entry in project.entries}
    for entry in (one for one in earlier.entries if one != kept.get(one.key)):
        now = kept.get(entry.key)
        is_moved = now is not None and entry.is_open and not now.is_open
        files = set(entry.files(folder)) - set(now.files(folder) if now else ())
        is_replaced = entry.kind in LABELS and (now is None or now.content != entry.content)
        history = [entry.history_file(folder, end) for end in ENDS] * is_replaced
        for file in (*files, *history):
            with suppress(OSError):  # a spreadsheet may hold it
                if is_moved and file in files:
                    (folder / REMOVED).mkdir(exist_ok=True)
                    file.replace(folder / REMOVED / file.name)
                else:
                    file.unlink()


def clear_leftovers(project: Project) -> None:
    """Finish what a kill has interrupted: delete half-written files, and move removed ones."""
    folder = project.folder
    closed = [entry for entry in project.entries if not entry.is_open]
    unmoved = [one for one in closed if not all(map(Path.exists, one.files(folder)[:2]))]
    put_away(Project(folder, tuple(replace(one, is_open=True) for one in unmoved)), project)
    for own in {"", HISTORY, *(own for own, _ in FILES.values())}:
        for file in (folder / own).glob(f"{PARTIAL_PREFIX}*"):
            with suppress(OSError):
                file.unlink()


def write_document(project: Project) -> None:
    text = json_text(stamped(KIND, FORMAT_VERSION, project.content()))
    with atomic_path(project.folder / DOCUMENT) as partial, partial.open("wb") as stream:
        stream.write(text.encode("ascii") + b"\n")
        stream.flush()
        os.fsync(stream.fileno())


def copied(project: Project, folder: Path) -> dict[str, Entry]:
    """Copy a project's files, and give the entries whose files all arrived."""
    skipped = shutil.ignore_patterns(DOCUMENT, LOCK, f"{PARTIAL_PREFIX}*")
    with suppress(OSError):
        # Without the permissions, since the project may be read-only.
        for parent, _, names in os.walk(project.folder):
            target = folder / Path(parent).relative_to(project.folder)
            for name in set(names) - skipped(parent, names):
                with suppress(InputError), atomic_path(target / name) as partial:
                    shutil.copyfile(Path(parent, name), partial)
    entries = {}
    for entry in project.entries:
        own = [entry.history_file(project.folder, end) for end in ENDS]
        # Labels without edits may have no journal, and their ordinary files are made again.
        own = (
            [*own[:3], *filter(Path.exists, own[3:])]
            if entry.kind in LABELS
            else entry.files(project.folder)
        )
        if all((folder / file.relative_to(project.folder)).exists() for file in own):
            entries[entry.key] = replace(entry, written="") if entry.is_open else entry
        elif not entry.is_open:
            warn(f"The removed layer “{entry.name}” could not be copied.")
    return entries
