"""Training a pixel classifier from a few painted strokes."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.ct.classifier import KIND, MOST_UNIT, PixelClassifier
from napari_grainsmith.ct.classifier_background import BACKGROUNDS
from napari_grainsmith.ct.classifier_examples import (
    Patches,
    edge_examples,
    painted_examples,
    read_patches,
)
from napari_grainsmith.ct.classifier_fit import fit_network, held_out_accuracies
from napari_grainsmith.ct.classifier_scan import grey_planes, measure_greys
from napari_grainsmith.ct.classifier_strokes import PARTICLE, PaintedVoxels, find_strokes
from napari_grainsmith.data.checks import require_between, whole_number
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import content_hash, input_record
from napari_grainsmith.io.volumes.data_bar import highest_top
from napari_grainsmith.io.volumes.faults import spelled
from napari_grainsmith.io.volumes.read import read_volume, with_voxel_size

# Held-out accuracies below which to warn: the mean, and that of any one stroke. Judgements.
_LEAST_ACCURACY, _LEAST_FOR_ONE = 0.85, 0.4


def train_classifier(
    volume: Volume | str | os.PathLike[str],
    strokes: Volume | np.ndarray | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    voxel_size: float | tuple[float, ...] | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> PixelClassifier:
    """Learn from a few painted strokes which voxels of a scan are particle.

    Parameters
    ----------
    volume
        A 2D or 3D image in grey levels: a file, a folder or a ``Volume``. It needs no scale, but
        with one the classifier can adapt to scans of another voxel size.
    strokes
        An array, a ``Volume`` or a file of the same shape. 0 is unpainted, and 1 is particle. Each
        higher value is another phase, such as pore or binder.
    output
        Where to write the classifier: a ``.npz``. None writes nothing.
    voxel_size
        In µm, one number or one for each axis. It replaces the size that the file states.
    seed
        Fixes the random numbers.
    progress
        Called with the stage and the share done. It may raise ``Cancelled``.

    Returns
    -------
    PixelClassifier
        Give it to ``segment_ct``, for this scan or for others like it.

    Examples
    --------
    A synthetic image whose halves are equally bright. The smooth half is the particle:

    >>> import numpy as np
    >>> import napari_grainsmith as grainsmith
    >>> image = np.random.default_rng(0).normal(size=(64, 64))
    >>> image[:, :32] *= 0.2
    >>> strokes = np.zeros(image.shape, np.uint8)
    >>> strokes[10:13, 5:20] = strokes[40:43, 5:20] = 1
    >>> strokes[10:13, 45:60] = strokes[40:43, 45:60] = 2
    >>> scan = grainsmith.Volume(image, spacing=(0.1, 0.1))
    >>> classifier = grainsmith.train_classifier(scan, strokes, "classifier.npz")
    >>> classifier.record["painted"]
    {'1': 90, '2': 90}
    """
    seed = whole_number("seed", seed)
    require_between("seed", seed, 0)
    with collect_warnings() as messages:
        scan = with_voxel_size(_opened(volume, "volume"), voxel_size)
        paint = _opened(strokes, "strokes")
        stack = grey_planes(scan)
        paint = _above_data_bar(paint, scan)
        if tuple(paint.data.shape) != tuple(scan.data.shape):
            raise InputError(
                f"{paint.name} is {spelled(paint.data.shape)}, and {scan.name} is "
                f"{spelled(scan.data.shape)}. Paint the strokes in an image of the scan's shape."
            )
        if output is not None:
            require_output(KIND, output, [scan, paint])
        progress("Reading the strokes", 0.0)
        found = find_strokes(grey_planes(paint), paint.name)
        axes = 3 if len(stack) > 1 else 2
        spacing = np.array((scan.spacing or ())[-axes:], float)
        unit = np.zeros(3)
        unit[-axes:] = np.minimum(np.median(spacing) / spacing, MOST_UNIT) if spacing.size else 1
        progress("Reading the scan", 0.1)
        rng = np.random.default_rng(seed)
        greys = measure_greys(stack, unit, scan.name)
        patches = read_patches(stack, found, greys, unit, rng)
        if patches.missing:
            raise InputError(
                f"{paint.name} has strokes where {scan.name} is NaN or infinite. Erase them."
            )
        network, accuracies = _learn(patches, rng, progress)
        accuracy = _judged(accuracies, found, paint)
    values, counts = np.unique(found.values, return_counts=True)
    record = {
        "inputs": [
            _input(volume, scan, "sampled voxels", greys.sha256),
            _input(strokes, paint, "painted voxels", content_hash(found.places, found.values)),
        ],
        "settings": {"voxel_size": spacing.tolist() or None},
        "seed": seed,
        "strokes": int(found.numbers.max()) + 1,
        "painted": dict(zip(map(str, values), counts.tolist(), strict=True)),
        "held_out_accuracy": accuracy,
        "warnings": list(messages),
    }
    background = np.array([list(BACKGROUNDS).index(patches.background)], np.int64)
    classifier = PixelClassifier(
        *network, unit, spacing, background, patches.level, greys.appearance, record
    )
    if output is not None:
        classifier.save(output)
    return classifier


def _opened(source: Any, name: str) -> Volume:
    if isinstance(source, str | os.PathLike):
        return read_volume(source)
    if isinstance(source, Volume):
        return source
    return Volume(source if hasattr(source, "dtype") else np.asarray(source), name=name)


def _above_data_bar(paint: Volume, scan: Volume) -> Volume:
    """Another program shows an image's data bar, so strokes from there have its rows too."""
    rows = len(scan.data)
    may_have_bar = paint.data.ndim == 2 and scan.path and highest_top(len(paint.data)) <= rows
    return replace(paint, data=paint.data[:rows]) if may_have_bar else paint


