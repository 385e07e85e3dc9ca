"""The options of every command that reads a volume."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from napari_grainsmith.data.errors import InputError

_PANEL = "Reading a volume"

VoxelSize = Annotated[
    str | None,
    typer.Option(metavar="UM", help="In µm: one size, or Z,Y,X.", show_default="from the file"),
]
Dataset = Annotated[
    str | None,
    typer.Option(
        help="An array's name in HDF5 or Zarr, or a channel's number.", rich_help_panel=_PANEL
    ),
]
RawShape = Annotated[
    str | None,
    typer.Option(
        metavar="Z,Y,X", help="The shape of a file without a header.", rich_help_panel=_PANEL
    ),
]
RawDtype = Annotated[
    str | None,
    typer.Option(help="Its type, such as uint16, or >u2 for big-endian.", rich_help_panel=_PANEL),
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
