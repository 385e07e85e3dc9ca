"""The grids that particles are drawn on: their extent, their memory, and clipping to a shell.

Voxel centres lie at whole multiples of the voxel size from the particle's centre, so that every
part of a particle lines up with the whole.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numba import uint64

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.grains.diagram import Grid
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.shape import Shell

MOST_VOXELS_IN_MEMORY = 2**29  # a judgement: 1 GB of 16-bit labels, which a laptop holds
"""Data sets stream larger grids. It is fixed, so that the labels do not depend on the computer."""
MOST_VOXELS = 1e11  # a judgement: 200 GB of labels or more, which is likely a mistake of units

_COPIES_OF_LABELS = 2.5  # a little above the peak memory in docs/benchmarks.md
_ROUNDING = 1e-6  # of a voxel, so that a corner on a voxel's centre includes that voxel
# A particle's extent is right to about a fifth of a grain, so only a damaged one is this far off.
MOST_GROWTH = 10
# Judgements that change no label: finer cells take longer to tabulate and leave fewer voxels to
# the harmonics, and thicker slabs take more memory.
_FEWEST_CELLS, _CELLS_PER_ORDER, _SLAB_VOXELS = 64, 10, 2**20


def voxels_within(extent: np.ndarray, voxel_size: float) -> float:
    """Count about how many voxels a box holds that reaches ``extent`` each way."""
    return float(np.prod(2 * extent / voxel_size + 1))


def rendering_memory(voxels: float, grains: float) -> float:
    """Give the bytes that drawing and measuring a grid takes."""
    return _COPIES_OF_LABELS * voxels * np.dtype(label_dtype(int(grains))).itemsize


def require_room(voxels: float, grains: float, voxel_size: float) -> None:
    """Refuse a grid that does not fit in memory."""
    require_memory(
        rendering_memory(voxels, grains),
        f"A grid of about {voxels:.2g} voxels of {voxel_size:g} µm",
        "Use a larger voxel size, or write it in chunks by generating it with `stream=True`.",
    )


def require_streamable(voxels: float, voxel_size: float) -> None:
    """Refuse a grid that is too large even to be written in chunks."""
    if voxels > MOST_VOXELS:
        raise InputError(
            f"A voxel size of {voxel_size:g} µm gives about {voxels:.2g} voxels. That does not fit "
            f"in memory, and at most {MOST_VOXELS:.0e} are written in chunks. Use a larger voxel "
            "size or a smaller particle, and check that both are in µm."
        )


def enclosing_grid(
    draw: Callable[[Grid], np.ndarray], extent: np.ndarray, size: float
) -> Grid | None:
    """Grow a box about the centre until its faces are background. None if ``extent`` is far off."""
    halves = np.ceil(extent / size).astype(int)
    widest = MOST_GROWTH * halves.max()
    while halves.max() <= widest:
        grid = _grid_between(-halves, halves, size)
        require_room(math.prod(grid.shape) / min(grid.shape), 0, size)  # its largest face
        touched = [any(draw(face).any() for face in _faces(grid, axis)) for axis in range(3)]
        if not any(touched):
            return grid
        halves += np.array(touched) * (1 + halves // 50)  # a stored particle's grid rests on this
    return None


def box_grid(low: Sequence[float], high: Sequence[float], size: float) -> Grid:
    """Give the grid of the voxels whose centres lie between two corners."""
    first = np.ceil(np.divide(low, size) - _ROUNDING)
    last = np.floor(np.divide(high, size) + _ROUNDING)
    if (last < first).any():
        raise InputError(f"No voxel of {size:g} µm lies from {low} to {high}. Widen the box.")
    return _grid_between(first, last, size)


def rotation_to(normal: Sequence[float]) -> "scipy.spatial.transform.Rotation":
    """Give the shortest rotation that takes z to a (z, y, x) direction."""
    if not any(normal):
        raise InputError("`normal` needs three numbers (z, y, x), not all of them 0.")
    z, y, x = normal
    sideways = math.hypot(y, x)
    hinge = np.array([-y, x, 0.0]) / sideways if sideways else np.array([1.0, 0.0, 0.0])
    return scipy.spatial.transform.Rotation.from_rotvec(hinge * math.atan2(sideways, z))


def _grid_between(first: np.ndarray, last: np.ndarray, size: float) -> Grid:
    depth, height, width = (int(length) for length in last - first + 1)
    return Grid.box((depth, height, width), first * size, size)


def _faces(grid: Grid, axis: int) -> list[Grid]:
    depth, height, width = (1 if n == axis else length for n, length in enumerate(grid.shape))
    across = (grid.shape[axis] - 1) * grid.steps[axis]
    return [
        Grid((depth, height, width), grid.origin + side * across, grid.steps) for side in (0, 1)
    ]


@dataclass(frozen=True, eq=False)
class Clipper:
    """Erases the voxels outside a shell.

    Directions fall into the cells of a cube's six faces. ``bounds`` holds the squares of the least
    and greatest radius in each. Only voxels between them need the harmonics, which decide exactly.
    """

    shell: Shell
    bounds: np.ndarray

    @classmethod
    def of(cls, shell: Shell) -> "Clipper":
        """Tabulate a shell's bounds."""
        cells = max(_FEWEST_CELLS, _CELLS_PER_ORDER * shell.order) if shell.order else 1
        u, v = np.meshgrid(*[np.linspace(-1, 1, cells + 1)] * 2, indexing="ij")
        sides = [np.stack([np.full_like(u, sign), u, v], axis=-1) for sign in (1, -1)]
        radii = shell.radii(np.array([np.roll(s, axis, -1) for axis in range(3) for s in sides]))
        corners = [radii[:, a : a + cells, b : b + cells] for a in (0, 1) for b in (0, 1)]
        # By Bernstein's inequality, order l bends by at most l² times its amplitude.
        orders = np.arange(shell.order + 1)
        amplitudes = harmonics.order_norms(shell.coefficients) * np.sqrt(2 * orders + 1)
        slack = (2 / cells) ** 2 * harmonics.Y00 * (orders**2 @ amplitudes)
        least = np.maximum(np.min(corners, axis=0) - slack, 0)
        return cls(shell, np.stack([least, np.max(corners, axis=0) + slack], axis=-1) ** 2)

    def clip(self, labels: np.ndarray, grid: Grid) -> None:
        """Set the labels outside the shell to 0, in place."""
        steps = np.array(grid.steps, float)
        thickness = max(1, _SLAB_VOXELS // math.prod(labels.shape[1:]))
        unsure = np.empty(labels[:thickness].size, np.int64)
        inside = self.bounds[..., 0].min()
        for start in range(0, len(labels), thickness):
            slab, origin = labels[start : start + thickness], grid.origin + start * steps[0]
            count = _clip_clear_cases(slab, origin, steps, self.bounds, inside, unsure)
            if count:
                indices = np.column_stack(np.unravel_index(unsure[:count], slab.shape))
                slab.flat[unsure[:count][~self.shell.contains(origin + indices @ steps)]] = 0

    def fill(self, labels: np.ndarray, grid: Grid, value: int) -> None:
        """Give the samples inside the shell this value, in place."""
        to_samples = np.linalg.pinv(grid.steps)
        middle = -grid.origin @ to_samples
        reach = np.sqrt(self.bounds.max()) * np.linalg.norm(to_samples, axis=0)
        low = np.clip(np.ceil(middle - reach), 0, grid.shape).astype(int)
        high = np.clip(np.floor(middle + reach) + 1, 0, grid.shape).astype(int)
        part = labels[tuple(map(slice, low, high))]
        thickness = max(1, _SLAB_VOXELS // max(math.prod(part.shape[1:]), 1))
        for start in range(0, len(part) if part.size else 0, thickness):
            slab = part[start : start + thickness]
            inside = np.ones(slab.shape, np.uint16)
            origin = grid.origin + low @ grid.steps + start * grid.steps[0]
            self.clip(inside, Grid(slab.shape, origin, grid.steps))
            slab[inside > 0] = value


@kernel(inline="always", error_model="numpy")
def _cell(z: float, y: float, x: float, cells: int) -> tuple[int, int, int]:
    if abs(z) >= abs(y) and abs(z) >= abs(x):
        axis, main, u, v = 0, z, y, x
    elif abs(y) >= abs(x):
        axis, main, u, v = 1, y, x, z
    else:
        axis, main, u, v = 2, x, z, y
    scale = cells / 2 / max(abs(main), 1e-100)
    row, column = int(u * scale + cells / 2), int(v * scale + cells / 2)
    return 2 * axis + (main < 0), min(row, cells - 1), min(column, cells - 1)


@kernel(error_model="numpy")
def _clip_clear_cases(
    labels: np.ndarray,
    origin: np.ndarray,
    steps: np.ndarray,
    bounds: np.ndarray,
    inside: float,
    unsure: np.ndarray,
) -> int:
    """Erase what is surely outside, list the flat indices of the unsure, and count those."""
    depth, height, width = labels.shape
    along_z, along_y, along_x = steps[2, 0], steps[2, 1], steps[2, 2]
    count = 0
    for k in range(depth):
        for j in range(height):
            start_z = origin[0] + k * steps[0, 0] + j * steps[1, 0]
            start_y = origin[1] + k * steps[0, 1] + j * steps[1, 1]
            start_x = origin[2] + k * steps[0, 2] + j * steps[1, 2]
            for i in range(width):
                if labels[k, j, uint64(i)] == 0:
                    continue
                z, y, x = start_z + i * along_z, start_y + i * along_y, start_x + i * along_x
                square = z * z + y * y + x * x
                if square <= inside:
                    continue
                side, row, column = _cell(z, y, x, bounds.shape[1])
                if square > bounds[side, row, column, 1]:
                    labels[k, j, i] = 0
                elif square > bounds[side, row, column, 0]:
                    unsure[count] = (k * height + j) * width + i
                    count += 1
    return count
