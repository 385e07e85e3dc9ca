"""Writing sections: labels, table and document, all or none."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.io.atomic import atomic_paths, require_writable
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.sidecars import grain_table, write_placement


def _files_of(path: Path) -> list[Path]:
    """Name the labels, the table and the document of a section."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Cannot write {path}: grains are saved as TIFF. End the name in .tif.")
    return [path, path.with_suffix(".csv"), path.with_suffix(".json")]


def _numbered(path: Path, number: int) -> Path:
    """Name a map's first particle ``grains.tif``, its second ``grains_2.tif``, and so on."""
    return path if number == 1 else path.with_stem(f"{path.stem}_{number}")


def require_outputs(paths: Sequence[Path], source: Path | None) -> None:
    """Refuse outputs that cannot be written, or that would replace the map."""
    for file in (file for path in paths for file in _files_of(path)):
        if source is not None and source.exists() and file.exists() and file.samefile(source):
            raise InputError(f"The output {file} would replace the map. Choose another name.")
        require_writable(file)


def write_numbered(sections: Sequence[Section], first: Path, source: Path | None) -> list[Section]:
    """Write a map's sections, and give them back with their paths."""
    *paths, following = (_numbered(first, number) for number in range(1, len(sections) + 2))
    require_outputs(paths, source)
    write_sections(sections, paths)
    if following.exists():
        warn(f"{following} was there before, and is not one of this map's particles.")
    return [replace(section, path=path) for section, path in zip(sections, paths, strict=True)]


def write_sections(sections: Sequence[Section], paths: Sequence[Path]) -> None:
    """Write each section's three files. None replaces an earlier one until all are written."""
    with atomic_paths(*(file for path in paths for file in _files_of(path))) as partials:
        for index, section in enumerate(sections):
            labels, table, document = partials[3 * index : 3 * index + 3]
            write_tiff(labels, section.labels, (section.pixel_size, section.pixel_size))
            write_table(table, grain_table(section))
            write_placement(document, section)
