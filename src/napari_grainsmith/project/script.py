"""The Python script that repeats a project, from its inputs to its particles.

A project's text reaches the script only through ``repr``, so none of it can become code.
"""

import itertools
import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith import __version__
from napari_grainsmith.curation.actions import Action
from napari_grainsmith.curation.files import open_labels
from napari_grainsmith.curation.pores import Pores, differing, flips_of, mask_of
from napari_grainsmith.curation.review import checksum_of
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.io.atomic import write_text
from napari_grainsmith.io.limits import checking
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.particles.generate import particle_name
from napari_grainsmith.project.contents import PART, READ_OPTIONS, read_options
from napari_grainsmith.project.document import (
    DOCUMENT,
    FILES,
    KIND,
    LABELS,
    READ_IN_PLACE,
    Entry,
    Project,
    has_todays_method,
    read_project,
)
from napari_grainsmith.project.inputs import relative_path
from napari_grainsmith.project.journal import runs_as_text
from napari_grainsmith.project.labels import CLASSIFIER, EditedLabels, has_every_edit, read_labels

Recipe = Mapping[str, Any]

_TEMPLATE = '''\
"""Repeats a Grainsmith project. Written by napari-grainsmith {version}.

Run it with Python. The results go to the folder that you name after it, or else to "repeated".
"""

import shutil
import sys
import zlib
from pathlib import Path

import numpy as np

import napari_grainsmith as grainsmith


def main(out):
{body}


def find(near, where_it_was):
    """Look for a file as seen from this script, and then where it was."""
    path = Path(__file__).resolve().parent / near
    return path if path.exists() else Path(where_it_was)


def take(file, folder):
    """Copy one of the project's results, with its side files."""
    folder.mkdir(parents=True, exist_ok=True)
    for one in file.parent.glob(f"{{file.stem}}.*"):
        shutil.copyfile(one, folder / one.name)
    return folder / file.name


def check(curation, checksum):
    """Stop unless the labels are the project's, since its edits would hit other labels."""
    if zlib.crc32(np.ascontiguousarray(curation.labels, "<u4")) != checksum:
        sys.exit("These labels differ from the project's. An input or Grainsmith has changed.")


def voxels(curation, number):
    """Give the indices of one of the strokes below."""
    runs = np.array(STROKES[number].split(), int).reshape(-1, 2)
    flat = np.concatenate([np.arange(start, start + length) for start, length in runs])
    return np.column_stack(np.unravel_index(flat, curation.labels.shape))


# Painted or split voxels, as the start and the length of each run in the flattened image.
STROKES = [{strokes}]

if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "repeated"))
'''


def write_project_script(project: str | os.PathLike[str], output: str | os.PathLike[str]) -> None:
    """Write the Python script that repeats a project of the napari workbench.

    The script reads the project's inputs, segments them, makes the same edits, and then fits,
    generates, validates and exports with the same settings. It stops if its labels differ from
    the project's.

    A result that cannot be made again, such as labels that another plugin drew, is taken from the
    project's files. A warning and a comment in the script name each of those.

    Parameters
    ----------
    project
        The project's folder.
    output
        The ``.py`` file to write.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.write_project_script("cathode.grainsmith", "repeat.py")  # doctest: +SKIP
    """
    read = read_project(project)
    require_output("script", output)
    script = _Script(read, Path(output).resolve().parent)
    try:
        text = script.text()
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        with checking(read.folder / DOCUMENT, KIND):
            raise
    write_text(output, text)


