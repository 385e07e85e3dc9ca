"""A model against measured data, with a verdict and one HTML page that needs no other file."""

import base64
import copy
import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup, escape

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.grains import model_files
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.settings import BUNDLED_GRAINS
from napari_grainsmith.io.atomic import json_text, write_text
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import stamped, stored_kind
from napari_grainsmith.report.grain_comparison import GrainComparison, compare_grains
from napari_grainsmith.report.pore_comparison import pores_differ
from napari_grainsmith.report.settings import (
    AGREES,
    DIFFERS,
    INCONCLUSIVE,
    WHOLE,
    ValidationSettings,
)
from napari_grainsmith.report.shell_comparison import ShellComparison, compare_shells
from napari_grainsmith.report.verdicts import what_differs
from napari_grainsmith.sections.loading import load_sections
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import at_heights
from napari_grainsmith.shell.model import ShellModel, load_shell_model
from napari_grainsmith.shell.settings import BUNDLED_SHELLS, SPHERE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "validation"
FORMAT_VERSION = 1

_Source = str | os.PathLike[str]
_Data = Section | OrientationMap | Volume | _Source
_Drawing = Callable[[], dict[str, "Figure"]]


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of `validate`: a verdict, the numbers behind it, and their figures.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> result = grainsmith.validate("grains.npz", ["section.tif"])  # doctest: +SKIP
    >>> result.to_dict()["verdict"]  # doctest: +SKIP
    'agrees'
    >>> result.figures()["Distributions"].savefig("distributions.pdf")  # doctest: +SKIP
    >>> result.save("report.html")  # doctest: +SKIP
    """

    _document: dict[str, Any] = field(repr=False)
    _draw: _Drawing = field(repr=False)

    @property
    def passed(self) -> bool:
        """True if the model agrees with the data. False if it differs, or they cannot tell.

        It may be True for the fit's own data too, which are no independent test. `summary` says so.
        """
        return bool(self._document["passed"])

    @property
    def summary(self) -> str:
        """The verdict in words, which also say if the fit saw any of the data."""
        return str(self._document["summary"])

    def to_dict(self) -> dict[str, Any]:
        """Give every number of the page as plain values, ready for JSON.

        ``verdict`` is ``agrees``, ``differs`` or ``inconclusive``. ``comparisons`` has a row for
        each descriptor and zone, and ``comparisons_pores`` for each measure of the pores. A
        name that ends in ``_um`` or ``_deg`` states its unit.
        """
        return copy.deepcopy(self._document)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the page's Matplotlib figures, by title."""
        return self._draw()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the self-contained HTML page."""
        require_output(KIND, path)
        write_text(path, _render_page(self._document, self.figures()))


def validate(
    model: ShellModel | GrainModel | str | os.PathLike[str],
    data: Sequence[_Data],
    output: str | os.PathLike[str] | None = None,
    settings: ValidationSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> Validation:
    """Compare what a model generates with measured data.

    Parameters
    ----------
    model
        A grain model or a shell model, its file, or a bundled model's name.
    data
        For a grain model: sections, EBSD maps, or files of either. For a shell model: label
        images of particles, 3D or 2D. Give data that the fit did not see if you can. A model is
        tuned to its own data, so agreement with those proves less.
    output
        The HTML page to write, if any.
    settings
        The pixel size in µm, the cuts' heights, the seed and the rest.
    progress
        Called with the stage and the share done.

    Returns
    -------
    Validation
        A model that differs from the data is a result and not an error: see ``passed``.

    References
    ----------
    The shells' four descriptors, and the grains' area, elongation, angle and chord length follow:

    Fuchs, L., Furat, O., Finegan, D. P., Allen, J., Usseglio-Viretta, F. L. E., Ozdogru, B.,
    Weddle, P. J., Smith, K. and Schmidt, V. (2025). Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial networks.
    Communications Materials 6. https://doi.org/10.1038/s43246-024-00728-5

    The distance correlation is that of:

    Székely, G. J., Rizzo, M. L. and Bakirov, N. K. (2007). Measuring and testing dependence by
    correlation of distances. The Annals of Statistics 35, 2769–2794.
    https://doi.org/10.1214/009053607000000505

    Examples
    --------
    Six synthetic balls of 8 µm do not pass for the bundled spheres of 10 µm:

    >>> import napari_grainsmith as grainsmith
    >>> import numpy as np
    >>> ball = np.linalg.norm(np.indices((12, 12, 12)) - 5.5, axis=0) < 4
    >>> labels = np.concatenate([label * ball for label in range(1, 7)])
    >>> result = grainsmith.validate("sphere", [grainsmith.Volume(labels, spacing=(1, 1, 1))])
    >>> result.passed
    False
    """
    return validate_and_compare(model, data, output, settings or ValidationSettings(), progress)[0]


def validate_and_compare(
    model: ShellModel | GrainModel | _Source,
    data: Sequence[_Data],
    output: _Source | None,
    settings: ValidationSettings,
    progress: Progress,
    seen: Sequence[bool] = (),
) -> tuple[Validation, GrainComparison | ShellComparison]:
    """Validate, and also give the comparison. ``seen`` marks inputs known to be the fit's own."""
    sources = [data] if isinstance(data, str) or not isinstance(data, Sequence) else list(data)
    if not sources:
        raise InputError("Give at least one file of measured data to compare the model with.")
    if output is not None:
        require_output(KIND, output, [*sources, model])
    loaded, share = _load_model(model), part_of(progress, 0, 0.85)
    comparison: GrainComparison | ShellComparison
    with collect_warnings() as warnings:
        if isinstance(loaded, GrainModel):
            kind, comparison = "grains", _of_grains(loaded, sources, settings, share)
        else:
            kind, comparison = "shells", _of_shells(loaded, sources, settings, share)
    content = {"model_kind": kind, **comparison.document}
    for record, is_seen in zip(content["inputs"], seen, strict=False):
        record["seen_in_fit"] |= is_seen
    summary = _summary(content) + _independence(content["inputs"])
    document = {"passed": content["verdict"] == AGREES, "summary": summary, **content}
    document |= {"settings": asdict(settings), "warnings": [*dict.fromkeys(warnings)]}
    result = Validation(stamped(KIND, FORMAT_VERSION, document), partial(_figures, comparison))
    if output is not None:
        progress("Drawing the page", 0.85)
        result.save(output)
    progress("Done", 1.0)
    return result, comparison


