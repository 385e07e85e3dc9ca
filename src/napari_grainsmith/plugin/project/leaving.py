"""Leaving a project: by closing the window, or for another project. Unsaved work asks first."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow

from napari_grainsmith.data.errors import Cancelled
from napari_grainsmith.data.notices import warn
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.jobs import explain
from napari_grainsmith.plugin.project import unnamed
from napari_grainsmith.project.document import SUFFIX

if TYPE_CHECKING:
    from napari_grainsmith.plugin.project.autosave import Autosave

SAVE_AS, DISCARD, GO_ON = "Save as…", "Discard", "Go on without them"


def ask_for_new_folder() -> Path:
    return dialogs.choose_output("Project", f"project{SUFFIX}")


def prepare_to_leave(
    autosave: Autosave, *, is_closing: bool = False, comes_back: bool = False
) -> Path | None:
    """Save, and ask about what would be lost. Cancel raises, and so does a failure in a script.

    Gives the unnamed project that is to be discarded once the user has really left.
    """
    with autosave.paused():
        problem = ""
        try:
            autosave.save_now(may_be_closing=is_closing)
        except Cancelled:
            problem = "Saving was cancelled."
        except Exception as error:
            problem = explain(error)
        writer, stays = autosave.writer, comes_back or autosave.named_folder is not None
        is_lost = writer is not None and (
            not writer.holds_the_layers if stays else autosave.has_work
        )
        discarded = writer.folder if writer and not stays and not is_lost else None
        if not dialogs.user_is_present():
            if problem and is_lost:
                raise OSError(f"The project is not saved. {problem}")
            return discarded
        # Without any work of ours, closing is napari's to ask about.
        if (names := autosave.left_out) and (writer is not None or not is_closing):
            listed = ", ".join(f"“{name}”" for name in names)
            dialogs.choose(
                f"A project cannot hold {listed}. napari's File menu saves those.", [GO_ON]
            )
        return (
            _offer_to_save(autosave, problem if stays else "", is_closing) if is_lost else discarded
        )


def _offer_to_save(autosave: Autosave, problem: str, is_closing: bool) -> Path | None:
    text = "This work is in no project yet."
    while True:
        if problem:
            text = f"The last changes are not saved. {problem}"
        if dialogs.choose(text, [SAVE_AS, DISCARD]) == DISCARD:
            return autosave.writer.folder if autosave.writer else None
        try:
            autosave.save_as(ask_for_new_folder(), may_be_closing=is_closing)
        except Cancelled:
            continue
        except Exception as error:
            problem = explain(error)
        else:
            return None


class WindowGuard(QObject):
    """Keeps the project saved for as long as the window lives, also with the dock closed."""

    def __init__(self, window: QMainWindow, autosave: Autosave) -> None:
        super().__init__(window)
        autosave.setParent(self)
        self._autosave: Autosave | None = autosave
        self._discarded: Path | None = None
        self._has_agreed = False
        window.installEventFilter(self)

    def eventFilter(self, window: QObject | None, event: QEvent | None) -> bool:
        if event is None or self._autosave is None or not isinstance(window, QMainWindow):
            return False
        if event.type() == QEvent.Type.Close:
            is_too_late, self._discarded = self._autosave.was_just_emptied, None
            try:
                self._discarded = prepare_to_leave(self._autosave, is_closing=True)
            except Cancelled:
                if not is_too_late:
                    event.ignore()
                    return True
            except OSError as error:
                warn(str(error))
            self._has_agreed = True
            if is_too_late or not window.isVisible():
                self._end()
        # napari asks a question of its own next, so only this shows that the window has closed.
        elif event.type() == QEvent.Type.Hide and not event.spontaneous() and self._has_agreed:
            self._end()
        return False

    def _end(self) -> None:
        autosave, self._autosave = self._autosave, None
        assert autosave is not None
        autosave.close()
        if self._discarded is not None:
            unnamed.discard(self._discarded)
