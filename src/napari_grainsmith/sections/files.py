"""A section's three files: the label image, the grain table and the JSON document."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import from_bunge
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import atomic_paths, json_text
from napari_grainsmith.io.outputs import OUTPUT_KINDS, require_output
from napari_grainsmith.io.stored import (
    parsed_json,
    read_document,
    reading,
    stored_kind,
    write_document,
)
from napari_grainsmith.io.tables import plain_text, write_table
from napari_grainsmith.io.text import read_table
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.sections.descriptors import grain_table
from napari_grainsmith.sections.from_labels import (
    as_label_plane,
    compacted,
    one_number_per_grain,
    require_room,
)
from napari_grainsmith.sections.particles import (
    centred_on_largest,
    split_particles,
    warn_if_centre_is_uncertain,
)
from napari_grainsmith.sections.pores import pore_runs, pores_from_runs, porosity_of
from napari_grainsmith.sections.section import (
    BUNGE_COLUMNS,
    QUATERNION_COLUMNS,
    Section,
    orientations_by_label,
    require_lengths,
    require_section,
)
from napari_grainsmith.sections.side import states_side

KIND = "section"
FORMAT_VERSION = 2  # added the pores
_MEASURED_COLUMNS = ["phase", "laue", "points", "spread_deg"]
# Rounding its four parts to two decimals changes a quaternion's length by half of this at most.
QUATERNION_TOLERANCE = 0.02
# Pixel sizes this close are one size. A judgement: headers round, often to four digits.
_SAME_SIZE = 1e-3
# A judgement: each oblong pixel becomes this many square ones at most, and real scans have a few.
_MOST_OBLONG = 100


@dataclass(frozen=True)
class Placement:
    """What the JSON document says of a section. Lengths are in µm."""

    pixel_size: float | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    centre: tuple[float, float] | None = None
    height: float | None = None
    laue: str | None = None
    cut_by_edge: bool = False
    frames: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    side_known: bool = False
    pores: np.ndarray | None = None


def save_section(section: Section, path: str | os.PathLike[str]) -> None:
    """Write a section, so that `load_section`, napari and the command line can open it.

    Parameters
    ----------
    section
        A measured or a virtual cut. Its ``pixel_orientations`` are not saved, nor are the
        orientations of grains that have no pixel in it.
    path
        A TIFF for the labels, such as ``grains.tif``. The `grain_table` goes to ``grains.csv``,
        and the centre, the height, the pores and the rest to ``grains.json``. Earlier files are
        replaced only when all three are written.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> from pathlib import Path
    >>> section = grainsmith.section_from_labels([[1, 1, 2], [1, 1, 2]], 0.5, centre=(0.25, 0.5))
    >>> grainsmith.save_section(section, "grains.tif")
    >>> sorted(path.name for path in Path().glob("grains.*"))
    ['grains.csv', 'grains.json', 'grains.tif']
    """
    require_section(section)
    as_label_plane(section.labels, section.name)  # refuses what could not be opened again
    write_sections([section], [Path(path)])


def require_changes_output(path: str | os.PathLike[str], source: object) -> None:
    """Refuse a file to which a map's changes cannot go."""
    if Path(path).suffix.lower() not in OUTPUT_KINDS[KIND].suffixes:
        raise InputError(f"Cannot write the map's changes to {path}. End the name in .tif.")
    require_output("image", path, [source])


def write_numbered(
    sections: Sequence[Section],
    first: str | os.PathLike[str] | None,
    changes: str | os.PathLike[str] | None,
    source: object,
) -> list[Section]:
    """Write a map's sections and each scan's changes. Give the sections back with their paths."""
    # The sections of one scan share their changes.
    scans = [] if changes is None else [*{id(one.changes): one for one in sections}.values()]
    images = {_numbered(changes or "", n): one for n, one in enumerate(scans, start=1)}
    paths = [] if first is None else [_numbered(first, n + 1) for n in range(len(sections))]
    for path in images:
        require_changes_output(path, source)
        if os.path.realpath(path).casefold() in [os.path.realpath(p).casefold() for p in paths]:
            raise InputError(f"{path} is also the name of a section. Choose another for `changes`.")
    with atomic_paths(*images) as partials:
        for partial, section in zip(partials, images.values(), strict=True):
            write_tiff(partial, section.changes, (section.pixel_size, section.pixel_size))
        if first is None:
            return list(sections)
        write_sections(sections, paths, source)
    if (following := _numbered(first, len(paths) + 1)).exists():
        warn(f"{following} was there before, and is not one of this map's particles.")
    return [replace(section, path=path) for section, path in zip(sections, paths, strict=True)]


