"""Descriptors of a section that no fit looks at: chord lengths and neighbour counts."""

import numpy as np


def chords(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the label and the length in pixels of each unbroken run along the rows and columns."""
    line = np.concatenate([np.pad(image, [(0, 0), (1, 1)]).ravel() for image in (labels, labels.T)])
    starts = np.flatnonzero(line[1:] != line[:-1]) + 1
    owners, lengths = line[starts[:-1]], np.diff(starts)
    return owners[owners > 0], lengths[owners > 0]


def neighbour_counts(labels: np.ndarray) -> np.ndarray:
    """Count, in the row of each label, the grains that share a pixel's edge with it."""
    base = int(labels.max()) + 1
    keys = []
    for first, second in ((labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:])):
        touching = (first != second) & (first > 0) & (second > 0)
        low, high = np.sort([first[touching], second[touching]], axis=0).astype(np.int64)
        keys.append(low * base + high)
    return np.bincount(
        np.concatenate(np.divmod(np.unique(np.concatenate(keys)), base)), minlength=base
    )
