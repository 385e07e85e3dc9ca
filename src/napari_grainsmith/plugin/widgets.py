"""The list of the steps, and each as a dock of its own. A step is imported when it is opened."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.metadata import version
from pkgutil import resolve_name
from typing import TYPE_CHECKING, ClassVar

from packaging.version import Version
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.help import help_line

if TYPE_CHECKING:
    from napari import Viewer

    from napari_grainsmith.plugin.panels import Panel

# A plain install brings no napari, so pip cannot see to it that the user's is new enough.
LOWEST_NAPARI = "0.9.2"
_WIDTH = 370


def require_recent_napari() -> None:
    """Refuse to open a dock whose steps would fail halfway."""
    installed = version("napari")
    if Version(installed) < Version(LOWEST_NAPARI):
        raise InputError(
            f"Grainsmith needs napari {LOWEST_NAPARI} or later, and this is {installed}. "
            "Update it with: pip install --upgrade napari"
        )


@dataclass(frozen=True)
class Stage:
    """A step's heading, its purpose, its panel as ``module:Class``, and its page of the manual."""

    title: str
    purpose: str
    panel: str
    page: str

    def build(self, viewer: Viewer) -> Panel:
        return resolve_name(f"{__package__}.{self.panel}")(viewer)


STAGES = {
    "segment_ct": Stage(
        "Segment CT", "Split a scan into particles", "steps.ct:SegmentCtStep", "ct"
    ),
    "segment_ebsd": Stage(
        "Segment EBSD", "Split maps into grains", "steps.ebsd:SegmentEbsdStep", "ebsd"
    ),
    "curate": Stage(
        "Curate", "Review and correct the labels", "curation.panel:CuratePanel", "curation"
    ),
    "fit_shell": Stage("Fit shell", "Learn the outer shapes", "steps.shell:FitShellStep", "shells"),
    "fit_grains": Stage(
        "Train grains", "Learn the grains in 3D", "steps.train:TrainStep", "grains"
    ),
    "generate": Stage(
        "Generate", "Draw virtual particles", "steps.generate:GenerateStep", "generate"
    ),
    "inspect": Stage(
        "Inspect",
        "Colour and cut a particle",
        "inspection.panel:InspectPanel",
        "inspect",
    ),
    "validate": Stage(
        "Validate", "Compare a model with data", "steps.validate:ValidateStep", "validation"
    ),
    "export": Stage("Export", "Write a simulator's input", "steps.export:ExportStep", "exports"),
    "diffusivity": Stage(
        "Diffusivity",
        "Solve for the effective diffusivity",
        "steps.diffusivity:DiffusivityStep",
        "diffusivity",
    ),
}


class Dock(QWidget):
    """As narrow as the steps allow, so that the canvas keeps the rest of a small screen."""

    def __init__(self) -> None:
        require_recent_napari()
        super().__init__(minimumWidth=_WIDTH)
        # Else napari shares the height between the step and an empty space below it.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, super().sizeHint().height())


class StepPage(QScrollArea):
    """A step under its purpose and its help link. It scrolls, so that it fits any screen."""

    def __init__(self, name: str, viewer: Viewer) -> None:
        super().__init__(objectName=name, widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        stage, holder = STAGES[name], QWidget()
        self.content = stage.build(viewer)
        layout = QVBoxLayout(holder)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(help_line(stage.purpose, stage.page))
        layout.addWidget(self.content)
        layout.addStretch(1)
        self.setWidget(holder)


class _Alone(Dock):
    stage: ClassVar[str]

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        page = StepPage(self.stage, napari_viewer)
        self.content = page.content
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(page)
        self.content.set_open(True)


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


class Diffusivity(_Alone):
    stage = "diffusivity"
