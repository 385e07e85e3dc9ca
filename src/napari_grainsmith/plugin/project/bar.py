"""The project's menu, and the lines that say whether the work is saved."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QLabel, QMenu, QPushButton, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import Cancelled
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.controls import Note, button, row
from napari_grainsmith.plugin.jobs import explain
from napari_grainsmith.plugin.layers import key_of
from napari_grainsmith.plugin.project import reopening, unnamed
from napari_grainsmith.plugin.project.leaving import DISCARD, ask_for_new_folder, prepare_to_leave
from napari_grainsmith.project.document import DOCUMENT

if TYPE_CHECKING:
    from napari_grainsmith.plugin.project.autosave import Autosave

_MOST_NAMED = 3  # of the layers that did not open


class ProjectBar(QWidget):
    """``menu_button`` is for the owner to place."""

    def __init__(self, autosave: Autosave) -> None:
        super().__init__()
        self._autosave = autosave
        self._left_behind = unnamed.left_behind()
        self.menu_button = QPushButton("Project", objectName="project")
        self.menu_button.setToolTip(
            "A project is a folder in which all your work is saved as you go"
        )
        self._menu = QMenu(self.menu_button, toolTipsVisible=True)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.menu_button.setMenu(self._menu)
        self._status = QLabel(
            objectName="project_status", textFormat=Qt.TextFormat.PlainText, minimumWidth=1
        )
        self._problem, self._message = Note(name="project_problem"), Note(name="project_message")
        self._unopened, self._offer = Note(name="unopened"), Note(name="recovery")
        self._find = self._button(
            "Find the files…", "find_files", "Choose the folder that holds them", self._find_files
        )
        self._recovery = row(
            self._button("Recover", "recover", "Open that work", self._recover),
            self._button("Discard", "discard_work", "Delete that work", self._discard),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 0, 2, 0)
        layout.setSpacing(2)
        notes = self._problem, self._message, self._unopened, self._find, self._offer
        for widget in (self._status, *notes, self._recovery):
            layout.addWidget(widget)
        autosave.changed.connect(self._refresh)
        self._refresh()

    def open(self, path: Path, *search: Path) -> None:
        """Leave this project for another. What fails is raised."""
        self._leave(partial(reopening.open_project, self._autosave, path, search))

    def attempt(self, act: Callable[[], object]) -> None:
        self._message.say("")
        try:
            act()
        except Cancelled:
            pass
        except Exception as error:
            self._message.fail(explain(error))
        self._refresh()

    def _button(self, text: str, name: str, tooltip: str, act: Callable[[], object]) -> QPushButton:
        return button(text, name, tooltip, partial(self.attempt, act))

    def _fill_menu(self) -> None:
        autosave, menu = self._autosave, self._menu
        writer, is_named = autosave.writer, autosave.named_folder is not None
        menu.clear()
        for text, tooltip, act, is_on in (
            ("New", "Close this project, and empty the viewer", self._start_anew, True),
            ("Open…", "Choose a project's folder", self._choose, True),
            (
                "Save as…",
                "Name a new folder. All work is saved there from now on",
                self._save_as,
                True,
            ),
            (
                "Write script…",
                "Write the Python script that repeats the work",
                self._script,
                is_named,
            ),
            ("Show the folder", "Open it in your file manager", self._show_folder, is_named),
        ):
            action = menu.addAction(text, partial(self.attempt, act))
            assert action is not None
            action.setToolTip(tooltip)
            action.setEnabled(is_on)
        shown = {key_of(layer) for layer in autosave.viewer.layers}
        entries = writer.project.entries if writer else ()
        removed = [entry for entry in entries if not entry.is_open and entry.key not in shown]
        if removed and (submenu := menu.addMenu("Bring back a removed layer")) is not None:
            for entry in reversed(removed):
                act = partial(reopening.bring_back, autosave, entry)
                submenu.addAction(entry.name.replace("&", "&&"), partial(self.attempt, act))

    def _leave(self, go: Callable[[], None]) -> None:
        discarded = prepare_to_leave(self._autosave)
        go()
        if discarded is not None:
            unnamed.discard(discarded)
        self._left_behind = unnamed.left_behind()

    def _start_anew(self) -> None:
        self._leave(partial(reopening.clear, self._autosave))

    def _choose(self) -> None:
        self.open(dialogs.choose_folder("Open a project's folder"))

    def _save_as(self) -> None:
        self._autosave.save_as(ask_for_new_folder())

    def _script(self) -> None:
        from napari_grainsmith.project.script import write_project_script

        output, folder = dialogs.choose_output("Script", "repeat.py"), self._autosave.named_folder
        assert folder is not None
        self._autosave.save_now()
        with self._autosave.paused():
            dialogs.wait_for("Writing the script", lambda _: write_project_script(folder, output))
        self._message.say(f"Wrote {output.name}. Run it with Python.")

    def _show_folder(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._autosave.named_folder)))

    def _find_files(self) -> None:
        autosave = self._autosave
        assert autosave.writer is not None
        place = dialogs.choose_folder("Choose the folder that holds the missing files")
        prepare_to_leave(autosave, comes_back=True)
        reopening.open_project(autosave, autosave.writer.folder, [place])

    def _recover(self) -> None:
        self.open(self._left_behind[0])

    def _discard(self) -> None:
        dialogs.choose("Delete that work? It cannot be brought back.", [DISCARD])
        unnamed.discard(self._left_behind.pop(0))

    def _refresh(self) -> None:
        autosave = self._autosave
        status, tooltip = _status_of(autosave)
        self._status.setText(status)
        self._status.setToolTip(tooltip)
        _show(self._problem.fail, self._problem, _problem_of(autosave))
        reasons = list(autosave.unopened.values())
        more = [f"So are {len(reasons) - _MOST_NAMED} more."] * (len(reasons) > _MOST_NAMED)
        _show(self._unopened.warn, self._unopened, "\n".join(reasons[:_MOST_NAMED] + more))
        self._find.setVisible(any(reason.endswith("is missing.") for reason in reasons))
        offer = ""
        if self._left_behind and autosave.writer is None:
            offer = f"Work of {_time_of(self._left_behind[0])} was not saved in a project."
        _show(self._offer.warn, self._offer, offer)
        self._recovery.setVisible(bool(offer))


def _show(say: Callable[[str], None], note: Note, text: str) -> None:
    if text != note.text():
        say(text)


def _time_of(folder: Path) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime((folder / DOCUMENT).stat().st_mtime))
    except OSError:
        return "an earlier day"


def _status_of(autosave: Autosave) -> tuple[str, str]:
    """Give the status line and its tooltip."""
    if (folder := autosave.named_folder) is None:
        tooltip = (
            "Until you name a project, your work is kept so that it can be recovered after a crash."
        )
        return "No project yet. Choose Project ▸ Save as…", tooltip
    if autosave.problem:
        return f"Not saved in {folder.name}", str(folder)
    if not autosave.is_saved:
        return f"Saving in {folder.name}…", str(folder)
    if names := autosave.left_out:
        others = f" and {len(names) - 1} more" * (len(names) > 1)
        return (
            f"Saved, except “{names[0]}”{others}",
            f"{folder} cannot hold points, shapes or colour pictures.",
        )
    return f"Saved in {folder.name}", str(folder)


def _problem_of(autosave: Autosave) -> str:
    if not autosave.problem:
        return ""
    advice = "Your work is still here in napari. Project ▸ Save as… keeps it in another folder."
    return f"{autosave.problem} {advice}"
