"""Cross-sections of synthetic packings, whose particles' sizes in 3D are known in closed form."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from napari_grainsmith.data.volume import Volume
from napari_grainsmith.shell.harmonics import sphere_grid

# Log-normal classes: the share by number, the median diameter in µm and the spread of its log.
POWDERS = {
    "narrow": [(1.0, 10, 0.15)],
    "wide": [(1.0, 8, 0.45)],
    "tail of fines": [(0.8, 10, 0.25), (0.2, 5.5, 0.4)],
    "two modes": [(0.65, 11, 0.2), (0.35, 4, 0.25)],
}
SOLID = 0.12  # random placing jams soon above this, since the shapes' bounding balls stay apart


def true_sizes(powder):
    """D10, D50 and D90 by number."""
    shares, medians, spreads = np.transpose(powder)

    def excess(size, share):
        return shares @ ndtr(np.log(size / medians) / spreads) - share

    return np.array([brentq(excess, 0.01, 1000, args=(share,)) for share in (0.1, 0.5, 0.9)])


def draw_diameters(powder, count, rng):
    shares, medians, spreads = np.transpose(powder)
    rows = rng.choice(len(shares), count, p=shares)
    return medians[rows] * np.exp(spreads[rows] * rng.standard_normal(count))


def ball(rng):
    return lambda directions: np.ones(len(directions))


def lumpy(rng):
    """An ellipsoid with a dozen bumps."""
    bumps = Rotation.random(12, rng=rng).apply([1, 0, 0])
    squeeze = Rotation.random(rng=rng).as_matrix() * np.exp(0.12 * rng.standard_normal(3))
    return lambda directions: (
        (1 + 0.2 * np.exp(12 * (directions @ bumps.T - 1)).sum(axis=1))
        / np.linalg.norm(directions @ squeeze, axis=1)
    )


def faceted(rng):
    """A box whose corners are cut off at random depths."""
    corners = np.array(np.meshgrid(*[[-1, 1]] * 3)).reshape(3, -1).T / np.sqrt(3)
    normals = Rotation.random(rng=rng).apply(np.vstack([np.eye(3), -np.eye(3), corners]))
    faces = normals / np.append(rng.uniform(0.8, 1.2, 6), rng.uniform(1.0, 1.5, 8))[:, None]
    return lambda directions: 1 / (directions @ faces.T).max(axis=1)


def section(powder, shape, width, pixel_size, rng):
    """Pack a periodic box ``width`` µm wide, and label the pixels of one plane through it."""
    shares, medians, spreads = np.transpose(powder)
    box = np.array([2 * np.max(medians * np.exp(3 * spreads)), width, width])
    mean_volume = np.pi / 6 * shares @ (medians**3 * np.exp(4.5 * spreads**2))
    diameters = np.sort(draw_diameters(powder, rng.poisson(SOLID * box.prod() / mean_volume), rng))
    grid, line = sphere_grid(), np.arange(0, width, pixel_size)
    image = np.zeros((len(line), len(line)), np.uint16)
    centres, reaches = np.empty((0, 3)), np.empty(0)
    for diameter in diameters[::-1]:
        radius = shape(rng)
        radii = radius(grid.directions)
        scale = diameter / 2 / np.cbrt(radii**3 @ grid.weights)
        reach = 1.05 * scale * radii.max()
        centre = _free_place(centres, reaches + reach, box, rng)
        centres, reaches = np.vstack([centres, centre]), np.append(reaches, reach)
        z = centre[0] - box[0] / 2
        if abs(z) < reach:
            y, x = ((line - middle + width / 2) % width - width / 2 for middle in centre[1:])
            near = np.ix_(abs(y) < reach, abs(x) < reach)
            points = np.stack(np.broadcast_arrays(z, y[near[0]], x[near[1]]), axis=-1)
            lengths = np.linalg.norm(points, axis=-1)
            limits = scale * radius((points / lengths[..., None]).reshape(-1, 3))
            image[near] = np.where(
                lengths <= limits.reshape(lengths.shape), len(reaches), image[near]
            )
    return Volume(image, (pixel_size, pixel_size), "section")


def _free_place(centres, distances, box, rng):
    """Find a place clear of the others, or else the least crowded, so that no size is left out."""
    best, widest = None, -np.inf
    for _ in range(200):
        place = rng.random(3) * box
        offsets = (centres - place + box / 2) % box - box / 2
        gap = np.min(np.linalg.norm(offsets, axis=1) - distances, initial=np.inf)
        if gap > widest:
            best, widest = place, gap
        if gap > 0:
            break
    return best


def as_segmented(image, fewest_pixels=0):
    """Drop the outlines that touch the border, and the small ones, as a segmentation does."""
    data = image.data
    kept = np.bincount(data.ravel()) >= fewest_pixels
    kept[np.concatenate([data[0], data[-1], data[:, 0], data[:, -1]])] = False
    return Volume(data * kept[data], image.spacing, image.name)
