"""How a layer was made, in plain values from which the project writes its script."""

from __future__ import annotations

import dataclasses
import json
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from napari_grainsmith.curation.actions import new_id
from napari_grainsmith.io.atomic import json_text
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.layers import LayerData, Role, key_of, role_of, spacing_of
from napari_grainsmith.project.document import METHOD_VERSIONS

if TYPE_CHECKING:
    from napari.layers import Layer

RECIPE_KEY = "grainsmith_recipe"


def recipe_of(
    step: str, inputs: Sequence[Layer | str], settings: Any, **more_settings: Any
) -> dict[str, Any]:
    """Note a call of the public function ``step``. Call this when the step reads its inputs."""
    groups = {name: _given(one) for name, one in {"settings": settings, **more_settings}.items()}
    sources = [_source(one) for one in inputs]
    call = {"step": step, "method": METHOD_VERSIONS.get(step, 1), "inputs": sources}
    return plain({"id": new_id(), "time": time.time(), **call, **groups})


def with_recipe(results: Sequence[LayerData], recipe: dict[str, Any]) -> list[LayerData]:
    """Mark a call's results, which come in the order of the function's own."""
    for index, (_, keywords, _) in enumerate(results):
        keywords["metadata"][RECIPE_KEY] = recipe | {"index": index}
    return list(results)


def plain(value: Any) -> Any:
    """Give a value as it comes back from a JSON file."""
    return json.loads(json_text(value))


def _given(settings: Any) -> dict[str, Any]:
    if isinstance(settings, Mapping):
        return dict(settings)
    values = ((field, getattr(settings, field.name)) for field in dataclasses.fields(settings))
    return {field.name: value for field, value in values if value != field.default}


def _source(source: Layer | str) -> dict[str, Any]:
    if isinstance(source, str):
        return {"bundled": source}
    facts = {"key": key_of(source), "spacing": spacing_of(source)}
    if role_of(source) in (Role.PARTICLES, Role.SECTION):
        history = history_of(source)
        facts["edit"] = history.actions[-1].id if history.actions else history.start
    return facts
