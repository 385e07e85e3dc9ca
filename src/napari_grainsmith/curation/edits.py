"""The edits. Each reads only its labels' boxes, and gives an `Edit` for its caller to make."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cc3d
import numpy as np

from napari_grainsmith.compute.distance import distance_map
from napari_grainsmith.ct.boxes import Box, starts
from napari_grainsmith.curation import splitting
from napari_grainsmith.curation.actions import Action, Runs
from napari_grainsmith.curation.measuring import MeasuredLabels
from napari_grainsmith.curation.patches import Indices, Patch, indices_in, joined
from napari_grainsmith.curation.pores import Pores
from napari_grainsmith.curation.review import Rejected
from napari_grainsmith.data.errors import InputError

# Half the width, in voxels, of the cracks that a merge closes. The largest is a judgement: a larger
# one would close wider cracks, but also join particles that only lie near each other.
_CLOSING_RADII = (1.5, 3.0, 4.5)


@dataclass(frozen=True, eq=False)
class Edit:
    """What to tell the user, voxels with their new labels, and the review's fields that change.

    ``call`` is as in `Action`. A split has none, since the numbers of its pieces depend on edits
    that were undone.
    """

    outcome: str
    pieces: Sequence[tuple[Indices, int]] = ()
    review: Mapping[str, Any] = field(default_factory=dict)
    call: tuple[str, tuple[int, ...]] | None = None

    def action(self, measured: MeasuredLabels) -> Action:
        """Record what this edit will do. Call it before the edit is made."""
        data = measured.image.data
        runs = Runs.of([(at, data[at], label) for at, label in self.pieces], data.shape)
        after = dict(self.review)
        if len(kept := measured.rejections_kept(runs)) < len(measured.review.rejected):
            after.setdefault("rejected", kept)
        before = {name: getattr(measured.review, name) for name in after}
        return Action(self.outcome, runs, before, after, self.call).displacing(measured.pores)


def merge(measured: MeasuredLabels, kept: int, other: int) -> Edit:
    """Give ``other`` the label ``kept``, and close a crack between them."""
    if kept == other:
        raise InputError(f"Label {kept} cannot be merged with itself. Give two labels.")
    first, second = _patch(measured, kept), _patch(measured, other)
    box = joined(first.box, second.box)
    masks = first.mask_in(box), second.mask_in(box)
    # The shell fit measures each connected piece as a particle of its own.
    crack = _crack_between(*masks, measured.image.data[box] == 0)
    if crack is None:
        raise InputError(f"Labels {kept} and {other} do not touch, so they were not merged.")
    outcome = f"Merged {other} into {kept}{', and closed the crack' if crack.any() else ''}."
    return Edit(outcome, [(indices_in(box, masks[1] | crack), kept)], call=("merge", (kept, other)))


def delete(measured: MeasuredLabels, label: int) -> Edit:
    pieces = [(_patch(measured, label).indices, 0)]
    return Edit(f"Deleted {label}.", pieces, call=("delete", (label,)))


def split_by_points(measured: MeasuredLabels, points: np.ndarray) -> Edit:
    """Divide the label under (n, ndim) voxels into a piece for each."""
    image, points = measured.image, np.unique(points, axis=0)
    under = np.unique(image.data[tuple(points.T)]) if len(points) else points
    if len(points) < 2 or len(under) != 1 or under[0] <= 0:
        raise InputError("A split needs two or more points in one label, one in each piece.")
    label = int(under[0])
    patch, grains = _patch(measured, label), image.original_grains
    local = points - starts(patch.box)
    disorientation = grains.local_disorientation(patch) if grains else None
    if disorientation is None:
        pieces = splitting.split_at_necks(patch.mask, local, image.steps / image.steps.min())
    else:
        pieces = splitting.split_at_ridges(patch.mask, local, disorientation)
    return _split(measured, label, patch.box, pieces)


def split_along(
    measured: MeasuredLabels, path: np.ndarray, plane: tuple[int, int], preferred: int | None = None
) -> Edit:
    """Cut along a path of (n, ndim) positions in one slice, whose axes are ``plane``.

    It cuts ``preferred`` if it crosses that label, else the label that most of it lies in.
    """
    data, axes = measured.image.data, list(plane)
    pixels = splitting.pixels_on(path[:, axes], tuple(data.shape[axis] for axis in axes))
    voxels = np.tile(np.rint(path[0]).astype(int), (len(pixels), 1))
    voxels[:, axes] = pixels
    under = data[tuple(voxels[np.all((voxels >= 0) & (voxels < data.shape), axis=1)].T)]
    crossed, lengths = np.unique(under[under > 0], return_counts=True)
    if not len(crossed):
        raise InputError("The line crosses no label. Drag it across the one to cut.")
    label = preferred if preferred and preferred in crossed else int(crossed[lengths.argmax()])
    patch = _patch(measured, label)
    pieces = splitting.split_by_line(patch.mask, (path - starts(patch.box))[:, axes], plane)
    return _split(measured, label, patch.box, pieces)


def paint_pores(pores: Pores, places: np.ndarray, is_pore: bool) -> Edit:
    """Paint or erase pores at these flat indices. A pore erases the grain under it."""
    pieces = [(np.unravel_index(places, pores.shape), 0)] if is_pore else []
    outcome = "Painted pores." if is_pore else "Erased pores."
    return Edit(outcome, pieces, {"pores": pores.painted(places, is_pore).flips})


def accept(measured: MeasuredLabels, labels: Sequence[int]) -> Edit:
    """Mark labels as right."""
    marks = {label: _patch(measured, label).fingerprint for label in labels}
    accepted = {**measured.review.accepted, **marks}
    return Edit(f"Accepted {_named(labels)}.", (), {"accepted": accepted}, ("accept", (*labels,)))


def reopen(measured: MeasuredLabels, labels: Sequence[int]) -> Edit:
    """Take back the acceptance of labels."""
    marks = measured.review.accepted
    accepted = {label: marks[label] for label in marks.keys() - set(labels)}
    return Edit(f"Reopened {_named(labels)}.", (), {"accepted": accepted}, ("reopen", (*labels,)))


def reject(measured: MeasuredLabels, labels: Sequence[int]) -> Edit:
    """Erase labels, and keep their voxels and rows so that they can be restored."""
    earlier = measured.rejected()
    patches = {label: _patch(measured, label) for label in labels if label not in earlier}
    if not patches:
        raise InputError(f"Already rejected: {_named(labels)}.")
    rows = measured.table().loc[list(patches)].to_dict("index")
    indices = zip(*(patch.indices for patch in patches.values()), strict=True)
    rejected = {label: Rejected(patch, rows[label]) for label, patch in patches.items()}
    return Edit(
        f"Rejected {_named(list(patches))}.",
        [(tuple(map(np.concatenate, indices)), 0)],
        {"rejected": {**measured.review.rejected, **rejected}},
        ("reject", (*patches,)),
    )


def restore(measured: MeasuredLabels, labels: Sequence[int]) -> Edit:
    """Bring back those of the labels that are rejected, where no other has taken their place."""
    rejected, pieces = measured.rejected(), []
    if not (back := [label for label in dict.fromkeys(labels) if label in rejected]):
        raise InputError(f"Not rejected: {_named(labels)}.")
    for label in back:
        patch = rejected[label].patch
        if (free := patch.mask & (measured.image.data[patch.box] == 0)).any():
            pieces.append((indices_in(patch.box, free), label))
    if not pieces:
        raise InputError(f"Other labels have taken the place of {_named(back)}.")
    back = [label for _, label in pieces]
    return Edit(f"Restored {_named(back)}.", pieces, call=("restore", (*back,)))


def _split(measured: MeasuredLabels, label: int, box: Box, pieces: np.ndarray) -> Edit:
    numbers, sizes = np.unique(pieces[pieces > 0], return_counts=True)
    if len(numbers) < 2:
        raise InputError(f"That does not divide label {label}. Aim nearer to its middle.")
    smaller = numbers[np.argsort(-sizes, kind="stable")[1:]]
    first = max([measured.largest, *measured.review.rejected]) + 1  # a number that none has had
    fresh = range(first, first + len(smaller))
    return Edit(
        f"Split {label} into {', '.join(map(str, [label, *fresh[:-1]]))} and {fresh[-1]}.",
        [(indices_in(box, pieces == n), new) for n, new in zip(smaller, fresh, strict=True)],
    )


def _crack_between(first: np.ndarray, second: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Find the free voxels that join two masks: none if they touch, and None if they are far."""
    if _are_joined(first, second, first | second):
        return np.zeros_like(free)
    margin = int(_CLOSING_RADII[-1]) + 1
    inside = (slice(margin, -margin),) * first.ndim
    away = [distance_map(~np.pad(mask, margin)) for mask in (first, second)]
    crack = None
    for radius in _CLOSING_RADII:
        closed = distance_map(np.minimum(*away) <= radius) > radius
        wider = (closed & (np.add(*away) <= 2 * radius + 1))[inside] & free
        if crack is not None:
            return crack | wider  # a crack's width varies, so go one step past its narrowest place
        if _are_joined(first, second, first | second | wider):
            crack = wider
    return crack


def _are_joined(first: np.ndarray, second: np.ndarray, solid: np.ndarray) -> bool:
    pieces = cc3d.connected_components(solid, connectivity=26 if solid.ndim == 3 else 8)
    return bool(np.isin(pieces[second], np.unique(pieces[first])).any())


def _patch(measured: MeasuredLabels, label: int) -> Patch:
    if (patch := measured.patch(label)) is None:
        raise InputError(f"There is no label {label} in {measured.image.name}.")
    return patch


def _named(labels: Sequence[int]) -> str:
    return str(labels[0]) if len(labels) == 1 else f"{len(labels)} labels"
