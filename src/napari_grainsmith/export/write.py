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
from napari_grainsmith.export.formats import choose_format
from napari_grainsmith.export.gmsh import write_gmsh
from napari_grainsmith.export.meshed import Meshed
from napari_grainsmith.export.nastran import write_nastran
from napari_grainsmith.export.neper import write_neper
from napari_grainsmith.export.paraview import write_vti
from napari_grainsmith.export.pybamm import write_size_distribution
from napari_grainsmith.export.settings import EXAMPLE_SWELLING, MESHES, ExportSettings
from napari_grainsmith.export.stl import write_stl
from napari_grainsmith.export.virtual_map import write_virtual_map
from napari_grainsmith.export.voxels import Voxels
from napari_grainsmith.export.vtu import write_vtu
from napari_grainsmith.export.xdmf import require_plain_name, write_xdmf
from napari_grainsmith.io.ebsd.frames import MAP_FRAME
from napari_grainsmith.io.outputs import remove_leftovers, require_output
from napari_grainsmith.io.stored import require_file, stored_kind
from napari_grainsmith.meshing.checks import FEW_LOST
from napari_grainsmith.meshing.hexahedra import hex_mesh, require_room_for_hexahedra
from napari_grainsmith.meshing.sizing import default_element_size, require_room_for_tetrahedra
from napari_grainsmith.meshing.tetrahedra import tet_mesh
from napari_grainsmith.particles import manifest, particle
from napari_grainsmith.particles.particle import Particle, load_particle
from napari_grainsmith.shell import model
from napari_grainsmith.shell.model import ShellModel, load_shell_model
from napari_grainsmith.shell.settings import BUNDLED_SHELLS

