"""Telling Segment CT by example which voxels are particles: painted strokes, or a classifier."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QTimer, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin import dialogs
from napari_grainsmith.plugin.commands import Command, file_name
from napari_grainsmith.plugin.controls import LayerChooser, row
from napari_grainsmith.plugin.layers import (
    FILE_KEY,
    MADE_FROM_KEY,
    Role,
    full_data,
    key_of,
    role_of,
    value_of,
    volume_of,
)
from napari_grainsmith.plugin.painting_layers import (
    STROKE_COLOURS,
    classifier_layer,
    lay_over,
    strokes_layer,
)
from napari_grainsmith.plugin.steps.ct_training import Training
from napari_grainsmith.plugin.view import remove_layers, source_of
from napari_grainsmith.project.strokes import NOT_PARTICLE, PARTICLE, Strokes

if TYPE_CHECKING:
    from collections.abc import Callable

    from napari.layers import Layer

    from napari_grainsmith.ct.classifier import PixelClassifier
    from napari_grainsmith.plugin.steps.layer_fields import LayerFields
    from napari_grainsmith.plugin.steps.step import Step

    GetClassifier = Callable[[Progress], PixelClassifier]

PAINT = "Paint strokes"
# The fields that a classifier takes the place of.
OF_THRESHOLD = ("threshold", "active_value", "contrast", "kind")
_THRESHOLD = "threshold"
_BRUSHES = {
    PARTICLE: ("Particle", "Paint inside particles"),
    NOT_PARTICLE: ("Not particle", "Paint on pores, on binder and in the gaps between particles"),
    0: ("Erase", "Rub out strokes"),
}
_PRESSED = "QPushButton:checked { background: #0b6bcb; color: white; }"
# Judgements: a brush that fits into a particle's neck, and that can still be seen on a wide image.
_THINNEST_BRUSH, _BRUSHES_ACROSS = 3, 150


class ClassifierChooser(QWidget):
    """The brushes, and the choice between the threshold, a layer of strokes and a classifier.

    ``changed`` follows a new choice and each stroke. ``wants_preview`` asks to show its effect.
    """

    changed = Signal()
    wants_preview = Signal()

    def __init__(self, step: Step, scans: LayerChooser, fields: LayerFields) -> None:
        super().__init__()
        self._step, self._viewer, self._scans, self._fields = step, step.viewer, scans, fields
        self._training: Training | None = None
        self._seen: Strokes | None = None
        self._brushed: set[Any] = set()
        # Later, since napari may announce a stroke before it makes it.
        self._looking = QTimer(self, singleShot=True, interval=0)
        self._looking.timeout.connect(self._look_for_strokes)
        self._choice = LayerChooser(
            step.viewer, Role.STROKES, Role.CLASSIFIER, name="classifier", bundled=[_THRESHOLD]
        )
        step.form.add_input(
            "Find particles by",
            "Strokes train a classifier, which also serves for other scans that look alike.",
            self._choice,
        )
        self.paint_button = step.action(
            PAINT,
            "paint",
            "Where no threshold serves, paint a few examples, or load a saved classifier",
            partial(self._take_brush, PARTICLE),
            lambda: scans.layer is not None,
        )
        self._brushes = {label: self._brush_button(label) for label in _BRUSHES}
        save = step.action(
            "Save classifier…",
            "save_classifier",
            "Save what the strokes have taught, for other scans and for the command line",
            self._save,
            lambda: self.layer is not None and not self.lacks(),
        )
        load = step.action(
            "Load classifier…",
            "load_classifier",
            "Use a saved classifier",
            self._load,
            lambda: True,
        )
        back = step.action(
            "Use threshold",
            "use_threshold",
            "Go back to the threshold. The strokes are kept",
            self._use_threshold,
            lambda: True,
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(row(*self._brushes.values()))
        layout.addWidget(row(save, load, back))
        self._choice.layer_changed.connect(self._chosen)
        step.open_changed.connect(self._put_brush_down)

    @property
    def layer(self) -> Layer | None:
        """The strokes or the classifier that find the particles, or None for the threshold."""
        return self._choice.layer

    @property
    def own_strokes(self) -> Layer | None:
        """The chosen strokes, if they lie on the chosen scan."""
        return self.layer if self.layer in self._strokes_on_scan() else None

    def lacks(self) -> str:
        if (layer := self.layer) is None or role_of(layer) != Role.STROKES:
            return ""
        if (scan := source_of(self._viewer, layer)) is None:
            return f"The scan under “{layer.name}” is no longer open. Paint anew."
        if full_data(scan).shape != layer.data.shape:
            return f"“{scan.name}” has changed its shape under “{layer.name}”. Paint anew."
        if not layer.data.strokes.has_both:
            return "Paint on a few particles. Then press “Not particle”, and paint between them."
        return ""

    def refresh(self) -> None:
        self.setVisible(self.layer is not None)
        self._step.form.show_input(self._choice, bool(self._choice.layers))
        for layer in [one for one in self._choice.layers if role_of(one) == Role.STROKES]:
            # napari announces a stroke's end with `paint`, and an undo only by drawing anew.
            layer.events.paint.connect(self._painted)
            layer.events.set_data.connect(self._painted)
            for event in (layer.events.mode, layer.events.selected_label, layer.events.visible):
                event.connect(self._show_brush)
            if (scan := source_of(self._viewer, layer)) is not None:
                for name in ("scale", "translate", "units", "rotate", "shear", "affine"):
                    getattr(scan.events, name).connect(self._follow_scans)
        self._follow_scans()
        self._show_brush()

    def getter(self) -> GetClassifier | None:
        """Give what a worker calls for the classifier, or None for the threshold."""
        if (layer := self.layer) is None:
            return None
        if role_of(layer) == Role.STROKES:
            return self._present_training().classifier
        classifier = value_of(layer)
        return lambda progress: classifier

    def add_to(self, command: Command) -> None:
        if (layer := self.layer) is None:
            return
        command.add("--classifier")
        if role_of(layer) == Role.CLASSIFIER:
            command.add_source(layer)
        elif (file := self._present_training().file) is not None:
            command.add(file)
        else:
            command.add_unsaved("the classifier", self._file_name())

    def _strokes_on_scan(self) -> list[Layer]:
        if (scan := self._scans.layer) is None:
            return []
        return [
            one
            for one in self._choice.layers
            if role_of(one) == Role.STROKES
            and one.metadata.get(MADE_FROM_KEY) == key_of(scan)
            and one.data.shape == full_data(scan).shape
        ]

    def _present_training(self) -> Training:
        if lacking := self.lacks():
            raise InputError(lacking)
        assert self.layer is not None
        scan = source_of(self._viewer, self.layer)
        assert scan is not None
        size = self._fields.values_of(scan, *OF_THRESHOLD)["voxel_size"]
        now = Training(volume_of(scan), self.layer.data.strokes, size)
        if self._training is None or not self._training.is_like(now):
            self._training = now
        return self._training

    def _follow_scans(self) -> None:
        for layer in self._choice.layers:
            if (scan := source_of(self._viewer, layer)) is not None and scan.ndim == layer.ndim:
                lay_over(layer, scan)

    def _brush_button(self, label: int) -> QPushButton:
        text, tooltip = _BRUSHES[label]
        made = self._step.action(
            text,
            text.lower().replace(" ", "_"),
            tooltip,
            partial(self._take_brush, label),
            lambda: self._scans.layer is not None,
        )
        made.setCheckable(True)
        made.setStyleSheet(_PRESSED)
        if label:
            swatch = QPixmap(12, 12)
            swatch.fill(QColor(STROKE_COLOURS[label]))
            made.setIcon(QIcon(swatch))
        return made

    def _take_brush(self, label: int) -> None:
        scan = self._scans.layer
        assert scan is not None
        layer = self.own_strokes or next(reversed(self._strokes_on_scan()), None)
        if layer is None:
            data, keywords, kind = strokes_layer(Strokes(tuple(full_data(scan).shape)))
            keywords["metadata"][MADE_FROM_KEY] = key_of(scan)
            keywords |= {"name": f"{scan.name} strokes", "scale": scan.scale, "units": scan.units}
            [layer] = self._step.add_layers([(data, keywords, kind)])
        if layer.unique_id not in self._brushed:  # from then on, the size is the user's
            self._brushed.add(layer.unique_id)
            layer.brush_size = max(_THINNEST_BRUSH, max(layer.data.shape[-2:]) // _BRUSHES_ACROSS)
        self._choice.choose(layer)
        self._viewer.dims.ndisplay = 2
        self._step.pick(layer)
        layer.selected_label = label or layer.selected_label
        layer.mode = "paint" if label else "erase"
        self._show_brush()
        self.wants_preview.emit()

    def _show_brush(self) -> None:
        layer, held = self.own_strokes, None
        if layer is not None and layer.visible:
            held = {"paint": min(layer.selected_label, NOT_PARTICLE), "erase": 0}.get(layer.mode)
        for label, made in self._brushes.items():
            made.setChecked(label == held)

    def _put_brush_down(self) -> None:
        for layer in self._choice.layers:
            if role_of(layer) == Role.STROKES:
                layer.mode = "pan_zoom"

    def _chosen(self) -> None:
        self._put_brush_down()
        self._seen = self._present_strokes()
        self.changed.emit()

    def _present_strokes(self) -> Strokes | None:
        return getattr(getattr(self.layer, "data", None), "strokes", None)

    def _painted(self) -> None:
        self._looking.start()

    def _look_for_strokes(self) -> None:
        earlier, self._seen = self._seen, self._present_strokes()
        if self._seen is not earlier:
            self.changed.emit()
            if earlier is None or not earlier.has_both:
                self.wants_preview.emit()

    def _use_threshold(self) -> None:
        self._drop_unpainted()
        self._choice.restore_state(_THRESHOLD)

    def _drop_unpainted(self) -> None:
        unpainted = [one for one in self._strokes_on_scan() if not len(one.data.strokes.places)]
        remove_layers(self._viewer, unpainted)

    def _file_name(self) -> str:
        assert self.layer is not None
        return file_name(self.layer, ".npz").replace("strokes.npz", "classifier.npz")

    def _save(self) -> None:
        layer, get = self.layer, self.getter()
        assert layer is not None
        assert get is not None
        training = self._training if role_of(layer) == Role.STROKES else None
        path = dialogs.choose_output("Classifier", self._file_name())
        dialogs.wait_for(f"Writing {path.name}", lambda progress: get(progress).save(path))
        if training is None:
            layer.metadata[FILE_KEY] = path
        else:
            training.file = path
        self._step.jobs.say(f"Saved {path.name}.")

    def _load(self) -> None:
        from napari_grainsmith.ct.classifier import PixelClassifier

        path = dialogs.choose_input("Classifier", ".npz")
        data, keywords, kind = classifier_layer(PixelClassifier.load(path), path.stem)
        keywords["metadata"][FILE_KEY] = path
        self._drop_unpainted()
        self._choice.choose(*self._step.add_layers([(data, keywords, kind)]))
        self.wants_preview.emit()
