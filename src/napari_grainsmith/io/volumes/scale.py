"""From the sizes that files state to a spacing in µm, or to None where they are not believable."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_grainsmith.data.notices import warn

_MICROMETRES_IN = {
    1e-6: ("pm", "picometer"),
    1e-4: ("å", "angstrom", "ångström"),
    1e-3: ("nm", "nanometer"),
    1.0: ("um", "µm", "μm", "micron", "micrometer"),
    1e3: ("mm", "millimeter"),
    1e4: ("cm", "centimeter"),
    1e6: ("m", "meter"),
}
# A judgement: from finer than an electron tomogram to coarser than any scan that shows particles.
_BELIEVABLE_UM = (2e-4, 500.0)
_SAME_SCALE = 0.01  # a judgement: refocusing, or a scale bar measured by hand, differs by less


def micrometres_in(unit: object) -> float | None:
    """Give a unit's length in µm, however it is spelled. None for pixels, inches and the like."""
    text = unit.decode("latin-1") if isinstance(unit, bytes) else str(unit)
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), text)
    # UTF-8 that was read as Latin-1 has this letter before the micro sign.
    text = text.replace("Â", "").strip().lower().replace("metre", "meter")
    for length, names in _MICROMETRES_IN.items():
        if text in names or (len(text) > 4 and text.removesuffix("s") in names):
            return length
    return None


class Scale(NamedTuple):
    """What a file states for z, y and x, unchecked. See `stated_spacing`."""

    sizes: Sequence[Any]
    units: Sequence[object]
    omitted_depth: float | None = None

    def spacing(self, path: Path, ndim: int) -> tuple[float, ...] | None:
        """Give the spacing of an image or a volume in µm."""
        return stated_spacing(path, self.sizes[-ndim:], self.units[-ndim:], self.omitted_depth)

    @property
    def pixel_width(self) -> float | None:
        """The size along x in µm, if it is stated."""
        return _in_micrometres(self.sizes[-1], self.units[-1])

    def contradicts(self, other: "Scale") -> bool:
        """Tell whether both state a pixel size, and not the same one."""
        widths = self.pixel_width, other.pixel_width
        return bool(widths[0] and widths[1] and abs(widths[0] / widths[1] - 1) > _SAME_SCALE)


NO_SCALE = Scale([None] * 3, [None] * 3)


def stated_spacing(
    path: Path, sizes: Sequence[Any], units: Sequence[object], omitted_depth: float | None = None
) -> tuple[float, ...] | None:
    """Convert one size and unit per axis, (z, y, x) or (y, x). A missing size is None.

    ``omitted_depth`` is the distance between slices that the format writes by leaving it out.
    """
    spacing = [_in_micrometres(size, unit) for size, unit in zip(sizes, units, strict=True)]
    *depth, height, width = spacing
    if height is None or width is None:
        _warn_of_unknown_unit(path, sizes)
        return None
    known = tuple(size for size in spacing if size is not None)
    if not all(map(_is_believable, known)):
        warn(
            f"{path.name} states voxels of {listed(spacing)} µm (z, y, x), which is not "
            "believable, so its scale is unknown."
        )
        return None
    if depth == [None]:
        return _without_depth(path, height, width, _in_micrometres(omitted_depth, units[0]))
    return known


def reordered_spacing(
    path: Path, spacing: tuple[float, ...] | None, order: Sequence[int]
) -> tuple[float, ...] | None:
    """Reorder sizes with their array's axes, where the format does not define their order."""
    if spacing is None:
        return None
    moved = tuple(spacing[axis] for axis in order)
    if moved != spacing:
        warn(
            f"{path.name} does not store its axes as (z, y, x), so the order of its voxel sizes is "
            f"in doubt. They are taken to follow the stored axes, which gives {listed(moved)} µm "
            f"(z, y, x). If {listed(spacing)} µm is right, give that as `voxel_size`."
        )
    return moved


def warn_of_other_size(path: Path, source: str, size: float, stated: int, found: int) -> None:
    """Name both readings of a pixel size that was stated for an image of another extent."""
    warn(
        f"{path.name} is not of the size that {source} describes, so its scale is unknown. Its "
        f"pixels are {size:g} µm if it was only cropped, and about {size * stated / found:.4g} µm "
        "if it was only resized. Give the right size with `voxel_size`."
    )


def _without_depth(
    path: Path, height: float, width: float, omitted: float | None
) -> tuple[float, ...] | None:
    is_square = math.isclose(height, width, rel_tol=1e-4)
    if omitted is not None and is_square and math.isclose(omitted, width, rel_tol=1e-4):
        return omitted, height, width
    pixels = listed([width] if is_square else [height, width])
    result = (
        f"the voxels are taken to be cubes of {pixels} µm" if is_square else "its scale is unknown"
    )
    advice = "If they are not, give" if is_square else "Give"
    if omitted is not None and _is_believable(omitted):
        advice = (
            f"ImageJ also leaves out a distance of exactly {omitted:g} µm, so the voxels may be "
            f"{listed([omitted, height, width])} µm. If so, give"
        )
    warn(
        f"{path.name} states pixels of {pixels} µm but no distance between its slices, so "
        f"{result}. {advice} `voxel_size` for z, y and x."
    )
    return (width, height, width) if is_square else None


def _is_believable(size: float) -> bool:
    return _BELIEVABLE_UM[0] <= size <= _BELIEVABLE_UM[1]


def _in_micrometres(size: Any, unit: object) -> float | None:
    length = micrometres_in(unit)
    if size is None or length is None or not (math.isfinite(float(size)) and float(size)):
        return None
    # Seven digits are all that the 32-bit numbers of most headers hold.
    return float(f"{abs(float(size)) * length:.7g}")


def _warn_of_unknown_unit(path: Path, sizes: Sequence[Any]) -> None:
    if None not in sizes[-2:] and any(float(size) not in (0, 1) for size in sizes[-2:]):
        warn(
            f"{path.name} states voxels of {listed(sizes)} (z, y, x) without a known unit, so "
            "its scale is unknown."
        )


def listed(sizes: Sequence[Any]) -> str:
    """Spell the sizes of a voxel as ``0.8 × 0.4 × 0.4``."""
    return " × ".join("?" if size is None else f"{float(size):g}" for size in sizes)
