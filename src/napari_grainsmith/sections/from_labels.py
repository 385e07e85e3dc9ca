"""From a label image to a section, with a small number for each grain and 0 for none."""

import math

import numpy as np
from skimage import measure

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.checks import require_between, require_positive
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.sections.outline import surrounding_label
from napari_grainsmith.sections.particles import centred_on_largest
from napari_grainsmith.sections.pores import with_gaps_as_pores
from napari_grainsmith.sections.section import Section

# A judgement: users' own numbers are kept as long as a table with a row for each stays small.
_LARGEST_KEPT_NUMBER = 2**20
# In pixels. A judgement: in a grey picture, equal values seldom lie side by side.
_LEAST_TYPICAL_PIECE = 4
# A judgement: gaps cut slivers off a grain, but more than this share apart from the main pieces
# means that grains share numbers.
_STRAY_SHARE = 0.25
# Measured: opening a square image peaks at 42 bytes a pixel, and padded it has 4 times the pixels.
_BYTES_PER_PADDED_PIXEL = 12


def section_from_labels(
    labels: np.ndarray,
    pixel_size: float,
    *,
    centre: tuple[float, float] | None = None,
    origin: tuple[float, float] = (0.0, 0.0),
    height: float | None = None,
    name: str = "section",
    gaps_are_pores: bool = False,
) -> Section:
    """Make a section from a label image of one particle.

    Parameters
    ----------
    labels
        (y, x) whole numbers, one per grain, and 0 for the background and for gaps. They are kept,
        unless they run past a million: then the grains are numbered from 1 in the same order.
    pixel_size
        In µm.
    centre
        The particle's centre (y, x) in µm. By default the centroid of the largest particle's
        outline, completed by a circle where the image's edge cuts it.
    origin
        Where pixel (0, 0) lies, (y, x) in µm.
    height
        The cut's distance from the particle's centre in µm, if known.
    name
        What messages call the section.
    gaps_are_pores
        Take the zeros within the particle as pores. By default a fit fills them.

    Returns
    -------
    Section
        It has no orientations, since a label image holds none.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> import numpy as np
    >>> labels = np.arange(1, 17).reshape(4, 4).repeat(5, axis=0).repeat(5, axis=1)
    >>> grainsmith.section_from_labels(np.pad(labels, 2), pixel_size=0.5).centre
    (5.75, 5.75)
    """
    if pixel_size is None:
        raise InputError(f"{name} has no scale. Give it in µm with `pixel_size`.")
    require_positive("pixel size", pixel_size)
    require_between("cut height", height, 0)
    if not hasattr(labels, "shape"):
        try:
            labels = np.array(labels)
        except ValueError as error:
            raise InputError("`labels` must be a 2D image, with rows of one length.") from error
    plane, _ = compacted(as_label_plane(labels, name))
    placed = origin if centre is None else centre
    section = Section(plane, float(pixel_size), placed, origin, height, name=name)
    section = section if centre is not None else centred_on_largest(section)
    return with_gaps_as_pores(section) if gaps_are_pores else section


def as_label_plane(image: np.ndarray, name: str) -> np.ndarray:
    """Check that an image is a plane of whole numbers. Negative values and NaN become 0."""
    if sum(side > 1 for side in image.shape) != 2:
        raise InputError(
            f"{name} has the shape {tuple(image.shape)}, and a section is one 2D label image. "
            "Save each cut as a file of its own, with one whole number per grain."
        )
    require_room(*(side for side in image.shape if side > 1), name=name)
    plane = np.squeeze(np.asarray(image))
    if plane.dtype.kind == "f":
        plane = np.where(np.isfinite(plane), plane, 0)
        if (plane % 1).any() or float(plane.max()) >= 2.0**64:
            raise _not_labels(name)
    elif plane.dtype.kind not in "biu":
        raise _not_labels(name)
    plane = np.maximum(plane, 0).astype(np.uint64)
    if not plane.any():
        raise InputError(f"{name} holds no grains: every pixel is 0. Choose another image.")
    return plane


def require_room(rows: float, columns: float, *, name: str) -> None:
    """Refuse an image that the free memory could not work on. Its file may be tiny."""
    # Closing the outline pads the image by up to this, which matters for a long, thin one.
    padding = math.sqrt(rows * columns)
    size = _BYTES_PER_PADDED_PIXEL * (rows + padding) * (columns + padding)
    require_memory(size, f"{name}, of {rows:.0f} × {columns:.0f} pixels,", "Crop or bin it.")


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
    """Correct a background that is not 0 and grains that share a number. Refuse a grey picture."""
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


def _not_labels(name: str) -> InputError:
    return InputError(
        f"{name} looks like a greyscale picture, not a label image. Give an image with one whole "
        "number per grain, or the EBSD map itself."
    )
