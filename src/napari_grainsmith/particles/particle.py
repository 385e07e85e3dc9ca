"""A particle as its continuous description, from which any grid or plane is drawn."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_grainsmith.data.checks import point, require_between, whole_number
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.data.volume import label_dtype
from napari_grainsmith.grains.diagram import Diagram, Grid, voxelise
from napari_grainsmith.grains.pores import Pores, stamp
from napari_grainsmith.grains.statistics import Tally, grain_statistics
from napari_grainsmith.io.limits import (
    checking,
    require_within,
)
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import read_archive, require_file, write_archive
from napari_grainsmith.io.tables import Columns
from napari_grainsmith.particles import grids, rendering
from napari_grainsmith.particles.grids import Clipper
from napari_grainsmith.particles.limits import check_contents, check_geometry, checked_pores
from napari_grainsmith.particles.porosity import PorePieces, pore_figures
from napari_grainsmith.particles.rendering import MeasuredVoxels, RenderedParticle
from napari_grainsmith.particles.settings import LENGTH_LIMITS, require_length
from napari_grainsmith.sections.section import Section
from napari_grainsmith.shell.shape import Shell

KIND = "particle"
FORMAT_VERSION = 2  # added the pores
_BESIDE = (".tif", ".tiff", ".zarr", ".csv")


class SubBox(NamedTuple):
    """Part of a particle. ``origin`` is its first voxel's centre, from the particle's, in µm."""

    labels: np.ndarray
    voxel_size: float
    origin: np.ndarray


@dataclass(frozen=True, eq=False)
class Particle:
    """A virtual particle. Get one from `generate_particle` or `load_particle`.

    Positions are (z, y, x) in µm from the particle's centre.

    Attributes
    ----------
    shell
        The outer shape.
    diagram
        The first ``grain_count`` seeds are the grains 1, 2, ... Any others win the space outside.
    orientations
        (grain_count + 1, 4) quaternions (w, x, y, z) in the row of each label, which rotate
        crystal vectors into the image's frame. Row 0 is NaN.
    laue
        The crystal's Laue class.
    surface
        ``grains`` or ``clipped``.
    voxel_size
        The size in µm that it was generated for, and the default of its methods.
    reach
        The radius in µm of the ball that the seeds fill. Beyond it is background.
    extent
        About how far the particle reaches along each axis, in µm.
    provenance
        The models' names and hashes, the settings, the seed, the index and the texture.
    pores
        The pores and the central void, which are drawn as label 0. None for a dense particle.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(diameter=2, voxel_size=0.1)
    >>> particle = grainsmith.generate_particle(settings)
    >>> particle.render(0.15).labels.ndim
    3
    >>> particle.section(height=0.5).labels.ndim
    2
    >>> particle.sub_box((0, 0, 0), (0.1, 0.2, 0.3), 0.01).labels.shape
    (11, 21, 31)
    """

    shell: Shell
    diagram: Diagram
    orientations: np.ndarray
    laue: str
    surface: str
    voxel_size: float
    reach: float
    extent: np.ndarray
    provenance: dict[str, Any] = field(default_factory=dict)
    name: str = "particle"
    pores: Pores | None = None

    @property
    def grain_count(self) -> int:
        """The number of grains. On a coarse grid the smallest may have no voxel."""
        return len(self.orientations) - 1

    def labels_on(
        self, grid: Grid, *, threads: int | None = None, progress: Progress = no_progress
    ) -> np.ndarray:
        """Draw the exact diagram on any grid, with 0 in the pores."""
        labels = self._dense(grid, threads, progress)
        self._mark_pores(labels, grid, 0)
        return labels

    @property
    def pore_label(self) -> int:
        """What stands for the pores in `marked_on`."""
        return self.grain_count + 1

    def marked_on(
        self, grid: Grid, threads: int | None = None, progress: Progress = no_progress
    ) -> np.ndarray:
        """Do as `labels_on`, but tell the pores from the outside. `unmarked` undoes that."""
        labels = self._dense(grid, threads, progress)
        if self.pores is not None:
            labels = labels.astype(label_dtype(self.pore_label), copy=False)
            self._mark_pores(labels, grid, self.pore_label)
        return labels

    def unmarked(self, labels: np.ndarray) -> np.ndarray:
        """Set the pores to 0, in place."""
        for plane in labels if self.pores is not None else ():
            plane[plane == self.pore_label] = 0
        return labels

    def _mark_pores(self, labels: np.ndarray, grid: Grid, value: int) -> None:
        if self.pores is not None:
            stamp(self.pores.spheroids, labels, grid, value)
            if self._void is not None:
                self._void.fill(labels, grid, value)

    def _dense(
        self, grid: Grid, threads: int | None = None, progress: Progress = no_progress
    ) -> np.ndarray:
        numbers = np.arange(1, len(self.diagram) + 1)
        numbers[self.grain_count :] = 0
        labels = voxelise(self.diagram, grid, labels=numbers, threads=threads, progress=progress)
        self._clipper.clip(labels, grid)
        return labels

    def grid(self, voxel_size: float | None = None) -> Grid:
        """Give the grid that holds the whole particle, with background all around it."""
        size = self._size(voxel_size)
        if size not in self._grids:
            if (grid := grids.enclosing_grid(self._dense, self.extent, size)) is None:
                raise InputError(
                    f"{self.name} reaches over {grids.MOST_GROWTH} times as far as its file "
                    "states, so the file is damaged. Generate it again."
                )
            self._grids[size] = grid
        return self._grids[size]

    def render(
        self,
        voxel_size: float | None = None,
        *,
        exact: bool = False,
        threads: int | None = None,
        progress: Progress = no_progress,
    ) -> RenderedParticle:
        """Draw the whole particle in memory, and measure its grains.

        Parameters
        ----------
        voxel_size
            In µm. By default the one that it was generated for.
        exact
            Keep the diagram as it is. By default each grain is made one connected piece, islands
            are removed, and holes that are no pores are filled.
        threads
            By default, one for each core. The result does not depend on it.
        progress
            Called with the stage and the fraction done. Raise `Cancelled` from it to stop.
        """
        import pandas as pd

        if threads is not None:
            threads = whole_number("threads", threads)
            require_between("number of threads", threads, 1)
        drawn = self.measured_voxels(voxel_size, exact, threads, progress)
        return RenderedParticle(**vars(drawn) | {"table": pd.DataFrame(drawn.table)})

    def measured_voxels(
        self, voxel_size: float | None, exact: bool, threads: int | None, progress: Progress
    ) -> MeasuredVoxels:
        """Do as `render`, without pandas."""
        size = self._size(voxel_size)
        grids.require_room(grids.voxels_within(self.extent, size), self.grain_count, size)
        grid = self.grid(size)
        grids.require_room(math.prod(grid.shape), self.grain_count, size)  # it may have grown
        labels = self.marked_on(grid, threads, part_of(progress, 0.0, 0.5))
        measuring = part_of(progress, 0.5, 1.0)
        tally, pieces, counts, pores = rendering.repair_and_tally(
            labels, exact, threads, measuring, self.pore_label
        )
        table = self.table_of(tally, size) | {"pieces": pieces}
        surfaces = self.surfaces_of(tally, table, pores, size)
        labels = self.unmarked(labels)
        return MeasuredVoxels(labels, size, grid.origin, table, exact, counts, surfaces)

    def surfaces_of(
        self, tally: Tally, table: Columns, pores: Sequence[PorePieces], voxel_size: float
    ) -> dict[str, Any]:
        """Measure the pores and the outer area, from the tally of the whole marked grid."""
        outer = float(table["exposed_area_um2"].sum()) / self.shell.area
        return pore_figures(tally, self.pore_label, pores, voxel_size) | {"area_over_shell": outer}

    def table_of(self, tally: Tally, voxel_size: float) -> dict[str, np.ndarray]:
        """Make the table of grains from the tally of the whole grid."""
        if not np.any(tally.labels != self.pore_label):
            raise InputError(
                f"No voxel of {voxel_size:g} µm lies in {self.name}. Use smaller ones."
            )
        table = grain_statistics(tally, voxel_size, self.grid(voxel_size).origin, self.pore_label)
        rendering.warn_if_coarse(table, voxel_size)
        return rendering.with_depths_and_orientations(table, self.shell, self.orientations)

    def sub_box(
        self, low: Sequence[float], high: Sequence[float], voxel_size: float | None = None
    ) -> SubBox:
        """Draw a box of the exact diagram, for example at a finer voxel size than fits in memory.

        Parameters
        ----------
        low, high
            Two corners, (z, y, x) in µm. The box holds the voxels whose centres lie between them.
        voxel_size
            In µm. By default the one that it was generated for.

        Returns
        -------
        labels, voxel_size, origin
            A named tuple. ``origin`` is the first voxel's centre, (z, y, x) in µm.
        """
        size = self._size(voxel_size)
        low, high = point("low", low, "zyx"), point("high", high, "zyx")
        require_within("box's corners in µm", [low, high], -LENGTH_LIMITS[1], LENGTH_LIMITS[1])
        grid = grids.box_grid(low, high, size)
        grids.require_room(math.prod(grid.shape), self.grain_count, size)
        return SubBox(self.labels_on(grid), size, grid.origin)

    def section(
        self,
        height: float = 0.0,
        pixel_size: float | None = None,
        normal: Sequence[float] = (1.0, 0.0, 0.0),
    ) -> Section:
        """Cut the exact diagram with a plane.

        Parameters
        ----------
        height
            The plane's distance in µm from the centre, along ``normal``.
        pixel_size
            In µm. By default the particle's voxel size.
        normal
            (z, y, x), of any length. The section's axes are the particle's, rotated the shortest
            way that takes z to the normal, and its orientations are given in those axes.
        """
        size = self._size(pixel_size, "pixel size")
        require_between("height of the cut", height, -LENGTH_LIMITS[1], LENGTH_LIMITS[1])
        rotation = grids.rotation_to(point("normal", normal, "zyx"))
        axes = rotation.as_matrix().T[::-1, ::-1]
        grids.require_room((2 * self.extent.max() / size) ** 2, self.grain_count, size)
        spans = np.minimum(np.abs(axes[1:]) @ -self.grid(size).origin, self.reach + size)
        rows, columns = (round(span / size) for span in spans)
        grids.require_room(4 * rows * columns, self.grain_count, size)  # the grid may have grown
        origin = np.array([height, -rows * size, -columns * size]) @ axes
        labels = self.marked_on(Grid((1, 2 * rows + 1, 2 * columns + 1), origin, size * axes))
        pores = labels[0] == self.pore_label
        orientations = self.orientations.copy()
        orientations[1:] = as_quaternions(rotation.inv() * as_rotation(orientations[1:]))
        return Section(
            self.unmarked(labels)[0],
            size,
            centre=(rows * size, columns * size),
            height=float(height),
            orientations=orientations,
            laue=self.laue,
            side_known=True,
            pores=pores,
            name=f"{self.name} at {height:g} µm",
        )

    def summary(self) -> dict[str, Any]:
        """Describe the particle in plain numbers, without drawing it."""
        return {
            "name": self.name,
            "grains": self.grain_count,
            "shell_diameter_um": self.shell.diameter,
            "surface": self.surface,
            "pores": 0 if self.pores is None else len(self.pores.spheroids),
            "void_share": 0.0 if self.pores is None else self.pores.void_share,
            "voxel_size_um": self.voxel_size,
            "laue": self.laue,
            "texture": self.provenance.get("texture", {}).get("description"),
            "seed": self.provenance.get("seed"),
            "index": self.provenance.get("index"),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the description to an .npz file, which `load_particle` opens."""
        header = {
            "laue": self.laue,
            "surface": self.surface,
            "voxel_size_um": self.voxel_size,
            "reach_um": self.reach,
            "extent_um": self.extent,
            **self.provenance,
        }
        arrays = {name: _compact(values) for name, values in vars(self.diagram).items()}
        arrays |= {"shell": self.shell.coefficients, "orientations": self.orientations[1:]}
        if self.pores is not None:
            header["void_share"], arrays["pores"] = (
                self.pores.void_share,
                _compact(self.pores.spheroids),
            )
        require_output(KIND, path)
        write_archive(path, KIND, FORMAT_VERSION, header, arrays)

    def _size(self, given: float | None, name: str = "voxel size") -> float:
        require_length(name, given)
        return float(given or self.voxel_size)

    @cached_property
    def _grids(self) -> dict[float, Grid]:
        return {}

    @cached_property
    def _void(self) -> Clipper | None:
        share = 0.0 if self.pores is None else self.pores.void_share
        return Clipper.of(Shell(share * self.shell.coefficients)) if share else None

    @cached_property
    def _clipper(self) -> Clipper:
        return Clipper.of(self.shell if self.surface == "clipped" else Shell.sphere(2 * self.reach))


