"""Curating from a script, with the edits and the files of the Curate step."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.result import CtSegmentation
from napari_grainsmith.curation import edits
from napari_grainsmith.curation.actions import Action
from napari_grainsmith.curation.files import (
    as_integers,
    fills_the_image,
    in_memory,
    open_labels,
    save_labels,
)
from napari_grainsmith.curation.image import LabelImage
from napari_grainsmith.curation.measuring import MeasuredLabels
from napari_grainsmith.curation.patches import Indices
from napari_grainsmith.curation.review import FARTHEST_CENTRE_PIXELS
from napari_grainsmith.data.checks import point, require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.read import with_voxel_size
from napari_grainsmith.sections.particles import split_particles
from napari_grainsmith.sections.section import Section


class Curation:
    """Correct and review labels: the particles of a CT scan, or the grains of one section.

    It edits a copy, so nothing changes in ``source`` or on disk until `save` is called.

    Parameters
    ----------
    source
        A label file, which is opened with the table and the review beside it. Or a result of
        `segment_ct` or `segment_ebsd`, or whole numbers (z, y, x) or (y, x) with 0 for the
        background. A 2D array is taken as the grains of one particle.
    voxel_size
        In µm: one size, or one per axis. It overrides what ``source`` states. Where no size is
        known, lengths are in pixels, and their columns end in ``_px`` and not in ``_um``.
    progress
        Called with the stage and the share done, while the labels are read and measured.

    Raises
    ------
    InputError
        If ``source`` is not a label image, or is a 2D image of more than one particle's grains.

    Examples
    --------
    Label 1 of these synthetic boxes is right. Labels 2 and 3 are the halves of one box.

    >>> import numpy as np
    >>> import napari_grainsmith as grainsmith
    >>> labels = np.zeros((12, 12, 24), np.uint16)
    >>> labels[2:10, 2:10, 2:10] = 1
    >>> labels[2:10, 2:10, 14:18], labels[2:10, 2:10, 18:22] = 2, 3
    >>> curation = grainsmith.Curation(labels, voxel_size=0.5)
    >>> curation.merge(2, 3)
    >>> curation.table["volume_um3"].to_dict()
    {1: 64.0, 2: 64.0}
    >>> curation.accept([1, 2])
    >>> [file.name for file in curation.save("curated.tif")]
    ['curated.tif', 'curated.csv', 'curated.review.json']
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | np.ndarray | Volume | CtSegmentation | Section,
        *,
        voxel_size: float | Sequence[float] | None = None,
        progress: Progress = no_progress,
    ) -> None:
        reading = part_of(progress, 0.0, 0.2)
        if isinstance(source, str | os.PathLike):
            image, *others = open_labels(Path(source), voxel_size, reading, lazy=False)
            if others:
                raise _several_particles(str(source))
            image = replace(image, data=in_memory(image.data, image.name, no_progress))
        else:
            image = _copied(source, voxel_size, reading)
        self._measured = MeasuredLabels(image.with_fixed_centre(), part_of(progress, 0.2, 1.0))
        self._done: list[Action] = []

    @property
    def labels(self) -> np.ndarray:
        """The labels as they are now, without the rejected ones.

        It is a read-only view, so copy it to keep this state.
        """
        view = self._measured.image.data.view()
        view.flags.writeable = False
        return view

    @property
    def table(self) -> pd.DataFrame:
        """A new table with a row for each label, indexed by label.

        ``review`` is "open", "accepted" or "rejected". ``doubt`` is the outlier score: how many
        standard deviations the label lies from the median, in its most suspect measure. From a
        score of 3, ``reason`` names that measure. The other columns are the measures, and end in
        their unit. A rejected label keeps the row that it had.
        """
        return self._measured.with_rejected(self._measured.table()).copy()

    @property
    def pores(self) -> np.ndarray | None:
        """A section's pores as they are now, as new (y, x) booleans. None where none are known."""
        mask = self._measured.pores.mask()
        return None if mask is None else mask & (self.labels <= 0)

    def merge(self, label: int, other: int) -> None:
        """Join two neighbours, and close a crack of up to about 9 voxels between them.

        Parameters
        ----------
        label
            The label that both have afterwards.
        other
            The label that disappears.
        """
        self._make(edits.merge(self._measured, _label(label), _label(other)))

    def split(self, points: Sequence[Sequence[int]] | np.ndarray) -> list[int]:
        """Divide one label into a piece for each point.

        The pieces meet at the narrowest place between the points. A grain that comes straight from
        `segment_ebsd` is divided where its orientation changes most.

        Parameters
        ----------
        points
            Two or more indices into `labels`, (z, y, x) or (y, x), all in one label. They are in
            voxels and not in µm.

        Returns
        -------
        list of int
            The label that each point has now. The largest piece keeps the earlier label.
        """
        voxels = _voxels(points, self.labels.shape)
        self._make(edits.split_by_points(self._measured, np.column_stack(voxels)))
        return self.labels[voxels].tolist()

    def delete(self, label: int) -> None:
        """Erase a label and its row. Unlike `reject`, this leaves no record in the saved files.

        Parameters
        ----------
        label
            A label in the image.
        """
        self._make(edits.delete(self._measured, _label(label)))

    def paint(self, label: int, points: Sequence[Sequence[int]] | np.ndarray) -> None:
        """Give voxels a label, as napari's brush does.

        Parameters
        ----------
        label
            A label in the image, a new one, or 0 to erase.
        points
            Indices into `labels`, each (z, y, x) or (y, x). ``np.argwhere`` gives those of a mask.
        """
        require_between("label", _label(label), 0, 2**32 - 1)
        self._make(edits.Edit("Painted.", [(_voxels(points, self.labels.shape), int(label))]))

    def paint_pores(self, points: Sequence[Sequence[int]] | np.ndarray) -> None:
        """Mark pixels of a section as pores, and erase any grain there.

        A grain that is later painted over a pore removes it.

        Parameters
        ----------
        points
            Indices into `labels`, each (y, x). ``np.argwhere`` gives those of a mask.
        """
        self._paint_pores(points, True)

    def erase_pores(self, points: Sequence[Sequence[int]] | np.ndarray) -> None:
        """Make pores of a section ordinary gaps, which the fits fill.

        Parameters
        ----------
        points
            Indices into `labels`, each (y, x). Those that are no pores stay as they are.
        """
        self._paint_pores(points, False)

    def move_centre(self, centre: Sequence[float] | None) -> None:
        """Set a section's centre, from which every grain's distance and angle are measured.

        Parameters
        ----------
        centre
            (y, x) in pixels of `labels`, or None for the centre that was found.
        """
        if not self._measured.image.is_section:
            raise InputError(f"{self._measured.image.name} is not a section, so it has no centre.")
        place = None if centre is None else point("centre", centre, "yx")
        for along in place or ():
            require_between("centre", along, -FARTHEST_CENTRE_PIXELS, FARTHEST_CENTRE_PIXELS)
        self._make(edits.Edit("Moved the centre.", review={"centre": place}))

    def accept(self, labels: int | Iterable[int]) -> None:
        """Mark labels as right. One that is edited afterwards is open again.

        Parameters
        ----------
        labels
            One or more labels in the image. The fits use open and accepted labels alike.
        """
        self._make(edits.accept(self._measured, _labels(labels)))

    def reopen(self, labels: int | Iterable[int]) -> None:
        """Take back the acceptance of labels.

        Parameters
        ----------
        labels
            Any number of labels. Those that are not accepted stay as they are.
        """
        self._make(edits.reopen(self._measured, _labels(labels)))

    def reject(self, labels: int | Iterable[int]) -> None:
        """Erase labels so that no fit uses them, and keep their voxels and rows for `restore`.

        Parameters
        ----------
        labels
            Any number of labels. Those that are rejected already stay so.
        """
        earlier = self._measured.rejected()
        chosen = [label for label in _labels(labels) if label not in earlier]
        self._make(edits.reject(self._measured, chosen) if chosen else edits.Edit(""))

    def restore(self, labels: int | Iterable[int]) -> None:
        """Bring rejected labels back, in the voxels that no other label has taken since.

        Parameters
        ----------
        labels
            Any number of rejected labels, which may have been rejected before the file was saved.
        """
        chosen = _labels(labels)
        if unknown := set(chosen) - self._measured.rejected().keys():
            raise InputError(f"Label {min(unknown)} is not rejected, so it cannot be restored.")
        self._make(edits.restore(self._measured, chosen) if chosen else edits.Edit(""))

    def undo(self) -> None:
        """Take back the last edit, verdict or move of the centre.

        Call it again to go further back, as far as the opening of ``source``.
        """
        if not self._done:
            raise InputError("There is no edit to undo.")
        self._do(self._done.pop().reversed())

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the files that napari, the command line, the fits and this class open.

        Parameters
        ----------
        path
            A TIFF for the labels, such as ``curated.tif``. The table goes to ``curated.csv``, the
            review to ``curated.review.json``, and a section's centre to ``curated.json``. Earlier
            files are replaced only when all are written.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        image = replace(self._measured.image, review=self._measured.review)
        return save_labels(image, Path(path), no_progress)[0]

    def _paint_pores(self, points: Any, is_pore: bool) -> None:
        image = self._measured.image
        if not image.is_section:
            raise InputError(f"{image.name} is not a section, so it has no pores to correct.")
        places = np.ravel_multi_index(_voxels(points, image.data.shape), image.data.shape)
        self._make(edits.paint_pores(self._measured.pores, places, is_pore))

    def _make(self, edit: edits.Edit) -> None:
        action = edit.action(self._measured)
        self._do(action)
        self._done.append(action)

    def _do(self, action: Action) -> None:
        measured = self._measured
        if (data := action.runs.write(measured.image.data)) is not measured.image.data:
            measured.image = replace(measured.image, data=data)
        measured.review = replace(measured.review, **action.after)
        if "centre" in action.after:  # every grain's distance and angle change
            image = replace(measured.image, review=measured.review, table=measured.rows)
            self._measured = MeasuredLabels(image.with_fixed_centre())
        else:
            measured.update(measured.patches_after(action.runs.boxes(data.shape)))


