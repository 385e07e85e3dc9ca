"""The options for a grain model's what-if knobs."""

from typing import Annotated

import typer

GrainSize = Annotated[
    float | None, typer.Option(help="The diameter in µm of a sphere with the mean grain volume.")
]
RadialStretch = Annotated[
    float | None, typer.Option(help="The rim's grains, along the radius over across it.")
]
CoreRadius = Annotated[
    float | None, typer.Option(help="Grains are equiaxed within this many µm of the centre.")
]
Flatness = Annotated[
    float | None, typer.Option(help="The rim's grains, width over thickness. 1 gives rods.")
]
SizeSpread = Annotated[
    float | None,
    typer.Option(help="The deviation of log diameter: 0.03 as a foam, 0.13 random, 0.5 very wide."),
]
