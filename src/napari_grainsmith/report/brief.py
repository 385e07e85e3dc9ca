"""A validation in plain values, small enough to keep, from which its plots can be drawn again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.report import grain_figures, shell_figures
from napari_grainsmith.report.grain_comparison import GrainComparison
from napari_grainsmith.report.settings import ValidationSettings
from napari_grainsmith.report.validate import validate_and_compare
from napari_grainsmith.shell.fit_record import FitRecord
from napari_grainsmith.shell.model import load_shell_model

_ROW_KEYS = ("title", "zone", "verdict", "ratio")


def validate_briefly(
    model: Any,
    data: Sequence[Any],
    output: Path,
    settings: ValidationSettings,
    seen: Sequence[bool],
    *,
    progress: Progress,
) -> dict[str, Any]:
    """Do as `validate` does. ``seen`` marks data that the caller knows the fit to have seen."""
    result, comparison = validate_and_compare(model, data, output, settings, progress, seen)
    document = result.to_dict()
    return {
        **{key: document[key] for key in ("model_kind", "verdict", "summary", "warnings")},
        "inputs": [
            {key: one[key] for key in ("name", "seen_in_fit")} for one in document["inputs"]
        ],
        **{
            name: [{key: row[key] for key in _ROW_KEYS if key in row} for row in rows]
            for name in ("comparisons", "comparisons_3d")
            for rows in [document.get(name, [])]
        },
        "plots": grain_figures.plotted_values(comparison)
        if isinstance(comparison, GrainComparison)
        else document["evidence"],
    }


def brief_figures(brief: Mapping[str, Any], model: Any) -> dict[str, Callable[[], Any]]:
    """Give what draws each of a brief's small figures, by title. ``model`` is the one it is of."""
    if brief["model_kind"] == "grains":
        panels = grain_figures.single_panels(brief["plots"])
        return {title: partial(_alone, draw) for title, draw in panels.items()}
    shells = load_shell_model(model)
    record = FitRecord.from_dict(brief["plots"], shells.order)
    makers = {
        "Descriptors": shell_figures.descriptor_figure,
        "Sizes": shell_figures.size_figure,
        "Error against order": shell_figures.error_figure,
    }
    if record.coefficients:
        makers["Coefficients"] = shell_figures.coefficient_figure
    if record.chance_correlation is not None:
        makers["Distance correlation"] = shell_figures.distance_correlation_figure
    return {name: partial(make, replace(shells, evidence=record)) for name, make in makers.items()}


def _alone(draw: Callable[[Any], None]) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot()
    draw(axes)
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")
    return figure
