"""The one path from any format's raw scan to a map, so that every format is checked alike."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_grainsmith.data.checks import require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, UNINDEXED, OrientationMap, Phase
from napari_grainsmith.io.ebsd import frames, writers
from napari_grainsmith.io.ebsd.angles import (
    HEXAGONAL_AXES,
    rotation_about_c,
    settle_unit,
    to_quaternions,
)
from napari_grainsmith.io.ebsd.counts import warn_of_counts
from napari_grainsmith.io.ebsd.grid import SharedPositionError, find_grid, settled_step
from napari_grainsmith.io.ebsd.laue import laue_of_name
from napari_grainsmith.io.ebsd.phases import (
    are_blank,
    number_phases,
    settle_monoclinic,
    warn_of_rhombohedral_axes,
    with_symmetry,
)
from napari_grainsmith.io.ebsd.scan import (
    Promise,
    Scan,
    cut_off,
    keep_points,
    promised_positions,
    those_readable,
)

_FARTHEST = 1e12  # a kilometre in nm: beyond any stage in any unit, and safe to square
_MOST_BLANK = 0.01  # a judgement: enough points to form a false grain, against needless warnings
# In µm, a judgement: from finer than any EBSD to coarser than a particle. It catches nm read as µm.
_BELIEVABLE_STEPS = (5e-4, 20.0)


@dataclass(frozen=True)
class Overrides:
    """What the user states in place of the file. See ``read_maps``."""

    symmetry: str | None = None
    sample_frame: str | None = None
    crystal_frame: str | None = None
    length_unit: str | None = None
    angle_unit: str | None = None
    map_version: str | None = None

    def __post_init__(self) -> None:
        if self.symmetry is not None:
            object.__setattr__(self, "symmetry", laue_of_name(self.symmetry) or self.symmetry)
        require_choice("symmetry", self.symmetry, LAUE_CLASSES)
        require_choice("sample frame", self.sample_frame, frames.SAMPLE_FRAMES)
        require_choice("crystal frame", self.crystal_frame, frames.CRYSTAL_FRAMES)
        require_choice("length unit", self.length_unit, frames.LENGTH_UNITS)
        require_choice("angle unit", self.angle_unit, frames.ANGLE_UNITS)
        require_choice("map version", self.map_version, frames.MAP_VERSIONS)


def assemble(path: Path, scans: list[Scan], overrides: Overrides) -> list[OrientationMap]:
    """Make a map of each scan, and of each slice in a scan."""
    slices = [part for scan in scans for part in _slices(path, scan)]
    if len(slices) == 1:
        return [make_map(slices[0], path.name, path, overrides)]

    def named(scan: Scan) -> OrientationMap:
        return make_map(scan, f"{path.name} ({scan.name})", path, overrides)

    # A faulty slice means a damaged table, while the scans of a project stand on their own.
    return those_readable(scans, named) if len(scans) > 1 else list(map(named, slices))


def make_map(scan: Scan, name: str, path: Path | None, overrides: Overrides) -> OrientationMap:
    """Settle one scan's grid, units, phases and frames."""
    source = name if path is None else str(path.parent / name)
    x, y = _positions(source, scan)
    try:
        grid = find_grid(source, x, y)
    except SharedPositionError:
        scan = _without_repeats(source, dataclasses.replace(scan, x=x, y=y))
        x, y = scan.x, scan.y
        grid = find_grid(source, x, y)
    if not grid.step > 1 / _FARTHEST**2:
        raise InputError(f"The points of {source} lie too close to tell apart. Export it again.")
    warn_of_counts(source, grid, len(x), scan.promise)
    microns = _microns_per_unit(source, scan, grid.step, overrides.length_unit)
    step = settled_step(source, grid, scan.promise) * microns

    unit, solved = settle_unit(
        source, scan.angles, scan.phase >= 0, scan.angle_unit, overrides.angle_unit
    )
    solved &= ~_blank_points(source, scan, solved)
    phase, listed = number_phases(source, scan.phase, solved, scan.phases)
    phases = with_symmetry(source, list(listed.values()), overrides.symmetry)
    sample_frame = overrides.sample_frame or scan.sample_frame or frames.MAP_FRAME
    crystal_frame = overrides.crystal_frame or scan.crystal_frame
    _warn_of_frames(source, scan, phases, overrides)
    warn_of_rhombohedral_axes(source, phases)
    own_frames = {} if overrides.crystal_frame else scan.crystal_frames
    about_c = [
        rotation_about_c(entry, own_frames.get(key, crystal_frame), key in scan.phases_31m)
        for key, entry in zip(listed, phases, strict=True)
    ]
    # The last entry serves the unindexed points, whose phase is -1.
    orientations = to_quaternions(
        scan.angles, unit, sample_frame, np.array([*about_c, np.nan])[phase]
    )
    phases = settle_monoclinic(source, orientations, phase, phases)
    if not solved.any():
        warn(f"No point of {source} is indexed.")
    return OrientationMap(
        x=x * microns,
        y=y * microns,
        orientations=orientations,
        phase=phase,
        phases=tuple(phases),
        grid=grid.kind,
        step=float(f"{step:.6g}"),
        quality=_finite(scan.quality),
        confidence=_confidence(scan.confidence, phase),
        frames={"sample": sample_frame, "crystal": crystal_frame},
        name=name,
        path=path,
    )


