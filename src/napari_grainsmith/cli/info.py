"""``grainsmith info``."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from napari_grainsmith.cli.console import print_json, with_flags
from napari_grainsmith.cli.options import (
    AngleUnit,
    Dataset,
    LengthUnit,
    MapVersion,
    RawDtype,
    RawShape,
    Symmetry,
    VoxelSize,
    parse_raw_shape,
    parse_voxel_size,
)

_UNIT_SUFFIXES = {"_um": " (µm)", "_um2": " (µm²)", "_deg": " (°)"}


def command(
    file: Annotated[
        str,
        typer.Argument(
            help="An image, an EBSD map, a model, a particle, a project or a bundled model's name."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    voxel_size: VoxelSize = None,
    dataset: Dataset = None,
    raw_shape: RawShape = None,
    raw_dtype: RawDtype = None,
    symmetry: Symmetry = None,
    length_unit: LengthUnit = None,
    angle_unit: AngleUnit = None,
    map_version: MapVersion = None,
) -> None:
    """Tell what a file holds."""
    from napari_grainsmith.report.info import describe

    facts = describe(
        file,
        voxel_size=parse_voxel_size(voxel_size),
        dataset=dataset,
        raw_shape=parse_raw_shape(raw_shape),
        raw_dtype=raw_dtype,
        symmetry=symmetry,
        length_unit=length_unit,
        angle_unit=angle_unit,
        map_version=map_version,
    )
    if as_json:
        print_json(facts)
    else:
        # The warnings have gone to standard error already.
        print(*_lines({key: value for key, value in facts.items() if key != "warnings"}), sep="\n")


def _lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in facts.items():
        if key == "grains_3d" and value:
            from napari_grainsmith.report.fit_text import table_lines

            yield from table_lines(value)
        elif key == "findings":
            yield from map(with_flags, value)
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield f"{indent}{_label(key)}:"
            for entry in value:
                first, *others = _lines(entry, f"{indent}    ")
                yield from (f"{indent}  - {first.lstrip()}", *others)
        else:
            yield f"{indent}{_label(key)}: {_spelt(value)}"


def _label(key: str) -> str:
    for suffix, unit in _UNIT_SUFFIXES.items():
        if key.endswith(suffix):
            key = key.removesuffix(suffix) + unit
    return key.replace("_", " ")


def _spelt(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{_label(key)} {_spelt(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(_spelt, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "not stated" if value is None else str(value)
