"""Layers as the items of a project, and those items as layers again."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from napari.utils.transforms import Affine

from napari_grainsmith.curation.actions import new_id
from napari_grainsmith.curation.image import OnFile
from napari_grainsmith.curation.review import Review
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.formats import file_kind
from napari_grainsmith.io.limits import NUMBER, require_form
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.curation.conversion import (
    ON_FILE_KEY,
    curated_layers,
    image_of,
    is_edited,
)
from napari_grainsmith.plugin.curation.history import (
    REVIEW_KEY,
    history_of,
    is_editable,
    review_of,
)
from napari_grainsmith.plugin.layers import (
    CLASSIFIER_KEY,
    FILE_KEY,
    MADE_FROM_KEY,
    OPTIONS_KEY,
    LayerData,
    Role,
)
from napari_grainsmith.plugin.model_layers import grain_model_layer, shell_model_layer
from napari_grainsmith.plugin.painting_layers import classifier_layer, strokes_layer
from napari_grainsmith.plugin.project.recipes import RECIPE_KEY, plain
from napari_grainsmith.project.contents import PART, Item
from napari_grainsmith.project.document import LABELS, READ_IN_PLACE, Entry
from napari_grainsmith.project.inputs import InputFile
from napari_grainsmith.project.labels import EditedLabels

if TYPE_CHECKING:
    from napari.layers import Layer

_KINDS = {
    Role.SCAN: "image",
    Role.MAP: "map",
    Role.PARTICLES: "particles",
    Role.SECTION: "section",
    Role.SHELL_MODEL: "shell-model",
    Role.GRAIN_MODEL: "grain-model",
    Role.PARTICLE: "particle",
    Role.STROKES: "strokes",
    Role.CLASSIFIER: "classifier",
}
_ROLES = {kind: role for role, kind in _KINDS.items()}
_PLACE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOKS = {"image": ("contrast_limits", "gamma"), "particles": ("opacity",), "section": ("opacity",)}
_NOTES_FORM = {
    "place": dict,
    "looks": dict,
    "made_from": str | None,
    "file": str | None,
    "on_file": list | None,
    "shape": [int],
    "labels_included": bool | None,
}


def kind_of(layer: Layer) -> str | None:
    """Give a layer's kind in a project, or None for one that a project does not keep."""
    kind = _KINDS.get(layers.role_of(layer) or Role.OVERLAY)
    # Labels that stay in their file cannot have been edited.
    return "image" if kind in LABELS and not is_editable(layer) else kind


