"""``grainsmith fit-grains``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.cli.heights import Heights, parse_heights
from napari_grainsmith.training.settings import DEVICES, PRESETS, TrainingSettings


def command(
    sections: Annotated[list[Path], typer.Argument(help="Label images of sections, or EBSD maps.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model to write (.npz).")],
    pixel_size: Annotated[
        float | None, typer.Option(help="In µm, for label images. Overrides their files.")
    ] = TrainingSettings.pixel_size,
    steps: Annotated[
        int | None, typer.Option(help="Train this long. By default, until it no longer improves.")
    ] = TrainingSettings.steps,
    seed: Annotated[int, typer.Option(help="The random seed.")] = TrainingSettings.seed,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint beside the output.")
    ] = TrainingSettings.resume,
    heights: Heights = None,
    symmetry: Annotated[
        str | None, typer.Option(help="The Laue class, for EBSD maps that state none.")
    ] = TrainingSettings.symmetry,
    preset: Annotated[
        str, typer.Option(help=f"The method: {' or '.join(PRESETS)}.")
    ] = TrainingSettings.preset,
    device: Annotated[
        str, typer.Option(help=f"Where to train: {', '.join(DEVICES)}.")
    ] = TrainingSettings.device,
) -> None:
    """Train the GAN that infers the 3D grain architecture from 2D sections."""
    settings = TrainingSettings(
        pixel_size, steps, seed, resume, preset, device, parse_heights(heights), symmetry
    )
    from napari_grainsmith.training.fit import fit_grains

    try:
        with progress_bar() as progress:
            model = fit_grains(sections, output, settings, progress=progress)
    except KeyboardInterrupt:
        say("Stopped. To go on, run the same command with --resume.")
        raise
    record = model.provenance
    for section in record["sections"]:
        place = f"cut at {section['height_um']:.2g} µm" if section["height_um"] else "central"
        if not section["height_stated"] and not section["height_um"]:
            place = "taken as central"
        density = "flat" if section["flat"] else "peaked"
        use = place if section["used"] else "left out"
        say(f"{section['name']}: {section['grains']} whole grains, α {density}, {use}")
    say(
        f"Wrote {output}: grains of {model.grain_size:.3g} µm, seen up to "
        f"{model.max_distance:.3g} µm from the centre. Kept step {record['best_step']} of "
        f"{record['steps']}, with a held-out score of {record['held_out_score']:.3f}."
    )
