"""``grainsmith validate``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli import options
from napari_grainsmith.cli.console import print_json, progress_bar, say
from napari_grainsmith.cli.options import Heights, parse_heights
from napari_grainsmith.report.settings import ValidationSettings


def command(
    model: Annotated[
        str, typer.Argument(help="A grain model or a shell model: its file, or a bundled name.")
    ],
    data: Annotated[
        list[Path], typer.Argument(help="Sections or EBSD maps, or labelled particles for shells.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The page to write (.html).")
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print every number as one JSON object.")
    ] = False,
    pixel_size: Annotated[
        float | None,
        typer.Option(
            "--pixel-size",
            "--voxel-size",
            metavar="UM",
            help="For label images.",
            show_default="from each file",
        ),
    ] = ValidationSettings.pixel_size,
    symmetry: options.Symmetry = ValidationSettings.symmetry,
    heights: Heights = None,
    seed: Annotated[int, typer.Option(help="Fixes the random numbers.")] = ValidationSettings.seed,
    no_correlation: Annotated[
        bool, typer.Option("--no-correlation", help="Skip the shells' slow distance correlation.")
    ] = ValidationSettings.no_correlation,
    no_discriminator: Annotated[
        bool, typer.Option("--no-discriminator", help="Skip a grain model's slow second opinion.")
    ] = ValidationSettings.no_discriminator,
    gaps_are_pores: options.GapsArePores = ValidationSettings.gaps_are_pores,
) -> None:
    """Compare a model with measured data, and give a verdict and a page of figures."""
    settings = ValidationSettings(
        pixel_size,
        symmetry,
        parse_heights(heights),
        seed,
        no_correlation,
        no_discriminator,
        gaps_are_pores,
    )
    from napari_grainsmith.report.validate import validate

    with progress_bar() as progress:
        result = validate(model, data, output, settings, progress=progress)
    if json:
        print_json(result.to_dict())
    say(result.summary)
    if output is not None:
        say(f"Wrote {output}.")
