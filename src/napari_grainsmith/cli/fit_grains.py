"""``grainsmith fit-grains``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.cli.options import GapsArePores, Heights, parse_heights
from napari_grainsmith.training.settings import DEVICES, PRESETS, TrainingSettings


def command(
    sections: Annotated[list[Path], typer.Argument(help="Label images of sections, or EBSD maps.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model to write (.npz).")],
    pixel_size: Annotated[
        float | None, typer.Option(help="In µm, for label images. Overrides their files.")
    ] = TrainingSettings.pixel_size,
    steps: Annotated[
        int | None, typer.Option(help="GAN steps; 0 skips it. By default, while it helps.")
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
    gaps_are_pores: GapsArePores = TrainingSettings.gaps_are_pores,
) -> None:
    """Infer the 3D grains, with intervals, from 2D sections cut at any height."""
    settings = TrainingSettings(
        pixel_size,
        steps,
        seed,
        resume,
        preset,
        device,
        parse_heights(heights),
        symmetry,
        gaps_are_pores,
    )
    from napari_grainsmith.training.fit import fit_grains

    try:
        with progress_bar() as progress:
            model = fit_grains(sections, output, settings, progress=progress)
    except KeyboardInterrupt:
        say("Stopped. To go on, run the same command with --resume.")
        raise
    from napari_grainsmith.report.fit_text import fit_lines

    say("\n".join([*fit_lines(model), f"Wrote {output}."]))
