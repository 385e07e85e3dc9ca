"""``grainsmith generate``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.cli.options import (
    CoreRadius,
    Flatness,
    GrainSize,
    PoreSize,
    Porosity,
    RadialStretch,
    SizeSpread,
    VoidShare,
)
from napari_grainsmith.grains.settings import (
    BUNDLED_GRAINS,
    DEFAULT_GRAINS,
    DEFAULT_SPREAD,
    LATH_SPREAD,
    TEXTURES,
    Knobs,
)
from napari_grainsmith.particles.settings import DEFAULT_SHELL, GenerateSettings
from napari_grainsmith.shell.settings import BUNDLED_SHELLS, SIZE_WEIGHTINGS, SPHERE


def command(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write to.")],
    shell: Annotated[
        str, Option(help=f"A shell model's file, or {', '.join(BUNDLED_SHELLS)}, {SPHERE}.")
    ] = DEFAULT_SHELL,
    grains: Annotated[
        str, Option(help=f"A grain model's file, or {', '.join(BUNDLED_GRAINS)}.")
    ] = DEFAULT_GRAINS,
    count: Annotated[
        int, Option("--count", "-n", help="How many particles the folder is to hold.")
    ] = GenerateSettings.count,
    diameter: Annotated[
        float | None,
        Option(help="In µm, of the sphere of the shell's volume. By default the model draws it."),
    ] = None,
    voxel_size: Annotated[float, Option(help="In µm.")] = GenerateSettings.voxel_size,
    surface: Annotated[
        str, Option(help="grains keeps whole grains; clipped cuts them at the shell.")
    ] = GenerateSettings.surface,
    seed: Annotated[
        int, Option(help="With a particle's number, this decides the particle.")
    ] = GenerateSettings.seed,
    texture: Annotated[
        str | None,
        Option(help=f"The c-axes: {', '.join(TEXTURES)}. By default the model's, else random."),
    ] = None,
    texture_spread: Annotated[
        float | None,
        Option(help=f"Its width in degrees. By default {DEFAULT_SPREAD:g}, or {LATH_SPREAD:g}."),
    ] = None,
    d10: Annotated[float | None, Option(help="A data sheet's D10 in µm.")] = None,
    d50: Annotated[float | None, Option(help="Its D50 in µm.")] = None,
    d90: Annotated[float | None, Option(help="Its D90 in µm.")] = None,
    sizes_by: Annotated[
        str, Option(help=f"What those are weighted by: {' or '.join(SIZE_WEIGHTINGS)}.")
    ] = GenerateSettings.sizes_by,
    grain_size: GrainSize = None,
    radial_stretch: RadialStretch = None,
    core_radius: CoreRadius = None,
    flatness: Flatness = None,
    size_spread: SizeSpread = None,
    porosity: Porosity = None,
    pore_size: PoreSize = None,
    void_share: VoidShare = None,
    with_uncertainty: Annotated[
        bool,
        Option(
            "--with-uncertainty",
            help="Draw each particle's grain model from the fit's uncertainty.",
        ),
    ] = False,
    exact: Annotated[
        bool, Option("--exact", help="Keep the diagram as it is, with grains in several pieces.")
    ] = False,
    stream: Annotated[
        bool, Option("--stream", help="Write OME-Zarr in chunks, as for very large grids.")
    ] = False,
    workers: Annotated[int | None, Option(help="How many cores to use. By default all.")] = None,
    scheduler: Annotated[
        str | None, Option(help="The address of a dask.distributed scheduler to run on.")
    ] = None,
) -> None:
    """Generate labelled particles. Run the same command again to finish a stopped data set."""
    settings = GenerateSettings(
        count=count,
        diameter=diameter,
        voxel_size=voxel_size,
        surface=surface,
        seed=seed,
        texture=texture,
        texture_spread=texture_spread,
        d10=d10,
        d50=d50,
        d90=d90,
        sizes_by=sizes_by,
        exact=exact,
        stream=stream,
        workers=workers,
        scheduler=scheduler,
        with_uncertainty=with_uncertainty,
    )
    knobs = Knobs(
        grain_size,
        radial_stretch,
        core_radius,
        flatness,
        size_spread,
        porosity,
        pore_size,
        void_share,
    )
    from napari_grainsmith.grains.design import design_grains
    from napari_grainsmith.particles.dataset import generate

    model = design_grains(grains, knobs=knobs)
    with progress_bar() as progress:
        manifest = generate(output, settings, shell=shell, grains=model, progress=progress)
    rows = manifest["particles"]
    say(
        f"{output} holds {len(rows)} particle{'s' * (len(rows) > 1)}, with "
        f"{sum(row['grains'] for row in rows):,} grains. "
        f"Texture: {manifest['texture']['description']}.{_surfaces(rows)}"
    )


def _surfaces(rows: list[dict[str, Any]]) -> str:
    from napari_grainsmith.particles.manifest import mean_surfaces

    means = mean_surfaces(rows)
    porosity = f" Porosity: {means['porosity']:.1%}." if means.get("porosity") else ""
    area = means.get("area_over_shell")
    return porosity + (f" Outer area: {area:.2f} times the shell's." if area else "")
