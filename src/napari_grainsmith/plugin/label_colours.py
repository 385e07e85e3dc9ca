"""Colours in which touching labels differ clearly. napari's own follow only the labels' numbers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import QCoreApplication, QObject

from napari_grainsmith.ct.boxes import Box
from napari_grainsmith.curation.actions import Runs
from napari_grainsmith.curation.patches import padded
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.plugin.curation.history import history_of
from napari_grainsmith.plugin.layers import Role, full_data, role_of

if TYPE_CHECKING:
    from napari.layers import Layer

    from napari_grainsmith.plugin.jobs import Work

# napari draws labels through 16 bits, and one of its colours is the background's.
LONGEST_CYCLE = 2**16 - 2
_SHORTEST_CYCLE = 254  # as many as it draws through 8 bits
# Judgements of looks. A grain in 3D has some 14 neighbours, and more colours lie nearer each other.
_COLOURS = 32
_CLEAR = 40.0  # a distance in CIELAB
_LIGHTNESS, _LEAST_CHROMA = (40, 88), 25  # to stand out from either theme, and from a grey scan
# Only sets how soon the work can be cancelled, and how much it copies at a time.
_SLAB_VOXELS = 2**22
# Labels that stay on disk and are larger keep napari's colours, rather than be read for looks.
_MOST_READ_VOXELS = 2**28
_ROLES = (Role.PARTICLES, Role.SECTION, Role.PARTICLE, Role.GRAIN_MODEL)


@dataclass(frozen=True, eq=False)
class Colouring:
    """Each label's place in the palette, and the ``pairs`` that touch or once did.

    Labels beyond the end of ``choices`` go round it again, as they do in napari. Pairs are kept
    after an edit has parted them, so the colours still hold when it is undone.
    """

    choices: np.ndarray
    pairs: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @classmethod
    def up_to(cls, largest: int) -> Colouring:
        length = int(np.clip(2 * largest, _SHORTEST_CYCLE, LONGEST_CYCLE))  # room for splits
        return cls(np.arange(length) % _COLOURS)

    @property
    def colours(self) -> np.ndarray:
        """Red, green, blue and opacity: of the background, then of labels 1, 2 and so on."""
        return np.vstack([np.zeros(4), _palette()[0][self.choices]]).astype(np.float32)

    def with_pairs(self, touching: np.ndarray, progress: Progress = no_progress) -> Colouring:
        """Take in more pairs of labels, and recolour as few labels as will tell them apart."""
        length, distances = len(self.choices), _palette()[1]
        new = (touching - 1) % length
        new = new[new[:, 0] != new[:, 1]]
        pairs = _unique(np.vstack([self.pairs, new, new[:, ::-1]]))
        starts = np.searchsorted(pairs[:, 0], np.arange(length + 1))
        choices, rng = self.choices.copy(), np.random.default_rng(0)
        is_near = distances[choices[new[:, 0]], choices[new[:, 1]]] < _CLEAR
        # The newest first, so that the piece that is split off changes and the rest stays.
        for label in np.unique(new[is_near])[::-1].tolist():
            progress("Choosing colours", 1 - label / length)
            around = choices[pairs[starts[label] : starts[label + 1], 1]]
            nearest = np.minimum(distances[around].min(axis=0), _CLEAR)
            if nearest[choices[label]] < nearest.max():
                choices[label] = rng.choice(np.flatnonzero(nearest == nearest.max()))
        return replace(self, choices=choices, pairs=pairs)


def touching_pairs(labels: Any, progress: Progress = no_progress) -> tuple[np.ndarray, int]:
    """Give the (n, 2) pairs of labels that share a face, and the largest label."""
    found, largest = [np.zeros((0, 2), np.int64)], 0
    step = max(_SLAB_VOXELS * labels.shape[0] // max(labels.size, 1), 1)
    for start in range(0, labels.shape[0], step):
        progress("Finding the labels that touch", start / labels.shape[0])
        slab = np.asarray(labels[start : start + step + 1])
        largest = max(largest, int(slab.max(initial=0)))
        for axis in range(slab.ndim):
            first, second = (slab[(slice(None),) * axis + (s,)] for s in np.s_[:-1, 1:])
            touch = (first != second) & (first > 0) & (second > 0)
            found.append(_unique(np.column_stack([first[touch], second[touch]])))
    return _unique(np.vstack(found)), largest


def tell_apart(layers: Iterable[Layer]) -> None:
    """Colour labels off the main thread, now and after each edit. Chosen colours are left alone."""
    for layer in layers:
        if isinstance(layer, Labels) and role_of(layer) in _ROLES:
            data = full_data(layer)
            if type(data) is np.ndarray or data.size <= _MOST_READ_VOXELS:
                _painter().follow(getattr(layer, "__wrapped__", layer))


@dataclass
class _Followed:
    due: list[Box]  # the parts that have not been looked at since they changed
    colouring: Colouring | None = None
    applied: np.ndarray = field(default_factory=lambda: np.zeros(0))


class _Painter(QObject):
    def __init__(self) -> None:
        from napari_grainsmith.plugin.jobs import Live

        super().__init__(QCoreApplication.instance())
        self._layers: WeakKeyDictionary[Labels, _Followed] = WeakKeyDictionary()
        # A failure costs only the better colours.
        self.live = Live(self, self._prepare, self._apply, lambda _: self._layers.clear())

    def follow(self, layer: Labels) -> None:
        if layer not in self._layers:
            self._layers[layer] = _Followed([()])
            history_of(layer).changed.connect(partial(self._edited, ref(layer)))
            layer.events.data.connect(self._replaced)
        state = self._layers[layer]
        if state.due and self._is_free(layer):
            self.live.request()

    def _is_free(self, layer: Labels) -> bool:
        """Tell whether nobody has chosen the colours that a layer has."""
        known: Any = (_napari_colours(), self._layers[layer].applied)
        is_cyclic = isinstance(layer.colormap, CyclicLabelColormap)
        return is_cyclic and any(np.array_equal(layer.colormap.colors, one) for one in known)

    def _edited(self, own: ref[Labels], runs: Runs) -> None:
        if (layer := own()) is not None:
            shape = full_data(layer).shape
            self._look_again(layer, [padded(box, shape) for box in runs.boxes(shape).values()])

    def _replaced(self, event: Any) -> None:
        self._look_again(event.source, [()])

    def _look_again(self, layer: Labels, boxes: list[Box]) -> None:
        if (state := self._layers.get(layer)) is not None:
            state.due += boxes
            self.follow(layer)

    def _prepare(self) -> Work:
        tasks = [
            (layer, full_data(layer), state.due[:], state.colouring)
            for layer, state in list(self._layers.items())
            if state.due and self._is_free(layer)
        ]
        return partial(_colour_each, tasks)

    def _apply(self, results: list[tuple[Labels, int, Colouring]]) -> None:
        for layer, count, colouring in results:
            if not self._is_free(layer):
                continue
            state, colours = self._layers[layer], colouring.colours
            state.due, state.colouring, state.applied = state.due[count:], colouring, colours
            if not np.array_equal(layer.colormap.colors, colours):
                kept = {
                    "selection": layer.selected_label,
                    "use_selection": layer.show_selected_label,
                }
                # napari announces a new selected label too, which Curate would take for a click.
                with layer.events.selected_label.blocker():
                    layer.colormap = CyclicLabelColormap(colors=colours, **kept)


@cache
def _painter() -> _Painter:
    return _Painter()


def _colour_each(tasks: list[Any], progress: Progress) -> list[tuple[Labels, int, Colouring]]:
    results = []
    for layer, labels, boxes, earlier in tasks:
        parts = [labels] if () in boxes else [labels[box] for box in boxes]
        pairs, largest = zip(*(touching_pairs(part, progress) for part in parts), strict=True)
        colouring = earlier or Colouring.up_to(max(largest))
        results.append((layer, len(boxes), colouring.with_pairs(np.vstack(pairs), progress)))
    return results


def _unique(pairs: np.ndarray) -> np.ndarray:
    """Sort pairs and drop repeats, much faster than NumPy does it for rows."""
    first, second = (pairs.astype(np.int64) % 2**31).T
    return np.column_stack(np.divmod(np.unique(first * 2**31 + second), 2**31))


@cache
def _napari_colours() -> np.ndarray:
    return np.array(Labels(np.zeros((1, 1), np.uint8)).colormap.colors)


@cache
def _palette() -> tuple[np.ndarray, np.ndarray]:
    """Give colours that lie far apart, each the farthest from those before, and their distances."""
    from skimage.color import rgb2lab

    rgb = np.indices((12, 12, 12)).reshape(3, -1).T / 11
    lab = rgb2lab(rgb)
    is_fit = (np.clip(lab[:, 0], *_LIGHTNESS) == lab[:, 0]) & (np.hypot(*lab.T[1:]) > _LEAST_CHROMA)
    rgb, lab, chosen = rgb[is_fit], lab[is_fit], [0]
    while len(chosen) < _COLOURS:
        chosen.append(int(np.linalg.norm(lab[:, None] - lab[chosen], axis=2).min(axis=1).argmax()))
    distances = np.linalg.norm(lab[chosen, None] - lab[chosen], axis=2)
    return np.column_stack([rgb[chosen], np.ones(_COLOURS)]), distances
