"""The validation page: one HTML file that needs no other."""

import base64
import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from napari_grainsmith.io.atomic import json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render_page(document: Mapping[str, Any], figures: Mapping[str, "Figure"]) -> str:
    """Fill the template of the document's kind of model. All text in the document is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_grainsmith.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "data_url": _data_url}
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


def _data_url(text: str, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode('ascii')}"
