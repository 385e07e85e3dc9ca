"""The one way in to every export."""

import os
from pathlib import Path

from napari_grainsmith import __version__
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.export.abaqus import write_abaqus
from napari_grainsmith.export.boundaries import write_boundaries
from napari_grainsmith.export.damask import write_damask
from napari_grainsmith.export.formats import choose_format
from napari_grainsmith.export.gmsh import write_gmsh
from napari_grainsmith.export.neper import write_neper
from napari_grainsmith.export.paraview import write_vti
from napari_grainsmith.export.pybamm import write_size_distribution
from napari_grainsmith.export.settings import EXAMPLE_SWELLING, ExportSettings
from napari_grainsmith.export.stl import write_stl
from napari_grainsmith.export.virtual_map import write_virtual_map
from napari_grainsmith.export.voxels import Voxels
from napari_grainsmith.export.xdmf import write_xdmf
from napari_grainsmith.io.atomic import require_writable
from napari_grainsmith.io.stored import stored_kind
from napari_grainsmith.particles.particle import KIND, Particle, load_particle
from napari_grainsmith.shell.model import ShellModel, load_shell_model

_VOXEL_WRITERS = {
    "vti": write_vti,
    "damask": write_damask,
    "gmsh": write_gmsh,
    "xdmf": write_xdmf,
    "neper": write_neper,
    "boundaries": write_boundaries,
}
_PARTICLE_SUFFIXES = (".npz", ".tif", ".zarr", ".csv")
_RENDERING_SHARE = 0.3


def export_particle(
    particle: Particle | ShellModel | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    voxel_size: float | None = None,
    height: float | None = None,
    swelling: tuple[float, float] | None = None,
    mesh_only: bool = False,
    progress: Progress = no_progress,
) -> list[Path]:
    """Write a generated particle for a simulator.

    Parameters
    ----------
    particle
        A particle, its .npz, or a file beside that. For ``pybamm``, a shell model or its file.
    output
        The file to write. Its suffix chooses the format.
    format
        ``vti``, ``damask``, ``abaqus``, ``gmsh``, ``xdmf``, ``neper``, ``stl``, ``ang``,
        ``boundaries`` or ``pybamm``. Lengths are in µm, but in metres for DAMASK and PyBaMM.
    voxel_size
        In µm. The particle is drawn anew at this size, by default the one it was generated for.
    height
        For ``ang``: the cut's z in µm from the particle's centre, 0 unless given.
    swelling
        For ``abaqus``: the strains along a and along c in the deck's step.
    mesh_only
        For ``abaqus``: leave out the example material and step.
    progress
        Called with a stage's name and the share done.

    Returns
    -------
    list of pathlib.Path
        The files written, ``output`` first.
    """
    name, path = choose_format(output, format).name, Path(output)
    settings = ExportSettings(voxel_size, height, swelling, mesh_only)
    settings.require_use_in(name)
    _protect_inputs(particle, path)
    if name == "pybamm":
        return write_size_distribution(_population(particle), path)
    if isinstance(particle, ShellModel):
        raise InputError(f"{particle.name} is a shell model. Generate a particle to export.")
    return _write(load_particle(particle), path, name, settings, progress)


def _write(
    particle: Particle, path: Path, name: str, settings: ExportSettings, progress: Progress
) -> list[Path]:
    require_writable(path)
    progress("Drawing the particle", 0.0)
    if name == "stl":
        return write_stl(particle.shell, path)
    if name == "ang":
        return write_virtual_map(particle, path, settings.height or 0.0, settings.voxel_size)
    voxels = voxels_of(particle, settings.voxel_size, part_of(progress, 0, _RENDERING_SHARE))
    writing = part_of(progress, _RENDERING_SHARE, 1)
    if name == "abaqus":
        swelling = None if settings.mesh_only else settings.swelling or EXAMPLE_SWELLING
        return write_abaqus(voxels, path, writing, swelling)
    return _VOXEL_WRITERS[name](voxels, path, writing)


def voxels_of(particle: Particle, size: float | None, progress: Progress = no_progress) -> Voxels:
    """Draw a particle as it was generated, but at any voxel size."""
    generated_with = particle.provenance.get("settings", {})
    exact = bool(generated_with.get("exact") or generated_with.get("stream"))
    drawn = particle.render(size, exact=exact, progress=progress)
    if (lost := particle.grain_count - len(drawn.table)) > particle.grain_count / 20:
        warn(
            f"{lost:,} of the {particle.grain_count:,} grains of {particle.name} have no voxel at "
            f"{drawn.voxel_size:g} µm. The others keep their numbers."
        )
    facts = particle.summary()
    notes = (
        f"Synthetic particle written by napari-grainsmith {__version__}",
        f"Name: {particle.name}",
        f"Seed {facts['seed']}, index {facts['index']}, voxel size {drawn.voxel_size:g} um",
        f"Laue class {particle.laue}, texture: {facts['texture']}".replace("°", " deg"),
    )
    corner = drawn.origin[::-1] - drawn.voxel_size / 2
    return Voxels(
        drawn.labels, drawn.voxel_size, corner, particle.orientations, particle.laue, notes
    )


def _population(source: Particle | ShellModel | str | os.PathLike[str]) -> ShellModel:
    if isinstance(source, ShellModel):
        return source
    if isinstance(source, Particle) or _belongs_to_a_particle(Path(source)):
        raise InputError(
            f"{source.name if isinstance(source, Particle) else source} is one particle, which "
            "has no size distribution. Export the shell model, such as shell.json, in its place."
        )
    return load_shell_model(source)


def _belongs_to_a_particle(path: Path) -> bool:
    suffix_fits = path.suffix.lower() in _PARTICLE_SUFFIXES
    return suffix_fits and stored_kind(path.with_suffix(".npz")) == KIND


def _protect_inputs(source: object, output: Path) -> None:
    is_source = isinstance(source, str | os.PathLike) and Path(source).resolve() == output.resolve()
    if is_source or _belongs_to_a_particle(output):
        raise InputError(
            f"{output} is the input, or one of a generated particle's own files, and would be "
            "overwritten. Choose another name."
        )
