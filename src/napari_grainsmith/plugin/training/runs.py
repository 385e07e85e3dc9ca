"""A training run keeps all that it needs in a folder, so that it resumes whatever is open.

The folder holds ``run.json``, the sections, the checkpoint and at last the model. It names no other
path, so it can be moved. Free of Qt.
"""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.io.atomic import json_text, require_writable
from napari_grainsmith.io.limits import NUMBER, checking, require_form
from napari_grainsmith.io.outputs import output_files
from napari_grainsmith.io.stored import read_document, require_file, write_document
from napari_grainsmith.plugin.training.process import train_in_process
from napari_grainsmith.sections.files import save_section
from napari_grainsmith.sections.loading import load_section
from napari_grainsmith.training.settings import TrainingSettings, TrainingUpdate, checkpoint_path

if TYPE_CHECKING:
    from napari_grainsmith.grains.model import GrainModel
    from napari_grainsmith.sections.section import Section

KIND = "training-run"
FORMAT_VERSION = 1
MODEL_NAME = "grains.npz"
_DOCUMENT_NAME, _LOCK_NAME = "run.json", "run.lock"
_MOST_SECTIONS = 10_000  # a judgement, a hundred times the largest benchmark
_FINISHED_KEPT = 3  # a judgement: enough to fetch a model that was never saved
RECORD_FORM = {
    "name": str,
    "sha256": str,
    "made_from": [{"sha256": str}],
    "centre_um": (NUMBER, NUMBER),
}
_FORM = {
    "settings": dict,
    "ticked": [str],
    "recipe": dict,
    "inputs": [RECORD_FORM],
    "held_out": [RECORD_FORM],
    "began": str,
    "finished": bool,
}


@dataclass(frozen=True, eq=False)
class Run:
    """One training of a model.

    ``ticked`` has a checksum for each section that was ticked, held out or not. ``inputs`` and
    ``held_out`` go into the model's provenance. ``recipe`` is kept for the project, unread.
    """

    folder: Path
    settings: TrainingSettings
    ticked: list[str]
    recipe: dict[str, Any]
    inputs: list[dict[str, Any]] = field(default_factory=list)
    held_out: list[dict[str, Any]] = field(default_factory=list)
    began: str = field(default_factory=lambda: time.strftime("%Y-%m-%d %H:%M"))
    finished: bool = False

    @classmethod
    def read(cls, folder: Path) -> Run:
        path = folder / _DOCUMENT_NAME
        document = read_document(path, KIND, FORMAT_VERSION)
        with checking(path, KIND):
            json_text(document)  # a NaN could not be written again
            require_form("run", document, _FORM)
            require_between("number of sections", len(document["inputs"]), 1, _MOST_SECTIONS)
            content = {name: document[name] for name in _FORM}
            content["settings"] = TrainingSettings(**content["settings"])
            return cls(folder, **content)

    def write(self) -> None:
        content = {one.name: getattr(self, one.name) for one in fields(self) if one.name in _FORM}
        content["settings"] = asdict(self.settings)
        write_document(self.folder / _DOCUMENT_NAME, KIND, FORMAT_VERSION, content)

    @property
    def checkpoint(self) -> Path:
        return checkpoint_path(self.folder / MODEL_NAME)

    @cached_property
    def step(self) -> int | None:
        """The checkpoint's step, or None where the GAN has not begun."""
        return self._steps()[0]

    def train(
        self,
        progress: Progress,
        on_update: Callable[[TrainingUpdate], None],
        *,
        end_here: bool = False,
    ) -> GrainModel:
        """Go on from the checkpoint, if any. With ``end_here``, finish its best model instead."""
        if not is_run(self.folder):
            raise InputError(f"The run in {self.folder} is gone. Press Train to start anew.")
        with _locked(self.folder):
            self.write()
            sections = []
            for index, record in enumerate(self.inputs):
                progress("Starting", 0.0)
                # Without a side file the labels would open too, with another centre or no texture.
                labels, *_ = map(require_file, output_files("section", self._section_path(index)))
                section = load_section(labels)
                sections.append(replace(section, name=record["name"], path=None))
            settings = replace(self.settings, resume=self.checkpoint.is_file())
            if end_here:
                # A run that is resumed with no steps left adds the intervals and the texture.
                settings = replace(settings, steps=self._steps()[1] or 1)
            output = self.folder / MODEL_NAME
            model = train_in_process(sections, output, settings, progress, on_update)
        known = {"inputs": self.inputs} | ({"held_out": self.held_out} if self.held_out else {})
        return replace(model, provenance=model.provenance | known)

    def begun(self, sections: Sequence[Section], held_out: Sequence[Section]) -> Run:
        """Fill the folder, and give the run with its sections on record."""
        from napari_grainsmith.training.seen import fit_record

        require_writable(self.folder / _DOCUMENT_NAME)
        with _locked(self.folder):
            for index, section in enumerate(sections):
                save_section(section, self._section_path(index))
            run = replace(
                self,
                inputs=[fit_record(one) for one in sections],
                held_out=[
                    fit_record(one) | {"height_um": one.height}
                    for one in held_out
                    if one.labels.any()
                ],
            )
            run.write()
        return run

    def withdraw(self) -> None:
        """Take back `begun`. A checkpoint that was there before stays."""
        with suppress(InputError, OSError):
            if self.checkpoint.is_file():
                with _locked(self.folder):
                    for path in (self.folder / _DOCUMENT_NAME, *self.folder.glob("section_*")):
                        path.unlink(missing_ok=True)
            else:
                discard(self.folder)

    def _section_path(self, index: int) -> Path:
        return self.folder / f"section_{index:02d}.tif"

    def _steps(self) -> tuple[int | None, int | None]:
        """Give the checkpoint's step, and the last at which its model was scored."""
        if not self.checkpoint.is_file():
            return None, None
        from napari_grainsmith.training.checkpoint import read_checkpoint

        _, checkpoint = read_checkpoint(self.checkpoint)
        return checkpoint.step, int(checkpoint.history[-1]["step"])


def is_run(folder: Path) -> bool:
    return (folder / _DOCUMENT_NAME).is_file()


def runs_in(parent: Path) -> dict[Path, Run | InputError]:
    """Read each run in a folder, the one that was last worked on first, or say why it cannot be."""
    found: dict[Path, Run | InputError] = {}
    with suppress(OSError):  # another window may be removing one
        paths = parent.glob(f"*/{_DOCUMENT_NAME}")
        for path in sorted(paths, key=lambda one: -one.stat().st_mtime_ns):
            try:
                found[path.parent] = Run.read(path.parent)
            except InputError as error:
                found[path.parent] = error
    return found


def clear_up(new: Run) -> None:
    """Discard the runs that a new one repeats, and all but the last few that have finished."""
    others = [
        run
        for run in runs_in(new.folder.parent).values()
        if isinstance(run, Run) and run.folder != new.folder
    ]
    repeated = [run for run in others if (run.inputs, run.settings) == (new.inputs, new.settings)]
    for run in (*repeated, *[run for run in others if run.finished][_FINISHED_KEPT - 1 :]):
        with suppress(InputError, OSError):
            discard(run.folder)


def discard(folder: Path) -> None:
    """Delete a run's folder, unless it is being trained."""
    with _locked(folder):
        (folder / _DOCUMENT_NAME).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)  # Windows cannot delete a lock that is held


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / _LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            "Another napari window is training this run. Stop it there, or wait for it to end."
        ) from None
    try:
        yield
    finally:
        lock.release()
