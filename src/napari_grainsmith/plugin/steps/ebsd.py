"""The step that divides EBSD maps into grains and particles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, NMC_LAUE, OrientationMap
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.ebsd.changes import Change
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.io.ebsd.frames import (
    ANGLE_UNITS,
    CRYSTAL_FRAMES,
    LENGTH_UNITS,
    MAP_VERSIONS,
    SAMPLE_FRAMES,
)
from napari_grainsmith.plugin.commands import Command
from napari_grainsmith.plugin.controls import LayerChooser, Note, row
from napari_grainsmith.plugin.coordinates import voxel_in_viewer
from napari_grainsmith.plugin.curation.history import review_of
from napari_grainsmith.plugin.curation.pore_tools import PoreTools
from napari_grainsmith.plugin.forms import Field, Form
from napari_grainsmith.plugin.jobs import Work
from napari_grainsmith.plugin.layers import (
    OPTIONS_KEY,
    PICTURE_KEY,
    LayerData,
    Role,
    lacks_symmetry,
    placed_like,
    section_layer,
    spacing_of,
    value_of,
)
from napari_grainsmith.plugin.project.recipes import recipe_of, with_recipe
from napari_grainsmith.plugin.steps.map_view import MapView
from napari_grainsmith.plugin.steps.preview import Preview
from napari_grainsmith.plugin.steps.step import Step, counted
from napari_grainsmith.plugin.view import give_scale

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

# A judgement: more points preview more of a large map, and follow the settings more slowly.
_PREVIEW_POINTS = 150_000
_COVERED = "The grains' own colours only tell them apart. Hide their layer to see the map's."
_CHANGE_COLOURS: dict[int, str] = {
    Change.NONE: "#000000d0",  # dimmed, since a grain may have any of the colours below
    Change.FILLED: "dodgerblue",
    Change.REPLACED: "orange",
    Change.CORRECTED: "magenta",
    Change.LEFT_EMPTY: "white",
}
_CHANGE_KEY = (
    "Blue: unindexed, and filled. Orange: misindexed, and replaced. Magenta: corrected for "
    "pseudo-symmetry. White: solid, but left empty."
)
_AS_READ: dict[str, Any] = dict.fromkeys(
    ("sample_frame", "crystal_frame", "length_unit", "angle_unit", "map_version")
)
_FIELDS = (
    Field(
        "tolerance",
        "Tolerance (°)",
        "Neighbouring points are of one grain if their disorientation is under this.",
    ),
    Field(
        "min_size",
        "Smallest (points)",
        "The smallest grain that is kept, in points of the map.",
        int,
    ),
    Field(
        "symmetry",
        "Symmetry",
        f"The Laue class, in place of the file's. That of NMC is {NMC_LAUE}.",
        choices=LAUE_CLASSES,
        empty="as stated",
    ),
    Field(
        "whole_map",
        "Whole map: do not look for particles",
        "Keep every grain in one section, as for a bulk specimen.",
        bool,
    ),
    Field(
        "cut_height",
        "Cut height (µm)",
        "The cut's distance from the particle's centre, if you know it. 0 is a central cut.",
        empty="not known",
        advanced=True,
    ),
    Field(
        "sample_frame",
        "Sample frame",
        "The frame of the file's angles. It changes the c-axes against the radius, and not the "
        "grains.",
        choices=SAMPLE_FRAMES,
        empty="the vendor's",
        advanced=True,
    ),
    Field(
        "crystal_frame",
        "Crystal frame",
        "Where the crystal's x axis lies. The two differ by 30° in NMC.",
        choices=CRYSTAL_FRAMES,
        empty="the vendor's",
        advanced=True,
    ),
    Field(
        "length_unit",
        "Unit of length",
        "The unit of the file's positions, if it is not what the file states.",
        choices=LENGTH_UNITS,
        empty="as read",
        advanced=True,
    ),
    Field(
        "angle_unit",
        "Unit of angle",
        "The unit of the file's angles, if it is not what the file states.",
        choices=ANGLE_UNITS,
        empty="as read",
        advanced=True,
    ),
    Field(
        "map_version",
        "Map version",
        "Which map to use of an .h5oina file that holds a processed one beside the raw one.",
        choices=MAP_VERSIONS,
        empty="as opened",
        advanced=True,
    ),
    Field(
        "keep_gaps",
        "Keep gaps",
        "Leave unindexed points, wild points and the points of dropped grains without a label.",
        bool,
        advanced=True,
    ),
    Field(
        "keep_pseudo_symmetry",
        "Keep pseudo-symmetry",
        "Do not correct the points that were indexed 60° off about c. Twins stay either way.",
        bool,
        advanced=True,
    ),
)


class SegmentEbsdStep(Step):
    """From a map to a section for each particle in it."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, Form(_FIELDS, EbsdSettings))
        self._map = LayerChooser(viewer, Role.MAP)
        self.form.add_input("Map", "An EBSD map that was opened with Grainsmith.", self._map)
        key = MapView(self, self._map)
        self._covered = Note(name="key_note")
        self._preview = Preview(
            self,
            "Preview the boundaries",
            "Draw the boundaries at this tolerance. A large map is drawn around the view's centre.",
            {1: "black"},
            self._prepare_preview,
        )
        self._changes = Preview(
            self,
            "Show what was changed",
            "Add a layer of the points that segmenting filled or corrected.",
            _CHANGE_COLOURS,
            self._prepare_changes,
            "changes",
        )
        self._pores = PoreTools(viewer)
        self._reframe = self.action(
            "",
            "other_frame",
            "The map's speckle shows that its crystal frame is the other one",
            self._run_in_other_frame,
        )
        run = self.action("Segment", "run", "Give each grain of this map a label", self._run_one)
        self._all = self.action(
            "", "run_all", "Segment every open map with these settings", self._run_all
        )
        save = self.action(
            "Save…",
            "save",
            "Save this map's sections, with their orientations and review",
            lambda: self.save(self.results_of(self._map.layer), "Grain labels"),
            lambda: bool(self.results_of(self._map.layer)),
        )
        self.lay_out(
            self._preview,
            self._all,
            row(run, save, self.copy_button),
            self._reframe,
            self._changes,
            self._pores,
            self.jobs,
            key,
            self._covered,
        )
        self.open_changed.connect(self._serve_pores)
        self._map.layer_changed.connect(self.refresh)
        self._map.layer_changed.connect(self._preview.renew)
        self._map.layer_changed.connect(self._changes.renew)
        viewer.scene.camera.events.center.connect(self._view_moved)

    def subject(self) -> list[Layer]:
        layer = self._map.layer
        if layer is None:
            return []
        # The curated sections of an earlier run are left out of the fits, and lie on the new ones.
        sections = self.results_of(layer)
        return [layer, *([one for one in sections if review_of(one).included] or sections)]

    def lacks(self) -> str:
        layer = self._map.layer
        if layer is None:
            return "Open an EBSD map first: drop its file here, or try the sample data."
        if lacks_symmetry(value_of(layer)) and self.form.is_empty("symmetry"):
            return f"“{layer.name}” states no crystal symmetry. Choose one: for NMC, {NMC_LAUE}."
        return ""

    def refresh(self) -> None:
        super().refresh()
        count = len(self._map.layers)
        self._all.setText(f"Segment all {count} maps")
        self._all.setVisible(count > 1)
        self._preview.allow(self.can_run())
        self._covered.say(_COVERED if self.results_of(self._map.layer) else "")
        self._changes.allow(self._newest() is not None)
        self._serve_pores()
        frame = self._likely_frame()
        self._reframe.setText(f"Segment again with {frame}")
        self._reframe.setVisible(frame is not None)

    def command(self) -> Command:
        layer, settings = self._chosen(), self.form.settings(EbsdSettings)
        opened_with = layer.metadata.get(OPTIONS_KEY, {})
        unset = {name: value for name, value in opened_with.items() if not getattr(settings, name)}
        command = Command("segment-ebsd")
        command.add_source(layer)
        command.add("-o", "grains.tif")
        command.add_settings(replace(settings, **unset))
        return command

    def _serve_pores(self, *_: object) -> None:
        sections = self.subject()[1:]
        self._pores.setVisible(bool(sections))
        if self.is_open:
            self._pores.serve(sections)
        else:
            self._pores.stop()

    def _chosen(self) -> Layer:
        assert self._map.layer is not None
        return self._map.layer

    def _newest(self) -> Layer | None:
        """Give a section of this map's last run."""
        layers = reversed(self.results_of(self._map.layer))
        return next((one for one in layers if _changes_of(one) is not None), None)

    def _likely_frame(self) -> str | None:
        from napari_grainsmith.sections.indexing import indexing_of

        layer = self._newest()
        indexing = None if layer is None else indexing_of(value_of(layer).provenance)
        frame = (indexing or {}).get("likely_crystal_frame")
        return frame if frame in CRYSTAL_FRAMES else None

    def _run_in_other_frame(self) -> None:
        self.form.set_value("crystal_frame", self._likely_frame())
        self._run_one()

    def _prepare_changes(self) -> Work:
        layer = self._newest()
        assert layer is not None
        changes, place = _changes_of(layer), placed_like(layer)
        return lambda progress: (np.array(changes), place, _CHANGE_KEY)

    def _view_moved(self) -> None:
        layer = self._map.layer if self._preview.box.isChecked() else None
        if layer is not None and len(value_of(layer).x) > _PREVIEW_POINTS:
            self._preview.renew()

    def _run_one(self) -> None:
        self._run([self._chosen()])

    def _run_all(self) -> None:
        self._run(self._map.layers)

    def _run(self, maps: Sequence[Layer]) -> None:
        settings = self.form.settings(EbsdSettings)
        inputs = [(value_of(m), m.name, m.metadata.get(OPTIONS_KEY, {})) for m in maps]
        recipes = [recipe_of("segment_ebsd", [layer], settings) for layer in maps]

        def work(progress: Progress) -> list[list[LayerData]]:
            share = 1 / len(inputs)
            return [
                with_recipe(
                    _segmented(*one, settings, part_of(progress, i * share, (i + 1) * share)),
                    recipes[i],
                )
                for i, one in enumerate(inputs)
            ]

        self.jobs.start(work, lambda results: self._show(maps, results), inputs=maps)

    def _show(self, maps: Sequence[Layer], results: list[list[LayerData]]) -> str:
        from napari_grainsmith.sections.indexing import describe_indexing

        self._changes.box.setChecked(False)  # the new grains would cover it
        added = [self.add_results(*pair) for pair in zip(maps, results, strict=True)]
        for layer, sections in zip(maps, added, strict=True):
            give_scale(layer, spacing_of(sections[0]))
        self.show_subject()
        sections = [layer for layers in added for layer in layers]
        grains = sum(len(layer.features) for layer in sections)
        return (
            f"Found {counted(grains, 'grain')} in {counted(len(sections), 'section')}. "
            f"{describe_indexing([*map(value_of, sections)])} Next: Curate, or Train grains."
        )

    def _prepare_preview(self) -> Work:
        layer = self._chosen()
        scan, picture, place = value_of(layer), layer.metadata[PICTURE_KEY], placed_like(layer)
        settings = replace(self.form.settings(EbsdSettings), whole_map=True, **_AS_READ)
        # The layer may have been moved or given another unit since its map was read.
        stretch = np.divide(place["scale"], picture.pixel_size)
        shift = place["translate"] - stretch * picture.origin
        centre = (_view_centre(self.viewer, layer) - shift) / stretch

        def work(progress: Progress) -> tuple[np.ndarray, dict[str, Any], str]:
            from napari_grainsmith.sections.from_map import segment_ebsd

            part = _around(scan, centre)
            [section] = segment_ebsd(part, settings=settings, progress=progress)
            where = "the map" if len(part.x) == len(scan.x) else "this part of the map"
            caption = f"{counted(int(section.labels.max()), 'grain')} in {where}."
            over_map = {
                "scale": tuple(stretch * section.pixel_size),
                "translate": tuple(stretch * section.origin + shift),
            }
            return _boundaries(section.labels), place | over_map, caption

        return work


