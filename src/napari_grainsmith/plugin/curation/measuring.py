"""The table of a labels layer: all of it, or the rows of a few labels from their boxes alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_grainsmith.ct.boxes import Box, starts
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.plugin.curation.boxes import Patch, find_boxes, padded
from napari_grainsmith.plugin.curation.snapshot import Snapshot
from napari_grainsmith.sections.descriptors import Selection, grain_moments, section_descriptors
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.sidecars import grain_table
from napari_grainsmith.shell.measure import particle_table

ON_BORDER = "on_border"
# The rays look this far beyond a particle, through the spline that smooths its surface.
_MARGIN = 3
_LENGTH_UNIT = re.compile(r"_(?:um|px)(\d?)$")
_NEVER_CARRIED = ("index", "label", "review", "doubt", "reason")


@dataclass(frozen=True, eq=False)
class Survey:
    """Every label's box, number of voxels, and row of the table, which is indexed by label."""

    snapshot: Snapshot
    boxes: dict[int, Box]
    sizes: dict[int, int]
    table: pd.DataFrame


def survey(snapshot: Snapshot, progress: Progress = no_progress) -> Survey:
    """Measure every label."""
    progress("Finding the labels", 0.0)
    boxes, sizes = find_boxes(snapshot.data)
    progress("Measuring", 0.1)
    if snapshot.data.ndim == 3:
        table = particle_table(snapshot.data, tuple(snapshot.steps), progress=progress)
    elif snapshot.is_section:
        table = _grains(snapshot.section(), snapshot.signed_height)
    else:
        table = _outlines(np.maximum(snapshot.data, 0), snapshot.steps)
    table = _finished(table, boxes, snapshot)
    earlier = _by_label(snapshot.features)
    return Survey(snapshot, boxes, sizes, _with_own_columns(table, earlier, any_scale=True))


def measure(patches: Mapping[int, Patch], earlier: Survey) -> pd.DataFrame:
    """Measure a few labels, with the same values that a new survey would give them."""
    snapshot = earlier.snapshot
    rows = pd.concat([_row(label, patch, snapshot) for label, patch in patches.items()])
    table = _finished(rows, {label: patch.box for label, patch in patches.items()}, snapshot)
    return _with_own_columns(table, earlier.table, any_scale=False)


def size_column(table: pd.DataFrame) -> str | None:
    """Name the column of volumes or areas."""
    names = ("volume_um3", "volume_px3", "area_um2", "area_px2")
    return next((name for name in names if name in table), None)


def _row(label: int, patch: Patch, snapshot: Snapshot) -> pd.DataFrame:
    box = padded(patch.box, snapshot.data.shape, _MARGIN)
    # The layer's own type, for which the survey has compiled the kernels.
    mask = patch.mask_in(box).astype(snapshot.data.dtype)
    corner = starts(box) * snapshot.steps
    if snapshot.is_section:
        ancestry = snapshot.ancestry
        section = snapshot.framed(mask, ancestry and ancestry.measurements({1: patch}))
        y, x = section.origin + corner
        return _grains(replace(section, origin=(y, x)), snapshot.signed_height).assign(label=label)
    if mask.ndim == 3:
        row = particle_table(mask, tuple(snapshot.steps))
    else:
        row = _outlines(mask, snapshot.steps)
    for axis, shift in zip("zyx"[-mask.ndim :], corner, strict=True):
        row[f"centre_{axis}_um"] += shift
    return row.assign(label=label)


def _grains(section: Section, signed_height: float) -> pd.DataFrame:
    # One grain alone could not tell on which side of the cut the centre lies.
    section = replace(section, height=signed_height, side_known=True)
    everywhere = Selection(np.broadcast_to(True, section.labels.shape), 0)
    shapes = section_descriptors(section, everywhere)
    moments = grain_moments(section.labels)
    return grain_table(section).assign(
        axis_ratio=shapes["axis_ratio"],
        angle_deg=shapes["angle_deg"],
        ellipse_fit=_ellipse_fit(moments.pixels, moments.covariances),
    )


def _outlines(labels: np.ndarray, steps: np.ndarray) -> pd.DataFrame:
    moments = grain_moments(labels)
    areas = moments.pixels * steps.prod()
    short, long = np.linalg.eigvalsh(moments.covariances * np.outer(steps, steps)).T
    return pd.DataFrame(
        {
            "label": moments.labels,
            "centre_y_um": moments.centres[:, 0] * steps[0],
            "centre_x_um": moments.centres[:, 1] * steps[1],
            "area_um2": areas,
            "diameter_um": 2 * np.sqrt(areas / np.pi),
            "axis_ratio": np.sqrt(long / short),
            "ellipse_fit": _ellipse_fit(moments.pixels, moments.covariances),
        }
    )


def _ellipse_fit(pixels: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Give the area over that of the ellipse with the same moments: 1 at most, less if bent."""
    return pixels / (4 * np.pi * np.sqrt(np.linalg.det(covariances)))


def _finished(table: pd.DataFrame, boxes: Mapping[int, Box], snapshot: Snapshot) -> pd.DataFrame:
    table = table.astype({"label": np.int64}).set_index("label")
    if not snapshot.holds_grains:
        cut = [_is_on_border(boxes[label], snapshot.data.shape) for label in table.index]
        table[ON_BORDER] = np.array(cut, bool)
    if snapshot.spacing is None:
        return table.rename(columns=lambda name: _LENGTH_UNIT.sub(r"_px\1", name))
    return table


def _is_on_border(box: Box, shape: tuple[int, ...]) -> bool:
    return any(n > 1 and (s.start == 0 or s.stop == n) for s, n in zip(box, shape, strict=True))


def _by_label(features: pd.DataFrame) -> pd.DataFrame:
    key = next((name for name in ("label", "index") if name in features), None)
    rows = features if key is None else features.set_index(key)
    return rows[~rows.index.duplicated()].rename(columns=str)


def _with_own_columns(
    table: pd.DataFrame, earlier: pd.DataFrame, *, any_scale: bool
) -> pd.DataFrame:
    """Carry over the columns that are not measured here, but not to labels that have changed."""
    measured = {_LENGTH_UNIT.sub("", name) for name in table} | set(_NEVER_CARRIED)
    own = [name for name in earlier if _LENGTH_UNIT.sub("", name) not in measured]
    if table.empty:
        return table
    earlier = earlier.reindex(table.index)
    if (size := size_column(earlier)) is not None:
        growth = table[size_column(table)] / pd.to_numeric(earlier[size], errors="coerce")
        rescaled = growth.median() if any_scale and growth.notna().any() else 1.0
        earlier = earlier[np.isclose(growth, rescaled, rtol=1e-6, atol=0)]
    if ON_BORDER in table and ON_BORDER in earlier:
        # The segmentation also knew the specimen's own edge.
        table[ON_BORDER] |= table.index.isin(earlier.index[earlier[ON_BORDER].isin([True])])
    return table.join(earlier[own])