_VOXEL_WRITERS = {
    "vti": write_vti,
    "neper": write_neper,
    "boundaries": write_boundaries,
}
_MESH_WRITERS = {"xdmf": write_xdmf, "vtu": write_vtu, "nastran": write_nastran}
_RENDERING_SHARE, _MESHING_SHARE = 0.3, 0.9  # of the progress bar
# Estimates of the bytes for each tetrahedron while it is written, if linear and if quadratic.
_WRITING_BYTES = {False: 400, True: 600}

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
    mesh: str = MESHES[0],
    element_size: float | None = None,
    quadratic: bool = False,
    cohesive: bool = False,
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
        ``vti``, ``damask``, ``abaqus``, ``gmsh``, ``xdmf``, ``vtu``, ``nastran``, ``neper``,
        ``stl``, ``ang``, ``boundaries`` or ``pybamm``. Lengths are in µm, but in metres for DAMASK
        and PyBaMM.
    voxel_size
        In µm. The particle is drawn anew at this size, by default the one it was generated for.
    height
        For ``ang``: the cut's z in µm from the particle's centre, 0 unless given.
    swelling
        For ``abaqus``, ``damask`` and ``gmsh``: the strains along a and along c in the deck's
        step. 0.01 is 1 %. For a cubic crystal, DAMASK needs the two to be equal.
    mesh_only
        For ``abaqus``: leave out the example material and step.
    sample_frame
        For ``ang``: the frame of the angles. By default ``map``, so that they are the grain
        table's. ``edax-2`` is how EDAX's software usually reads them.
    mesh
        For ``abaqus``, ``gmsh``, ``xdmf``, ``vtu`` and ``nastran``: ``hex`` for an element in each
        voxel, or ``tet`` for tetrahedra that follow the boundaries, the surface and the pores.
    element_size
        For tetrahedra: about the length of their edges in µm. By default a grain has at most 400.
    quadratic
        Give each tetrahedron ten nodes in place of four.
    cohesive
        Give each grain its own nodes, and join the grains by elements of no thickness.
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
    >>> [path.name for path in grainsmith.export_particle(particle, "particle.xdmf")]
    ['particle.xdmf', 'particle.h5', 'particle.xdmf.orientations.csv']
    """
    chosen, path = choose_format(output, format), Path(output)
    settings = ExportSettings(
        voxel_size,
        height,
        swelling,
        mesh_only,
        sample_frame,
        mesh,
        element_size,
        quadratic,
        cohesive,
    )
    settings.require_use_in(chosen.name)
    source = _one_particle(particle) if chosen.of_one_particle else _population(particle)
    beside: list[Path] = []
    if chosen.name == "damask" and isinstance(source, Particle):
        settings = replace(settings, swelling=crystal_swelling(source.laue, settings.swelling))
        beside = list(side_files(path).values())
    if chosen.name == "xdmf":
        require_plain_name(path)
    files = require_output(chosen.name, path, [particle], also=beside)
    has_voxels = isinstance(source, Particle) and (chosen.name != "stl" or source.pores is not None)
    if voxel_size is not None and not has_voxels:
        warn(f"The {chosen.name} format has no voxels, so the voxel size changes nothing.")
    if not isinstance(source, Particle):
        return write_size_distribution(source, path)
    write = _write_mesh if chosen.is_mesh else _write
    written = write(source, path, chosen.name, settings, progress)
    remove_leftovers(files, written)
    return written


def _write(
    particle: Particle, path: Path, name: str, settings: ExportSettings, progress: Progress
) -> list[Path]:
    size = settings.voxel_size or particle.voxel_size
    progress("Drawing the particle", 0.0)
    if name == "stl":
        return write_stl(particle, path, size)
    if name == "ang":
        frame = settings.sample_frame or MAP_FRAME
        return write_virtual_map(particle, path, settings.height or 0.0, size, frame)
    voxels = _voxels_of(particle, size, part_of(progress, 0, _RENDERING_SHARE))
    writing = part_of(progress, _RENDERING_SHARE, 1)
    if name == "damask":
        return write_damask(voxels, path, writing, settings.swelling)
    return _VOXEL_WRITERS[name](voxels, path, writing)


def _write_mesh(
    particle: Particle, path: Path, name: str, settings: ExportSettings, progress: Progress
) -> list[Path]:
    share = _MESHING_SHARE if settings.mesh == "tet" else _RENDERING_SHARE
    build = smooth_mesh if settings.mesh == "tet" else _voxel_mesh
    meshed, writing = (
        build(particle, settings, part_of(progress, 0, share)),
        part_of(progress, share, 1),
    )
    swelling = settings.swelling or EXAMPLE_SWELLING
    if name == "abaqus":
        return write_abaqus(meshed, path, writing, None if settings.mesh_only else swelling)
    if name == "gmsh":
        return write_gmsh(meshed, path, writing, swelling)
    return _MESH_WRITERS[name](meshed, path, writing)


def smooth_mesh(particle: Particle, settings: ExportSettings, progress: Progress) -> Meshed:
    """Make the tetrahedra that an export with these settings writes."""
    size = settings.element_size or default_element_size(particle)
    require_room_for_tetrahedra(particle, size, _WRITING_BYTES[settings.quadratic])
    mesh = tet_mesh(particle, size, progress=progress)
    _warn_of_whole_grains(particle, mesh.areas_of(mesh.free_faces).sum() / particle.shell.area)
    if settings.cohesive and not len(mesh.boundaries):
        warn(f"The mesh of {particle.name} is one grain, so it has no cohesive elements.")
    elif settings.cohesive:
        mesh = mesh.split()
    elif settings.quadratic:
        mesh = mesh.quadratic()
    return Meshed(mesh, particle.orientations, particle.laue, _notes(particle, "element", size))


def _voxel_mesh(particle: Particle, settings: ExportSettings, progress: Progress) -> Meshed:
    size = settings.voxel_size or particle.voxel_size
    require_room_for_hexahedra(particle.shell.volume, size)
    progress("Drawing the particle", 0.0)
    voxels = _voxels_of(particle, size, progress, is_mesh=True)
    mesh = hex_mesh(voxels.labels, voxels.size, voxels.corner)
    return Meshed(mesh, particle.orientations, particle.laue, voxels.notes)


def _voxels_of(
    particle: Particle, size: float, progress: Progress = no_progress, is_mesh: bool = False
) -> Voxels:
    """Draw a particle as it was generated, but at any voxel size."""
    generated_with = particle.provenance.get("settings", {})
    exact = bool(generated_with.get("exact") or generated_with.get("stream"))
    drawn = particle.render(size, exact=exact, progress=progress)
    if (lost := particle.grain_count - len(drawn.table)) > FEW_LOST * particle.grain_count:
        warn(
            f"{lost:,} of the {particle.grain_count:,} grains of {particle.name} have no voxel at "
            f"{drawn.voxel_size:g} µm. The others keep their numbers."
        )
    if is_mesh:
        _warn_of_whole_grains(particle, drawn.surfaces["area_over_shell"])
    corner, notes = drawn.origin[::-1] - size / 2, _notes(particle, "voxel", size)
    return Voxels(drawn.labels, size, corner, particle.orientations, particle.laue, notes)


def _warn_of_whole_grains(particle: Particle, area_over_shell: float) -> None:
    if particle.surface == "grains":
        warn(
            f"{particle.name} is made of whole grains, which stand out of its shell. Its outer "
            f"area is {area_over_shell:.1f} times the shell's, and any flux or stress at the "
            "surface inherits that. For a real particle's area, generate it with "
            "`surface='clipped'`."
        )


def _notes(particle: Particle, unit: str, size: float) -> tuple[str, ...]:
    facts = particle.summary()
    return (
        f"Synthetic particle written by napari-grainsmith {__version__}",
        f"Name: {particle.name}",
        f"Seed {facts['seed']}, index {facts['index']}, {unit} size {size:g} um",
        f"Laue class {particle.laue}, texture: {facts['texture']}".replace("°", " deg"),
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
