"""Writing and reading the value of each kind of layer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.ebsd.frames import RAW
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.io.formats import has_map_versions
from napari_grainsmith.io.limits import checking
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.particles.drawn import read_drawn, write_drawn
from napari_grainsmith.project.document import DOCUMENT, KIND, LABELS, READ_IN_PLACE, Entry
from napari_grainsmith.project.labels import read_labels
from napari_grainsmith.project.strokes import read_strokes, write_strokes
from napari_grainsmith.shell.model import load_shell_model

READ_OPTIONS = {
    "image": ("dataset", "raw_shape", "raw_dtype"),
    "map": (
        "symmetry",
        "length_unit",
        "angle_unit",
        "sample_frame",
        "crystal_frame",
        "map_version",
    ),
}
PART = "part"  # among a map's options: its name, where its file holds several

_WRITERS: dict[str, Callable[[Path, Any], object]] = {
    "image": lambda path, volume: write_tiff(path, volume.data, volume.spacing),
    "map": write_ang,
    "shell-model": lambda path, model: model.save(path),
    "grain-model": lambda path, model: model.save(path),
    "particle": lambda path, drawn: write_drawn(path.with_suffix(".tif"), drawn),
    "strokes": write_strokes,
    "classifier": lambda path, classifier: classifier.save(path),
}
_READERS: dict[str, Callable[[Path], Any]] = {
    "shell-model": load_shell_model,
    "grain-model": load_grain_model,
    "strokes": read_strokes,
    "classifier": PixelClassifier.load,
}


@dataclass(frozen=True, eq=False)
class Item:
    """A layer with its value, which is an `EditedLabels` for labels."""

    entry: Entry
    value: Any


def write_value(entry: Entry, folder: Path, value: Any) -> None:
    """Write anything but labels, in its ordinary format."""
    _WRITERS[entry.kind](entry.files(folder)[0], value)


def read_options(entry: Entry) -> dict[str, Any]:
    """Give what the reader of a scan or a map needs. A copy in the project needs nothing."""
    names = () if entry.stem else READ_OPTIONS[entry.kind]
    options = _with_map_version(entry).options
    return {name: options[name] for name in names if options.get(name) is not None}


def _with_map_version(entry: Entry) -> Entry:
    """Keep the raw map for a project that was saved before there was a choice."""
    if entry.stem:  # a copy in the project holds one map
        return replace(
            entry, options={k: v for k, v in entry.options.items() if k != "map_version"}
        )
    if entry.kind == "map" and entry.input is not None and has_map_versions(entry.input.path):
        return replace(entry, options={"map_version": RAW, **entry.options})
    return entry


def read_item(entry: Entry, folder: Path) -> Item:
    if entry.kind in LABELS:
        return Item(entry, read_labels(entry, folder))
    if entry.kind == "particle":
        file = entry.main_file(folder).with_suffix(".tif")
        if (drawn := read_drawn(file, read_volume(file, lazy=False))) is None:
            raise InputError(f"{file} does not show the particle that is described beside it.")
        return Item(entry, drawn)
    if entry.kind not in READ_IN_PLACE:
        return Item(entry, _READERS[entry.kind](entry.main_file(folder)))
    if entry.input is not None and not entry.stem:
        entry = replace(entry, input=entry.input.checked())
    entry = _with_map_version(entry)
    file, read = entry.main_file(folder), read_maps if entry.kind == "map" else read_volume
    # The project may move while it is open, so no layer goes on reading from it.
    options = {"lazy": False} if entry.stem and entry.kind == "image" else read_options(entry)
    try:
        value = read(file, **options)
    except (TypeError, AttributeError) as error:
        with checking(folder / DOCUMENT, KIND):
            raise ValueError("not the options of a reader") from error
    return Item(entry, _own_map(value, entry) if isinstance(value, list) else value)


def _own_map(scans: list[OrientationMap], entry: Entry) -> OrientationMap:
    named = [scan for scan in scans if len(scans) == 1 or scan.name == entry.options.get(PART)]
    if not named:
        raise InputError(f"{scans[0].path} no longer holds the map {entry.name}.")
    return named[0]
