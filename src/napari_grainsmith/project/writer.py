"""Keeping a project's folder equal to the work in memory.

`commit` is quick: it adds the new edits, and replaces the document. `catch_up` does what is slow.
Each may have a thread of its own. The document names only files that are whole, so the folder
opens whenever the program is killed.
"""

import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from napari_grainsmith.curation.actions import Runs, new_id
from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.io.atomic import explained
from napari_grainsmith.project import folders
from napari_grainsmith.project import labels as stored_labels
from napari_grainsmith.project.contents import Item, write_value
from napari_grainsmith.project.document import (
    DOCUMENT,
    LABELS,
    READ_IN_PLACE,
    Entry,
    Project,
    made_from,
    read_project,
)
from napari_grainsmith.project.journal import Journal
from napari_grainsmith.project.labels import CLASSIFIER, EDITS, ENDS, EditedLabels, state_of

_KEPT_BY_WRITER = ("input", "stem", "written", "checksum")

Chore = Callable[[Progress], None]


@dataclass(frozen=True)
class Work:
    """All that is in memory. Layers that could not be opened are ``unopened``, and stay listed."""

    items: tuple[Item, ...] = ()
    outputs: tuple[dict[str, Any], ...] = ()
    workbench: dict[str, Any] = field(default_factory=dict)
    unopened: frozenset[str] = frozenset()


