"""The step that fits a model of the particles' outer shapes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.plugin.choosers import LayerTicks
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.coordinates import point_in
from napari_grainsmith.plugin.curation.conversion import curated_volume, is_included
from napari_grainsmith.plugin.forms import Field, Form, sizes
from napari_grainsmith.plugin.layers import LayerData, Role, role_of, tagged, value_of
from napari_grainsmith.plugin.model_layers import fitted_shell_layers, shell_model_layer
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.scales import lacks_scale, pixel_size_option, show_scale
from napari_grainsmith.plugin.steps.shell_plots import ShellPlots
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.view import give_scale, remove_layers, source_of
from napari_grainsmith.shell.settings import DISTRIBUTIONS, MAX_ORDER, ShellSettings

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.shell.model import ShellModel

_FIELDS = (
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "One size, or one for each axis. It replaces the layers'.",
        sizes,
        empty="",
    ),
    Field(
        "order",
        "Order L",
        f"The highest order of the spherical harmonics, up to {MAX_ORDER}.",
        int,
        empty="from the data",
        advanced=True,
    ),
    Field(
        "law",
        "Distribution",
        "“isotropic” keeps size and roughness together. “student-t” is the published model.",
        choices=DISTRIBUTIONS,
        advanced=True,
    ),
    Field("min_size", "Smallest (voxels)", "Smaller particles are left out.", int, advanced=True),
    Field("seed", "Seed", "The same seed gives the same model.", int, advanced=True),
    Field(
        "border_weights",
        "Correct for the border",
        "Large particles touch the border more often, and are left out. Weigh the others up.",
        bool,
        advanced=True,
    ),
)


def may_hold_particles(layer: Layer) -> bool:
    """Labels in 3D, and those in 2D that may be outlines, since no EBSD map gave them."""
    role = role_of(layer)
    from_map = getattr(value_of(layer), "measurements", None) is not None
    return role == Role.PARTICLES or (role == Role.SECTION and not from_map)


def holds_particles(layer: Layer) -> bool:
    return role_of(layer) == Role.PARTICLES and is_included(layer)


class FitShellStep(Step):
    """From labelled particles to a shell model, with its plots and surfaces."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, ShellSettings))
        self._labels = LayerTicks(viewer, may_hold_particles, holds_particles)
        self.form.add_input(
            "Particles", "Label volumes, or 2D outlines with one label per particle.", self._labels
        )
        self._model = LayerChooser(viewer, Role.SHELL_MODEL, name="model")
        self._model.setToolTip("The shell model that is plotted, shown and saved.")
        self._plots = ShellPlots(viewer, self._correlate)
        self._fitted: list[Layer] = []
        self._under_fitted: Layer | None = None
        run = self.action("Fit", "run", "Fit a shell model to the ticked layers", self._run)
        save = self.action(
            "Save…",
            "save",
            "Save the shell model",
            lambda: self.save([self._chosen()], "Shell model"),
            self._has_model,
        )
        self._views = row(
            self.action(
                "Sampled shells",
                "show_sampled",
                "Show shells drawn from the model",
                lambda: self.pick(self._model.layer),
                self._has_model,
            ),
            self.action(
                "Fitted, over the scan",
                "show_fitted",
                "Show the harmonics of each particle in one slice, where it lies in the scan",
                self._fit_each,
                lambda: self.can_run() and self._labels.layers[-1].ndim == 3,
            ),
        )
        self.lay_out(
            row(run, save, self.copy_button), self.jobs, self._model, self._views, self._plots
        )
        self._labels.ticks_changed.connect(self.refresh)
        self._model.layer_changed.connect(self._plot)
        self._model.activated.connect(lambda: self.pick(self._model.layer))
        self._labels.itemChanged.connect(lambda: self.pick(self._last_ticked()))
        self._plot()

    def subject(self) -> list[Layer]:
        """Give the ticked labels, the model or the fitted shells, whichever came last."""
        fitted = [layer for layer in self._fitted if layer in self.viewer.layers]
        over_scan = [self._under_fitted, fitted[-1]] if fitted else []
        return self.latest([self._last_ticked()], [self._model.layer], over_scan)

    def lacks(self) -> str:
        if not self._labels.offered:
            return "Segment a CT scan first, or open an image with a label per particle."
        if not self._labels.layers:
            return "Tick the layers that hold a label per particle."
        return lacks_scale(self.form, "voxel_size", self._labels.layers)

    def refresh(self) -> None:
        super().refresh()
        show_scale(self.form, "voxel_size", self._labels.layers)
        self._model.setVisible(len(self._model.layers) > 1)
        self._views.setVisible(self._has_model())

    def command(self) -> Command:
        settings = self.form.settings(ShellSettings)
        command = Command("fit-shell")
        for layer in self._labels.layers:
            command.add_source(layer)
        command.add("-o", "shell.json")
        size = settings.voxel_size or pixel_size_option(self._labels.layers, None)
        command.add_settings(replace(settings, voxel_size=size))
        return command

    def _last_ticked(self) -> Layer | None:
        # Several would lie in the same place.
        return next(reversed(self._labels.layers), None)

    def _has_model(self) -> bool:
        return self._model.layer is not None

    def _chosen(self) -> Layer:
        assert self._model.layer is not None
        return self._model.layer

    def _plot(self) -> None:
        self._plots.show_model(value_of(self._chosen()) if self._has_model() else None)
        self.refresh()

    def _run(self) -> None:
        layers, settings = self._labels.layers, self.form.settings(ShellSettings)
        volumes = [curated_volume(layer) for layer in layers]
        recipe = recipe_of("fit_shell", layers, settings)

        def work(progress: Progress) -> LayerData:
            from napari_grainsmith.shell.fit import fit_shell

            model = fit_shell(volumes, settings=settings, progress=progress)
            return with_recipe([shell_model_layer(model, "shell model")], recipe)[0]

        self.jobs.start(work, self._show, inputs=layers)

    def _show(self, result: LayerData) -> str:
        [layer] = self.add_layers([result])
        self.show_subject()
        facts = value_of(layer).summary()
        sizes = " / ".join(f"{size:.3g}" for size in facts["d10_d50_d90_by_volume_um"])
        return f"{facts['origin']} Order {facts['order']}. D10 / D50 / D90 by volume: {sizes} µm."

    def _correlate(self) -> None:
        """Add the distance correlation, which a fit leaves out since it is slow to start."""
        if self.lacks():
            self.jobs.say("", [f"The distance correlation needs the particles. {self.lacks()}"])
        else:
            self.attempt(self._start_correlating)

    def _start_correlating(self) -> None:
        layer, settings = self._chosen(), self.form.settings(ShellSettings)
        model, volumes = value_of(layer), [curated_volume(one) for one in self._labels.layers]

        def work(progress: Progress) -> ShellModel:
            from napari_grainsmith.shell.compare import with_distance_correlation
            from napari_grainsmith.shell.sample import read_sample

            sample = read_sample(volumes, settings, part_of(progress, 0, 0.3))
            if sample.inputs != model.provenance.get("inputs"):
                raise InputError("The ticked particles are not those of this model. Fit it again.")
            progress("Distance correlation (slow the first time)", 0.3)
            evidence = with_distance_correlation(model.evidence, sample, model.order, settings.seed)
            return replace(model, evidence=evidence)

        def show(correlated: ShellModel) -> None:
            layer.metadata.update(tagged(Role.SHELL_MODEL, correlated))
            self._plot()

        self.jobs.start(work, show, inputs=[layer])

    def _fit_each(self) -> None:
        layer, settings = self._labels.layers[-1], self.form.settings(ShellSettings)
        volume, order = curated_volume(layer), value_of(self._chosen()).order
        # The slider tells the plane only while it runs through these labels.
        is_sliced = layer.visible and self.viewer.dims.ndisplay == 2
        depth = len(volume.data)
        at = round(point_in(self.viewer, layer)[0]) if is_sliced else (depth - 1) // 2
        plane = int(np.clip(at, 0, depth - 1))

        def work(progress: Progress) -> tuple[Volume, list[LayerData]]:
            from napari_grainsmith.io.volumes.read import with_voxel_size
            from napari_grainsmith.shell.sample import fitted_shells

            scaled = with_voxel_size(volume, settings.voxel_size)
            centres, shells = fitted_shells(scaled, order, settings.min_size, progress)
            return scaled, fitted_shell_layers(shells, centres, plane * scaled.known_spacing()[0])

        self.jobs.start(work, lambda result: self._lay_over(layer, plane, *result), inputs=[layer])

    def _lay_over(self, labels: Layer, plane: int, volume: Volume, shells: list[LayerData]) -> str:
        give_scale(labels, volume.spacing)
        for _, keywords, _ in shells:
            keywords["translate"] = tuple(labels.translate / labels.scale * volume.spacing)
        remove_layers(self.viewer, self._fitted)
        self._fitted = self.add_layers(shells)
        scan = self._under_fitted = source_of(self.viewer, labels)
        if scan is not None:
            scan.plane.position = (plane, *(length / 2 for length in volume.data.shape[1:]))
        self.show_subject()
        return "The colour is the diameter. The layer “fitted shells” holds every particle."
