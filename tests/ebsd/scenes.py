"""Synthetic maps whose grains, particles and voids are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import OrientationMap, Phase
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.ebsd.symmetry import symmetry_operators

NMC = Phase("NMC", "-3m")


def random_orientations(count, rng):
    return as_quaternions(Rotation.random(count, rng))


def scan_positions(grid, size, step, rng):
    height, width = size
    row_step = step * (np.sqrt(0.75) if grid == "hex" else 1)
    row, column = np.indices((round(height / row_step) + 1, round(width / step) + 1))
    x, y = step * (column + (grid == "hex") * (row % 2) / 2).ravel(), row_step * row.ravel()
    if grid == "scattered":
        x, y = (values + rng.uniform(-0.4, 0.4, len(x)) * step for values in (x, y))
    return x, y


@dataclass
class Scene:
    map: OrientationMap
    grain: np.ndarray
    """Each point's true grain, or 0 in a void."""
    orientations: np.ndarray
    """In the row of each true grain."""

    def labels_at_points(self, section):
        points = np.column_stack([self.map.y, self.map.x])
        pixels = np.rint((points - section.origin) / section.pixel_size).astype(int)
        return section.labels[tuple(np.clip(pixels, 0, np.array(section.labels.shape) - 1).T)]

    def joined_labels(self, sections):
        """Number the grains of all sections in one run, at each point."""
        found = np.zeros(len(self.grain), int)
        for section in sections:
            own = self.labels_at_points(section).astype(int)
            found = np.where(own > 0, own + found.max(), found)
        return found

    def truth_at_pixels(self, section):
        pixels = np.moveaxis(np.indices(section.labels.shape), 0, -1)
        tree = KDTree(np.column_stack([self.map.y, self.map.x]))
        return self.grain[tree.query(pixels * section.pixel_size + section.origin)[1]]

    def share_found(self, sections):
        """The share of true grains of 15 points or more that one label matches at an IoU of 0.7."""
        sizes = np.bincount(self.grain)
        wanted = set(np.flatnonzero(sizes >= 15)) - {0}
        found = set()
        for section in sections:
            truth, labels = self.truth_at_pixels(section).ravel(), section.labels.ravel()
            (grains, numbers), both = np.unique([truth, labels], axis=1, return_counts=True)
            either = np.bincount(truth)[grains] + np.bincount(labels)[numbers] - both
            found |= set(grains[(both > 0.7 * either) & (numbers > 0)])
        return len(found & wanted) / len(wanted)


def scene(
    discs=((4.0, 4.0, 3.0),),
    size=(8.0, 8.0),
    *,
    grid="square",
    step=0.08,
    grain_size=0.6,
    void=None,
    resin="noise",
    wild=0.05,
    columns=True,
    phases=(NMC,),
    seed=0,
):
    """Scan discs (y, x, radius) of Voronoi grains. ``void(y, x)`` marks pores and cracks."""
    rng = np.random.default_rng(seed)
    x, y = scan_positions(grid, size, step, rng)
    points = np.column_stack([y, x])
    grain, count = np.zeros(len(x), int), 1
    depths = np.array([radius - np.hypot(y - down, x - across) for down, across, radius in discs])
    for index, (*centre, radius) in enumerate(discs):
        nuclei = centre + rng.uniform(-radius, radius, (int((2 * radius / grain_size) ** 2), 2))
        inside = (depths[index] > 0) & (depths.argmax(axis=0) == index)
        grain[inside] = count + KDTree(nuclei).query(points[inside])[1]
        count += len(nuclei)
    if void is not None:
        grain[void(y, x)] = 0

    orientations = random_orientations(count, rng)
    good = (grain > 0) & (rng.random(len(x)) > wild)
    phase = np.where(good, grain % len(phases), rng.integers(len(phases), size=len(x)))
    measured = random_orientations(len(x), rng)
    for index, entry in enumerate(phases):
        chosen = np.flatnonzero(good & (phase == index))
        # An indexer reports any of the equivalent orientations.
        spelling = as_rotation(rng.choice(symmetry_operators(entry.laue), len(chosen)))
        error = Rotation.from_rotvec(rng.normal(0, 0.4, (len(chosen), 3)), degrees=True)
        measured[chosen] = as_quaternions(
            error * as_rotation(orientations[grain[chosen]]) * spelling
        )
    if resin == "unindexed":
        measured[~good], phase[~good] = np.nan, -1
    scan = OrientationMap(x, y, measured, phase, tuple(phases), grid, step, name="scene")
    if columns:
        scan = replace(
            scan,
            quality=np.where(grain > 0, 1000, 300) * rng.lognormal(0, 0.1, len(x)),
            confidence=np.where(good, rng.beta(1, 3, len(x)), rng.beta(1, 30, len(x))),
        )
    return Scene(scan, grain, orientations)


def only(scan, kept):
    """Choose some of a map's points, or reorder them."""
    arrays = {name: value for name, value in vars(scan).items() if isinstance(value, np.ndarray)}
    return replace(scan, **{name: value[kept] for name, value in arrays.items()})