class KeptLayer:
    """Follows one layer. `item` is quick, and gives the same object while nothing has changed."""

    def __init__(
        self, layer: Layer, changed: Callable[[], None], stored: Item | None = None
    ) -> None:
        self.layer, self.kind, self._changed = layer, kind_of(layer) or "", changed
        self._item: Item | None = None
        self._is_stale, self._redraws = True, 0
        self._signs: tuple[Any, ...] = ()
        self._table: tuple[Any, pd.DataFrame] | None = None
        self.is_remakable = not layers.is_copy(layer)
        self._content, self._input = new_id(), self._file()
        self.is_remakable &= bool(
            self._input or layer.metadata.get(RECIPE_KEY) or layer.source.sample
        )
        layers.give_key(layer, layers.key_of(layer) if stored is None else stored.entry.key)
        if stored is not None:
            self._input, self._content = stored.entry.input, stored.entry.content
            self.is_remakable = stored.entry.is_remakable
            # Labels that stayed in their file may fit the memory now.
            stored = stored if stored.entry.kind == self.kind else None
        events = layer.events
        names = (*_PLACE, *_LOOKS.get(self.kind, ()), "name", "data", "metadata", "features")
        self._connections: list[tuple[Any, Callable[..., None]]] = [
            (getattr(events, n), self._touched) for n in names if n in events
        ]
        if self.kind in LABELS:
            history = history_of(layer)
            if stored is not None:
                history.begin(self._content, stored.value.start_review, stored.value.actions)
            self._connections += [
                (history.changed, self._touched),
                (events.set_data, self._redrawn),
            ]
        elif self.kind == "particle":
            self._connections.append((history_of(layer).changed, self._repainted))
        elif self.kind == "strokes":
            self._connections.append((events.paint, self._touched))
        for event, handler in self._connections:
            event.connect(handler)
        self._value = self._own_value()

    def doubt_its_past(self) -> None:
        """Find out whether labels were edited before anything followed them. This is slow."""
        if self.kind in LABELS and not history_of(self.layer).can_undo and is_edited(self.layer):
            self.is_remakable = False

    def close(self) -> None:
        for event, handler in self._connections:
            event.disconnect(handler)

    def item(self, *, compares_cells: bool = False) -> Item:
        layer, metadata = self.layer, self.layer.metadata
        if (value := self._own_value()) is not self._value:
            self._value, self._content, self._is_stale = value, new_id(), True
            self._input = None if self.kind in READ_IN_PLACE else self._input
            self.is_remakable &= self.kind == "shell-model"  # which has only gained a plot
        # These change without an event.
        signs = (metadata.get(FILE_KEY), metadata.get(ON_FILE_KEY), self._redraws)
        is_new_table = self.kind in LABELS and self._take_table(compares_cells)
        if self._item is None or self._is_stale or is_new_table or signs != self._signs:
            self._is_stale, self._signs = False, signs
            value = self._labels() if self.kind in LABELS else value
            self._item = Item(
                self._entry(), layers.volume_of(layer) if self.kind == "image" else value
            )
        return self._item

    def _own_value(self) -> Any:
        if self.kind in LABELS:
            return history_of(self.layer).start
        if self.kind == "strokes":
            return self.layer.data.strokes
        return self.layer.data if self.kind == "image" else layers.value_of(self.layer)

    def _file(self) -> InputFile | None:
        layer, path = self.layer, layers.path_of(self.layer)
        if path is None or not os.access(path, os.F_OK):
            return None
        if self.kind == "image":
            read = getattr(layers.value_of(layer), "data", None)
            is_as_read = read is layer.data or (read is None and file_kind(path) == "image")
            if not is_as_read or layers.is_copy(layer):
                return None
        return InputFile(Path(path).resolve())

    def _take_table(self, compares_cells: bool) -> bool:
        table = self.layer.features
        if self._table is not None and self._table[0] is table:
            copy = self._table[1]
            if table.equals(copy) if compares_cells else list(table) == list(copy):
                return False
        self._table = table, table.copy()
        return True

    def _labels(self) -> EditedLabels:
        assert self._table is not None
        history = history_of(self.layer)
        version, image = history.version, replace(image_of(self.layer), table=self._table[1])
        return EditedLabels(
            image,
            history.start_review,
            history.actions,
            lambda: history.version == version,
            self._redraws,
            self.layer.metadata.get(CLASSIFIER_KEY),
        )

    def _entry(self) -> Entry:
        layer, metadata = self.layer, self.layer.metadata
        on_file, file = metadata.get(ON_FILE_KEY), layers.file_of(layer)
        options = dict(metadata.get(OPTIONS_KEY, {}))
        if self.kind == "map":
            options[PART] = self._value.name
        is_labels_on_file = self.kind == "image" and layers.role_of(layer) != Role.SCAN
        looks = () if is_labels_on_file else _LOOKS.get(self.kind, ())
        notes = {
            "place": _place_of(layer),
            "looks": {name: getattr(layer, name) for name in looks},
            "made_from": metadata.get(MADE_FROM_KEY),
            "file": file and str(file),
            "on_file": on_file and [str(on_file.path), *on_file[1:]],
            "shape": layers.full_data(layer).shape if self.kind == "image" else [],
            "labels_included": review_of(layer).included if is_labels_on_file else None,
        }
        return Entry(
            layers.key_of(layer),
            self.kind,
            layer.name,
            self._value if self.kind in LABELS else self._content,
            plain(layers.spacing_of(layer)),
            self._input,
            plain(options),
            metadata.get(RECIPE_KEY, {}),
            plain(notes),
            self.is_remakable,
        )

    def _touched(self, *_: object) -> None:
        self._is_stale = True
        self._changed()

    def _redrawn(self) -> None:
        self._redraws += 1

    def _repainted(self, *_: object) -> None:
        self._content, self.is_remakable = new_id(), False
        self._touched()


