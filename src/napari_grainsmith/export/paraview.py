"""VTK's XML image data, for ParaView and for DAMASK.

DAMASK's own parser goes by lines, and takes only inline base64 with zlib or no compression.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_grainsmith.data.progress import Progress, part_of
from napari_grainsmith.data.rotations import c_axes
from napari_grainsmith.ebsd.colours import ipf_colours
from napari_grainsmith.export.text import escaped, open_deck
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_path

_VOXELS_PER_BLOCK = 2**18  # at most 3 MB before compression, so no whole array is ever held
_TYPES = {
    **{"uint8": "UInt8", "int32": "Int32", "int64": "Int64"},
    **{"float32": "Float32", "float64": "Float64"},
}


def crystal_arrays(orientations: np.ndarray, laue: str) -> dict[str, np.ndarray]:
    """Give each label's c-axis (x, y, z) and inverse pole figure colour. Label 0 has zeros."""
    crystals = orientations[1:]
    colours = np.rint(255 * ipf_colours(crystals, laue))
    return {
        "c_axis": np.insert(c_axes(crystals)[:, ::-1], 0, 0, axis=0).astype(np.float32),
        "ipf_z": np.insert(colours, 0, 0, axis=0).astype(np.uint8),
    }


def write_vti(voxels: Voxels, path: Path, progress: Progress) -> list[Path]:
    """Write each voxel's grain, c-axis and inverse pole figure colour."""
    by_label = {
        "grain": np.arange(voxels.grain_count + 1, dtype=np.int32),
        **crystal_arrays(voxels.orientations, voxels.laue),
    }
    notes = (*voxels.notes, MICROMETRE_NOTE, FRAME_NOTE)
    with atomic_path(path) as partial:
        write_image_data(
            partial, voxels.labels, voxels.size, voxels.corner, by_label, notes, progress
        )
    return [path]


def write_image_data(
    path: Path,
    labels: np.ndarray,
    spacing: float,
    corner: np.ndarray,
    by_label: Mapping[str, np.ndarray],
    notes: Sequence[str],
    progress: Progress,
) -> None:
    """Write a cell array for each table in ``by_label``, which has a row for each label."""
    extent = " ".join(f"0 {count}" for count in labels.shape[::-1])
    origin, steps = (" ".join(f"{x:.15g}" for x in xyz) for xyz in (corner, [spacing] * 3))
    # VTK spells a string as the numbers of its bytes, closed by a zero.
    comments = " ".join(str(byte) for note in notes for byte in escaped(note).encode() + b"\0")
    with open_deck(path) as file:
        file.write(
            f"{file_start('ImageData')}"
            f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{steps}">\n'
            "<FieldData>\n"
            f'<Array type="String" Name="comments" NumberOfTuples="{len(notes)}" format="ascii">\n'
            f"{comments}\n</Array>\n</FieldData>\n"
            f'<Piece Extent="{extent}">\n<CellData Scalars="{next(iter(by_label))}">\n'
        )
        for done, (name, table) in enumerate(by_label.items()):
            share = part_of(progress, done / len(by_label), (done + 1) / len(by_label))
            file.write(data_array(name, table, labels.ravel(), share))
        file.write("</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def file_start(kind: str) -> str:
    """Open a VTK file whose arrays `data_array` spells."""
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    )


def data_array(name: str, table: np.ndarray, rows: np.ndarray, progress: Progress) -> str:
    """Spell the array that holds these rows of a table."""
    return (
        f'<DataArray type="{_TYPES[table.dtype.name]}" Name="{name}" '
        f'NumberOfComponents="{table[0].size}" format="binary">\n'
        f"{_encoded(rows, table, progress)}\n</DataArray>\n"
    )


def _encoded(labels: np.ndarray, table: np.ndarray, progress: Progress) -> str:
    blocks = []
    for start in range(0, len(labels), _VOXELS_PER_BLOCK):
        progress("Writing", start / len(labels))
        values = table.take(labels[start : start + _VOXELS_PER_BLOCK], axis=0)
        blocks.append(zlib.compress(values.data, 1))
    whole, last = (
        table[0].nbytes * n for n in (_VOXELS_PER_BLOCK, len(labels) % _VOXELS_PER_BLOCK)
    )
    header = np.array([len(blocks), whole, last, *map(len, blocks)], "<u8")
    return (base64.b64encode(header.data) + base64.b64encode(b"".join(blocks))).decode()
