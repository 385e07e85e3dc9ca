"""From a picture and what is stated about it to a grey image with its scale and no data bar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes import data_bar
from napari_grainsmith.io.volumes.planes import coloured, grey_channel, voxel_dtype
from napari_grainsmith.io.volumes.scale import NO_SCALE, Scale, warn_of_other_size
from napari_grainsmith.io.volumes.sem_records import Record

_JPEG_TINT = 4  # grey levels: rounding JPEG's colour channels by one parts red and blue by three
_BLURRED_ROWS = 3  # a judgement: how far a bar's frame or a blurred edge moves its first row


@dataclass(frozen=True)
class Picture:
    """Pixels as a file stores them: (y, x), or (y, x, channel). A palette is (index, channel)."""

    pixels: np.ndarray
    palette: np.ndarray | None = None
    is_lossy: bool = False

    @property
    def tint(self) -> int:
        """How far the channels of a grey pixel may differ."""
        return _JPEG_TINT if self.is_lossy else 0

    @property
    def grey(self) -> np.ndarray:
        """One channel, which is enough to find a bar in."""
        return self.pixels if self.pixels.ndim == 2 else self.pixels[..., 0]

    def values(self, path: Path, rows: int | None) -> np.ndarray:
        """Give the one value of each pixel in the first rows, or refuse a colour picture."""
        pixels = self.pixels[:rows]
        return pixels if pixels.ndim == 2 else grey_channel(path, pixels, self.tint)


@dataclass(frozen=True)
class Statements:
    """All that is stated about an image's scale.

    Attributes
    ----------
    record
        The microscope's own.
    calibration
        ImageJ's or OME's. It comes first, since those programs keep it right when they resize.
    resolution
        TIFF's plain tags. They come last, since microscopes fill them with a screen's or printer's.
    is_ours
        True for a file of Grainsmith's, which must read back as it was written.
    """

    record: Record | None = None
    calibration: Scale | None = None
    resolution: Scale = NO_SCALE
    is_ours: bool = False

    @property
    def scale(self) -> Scale:
        """The one that counts."""
        return self.calibration or (self.record.scale if self.record else self.resolution)


def as_image(path: Path, picture: Picture, statements: Statements) -> Volume:
    """Give one 2D image."""
    picture = _through_palette(picture)
    rows, scale = _layout(path, picture, statements)
    values = picture.values(path, rows)
    data = np.require(values, voxel_dtype(path, values.dtype), ["C", "W"])
    return Volume(data, scale.spacing(path, 2))


def stack_layout(
    path: Path, first: Callable[[], Picture], statements: Statements
) -> tuple[int | None, tuple[float, ...] | None]:
    """Give the rows to keep of each slice, or None for all, and the spacing.

    Only a stack with a microscope's record is looked at for a bar.
    """
    if statements.record is None:
        return None, statements.scale.spacing(path, 3)
    rows, scale = _layout(path, first(), statements)
    return rows, scale.spacing(path, 3)


def _through_palette(picture: Picture) -> Picture:
    """A micrograph's greys are its values. Labels and false colours keep their indices."""
    palette, indices = picture.palette, picture.pixels
    if palette is None or indices.ndim != 2 or indices.dtype != np.uint8:
        return picture
    above_bar = indices[: data_bar.highest_top(len(indices))]
    if indices.max() >= len(palette) or data_bar.is_drawn(above_bar):
        return picture
    return (
        picture if coloured(palette)[above_bar].any() else replace(picture, pixels=palette[indices])
    )


def _layout(path: Path, picture: Picture, statements: Statements) -> tuple[int | None, Scale]:
    if statements.is_ours:
        return None, statements.scale
    record, scale = statements.record, statements.scale
    found = data_bar.bar_top(picture.grey, is_lossy=picture.is_lossy, needs_text=record is None)
    top = found
    if record is not None and (extents := _other_extents(picture.grey.shape, record, found)):
        if statements.calibration is None and (size := record.scale.pixel_width):
            warn_of_other_size(path, record.source, size, *extents)
        scale = statements.calibration or NO_SCALE
    elif record is not None:
        top = _stated_top(path, picture.grey, record, found)
        if scale.contradicts(record.scale):
            warn(
                f"{path.name} was calibrated to pixels of {scale.pixel_width:g} µm, which is used, "
                f"but {record.source} states {record.scale.pixel_width:g} µm. If that is right, "
                "give it as `voxel_size`."
            )
    top = _above_colour(picture, top)
    if top is not None:
        warn(
            f"The bottom {len(picture.pixels) - top} of the {len(picture.pixels)} rows of "
            f"{path.name} are a data bar, and are left out."
        )
    return top, scale


def _other_extents(
    shape: tuple[int, ...], record: Record, found: int | None
) -> tuple[int, int] | None:
    """Give a length in pixels as it is stated and as it is, where the image was edited since."""
    rows, columns = shape
    if record.width is not None and record.width != columns:
        return record.width, columns
    if record.height is not None and record.height < data_bar.highest_top(rows):
        return record.height, rows
    # TESCAN states no size, but its bar is resized with the image. A square above it is as scanned.
    if record.bar_rows is None or found is None or rows - record.bar_rows == columns:
        return None
    is_moved = abs(rows - found - record.bar_rows) > _BLURRED_ROWS
    return (record.bar_rows, rows - found) if is_moved else None


def _stated_top(path: Path, grey: np.ndarray, record: Record, found: int | None) -> int | None:
    rows, columns = grey.shape
    top = rows - record.bar_rows if record.bar_rows else record.height
    if top is None or top >= rows:
        return found  # Zeiss and Hitachi draw the bar over the image
    if record.bar_rows and found is None and top != columns:
        warn(
            f"{path.name} shows no data bar where {record.source} states one, so it may have been "
            "edited. If it was resized, give its pixel size with `voxel_size`."
        )
        if top < data_bar.highest_top(rows):
            return None
    return None if record.is_beside and data_bar.is_drawn(grey[:top]) else top


def _above_colour(picture: Picture, top: int | None) -> int | None:
    """Colour only near the bottom of a micrograph is a bar, or what JPEG smears of one."""
    if picture.pixels.ndim == 2 or not data_bar.may_have_bar(picture.grey):
        return top
    rows = np.flatnonzero(coloured(picture.pixels[:top], picture.tint).any(axis=1))
    return (
        int(rows[0]) if len(rows) and rows[0] >= data_bar.highest_top(len(picture.pixels)) else top
    )
