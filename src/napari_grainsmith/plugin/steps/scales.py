"""A step's field for the scale, which an input layer may lack."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from napari_grainsmith.plugin.forms import Form
from napari_grainsmith.plugin.layers import spacing_of

if TYPE_CHECKING:
    from napari.layers import Layer


def shared_scale(layers: Sequence[Layer]) -> float | tuple[float, ...] | None:
    """Give the voxel size of layers that all have the same: one number if it is a cube."""
    spacings = {spacing_of(layer) for layer in layers}
    spacing = spacings.pop() if len(spacings) == 1 else None
    return spacing[0] if spacing is not None and len(set(spacing)) == 1 else spacing


def show_scale(form: Form, name: str, layers: Sequence[Layer]) -> None:
    """Say in the empty field what the layers state."""
    known = shared_scale(layers)
    if known is not None:
        text = " ".join(f"{size:.4g}" for size in (known if isinstance(known, tuple) else [known]))
        form.set_empty_text(name, f"{text}, from the layer")
    else:
        needed = any(spacing_of(layer) is None for layer in layers)
        form.set_empty_text(name, "needed" if needed else "from the layer")


def lacks_scale(form: Form, name: str, layers: Sequence[Layer]) -> str:
    """Say which layer has no scale, unless the field gives one."""
    unscaled = [layer.name for layer in layers if spacing_of(layer) is None]
    if unscaled and form.is_empty(name):
        return f"“{unscaled[0]}” states no scale. Give its {name.replace('_', ' ')}."
    return ""


def pixel_size_option(layers: Sequence[Layer], typed: float | None) -> float | None:
    """Give the one pixel size that a command needs for files which may state none."""
    shared = shared_scale(layers)
    if isinstance(shared, float):
        return shared
    return typed if any(spacing_of(layer) is None for layer in layers) else None