def _slices(path: Path, scan: Scan) -> list[Scan]:
    if scan.z is None or not len(scan.z) or np.all(scan.z == scan.z[0]):
        return [scan]
    order = np.argsort(scan.z, kind="stable")
    heights, starts = np.unique(scan.z[order], return_index=True)
    if not np.isfinite(heights).all() or len(heights) ** 2 > len(order):
        raise InputError(
            f"The z column of {path} does not divide its points into slices. Remove that column."
        )
    slices = [
        dataclasses.replace(keep_points(scan, part), name=f"z = {height:g}")
        for height, part in zip(heights, np.split(order, starts[1:]), strict=True)
    ]
    if scan.promise.points and np.count_nonzero(scan.z == scan.z[-1]) == 1:
        warn(
            f"The last slice of {path} holds one point, and is left out. The stack was stopped "
            "early, or the file is cut off."
        )
        return [part for part, height in zip(slices, heights, strict=True) if height != scan.z[-1]]
    return slices


def _positions(source: str, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.asarray(scan.x, float), np.asarray(scan.y, float)
    if len(x) < 2 and (scan.promise.points or 0) > len(x):
        raise cut_off(source, scan.promise.points, len(x))
    if len(x) == 0:
        raise InputError(f"{source} holds no points. Export it again.")
    if not all(-_FARTHEST < values.min() <= values.max() < _FARTHEST for values in (x, y)):
        first = np.argmin((np.abs(x) < _FARTHEST) & (np.abs(y) < _FARTHEST))
        raise InputError(
            f"Point {first + 1} of {source} has no usable position. Correct or remove it."
        )
    if scan.promise != Promise() and not (x.any() or y.any()):
        x, y = promised_positions(source, scan.promise, len(x))
        warn(f"Every position in {source} is 0. The points are laid out as its header says.")
        return _positions(source, dataclasses.replace(scan, x=x, y=y, promise=Promise()))
    return x, y


def _without_repeats(source: str, scan: Scan) -> Scan:
    """Drop the rows that repeat another exactly, and the zeros that pad a scan that was stopped."""
    is_empty = (scan.x == 0) & (scan.y == 0) & ((scan.phase < 0) | are_blank(scan.angles))
    end = len(is_empty) - int(np.argmin(is_empty[::-1]))
    columns = (scan.x, scan.y, *scan.angles, scan.phase, scan.quality, scan.confidence)
    table = np.column_stack([values[:end] for values in columns if values is not None])
    # As bytes, so that NaN equals NaN.
    _, kept = np.unique(table.view(f"V{table[0].nbytes}").ravel(), return_index=True)
    if len(kept) < end:
        warn(f"{source} repeats rows exactly. Each is read once, and {end - len(kept)} left out.")
    if end < len(is_empty):
        warn(f"{source} ends in {len(is_empty) - end} empty rows at x = y = 0, which are left out.")
    return keep_points(scan, np.sort(kept))


def _warn_of_frames(source: str, scan: Scan, phases: list[Phase], overrides: Overrides) -> None:
    """Name each frame that neither the user nor the vendor's format has settled."""
    if not (overrides.sample_frame or scan.sample_frame) and overrides.symmetry:
        axes = (overrides.crystal_frame or scan.crystal_frame).replace("-", " ")
        warn(
            f"{source} does not say which frames its angles are in. They are taken to be in the "
            f"map's, with the crystal's {axes}. If they come straight from an instrument, give its "
            "`sample_frame` and `crystal_frame`."
        )
    if scan.writer == writers.MTEX and scan.sample_frame and not overrides.sample_frame:
        writers.warn_of_mtex_sample_frame(source, scan.sample_frame)
    has_choice = any(phase.laue in HEXAGONAL_AXES for phase in phases)
    if scan.writer and has_choice and not overrides.crystal_frame:
        writers.warn_of_crystal_frame(source, scan.writer, scan.crystal_frame)


def _blank_points(source: str, scan: Scan, solved: np.ndarray) -> np.ndarray:
    """Find unindexed points that only zeros mark. Taken as measured, they would form a grain."""
    blank = solved & are_blank(scan.angles)
    if blank.any() and scan.confidence is not None and np.any(scan.confidence > 0):
        is_unsure = blank & (scan.confidence == 0)
    else:
        is_unsure = np.zeros_like(blank)
    count = np.count_nonzero(blank & ~is_unsure)
    if scan.sample_frame is None and count > _MOST_BLANK * len(blank):
        warn(
            f"{source} has {count} points whose three angles are 0, which are read as one "
            "orientation. If they are unindexed, write NaN for their angles."
        )
    return is_unsure


def _microns_per_unit(source: str, scan: Scan, step: float, given: str | None) -> float:
    unit = given or scan.length_unit or "um"
    if unit not in frames.MICRONS_PER:
        raise InputError(
            f"{source} gives its positions in '{unit}', which is no known length. Convert them to "
            "µm, or name their unit with `length_unit`."
        )
    microns = frames.MICRONS_PER[unit]
    finest, coarsest = _BELIEVABLE_STEPS
    if given is None and not finest <= step * microns < coarsest:
        likely = "nm" if unit == "um" and step >= coarsest else "another unit"
        warn(
            f"{source} is read with a step of {step * microns:.6g} µm, which is unusual. If its "
            f"positions are in {likely}, say so with `length_unit`."
        )
    elif given is None and scan.length_unit is None:
        warn(
            f"{source} does not state the unit of its positions. They are read as µm, which gives "
            f"a step of {step:.6g} µm. If that is wrong, give `length_unit`."
        )
    return microns


def _finite(values: np.ndarray | None) -> np.ndarray | None:
    """Copy, so that the parser's whole table can be freed, with 0 for what is no number."""
    return None if values is None else np.where(np.isfinite(values), values, 0.0)


def _confidence(values: np.ndarray | None, phase: np.ndarray) -> np.ndarray | None:
    # Vendors store -1, 0 or a perfect fit where there is no solution.
    confidence = _finite(values)
    if confidence is not None:
        confidence[phase == UNINDEXED] = 0
    return confidence