def _copied(source: Any, voxel_size: Any, progress: Progress) -> LabelImage:
    if isinstance(source, Section):
        volume = Volume(source.labels, (source.pixel_size,) * 2, source.name)
    elif isinstance(source, CtSegmentation):
        volume = source.labels
    else:
        volume = source if isinstance(source, Volume) else Volume(source, name="the array")
    data = volume.data
    kind = getattr(getattr(data, "dtype", None), "kind", "O")
    if kind not in "biuf" or data.ndim not in (2, 3) or 0 in data.shape:
        raise InputError(
            "`source` is not a label image. Give a file, a section, a CT segmentation, or a 2D or "
            "3D array of whole numbers."
        )
    volume = with_voxel_size(volume, voxel_size)
    data = as_integers(replace(volume, data=in_memory(data, volume.name, progress))).data
    if isinstance(source, CtSegmentation):
        return LabelImage(data, volume.spacing, volume.name, False, source, table=source.table)
    image = LabelImage(data, volume.spacing, volume.name, data.ndim == 2, source)
    if isinstance(source, Section):
        return replace(image, offset=np.divide(source.origin, source.pixel_size))
    if image.is_section and (data > 0).any():
        # Every grain's distance and angle would be measured from one particle's centre.
        particles = split_particles(image.section())
        if len(particles) > 1 or (particles and not fills_the_image(particles[0], data)):
            raise _several_particles(volume.name.capitalize())
    return image


def _several_particles(name: str) -> InputError:
    return InputError(
        f"{name} holds more than one particle, and a section has one centre. Crop it to one "
        "particle, or open it in napari, which gives each particle a layer."
    )


def _label(value: Any) -> int:
    # True is a whole number too, so a mask of the table's rows would be taken for label 1.
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InputError(f"A label is a whole number, as in the table's index, and not {value!r}.")
    return int(value)


def _labels(values: Any) -> list[int]:
    return [_label(value) for value in (values if np.iterable(values) else [values])]


def _voxels(points: Any, shape: tuple[int, ...]) -> Indices:
    try:
        return np.unravel_index(
            np.ravel_multi_index(tuple(np.array(points, ndmin=2).T), shape), shape
        )
    except (TypeError, ValueError):
        raise InputError(
            f"Each of `points` must be {len(shape)} whole numbers, which index an image of the "
            f"shape {shape}."
        ) from None
