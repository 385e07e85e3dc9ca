"""Fitting the pixel classifier's network, and checking its strokes against each other."""

import functools
import threading
import warnings
from typing import Any

import numpy as np

from napari_grainsmith.ct.classifier import votes
from napari_grainsmith.ct.classifier_strokes import PARTICLE

# The penalty is for each example, and comes from the development seeds of
# benchmarks/pixel_classifier.py. The others are judgements that keep a fit short.
NEURONS, PENALTY, STEPS = 16, 0.002, 100
_MOST_EXAMPLES = 8000
_FOLDS = 5
_FOLD_STEPS = 30
_LEAST_SPREAD = 1e-3  # of a feature, in grey ranges, so that rounding errors are not magnified
_ONE_FIT = threading.Lock()  # a fit changes settings of the whole process, and puts them back


def fit_network(
    rows: np.ndarray, is_particle: np.ndarray, seed: int, steps: int = STEPS
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a network with one hidden layer, and give its weights for the features as they are."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    if len(rows) > _MOST_EXAMPLES:
        chosen = np.random.default_rng(seed).choice(len(rows), _MOST_EXAMPLES, replace=False)
        # One of each class, however little of it was painted.
        chosen = np.r_[chosen, is_particle.argmax(), is_particle.argmin()]
        rows, is_particle = rows[chosen], is_particle[chosen]
    mean, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), _LEAST_SPREAD)
    network = MLPClassifier(
        (NEURONS,), solver="lbfgs", alpha=PENALTY * len(rows), max_iter=steps, random_state=seed
    )
    # On several threads the sums are rounded in another order, and the fit is slower too.
    with _ONE_FIT, _libraries().limit(limits=1, user_api="blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it is meant to stop early
        network.fit((rows - mean) / spread, is_particle)
    weights = network.coefs_[0].T / spread
    hidden = np.c_[weights, network.intercepts_[0] - weights @ mean]
    output = np.r_[network.coefs_[1][:, 0], network.intercepts_[1]]
    return np.ascontiguousarray(hidden, np.float32), output.astype(np.float32)


def held_out_accuracies(
    rows: np.ndarray, values: np.ndarray, numbers: np.ndarray, seed: int
) -> dict[int, float]:
    """Give the share of each stroke that a network gets right which has not seen that stroke.

    The only stroke of its value is not checked, since no other shows its phase.
    """
    kinds, strokes = np.unique(np.c_[values, numbers], axis=0).T
    checked = strokes[[np.count_nonzero(kinds == kind) > 1 for kind in kinds]]
    is_particle = values == PARTICLE
    found: dict[int, float] = {}
    for fold in range(min(_FOLDS, len(checked))):
        is_held = np.isin(numbers, checked[fold::_FOLDS])
        network = fit_network(rows[~is_held], is_particle[~is_held], seed, _FOLD_STEPS)
        is_right = (votes(*network, rows.T) > 0.5) == is_particle
        found |= {int(n): float(is_right[numbers == n].mean()) for n in checked[fold::_FOLDS]}
    return found


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
