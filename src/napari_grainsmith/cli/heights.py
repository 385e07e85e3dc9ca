"""The ``--heights`` option of the commands that read sections."""

from typing import Annotated

from typer import Option

from napari_grainsmith.data.errors import InputError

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
