"""Labels in their bounding boxes, so that an edit costs the same in an image of any size."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_grainsmith.ct.boxes import Box, starts, stops
from napari_grainsmith.shell.regions import find_regions

Indices = tuple[np.ndarray, ...]


def find_boxes(labels: np.ndarray) -> tuple[dict[int, Box], dict[int, int]]:
    """Find every label's box and its number of voxels, in one pass over the image."""
    regions = find_regions(labels if labels.ndim == 3 else labels[None])[1]
    numbers = regions.ids.tolist()
    starts, stops = regions.first[:, -labels.ndim :], regions.last[:, -labels.ndim :] + 1
    boxes = (tuple(map(slice, a, b)) for a, b in zip(starts.tolist(), stops.tolist(), strict=True))
    sizes = regions.counts.tolist()
    return dict(zip(numbers, boxes, strict=True)), dict(zip(numbers, sizes, strict=True))


def joined(first: Box, second: Box) -> Box:
    """Give the smallest box that holds both."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)


def padded(box: Box, shape: tuple[int, ...], margin: int = 1) -> Box:
    """Widen a box on every side, as far as the image allows."""
    pairs = zip(box, shape, strict=True)
    return tuple(slice(max(s.start - margin, 0), min(s.stop + margin, n)) for s, n in pairs)


def indices_in(box: Box, mask: np.ndarray) -> Indices:
    """Convert a mask of a box to indices of the whole image."""
    return tuple(along + side.start for along, side in zip(np.nonzero(mask), box, strict=True))


def add_box(boxes: dict[int, Box], label: int, box: Box) -> None:
    """Let a label's box grow to hold another."""
    boxes[label] = joined(boxes[label], box) if label in boxes else box


def add_changes(boxes: dict[int, Box], indices: Indices, before: Any, after: Any) -> None:
    """Let each label's box hold the voxels that it loses or gains, from old and new labels."""
    for values in (before, after):
        order = np.argsort(values, kind="stable")
        labels, firsts = np.unique(values[order], return_index=True)
        lows, highs = (
            np.column_stack([end.reduceat(along[order], firsts) for along in indices])
            for end in (np.minimum, np.maximum)
        )
        for label, low, high in zip(
            labels.tolist(), lows.tolist(), (highs + 1).tolist(), strict=True
        ):
            if label > 0:
                add_box(boxes, label, tuple(map(slice, low, high)))


@dataclass(frozen=True, eq=False)
class Patch:
    """One label's voxels, as a mask of the smallest box that holds them."""

    box: Box
    mask: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, label: int, box: Box) -> "Patch | None":
        """Cut a label out of a box that holds all of it. None where the label is gone."""
        mask = labels[box] == label
        found = ndimage.find_objects(mask.view(np.uint8), max_label=1)[0]
        if found is None:
            return None
        pairs = zip(box, found, strict=True)
        return cls(tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs), mask[found])

    @property
    def indices(self) -> Indices:
        return indices_in(self.box, self.mask)

    @property
    def fingerprint(self) -> int:
        """A number that changes when any voxel does."""
        place = np.concatenate([starts(self.box), stops(self.box)]).astype("<i8")
        return zlib.crc32(place.tobytes() + np.packbits(self.mask).tobytes())

    def mask_in(self, box: Box) -> np.ndarray:
        """Give the mask of a larger box."""
        margins = zip(starts(self.box) - starts(box), stops(box) - stops(self.box), strict=True)
        return np.pad(self.mask, list(margins))
