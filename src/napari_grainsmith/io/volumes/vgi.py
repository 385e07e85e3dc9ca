"""The .vgi header of VGStudio, which Nikon's scanners write beside the voxels in a .vol file."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.text import number_in
from napari_grainsmith.io.volumes import payload
from napari_grainsmith.io.volumes.faults import not_numbers
from napari_grainsmith.io.volumes.planes import ReadOptions, image_shape, load_flat
from napari_grainsmith.io.volumes.scale import stated_spacing
from napari_grainsmith.io.volumes.sniff import beside, read_sections, read_text

_KINDS = {"float": "f", "unsigned integer": "u", "signed integer": "i", "integer": "i"}


def read(path: Path, options: ReadOptions) -> Volume:
    """Read the whole file that the header describes."""
    sections = read_sections(path)
    # [representation] has the same keys, but for what VGStudio converts the voxels to.
    stored = sections.get("file1", {})
    if not {"size", "datatype", "bitsperelement"} <= stored.keys():
        raise InputError(
            f"{path} is not a whole .vgi header: it needs Size, Datatype and BitsPerElement under "
            "[file1]. Copy or export it again."
        )
    is_raw = stored.get("fileformat", "raw").lower() == "raw"
    if not is_raw or "file2" in sections or "{volume2}" in read_text(path):
        raise InputError(
            f"{path} describes several files, or one that is not raw. Export one volume as one "
            ".vol file, or open the folder of its slices."
        )
    shape = image_shape(path, [int(word) for word in stored["size"].split()][::-1])
    name, bits = stored["datatype"].lower(), stored["bitsperelement"]
    if name not in _KINDS or bits not in ("8", "16", "32", "64"):
        raise not_numbers(path, f"{name} of {bits} bits")
    dtype = np.dtype(f"<{_KINDS[name]}{int(bits) // 8}")
    file, offset = voxel_file(path), int(stored.get("skipheader", 0))
    payload.require_no_surplus(file, offset, shape, dtype)
    data = load_flat(file, offset, shape, dtype, options.lazy)
    return Volume(data, _spacing(path, sections.get("geometry", {}), len(shape)))


def voxel_file(header: Path) -> Path:
    """Find the voxels. A pair that was renamed or copied still holds the old name in its header."""
    if own := next(beside(header, ".vol"), None):
        return own
    name = read_sections(header).get("file1", {}).get("name")
    return payload.detached_file(header, name or f"{header.stem}.vol")


def _spacing(path: Path, geometry: dict[str, str], ndim: int) -> tuple[float, ...] | None:
    sizes = [number_in(word) for word in geometry.get("resolution", "").split()][:ndim]
    if len(sizes) < ndim:
        return None
    if any(number_in(word) != 1 for word in geometry.get("scale", "").split()):
        warn(
            f"{path.name} stretches its volume by {geometry['scale']} (x, y, z), which is not "
            "applied. If that corrects the scale, give `voxel_size`."
        )
    return stated_spacing(path, sizes[::-1], [geometry.get("unit")] * ndim)
