"""The work for one particle of a data set: from its number to its files.

A grid too large for memory is drawn and measured a tile at a time, into OME-Zarr.
"""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.compute.threads import map_with_progress
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.grains.kernels import Triple
from napari_grainsmith.grains.pieces import GrainPieces
from napari_grainsmith.grains.statistics import Tally, tally_part
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.particles import grids
from napari_grainsmith.particles.generate import DataSetPlan, Footprint
from napari_grainsmith.particles.manifest import ROW_KEY, Claim, file_names
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.particles.porosity import PorePieces
from napari_grainsmith.particles.rendering import MeasuredVoxels

# Thin chunks let a viewer show one plane without reading many others. A tile is whole chunks.
# The sizes and the threads are judgements: each thread holds a tile in memory.
CHUNK = (16, 256, 256)
TILE = (128, 256, 256)
_MOST_THREADS = 8


def is_streamed(plan: DataSetPlan, footprint: Footprint) -> bool:
    """Tell whether a particle goes to OME-Zarr in chunks."""
    return plan.settings.stream or footprint.voxels > grids.MOST_VOXELS_IN_MEMORY


def write_particle(
    plan: DataSetPlan,
    index: int,
    claim: Claim,
    threads: int = 1,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write a particle's three files, and give its row of the manifest, warnings included."""

    def report(stage: str, fraction: float) -> None:
        claim.require_valid()
        progress(stage, fraction)

    streamed = is_streamed(plan, plan.footprint(index))
    with collect_warnings(quiet=True) as warnings:
        particle = plan.particle(index, threads, part_of(report, 0.0, 0.05 if streamed else 0.3))
        if streamed and not plan.settings.stream:
            warn(
                f"Grids of over {grids.MOST_VOXELS_IN_MEMORY:.2g} voxels are written as OME-Zarr, "
                "not TIFF. They hold the exact diagram, in which a grain may be in several pieces."
            )
        # The .npz moves into place last and holds the row, so it vouches for the other two.
        names = file_names(particle.name, streamed)
        with atomic_paths(*(claim.folder / name for name in names)) as (description, labels, table):
            if streamed:
                rendered = _stream(particle, labels, threads, part_of(report, 0.05, 1.0))
            else:
                drawing = part_of(report, 0.3, 0.8)
                exact = plan.settings.exact
                rendered = particle.measured_voxels(None, exact, threads, drawing)
                report("Writing files", 0.8)
                write_tiff(labels, rendered.labels, (rendered.voxel_size,) * 3)
            write_table(table, rendered.table)
            row = {
                "index": index,
                "name": particle.name,
                "files": names,
                "shell_diameter_um": particle.shell.diameter,
                "rejected_shells": particle.provenance["rejected_shells"],
                "alternative": particle.provenance.get("alternative"),
                **rendered.summary(),
                "warnings": warnings,
            }
            replace(particle, provenance=particle.provenance | {ROW_KEY: row}).save(description)
            claim.require_valid()
    return row


def _stream(particle: Particle, path: Path, threads: int, progress: Progress) -> MeasuredVoxels:
    """Write the exact diagram to a new OME-Zarr. The result's labels are the array on disk."""
    from napari_grainsmith.io.volumes.ome_zarr import create_ome_zarr  # zarr is slow to import

    size = particle.voxel_size
    grids.require_streamable(grids.voxels_within(particle.extent, size), size)
    grid, pore = particle.grid(), particle.pore_label
    dtype = label_dtype(particle.grain_count)
    stored = create_ome_zarr(path, grid.shape, dtype, (size,) * 3, CHUNK, grid.origin.tolist())

    def write_tile(start: Triple) -> tuple[Tally, list[PorePieces]]:
        # One more layer on the low sides holds the neighbours that the tally needs.
        low = np.maximum(np.subtract(start, 1), 0)
        high = np.minimum(np.add(start, TILE), grid.shape)
        tile = Grid.box(tuple((high - low).tolist()), grid.origin + low * size, size)
        labels, corner = particle.marked_on(tile, threads=1), tuple(low.tolist())
        z, y, x = first = tuple((start - low).tolist())
        tally, pores = tally_part(labels, first, corner), []
        if particle.pores is not None and (labels == pore).any():
            pores = [PorePieces.of(labels, GrainPieces.of(labels), pore, first, corner, grid.shape)]
        if particle.unmarked(labels).any():
            stored[tuple(map(slice, start, high.tolist()))] = labels[z:, y:, x:]
        return tally, pores

    starts = [range(0, length, edge) for length, edge in zip(grid.shape, TILE, strict=True)]
    tiles, threads = list(itertools.product(*starts)), min(threads, _MOST_THREADS)
    parts = map_with_progress(write_tile, tiles, progress, "Writing chunks", threads)
    tally = Tally.joined([own for own, _ in parts])
    table = particle.table_of(tally, size)
    surfaces = particle.surfaces_of(tally, table, [one for _, own in parts for one in own], size)
    return MeasuredVoxels(stored, size, grid.origin, table, exact=True, surfaces=surfaces)
