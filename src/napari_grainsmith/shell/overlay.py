"""Each particle's own harmonics, in its place in the scan."""

import numpy as np

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.shell.harmonics import fit_coefficients
from napari_grainsmith.shell.inputs import whole_particles
from napari_grainsmith.shell.sample import measure_slab, star_shaped
from napari_grainsmith.shell.settings import MAX_ORDER, ShellSettings
from napari_grainsmith.shell.shape import Shell


def fitted_shells(
    volume: Volume,
    order: int,
    min_size: int = ShellSettings.min_size,
    progress: Progress = no_progress,
) -> tuple[np.ndarray, list[Shell]]:
    """Fit harmonics to each particle that ``fit_shell`` would use, as it lies in the volume.

    Returns
    -------
    centres, shells
        (z, y, x) centres in µm from the centre of the first voxel, and a shell about each.
    """
    require_between("order", order, 0, MAX_ORDER)
    if volume.data.ndim != 3 or 1 in volume.data.shape:
        raise InputError(f"{volume.name} is not a volume. Give 3D labels to see fitted shells.")
    spacing = np.array(volume.known_spacing())
    centres, shells = [], []
    for slab in whole_particles(volume, min_size):
        part = measure_slab(slab, spacing, None, part_of(progress, *slab.span))
        used = star_shaped(part)
        centres.append((slab.regions.centres[used] + [slab.first_plane, 0, 0]) * spacing)
        shells += [Shell(row) for row in fit_coefficients(part.radii[used], order)]
    return np.concatenate(centres), shells
