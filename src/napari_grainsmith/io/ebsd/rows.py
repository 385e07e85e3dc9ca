"""The rows of numbers under a text file's header."""

import math
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.ebsd.column_names import ANGLES, REQUIRED, header_columns, unit_named
from napari_grainsmith.io.ebsd.frames import ANGLE_UNITS
from napari_grainsmith.io.ebsd.scan import BYTES_PER_POINT, Promise, cut_off, no_rows
from napari_grainsmith.io.text import (
    Line,
    TextFile,
    decimal_mark,
    fits_mark,
    is_missing,
    is_number,
    number_in,
    row_delimiter,
    split_fields,
    with_point,
    without_trailing,
)

# A judgement: under this size, loading the compiled parser takes longer than it saves.
FAST_FROM_BYTES = 3_000_000
_MOST_SMALL_FILES = 30  # a judgement: a file smaller than this share is quick either way
_sizes_read: deque[int] = deque(maxlen=_MOST_SMALL_FILES)
_SAMPLE_BYTES = 2**20  # a judgement: thousands of rows give their mean length well enough
_TAIL_BYTES = 2**14  # a judgement: a hundred rows or more show how long a last value is
_BATCH_ROWS = 20_000  # a judgement: few calls to NumPy, against the memory of rows as text
# Judgements: far beyond what EBSD programs write, yet a file that is no map is refused quickly.
_MOST_HEADER_LINES = 20_000
_LONGEST_ROW = 10_000
_SPARE = frozenset(("quality", "misfit"))  # a confidence is not, since it marks unindexed points
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NAME\?|[A-Z/0]{3,6}!)")


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns by their role. A column of names holds indices into ``names``."""

    values: dict[str, np.ndarray]
    names: list[str] = field(default_factory=list)


class Units(NamedTuple):
    """The units that a header states, if any."""

    angle: str | None
    length: str | None


def split_header(text: TextFile, start: Line | None = None) -> tuple[list[str], Line | None]:
    """Give the lines above the first row of numbers, and that row if there is one."""
    header: list[str] = []
    for line in islice(text.lines(start), _MOST_HEADER_LINES):
        if _is_row(line):
            return header, line
        header.append(line.text)
    return header, None


def split_comments(text: TextFile) -> tuple[list[str], Line | None]:
    """Split a file whose header is comments, and name a line under it that may be a lost row."""
    header, first = split_header(text)
    if first is not None and header and not header[-1].lstrip('\t"').startswith("#"):
        warn(f"{text.path}: '{header[-1][:60]}' above line {first.number} is skipped.")
    return header, first


def _is_row(line: Line) -> bool:
    if _is_comment(line) or len(line.text) > _LONGEST_ROW:
        return False
    fields = split_fields(line.text, row_delimiter(line.text))
    numbers, blanks = sum(map(is_number, fields)), sum(map(is_missing, fields))
    return (
        numbers >= 2 and numbers + blanks >= len(REQUIRED) and 2 * (numbers + blanks) > len(fields)
    )


def _is_comment(line: Line) -> bool:
    text = line.text.lstrip('\t"')
    return text.startswith("#") and not _SPREADSHEET_ERROR.match(text)


def data_lines(text: TextFile, first: Line) -> Iterator[Line]:
    """Yield the rows from ``first`` on, without comments."""
    return (line for line in text.lines(first) if not _is_comment(line))


def first_rows(text: TextFile, first: Line, count: int = 200) -> list[list[str]]:
    """Split the first rows, to see what their columns hold."""
    delimiter = row_delimiter(first.text)
    return [split_fields(line.text, delimiter) for line in islice(data_lines(text, first), count)]


def read_rows(
    text: TextFile,
    first: Line,
    places: Mapping[str, int],
    *,
    width: int | None = None,
    promised: int | None = None,
    counts: Collection[int] = (),
) -> Rows:
    """Read the columns at ``places`` from line ``first`` to the file's end.

    Every row must have ``width`` values, by default as many as the first. Only the phase may be a
    name. ``promised`` is the header's count of points, which helps to notice a cut-off file.
    ``counts`` are the places of columns of whole numbers, which help to notice a missing column.
    """
    delimiter = row_delimiter(first.text)
    fields = split_fields(first.text, delimiter)
    if width is None:
        width = max(len(without_trailing(fields)), max(places.values()) + 1)
    elif len(fields) < width:
        places, width = _without_unused(text, first, places, width, counts)
    sample = text.data[first.start : first.start + _SAMPLE_BYTES]
    points = max(map(sample.count, b"\r\n")) * (len(text.data) - first.start) // len(sample)
    require_memory(points * BYTES_PER_POINT, f"Reading {text.path}", "Export a smaller part of it.")
    rows = None
    if _is_worth_compiling(len(text.data) - first.start):
        is_named = places.get("phase") == width - 1 and _is_name("".join(fields[width - 1 :][:1]))
        rows = _plain_rows(text, first, delimiter, places, width, is_named)
    rows = rows or _AnyRows(text, first, delimiter, places, width, promised).read()
    # No value that is used can be cut off unless it stands last.
    is_number_of_phase = places.get("phase") == width - 1 and not rows.names
    if width - 1 in places.values() and not is_number_of_phase:
        return _without_cut_row(text, delimiter, rows, promised)
    return rows


def _without_unused(
    text: TextFile, first: Line, places: Mapping[str, int], width: int, counts: Collection[int]
) -> tuple[Mapping[str, int], int]:
    """Give the rows' own columns and width, where they all lack last ones that a map can spare."""
    rows = first_rows(text, first)[:-1]
    held = len(rows[0]) if rows else width
    lost = {role for role, place in places.items() if place >= held}
    if {len(row) for row in rows} != {held} or not lost <= _SPARE:
        return places, width
    found = f"The rows of {text.path} have {held} values, and its header names {width}."
    words = (row[place] for row in rows for place in counts if place < held)
    if not all((number_in(word) or 0.0).is_integer() for word in words):
        raise InputError(
            f"{found} The missing ones are not the last, so the angles would be read from the "
            "wrong columns. Remove their names from the header."
        )
    warn(f"{found} The last are taken to be the missing ones, and the map is read without them.")
    return {role: place for role, place in places.items() if role not in lost}, held


