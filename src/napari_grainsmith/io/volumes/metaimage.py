"""MetaImage (.mha, .mhd), as ITK, VTK and ParaView write it."""

import math
import re
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes import payload
from napari_grainsmith.io.volumes.faults import not_numbers
from napari_grainsmith.io.volumes.planes import ReadOptions, image_shape, kept_axes, load_flat
from napari_grainsmith.io.volumes.scale import stated_spacing

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "long": "i4",
    "ulong": "u4",
    "long_long": "i8",
    "ulong_long": "u8",
    "float": "f4",
    "double": "f8",
}
_LAST_LINE = re.compile(rb"ElementDataFile[ \t]*[=:][^\n]*\n?", re.IGNORECASE)


def read(path: Path, options: ReadOptions) -> Volume:
    """Read a MetaImage. Its spacing counts only where ``DistanceUnits`` gives the unit."""
    fields, offset = _header(path)
    if int(fields.get("elementnumberofchannels", 1)) != 1:
        raise InputError(f"{path} holds several channels. Export one of them.")
    lengths = [int(word) for word in fields["dimsize"].split()][::-1]
    shape = image_shape(path, lengths)
    name = fields["elementtype"].lower().removeprefix("met_").removesuffix("_array")
    if name not in _TYPES:
        raise not_numbers(path, name)
    is_big = _says(fields, "binarydatabyteordermsb") or _says(fields, "elementbyteordermsb")
    dtype = np.dtype((">" if is_big else "<") + _TYPES[name])

    file, skip = path, int(fields.get("headersize", 0))
    if fields["elementdatafile"].lower() != "local":
        file, offset = payload.detached_file(path, fields["elementdatafile"]), 0
    offset = skip if skip > 0 else offset
    if _says(fields, "compresseddata"):
        data = payload.load_compressed(file, offset, shape, dtype)
    elif "binarydata" in fields and not _says(fields, "binarydata"):
        data = payload.load_text(file, offset, shape, dtype)
    else:
        if skip == -1:
            offset = max(file.stat().st_size - math.prod(shape) * dtype.itemsize, offset)
        payload.require_no_surplus(file, offset, shape, dtype)
        data = load_flat(file, offset, shape, dtype, options.lazy)

    stated = fields.get("elementspacing", fields.get("elementsize", ""))
    sizes = [float(word) for word in stated.replace(",", ".").split()][: len(lengths)][::-1]
    if len(sizes) < len(lengths):
        return Volume(data)
    sizes = [sizes[axis] for axis in kept_axes(lengths)]
    return Volume(data, stated_spacing(path, sizes, [fields.get("distanceunits")] * len(shape)))


def _header(path: Path) -> tuple[dict[str, str], int]:
    start = payload.file_start(path)
    last = _LAST_LINE.search(start)
    lines = payload.header_text(start[: last.end()]).split("\n") if last else []
    pairs = (re.split("[=:]", line, maxsplit=1) for line in lines)
    fields = {pair[0].strip().lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    if last is None or not {"dimsize", "elementtype", "elementdatafile"} <= fields.keys():
        raise InputError(
            f"{path} is not a whole MetaImage header: it needs DimSize, ElementType and, last, "
            "ElementDataFile. Copy or export it again."
        )
    return fields, last.end()


def _says(fields: dict[str, str], key: str) -> bool:
    return fields.get(key, "").lower() in ("true", "t", "1")
