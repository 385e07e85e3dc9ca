"""Synthetic particles whose grains grow from nuclei, so that their 3D truth is known.

They owe nothing to the power diagram that the grain model uses: crystals are faceted, start at
different times, grow at different speeds and have to go round each other.
"""

import numpy as np

from napari_grainsmith.data.machine import require_memory
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.samples.growth_front import grow_crystals
from napari_grainsmith.sections.section import Section

_AXIS_SCATTER = 0.15  # radians, in each direction
_SPEED_SCATTER = 0.08
_LATEST_BIRTH = 0.25  # in the time that growing by one grain size takes
_BYTES_PER_VOXEL = 24


def grow_particle(
    diameter: float,
    voxel_size: float,
    grain_size: float,
    stretch: float,
    core_radius: float = 0.0,
    size_gradient: float = 1.0,
    rng: np.random.Generator | int | None = None,
) -> np.ndarray:
    """Grow a synthetic spherical particle.

    Parameters
    ----------
    diameter, voxel_size
        In µm.
    grain_size
        The diameter in µm of a sphere of the mean volume per nucleus.
    stretch
        How many times faster a grain grows along the radius than across it.
    core_radius
        Nuclei within this many µm of the centre grow alike in all directions.
    size_gradient
        The grain size at the surface over that at the centre.
    rng
        A generator or a seed.

    Returns
    -------
    numpy.ndarray
        (z, y, x) labels from 1, in a cube of odd size whose middle voxel is the centre.
    """
    reach = int(np.ceil(diameter / 2 / voxel_size))
    slab = _grow_slab(
        voxel_size * np.arange(-reach, reach + 1),
        *(diameter, voxel_size, grain_size, stretch, core_radius, size_gradient),
        np.random.default_rng(rng),
    )
    return _numbered(slab)


def grow_section(
    diameter: float,
    pixel_size: float,
    grain_size: float,
    stretch: float,
    core_radius: float = 0.0,
    size_gradient: float = 1.0,
    rng: np.random.Generator | int | None = None,
    *,
    height: float = 0.0,
) -> Section:
    """Cut a new particle like `grow_particle`'s, ``height`` µm from its centre.

    Only a slab around the cut is grown, so that many independent sections are cheap.
    """
    longest = grain_size * max(stretch, 1 / stretch) ** (2 / 3)
    coarsest = _sizes(np.array([0.0, 1.0]), size_gradient).max()
    reach = int(np.ceil(min(max(longest, 1.5 * grain_size) * coarsest, diameter) / pixel_size))
    slab = _grow_slab(
        height + pixel_size * np.arange(-reach, reach + 1),
        *(diameter, pixel_size, grain_size, stretch, core_radius, size_gradient),
        np.random.default_rng(rng),
    )
    middle = slab.shape[1] // 2 * pixel_size
    return Section(
        _numbered(slab[reach]),
        pixel_size,
        (middle, middle),
        height=abs(height),
        name="synthetic section",
    )


def _grow_slab(
    heights: np.ndarray,
    diameter: float,
    voxel_size: float,
    grain_size: float,
    stretch: float,
    core_radius: float,
    size_gradient: float,
    rng: np.random.Generator,
) -> np.ndarray:
    radius = diameter / 2
    reach = int(np.ceil(radius / voxel_size))
    across = voxel_size * np.arange(-reach, reach + 1)
    require_memory(
        _BYTES_PER_VOXEL * len(heights) * len(across) ** 2,
        "Growing this particle",
        "Use a coarser voxel size.",
    )
    room = across[:, None] ** 2 + across**2 <= (radius**2 - heights**2)[:, None, None]
    nuclei = radius * _nuclei(max(1, round((diameter / grain_size) ** 3)), size_gradient, rng)
    nuclei = nuclei[np.abs(nuclei[:, 0] - heights.mean()) < len(heights) * voxel_size / 2]
    distances = np.linalg.norm(nuclei, axis=1)
    sizes = grain_size * _sizes(distances / radius, size_gradient)
    return grow_crystals(
        room,
        (nuclei - [heights[0], across[0], across[0]]) / voxel_size,
        rng.uniform(0, _LATEST_BIRTH * sizes / voxel_size),
        _slowness(nuclei, np.where(distances < core_radius, 1.0, stretch), rng),
    )


def _sizes(depth: np.ndarray, size_gradient: float) -> np.ndarray:
    """The grain size at each share of the radius, over that of the whole particle."""
    shares = np.linspace(0, 1, 256)
    mean_density = np.average(size_gradient ** (-3 * shares), weights=shares**2)
    return size_gradient**depth * np.cbrt(mean_density)


def _nuclei(count: int, size_gradient: float, rng: np.random.Generator) -> np.ndarray:
    """Scatter points in the unit ball, more densely where the grains are to be small."""
    edges = np.linspace(0, 1, 1025)
    density = _sizes(edges[1:], size_gradient) ** -3.0
    mass = np.cumulative_sum(np.diff(edges**3) * density, include_initial=True)
    distances = np.interp(rng.random(count), mass / mass[-1], edges)
    return distances[:, None] * _unit(rng.normal(size=(count, 3)))


def _slowness(nuclei: np.ndarray, stretches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    along = _unit(_unit(nuclei) + rng.normal(0, _AXIS_SCATTER, nuclei.shape))
    first = _unit(np.cross(along, rng.normal(size=nuclei.shape)))
    axes = np.stack([along, first, np.cross(along, first)], axis=1)
    speeds = stretches[:, None] ** np.array([2.0, -1.0, -1.0])
    speeds = np.cbrt(speeds) * rng.lognormal(0, _SPEED_SCATTER, (len(nuclei), 1))
    return axes / speeds[:, :, None]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _numbered(labels: np.ndarray) -> np.ndarray:
    present = np.zeros(labels.max() + 1, bool)
    present[labels] = True
    present[0] = False
    return np.cumsum(present).astype(label_dtype(int(present.sum())))[labels]