def _changes_of(layer: Layer) -> np.ndarray | None:
    return getattr(value_of(layer), "changes", None)


def _view_centre(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Give the canvas's middle as (y, x) in the layer's unit, whatever the order of the axes."""
    point, shown = np.array(viewer.dims.point), list(viewer.dims.displayed)
    point[shown] = viewer.scene.camera.center[-len(shown) :]
    return point[-2:] * np.abs(layer.scale) / voxel_in_viewer(viewer, layer)


def _segmented(
    scan: OrientationMap,
    name: str,
    opened_with: dict[str, Any],
    settings: EbsdSettings,
    progress: Progress,
) -> list[LayerData]:
    from napari_grainsmith.sections.from_map import segment_ebsd

    scan = _as_set(scan, opened_with, settings)
    settings = replace(settings, **_AS_READ)
    sections = segment_ebsd(scan, settings=settings, progress=progress)
    return [
        section_layer(section, f"{name} grains{f' {number}' * (number > 1)}")
        for number, section in enumerate(sections, start=1)
    ]


def _as_set(
    scan: OrientationMap, opened_with: dict[str, Any], settings: EbsdSettings
) -> OrientationMap:
    """Read a map again where frames or units are set, which apply to its file's own numbers."""
    from napari_grainsmith.io.ebsd.read import read_maps

    changes = {name: getattr(settings, name) for name in _AS_READ if getattr(settings, name)}
    if settings.symmetry and scan.path is not None:
        changes["symmetry"] = settings.symmetry  # the crystal's frame depends on it
    if not changes:
        return scan
    for again in [] if scan.path is None else read_maps(scan.path, **opened_with | changes):
        if again.name == scan.name:
            return again
    raise InputError(
        f"{scan.name} has no file to read again. Leave its frames, units and version as they are."
    )


def _around(scan: OrientationMap, centre: np.ndarray) -> OrientationMap:
    """Keep a square of points that is quick to segment."""
    y, x = (
        np.clip(at, values.min(), values.max())
        for at, values in zip(centre, (scan.y, scan.x), strict=True)
    )
    distance = np.maximum(np.abs(scan.y - y), np.abs(scan.x - x))
    kept = distance <= np.quantile(distance, min(_PREVIEW_POINTS / len(distance), 1))
    points = {name: one[kept] for name, one in vars(scan).items() if isinstance(one, np.ndarray)}
    return replace(scan, **points, path=None)


def _boundaries(labels: np.ndarray) -> np.ndarray:
    edges = np.zeros(labels.shape, np.uint8)
    edges[1:] |= labels[1:] != labels[:-1]
    edges[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return edges
