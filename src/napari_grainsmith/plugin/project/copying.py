"""A project from the layers that napari hands to a writer."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from napari import current_viewer
from napari.layers import Layer

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.dialogs import show_warnings, wait_for
from napari_grainsmith.plugin.layers import LayerData, role_of
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.plugin.project.items import KeptLayer, kind_of
from napari_grainsmith.project.writer import ProjectWriter, Work


def write_layers(folder: Path, layer_data: Sequence[LayerData]) -> Path:
    """Write the layers with their edits. With all of a workbench's, write its whole project."""
    viewer = current_viewer()
    # napari gives a writer each layer's own metadata, and not the layer.
    shown = {id(layer.metadata): layer for layer in (viewer.layers if viewer else ())}
    layers = [shown.get(id(one[1]["metadata"])) or Layer.create(*one) for one in layer_data]
    if not any(map(kind_of, layers)):
        raise InputError("None of these layers is a scan, a map, labels, a model or a particle.")
    autosave = None if viewer is None else autosave_of(viewer)
    if autosave is not None and autosave.named_folder == Path(folder).resolve():
        autosave.save_now()
    elif autosave is not None and layers == list(autosave.viewer.layers):
        with autosave.paused():
            autosave.look()
            autosave.write_copy(folder).release()
    else:
        _write(folder, [KeptLayer(layer, lambda: None) for layer in layers if kind_of(layer)])
    if others := [f"“{layer.name}”" for layer in layers if role_of(layer) is None]:
        show_warnings([f"A project cannot hold {', '.join(others)}. Save each of those alone."])
    return folder


def _write(folder: Path, kept: list[KeptLayer]) -> None:
    writer = ProjectWriter.of_new(folder)
    try:
        writer.work = Work(tuple(one.item() for one in kept))
        wait_for(f"Writing {folder.name}", writer.catch_up)
    except BaseException:
        writer.abandon()
        raise
    finally:
        writer.release()
        for one in kept:
            one.close()
