"""Finding which labels an edit, an undo or a redo has changed, without scanning the image.

napari announces an edit with its ``paint`` event, but says nothing of undo and redo. So a few
voxels of each edit are kept as probes: where one has changed, so may that edit's labels have.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.plugin.curation.boxes import Indices, add_box, box_around, indices_in

_PROBES_PER_ATOM = 8
# Well above napari's own 100 steps, since steps that were undone stay here.
_STEPS_KEPT = 500


@dataclass(eq=False)
class _Step:
    boxes: dict[int, Box]
    probes: Indices
    seen: bytes | None = None


class HistoryWatch:
    """Follows the edit history of one labels layer."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._steps: deque[_Step] = deque(maxlen=_STEPS_KEPT)

    def record(self, atoms: Iterable[Any]) -> set[int]:
        """Note one step, the value of a ``paint`` event, and give the labels that it touches.

        The event may come before the voxels change.
        """
        boxes: dict[int, Box] = {}
        probes = []
        for atom in atoms:
            indices, before, after = _unpacked(atom)
            for values in (before, after):
                _add_boxes(boxes, indices, values)
            chosen = np.linspace(0, len(indices[0]) - 1, _PROBES_PER_ATOM).astype(int)
            probes.append(np.array([along[chosen] for along in indices]))
        self._steps.append(_Step(boxes, tuple(np.concatenate(probes, axis=1))))
        return set(boxes)

    def changes(self, labels: np.ndarray) -> dict[int, Box]:
        """Give the labels that changed since the last call, each with the box of its change."""
        changed: dict[int, Box] = {}
        for step in self._steps:
            now = labels[step.probes].tobytes()
            if now != step.seen:
                step.seen = now
                for label, box in step.boxes.items():
                    add_box(changed, label, box)
        return changed


def _unpacked(atom: Any) -> tuple[Indices, np.ndarray, np.ndarray]:
    """Read either form of napari's history atoms as indices, old values and new values."""
    if len(atom) == 3:
        indices, before, after = atom
    else:
        box, mask, before, after = atom
        indices = indices_in(box, np.ones(before.shape, bool) if mask is None else mask)
    return tuple(np.ravel(along) for along in indices), np.ravel(before), np.ravel(after)


def _add_boxes(boxes: dict[int, Box], indices: Indices, values: np.ndarray) -> None:
    present = np.unique(values)
    for label in present[present > 0]:
        own = indices if len(present) == 1 else tuple(along[values == label] for along in indices)
        add_box(boxes, int(label), box_around(own))
