"""napari's readers. They only glance at a file, and leave the work to ``opening``.

napari offers a reader for every file with one of its suffixes, and calls it once it is chosen.
A reader that then gives None leaves the file to the others.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_grainsmith.io.formats import file_kind

if TYPE_CHECKING:
    from napari import Viewer

Paths = str | Sequence[str]
Reader = Callable[[Paths], list[Any]]

_NOTHING = [(None,)]
_PROJECT = "project.json"  # has a reader of its own
_STAMP = b'"grainsmith_version"'
_LAYER_KINDS = ("shell-model", "grain-model", "particle", "pixel-classifier")
_START_BYTES = 1024  # holds the stamp, which follows the kind in a document and in an archive
_NAPARI_TABLE = re.compile(rb"index,(shape-type,vertex-index,)?axis-0,axis-1\b")


def scan_reader(path: Paths) -> Reader | None:
    """Offer to open a CT scan or a label image."""
    return _offer(path, _is_scan)


def map_reader(path: Paths) -> Reader | None:
    """Offer to open an EBSD map."""
    return _offer(path, _is_map)


def stored_reader(path: Paths) -> Reader | None:
    """Offer to open a saved model or particle."""
    return _offer(path, _is_stored)


def open_or_explain(viewer: Viewer, path: str) -> None:
    """Open a file that was handed to Grainsmith itself. Of others, napari says only "refused"."""
    from napari_grainsmith.plugin.view import add_layers

    file = Path(path)
    if _is_napari_table(file):
        viewer.open(path, plugin="napari")
    elif file.exists() and (_is_scan(file) or _is_map(file) or _is_stored(file)):
        viewer.open(path, plugin="napari-grainsmith")
    elif (layers := _read(path)) is not _NOTHING:
        add_layers(viewer, layers)


def _is_scan(file: Path) -> bool:
    return file_kind(file) == "image" and not (file / _PROJECT).is_file()


def _is_map(file: Path) -> bool:
    # The properties of napari's points may have the names of a map's columns.
    return file_kind(file) == "ebsd" and not _is_napari_table(file)


def _is_stored(file: Path) -> bool:
    """A file of ours that is cut off, or that holds no layer, is owed our message too."""
    from napari_grainsmith.io.stored import stored_kind

    if file.suffix.lower() not in (".json", ".npz") or file.name == _PROJECT:
        return False
    return _STAMP in _start(file) or stored_kind(file) in _LAYER_KINDS


def _is_napari_table(file: Path) -> bool:
    return file.suffix == ".csv" and _NAPARI_TABLE.match(_start(file)) is not None


def _start(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(_START_BYTES)
    except OSError:
        return b""


def _offer(path: Paths, is_ours: Callable[[Path], bool]) -> Reader | None:
    from napari_grainsmith.plugin.dialogs import user_is_present

    if isinstance(path, str):
        return _read if is_ours(Path(path)) else None
    # Only to tell the user how slices are opened.
    return _read if user_is_present() and all(is_ours(Path(one)) for one in path) else None


def _read(path: Paths) -> list[Any]:
    from napari_grainsmith.data.errors import InputError
    from napari_grainsmith.plugin.dialogs import reported
    from napari_grainsmith.plugin.opening import open_file

    def read() -> list[Any]:
        if not isinstance(path, str):
            raise InputError("To open slices as one volume, drop the folder that holds them.")
        return open_file(Path(path))

    return reported(read, _NOTHING)
