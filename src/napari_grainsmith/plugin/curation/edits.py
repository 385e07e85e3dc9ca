"""The edits. Each is one step of napari's history, reads only boxes, and says what it did."""

from collections.abc import Sequence

import cc3d
import numpy as np
from scipy import ndimage

from napari_grainsmith.ct.boxes import Box, starts
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.curation import splitting
from napari_grainsmith.plugin.curation.boxes import Patch, indices_in, joined
from napari_grainsmith.plugin.curation.ledger import Ledger
from napari_grainsmith.plugin.curation.review import Rejected, change_review
from napari_grainsmith.plugin.curation.session import Curation

# Half the width, in voxels, of the widest crack that a merge closes.
_CLOSING_RADII = (1.5, 3.0, 4.5)


def merge(curation: Curation, kept: int, other: int) -> str:
    """Give ``other`` the label ``kept``, and close a crack between them."""
    ledger = curation.ready()
    first, second = _patch(ledger, kept), _patch(ledger, other)
    box = joined(first.box, second.box)
    masks = first.mask_in(box), second.mask_in(box)
    # The shell fit measures each connected piece as a particle of its own.
    crack = _crack_between(*masks, ledger.snapshot.data[box] == 0)
    if crack is None:
        raise InputError(f"Labels {kept} and {other} do not touch, so they were not merged.")
    curation.write([(indices_in(box, masks[1] | crack), kept)])
    return f"Merged {other} into {kept}{', and closed the crack' if crack.any() else ''}."


def delete(curation: Curation, label: int) -> str:
    curation.write([(_patch(curation.ready(), label).indices, 0)])
    return f"Deleted {label}."


def split_by_points(curation: Curation, points: np.ndarray) -> str:
    """Divide the label under (n, ndim) voxels into a piece for each."""
    ledger = curation.ready()
    points = np.unique(points, axis=0)
    under = np.unique(ledger.snapshot.data[tuple(points.T)]) if len(points) else points
    if len(points) < 2 or len(under) != 1 or under[0] == 0:
        raise InputError("Click two or more points in one label, one in each piece.")
    label = int(under[0])
    patch, snapshot = _patch(ledger, label), ledger.snapshot
    local = points - starts(patch.box)
    relief = snapshot.ancestry.relief(patch) if snapshot.ancestry else None
    if relief is None:
        pieces = splitting.split_at_necks(patch.mask, local, snapshot.steps / snapshot.steps.min())
    else:
        pieces = splitting.split_at_ridges(patch.mask, local, relief)
    return _split(curation, label, patch.box, pieces)


def split_along(
    curation: Curation, path: np.ndarray, plane: tuple[int, int], preferred: int | None = None
) -> str:
    """Cut along a path of (n, ndim) positions in one slice, whose axes are ``plane``.

    It cuts ``preferred`` if it crosses that label, else the label that most of it lies in.
    """
    ledger = curation.ready()
    data, axes = ledger.snapshot.data, list(plane)
    pixels = splitting.pixels_on(path[:, axes], tuple(data.shape[axis] for axis in axes))
    voxels = np.tile(np.rint(path[0]).astype(int), (len(pixels), 1))
    voxels[:, axes] = pixels
    under = data[tuple(voxels[np.all((voxels >= 0) & (voxels < data.shape), axis=1)].T)]
    crossed, lengths = np.unique(under[under > 0], return_counts=True)
    if not len(crossed):
        raise InputError("The line crosses no label. Drag it across the one to cut.")
    label = preferred if preferred and preferred in crossed else int(crossed[lengths.argmax()])
    patch = _patch(ledger, label)
    pieces = splitting.split_by_line(patch.mask, (path - starts(patch.box))[:, axes], plane)
    return _split(curation, label, patch.box, pieces)


