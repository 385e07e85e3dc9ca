"""What a file holds, in plain values."""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.grains.settings import BUNDLED_GRAINS
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.io.formats import find_format, known_suffixes, reader_of_text
from napari_grainsmith.io.stored import require_file, stored_kind
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

# Loaded by name, so that a look at a map does not wait for the models' libraries.
_LOADERS = {
    "shell-model": ("shell.model", "load_shell_model"),
    "grain-model": ("grains.design", "load_grain_model"),
    "particle": ("particles.particle", "load_particle"),
}
_BUNDLED = dict.fromkeys(BUNDLED_SHELLS, "shell-model") | dict.fromkeys(
    BUNDLED_GRAINS, "grain-model"
)


def describe(
    path: str | os.PathLike[str],
    *,
    voxel_size: float | Sequence[float] | None = None,
    dataset: str | None = None,
    raw_shape: Sequence[int] | None = None,
    raw_dtype: str | None = None,
    symmetry: str | None = None,
    length_unit: str | None = None,
    angle_unit: str | None = None,
) -> dict[str, Any]:
    """Tell what a file holds.

    Parameters
    ----------
    path
        An image or volume, an EBSD map, a stored model or particle, or a bundled model's name.
    voxel_size, dataset, raw_shape, raw_dtype
        For an image, as in ``read_volume``.
    symmetry, length_unit, angle_unit
        For an EBSD map, as in ``read_maps``.

    Returns
    -------
    dict
        Values that JSON can hold. ``kind`` is ``image``, ``ebsd``, ``shell-model``, ``grain-model``
        or ``particle``, and ``warnings`` is a list. An image has ``shape``, ``dtype`` and
        ``spacing_um`` (None where unknown). A map has ``points``, ``indexed_points``, ``grid``,
        ``step_um`` and ``phases``. Of several scans these describe the first, and ``scans`` all.
    """
    with collect_warnings() as warnings:
        if str(path) in _BUNDLED and not Path(path).is_file():
            facts = _stored_facts(_BUNDLED[str(path)], str(path))
        elif (row := find_format(file := require_file(path)) or reader_of_text(file)) is None:
            facts = _stored_facts(_own_kind(file), file)
        elif row.kind == "ebsd":
            maps = read_maps(
                file, symmetry=symmetry, length_unit=length_unit, angle_unit=angle_unit
            )
            facts = {"kind": row.kind, "format": row.name, **_map_facts(maps[0])}
            if len(maps) > 1:
                facts["scans"] = [{"name": scan.name, **_map_facts(scan)} for scan in maps]
        else:
            from napari_grainsmith.io.volumes.read import read_volume

            volume = read_volume(
                file,
                voxel_size=voxel_size,
                dataset=dataset,
                raw_shape=raw_shape,
                raw_dtype=raw_dtype,
                lazy=True,
            )
            facts = {"kind": row.kind, "format": row.name, **_image_facts(volume)}
    return facts | {"warnings": list(dict.fromkeys(warnings))}


def _own_kind(file: Path) -> str:
    kind = stored_kind(file)
    if kind in _LOADERS:
        return kind
    if kind is not None:
        raise InputError(
            f"{file} holds the record of a {kind.replace('-', ' ')}. Name the labels, the model "
            "or the particle that it belongs to."
        )
    if file.suffix.lower() in (".json", ".npz"):
        raise InputError(
            f"{file} is not a Grainsmith model or particle, or it is damaged or cut off. "
            "Choose another file or write it again."
        )
    raise InputError(
        f"{file} is of no known format. Give an image ({' '.join(known_suffixes('image'))}), an "
        f"EBSD map ({' '.join(known_suffixes('ebsd'))}), a model or a particle."
    )


def _stored_facts(kind: str, source: Path | str) -> dict[str, Any]:
    module, loader = _LOADERS[kind]
    stored = getattr(import_module(f"napari_grainsmith.{module}"), loader)(source)
    for message in stored.provenance.get("warnings", []):
        warn(message)
    return {"kind": kind, **stored.summary()}


def _image_facts(volume: Volume) -> dict[str, Any]:
    if volume.is_projections:
        warn(f"{volume.name} holds projections, not a volume. Reconstruct them first.")
    if volume.spacing is None:
        warn(f"{volume.name} does not state its scale, so later steps will ask for it.")
    return {
        "shape": [int(length) for length in volume.data.shape],
        "dtype": volume.data.dtype.name,
        "spacing_um": None if volume.spacing is None else [float(s) for s in volume.spacing],
        "projections": volume.is_projections,
    }


def _map_facts(scan: OrientationMap) -> dict[str, Any]:
    counts = np.bincount(scan.phase[scan.indexed], minlength=len(scan.phases))
    return {
        "points": len(scan.x),
        "indexed_points": int(counts.sum()),
        "grid": scan.grid,
        "step_um": scan.step,
        "width_um": float(f"{np.ptp(scan.x):.6g}"),
        "height_um": float(f"{np.ptp(scan.y):.6g}"),
        "phases": [{"name": phase.name, "laue": phase.laue} for phase in scan.phases],
        "points_per_phase": counts.tolist(),
        "frames": scan.frames,
    }
