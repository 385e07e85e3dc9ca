"""The step that splits a CT scan into particles."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.ct.settings import CONTRASTS, KINDS, PRESETS, CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.coordinates import point_in, slice_of
from napari_grainsmith.plugin.forms import Field, Form, sizes
from napari_grainsmith.plugin.jobs import Work
from napari_grainsmith.plugin.layers import (
    OPTIONS_KEY,
    Role,
    placed_like,
    segmentation_layer,
    volume_of,
)
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.ct_levels import LevelChooser
from napari_grainsmith.plugin.steps.layer_fields import LayerFields
from napari_grainsmith.plugin.steps.preview import Preview
from napari_grainsmith.plugin.steps.scales import lacks_scale, shared_scale, show_scale
from napari_grainsmith.plugin.steps.step import Step
from napari_grainsmith.plugin.view import give_scale

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.ct.result import CtSegmentation

_FIELDS = (
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "One size, or three for z, y and x. It replaces the layer's.",
        sizes,
        empty="",
    ),
    Field(
        "threshold",
        "Threshold (grey)",
        "One grey level for the whole scan. Type it, or drag the histogram's line. Left empty, it "
        "is found, and follows a brightness gradient.",
        empty="automatic",
    ),
    Field(
        "active_value",
        "Particles' value",
        "Only for a volume that is already split into phases: the value of the particles' voxels.",
        int,
        empty="only for phases",
    ),
    Field(
        "contrast",
        "Particles are",
        "Bright or dark against the pores. “auto” tells by their shape.",
        choices=CONTRASTS,
    ),
    Field(
        "blur",
        "Blur (voxels)",
        "The σ of the Gaussian blur. A wide one closes the necks between particles.",
        empty="from the noise",
        advanced=True,
    ),
    Field(
        "neck_ratio",
        "Neck ratio",
        "Two bodies are one particle where their neck is wider than this share of the smaller. "
        "Lower it to split less.",
        advanced=True,
    ),
    Field(
        "min_size",
        "Smallest (voxels)",
        "A smaller piece joins a neighbour, or is dropped.",
        int,
        advanced=True,
    ),
    Field(
        "min_sphericity",
        "Least sphericity",
        "From 0 to 1. A less round piece joins a neighbour, or is dropped.",
        advanced=True,
    ),
    Field(
        "crack_width",
        "Cracks (voxels)",
        "Open cracks up to this wide are filled. 0 fills none.",
        int,
        advanced=True,
    ),
    Field(
        "kind",
        "The voxels hold",
        "Grey levels, phases or particle labels.",
        choices=KINDS,
        advanced=True,
    ),
    Field(
        "preset",
        "Preset",
        "“paper” gives the published steps: a blur of 1.8 voxels and one Otsu threshold.",
        choices=PRESETS,
        advanced=True,
    ),
    Field(
        "keep_pores",
        "Keep closed pores",
        "Leave the pores inside particles unfilled.",
        bool,
        advanced=True,
    ),
    Field(
        "keep_border",
        "Keep particles on the border",
        "Keep those that the scan's border cuts. The shell fit still leaves them out.",
        bool,
        advanced=True,
    ),
    Field(
        "whole_volume",
        "Use the whole volume",
        "Do not look for air around the specimen, or for a current collector.",
        bool,
        advanced=True,
    ),
)
_OF_ONE_SCAN = ("voxel_size", "threshold", "active_value", "contrast", "kind")


class SegmentCtStep(Step):
    """From a scan to one label per particle."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, CtSettings))
        self._scan = LayerChooser(viewer, Role.SCAN)
        self.form.add_input("Scan", "A greyscale volume, or one split into phases.", self._scan)
        LayerFields(self.form, self._scan, _OF_ONE_SCAN)
        levels = LevelChooser(self, self._scan)
        self._preview = Preview(
            self,
            "Preview on this slice",
            "Tint what the threshold takes as particles. It follows the settings and the slider.",
            {1: "#f08c1d66"},
            self._prepare_preview,
        )
        run = self.action("Segment", "run", "Give each particle a label", self._run)
        save = self.action(
            "Save…",
            "save",
            "Save this scan's particles, with their table and review",
            lambda: self.save(self.results_of(self._scan.layer)[-1:], "Particle labels"),
            lambda: bool(self.results_of(self._scan.layer)),
        )
        self.lay_out(levels, self._preview, row(run, save, self.copy_button), self.jobs)
        self._scan.layer_changed.connect(self._scan_changed)
        levels.chosen.connect(self._start_preview)
        viewer.dims.events.point.connect(self._preview.renew)
        viewer.dims.events.order.connect(self._preview.renew)

    def subject(self) -> list[Layer]:
        scan = self._scan.layer
        return [] if scan is None else [scan, *self.results_of(scan)[-1:]]

    def lacks(self) -> str:
        scan = self._scan.layer
        if scan is None:
            return "Open a CT scan first: drop its file here, or try the sample data."
        if scan.ndim != 3:
            return f"“{scan.name}” is one slice. Open the whole stack, or the folder of its slices."
        return lacks_scale(self.form, "voxel_size", [scan])

    def refresh(self) -> None:
        super().refresh()
        scan = self._scan.layer
        show_scale(self.form, "voxel_size", [] if scan is None else [scan])
        self._preview.allow(scan is not None and scan.ndim == 3 and not self.jobs.busy)

    def command(self) -> Command:
        scan, settings = self._inputs()
        known = settings.voxel_size or shared_scale([scan])
        command = Command("segment-ct")
        command.add_source(scan)
        command.add("-o", "labels.tif")
        options = scan.metadata.get(OPTIONS_KEY, {}) | {"voxel_size": known}
        command.add_settings(replace(settings, **options))
        return command

    def _inputs(self) -> tuple[Layer, CtSettings]:
        assert self._scan.layer is not None
        return self._scan.layer, self.form.settings(CtSettings)

    def _scan_changed(self) -> None:
        self._preview.box.setChecked(False)
        self.refresh()

    def _start_preview(self) -> None:
        self._preview.box.setChecked(self._preview.box.isEnabled())

    def _run(self) -> None:
        scan, settings = self._inputs()
        volume, recipe = volume_of(scan), recipe_of("segment_ct", [scan], settings)

        def work(progress: Progress) -> CtSegmentation:
            from napari_grainsmith.ct.segment import segment_ct

            return segment_ct(volume, settings=settings, progress=progress)

        self.jobs.start(work, lambda result: self._show(scan, result, recipe), inputs=[scan])

    def _show(self, scan: Layer, result: CtSegmentation, recipe: dict[str, Any]) -> str:
        give_scale(scan, result.labels.spacing)
        data, keywords, kind = segmentation_layer(result, f"{scan.name} particles")
        keywords |= placed_like(scan)
        self.add_results(scan, with_recipe([(data, keywords, kind)], recipe))
        self.show_subject()
        return f"{result.summary()}\nNext: Curate, or Fit shell."

    def _prepare_preview(self) -> Work:
        scan, settings = self._inputs()
        volume, place = volume_of(scan), placed_like(scan)
        axis, index = slice_of(self.viewer, scan)
        if abs(point_in(self.viewer, scan)[axis] - index) > 0.5:
            raise InputError(f"This slice is outside “{scan.name}”. Move the slider into the scan.")
        place["translate"] = tuple(scan.data_to_world(index * np.eye(3)[axis]))

        def work(progress: Progress) -> tuple[np.ndarray, dict[str, Any], str]:
            from napari_grainsmith.ct.segment import preview_foreground

            mask, threshold = preview_foreground(volume, settings, axis, index)
            level = "" if threshold is None else f", at a threshold of {threshold:.5g}"
            caption = f"Particles fill {mask.mean():.0%} of this slice{level}."
            return np.expand_dims(mask, axis).astype(np.uint8), place, caption

        return work
