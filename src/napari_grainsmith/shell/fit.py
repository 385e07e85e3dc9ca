"""From label images to a shell model: the order, the distribution and its correction for voxels."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.shell.compare import compare_with_sample, image_of, with_distance_correlation
from napari_grainsmith.shell.distributions import (
    IsotropicDistribution,
    StudentDistribution,
    excess_areas,
    fit_skew,
    skewed,
)
from napari_grainsmith.shell.fit_record import rounded
from napari_grainsmith.shell.harmonics import (
    fit_coefficients,
    order_norms,
    order_of,
    orders_of,
    with_norms,
)
from napari_grainsmith.shell.inputs import LabelSource, as_sources
from napari_grainsmith.shell.measure import in_threads
from napari_grainsmith.shell.model import KIND, Distribution, ShellModel
from napari_grainsmith.shell.outlines import fit_outlines
from napari_grainsmith.shell.poor_fit import warn_of_poor_fit
from napari_grainsmith.shell.sample import (
    ShapeSample,
    fit_errors,
    read_sample,
    without_border_weights,
)
from napari_grainsmith.shell.settings import MAX_ORDER, ShellSettings
from napari_grainsmith.shell.shape import Shell

# The choice of the order. Judgements: a tighter fit follows the voxels' noise, and a looser one
# loses shape. benchmarks/shell_models.py checks the result on a real scan.
_OVER_A_BALL = 1.25
_OF_THE_RADIUS = 0.01
_LOWEST_CHOSEN = 2  # order 1 only shifts a shell, and order 2 is the first to stretch it
# Judgements of time against chance: the median of a few balls, for each fifth of the sizes.
_SIZE_CLASSES = 5
_BALLS_PER_CLASS = 7

# The matching of the area. These are judgements too, and the same benchmark checks the sphericity.
_SHELLS_PER_ROUND = (80, 120, 300)  # early rounds only need the direction, so they are cheap
_LOWEST_WITH_FINE_ROUGHNESS = 6  # below it the gain would change the overall shape
_FEWEST_FOR_TRENDS = 30  # ten particles for each of the three terms
# The range at MAX_ORDER, a factor of 0.37 to 2. Like a blur's, it goes with the order squared.
_LOG_GAINS = (-1.0, 0.7)
_SHARE_SEEN = 0.6  # of a change in the area, on voxels. It sets only the pace of the rounds


def fit_shell(
    labels: LabelSource | Sequence[LabelSource],
    output: str | os.PathLike[str] | None = None,
    settings: ShellSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> ShellModel:
    """Fit a random model of outer shapes to labelled particles.

    Parameters
    ----------
    labels
        Label volumes, or 2D label images of cross-sections, as files or with their scale in µm.
        Particles that touch the border are left out.
    output
        The JSON file to write, if any.
    settings
        The order, the distribution and the rest. None takes the defaults.
    progress
        Called with the stage and the share done. It cancels by raising ``Cancelled``.

    Returns
    -------
    ShellModel
        With its comparison against these particles in ``evidence``. A poor fit gives a warning.

    References
    ----------
    The radius functions, their harmonics and the Student t distribution follow:

    Fuchs, L., Furat, O., Finegan, D. P., Allen, J., Usseglio-Viretta, F. L. E., Ozdogru, B.,
    Weddle, P. J., Smith, K. and Schmidt, V. (2025). Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial networks.
    Communications Materials 6. https://doi.org/10.1038/s43246-024-00728-5

    The sizes of particles from those of their 2D outlines are the problem of:

    Wicksell, S. D. (1925). The corpuscle problem: a mathematical study of a biometric problem.
    Biometrika 17, 84–99. https://doi.org/10.1093/biomet/17.1-2.84

    Examples
    --------
    Six synthetic balls of 2 µm, in voxels of 0.25 µm:

    >>> import napari_grainsmith as grainsmith
    >>> import numpy as np
    >>> ball = np.linalg.norm(np.indices((12, 12, 12)) - 5.5, axis=0) < 4
    >>> labels = np.concatenate([label * ball for label in range(1, 7)])
    >>> volume = grainsmith.Volume(labels, spacing=(0.25, 0.25, 0.25))
    >>> model = grainsmith.fit_shell(volume, settings=grainsmith.ShellSettings(order=2))
    >>> round(model.summary()["d10_d50_d90_by_number_um"][1], 1)
    2.0
    """
    settings = settings or ShellSettings()
    sources = as_sources(labels)
    if output is not None:
        if Path(output).suffix.lower() != ".json":
            raise InputError(f"A shell model is a JSON file. End the name {output} with .json.")
        require_output(KIND, output, sources)
    with collect_warnings() as warnings:
        sample = read_sample(
            sources, replace(settings, border_weights=True), part_of(progress, 0, 0.2)
        )
        if not settings.border_weights:
            sample = without_border_weights(sample)
        fitted_at = 0.4 if sample.dimensions == 3 else 0.7
        distribution = fit_distribution(sample, settings, part_of(progress, 0.2, fitted_at))
        model = ShellModel("fitted" if output is None else Path(output).stem, distribution)
        record = compare_with_sample(model, sample, settings, part_of(progress, fitted_at, 0.95))
        warn_of_poor_fit(record, sample, settings)
    if isinstance(distribution, StudentDistribution):
        progress("Distance correlation", 0.95)
        record = with_distance_correlation(record, sample, model.order, settings.seed)
    provenance = {
        "origin": f"Fitted to {len(sample)} {sample.noun} in {sample.dimensions}D.",
        "inputs": sample.inputs,
        "settings": asdict(settings),
        "seed": settings.seed,
        "diameter_range_um": rounded([sample.diameters.min(), sample.diameters.max()]),
        "warnings": warnings,
    }
    model = replace(model, provenance=provenance, evidence=record)
    progress("Fitted", 1.0)
    if output is not None:
        model.save(output)
    return model


def fit_distribution(
    sample: ShapeSample, settings: ShellSettings, progress: Progress = no_progress
) -> Distribution:
    """Fit the distribution that the settings name, at their order or at one that suits."""
    if sample.dimensions == 2 and settings.law != IsotropicDistribution.name:
        raise InputError(
            f"{sample.inputs[0]['name']} is a 2D image, and the {settings.law} distribution "
            "needs 3D labels. Give `law='isotropic'`."
        )
    order = choose_order(sample) if settings.order is None else settings.order
    if sample.dimensions == 2:
        return fit_outlines(sample, order, settings.min_size, settings.seed, progress)
    coefficients = fit_coefficients(sample.radii, order)
    if settings.law == StudentDistribution.name:
        return StudentDistribution.fit(coefficients, sample.weights)
    skew = fit_skew(coefficients, sample.weights)
    coefficients = with_matched_area(coefficients, skew, sample, settings.seed, progress)
    return IsotropicDistribution.fit(sample.diameters, coefficients, sample.weights, skew)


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


def with_matched_area(
    coefficients: np.ndarray, skew: float, sample: ShapeSample, seed: int, progress: Progress
) -> np.ndarray:
    """Scale each row so that random shells with its norms, imaged alike, have its sphericity.

    Voxels round off fine roughness, the series stops at order L, and a drawn shell spreads over its
    whole surface what a particle has in a few creases. Each of these changes the area.
    """
    order = order_of(coefficients)
    if order < _LOWEST_WITH_FINE_ROUGHNESS:
        return coefficients
    rng = np.random.default_rng(seed)
    areas = 1 / sample.descriptors["sphericity"]
    trends = _trends(areas, sample)
    ramp = (np.arange(order + 1) / MAX_ORDER) ** 2
    log_gains, scaled = np.zeros(len(sample)), coefficients
    done = np.cumsum([0, *_SHELLS_PER_ROUND]) / sum(_SHELLS_PER_ROUND)
    for i, count in enumerate(_SHELLS_PER_ROUND):
        rows = np.resize(rng.permutation(len(sample)), min(count, 2 * len(sample)))
        step = part_of(progress, done[i], done[i + 1])
        missing = areas[rows] - _areas_of_twins(scaled[rows], skew, sample[rows], rng, step)
        rows, missing = rows[np.isfinite(missing)], missing[np.isfinite(missing)]
        # One particle's own shortfall is mostly chance, so it takes that of particles like it.
        effects = trends[rows] * _area_per_log_gain(scaled[rows], ramp)[:, None]
        log_gains += trends @ np.linalg.lstsq(effects, missing)[0]
        log_gains = np.clip(log_gains, *_LOG_GAINS)
        scaled = coefficients * np.exp(log_gains[:, None] * ramp)[:, orders_of(order)]
    return scaled


def _trends(areas: np.ndarray, sample: ShapeSample) -> np.ndarray:
    """Give what the gain may depend on: a constant, the size in voxels and the excess area."""
    if len(sample) < _FEWEST_FOR_TRENDS:
        return np.ones((len(sample), 1))
    across = sample.diameters / sample.spacings.max(axis=1)
    return np.column_stack([np.ones(len(sample)), np.log(across), np.log(areas - 1)])


def _area_per_log_gain(coefficients: np.ndarray, ramp: np.ndarray) -> np.ndarray:
    norms = order_norms(coefficients)
    return _SHARE_SEEN * 2 * excess_areas(norms[:, 1:] / norms[:, :1]) @ ramp[1:]


def _areas_of_twins(
    coefficients: np.ndarray,
    skew: float,
    sample: ShapeSample,
    rng: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    """Image a random shell with each row's norms. Give its area over a ball's, or NaN if unseen."""
    twins = rng.standard_normal(coefficients.shape)
    twins[:, 0] = 1
    twins = skewed(with_norms(twins, order_norms(coefficients)), skew)
    placements = rng.random((len(twins), 3))

    def area(row: int) -> float:
        imaged = image_of(Shell(twins[row]), sample.spacings[row], placements[row])
        return 1 / imaged.descriptors["sphericity"][0] if len(imaged) else np.nan

    return np.array(in_threads(area, range(len(twins)), progress, "Matching the area"))
