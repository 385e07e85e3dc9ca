"""A smooth mesh's element size, and the memory that it takes."""

import math

import numpy as np

from napari_grainsmith.compute.memory import available_memory, require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.meshing.lattice import VOXELS_PER_CELL
from napari_grainsmith.meshing.target import MARGIN
from napari_grainsmith.particles import grids
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.shell.shape import equivalent_diameter

ELEMENTS_PER_GRAIN = 400
"""By default. Chosen with benchmarks/meshes.py, to follow thin laths with room to spare."""
PER_CUBE = 6 * math.sqrt(2)  # regular tetrahedra in a cube of their edge
_CELL = 0.85  # the lattice's cube in element sizes: it starts with 2.3 times the elements
VOXEL = _CELL / VOXELS_PER_CELL
_FEWEST_ACROSS = 12  # elements across a particle of few grains, which keep its area within 1 %
_COARSEST = 1 / 3  # of the diameter. A judgement: larger elements leave nothing of a particle
# A little above the peaks in docs/benchmarks.md.
_BYTES_PER_ELEMENT, _BYTES_PER_VOXEL = 450, 6
_SURVEY_STEPS = 20  # a judgement: 64,000 samples give a volume within a few per cent
_MOST_ELEMENTS = 10**8  # the lattice's faces are numbered in 32 bits


def default_element_size(particle: Particle, per_grain: float = ELEMENTS_PER_GRAIN) -> float:
    """Give the size in µm at which a grain has about this many elements."""
    size = math.cbrt(PER_CUBE * _volume(particle) / (per_grain * particle.grain_count))
    return float(f"{min(size, _diameter(particle) / _FEWEST_ACROSS):.3g}")


def expected_elements(particle: Particle, size: float) -> float:
    """Count about how many elements a mesh will have."""
    return PER_CUBE * _volume(particle) / size**3


def memory_for_tetrahedra(particle: Particle, size: float, later: float = 0.0) -> float:
    """Give the peak bytes. ``later`` is what an element takes in the work that follows."""
    count = expected_elements(particle, size)
    voxels = grids.voxels_within(particle.extent + MARGIN * VOXEL * size, VOXEL * size)
    return max(_BYTES_PER_ELEMENT * count + _BYTES_PER_VOXEL * voxels, later * count)


def require_room_for_tetrahedra(particle: Particle, size: float, later: float = 0.0) -> None:
    """Refuse an element size that cannot be meshed, and name one that can."""
    if size > _COARSEST * _diameter(particle):
        raise InputError(
            f"Elements of {size:g} µm are too large for {particle.name}, which is "
            f"{_diameter(particle):.3g} µm across. Its default is "
            f"`element_size={default_element_size(particle):g}`."
        )
    count, needed = expected_elements(particle, size), memory_for_tetrahedra(particle, size, later)
    # Half of the free memory, since other programs take some meanwhile.
    excess = max(2 * needed / max(available_memory(), 1), 2 * count / _MOST_ELEMENTS)
    what = f"A mesh of {particle.name} with about {count:.2g} elements"
    advice = f"`element_size={size * np.cbrt(excess):.2g}` would fit."
    require_memory(needed, what, advice)
    if count > _MOST_ELEMENTS:
        raise InputError(f"{what} is past the limit of {_MOST_ELEMENTS:.0e}. {advice}")


def _volume(particle: Particle) -> float:
    """Estimate the solid's volume, without drawing it finely."""
    if particle.surface == "grains":  # a few whole grains can be far larger than their shell
        size = float(np.cbrt(np.prod(particle.extent))) / _SURVEY_STEPS
        count = int(np.count_nonzero(particle.labels_on(particle.grid(size))))
        return max(count, 1) * size**3
    void = 0.0 if particle.pores is None else particle.pores.void_share
    return particle.shell.volume * (1 - void**3)


def _diameter(particle: Particle) -> float:
    return max(particle.shell.diameter, float(equivalent_diameter(_volume(particle))))
