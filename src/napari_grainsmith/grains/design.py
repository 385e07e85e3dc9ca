"""Grain models from plain numbers: the bundled ones, and what-if changes to any model."""

import os
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.model import SPHERE_DIAMETER, GrainModel, read_grain_model
from napari_grainsmith.grains.settings import DEFAULT_GRAINS, DESIGNS, Knobs

# A rim whose stretch is within this factor of 1 has no profile worth scaling up.
_EQUIAXED_STRETCH = 1.3


def load_grain_model(source: GrainModel | str | os.PathLike[str]) -> GrainModel:
    """Open a grain model.

    Parameters
    ----------
    source
        A file, or the name of a bundled synthetic model: ``radial``, ``core-shell`` or
        ``equiaxed``. A model is returned as it is.
    """
    if isinstance(source, GrainModel):
        return source
    name = os.fspath(source)
    if name in DESIGNS and not Path(name).is_file():
        return _from_numbers(name, DESIGNS[name])
    if not Path(name).exists():
        raise InputError(
            f"{name} does not exist. Give a grain model's file, or one of: {', '.join(DESIGNS)}."
        )
    return read_grain_model(name)


def design_grains(
    base: GrainModel | str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    knobs: Knobs | None = None,
) -> GrainModel:
    """Change a grain model by named knobs, or make one from the knobs alone.

    Parameters
    ----------
    base
        A model, its file or a bundled name. Without one, knobs that are not set take the values
        of the bundled ``radial`` model.
    output
        The .npz file to write, if any.
    knobs
        The grain size, radial stretch and core radius wanted.
    """
    model = load_grain_model(DEFAULT_GRAINS if base is None else base)
    changes = {key: value for key, value in asdict(knobs or Knobs()).items() if value is not None}
    if changes and model.network is None and "design" in model.provenance:
        model = _from_numbers("designed", Knobs(**model.provenance["design"] | changes))
    elif changes:
        model = _changed(model, Knobs(**changes))
        history = [*model.provenance.get("knobs", []), changes]
        model = replace(model, provenance=model.provenance | {"knobs": history})
    if output is not None:
        model.save(output)
    return model


def _from_numbers(name: str, knobs: Knobs) -> GrainModel:
    unit = GrainModel(name, np.zeros(1), np.array([1 / SPHERE_DIAMETER]), np.ones(1))
    provenance = {
        "origin": "synthetic: made from numbers, not from measurements",
        "design": asdict(knobs),
        "inputs": [],
        "descriptors_seen": [],
    }
    return replace(_changed(unit, knobs), provenance=provenance)


def _changed(model: GrainModel, knobs: Knobs) -> GrainModel:
    if knobs.grain_size is not None:
        model = replace(model, spacing=model.spacing * knobs.grain_size / model.grain_size)
    if knobs.radial_stretch is None and knobs.core_radius is None:
        return model

    # The core gives way to the rim over one grain.
    edges = (knobs.core_radius or 0.0) + model.grain_size * np.array([-0.5, 0.5])
    distances = model.distances
    if knobs.core_radius:
        distances = np.union1d(distances, np.maximum(edges, 0))
    present = np.log(model.mean_stretch_at(distances))
    outer_half = np.linspace(0.5, 1, 5) * (model.max_distance or 0.0)
    rim = float(np.log(model.mean_stretch_at(outer_half)).mean())
    wanted_rim = rim if knobs.radial_stretch is None else float(np.log(knobs.radial_stretch))

    if knobs.core_radius:
        wanted = wanted_rim * np.interp(distances, edges, [0, 1])
        if abs(wanted_rim) < 0.1:
            warn("The core radius changes nothing while the rim is equiaxed too. Set a stretch.")
    elif knobs.core_radius is None and abs(rim) > np.log(_EQUIAXED_STRETCH):
        wanted = present * wanted_rim / rim
    else:
        wanted = np.full(len(distances), wanted_rim)
    return replace(
        model,
        distances=distances,
        spacing=model.spacing_at(distances),
        stretch=model.stretch_at(distances) * np.exp(wanted - present),
    )
