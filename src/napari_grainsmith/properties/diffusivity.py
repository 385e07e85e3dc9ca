"""The effective diffusivity of particles: on all cores or a cluster, resumed where it stops."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from contextvars import Context
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from napari_grainsmith import __version__
from napari_grainsmith.compute import workers
from napari_grainsmith.compute.threads import usable_cores
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.io.outputs import MANIFEST_NAME, PARTICLE_FILE, require_output
from napari_grainsmith.io.stored import require_file
from napari_grainsmith.particles.manifest import read_manifest
from napari_grainsmith.particles.particle import Particle, description_of, load_particle
from napari_grainsmith.properties.kept import KeptResult
from napari_grainsmith.properties.particle import Field, memory_for, solve_particle
from napari_grainsmith.properties.result import PYBAMM_KIND, TABLE_KIND, Diffusivity
from napari_grainsmith.properties.settings import DiffusivitySettings

Source = Particle | str | os.PathLike[str]
Row = dict[str, Any]

_COLUMNS = [
    *("particle", "effective_over_in_plane", "shape_factor", "shell_diameter_um", "grains"),
    *("elements", "element_size_um", "c_axis_ratio", "boundary_resistance_um"),
]
_RESUME = "Running it again with the same settings finishes what is missing."
_MOST_WARNINGS = 5  # a judgement: a data set's particles mostly repeat each other's


def effective_diffusivity(
    particles: Particle | str | os.PathLike[str] | Iterable[Particle | str | os.PathLike[str]],
    output: str | os.PathLike[str] | None = None,
    settings: DiffusivitySettings | None = None,
    *,
    pybamm: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Diffusivity:
    """Find how fast lithium diffuses in particles, as a share of a crystal's in-plane diffusivity.

    Each particle is meshed, and −∇·(D ∇u) = 1 is solved with u = 0 on its surface: once with its
    crystals, and once as an isotropic solid. The result is the ratio of the two means of u.

    The results of several files or of a data set are kept in a folder ``diffusivity`` beside the
    particles, and a later call with the same settings solves only what is missing.

    Parameters
    ----------
    particles
        A particle, its file or the folder of a data set, or several of those.
    output
        The table to write, if any.
    settings
        The crystal's anisotropy, the boundaries' resistance, the element size and the workers.
    pybamm
        A .json to write for PyBaMM, with the particles' size distribution beside it.
    progress
        Called with the stage and the fraction done. Raise `Cancelled` from it to stop.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(diameter=1, surface="clipped")
    >>> particle = grainsmith.generate_particle(settings)
    >>> result = grainsmith.effective_diffusivity(particle)  # doctest: +SKIP
    >>> print(result.summary)  # doctest: +SKIP
    """
    settings = settings or DiffusivitySettings()
    given = [particles] if isinstance(particles, Particle | str | os.PathLike) else list(particles)
    with collect_warnings() as warnings:
        sources = _sources(given)
        for kind, path in ((TABLE_KIND, output), (PYBAMM_KIND, pybamm)):
            if path is not None:
                require_output(kind, path, sources)
        resumes = len(sources) > 1 or any(map(_is_folder, given))
        rows, field = _rows(sources, settings, resumes, progress)
        _pass_on_warnings(rows)
    table = pd.DataFrame([settings.deciding() | row for row in rows])[_COLUMNS]
    result = Diffusivity(table, settings, warnings, field)
    if output is not None:
        result.save(output)
    if pybamm is not None:
        result.save_for_pybamm(pybamm)
    return result


def _is_folder(source: Source) -> bool:
    if isinstance(source, Particle):
        return False
    return Path(source).is_dir() and Path(source).suffix.lower() != ".zarr"


def _sources(given: list[Source]) -> list[Particle | Path]:
    """List each particle once, even if its .npz, .tif and .csv are all named."""
    found: dict[Any, Particle | Path] = {}
    for source in given:
        if isinstance(source, Particle):
            found[id(source)] = source
        elif _is_folder(source) or Path(source).name == MANIFEST_NAME:
            folder = Path(source) if _is_folder(source) else require_file(source).parent
            found |= {path.resolve(): path for path in _files_in(folder)}
        else:
            path = description_of(require_file(source))
            found[path.resolve()] = path
    if not found:
        raise InputError("No particle was given. Name a particle, or the folder of a data set.")
    return list(found.values())


def _files_in(folder: Path) -> list[Path]:
    files = [path for path in folder.glob("*.npz") if PARTICLE_FILE.fullmatch(path.name)]
    if not files:
        raise InputError(
            f"{folder} holds no particle such as particle_0000.npz. Give the folder of a data set, "
            "or the particles' files."
        )
    if (manifest := folder / MANIFEST_NAME).exists():
        count = read_manifest(manifest).get("count")
        if isinstance(count, int) and len(files) < count:
            warn(f"{folder} holds only {len(files):,} of its {count:,} particles.")
    return sorted(files, key=lambda path: (len(path.name), path.name))


def _rows(
    sources: list[Particle | Path], settings: DiffusivitySettings, resumes: bool, progress: Progress
) -> tuple[list[Row], Field | None]:
    """Give each particle's row, and the field if there is only one particle."""
    rows: dict[int, Row] = {}
    kept: dict[int, KeptResult] = {}
    missing, largest, field = [], 0.0, None
    for index, source in enumerate(sources):
        progress("Checking sizes", 0.0)
        if resumes and isinstance(source, Path):
            kept[index] = KeptResult.of(source, settings)
        if index in kept and (row := kept[index].read()):
            rows[index] = row
            continue
        missing.append(index)
        particle = load_particle(source)
        largest = max(largest, 0.0 if settings.scheduler else memory_for(particle, settings))
    jobs = ((index, load_particle(sources[index])) for index in missing)
    with ExitStack() as stack:
        for index, row, own in _solved(jobs, len(missing), largest, settings, stack, progress):
            rows[index], field = row, own if len(sources) == 1 else None
            del own  # or it would take memory while the next is solved
            try:
                if index in kept:
                    kept[index].write(row)
            except InputError as error:
                kept.clear()
                warn(f"This run could not be resumed if it stopped. {error}")
    named = [rows[index] | {"particle": name} for index, name in enumerate(_names(sources))]
    return named, field


