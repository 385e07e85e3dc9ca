"""From a CT scan to one label per particle."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_grainsmith.ct.blocks import relabel, split_box
from napari_grainsmith.ct.boxes import whole_box
from napari_grainsmith.ct.cracks import fill_cracks
from napari_grainsmith.ct.foreground import Foreground, examine
from napari_grainsmith.ct.pieces import Graph
from napari_grainsmith.ct.report import make_report, require_particles, warn_of_doubts
from napari_grainsmith.ct.result import CtSegmentation, require_output
from napari_grainsmith.ct.rules import Verdict, judge
from napari_grainsmith.ct.scan import open_scan
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.shell.measure import particle_table


def segment_ct(
    volume: Volume | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    settings: CtSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> CtSegmentation:
    """Give each whole particle of a CT scan its own label.

    Parameters
    ----------
    volume
        A file, a folder or a ``Volume``, of grey levels, phases or labels.
    output
        Where to write the labels: a ``.tif`` or a ``.zarr``. The table (``.csv``), the dropped
        pieces (``_dropped.csv``) and the report (``.json``) go beside it. None writes nothing.
    settings
        By default all is chosen from the scan.
    progress
        Called with the stage and the share done. It may raise ``Cancelled``.

    Returns
    -------
    CtSegmentation
        The labels, a table of the particles, and what was merged or dropped.
    """
    settings = (settings or CtSettings()).with_preset()
    with collect_warnings() as warnings:
        scan = open_scan(volume, settings)
        scan.known_spacing()
        target = None if output is None else Path(output)
        if target is not None:
            require_output(target, scan.path)
        scan = replace(scan, data=np.asarray(scan.data))
        rule = examine(scan, settings, part_of(progress, 0, 0.15))
        labels, verdict, table, filled = _segment_whole(
            scan, rule, settings, part_of(progress, 0.15, 0.95)
        )
        table = table.assign(**verdict.columns)
        report = make_report(scan, settings, rule, verdict, table, filled)
        warn_of_doubts(report, table)
    name = f"{Path(scan.name).stem} particles" if target is None else target.name
    result = CtSegmentation(
        Volume(labels, scan.spacing, name, target),
        table,
        verdict.dropped,
        report | {"warnings": warnings},
    )
    if target is not None:
        progress("Writing", 0.95)
        result.save(target)
    return result


def _segment_whole(
    scan: Volume, rule: Foreground, settings: CtSettings, progress: Progress
) -> tuple[np.ndarray, Verdict, pd.DataFrame, dict[str, int]]:
    box = whole_box(scan.data.shape)
    basins, found = split_box(scan.data, box, rule, settings, part_of(progress, 0, 0.75))
    progress("Merging pieces", 0.75)
    graph = Graph(found.pieces, found.contacts, np.arange(len(found.pieces)), rule.spacing)
    verdict = judge(graph, rule.kind == "labels", settings)
    require_particles(scan.name, verdict)
    labels = np.empty(basins.shape, verdict.label_of_basin.dtype)
    relabel(basins, verdict.label_of_basin, labels)
    is_pore = basins == 0
    del basins
    labels, cracks = fill_cracks(labels, is_pore, box, box, settings.crack_width)
    table = particle_table(labels, scan.known_spacing(), progress=part_of(progress, 0.85, 1))
    return labels, verdict, table, {"closed_pores": found.filled_voxels, "cracks": cracks}
