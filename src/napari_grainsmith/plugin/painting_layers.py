"""Painted strokes and pixel classifiers as layers. Free of Qt."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.plugin.layers import LayerData, Role, placed, placed_like, tagged
from napari_grainsmith.project.strokes import NOT_PARTICLE, PARTICLE, StrokeCanvas, Strokes

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.ct.classifier import PixelClassifier

# Both stand out from a grey scan, and from the preview's orange tint.
STROKE_COLOURS = {PARTICLE: "#d9002b", NOT_PARTICLE: "#00b4ff"}


def strokes_layer(strokes: Strokes) -> LayerData:
    """Give a layer to paint on. Any label above the particles' counts as not particle."""
    colours = {None: STROKE_COLOURS[NOT_PARTICLE], 0: "transparent"} | STROKE_COLOURS
    keywords = {"colormap": colours, "opacity": 1.0, "metadata": tagged(Role.STROKES)}
    return StrokeCanvas(strokes), keywords, "labels"


def classifier_layer(classifier: PixelClassifier, name: str) -> LayerData:
    """Hold a classifier. It has nothing to show, so the layer is one of no points."""
    keywords = {"name": name, "metadata": tagged(Role.CLASSIFIER, classifier)}
    return np.zeros((0, 2)), keywords | placed((1.0, 1.0)), "points"


def lay_over(strokes: Layer, scan: Layer) -> None:
    """Put each voxel of the strokes on that of the scan, or they would teach the wrong thing."""
    wanted = placed_like(scan) | {"rotate": scan.rotate, "shear": scan.shear}
    for name, value in wanted.items():
        if not np.array_equal(getattr(strokes, name), value):
            setattr(strokes, name, value)
    if not np.array_equal(strokes.affine.affine_matrix, scan.affine.affine_matrix):
        strokes.affine = scan.affine.affine_matrix
