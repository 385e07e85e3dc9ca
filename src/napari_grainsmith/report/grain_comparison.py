"""A grain model against measured sections."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.compute.threads import map_with_progress
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.report import verdicts
from napari_grainsmith.report.grain_samples import (
    TITLES,
    Sample,
    angles_by_height,
    c_axis_angles,
    describe_sections,
    grains_in_3d,
)
from napari_grainsmith.report.pore_comparison import RULE_PORES, compare_pores
from napari_grainsmith.report.settings import (
    AGREES,
    DIFFERS,
    INCONCLUSIVE,
    WHOLE,
    ValidationSettings,
)
from napari_grainsmith.sections.loading import section_record
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import at_heights
from napari_grainsmith.training.findings import warn_about_sections
from napari_grainsmith.training.flatness import with_c_axes
from napari_grainsmith.training.inference import Inference, infer
from napari_grainsmith.training.prepared import PreparedSection, prepare_sections
from napari_grainsmith.training.seen import fit_record, is_recorded

ALIGNED_DEGREES = 30  # a third of randomly directed grains in a section are this near the radius
SHAPE_DESCRIPTORS = ("area_um2", "elongation", "angle_deg")

# Shares of the furthest grain's distance, by judgement. The core is widest, as it has few grains.
_ZONES = {"core": (0.0, 0.4), "middle": (0.4, 0.7), "rim": (0.7, 1.0)}
_SIMULATED_GRAINS = 8000  # chance then adds about 0.01 to a KS distance
# The fewest leave 8 % of the data's variance to the simulations.
REPEATS = (12, 30)
_MOST_SIZE_RATIO = 8  # a judgement: it catches a wrong unit, and bounds the grains to simulate
# Judgements for the figure: enough rings to show a trend, and two grains to each quartile.
_PROFILE_RINGS = 8
_FEWEST_IN_A_RING = 8
# The elongation is the square of the axis ratio, so a fit that saw one saw both.
_FITTED_AS = {"elongation": "axis_ratio"}


@dataclass(frozen=True, eq=False)
class GrainComparison:
    """The numbers of a comparison as plain values, and the samples that its figures show."""

    document: dict[str, Any]
    prepared: Sequence[PreparedSection]
    generated: Sequence[np.ndarray]
    measured: Sample
    simulated: Sample
    angles_by_height: dict[float, np.ndarray]


def compare_grains(
    model: GrainModel,
    sections: Sequence[Section],
    settings: ValidationSettings,
    progress: Progress = no_progress,
) -> GrainComparison:
    """Find the sections' heights, cut the model like each several times over, and compare."""
    rng = np.random.default_rng(settings.seed)
    progress("Measuring the sections", 0.0)
    prepared = prepare_sections(sections)
    _require_like_scale(model, prepared)
    # The heights come from a fit of their own, so that a wrong model cannot hide behind them.
    inference = infer(prepared, rng, part_of(progress, 0.02, 0.2))
    inference = with_c_axes(inference, rng.spawn(1)[0], part_of(progress, 0.2, 0.3))
    warn_about_sections(inference)
    prepared = inference.placed_sections()
    measured = describe_sections(prepared, [item.section.labels for item in prepared])
    if not len(measured["area_um2"]):
        raise InputError("No section has a grain clear of its outline. Give larger sections.")
    repeats = int(np.clip(_SIMULATED_GRAINS // len(measured["area_um2"]), *REPEATS))

    def simulate(rng: np.random.Generator) -> tuple[list[np.ndarray], Sample]:
        images = [item.simulate(model, rng, beyond=inference.beyond) for item in prepared]
        return images, describe_sections(prepared, images)

    stage, share = "Simulating the model's sections", part_of(progress, 0.3, 0.5)
    drawn = map_with_progress(simulate, rng.spawn(repeats), share, stage)
    images, simulations = [one for one, _ in drawn], [sample for _, sample in drawn]
    progress("Comparing in 3D", 0.5)
    diameter, rows_3d = verdicts.compare_in_3d(model, inference, [*zip(*images, strict=True)], rng)
    _add_c_axes(model, prepared, measured, simulations, rng)
    simulated = {name: pd.concat([one[name] for one in simulations]) for name in measured}

    reach = float(measured["area_um2"]["radius_um"].max())
    zones = {zone: (inner * reach, outer * reach) for zone, (inner, outer) in _ZONES.items()}
    pixel_size = max(item.section.pixel_size for item in prepared)
    rows = _comparisons(model, measured, simulations, zones, pixel_size, rng)
    radius = reach + max(item.grain_size for item in prepared)
    by_height = angles_by_height(model, radius, pixel_size, rng, part_of(progress, 0.6, 0.63))
    placed = [
        at_heights([own], [item.height])[0] for own, item in zip(sections, prepared, strict=True)
    ]
    rows_pores = compare_pores(model, placed, rng)
    document = {
        "verdict": _overall(rows, [*rows_3d, *rows_pores]),
        "rule": verdicts.RULE,
        "rule_3d": verdicts.RULE_3D,
        "tolerance": {"share": verdicts.TOLERANCE, "angle_deg": verdicts.ANGLE_TOLERANCE},
        "diameter_um": diameter,
        "comparisons_3d": rows_3d,
        "rule_pores": RULE_PORES,
        "comparisons_pores": rows_pores,
        "model": _model_record(model),
        "inputs": _input_records(model, sections, inference, measured["angle_deg"]),
        "simulations_per_section": repeats,
        "zones_um": zones,
        "comparisons": rows,
        "profiles": {name: _profile(measured[name], simulated[name], reach) for name in measured},
        "angle_by_height": [
            {"height_um": height, "aligned_share": float(np.mean(angles < ALIGNED_DEGREES))}
            for height, angles in by_height.items()
        ],
        "grains_3d": grains_in_3d(model, diameter, zones, rng, part_of(progress, 0.63, 0.67)),
        "discriminator": None,
    }
    if not settings.no_discriminator:
        from napari_grainsmith.training.loop import discriminator_accuracy  # needs torch

        document["discriminator"] = discriminator_accuracy(
            model, prepared, rng, part_of(progress, 0.67, 1)
        )
    return GrainComparison(document, prepared, images[0], measured, simulated, by_height)


def _require_like_scale(model: GrainModel, prepared: Sequence[PreparedSection]) -> None:
    for item in prepared:
        if not 1 / _MOST_SIZE_RATIO < item.grain_size / model.grain_size < _MOST_SIZE_RATIO:
            raise InputError(
                f"The grains of {item.section.name} are about {item.grain_size:.2g} µm across, and "
                f"those of {model.name} {model.grain_size:.2g} µm: too unlike to compare. "
                "Check the pixel size, and that this is the right model."
            )


def _add_c_axes(
    model: GrainModel,
    prepared: Sequence[PreparedSection],
    measured: Sample,
    simulations: Sequence[Sample],
    rng: np.random.Generator,
) -> None:
    # A cubic crystal has no single c-axis.
    oriented = [
        item
        for item in prepared
        if item.section.orientations is not None and item.section.laue not in ("m-3", "m-3m")
    ]
    if not oriented:
        return
    if model.texture is None:
        warn(f"{model.name} has no crystal orientations, so the measured c-axes are not compared.")
        return
    angles, drawn = c_axis_angles(oriented, model.texture, len(simulations), rng)
    if len(angles) >= verdicts.FEWEST_IN_A_ZONE:
        for sample, table in zip([measured, *simulations], [angles, *drawn], strict=True):
            sample["c_axis_deg"] = table


def _comparisons(
    model: GrainModel,
    measured: Sample,
    simulations: Sequence[Sample],
    zones: dict[str, tuple[float, float]],
    pixel_size: float,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    seen = set(model.provenance.get("descriptors_seen", []))
    if model.texture is not None and model.texture.grains:
        seen.add("c_axis_deg")
    # Each descriptor's tolerance, as a factor and an offset. Chords are whole numbers of pixels.
    length, angle = 1 + verdicts.TOLERANCE, (1.0, verdicts.ANGLE_TOLERANCE)
    tolerances = {
        **dict.fromkeys(("area_um2", "elongation"), (length**2, 0.0)),
        **dict.fromkeys(("angle_deg", "c_axis_deg"), angle),
        "chord_um": (length, 1.01 * pixel_size),
        "neighbours": (1.0, 1.0),
    }
    rows = []
    for zone, bounds in {WHOLE: (0.0, np.inf), **zones}.items():
        for name in measured if zone == WHOLE else SHAPE_DESCRIPTORS:
            real, *drawn = (
                sample[name][sample[name]["radius_um"].between(*bounds)]
                for sample in (measured, *simulations)
            )
            if zone == WHOLE or len(real) >= verdicts.FEWEST_IN_A_ZONE:
                rows.append(
                    {
                        "name": name,
                        "title": TITLES[name],
                        "zone": zone,
                        "seen_in_fit": _FITTED_AS.get(name, name) in seen,
                        **asdict(verdicts.judge(real, drawn, rng, *tolerances[name])),
                    }
                )
    return rows


def _overall(rows: Sequence[dict[str, Any]], rows_3d: Sequence[dict[str, Any]]) -> str:
    if any(row["verdict"] == DIFFERS for row in (*rows, *rows_3d)):
        return DIFFERS
    main = [row for row in rows if row["zone"] == WHOLE and row["name"] in SHAPE_DESCRIPTORS]
    main += [row for row in rows_3d if (row["zone"], row["name"]) == ("rim", "d50_um")]
    if any(row["verdict"] == INCONCLUSIVE for row in main):
        return INCONCLUSIVE
    return AGREES


def _model_record(model: GrainModel) -> dict[str, Any]:
    return {
        **model.summary(),
        "fingerprint": model.fingerprint,
        "inputs": [record["name"] for record in model.provenance.get("inputs", [])],
        "descriptors_seen": model.provenance.get("descriptors_seen", []),
        "warnings": model.provenance.get("warnings", []),
    }


def _input_records(
    model: GrainModel, sections: Sequence[Section], inference: Inference, angles: pd.DataFrame
) -> list[dict[str, Any]]:
    trained_on, records = model.provenance.get("inputs", []), []
    for index, (section, cut) in enumerate(zip(sections, inference.cuts(), strict=True)):
        identity = fit_record(section)
        own = angles.loc[angles["section"] == index, "value"]
        records.append(
            {
                **section_record(section),
                "grains": len(own),
                "height_stated": section.height is not None,
                **cut,
                "seen_in_fit": any(is_recorded(identity, other) for other in trained_on),
                "aligned_share": float(np.sum(own < ALIGNED_DEGREES) / max(len(own), 1)),
            }
        )
    return records


def _profile(measured: pd.DataFrame, simulated: pd.DataFrame, reach: float) -> dict[str, Any]:
    """Give the quartiles in rings from the centre to the rim."""
    edges = np.linspace(0, reach, _PROFILE_RINGS + 1)
    profile: dict[str, list[Any]] = {"radius_um": [], "measured": [], "simulated": []}
    for inner, outer in pairwise(edges):
        real, drawn = (
            table.loc[table["radius_um"].between(inner, outer), "value"]
            for table in (measured, simulated)
        )
        if min(len(real), len(drawn)) >= _FEWEST_IN_A_RING:
            profile["radius_um"].append(float(inner + outer) / 2)
            profile["measured"].append(real.quantile([0.25, 0.5, 0.75]).tolist())
            profile["simulated"].append(drawn.quantile([0.25, 0.5, 0.75]).tolist())
    return profile
