"""``project.json``: the list of a project's layers, and where each one's files are."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.limits import NUMBER, checking, require_form
from napari_grainsmith.io.stored import read_document, stored_kind
from napari_grainsmith.project.inputs import InputFile, located

KIND = "project"
FORMAT_VERSION = 2  # added the pores of sections, and their edits
DOCUMENT = "project.json"
SUFFIX = ".grainsmith"
HISTORY, REMOVED = "history", "removed"
MOST_LAYERS = 100_000  # a judgement: far more than a viewer holds, removed ones included

# Each kind's folder, and the ends of its files. The first is the one to give to a command.
FILES = {
    "image": ("inputs", (".tif",)),
    "map": ("inputs", (".ang",)),
    "particles": ("labels", (".tif", ".csv", ".review.json")),
    "section": ("sections", (".tif", ".csv", ".review.json", ".json")),
    "shell-model": ("models", (".json",)),
    "grain-model": ("models", (".npz",)),
    "particle": ("particles", (".npz", ".tif", ".csv")),
    "strokes": ("strokes", (".npz",)),
    "classifier": ("models", (".npz",)),
}
LABELS = ("particles", "section")
# Of these kinds the project keeps no copy where it has the file.
READ_IN_PLACE = ("image", "map")
# Raise a step's number when it gives other labels, since a project's edits belong to the old ones.
METHOD_VERSIONS = {"segment_ct": 2, "segment_ebsd": 2}

_WORD = re.compile(r"[\w-]{1,80}")
_TEXT = str | None
_ENTRY_FORM = {
    **dict.fromkeys(("key", "kind", "name", "content", "stem", "written"), str),
    "is_remakable": bool,
    "is_open": bool,
    "spacing": list | None,
    "checksum": int | None,
    "input": dict | None,
    **dict.fromkeys(("options", "recipe", "layer"), dict),
}


@dataclass(frozen=True)
class Entry:
    """One layer.

    ``content`` changes when its value is replaced, but not when its labels are edited. ``spacing``
    is in µm. ``options`` were given to read its ``input``, and ``recipe`` says how it was made.
    It ``is_remakable`` if that recipe or that input gives its value, apart from recorded edits.
    ``layer`` holds what only the viewer needs. A removed layer stays listed, but is not open.

    ``stem`` names its files, and is empty where it has none. For labels, ``written`` tells which
    edits those files hold, and ``checksum`` is that of their voxels.
    """

    key: str
    kind: str
    name: str
    content: str
    spacing: list[float] | None = None
    input: InputFile | None = None
    options: dict[str, Any] = field(default_factory=dict)
    recipe: dict[str, Any] = field(default_factory=dict)
    layer: dict[str, Any] = field(default_factory=dict)
    is_remakable: bool = True
    is_open: bool = True
    stem: str = ""
    written: str = ""
    checksum: int | None = None

    def files(self, folder: Path) -> list[Path]:
        """Name its files in the ordinary formats."""
        own, ends = FILES[self.kind]
        parent = folder / (own if self.is_open else REMOVED)
        return [parent / f"{self.stem}{end}" for end in ends] if self.stem else []

    def main_file(self, folder: Path) -> Path:
        """Name the file that a command takes."""
        return self.input.path if self.input and not self.stem else self.files(folder)[0]

    def history_file(self, folder: Path, end: str) -> Path:
        return folder / HISTORY / f"{self.content}{end}"


@dataclass(frozen=True)
class Project:
    """``outputs`` are the recipes of exports and reports. ``workbench`` holds the steps' controls.

    ``revision`` changes at each save, so that a window can tell that another has saved.
    """

    folder: Path
    entries: tuple[Entry, ...] = ()
    outputs: tuple[dict[str, Any], ...] = ()
    workbench: dict[str, Any] = field(default_factory=dict)
    revision: str | None = field(default=None, compare=False)

    def content(self) -> dict[str, Any]:
        return {
            "revision": self.revision,
            "layers": [
                vars(entry) | {"input": entry.input and entry.input.stored(self.folder)}
                for entry in self.entries
            ],
            "outputs": self.outputs,
            "workbench": self.workbench,
        }


def has_todays_method(recipe: Mapping[str, Any]) -> bool:
    """Tell whether this release's step gives what it gave when the recipe was noted."""
    return bool(recipe.get("method", 1) == METHOD_VERSIONS.get(recipe["step"], 1))


def made_from(recipe: Mapping[str, Any]) -> frozenset[str]:
    """Give the keys of the layers that a recipe takes."""
    inputs = recipe.get("inputs")
    sources = inputs if isinstance(inputs, list) else []
    return frozenset(str(one.get("key")) for one in sources if isinstance(one, dict))


def project_folder_of(path: str | os.PathLike[str]) -> Path | None:
    """Give the project that a folder or its document is, or None. A damaged one counts."""
    given = Path(path).resolve()
    folder = given.parent if given.name == DOCUMENT else given
    if not os.access(folder / DOCUMENT, os.F_OK):
        return None
    is_ours = folder.suffix == SUFFIX or stored_kind(folder / DOCUMENT) == KIND
    return folder if is_ours else None


def read_project(path: str | os.PathLike[str], search: Sequence[Path] = ()) -> Project:
    """Read a project's document. Inputs that have moved are also looked for in ``search``."""
    if (folder := project_folder_of(path)) is None:
        raise InputError(
            f"{path} is not a Grainsmith project, or it is damaged. Choose the folder that holds "
            f"the project's {DOCUMENT}."
        )
    document = read_document(folder / DOCUMENT, KIND, FORMAT_VERSION)
    with checking(folder / DOCUMENT, KIND):
        form = {"revision": str, "layers": [_ENTRY_FORM], "outputs": [dict], "workbench": dict}
        require_form(KIND, document, form)
        if len(document["layers"]) > MOST_LAYERS:
            raise InputError(f"It lists more than {MOST_LAYERS:,} layers.")
        entries = tuple(_entry(stored, folder, search) for stored in document["layers"])
        if len({entry.key for entry in entries}) < len(entries):
            raise InputError("It lists a layer twice.")
        outputs = tuple(document["outputs"])
        return Project(folder, entries, outputs, document["workbench"], document["revision"])


def _entry(stored: Mapping[str, Any], folder: Path, search: Sequence[Path]) -> Entry:
    values = {own.name: stored[own.name] for own in fields(Entry)}
    require_form("spacing", values["spacing"] or [], [NUMBER])
    # These name files that are later moved or deleted, which must lie in the project.
    names = values["content"], values["stem"] or "none"
    if values["kind"] not in FILES or not all(map(_WORD.fullmatch, names)):
        raise InputError(f"Its layer {values['name']!r} has an unknown kind or a wrong file name.")
    if values["input"] is not None:
        form = {"path": str, "from_project": str, "sha256": _TEXT, "stamp": [int]}
        require_form("input", values["input"], form)
        values["input"] = located(values["input"], folder, search)
    if not values["stem"] and not (values["input"] and values["kind"] in READ_IN_PLACE):
        raise InputError(f"Its layer {values['name']!r} has no file.")
    return Entry(**values)
