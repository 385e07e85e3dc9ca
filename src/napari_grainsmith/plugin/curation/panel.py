"""The panel in which particles and grains are corrected and reviewed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

from napari_grainsmith.compute.memory import format_bytes
from napari_grainsmith.curation.edits import Edit
from napari_grainsmith.curation.files import in_memory
from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.controls import LayerChooser, Note, button, row, when_destroyed
from napari_grainsmith.plugin.curation.conversion import ON_FILE_KEY, image_of, save_curated
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.curation.reviewer import Reviewer
from napari_grainsmith.plugin.curation.sections import SectionTools
from napari_grainsmith.plugin.curation.tools import Tool, Tools
from napari_grainsmith.plugin.curation.tracking import Curations, LayerCuration
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layers import Role, full_data, placed_like
from napari_grainsmith.plugin.panels import Panel

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Labels, Layer

_TOOLS = {
    Tool.MERGE: (
        "Merge two labels",
        "J",
        "Join two labels that are one particle or grain.\n"
        "Click the label to keep, then its neighbour.",
    ),
    Tool.DELETE: (
        "Delete with its row",
        "D",
        "Click something that is no particle or grain, such as a speck of dirt.\n"
        "Unlike a rejected label, it leaves the table too, and only Undo brings it back.",
    ),
    Tool.SPLIT: (
        "Split by clicks",
        "S",
        "Divide a label where Grainsmith finds its neck or its grain boundary.\n"
        "Click once in each piece, then press Enter.",
    ),
    Tool.CUT: (
        "Cut along a line",
        "K",
        "Divide a label exactly where you draw: drag a line across it.\n"
        "In a volume, the line cuts through every slice.",
    ),
}
_HELD = "QPushButton { padding: 4px 0; } QPushButton:checked { background: #0b6bcb; color: white; }"


class CuratePanel(Panel):
    """Merge, delete, split and review the labels of a CT scan or an EBSD map."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._viewer = napari_viewer
        self._curation: LayerCuration | None = None
        self._is_section = False
        self._tools: Tools | None = None
        # Each message goes as soon as the state that it speaks of has passed.
        self._saved_state: tuple[Any, ...] | None = None
        self._said_state: tuple[Any, ...] | None = None
        self._build()
        when_destroyed(self, self._release_tools)
        self._curations.changed.connect(self._refresh)
        self._chooser.layer_changed.connect(self._curations.catch_up_soon)
        self._chooser.activated.connect(lambda: self.show_subject())
        self.open_changed.connect(lambda: self._curations.catch_up())
        napari_viewer.dims.events.ndisplay.connect(self._show_tool)
        self._curations.catch_up()

    def _build(self) -> None:
        self._chooser = LayerChooser(self._viewer, Role.PARTICLES, Role.SECTION)
        self._chooser.setToolTip("The particles or grains to curate.")
        self._curations = Curations(self._viewer, self._wanted_layer)
        self._bar = JobBar(self._viewer)
        self._lacks = Note(name="lacks")
        self._load = button("Load into memory", "load", "Make a copy to edit.", self._load_copy)
        self._measure = button(
            "Measure", "measure", "Measure the labels.", self._curations.measure_again
        )
        self._save = button(
            "Save…",
            "save",
            "Write this layer's labels, table and review to files of your choice.",
            self._ask_to_save,
        )
        self._undo, self._redo = (
            button(name.title(), name, tip, partial(self._step, name))
            for name, tip in (
                ("undo", "Take back this layer's last edit or verdict (Ctrl+Z)."),
                ("redo", "Do again what was undone (Ctrl+Shift+Z)."),
            )
        )
        self._held: dict[Tool, QPushButton] = {}
        for tool, (words, key, tip) in _TOOLS.items():
            made = button(f"{words} ({key})", tool, tip, partial(self._toggle, tool))
            made.setCheckable(True)
            made.setStyleSheet(_HELD)
            self._held[tool] = made
        self._hint = Note(name="hint")
        self._apply = button("Split (Enter)", "apply", "Split at the points.", self._finish_split)
        self._apply.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._reviewer = Reviewer(self._viewer, self._attempt, self.show_subject)
        self._sections = SectionTools(self._viewer, self._choose)
        self._section_tab = self._reviewer.tabs.addTab(self._sections, "Section")
        tip = "The section's centre and pores, its grains' angles, and which sections to train on."
        self._reviewer.tabs.setTabToolTip(self._section_tab, tip)
        merge, delete, split, cut = self._held.values()
        self._body = _column(
            row(merge, delete), row(split, cut), row(self._hint, self._apply), self._reviewer
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(3)
        top = row(self._chooser, self._undo, self._redo, self._save)
        # Measuring comes last, so that its bar does not push the table from under the mouse.
        for widget in (top, self._lacks, self._load, self._measure, self._bar, self._body):
            layout.addWidget(widget)
        layout.addWidget(self._curations)
        layout.setAlignment(Qt.AlignmentFlag.AlignTop)

    def subject(self) -> list[Layer]:
        return [] if (layer := self._chooser.layer) is None else [layer]

    def save_to(self, path: str | Path) -> None:
        """Save the chosen layer, off the main thread."""
        if (layer := self._chooser.layer) is None:
            return
        data, keywords, _ = layer.as_layer_data_tuple()
        data = data.copy() if isinstance(data, np.ndarray) else data
        metadata, state = dict(keywords["metadata"]), self._state()

        def done(paths: list[Path]) -> str:
            layer.metadata[ON_FILE_KEY] = metadata.get(ON_FILE_KEY)
            self._saved_state = self._state()
            if state != self._saved_state:
                return f"{paths[0].name} holds {layer.name} as it was when you pressed Save."
            return f"Saved {paths[0].name}{', with its side files' if paths[1:] else ''}."

        self._saved_state = None
        self._bar.start(partial(save_curated, path, data, keywords | {"metadata": metadata}), done)

    def _state(self) -> tuple[Any, ...]:
        """Give a value that changes with the chosen layer, and with whatever is done to it."""
        if (layer := self._chooser.layer) is None:
            return ()
        # Only the open step would notice a script's edit.
        is_watched = self._curation is not None
        return layer.unique_id, history_of(layer).version, *layer.scale, *layer.units, is_watched

    def _release_tools(self) -> None:
        if self._tools is not None:
            self._tools.release()

    def _choose(self, layer: Labels) -> None:
        self._chooser.choose(layer)
        self.show_subject()

    def _wanted_layer(self) -> Labels | None:
        return self._chooser.layer if self.is_open else None

    def _refresh(self) -> None:
        layer, curation = self._chooser.layer, self._curations.current
        is_section = curation is not None and image_of(curation.layer).is_section
        if curation is not self._curation or is_section != self._is_section:
            self._switch_to(curation, is_section)
        is_unloaded = self._wanted_layer() is not None and curation is None
        if layer is None:
            self._lacks.say("Segment a CT scan or an EBSD map first, or open a label image.")
        elif is_unloaded:
            size = format_bytes(full_data(layer).nbytes)
            self._lacks.say(f"{layer.name} is read from its file. To edit it, load its {size}.")
        else:
            self._lacks.say("")
        self._load.setVisible(is_unloaded)
        self._save.setEnabled(layer is not None)
        is_unmeasured = curation is not None and curation.measured is None
        self._measure.setVisible(is_unmeasured and not self._curations.bar.busy)
        self._body.setVisible(curation is not None)
        self._reviewer.tabs.setTabVisible(self._section_tab, is_section)
        history = None if curation is None else history_of(curation.layer)
        self._undo.setEnabled(history is not None and history.can_undo)
        self._redo.setEnabled(history is not None and history.can_redo)
        state = self._state()
        if self._saved_state is not None and (is_unmeasured or state != self._saved_state):
            self._saved_state = None
            self._bar.say("")
        if state != self._said_state:
            self._say("")
        self._reviewer.refresh()
        self._sections.refresh()

    def _switch_to(self, curation: LayerCuration | None, is_section: bool) -> None:
        tools, self._tools = self._tools, None
        if tools is not None:
            tools.close()
        self._curation, self._is_section = curation, is_section
        self._reviewer.switch_to(curation)
        self._sections.switch_to(curation if is_section else None)
        self._say("")
        if curation is not None:
            reviewer = self._reviewer
            self._tools = Tools(
                self._viewer,
                curation.layer,
                reviewer,
                self._sections.centre,
                self._attempt,
                self._show_tool,
            )
            keys = {key: partial(self._toggle, tool) for tool, (_, key, _) in _TOOLS.items()}
            # napari's own keys would undo too, but not say what.
            keys["Control-Z"] = partial(self._step, "undo")
            keys["Control-Shift-Z"] = partial(self._step, "redo")
            self._tools.bind(
                keys | {"N": reviewer.go_on, "A": reviewer.accept, "R": reviewer.reject}
            )
        self._show_tool()

    def _attempt(self, plan: Callable[..., Edit], *arguments: Any) -> bool:
        assert self._curation is not None
        try:
            outcome = self._curation.make(plan, *arguments)
        except InputError as error:
            self._hint.warn(str(error))
            return False
        self._curations.catch_up()
        self._say(outcome)
        return True

    def _say(self, outcome: str) -> None:
        self._said_state = self._state()
        hint = "" if self._tools is None else self._tools.hint
        self._hint.say(f"{outcome} {hint}".strip() or "Pick a tool, or paint with napari's brush.")

    def _toggle(self, tool: Tool) -> None:
        self._curations.catch_up()  # the layer may just have been removed
        if self._tools is not None:
            self.show_subject()
            self._tools.take(None if self._tools.tool == tool else tool)

    def _finish_split(self) -> None:
        if self._tools is not None:
            self._tools.finish_split()

    def _step(self, direction: str) -> None:
        if self._curation is not None:
            outcome = getattr(history_of(self._curation.layer), direction)()
            self._curations.catch_up()
            self._say(outcome)

    def _show_tool(self) -> None:
        tools = self._tools
        for tool, held in self._held.items():
            held.setChecked(tools is not None and tools.tool == tool)
        self._apply.setVisible(tools is not None and tools.tool == Tool.SPLIT)
        self._apply.setEnabled(tools is not None and len(tools.points) > 1)
        self._say("")

    def _ask_to_save(self) -> None:
        if (layer := self._chooser.layer) is not None:
            on_file = image_of(layer).on_file
            name = on_file.path.with_suffix(".tif").name if on_file else f"{layer.name}.tif"
            with suppress(Cancelled):
                self.save_to(dialogs.choose_output("labels", name))

    def _load_copy(self) -> None:
        if (layer := self._chooser.layer) is None:
            return

        def done(data: np.ndarray) -> None:
            kept = {"metadata": dict(layer.metadata), "features": layer.features}
            keywords = kept | placed_like(layer) | {"name": f"{layer.name} (in memory)"}
            self._choose(*self.add_layers([(data, keywords, "labels")]))

        self._bar.start(partial(in_memory, full_data(layer), layer.name), done, inputs=[layer])


def _column(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return holder
