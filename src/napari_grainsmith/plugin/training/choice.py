"""Which ticked sections a fit takes, and the cut heights that were typed for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.plugin.forms import Field, Form, heights
from napari_grainsmith.plugin.layers import full_data, key_of

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.plugin.choosers import LayerTicks

# docs/grains.md asks for six sections to fit and two more to validate. The fifth is a judgement.
ENOUGH_TO_FIT, _ENOUGH_TO_VALIDATE, _SHARE_OF_MANY = 6, 2, 0.2
_SAMPLED_PIXELS = 100  # along a side; enough to rank particles by size
_MOST_NAMES = 3

GAPS_FIELD = Field(
    "gaps_are_pores",
    "Gaps are pores",
    "Take a label image's zeros within the particle as pores. Otherwise they are filled. A section "
    "whose pores were found in a map, or painted, keeps those.",
    bool,
)
HEIGHTS_FIELD = Field(
    "heights",
    "Cut heights (µm)",
    "Each ticked section's distance from its particle's centre, such as: 0 auto 2.5",
    heights,
    empty="estimated",
    advanced=True,
)


def held_out(layers: Sequence[Layer], count: int | None) -> list[Layer]:
    """Choose sections spread evenly over the sizes. None leaves their number to this function.

    The largest and the smallest stay in the fit where possible, since they tell it most.
    """
    total = len(layers)
    if count is None:
        wanted = max(_ENOUGH_TO_VALIDATE, int(_SHARE_OF_MANY * total))
        count = max(min(total - ENOUGH_TO_FIT, wanted), 0)
    if not count:
        return []
    if not 0 < count < total:
        raise InputError(
            f"“Hold out” must be from 0 to {max(total - 1, 0)}, so that a section is left to fit."
        )
    by_size = np.argsort([-_area(layer) for layer in layers], kind="stable")
    ranks = [int((total - 1) * place / (count + 1) + 0.5) for place in range(1, count + 1)]
    chosen = by_size[1:] if count == total - 1 else by_size[ranks]
    return [layers[index] for index in sorted(chosen)]


def _area(layer: Layer) -> float:
    data = full_data(layer)
    step = max(max(data.shape) // _SAMPLED_PIXELS, 1)
    pixels = np.count_nonzero(np.asarray(data[::step, ::step])) * step**2
    return float(pixels * abs(np.prod(layer.scale)))


def listed(names: Sequence[str]) -> str:
    """Name the first few, and count the rest."""
    more = len(names) - _MOST_NAMES
    shown = ", ".join(f"“{name}”" for name in names[:_MOST_NAMES])
    return f"{shown} and {more} more" if more > 0 else shown


def spelt(values: Sequence[float | None]) -> str:
    """Spell heights as their field takes them, which is empty where none is stated."""
    words = ["auto" if value is None else f"{value:.10g}" for value in values]
    return " ".join(words) if any(value is not None for value in values) else ""


class CutHeights:
    """Rewrites the field of heights when the ticks change, so that each stays with its section."""

    def __init__(self, form: Form, ticks: LayerTicks) -> None:
        self._form, self._ticks = form, ticks
        self._keys = [key_of(layer) for layer in ticks.layers]
        self._typed: dict[str, float | None] = {}

    def follow(self) -> None:
        earlier, self._keys = self._keys, [key_of(layer) for layer in self._ticks.layers]
        if earlier == self._keys:
            return
        try:
            typed = self._form.value("heights") or [None] * len(earlier)
        except InputError:
            return
        if len(typed) == len(earlier):
            self._typed.update(zip(earlier, typed, strict=True))
            self._form.set_value("heights", spelt([self._typed.get(key) for key in self._keys]))
