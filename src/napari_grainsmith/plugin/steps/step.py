"""What every step has: a form, buttons that say why they are off, a job, and its command."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QApplication, QPushButton, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.commands import Command, file_name
from napari_grainsmith.plugin.controls import Fold, Note, button
from napari_grainsmith.plugin.forms import Form
from napari_grainsmith.plugin.jobs import JobBar
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import MADE_FROM_KEY, LayerData, Role, file_of, key_of, role_of
from napari_grainsmith.plugin.panels import Panel
from napari_grainsmith.plugin.view import remove_layers

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


class Step(Panel):
    """One stage of the work. A subclass makes its controls, then calls ``lay_out``."""

    def __init__(self, viewer: Viewer, form: Form) -> None:
        super().__init__(viewer)
        self.form = form
        self.jobs = JobBar(viewer)
        self.jobs.setObjectName("jobs")
        self.jobs.reword = form.reworded
        self._lacking = Note(name="lacks")
        self._conditions: list[tuple[QPushButton, Callable[[], bool]]] = []
        self._picked: Any = None
        self._older_than_pick: set[Any] = set()
        self.copy_button = self.action(
            "Copy command",
            "copy_command",
            "Copy the command line that does the same",
            self._copy_command,
            lambda: not self.lacks(),
        )

    def lacks(self) -> str:
        """Say what is missing before the step can run, if anything."""
        return ""

    def command(self) -> Command:
        """Give the command that does what the step would do now."""
        raise NotImplementedError

    def commands(self) -> list[Command]:
        """Give several commands, where one cannot do it all."""
        return [self.command()]

    def can_run(self) -> bool:
        return not self.jobs.busy and not self.lacks()

    def action(
        self,
        text: str,
        name: str,
        tooltip: str,
        act: Callable[[], object],
        when: Callable[[], bool] | None = None,
    ) -> QPushButton:
        """Make a button that is on ``when`` it can act, and whose failure is one message."""
        made = button(text, name, tooltip, lambda: self.attempt(act))
        self._conditions.append((made, when or self.can_run))
        return made

    def attempt(self, act: Callable[[], object]) -> None:
        try:
            act()
        except Cancelled:
            pass
        except Exception as error:
            self.jobs.fail(error)

    def lay_out(self, *widgets: QWidget) -> None:
        """Stack the widgets under the form, and start following the viewer.

        The form's folds go below the job's bar, so that unfolding one moves no button out of view.
        """
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 2, 6)
        layout.setSpacing(4)
        cut = widgets.index(self.jobs) + 1 if self.jobs in widgets else len(widgets)
        folds = self.form.findChildren(Fold)
        for widget in (self._lacking, self.form, *widgets[:cut], *folds, *widgets[cut:]):
            layout.addWidget(widget)
        watch_of(self.viewer).connect(self.refresh)
        self.form.changed.connect(self.refresh)
        self.jobs.busy_changed.connect(lambda: self.refresh())
        self.refresh()

    def refresh(self) -> None:
        """Bring the controls up to date with the viewer and the form."""
        self._lacking.warn(self.lacks())
        for control, condition in self._conditions:
            control.setEnabled(condition())

    def pick(self, layer: Layer | None) -> None:
        """Make a layer the `latest`, until a newer one comes, and show the subject."""
        self._picked = None if layer is None else layer.unique_id
        self._older_than_pick = {one.unique_id for one in self.viewer.layers}
        self.show_subject()

    def latest(self, *views: Sequence[Layer | None]) -> list[Layer]:
        """Of several views, give the one whose last layer was added or picked last."""
        places = {layer.unique_id: place for place, layer in enumerate(self.viewer.layers)}

        def recency(layers: list[Layer]) -> tuple[bool, bool, int]:
            key = layers[-1].unique_id
            return key not in self._older_than_pick, key == self._picked, places[key]

        there = [[one for one in v if one is not None and one.unique_id in places] for v in views]
        return max(filter(None, there), key=recency, default=[])

    def add_results(self, source: Layer, results: Sequence[LayerData]) -> list[Layer]:
        """Add labels in place of the earlier ones from ``source``, so that no fit takes both.

        Those that were curated or saved stay, and are only left out of the fits. So do those that
        another step is showing.
        """
        from napari_grainsmith.plugin.curation.conversion import is_edited, review_of, set_included

        for _, keywords, _ in results:
            keywords["metadata"][MADE_FROM_KEY] = key_of(source)
        with watch_of(self.viewer).as_one_change():
            for earlier in self.results_of(source):
                is_kept = is_edited(earlier) or review_of(earlier).accepted or file_of(earlier)
                is_in_use = earlier.visible or earlier in self.viewer.layers.selection
                if is_kept or (is_in_use and not self.is_open):
                    set_included(earlier, False)
                else:
                    remove_layers(self.viewer, [earlier])
            return self.add_layers(results)

    def results_of(self, source: Layer | None) -> list[Layer]:
        """Give the layers that ``add_results`` added for this one."""
        if source is None:
            return []
        layers = [one for one in self.viewer.layers if role_of(one) != Role.STROKES]
        return [one for one in layers if one.metadata.get(MADE_FROM_KEY) == key_of(source)]

    def save(self, layers: Sequence[Layer], what: str) -> None:
        """Ask where to save each layer, and write it as napari's Save dialog would."""
        from napari_grainsmith.plugin.writers import save_layer

        written = []
        for layer in layers:
            written += save_layer(dialogs.choose_output(what, file_name(layer)), layer)
            self.jobs.say(f"Saved {', '.join(path.name for path in written)}.")

    def save_in_folder(self, layers: Sequence[Layer], title: str) -> None:
        """Ask once for a folder, and write each layer there under its own name."""
        from napari_grainsmith.plugin.writers import save_layer

        names = [file_name(layer) for layer in layers]
        if len({name.casefold() for name in names}) < len(names):
            raise InputError("Two of these layers would get the same file name. Rename one.")
        folder = dialogs.choose_folder(title)
        if present := [name for name in names if (folder / name).exists()]:
            dialogs.choose(f"{folder} already holds {', '.join(present)}.", ["Replace"])
        for layer, name in zip(layers, names, strict=True):
            save_layer(folder / name, layer)
        self.jobs.say(f"Saved {counted(len(layers), 'layer')} in {folder}.")

    def _copy_command(self) -> None:
        commands = self.commands()
        text = "\n".join(command.text() for command in commands)
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(text)
        to_save = dict.fromkeys(what for command in commands for what in command.to_save)
        first = [f"Before you run it, save {', '.join(to_save)}."]
        self.jobs.say(f"Copied: {text}", first if to_save else [])


def counted(count: int, noun: str) -> str:
    """Spell, for example, ``1,200 grains``."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
