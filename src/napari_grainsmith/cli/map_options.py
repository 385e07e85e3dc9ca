"""The options of every command that reads an EBSD map."""

from typing import Annotated

from typer import Option

from napari_grainsmith.data.orientation_map import LAUE_CLASSES, NMC_LAUE
from napari_grainsmith.io.ebsd.frames import (
    ANGLE_UNITS,
    CRYSTAL_FRAMES,
    LENGTH_UNITS,
    SAMPLE_FRAMES,
)

Symmetry = Annotated[
    str | None,
    Option(metavar="LAUE", help=f"The Laue class: {', '.join(LAUE_CLASSES)}. NMC is {NMC_LAUE}."),
]
SampleFrame = Annotated[
    str | None,
    Option(help=f"The frame of the map's angles, if not the usual: {', '.join(SAMPLE_FRAMES)}."),
]
CrystalFrame = Annotated[
    str | None,
    Option(help=f"The crystal's axes, if not the vendor's: {', '.join(CRYSTAL_FRAMES)}."),
]
LengthUnit = Annotated[
    str | None,
    Option(help=f"The unit of the map's positions, if not as stated: {', '.join(LENGTH_UNITS)}."),
]
AngleUnit = Annotated[
    str | None,
    Option(help=f"The unit of the map's angles, if not as stated: {', '.join(ANGLE_UNITS)}."),
]
