"""napari's readers. They only glance at a file, and leave the work to ``opening``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_grainsmith.io.formats import file_kind

Paths = str | Sequence[str]
Reader = Callable[[Paths], list[Any]]


def scan_reader(path: Paths) -> Reader | None:
    """Offer to open a CT scan or a label image."""
    return _offer(path, lambda file: file_kind(file) == "image")


def map_reader(path: Paths) -> Reader | None:
    """Offer to open an EBSD map."""
    return _offer(path, lambda file: file_kind(file) == "ebsd")


def stored_reader(path: Paths) -> Reader | None:
    """Offer to open a saved model or particle."""
    from napari_grainsmith.io.stored import stored_kind

    return _offer(path, lambda file: stored_kind(file) is not None)


def _offer(path: Paths, is_ours: Callable[[Path], bool]) -> Reader | None:
    from napari_grainsmith.plugin.dialogs import user_is_present

    # Someone who chose this plugin is owed the reason why a file does not open.
    return _read if (isinstance(path, str) and is_ours(Path(path))) or user_is_present() else None


def _read(path: Paths) -> list[Any]:
    from napari_grainsmith.data.errors import InputError
    from napari_grainsmith.plugin.dialogs import reported
    from napari_grainsmith.plugin.opening import open_file

    def read() -> list[Any]:
        if not isinstance(path, str):
            raise InputError("To open slices as one volume, drop the folder that holds them.")
        return open_file(Path(path))

    return reported(read, [(None,)])
