"""Results that are kept beside the particles, so that a stopped run can be resumed.

A file is named after all that decides its result. So runs with other settings share the folder,
and a particle that was generated anew is solved anew.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_grainsmith import __version__
from napari_grainsmith.data.checks import require_positive
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io import stored
from napari_grainsmith.io.limits import NUMBER, checking, require_form
from napari_grainsmith.properties.settings import DiffusivitySettings

KIND, FORMAT_VERSION = "diffusivity", 1
FOLDER = "diffusivity"
_METHOD = 1  # raise it when the mesh or the solver gives other results
_NUMBERS = ("effective_over_in_plane", "shape_factor", "shell_diameter_um", "element_size_um")
_ROW_FORM = {**dict.fromkeys(_NUMBERS, NUMBER), "grains": int, "elements": int, "warnings": [str]}


@dataclass(frozen=True)
class KeptResult:
    """The place of one particle's result, and what that result must have been made from."""

    path: Path
    origin: dict[str, Any]

    @classmethod
    def of(cls, particle: Path, settings: DiffusivitySettings) -> "KeptResult":
        """Name the result of the particle in this .npz."""
        source = stored.input_record(particle.name, particle)
        origin = {"input": source, "settings": settings.deciding(), "method": _METHOD}
        key = stored.content_hash(document=[origin, __version__])[:12]
        return cls(particle.parent / FOLDER / f"{particle.stem}.{key}.json", origin)

    def read(self) -> dict[str, Any] | None:
        """Give the row. None where it is missing or damaged, so that it is solved again."""
        with suppress(InputError):
            document = stored.read_document(self.path, KIND, FORMAT_VERSION)
            with checking(self.path, KIND):
                require_form("result", row := document["result"], _ROW_FORM)
                for name in _NUMBERS:
                    require_positive(name, row[name])
                if all(document[name] == value for name, value in self.origin.items()):
                    return {name: row[name] for name in _ROW_FORM}
        return None

    def write(self, row: dict[str, Any]) -> None:
        """Keep a row."""
        stored.write_document(self.path, KIND, FORMAT_VERSION, self.origin | {"result": row})
