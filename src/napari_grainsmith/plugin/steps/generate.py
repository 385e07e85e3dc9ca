"""The step that draws particles from a shell model and a grain model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari_grainsmith.compute.memory import available_memory, format_bytes, require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.grains.settings import (
    BUNDLED_GRAINS,
    DEFAULT_SPREAD,
    LATH_SPREAD,
    TEXTURES,
    Knobs,
)
from napari_grainsmith.particles.settings import SURFACES, GenerateSettings
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.choosers import ModelChooser
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import Note, row
from napari_grainsmith.plugin.forms import Field, Form, size
from napari_grainsmith.plugin.jobs import Live, Work, explain
from napari_grainsmith.plugin.layers import LayerData, Role, particle_layer
from napari_grainsmith.plugin.plots import Plot, draw_labels
from napari_grainsmith.plugin.project.current import note_output
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.gallery import Gallery
from napari_grainsmith.plugin.steps.step import Step, counted
from napari_grainsmith.shell.settings import BUNDLED_SHELLS, SIZE_WEIGHTINGS, SPHERE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.particles.generate import DataSetPlan
    from napari_grainsmith.sections.section import Section

# A gallery of 6 by 6. A judgement: each particle is a layer, and more layers slow the viewer.
MOST_IN_VIEWER = 36
# A judgement: more pixels show smaller grains, and make the preview slower.
_PREVIEW_PIXELS = 300
_BYTES_PER_KEPT_VOXEL = 4  # the layer's labels, and the copy that is drawn
_WHAT_IF = "What if"
_FIELDS = (
    Field(
        "diameter",
        "Diameter (µm)",
        "That of the sphere of the shell's volume.",
        size,
        empty="from the model",
    ),
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "It changes the resolution, and not the particle. Exports can take another.",
        size,
    ),
    Field(
        "surface",
        "Surface",
        "“clipped” cuts the grains at the shell. “grains” keeps them whole, so that long ones "
        "stand out like spines and the surface is much larger.",
        choices=SURFACES,
    ),
    Field("seed", "Seed", "With a particle's number, this decides the particle.", int),
    Field("count", "Count", "How many particles to make.", int),
    Field(
        "grain_size",
        "Grain size (µm)",
        "The diameter of a sphere with the mean grain volume.",
        size,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "radial_stretch",
        "Radial stretch (×)",
        "The rim's grains, along the radius over across it. 1 is equiaxed.",
        size,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "flatness",
        "Flatness (×)",
        "The rim's grains, wide over thick. 1 gives rods, and more gives laths or plates.",
        size,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "size_spread",
        "Size spread",
        "0.03 is as even as a foam, 0.13 is that of random nuclei, and 0.5 is very wide.",
        size,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "core_radius",
        "Core radius (µm)",
        "Grains are equiaxed within this distance of the centre. 0 removes the core.",
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "porosity",
        "Porosity",
        "The pores' share of the volume outside the central void. 0.04 is 4 %, and 0 removes them.",
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "pore_size",
        "Pore size (µm)",
        "The pores' median diameter by volume. New pores have half the grain size.",
        size,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "void_share",
        "Void (share of the radius)",
        "The central void's radius over the particle's. 0 removes it.",
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "texture",
        "c-axes",
        "How the crystals lie: “tangential” or “radial” to the particle, or “lath” for c along "
        "each grain's shortest axis. By default as the model learnt it, or else at random.",
        choices=TEXTURES,
        empty="the model's",
        fold=_WHAT_IF,
    ),
    Field(
        "texture_spread",
        "Their spread (°)",
        f"The width of a tangential or radial texture, by default {DEFAULT_SPREAD:g}°, or of a "
        f"lath texture, by default {LATH_SPREAD:g}°.",
        empty=f"{DEFAULT_SPREAD:g}",
        fold=_WHAT_IF,
    ),
    Field(
        "d10",
        "D10 (µm)",
        "From a data sheet. With D50 and D90, it replaces the model's sizes.",
        size,
        empty="the model's",
        advanced=True,
    ),
    Field(
        "d50",
        "D50 (µm)",
        "The data sheet's median diameter.",
        size,
        empty="the model's",
        advanced=True,
    ),
    Field(
        "d90",
        "D90 (µm)",
        "The diameter below which 90 % lie.",
        size,
        empty="the model's",
        advanced=True,
    ),
    Field(
        "sizes_by",
        "Those are by",
        "Laser diffraction gives them by volume.",
        choices=SIZE_WEIGHTINGS,
        advanced=True,
    ),
    Field(
        "with_uncertainty",
        "Draw from the fit's uncertainty",
        "Each particle gets its own grain model, from those that fit the sections about as well.",
        bool,
        advanced=True,
    ),
    Field(
        "exact",
        "Keep grains that are in pieces",
        "Keep the diagram as it is. Otherwise stray pieces join a neighbour.",
        bool,
        advanced=True,
    ),
)


class GenerateStep(Step):
    """From two models to labelled particles."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, GenerateSettings, Knobs))
        # The library's default must stay for the scripts that rely on it.
        self.form.set_value("surface", "clipped")
        self._shell = ModelChooser(
            viewer, [Role.SHELL_MODEL], [*BUNDLED_SHELLS, SPHERE], name="shell"
        )
        self._grains = ModelChooser(viewer, [Role.GRAIN_MODEL], BUNDLED_GRAINS, name="grains")
        self.form.add_input("Shell", "The model of the outer shape.", self._shell)
        self.form.add_input(
            "Grains", "The grain model. Those built in are synthetic.", self._grains
        )
        self._memory = Note(name="memory")
        self._estimate = Live(self, self._prepare_estimate, self._state_memory, self._warn)
        self._gallery = Gallery(viewer)
        self._gallery.changed.connect(self._show_gallery)
        self._section = Plot(viewer, 220, name="section")
        actions = (
            self.action("Generate", "run", "Add the particles to the viewer", self._run),
            self.action(
                "Preview",
                "preview",
                "Draw only the first particle's central section",
                self._preview,
            ),
            self.action(
                "Write to a folder…",
                "write",
                "Write a data set of any size, and show none of it",
                self._write,
            ),
        )
        self.lay_out(
            self._memory,
            row(*actions[:2]),
            row(actions[2], self.copy_button),
            self.jobs,
            self._gallery,
            self._section,
        )
        for changed in (self.form.changed, self._shell.model_changed, self._grains.model_changed):
            changed.connect(self._inputs_changed)
        for chooser in (self._shell, self._grains):
            chooser.activated.connect(lambda _, chooser=chooser: self.pick(chooser.layer))
        self._inputs_changed()

    def subject(self) -> list[Layer]:
        """Give the last run's particles, or a model that came later."""
        return self.latest([self._shell.layer], [self._grains.layer], self._gallery.shown)

    def framed(self) -> list[Layer]:
        # The camera stays along the slider, so that sizes can be compared.
        return self._gallery.layers if self.subject() == self._gallery.shown else []

    def _show_gallery(self) -> None:
        if self.is_open:
            self.pick(next(reversed(self._gallery.shown), None))

    def command(self) -> Command:
        command = Command("generate")
        command.add("-o", "particles", "--shell")
        command.add_source(self._shell.source)
        command.add("--grains")
        command.add_source(self._grains.source)
        command.add_settings(self.form.settings(GenerateSettings))
        command.add_settings(self.form.settings(Knobs))
        return command

    def _inputs_changed(self) -> None:
        spread = LATH_SPREAD if self.form.value("texture") == "lath" else DEFAULT_SPREAD
        self.form.set_empty_text("texture_spread", f"{spread:g}")
        self._section.clear()
        self._estimate.request()

    def _with_plan(self, work: Callable[[DataSetPlan, Progress], Any]) -> Work:
        """Read the form now, and open the models off the main thread."""
        settings, knobs = self.form.settings(GenerateSettings), self.form.settings(Knobs)
        shell, grains = self._shell.model, self._grains.model

        def with_plan(progress: Progress) -> Any:
            from napari_grainsmith.grains.design import design_grains
            from napari_grainsmith.particles.generate import DataSetPlan

            return work(
                DataSetPlan.of(settings, shell, design_grains(grains, knobs=knobs)), progress
            )

        return with_plan

    def _prepare_estimate(self) -> Work:
        return self._with_plan(lambda plan, _: _memory_needed(plan))

    def _state_memory(self, needed: float) -> None:
        free = available_memory()
        state = self._memory.say if needed < free / 2 else self._memory.warn
        state(f"Needs about {format_bytes(needed)} of memory. {format_bytes(free)} is free.")

    def _warn(self, error: Exception) -> None:
        self._memory.warn(self.form.reworded(explain(error)))

    def _start(
        self, work: Callable[[DataSetPlan, Progress], Any], done: Callable[[Any], str | None]
    ) -> None:
        self.jobs.start(self._with_plan(work), done)

    def _run(self) -> None:
        recipe = self._recipe()
        self._start(_drawn, lambda made: self._show(with_recipe(made[0], recipe), made[1]))

    def _recipe(self) -> dict[str, Any]:
        settings, knobs = self.form.settings(GenerateSettings), self.form.settings(Knobs)
        return recipe_of(
            "generate", [self._shell.source, self._grains.source], settings, knobs=knobs
        )

    def _show(self, results: list[LayerData], porosities: list[float]) -> str:
        layers = self.add_layers(results)
        self._section.clear()
        self._gallery.show_particles(layers)
        grains = sum(len(layer.features) for layer in layers)
        return (
            f"Made {counted(len(layers), 'particle')} with {counted(grains, 'grain')}. "
            f"{_porosity_in_words(porosities)}Next: Inspect, or Export."
        )

    def _preview(self) -> None:
        self._start(
            _central_section, lambda cut: self._section.draw(lambda figure: _draw_cut(figure, cut))
        )

    def _write(self) -> None:
        recipe = self._recipe()  # a typing error is better found before the folder is chosen
        folder = dialogs.choose_folder("Choose a folder for the particles")

        def write(plan: DataSetPlan, progress: Progress) -> str:
            from napari_grainsmith.particles.dataset import generate

            manifest = generate(
                folder, plan.settings, shell=plan.shell, grains=plan.grains, progress=progress
            )
            return f"{folder} holds {counted(len(manifest['particles']), 'particle')}."

        def done(outcome: str) -> str:
            note_output(self.viewer, recipe, folder)
            return outcome

        self._start(write, done)