def _place_of(layer: Layer) -> dict[str, Any]:
    place = layers.placed_like(layer) | {"units": [str(unit) for unit in layer.units]}
    affine, unit = layer.affine.affine_matrix, np.eye(layer.ndim + 1)
    if not np.array_equal(layer.rotate, unit[1:, 1:]) or np.any(layer.shear):
        place |= {"rotate": layer.rotate, "shear": layer.shear}
    return place if np.array_equal(affine, unit) else place | {"affine": affine}


def layer_data_of(item: Item) -> LayerData:
    """Make the layer that an item was. Any thread may call this, within `limits.checking`."""
    entry, notes = item.entry, item.entry.layer
    require_form("layer", notes, _NOTES_FORM)
    data, keywords, kind = _drawn(item)
    place = {name: notes["place"][name] for name in _PLACE if name in notes["place"]}
    _require_place(place, 3 if kind == "surface" else data.ndim - bool(keywords.get("rgb")))
    looks = {
        name: notes["looks"][name] for name in _LOOKS.get(entry.kind, ()) if name in notes["looks"]
    }
    require_form(
        "looks", looks, {"contrast_limits?": (NUMBER, NUMBER), "gamma?": NUMBER, "opacity?": NUMBER}
    )
    options = {name: value for name, value in entry.options.items() if name != PART}
    is_in_place = entry.input is not None and not entry.stem
    own = {
        OPTIONS_KEY: options,
        RECIPE_KEY: entry.recipe,
        MADE_FROM_KEY: notes["made_from"],
        FILE_KEY: entry.main_file(Path()) if is_in_place else notes["file"] and Path(notes["file"]),
    }
    if notes["on_file"] is not None:
        path, checksum, centre, *pores = notes["on_file"]  # version 1 knew no pores
        state = int(checksum), centre and tuple(centre), int(pores[0]) if pores else 0
        own[ON_FILE_KEY] = OnFile(Path(path), *state)
    # A file that has gone holds nothing.
    if own[FILE_KEY] and not os.access(own[FILE_KEY], os.F_OK):
        del own[FILE_KEY]
    metadata = keywords["metadata"] | {key: value for key, value in own.items() if value}
    return data, keywords | place | looks | {"name": entry.name, "metadata": metadata}, kind


def _drawn(item: Item) -> LayerData:
    entry, value = item.entry, item.value
    if entry.kind in LABELS:
        image = value.image
        metadata = layers.tagged(_ROLES[entry.kind], image.source) | {REVIEW_KEY: image.review}
        metadata[CLASSIFIER_KEY] = value.classifier
        return image.data, {"metadata": metadata, "features": image.table}, "labels"
    if entry.kind == "map":
        return layers.map_layers(replace(value, name=str(entry.options[PART])))[0]
    if entry.kind == "particle":
        return layers.particle_layer(value.particle, value.rendered)
    if entry.kind == "strokes":
        return strokes_layer(value)
    if entry.kind == "classifier":
        return classifier_layer(value, "")
    if entry.kind != "image":
        return (shell_model_layer if entry.kind == "shell-model" else grain_model_layer)(value, "")
    if list(value.data.shape) != entry.layer["shape"]:
        raise InputError(f"{value.name} now has the shape {value.data.shape}.")
    if (included := entry.layer["labels_included"]) is None:
        return layers.scan_layer(value)
    has_side_files = not entry.stem and not entry.options and value.data.ndim == 3
    data, keywords, kind = (
        curated_layers(value.path)[0] if has_side_files else layers.labels_layer(value)
    )
    review = keywords["metadata"].get(REVIEW_KEY, Review())
    keywords["metadata"][REVIEW_KEY] = replace(review, included=included)
    return data, keywords, kind


def _require_place(place: dict[str, Any], ndim: int) -> None:
    """Find here what would make napari fail halfway through adding the layers."""
    for name, kind in (
        ("scale", NUMBER),
        ("translate", NUMBER),
        ("units", str),
        ("axis_labels", str),
    ):
        require_form(name, place[name], (kind,) * ndim)
    own = {name: value for name, value in place.items() if name != "affine"}
    try:
        matrix = Affine(**own).affine_matrix @ np.array(place.get("affine", np.eye(ndim + 1)))
    except Exception as error:  # the units' parser has errors of its own
        raise ValueError("not a place") from error
    if matrix.shape != (ndim + 1,) * 2 or not 0 < abs(np.linalg.det(matrix)) < np.inf:
        raise ValueError("not a place")
