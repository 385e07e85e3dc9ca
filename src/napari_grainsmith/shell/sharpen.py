"""Take out of measured harmonics what the voxels did to them.

Voxels round off fine relief and add noise of their own. A law fitted to that would give shells that
are measured as smoother than the data, or rougher where the particles are smooth.
"""

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.isotropic import log_roughness
from napari_grainsmith.shell.measure import in_threads
from napari_grainsmith.shell.sample import ShapeSample
from napari_grainsmith.shell.shape import Shell
from napari_grainsmith.shell.simulate import image_of

_SHELLS_PER_ROUND = (60, 100, 250)
_FEWEST_FOR_TRENDS = 30
_LARGEST_GAIN = 2.0


def sharpened(
    coefficients: np.ndarray, sample: ShapeSample, seed: int, progress: Progress
) -> np.ndarray:
    """Scale orders 2 and up so that the shells, imaged as the sample was, measure as it did."""
    order = harmonics.order_of(coefficients)
    if order < 2:
        return coefficients
    rng = np.random.default_rng(seed)
    trends = _trends(coefficients, sample)
    norms, result = harmonics.order_norms(coefficients), coefficients
    done = np.cumsum([0, *_SHELLS_PER_ROUND]) / sum(_SHELLS_PER_ROUND)
    for i, count in enumerate(_SHELLS_PER_ROUND):
        rows = np.resize(rng.permutation(len(sample)), min(count, 2 * len(sample)))
        step = part_of(progress, done[i], done[i + 1])
        losses = _losses(result[rows], sample.spacings[rows], rng.random((len(rows), 3)), step)
        # One particle's own loss is mostly chance, so it takes that of particles like it.
        gains = np.exp(trends @ np.linalg.lstsq(trends[rows], losses)[0])
        gains = np.clip(gains, 1 / _LARGEST_GAIN**2, _LARGEST_GAIN)
        scaled = np.hstack([norms[:, :2], norms[:, 2:] * gains])
        result = harmonics.with_norms(coefficients, scaled)
    return result


def _trends(coefficients: np.ndarray, sample: ShapeSample) -> np.ndarray:
    """Give what the loss depends on: a constant, the size in voxels and the fine roughness."""
    if len(sample) < _FEWEST_FOR_TRENDS:
        return np.ones((len(sample), 1))
    roughness = log_roughness(coefficients)
    fine = roughness[:, roughness.shape[1] // 2 :].mean(axis=1)
    across = np.log(sample.diameters / sample.spacings.max(axis=1))
    return np.column_stack([np.ones(len(sample)), across, fine])


def _losses(
    coefficients: np.ndarray, spacings: np.ndarray, placements: np.ndarray, progress: Progress
) -> np.ndarray:
    """Give the log of each order's true roughness over its measured one, from order 2."""

    def loss(row: int) -> np.ndarray:
        shell = Shell(coefficients[row])
        imaged = image_of(shell, spacings[row], placements[row])
        if len(imaged) == 0:
            return np.zeros(shell.order - 1)
        measured = harmonics.fit_coefficients(imaged.radii[0], shell.order)
        # A large shell is imaged on coarser voxels, and blur goes with their size squared.
        share = (spacings[row, 0] / imaged.spacings[0, 0]) ** 2
        return share * (log_roughness(shell.coefficients) - log_roughness(measured))[1:]

    stage = "Correcting for the voxels"
    return np.array(list(in_threads(loss, range(len(coefficients)), progress, stage)))
