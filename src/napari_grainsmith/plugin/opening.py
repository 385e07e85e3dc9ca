"""From any file to its layers, asking the user for what the file does not say."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, NMC_LAUE
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.ebsd.frames import ANGLE_UNITS, LENGTH_UNITS, MAP_VERSIONS, PROCESSED
from napari_grainsmith.io.formats import file_kind, has_map_versions, reader_of_text
from napari_grainsmith.io.stored import require_file, stored_kind
from napari_grainsmith.particles.drawn import read_drawn
from napari_grainsmith.plugin import layers
from napari_grainsmith.plugin.dialogs import ask, show_warnings, user_is_present, wait_for
from napari_grainsmith.plugin.forms import Field, counts, size, sizes
from napari_grainsmith.plugin.layers import OPTIONS_KEY, LayerData
from napari_grainsmith.plugin.model_layers import grain_model_layer, shell_model_layer
from napari_grainsmith.plugin.painting_layers import classifier_layer

_VOLUME_FIELDS = (
    Field("dataset", "Data set", "Which array or channel of the file to open.", str),
    Field(
        "raw_shape",
        "Shape (z y x)",
        "The number of voxels along each axis, such as: 500 1024 1024",
        counts,
    ),
    Field(
        "raw_dtype",
        "Voxel type",
        "A NumPy type, such as uint8, uint16 or float32. Write >u2 for big-endian uint16.",
        str,
        empty="from the file's size",
    ),
)
_MAP_FIELDS = (
    Field(
        "symmetry",
        "Symmetry",
        "The Laue class. Most cubic metals are m-3m, and most hexagonal ones 6/mmm.",
        choices=LAUE_CLASSES,
        default=NMC_LAUE,
    ),
    Field(
        "length_unit",
        "Unit of length",
        "The unit of the positions in the file.",
        choices=LENGTH_UNITS,
        empty="as read",
    ),
    Field(
        "angle_unit",
        "Unit of angle",
        "The unit of the Euler angles in the file.",
        choices=ANGLE_UNITS,
        empty="as read",
    ),
    Field(
        "map_version",
        "Map",
        "The map that Oxford's software has processed, or the raw one as it was acquired.",
        choices=MAP_VERSIONS,
        default=PROCESSED,
    ),
)
_VOXEL_SIZE = Field(
    "voxel_size",
    "Voxel size (µm)",
    "One size, or one for each axis in the order z, y, x.",
    sizes,
    empty="not known",
)
_COARSER = Field("voxel_size", "Voxel size (µm)", "The size to draw the particle at.", size)

_last_scale: dict[tuple[Path, int], Any] = {}  # offered again for a like file beside it


def open_file(path: Path) -> list[LayerData]:
    """Open a scan, a label image, an EBSD map, a model or a particle."""
    require_file(path)
    kind = file_kind(path)
    if (image := _labels_beside(path)) is not None:
        raise InputError(f"{path.name} belongs to {image.name}. Open that, which reads this too.")
    if kind == "image":
        return _open_image(path)
    if kind == "ebsd" or reader_of_text(path):
        return _open_maps(path)
    if path.suffix.lower() in (".npz", ".json"):
        return _open_stored(path)
    return _open_image(path)  # whose message lists the formats


def _labels_beside(path: Path) -> Path | None:
    """Find the label image that one of our tables or documents describes."""
    if path.suffix.lower() not in (".csv", ".json") or stored_kind(path) == "shell-model":
        return None
    stem = path.stem.removesuffix(".review").removesuffix("_dropped")
    kinds = {stored_kind(path.with_name(stem + end)) for end in (".json", ".review.json", ".npz")}
    image = path.with_name(f"{stem}.tif")
    return image if image.is_file() and kinds != {None} else None


def _asking(
    path: Path, read: Callable[..., Any], fields: Sequence[Field]
) -> tuple[Any, dict[str, Any]]:
    """Read, and ask for the options that a refusal or a warning names. Give the answers too."""
    answers: dict[str, Any] = {}

    def named(message: str) -> list[Field]:
        return [field for field in fields if re.search(f"`{field.name}[`=]", message)]

    def work(progress: Progress) -> tuple[Any, list[str]]:
        with collect_warnings() as warnings:
            result = read(path, **answers)
        return result, [text.replace(str(path), path.name) for text in warnings]

    while user_is_present():
        try:
            result, warnings = wait_for(f"Opening {path.name}", work, quiet=True)
        except InputError as error:
            if not named(problems := str(error)):
                raise
        else:
            unanswered = [
                text for text in warnings if any(f.name not in answers for f in named(text))
            ]
            if not (problems := "\n\n".join(unanswered)):
                show_warnings([text for text in warnings if not named(text)])
                break
        asked = [field for field in fields if field in named(problems) or field.name in answers]
        filled_in = [
            replace(field, default=answers.get(field.name, field.default)) for field in asked
        ]
        answers |= ask(problems.replace(str(path), path.name), filled_in)
    else:
        result = read(path, **answers)
    return result, {name: value for name, value in answers.items() if value is not None}


def _with_options(made: list[LayerData], options: dict[str, Any]) -> list[LayerData]:
    for _, keywords, _ in made:
        keywords["metadata"][OPTIONS_KEY] = options
    return made


def _open_maps(path: Path) -> list[LayerData]:
    def read(file: Path, **options: Any) -> Any:
        from napari_grainsmith.io.ebsd.read import read_maps

        return read_maps(file, **options)

    scans, options = _asking(path, read, _MAP_FIELDS)
    if has_map_versions(path):
        options.setdefault("map_version", None)  # a project without this key means the raw map

    def draw(progress: Progress) -> list[LayerData]:
        return [layer for scan in scans for layer in layers.map_layers(scan)]

    return _with_options(wait_for(f"Drawing {path.name}", draw), options)


def _open_image(path: Path) -> list[LayerData]:
    def read(file: Path, **options: Any) -> Volume:
        from napari_grainsmith.io.volumes.read import read_volume

        return read_volume(file, **options)

    volume, options = _asking(path, read, _VOLUME_FIELDS)
    given = _ask_scale(path, volume) if volume.spacing is None else None
    draw = partial(_image_layers, path, volume, given, bool(options))
    return _with_options(wait_for(f"Opening {path.name}", draw), options)


def _ask_scale(path: Path, volume: Volume) -> Any:
    key = path.parent, volume.data.ndim
    field = replace(_VOXEL_SIZE, default=_last_scale.get(key))
    if volume.data.ndim == 2:
        field = replace(
            field, label="Pixel size (µm)", tooltip="One size, or one for y and one for x."
        )
    text = f"{path.name} does not state its scale. Without one, it is shown in pixels."
    _last_scale[key] = ask(text, [field]).get(field.name)
    return _last_scale[key]


def _image_layers(
    path: Path, volume: Volume, given: Any, is_part: bool, progress: Progress
) -> list[LayerData]:
    from napari_grainsmith.ct.overview import volume_kind
    from napari_grainsmith.io.volumes.read import with_voxel_size
    from napari_grainsmith.plugin.curation.conversion import curated_layers

    volume = with_voxel_size(volume, given)
    if volume.is_projections:
        warn(f"{volume.name} holds projections. Reconstruct it before you segment it.")
    elif (particle := _generated(path, volume)) is not None:
        return [particle]
    elif _was_saved_as_labels(path) or volume_kind(volume) == "labels":
        return [layers.labels_layer(volume)] if is_part else curated_layers(path, given, progress)
    return [layers.scan_layer(volume)]


def _was_saved_as_labels(path: Path) -> bool:
    """A few grains look like phases, and tiny ones like grey levels. Their documents know."""
    documents = (path.with_suffix(end) for end in (".json", ".review.json"))
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    kinds = ("section", "review", "ct-segmentation")
    return is_tiff and any(stored_kind(file) in kinds for file in documents)


def _generated(path: Path, volume: Volume) -> LayerData | None:
    """Show labels that ``generate`` wrote as their particle, where its other files are there."""
    table = path.with_suffix(".csv")
    if stored_kind(path.with_suffix(".npz")) != "particle" or not table.is_file():
        return None
    if (drawn := read_drawn(path, volume)) is None:
        return None
    return layers.particle_layer(drawn.particle, drawn.rendered, drawn.particle.name)


def _open_stored(path: Path) -> list[LayerData]:
    return [_asking(path, _stored_layer, (_COARSER,))[0]]


def _stored_layer(path: Path, voxel_size: float | None = None) -> LayerData:
    kind = stored_kind(path)
    if kind == "shell-model":
        from napari_grainsmith.shell.model import load_shell_model

        return shell_model_layer(load_shell_model(path), path.stem)
    if kind == "grain-model":
        from napari_grainsmith.grains.design import load_grain_model

        return grain_model_layer(load_grain_model(path), path.stem)
    if kind == "pixel-classifier":
        from napari_grainsmith.ct.classifier import PixelClassifier

        return classifier_layer(PixelClassifier.load(path), path.stem)
    if kind == "particle":
        return _particle_layer(path, voxel_size)
    holds = (
        "is damaged, or not from Grainsmith" if kind is None else f"is a {kind.replace('-', ' ')}"
    )
    raise InputError(
        f"{path} {holds}. Open a shell model (.json), a grain model, a classifier or a particle "
        "(.npz)."
    )


def _particle_layer(path: Path, voxel_size: float | None) -> LayerData:
    from napari_grainsmith.particles.particle import load_particle

    particle = load_particle(path)
    made_with = particle.provenance.get("settings", {})
    try:
        rendered = particle.render(voxel_size, exact=bool(made_with.get("exact")))
    except InputError as error:
        raise InputError(f"{path.name}: {error} Give another `voxel_size`.") from error
    return layers.particle_layer(particle, rendered, particle.name)