def _without_cut_row(
    text: TextFile, delimiter: str | None, rows: Rows, promised: int | None
) -> Rows:
    """Drop the last row if the file may end within its last value.

    Editors leave out the last line end too, so that alone is no sign. The map must also end early,
    or the value look shortened.
    """
    y = rows.values["y"]
    if len(y) < 3 or text.data[-1:] in b'\t\r\n;|"\0\x1a' + b" " * (not rows.names):
        return rows
    lines = list(TextFile(text.path, text.data[-_TAIL_BYTES:]).lines())[1:][-len(y) :]
    ends = ["".join(split_fields(line.text, delimiter)[-1:]) for line in lines]
    if len(ends) < 2 or _is_comment(lines[-1]):
        return rows
    # The first two rows of a hexagonal grid differ in length.
    first, second, last = (np.count_nonzero(y == y[at]) for at in (0, np.argmax(y != y[0]), -1))
    ends_early = last < first - (second < first) or len(y) < (promised or 0)
    if not (ends_early or _looks_shortened(ends, rows)):
        return rows
    warn(f"{text.path} may be cut off within its last value, '{ends[-1]}'. That point is left out.")
    values = {role: column[:-1] for role, column in rows.values.items()}
    # A name that was cut off is the last that was met, and no other row has it.
    return Rows(values, rows.names[: int(values["phase"].max()) + 1] if rows.names else [])


def _looks_shortened(ends: list[str], rows: Rows) -> bool:
    """Compare the last row's last value with those above it."""
    if rows.names and np.count_nonzero(rows.values["phase"] == len(rows.names) - 1) == 1:
        is_last = rows.values["phase"][-1] == len(rows.names) - 1
        return is_last and any(name.startswith(rows.names[-1]) for name in rows.names[:-1])
    decimals = [len(re.sub(r"^[^.,]*", "", end)) for end in ends]
    return decimals[-1] < min(decimals[:-1]) or len(ends[-1]) < min(map(len, ends[:-1]))


def _is_worth_compiling(size: int) -> bool:
    """Count the files that this process has read too, since the compiled reader loads only once."""
    _sizes_read.append(size)
    return size >= FAST_FROM_BYTES / _MOST_SMALL_FILES and sum(_sizes_read) >= FAST_FROM_BYTES


def _plain_rows(
    text: TextFile,
    first: Line,
    delimiter: str | None,
    places: Mapping[str, int],
    width: int,
    is_named: bool,
) -> Rows | None:
    from napari_grainsmith.io.ebsd.fast_rows import parse_plain_rows

    columns = list(places.values())
    table = parse_plain_rows(text.data, first.start, delimiter, width, columns, is_named)
    if table is None:
        return None
    values = dict(zip(places, table, strict=True))
    names: dict[str, int] = {}
    if is_named:
        starts, owners = np.unique(values["phase"], return_inverse=True)
        indices = []
        for start in starts:
            words = without_trailing(split_fields(text.rest_of_line(int(start)), delimiter))
            if not (words and _is_name(words[0])) or (delimiter and len(words) > 1):
                return None
            indices.append(names.setdefault(" ".join(words), len(names)))
        values["phase"] = np.array(indices, float)[owners]
    return Rows(values, list(names))


def _is_name(word: str) -> bool:
    return any(map(str.isalpha, word)) and not is_missing(word) and not is_number(word)


