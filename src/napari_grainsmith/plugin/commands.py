"""The command line that does what a step does. Free of Qt."""

from __future__ import annotations

import dataclasses
import os
import re
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from napari_grainsmith.plugin.layers import Role, file_of, role_of
from napari_grainsmith.plugin.project.current import file_in_project

if TYPE_CHECKING:
    from napari.layers import Layer

_SUFFIXES = {
    Role.MAP: ".ang",
    Role.SHELL_MODEL: ".json",
    Role.GRAIN_MODEL: ".npz",
    Role.PARTICLE: ".npz",
    Role.CLASSIFIER: ".npz",
}


class Command:
    """A ``grainsmith`` command, and what must be saved before it can run."""

    def __init__(self, name: str) -> None:
        self.words = ["grainsmith", name]
        self.to_save: list[str] = []

    def add(self, *words: str | os.PathLike[str]) -> None:
        self.words += [os.fspath(word) for word in words]

    def add_source(self, source: Layer | str) -> None:
        """Give a bundled model's name, or a layer's file. One is named where it needs saving."""
        if isinstance(source, str):
            self.add(source)
        elif (file := _current_file(source)) is None:
            self.add_unsaved(f"“{source.name}”", file_name(source))
        elif os.fspath(file) not in self.words:  # a file of several particles gives several layers
            self.add(file)

    def add_unsaved(self, what: str, name: str) -> None:
        """Give the name under which something is yet to be saved."""
        self.to_save.append(f"{what} as {name}")
        self.add(name)

    def add_options(self, options: Mapping[str, Any]) -> None:
        """Spell each option that is not None."""
        for name, value in options.items():
            text = ",".join(map(_spelt, value)) if isinstance(value, tuple) else _spelt(value)
            if value is True:
                self.add(flag_of(name))
            elif text.startswith("-"):
                self.add(f"{flag_of(name)}={text}")
            elif value is not None and value is not False:
                self.add(flag_of(name), text)

    def add_settings(self, settings: Any) -> None:
        """Spell each setting that is not at its default."""
        values = ((field, getattr(settings, field.name)) for field in dataclasses.fields(settings))
        self.add_options({field.name: value for field, value in values if value != field.default})

    def text(self, *, windows: bool = os.name == "nt") -> str:
        """Quote the words for this system's shell."""
        return " ".join(map(_windows_quoted if windows else shlex.quote, self.words))


def flag_of(name: str) -> str:
    """Spell a setting's name as the command line does."""
    return "--" + name.replace("_", "-")


def file_name(layer: Layer, suffix: str | None = None) -> str:
    """Name a file for a layer, in a way that every file system and shell takes as it is."""
    stem = re.sub(r"\W+", "_", layer.name).strip("_") or "layer"
    return stem + (suffix or _SUFFIXES.get(role_of(layer) or Role.OVERLAY, ".tif"))


def _current_file(layer: Layer) -> os.PathLike[str] | None:
    from napari_grainsmith.plugin.curation.conversion import is_edited

    curated = role_of(layer) in (Role.PARTICLES, Role.SECTION)
    return file_in_project(layer) or (None if curated and is_edited(layer) else file_of(layer))


def _spelt(value: Any) -> str:
    if value is None:
        return "auto"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _windows_quoted(word: str) -> str:
    # cmd reads & and ^ outside quotes, and PowerShell the comma too.
    return word if re.fullmatch(r"-[\w=-]+|\w[\w.:\\/-]*", word, re.ASCII) else f'"{word}"'
