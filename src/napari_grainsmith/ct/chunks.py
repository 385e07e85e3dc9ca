"""A scan beyond memory, in overlapping chunks.

Each chunk stores its basins and hands back their sums. One graph then joins the basins across the
chunks' faces and decides on all particles, exactly as for a whole scan. So there are no seams.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr

from napari_grainsmith.compute.cluster import scheduler_client
from napari_grainsmith.compute.memory import available_memory, require_memory
from napari_grainsmith.compute.threads import map_with_progress, usable_cores
from napari_grainsmith.ct.blocks import (
    Findings,
    Outcome,
    margin_for,
    split_box,
)
from napari_grainsmith.ct.boxes import Box, grown, spanned, starts, stops, tiles, within
from napari_grainsmith.ct.foreground import Foreground
from napari_grainsmith.ct.labelling import crack_reach, fill_cracks, relabel
from napari_grainsmith.ct.merging import Numbering, number_particles, require_particles
from napari_grainsmith.ct.pieces import Graph, stacked
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.ome_zarr import create_ome_zarr
from napari_grainsmith.shell.measure import particle_table

# A little above the peak that benchmarks/ct_segmentation.py measures.
BYTES_PER_VOXEL = 14
MOST_VOXELS = 2**31 - 1
"""In one box, whose voxels point to each other by 32-bit numbers."""
# Judgements for a laptop: a whole scan takes 2 GB at most, and the chunks in work 3 × 800 MB.
_MOST_WHOLE_VOXELS = 2**27
_BLOCK_VOXELS = 56_000_000
_MOST_WORKERS = 3
# A judgement: smaller stored chunks mean more files, and larger ones more to read for an overlap.
_STORED_SIDE = 128
# A judgement: the planes that are decoded at once take less memory than a chunk.
_COPIED_BYTES = 2**28
_SMALLER = "Give a smaller `chunk_size`, or bin the scan."
Task = Callable[[], Any]
Runner = Callable[[Sequence[Task], str, Progress], list[Any]]
"""Runs tasks under a stage's name, and gives their results in order."""
# A judgement: often enough that cancelling feels prompt.
_POLL_SECONDS = 0.5


