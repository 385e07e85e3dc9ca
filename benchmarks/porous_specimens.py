"""Synthetic particles with pores and crystals of a known truth, and their EBSD maps.

The grains are grown, the pores are peaks of smoothed noise, and colonies are clusters in space. So
none of it is made the way that the models make it, and it can judge them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import OrientationMap
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.samples.bodies import Sphere
from napari_grainsmith.samples.grain_growth import grow_crystals
from napari_grainsmith.samples.material import Material, draw_nuclei, scatter_nuclei
from tests.ebsd.spoilt import SIXTH, STEP, Faults, spoilt_map

LATHS = Material(0.55, stretch=2.2, flatness=2.2, size_spread=0.1)
RODS = Material(0.55, stretch=2.8, size_spread=0.1)
SCAN = Faults(hit_rate=0.85, boundary_bias=30)


@dataclass(frozen=True)
class Truth:
    """What a specimen is made of.

    ``porosity`` is that at the centre and at the surface, and ``pore_blur`` the width in µm of the
    noise's blur. ``c_axis`` is ``tangential``, ``random``, or the ``long``, ``middle`` or ``short``
    axis of growth, with a ``scatter`` in degrees. ``colony`` is the mean number of grains that
    share an orientation, and ``twins`` the share of grains that are a neighbour's twin.
    """

    material: Material = LATHS
    diameter: float = 8.0
    porosity: tuple[float, float] = (0.0, 0.0)
    pore_blur: float = 0.12
    at_junctions: bool = True
    void: float = 0.0
    c_axis: str = "tangential"
    scatter: float = 0.0
    colony: float = 0.0
    twins: float = 0.0


@dataclass(frozen=True)
class Grown:
    """Labels on voxels of `STEP` about the array's middle, and each label's orientation."""

    labels: np.ndarray
    orientations: np.ndarray

    def scan(self, height: float = 0.0, faults: Faults = SCAN, seed: int = 0) -> OrientationMap:
        """Map the plane z = ``height`` µm."""
        plane = np.pad(self.labels[len(self.labels) // 2 + round(height / STEP)], 8).astype(int)
        scene = spoilt_map(plane, faults, seed=seed)
        # The scan has random orientations, so each point gets the rotation to its true one.
        grain = scene.grain[scene.map.indexed]
        change = (
            as_rotation(self.orientations[grain]) * as_rotation(scene.orientations[grain]).inv()
        )
        measured = scene.map.orientations.copy()
        measured[scene.map.indexed] = as_quaternions(
            change * as_rotation(measured[scene.map.indexed])
        )
        return replace(scene.map, orientations=measured, name=f"synthetic map {seed}")


def grow(truth: Truth, seed: Sequence[int] | int) -> Grown:
    rng, body = np.random.default_rng(seed), Sphere(truth.diameter)
    across = STEP * np.arange(-(half := round(body.reach / STEP) + 1), half + 1)
    points = scatter_nuclei(truth.material, body, rng)
    nuclei = draw_nuclei(points, truth.material, body, STEP, rng)
    room = body.inside(across, across)
    labels = grow_crystals(room, points / STEP + half, nuclei.births, nuclei.slowness)
    crystals = _crystals(truth, points, nuclei.slowness, rng)
    if truth.colony:
        leaders = rng.permutation(len(points))[: round(len(points) / truth.colony)]
        crystals = crystals[leaders[KDTree(points[leaders]).query(points)[1]]]
        crystals *= Rotation.from_rotvec(rng.normal(0, 4.5, points.shape), degrees=True)
    quaternions = np.vstack([[1.0, 0, 0, 0], as_quaternions(crystals)])
    first, second, faces = boundaries(labels)
    is_taken = np.zeros(len(quaternions), bool)
    for pair in rng.choice(len(faces), len(faces), p=faces / faces.sum()):
        if (
            is_taken.sum() < 2 * truth.twins * len(points)
            and not is_taken[[first[pair], second[pair]]].any()
        ):
            is_taken[[first[pair], second[pair]]] = True
            quaternions[second[pair]] = as_quaternions(
                as_rotation(quaternions[first[pair]]) * SIXTH
            )
    shares = distances(labels.shape) * STEP / body.reach
    if any(truth.porosity):
        labels[_pores(truth, labels, shares, rng)] = 0
    labels[shares < truth.void] = 0
    return Grown(labels, quaternions)


def distances(shape: tuple[int, ...]) -> np.ndarray:
    """Give each voxel's distance in voxels from the array's middle."""
    z, y, x = np.ix_(*(np.arange(side, dtype="f4") - (side - 1) / 2 for side in shape))
    return np.sqrt(z * z + y * y + x * x)


def boundaries(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the pairs of grains that touch, with their voxel faces."""
    base, keys = int(labels.max()) + 1, []
    for axis in range(3):
        one, other = np.moveaxis(labels, axis, 0)[1:], np.moveaxis(labels, axis, 0)[:-1]
        meet = (one != other) & (one > 0) & (other > 0)
        low, high = np.sort([one[meet], other[meet]], axis=0).astype(np.int64)
        keys.append(low * base + high)
    pairs, faces = np.unique(np.concatenate(keys), return_counts=True)
    return pairs // base, pairs % base, faces


