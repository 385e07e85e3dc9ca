"""A particle with no symmetry at all, so that a swapped or mirrored axis cannot go unseen."""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.shell.shape import Shell

GRAINS = 12
VOXEL_SIZE = 0.2
# Bunge's (φ1, Φ, φ2) of each grain, in degrees.
BUNGE = np.random.default_rng(3).uniform([0, 10, 0], [360, 170, 360], (GRAINS, 3))
SHELL = Shell(np.array([3.6, 0.1, -0.2, 0.3, 0.35, -0.1, 0.5, 0.15, 0.4]))
SEEDS = np.random.default_rng(4).uniform(-0.6, 0.6, (GRAINS, 3))


def lopsided_particle(bunge=BUNGE, laue="-3m"):
    """Voronoi grains, clipped by the shell."""
    quaternions = Rotation.from_euler("ZXZ", bunge, degrees=True).as_quat(scalar_first=True)
    return Particle(
        SHELL,
        Diagram(SEEDS, np.tile(np.eye(3), (GRAINS, 1, 1)), np.zeros(GRAINS)),
        np.vstack([np.full(4, np.nan), quaternions]),
        laue,
        "clipped",
        VOXEL_SIZE,
        reach=2.0,
        extent=np.full(3, 1.6),
        provenance={"settings": {"exact": True}},
    )


def true_grains(points):
    """Label (x, y, z) points in µm by brute force."""
    nearest = np.linalg.norm(points[:, None, ::-1] - SEEDS, axis=2).argmin(axis=1) + 1
    return nearest * SHELL.contains(points[:, ::-1])


def crystal_axes(bunge):
    """Bunge's matrix g as textbooks print it. Its rows are the crystal's axes in (x, y, z)."""
    (c1, c, c2), (s1, s, s2) = np.cos(np.radians(bunge)).T, np.sin(np.radians(bunge)).T
    rows = [
        [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
        [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
        [s1 * s, -c1 * s, c],
    ]
    return np.moveaxis(np.array(rows), -1, 0)
