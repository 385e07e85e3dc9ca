"""Bruker SkyScan: NRecon's slices or the scanner's projections, with the log of their name."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.text import number_in
from napari_grainsmith.io.volumes import folder
from napari_grainsmith.io.volumes.planes import ReadOptions
from napari_grainsmith.io.volumes.scale import stated_spacing, warn_of_other_size
from napari_grainsmith.io.volumes.sniff import (
    SLICE_SUFFIXES,
    Sections,
    read_sections,
    skyscan_logs,
    visible_files,
)

_RECONSTRUCTED = re.compile(r"_rec($|[^a-z])")


@dataclass(frozen=True)
class Series:
    """The pictures named with one prefix and a number. Previews, such as _spr, have no number."""

    log: Path
    sections: Sections
    prefix: str
    files: list[Path]

    @property
    def is_projections(self) -> bool:
        """NRecon adds its section to the scanner's log as well, so the names must tell."""
        if self.prefix == self.sections.get("acquisition", {}).get("filename prefix", "").lower():
            return True
        is_named = self.prefix == _stated_prefix(self.sections) or _RECONSTRUCTED.search(
            self.prefix
        )
        return not is_named and self.files[0].suffix.lower().startswith(".tif")

    def number(self, key: str, section: str = "reconstruction") -> float | None:
        """Give a number from the log."""
        return number_in(self.sections.get(section, {}).get(key, ""))


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the reconstructed slices of a folder or a log, or else its projections."""
    if (series := _chosen(path, (options.dataset or "").lower())) is None:
        if path.is_file():
            raise InputError(
                f"{path} has no slices of its name beside it. Copy them too, or give their folder."
            )
        warn(f"No images in {path.name} are named after its SkyScan log, so the log is not used.")
        return folder.read(path, options)
    numbers = [int(file.stem[len(series.prefix) :]) for file in series.files]
    step = folder.require_even_numbers(series.log.parent, series.files, numbers)
    data = folder.load_slices(path, series.files, options.lazy)
    if series.is_projections:
        size = series.number("image pixel size (um)", "acquisition")
        return Volume(data, stated_spacing(series.log, [size] * 3, ["um"] * 3), is_projections=True)
    return Volume(data, _spacing(series, data.shape, step))


def series_of(log: Path) -> list[Series]:
    """Find the series that a log describes."""
    sections, pictures = read_sections(log), visible_files(log.parent)
    stem, kind = log.stem.lower(), sections.get("reconstruction", {}).get("result file type", "")
    found = []
    for prefix in dict.fromkeys(filter(None, (stem, f"{stem}_rec", _stated_prefix(sections)))):
        numbered = re.compile(re.escape(prefix) + "[0-9]{4,}")
        by_suffix = defaultdict(list)
        for file in pictures:
            if file.suffix.lower() in SLICE_SUFFIXES and numbered.fullmatch(file.stem.lower()):
                by_suffix[file.suffix.lower()].append(file)
        if by_suffix:
            # An earlier reconstruction may have left slices of another type.
            best = max(
                by_suffix, key=lambda end: (end[1:4] == kind.lower()[:3], len(by_suffix[end]))
            )
            files = sorted(by_suffix[best], key=lambda file: (len(file.name), file.name.lower()))
            found.append(Series(log, sections, prefix, files))
    return found


def _stated_prefix(sections: Sections) -> str:
    return sections.get("file name convention", {}).get("filename prefix", "").lower()


def _chosen(path: Path, wanted: str) -> Series | None:
    home = path if path.is_dir() else path.parent

    def name(series: Series) -> str:
        return series.files[0].relative_to(home).as_posix()

    def among(logs: list[Path]) -> list[Series]:
        every = [series for log in logs for series in series_of(log)]
        # Where two logs describe one series, the log of its own name comes last and stays.
        every.sort(key=lambda series: series.prefix == series.log.stem.lower())
        unique = {series.files[0]: series for series in every}.values()
        return [series for series in unique if name(series).lower().startswith(wanted)]

    found = among(skyscan_logs(path) if path.is_dir() else [path])
    if path.is_dir() and all(series.is_projections for series in found):
        # NRecon usually writes into a folder inside the scan's.
        below = [log for inner in path.iterdir() if inner.is_dir() for log in skyscan_logs(inner)]
        found += [series for series in among(below) if not series.is_projections]
    found = [series for series in found if not series.is_projections] or found
    if len(found) > 1:
        listed = ", ".join(sorted(f"{name(each)} ({len(each.files)})" for each in found)[:8])
        raise InputError(
            f"{path} holds {len(found)} series of images, which start with: {listed}. "
            "Choose one by the start of its names with `dataset`, or give its log."
        )
    return found[0] if found else None


def _spacing(series: Series, shape: tuple[int, ...], step: int) -> tuple[float, ...] | None:
    log, size = series.log, series.number("pixel size (um)")
    if not size:
        return None
    # CTAn and DataViewer copy the log beside the slices that they have cropped or resized.
    for key, found in (("width", shape[2]), ("height", shape[1])):
        if (stated := series.number(f"result image {key} (pixels)")) and stated != found:
            warn_of_other_size(series.files[0], log.name, size, round(stated), found)
            return None
    stated_step = series.number("section to section step") or step
    if stated_step != step and shape[0] > 1:
        warn(
            f"{log.name} states a step of {stated_step:g} between sections, and the slices are "
            f"numbered in steps of {step}. The larger is used. If it is wrong, give `voxel_size`."
        )
    elif (count := series.number("sections count")) and count != shape[0]:
        warn(
            f"{log.name} counts {count:g} slices, and its folder holds {shape[0]}. Check that the "
            "copy is whole, and that no slices are left from another reconstruction."
        )
    if (series.number("undersampling factor") or 1) != 1:
        warn(
            f"{log.name} states an undersampled reconstruction. Its pixel size of {size:g} µm is "
            "taken to include that. If it does not, give `voxel_size`."
        )
    return stated_spacing(log, [size * max(step, stated_step), size, size], ["um"] * 3)