def pore_measures(labels: np.ndarray, diameter: float) -> dict[str, float]:
    """Give a sphere's porosity, its void's radius, and the median chord of its other pores."""
    radii = distances(labels.shape)
    inside = radii < diameter / 2 / STEP - 1
    rings = np.rint(4 * radii[inside]).astype(int)
    counts = np.bincount(rings)
    is_void = np.bincount(rings, labels[inside] == 0) >= 0.9 * counts
    void = max(is_void.argmin() - 0.5, 0) / 4
    pores = (labels == 0) & inside & (radii > void + 1)
    edges = np.flatnonzero(
        np.diff(np.concatenate([np.moveaxis(pores, a, 2).ravel() for a in range(3)]))
    )
    lengths, numbers = np.unique(edges[1::2] - edges[::2], return_counts=True)
    below = (np.cumsum(numbers) - numbers / 2) / max(numbers.sum(), 1)
    return {
        "porosity": float(np.mean(labels[inside] == 0)),
        "void_um": void * STEP,
        "chord_um": STEP * float(np.interp(0.5, below, lengths)) if len(lengths) else 0.0,
    }


def angles_to_axes(labels: np.ndarray, orientations: np.ndarray) -> np.ndarray:
    """Give c's angles to each grain's short, middle and long axis, and to the radius."""
    at = np.nonzero(labels)
    owner, points = labels[at], np.transpose(at[::-1]) - (np.array(labels.shape[::-1]) - 1) / 2
    counts = np.bincount(owner)
    kept = np.flatnonzero(counts >= 30)
    centres = (
        np.column_stack([np.bincount(owner, own)[kept] for own in points.T]) / counts[kept, None]
    )
    second = np.array([[np.bincount(owner, a * b)[kept] for a in points.T] for b in points.T]).T
    axes = np.linalg.eigh(
        second / counts[kept, None, None] - centres[:, None] * centres[..., None]
    )[1]
    lines = np.dstack([axes, centres / np.linalg.norm(centres, axis=1, keepdims=True)])
    cosines = np.einsum("ni,nik->nk", as_rotation(orientations[kept]).apply([0, 0, 1]), lines)
    return np.degrees(np.arccos(np.minimum(np.abs(cosines), 1)))


def disorientations(labels: np.ndarray, orientations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each boundary's disorientation in -3m, by SciPy, and its voxel faces."""
    first, second, faces = boundaries(labels)
    between = as_rotation(orientations[first]).inv() * as_rotation(orientations[second])
    return np.degrees(between.reduce(right=Rotation.create_group("D3")).magnitude()), faces


def as_mapped(particle: Grown, tolerance: float = 5.0) -> Grown:
    """Join the neighbours that are within the tolerance, since a map takes them for one grain."""
    first, second, _ = boundaries(particle.labels)
    near = disorientations(particle.labels, particle.orientations)[0] < tolerance
    count = len(particle.orientations)
    graph = sparse.coo_array((np.ones(near.sum()), (first[near], second[near])), (count, count))
    groups = sparse.csgraph.connected_components(graph, directed=False)[1]
    sums = np.zeros((groups.max() + 1, 4))
    leaders = particle.orientations[np.unique(groups, return_index=True)[1]][groups]
    signs = np.sign(np.sum(leaders * particle.orientations, axis=1, keepdims=True))
    np.add.at(sums, groups, signs * particle.orientations)
    return Grown(groups[particle.labels], sums / np.linalg.norm(sums, axis=1, keepdims=True))


def weighted_ks(one: Sequence[np.ndarray], other: Sequence[np.ndarray]) -> float:
    """Give the KS distance of two samples, each as values and weights.

    Twins are all at 60°, give or take a map's noise, so values count in steps of 2°.
    """
    below = [
        np.cumsum(np.bincount(np.rint(values / 2).astype(int), weights, 91)) / weights.sum()
        for values, weights in (one, other)
    ]
    return float(np.abs(below[0] - below[1]).max())


def _crystals(
    truth: Truth, points: np.ndarray, slowness: np.ndarray, rng: np.random.Generator
) -> Rotation:
    c_axes = rng.normal(size=points.shape)
    if truth.c_axis == "tangential":
        c_axes = np.cross(c_axes, points)
    elif truth.c_axis != "random":
        c_axes = slowness[:, ("long", "middle", "short").index(truth.c_axis)]
    c_axes = c_axes / np.linalg.norm(c_axes, axis=1, keepdims=True)
    z, y, x = (c_axes + rng.normal(0, np.radians(truth.scatter), points.shape)).T
    bunge = np.arctan2(x, -y), np.arctan2(np.hypot(x, y), z), rng.uniform(0, 2 * np.pi, len(z))
    return Rotation.from_euler("ZXZ", np.column_stack(bunge))


def _pores(
    truth: Truth, labels: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(labels.shape, "f4"), truth.pore_blur / STEP)
    if truth.at_junctions:
        # More boundary lies near a junction than near a face.
        edges = ndimage.morphological_gradient(labels, size=2) > 0
        edges = ndimage.gaussian_filter((edges & (shares < 0.97)).astype("f4"), 1.0)
        field += 1.5 * field.std() * edges / edges[shares < 0.9].std()
    pores, rings = np.zeros(labels.shape, bool), np.minimum(shares * 10, 10).astype(int)
    for ring in range(10):
        own = rings == ring
        porosity = np.interp((ring + 0.5) / 10, (0, 1), truth.porosity)
        pores[own] = field[own] > np.quantile(field[own], 1 - porosity)
    return pores