def read_named_rows(text: TextFile, names: Line, promise: Promise) -> tuple[Rows, Units]:
    """Read the rows under a line of names, and the units that it or a second line gives."""
    columns, delimiter = header_columns(names.text)
    if columns.repeated:
        raise InputError(
            f"{text.path}, line {names.number}: two columns stand for '{columns.repeated[0]}'. "
            "Rename or remove one of them."
        )
    between, first = split_header(text, names)
    if first is None:
        raise no_rows(text.path, promise)
    units = dict(columns.units)
    for line in between[1:]:
        if line.startswith("#") or not any(map(str.isdigit, line)):
            words = dict(enumerate(map(unit_named, split_fields(line.lstrip("#"), delimiter))))
            units |= {role: unit for role, p in columns.places.items() if (unit := words.get(p))}
        else:
            raise InputError(
                f"{text.path} has the stray line '{line[:60]}' above its rows. Remove it."
            )
    rows = read_rows(
        text,
        first,
        columns.places,
        width=columns.width,
        promised=promise.points,
        counts=columns.counts,
    )
    return rows, agreed_units(text.path, units)


def agreed_units(path: Path, units: Mapping[str, str]) -> Units:
    """Give the one unit of the angles and the one of the positions, or refuse."""
    angle = {units[role] for role in ANGLES if role in units}
    length = {units[role] for role in "xy" if role in units}
    if len(angle) > 1 or len(length) > 1 or not angle <= set(ANGLE_UNITS):
        raise InputError(
            f"{path} names the units {', '.join(sorted(angle | length))}. Give all angles in "
            "degrees or in radians, and x and y in one unit."
        )
    return Units(next(iter(angle), None), next(iter(length), None))


@dataclass
class _AnyRows:
    """The reader that takes every spelling, and names the line that it cannot take."""

    text: TextFile
    first: Line
    delimiter: str | None
    places: Mapping[str, int]
    width: int
    promised: int | None
    names: dict[str, int] = field(default_factory=dict)

    def read(self) -> Rows:
        rows, batches, mark = self._split(), [], None
        while batch := list(islice(rows, _BATCH_ROWS)):
            mark = mark or self._mark(batch)
            batches.append([self._column(batch, role, mark) for role in self.places])
        columns = map(np.concatenate, zip(*batches, strict=True))
        return Rows(dict(zip(self.places, columns, strict=True)), list(self.names))

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        lines = data_lines(self.text, self.first)
        for count, line in enumerate(lines):
            fields = split_fields(line.text, self.delimiter)
            if len(fields) != self.width:
                fields = self._fitted(fields)
            is_partial = len(fields) < self.width and re.match(r'[\s"]*[-\d.]', line.text)
            if is_partial and count and next(lines, None) is None:
                advice = f" To read the points that it has, remove line {line.number}."
                raise cut_off(self.text.path, self.promised, count, advice)
            if len(fields) != self.width:
                raise InputError(
                    f"{self.text.path}, line {line.number}: '{line.text[:60]}' has {len(fields)} "
                    f"values where {self.width} are expected. Correct or remove that line."
                )
            yield line.number, fields

    def _fitted(self, fields: list[str]) -> list[str]:
        if not any(fields[self.width :]):
            return fields[: self.width]
        place = self.places.get("phase", self.width - 1)
        if self.delimiter is None and not is_number(fields[place]):
            end = place + len(fields) - self.width + 1  # a name with spaces in it
            return [*fields[:place], " ".join(fields[place:end]), *fields[end:]]
        return fields

    def _mark(self, batch: list[tuple[int, list[str]]]) -> str:
        places = list(self.places.values())
        if not any("," in row[place] for _, row in batch for place in places):
            return "."
        return decimal_mark(self.text.path, ((n, row[p]) for n, row in batch for p in places))

    def _column(self, batch: list[tuple[int, list[str]]], role: str, mark: str) -> np.ndarray:
        place = self.places[role]
        fields = [row[place] for _, row in batch]
        if role == "phase" and self._holds_names(fields):
            return np.array([self.names.setdefault(f, len(self.names)) for f in fields], float)
        joined = "\n".join(fields)
        if ("," if mark == "." else ".") not in joined and "_" not in joined:
            try:
                return np.array(list(map(float, with_point(joined, mark).split("\n"))))
            except ValueError:
                pass
        return np.array([self._number(number, row[place], mark) for number, row in batch])

    def _holds_names(self, fields: list[str]) -> bool:
        words = sum(map(_is_name, fields[:100]))
        return bool(self.names) or (2 * words > len(fields[:100]) and not is_number(fields[0]))

    def _number(self, line: int, word: str, mark: str) -> float:
        if is_missing(word):
            return math.nan
        if fits_mark(word, mark):
            return float(with_point(word, mark))
        raise InputError(
            f"{self.text.path}, line {line}: '{word[:40]}' is not a number like the others. "
            "Correct or remove that line."
        )
