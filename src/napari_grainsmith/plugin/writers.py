"""napari's writers. Each takes a path, a layer's data and its keywords, and gives the files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.particles.drawn import DrawnParticle, write_drawn
from napari_grainsmith.plugin.dialogs import ask, wait_for
from napari_grainsmith.plugin.export_fields import fields_of
from napari_grainsmith.plugin.forms import Field
from napari_grainsmith.plugin.layers import (
    FILE_KEY,
    KEY,
    ROLE_KEY,
    Role,
    drawn_particle,
    spacing_from,
)

if TYPE_CHECKING:
    from napari.layers import Layer

Keywords = dict[str, Any]
Write = Callable[[Path, Any, Keywords], list[Path]]

_TIFF = (".tif", ".tiff")
_MICROMETRES = {"µm": 1.0, "nm": 1e-3, "mm": 1e3}
_UNIT = Field("unit", "Unit", "That of the scale.", choices=list(_MICROMETRES), empty="not known")


def save_layer(path: Path, layer: Layer) -> list[Path]:
    """Write a layer in our own format for it, which opens again as it was."""
    data, keywords, _ = layer.as_layer_data_tuple()
    writers = {".npz": _archive, ".json": _shell_model}
    return writers.get(path.suffix.lower(), _labels)(path, data, keywords)


def _saved(path: Path, keywords: Keywords, work: Callable[[Progress], list[Path]]) -> list[Path]:
    written = wait_for(f"Writing {path.name}", work)
    keywords["metadata"][FILE_KEY] = path
    return written


def _image(path: Path, data: Any, keywords: Keywords) -> list[Path]:
    if keywords.get("rgb") or len(keywords["scale"]) not in (2, 3):
        raise InputError(
            f"{keywords['name']} is not a greyscale image or volume. Save it with napari's own "
            "writer."
        )
    finest = data[0] if keywords.get("multiscale") else data
    spacing = spacing_from(keywords["scale"], keywords["units"]) or _asked_spacing(keywords)

    def work(progress: Progress) -> list[Path]:
        from napari_grainsmith.io.outputs import require_output
        from napari_grainsmith.io.volumes.tiff import write_tiff

        require_output("image", path, [keywords["metadata"].get(KEY)])
        write_tiff(path, finest, spacing)
        return [path]

    return _saved(path, keywords, work)


def _asked_spacing(keywords: Keywords) -> tuple[float, ...] | None:
    """A TIFF holds a scale only with its unit. Labels keep theirs in the review beside them."""
    from napari_grainsmith.plugin.curation.conversion import scale_without_unit

    if (scale := scale_without_unit(keywords)) is None:
        return None
    what = f"“{keywords['name']}” has the scale {' × '.join(f'{step:g}' for step in scale)}"
    if unit := ask(f"{what}, but no unit.", [_UNIT]).get(_UNIT.name):
        return tuple(abs(step) * _MICROMETRES[unit] for step in scale)
    warn(f"{what}, but no unit. So it is saved without a scale.")
    return None


def _labels(path: Path, data: Any, keywords: Keywords) -> list[Path]:
    from napari_grainsmith.plugin.curation.conversion import save_curated

    value = keywords["metadata"].get(KEY)
    if isinstance(value, DrawnParticle):
        return _saved(path, keywords, lambda _: write_drawn(path, value))
    if keywords["metadata"].get(ROLE_KEY) == Role.STROKES:  # as `train-classifier` takes them
        return _image(path, getattr(data, "strokes", data), keywords)
    if keywords["metadata"].get(ROLE_KEY) == Role.GRAIN_MODEL:
        raise InputError(f"{keywords['name']} is a grain model. Save it as .npz.")
    return _saved(path, keywords, partial(save_curated, path, data, keywords))


def _archive(path: Path, data: Any, keywords: Keywords) -> list[Path]:
    metadata = keywords["metadata"]
    if metadata.get(ROLE_KEY) not in (Role.GRAIN_MODEL, Role.PARTICLE):
        raise InputError(
            f"{keywords['name']} is neither a grain model nor a generated particle. Save it as "
            ".tif."
        )
    getattr(metadata[KEY], "particle", metadata[KEY]).save(path)
    metadata[FILE_KEY] = path
    return [path]


def _shell_model(path: Path, data: Any, keywords: Keywords) -> list[Path]:
    _shell_model_in(keywords).save(path)
    keywords["metadata"][FILE_KEY] = path
    return [path]


def _shell_model_in(keywords: Keywords) -> Any:
    if keywords["metadata"].get(ROLE_KEY) != Role.SHELL_MODEL:
        raise InputError(
            f"{keywords['name']} is not a shell model. Select the layer that Fit shell made."
        )
    return keywords["metadata"][KEY]


def _export(name: str, path: Path, data: Any, keywords: Keywords) -> list[Path]:
    chosen, options = EXPORT_FORMATS[name], {}
    if chosen.of_one_particle:
        source = drawn_particle(keywords["metadata"], keywords["name"]).particle
    else:
        source = _shell_model_in(keywords)
    if fields := fields_of(name):
        options = ask(f"{chosen.description}, with lengths in {chosen.unit}.", fields)

    def work(progress: Progress) -> list[Path]:
        from napari_grainsmith.export.write import export_particle

        return export_particle(source, path, format=name, progress=progress, **options)

    return wait_for(f"Writing {path.name}", work)


@contextmanager
def as_napari_expects(file: Path) -> Iterator[None]:
    """napari hides the text of a ValueError, and takes an empty list of files for a failure."""
    try:
        yield
    except InputError as error:
        raise OSError(str(error)) from None
    except Cancelled:
        raise OSError(f"Cancelled: {file.name} was not written.") from None


def _writer(write: Write, *suffixes: str) -> Callable[[str, Any, Keywords], list[str]]:
    def napari_writer(path: str, data: Any, keywords: Keywords) -> list[str]:
        file = Path(path if path.lower().endswith(suffixes) else path + suffixes[0])
        with as_napari_expects(file):
            return [str(written) for written in write(file, data, keywords)]

    return napari_writer


def _exporter(name: str) -> Callable[[str, Any, Keywords], list[str]]:
    return _writer(partial(_export, name), EXPORT_FORMATS[name].suffix)


write_image = _writer(_image, *_TIFF)
write_labels = _writer(_labels, *_TIFF)
write_archive = _writer(_archive, ".npz")
write_shell_model = _writer(_shell_model, ".json")
export_vti = _exporter("vti")
export_damask = _exporter("damask")
export_abaqus = _exporter("abaqus")
export_gmsh = _exporter("gmsh")
export_xdmf = _exporter("xdmf")
export_vtu = _exporter("vtu")
export_nastran = _exporter("nastran")
export_neper = _exporter("neper")
export_stl = _exporter("stl")
export_ang = _exporter("ang")
export_boundaries = _exporter("boundaries")
export_pybamm = _exporter("pybamm")
