"""A particle with its voxels, and the three files that ``generate`` gives it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import reading

if TYPE_CHECKING:
    from napari_grainsmith.particles.particle import Particle
    from napari_grainsmith.particles.rendering import RenderedParticle


@dataclass(frozen=True, eq=False)
class DrawnParticle:
    """A generated particle, and its voxels as a layer shows them."""

    particle: Particle
    rendered: RenderedParticle


def write_drawn(path: Path, drawn: DrawnParticle) -> list[Path]:
    """Write the labels to ``path``, with the table and the description beside them."""
    from napari_grainsmith.io.tables import write_table
    from napari_grainsmith.io.volumes.tiff import write_tiff

    files = require_output("particle", path, also=map(path.with_suffix, (".csv", ".npz")))
    with atomic_paths(*files) as (image, table, description):
        write_tiff(image, drawn.rendered.labels, (drawn.rendered.voxel_size,) * 3)
        write_table(table, drawn.rendered.table)
        drawn.particle.save(description)
    return files


def read_drawn(path: Path, volume: Volume) -> DrawnParticle | None:
    """Give labels that were read from ``path`` their particle. None if they do not show it."""
    import pandas as pd

    from napari_grainsmith.particles.particle import load_particle
    from napari_grainsmith.particles.rendering import RenderedParticle

    particle = load_particle(path)
    # It may have been drawn at another size than its own.
    size = particle.voxel_size
    if tuple(particle.grid().shape) != volume.data.shape and volume.spacing is not None:
        size = float(f"{volume.spacing[0]:.9g}")
    if tuple((grid := particle.grid(size)).shape) != volume.data.shape:
        return None
    with reading(table := path.with_suffix(".csv"), "table of grains"):
        rows = pd.read_csv(table)
        rows["label"] = rows["label"].astype(int)
    return DrawnParticle(particle, RenderedParticle(volume.data, size, grid.origin, rows))
