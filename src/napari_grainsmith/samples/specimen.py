"""The built-in synthetic specimen: a CT scan of a cathode, and EBSD maps of its particles."""

import os
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.orientation_map import NMC_LAUE, OrientationMap, Phase
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.grains.texture import named_texture
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.samples.electrode import synthetic_electrode
from napari_grainsmith.samples.grain_growth import grow_section

# The specimen's truth, in µm and degrees.
PARTICLE_DIAMETER = 10.0
GRAIN_SIZE = 0.64
STRETCH = 3.0
TEXTURE_SPREAD = 15.0
MAP_WIDTH = 12.0

_SCAN_SHAPE = (160, 160, 160)
_SCAN_VOXEL_SIZE = 0.5
_SCAN_NOISE = 0.2
_MAP_COUNT = 4
_MAP_STEP = 0.06
_GROWN_PIXEL_SIZE = 0.05
_WILD_SHARE = 0.05
_ANGULAR_NOISE = 0.3  # degrees about each axis


def synthetic_scan() -> Volume:
    """Make the specimen's greyscale CT scan: 160³ voxels of 0.5 µm, always the same."""
    diameter = PARTICLE_DIAMETER / _SCAN_VOXEL_SIZE
    grey, _ = synthetic_electrode(_SCAN_SHAPE, diameter, _SCAN_NOISE, rng=0)
    return Volume(grey, (_SCAN_VOXEL_SIZE,) * 3, name="synthetic scan")


def synthetic_map(seed: int = 0) -> OrientationMap:
    """Scan a central cut of one synthetic particle as an EBSD instrument would.

    The grid is hexagonal, the resin is indexed as noise, and some points in the particle are wild.
    The particle lies in the middle, with about 300 radial grains whose c-axes are tangential.

    Parameters
    ----------
    seed
        Each seed gives another particle.

    Returns
    -------
    OrientationMap
    """
    rng = np.random.default_rng(seed)
    x, y = _hexagonal_grid()
    grain, on_boundary, orientations = _grains_under_beam(x - MAP_WIDTH / 2, y - MAP_WIDTH / 2, rng)
    # Patterns of two grains overlap at a boundary, so indexing fails there most often.
    wild_share = _WILD_SHARE * np.where(on_boundary, 2.0, 0.5)
    good = (grain > 0) & (rng.random(len(x)) > wild_share)
    measured = as_quaternions(as_rotation(rng.normal(size=(len(x), 4))))
    error = Rotation.from_rotvec(rng.normal(0, _ANGULAR_NOISE, (good.sum(), 3)), degrees=True)
    measured[good] = as_quaternions(error * as_rotation(orientations[grain[good] - 1]))
    brightness = rng.uniform(1500, 2200, len(orientations))[grain - 1]
    quality = np.where(grain > 0, brightness * np.where(on_boundary, 0.75, 1), 400)
    return OrientationMap(
        x=x,
        y=y,
        orientations=measured,
        phase=np.zeros(len(x), int),
        phases=(Phase("NMC811 (synthetic)", NMC_LAUE),),
        grid="hex",
        step=_MAP_STEP,
        quality=quality * rng.lognormal(0, 0.08, len(x)),
        confidence=np.where(good, rng.beta(2, 2.5, len(x)), rng.beta(1, 30, len(x))),
        name=f"synthetic map {seed}",
    )


def write_specimen(
    folder: str | os.PathLike[str], progress: Progress = no_progress
) -> tuple[Path, list[Path]]:
    """Write the specimen as a TIFF and four .ang files. Give the scan's path and the maps'."""
    scan_path = Path(folder) / "synthetic_scan.tif"
    map_paths = [Path(folder) / f"synthetic_map_{seed}.ang" for seed in range(_MAP_COUNT)]
    progress("Making a synthetic scan", 0.0)
    scan = synthetic_scan()
    write_tiff(scan_path, scan.data, scan.known_spacing())
    for seed, path in enumerate(map_paths):
        progress("Making synthetic EBSD maps", (seed + 1) / (_MAP_COUNT + 1))
        write_ang(path, synthetic_map(seed))
    progress("Making synthetic EBSD maps", 1.0)
    return scan_path, map_paths


def _hexagonal_grid() -> tuple[np.ndarray, np.ndarray]:
    """Every other row starts half a step in, and is one point shorter."""
    row_step = _MAP_STEP * np.sqrt(0.75)
    columns = round(MAP_WIDTH / _MAP_STEP) + 1
    row, column = np.indices((round(MAP_WIDTH / row_step) + 1, columns))
    scanned = column < columns - row % 2
    return (_MAP_STEP * (column + row % 2 / 2))[scanned], (row_step * row)[scanned]


def _grains_under_beam(
    x: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each point's grain, whether it is on a boundary, and the grains' orientations."""
    section = grow_section(
        1.06 * PARTICLE_DIAMETER, _GROWN_PIXEL_SIZE, GRAIN_SIZE, STRETCH, rng=rng
    )
    labels = section.labels
    pixels = (np.stack([y, x]) - section.corner[:, None]) / section.pixel_size
    boundaries = ndimage.morphological_gradient(labels, size=2) > 0
    grain, on_boundary = (
        ndimage.map_coordinates(image, pixels, order=0) for image in (labels, boundaries)
    )
    bearing = np.arctan2(y, x)
    lobes = sum(np.cos(order * bearing + rng.uniform(0, 2 * np.pi)) / order for order in (2, 3, 5))
    inside = np.hypot(x, y) < PARTICLE_DIAMETER / 2 * (1 + 0.05 * lobes)
    in_plane = ndimage.center_of_mass(labels > 0, labels, np.arange(1, labels.max() + 1))
    centres = np.insert(np.array(in_plane) * section.pixel_size + section.corner, 0, 0, axis=1)
    orientations = named_texture("tangential", TEXTURE_SPREAD).draw(centres, rng)
    return np.where(inside, grain.astype(int), 0), on_boundary, orientations
