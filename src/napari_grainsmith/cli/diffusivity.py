"""``grainsmith diffusivity``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import print_json, progress_bar, say
from napari_grainsmith.properties.settings import DiffusivitySettings


def command(
    particles: Annotated[
        list[Path], typer.Argument(help="Particles' files, or the folder of a data set.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The table to write (.csv).")
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print every number as one JSON object.")
    ] = False,
    c_axis_ratio: Annotated[
        float,
        typer.Option(metavar="R", help="A crystal's diffusivity along c over that across it."),
    ] = DiffusivitySettings.c_axis_ratio,
    boundary_resistance: Annotated[
        float,
        typer.Option(metavar="UM", help="The length of crystal that hinders as a boundary does."),
    ] = DiffusivitySettings.boundary_resistance,
    element_size: Annotated[
        float | None, typer.Option(metavar="UM", help="By default, from the size of the grains.")
    ] = None,
    pybamm: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .json for PyBaMM, with the sizes beside it."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="How many cores to use.", show_default="all")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to do the work.")
    ] = None,
) -> None:
    """Solve for particles' effective diffusivity, over that within a crystal's layers."""
    settings = DiffusivitySettings(
        c_axis_ratio, boundary_resistance, element_size, workers, scheduler
    )
    from napari_grainsmith.properties.diffusivity import effective_diffusivity

    with progress_bar() as progress:
        result = effective_diffusivity(
            particles, output, settings, pybamm=pybamm, progress=progress
        )
    if json:
        print_json(result.to_dict())
    say(result.summary)
    if written := [str(path) for path in (output, pybamm) if path is not None]:
        say(f"Wrote {', '.join(written)}.")
