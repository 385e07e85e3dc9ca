"""Grain models from plain numbers: the bundled ones, and what-if changes to any model."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains.model import (
    KIND,
    PARAMETER_NAMES,
    RATIOS,
    SPHERE_DIAMETER,
    GrainModel,
)
from napari_grainsmith.grains.model_files import read_grain_model
from napari_grainsmith.grains.pore_model import PoreModel
from napari_grainsmith.grains.settings import DEFAULT_GRAINS, DESIGNS, Knobs
from napari_grainsmith.io.outputs import require_output

# A judgement: a rim whose stretch is within this factor of 1 has no profile worth scaling up.
_EQUIAXED_STRETCH = 1.3
# Size spreads, with the evenness and the seeds' spread that were measured to give each.
# tests/grains/test_model.py measures three of them again.
_SIZE_SPREADS = np.array(
    [
        *((0.028, 1.0, 0.0), (0.048, 0.5, 0.0), (0.095, 0.25, 0.0), (0.135, 0.0, 0.0)),
        *((0.16, 0.0, 0.1), (0.23, 0.0, 0.2), (0.315, 0.0, 0.3), (0.44, 0.0, 0.45)),
        *((0.53, 0.0, 0.6), (0.585, 0.0, 0.8)),
    ]
).T
_PORE_OVER_GRAIN = 0.5  # a judgement: a pore fits into the junction of a few grains
# What a fit says of its own model, and not of a changed one.
_OF_THE_FIT = ("grains_3d", "findings", "pores_measured")


def load_grain_model(source: GrainModel | str | os.PathLike[str]) -> GrainModel:
    """Open a grain model.

    Parameters
    ----------
    source
        A file, or the name of a bundled synthetic model: ``radial``, ``core-shell``,
        ``equiaxed`` or ``laths``. A model is returned as it is.

    Returns
    -------
    GrainModel
        The model, for `generate`, `design_grains` or `validate`.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> model = grainsmith.load_grain_model("core-shell")
    >>> round(model.grain_size, 2)
    0.6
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
        The grain size (µm), radial stretch, core radius (µm), flatness and size spread wanted, and
        the porosity, pore size (µm) and central void.

    Returns
    -------
    GrainModel
        The changed model. It has no ``grains_3d`` or ``findings``, since those describe a fit.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> finer = grainsmith.design_grains("laths", "finer.npz", grainsmith.Knobs(grain_size=0.3))
    >>> round(finer.grain_size, 2)
    0.3
    """
    model = load_grain_model(DEFAULT_GRAINS if base is None else base)
    if output is not None:
        require_output(KIND, output, [base])
    changes = _given(knobs or Knobs())
    if changes and model.network is None and "design" in model.provenance:
        model = _from_numbers("designed", Knobs(**model.provenance["design"] | changes))
    elif changes:
        record = {key: value for key, value in model.provenance.items() if key not in _OF_THE_FIT}
        record["knobs"] = [*record.get("knobs", []), changes]
        model = replace(_changed(model, Knobs(**changes)), provenance=record)
    if output is not None:
        model.save(output)
    return model


def _from_numbers(name: str, knobs: Knobs) -> GrainModel:
    unit = GrainModel(name, np.zeros(1), np.array([1 / SPHERE_DIAMETER]), np.ones(1))
    provenance = {
        "origin": "synthetic: made from numbers, not from measurements",
        "design": _given(knobs),
        "inputs": [],
        "descriptors_seen": [],
    }
    return replace(_changed(unit, knobs), provenance=provenance)


def _given(knobs: Knobs) -> dict[str, float]:
    return {key: value for key, value in asdict(knobs).items() if value is not None}


def _changed(model: GrainModel, knobs: Knobs) -> GrainModel:
    """Change a model, and its alternatives by the same factors."""
    before = model
    if knobs.core_radius is not None:
        # A core in µm is one of the typical particle, and then of all.
        typical = (model.provenance.get("grains_3d") or {}).get("diameter_um")
        before = model = (
            model.in_sphere(typical / 2) if typical else replace(model, scaling="distance")
        )
    size = knobs.grain_size or model.grain_size
    if knobs.size_spread is not None:
        evenness, spread = (
            np.interp(knobs.size_spread, _SIZE_SPREADS[0], row) for row in _SIZE_SPREADS[1:]
        )
        model = replace(model, evenness=evenness, spread=spread, head_start=0.0, occupancy=1.0)
    if (knobs.grain_size, knobs.size_spread) != (None, None):
        model = replace(model, spacing=model.spacing * size / model.grain_size)
    if (knobs.radial_stretch, knobs.core_radius, knobs.flatness) != (None, None, None):
        model = _reshaped(model, knobs)
    if (knobs.porosity, knobs.pore_size, knobs.void_share) != (None, None, None):
        model = replace(model, pores=_changed_pores(model, knobs))
    return replace(
        model, alternatives=tuple(_likewise(one, before, model) for one in model.alternatives)
    )


def _changed_pores(model: GrainModel, knobs: Knobs) -> PoreModel | None:
    pores = model.pores or PoreModel(np.zeros(1), _PORE_OVER_GRAIN * model.grain_size)
    if knobs.void_share is not None:
        pores = replace(pores, void_share=knobs.void_share)
    if knobs.porosity is not None:
        pores = pores.with_porosity(knobs.porosity)
    if knobs.pore_size is not None:
        pores = replace(pores, size=knobs.pore_size)
        if knobs.porosity is None and not pores.porosity:
            warn("The pore size changes nothing in a model without pores. Set a `porosity`.")
    return pores if pores.porosity or pores.void_share else None


def _reshaped(model: GrainModel, knobs: Knobs) -> GrainModel:
    # The core gives way to the rim over one grain.
    edges = (knobs.core_radius or 0.0) + model.grain_size * np.array([-0.5, 0.5])
    distances = model.distances
    if knobs.core_radius:
        distances = np.union1d(distances, np.maximum(edges, 0))
    outer_half = np.linspace(0.5, 1, 5) * (model.max_distance or 0.0)
    present, rims = (
        np.log([model.mean_stretch_at(at), model.at("flatness", at)])
        for at in (distances, outer_half)
    )
    rims = rims.mean(axis=1)
    asked = knobs.radial_stretch, knobs.flatness
    wanted_rims = np.array(
        [rim if own is None else np.log(own) for rim, own in zip(rims, asked, strict=True)]
    )

    # How much of the rim's shape each distance has.
    marked = int(np.abs(rims).argmax())
    rimness, whole = np.ones(len(distances)), 1.0
    if knobs.core_radius:
        rimness = np.interp(distances, edges, [0, 1])
        if np.abs(wanted_rims).max() < 0.1:  # a judgement: axis ratios within 10 % of 1
            warn("The core radius changes nothing while the rim is equiaxed too. Set a stretch.")
    elif knobs.core_radius is None and abs(rims[marked]) > np.log(_EQUIAXED_STRETCH):
        rimness, whole = present[marked], rims[marked]
    kept = np.array([own is None and knobs.core_radius is None for own in asked])[:, None]
    stretch, flatness = np.where(kept, present, wanted_rims[:, None] * rimness / whole)
    varying = (
        name for name in PARAMETER_NAMES if name in RATIOS or np.size(getattr(model, name)) > 1
    )
    profiles: dict[str, Any] = {name: model.at(name, distances) for name in varying}
    profiles["stretch"] *= np.exp(stretch - present[0])
    profiles["flatness"] = np.exp(np.maximum(flatness, 0))
    return replace(model, distances=distances, **profiles)


def _likewise(other: GrainModel, before: GrainModel, after: GrainModel) -> GrainModel:
    """Give what differs from ``after`` as ``other`` differs from ``before``."""
    profiles: dict[str, Any] = {}
    shares = (after.distances - before.distances[0]) / np.ptp(before.distances)
    own = other.distances[0] + shares * np.ptp(other.distances)
    for name in PARAMETER_NAMES:
        old, new = (one.at(name, after.distances) for one in (before, after))
        value = other.at(name, own)
        profiles[name] = new * value / old if name in RATIOS else np.maximum(new + value - old, 0)
    profiles["evenness"] = np.minimum(profiles["evenness"], 1)
    return replace(other, distances=after.distances, scaling=after.scaling, **profiles)
