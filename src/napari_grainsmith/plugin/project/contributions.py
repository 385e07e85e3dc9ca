"""napari's File menu for projects: Open Folder, and Save All Layers. Quick to import."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_grainsmith.plugin.readers import Paths, Reader


def project_reader(path: Paths) -> Reader | None:
    """Offer to open a project in the workbench."""
    from napari_grainsmith.project.document import project_folder_of

    return _open_in_workbench if isinstance(path, str) and project_folder_of(path) else None


def _open_in_workbench(path: Paths) -> list[Any]:
    from napari import current_viewer

    from napari_grainsmith.data.errors import InputError
    from napari_grainsmith.plugin.dialogs import reported
    from napari_grainsmith.plugin.workbench import PLUGIN

    if (viewer := current_viewer()) is None:
        raise InputError(f"{path} is a project, which opens only in a napari window.")
    workbench = viewer.window.add_plugin_dock_widget(PLUGIN, "Workbench")[1]
    reported(lambda: workbench.open_project(Path(str(path))), None)
    return [(None,)]


def write_project(path: str, layer_data: list[Any]) -> list[str]:
    """Write several layers as a project. This is a copy: the workbench goes on with its own."""
    from napari_grainsmith.plugin.project.copying import write_layers
    from napari_grainsmith.plugin.writers import as_napari_expects
    from napari_grainsmith.project.document import SUFFIX

    folder = Path(path if path.lower().endswith(SUFFIX) else path + SUFFIX)
    with as_napari_expects(folder):
        return [str(write_layers(folder, layer_data))]
