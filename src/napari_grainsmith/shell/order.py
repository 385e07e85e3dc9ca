"""The error of the harmonics against their order L, and the choice of L."""

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.sample import ShapeSample
from napari_grainsmith.shell.settings import MAX_ORDER

VOXEL_TOLERANCE = 0.2
RADIUS_TOLERANCE = 0.01

_LOWEST_CHOSEN = 2


def fourier_amplitudes(radii: np.ndarray) -> np.ndarray:
    """Give what each frequency, from 0, adds to the root mean square of outlines' radii."""
    amplitudes = np.abs(np.fft.rfft(radii, axis=1)) / radii.shape[1]
    amplitudes[:, 1:-1] *= np.sqrt(2)
    return amplitudes


def fit_errors(sample: ShapeSample) -> np.ndarray:
    """Give each row's root mean square error in µm, for every order from 0 to ``MAX_ORDER``."""
    if sample.dimensions == 3:
        return harmonics.fit_errors(sample.radii)
    powers = fourier_amplitudes(sample.radii) ** 2
    from_here_up = np.cumsum(powers[:, ::-1], axis=1)[:, ::-1]
    return np.sqrt(from_here_up[:, 1 : MAX_ORDER + 2])


def choose_order(sample: ShapeSample) -> int:
    """Find the lowest order that fits half of the sample as closely as it was measured.

    That is to a fifth of a voxel, or to 1 % of the radius where the voxels are finer still.
    """
    allowed = np.maximum(
        VOXEL_TOLERANCE * sample.spacings.max(axis=1), RADIUS_TOLERANCE * sample.diameters / 2
    )
    close_enough = np.median(fit_errors(sample) / allowed[:, None], axis=0) <= 1
    if not close_enough.any():
        warn(
            f"The {sample.noun} have finer detail than harmonics of order {MAX_ORDER} can show, "
            "so the model's shells are smoother."
        )
        return MAX_ORDER
    return max(int(np.argmax(close_enough)), _LOWEST_CHOSEN)