def _input(given: Any, opened: Volume, what: str, sha256: str) -> dict[str, str]:
    """Hash a whole file only where it was named. The dock trains after every stroke."""
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return input_record(opened.name, Path(given)) | {"hash_of": "file"}
    return {"name": opened.name, "sha256": sha256, "hash_of": what}


def _learn(
    patches: Patches, rng: np.random.Generator, progress: Progress
) -> tuple[tuple[np.ndarray, np.ndarray], dict[int, float]]:
    progress("Training", 0.4)
    rows, spots = painted_examples(patches)
    edge_rows, edge_spots = edge_examples(patches, rng)
    is_particle = patches.values[np.r_[spots, edge_spots]] == PARTICLE
    seed = int(rng.integers(2**31))
    progress("Training", 0.6)
    network = fit_network(np.r_[rows, edge_rows], is_particle, seed)
    progress("Checking the strokes", 0.8)
    return network, held_out_accuracies(rows, patches.values[spots], patches.numbers[spots], seed)


def _judged(accuracies: dict[int, float], strokes: PaintedVoxels, paint: Volume) -> float | None:
    """Warn of strokes that disagree. Give their mean accuracy, if both kinds could be checked."""
    firsts = {number: int(np.argmax(strokes.numbers == number)) for number in accuracies}
    if len({strokes.values[first] == PARTICLE for first in firsts.values()}) < 2:
        warn(
            f"{paint.name} has too few strokes to check them against each other. Paint at least "
            "two for each value, in different places."
        )
        return None
    accuracy, worst = (
        np.mean(list(accuracies.values())),
        min(accuracies, key=accuracies.__getitem__),
    )
    if accuracy < _LEAST_ACCURACY or accuracies[worst] < _LEAST_FOR_ONE:
        axes = paint.data.ndim
        place = strokes.places[firsts[worst]][-axes:].tolist()
        warn(
            f"The strokes of {paint.name} contradict each other, or are too few: a classifier gets "
            f"{accuracy:.0%} of a stroke right that it has not seen. The worst has the value "
            f"{strokes.values[firsts[worst]]}, starts at ({', '.join('zyx'[-axes:])}) = "
            f"{tuple(place)} and gets {accuracies[worst]:.0%}. Erase it if it is wrong, or else "
            "paint more places like it."
        )
    return float(accuracy)