class _Script:
    """Each method adds the lines that a result needs, and gives the expression for that result."""

    def __init__(self, project: Project, folder: Path) -> None:
        self._project, self._folder = project, folder
        self._entries = {entry.key: entry for entry in project.entries}
        self._lines: list[str] = []
        self._strokes: list[str] = []
        self._sets = itertools.count(1)
        self._made: dict[Any, str] = {}
        self._edits_done: dict[str, int] = {}
        self._labels = cache(lambda key: read_labels(self._entries[key], project.folder))
        self._start = cache(self._start_of)

    def text(self) -> str:
        entries = [entry for entry in self._project.entries if entry.is_open]
        others = (*LABELS, *READ_IN_PLACE, "strokes")
        fitted = [entry for entry in entries if entry.kind not in others]
        # In the order of the work, so that each fit meets the edits that had been made by then.
        runs = [
            *((entry.recipe, entry) for entry in fitted),
            *((one, None) for one in self._project.outputs),
        ]
        for recipe, entry in sorted(runs, key=lambda pair: pair[0].get("time", 0)):
            if entry is not None:
                self._result(entry)
            elif self._can_repeat(recipe):
                self._run(recipe)
            else:
                self._note(
                    f"{recipe['output']!r} cannot be made again, since its inputs have changed."
                )
        for entry in entries:
            if entry.kind in LABELS:
                self._curated(entry, len(self._labels(entry.key).actions))
        return _TEMPLATE.format(
            version=__version__,
            body=textwrap.indent("\n".join(self._lines).strip() or "pass", "    "),
            strokes="".join(f"\n    {one!r}," for one in self._strokes)
            + "\n" * bool(self._strokes),
        )

    def _note(self, text: str) -> None:
        warn(text)
        self._lines += ["", f"# {text}"]

    def _assign(self, key: Any, name: str, expression: str) -> str:
        word = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
        variable = self._made[key] = f"{word}_{len(self._made) + 1}".lstrip("0123456789_") or "it"
        self._lines += ["", f"{variable} = {expression}"]
        return variable

    def _found(self, path: Path) -> str:
        return f"find({relative_path(path, self._folder)!r}, {str(path)!r})"

    def _as_stored(self, entry: Entry, why: str) -> str:
        if entry.key not in self._made:
            file = entry.main_file(self._project.folder)
            if entry.kind in LABELS and not has_every_edit(entry, self._project.folder):
                raise InputError(
                    f"{file} lacks the last edits. Open the project in napari, which adds them."
                )
            if why:
                self._note(f"{entry.name!r} is taken from the project, since {why}.")
            place = f"out / {FILES[entry.kind][0]!r}"
            self._assign(entry.key, entry.kind, _call("take", [self._found(file), place]))
        return self._made[entry.key]

    def _result(self, entry: Entry) -> str:
        """Give a model or a particle."""
        if not entry.recipe:
            return self._as_stored(entry, "")
        if not entry.is_remakable:
            return self._as_stored(entry, "it is a copy, or was painted")
        if entry.key in self._made or not self._can_repeat(entry.recipe):
            return self._as_stored(entry, "what it was made from has changed")
        made = self._run(entry.recipe, entry)
        if entry.kind == "particle":
            return f"{made} / '{particle_name(int(entry.recipe['index']))}.npz'"
        return made

    def _edits_in(self, source: Recipe) -> int | None:
        """Count the edits that a fit met. None if they have been undone, or cannot be made."""
        entry = self._entries[source["key"]]
        ids = [entry.content, *(action.id for action in self._labels(entry.key).actions)]
        if source["edit"] not in ids or not _are_alike(source["spacing"], entry.spacing):
            return None
        count, actions = ids.index(source["edit"]), self._labels(entry.key).actions
        if not any(
            len(one.runs) or one.after.keys() & {"centre", "pores"}
            for one in actions[count:]
            if one.outcome
        ):
            return len(actions)
        is_ahead = self._edits_done.get(entry.key, 0) <= count
        return count if is_ahead and self._start(entry.key) else None

    def _can_repeat(self, recipe: Recipe) -> bool:
        def is_there(source: Recipe) -> bool:
            entry = self._entries.get(source["key"])
            if entry is not None and entry.kind in LABELS:
                return self._edits_in(source) is not None
            return entry is not None

        is_done = recipe["id"] in self._made
        return is_done or all("bundled" in one or is_there(one) for one in recipe["inputs"])

    def _input(self, source: Recipe, pixel_size: float | None = None) -> str:
        if "bundled" in source:
            return repr(str(source["bundled"]))
        entry = self._entries[source["key"]]
        if entry.kind not in (*LABELS, *READ_IN_PLACE):
            return self._result(entry)
        if entry.kind in READ_IN_PLACE:
            size = source["spacing"] or pixel_size
            return f"grainsmith.read_volume({self._opened(entry, {'voxel_size': size})})"
        file = self._curated(entry, self._edits_in(source) or 0)
        if entry.spacing is not None or pixel_size is None:
            return file
        if entry.kind == "section":
            return f"grainsmith.load_section({file}, pixel_size={pixel_size!r})"
        return f"grainsmith.read_volume({file}, voxel_size={pixel_size!r})"

    def _opened(self, entry: Entry, options: Mapping[str, Any]) -> str:
        """Give a reader's arguments."""
        if entry.input is not None and entry.input.path.exists():
            entry.input.checked()
        given = _keywords(read_options(entry) | dict(options))
        return ", ".join([self._found(entry.main_file(self._project.folder)), *given])

    def _run(self, recipe: Recipe, entry: Entry | None = None) -> str:
        if recipe["id"] in self._made:
            return self._made[recipe["id"]]
        step, settings = recipe["step"], dict(recipe["settings"])
        pixel_size = settings.pop("pixel_size", None)
        inputs = [self._input(source, pixel_size) for source in recipe["inputs"]]
        if entry is None:
            name = f"outputs/{Path(recipe['output']).name}"
        elif entry.kind == "particle":
            name = f"particles/set_{next(self._sets)}"
        else:
            name = f"models/{entry.files(Path())[0].name}"
        output = f"out / {name!r}"
        if step in ("fit_shell", "fit_grains"):
            kind = "ShellSettings" if step == "fit_shell" else "TrainingSettings"
            arguments = [_listed(inputs), output, _settings(kind, settings)]
        elif step == "validate":
            arguments = [
                inputs[0],
                _listed(inputs[1:]),
                output,
                _settings("ValidationSettings", settings),
            ]
        elif step == "generate":
            knobs = _settings("Knobs", recipe["knobs"])
            grains = f"grainsmith.design_grains({inputs[1]}, knobs={knobs})"
            arguments = [
                output,
                _settings("GenerateSettings", settings),
                f"shell={inputs[0]}",
                f"grains={grains}",
            ]
        elif step == "effective_diffusivity":
            arguments = [inputs[0], output, _settings("DiffusivitySettings", settings)]
        elif step == "export_particle":
            arguments = [inputs[0], output, *_keywords(settings)]
        else:
            raise ValueError("not a step")
        variable = self._assign(recipe["id"], entry.kind if entry else "output", output)
        arguments[arguments.index(output)] = variable
        self._lines.append(_call(f"grainsmith.{step}", arguments))
        return variable

    def _start_of(self, key: str) -> bool:
        """Tell whether the labels before their edits can be made again."""
        entry, start = self._entries[key], self._labels(key).at_start()
        if entry.recipe:
            [source] = entry.recipe["inputs"]
            is_there = source["key"] in self._entries
            if entry.recipe.get("classifier"):
                is_there &= self._labels(key).classifier is not None
            return is_there and has_todays_method(entry.recipe) and not start.is_edited()
        if entry.input is None or entry.options:
            return False
        try:
            [opened, *others] = open_labels(
                entry.input.path, entry.spacing, no_progress, lazy=False
            )
        except InputError:
            return False
        is_alike = not others and opened.holds_grains == start.holds_grains
        has_same_pores = np.array_equal(opened.pores.mask(), start.pores.mask())  # type: ignore[arg-type]
        return is_alike and has_same_pores and np.array_equal(opened.data, start.data)

    def _segmented(self, entry: Entry) -> str:
        if not (recipe := entry.recipe):
            assert entry.input is not None
            return self._found(entry.input.path)
        if recipe["id"] not in self._made:
            [source], settings = recipe["inputs"], dict(recipe["settings"])
            if entry.kind == "particles":
                arguments = [self._input(source), "settings=" + _settings("CtSettings", settings)]
                if recipe.get("classifier"):
                    file = entry.history_file(self._project.folder, CLASSIFIER)
                    arguments.append(f"classifier={self._found(file)}")
                self._assign(recipe["id"], "particles", _call("grainsmith.segment_ct", arguments))
            else:
                origin = self._entries[source["key"]]
                frames = {
                    name: settings.pop(name) for name in READ_OPTIONS["map"] if name in settings
                }
                scan = f"grainsmith.read_maps({self._opened(origin, frames)})"
                part = origin.options.get(PART)
                is_whole = origin.stem or part == origin.main_file(self._project.folder).name
                scan = (
                    f"{scan}[0]" if is_whole else f"{{one.name: one for one in {scan}}}[{part!r}]"
                )
                arguments = [scan, "settings=" + _settings("EbsdSettings", settings)]
                self._assign(recipe["id"], "sections", _call("grainsmith.segment_ebsd", arguments))
        index = "" if entry.kind == "particles" else f"[{int(recipe['index'])}]"
        return self._made[recipe["id"]] + index

    def _curated(self, entry: Entry, count: int) -> str:
        """Give the file of these labels after so many of their edits."""
        if entry.recipe and not has_todays_method(entry.recipe):
            return self._as_stored(entry, "an earlier release segmented it in another way")
        if not self._start(entry.key):
            return self._as_stored(
                entry, "its labels did not come from a step or a file as they are"
            )
        if (entry.key, count) in self._made:
            return self._made[entry.key, count]
        labels = self._labels(entry.key)
        if entry.key not in self._made:
            source = labels.image.source
            stated = getattr(getattr(source, "labels", None), "spacing", None)
            stated = [source.pixel_size] * 2 if labels.image.original else stated
            is_stated = bool(entry.recipe) and _are_alike(stated, entry.spacing)
            size = _keywords({"voxel_size": None if is_stated else entry.spacing})
            opened = _call("grainsmith.Curation", [self._segmented(entry), *size])
            self._check(self._assign(entry.key, "curation", opened), labels, 0)
        name, done = self._made[entry.key], self._edits_done.get(entry.key, 0)
        for action in labels.actions[done:count]:
            self._lines += self._edit(name, action, labels.image.pores)
        if any(len(action.runs) for action in labels.actions[done:count]):
            self._check(name, labels, count)
        self._edits_done[entry.key] = count
        stem = entry.stem if count == len(labels.actions) else f"{entry.stem}_after_{count}_edits"
        file = f"{FILES[entry.kind][0]}/{stem}.tif"
        return self._assign((entry.key, count), entry.kind, f"{name}.save(out / {file!r})[0]")

    def _check(self, name: str, labels: EditedLabels, count: int) -> None:
        then = replace(labels, actions=labels.actions[count:]).at_start()
        self._lines.append(f"check({name}, {checksum_of(then.data)})")

    def _edit(self, name: str, action: Action, pores: Pores) -> list[str]:
        if action.call is not None:
            method, labels = action.call
            spelt = ", ".join(map(str, labels))
            takes_list = method not in ("merge", "delete") and len(labels) != 1
            return [f"{name}.{method}({f'[{spelt}]' if takes_list else spelt})"]
        if "centre" in action.after:
            return [f"{name}.move_centre({action.after['centre']!r})"]
        lines, runs = [], action.runs
        painted, erased = _pore_strokes(action, pores)
        is_under_pores = np.isin(runs.places(), painted).all() if len(painted) else False
        for label in [] if is_under_pores else np.unique(runs.after).tolist():
            own = runs.after == label
            points = self._stroke(name, runs.starts[own], runs.lengths[own])
            lines.append(f"{name}.paint({label}, {points})")
        for method, places in (("paint_pores", painted), ("erase_pores", erased)):
            if len(places):
                starts, stops = np.reshape(flips_of(places), (-1, 2)).T
                lines.append(f"{name}.{method}({self._stroke(name, starts, stops - starts)})")
        return [f"{line}  # {ascii(action.outcome)[1:-1]}" for line in lines]

    def _stroke(self, name: str, starts: np.ndarray, lengths: np.ndarray) -> str:
        self._strokes.append(runs_as_text(starts, lengths))
        return f"voxels({name}, {len(self._strokes) - 1})"


