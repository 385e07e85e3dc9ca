"""The step that trains the grain model, in a process of its own."""

from __future__ import annotations

import hashlib
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from qtpy.QtCore import QStandardPaths

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.choosers import LayerTicks
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, Note, row
from napari_grainsmith.plugin.curation.conversion import (
    curated_section,
    is_included,
    knows_pores,
    set_included,
)
from napari_grainsmith.plugin.forms import Field, Form, size
from napari_grainsmith.plugin.layers import LayerData, Role, role_of, spacing_of, value_of
from napari_grainsmith.plugin.model_layers import grain_model_layer
from napari_grainsmith.plugin.project import current
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.scales import lacks_scale, pixel_size_option, show_scale
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.training import runs
from napari_grainsmith.plugin.training.choice import (
    ENOUGH_TO_FIT,
    GAPS_FIELD,
    HEIGHTS_FIELD,
    CutHeights,
    held_out,
    listed,
)
from napari_grainsmith.plugin.training.inferred import InferredGrains
from napari_grainsmith.plugin.training.monitor import Monitor
from napari_grainsmith.plugin.training.resumable import Resumable, checksums, in_dock_words
from napari_grainsmith.plugin.training.runs import Run
from napari_grainsmith.sections.side import at_heights
from napari_grainsmith.training.settings import (
    DEVICES,
    PRESETS,
    TrainingSettings,
    TrainingUpdate,
    checkpoint_path,
)

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.grains.model import GrainModel
    from napari_grainsmith.sections.section import Section

_FIELDS = (
    Field("pixel_size", "Pixel size (µm)", "For the sections that state none.", size, empty=""),
    GAPS_FIELD,
    Field(
        "hold_out",
        "Hold out",
        "How many of the ticked sections to keep from the fit, so that Validate can test the model "
        f"on them. Left empty, a few are held out as long as {ENOUGH_TO_FIT} remain.",
        int,
        empty="automatic",
    ),
    Field(
        "steps",
        "Steps",
        "Of the GAN, the neural network that refines the fit. 0 skips it. Left empty, it stops "
        "when it has nothing more to learn.",
        int,
        empty="automatic",
    ),
    HEIGHTS_FIELD,
    Field(
        "seed",
        "Seed",
        "The same seed gives the same model on the same computer.",
        int,
        advanced=True,
    ),
    Field(
        "preset",
        "Preset",
        "“paper” gives the published model and its long schedule.",
        choices=PRESETS,
        advanced=True,
    ),
    Field(
        "device", "Device", "“auto” takes a GPU where there is one.", choices=DEVICES, advanced=True
    ),
)


def training_folder() -> Path:
    """Give where runs are kept without a project, so that they resume after napari was closed."""
    cache = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericCacheLocation)
    return Path(cache) / "napari-grainsmith" / "training"


def is_section(layer: Layer) -> bool:
    return role_of(layer) == Role.SECTION


def sections_of(layers: list[Layer], pixel_size: float | None) -> list[Section]:
    """Give the layers as they were curated. ``pixel_size`` is for those that state none."""
    return [curated_section(one, None if spacing_of(one) else pixel_size) for one in layers]


