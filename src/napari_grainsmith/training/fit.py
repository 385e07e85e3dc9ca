"""From sections to a grain model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.diagram import Grid, voxelise
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.sections.descriptors import angle_density
from napari_grainsmith.sections.loading import load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import at_heights
from napari_grainsmith.training import findings
from napari_grainsmith.training.checkpoint import Checkpoint, CheckpointFile
from napari_grainsmith.training.crystal_fit import fit_crystals
from napari_grainsmith.training.flatness import with_c_axes
from napari_grainsmith.training.inference import infer, with_network
from napari_grainsmith.training.pore_fit import fit_pores
from napari_grainsmith.training.prepared import (
    SCORED_DESCRIPTORS,
    PreparedSection,
    held_out_scores,
    prepare_sections,
)
from napari_grainsmith.training.seen import fit_record
from napari_grainsmith.training.settings import (
    PRESET_VALUES,
    TrainingSettings,
    TrainingUpdate,
    checkpoint_path,
)

_FIT, _NETWORK, _FINISH, _SCORE, _FLATNESS, _PORES, _CRYSTALS = range(7)
# The published starting intensity, 0.0018 per pixel³ for grains 10 pixels across.
_FIRST_SPACING = 0.82

_Result = tuple[GrainModel, list[dict[str, Any]]]
"""A model with the fit's part of its provenance, and where each section is taken to lie."""


def fit_grains(
    sections: Sequence[Section | OrientationMap | str | os.PathLike[str]],
    output: str | os.PathLike[str] | None = None,
    settings: TrainingSettings | None = None,
    *,
    progress: Progress = no_progress,
    on_update: Callable[[TrainingUpdate], None] | None = None,
) -> GrainModel:
    """Infer the 3D grain architecture from 2D cuts, at whatever heights they were made.

    The model's parameters and the cuts' heights are fitted together, so that simulated sections
    have the statistics of the measured ones. A GAN then learns what the parameters cannot
    reproduce. This takes a minute or more.

    Parameters
    ----------
    sections
        Cuts through particles of one material: sections, EBSD maps, or files of either. Each
        needs 10 grains, and all together 30. With under 500 in all, the fit warns.
    output
        The .npz file to write, if any. The GAN's checkpoint is kept beside it.
    settings
        The pixel size, the length of training, the seed and more.
    progress
        Called with the stage and the share done. Raise `Cancelled` from it to stop.
    on_update
        Called each time the GAN's model is scored.

    Returns
    -------
    GrainModel
        Its ``summary()["grains_3d"]`` has the 3D grains of the core and of the rim. Each measure
        is three numbers: the low end of its 90 % interval, its value, and the high end. Lengths
        are in µm and angles in degrees. The paper preset gives no such measures.

    Raises
    ------
    InputError
        If a section cannot be read or used, or the checkpoint to resume from is of another run
        or damaged.

    References
    ----------
    L. Fuchs, O. Furat, D. P. Finegan, J. Allen, F. L. E. Usseglio-Viretta, B. Ozdogru,
    P. J. Weddle, K. Smith and V. Schmidt, "Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial
    networks", Communications Materials 6 (2025). https://doi.org/10.1038/s43246-024-00728-5

    Examples
    --------
    Fit three label images with pixels of 0.05 µm, without the GAN. Then read the median grain
    diameter at the rim, with its interval.

    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.TrainingSettings(pixel_size=0.05, steps=0)
    >>> files = ["cut_1.tif", "cut_2.tif", "cut_3.tif"]
    >>> model = grainsmith.fit_grains(files, "grains.npz", settings)  # doctest: +SKIP
    >>> low, d50, high = model.summary()["grains_3d"]["rim"]["d50_um"]  # doctest: +SKIP
    """
    settings = settings or TrainingSettings()
    if not isinstance(settings, TrainingSettings):
        raise InputError(f"`settings` must be a TrainingSettings, not {settings!r}.")
    if not isinstance(output, str | os.PathLike | None):
        raise InputError("`output` must be the name of a file. Give the settings as `settings`.")
    if output is not None:
        require_output("grain-model", output, sections)
        require_output("training-checkpoint", checkpoint_path(output), sections)
    elif settings.resume:
        raise InputError("To resume, give the output beside which the checkpoint lies.")
    with collect_warnings() as warnings:
        loaded = load_sections(
            sections,
            pixel_size=settings.pixel_size,
            symmetry=settings.symmetry,
            gaps_are_pores=settings.gaps_are_pores,
            progress=part_of(progress, 0, 0.02),
        )
        if not loaded:
            raise InputError("Training needs at least one section.")
        loaded = at_heights(loaded, settings.heights)
        prepared = prepare_sections(loaded)
        fit = _fit_by_moments if PRESET_VALUES[settings.preset].uses_profiles else _fit_as_published
        model, heights = fit(prepared, output, settings, part_of(progress, 0, 0.95), on_update)
        model = replace(model, occupancy=_occupancy(model, _rng(settings, _FINISH)))
        used = [
            section if section.height is not None else replace(section, height=height["height_um"])
            for section, height in zip(loaded, heights, strict=True)
            if height["used"]
        ]
        kept = [item for item, height in zip(prepared, heights, strict=True) if height["used"]]
        model = _with_crystals_and_pores(model, used, kept, settings, part_of(progress, 0.95, 1))

    provenance = {
        "origin": f"fitted to {len(used)} section{'s' * (len(used) > 1)}",
        "inputs": [fit_record(section) for section in loaded],
        "settings": {key: value for key, value in asdict(settings).items() if key != "resume"},
        "seed": settings.seed,
        "sections": [_about(item) | own for item, own in zip(prepared, heights, strict=True)],
        **model.provenance,
        "warnings": warnings,
    }
    name = "fitted" if output is None else Path(output).name
    model = replace(model, name=name, provenance=provenance)
    if output is not None:
        model.save(output)
    return model


