"""The error of the harmonics against their order L, and the choice of L."""

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.sample import ShapeSample
from napari_grainsmith.shell.settings import MAX_ORDER
from napari_grainsmith.shell.shape import Shell
from napari_grainsmith.shell.simulate import image_of

_OVER_A_BALL = 1.25
_OF_THE_RADIUS = 0.01
_LOWEST_CHOSEN = 2
_SIZE_CLASSES = 5
_BALLS_PER_CLASS = 7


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

    That is nearly as closely as a perfect ball on the same voxels, or to 1 % of the radius.
    """
    errors, radii = fit_errors(sample), sample.diameters[:, None] / 2
    by_voxels = _OVER_A_BALL * _errors_of_balls(sample)
    close_enough = np.median(errors / np.maximum(by_voxels, _OF_THE_RADIUS * radii), axis=0) <= 1
    if close_enough.any():
        return max(int(np.argmax(close_enough)), _LOWEST_CHOSEN)
    if (missed := np.median(errors / radii, axis=0)[-1]) > 2 * _OF_THE_RADIUS:
        warn(
            f"Even harmonics of order {MAX_ORDER} miss the radius of these {sample.noun} by "
            f"{missed:.1%}, so the model's shells are smoother."
        )
    return MAX_ORDER


def _errors_of_balls(sample: ShapeSample) -> np.ndarray:
    """Give, for each row, the errors that its voxels cause in a ball of about its size."""
    coarsest = sample.spacings.max(axis=1, keepdims=True)
    errors = np.zeros((len(sample), MAX_ORDER + 1))
    rng = np.random.default_rng(0)
    by_size = np.argsort(sample.diameters / coarsest[:, 0])
    for rows in np.array_split(by_size, min(_SIZE_CLASSES, len(sample))):
        balls = ShapeSample.joined(
            [
                image_of(Shell.sphere(sample.diameters[row]), sample.spacings[row], rng.random(3))
                for row in rng.choice(rows, _BALLS_PER_CLASS)
            ]
        )
        in_voxels = fit_errors(balls) / balls.spacings.max(axis=1, keepdims=True)
        errors[rows] = np.median(in_voxels, axis=0) * coarsest[rows] if len(balls) else 0
    return errors
