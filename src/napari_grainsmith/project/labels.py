"""A labels layer in a project: the labels before any edit, where they came from, and the edits.

These never change, or only by lines of the journal. So a kill cannot leave them half saved. The
ordinary files, which the command line reads, are made from them.
"""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.result import CtSegmentation
from napari_grainsmith.curation.actions import Action, Runs
from napari_grainsmith.curation.files import save_labels
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.review import (
    Review,
    changed_fields,
    checksum_of,
    plain_cell,
    review_changes,
)
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.io.limits import checking, require_form, require_shape, require_within
from napari_grainsmith.io.stored import read_archive, write_archive
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.project.document import FORMAT_VERSION, Entry
from napari_grainsmith.project.journal import Journal, replayed
from napari_grainsmith.sections.section import Section

KIND = "project-labels"
ENDS = ".tif", ".npz", ".table.npz", ".edits.jsonl", ".classifier.npz"
START, SOURCE, TABLE, EDITS, CLASSIFIER = ENDS

_SWITCH_SECONDS = 2e-4  # against Python's 5e-3, chosen by benchmarks/project.py

Arrays = dict[str, np.ndarray]
_SECTION_ARRAYS = (
    "labels",
    "orientations",
    "pixel_orientations",
    "changes",
    "pores",
    "measurements",
    "path",
)
_SECTION_FIELDS = [own.name for own in fields(Section) if own.name not in _SECTION_ARRAYS]


@dataclass(frozen=True, eq=False)
class EditedLabels:
    """``image`` is the present state, which ``actions`` reach from ``start_review``.

    Its array may be a layer's own. Then ``is_current`` tells whether no later action has changed
    it, and ``redraws`` counts the signs that something else has. ``classifier`` is the one that
    found the particles, if any. It is kept here, since the strokes that taught it may change.
    """

    image: LabelImage
    start_review: Review
    actions: tuple[Action, ...] = ()
    is_current: Callable[[], bool] = lambda: True
    redraws: int = 0
    classifier: PixelClassifier | None = None

    def at_start(self) -> LabelImage:
        """Give a copy without the edits."""
        data = self.image.data.copy()
        for action in reversed(self.actions):
            data = action.runs.reversed().write(data)
        return replace(self.image, data=data, review=self.start_review)


def state_of(entry: Entry, labels: EditedLabels) -> str:
    """Name the state of the labels. The last action stands for those before it."""
    last = labels.actions[-1].id if labels.actions else entry.content
    place = entry.spacing, np.round(labels.image.offset, 6).tolist()
    return f"{last} {entry.kind} {place}"


def has_every_edit(entry: Entry, folder: Path) -> bool:
    """Tell whether the ordinary files are as new as the journal. A kill may leave them behind."""
    last = Journal(entry.history_file(folder, EDITS)).ids[-1:] or [entry.content]
    return entry.written.split(" ")[:1] == last


def write_start(entry: Entry, folder: Path, start: LabelImage) -> None:
    arrays: Arrays = {}
    header = {
        "dtype": start.data.dtype.name,
        "shape": start.data.shape,
        "review": review_changes(vars(Review()), vars(start.review)),
        "source": _stored_source(start.source, arrays),
    }
    lowest = int(start.data.min()) if start.data.dtype.kind == "i" else 0
    # A TIFF with negative labels or 64 bits is not one that every reader takes.
    data = start.data if lowest >= 0 else start.data.astype(np.int32)
    write_tiff(entry.history_file(folder, START), data, None)
    write_archive(entry.history_file(folder, SOURCE), KIND, FORMAT_VERSION, header, arrays)


def write_features(entry: Entry, folder: Path, table: pd.DataFrame) -> None:
    arrays: Arrays = {}
    header = {"table": _stored_table(table, "table", arrays)}
    write_archive(entry.history_file(folder, TABLE), KIND, FORMAT_VERSION, header, arrays)


def read_labels(entry: Entry, folder: Path) -> EditedLabels:
    """Open the labels as they were at the last edit."""
    file = entry.history_file(folder, SOURCE)
    header, arrays = read_archive(file, KIND, FORMAT_VERSION)
    voxels = _read_start(entry, folder)
    with checking(file, KIND):
        if (dtype := np.dtype(header["dtype"])).kind not in "iu":
            raise InputError("Its labels are not whole numbers.")
        start = voxels.reshape(header["shape"]).astype(dtype, copy=False)
        start_review = Review(**changed_fields(Review(), header["review"], start, file))
        data, review, actions = replayed(entry.history_file(folder, EDITS), start, start_review)
        spacing = None if entry.spacing is None else tuple(entry.spacing)
        source = _source(header["source"], arrays, Volume(data, spacing, entry.name))
    file = entry.history_file(folder, TABLE)
    header, arrays = read_archive(file, KIND, FORMAT_VERSION)
    with checking(file, KIND):
        table = _table(header["table"], arrays)
    image = LabelImage(
        data, spacing, entry.name, entry.kind == "section", source, 0.0, table, review
    )
    file = entry.history_file(folder, CLASSIFIER)
    classifier = PixelClassifier.load(file) if file.exists() else None
    return EditedLabels(image, start_review, actions, classifier=classifier)


