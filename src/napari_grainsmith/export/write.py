"""The one way in to every export."""

import os
from dataclasses import replace
from pathlib import Path

from napari_grainsmith import __version__
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.export.abaqus import write_abaqus
from napari_grainsmith.export.boundaries import write_boundaries
from napari_grainsmith.export.damask import crystal_swelling, side_files, write_damask
from napari_grainsmith.export.formats import ExportFormat, choose_format
from napari_grainsmith.export.gmsh import write_gmsh
from napari_grainsmith.export.hex_mesh import require_room_for_mesh
from napari_grainsmith.export.neper import write_neper
from napari_grainsmith.export.paraview import write_vti
from napari_grainsmith.export.pybamm import write_size_distribution
from napari_grainsmith.export.settings import EXAMPLE_SWELLING, ExportSettings
from napari_grainsmith.export.stl import write_stl
from napari_grainsmith.export.virtual_map import write_virtual_map
from napari_grainsmith.export.voxels import Voxels
from napari_grainsmith.export.xdmf import write_xdmf
from napari_grainsmith.io.ebsd.frames import MAP_FRAME
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import require_file, stored_kind
from napari_grainsmith.particles import manifest, particle
from napari_grainsmith.particles.particle import Particle, load_particle
from napari_grainsmith.shell import model
from napari_grainsmith.shell.model import ShellModel, load_shell_model
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

_VOXEL_WRITERS = {
    "vti": write_vti,
    "gmsh": write_gmsh,
    "xdmf": write_xdmf,
    "neper": write_neper,
    "boundaries": write_boundaries,
}
_RENDERING_SHARE = 0.3  # of the progress bar
_FEW_LOST = 0.05  # a judgement: any grid loses a few of the smallest grains, which is no news

Source = Particle | ShellModel | str | os.PathLike[str]

_PARTICLE_SUFFIXES = (".npz", ".tif", ".zarr", ".csv")


def export_particle(
    particle: Particle | ShellModel | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    voxel_size: float | None = None,
    height: float | None = None,
    swelling: tuple[float, float] | None = None,
    mesh_only: bool = False,
    sample_frame: str | None = None,
    progress: Progress = no_progress,
) -> list[Path]:
    """Write a generated particle for a simulator.

    Parameters
    ----------
    particle
        A particle, its .npz, or a file beside that. For ``pybamm``, a shell model, its file
        or its bundled name, or the folder of a data set.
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
        For ``abaqus`` and ``damask``: the strains along a and along c in the deck's step. 0.01
        is 1 %. For a cubic crystal, DAMASK needs the two to be equal.
    mesh_only
        For ``abaqus``: leave out the example material and step.
    sample_frame
        For ``ang``: the frame of the angles. By default ``map``, so that they are the grain
        table's. ``edax-2`` is how EDAX's software usually reads them.
    progress
        Called with a stage's name and the share done.

    Returns
    -------
    list of pathlib.Path
        The files written, ``output`` first.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(diameter=2, voxel_size=0.2)
    >>> particle = grainsmith.generate_particle(settings)
    >>> [path.name for path in grainsmith.export_particle(particle, "particle.msh")]
    ['particle.msh', 'particle.msh.orientations.csv']
    """
    chosen, path = choose_format(output, format), Path(output)
    settings = ExportSettings(voxel_size, height, swelling, mesh_only, sample_frame)
    settings.require_use_in(chosen.name)
    source = _one_particle(particle) if chosen.of_one_particle else _population(particle)
    beside: list[Path] = []
    if chosen.name == "damask" and isinstance(source, Particle):
        settings = replace(settings, swelling=crystal_swelling(source.laue, settings.swelling))
        beside = list(side_files(path).values())
    require_output(chosen.name, path, [particle], also=beside)
    has_voxels = isinstance(source, Particle) and (chosen.name != "stl" or source.pores is not None)
    if voxel_size is not None and not has_voxels:
        warn(f"The {chosen.name} format has no voxels, so the voxel size changes nothing.")
    if isinstance(source, Particle):
        return _write(source, path, chosen, settings, progress)
    return write_size_distribution(source, path)


