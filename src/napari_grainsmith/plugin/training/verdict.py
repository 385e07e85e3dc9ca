"""The last validation: its verdict, that of each measure, and its plots."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_grainsmith.io.limits import NUMBER, require_form
from napari_grainsmith.plugin.controls import Note
from napari_grainsmith.plugin.plots import FigureChooser
from napari_grainsmith.plugin.training.choice import listed
from napari_grainsmith.plugin.training.pages import Pages, Table
from napari_grainsmith.report.settings import AGREES, DIFFERS, INCONCLUSIVE

if TYPE_CHECKING:
    from napari import Viewer

_IN_3D, _DESCRIPTORS, _PLOTS = "3D grains", "Descriptors", "Plots"
_PLOT_HEIGHT = 215
# White text is legible on each, in either theme.
_COLOURS = {AGREES: "#1e6f3c", DIFFERS: "#b02222", "unclear": "#7a5c00"}
_VERDICTS = (
    "agrees: within the tolerance, or within chance.\ndiffers: beyond both.\n"
    "unclear: inconclusive, since the data are too few or too unlike each other."
)
_ROW = {"title": str, "zone": str, "verdict": str, "ratio?": NUMBER}
_FORM = {
    "model": str,
    "report": str,
    "model_kind": str,
    "verdict": str,
    "summary": str,
    "warnings": [str],
    "inputs": [{"name": str, "seen_in_fit": bool}],
    "comparisons": [_ROW],
    "comparisons_3d": [_ROW],
    "plots": dict,
}


class Verdict(QWidget):
    """Keeps a brief from `validate_briefly`, and shows it only while its own model is chosen.

    The brief also has the ``model``'s identity, and the name of the ``report``'s file.
    """

    changed = Signal()

    def __init__(self, viewer: Viewer, reword: Callable[[str], str]) -> None:
        super().__init__(objectName="result")
        self._reword = reword
        self._brief: dict[str, Any] | None = None
        self._identity = ""
        self._model: Any = None
        self._is_plotted = False
        self._summary, self._warnings = Note(name="verdict"), Note(name="verdict_warnings")
        self._in_3d, self._in_2d = Table("verdicts_3d", _VERDICTS), Table("verdicts", _VERDICTS)
        self._plots = FigureChooser(viewer, _PLOT_HEIGHT)
        self._pages = Pages(
            {
                _IN_3D: ("The 3D grains that the sections show, against the model's", self._in_3d),
                _DESCRIPTORS: ("What was measured, against the same in simulations", self._in_2d),
                _PLOTS: ("Measured and simulated, one figure at a time", self._plots),
            }
        )
        self._pages.turned.connect(self._plot)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (self._summary, self._pages, self._warnings):
            layout.addWidget(widget)

    @property
    def shown(self) -> dict[str, Any] | None:
        return self._brief if self._brief and self._brief["model"] == self._identity else None

    def choose(self, identity: str, model: Any) -> None:
        self._identity, self._model = identity, model
        self._show()

    def saved_state(self) -> Any:
        return self._brief

    def restore_state(self, state: Any) -> None:
        if state is not None:
            require_form("validation", state, _FORM)
            # The name is handed to the browser, so it must not lead out of the reports' folder.
            if not re.fullmatch(r"[\w-]+\.html", state["report"]):
                raise ValueError("not a report's name")
        self._brief = state
        self._show()

    def _show(self) -> None:
        brief, self._is_plotted = self.shown, False
        self._plots.show_figures({})
        self._in_3d.setText("")
        self._in_2d.setText("")
        self._warnings.warn(self._reword("\n".join(brief["warnings"])) if brief else "")
        if brief is None:
            self._summary.say("")
            self._pages.offer([])
        else:
            self._fill(brief)
        self.changed.emit()

    def _fill(self, brief: Mapping[str, Any]) -> None:
        is_clear = brief["verdict"] == AGREES and not any(
            one["seen_in_fit"] for one in brief["inputs"]
        )
        names = listed([one["name"] for one in brief["inputs"]])
        say = self._summary.say if is_clear else self._summary.warn
        say(f"{brief['summary']} Compared with {names}.")
        self._in_2d.fill("", _by_zone(brief["comparisons"]), _COLOURS)
        if rows := brief["comparisons_3d"]:
            caption = "In brackets, the sections' value over the model's:"
            self._in_3d.fill(caption, _by_zone(rows), _COLOURS)
        self._pages.offer([_IN_3D] * bool(rows) + [_DESCRIPTORS, _PLOTS])

    def _plot(self) -> None:
        """Draw only once the page is opened, since Matplotlib is slow to start."""
        if self._pages.current != _PLOTS or self._is_plotted or (brief := self.shown) is None:
            return
        from napari_grainsmith.report.brief import brief_figures

        self._is_plotted = True
        try:
            self._plots.show_figures(brief_figures(brief, self._model))
        except Exception:  # the values came from a file
            self._plots.fail()


def _by_zone(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Give a row for each measure, and a column for each zone."""
    zones, titles = (list(dict.fromkeys(row[key] for row in rows)) for key in ("zone", "title"))
    cells = {(row["title"], row["zone"]): _cell(row) for row in rows}
    body = [[title, *(cells.get((title, zone), "") for zone in zones)] for title in titles]
    return [["", *(zone.capitalize() for zone in zones)], *body]


def _cell(row: Mapping[str, Any]) -> str:
    word = "unclear" if row["verdict"] == INCONCLUSIVE else row["verdict"]
    return f"{word} ({row['ratio']:.2f})" if "ratio" in row else str(word)
