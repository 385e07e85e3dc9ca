"""A smooth mesh: tetrahedra that follow the grain boundaries, the surface and the pores."""

from dataclasses import replace

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.grains.diagram import Diagram, Grid
from napari_grainsmith.meshing.adjacency import pieces_of
from napari_grainsmith.meshing.cavity import ACROSS, REGION
from napari_grainsmith.meshing.checks import Truth, require_sound, warn_if_unfaithful
from napari_grainsmith.meshing.fitting import Fit
from napari_grainsmith.meshing.lattice import lattice_over
from napari_grainsmith.meshing.mesh import CORNER_OPPOSITE, Mesh, faces_where
from napari_grainsmith.meshing.sizing import PER_CUBE, VOXEL, require_room_for_tetrahedra
from napari_grainsmith.meshing.target import MARGIN, regions_of, target_of
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.particles.rendering import repair_and_tally


def tet_mesh(
    particle: Particle,
    size: float,
    threads: int | None = None,
    progress: Progress = no_progress,
    slack: float = 1.0,
) -> Mesh:
    """Mesh a particle with linear tetrahedra whose edges are about ``size`` µm, and check it.

    A warning says if it misses the stated accuracy by more than the factor ``slack``.
    """
    require_room_for_tetrahedra(particle, size)
    fit, origin, truth = _lattice_on(particle, size, threads, part_of(progress, 0, 0.15))
    fit.run(PER_CUBE * truth.volumes.sum() / size**3, threads, part_of(progress, 0.15, 0.95))
    progress("Checking the mesh", 0.95)
    mesh = _solid_of(fit, size, origin)
    del fit
    require_sound(mesh, particle.name)
    warn_if_unfaithful(mesh, truth, particle.name, size, slack)
    return mesh


def _lattice_on(
    particle: Particle, size: float, threads: int | None, progress: Progress
) -> tuple[Fit, np.ndarray, Truth]:
    """Draw the particle, and lay the lattice over it. Also give the lattice's origin in µm."""
    progress("Drawing the particle", 0.0)
    grid = particle.grid(VOXEL * size)
    labels = particle.marked_on(grid, threads, part_of(progress, 0, 0.1))
    if particle.pores is not None:
        _keep_thin_walls(particle, labels, grid, threads, part_of(progress, 0.1, 0.25))
    joining = part_of(progress, 0.25, 0.4)
    tally = repair_and_tally(labels, False, threads, joining, particle.pore_label)[0]
    regions = regions_of(particle.unmarked(labels), particle.grain_count)
    del labels
    origin = grid.origin - MARGIN * VOXEL * size
    grains = particle.diagram.subset(np.arange(particle.grain_count))
    scaled = Diagram((grains.seeds - origin) / size, grains.metrics, grains.weights / size)
    target = target_of(regions, scaled, VOXEL, part_of(progress, 0.45, 0.8))
    progress("Laying the lattice", 0.8)
    lattice = lattice_over(regions, target)
    del regions
    if not np.any((lattice.regions > 0) & (lattice.regions <= particle.grain_count)):
        raise InputError(f"No element of {size:g} µm lies in {particle.name}. Use smaller ones.")
    progress("Laying the lattice", 0.9)
    truth = Truth.of(tally, VOXEL * size, target.volumes * size**3, particle.grain_count)
    return Fit.of(target, lattice), origin, truth


def _keep_thin_walls(
    particle: Particle, labels: np.ndarray, grid: Grid, threads: int | None, progress: Progress
) -> None:
    """Give a pore's voxel to a wall that passes between it and the next, or the pore would leak."""
    shifts = [(axis, share) for axis in range(3) for share in (1 / 3, 2 / 3)]
    for done, (axis, share) in enumerate(shifts):
        shifted = replace(grid, origin=grid.origin + share * grid.steps[axis])
        between = particle.labels_on(
            shifted, threads=threads, progress=part_of(progress, done / 6, (done + 1) / 6)
        )
        planes, walls = np.moveaxis(labels, axis, 0), np.moveaxis(between, axis, 0)
        for near, far, wall in zip(planes, planes[1:], walls, strict=False):
            is_empty = [(plane == 0) | (plane == particle.pore_label) for plane in (near, far)]
            is_missed = is_empty[0] & is_empty[1] & (wall > 0)
            for plane in (far, near) if share > 0.5 else (near, far):
                chosen = is_missed & (plane == particle.pore_label)
                plane[chosen], is_missed = wall[chosen], is_missed & ~chosen


def _solid_of(fit: Fit, size: float, origin: np.ndarray) -> Mesh:
    """Drop the outside and the pores, and list the faces that they and the boundaries leave."""
    regions, across = fit.cells[:, REGION], fit.cells[:, ACROSS:REGION]
    is_solid = fit.is_solid(regions)
    solid = np.flatnonzero(is_solid)
    solid = solid[np.argsort(regions[solid], kind="stable")]
    numbers = np.zeros(len(regions), np.int32)
    numbers[solid] = np.arange(len(solid))
    spaces = pieces_of(across, is_solid)
    is_open = spaces == spaces[fit.homes[0]]  # the lattice's first node is outside, and stays
    # Going from (z, y, x) to (x, y, z) is a reflection, which swapping two corners undoes.
    swap = np.array([1, 0, 2, 3])
    grains, links = regions[solid], across[solid][:, swap[CORNER_OPPOSITE]]
    beyond = links >> 2
    below = faces_where(is_solid[beyond] & (regions[beyond] > grains[:, None]))
    link = links[*below.T]
    above = np.column_stack([numbers[link >> 2], np.argsort(swap[CORNER_OPPOSITE])[link & 3]])
    by_pair = np.lexsort((grains[above[:, 0]], grains[below[:, 0]]))
    corners, is_used = fit.cells[solid, :ACROSS][:, swap], np.zeros(len(fit.nodes), bool)
    is_used[corners] = True
    return Mesh(
        nodes=np.ascontiguousarray((origin + size * fit.nodes[is_used])[:, ::-1]),
        elements=np.ascontiguousarray((np.cumsum(is_used, dtype=np.int32) - 1)[corners]),
        grains=grains,
        free_faces=faces_where(is_open[beyond]),
        pore_faces=faces_where(~is_open[beyond] & ~is_solid[beyond]),
        boundaries=np.stack([below, above], axis=1)[by_pair],
    )
