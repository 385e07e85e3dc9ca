"""A trained pixel classifier, and its file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.ct.classifier_background import BACKGROUNDS
from napari_grainsmith.ct.features import FEATURE_COUNT
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.atomic import json_text
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import content_hash, read_archive, reading, write_archive

KIND = "pixel-classifier"
FORMAT_VERSION = 1
APPEARANCE_COUNT = 12
# Limits of a stored file. They bound the margin of a tile, and so its memory.
MOST_UNIT = 2.0
_MOST_NEURONS = 256
_MOST_WEIGHT = 1e9
_RUN = 512  # voxels that are worked on at a time, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class PixelClassifier:
    """Tells particles from the rest of a scan, as `train_classifier` learnt it from strokes.

    Attributes
    ----------
    record
        Plain values: the ``inputs`` with their hashes, the ``settings``, the ``seed``, the
        ``painted`` voxels of each value, the ``held_out_accuracy`` and the ``warnings``.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> classifier = grainsmith.PixelClassifier.load("classifier.npz")  # doctest: +SKIP
    >>> print(classifier.summary())  # doctest: +SKIP
    """

    hidden: np.ndarray  # a row for each neuron: a weight for each feature, and the bias
    output: np.ndarray  # a weight for each neuron, and the bias
    unit: np.ndarray  # the features' length in the painted scan's voxels (z, y, x). z is 0 in 2D
    spacing: np.ndarray  # of the painted scan's axes, in µm. Empty where it was unknown
    background: np.ndarray  # which of `BACKGROUNDS` is taken off
    level: np.ndarray  # the particles' grey level after that, as `Greys` scales it
    appearance: np.ndarray  # of the painted scan, to compare other scans with
    record: dict[str, Any]

    @property
    def ndim(self) -> int:
        """The number of axes of the painted scan."""
        return 3 if self.unit[0] else 2

    @property
    def removes(self) -> str:
        """The name of the background that is taken off."""
        return list(BACKGROUNDS)[self.background[0]]

    def digest(self) -> str:
        """Give the SHA-256 of the arrays, which decide every answer."""
        return content_hash(*self._arrays().values())

    def facts(self) -> dict[str, Any]:
        """Give the plain values that ``grainsmith info`` prints."""
        return {
            "dimensions": self.ndim,
            "spacing_um": self.spacing.tolist() or None,
            "background_removed": self.removes,
            **{key: self.record[key] for key in ("strokes", "painted", "held_out_accuracy")},
            **{key: self.record[key] for key in ("seed", "inputs")},
            "digest": self.digest(),
        }

    def summary(self) -> str:
        """Say in a few sentences what was learnt, and how well the strokes agree."""
        record, background = self.record, self.removes
        painted = sum(record["painted"].values())
        text = f"A {self.ndim}D classifier from {record['strokes']} strokes ({painted:,} voxels). "
        if background != "none":
            text += f"It removes {background}. "
        if record["held_out_accuracy"] is None:
            return text + "It takes two strokes of each kind to check them against each other."
        return text + f"Accuracy on strokes held out: {record['held_out_accuracy']:.0%}."

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the classifier as a ``.npz`` of plain arrays."""
        require_output(KIND, path)
        write_archive(path, KIND, FORMAT_VERSION, {"record": self.record}, self._arrays())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "PixelClassifier":
        """Read a classifier. A damaged file raises ``InputError``."""
        header, arrays = read_archive(path, KIND, FORMAT_VERSION)
        with reading(path, KIND):
            if len(arrays["hidden"]) > _MOST_NEURONS:
                raise InputError(
                    f"{Path(path)} has {len(arrays['hidden']):,} neurons, and the limit is "
                    f"{_MOST_NEURONS}. It is not as Grainsmith wrote it. Train it again."
                )
            classifier = cls(**_checked(arrays), record=_checked_record(header["record"]))
            # Whatever will be shown of the record must not fail later.
            classifier.summary()
            json_text([classifier.record, classifier.facts()])
        return classifier

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in vars(self).items() if name != "record"}


def votes(hidden: np.ndarray, output: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Give a network's probability of a particle, for features along the first axis."""
    assert hidden.shape == (len(output) - 1, len(features) + 1)
    rows = np.require(features, np.float32, ["C", "W", "E"]).reshape(len(features), -1)
    result = np.empty(rows.shape[1], np.float32)
    _predict(rows, hidden, output, result)
    return result.reshape(features.shape[1:])


def _checked(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    neurons, unit = len(arrays["hidden"]), arrays["unit"]
    axes = (3 if unit[0] else 2) if arrays["spacing"].size else 0
    rules = {
        "hidden": (np.float32, (neurons, FEATURE_COUNT + 1), -_MOST_WEIGHT, _MOST_WEIGHT),
        "output": (np.float32, (neurons + 1,), -_MOST_WEIGHT, _MOST_WEIGHT),
        "unit": (np.float64, (3,), 0, MOST_UNIT),
        "spacing": (np.float64, (axes,), 1e-30, 1e30),
        "background": (np.int64, (1,), 0, len(BACKGROUNDS) - 1),
        "level": (np.float32, (1,), -100, 100),
        "appearance": (np.float64, (APPEARANCE_COUNT,), -1e30, 1e30),
    }
    for name, (dtype, shape, low, high) in rules.items():
        array = arrays[name]
        if (
            array.dtype != dtype
            or array.shape != shape
            or not np.all((array >= low) & (array <= high))
        ):
            raise ValueError(f"{name} is out of range")
    if not (neurons and unit[1:].all()):
        raise ValueError("the classifier is empty")
    return {name: np.require(arrays[name], None, ["C", "W"]) for name in rules}


def _checked_record(record: dict[str, Any]) -> dict[str, Any]:
    accuracy, warnings = record["held_out_accuracy"], record["warnings"]
    if not (
        (accuracy is None or 0 <= accuracy <= 1)
        and isinstance(warnings, list)
        and all(isinstance(message, str) for message in warnings)
        and all(isinstance(one["name"], str) for one in record["inputs"])
    ):
        raise ValueError("the record is damaged")
    return record


@kernel
def _predict(rows: np.ndarray, hidden: np.ndarray, output: np.ndarray, result: np.ndarray) -> None:
    """A matrix product would round a voxel's sum differently from one box to the next."""
    neuron = np.empty(_RUN, np.float32)
    for start in range(0, len(result), _RUN):
        total = result[start : start + _RUN]
        for x in range(len(total)):
            total[x] = output[-1]
        for n in range(len(hidden)):
            for x in range(len(total)):
                neuron[x] = hidden[n, -1]
            for f in range(len(rows)):
                weight, values = hidden[n, f], rows[f, start:]
                for x in range(len(total)):
                    neuron[x] += weight * values[x]
            weight = output[n]
            for x in range(len(total)):
                total[x] += weight * max(neuron[x], np.float32(0))
        for x in range(len(total)):
            total[x] = 1 / (1 + np.exp(-total[x]))
