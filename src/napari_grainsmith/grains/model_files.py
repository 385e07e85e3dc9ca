"""Reading a grain model's file, within limits that keep a draw's time and memory bounded."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_between, require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.markers import INPUTS, OUTPUTS, MarkerNetwork
from napari_grainsmith.grains.model import (
    FORMAT_VERSION,
    KIND,
    PARAMETER_NAMES,
    SCALINGS,
    GrainModel,
)
from napari_grainsmith.grains.pore_model import PoreModel
from napari_grainsmith.grains.settings import MEASURES, ZONES, Knobs
from napari_grainsmith.grains.texture import Texture
from napari_grainsmith.io.atomic import json_text
from napari_grainsmith.io.limits import (
    LENGTHS,
    NUMBER,
    checking,
    require_form,
    require_shape,
    require_within,
)
from napari_grainsmith.io.stored import read_archive

# All limits are judgements, well beyond what a fit or a knob gives. A fit writes 33 points, 100
# alternatives and 3 layers of at most 64 units.
_MOST_POINTS, _MOST_ALTERNATIVES, _MOST_LAYERS, _MOST_UNITS = 500, 1000, 8, 128
_LARGEST_WEIGHT = 1e6
_RANGES = {
    "spacing": LENGTHS,
    "stretch": (1e-9, 1e9),
    "flatness": (1e-9, 100),
    "tilt": (0, 100),
    "spread": (0, 2),
    "head_start": (0, 2),
    "jitter": (0, 2),
    "evenness": (0, 1.001),
}
# The entries of the provenance that are read again.
_FILE = {"name": str, "sha256": str}
_PROVENANCE = {
    "inputs?": [_FILE | {"made_from?": [{"sha256": str}], "centre_um?": (NUMBER, NUMBER)}],
    "design?": dict,
    "pores_measured?": dict | None,
    "knobs?": [dict],
    "warnings?": [str],
    "findings?": [str],
    "descriptors_seen?": [str],
    "grains_3d?": {"diameter_um": NUMBER}
    | dict.fromkeys(ZONES, dict.fromkeys(MEASURES, (NUMBER,) * 3)),
}


def read_grain_model(path: str | os.PathLike[str]) -> GrainModel:
    """Read a file that `GrainModel.save` wrote."""
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    with checking(path, KIND):
        for stamp in ("kind", "format_version", "grainsmith_version", "name"):
            del header[stamp]
        return restored_model(Path(path).name, arrays, header)


def restored_model(name: str, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> GrainModel:
    """Rebuild a model from its `arrays` and `header`, whose other keys are its provenance.

    Call it within `checking`, which names the file that held a damaged value.
    """
    header = dict(header)
    _check_header(header)
    profiles = _profiles(arrays)
    texture, scalings = header.pop("texture"), header.pop("alternative_scalings", [])
    pores = header.pop("pores", None)
    return GrainModel(
        name,
        **profiles,
        network=_network(arrays),
        max_distance=header.pop("max_distance_um"),
        occupancy=float(header.pop("occupancy")),
        texture=Texture.from_dict(texture) if texture else None,
        scaling=header.pop("scaling", "distance"),
        follows_surface=bool(header.pop("follows_surface", False)),
        alternatives=_alternatives(name, arrays.get("alternatives", np.zeros(0)), scalings),
        pores=None if pores is None else PoreModel.from_dict(pores),
        provenance=header,
    )


def _check_header(header: dict[str, Any]) -> None:
    json_text(header)  # raises where a number is not finite
    require_form("header", header, _PROVENANCE)
    require_between("largest distance in µm", header["max_distance_um"], *LENGTHS)
    require_between("occupancy", header["occupancy"], 1e-6, 1)
    for scaling in (header.get("scaling", "distance"), *header.get("alternative_scalings", [])):
        require_choice("scaling", str(scaling), SCALINGS)
    if "grains_3d" in header:
        require_between("typical diameter in µm", header["grains_3d"]["diameter_um"], *LENGTHS)
    if "design" in header:
        Knobs(**header["design"])  # raises where one is unknown or out of range


def _profiles(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    distances = arrays["distances"]
    require_between("number of points in a profile", distances.size, 1, _MOST_POINTS)
    require_shape("distances", distances, (distances.size,))
    require_within("distance in µm", distances, -LENGTHS[1], sys.float_info.max)
    if not (distances[1:] > distances[:-1]).all():
        raise InputError("The distances of a profile must rise.")
    for name in ("spacing", "stretch"):
        require_shape(name, arrays[name], distances.shape)
    profiles = {name: arrays[name] for name in PARAMETER_NAMES if name in arrays}
    for name, values in profiles.items():
        require_shape(name, values, distances.shape, (1,))
        require_within(name.replace("_", " "), values, *_RANGES[name])
    return {name: one.astype(float) for name, one in {"distances": distances, **profiles}.items()}


def _network(arrays: dict[str, np.ndarray]) -> MarkerNetwork | None:
    depth = sum(key.startswith("weight_") for key in arrays)
    require_between("number of the network's layers", depth, 0, _MOST_LAYERS)
    layers = tuple((arrays[f"weight_{index}"], arrays[f"bias_{index}"]) for index in range(depth))
    inputs = INPUTS
    for number, (weight, bias) in enumerate(layers, 1):
        units = OUTPUTS if number == depth else bias.size
        require_between("number of units in a layer", units, 1, _MOST_UNITS)
        for values, shape in ((weight, (units, inputs)), (bias, (units,))):
            require_shape("network's weights", values, shape)
            require_within("network's weights", values, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        inputs = units
    return MarkerNetwork(layers) if layers else None


def _alternatives(name: str, rows: np.ndarray, scalings: list[str]) -> tuple[GrainModel, ...]:
    require_between("number of alternatives", len(rows), 0, _MOST_ALTERNATIVES)
    names = ("distances", *PARAMETER_NAMES)
    return tuple(
        GrainModel(name, **_profiles(dict(zip(names, own, strict=True))), scaling=scaling)
        for own, scaling in zip(rows, scalings, strict=True)
    )
