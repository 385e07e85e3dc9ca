"""The effective diffusivity of one particle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.rotations import c_axes
from napari_grainsmith.meshing.mesh import Mesh
from napari_grainsmith.meshing.sizing import (
    default_element_size,
    memory_for_tetrahedra,
    require_room_for_tetrahedra,
)
from napari_grainsmith.meshing.tetrahedra import tet_mesh
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.properties.diffusion import solve_diffusion
from napari_grainsmith.properties.settings import DiffusivitySettings

# Chosen with benchmarks/diffusivity.py: halving the element size then changes a result under 3 %.
_ELEMENTS_PER_GRAIN = 150
_SLACK = 3  # a judgement: both fields are solved on one mesh, so its errors mostly cancel
# A little above the peaks in docs/benchmarks.md. A resistance adds nodes at the boundaries.
_BYTES_PER_ELEMENT, _WITH_RESISTANCE = 3000, 1.5
_CUBIC = ("m-3", "m-3m")


@dataclass(frozen=True, eq=False)
class Field:
    """A solved field: u in µm² at the four corners of each of a mesh's elements."""

    mesh: Mesh
    corners: np.ndarray


def memory_for(particle: Particle, settings: DiffusivitySettings) -> float:
    """Give the bytes that a particle takes, and refuse one that this computer cannot solve."""
    size = _element_size(particle, settings)
    later = _BYTES_PER_ELEMENT * (_WITH_RESISTANCE if settings.boundary_resistance else 1)
    require_room_for_tetrahedra(particle, size, later)
    return memory_for_tetrahedra(particle, size, later)


def solve_particle(
    particle: Particle,
    settings: DiffusivitySettings,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> tuple[dict[str, Any], Field]:
    """Give the particle's row of results, with its warnings, and its field."""
    memory_for(particle, settings)
    size, ratio = _element_size(particle, settings), settings.c_axis_ratio
    with collect_warnings(quiet=True) as warnings:
        _warn_about(particle, ratio)
        mesh = tet_mesh(particle, size, threads, part_of(progress, 0, 0.45), _SLACK)
    axes = c_axes(particle.orientations[mesh.grains])[:, ::-1]
    isotropic = solve_diffusion(mesh, axes, 1.0, progress=part_of(progress, 0.45, 0.7))
    resistance = settings.boundary_resistance
    actual = solve_diffusion(mesh, axes, ratio, resistance, part_of(progress, 0.7, 1))
    diameter = particle.shell.diameter
    row = {
        "effective_over_in_plane": isotropic.mean / actual.mean,
        "shape_factor": diameter**2 / 60 / isotropic.mean,  # a sphere's mean is R² / 15
        "shell_diameter_um": diameter,
        "grains": particle.grain_count,
        "elements": len(mesh.elements),
        "element_size_um": size,
        "warnings": warnings,
    }
    return row, Field(mesh, actual.corners)


def _element_size(particle: Particle, settings: DiffusivitySettings) -> float:
    return settings.element_size or default_element_size(particle, _ELEMENTS_PER_GRAIN)


def _warn_about(particle: Particle, ratio: float) -> None:
    if particle.laue in _CUBIC and ratio != 1:
        warn(
            "These crystals are cubic, and so diffuse alike in all directions. The result treats "
            "one cube axis as the c-axis. For a real cubic crystal, give `c_axis_ratio=1`."
        )
    if particle.surface == "grains":
        warn(
            "A particle of whole grains has a far larger surface than a real one, which changes "
            "its diffusivity. Generate it with `surface='clipped'`."
        )
