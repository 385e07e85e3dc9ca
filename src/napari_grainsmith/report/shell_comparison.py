"""A shell model against measured particles: the verdicts, and its fit in words."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.io.stored import content_hash
from napari_grainsmith.report.settings import AGREES, DIFFERS, WHOLE, ValidationSettings
from napari_grainsmith.shell.compare import compare_with_sample, with_distance_correlation
from napari_grainsmith.shell.distributions import StudentDistribution
from napari_grainsmith.shell.fit_record import DESCRIPTORS, Contrast, FitRecord, descriptor_title
from napari_grainsmith.shell.harmonics import orders_of
from napari_grainsmith.shell.inputs import LabelSource, open_labels
from napari_grainsmith.shell.marginal import weighted_ks
from napari_grainsmith.shell.model import ShellModel
from napari_grainsmith.shell.sample import ShapeSample, left_out_in_words, read_sample
from napari_grainsmith.shell.settings import ShellSettings

_SPLITS = 100  # so that five lie above the 95 % point
# A judgement. benchmarks/shell_models.py puts the isotropic fit below it, and the Student t above.
_ALWAYS_ALLOWED_KS = 0.1
_SAME_PERCENTILES = 0.01  # a judgement: a narrow distribution has a large KS distance at any shift

VERDICT_RULE = (
    "A descriptor agrees when its Kolmogorov-Smirnov distance is within the limit: the distance "
    "that random halves of the measured particles keep to in 95 % of splits, and at least "
    f"{_ALWAYS_ALLOWED_KS:g}. It also agrees when its 10, 50 and 90 % points are all within "
    f"{100 * _SAME_PERCENTILES:g} %, which is finer than voxels can measure."
)


@dataclass(frozen=True, eq=False)
class ShellComparison:
    """The numbers of a comparison as plain values, and the model that its figures show."""

    document: dict[str, Any]
    model: ShellModel
    """Its ``evidence`` is this comparison, and not that of its fit."""


def compare_shells(
    model: ShellModel,
    labels: Sequence[LabelSource],
    settings: ValidationSettings,
    progress: Progress = no_progress,
) -> ShellComparison:
    """Measure label volumes, or 2D outlines, and shells of the model imaged in the same way.

    The smallest size and the border weights are those of the model's own fit.
    """
    fitted_with, seed = model.provenance.get("settings", {}), settings.seed
    kept = {key: fitted_with[key] for key in ("min_size", "border_weights") if key in fitted_with}
    like_the_fit = ShellSettings(voxel_size=settings.pixel_size, seed=seed, **kept)
    sample = read_sample(labels, like_the_fit, part_of(progress, 0, 0.2))
    record = compare_with_sample(model, sample, like_the_fit, part_of(progress, 0.2, 0.9))
    if not settings.no_correlation:
        progress("Distance correlation", 0.9)
        record = with_distance_correlation(record, sample, model.order, seed)
    rows = [_judged(name, item, sample, seed) for name, item in record.descriptors.items()]
    fitted_to = model.provenance.get("inputs", [])
    inputs = [
        {**one, "seen_in_fit": _was_seen(one, source, settings.pixel_size, fitted_to)}
        for one, source in zip(sample.inputs, labels, strict=True)
    ]
    document = {
        "verdict": AGREES if all(row["verdict"] == AGREES for row in rows) else DIFFERS,
        "model": {**model.summary(), "fingerprint": model.fingerprint},
        "comparisons": rows,
        "rule": VERDICT_RULE,
        "inputs": inputs,
        "evidence": asdict(record),
    }
    return ShellComparison(document, replace(model, evidence=record))


def _was_seen(
    record: dict[str, Any],
    source: LabelSource,
    voxel_size: float | None,
    fitted_to: Sequence[dict[str, Any]],
) -> bool:
    hashes = {one["sha256"] for one in fitted_to}
    if record["sha256"] in hashes:
        return True
    # Labels that were saved only after the fit are on record by their voxels, and not their file.
    if not any(one.get("used") == record["used"] for one in fitted_to):
        return False
    data = open_labels(source, voxel_size).data
    return isinstance(data, np.ndarray) and content_hash(data) in hashes


def _judged(name: str, contrast: Contrast, sample: ShapeSample, seed: int) -> dict[str, Any]:
    """Set one descriptor's distance beside that between halves of the data themselves."""
    rng = np.random.default_rng(seed)
    values, weights = sample.descriptors[name], sample.weights
    halves = (np.array_split(rng.permutation(len(values)), 2) for _ in range(_SPLITS))
    distances = [weighted_ks(values[a], weights[a], values[b], weights[b]) for a, b in halves]
    limit = max(float(np.quantile(distances, 0.95)), _ALWAYS_ALLOWED_KS)
    measured, simulated = contrast.measured_percentiles, contrast.simulated_percentiles
    agrees = contrast.ks <= limit or np.allclose(simulated, measured, _SAME_PERCENTILES, 0)
    return {
        "name": name,
        "title": descriptor_title(name, sample.dimensions),
        "measured_median": measured[1],
        "simulated_median": simulated[1],
        "ks": contrast.ks,
        "ks_between_halves": round(float(np.median(distances)), 4),
        "limit": round(limit, 4),
        "zone": WHOLE,
        "verdict": AGREES if agrees else DIFFERS,
    }


