"""What a step may ask of the viewer's project, whether or not the workbench is open."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.plugin.project.autosave import Autosave

_autosaves: WeakValueDictionary[int, Autosave] = WeakValueDictionary()


def autosave_of(viewer: Viewer) -> Autosave | None:
    return _autosaves.get(_identity(viewer))


def set_autosave(viewer: Viewer, autosave: Autosave | None) -> None:
    _autosaves.pop(_identity(viewer), None)
    if autosave is not None:
        _autosaves[_identity(viewer)] = autosave


def all_autosaves() -> list[Autosave]:
    return list(_autosaves.values())


def project_folder(viewer: Viewer) -> Path | None:
    """Give the folder of the project that the user has named, if this window can save to it."""
    autosave = autosave_of(viewer)
    return None if autosave is None or autosave.is_locked_out else autosave.named_folder


def file_in_project(layer: Layer) -> Path | None:
    """Give the file of a named project that holds this layer as it is now."""
    return next(filter(None, (autosave.file_of(layer) for autosave in all_autosaves())), None)


def note_output(viewer: Viewer, recipe: dict[str, Any], path: Path) -> None:
    """Have the project's script write this export, report or data set too."""
    if (autosave := autosave_of(viewer)) is not None:
        others = [one for one in autosave.outputs if one.get("path") != str(path)]
        # The script writes them all to one folder.
        names = (path.name, *(f"{path.stem}_{n}{path.suffix}" for n in range(2, len(others) + 2)))
        name = next(one for one in names if one not in [other.get("output") for other in others])
        autosave.outputs = (*others, recipe | {"output": name, "path": str(path)})
        autosave.look_soon()


def _identity(viewer: Viewer) -> int:
    return id(getattr(viewer, "__wrapped__", viewer))  # each dock has a proxy of its own
