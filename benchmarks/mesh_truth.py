"""Measures of a tetrahedral mesh and of its particle, which share no code with the mesher."""

import itertools

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from napari_grainsmith.particles.particle import Particle


def true_figures(particle: Particle, voxel_size: float) -> dict:
    """Count voxels. Averaged over directions, a surface has 2/3 of the area of its voxel faces."""
    labels = particle.render(voxel_size).labels
    outside = labels == 0
    if particle.pores is not None:
        outside = ndimage.label(outside)[0] == 1
    counts = dict.fromkeys(("boundary", "outer", "free"), 0)
    for axis in range(3):
        grains, empty = np.moveaxis(labels, axis, 0), np.moveaxis(outside, axis, 0)
        for n in range(len(grains) - 1):
            a, b = grains[n], grains[n + 1]
            counts["boundary"] += np.count_nonzero((a != b) & (a > 0) & (b > 0))
            counts["outer"] += np.count_nonzero(empty[n] != empty[n + 1])
            counts["free"] += np.count_nonzero((a > 0) != (b > 0))
    voxels = sum(np.bincount(p.ravel(), minlength=particle.grain_count + 1) for p in labels)
    areas = {name: 2 / 3 * count * voxel_size**2 for name, count in counts.items()}
    return areas | {"volumes": voxels[1:] * voxel_size**3}


def groups(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)


def mesh_figures(nodes: np.ndarray, elements: np.ndarray, grains: np.ndarray, count: int) -> dict:
    """Measure a mesh of ``count`` grains from its corners alone."""
    elements = elements[:, :4].astype(np.int64)
    volumes = np.linalg.det(nodes[elements[:, 1:]] - nodes[elements[:, :1]]) / 6
    pairs = itertools.combinations(elements.T, 2)
    edge = np.sqrt(sum(((nodes[a] - nodes[b]) ** 2).sum(axis=1) for a, b in pairs) / 6)
    faces = np.sort(elements[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3), axis=1)
    order = np.lexsort(faces.T)
    faces, owners = faces[order], order // 4
    twin = (faces[1:] == faces[:-1]).all(axis=1)
    free = faces[~(np.r_[twin, False] | np.r_[False, twin])]
    one, other = owners[:-1][twin], owners[1:][twin]
    alike = grains[one] == grains[other]

    def area(triangles: np.ndarray) -> float:
        a, b, c = nodes[triangles.T]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2

    return {
        "quality": 6 * np.sqrt(2) * volumes / edge**3,
        "edge": edge.mean(),
        "volumes": np.bincount(grains, volumes, count + 1)[1:],
        "boundary": area(faces[1:][twin][~alike]),
        "free": area(free),
        "crowded": np.count_nonzero(twin[1:] & twin[:-1]),
        "strays": groups(len(grains), one[alike], other[alike])[0] - len(np.unique(grains)),
        "islands": groups(len(grains), one, other)[0] - 1,
    }


def volume_errors(meshed: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Give each grain's relative error, but not for those under a quarter of the median."""
    counted = true > np.median(true[true > 0]) / 4
    return np.abs(meshed[counted] / true[counted] - 1)