def _solved(
    jobs: Iterator[tuple[int, Particle]],
    count: int,
    largest: float,
    settings: DiffusivitySettings,
    stack: ExitStack,
    progress: Progress,
) -> Iterator[tuple[int, Row, Field | None]]:
    """Choose who does the work, and yield the results as they come."""
    cores = min(settings.workers or usable_cores(), usable_cores())
    if settings.scheduler and count:
        if_killed = "Give them more, or use a larger `element_size`."
        pool = stack.enter_context(workers.cluster_workers(settings.scheduler, if_killed, _RESUME))
    elif (processes := workers.process_count(cores, count, largest)) > 1:
        pool = stack.enter_context(workers.local_workers(processes, _RESUME))
    else:
        for done, (index, particle) in enumerate(jobs):
            share = part_of(progress, done / count, (done + 1) / count)
            # In a context of its own, as on a worker, so that its warnings come only in its row.
            yield index, *Context().run(solve_particle, particle, settings, cores, share)
        return
    done = 0
    for result in workers.results_of(pool, partial(_task, settings, __version__), jobs):
        if result is not None:
            done += 1
            yield result
        progress("Solving particles" if done else "Waiting for the first particle", done / count)


def _task(
    settings: DiffusivitySettings, release: str, job: tuple[int, Particle]
) -> tuple[int, Row, None]:
    workers.require_release(release)
    return job[0], solve_particle(job[1], settings, threads=1)[0], None


def _names(sources: list[Particle | Path]) -> list[str]:
    """Add the folders where two data sets would give their particles the same names."""
    short = [one.name if isinstance(one, Particle) else one.stem for one in sources]
    if len(set(short)) == len(short):
        return short
    return [one.name if isinstance(one, Particle) else one.as_posix() for one in sources]


def _pass_on_warnings(rows: list[Row]) -> None:
    messages = list(dict.fromkeys(message for row in rows for message in row["warnings"]))
    for message in messages[:_MOST_WARNINGS]:
        warn(message)
    if len(messages) > _MOST_WARNINGS:
        warn(f"Other particles gave {len(messages) - _MOST_WARNINGS:,} more such warnings.")
