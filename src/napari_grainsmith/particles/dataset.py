"""Data sets: many particles in one folder, on all cores or a cluster, resumed where they stop."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari_grainsmith.compute.threads import usable_cores
from napari_grainsmith.compute.workers import (
    cluster_workers,
    local_workers,
    process_count,
    results_of,
)
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.settings import DEFAULT_GRAINS
from napari_grainsmith.particles import grids, manifest
from napari_grainsmith.particles.files import is_streamed, write_particle
from napari_grainsmith.particles.generate import (
    DataSetPlan,
    GrainSource,
    ShellSource,
    require_room_for_seeds,
)
from napari_grainsmith.particles.manifest import Claim, Row, claimed
from napari_grainsmith.particles.settings import DEFAULT_SHELL, GenerateSettings

# A judgement: starting a process takes as long as a few particles, so fewer stay on threads.
_FEWEST_FOR_PROCESSES = 12
_MANIFEST_SECONDS = 5.0  # a judgement: rewriting a long manifest for each particle would be slow
_RESUME = "Generating again with the same settings finishes what is missing."


def generate(
    output: str | os.PathLike[str],
    settings: GenerateSettings | None = None,
    *,
    shell: ShellSource = DEFAULT_SHELL,
    grains: GrainSource = DEFAULT_GRAINS,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write particles to a folder, or finish those that an earlier call left undone.

    Each particle is ``particle_0000.tif`` (labels; ``.zarr`` where streamed), ``.csv`` (a row per
    grain) and ``.npz`` (its description). It depends only on the seed and its number.

    Parameters
    ----------
    output
        The folder. One that holds particles of other settings or models is refused.
    settings
        How many particles, their size, voxel size, surface and seed, and who does the work.
    shell
        A shell model, its file, a bundled name or ``sphere``.
    grains
        A grain model, its file or a bundled name.
    progress
        Called with the stage and the fraction done. Raise `Cancelled` from it to stop.

    Returns
    -------
    dict
        What ``manifest.json`` holds: the settings, the models' hashes, the warnings, and under
        ``particles`` a summary of each.

    References
    ----------
    Fuchs, L., Furat, O., Finegan, D. P., Allen, J., Usseglio-Viretta, F. L. E., Ozdogru, B.,
    Weddle, P. J., Smith, K. and Schmidt, V. (2025). Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial networks.
    Communications Materials 6. https://doi.org/10.1038/s43246-024-00728-5

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(count=2, diameter=2, voxel_size=0.1)
    >>> manifest = grainsmith.generate("particles", settings)
    >>> manifest["particles"][1]["files"]
    ['particle_0001.npz', 'particle_0001.tif', 'particle_0001.csv']
    """
    plan, folder = DataSetPlan.of(settings, shell, grains), Path(output).absolute()
    count = plan.settings.count
    _memory_needed(plan, 0)  # refuses an impossible size before the folder is made
    with claimed(folder) as claim, collect_warnings() as warnings, ExitStack() as stack:
        rows = manifest.finished_rows(folder, plan.record)
        plan.warn_about_models()
        for row in rows.values():
            _pass_on_warnings(row, warnings)
        missing = [index for index in range(count) if index not in rows]
        save = partial(manifest.write_manifest, folder, plan.record, count, rows, warnings)
        made = _start(plan, missing, claim, stack, progress)
        save()
        saved = time.monotonic()
        try:
            for row in made:
                rows[row["index"]] = row
                _pass_on_warnings(row, warnings)
                if time.monotonic() - saved > _MANIFEST_SECONDS:
                    save()
                    saved = time.monotonic()
        except BaseException:
            with suppress(InputError):  # the first fault is the one to report
                save()
            raise
        return save()


def _start(
    plan: DataSetPlan, missing: list[int], claim: Claim, stack: ExitStack, progress: Progress
) -> Iterator[Row]:
    """Choose who does the work. None of it is done until the rows are asked for."""
    settings = plan.settings
    if settings.scheduler and missing:
        if_killed = "Give them more, or use `stream=True` or a larger voxel size."
        pool = stack.enter_context(cluster_workers(settings.scheduler, if_killed, _RESUME))
        return _rows_from(pool, plan, missing, claim, progress)
    largest = 0.0
    for index in missing:
        progress("Checking sizes", 0.0)
        largest = max(largest, _memory_needed(plan, index))
    cores = min(settings.workers or usable_cores(), usable_cores())
    processes = process_count(cores, len(missing), largest)
    if processes > 1 and len(missing) >= _FEWEST_FOR_PROCESSES:
        pool = stack.enter_context(local_workers(processes, _RESUME))
        return _rows_from(pool, plan, missing, claim, progress)
    share = 1 / max(len(missing), 1)
    return (
        write_particle(plan, index, claim, cores, part_of(progress, n * share, (n + 1) * share))
        for n, index in enumerate(missing)
    )


def _rows_from(
    pool: Any, plan: DataSetPlan, missing: list[int], claim: Claim, progress: Progress
) -> Iterator[Row]:
    done = 0
    for row in results_of(pool, partial(write_particle, plan, claim=claim), missing):
        if row is not None:
            done += 1
            yield row
        stage = "Generating particles" if done else "Waiting for the first particle"
        progress(stage, done / len(missing))


def _memory_needed(plan: DataSetPlan, index: int) -> float:
    """Give the bytes that a particle takes, and refuse one that this computer cannot make."""
    footprint, size = plan.footprint(index), plan.settings.voxel_size
    streamed = is_streamed(plan, footprint)
    if not plan.settings.scheduler:
        require_room_for_seeds(footprint)
        if not streamed:
            grids.require_room(footprint.voxels, footprint.seeds, size)
    grids.require_streamable(footprint.voxels, size)
    return footprint.seed_memory if streamed else footprint.memory


def _pass_on_warnings(row: Row, given: list[str]) -> None:
    for message in row["warnings"]:
        if message not in given:
            warn(message)
