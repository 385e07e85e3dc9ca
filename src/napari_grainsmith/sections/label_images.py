"""Label images from other programs, brought to one form: a small number per grain, 0 for none."""

import numpy as np
from skimage import measure

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import label_dtype

_LARGEST_KEPT_NUMBER = 2**20
_LEAST_TYPICAL_PIECE = 4
# Gaps cut slivers off a grain. More than this apart from the main pieces means shared numbers.
_STRAY_SHARE = 0.25
_BACKGROUND_AREA_RATIO = 20


def as_label_plane(image: np.ndarray, name: str) -> np.ndarray:
    """Check that an image is a plane of whole numbers. Negative values and NaN become 0."""
    if sum(side > 1 for side in image.shape) != 2:
        raise InputError(
            f"{name} has the shape {tuple(image.shape)}, and a section is one 2D label image. "
            "Save each cut as a file of its own, with one whole number per grain."
        )
    plane = np.squeeze(np.asarray(image))
    if plane.dtype.kind == "f":
        plane = np.where(np.isfinite(plane), plane, 0)
    if plane.dtype.kind not in "biuf" or (plane.dtype.kind == "f" and (plane % 1).any()):
        raise _not_labels(name)
    plane = np.maximum(plane, 0).astype(np.uint64)
    if not plane.any():
        raise InputError(f"{name} holds no grains: every pixel is 0. Choose another image.")
    return plane


def compacted(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Renumber from 1 if the numbers are too large to index a table.

    Returns the labels, and the number that each had before.
    """
    largest = int(labels.max())
    if largest <= _LARGEST_KEPT_NUMBER:
        return labels.astype(label_dtype(largest)), np.arange(largest + 1)
    numbers = np.union1d(labels, np.zeros(1, labels.dtype))
    return np.searchsorted(numbers, labels).astype(label_dtype(len(numbers))), numbers


def one_number_per_grain(labels: np.ndarray, name: str) -> np.ndarray:
    """Mend a background that is not 0 and grains that share a number. Refuse a grey picture."""
    background = surrounding_label(labels)
    if background is not None:
        warn(f"One label surrounds the others in {name}. It is taken as the background.")
        labels = np.where(labels == background, 0, labels)
    # In a binary image, boundaries drawn one pixel wide part grains only across pixel edges.
    is_binary = not np.any((labels > 0) & (labels < labels.max()))
    pieces = measure.label(labels, connectivity=1 if is_binary else 2)
    areas = np.bincount(pieces.ravel())[1:]
    if np.median(areas[pieces[pieces > 0] - 1]) < _LEAST_TYPICAL_PIECE:
        raise _not_labels(name)
    owners = np.zeros(len(areas) + 1, int)
    owners[pieces] = labels
    main_areas = np.zeros(int(labels.max()) + 1)
    np.maximum.at(main_areas, owners[1:], areas)
    if main_areas.sum() >= (1 - _STRAY_SHARE) * areas.sum():
        return labels
    warn(f"{name} uses the same number for separate grains. Each piece is taken as one grain.")
    return pieces.astype(label_dtype(int(pieces.max())))


def surrounding_label(labels: np.ndarray) -> int | None:
    """Find a label that dwarfs the others and holds most of the image's edge, if there is one."""
    edge = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    edge_counts = np.bincount(edge)
    commonest = int(edge_counts.argmax())
    if commonest == 0 or edge_counts[commonest] < len(edge) / 2:
        return None
    areas = np.bincount(labels.ravel())
    others = np.delete(areas, [0, commonest])
    if not others.any() or areas[commonest] < _BACKGROUND_AREA_RATIO * others[others > 0].mean():
        return None
    return commonest


def _not_labels(name: str) -> InputError:
    return InputError(
        f"{name} looks like a greyscale picture, not a label image. Give an image with one whole "
        "number per grain, or the EBSD map itself."
    )