def _with_crystals_and_pores(
    model: GrainModel,
    sections: Sequence[Section],
    prepared: Sequence[PreparedSection],
    settings: TrainingSettings,
    progress: Progress,
) -> GrainModel:
    """Add what is learnt once the grains and the heights are known. The sections have theirs."""
    placed = [
        item.at_height(one.height or 0.0) for item, one in zip(prepared, sections, strict=True)
    ]
    rng, share = _rng(settings, _CRYSTALS), part_of(progress, 0, 0.4)
    texture, about_crystals = fit_crystals(sections, placed, model, rng, share)
    pores = fit_pores(sections, model, _rng(settings, _PORES), part_of(progress, 0.4, 1))
    record: dict[str, Any] = {"pores_measured": pores.measured}
    if found := [*pores.findings, *about_crystals]:
        record["findings"] = [*model.provenance.get("findings", []), *found]
    return replace(model, texture=texture, pores=pores.model, provenance=model.provenance | record)


def _fit_by_moments(
    prepared: Sequence[PreparedSection],
    output: str | os.PathLike[str] | None,
    settings: TrainingSettings,
    progress: Progress,
    on_update: Callable[[TrainingUpdate], None] | None,
) -> _Result:
    """Fit the parameters and the heights, train the GAN on what is left, and add intervals."""
    file = CheckpointFile.of(output, prepared, settings)
    state = file.load()
    if state is not None and state.is_final:
        model = replace(state.best, provenance=_training_record(state, []))
        return model, [_placed(item.height) for item in prepared]
    trains = settings.steps != 0
    if trains and settings.device != "cpu":
        from napari_grainsmith.training.gan import choose_device

        choose_device(settings.device)  # a missing GPU is refused before the fit, not after it
    fitted, trained = (0.25, 0.85) if trains else (0.8, 0.8)

    without_network = infer(prepared, _rng(settings, _FIT), part_of(progress, 0.02, fitted / 2))
    rng, share = _rng(settings, _FLATNESS), part_of(progress, fitted / 2, fitted)
    without_network = with_c_axes(without_network, rng, share)
    findings.warn_about_sections(without_network)
    inference, placed = without_network, without_network.placed_sections()

    agreement: list[float] = []
    if trains:
        # Importing torch takes seconds, and a fit without the GAN must not need it.
        from napari_grainsmith.training.loop import train

        share = part_of(progress, fitted, trained)
        state, agreement = train(
            placed, inference.model(), inference, file, state, share, on_update
        )
    if state is not None and state.best_step:
        rng, share = _rng(settings, _NETWORK), part_of(progress, trained, 0.93)
        better = with_network(inference, state.best.network, rng, progress=share)
        # The best of several candidates may have been lucky, so it must win once more.
        if better.beats(inference.shared_misfit):
            inference = with_c_axes(better, rng)  # a network flattens grains too
        else:
            state = replace(state, best_step=0)
    findings.warn_about_fit(inference, without_network)

    progress("Measuring the 3D grains", 0.93)
    state = state or _untrained(inference.model(), placed, _rng(settings, _SCORE))
    model = findings.with_intervals(inference, _rng(settings, _FINISH))
    model = replace(model, provenance={**model.provenance, **_training_record(state, agreement)})
    return model, [cut | {"used": True} for cut in inference.cuts()]