def _load_model(model: ShellModel | GrainModel | _Source) -> ShellModel | GrainModel:
    if isinstance(model, ShellModel | GrainModel):
        return model
    path = Path(model)
    if path.is_file():
        is_archive = path.suffix.lower() == ".npz" or stored_kind(path) == model_files.KIND
        return load_grain_model(path) if is_archive else load_shell_model(path)
    if str(model) in BUNDLED_GRAINS:
        return load_grain_model(model)
    if str(model) in (*BUNDLED_SHELLS, SPHERE):
        return load_shell_model(str(model))
    raise InputError(
        f"{model} is neither a file nor a bundled model. Give a fitted model's file, "
        f"or one of: {', '.join((*BUNDLED_GRAINS, *BUNDLED_SHELLS))}."
    )


def _of_grains(
    model: GrainModel, sources: Sequence[Any], settings: ValidationSettings, progress: Progress
) -> GrainComparison:
    if any(isinstance(source, Volume) for source in sources):
        raise InputError(f"{model.name} is a grain model. Compare it with sections or EBSD maps.")
    sections = load_sections(
        sources,
        pixel_size=settings.pixel_size,
        symmetry=settings.symmetry,
        gaps_are_pores=settings.gaps_are_pores,
        progress=part_of(progress, 0, 0.1),
    )
    sections = at_heights(sections, settings.heights)
    return compare_grains(model, sections, settings, part_of(progress, 0.1, 1))


def _of_shells(
    model: ShellModel, sources: Sequence[Any], settings: ValidationSettings, progress: Progress
) -> ShellComparison:
    if any(isinstance(source, Section | OrientationMap) for source in sources):
        raise InputError(f"{model.name} is a shell model. Compare it with labelled particles.")
    return compare_shells(model, sources, settings, progress)


def _figures(comparison: GrainComparison | ShellComparison) -> dict[str, "Figure"]:
    from napari_grainsmith.report.grain_figures import grain_figures
    from napari_grainsmith.report.shell_figures import shell_figures

    if isinstance(comparison, GrainComparison):
        return grain_figures(comparison)
    return shell_figures(comparison.model)


def _independence(inputs: Sequence[Mapping[str, Any]]) -> str:
    seen = sum(one["seen_in_fit"] for one in inputs)
    which = "these same data" if seen == len(inputs) else f"{seen} of these {len(inputs)} inputs"
    return f" This is no independent test, because the fit saw {which}." if seen else ""


def _summary(content: dict[str, Any]) -> str:
    rows_3d = content.get("comparisons_3d", [])
    if content["verdict"] == AGREES:
        open_ = sum(row["verdict"] == INCONCLUSIVE for row in rows_3d)
        limits = f" They are too few to judge {open_} of its {len(rows_3d)} measures in 3D."
        return "The model agrees with the measured data." + limits * bool(open_)
    if (
        in_3d
        := f"{what_differs(rows_3d)} {pores_differ(content.get('comparisons_pores', []))}".strip()
    ):
        return f"The model differs from the measured data. {in_3d}"
    if content["verdict"] == INCONCLUSIVE:
        return "The measured data are too few, or too unlike each other, to judge the model."
    differing = [row for row in content["comparisons"] if row["verdict"] == DIFFERS]
    worst = max(differing, key=lambda row: row["ks"] / row["limit"])
    where = "" if worst["zone"] == WHOLE else f" in the {worst['zone']}"
    return (
        f"The model differs from the measured data in {len(differing)} of "
        f"{len(content['comparisons'])} comparisons, most of all in '{worst['title']}'{where}."
    )


def _render_page(document: Mapping[str, Any], figures: Mapping[str, "Figure"]) -> str:
    """Fill the template of the document's kind of model. All text in the document is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_grainsmith.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "data_url": _data_url, "message": _message}
    drawings = {
        title: _svg(figure, f"figure{index}")
        for index, (title, figure) in enumerate(figures.items())
    }
    template = environment.get_template(f"{document['model_kind']}.html")
    return template.render(report=document, json_text=json_text(document), figures=drawings)


def _svg(figure: "Figure", prefix: str) -> Markup:
    """Draw a figure. It may hold none of the user's text, since it goes in unescaped."""
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
    )
    text = buffer.getvalue()
    # Matplotlib's ids are partly random and partly the same in every figure.
    ids: dict[str, int] = {}
    return Markup(
        re.sub(
            r'( id="|href="#|url\(#)([^")]+)',
            lambda match: f"{match[1]}{prefix}-{ids.setdefault(match[2], len(ids))}",
            text[text.index("<svg") :],
        )
    )


def _number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def _message(text: str) -> Markup:
    """Escape a warning or a finding, and set the `arguments` that it names as code."""
    return Markup(re.sub(r"`(\w+(?:=[^`]*)?)`", r"<code>\1</code>", str(escape(text))))


def _data_url(text: str, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode('ascii')}"
