"""From a CT scan to one label per particle."""

import math
import os
import shutil
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.ct.blocks import Outcome, split_whole
from napari_grainsmith.ct.boxes import spanned, whole_box
from napari_grainsmith.ct.checks import give_warnings, warn_of_unrelated_slices
from napari_grainsmith.ct.chunks import needs_chunks
from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.classify import classify
from napari_grainsmith.ct.cracks import with_sealing
from napari_grainsmith.ct.foreground import Foreground, examine
from napari_grainsmith.ct.labelling import fill_cracks, relabel
from napari_grainsmith.ct.merging import number_particles, require_particles
from napari_grainsmith.ct.result import (
    KIND,
    CtSegmentation,
    is_zarr,
    make_report,
    write_side_files,
)
from napari_grainsmith.ct.scans import Classifier, Source, as_stack, open_classifier, open_scan
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import PARTIAL_PREFIX, atomic_paths
from napari_grainsmith.io.outputs import OUTPUT_KINDS, require_output
from napari_grainsmith.io.volumes.ome_zarr import create_ome_zarr
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.shell.measure import SIZE_COLUMNS, particle_table

_CLASSIFYING = 0.6  # a judgement: the share of the time, for the progress bar


@overload
def segment_ct(
    volume: Source,
    output: str | os.PathLike[str] | None = ...,
    settings: CtSettings | None = ...,
    *,
    classifier: Classifier | None = ...,
    progress: Progress = ...,
) -> CtSegmentation: ...


@overload
def segment_ct(
    volume: list[Any] | tuple[Source, ...],
    output: str | os.PathLike[str] | None = ...,
    settings: CtSettings | None = ...,
    *,
    classifier: Classifier | None = ...,
    progress: Progress = ...,
) -> list[CtSegmentation]: ...


def segment_ct(
    volume: Source | list[Any] | tuple[Source, ...],
    output: str | os.PathLike[str] | None = None,
    settings: CtSettings | None = None,
    *,
    classifier: Classifier | None = None,
    progress: Progress = no_progress,
) -> CtSegmentation | list[CtSegmentation]:
    """Give each whole particle of a CT scan, or of a 2D image such as an SEM's, its own label.

    Parameters
    ----------
    volume
        A file, a folder or a ``Volume``, of grey levels, phases or labels. Or a list of them,
        of which each is segmented by itself.
    output
        Where to write the labels: a ``.tif`` or a ``.zarr``. The table (``.csv``), the dropped
        pieces (``_dropped.csv``) and the report (``.json``) go beside it. None writes nothing.
        For a list it is a folder, in which ``a.tif`` gets ``a_labels.tif``.
    settings
        By default all is chosen from the scan.
    classifier
        A ``PixelClassifier`` or its file, to tell particle from pore in place of a threshold.
    progress
        Called with the stage and the share done. It may raise ``Cancelled``.

    Returns
    -------
    CtSegmentation
        The labels, a table of the particles, and what was merged or dropped. A list gives a list.

    References
    ----------
    Fuchs et al. (2025), "Generating multi-scale Li-ion battery cathode particles with radial grain
    architectures using stereological generative adversarial networks", Communications Materials 6.
    https://doi.org/10.1038/s43246-024-00728-5

    Otsu (1979), "A threshold selection method from gray-level histograms", IEEE Transactions on
    Systems, Man, and Cybernetics 9, 62. https://doi.org/10.1109/TSMC.1979.4310076

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> import numpy as np
    >>> z, y, x = np.indices((32, 32, 32)) - 15.5
    >>> scan = grainsmith.Volume(z**2 + y**2 + x**2 < 10**2, spacing=(0.5, 0.5, 0.5))
    >>> particles = grainsmith.segment_ct(scan)  # one synthetic ball
    >>> particles.table["diameter_um"].round().tolist()
    [10.0]
    """
    settings = (settings or CtSettings()).with_preset()
    target = None if output is None else Path(output)
    if not isinstance(volume, list | tuple):
        return _segment(volume, target, settings, classifier, progress)
    targets, shares = _outputs_in(target, volume), np.linspace(0, 1, len(volume) + 1).tolist()
    return [
        _segment(source, targets[n], settings, classifier, part_of(progress, *shares[n : n + 2]))
        for n, source in enumerate(volume)
    ]


def _outputs_in(folder: Path | None, sources: Sequence[Source]) -> Sequence[Path | None]:
    """Name each image's labels, and check them all before the first is written."""
    if not sources:
        raise InputError("No images were given. Give at least one.")
    if folder is None:
        return [None] * len(sources)
    if folder.is_file() or folder.suffix.lower() in OUTPUT_KINDS[KIND].suffixes:
        raise InputError(f"Each image gets labels of its own, so give a folder and not {folder}.")
    names = [Path(one.name if isinstance(one, Volume) else one).stem for one in sources]
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise InputError(
                f"{count} images are called {name}, so their labels in {folder} would replace "
                "each other. Rename them, or give each a folder of its own."
            )
    return [require_output(KIND, folder / f"{name}_labels.tif", sources)[0] for name in names]


