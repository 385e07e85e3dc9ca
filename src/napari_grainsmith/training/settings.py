"""What the user can set for training, and what training reports. Free of torch."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from napari_grainsmith.data.checks import (
    make_plain,
    require_between,
    require_choice,
    require_positive,
)
from napari_grainsmith.data.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from napari_grainsmith.grains.model import GrainModel

DEVICES = ("cpu", "auto", "cuda", "mps")


@dataclass(frozen=True)
class Preset:
    """A training method. docs/method.md gives the reason for each difference."""

    steps: int
    patience: int | None
    uses_profiles: bool
    averaging: float
    rounds_generated: bool
    generator_rate: float
    discriminator_rate: float
    normalises_gradients: bool
    batch: int
    augmentation: float
    resting_loss: float
    restraint: float


PRESET_VALUES = {
    # Judgements that trade the paper's caution for minutes of training instead of hours.
    "default": Preset(
        steps=2000,
        patience=4,
        uses_profiles=True,
        averaging=0.99,
        rounds_generated=True,
        generator_rate=5e-4,
        discriminator_rate=4e-4,
        normalises_gradients=False,
        batch=32,
        augmentation=0.1,
        resting_loss=0.09,
        restraint=1.0,
    ),
    # The published schedule (Fuchs et al. 2025).
    "paper": Preset(
        steps=20_000,
        patience=None,
        uses_profiles=False,
        averaging=0.0,
        rounds_generated=False,
        generator_rate=1e-4,
        discriminator_rate=1e-4,
        normalises_gradients=True,
        batch=64,
        augmentation=0.2,
        resting_loss=0.09,
        restraint=0.0,
    ),
}
PRESETS = tuple(PRESET_VALUES)


@dataclass(frozen=True)
class TrainingSettings:
    """Settings of `fit_grains`.

    Attributes
    ----------
    pixel_size
        In µm, for label images. It overrides what their files say.
    steps
        Train the GAN exactly this long. 0 skips it, and torch is then not imported. By default it
        stops when the discriminator cannot tell real from generated, or the fit no longer improves.
    seed
        The same seed gives the same model on the same machine.
    resume
        Go on from the checkpoint beside the output, if there is one.
    preset
        ``default``, or ``paper`` for the published model and schedule.
    device
        ``cpu``, ``cuda``, ``mps``, or ``auto`` for a GPU where there is one.
    heights
        Each section's distance from the particle's centre in µm, or None to have it estimated.
    symmetry
        The Laue class, for EBSD maps that state none.
    gaps_are_pores
        Take a label image's zeros within the particle as pores. By default they are filled.

    Examples
    --------
    Skip the GAN, and state that the first of two cuts is central.

    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.TrainingSettings(steps=0, heights=[0, None])
    >>> settings.heights
    (0, None)
    """

    pixel_size: float | None = None
    steps: int | None = None
    seed: int = 0
    resume: bool = False
    preset: str = "default"
    device: str = "cpu"
    heights: tuple[float | None, ...] | None = None
    symmetry: str | None = None
    gaps_are_pores: bool = False

    def __post_init__(self) -> None:
        make_plain(self, whole=("steps", "seed"))
        require_positive("pixel size", self.pixel_size)
        require_between("number of steps", self.steps, 0)
        require_between("seed", self.seed, 0)
        require_choice("preset", self.preset, PRESETS)
        require_choice("device", self.device, DEVICES)
        if not isinstance(self.heights, tuple | None):
            raise InputError(
                f"`heights` must be a list with one height for each section, not {self.heights!r}."
            )
        for height in self.heights or ():
            require_between("height of a cut", height, 0)


@dataclass(frozen=True, eq=False)
class TrainingUpdate:
    """The state of training, given at each scoring.

    Attributes
    ----------
    step, steps
        The steps done, and the most that will be.
    generator_loss, discriminator_loss
        The networks' mean losses over the last steps. Both are 0.25 where the discriminator cannot
        tell measured grains from generated ones.
    score, best_score
        The mean Kolmogorov-Smirnov distance to the held-out grains, of the latest model and of
        the one that is kept. It lies between 0 and 1, and lower is better.
    seconds_left
        The time that all remaining steps would take. Training may stop sooner.
    real, generated
        2D labels of a measured section and of a simulated one like it.
    model
        The best model so far.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> def show(update: grainsmith.TrainingUpdate):
    ...     print(f"step {update.step} of {update.steps}: score {update.score:.3f}")
    >>> model = grainsmith.fit_grains(["cut_1.tif", "cut_2.tif"], on_update=show)  # doctest: +SKIP
    """

    step: int
    steps: int
    generator_loss: float
    discriminator_loss: float
    score: float
    best_score: float
    seconds_left: float
    real: np.ndarray
    generated: np.ndarray
    model: GrainModel


def checkpoint_path(output: str | os.PathLike[str]) -> Path:
    """Name the checkpoint that belongs to a model's file."""
    return Path(output).with_suffix(".checkpoint.npz")
