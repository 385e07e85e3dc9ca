"""The options that several commands share."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, NMC_LAUE
from napari_grainsmith.io.ebsd.frames import (
    ANGLE_UNITS,
    CRYSTAL_FRAMES,
    LENGTH_UNITS,
    MAP_VERSIONS,
    SAMPLE_FRAMES,
)

# Volumes

_PANEL = "Reading a volume"

VoxelSize = Annotated[
    str | None,
    Option(metavar="UM", help="In µm: one size, or Z,Y,X.", show_default="from the file"),
]
Dataset = Annotated[
    str | None,
    Option(help="An array's name in HDF5 or Zarr, or a channel's number.", rich_help_panel=_PANEL),
]
RawShape = Annotated[
    str | None,
    Option(metavar="Z,Y,X", help="The shape of a file without a header.", rich_help_panel=_PANEL),
]
RawDtype = Annotated[
    str | None,
    Option(help="Its type, such as uint16, or >u2 for big-endian.", rich_help_panel=_PANEL),
]


def parse_voxel_size(text: str | None) -> tuple[float, ...] | None:
    """Read one size or three. Two would more likely be a decimal comma."""
    return _numbers("--voxel-size", text, float, (1, 3), "0.4 or 0.8,0.4,0.4")


def parse_raw_shape(text: str | None) -> tuple[int, ...] | None:
    """Read the shape of an image or a volume."""
    return _numbers("--raw-shape", text, int, (2, 3), "100,512,512")


def _numbers(
    flag: str,
    text: str | None,
    convert: Callable[[str], Any],
    counts: tuple[int, ...],
    example: str,
) -> tuple[Any, ...] | None:
    if text is None:
        return None
    words = text.lower().replace("×", " ").replace("x", " ").replace(",", " ").split()
    try:
        if len(words) in counts:
            return tuple(map(convert, words))
    except ValueError:
        pass
    raise InputError(f"Cannot read {flag} '{text}'. Write it like {example}.")


# EBSD maps and sections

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
MapVersion = Annotated[
    str | None,
    Option(help=f"Which map to read, if an .h5oina file holds both: {', '.join(MAP_VERSIONS)}."),
]

GapsArePores = Annotated[
    bool,
    Option("--gaps-are-pores", help="Take a label image's zeros as pores, and do not fill them."),
]
Heights = Annotated[
    str | None, Option(help="Each cut's distance from the centre in µm, such as 0,auto,2.5.")
]


def parse_heights(text: str | None) -> tuple[float | None, ...] | None:
    """Read a list of heights in µm. ``auto`` gives None."""
    if text is None:
        return None
    words = [word.strip().lower() for word in text.split(",")]
    try:
        return tuple(None if word in ("", "auto") else float(word) for word in words)
    except ValueError:
        raise InputError(
            f"Cannot read --heights '{text}'. Give a number of µm, or auto, for each section, "
            "with commas between them: 0,auto,2.5."
        ) from None


# Changes to a grain model

GrainSize = Annotated[
    float | None, Option(help="The diameter in µm of a sphere with the mean grain volume.")
]
RadialStretch = Annotated[
    float | None, Option(help="The rim's grains, along the radius over across it.")
]
CoreRadius = Annotated[
    float | None, Option(help="Grains are equiaxed within this many µm of the centre.")
]
Flatness = Annotated[
    float | None, Option(help="The rim's grains, width over thickness. 1 gives rods.")
]
SizeSpread = Annotated[
    float | None,
    Option(help="The deviation of log diameter: 0.03 as a foam, 0.13 random, 0.5 very wide."),
]
Porosity = Annotated[
    float | None, Option(help="The pores' share of the volume outside the void. 0.04 is 4 %.")
]
PoreSize = Annotated[float | None, Option(help="The pores' median diameter by volume, in µm.")]
VoidShare = Annotated[
    float | None, Option(help="The central void's radius over the particle's. 0 removes it.")
]
