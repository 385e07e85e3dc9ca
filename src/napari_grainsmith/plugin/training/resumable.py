"""Says in words which run Resume would continue."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QVBoxLayout, QWidget

from napari_grainsmith.curation.review import checksum_of
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.controls import Note, keep_narrow
from napari_grainsmith.plugin.curation.conversion import image_of
from napari_grainsmith.plugin.steps.step import counted
from napari_grainsmith.plugin.training.choice import listed
from napari_grainsmith.plugin.training.runs import Run, runs_in

if TYPE_CHECKING:
    from napari.layers import Layer


def checksums(layers: Sequence[Layer]) -> list[str]:
    """Sum up sections' labels, centres and pores, whatever their names and their order."""
    found = []
    for image in map(image_of, layers):
        # A centre that only the outline gives is slow to find, and follows from the labels.
        is_given = image.original is not None or image.review.centre is not None
        y, x = np.round(image.centre if is_given else (0, 0), 2) + 0.0
        pores = "" if (mask := image.pores.mask()) is None else f" {checksum_of(mask):08x}"
        found.append(f"{checksum_of(np.asarray(image.data)):08x} {y} {x}{pores}")
    return sorted(found)


def in_dock_words(message: str) -> str:
    return message.replace("Leave out `resume` to", "Press Train to").replace(
        "leave out `resume` to", "press Train to"
    )


class Resumable(QWidget):
    """``folder`` is that of the run on offer, and ``run`` the run itself if it can be read."""

    chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.folder: Path | None = None
        self.run: Run | None = None
        self._parents: list[Path] = []
        self._found: dict[Path, Run | InputError] = {}
        self._offered: list[Path] = []
        self._picked: Path | None = None
        self._list = QComboBox(objectName="runs", toolTip="Which stopped run to resume")
        self._list.setProperty("transient", True)
        keep_narrow(self._list)
        self._list.currentIndexChanged.connect(self._pick)
        self._note = Note(name="resumable")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._list)
        layout.addWidget(self._note)

    def look_again(self) -> None:
        """Read the folders anew at the next `offer`."""
        self._parents = []

    def forget_choice(self) -> None:
        self._picked = None

    def offer(
        self, parents: list[Path], ticked: Sequence[Layer], steps: int | None, older: Run | None
    ) -> None:
        """Offer the unfinished runs in these folders, after ``older`` if there is one.

        While a run's own sections are ticked, ``steps`` may change its length.
        """
        if parents != self._parents:
            self._parents = parents
            self._found = {key: run for one in parents for key, run in runs_in(one).items()}
        found: dict[Path, Run | InputError] = {older.folder: older} if older else {}
        counts = {len(run.ticked) for run in self._found.values() if isinstance(run, Run)}
        sums = checksums(ticked) if len(ticked) in counts else None
        for folder, run in self._found.items():
            try:
                if isinstance(run, Run) and steps and run.ticked == sums:
                    run = _lengthened(run, steps)
            except InputError as error:
                run = run if isinstance(run, Run) and run.finished else error
            if not (isinstance(run, Run) and run.finished):
                found[folder] = run
        self._fill(found)
        self.run = None
        self.setVisible(self.folder is not None)
        if self.folder is None:
            self._note.say("")
            return
        try:
            if isinstance(run := found[self.folder], InputError):
                raise run
            text = _in_words(run)
        except InputError as error:
            self._note.fail(in_dock_words(f"A stopped run cannot be resumed. {error}"))
            return
        self.run = run
        self._note.setToolTip("\n".join(one["name"] for one in run.inputs))
        if ticked and run.inputs and run.ticked != sums:
            self._note.warn(f"{text} The ticked sections are no longer those.")
        else:
            self._note.say(text)

    def _fill(self, found: dict[Path, Run | InputError]) -> None:
        self._offered = list(found)
        self.folder = self._picked if self._picked in found else next(iter(found), None)
        self._list.blockSignals(True)
        self._list.clear()
        self._list.addItems([_title(run) for run in found.values()])
        self._list.setCurrentIndex(self._offered.index(self.folder) if self.folder else -1)
        self._list.blockSignals(False)
        self._list.setVisible(len(found) > 1)

    def _pick(self, index: int) -> None:
        self._picked = self._offered[index]
        self.chosen.emit()


def _lengthened(run: Run, steps: int) -> Run:
    if steps == run.settings.steps or run.step is None or steps <= run.step:
        return run
    return replace(run, settings=replace(run.settings, steps=steps), finished=False)


def _title(run: Run | InputError) -> str:
    if isinstance(run, InputError):
        return "A run that cannot be read"
    if not run.inputs:
        return "The ticked sections' checkpoint"
    return f"{run.began}: {listed([one['name'] for one in run.inputs])}"


def _in_words(run: Run) -> str:
    of = f" of {run.settings.steps:,}" if run.settings.steps else ""
    start = "from its start" if run.step is None else f"from step {run.step:,}{of}"
    if not run.inputs:
        return f"Resume continues the ticked sections' checkpoint {start}."
    names = listed([one["name"] for one in run.inputs])
    return (
        f"Resume continues the run of {run.began} {start}, with its own settings and its "
        f"{counted(len(run.inputs), 'section')}: {names}."
    )
