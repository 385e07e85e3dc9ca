"""What a map's one layer shows, and the key to its colours."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtWidgets import QComboBox, QVBoxLayout, QWidget

from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.ebsd.pictures import (
    COLOUR_MAPS,
    MapPicture,
    can_show,
    map_picture,
    phase_colours,
)
from napari_grainsmith.plugin.controls import LayerChooser, Note, keep_narrow
from napari_grainsmith.plugin.ipf_key import paint_ipf_key
from napari_grainsmith.plugin.jobs import Live, Work, explain
from napari_grainsmith.plugin.layers import PICTURE_KEY, value_of
from napari_grainsmith.plugin.plots import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from napari_grainsmith.plugin.steps.step import Step

_CHOICES = {
    "Orientation (IPF colours)": "ipf",
    "Pattern quality": "quality",
    "Confidence": "confidence",
    "Phase": "phase",
}
_TOOLTIP = (
    "What the map's layer shows. Inverse pole figure (IPF) colours tell which direction of the "
    "crystal lies along the map's normal. The choice does not change the grains that are found."
)
_KEY_HEIGHT, _IPF_KEY_HEIGHT = 60, 104


class MapView(QWidget):
    """The key. Its "Show" choice goes into the step's form, and redraws the chosen map."""

    def __init__(self, step: Step, maps: LayerChooser) -> None:
        super().__init__()
        self._step, self._maps = step, maps
        self._choice = QComboBox(objectName="show")
        self._choice.addItems(_CHOICES)
        keep_narrow(self._choice)
        step.form.add_input("Show", _TOOLTIP, self._choice)
        self._key = Plot(step.viewer, name="map_key")
        self._key.setToolTip("The key to the map's colours")
        self._note = Note(name="map_note")
        self._drawing = Live(
            self, self._prepare, self._show, lambda error: self._note.fail(explain(error))
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 8, 0, 0)
        layout.addWidget(self._key)
        layout.addWidget(self._note)
        for signal in (self._choice.currentIndexChanged, maps.layer_changed, step.open_changed):
            signal.connect(self._renew)

    def _renew(self) -> None:
        self._key.clear()
        self._note.say("")
        # A channel that napari has split off a map keeps its metadata, but cannot hold colours.
        if self._step.is_open and getattr(self._maps.layer, "rgb", False):
            self._drawing.request()
        else:
            self._drawing.stop()

    def _prepare(self) -> Work:
        layer = self._maps.layer
        assert layer is not None
        scan, shown = value_of(layer), layer.metadata[PICTURE_KEY]
        wanted = _CHOICES[self._choice.currentText()]
        wanted = wanted if can_show(scan, wanted) else "ipf"
        return lambda progress: shown if shown.shows == wanted else map_picture(scan, wanted)

    def _show(self, picture: MapPicture) -> None:
        layer, choice = self._maps.layer, self._choice.currentText()
        assert layer is not None
        if layer.metadata[PICTURE_KEY] is not picture:
            layer.metadata[PICTURE_KEY], layer.data = picture, picture.colours
        scan = value_of(layer)
        height = _KEY_HEIGHT
        if picture.shows == "ipf":
            self._note.say(_orientation_note(scan, choice))
            height = _IPF_KEY_HEIGHT * len(_laue_classes(scan))
        if height and scan.indexed.any():
            self._key.setFixedHeight(height)
            self._key.draw(partial(_paint_key, scan, picture))


def _present_phases(scan: OrientationMap) -> list[int]:
    return np.flatnonzero(np.bincount(scan.phase[scan.indexed])).tolist()


def _laue_classes(scan: OrientationMap) -> list[str]:
    classes = (scan.phases[index].laue for index in _present_phases(scan))
    return [laue for laue in dict.fromkeys(classes) if laue is not None]


def _orientation_note(scan: OrientationMap, choice: str) -> str:
    sentences = []
    if _CHOICES[choice] != "ipf":
        sentences.append(f"This map has no {choice.lower()}, so its orientations are shown.")
    if any(scan.phases[index].laue is None for index in _present_phases(scan)):
        sentences.append("Points of unknown symmetry are grey.")
    return " ".join(sentences)


def _paint_key(scan: OrientationMap, picture: MapPicture, figure: Figure) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.patches import Patch

    if picture.limits is not None:
        scale = ScalarMappable(Normalize(*picture.limits), COLOUR_MAPS[picture.shows])
        label = f"{picture.shows}: higher is better"
        figure.colorbar(scale, figure.add_subplot(), orientation="horizontal", label=label)
    elif picture.shows == "phase":
        colours = phase_colours(len(scan.phases)) / 255
        entries = [(scan.phases[index].name, colours[index]) for index in _present_phases(scan)]
        entries += [] if scan.indexed.all() else [("not indexed", "black")]
        patches = [Patch(facecolor=colour, edgecolor="grey") for _, colour in entries]
        names = [name for name, _ in entries]
        figure.legend(patches, names, loc="center", ncols=-(-len(names) // 3))
    else:
        classes = _laue_classes(scan)
        parts = figure.subfigures(len(classes), squeeze=False, facecolor="none")[:, 0]
        for part, laue in zip(parts, classes, strict=True):
            paint_ipf_key(part, laue, "the map's normal")
