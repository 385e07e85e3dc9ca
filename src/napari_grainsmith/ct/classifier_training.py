"""Training a pixel classifier from a few painted strokes."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.ct.classifier import KIND, PixelClassifier
from napari_grainsmith.ct.classifier_examples import edge_examples, painted_examples, read_patches
from napari_grainsmith.ct.classifier_scan import as_stack, measure_greys
from napari_grainsmith.ct.classifier_strokes import PARTICLE, find_strokes
from napari_grainsmith.ct.features import BACKGROUNDS
from napari_grainsmith.data.checks import require_between, whole_number
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import input_record
from napari_grainsmith.io.volumes.faults import spelled
from napari_grainsmith.io.volumes.read import read_volume, with_voxel_size

# Chosen on the development seeds of benchmarks/pixel_classifier.py.
_NEURONS = 16
_PENALTY = 3.0
_STEPS = 100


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
        stack = as_stack(scan)
        if tuple(paint.data.shape) != tuple(scan.data.shape):
            raise InputError(
                f"{paint.name} is {spelled(paint.data.shape)}, and {scan.name} is "
                f"{spelled(scan.data.shape)}. Paint the strokes in an image of the scan's shape."
            )
        if output is not None:
            require_output(KIND, output, [scan, paint])
        progress("Reading the strokes", 0.0)
        found = find_strokes(as_stack(paint), paint.name)
        axes = 3 if len(stack) > 1 else 2
        spacing = np.array((scan.spacing or ())[-axes:], float)
        unit = np.zeros(3)
        unit[-axes:] = spacing.min() / spacing if spacing.size else 1
        rng = np.random.default_rng(seed)
        greys = measure_greys(stack, unit, scan.name)
        patches = read_patches(stack, found, greys, unit, rng)
        progress("Training", 0.3)
        rows, spots = map(
            np.concatenate, zip(painted_examples(patches), edge_examples(patches, rng), strict=True)
        )
        hidden, last = _fit(rows, patches.values[spots] == PARTICLE, rng)
    values, counts = np.unique(found.values, return_counts=True)
    record = {
        "inputs": [
            {"name": scan.name, "sha256": greys.sha256},
            input_record(paint.name, None, found.places, found.values),
        ],
        "settings": {"voxel_size": spacing.tolist() or None},
        "seed": seed,
        "strokes": int(found.numbers.max()) + 1,
        "painted": dict(zip(map(str, values), counts.tolist(), strict=True)),
        "held_out_accuracy": None,
        "warnings": list(messages),
    }
    background = np.array([BACKGROUNDS.index(patches.background)], np.int64)
    classifier = PixelClassifier(hidden, last, unit, spacing, background, greys.appearance, record)
    if output is not None:
        classifier.save(output)
    return classifier


def _opened(source: Any, name: str) -> Volume:
    if isinstance(source, str | os.PathLike):
        return read_volume(Path(source))
    return source if isinstance(source, Volume) else Volume(source, name=name)


def _fit(
    rows: np.ndarray, is_particle: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a network with one hidden layer, and give its weights for unscaled features."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-3)
    network = MLPClassifier(
        (_NEURONS,),
        solver="lbfgs",
        alpha=_PENALTY,
        max_iter=_STEPS,
        random_state=rng.integers(2**31),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit((rows - mean) / spread, is_particle)
    weights = network.coefs_[0].T / spread
    hidden = np.c_[weights, network.intercepts_[0] - weights @ mean]
    last = np.r_[network.coefs_[1][:, 0], network.intercepts_[1]]
    return np.ascontiguousarray(hidden, np.float32), last.astype(np.float32)
