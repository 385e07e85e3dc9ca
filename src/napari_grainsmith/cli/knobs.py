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