class ProjectWriter:
    """Set ``work``, and then call `commit` and `catch_up` while they have something to do.

    ``found`` collects edits that no action recorded, each with the labels that it was found in.
    """

    def __init__(self, project: Project) -> None:
        self.folder, self.project, self.work = project.folder, project, Work()
        self.found: list[tuple[Item, Runs]] = []
        self._entries = {entry.key: entry for entry in project.entries}
        self._journals: dict[str, Journal] = {}
        self._last_edits: dict[str, str] = {}
        self._tables: dict[str, Any] = {}
        self._checked: dict[str, tuple[str, int]] = {}
        self._in_hand: str | None = None
        self._mutex = threading.RLock()
        self._lock = FileLock(self.folder / folders.LOCK, thread_local=False)

    @classmethod
    def of_new(cls, folder: Path, earlier: Path | None = None) -> "ProjectWriter":
        """Start a project in a new or empty folder, with a copy of an ``earlier`` one's files."""
        folder = Path(folder).resolve()
        with explained(folder):
            if folder.exists() and not (
                folder.is_dir() and {one.name for one in folder.iterdir()} <= {folders.LOCK}
            ):
                raise InputError(f"{folder} is there already. Choose a new name for the project.")
            if earlier is not None and folder.is_relative_to(earlier):
                raise InputError(f"{folder} lies in the project itself. Choose another folder.")
        writer = cls(Project(folder))
        with suppress(InputError):  # what cannot be copied is written from memory
            writer._entries = folders.copied(read_project(earlier), folder) if earlier else {}
        return writer

    def adopt(self, items: list[Item]) -> None:
        """Take these as what the files hold, since they have just been read from them."""
        for item in items:
            entry = replace(self._entries[item.entry.key], input=item.entry.input)
            self._entries[entry.key] = entry
            if entry.kind in LABELS:
                self._tables[entry.content] = item.value.image.table
                self._last_edits[entry.content] = _last_edit(item.value)
                self._checked[entry.content] = entry.written, item.value.redraws

    def claim(self) -> None:
        """Become the one writer of the folder, or say why not."""
        with self._mutex, explained(self.folder / DOCUMENT):
            is_new = not self._lock.is_locked
            if self.project.revision is None:
                self.folder.mkdir(parents=True, exist_ok=True)
            elif not (self.folder / DOCUMENT).is_file():
                raise InputError(f"{self.folder} is no longer there.")
            try:
                if is_new:
                    self._lock.acquire(timeout=0)
            except Timeout:
                raise InputError(f"{self.folder} is open in another window.") from None
            # A shared or synchronised folder may ignore the lock.
            if folders.revision_in(self.folder) != self.project.revision:
                self.release()
                raise InputError(f"Another window has changed {self.folder}.")
            if is_new:
                folders.clear_leftovers(self.project)

    def release(self) -> None:
        self._lock.release(force=True)

    def abandon(self) -> None:
        """Take back `of_new`, so that no half of a project is left."""
        self.release()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def is_claimed(self) -> bool:
        return self._lock.is_locked

    @property
    def is_committed(self) -> bool:
        work, is_begun = self.work, self.project.revision is not None
        return is_begun and self._has_every_edit(work) and self._wanted(work) == self.project

    @property
    def has_every_value(self) -> bool:
        return all(map(self._stored, self.work.items))

    @property
    def holds_the_layers(self) -> bool:
        """Whether the folder lacks nothing but settings, looks and files that it can make again."""

        def essence(project: Project) -> list[Any]:
            entries = (one for one in project.entries if one.is_open)
            return [(one.key, one.content, one.name, one.layer.get("place")) for one in entries]

        work = self.work
        is_listed = essence(self._wanted(work)) == essence(self.project)
        is_written = not any(name[0] in ("value", "table") for name, _ in self._chores(work))
        return is_listed and is_written and self._has_every_edit(work)

    @property
    def is_caught_up(self) -> bool:
        return next(self._chores(self.work), None) is None

    @property
    def has_doubts(self) -> bool:
        """Whether `catch_up` would look for unrecorded edits, if asked to."""
        return next(self._checks(self.work), None) is not None

    def file_of(self, item: Item) -> Path | None:
        """Give the file that holds just this item now, if there is one."""
        entry = self._stored(item)
        if entry is None or (entry.kind in LABELS and not self._is_written(item, entry)):
            return None
        return entry.main_file(self.folder)

    def commit(self) -> None:
        with self._mutex:
            self.claim()
            work = self.work
            for item in self._stored_labels(work):
                content = item.entry.content
                if self._last_edits.get(content) != _last_edit(item.value):
                    if content not in self._journals:
                        self._journals[content] = Journal(
                            item.entry.history_file(self.folder, EDITS)
                        )
                    self._last_edits[content] = "unknown"  # if the disk is full
                    self._journals[content].keep(item.value.actions)
                    self._last_edits[content] = _last_edit(item.value)
            wanted, earlier = self._wanted(work), self.project
            if wanted != earlier or earlier.revision is None:
                wanted = replace(wanted, revision=new_id())
                folders.write_document(wanted)
                self.project = wanted
                self._entries = {entry.key: entry for entry in wanted.entries}
                folders.put_away(earlier, wanted)
                contents = {entry.content for entry in wanted.entries}
                for known in (self._journals, self._tables, self._last_edits):
                    for entry in (one for one in earlier.entries if one.content not in contents):
                        known.pop(entry.content, None)

    def catch_up(self, progress: Progress, *, checks: bool = False) -> None:
        """Write new values, hash the inputs and renew the ordinary files of edited labels.

        One failure does not hold up the rest. It is raised at the end.
        """
        self.commit()
        failed: dict[Any, Exception] = {}
        while True:
            chores = [*self._chores(self.work), *(self._checks(self.work) if checks else ())]
            if not (chores := [(name, chore) for name, chore in chores if name not in failed]):
                break
            name, chore = chores[0]
            self._in_hand = name[1]  # its layer is not put away while its files are written
            try:
                self.commit()
                progress("Saving the project", 0.0)
                if self._is_wanted(name[1]):
                    chore(progress)
            except _Outdated:
                break  # the user is at work, and has the processor first
            except Cancelled:
                raise
            except Exception as error:
                failed[name] = error
            finally:
                self._in_hand = None
        self.commit()
        if failed:
            raise next(iter(failed.values()))

    def doubt_all(self) -> None:
        """Have the next `catch_up` with ``checks`` look at every label image."""
        self._checked.clear()

    def _has_every_edit(self, work: Work) -> bool:
        return all(
            self._last_edits.get(item.entry.content) == _last_edit(item.value)
            for item in self._stored_labels(work)
        )

    def _is_wanted(self, key: str) -> bool:
        return any(item.entry.key == key for item in self.work.items)

    def _stored(self, item: Item) -> Entry | None:
        entry = self._entries.get(item.entry.key)
        if entry is None or not entry.is_open or entry.content != item.entry.content:
            return item.entry if _is_read_in_place(item.entry) else None
        kept = {name: getattr(entry, name) for name in _KEPT_BY_WRITER}
        return replace(item.entry, **kept)

    def _stored_labels(self, work: Work) -> list[Item]:
        return [item for item in work.items if item.entry.kind in LABELS and self._stored(item)]

    def _wanted(self, work: Work) -> Project:
        others = dict(self._entries)
        places = {key: place for place, key in enumerate(others)}
        entries = []
        for item in work.items:
            # Until its new value is written, a layer keeps the earlier one.
            earlier = others.pop(item.entry.key, None)
            if entry := self._stored(item) or earlier:
                entries.append(entry)
        rest = [
            entry if key in work.unopened or key == self._in_hand else replace(entry, is_open=False)
            for key, entry in others.items()
        ]
        recipes = [*work.outputs, *(entry.recipe for entry in (*entries, *rest))]
        used = {key for recipe in recipes for key in made_from(recipe)}
        for entry in rest:
            if entry.is_open:
                entries.insert(places[entry.key], entry)
            elif entry.key in used or self._is_precious(entry):
                entries.append(entry)
        return Project(self.folder, tuple(entries), work.outputs, work.workbench)

    def _is_precious(self, entry: Entry) -> bool:
        """Tell a removed layer that took long to make, or that has no other file."""
        if entry.kind.endswith("model") or (entry.stem and not entry.is_remakable):
            return True
        if entry.content in self._last_edits:
            return bool(self._last_edits[entry.content])
        journal = entry.history_file(self.folder, EDITS)
        return journal.exists() and journal.stat().st_size > 0

    def _chores(self, work: Work) -> Iterator[tuple[Any, Chore]]:
        """List the slow work, starting with what a kill would lose."""
        pairs = [(item, self._stored(item)) for item in work.items]
        for item, entry in pairs:
            if entry is None:
                yield ("value", item.entry.key), partial(self._write_value, item)
        stored = [(item, entry) for item, entry in pairs if entry is not None]
        for item, entry in stored:
            if (
                entry.kind in LABELS
                and self._tables.get(entry.content) is not item.value.image.table
            ):
                yield ("table", entry.key), partial(self._write_table, item)
        for item, entry in stored:
            if entry.kind in LABELS and not self._is_written(item, entry):
                yield ("files", entry.key), partial(self._write_ordinary, item, entry)
        for _, entry in stored:
            if entry.input and not entry.input.sha256 and os.access(entry.input.path, os.F_OK):
                yield ("hash", entry.key), partial(self._hash, entry)

    def _checks(self, work: Work) -> Iterator[tuple[Any, Chore]]:
        for item in self._stored_labels(work):
            entry = self._stored(item)
            seen = self._checked.get(item.entry.content)
            if (
                entry
                and self._is_written(item, entry)
                and seen != (entry.written, item.value.redraws)
            ):
                yield ("check", entry.key), partial(self._check, item, entry)

    def _is_written(self, item: Item, entry: Entry) -> bool:
        return entry.written == state_of(entry, item.value)

    def _write_value(self, item: Item, progress: Progress) -> None:
        entry, earlier = item.entry, self._entries.get(item.entry.key)
        stem = earlier.stem if earlier and earlier.is_open and earlier.kind == entry.kind else ""
        entry = replace(
            entry,
            stem=stem or folders.free_stem(entry, self.folder, list(self._entries.values())),
            written="",
            checksum=None,
        )
        if entry.kind in LABELS:
            start = item.value.at_start()
            if not item.value.is_current():
                raise _Outdated
            stored_labels.write_start(entry, self.folder, start)
            if item.value.classifier is not None:
                item.value.classifier.save(entry.history_file(self.folder, CLASSIFIER))
            stored_labels.write_features(entry, self.folder, item.value.image.table)
            self._tables[entry.content] = item.value.image.table
            self._journals[entry.content] = Journal(entry.history_file(self.folder, EDITS))
            self._journals[entry.content].keep(item.value.actions)
            files = [entry.history_file(self.folder, end) for end in ENDS]
        else:
            write_value(entry, self.folder, item.value)
            files = entry.files(self.folder)
        for file in filter(Path.exists, files):
            with explained(file), file.open("ab") as stream:
                os.fsync(stream.fileno())  # before the document names it, in case the power fails
        with self._mutex:
            self._entries[entry.key] = entry
            self.commit()

    def _write_table(self, item: Item, _progress: Progress) -> None:
        self._amend(item.entry, written="")  # the ordinary table has the user's columns too
        stored_labels.write_features(item.entry, self.folder, item.value.image.table)
        self._tables[item.entry.content] = item.value.image.table

    def _write_ordinary(self, item: Item, entry: Entry, progress: Progress) -> None:
        def unless_outdated(stage: str, fraction: float) -> None:
            if fraction < 1 and not item.value.is_current():
                raise _Outdated
            progress(f"Saving {entry.name}", fraction)

        self._amend(entry, written="")  # a kill may leave some of its files old
        checksum = stored_labels.write_ordinary(entry, self.folder, item.value, unless_outdated)
        self._amend(entry, written=state_of(entry, item.value), checksum=checksum)

    def _hash(self, entry: Entry, progress: Progress) -> None:
        def unless_urgent(stage: str, fraction: float) -> None:
            if not self.has_every_value:
                raise _Outdated
            progress(stage, fraction)

        assert entry.input is not None
        is_free = self.has_every_value
        self._amend(entry, input=entry.input.hashed(unless_urgent if is_free else progress))

    def _check(self, item: Item, entry: Entry, _progress: Progress) -> None:
        if (runs := stored_labels.unrecorded_edit(entry, self.folder, item.value)) is not None:
            self.found.append((item, runs))
        self._checked[entry.content] = entry.written, item.value.redraws

    def _amend(self, entry: Entry, **changes: Any) -> None:
        with self._mutex:
            if (known := self._entries.get(entry.key)) and known.content == entry.content:
                self._entries[entry.key] = replace(known, **changes)
            self.commit()


class _Outdated(Exception):
    """A chore's labels were edited again, or something more urgent has come."""


def _last_edit(labels: EditedLabels) -> str:
    return labels.actions[-1].id if labels.actions else ""


def _is_read_in_place(entry: Entry) -> bool:
    return entry.kind in READ_IN_PLACE and entry.input is not None
