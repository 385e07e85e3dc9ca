"""The list of the steps, and each as a dock of its own. A step is imported when it is opened."""

from __future__ import annotations

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, ClassVar

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_grainsmith.plugin.napari_version import require_recent_napari

if TYPE_CHECKING:
    from napari import Viewer

_WIDTH = 370


@dataclass(frozen=True)
class Stage:
    """A step's heading, its tooltip, and its panel as ``module:Class`` under this package."""

    title: str
    purpose: str
    panel: str

    def build(self, viewer: Viewer) -> QWidget:
        return resolve_name(f"{__package__}.{self.panel}")(viewer)


STAGES = {
    "segment_ct": Stage("Segment CT", "Split a scan into particles", "steps.ct:SegmentCtStep"),
    "segment_ebsd": Stage("Segment EBSD", "Split maps into grains", "steps.ebsd:SegmentEbsdStep"),
    "curate": Stage("Curate", "Review and mend the labels", "curation.panel:CuratePanel"),
    "fit_shell": Stage("Fit shell", "Learn the outer shapes", "steps.shell:FitShellStep"),
    "fit_grains": Stage("Train grains", "Learn the grains in 3D", "steps.train:TrainStep"),
    "generate": Stage("Generate", "Draw virtual particles", "steps.generate:GenerateStep"),
    "inspect": Stage("Inspect", "Colour and cut a particle", "inspection.panel:InspectPanel"),
    "validate": Stage("Validate", "Compare a model with data", "steps.validate:ValidateStep"),
    "export": Stage("Export", "Write a simulator's input", "steps.export:ExportStep"),
}


class Scrolled(QScrollArea):
    """Content that scrolls, so that no step makes the window taller than the screen."""

    def __init__(self, content: QWidget) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame, minimumWidth=_WIDTH)
        self.content = content
        self.setWidget(content)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, super().sizeHint().height())


class _Alone(Scrolled):
    stage: ClassVar[str]

    def __init__(self, napari_viewer: Viewer) -> None:
        require_recent_napari()
        super().__init__(QWidget())
        layout = QVBoxLayout(self.content)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(STAGES[self.stage].build(napari_viewer))
        layout.addStretch(1)


class SegmentCt(_Alone):
    stage = "segment_ct"


class SegmentEbsd(_Alone):
    stage = "segment_ebsd"


class Curate(_Alone):
    stage = "curate"


class FitShell(_Alone):
    stage = "fit_shell"


class FitGrains(_Alone):
    stage = "fit_grains"


class Generate(_Alone):
    stage = "generate"


class Inspect(_Alone):
    stage = "inspect"


class Validate(_Alone):
    stage = "validate"


class Export(_Alone):
    stage = "export"
