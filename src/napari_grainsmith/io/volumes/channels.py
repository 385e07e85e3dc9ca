"""Picking one volume out of several channels or time points."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError


def chosen_channel(
    path: Path, axes: Sequence[str], shape: Sequence[int], dataset: str | None
) -> tuple[int | slice, ...]:
    """Index each axis that is not z, y or x, where ``dataset`` counts the volumes from 0."""
    spare = [n for n, axis in enumerate(axes) if axis.lower() not in ("z", "y", "x")]
    lengths = [shape[n] for n in spare]
    count = math.prod(lengths)
    if count == 1:
        dataset = "0"
    if dataset is None or not dataset.isdecimal() or int(dataset) >= count:
        raise InputError(
            f"{path} holds {count} channels or time points. Choose one with --dataset, "
            f"from 0 to {count - 1}."
        )
    chosen = dict(zip(spare, np.unravel_index(int(dataset), lengths), strict=True)) if spare else {}
    return tuple(int(chosen[n]) if n in chosen else slice(None) for n in range(len(axes)))