class TrainStep(Step):
    """From sections to a grain model."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, TrainingSettings))
        self._sections = LayerTicks(viewer, is_section, is_included, set_included)
        self.form.add_input("Sections", "Cuts through particles of one material.", self._sections)
        self._heights = CutHeights(self.form, self._sections)
        self._held_out = Note(name="held_out")
        self._model = LayerChooser(viewer, Role.GRAIN_MODEL, name="model")
        self._model.setToolTip("The grain model that is shown and saved.")
        self._monitor, self._resumable = Monitor(viewer), Resumable()
        self._inferred = InferredGrains(self._monitor)
        self._updates: SimpleQueue[TrainingUpdate] = SimpleQueue()
        self._training: Path | None = None  # the folder of the run in progress
        self.jobs.reword = self._reworded
        self.jobs.cancel_button.setText("Stop")
        self.jobs.cancel_button.setToolTip("Stop, and keep the run for Resume")
        self.jobs.cancelled_text = "Stopped."
        self.jobs.polled.connect(self._take_updates)
        self.jobs.busy_changed.connect(self._busy_changed)
        train = self.action("Train", "run", "Train from the beginning", self._train)
        save = self.action(
            "Save…",
            "save",
            "Save the grain model",
            self._save,
            lambda: self._model.layer is not None,
        )
        self._run_buttons = row(
            self.action(
                "Resume",
                "resume",
                "Go on with the stopped run, from where it last saved",
                self._resume,
                lambda: not self.jobs.busy and self._resumable.run is not None,
            ),
            self.action(
                "Use this model",
                "use_model",
                "End the run here, and finish its best model so far",
                lambda: self._resume(end_here=True),
                self._has_model_so_far,
            ),
            self.action(
                "Discard",
                "discard",
                "Delete the stopped run. Your layers stay",
                self._discard,
                lambda: not self.jobs.busy and self._resumable.folder is not None,
            ),
        )
        self.lay_out(
            row(train, save, self.copy_button),
            self._held_out,
            self._run_buttons,
            self._resumable,
            self.jobs,
            self._model,
            self._inferred,
        )
        self._sections.ticks_changed.connect(self._ticked)
        self._resumable.chosen.connect(self.refresh)
        self._model.layer_changed.connect(self._model_changed)
        self.open_changed.connect(self._look_again)
        self._show_model()

    def subject(self) -> list[Layer]:
        model = self._model.layer
        return self._sections.layers[:1] if model is None else [model]

    def lacks(self) -> str:
        if not self._sections.offered:
            return "Segment an EBSD map first, or open an image with a label per grain."
        if not self._sections.layers:
            return "Tick at least one section."
        return lacks_scale(self.form, "pixel_size", self._sections.layers)

    def refresh(self) -> None:
        ticked, busy = self._sections.layers, self.jobs.busy
        if busy:
            self._resumable.hide()
        else:
            steps = None
            with suppress(InputError):
                steps = self.form.value("steps")
            self._resumable.offer(self._parents(), ticked, steps, self._older_run())
        super().refresh()
        self._run_buttons.setVisible(busy or self._resumable.folder is not None)
        self._model.setVisible(len(self._model.layers) > 1 and not busy)
        self._say_what_is_held_out()
        unscaled = [layer for layer in ticked if spacing_of(layer) is None]
        self.form.show_field("pixel_size", bool(unscaled))
        self.form.show_field("gaps_are_pores", not all(map(knows_pores, ticked)))
        show_scale(self.form, "pixel_size", unscaled)

    def command(self) -> Command:
        settings, layers, _ = self._plan(self.form.value("hold_out"))
        command = Command("fit-grains")
        for layer in layers:
            command.add_source(layer)
        command.add("-o", "grains.npz")
        command.add_settings(
            replace(settings, pixel_size=pixel_size_option(layers, settings.pixel_size))
        )
        return command

    def _plan(
        self, count: int | None
    ) -> tuple[TrainingSettings, list[Layer], list[tuple[Layer, float | None]]]:
        """Give the fit's settings and layers, and each held-out layer with its typed height."""
        settings, layers = self.form.settings(TrainingSettings), self._sections.layers
        typed = settings.heights or (None,) * len(layers)
        if len(typed) != len(layers):
            raise InputError(
                f"`heights` has {len(typed)} entries for {len(layers)} ticked sections. Give one "
                "for each, also for those that are held out."
            )
        keys = {layer.unique_id for layer in held_out(layers, count)}
        pairs = list(zip(layers, typed, strict=True))
        fitted = [pair for pair in pairs if pair[0].unique_id not in keys]
        settings = replace(settings, heights=settings.heights and tuple(own for _, own in fitted))
        held = [pair for pair in pairs if pair[0].unique_id in keys]
        return settings, [layer for layer, _ in fitted], held

    def _say_what_is_held_out(self) -> None:
        layers = self._sections.layers
        try:
            names = [layer.name for layer in held_out(layers, self.form.value("hold_out"))]
        except InputError as error:
            self._held_out.warn(str(error) if layers else "")
            return
        self._held_out.setToolTip("\n".join(names))
        if not layers or self.jobs.busy:
            self._held_out.say("")
        elif names:
            left = len(layers) - len(names)
            self._held_out.say(f"Train fits {left}, and holds out {listed(names)} for Validate.")
        else:
            self._held_out.say("None is held out, so these give Validate no independent test.")

    def _parents(self) -> list[Path]:
        """Give the folders that hold runs. New ones go into the first."""
        project = current.project_folder(self.viewer)
        return [training_folder()] if project is None else [project / "training", training_folder()]

    def _older_run(self) -> Run | None:
        """Find a checkpoint that an earlier release named by the ticked layers, and kept alone."""
        layers = self._sections.layers
        sections = [(layer.name, layer.data.shape) for layer in layers]
        key = repr((sections, *(self.form.text(name) for name in ("seed", "preset", "heights"))))
        folder = training_folder() / hashlib.sha256(key.encode()).hexdigest()[:12]
        with suppress(InputError, OSError):
            has_checkpoint = checkpoint_path(folder / runs.MODEL_NAME).is_file()
            if has_checkpoint and not runs.is_run(folder) and not self.lacks():
                return Run(folder, self.form.settings(TrainingSettings), [], {})
        return None

    def _has_model_so_far(self) -> bool:
        if self.jobs.busy:
            return self._training is not None and self._monitor.step is not None
        return self._resumable.run is not None and self._resumable.run.step is not None

    def _train(self) -> None:
        name = f"{time.strftime('%Y%m%d-%H%M')}-{uuid.uuid4().hex[:6]}"
        self._begin(self._parents()[0] / name, self.form.value("hold_out"))

    def _begin(self, folder: Path, count: int | None, *, end_here: bool = False) -> None:
        settings, layers, held = self._plan(count)
        sections = sections_of(layers, settings.pixel_size)
        others = sections_of([layer for layer, _ in held], settings.pixel_size)
        others = at_heights(others, [height for _, height in held])
        # The saved sections state their scale.
        own = replace(settings, pixel_size=None)
        recipe = recipe_of("fit_grains", layers, settings)
        new = Run(folder, own, checksums(self._sections.layers), recipe)
        report = self._updates.put

        def train(progress: Progress) -> tuple[Run, GrainModel]:
            reported: list[int] = []

            def on_update(update: TrainingUpdate) -> None:
                reported.append(update.step)
                report(update)

            try:
                run = new.begun(sections, others)
                runs.clear_up(run)
                return run, run.train(progress, on_update, end_here=end_here)
            except InputError:
                if not reported:  # Resume would only meet the same refusal
                    new.withdraw()
                raise

        self._start(folder, train, layers, end_here)

    def _resume(self, *, end_here: bool = False) -> None:
        if self.jobs.busy:
            assert self._training is not None
            run = Run.read(self._training)
        else:
            earlier = self._resumable.folder
            self._look_again()  # another window may have finished it, or the project moved
            if self._resumable.run is None or self._resumable.folder != earlier:
                raise InputError("That run has been finished, moved or discarded meanwhile.")
            run = self._resumable.run
        if not run.inputs:
            self._begin(run.folder, 0, end_here=end_here)
            return
        report = self._updates.put

        def train(progress: Progress) -> tuple[Run, GrainModel]:
            return run, run.train(progress, report, end_here=end_here)

        self._start(run.folder, train, [], end_here)

    def _start(
        self,
        folder: Path,
        train: Callable[[Progress], tuple[Run, GrainModel]],
        layers: list[Layer],
        end_here: bool,
    ) -> None:
        def work(progress: Progress) -> tuple[Run, LayerData]:
            run, model = train(progress)
            result, recipe = grain_model_layer(model, "grain model"), run.recipe
            if recipe and end_here:  # with fewer steps than were asked for
                steps = {"steps": model.provenance["settings"]["steps"]}
                recipe = recipe | {"settings": recipe["settings"] | steps}
            return run, with_recipe([result], recipe)[0] if recipe else result

        if not self.jobs.busy:
            self._monitor.clear()
        self._training = None if end_here else folder
        self._resumable.forget_choice()
        # An earlier model's numbers must not pass for this run's.
        self._inferred.show_model(None, with_monitor=True)
        self.jobs.start(work, self._show, inputs=layers)
        self.refresh()

    def _discard(self) -> None:
        assert self._resumable.folder is not None
        runs.discard(self._resumable.folder)
        self.jobs.say("Discarded the run.")
        self._look_again()
        self._show_model()

    def _busy_changed(self, busy: bool) -> None:
        self._look_again()
        if self._monitor.step is None and not busy:  # there are no curves to leave in view
            self._show_model()

    def _look_again(self, *_: object) -> None:
        self._resumable.look_again()
        self.refresh()

    def _ticked(self) -> None:
        self._heights.follow()
        self.refresh()

    def _take_updates(self) -> None:
        while not self._updates.empty():
            self._monitor.add(self._updates.get())
            self.refresh()

    def _show(self, finished: tuple[Run, LayerData]) -> str:
        from napari_grainsmith.report.fit_text import outcome

        run, result = finished
        [layer] = self.add_layers([result])
        model = value_of(layer)
        record = model.provenance
        self._monitor.finish(record["history"])
        self._inferred.show_model(model, with_monitor=bool(record["steps"]))
        self.show_subject()
        with suppress(InputError):  # at worst, Resume is offered once more
            replace(run, finished=True).write()
        left_out = [section["name"] for section in record["sections"] if not section["used"]]
        unused = f"Left out: {', '.join(left_out)}. " if left_out else ""
        return f"{outcome(model)} {unused}Next: {'Validate' if run.held_out else 'Generate'}."

    def _model_changed(self) -> None:
        if not self.jobs.busy:
            self.jobs.say("")  # the last fit's outcome is not this model's
        self._show_model()

    def _show_model(self) -> None:
        if not self.jobs.busy:
            layer = self._model.layer
            self._inferred.show_model(None if layer is None else value_of(layer))
        self.refresh()

    def _reworded(self, message: str) -> str:
        return self.form.reworded(in_dock_words(message))

    def _save(self) -> None:
        assert self._model.layer is not None
        self.save([self._model.layer], "Grain model")