def _fit_as_published(
    prepared: Sequence[PreparedSection],
    output: str | os.PathLike[str] | None,
    settings: TrainingSettings,
    progress: Progress,
    on_update: Callable[[TrainingUpdate], None] | None,
) -> _Result:
    """Train the GAN alone, on the cuts that look central, with one intensity of seeds."""
    if settings.steps == 0:
        raise InputError("The paper's method is a GAN alone. Use the default preset for 0 steps.")
    used = _taken_as_central(prepared)
    central = [item.at_height(0.0) for item, own in zip(prepared, used, strict=True) if own]
    file = CheckpointFile.of(output, central, settings)
    resumed = file.load()

    from napari_grainsmith.training.loop import train

    share = part_of(progress, 0.02, 0.98)
    state, agreement = train(central, _first_model(central), None, file, resumed, share, on_update)
    _warn_if_poor(state.best_row, central)
    provenance: dict[str, Any] = {**_training_record(state, agreement), "descriptors_seen": []}
    heights = [_placed(0.0) | {"height_stated": False, "used": own} for own in used]
    return replace(state.best, provenance=provenance), heights


def _taken_as_central(prepared: Sequence[PreparedSection]) -> list[bool]:
    """Choose the sections whose density of the angle to the radius (α) is not flat, or else all."""
    flat = [item.is_flat for item in prepared]
    used = [all(flat) or not own for own in flat]
    for item in (item for item, own in zip(prepared, used, strict=True) if not own):
        warn(
            f"{item.section.name} is left out: its grains point every way, as in a cut near the "
            "pole, and the paper's method takes central cuts only. The default preset uses it."
        )
    return used


def _first_model(prepared: Sequence[PreparedSection]) -> GrainModel:
    """Make an equiaxed model of about the right grain size."""
    spacing = _FIRST_SPACING * np.median([item.grain_size for item in prepared], keepdims=True)
    reach = max(item.reach for item in prepared)
    return GrainModel("fitted", np.zeros(1), spacing, np.ones(1), max_distance=reach)


def _warn_if_poor(scores: Mapping[str, float], prepared: Sequence[PreparedSection]) -> None:
    """Warn where a held-out distance is past Kolmogorov's 1 % point, and large enough to matter."""
    held_out = sum(len(item.angles) for item in prepared) / 4
    worst = max(value for name, value in scores.items() if name.startswith("ks_"))
    # 1.63 / √n is that point. The floor is a judgement, so that a trifle does not count.
    if worst > max(0.1, 1.63 / np.sqrt(max(held_out, 1))):
        warn(
            f"The fit is poor: a Kolmogorov-Smirnov distance to the data is {worst:.2f}. "
            "The paper's model has no core and no laths. Try the default preset."
        )


def _rng(settings: TrainingSettings, purpose: int) -> np.random.Generator:
    return np.random.default_rng([settings.seed, purpose])


def _about(item: PreparedSection) -> dict[str, Any]:
    angles = item.angles
    return {
        "name": item.section.name,
        "grains": len(angles),
        "height_stated": item.section.height is not None,
        "flat": item.is_flat,
        "angle_density_every_5_deg": angle_density(angles)[1][::5].round(5).tolist(),
    }


def _placed(height: float) -> dict[str, Any]:
    return {"height_um": height, "used": True}


def _untrained(
    model: GrainModel, prepared: Sequence[PreparedSection], rng: np.random.Generator
) -> Checkpoint:
    # A discriminator that cannot tell has losses of a quarter.
    losses = {"generator_loss": 0.25, "discriminator_loss": 0.25}
    row = {"step": 0, **losses, **held_out_scores(model, prepared, rng)}
    return Checkpoint(0, {}, model, model, model, history=(row,))


def _training_record(state: Checkpoint, agreement: list[float]) -> dict[str, Any]:
    return {
        "descriptors_seen": list(SCORED_DESCRIPTORS),
        "diagram_agreement": agreement,
        "steps": state.step,
        "best_step": state.best_step,
        "held_out_score": state.best_row["score"],
        "history": list(state.history),
    }


def _occupancy(model: GrainModel, rng: np.random.Generator) -> float:
    """Count the share of seeds that win space, which relates their spacing to the grains' size."""
    reach = model.max_distance or 1.0
    spacing = float(model.at("spacing", 0.75 * reach))
    # Only the share is wanted, so an even spacing and a small ball will do. The sizes are
    # judgements: about 4,000 seeds are counted, with a margin of three spacings around them.
    even = replace(model, spacing=np.full_like(model.spacing, spacing), max_distance=10 * spacing)
    even = replace(even, distances=model.distances * 10 * spacing / reach)
    diagram = even.sample(13 * spacing, rng)
    grid = Grid.box((120, 120, 120), np.full(3, -11.9 * spacing), spacing / 5)
    wins = np.bincount(voxelise(diagram, grid).ravel(), minlength=len(diagram) + 1)[1:] > 0
    return float(wins[np.linalg.norm(diagram.seeds, axis=1) < 10 * spacing].mean())
