"""The step that sets a model against measured data, and writes the report."""

from __future__ import annotations

import shutil
import tempfile
import time
import uuid
import weakref
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.grains.settings import BUNDLED_GRAINS
from napari_grainsmith.io.atomic import write_text
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.choosers import ModelChooser
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import Note, row
from napari_grainsmith.plugin.curation.conversion import curated_volume, knows_pores
from napari_grainsmith.plugin.forms import Field, Form, size
from napari_grainsmith.plugin.layers import Role, role_of, spacing_of
from napari_grainsmith.plugin.project import current
from napari_grainsmith.plugin.project.recipes import RECIPE_KEY, recipe_of
from napari_grainsmith.plugin.steps.scales import lacks_scale, pixel_size_option, show_scale
from napari_grainsmith.plugin.steps.shell import may_hold_particles
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.steps.train import is_section, sections_of
from napari_grainsmith.plugin.training.choice import (
    GAPS_FIELD,
    HEIGHTS_FIELD,
    CutHeights,
    listed,
    spelt,
)
from napari_grainsmith.plugin.training.process import validate_in_process
from napari_grainsmith.plugin.training.unseen import Subject, UnseenTicks
from napari_grainsmith.plugin.training.verdict import Verdict
from napari_grainsmith.project.document import made_from
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_REPORTS = "reports"
_FIELDS = (
    Field("pixel_size", "Pixel size (µm)", "For the layers that state none.", size, empty=""),
    GAPS_FIELD,
    HEIGHTS_FIELD,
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
    """From a model and measured layers to a verdict, its plots and a web page."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, ValidationSettings))
        roles, bundled = [Role.GRAIN_MODEL, Role.SHELL_MODEL], [*BUNDLED_GRAINS, *BUNDLED_SHELLS]
        self._model = ModelChooser(viewer, roles, bundled, name="model")
        self._data = UnseenTicks(viewer, self._chosen(), self._fits, self.jobs.fail)
        self._heights = CutHeights(self.form, self._data)
        self._seen, self._verdict = Note(name="seen"), Verdict(viewer, self.form.reworded)
        self._temporary: Path | None = None
        self._outcome: str | None = None
        self.form.add_input("Model", "A grain model or a shell model.", self._model)
        self.form.add_input(
            "Measured",
            "Only data that the fit did not see are an independent test, so those are ticked.",
            self._data,
        )
        run = self.action("Validate", "run", "Compare the model with the ticked layers", self._run)
        show, save = (
            self.action(text, name, tooltip, act, lambda: self._report() is not None)
            for text, name, tooltip, act in (
                ("Open report", "open_report", "Open the full report in your browser", self._open),
                ("Save…", "save", "Save the report as one web page", self._save),
            )
        )
        buttons = row(run, show, save, self.copy_button)
        self.lay_out(buttons, self._seen, self.jobs, self._verdict)
        self._model.model_changed.connect(self._choose)
        self._data.ticks_changed.connect(self._ticked)
        self._verdict.changed.connect(self.refresh)
        self.jobs.busy_changed.connect(self._ended)
        self._verdict.choose(self._data.subject.identity, self._model.model)

    def subject(self) -> list[Layer]:
        return (self._data.layers or self._data.offered)[:1]

    def lacks(self) -> str:
        offered = self._data.offered
        if not offered:
            wanted = (
                "labelled particles: segment a CT scan"
                if self._of_shells()
                else "sections: segment an EBSD map"
            )
            return f"This model is compared with {wanted} first."
        if self._data.checking:
            return "Checking which of these the fit saw…"
        if self._data.layers:
            return lacks_scale(self.form, "pixel_size", self._data.layers)
        if not all(map(self._data.is_seen, offered)):
            return "Tick the layers to compare the model with."
        remedy = "Segment another scan" if self._of_shells() else "Hold some out in Train grains"
        return (
            f"The fit saw all of these, so they give no independent test. {remedy}, or tick them "
            "to check only that the fit worked."
        )

    def refresh(self) -> None:
        super().refresh()
        layers, brief = self._data.layers, self._verdict.shown
        seen = [layer.name for layer in layers if self._data.is_seen(layer)]
        is_said = brief and seen == [one["name"] for one in brief["inputs"] if one["seen_in_fit"]]
        self._seen.warn(
            f"This is no independent test, because the fit saw {listed(seen)}."
            if seen and not is_said
            else ""
        )
        stated = spelt([self._data.height_of(layer) for layer in layers])
        self.form.set_empty_text("heights", f"{stated}, as in training" if stated else "estimated")
        unscaled = [layer for layer in layers if spacing_of(layer) is None]
        self.form.show_field("pixel_size", bool(unscaled))
        lacks_pores = not self._of_shells() and not all(map(knows_pores, layers))
        self.form.show_field("gaps_are_pores", lacks_pores)
        self.form.show_field("heights", not self._of_shells())
        self.form.show_field("no_correlation", self._of_shells())
        self.form.show_field("no_discriminator", not self._of_shells())
        show_scale(self.form, "pixel_size", unscaled)

    def command(self) -> Command:
        settings, layers = self._settings(), self._data.layers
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

    def _chosen(self) -> Subject:
        model = self._model.model
        if not isinstance(model, str):
            fitted = made_from(self._model.source.metadata.get(RECIPE_KEY, {}))  # type: ignore[union-attr]
            return Subject(model.fingerprint, self._of_shells(), model.provenance, fitted)
        if not self._of_shells():
            return Subject(model, False, {})  # these are made from numbers
        from napari_grainsmith.shell.model import load_shell_model

        return Subject(model, True, load_shell_model(model).provenance)

    def _choose(self) -> None:
        subject = self._chosen()
        self._data.choose(subject)
        self._verdict.choose(subject.identity, self._model.model)
        if not self.jobs.busy:
            self.jobs.say("")

    def _ticked(self) -> None:
        self._heights.follow()
        self.refresh()
        self.follow_subject()

    def _settings(self) -> ValidationSettings:
        settings = self.form.settings(ValidationSettings)
        stated = tuple(self._data.height_of(layer) for layer in self._data.layers)
        if self._of_shells():
            return replace(settings, heights=None, gaps_are_pores=False)
        return replace(settings, heights=settings.heights or (stated if spelt(stated) else None))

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
        settings, model, layers = self._settings(), self._model.model, self._data.layers
        data, seen = self._measured(settings.pixel_size), [*map(self._data.is_seen, layers)]
        recipe = recipe_of("validate", [self._model.source, *layers], settings)
        settings, subject = replace(settings, pixel_size=None), self._data.subject
        name = f"validation_{time.strftime('%Y%m%d-%H%M')}_{uuid.uuid4().hex[:4]}.html"
        output, title = self._folder_for_reports() / name, self._model.currentText()

        def work(progress: Progress) -> dict[str, Any]:
            from napari_grainsmith.report.brief import validate_briefly

            # Shells need no torch, and their volumes are too large to copy to another process.
            validate = validate_briefly if subject.of_shells else validate_in_process
            return validate(model, data, output, settings, seen, progress=progress)

        def show(brief: dict[str, Any]) -> None:
            self._verdict.restore_state(brief | {"model": subject.identity, "report": name})
            current.note_output(self.viewer, recipe, output)
            self._outcome = "" if self._verdict.shown else f"Choose “{title}” to see its verdict."

        self.jobs.start(work, show, inputs=layers)

    def _ended(self, busy: bool) -> None:
        self._verdict.setVisible(not busy)  # an earlier verdict must not pass for this run's
        if self._outcome is not None:
            self.jobs.say(self._outcome)  # the warnings stay with their verdict instead
            self._outcome = None

    def _folder_for_reports(self) -> Path:
        if (project := current.project_folder(self.viewer)) is not None:
            return project / _REPORTS
        if self._temporary is None:
            self._temporary = Path(tempfile.mkdtemp(prefix="grainsmith-"))
            weakref.finalize(self, shutil.rmtree, self._temporary, ignore_errors=True)
        return self._temporary

    def _report(self) -> Path | None:
        """Give the page of the verdict that is shown, if it is still there."""
        if (brief := self._verdict.shown) is None:
            return None
        project = current.project_folder(self.viewer)
        folders = filter(None, (project and project / _REPORTS, self._temporary))
        return next(filter(Path.is_file, (one / brief["report"] for one in folders)), None)

    def _existing_report(self) -> Path:
        if (report := self._report()) is None:
            raise InputError("The report has been moved or deleted. Validate again to write it.")
        return report

    def _open(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._existing_report())))

    def _save(self) -> None:
        page = self._existing_report().read_text(encoding="utf-8")
        output = dialogs.choose_output("Validation report", "report.html")
        require_output("validation", output)
        write_text(output, page)
        self.jobs.say(f"Saved {output.name}.")
