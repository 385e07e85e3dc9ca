"""The edits of a label image, a line of JSON each. Adding one is quick in an image of any size."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.curation.actions import Action, Runs
from napari_grainsmith.curation.review import Review, changed_fields, review_changes
from napari_grainsmith.io.atomic import explained
from napari_grainsmith.io.limits import checking, require_form, require_within

CALLS = ("merge", "delete", "accept", "reopen", "reject", "restore")
_BYTES_PER_VOXEL = 64  # an edit's voxels as indices of 8 bytes, with room for their copies
_BYTES_PER_BYTE = 20  # of the file: "1 " becomes a Python string, and then numbers


class Journal:
    """Keeps a file equal to a history, by cutting off what was undone and adding what is new."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.ids: list[str] = []
        self._ends = [0]
        with checking(path, "list of edits"):
            for line in _lines(path):
                self.ids.append(json.loads(line)["id"])
                self._ends.append(self._ends[-1] + len(line))

    def keep(self, actions: Sequence[Action]) -> None:
        ids = [action.id for action in actions]
        shared = sum(ours == stored for ours, stored in zip(ids, self.ids, strict=False))
        lines = [_line(action) for action in actions[shared:]]
        with explained(self._path), self._path.open("ab") as stream:
            stream.truncate(self._ends[shared])
            del self.ids[shared:], self._ends[shared + 1 :]
            stream.writelines(lines)
            stream.flush()
            os.fsync(stream.fileno())
        self.ids = ids
        for line in lines:
            self._ends.append(self._ends[-1] + len(line))


def replayed(
    path: Path, labels: np.ndarray, review: Review
) -> tuple[np.ndarray, Review, tuple[Action, ...]]:
    """Make a file's edits to these labels, in place. Give the labels, the review and the edits."""
    actions = []
    with checking(path, "list of edits"):
        for line in _lines(path):
            stored = json.loads(line)
            require_form("edit", stored, {"id": str, "did": str, "runs": str, "review": dict})
            runs = _runs(stored["runs"], labels)
            after = changed_fields(review, stored["review"], labels, path)
            before = {name: getattr(review, name) for name in after}
            labels, review = runs.write(labels), replace(review, **after)
            call = _call(stored["call"])
            actions.append(Action(stored["did"], runs, before, after, call, stored["id"]))
    return labels, review, tuple(actions)


def runs_as_text(*columns: np.ndarray) -> str:
    return " ".join(map(str, np.column_stack(columns).ravel().tolist()))


def _lines(path: Path) -> Iterator[bytes]:
    if path.is_file():
        require_memory(_BYTES_PER_BYTE * path.stat().st_size, f"Opening {path}", "")
        with path.open("rb") as stream:
            # A line without its end was being written when the program was killed.
            yield from (line for line in stream if line.endswith(b"\n"))


def _line(action: Action) -> bytes:
    runs = action.runs
    stored = {
        "id": action.id,
        "did": action.outcome,
        "call": action.call,
        "review": review_changes(action.before, action.after),
        "runs": runs_as_text(runs.starts, runs.lengths, runs.after),
    }
    return json.dumps(stored, default=lambda value: value.tolist()).encode("ascii") + b"\n"


def _runs(text: str, labels: np.ndarray) -> Runs:
    starts, lengths, after = np.array(text.split(), np.int64).reshape(-1, 3).T
    require_within("runs of an edit", np.concatenate([starts, lengths - 1]), 0, labels.size - 1)
    # In order and apart, so that together they hold no more voxels than the image.
    require_within(
        "gaps of an edit", np.append(starts[1:], labels.size) - starts - lengths, 0, 2**62
    )
    require_within("labels of an edit", after, min(np.iinfo(labels.dtype).min, 0), 2**32 - 1)
    require_memory(_BYTES_PER_VOXEL * int(lengths.sum()), "Making an edit again", "")
    at = Runs(starts, lengths, after, after).indices(labels.shape)
    return Runs.of([(at, labels[at], np.repeat(after, lengths))], labels.shape)


def _call(stored: Any) -> tuple[str, tuple[int, ...]] | None:
    if stored is None:
        return None
    require_form("call", stored, (str, [int]))
    if stored[0] not in CALLS:
        raise ValueError("not a method")
    return stored[0], tuple(stored[1])
