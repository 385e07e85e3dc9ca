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
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.grains.settings import BUNDLED_GRAINS
from napari_grainsmith.io.ebsd.read import read_maps
from napari_grainsmith.io.formats import Format, find_format, known_suffixes, reader_of_text
from napari_grainsmith.io.stored import read_document, reading, require_file, stored_kind
from napari_grainsmith.project.document import LABELS, project_folder_of, read_project
from napari_grainsmith.shell.settings import BUNDLED_SHELLS, SPHERE

# Loaded by name, so that a look at a map does not wait for the models' libraries.
_LOADERS = {
    "shell-model": ("shell.model", "load_shell_model"),
    "grain-model": ("grains.design", "load_grain_model"),
    "particle": ("particles.particle", "load_particle"),
}
_MOST_DRAWN_VOXELS = 5e7  # a judgement: a few seconds' work
_DATA_SET, _SECTION, _CLASSIFIER = "data-set", "section", "pixel-classifier"
_BUNDLED = dict.fromkeys((*BUNDLED_SHELLS, SPHERE), "shell-model") | dict.fromkeys(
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
    map_version: str | None = None,
) -> dict[str, Any]:
    """Tell what a file holds.

    Parameters
    ----------
    path
        An image or volume, an EBSD map, a stored model or particle, a bundled model's name, a data
        set's folder or a section's JSON file.
    voxel_size, dataset, raw_shape, raw_dtype
        For an image, as in ``read_volume``.
    symmetry, length_unit, angle_unit, map_version
        For an EBSD map, as in ``read_maps``.

    Returns
    -------
    dict
        Values that JSON can hold. ``kind`` is ``image``, ``ebsd``, ``shell-model``,
        ``grain-model``, ``pixel-classifier``, ``particle``, ``data-set``, ``section`` or
        ``project``, and ``warnings`` is a list.
        An image has ``shape``, ``dtype`` and ``spacing_um`` (None where unknown). A map has
        ``points``, ``indexed_points``, ``grid``, ``step_um`` and ``phases``. Of several scans
        these describe the first, and ``scans`` all. A project has ``layers``, each with its
        ``name``, its ``kind`` and the ``file`` that the commands take.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> facts = grainsmith.describe("sphere")
    >>> facts["kind"], facts["d10_d50_d90_by_volume_um"]
    ('shell-model', [10.0, 10.0, 10.0])
    """
    with collect_warnings() as warnings:
        if str(path) in _BUNDLED and not Path(path).is_file():
            facts = _model_facts(_BUNDLED[str(path)], str(path))
        elif (folder := project_folder_of(path)) is not None:
            facts = _project_facts(folder)
        elif (row := _foreign_format(file := _main_file(require_file(path)))) is None:
            facts = _own_facts(file)
        elif row.kind == "ebsd":
            maps = read_maps(
                file,
                symmetry=symmetry,
                length_unit=length_unit,
                angle_unit=angle_unit,
                map_version=map_version,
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


def _main_file(path: Path) -> Path:
    """Let a data set's manifest stand for its folder, whose particles are no slices."""
    manifest = path / "manifest.json"
    return manifest if path.is_dir() and stored_kind(manifest) == _DATA_SET else path


def _foreign_format(file: Path) -> Format | None:
    if file.suffix.lower() == ".csv":
        for owner in (file.with_suffix(".npz"), file.with_suffix(".json")):
            if (kind := stored_kind(owner)) in ("particle", _SECTION):
                raise InputError(f"{file} is the table of a {kind}'s grains. Name {owner.name}.")
    return find_format(file) or reader_of_text(file)


def _own_facts(file: Path) -> dict[str, Any]:
    kind = stored_kind(file)
    if kind in _LOADERS:
        return _model_facts(kind, file)
    if kind == _CLASSIFIER:
        return _classifier_facts(file)
    if kind in (_DATA_SET, _SECTION):
        with reading(file, kind):
            return _data_set_facts(file) if kind == _DATA_SET else _section_facts(file)
    if kind is not None and kind.endswith("diffusivity"):
        raise InputError(f"{file} holds a diffusivity, as plain text. Open it in a text editor.")
    if kind is not None:
        raise InputError(
            f"{file} holds the record of a {kind.replace('-', ' ')}. Name the model that it "
            "belongs to."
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


def _model_facts(kind: str, source: Path | str) -> dict[str, Any]:
    module, loader = _LOADERS[kind]
    stored = getattr(import_module(f"napari_grainsmith.{module}"), loader)(source)
    for message in stored.provenance.get("warnings", []):
        warn(message)
    facts = {"kind": kind, **stored.summary()}
    return facts | _surface_facts(stored) if kind == "particle" else facts


def _surface_facts(particle: Any) -> dict[str, Any]:
    """Give the pores and the outer area as they were written, or draw them if that is quick."""
    from napari_grainsmith.particles import grids, manifest

    row = particle.provenance.get(manifest.ROW_KEY)
    if isinstance(row, dict) and (written := manifest.mean_surfaces([row])):
        return written
    if grids.voxels_within(particle.extent, particle.voxel_size) > _MOST_DRAWN_VOXELS:
        return {}
    return manifest.mean_surfaces(
        [particle.measured_voxels(None, False, None, no_progress).surfaces]
    )


def _classifier_facts(file: Path) -> dict[str, Any]:
    from napari_grainsmith.ct.classifier import PixelClassifier

    classifier = PixelClassifier.load(file)
    for message in classifier.record["warnings"]:
        warn(message)
    return {"kind": _CLASSIFIER, **classifier.facts()}


def _data_set_facts(file: Path) -> dict[str, Any]:
    from napari_grainsmith.particles.manifest import mean_surfaces, read_manifest

    manifest = read_manifest(file)
    for message in manifest["warnings"]:
        warn(message)
    return {
        "kind": _DATA_SET,
        "particles": len(manifest["particles"]),
        "complete": manifest["complete"],
        "models": {role: model["name"] for role, model in manifest["models"].items()},
        "settings": manifest["settings"],
        "means": mean_surfaces(manifest["particles"]),
    }


def _project_facts(folder: Path) -> dict[str, Any]:
    from napari_grainsmith.project.labels import has_every_edit

    layers = []
    for entry in (one for one in read_project(folder).entries if one.is_open):
        file = entry.main_file(folder)
        if not os.access(file, os.F_OK):
            warn(f"{file} is missing.")
        elif entry.kind in LABELS and not has_every_edit(entry, folder):
            warn(f"{file} lacks the last edits. Open the project in napari, which adds them.")
        facts = {"name": entry.name, "kind": entry.kind, "file": str(file)}
        if entry.input is not None:
            facts |= {"input": str(entry.input.path), "sha256": entry.input.sha256 or ""}
        layers.append(facts)
    return {"kind": "project", "layers": layers}


def _section_facts(file: Path) -> dict[str, Any]:
    from napari_grainsmith.sections.files import FORMAT_VERSION
    from napari_grainsmith.sections.indexing import indexing_of

    document = read_document(file, _SECTION, FORMAT_VERSION)
    hidden = ("format_version", "grainsmith_version", "provenance", "pore_runs")
    facts = {key: value for key, value in document.items() if key not in hidden}
    indexing = indexing_of(document.get("provenance"))
    return facts if indexing is None else facts | {"indexing": indexing}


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