def describe_fit(model: ShellModel) -> list[str]:
    """Give lines, laid out for a fixed-width font, that say what was fitted and how well."""
    facts = model.summary()
    lines = [f"{facts['origin']} Distribution: {facts['law']}, order {model.order}."]
    if left_out := left_out_in_words(model.provenance.get("inputs", [])):
        lines.append(f"Regions and specks left out: {left_out}.")
    for by in ("number", "volume"):
        sizes = " / ".join(f"{size:.3g}" for size in facts[f"d10_d50_d90_by_{by}_um"])
        lines.append(f"D10 / D50 / D90 by {by}: {sizes} µm")
    if model.evidence is not None:
        lines += _record_lines(model.evidence, model.order)
    if isinstance(model.law, StudentDistribution):
        lines += _student_lines(model.law, model.evidence)
    return lines


def correlation_by_order(record: FitRecord) -> list[np.ndarray]:
    """Group the distance correlations by order, from 1. Empty where none were computed."""
    values = np.array(record.distance_correlation or [])
    order = round(np.sqrt(len(values) + 1)) - 1
    return [values[orders_of(order)[1:] == n] for n in range(1, order + 1)]


def _record_lines(record: FitRecord, order: int) -> list[str]:
    heading = "Median" if record.dimensions == 3 else "Median of the outlines"
    lines = [
        f"The harmonics miss the typical radius by {record.fit_errors[order][1]:.1%}.",
        f"{heading:<26}{'measured':>10}{'simulated':>11}{'KS':>7}",
    ]
    for name in DESCRIPTORS:
        item = record.descriptors[name]
        lines.append(
            f"{descriptor_title(name, record.dimensions):<26}"
            f"{item.measured_percentiles[1]:>#10.4g}{item.simulated_percentiles[1]:>#11.4g}"
            f"{item.ks:>7.3f}"
        )
    lines.append(
        f"{record.draws} shells were simulated. Draws rejected for a negative radius: "
        f"{record.rejected}."
    )
    return lines


def _student_lines(distribution: StudentDistribution, record: FitRecord | None) -> list[str]:
    correlations = [] if record is None else correlation_by_order(record)
    lines = [f"{'order':>5}{'nu':>8}{'tau (µm)':>10}"]
    lines += [
        f"{n:>5}{nu:>8.2f}{distribution.tau[n - 1]:>#10.3g}"
        for n, nu in enumerate(distribution.nu, start=1)
    ]
    if record is not None and correlations:
        lines[0] += "   distance correlation with a00"
        for n, values in enumerate(correlations, start=1):
            lines[n] += f"   {values.min():.2f} to {values.max():.2f}"
        lines.append(f"Independent of size, it would be about {record.chance_correlation:.2f}.")
    return lines
