"""Putting a project's layers back into the viewer."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.io.limits import checking
from napari_grainsmith.plugin.dialogs import wait_for
from napari_grainsmith.plugin.layers import LayerData
from napari_grainsmith.plugin.project.items import layer_data_of
from napari_grainsmith.plugin.view import add_hidden, remove_layers
from napari_grainsmith.project.contents import Item, read_item
from napari_grainsmith.project.document import DOCUMENT, KIND, Entry, read_project
from napari_grainsmith.project.writer import ProjectWriter

if TYPE_CHECKING:
    from napari_grainsmith.plugin.project.autosave import Autosave

Read = tuple[list[tuple[Item, LayerData]], dict[str, str]]


def open_project(autosave: Autosave, path: Path, search: Sequence[Path] = ()) -> None:
    """Show a project in place of all the viewer's layers. A failure leaves them as they are."""
    with autosave.paused():
        project = read_project(path, search)
        if autosave.writer is not None and autosave.writer.folder == project.folder:
            autosave.writer.release()
        writer = ProjectWriter(project)
        problem = None
        try:
            writer.claim()
        except InputError as error:
            problem = error
        entries = [entry for entry in project.entries if entry.is_open]
        try:
            read, unopened = wait_for(
                f"Opening {project.folder.name}",
                lambda progress: _read(entries, project.folder, progress),
            )
        except BaseException:
            writer.release()
            raise
        # napari takes about a tenth of a second for each layer, and cannot be interrupted.
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            clear(autosave)
            added = add_hidden(autosave.viewer, [data for _, data in read])
        finally:
            QApplication.restoreOverrideCursor()
        autosave.unopened = unopened
        autosave.start_over(writer, [*zip(added, (item for item, _ in read), strict=True)])
        if problem is not None:
            autosave.fail(problem)


def clear(autosave: Autosave) -> None:
    """Leave the project as it is, and empty the viewer."""
    with autosave.paused():
        autosave.unopened = {}
        autosave.start_over(None, [])
        remove_layers(autosave.viewer, list(autosave.viewer.layers))


def bring_back(autosave: Autosave, entry: Entry) -> None:
    """Open a layer that was removed, with its edits."""
    assert autosave.writer is not None
    folder = autosave.writer.folder
    with autosave.paused():
        read, unopened = wait_for(
            f"Opening {entry.name}", lambda progress: _read([entry], folder, progress)
        )
        if unopened:
            raise InputError(unopened[entry.key])
        [(item, data)] = read
        [layer] = add_hidden(autosave.viewer, [data], asked=True)
        autosave.keep_restored([(layer, item)])
        autosave.viewer.layers.selection.active = layer


def _read(entries: Sequence[Entry], folder: Path, progress: Progress) -> Read:
    """Read all that can be read, and say by key why the rest cannot."""
    read, unopened = [], {}
    for done, entry in enumerate(entries):
        progress(f"Reading {entry.name}", done / len(entries))
        try:
            item = read_item(entry, folder)
            with checking(folder / DOCUMENT, KIND):
                read.append((item, layer_data_of(item)))
        except (InputError, OSError) as error:
            unopened[entry.key] = f"“{entry.name}” is not opened. {error}"
    return read, unopened