def _memory_needed(plan: DataSetPlan) -> float:
    """Give the bytes to draw the largest particle, and to keep them all in the viewer."""
    if plan.settings.count > MOST_IN_VIEWER:
        raise InputError(
            f"The viewer takes up to {MOST_IN_VIEWER} particles at once. Write more to a folder."
        )
    footprints = [plan.footprint(index) for index in range(plan.settings.count)]
    kept = _BYTES_PER_KEPT_VOXEL * sum(footprint.voxels for footprint in footprints)
    return kept + max(footprint.memory for footprint in footprints)


def _porosity_in_words(porosities: list[float]) -> str:
    if not any(porosities):
        return ""
    low, high = (f"{end(porosities):.1%}" for end in (min, max))
    # The knob of that name leaves the void out.
    return f"Porosity: {low if low == high else f'{low} to {high}'}, with any central void. "


def _drawn(plan: DataSetPlan, progress: Progress) -> tuple[list[LayerData], list[float]]:
    """Give the particles' layers, and each one's porosity."""
    from napari_grainsmith.particles.generate import generate_particle

    settings, layers, porosities = plan.settings, [], []
    require_memory(
        _memory_needed(plan),
        f"Showing {counted(settings.count, 'particle')} in voxels of {settings.voxel_size:g} µm",
        "Use a larger voxel size, or write to a folder.",
    )
    for index in range(settings.count):
        share = part_of(progress, index / settings.count, (index + 1) / settings.count)
        particle = generate_particle(
            settings,
            index,
            shell=plan.shell,
            grains=plan.grains,
            progress=part_of(share, 0, 0.4),
        )
        rendered = particle.render(exact=settings.exact, progress=part_of(share, 0.4, 1))
        layers.append(particle_layer(particle, rendered, particle.name))
        porosities.append(rendered.summary().get("porosity", 0.0))
    return layers, porosities


def _central_section(plan: DataSetPlan, progress: Progress) -> Section:
    particle = plan.particle(0, None, progress)
    return particle.section(0.0, particle.shell.diameter / _PREVIEW_PIXELS)


def _draw_cut(figure: Figure, cut: Section) -> None:
    axes = figure.add_subplot()
    draw_labels(axes, cut.labels)
    width = cut.labels.shape[1] * cut.pixel_size
    axes.set_title(f"Central section, {width:.3g} µm across")