def _pore_strokes(action: Action, pores: Pores) -> tuple[np.ndarray, np.ndarray]:
    """Give the flat indices of the pores that an action paints, and of those that it erases."""
    edges = differing(action.before.get("pores", ()), action.after.get("pores", ()))
    if not edges:
        return np.zeros(0, int), np.zeros(0, int)
    places = np.flatnonzero(mask_of(edges, pores.shape))
    is_pore = replace(pores, flips=action.after["pores"]).at(places)
    # A grain that is painted over a pore removes it by itself.
    return places[is_pore], np.setdiff1d(places[~is_pore], action.runs.labelled_places())


def _are_alike(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def _keywords(values: Mapping[str, Any]) -> list[str]:
    if not all(name.isidentifier() for name in values):
        raise ValueError("not the name of an argument")
    return [f"{name}={value!r}" for name, value in values.items() if value is not None]


def _settings(kind: str, values: Mapping[str, Any]) -> str:
    return f"grainsmith.{kind}({', '.join(_keywords(values))})"


def _listed(expressions: list[str]) -> str:
    return f"[{', '.join(expressions)}]"


def _call(function: str, arguments: list[str]) -> str:
    line = f"{function}({', '.join(arguments)})"
    return (
        line
        if len(line) < 80
        else f"{function}(\n" + "".join(f"    {one},\n" for one in arguments) + ")"
    )
