"""A particle on one grid: its labels, and the table of its grains."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.rotations import angle_between_lines, c_axes, to_bunge
from napari_grainsmith.grains.pieces import GrainPieces, erase_floating_grains, give_away_strays
from napari_grainsmith.grains.statistics import Tally, tally_labels
from napari_grainsmith.io.tables import Columns
from napari_grainsmith.particles.porosity import PorePieces
from napari_grainsmith.shell.shape import Shell, equivalent_diameter

if TYPE_CHECKING:
    import pandas as pd

_COARSEST_VOXELS_PER_GRAIN = 3  # a judgement: a grain of fewer voxels across has no inner one


@dataclass(frozen=True, eq=False)
class MeasuredVoxels:
    """A `RenderedParticle` whose table is plain columns, since pandas is slow to import."""

    labels: Any
    voxel_size: float
    origin: np.ndarray
    table: Columns
    exact: bool = False
    pieces: dict[str, int] = field(default_factory=dict)
    surfaces: dict[str, Any] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """Describe the voxels in plain numbers. The keys end in their units."""
        volume = float(self.table["volume_um3"].sum())
        medians = {
            "median_grain_diameter_um": "diameter_um",
            "median_axis_ratio": "axis_ratio",
            "median_angle_deg": "angle_deg",
            "median_c_axis_angle_deg": "c_axis_angle_deg",
        }
        return {
            "shape": [int(length) for length in self.labels.shape],
            "voxel_size_um": self.voxel_size,
            "origin_um": self.origin.tolist(),
            "exact": self.exact,
            "grains": len(self.table["label"]),
            "volume_um3": volume,
            "diameter_um": float(
                equivalent_diameter(volume / (1 - self.surfaces.get("porosity", 0)))
            ),
            "surface_area_um2": float(self.table["exposed_area_um2"].sum()),
            **{name: float(np.nanmedian(self.table[column])) for name, column in medians.items()},
            **self.pieces,
            **self.surfaces,
        }


@dataclass(frozen=True, eq=False)
class RenderedParticle(MeasuredVoxels):
    """A whole particle in voxels. Get one from `Particle.render`.

    Attributes
    ----------
    labels
        (z, y, x) grain numbers, and 0 outside and in pores. The middle voxel is the centre.
    voxel_size
        In µm.
    origin
        The first voxel's centre as seen from the particle's centre, (z, y, x) in µm.
    table
        A DataFrame with a row for each grain that has a voxel. Columns end in their units.
    exact
        True for the diagram as it is, False where stray pieces went to their neighbours.
    pieces
        What the exact diagram shows on this grid: ``grains_in_pieces``, ``stray_pieces``,
        ``holes``, and the ``stray_voxels`` in the last two. Empty for streamed labels.
    surfaces
        ``porosity`` is the share of the particle's volume in pores and the void. ``open_share`` is
        the share of that with a path to the outside, or None. ``inner_surface_um2`` is the area of
        the pores' walls, and ``area_over_shell`` the outer area over the shell's.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(diameter=2, voxel_size=0.1)
    >>> drawn = grainsmith.generate_particle(settings).render()
    >>> len(drawn.table) == drawn.summary()["grains"]
    True
    """

    table: pd.DataFrame


def repair_and_tally(
    labels: np.ndarray, exact: bool, threads: int | None, progress: Progress, pore: int = -1
) -> tuple[Tally, np.ndarray, dict[str, int], list[PorePieces]]:
    """Unless ``exact``, make the grains connected. Give the tally, and the pieces found before.

    ``pore`` is the label that stands for the pores, if any.
    """
    progress("Joining grains", 0.0)
    per_label, counts, pores = _count_and_join(labels, pore, exact)
    tally = tally_labels(labels, threads=threads, progress=part_of(progress, 0.5, 1.0))
    if not exact and erase_floating_grains(labels, tally, pore):
        tally = tally_labels(labels, threads=threads)
    return tally, per_label[tally.labels[tally.labels != pore]], counts, pores


def _count_and_join(
    labels: np.ndarray, pore: int, exact: bool
) -> tuple[np.ndarray, dict[str, int], list[PorePieces]]:
    pieces = GrainPieces.of(labels)
    is_pore = pieces.labels == pore
    per_label = np.bincount(pieces.labels[~is_pore])
    pores = [PorePieces.of(labels, pieces, pore)] if is_pore.any() else []
    if not exact:
        give_away_strays(labels, pieces, pore)
    counts = {
        "grains_in_pieces": int(np.sum(per_label[1:] > 1)),
        "stray_pieces": int(np.sum(np.maximum(per_label[1:] - 1, 0))),
        "holes": int(per_label[0] - 1),
        "stray_voxels": int(pieces.sizes[pieces.strays & ~is_pore].sum()),
    }
    return per_label, counts, pores


def with_depths_and_orientations(
    table: Columns, shell: Shell, orientations: np.ndarray
) -> dict[str, np.ndarray]:
    """Add the columns that need the particle, and not only its labels."""
    centres = np.column_stack([table[f"centre_{axis}_um"] for axis in "zyx"])
    # The very centre has no radius of its own, and takes the one along z.
    radii = np.where(centres.any(axis=1, keepdims=True), centres, [1.0, 0.0, 0.0])
    quaternions = orientations[table["label"]]
    bunge = np.degrees(to_bunge(quaternions))
    return dict(
        table,
        depth_um=shell.radii(radii) - table["distance_um"],
        **dict(zip(("phi1_deg", "Phi_deg", "phi2_deg"), bunge.T, strict=True)),
        **dict(zip(("qw", "qx", "qy", "qz"), quaternions.T, strict=True)),
        c_axis_angle_deg=angle_between_lines(c_axes(quaternions), radii),
    )


def warn_if_coarse(table: Columns, voxel_size: float) -> None:
    """Tell the user where the voxels are too large to show the grains."""
    if np.median(table["diameter_um"]) < _COARSEST_VOXELS_PER_GRAIN * voxel_size:
        warn(
            f"At a voxel size of {voxel_size:g} µm most grains are under "
            f"{_COARSEST_VOXELS_PER_GRAIN} voxels across. Small ones vanish, and the table's "
            "shapes and areas are unreliable. Use smaller voxels."
        )
