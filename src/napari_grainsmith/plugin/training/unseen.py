"""The list of data to validate on, in which those that the model's fit did not see are ticked."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.io.limits import require_form
from napari_grainsmith.io.stored import input_record
from napari_grainsmith.plugin.choosers import LayerTicks
from napari_grainsmith.plugin.curation.conversion import image_of, is_included
from napari_grainsmith.plugin.jobs import Live, Work
from napari_grainsmith.plugin.layers import MADE_FROM_KEY, Role, file_of, key_of, path_of, role_of
from napari_grainsmith.plugin.training.runs import RECORD_FORM

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer

    from napari_grainsmith.curation.image import LabelImage


@dataclass(frozen=True)
class Subject:
    """The model to validate. ``identity`` tells it from any other, also after a restart.

    ``fitted`` has the keys of the layers that it was fitted to, which outlast edits and renaming.
    """

    identity: str
    of_shells: bool
    provenance: Mapping[str, Any]
    fitted: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Known:
    seen: bool = False
    height: float | None = None  # as stated when it was held out


class UnseenTicks(LayerTicks):
    """Ticks that the user sets hold for one model. ``fail`` is told if the check itself fails."""

    def __init__(
        self,
        viewer: Viewer,
        subject: Subject,
        fit: Callable[[Layer], bool],
        fail: Callable[[Exception], object],
    ) -> None:
        self.subject = subject
        self._known: dict[Any, _Known] = {}
        self._set: dict[str, dict[str, bool]] = {}
        self._takes_left_out = False
        self._check: Live | None = None
        super().__init__(viewer, fit, self._wanted, self._remember)
        self._check = Live(self, self._prepare, self._learn, fail)
        self.refresh()

    @property
    def checking(self) -> bool:
        return bool(self._unchecked())

    def choose(self, subject: Subject) -> None:
        self.subject, self._known = subject, {}
        self.refresh()

    def is_seen(self, layer: Layer) -> bool:
        return self._of(layer).seen

    def height_of(self, layer: Layer) -> float | None:
        """Give the height that was stated for a section when it was held out."""
        return self._of(layer).height

    def saved_state(self) -> Any:
        return {identity: dict(ticks) for identity, ticks in self._set.items()}

    def restore_state(self, state: Any) -> None:
        self._set = {
            identity: {key: bool(ticked) for key, ticked in ticks.items()}
            for identity, ticks in state.items()
        }
        self.refresh()

    def refresh(self) -> None:
        layers = self.offered
        # Sections that were unticked for the fit were held out by hand, if no others were.
        self._takes_left_out = not self.subject.of_shells and not any(
            is_included(layer) and not self.is_seen(layer) for layer in layers
        )
        super().refresh()
        blocked = self.blockSignals(True)
        for row, layer in enumerate(layers):
            if self.is_seen(layer) and (item := self.item(row)) is not None:
                item.setText(f"{layer.name} (seen)")
                item.setToolTip(f"{layer.name}: the model was fitted to it")
        self.blockSignals(blocked)
        if self._check is not None and self.checking:
            self._check.request()
        elif self._check is not None:
            self._check.stop()

    def _of(self, layer: Layer) -> _Known:
        return self._known.get(layer.unique_id, _Known())

    def _unchecked(self) -> list[Layer]:
        if not self.subject.provenance.get("inputs"):
            return []
        return [layer for layer in self.offered if layer.unique_id not in self._known]

    def _wanted(self, layer: Layer) -> bool:
        if (ticked := self._set.get(self.subject.identity, {}).get(key_of(layer))) is not None:
            return ticked
        was_fitted = bool(self.subject.provenance.get("inputs"))
        if self.is_seen(layer) or (was_fitted and layer.unique_id not in self._known):
            return False
        if self.subject.of_shells:
            return role_of(layer) == Role.PARTICLES and is_included(layer)
        return is_included(layer) or (was_fitted and self._takes_left_out)

    def _remember(self, layer: Layer, ticked: bool) -> None:
        self._set.setdefault(self.subject.identity, {})[key_of(layer)] = ticked

    def _prepare(self) -> Work:
        judge = _particles if self.subject.of_shells else _section
        provenance = self.subject.provenance
        inputs = {
            layer.unique_id: (image_of(layer), [*filter(None, {file_of(layer), path_of(layer)})])
            for layer in self._unchecked()
        }

        def work(progress: Progress) -> dict[Any, _Known]:
            known = {}
            for key, (image, files) in inputs.items():
                progress("Checking", 0.0)
                known[key] = _Known()
                with suppress(InputError, OSError):  # validating it will say what is wrong
                    known[key] = judge(image, files, provenance)
            return known

        return work

    def _learn(self, known: dict[Any, _Known]) -> None:
        self._known |= known
        fitted = [one for one in self.offered if key_of(one) in self.subject.fitted]
        self._known |= {layer.unique_id: _Known(seen=True) for layer in fitted}
        if self.subject.of_shells:  # another segmentation of a scan has the same particles
            scans = {one.unique_id: one.metadata.get(MADE_FROM_KEY) for one in self.offered}
            seen = {scans[one.unique_id] for one in self.offered if self.is_seen(one)} - {None}
            self._known |= {key: _Known(seen=True) for key in scans if scans[key] in seen}
        self.refresh()


def _section(image: LabelImage, files: Sequence[Path], provenance: Mapping[str, Any]) -> _Known:
    from napari_grainsmith.training.seen import fit_record, is_recorded

    labels = np.maximum(np.asarray(image.data), 0)
    if not labels.any():
        return _Known()
    # The section as it was opened counts too, since an older model knows only its file.
    sections = [replace(image.framed(labels), path=image.on_file and image.on_file.path)]
    if image.original is not None and image.original.labels.any():
        # A map's hash is in the provenance already, and a map is slow to read.
        is_of_map = bool(image.original.provenance.get("inputs"))
        sections.append(replace(image.original, path=None) if is_of_map else image.original)
    records = [fit_record(section) for section in sections]
    if any(is_recorded(one, other) for one in records for other in provenance["inputs"]):
        return _Known(seen=True)
    held_out = provenance.get("held_out", [])
    require_form("held_out", held_out, [RECORD_FORM])
    for other in held_out:
        if any(is_recorded(one, other) for one in records):
            height = other.get("height_um")
            require_between("cut height", height, -np.inf)
            return _Known(height=height and abs(height))
    return _Known()


def _particles(image: LabelImage, files: Sequence[Path], provenance: Mapping[str, Any]) -> _Known:
    records = provenance["inputs"]
    # No hash outlasts an edit, so a layer of the same name counts as seen, to be safe.
    if any(record["name"] == image.name for record in records):
        return _Known(seen=True)
    hashes = [input_record("", file)["sha256"] for file in files if file.is_file()]
    if isinstance(image.data, np.ndarray):
        hashes.append(input_record("", None, image.data)["sha256"])
    return _Known(seen=any(record["sha256"] in hashes for record in records))