def _write(
    particle: Particle,
    path: Path,
    chosen: ExportFormat,
    settings: ExportSettings,
    progress: Progress,
) -> list[Path]:
    name, size = chosen.name, settings.voxel_size or particle.voxel_size
    if chosen.is_mesh:
        require_room_for_mesh(particle.shell.volume, size)
    progress("Drawing the particle", 0.0)
    if name == "stl":
        return write_stl(particle, path, size)
    if name == "ang":
        frame = settings.sample_frame or MAP_FRAME
        return write_virtual_map(particle, path, settings.height or 0.0, size, frame)
    voxels = _voxels_of(particle, size, part_of(progress, 0, _RENDERING_SHARE), chosen.is_mesh)
    writing = part_of(progress, _RENDERING_SHARE, 1)
    if name == "abaqus":
        swelling = None if settings.mesh_only else settings.swelling or EXAMPLE_SWELLING
        return write_abaqus(voxels, path, writing, swelling)
    if name == "damask":
        return write_damask(voxels, path, writing, settings.swelling)
    return _VOXEL_WRITERS[name](voxels, path, writing)


def _voxels_of(
    particle: Particle, size: float, progress: Progress = no_progress, is_mesh: bool = False
) -> Voxels:
    """Draw a particle as it was generated, but at any voxel size."""
    generated_with = particle.provenance.get("settings", {})
    exact = bool(generated_with.get("exact") or generated_with.get("stream"))
    drawn = particle.render(size, exact=exact, progress=progress)
    if (lost := particle.grain_count - len(drawn.table)) > _FEW_LOST * particle.grain_count:
        warn(
            f"{lost:,} of the {particle.grain_count:,} grains of {particle.name} have no voxel at "
            f"{drawn.voxel_size:g} µm. The others keep their numbers."
        )
    if is_mesh and particle.surface == "grains":
        warn(
            f"{particle.name} is made of whole grains, which stand out of its shell. Its outer "
            f"area is {drawn.surfaces['area_over_shell']:.1f} times the shell's, and any flux "
            "or stress at the surface inherits that. For a real particle's area, generate it with "
            "`surface='clipped'`."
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


def _one_particle(source: Source) -> Particle:
    """Open a particle. For a shell model, say which format it has."""
    if isinstance(source, Particle):
        return source
    if isinstance(source, ShellModel) or _names_a_shell_model(source):
        raise InputError(
            f"{_name_of(source)} is a shell model, which has no grains. Generate a particle to "
            "export, or write the model's size distribution with `format='pybamm'`."
        )
    return load_particle(source)


def _population(source: Source) -> ShellModel | Path:
    """Open a shell model, or find a data set's manifest."""
    if isinstance(source, ShellModel):
        return source
    if isinstance(source, Particle) or _belongs_to_a_particle(Path(source)):
        raise InputError(
            f"{_name_of(source)} is one particle, which has no size distribution. "
            "Export its shell model, or the folder of its data set."
        )
    path = Path(source)
    if path.is_dir() and source not in BUNDLED_SHELLS:
        return require_file(path / manifest.MANIFEST_NAME)
    return path if stored_kind(path) == manifest.KIND else load_shell_model(source)


def _names_a_shell_model(source: str | os.PathLike[str]) -> bool:
    return source in BUNDLED_SHELLS or stored_kind(source) == model.KIND


def _belongs_to_a_particle(path: Path) -> bool:
    suffix_fits = path.suffix.lower() in _PARTICLE_SUFFIXES
    return suffix_fits and stored_kind(path.with_suffix(".npz")) == particle.KIND


def _name_of(source: Source) -> str:
    return source.name if isinstance(source, Particle | ShellModel) else os.fspath(source)