@contextmanager
def _giving_way() -> Iterator[None]:
    """Let the window's thread go first while this one does much in Python.

    Measuring makes a few objects for each label, which would set off Python's full collection. In
    napari that stops every thread for 0.3 s, and the objects are freed without it. And an edit
    lets go of Python's lock dozens of times, each of which would cost it a whole interval.
    """
    was_collecting, interval = gc.isenabled(), sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        if was_collecting:
            gc.enable()


@_giving_way()
def write_ordinary(entry: Entry, folder: Path, labels: EditedLabels, progress: Progress) -> int:
    """Write the files that the command line reads, and give their checksum."""
    image = replace(labels.image, data=_as_stored(entry, folder, labels))
    progress("Reading the labels", 0.2)
    files = entry.files(folder)
    written, on_file = save_labels(image, files[0], part_of(progress, 0.2, 1.0), is_own=True)
    for file in set(files) - set(written):
        file.unlink(missing_ok=True)
    assert on_file is not None
    return on_file.checksum


@_giving_way()
def unrecorded_edit(entry: Entry, folder: Path, labels: EditedLabels) -> Runs | None:
    """Find what has changed the array without an action, such as a line in napari's console."""
    if checksum_of(labels.image.data) == entry.checksum or not labels.is_current():
        return None
    return Runs.between(_as_stored(entry, folder, labels), labels.image.data) or None


def _read_start(entry: Entry, folder: Path) -> np.ndarray:
    data = read_volume(entry.history_file(folder, START), lazy=False).data
    return np.require(data, requirements=["C", "W"])


def _as_stored(entry: Entry, folder: Path, labels: EditedLabels) -> np.ndarray:
    """Make the edits anew, since the user may edit the layer's own array at any moment."""
    live = labels.image.data
    data = _read_start(entry, folder).reshape(live.shape).astype(live.dtype, copy=False)
    for action in labels.actions:
        data = action.runs.write(data)
    return data


def _stored_source(source: Any, arrays: Arrays) -> dict[str, Any]:
    """Keep all of a section, so that a grain which is split later gets the same orientations."""
    path = getattr(source, "path", None)
    stored: dict[str, Any] = {"path": path and str(path)}
    if isinstance(source, CtSegmentation):
        stored["report"] = source.report
        for name in ("table", "dropped"):
            stored[name] = _stored_table(getattr(source, name), name, arrays)
    elif isinstance(source, Section):
        stored["section"] = {name: getattr(source, name) for name in _SECTION_FIELDS}
        arrays["labels"] = source.labels
        for name in ("orientations", "changes", "pores"):
            if (values := getattr(source, name)) is not None:
                arrays[name] = values
        if source.pixel_orientations is not None:
            arrays["pixel_orientations"] = source.pixel_orientations[source.labels > 0]
        if source.measurements is not None:
            table = source.measurements.rename_axis("label").reset_index()
            stored["measurements"] = _stored_table(table, "measurements", arrays)
    return stored


def _source(stored: Mapping[str, Any], arrays: Arrays, volume: Volume) -> Any:
    path = stored["path"] and Path(stored["path"])
    if "report" in stored:
        tables = (_table(stored[name], arrays) for name in ("table", "dropped"))
        return CtSegmentation(volume, *tables, dict(stored["report"]))  # type: ignore[call-arg]
    if "section" not in stored:
        return replace(volume, path=path)
    labels, values = (
        arrays["labels"],
        {name: arrays.get(name) for name in ("orientations", "pores")},
    )
    require_within("grains' labels", labels, 0, labels.size + 2**20)
    if "changes" in arrays:
        require_shape("changes", arrays["changes"], labels.shape)
        require_within("changes", arrays["changes"], 0, max(Change))
        values["changes"] = arrays["changes"].astype(np.uint8)
    if "pixel_orientations" in arrays:
        require_shape("orientations", arrays["pixel_orientations"], (int(np.sum(labels > 0)), 4))
        pixels = values["pixel_orientations"] = np.full((*labels.shape, 4), np.nan, np.float32)
        pixels[labels > 0] = arrays["pixel_orientations"]
    if "measurements" in stored:
        values["measurements"] = _table(stored["measurements"], arrays).set_index("label")
    own = {name: stored["section"][name] for name in _SECTION_FIELDS}
    require_form("section", own, {"frames": dict, "provenance": dict, "laue": str | None})
    return Section(labels, path=path, **own, **values)  # type: ignore[arg-type]


def _stored_table(table: pd.DataFrame, name: str, arrays: Arrays) -> list[list[Any]]:
    """Name each column and its array. A column of text also lists what its codes stand for."""
    columns: list[list[Any]] = []
    for place, (title, column) in enumerate(table.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            arrays[f"{name}.{place}"] = column.to_numpy()
            columns.append([str(title), f"{name}.{place}"])
        else:
            codes, values = pd.factorize(column.map(str) if _has_lists(column) else column)
            arrays[f"{name}.{place}"] = codes
            columns.append([str(title), f"{name}.{place}", [plain_cell(one) for one in values]])
    return columns


def _has_lists(column: pd.Series) -> bool:
    return column.dtype == object and not all(map(pd.api.types.is_hashable, column))


def _table(columns: list[list[Any]], arrays: Arrays) -> pd.DataFrame:
    cells = {}
    for title, name, *values in columns:
        require_shape("columns", arrays[name], (len(arrays[columns[0][1]]),))
        # A missing cell has the code -1.
        cells[title] = (
            np.array([*values[0], np.nan], object)[arrays[name]] if values else arrays[name]
        )
    return pd.DataFrame(cells).infer_objects()
