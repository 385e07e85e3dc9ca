"""``grainsmith design-grains``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli.console import say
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
from napari_grainsmith.grains.settings import BUNDLED_GRAINS, Knobs


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The model to write (.npz).")],
    base: Annotated[
        str | None,
        typer.Argument(help=f"The model to change: a file, or {', '.join(BUNDLED_GRAINS)}."),
    ] = None,
    grain_size: GrainSize = None,
    radial_stretch: RadialStretch = None,
    core_radius: CoreRadius = None,
    flatness: Flatness = None,
    size_spread: SizeSpread = None,
    porosity: Porosity = None,
    pore_size: PoreSize = None,
    void_share: VoidShare = None,
) -> None:
    """Change a grain model by named knobs, or make one from numbers alone."""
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

    model = design_grains(base, output, knobs)
    pores = "" if model.pores is None else f" Porosity: {model.pores.summary()['porosity']:.1%}."
    say(f"Wrote {output}: grains of {model.grain_size:.3g} µm.{pores}")