def load_particle(source: Particle | str | os.PathLike[str]) -> Particle:
    """Open a generated particle.

    Parameters
    ----------
    source
        Its .npz, or the .tif, .zarr or .csv that lies beside it. A particle is returned as it is.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.generate_particle(grainsmith.GenerateSettings(diameter=2)).save("one.npz")
    >>> grainsmith.load_particle("one.npz").surface
    'grains'
    """
    if isinstance(source, Particle):
        return source
    path = description_of(require_file(source))
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    with checking(path, KIND):
        check_contents(header, arrays)
        for key in ("kind", "format_version", "grainsmith_version"):
            del header[key]
        pores = (
            checked_pores(arrays["pores"], header.pop("void_share")) if "pores" in arrays else None
        )
        particle = Particle(
            Shell(arrays["shell"]),
            Diagram(*(arrays[name].astype(float) for name in ("seeds", "metrics", "weights"))),
            np.vstack([np.full(4, np.nan), arrays["orientations"]]),
            header.pop("laue"),
            header.pop("surface"),
            float(header.pop("voxel_size_um")),
            float(header.pop("reach_um")),
            np.array(header.pop("extent_um"), float),
            header,
            path.stem,
            pores,
        )
        check_geometry(particle)
    return particle


def description_of(path: Path) -> Path:
    """Give the .npz that holds the particle of any of its files."""
    if path.suffix.lower() in _BESIDE:
        if not path.with_suffix(".npz").is_file():
            raise InputError(
                f"{path} has no {path.stem}.npz beside it, which holds the particle. "
                "Keep the files of a generated particle together."
            )
        return path.with_suffix(".npz")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose one particle's .npz.")
    return path


def _compact(values: np.ndarray) -> np.ndarray:
    single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values
