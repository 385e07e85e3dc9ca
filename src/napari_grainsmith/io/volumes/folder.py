"""A folder with one picture for each slice, in the order of their numbers."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.text import number_in
from napari_grainsmith.io.volumes import picture, tiff
from napari_grainsmith.io.volumes.faults import explained, no_slices, spelled
from napari_grainsmith.io.volumes.micrograph import Picture, Statements, stack_layout
from napari_grainsmith.io.volumes.planes import ReadOptions, load_planes
from napari_grainsmith.io.volumes.sniff import SLICE_SUFFIXES, read_sections

_NUMBER = re.compile("[0-9]+")


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the folder's series of slices, with the scale that they state."""
    files = _series(path, options.dataset)
    if len(files) == 1:
        with explained(files[0]):
            return _reader(files[0]).read(files[0], ReadOptions(lazy=options.lazy))
    statements = _shared_statements(path, files)
    rows, spacing = stack_layout(files[0], partial(_read_picture, files[0]), statements)
    data = load_slices(path, files, options.lazy, rows)
    return Volume(data, spacing, is_projections=_is_nikon_scan(path, files))


def load_slices(path: Path, files: list[Path], lazy: bool | None, rows: int | None = None) -> Any:
    """Stack the files' first ``rows`` rows. A palette's indices are the values."""
    first = _read_picture(files[0]).pixels
    resolved = [file.resolve() for file in files]
    read_planes = partial(_read_slices, resolved, first.shape[:2], first.dtype, rows)
    shape = (len(files), *first[:rows].shape[:2])
    return load_planes(path, shape, first.dtype, read_planes, lazy)


def require_even_numbers(folder: Path, files: Sequence[Path], numbers: Sequence[int]) -> int:
    """Give the step of slices' numbers. One missing or doubled would distort the particles."""
    steps = [after - before for before, after in pairwise(numbers)]
    usual = max(set(steps), key=lambda step: (steps.count(step), -step), default=1)
    odd = next((n for n, step in enumerate(steps) if step != usual), None)
    if odd is not None:
        raise InputError(
            f"{folder} has a slice missing or doubled between {files[odd].name} and "
            f"{files[odd + 1].name}. Copy it again, or number the slices evenly."
        )
    return usual


def in_order_of_names(folder: Path, files: Sequence[Path]) -> list[Path]:
    """Sort slices by the numbers in their names, which must rise evenly."""
    ordered = sorted(files, key=lambda file: (_numbers(file), file.name))
    if columns := list(zip(*map(_numbers, ordered), strict=False)):
        require_even_numbers(folder, ordered, max(columns, key=lambda column: len(set(column))))
    return ordered


def is_clearly_longest(lengths: Sequence[int]) -> bool:
    """Tell whether the first of several series, longest first, needs no choosing."""
    # A judgement: a series of at most half the length is previews, and a longer one a second scan.
    return bool(lengths) and all(2 * length <= lengths[0] for length in lengths[1:])


def _series(folder: Path, wanted: str | None) -> list[Path]:
    """Choose among the groups of files whose names differ only in their numbers."""
    groups = defaultdict(list)
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in SLICE_SUFFIXES and file.is_file() and file.name[0] != ".":
            kind = file.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")
            groups[_NUMBER.sub("#", file.stem.lower()) + kind].append(file)
    if not groups:
        raise no_slices(folder)
    series = [part for files in groups.values() for part in _by_leading_numbers(files)]
    series.sort(key=len, reverse=True)
    chosen = [files for files in series if files[0].name.lower().startswith((wanted or "").lower())]
    if not is_clearly_longest([len(files) for files in chosen]):
        listed = ", ".join(f"{files[0].name} ({len(files)})" for files in series[:8])
        raise InputError(
            f"{folder} holds {len(series)} series of images, which start with: {listed}. "
            "Choose one by the start of its names with `dataset`, or give it a folder of its own."
        )
    if left_out := [file.name for files in chosen[1:] for file in files]:
        warn(
            f"{len(left_out)} images in {folder.name} are named unlike its slices and are left "
            f"out, such as {left_out[0]}."
        )
    return in_order_of_names(folder, chosen[0])


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(file.name)]


def _by_leading_numbers(files: list[Path]) -> list[list[Path]]:
    """Part scan1_001 from scan2_001. The slice's number is the one that takes the most values."""
    files = sorted(files, key=_numbers)
    table = [_numbers(file) for file in files]
    counts = [len(set(column)) for column in zip(*table, strict=True)]
    if not counts or max(counts) == len(files):
        return [files]
    place = counts.index(max(counts))
    parts = defaultdict(list)
    for file, numbers in zip(files, table, strict=True):
        parts[*numbers[:place], *numbers[place + 1 :]].append(file)
    return list(parts.values())


def _shared_statements(folder: Path, files: list[Path]) -> Statements:
    """A folder of separate micrographs must not pass for a volume at the first one's scale."""
    first = _statements(files[0])
    # An SEM's series is short or slow to take. Of a CT scan's thousands, two more must do.
    for file in files[1:] if first.record else (files[len(files) // 2], files[-1]):
        scale = _statements(file).scale
        if scale.contradicts(first.scale):
            raise InputError(
                f"{folder} does not hold the slices of one volume: {files[0].name} has pixels of "
                f"{first.scale.pixel_width:g} µm, and {file.name} of {scale.pixel_width:g} µm. "
                "Open the images one by one."
            )
    return first


def _is_nikon_scan(folder: Path, files: list[Path]) -> bool:
    """Nikon's .xtekct file counts the projections, whose names start with its own."""
    for file in folder.iterdir():
        if file.suffix.lower() == ".xtekct" and files[0].name.startswith(file.stem):
            count = number_in(read_sections(file).get("xtekct", {}).get("projections", ""))
            # A scan may end with one more, which repeats the first angle.
            if count is not None and len(files) - count in (0, 1):
                return True
    return False


def _reader(file: Path) -> Any:
    return tiff if file.suffix.lower() in (".tif", ".tiff") else picture


def _statements(file: Path) -> Statements:
    with explained(file):
        return _reader(file).slice_statements(file)


def _read_picture(file: Path) -> Picture:
    with explained(file):
        return _reader(file).read_slice(file)


def _read_slices(
    files: list[Path],
    shape: tuple[int, ...],
    dtype: np.dtype,
    rows: int | None,
    start: int,
    stop: int,
) -> np.ndarray:
    planes = np.empty((stop - start, rows or shape[0], shape[1]), dtype)
    for number, file in enumerate(files[start:stop]):
        one = _read_picture(file)
        if (one.pixels.shape[:2], one.pixels.dtype) != (shape, dtype):
            raise InputError(
                f"{file} is {spelled(one.pixels.shape[:2])} of {one.pixels.dtype}, and "
                f"{files[0].name} is {spelled(shape)} of {dtype}. Keep only the slices of one scan "
                "in the folder."
            )
        planes[number] = one.values(file, rows)
    return planes
