"""A shell model's figures, one at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from napari_grainsmith.plugin.plots import FigureChooser

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from napari import Viewer

    from napari_grainsmith.shell.model import ShellModel

_CORRELATION = "Distance correlation"
_HEIGHT = 250


class ShellPlots(FigureChooser):
    """``correlate`` is called when the distance correlation is wanted and not yet computed."""

    def __init__(self, viewer: Viewer, correlate: Callable[[], None]) -> None:
        super().__init__(viewer, _HEIGHT)
        self._correlate = correlate

    def show_model(self, model: ShellModel | None) -> None:
        self.setVisible(model is not None)
        makers = (
            {title: partial(self._made, title, model) for title in _titles(model)} if model else {}
        )
        # Only the user's own choice starts that slow work.
        self.show_figures(
            makers, but_not=_CORRELATION if model and _lacks_correlation(model) else ""
        )

    def _made(self, title: str, model: ShellModel) -> Figure | None:
        if title == _CORRELATION and _lacks_correlation(model):
            self._correlate()
            return None
        return _makers()[title](model)


def _lacks_correlation(model: ShellModel) -> bool:
    return model.evidence is None or model.evidence.chance_correlation is None


def _makers() -> dict[str, Callable[[ShellModel], Figure | None]]:
    from napari_grainsmith.report import shell_figures as figures

    return {
        "Descriptors": figures.descriptor_figure,
        "Sizes": figures.size_figure,
        "Coefficients": figures.coefficient_figure,
        _CORRELATION: figures.distance_correlation_figure,
        "Error against order": figures.error_figure,
        "Roughness against size": figures.roughness_figure,
    }


def _titles(model: ShellModel) -> list[str]:
    """Tell which figures a model has, without the wait of drawing them all."""
    from napari_grainsmith.shell.distributions import IsotropicDistribution

    evidence = model.evidence
    in_3d = evidence is not None and evidence.dimensions == 3
    has = {
        "Descriptors": evidence is not None,
        "Coefficients": in_3d,
        _CORRELATION: in_3d and model.order > 0,
        "Error against order": evidence is not None,
        "Roughness against size": isinstance(model.law, IsotropicDistribution) and model.order >= 2,
    }
    return [title for title in _makers() if has.get(title, True)]