def accept(curation: Curation, labels: Sequence[int]) -> str:
    """Mark labels as right. Those that were rejected come back first."""
    ledger = curation.ready()
    if back := [label for label in labels if label in ledger.rejected(curation.review)]:
        return _restore(curation, back)
    marks = {label: ledger.fingerprint(label) for label in labels if label in ledger.boxes}
    change_review(curation.layer, accepted={**curation.review.accepted, **marks})
    return f"Accepted {_named(labels)}."


def reopen(curation: Curation, labels: Sequence[int]) -> str:
    """Take back the acceptance of labels."""
    accepted = curation.review.accepted
    change_review(curation.layer, accepted={n: accepted[n] for n in accepted.keys() - set(labels)})
    return f"Reopened {_named(labels)}."


def reject(curation: Curation, labels: Sequence[int]) -> str:
    """Erase labels, and keep their voxels and rows so that they can be taken back."""
    ledger = curation.ready()
    patches = {label: _patch(ledger, label) for label in labels if label in ledger.boxes}
    if not patches:
        raise InputError(f"Already rejected: {_named(labels)}.")
    rows = curation.table.loc[list(patches)].to_dict("index")
    indices = zip(*(patch.indices for patch in patches.values()), strict=True)
    curation.write([(tuple(map(np.concatenate, indices)), 0)])
    rejected = {label: Rejected(patch, rows[label]) for label, patch in patches.items()}
    change_review(curation.layer, rejected={**curation.review.rejected, **rejected})
    return f"Rejected {_named(list(patches))}."


def _restore(curation: Curation, labels: Sequence[int]) -> str:
    curation.make_room(max(labels))
    data, pieces = curation.layer.data, {}
    for label in labels:
        patch = curation.review.rejected[label].patch
        if (free := patch.mask & (data[patch.box] == 0)).any():
            pieces[label] = indices_in(patch.box, free)
    if not pieces:
        raise InputError(f"Other labels have taken the place of {_named(labels)}.")
    curation.write((indices, label) for label, indices in pieces.items())
    return f"Restored {_named(list(pieces))}."


def _split(curation: Curation, label: int, box: Box, pieces: np.ndarray) -> str:
    numbers, sizes = np.unique(pieces[pieces > 0], return_counts=True)
    if len(numbers) < 2:
        raise InputError(f"That does not divide label {label}. Aim nearer to its middle.")
    smaller = numbers[np.argsort(-sizes, kind="stable")[1:]]
    fresh = curation.new_labels(len(smaller))
    curation.write(
        (indices_in(box, pieces == n), new) for n, new in zip(smaller, fresh, strict=True)
    )
    return f"Split {label} into {', '.join(map(str, [label, *fresh[:-1]]))} and {fresh[-1]}."


def _crack_between(first: np.ndarray, second: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Find the free voxels that join two masks: none if they touch, and None if they are far."""
    if _are_joined(first, second, first | second):
        return np.zeros_like(free)
    margin = int(_CLOSING_RADII[-1]) + 1
    inside = (slice(margin, -margin),) * first.ndim
    away = [ndimage.distance_transform_edt(~np.pad(mask, margin)) for mask in (first, second)]
    crack = None
    for radius in _CLOSING_RADII:
        closed = ndimage.distance_transform_edt(np.minimum(*away) <= radius) > radius
        wider = (closed & (np.add(*away) <= 2 * radius + 1))[inside] & free
        if crack is not None:
            return crack | wider  # a crack's width varies, so go one step past its narrowest place
        if _are_joined(first, second, first | second | wider):
            crack = wider
    return crack


def _are_joined(first: np.ndarray, second: np.ndarray, solid: np.ndarray) -> bool:
    pieces = cc3d.connected_components(solid, connectivity=26 if solid.ndim == 3 else 8)
    return bool(np.isin(pieces[second], np.unique(pieces[first])).any())


def _patch(ledger: Ledger, label: int) -> Patch:
    if (patch := ledger.patch(label)) is None:
        raise InputError(f"There is no label {label} any more.")
    return patch


def _named(labels: Sequence[int]) -> str:
    return str(labels[0]) if len(labels) == 1 else f"{len(labels)} labels"
