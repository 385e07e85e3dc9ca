"""The step that splits a CT scan, or 2D images, into particles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QCheckBox

from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.coordinates import point_in, slice_of
from napari_grainsmith.plugin.forms import Form
from napari_grainsmith.plugin.jobs import Work
from napari_grainsmith.plugin.layer_list import watch_of
from napari_grainsmith.plugin.layers import (
    CLASSIFIER_KEY,
    OPTIONS_KEY,
    Role,
    full_data,
    placed_like,
    segmentation_layer,
    spacing_of,
    volume_of,
)
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.ct_classifier import OF_THRESHOLD, PAINT, ClassifierChooser
from napari_grainsmith.plugin.steps.ct_fields import FIELDS
from napari_grainsmith.plugin.steps.ct_levels import LevelChooser
from napari_grainsmith.plugin.steps.layer_fields import LayerFields
from napari_grainsmith.plugin.steps.preview import Preview
from napari_grainsmith.plugin.steps.scales import shared_scale, show_scale
from napari_grainsmith.plugin.steps.step import Step, counted
from napari_grainsmith.plugin.view import give_scale

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.ct.classifier import PixelClassifier
    from napari_grainsmith.ct.result import CtSegmentation
    from napari_grainsmith.data.volume import Volume


class SegmentCtStep(Step):
    """From a scan to one label per particle."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(FIELDS, CtSettings))
        self.form.buttons["classifier"] = PAINT
        self._scan = LayerChooser(viewer, Role.SCAN)
        self.form.add_input(
            "Scan", "A volume or a 2D image: in grey levels, or split into phases.", self._scan
        )
        self._fields = LayerFields(self.form, self._scan, ("voxel_size", *OF_THRESHOLD))
        self._classifier = ClassifierChooser(self, self._scan, self._fields)
        self._levels = LevelChooser(self, self._scan, self._classifier.paint_button)
        self._preview = Preview(
            self,
            "Preview on this slice",
            "Tint what counts as particles. It follows the settings, the strokes and the slider.",
            {1: "#f08c1d66"},
            self._prepare_preview,
        )
        self._all = QCheckBox(objectName="all_images")
        self._all.setToolTip(
            "Segment, save and copy the command for every open 2D image. Each keeps its own pixel "
            "size and threshold."
        )
        self._last_run: list[Any] = []
        self._preview.put_beside(self._all)
        run = self.action("Segment", "run", "Give each particle a label", self._run)
        save = self.action(
            "Save…",
            "save",
            "Save the particles, with their table and review",
            self._save,
            lambda: any(map(self.results_of, self._scans())),
        )
        buttons = row(run, save, self.copy_button)
        self.lay_out(self._levels, self._classifier, self._preview, buttons, self.jobs)
        self._scan.layer_changed.connect(self._scan_changed)
        self._all.toggled.connect(lambda: self.refresh())
        self._levels.chosen.connect(self._start_preview)
        self._classifier.wants_preview.connect(self._start_preview)
        self._classifier.changed.connect(self.refresh)
        self._classifier.changed.connect(self._preview.renew_slowly)
        viewer.dims.events.point.connect(self._slice_changed)
        viewer.dims.events.order.connect(self._slice_changed)

    def subject(self) -> list[Layer]:
        """Give the scan under its particles or under its strokes, whichever came last."""
        if (scan := self._scan.layer) is None:
            return []
        return [scan, *self.latest(self.results_of(scan)[-1:], [self._classifier.own_strokes])]

    def lacks(self) -> str:
        if (scan := self._scan.layer) is None:
            return "Open a CT scan or an SEM image first: drop it here, or try the sample data."
        if scan.ndim == 3 and full_data(scan).shape[0] == 1:
            return f"“{scan.name}” is a stack of one slice. Open it as a 2D image."
        for one in self._scans():
            if spacing_of(one) is None and not self._fields.is_typed(one, "voxel_size"):
                how = "Give" if one == scan else "Choose it, and give"
                return f"“{one.name}” states no scale. {how} its voxel size."
        return self._classifier.lacks()

    def refresh(self) -> None:
        super().refresh()
        scan, by_threshold = self._scan.layer, self._classifier.layer is None
        show_scale(self.form, "voxel_size", [] if scan is None else [scan])
        for name in OF_THRESHOLD:
            self.form.show_field(name, by_threshold)
        self._levels.use(by_threshold)
        self._classifier.refresh()
        count = len(self._images())
        self._all.setText(f"All {count} images")
        self._all.setVisible(count > 1)
        self._preview.box.setText("Preview" if count else "Preview on this slice")
        self._preview.allow(
            scan is not None and not self.jobs.busy and not self._classifier.lacks()
        )

    def commands(self) -> list[Command]:
        """Give one command for all the images whose settings are alike."""
        scans = self._scans()
        groups: dict[str, tuple[CtSettings, list[Layer]]] = {}
        for scan in scans:
            settings = self._settings(scan)
            known = settings.voxel_size or shared_scale([scan])
            options = scan.metadata.get(OPTIONS_KEY, {}) | {"voxel_size": known}
            settings = replace(settings, **options)
            groups.setdefault(repr(settings), (settings, []))[1].append(scan)
        commands = []
        for settings, alike in groups.values():
            commands.append(command := Command("segment-ct"))
            for scan in alike:
                command.add_source(scan)
            command.add("-o", "labels" if len(scans) > 1 else "labels.tif")
            self._classifier.add_to(command)
            command.add_settings(settings)
        return commands

    def _images(self) -> list[Layer]:
        """Give the open 2D images, if the chosen scan is one."""
        images = [layer for layer in self._scan.layers if layer.ndim == 2]
        return images if self._scan.layer in images else []

    def _scans(self) -> list[Layer]:
        """Give what Segment, Save and Copy command are for."""
        chosen = [] if self._scan.layer is None else [self._scan.layer]
        return (self._all.isChecked() and self._images()) or chosen

    def _settings(self, scan: Layer) -> CtSettings:
        unread = () if self._classifier.layer is None else OF_THRESHOLD
        return self.form.settings(CtSettings, **self._fields.values_of(scan, *unread))

    def _scan_changed(self) -> None:
        if not self.jobs.busy and getattr(self._scan.layer, "unique_id", 0) not in self._last_run:
            self.jobs.say("")  # or another scan's numbers would pass for this one's
        # A classifier is checked by going through the scans.
        stays_on = self._preview.box.isChecked() and self._classifier.layer is not None
        self._preview.box.setChecked(False)
        self.refresh()
        if stays_on:
            self._start_preview()

    def _slice_changed(self) -> None:
        if not self._images():
            self._preview.renew()

    def _start_preview(self) -> None:
        self._preview.box.setChecked(self.is_open and self._preview.box.isEnabled())

    def _save(self) -> None:
        layers = [one for scan in self._scans() for one in self.results_of(scan)[-1:]]
        if len(layers) > 1:
            self.save_in_folder(layers, "Choose a folder for the particle labels")
        else:
            self.save(layers, "Particle labels")

    def _run(self) -> None:
        scans, get = self._scans(), self._classifier.getter()
        self._last_run = [scan.unique_id for scan in scans]
        inputs = [(volume_of(scan), self._settings(scan)) for scan in scans]
        recipes = [
            recipe_of("segment_ct", [scan], settings) | {"classifier": get is not None}
            for scan, (_, settings) in zip(scans, inputs, strict=True)
        ]

        def work(progress: Progress) -> tuple[list[CtSegmentation | None], PixelClassifier | None]:
            start = 0.0 if get is None else 0.1
            classifier = None if get is None else get(part_of(progress, 0, start))
            return _segmented(inputs, classifier, part_of(progress, start, 1)), classifier

        self.jobs.start(work, lambda done: self._show(scans, recipes, *done), inputs=scans)

    def _show(
        self,
        scans: Sequence[Layer],
        recipes: Sequence[dict[str, Any]],
        results: Sequence[CtSegmentation | None],
        classifier: PixelClassifier | None,
    ) -> str:
        with watch_of(self.viewer).as_one_change():
            for scan, recipe, result in zip(scans, recipes, results, strict=True):
                if result is not None:
                    give_scale(scan, result.labels.spacing)
                    data, keywords, kind = segmentation_layer(result, f"{scan.name} particles")
                    keywords |= placed_like(scan)
                    keywords["metadata"][CLASSIFIER_KEY] = classifier
                    self.add_results(scan, with_recipe([(data, keywords, kind)], recipe))
        self.show_subject()
        return f"{_summary(results)}\nNext: Curate, or Fit shell."

    def _prepare_preview(self) -> Work:
        scan = self._scan.layer
        assert scan is not None
        volume, place, settings = volume_of(scan), placed_like(scan), self._settings(scan)
        get, axis, index = self._classifier.getter(), 0, 0
        if is_volume := scan.ndim == 3:
            axis, index = slice_of(self.viewer, scan)
            if abs(point_in(self.viewer, scan)[axis] - index) > 0.5:
                raise InputError(
                    f"This slice is outside “{scan.name}”. Move the slider into the scan."
                )
            place["translate"] = tuple(scan.data_to_world(index * np.eye(3)[axis]))

        def work(progress: Progress) -> tuple[Any, ...]:
            from napari_grainsmith.ct.preview import preview_foreground

            with collect_warnings(quiet=True) as warnings:
                classifier = None if get is None else get(progress)
                progress("Previewing", 1.0)  # stops here if a stroke has come since
                mask, threshold = preview_foreground(
                    volume, settings, axis, index, classifier=classifier
                )
            level = "" if threshold is None else f", at a threshold of {threshold:.5g}"
            caption = (
                f"Particles fill {mask.mean():.0%} of this {'slice' if is_volume else 'image'}"
            )
            mask = (np.expand_dims(mask, axis) if is_volume else mask).astype(np.uint8)
            if classifier is None:
                return mask, place, f"{caption}{level}."
            return mask, place, f"{caption}. {classifier.summary()}", *dict.fromkeys(warnings)

        return work


def _segmented(
    inputs: Sequence[tuple[Volume, CtSettings]],
    classifier: PixelClassifier | None,
    progress: Progress,
) -> list[CtSegmentation | None]:
    """Segment each. One that is refused gives None and a warning, unless all are."""
    from napari_grainsmith.ct.segment import segment_ct

    results: list[CtSegmentation | None] = []
    for number, (volume, settings) in enumerate(inputs):
        part = part_of(progress, number / len(inputs), (number + 1) / len(inputs))
        try:
            results.append(segment_ct(volume, None, settings, classifier=classifier, progress=part))
        except InputError as error:
            if number == len(inputs) - 1 and not any(results):
                raise
            warn(f"“{volume.name}” was not segmented. {error}")
            results.append(None)
    return results


def _summary(results: Sequence[CtSegmentation | None]) -> str:
    done = [result for result in results if result is not None]
    if len(results) == 1:
        return done[0].summary()
    medians = [result.table["diameter_um"].median() for result in done]
    among = "" if len(done) == len(results) else f"{len(done)} of "
    return (
        f"{counted(sum(len(result.table) for result in done), 'particle')} in {among}"
        f"{len(results)} images. The images' median diameters range from {min(medians):.3g} to "
        f"{max(medians):.3g} µm."
    )
