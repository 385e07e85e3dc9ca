"""From sections to a grain model."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.model import GrainModel, require_model_file
from napari_grainsmith.grains.section_fit import fit_section_diagram
from napari_grainsmith.grains.texture import fit_texture
from napari_grainsmith.io.stored import content_hash, input_record
from napari_grainsmith.sections.descriptors import ks_distance
from napari_grainsmith.sections.loading import at_heights, load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.training.calibration import (
    SCORED_DESCRIPTORS,
    Calibration,
    measure_occupancy,
)
from napari_grainsmith.training.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from napari_grainsmith.training.cutouts import RealCutouts
from napari_grainsmith.training.evidence import Evidence, gather_evidence
from napari_grainsmith.training.settings import (
    RECIPES,
    TrainingSettings,
    TrainingUpdate,
    checkpoint_path,
)

_FIRST_CORRECTIONS = 7
_LAST_CORRECTIONS = 2
_POOR_DISTANCE = 0.1
_POOR_AGREEMENT = 0.9


def fit_grains(
    sections: Sequence[Section | OrientationMap | str | os.PathLike[str]],
    output: str | os.PathLike[str] | None = None,
    settings: TrainingSettings | None = None,
    *,
    progress: Progress = no_progress,
    on_update: Callable[[TrainingUpdate], None] | None = None,
) -> GrainModel:
    """Train the GAN that infers the 3D grain architecture from 2D cuts.

    Parameters
    ----------
    sections
        Cuts through particles of one material: sections, EBSD maps, or files of either.
    output
        The .npz file to write, if any. A checkpoint is kept beside it.
    settings
        The pixel size, the length of training, the seed and more.
    progress
        Called with the stage and the share done. Raise `Cancelled` from it to stop.
    on_update
        Called each time the model is scored.
    """
    settings = settings or TrainingSettings()
    recipe = RECIPES[settings.preset]
    if output is not None:
        require_model_file(output)
    elif settings.resume:
        raise InputError("To resume, give the output beside which the checkpoint lies.")
    with collect_warnings() as warnings:
        loaded = _load(sections, settings, part_of(progress, 0, 0.02))
        evidence, records = gather_evidence(loaded, uses_heights=recipe.uses_profiles)
        calibration = Calibration.of(evidence)
        state, agreement = _train(calibration, output, settings, progress, on_update)

        progress("Finishing the model", 0.98)
        rng = np.random.default_rng(settings.seed)
        model = state.best
        for _ in range(_LAST_CORRECTIONS * recipe.uses_profiles):
            model = calibration.corrected(model, calibration.simulate(model, rng, effort=3))
        _warn_if_poor(calibration, model, rng)
        _warn_if_centre_is_ambiguous(model, records)
        used = [
            replace(section, height=record["height_um"])
            for section, record in zip(loaded, records, strict=True)
            if record["used"]
        ]
        texture = fit_texture(used)

    provenance = {
        "origin": f"fitted to {len(used)} section{'s' * (len(used) > 1)}",
        "inputs": [input_record(item.name, item.path, item.labels) for item in loaded],
        "settings": {key: value for key, value in asdict(settings).items() if key != "resume"},
        "seed": settings.seed,
        "sections": records,
        "descriptors_seen": list(SCORED_DESCRIPTORS) if recipe.uses_profiles else [],
        "diagram_agreement": agreement,
        "steps": state.step,
        "best_step": state.best_step,
        "held_out_score": state.best_row["score"],
        "history": list(state.history),
        "warnings": warnings,
    }
    model = replace(
        model,
        name="fitted" if output is None else Path(output).name,
        occupancy=measure_occupancy(model, rng),
        texture=texture,
        provenance=provenance,
    )
    if output is not None:
        model.save(output)
    return model


def _load(sources: Any, settings: TrainingSettings, progress: Progress) -> list[Section]:
    sections = load_sections(
        sources, pixel_size=settings.pixel_size, symmetry=settings.symmetry, progress=progress
    )
    if not sections:
        raise InputError("Training needs at least one section.")
    return at_heights(sections, settings.heights)


def _train(
    calibration: Calibration,
    output: str | os.PathLike[str] | None,
    settings: TrainingSettings,
    progress: Progress,
    on_update: Callable[[TrainingUpdate], None] | None,
) -> tuple[Checkpoint, list[float]]:
    # Importing torch takes seconds, so faults in the input are found first.
    from napari_grainsmith.training.gan import Gan, choose_device, sparing_a_core
    from napari_grainsmith.training.loop import Trainer

    recipe, evidence = RECIPES[settings.preset], calibration.evidence
    gan = Gan(recipe, settings.seed, choose_device(settings.device))
    run = _run_hash(evidence, settings)
    file = None if output is None else checkpoint_path(output)
    resumed = _resumed(file, run) if file is not None and settings.resume else None

    fits = []
    for index, item in enumerate(evidence):
        share = part_of(progress, *(0.02 + 0.04 * (index + np.arange(2)) / len(evidence)))
        radial_axes = not recipe.uses_profiles
        fits.append(fit_section_diagram(item.section, radial_axes=radial_axes, progress=share))
    agreement = [fit.agreement for fit in fits]
    for item, share_matched in zip(evidence, agreement, strict=True):
        if share_matched < _POOR_AGREEMENT:
            warn(
                f"A diagram matches only {share_matched:.0%} of {item.section.name}. Its grains "
                "may be merged, in pieces or far from convex, which the model cannot reproduce."
            )

    rng = np.random.default_rng(settings.seed)
    profiles = calibration.first_guess(uses_profiles=recipe.uses_profiles)
    for done in range(_FIRST_CORRECTIONS * recipe.uses_profiles):
        progress("Setting grain size and stretch", 0.06 + 0.04 * done / _FIRST_CORRECTIONS)
        profiles = calibration.corrected(profiles, calibration.simulate(profiles, rng))

    def save(state: Checkpoint) -> None:
        if file is not None:
            save_checkpoint(file, state, run)

    trainer = Trainer(gan, RealCutouts(evidence, fits, profiles), calibration, settings)
    start = resumed or trainer.first_checkpoint(profiles)
    with sparing_a_core():
        return trainer.run(start, save, part_of(progress, 0.1, 0.98), on_update), agreement


def _run_hash(evidence: Sequence[Evidence], settings: TrainingSettings) -> str:
    sections = [item.section for item in evidence]
    placements = [[item.pixel_size, *item.corner, item.height] for item in sections]
    return content_hash(
        *(item.labels.astype(np.int64) for item in sections),
        document=[settings.seed, settings.preset, np.array(placements, float).round(6)],
    )


def _resumed(file: Path, run: str) -> Checkpoint | None:
    if file.exists():
        return load_checkpoint(file, run)
    warn(f"There is no checkpoint {file} to resume from, so training starts from the beginning.")
    return None


def _warn_if_poor(calibration: Calibration, model: GrainModel, rng: np.random.Generator) -> None:
    measured, simulated = calibration.measured, calibration.simulate(model, rng)
    allowed = max(_POOR_DISTANCE, 1.63 / np.sqrt(len(measured)) + 0.02)
    for column, spoken in zip(SCORED_DESCRIPTORS, ("areas", "axis ratios", "angles"), strict=True):
        distance = ks_distance(measured[column].to_numpy(), simulated[column].to_numpy())
        if distance > allowed:
            warn(
                f"The fit is poor: the grains' {spoken} differ from the measured ones by a "
                f"Kolmogorov-Smirnov distance of {distance:.2f}. Check the sections' centres, and "
                "that they show one material. Grain sizes that spread very widely or very little "
                "are beyond the model: see the validation report before you rely on it."
            )


def _warn_if_centre_is_ambiguous(model: GrainModel, records: Sequence[dict[str, Any]]) -> None:
    if any(record["height_stated"] and record["height_um"] == 0 for record in records):
        return
    advice = "If you know that a cut is central, state its height as 0 with --heights."
    inner, outer = np.log(model.mean_stretch_at(np.array([0.15, 0.7]) * (model.max_distance or 0)))
    if all(record["flat"] for record in records):
        warn(
            "No section shows grains aligned with the radius, so all are used and the model is "
            f"equiaxed. Cuts near the pole of a radial particle look the same. {advice}"
        )
    elif outer > 0.2 and inner < 0.6 * outer:
        warn(
            "The model has a core of rounder grains. Without a central cut, such a core cannot be "
            f"told apart from sections that all miss the centre of a radial particle. {advice}"
        )