def needs_chunks(shape: tuple[int, ...], settings: CtSettings) -> bool:
    """Tell whether chunks are asked for, or the scan would take over 2 GB or half the memory."""
    most = min(_MOST_WHOLE_VOXELS, available_memory() // (2 * BYTES_PER_VOXEL))
    is_asked = settings.chunk_size is not None or settings.scheduler is not None
    return is_asked or math.prod(shape) > most


@dataclass(frozen=True, eq=False)
class ChunkLayout:
    """Chunks of equal size, each a whole number of the Zarr store's own, so that no two clash."""

    shape: tuple[int, ...]
    size: np.ndarray
    stored_size: np.ndarray
    block_voxels: int
    """In the largest chunk with its overlap."""

    @classmethod
    def choose(cls, shape: tuple[int, ...], margin: np.ndarray, side: int | None) -> "ChunkLayout":
        """Cut to a given side, or else as little as keeps each chunk under about 800 MB."""
        lengths = np.array(shape)
        counts = np.ones(3, int) if side is None else -(-lengths // side)
        most = min(_BLOCK_VOXELS, available_memory() // (3 * BYTES_PER_VOXEL))
        while True:
            size = -(-lengths // counts)
            block = int(np.minimum(size + np.minimum(counts - 1, 2) * margin, lengths).prod())
            # Chunks narrower than their overlap would save little memory and cost much time.
            axis = np.argmax(size / margin)
            if side is not None or block <= most or size[axis] < 2 * margin[axis]:
                break
            counts[axis] += 1
        parts = -(-size // _STORED_SIDE)
        stored_size = -(-size // parts)
        return cls(shape, stored_size * parts, stored_size, block)

    @property
    def cores(self) -> list[Box]:
        """The chunks without their overlap, z slowest."""
        return tiles(self.shape, self.size.tolist())

    def owners(self, voxels: np.ndarray) -> np.ndarray:
        """Give the number of the chunk that holds each (z, y, x)."""
        counts = -(-np.array(self.shape) // self.size)
        return np.ravel_multi_index(tuple((voxels // self.size).T), tuple(counts))

    def parts_of(self, box: Box) -> dict[int, Box]:
        """Give each chunk's share of a box."""
        spans = [
            [
                slice(max(start, span.start), min(start + step, span.stop))
                for start in range(span.start // step * step, span.stop, step)
            ]
            for span, step in zip(box, self.size.tolist(), strict=True)
        ]
        parts = list(itertools.product(*spans))
        numbers = self.owners(np.array([starts(part) for part in parts]))
        return dict(zip(numbers.tolist(), parts, strict=True))

    def workers(self) -> int:
        """Choose how many chunks this computer takes at once."""
        # A judgement: the rest of the memory is for the graph and for other programs.
        fitting = int(0.7 * available_memory() / (BYTES_PER_VOXEL * self.block_voxels))
        return max(min(usable_cores(), _MOST_WORKERS, fitting), 1)


def segment_in_chunks(
    scan: Volume, rule: Foreground, settings: CtSettings, folder: Path, progress: Progress
) -> Outcome:
    """Write the labels to ``labels.zarr`` in ``folder``, which also takes the working files."""
    overlap = margin_for(rule, rule.deepest)
    margin = np.ceil(overlap * rule.spacing.min() / rule.spacing).astype(int)
    layout = ChunkLayout.choose(scan.data.shape, margin, settings.chunk_size)
    if layout.block_voxels > MOST_VOXELS:
        raise InputError(f"A chunk of {scan.name} would have over 2³¹ voxels. {_SMALLER}")
    if settings.scheduler is None:
        require_memory(BYTES_PER_VOXEL * layout.block_voxels, f"A chunk of {scan.name}", _SMALLER)

    def store(name: str, dtype: Any) -> zarr.Array:
        chunks = layout.stored_size.tolist()
        return create_ome_zarr(folder / name, layout.shape, dtype, rule.spacing.tolist(), chunks)

    with task_runner(settings.scheduler, settings.workers or layout.workers()) as run:
        data = scan.data
        basins = store("basins.zarr", np.int32)
        if settings.scheduler is not None:
            run(
                [partial(_require_shared, str(folder.resolve()))],
                "Connecting",
                part_of(progress, 0, 0),
            )
        if settings.scheduler is not None or not isinstance(data, np.ndarray):
            data = _copied(data, folder / "scan.zarr", rule.spacing, part_of(progress, 0, 0.1))
        tasks: list[Any] = [
            partial(_split, data, core, rule, settings, basins) for core in layout.cores
        ]
        found: list[Findings] = run(tasks, "Finding the particles", part_of(progress, 0.1, 0.65))
        if any(part.is_too_deep for part in found):
            warn(
                f"{scan.name} holds a body thicker than the chunks can overlap, which may be split "
                "at their faces. Bin the scan, or crop that body off."
            )
        offsets = np.cumsum([0] + [len(part.pieces) for part in found])
        graph = _stitched(found, offsets, basins, layout, rule, run, part_of(progress, 0.65, 0.7))
        progress("Merging pieces", 0.7)
        numbering = number_particles(graph, rule.kind == "labels", settings)
        require_particles(scan.name, numbering)

        labels = store("labels.zarr", numbering.label_of_basin.dtype)
        lookups = np.split(numbering.label_of_basin, offsets[1:-1])
        tasks, count = [], len(numbering.first)
        for core in layout.cores:
            block = grown(core, crack_reach(rule.crack_width), layout.shape)
            parts = [(box, lookups[number]) for number, box in layout.parts_of(block).items()]
            tasks.append(
                partial(_label, basins, parts, block, core, rule.crack_width, count, labels)
            )
        cracks = np.zeros(count, np.int64)
        for rows, voxels in run(tasks, "Labelling", part_of(progress, 0.72, 0.87)):
            cracks[rows] += voxels
        table = _table(labels, numbering, layout, rule.spacing, run, part_of(progress, 0.87, 1))
    return Outcome(labels, numbering, table, sum(part.filled_voxels for part in found), cracks)


def _require_shared(folder: str) -> None:
    if not Path(folder).is_dir():
        raise InputError(
            f"The scheduler's workers cannot see {Path(folder).parent}. Write the labels to a "
            "folder that has the same path on every machine."
        )


def _copied(source: Any, path: Path, spacing: np.ndarray, progress: Progress) -> zarr.Array:
    """Decode the scan once. Most formats give only whole planes, of which a chunk needs little."""
    depth, height, width = source.shape
    step = min(max(_COPIED_BYTES // (height * width * source.dtype.itemsize), 1), 64)
    copy = create_ome_zarr(path, source.shape, source.dtype, spacing.tolist(), (step, 192, 192))
    for start in range(0, depth, step):
        progress("Copying the scan into chunks", start / depth)
        copy[start : start + step] = np.asarray(source[start : start + step])
    return copy


def _split(
    data: Any, core: Box, rule: Foreground, settings: CtSettings, store: zarr.Array
) -> Findings:
    basins, found = split_box(data, core, rule, settings)
    store[core] = basins
    return found


def _stitched(
    found: list[Findings],
    offsets: np.ndarray,
    basins: zarr.Array,
    layout: ChunkLayout,
    rule: Foreground,
    run: Runner,
    progress: Progress,
) -> Graph:
    """Join each basin whose peak lies in another chunk to the basin that is stored there."""
    pieces = stacked([part.pieces for part in found])
    contacts = stacked(
        [
            replace(part.contacts, pairs=part.contacts.pairs + n)
            for part, n in zip(found, offsets, strict=False)
        ]
    )
    chunk_of_row = np.repeat(np.arange(len(found)), np.diff(offsets))
    owners = layout.owners(pieces.peak_at)
    rows = np.flatnonzero((owners != chunk_of_row) & (pieces.peak > 0))
    rows = rows[np.argsort(owners[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1) if len(rows) else []
    tasks = [partial(_basins_at, basins, pieces.peak_at[group]) for group in groups]
    there = np.concatenate([np.zeros(0, int), *run(tasks, "Joining the chunks", progress)])
    # Near a block's face a closed pore can look open, so a peak there may lie in no basin.
    links = np.stack([rows, offsets[owners[rows]] + there], axis=1)[there > 0]
    pores = np.stack([np.zeros(len(found), int), offsets[:-1]], axis=1)
    graph = Graph(pieces, contacts, np.arange(len(pieces)), rule.spacing[spanned(layout.shape)])
    return graph.joined(np.concatenate([links, pores]))


def _basins_at(store: zarr.Array, voxels: np.ndarray) -> np.ndarray:
    return np.abs(np.asarray(store.get_coordinate_selection(tuple(voxels.T))))


def _label(
    basins: Any,
    parts: list[tuple[Box, np.ndarray]],
    block: Box,
    core: Box,
    crack_width: int,
    count: int,
    store: zarr.Array,
) -> tuple[np.ndarray, np.ndarray]:
    """Store the core's labels. Give the rows of the particles with cracks, and their voxels."""
    labels = np.empty(stops(block) - starts(block), store.dtype)
    numbers = basins[block]
    for box, label_of_basin in parts:
        relabel(numbers[within(box, block)], label_of_basin, labels[within(box, block)])
    store[core], cracks = fill_cracks(labels, numbers, block, core, crack_width, count)
    return np.flatnonzero(cracks), cracks[cracks > 0]


def _table(
    labels: zarr.Array,
    numbering: Numbering,
    layout: ChunkLayout,
    spacing: np.ndarray,
    run: Runner,
    progress: Progress,
) -> pd.DataFrame:
    """Measure each particle with the chunk in which its box begins."""
    owners = layout.owners(numbering.first)
    tasks = []
    for number in np.unique(owners):
        rows = np.flatnonzero(owners == number)
        corners = (
            numbering.first[rows].min(axis=0).tolist(),
            (numbering.last[rows].max(axis=0) + 1).tolist(),
        )
        box = grown(tuple(map(slice, *corners)), 2, layout.shape)
        tasks.append(partial(_measure, labels, box, rows + 1, spacing))
    table = pd.concat(run(tasks, "Measuring particles", progress))
    return table.sort_values("label", ignore_index=True)


def _measure(store: Any, box: Box, wanted: np.ndarray, spacing: np.ndarray) -> pd.DataFrame:
    labels = store[box]
    # The others become 0, and these 1, 2, 3, which keeps the measuring's own tables small.
    rank = np.zeros(int(labels.max()) + 1, labels.dtype)
    rank[wanted] = np.arange(1, len(wanted) + 1)
    relabel(labels, rank, labels)
    axes = spanned(store.shape)
    image = labels.reshape(labels.shape[axes])
    table = particle_table(image, spacing[axes].tolist()).assign(label=wanted)
    table[[f"centre_{axis}_um" for axis in "zyx"[axes]]] += (starts(box) * spacing)[axes]
    return table


@contextmanager
def task_runner(scheduler: str | None, workers: int) -> Iterator[Runner]:
    """Yield a runner. Local tasks end before it returns, so none writes into a removed folder."""
    if scheduler is None:
        yield partial(_run_here, workers)
    else:
        if_killed = "Give a smaller `chunk_size`, or fewer threads to each worker."
        with scheduler_client(scheduler, if_killed, "Start it and run again.") as client:
            yield partial(_run_there, client)


def _run_here(threads: int, tasks: Sequence[Task], stage: str, progress: Progress) -> list[Any]:
    progress(stage, 0.0)
    return map_with_progress(operator.call, tasks, progress, stage, threads)


def _run_there(client: Any, tasks: Sequence[Task], stage: str, progress: Progress) -> list[Any]:
    pool = client.get_executor(pure=False)
    futures = [pool.submit(task) for task in tasks]
    waiting = set(futures)
    while waiting:
        idle = not client.nthreads()
        progress("Waiting for a worker" if idle else stage, 1 - len(waiting) / len(tasks))
        done, waiting = wait(waiting, _POLL_SECONDS, FIRST_COMPLETED)
        for future in done:
            future.result()  # a failure ends the run at once
    return [future.result() for future in futures]
