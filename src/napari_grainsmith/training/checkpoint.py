"""All that training needs to go on exactly where it stopped."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.model import GrainModel, model_from_arrays
from napari_grainsmith.io.stored import read_archive, reading, write_archive

KIND = "training-checkpoint"
FORMAT_VERSION = 1
_MODELS = ("profiles", "latest", "best")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Training after ``step`` steps.

    ``profiles`` is what the generator trains on, ``latest`` the model scored last and ``best`` the
    one to keep, scored at ``best_step``. ``history`` has a row for each scoring.
    """

    step: int
    networks: dict[str, np.ndarray]
    profiles: GrainModel
    latest: GrainModel
    best: GrainModel
    best_step: int = 0
    history: tuple[dict[str, float], ...] = ()
    rollbacks: int = 0

    @property
    def best_row(self) -> dict[str, float]:
        return next(row for row in self.history if row["step"] == self.best_step)


def save_checkpoint(path: Path, checkpoint: Checkpoint, run: str) -> None:
    """Write a checkpoint. ``run`` is a hash of the sections and settings that it belongs to."""
    groups = {name: getattr(checkpoint, name).arrays() for name in _MODELS}
    groups["networks"] = checkpoint.networks
    arrays = {f"{name}.{key}": value for name in groups for key, value in groups[name].items()}
    header = {
        "run": run,
        "step": checkpoint.step,
        "best_step": checkpoint.best_step,
        "rollbacks": checkpoint.rollbacks,
        "max_distance_um": checkpoint.best.max_distance,
        "history": checkpoint.history,
    }
    write_archive(path, KIND, FORMAT_VERSION, header, arrays)


def load_checkpoint(path: Path, run: str) -> Checkpoint:
    """Read a checkpoint, and refuse one of another run."""
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)

    def group(name: str) -> dict[str, np.ndarray]:
        prefix = f"{name}."
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}

    with reading(path, KIND):
        if header["run"] != run:
            raise InputError(
                f"{path} was made from other sections, or with another seed, preset or heights. "
                "Give the same ones to resume, or leave out --resume to start anew."
            )
        profiles, latest, best = (
            replace(
                model_from_arrays("fitted", group(name)), max_distance=header["max_distance_um"]
            )
            for name in _MODELS
        )
        return Checkpoint(
            header["step"],
            group("networks"),
            profiles,
            latest,
            best,
            header["best_step"],
            tuple(header["history"]),
            header["rollbacks"],
        )
