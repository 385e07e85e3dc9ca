"""The table and the JSON document that lie beside a section's labels."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES
from napari_grainsmith.data.rotations import angle_between_lines, c_axes, from_bunge, to_bunge
from napari_grainsmith.io.stored import read_document, reading, stored_kind, write_document
from napari_grainsmith.io.tables import plain_text
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import radii_at, signed_height, states_side

KIND = "section"
FORMAT_VERSION = 1
QUATERNION_COLUMNS = ["qw", "qx", "qy", "qz"]
BUNGE_COLUMNS = ["phi1_deg", "Phi_deg", "phi2_deg"]
_MEASURED_COLUMNS = ["phase", "laue", "points", "spread_deg"]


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


def grain_table(section: Section) -> pd.DataFrame:
    """List a section's grains.

    Parameters
    ----------
    section
        The cut.

    Returns
    -------
    pandas.DataFrame
        A row per grain: ``label``, its centre in the map's coordinates, its ``distance_um`` from
        the section's centre within the cut, its area and its equivalent diameter. A section from a
        map adds the phase, the number of points, the mean orientation as Bunge angles and a
        quaternion, the points' mean disorientation from it (``spread_deg``), and the angle between
        the c-axis and the particle's radius (``c_axis_angle_deg``).

    Notes
    -----
    The radius runs in 3D from the particle's centre to the grain's centroid in the cut. A cut of
    unknown height is taken as central. A map does not say on which side of the cut the centre
    lies, so the side is taken on which the c-axes are furthest from random.
    """
    rows, columns = np.nonzero(section.labels)
    numbers, owner, pixels = np.unique(
        section.labels[rows, columns], return_inverse=True, return_counts=True
    )
    centres = np.column_stack([np.bincount(owner, axis) / pixels for axis in (rows, columns)])
    centres = centres * section.pixel_size + section.origin
    offsets = centres - section.centre
    areas = pixels * section.pixel_size**2
    table = pd.DataFrame(
        {
            "label": numbers.astype(np.int64),
            "centre_y_um": centres[:, 0],
            "centre_x_um": centres[:, 1],
            "distance_um": np.linalg.norm(offsets, axis=1),
            "area_um2": areas,
            "diameter_um": 2 * np.sqrt(areas / np.pi),
        }
    )
    if section.measurements is not None:
        table = table.join(section.measurements, on="label")
    if section.orientations is not None:
        _add_orientations(table, section.orientations, radii_at(signed_height(section), offsets))
    return table


def _add_orientations(table: pd.DataFrame, orientations: np.ndarray, radii: np.ndarray) -> None:
    labels = table["label"].to_numpy()
    quaternions = pd.DataFrame(orientations).reindex(labels).to_numpy(copy=True)
    if "qw" in table:  # grains of other Laue classes have theirs only among the measurements
        unknown = np.isnan(quaternions[:, 0])
        quaternions[unknown] = table.loc[unknown, QUATERNION_COLUMNS]
        for name in QUATERNION_COLUMNS:
            del table[name]
    if "spread_deg" not in table:
        table["spread_deg"] = np.nan
    table[BUNGE_COLUMNS] = np.degrees(to_bunge(quaternions))
    table[QUATERNION_COLUMNS] = quaternions
    table["c_axis_angle_deg"] = angle_between_lines(c_axes(quaternions), radii)


def read_measurements(path: Path) -> pd.DataFrame | None:
    """Read the orientations of a grain table, indexed by label. None if there are none."""
    if not path.is_file():
        return None
    from napari_grainsmith.io.text import read_table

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
    if labels.duplicated().any() or (np.abs(lengths - 1) > 0.02).any():
        raise InputError(
            f"{path} repeats a label or has quaternions that are not of length 1. "
            "Mend it, or move it away to use the labels alone."
        )
    measurements = table[[name for name in _MEASURED_COLUMNS if name in table]].copy()
    for name in {"phase", "laue"} & set(measurements):
        measurements[name] = plain_text(measurements[name])
    measurements[QUATERNION_COLUMNS] = quaternions / lengths
    return measurements.set_axis(pd.Index(labels, name="label"))


def holds_only_orientations(measurements: pd.DataFrame) -> bool:
    """Tell whether a table says nothing that a map measures, as that of a virtual cut."""
    return bool(measurements.drop(columns=QUATERNION_COLUMNS).isna().to_numpy().all())


def orientations_by_label(measurements: pd.DataFrame, laue: str | None, largest: int) -> np.ndarray:
    """Put the quaternion of each grain of this Laue class in the row of its label."""
    if laue is not None and "laue" in measurements:
        measurements = measurements[measurements["laue"].fillna(laue) == laue]
    return measurements[QUATERNION_COLUMNS].reindex(range(largest + 1)).to_numpy(float, copy=True)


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
        "provenance": section.provenance,
    }
    write_document(path, KIND, FORMAT_VERSION, content)


def read_placement(path: Path, shape: tuple[int, ...]) -> Placement:
    """Read the JSON document of labels of this shape. A user's own may hold any of its keys."""
    if not path.is_file() or stored_kind(path) not in (KIND, None):
        return Placement()
    with reading(path, "section document"):
        document = json.loads(path.read_bytes())
        if "kind" in document:
            document = read_document(path, KIND, FORMAT_VERSION)
        placement = _placement(document)
        if tuple(document.get("shape", shape)) == tuple(shape):
            return placement
    warn(f"{path.name} describes an image of another shape, so its centre and scale are not used.")
    return Placement(
        height=placement.height,
        side_known=placement.side_known,
        laue=placement.laue,
        frames=placement.frames,
    )


def _placement(document: dict[str, Any]) -> Placement:
    pixel_size, height = document.get("pixel_size_um"), document.get("cut_height_um")
    if document.get("symmetry") not in (None, *LAUE_CLASSES):
        raise ValueError("not a Laue class")
    if pixel_size is not None and pixel_size <= 0:
        raise ValueError("not a size")
    side_known = bool(document.get("side_known"))
    if height is not None:
        height = _finite(height) if side_known else abs(_finite(height))
    return Placement(
        pixel_size=None if pixel_size is None else _finite(pixel_size),
        origin=_point(document.get("origin_um")) or (0.0, 0.0),
        centre=_point(document.get("centre_um")),
        height=height,
        side_known=side_known,
        laue=document.get("symmetry"),
        cut_by_edge=bool(document.get("cut_by_edge")),
        frames=dict(document.get("frames", {})),
        provenance=dict(document.get("provenance", {})),
    )


def _point(value: dict[str, float] | None) -> tuple[float, float] | None:
    return None if value is None else (_finite(value["y"]), _finite(value["x"]))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    return float(value)