def _segment(
    volume: Source,
    target: Path | None,
    settings: CtSettings,
    classifier: Classifier | None,
    progress: Progress,
) -> CtSegmentation:
    with collect_warnings() as warnings, ExitStack() as cleanup:
        scan = open_scan(volume, settings)
        spacing, trained = scan.known_spacing(), open_classifier(classifier, settings)
        if target is not None:
            require_output(KIND, target, [scan, classifier])
        in_chunks = needs_chunks(scan.data.shape, settings)
        if in_chunks:
            folder = cleanup.enter_context(_working_folder(scan, target, settings))
        else:
            scan = replace(scan, data=np.asarray(scan.data))
        choosing = settings
        if trained is not None:
            store = folder / "solid.zarr" if in_chunks else None
            scan = _classified(scan, trained, store, part_of(progress, 0, _CLASSIFYING))
            progress = part_of(progress, _CLASSIFYING, 1)
            choosing = replace(settings, kind="phases", active_value=1, blur=None)
        scan = as_stack(scan)
        warn_of_unrelated_slices(scan)
        rule = examine(scan, choosing, part_of(progress, 0, 0.1))
        rule = with_sealing(scan, rule, settings, part_of(progress, 0.1, 0.2))
        work = part_of(progress, 0.2, 0.95)
        if in_chunks:
            from napari_grainsmith.ct.chunks import segment_in_chunks

            outcome = segment_in_chunks(scan, rule, settings, folder, work)
        else:
            outcome = _segment_whole(scan, rule, settings, work)

        cracks = {f"crack_{SIZE_COLUMNS[len(spacing)]}": outcome.crack_voxels * math.prod(spacing)}
        table = outcome.table.assign(**outcome.numbering.columns, **cracks)
        report = make_report(scan, settings, rule, outcome, trained)
        give_warnings(report, table, outcome.numbering.pieces)
        name = f"{Path(scan.name).stem} particles" if target is None else target.name
        labels = Volume(outcome.labels, spacing, name, target)
        if len(spacing) == 2:
            labels = replace(labels, data=outcome.labels[0])
        result = CtSegmentation(
            labels, table, outcome.numbering.dropped, report | {"warnings": list(warnings)}
        )
        progress("Writing", 0.95)
        if in_chunks and len(spacing) == 3:
            return _delivered(result, folder / "labels.zarr", target)
        if target is not None:
            result.save(target)
        return result


def _classified(
    scan: Volume, classifier: PixelClassifier, store: Path | None, progress: Progress
) -> Volume:
    """Give the scan as two phases, in memory or on disk."""
    shape = scan.data.shape
    solid: Any
    if store is None or len(shape) == 2:
        solid = np.zeros(shape, np.uint8)
    else:
        solid = create_ome_zarr(store, shape, np.uint8, scan.known_spacing(), (64, 256, 256))
    classify(classifier, scan, solid, progress)
    if not (solid.any() if isinstance(solid, np.ndarray) else solid.nchunks_initialized):
        raise InputError(
            f"The classifier finds no particles in {scan.name}. Paint strokes on this scan."
        )
    return replace(scan, data=solid)


@contextmanager
def _working_folder(scan: Volume, target: Path | None, settings: CtSettings) -> Iterator[Path]:
    """Work beside the output, which has room for it and which a scheduler's workers can see."""
    if target is not None:
        # Not mkdtemp: its folders are private, and on Windows so is whatever moves out of them.
        folder = target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}")
        folder.mkdir()
    elif settings.scheduler is not None:
        raise InputError("A scheduler's workers need an output, in a folder that they can see.")
    else:
        advice = "Give an output, so that they are written to disk."
        require_memory(4 * math.prod(scan.data.shape), f"Holding the labels of {scan.name}", advice)
        folder = Path(tempfile.mkdtemp(prefix="grainsmith-"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _delivered(result: CtSegmentation, store: Path, target: Path | None) -> CtSegmentation:
    """Take the labels out of the working folder."""
    if target is None:
        return replace(result, labels=replace(result.labels, data=result.labels.data[:]))
    if is_zarr(target):
        with atomic_paths(*require_output(KIND, target)) as (labels, *side_files):
            store.rename(labels)
            write_side_files(result, *side_files)
    else:
        result.save(target)
    return replace(result, labels=replace(result.labels, data=read_volume(target).data))


def _segment_whole(
    scan: Volume, rule: Foreground, settings: CtSettings, progress: Progress
) -> Outcome:
    box, axes = whole_box(scan.data.shape), spanned(scan.data.shape)
    basins, graph, pores = split_whole(scan.data, rule, settings, part_of(progress, 0, 0.75))
    progress("Merging pieces", 0.75)
    numbering = number_particles(graph, rule.kind == "labels", settings)
    require_particles(scan.name, numbering)
    labels = np.empty(basins.shape, numbering.label_of_basin.dtype)
    relabel(basins, numbering.label_of_basin, labels)
    labels, cracks = fill_cracks(labels, basins, box, box, rule.crack_width, len(numbering.first))
    del basins
    image = labels.reshape(labels.shape[axes])
    table = particle_table(image, scan.known_spacing()[axes], progress=part_of(progress, 0.85, 1))
    return Outcome(labels, numbering, table, pores, cracks)