def write_sections(
    sections: Sequence[Section], paths: Sequence[Path], source: object = None
) -> None:
    """Write each section's three files. None replaces an earlier one until all are written."""
    files = [file for path in paths for file in require_output(KIND, path, [source])]
    with atomic_paths(*files) as partials:
        for index, section in enumerate(sections):
            labels, table, document = partials[3 * index : 3 * index + 3]
            write_tiff(labels, section.labels, (section.pixel_size, section.pixel_size))
            write_table(table, grain_table(section))
            write_placement(document, section)


def write_placement(path: Path, section: Section) -> None:
    """Write the JSON document."""
    content = {
        "shape": section.labels.shape,
        "pixel_size_um": section.pixel_size,
        "origin_um": dict(zip("yx", section.origin, strict=True)),
        "centre_um": dict(zip("yx", section.centre, strict=True)),
        "cut_height_um": section.height,
        "side_known": states_side(section),
        "cut_by_edge": section.cut_by_edge,
        "symmetry": section.laue,
        "frames": section.frames,
        "porosity": porosity_of(section),
        "provenance": section.provenance,
        # One text, since a list would take a line for each number.
        "pore_runs": None if section.pores is None else pore_runs(section.pores),
    }
    write_document(path, KIND, FORMAT_VERSION, content)


def _numbered(first: str | os.PathLike[str], number: int) -> Path:
    """Name a map's first particle ``grains.tif``, its second ``grains_2.tif``, and so on."""
    path = Path(first)
    return path if number == 1 else path.with_stem(f"{path.stem}_{number}")


def read_label_image(path: Path, pixel_size: float | None) -> list[Section]:
    """Read a label image with its side files. Without a stated centre, find its particles."""
    image = read_volume(path)
    labels, former_numbers = compacted(as_label_plane(image.data, path.name))
    placement = read_placement(path.with_suffix(".json"), shape := labels.shape)
    measurements = _read_measurements(path.with_suffix(".csv"))
    if measurements is not None:
        measurements = _renumbered(measurements, former_numbers)
    elif placement.centre is None:
        labels = one_number_per_grain(labels, path.name)
    labels, size = _on_square_pixels(labels, image, pixel_size, placement.pixel_size)
    # The document's positions are on its own scale, which a given pixel size corrects.
    scale = size / (placement.pixel_size or size)
    centre = placement.centre or placement.origin
    section = Section(
        labels,
        size,
        centre=(centre[0] * scale, centre[1] * scale),
        origin=(placement.origin[0] * scale, placement.origin[1] * scale),
        height=None if placement.height is None else placement.height * scale,
        laue=placement.laue,
        cut_by_edge=placement.cut_by_edge,
        frames=placement.frames,
        name=path.name,
        path=path,
        measurements=measurements,
        provenance=placement.provenance,
        side_known=placement.side_known,
        pores=placement.pores if labels.shape == shape else None,
    )
    if measurements is not None:
        orientations = orientations_by_label(measurements, section.laue, int(labels.max()))
        if _holds_only_orientations(measurements):
            measurements = None
        section = replace(section, orientations=orientations, measurements=measurements)
    if placement.centre is not None:
        return [section]
    sections = split_particles(section) or [centred_on_largest(section)]
    for found in sections:
        warn_if_centre_is_uncertain(found)
    return sections


def read_placement(path: Path, shape: tuple[int, ...]) -> Placement:
    """Read the JSON document of labels of this shape. A user's own may hold any of its keys."""
    if not path.is_file() or stored_kind(path) not in (KIND, None):
        return Placement()
    with reading(path, "section document"):
        document = parsed_json(path)
        if "kind" in document:
            document = read_document(path, KIND, FORMAT_VERSION)
        placement = _placement(document, path.name)
        if tuple(document.get("shape", shape)) == tuple(shape):
            runs = document.get("pore_runs")
            pores = None if runs is None else pores_from_runs(runs, shape)
            return replace(placement, pores=pores)
    warn(f"{path.name} describes an image of another shape, so its centre and scale are not used.")
    return Placement(
        height=placement.height,
        side_known=placement.side_known,
        laue=placement.laue,
        frames=placement.frames,
    )


