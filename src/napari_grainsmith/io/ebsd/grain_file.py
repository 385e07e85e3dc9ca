"""OIM's grain files of type 1 and its like, whose comments describe the columns."""

import re
from pathlib import Path

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.column_names import REQUIRED, name_columns, unit_named
from napari_grainsmith.io.ebsd.columns import table_scan
from napari_grainsmith.io.ebsd.frames import EDAX_DEFAULT_FRAME
from napari_grainsmith.io.ebsd.rows import agreed_units, first_rows, read_rows, split_comments
from napari_grainsmith.io.ebsd.scan import Promise, Scan, no_rows
from napari_grainsmith.io.text import TextFile

# As in "# Column 4-5: x, y (coordinates of point in microns)".
_DESCRIPTION = re.compile(r'"?#\s*Column\s+(\d{1,3})(?:-(\d{1,3}))?:([^(]*)(.*)', re.IGNORECASE)


def read(path: Path) -> list[Scan]:
    """Read the points. OIM's own grain numbers are left out, since they can be useless."""
    text = TextFile.load(path)
    header, first = split_comments(text)
    names = _names(header)
    columns = name_columns(names)
    if columns.missing:
        raise InputError(
            f"{path} does not give {', '.join(REQUIRED)} for each point. A grain file of type 2 "
            "has only a row per grain. Export type 1, or an .ang file."
        )
    if first is None:
        raise no_rows(path, Promise())
    places, width = dict(columns.places), len(names)
    if places.get("phase") == width - 1 == len(first_rows(text, first, 1)[0]):
        del places["phase"]  # the phase has an empty name
        width -= 1
    rows = read_rows(text, first, places, width=width)
    return [table_scan(path, rows, agreed_units(path, columns.units), EDAX_DEFAULT_FRAME)]


def _names(header: list[str]) -> list[str]:
    names: dict[int, str] = {}
    for match in filter(None, map(_DESCRIPTION.match, header)):
        start, end = int(match[1]), int(match[2] or match[1])
        unit = next(filter(None, map(unit_named, re.findall(r"\w\w+", match[4]))), "")
        words = re.split("[,;]", match[3]) + [""] * (end - start)
        for place, word in zip(range(start, end + 1), words, strict=False):
            names[place] = f"{word} ({unit})"
    return [names.get(place, "") for place in range(1, max(names, default=0) + 1)]
