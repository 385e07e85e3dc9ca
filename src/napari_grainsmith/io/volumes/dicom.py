"""DICOM: a folder with a file for each slice, or one file with one or many frames."""

from collections import defaultdict
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes import folder
from napari_grainsmith.io.volumes.dicom_frames import Frame, frames_of, read_frames
from napari_grainsmith.io.volumes.faults import explained
from napari_grainsmith.io.volumes.planes import ReadOptions, load_planes
from napari_grainsmith.io.volumes.scale import stated_spacing
from napari_grainsmith.io.volumes.sniff import is_dicom, visible_files

_RADIOGRAPHS = ("CR", "DX", "RF", "XA")  # modalities, in DICOM PS3.3, section C.7.3.1.1.1
_OFF_GRID = 0.25  # of a step: one missing slice moves another by a third or more, and rounding less


def read(path: Path, options: ReadOptions) -> Volume:
    """Read one series in the order of its positions, with its values rescaled."""
    frames = []
    for file in filter(is_dicom, visible_files(path)) if path.is_dir() else [path]:
        with explained(file):
            frames += frames_of(file)
    if not frames:
        raise InputError(f"{path} holds no DICOM image. Give the folder that holds the slices.")
    frames, depth = _ordered(path, _chosen_series(path, frames, options.dataset))
    first = frames[0]
    if odd := next((frame for frame in frames if not _have_one_scale(frame, first)), None):
        raise InputError(
            f"{path} has different pixel sizes in {first.file.name} and {odd.file.name}. "
            "Keep only the slices of one scan in the folder."
        )
    shape = first.shape if len(frames) == 1 else (len(frames), *first.shape)
    is_rescaled = any(frame.rescale != (1, 0) for frame in frames)
    dtype = np.dtype(np.float32) if is_rescaled else first.dtype
    data = load_planes(path, shape, dtype, partial(_read_planes, frames, dtype), options.lazy)
    sizes = [depth, *(first.pixel_size or (None, None))][-len(shape) :]
    return Volume(
        data,
        stated_spacing(path, sizes, ["mm"] * len(shape)),
        is_projections=len(shape) == 3 and first.modality in _RADIOGRAPHS,
    )


def _chosen_series(path: Path, frames: list[Frame], wanted: str | None) -> list[Frame]:
    # A script that writes one slice at a time gives each a series of its own, and no number.
    are_single = len({frame.series for frame in frames}) == len(frames)
    groups = defaultdict(list)
    for frame in frames:
        key = frame.series_number if are_single else frame.series
        # A scout view may share its series with the slices, but not their plane.
        plane = frame.orientation and tuple(np.round(frame.orientation, 2).tolist())
        groups[key, frame.shape, frame.dtype, plane].append(frame)
    series = sorted(groups.values(), key=len, reverse=True)
    numbers = [each[0].series_number for each in series]
    are_numbered = None not in numbers and len(set(numbers)) == len(numbers)
    names = [
        str(n) if are_numbered else each[0].file.name
        for n, each in zip(numbers, series, strict=True)
    ]
    if wanted in names:
        return series[names.index(wanted)]
    listed = ", ".join(
        f"{name} ({f'{each[0].description}, ' if each[0].description else ''}{len(each)} images)"
        for name, each in zip(names[:8], series, strict=False)
    )
    if wanted is not None or not folder.is_clearly_longest([len(each) for each in series]):
        raise InputError(
            f"{path} holds {len(series)} DICOM series. Choose with `dataset` from: {listed}."
        )
    if len(series) > 1:
        warn(
            f"{path.name} holds {len(series)} DICOM series, and the longest is read. For another, "
            f"choose with `dataset` from: {listed}."
        )
    return series[0]


def _have_one_scale(frame: Frame, other: Frame) -> bool:
    return bool(np.allclose(frame.pixel_size or 0, other.pixel_size or 0, rtol=1e-3, atol=0))


def _ordered(path: Path, frames: list[Frame]) -> tuple[list[Frame], float | None]:
    """Give the frames in order, and their distance in mm."""
    places = {frame.position for frame in frames}
    if len(frames) == 1:
        return frames, None
    if None not in places and len(places) > 1:
        return _by_position(path, frames)
    by_file = {file: list(its) for file, its in groupby(frames, lambda frame: frame.file)}
    if len(by_file) > 1:
        numbers = {file: its[0].instance for file, its in by_file.items()}
        if None in numbers.values() or len(set(numbers.values())) == 1:
            warn(
                f"The slices in {path.name} state neither their positions nor their numbers, so "
                "they are put in the order of their names."
            )
            files = folder.in_order_of_names(path, list(by_file))
        else:
            files = sorted(by_file, key=lambda file: numbers[file] or 0)
            folder.require_even_numbers(path, files, [numbers[file] or 0 for file in files])
        frames = [frame for file in files for frame in by_file[file]]
    first = frames[0]
    if first.distance is None and first.thickness is not None:
        warn(
            f"{path.name} states only the thickness of its slices, which is taken as the distance "
            "between them. If they overlap or have gaps, give `voxel_size` for z, y and x."
        )
    return frames, first.distance or first.thickness


def _by_position(path: Path, frames: list[Frame]) -> tuple[list[Frame], float]:
    """The slices' thickness and their stated distance are often wrong, and the positions not."""
    across, down = np.reshape(frames[0].orientation or (1, 0, 0, 0, 1, 0), (2, 3))
    normal = np.cross(across, down)
    positions = np.array([frame.position for frame in frames])
    heights = positions @ normal / np.linalg.norm(normal)
    order = np.argsort(heights, kind="stable")
    frames, heights = [frames[n] for n in order], heights[order]
    step = float(heights[-1] - heights[0]) / (len(frames) - 1)
    off_grid = np.abs(heights - np.linspace(heights[0], heights[-1], len(frames))).max()
    if not off_grid < _OFF_GRID * step:
        odd = int(np.abs(np.diff(heights) - step).argmax())
        raise InputError(
            f"{path} has a slice missing, doubled or out of step between {frames[odd].name} and "
            f"{frames[odd + 1].name}. Copy it again, or export evenly spaced slices."
        )
    drift = np.ptp(positions @ np.transpose([across, down]), axis=0).max()
    if drift > min(frames[0].pixel_size or (step,)):
        warn(
            f"The slices in {path.name} shift sideways by {1000 * drift:.3g} µm in all, as with a "
            "tilted gantry. That is not undone, so shapes are sheared."
        )
    return frames, step


def _read_planes(frames: list[Frame], dtype: np.dtype, start: int, stop: int) -> np.ndarray:
    planes = np.empty((stop - start, *frames[0].shape), dtype)
    for file, group in groupby(range(start, stop), lambda n: frames[n].file):
        numbers = list(group)
        with explained(file):
            stored = read_frames(file, [frames[n].index for n in numbers])
            for n, plane in zip(numbers, stored, strict=True):
                slope, intercept = frames[n].rescale
                planes[n - start] = plane * slope + intercept if dtype.kind == "f" else plane
    return planes
