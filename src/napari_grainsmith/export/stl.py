"""The shell as a binary STL surface, with the walls of any pores."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.io.atomic import atomic_path
from napari_grainsmith.particles.particle import Particle

_MESH_LEVEL = 5  # 20,480 triangles, whose edges are about a ninth of a wave of order 20
# Taubin's steps (1995) take out the voxels' terraces, and do not shrink the pores as a blur would.
_SMOOTHING = (0.5, -0.53) * 10
_HEADER = b"Grainsmith synthetic particle shell, lengths in micrometres (um)".ljust(80)
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def write_stl(particle: Particle, path: Path, voxel_size: float) -> list[Path]:
    """Write closed surfaces whose triangles face away from the solid."""
    if particle.pores is None:
        vertices, faces = particle.shell.mesh(_MESH_LEVEL)
    else:
        vertices, faces = _porous_surface(particle, voxel_size)
    # Going from (z, y, x) to (x, y, z) is a reflection, which reversing each face undoes.
    corners = vertices[:, ::-1][faces[:, ::-1]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(faces), _FACET)
    facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    facets["corners"] = corners
    with atomic_path(path) as partial:
        partial.write_bytes(_HEADER + len(facets).to_bytes(4, "little") + facets.tobytes())
    return [path]


def _porous_surface(particle: Particle, voxel_size: float) -> tuple[np.ndarray, np.ndarray]:
    """Draw the shell less its pores as one grain, and wrap its voxels smoothly."""
    from scipy import sparse
    from skimage.measure import marching_cubes

    one_grain = replace(
        particle,
        diagram=particle.diagram.subset(np.arange(1)),
        orientations=particle.orientations[:2],
        surface="clipped",
        extent=np.abs(particle.shell.bounding_box()).max(axis=0),
    )
    drawn = one_grain.measured_voxels(voxel_size, False, None, no_progress)
    # Just off a half, so that no cube is a tie, which would let two walls touch.
    vertices, faces, _, _ = marching_cubes(drawn.labels, 0.499, gradient_direction="ascent")
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    around = sparse.csr_array((np.ones(faces.size), ends), (len(vertices),) * 2)
    counts = around.sum(axis=1)[:, None]
    for step in _SMOOTHING:
        vertices = vertices + step * (around @ vertices / counts - vertices)
    return drawn.origin + voxel_size * vertices, faces
