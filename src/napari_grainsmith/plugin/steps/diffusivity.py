"""The step that solves for the effective diffusivity, and shows its field."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.camera import towards_camera
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.forms import Field, Form, size
from napari_grainsmith.plugin.layers import Role, value_of
from napari_grainsmith.plugin.mesh_view import Cutaway, MeshView, cut_open
from napari_grainsmith.plugin.project.current import note_output
from napari_grainsmith.plugin.project.recipes import recipe_of
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.properties.settings import DiffusivitySettings

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.properties.result import Diffusivity

_FIELDS = (
    Field(
        "c_axis_ratio",
        "Along c / in-plane",
        "A crystal's diffusivity along its c-axis over that across it. The default is an example.",
    ),
    Field(
        "boundary_resistance",
        "Boundary resistance (µm)",
        "A grain boundary hinders diffusion as much as this length of crystal does in-plane.",
    ),
    Field(
        "element_size",
        "Element size (µm)",
        "Halve it to see whether the result still changes.",
        size,
        empty="from the grains' size",
        advanced=True,
    ),
    Field("workers", "Workers", "How many cores to use.", int, empty="all", advanced=True),
    Field(
        "scheduler",
        "Dask scheduler",
        "For a data set: an address such as tcp://127.0.0.1:8786.",
        str,
        empty="this computer",
        advanced=True,
    ),
)
_ABOUT_FIELD = "The colours are the field u in µm², which is highest where lithium arrives last."


class DiffusivityStep(Step):
    """From a particle or a data set to a number for a cell model."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, DiffusivitySettings))
        self._particle, self._view = LayerChooser(viewer, Role.PARTICLE), MeshView(viewer)
        self._result: Diffusivity | None = None
        self._recipe: dict[str, Any] | None = None
        self.form.add_input("Particle", "A generated particle.", self._particle)
        run = self.action("Solve", "run", "Solve this particle, and show its field", self._run)
        run_all = self.action(
            "Data set…",
            "run_data_set",
            "Solve every particle in a folder. A stopped run goes on where it was",
            self._run_data_set,
            lambda: not self.jobs.busy,
        )
        saves = [
            self.action(text, name, tooltip, act, lambda: self._result is not None)
            for text, name, tooltip, act in (
                ("Save table…", "save", "Save a row for each particle", self._save),
                ("For PyBaMM…", "save_pybamm", "Save the result with the sizes", self._hand_on),
            )
        ]
        self.lay_out(row(run, run_all, self.copy_button), row(*saves), self.jobs)
        self._particle.layer_changed.connect(self.refresh)
        self._particle.layer_changed.connect(self._follow)
        self.open_changed.connect(self._follow)

    def subject(self) -> list[Layer]:
        layer = self._particle.layer
        return [] if layer is None else [self._view.in_place_of(layer)]

    def lacks(self) -> str:
        if self._particle.layer is None:
            return "Generate a particle first, open a saved one, or choose a data set."
        return ""

    def command(self) -> Command:
        command = Command("diffusivity")
        command.add_source(self._chosen())
        command.add("-o", "diffusivity.csv")
        command.add_settings(self.form.settings(DiffusivitySettings))
        return command

    def _chosen(self) -> Layer:
        assert self._particle.layer is not None
        return self._particle.layer

    def _follow(self) -> None:
        self._view.follow(self._particle.layer if self.is_open else None)
        self.follow_subject()

    def _begin(self) -> None:
        """An earlier result must not pass for this run's."""
        self._result = self._recipe = None
        self._view.forget()
        self._follow()

    def _run(self) -> None:
        layer = self._chosen()
        settings = self.form.settings(DiffusivitySettings, scheduler=None)
        recipe = recipe_of("effective_diffusivity", [layer], settings)
        particle, towards = value_of(layer).particle, towards_camera(self.viewer, layer)

        def work(progress: Progress) -> tuple[Diffusivity, Cutaway]:
            from napari_grainsmith.properties.diffusivity import effective_diffusivity

            result = effective_diffusivity(particle, settings=settings, progress=progress)
            field = result._field
            assert field is not None
            return replace(result, _field=None), cut_open(field.mesh, towards, field.corners)

        def done(outcome: tuple[Diffusivity, Cutaway]) -> str:
            self._result, self._recipe = outcome[0], recipe
            self._view.hold(layer, f"diffusion in {layer.name}", outcome[1])
            self._follow()
            self.refresh()
            return f"{layer.name}: {outcome[0].summary} {_ABOUT_FIELD}"

        self._begin()
        self.jobs.start(work, done, inputs=[layer])

    def _run_data_set(self) -> None:
        settings = self.form.settings(DiffusivitySettings)
        folder = dialogs.choose_folder("The folder of a data set")

        def work(progress: Progress) -> Diffusivity:
            from napari_grainsmith.properties.diffusivity import effective_diffusivity

            return effective_diffusivity(folder, settings=settings, progress=progress)

        def done(result: Diffusivity) -> str:
            self._result = result
            self.refresh()
            return f"{folder.name}: {result.summary}"

        self._begin()
        self.jobs.start(work, done)

    def _save(self) -> None:
        assert self._result is not None
        output = dialogs.choose_output("Table of diffusivities", "diffusivity.csv")
        self._result.save(output)
        if self._recipe is not None:
            note_output(self.viewer, self._recipe, output)
        self.jobs.say(f"{self._result.summary} Saved {output.name}.", self._result.warnings)

    def _hand_on(self) -> None:
        result = self._result
        assert result is not None
        output = dialogs.choose_output("Diffusivity for PyBaMM", "cathode.json")
        with collect_warnings() as warnings:
            names = ", ".join(path.name for path in result.save_for_pybamm(output))
        self.jobs.say(f"{result.summary} Saved {names}.", [*result.warnings, *warnings])
