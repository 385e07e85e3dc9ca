"""The step that trains the grain model, in a process of its own."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from qtpy.QtCore import QStandardPaths

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.choosers import LayerTicks
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.curation.conversion import curated_section, is_included, set_included
from napari_grainsmith.plugin.forms import Field, Form, heights, size
from napari_grainsmith.plugin.layers import LayerData, Role, role_of, spacing_of, value_of
from napari_grainsmith.plugin.model_layers import grain_model_layer
from napari_grainsmith.plugin.steps.scales import lacks_scale, pixel_size_option, show_scale
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.training.inferred import InferredGrains
from napari_grainsmith.plugin.training.monitor import Monitor
from napari_grainsmith.plugin.training.process import train_in_process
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

    from napari_grainsmith.sections.section import Section

_FIELDS = (
    Field("pixel_size", "Pixel size (µm)", "For the sections that state none.", size, empty=""),
    Field(
        "steps",
        "Steps",
        "Of the GAN. 0 skips it. Left empty, it stops when it has nothing more to learn.",
        int,
        empty="automatic",
    ),
    Field(
        "heights",
        "Cut heights (µm)",
        "Each ticked section's distance from its particle's centre, such as: 0 auto 2.5",
        heights,
        empty="estimated",
        advanced=True,
    ),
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
    """Give where checkpoints are kept, so that training can resume after napari was closed."""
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
        self._model = LayerChooser(viewer, Role.GRAIN_MODEL, name="model")
        self._model.setToolTip("The model that Save writes.")
        self._model.setParent(self)
        self._model.hide()
        self._inferred, self._monitor = InferredGrains(), Monitor(viewer)
        self._updates: SimpleQueue[TrainingUpdate] = SimpleQueue()
        self._last_run: tuple[list[Layer], list[Section], TrainingSettings, Path] | None = None
        self.jobs.cancel_button.setText("Stop")
        self.jobs.cancel_button.setToolTip("Stop, and keep the checkpoint for Resume")
        self.jobs.cancelled_text = "Stopped."
        self.jobs.polled.connect(self._take_updates)
        train = self.action(
            "Train", "run", "Train from the beginning", lambda: self._run(resume=False)
        )
        resume = self.action(
            "Resume",
            "resume",
            "Go on from the last checkpoint of these sections",
            lambda: self._run(resume=True),
            self._can_resume,
        )
        use = self.action(
            "Use this model",
            "use_model",
            "End the training here, and finish the best model so far",
            self._finish_now,
            lambda: self._last_run is not None and self._monitor.step is not None,
        )
        save = self.action(
            "Save…",
            "save",
            "Save the grain model",
            self._save,
            lambda: self._model.layer is not None,
        )
        buttons = row(train, resume, use), row(save, self.copy_button)
        self.lay_out(*buttons, self.jobs, self._inferred, self._monitor)
        self._sections.ticks_changed.connect(self.refresh)
        self._model.layer_changed.connect(self._show_inferred)
        self._show_inferred()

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
        super().refresh()
        unscaled = [layer for layer in self._sections.layers if spacing_of(layer) is None]
        self.form.show_field("pixel_size", bool(unscaled))
        show_scale(self.form, "pixel_size", unscaled)

    def command(self) -> Command:
        settings, layers = self.form.settings(TrainingSettings), self._sections.layers
        command = Command("fit-grains")
        for layer in layers:
            command.add_source(layer)
        command.add("-o", "grains.npz")
        command.add_settings(
            replace(settings, pixel_size=pixel_size_option(layers, settings.pixel_size))
        )
        return command

    def _output(self) -> Path:
        """Name the run by what is quick to read. The checkpoint itself refuses other data."""
        sections = [(layer.name, layer.data.shape) for layer in self._sections.layers]
        key = repr((sections, *(self.form.text(name) for name in ("seed", "preset", "heights"))))
        return training_folder() / hashlib.sha256(key.encode()).hexdigest()[:12] / "grains.npz"

    def _can_resume(self) -> bool:
        return self.can_run() and checkpoint_path(self._output()).is_file()

    def _run(self, *, resume: bool) -> None:
        layers, settings = self._sections.layers, self.form.settings(TrainingSettings)
        sections = sections_of(layers, settings.pixel_size)
        if not resume:
            self._monitor.clear()
        self._last_run = layers, sections, replace(settings, resume=resume), self._output()
        self._start(*self._last_run)

    def _finish_now(self) -> None:
        # The model in an update lacks the last corrections and the texture. A run that is resumed
        # with no steps left adds them.
        assert self._last_run is not None
        _, sections, settings, output = self._last_run
        self._last_run = None
        self._start(
            [], sections, replace(settings, resume=True, steps=self._monitor.step or 1), output
        )
        self.refresh()

    def _start(
        self, layers: list[Layer], sections: list[Section], settings: TrainingSettings, output: Path
    ) -> None:
        report = self._updates.put
        self._inferred.show_model(None)  # an earlier model's numbers must not pass for this run's

        def work(progress: Progress) -> LayerData:
            model = train_in_process(sections, output, settings, progress, report)
            return grain_model_layer(model, "grain model")

        self.jobs.start(work, self._show, inputs=layers)

    def _take_updates(self) -> None:
        while not self._updates.empty():
            self._monitor.add(self._updates.get())
            self.refresh()

    def _show(self, result: LayerData) -> str:
        from napari_grainsmith.report.fit_text import outcome

        self._last_run = None
        [layer] = self.add_layers([result])
        self.show_subject()
        model = value_of(layer)
        record = model.provenance
        self._monitor.finish(record["history"])
        left_out = [section["name"] for section in record["sections"] if not section["used"]]
        unused = f"Left out: {', '.join(left_out)}. " if left_out else ""
        return f"{outcome(model)} {unused}Next: Generate."

    def _show_inferred(self) -> None:
        layer = self._model.layer
        self._inferred.show_model(None if layer is None else value_of(layer))

    def _save(self) -> None:
        assert self._model.layer is not None
        self.save([self._model.layer], "Grain model")
