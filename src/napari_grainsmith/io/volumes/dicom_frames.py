"""The frames of one DICOM file: what its header states about each, and their pixels."""

import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import get_decoder, iter_pixels
from pydicom.pixels.utils import get_expected_length, pixel_dtype

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.volumes.faults import cut_off
from napari_grainsmith.io.volumes.payload import more_than_promised
from napari_grainsmith.io.volumes.planes import grey_channel, image_shape, require_few_chunks

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_SKIPPED_BYTES = 4096  # longer values are read only when asked for, so the pixels are not
_ITEM_BYTES = 8  # the tag and the length that each compressed frame starts with

# pydicom warns of every value that bends the standard, though most have no bearing on the image.
warnings.filterwarnings("ignore", module=r"pydicom\.")


@dataclass(frozen=True)
class Frame:
    """One slice. Lengths are in mm, and None stands for what the header does not state."""

    file: Path
    index: int
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    modality: str
    series: str
    series_number: int | None
    description: str
    instance: int | None
    position: tuple[float, ...] | None
    orientation: tuple[float, ...] | None
    pixel_size: tuple[float, ...] | None
    distance: float | None
    thickness: float | None
    rescale: tuple[float, float]


class _BoundedFile(io.BufferedReader):
    """pydicom asks for as many bytes as an element claims, and Python would allocate them."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(str(path)))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(-1 if size is None else min(size, self._size))


def frames_of(file: Path) -> list[Frame]:
    """Read a header. A directory or a report has no frames."""
    with _BoundedFile(file) as stream:
        header = pydicom.dcmread(stream, defer_size=_SKIPPED_BYTES, force=True)
        if header.fileobj_type is open:  # with which it reads a skipped value later
            header.fileobj_type = lambda name, mode: _BoundedFile(file)
        kind = header.file_meta.get("MediaStorageSOPClassUID")
        if "Rows" not in header and kind and "Image Storage" not in kind.name:
            return []
        count = int(header.get("NumberOfFrames") or 1)
        _require_pixels(file, header, count)
        shape = image_shape(file, (header.Rows, header.Columns))
        return [_frame(file, header, shape, index, count) for index in range(count)]


def read_frames(file: Path, indices: list[int]) -> Iterator[np.ndarray]:
    """Yield frames as they are stored."""
    with _BoundedFile(file) as stream:
        header = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
        stream.seek(0)
        # pydicom reads single frames straight from a file, unless it has to unpack all of it.
        is_deflated = header.file_meta.TransferSyntaxUID.is_deflated
        source: Any = pydicom.dcmread(stream, force=True) if is_deflated else stream
        for plane in iter_pixels(source, indices=indices):
            yield plane if plane.ndim == 2 else grey_channel(file, plane)


def _require_pixels(file: Path, header: Any, count: int) -> None:
    syntax, size = header.file_meta.get("TransferSyntaxUID"), file.stat().st_size
    name = next((name for name in _PIXEL_DATA if name in header), None)
    if name is None or syntax is None or count < 1:
        raise InputError(f"{file} is not a whole DICOM image. Copy or export it again.")
    require_few_chunks(file, count)
    promised = get_expected_length(header)
    require_memory(
        4 * promised // count, f"Reading one slice of {file}", "The file may be damaged."
    )
    if syntax.is_compressed:
        if count * _ITEM_BYTES > size:
            raise cut_off(file, count, size // _ITEM_BYTES, "frames")
        if not _can_decode(syntax):
            raise InputError(
                f"{file} is packed as '{syntax.name}', which is not read. Export it uncompressed."
            )
        return
    pixels = header.get_item(name, keep_deferred=True)
    held = pixels.length if syntax.is_deflated else min(pixels.length, size - pixels.value_tell)
    if held < promised:
        raise cut_off(file, promised, held)
    if held - promised >= max(promised // (count * header.Rows), 4):
        raise more_than_promised(file)


def _can_decode(syntax: Any) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _frame(file: Path, header: Any, shape: tuple[int, ...], index: int, count: int) -> Frame:
    # An enhanced file states a value for the frame, or for all frames, in a functional group.
    own = header.get("PerFrameFunctionalGroupsSequence")
    groups = [*([own[index]] if own else []), *(header.get("SharedFunctionalGroupsSequence") or ())]

    def numbers(key: str, length: int, group: str = "") -> Any:
        for holder in (*(item for each in groups for item in each.get(group) or ()), header):
            if (value := holder.get(key)) not in (None, ""):
                values = np.array(value, float).ravel().tolist()
                if len(values) != length or not all(map(math.isfinite, values)):
                    raise InputError(f"{file} has a damaged {key}. Copy or export it again.")
                return values[0] if length == 1 else tuple(values)
        return None

    measures, values = "PixelMeasuresSequence", "PixelValueTransformationSequence"
    orientation = numbers("ImageOrientationPatient", 6, "PlaneOrientationSequence")
    instance, series_number = numbers("InstanceNumber", 1), numbers("SeriesNumber", 1)
    return Frame(
        file=file.resolve(),
        index=index,
        name=file.name if count == 1 else f"frame {index + 1} of {file.name}",
        shape=shape,
        dtype=pixel_dtype(header, as_float="PixelData" not in header).newbyteorder("="),
        modality=str(header.get("Modality")),
        series=str(header.get("SeriesInstanceUID")),
        series_number=None if series_number is None else int(series_number),
        description=str(header.get("SeriesDescription") or ""),
        instance=None if instance is None else int(instance),
        position=numbers("ImagePositionPatient", 3, "PlanePositionSequence"),
        orientation=orientation if orientation and any(orientation) else None,
        # Not ImagerPixelSpacing, which is the detector's and leaves out the magnification.
        pixel_size=numbers("PixelSpacing", 2, measures) or numbers("NominalScannedPixelSpacing", 2),
        distance=numbers("SpacingBetweenSlices", 1, measures) or None,
        thickness=numbers("SliceThickness", 1, measures) or None,
        rescale=(
            numbers("RescaleSlope", 1, values) or 1,
            numbers("RescaleIntercept", 1, values) or 0,
        ),
    )
