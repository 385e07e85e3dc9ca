"""Small inputs whose truth is known."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import OrientationMap, Phase
from napari_grainsmith.data.rotations import as_quaternions
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.particles.generate import generate_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.plugin.layers import particle_layer
from napari_grainsmith.plugin.view import add_layers

PLUGIN = "napari-grainsmith"
BALLS = 27
CELL = 16
STRIPES = 4


@cache
def _balls():
    radii = np.random.default_rng(0).uniform(4.5, 6.2, (3, 3, 3))
    cell, within = np.divmod(np.indices((3 * CELL,) * 3), CELL)
    inside = np.linalg.norm(within - (CELL - 1) / 2, axis=0) < radii[tuple(cell)]
    return ((np.ravel_multi_index(tuple(cell), (3, 3, 3)) + 1) * inside).astype(np.uint16)


def ball_labels():
    """A ball in the middle of each cell of a lattice."""
    return _balls().copy()


def ball_scan():
    noise = np.random.default_rng(1).normal(0, 8, _balls().shape)
    return (np.where(_balls() > 0, 180, 60) + noise).astype(np.uint8)


def open_tiff(viewer, path, data, spacing):
    write_tiff(path, data, spacing)
    return viewer.open(path, plugin=PLUGIN)[-1]


def striped_map():
    """Four stripes of 10 × 40 points, each turned by 10° from the last."""
    y, x = np.indices((40, 10 * STRIPES)).reshape(2, -1)
    turns = Rotation.from_euler("x", 10.0 * (x // 10)[:, None], degrees=True)
    return OrientationMap(
        0.25 * x,
        0.25 * y,
        as_quaternions(turns),
        np.zeros(len(x), int),
        (Phase("NMC", "-3m"),),
        "square",
        0.25,
        quality=1000.0 + x,
        confidence=np.full(len(x), 0.8),
    )


def write_columns(path):
    """Write a map that states no symmetry and no unit of length."""
    rows = [f"{x} {y} 20 {30 + 10 * (x // 5)} 40" for y in range(10) for x in range(10)]
    path.write_text("\n".join(["x y phi1 PHI phi2", *rows]), encoding="utf-8")
    return path


@cache
def small_particle():
    return generate_particle(GenerateSettings(diameter=2.4, voxel_size=0.1), shell="sphere")


def add_particle(viewer):
    particle = small_particle()
    return add_layers(viewer, [particle_layer(particle, particle.render())])[0]


def grainy_map(seed, side=56, grains=70):
    """A round particle of Voronoi grains, with a little scatter, in unindexed resin."""
    rng = np.random.default_rng(seed)
    points = np.indices((side, side)).reshape(2, -1).T
    nearest = np.linalg.norm(points[:, None] - rng.uniform(0, side, (grains, 2)), axis=2).argmin(1)
    scatter = Rotation.from_rotvec(rng.normal(0, 0.005, (len(points), 3)))
    quaternions = as_quaternions(scatter * Rotation.random(grains, rng=rng)[nearest])
    is_solid = np.linalg.norm(points - (side - 1) / 2, axis=1) < 0.45 * side
    quaternions[~is_solid] = np.nan
    y, x = 0.1 * points.T
    return OrientationMap(x, y, quaternions, is_solid - 1, (Phase("NMC", "-3m"),), "square", 0.1)


def disc_image(plane=8):
    """Nine discs, as an SEM shows a cut through nine balls."""
    return ball_scan()[plane]


def binder_image(seed):
    """Give sixteen smooth discs in grainy binder of the same mean grey, and the discs' mask."""
    rng = np.random.default_rng(seed)
    radii = np.kron(np.linspace(9, 13, 16).reshape(4, 4), np.ones((32, 32)))
    is_disc = np.pad(np.hypot(*(np.indices(radii.shape) % 32 - 15.5)) < radii, 8)
    noise = rng.normal(0, np.where(is_disc, 3, 35))
    return (128 + noise).clip(0, 255).astype(np.uint8), is_disc


def paint_binder_image(strokes, switch):
    """Paint across three discs, ``switch`` the brush, and paint between three pairs of rows."""
    for rows in ((24, 56, 88), (8, 40, 72)):
        for y in rows:
            for x in range(18, 31, 2):
                strokes.paint((y, x + y // 32 * 32), strokes.selected_label)
        if strokes.selected_label == 1:
            switch()
