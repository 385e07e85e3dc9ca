"""A VTK image for ParaView."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.rotations import c_axes
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.export.image_data import write_image_data
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_path


def write_vti(voxels: Voxels, path: Path, progress: Progress) -> list[Path]:
    """Write each voxel's grain, c-axis and inverse pole figure colour."""
    crystals = voxels.orientations[1:]
    colours = np.rint(255 * ipf_colours(crystals, voxels.laue))
    by_label = {
        "grain": np.arange(voxels.grain_count + 1, dtype=np.int32),
        "c_axis": np.insert(c_axes(crystals)[:, ::-1], 0, 0, axis=0).astype(np.float32),
        "ipf_z": np.insert(colours, 0, 0, axis=0).astype(np.uint8),
    }
    notes = (*voxels.notes, MICROMETRE_NOTE, FRAME_NOTE)
    with atomic_path(path) as partial:
        write_image_data(
            partial, voxels.labels, voxels.size, voxels.corner, by_label, notes, progress
        )
    return [path]
