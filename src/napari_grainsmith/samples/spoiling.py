"""The gaps that EBSD leaves, put into a synthetic section."""

import numpy as np
from skimage.draw import disk

_HOLE_RADII = (1.5, 4.0)  # pixels: smaller than a grain, at the usual ten or so across one


def with_gaps(
    labels: np.ndarray,
    boundary_share: float = 0.3,
    holes: int = 5,
    rng: np.random.Generator | int | None = None,
) -> np.ndarray:
    """Copy a label image, with 0 in holes and in a share of the pixels beside another grain."""
    rng = np.random.default_rng(rng)
    touching = np.zeros(labels.shape, bool)
    for image, marks in ((labels, touching), (labels.T, touching.T)):
        meet = (image[1:] != image[:-1]) & (image[1:] > 0) & (image[:-1] > 0)
        marks[1:] |= meet
        marks[:-1] |= meet
    spoiled = labels.copy()
    spoiled[touching & (rng.random(labels.shape) < boundary_share)] = 0
    for centre in rng.permutation(np.argwhere(labels))[:holes]:
        spoiled[disk(tuple(centre), rng.uniform(*_HOLE_RADII), shape=labels.shape)] = 0
    return spoiled
