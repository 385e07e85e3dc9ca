"""The step that sets a model against measured data, and writes the report."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.grains.settings import BUNDLED_GRAINS
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.choosers import LayerTicks, ModelChooser
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import row
from napari_grainsmith.plugin.curation.conversion import curated_volume, is_included
from napari_grainsmith.plugin.forms import Field, Form, heights, size
from napari_grainsmith.plugin.layers import Role, role_of, spacing_of
from napari_grainsmith.plugin.steps.scales import lacks_scale, pixel_size_option, show_scale
from napari_grainsmith.plugin.steps.shell import holds_particles, may_hold_particles
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.steps.train import is_section, sections_of
from napari_grainsmith.plugin.training.process import validate_in_process
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_FIELDS = (
    Field("pixel_size", "Pixel size (µm)", "For the layers that state none.", size, empty=""),
    Field(
        "heights",
        "Cut heights (µm)",
        "Each ticked section's distance from its particle's centre, such as: 0 auto 2.5",
        heights,
        empty="estimated",
        advanced=True,
    ),
    Field("seed", "Seed", "The same seed gives the same report.", int, advanced=True),
    Field(
        "no_correlation",
        "Leave out the distance correlation",
        "For a shell model. It is slow the first time.",
        bool,
        advanced=True,
    ),
    Field(
        "no_discriminator",
        "Leave out the discriminator",
        "For a grain model. Its second opinion takes longest.",
        bool,
        advanced=True,
    ),
)


class ValidateStep(Step):
    """From a model and measured layers to a verdict and a web page."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, ValidationSettings))
        roles, bundled = [Role.GRAIN_MODEL, Role.SHELL_MODEL], [*BUNDLED_GRAINS, *BUNDLED_SHELLS]
        self._model = ModelChooser(viewer, roles, bundled, name="model")
        self._data = LayerTicks(viewer, self._fits, self._is_likely)
        self._report: Path | None = None
        self.form.add_input("Model", "A grain model or a shell model.", self._model)
        self.form.add_input(
            "Measured", "Data that the fit did not see make the stronger test.", self._data
        )
        run = self.action(
            "Validate…", "run", "Compare, and write the report as a web page", self._run
        )
        show = self.action(
            "Open report",
            "open_report",
            "Open the page in your browser",
            self._open,
            lambda: self._report is not None,
        )
        self.lay_out(row(run, show, self.copy_button), self.jobs)
        self._model.model_changed.connect(self._data.refresh)
        self._data.ticks_changed.connect(self.refresh)

    def subject(self) -> list[Layer]:
        return (self._data.layers or self._data.offered)[:1]

    def lacks(self) -> str:
        if not self._data.offered:
            wanted = (
                "labelled particles: segment a CT scan"
                if self._of_shells()
                else "sections: segment an EBSD map"
            )
            return f"This model is compared with {wanted} first."
        if not self._data.layers:
            return "Tick the layers to compare the model with."
        return lacks_scale(self.form, "pixel_size", self._data.layers)

    def refresh(self) -> None:
        super().refresh()
        unscaled = [layer for layer in self._data.layers if spacing_of(layer) is None]
        self.form.show_field("pixel_size", bool(unscaled))
        self.form.show_field("heights", not self._of_shells())
        self.form.show_field("no_correlation", self._of_shells())
        self.form.show_field("no_discriminator", not self._of_shells())
        show_scale(self.form, "pixel_size", unscaled)

    def command(self) -> Command:
        settings, layers = self.form.settings(ValidationSettings), self._data.layers
        command = Command("validate")
        for source in (self._model.source, *layers):
            command.add_source(source)
        command.add("-o", "report.html")
        command.add_settings(
            replace(settings, pixel_size=pixel_size_option(layers, settings.pixel_size))
        )
        return command

    def _of_shells(self) -> bool:
        source = self._model.source
        return (
            source in BUNDLED_SHELLS
            if isinstance(source, str)
            else role_of(source) == Role.SHELL_MODEL
        )

    def _fits(self, layer: Layer) -> bool:
        return may_hold_particles(layer) if self._of_shells() else is_section(layer)

    def _is_likely(self, layer: Layer) -> bool:
        return holds_particles(layer) if self._of_shells() else is_included(layer)

    def _measured(self, pixel_size: float | None) -> list[Any]:
        if not self._of_shells():
            return sections_of(self._data.layers, pixel_size)
        volumes = [curated_volume(layer) for layer in self._data.layers]
        return [
            replace(one, spacing=(pixel_size,) * one.data.ndim)
            if pixel_size and not one.spacing
            else one
            for one in volumes
        ]

    def _run(self) -> None:
        settings, model = self.form.settings(ValidationSettings), self._model.model
        data = self._measured(settings.pixel_size)
        output = dialogs.choose_output("Validation report", "report.html")
        settings, of_shells = replace(settings, pixel_size=None), self._of_shells()

        def work(progress: Progress) -> str:
            if not of_shells:
                return validate_in_process(model, data, output, settings, progress)
            # Shells need no torch, and their volumes are too large to copy to another process.
            from napari_grainsmith.report.validate import validate

            return validate(model, data, output, settings, progress=progress).summary

        def show(summary: str) -> str:
            self._report = output
            return f"{summary} Wrote {output.name}."

        self.jobs.start(work, show, inputs=self._data.layers)

    def _open(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report)))