def _placement(document: dict[str, Any], name: str) -> Placement:
    pixel_size, height = document.get("pixel_size_um"), document.get("cut_height_um")
    centre, origin = _point(document.get("centre_um")), _point(document.get("origin_um"))
    origin = origin or (0.0, 0.0)
    require_lengths(name, pixel_size, centre, origin, height)
    if document.get("symmetry") not in (None, *LAUE_CLASSES):
        raise ValueError("not a Laue class")
    json_text([document.get("frames"), document.get("provenance")])  # NaN could not be saved again
    side_known = bool(document.get("side_known"))
    if height is not None:
        height = float(height if side_known else abs(height))
    return Placement(
        pixel_size=None if pixel_size is None else float(pixel_size),
        origin=origin,
        centre=centre,
        height=height,
        side_known=side_known,
        laue=document.get("symmetry"),
        cut_by_edge=bool(document.get("cut_by_edge")),
        frames=dict(document.get("frames", {})),
        provenance=dict(document.get("provenance", {})),
    )


def _point(value: dict[str, float] | None) -> tuple[float, float] | None:
    return None if value is None else (1.0 * value["y"], 1.0 * value["x"])


def _read_measurements(path: Path) -> pd.DataFrame | None:
    """Read the orientations of a grain table, indexed by label. None if there are none."""
    if not path.is_file():
        return None
    table = read_table(path)
    has_quaternions = set(QUATERNION_COLUMNS) <= set(table)
    if "label" not in table or not (has_quaternions or set(BUNGE_COLUMNS) <= set(table)):
        return None
    with reading(path, "grain table"):
        labels = table["label"].astype(np.uint64)
        quaternions = (
            table[QUATERNION_COLUMNS].to_numpy(float)
            if has_quaternions
            else from_bunge(np.radians(table[BUNGE_COLUMNS].to_numpy(float)))
        )
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    are_whole = (labels == pd.to_numeric(table["label"], errors="coerce")).all()
    if (
        not are_whole
        or labels.duplicated().any()
        or (np.abs(lengths - 1) > QUATERNION_TOLERANCE).any()
    ):
        raise InputError(
            f"{path} needs a whole number of its own as each row's label, and quaternions of "
            "length 1. Correct it, or move it away to use the labels alone."
        )
    measurements = table[[name for name in _MEASURED_COLUMNS if name in table]].copy()
    for name, column in list(measurements.items()):
        is_text = name in ("phase", "laue")
        measurements[name] = plain_text(column) if is_text else pd.to_numeric(column, "coerce")
    measurements[QUATERNION_COLUMNS] = quaternions / lengths
    return measurements.set_axis(pd.Index(labels, name="label"))


def _holds_only_orientations(measurements: pd.DataFrame) -> bool:
    """Tell whether a table says nothing that a map measures, as that of a virtual cut."""
    return bool(measurements.drop(columns=QUATERNION_COLUMNS).isna().to_numpy().all())


def _renumbered(measurements: pd.DataFrame, former_numbers: np.ndarray) -> pd.DataFrame:
    present = np.flatnonzero(np.isin(former_numbers, measurements.index))
    return measurements.loc[former_numbers[present]].set_axis(pd.Index(present, name="label"))


def _on_square_pixels(
    labels: np.ndarray, image: Volume, given: float | None, documented: float | None
) -> tuple[np.ndarray, float]:
    """Settle the pixel size, and repeat rows or columns where the file's pixels are oblong."""
    if image.spacing is None:
        size = given or documented
        if size is None:
            raise InputError(
                f"{image.name} does not state its scale. Give it in µm with `pixel_size`."
            )
        return labels, size
    sides = np.array(image.spacing)[np.array(image.data.shape) > 1]
    stated = float(sides.min())
    if given is not None and not np.isclose(given, stated, rtol=_SAME_SIZE):
        warn(f"{image.name} states {stated:.4g} µm per pixel. The given {given:.4g} µm is used.")
    if not np.isclose(sides[0], sides[1], rtol=_SAME_SIZE):
        if sides.max() > _MOST_OBLONG * stated:
            raise InputError(
                f"The pixels of {image.name} are {sides[0]:.4g} × {sides[1]:.4g} µm, and may be at "
                f"most {_MOST_OBLONG} times as long as wide. Save it again with the right scale."
            )
        require_room(*(sides / stated * labels.shape), name=image.name)
        rows, columns = (
            np.round(np.arange(0, count - 0.5, stated / side)).astype(int)
            for count, side in zip(labels.shape, sides, strict=True)
        )
        labels = labels[np.ix_(rows, columns)]
    # A TIFF holds the size as a fraction, so the document's is the more exact.
    exact = documented if documented and np.isclose(documented, stated, rtol=_SAME_SIZE) else stated
    return labels, given or exact
