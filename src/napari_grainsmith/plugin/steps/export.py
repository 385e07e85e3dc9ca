"""The step that writes a particle for a simulator."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.export.formats import EXPORT_FORMATS, ExportFormat
from napari_grainsmith.export.settings import ExportSettings
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.camera import towards_camera
from napari_grainsmith.plugin.choosers import ModelChooser
from napari_grainsmith.plugin.commands import Command, file_name
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.export_fields import EXPORT_FIELDS, fields_of
from napari_grainsmith.plugin.forms import Field, Form
from napari_grainsmith.plugin.layers import Role, value_of
from napari_grainsmith.plugin.mesh_view import Cutaway, MeshView, cut_open
from napari_grainsmith.plugin.project.current import note_output
from napari_grainsmith.plugin.project.recipes import recipe_of
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

_FORMATS = {entry.description: entry for entry in EXPORT_FORMATS.values()}
_FORMAT_FIELD = Field(
    "format", "Format", "Each is also in napari's Save dialog.", choices=list(_FORMATS)
)


class ExportStep(Step):
    """From a particle, or a shell model's sizes, to a simulator's input."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form((_FORMAT_FIELD, *EXPORT_FIELDS)))
        self._particle = LayerChooser(viewer, Role.PARTICLE)
        self._shell = ModelChooser(viewer, [Role.SHELL_MODEL], BUNDLED_SHELLS, name="shell")
        self.form.add_input("Particle", "A generated particle.", self._particle)
        self.form.add_input("Shell model", "The model whose sizes are written.", self._shell)
        run = self.action("Export…", "run", "Choose a file, and write it", self._run)
        save = self.action(
            "Save particle…",
            "save",
            "Save the particle itself, to open again or to export later",
            lambda: self.save([self._chosen()], "Particle"),
            lambda: self._particle.layer is not None,
        )
        self._view, self._shown_size = MeshView(viewer), ""
        self._show = self.action(
            "Show mesh", "show_mesh", "Make the tetrahedra, and show them cut open", self._show_mesh
        )
        self.lay_out(row(run, save, self.copy_button), self._show, self.jobs)
        self._particle.layer_changed.connect(self._follow)
        self.open_changed.connect(self._follow)
        self._particle.layer_changed.connect(self.refresh)
        self.form.changed.connect(self._follow)

    def subject(self) -> list[Layer]:
        layer = (self._particle if self._format().of_one_particle else self._shell).layer
        return [] if layer is None else [self._view.in_place_of(layer)]

    def lacks(self) -> str:
        if self._format().of_one_particle and self._particle.layer is None:
            return "Generate a particle first, or open a saved one."
        return ""

    def refresh(self) -> None:
        super().refresh()
        chosen = self._format()
        for field in EXPORT_FIELDS:
            self.form.show_field(field.name, field in self._fields())
        self._show.setVisible(self._is_smooth())
        self.form.show_input(self._particle, chosen.of_one_particle)
        self.form.show_input(self._shell, not chosen.of_one_particle)

    def command(self) -> Command:
        chosen = self._format()
        command = Command("export")
        command.add_source(self._chosen() if chosen.of_one_particle else self._shell.source)
        command.add("-o", self._file_name(), "--format", chosen.name)
        options = self._options()
        if swelling := options.pop("swelling", None):
            command.add("--swelling", *map(str, swelling))
        command.add_options(options)
        return command

    def _format(self) -> ExportFormat:
        return _FORMATS[self.form.value("format")]

    def _chosen(self) -> Layer:
        assert self._particle.layer is not None
        return self._particle.layer

    def _options(self) -> dict[str, Any]:
        options = {field.name: self.form.value(field.name) for field in self._fields()}
        if not self._is_smooth():
            options.pop("mesh", None)
        return options

    def _fields(self) -> list[Field]:
        return fields_of(self._format().name, self.form.value("mesh"))

    def _is_smooth(self) -> bool:
        return self._format().is_mesh and self.form.value("mesh") == "tet"

    def _follow(self) -> None:
        """Show a mesh only while it is the one that would be written."""
        is_current = self._is_smooth() and self.form.text("element_size") == self._shown_size
        self._view.follow(self._particle.layer if self.is_open and is_current else None)
        self.follow_subject()

    def _show_mesh(self) -> None:
        layer, typed = self._chosen(), self.form.text("element_size")
        settings = ExportSettings(mesh="tet", element_size=self.form.value("element_size"))
        particle, towards = value_of(layer).particle, towards_camera(self.viewer, layer)

        def work(progress: Progress) -> tuple[Cutaway, str]:
            from napari_grainsmith.export.write import smooth_mesh

            mesh = smooth_mesh(particle, settings, progress).mesh
            return cut_open(mesh, towards), mesh.summary()

        def done(outcome: tuple[Cutaway, str]) -> str:
            self._shown_size = typed
            self._view.hold(layer, f"mesh of {layer.name}", outcome[0])
            self._follow()
            return outcome[1]

        self.jobs.start(work, done, inputs=[layer])

    def _file_name(self) -> str:
        chosen = self._format()
        if not chosen.of_one_particle:
            return f"sizes{chosen.suffix}"
        # The particle's own table has its name and .csv.
        ending = f"_{chosen.name}.csv" if chosen.suffix == ".csv" else chosen.suffix
        return file_name(self._chosen(), ending)

    def _run(self) -> None:
        chosen, options = self._format(), self._options()
        source = value_of(self._chosen()).particle if chosen.of_one_particle else self._shell.model
        origin = self._chosen() if chosen.of_one_particle else self._shell.source
        recipe = recipe_of("export_particle", [origin], options | {"format": chosen.name})
        output = dialogs.choose_output(chosen.description, self._file_name())

        def work(progress: Progress) -> list[Path]:
            from napari_grainsmith.export.write import export_particle

            return export_particle(source, output, format=chosen.name, progress=progress, **options)

        def done(paths: list[Path]) -> str:
            note_output(self.viewer, recipe, output)
            return f"Wrote {', '.join(path.name for path in paths)}, with lengths in {chosen.unit}."

        self.jobs.start(work, done)
