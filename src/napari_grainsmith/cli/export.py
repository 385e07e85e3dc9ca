"""``grainsmith export``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.export.formats import EXPORT_FORMATS, choose_format
from napari_grainsmith.export.settings import EXAMPLE_SWELLING, MESHES
from napari_grainsmith.io.ebsd.frames import EDAX_DEFAULT_FRAME, MAP_FRAME

_FORMATS = ", ".join(f"{entry.name} ({entry.suffix})" for entry in EXPORT_FORMATS.values())


def command(
    particle: Annotated[
        str,
        typer.Argument(help="A particle's .npz or .tif. For pybamm, a shell model or a data set."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file. Its suffix chooses the format.")
    ],
    format: Annotated[str | None, typer.Option(metavar="NAME", help=f"{_FORMATS}.")] = None,
    voxel_size: Annotated[
        float | None, typer.Option(metavar="UM", help="By default, the one it was generated at.")
    ] = None,
    mesh: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="hex: an element for each voxel. tet: tetrahedra that follow the boundaries.",
        ),
    ] = MESHES[0],
    element_size: Annotated[
        float | None, typer.Option(metavar="UM", help="tet: by default, from the grains' size.")
    ] = None,
    quadratic: Annotated[
        bool, typer.Option("--quadratic", help="tet: ten nodes for each element.")
    ] = False,
    cohesive: Annotated[
        bool, typer.Option("--cohesive", help="tet: cohesive elements on every grain boundary.")
    ] = False,
    height: Annotated[
        float | None, typer.Option(metavar="UM", help="ang: the cut's z, from the centre.")
    ] = None,
    swelling: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="A C",
            help="abaqus, damask, gmsh: the strains along a and c. "
            "The example values are {} and {}.".format(*EXAMPLE_SWELLING),
        ),
    ] = None,
    mesh_only: Annotated[
        bool, typer.Option("--mesh-only", help="abaqus: leave out the example material and step.")
    ] = False,
    sample_frame: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"ang: the frame of the angles, {MAP_FRAME} unless given. "
            f"EDAX's software usually expects {EDAX_DEFAULT_FRAME}.",
        ),
    ] = None,
) -> None:
    """Write a particle for ParaView, DAMASK, Abaqus, MOOSE, FEniCSx, COMSOL, Neper or PyBaMM."""
    chosen = choose_format(output, format)

    from napari_grainsmith.export.write import export_particle

    with progress_bar() as progress:
        written = export_particle(
            particle,
            output,
            format=format,
            voxel_size=voxel_size,
            height=height,
            swelling=swelling,
            mesh_only=mesh_only,
            sample_frame=sample_frame,
            mesh=mesh,
            element_size=element_size,
            quadratic=quadratic,
            cohesive=cohesive,
            progress=progress,
        )
    say(f"Wrote {', '.join(map(str, written))}: {chosen.description}, lengths in {chosen.unit}.")
