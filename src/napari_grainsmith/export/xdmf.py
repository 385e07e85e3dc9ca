"""An XDMF 3 mesh with its arrays in HDF5, as FEniCSx and ParaView read it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import h5py
import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.export.meshed import Meshed, written_with
from napari_grainsmith.export.text import comment_lines
from napari_grainsmith.export.voxels import FRAME_NOTE, MICROMETRE_NOTE
from napari_grainsmith.io.outputs import XDMF_ARRAYS, XDMF_FACES, side_file

# By the number of nodes.
_SOLIDS = {8: "Hexahedron", 4: "Tetrahedron", 10: "Tetrahedron_10"}
_TRIANGLES = {3: "Triangle", 6: "Triangle_6"}
_IN_MIXED = {4: 6, 6: 8}  # the codes of a tetrahedron and a wedge
_DOCUMENT = """\
<?xml version="1.0" encoding="UTF-8"?>
<!--
{notes}-->
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="Grid" GridType="Uniform">
      <Topology {topology}>
        {elements}
      </Topology>
      <Geometry GeometryType="XYZ">
        {nodes}
      </Geometry>
{attributes}    </Grid>
  </Domain>
</Xdmf>
"""
_ATTRIBUTE = """\
      <Attribute Name="{}" AttributeType="Scalar" Center="Cell">
        {}
      </Attribute>
"""


def write_xdmf(meshed: Meshed, path: Path, progress: Progress) -> list[Path]:
    """Write elements tagged by grain, the tables, and for a smooth mesh its sets of faces."""
    grids = {path: (*meshed.cells(), _SOLIDS)}
    if meshed.is_smooth:  # most readers take one grid from a file
        faces, arrays = meshed.faces()
        grids[side_file(path, XDMF_FACES)] = [faces], arrays, _TRIANGLES
    paths = [file for grid in grids for file in (grid, grid.with_suffix(".h5"))]
    tables = meshed.tables(path, with_orientations=True)
    with written_with(tables, *paths) as partials:
        for n, (cells, arrays, types) in enumerate(grids.values()):
            progress("Writing", n / len(grids))
            document, heavy = partials[2 * n : 2 * n + 2]
            _write_grid(meshed, cells, arrays, types, document, heavy, paths[2 * n + 1].name)
    return [*paths[:2], *tables, *paths[2:]]


def require_plain_name(path: Path) -> None:
    """Refuse a name that the XML could not refer to."""
    # Readers trim the name and end it at a colon, and XML cannot hold control characters.
    if ":" in path.name or path.name[0] == " " or not path.name.isprintable():
        raise InputError(
            f"XDMF cannot refer to a file named {path.name!r}. Choose a name without a colon, a "
            "control character or a space in front."
        )


def _write_grid(
    meshed: Meshed,
    cells: Sequence[np.ndarray],
    attributes: Mapping[str, np.ndarray],
    types: Mapping[int, str],
    document: Path,
    heavy: Path,
    heavy_name: str,
) -> None:
    count, (elements, *others) = sum(map(len, cells)), cells
    if others:
        topology = f'TopologyType="Mixed" NumberOfElements="{count}"'
        rows = [np.insert(block, 0, _IN_MIXED[block.shape[1]], axis=1) for block in cells]
        elements = np.concatenate([block.ravel() for block in rows])
    else:
        size = elements.shape[1]
        topology = (
            f'TopologyType="{types[size]}" NumberOfElements="{count}" NodesPerElement="{size}"'
        )
    arrays = {"nodes": meshed.mesh.nodes, "elements": elements, **attributes}
    with h5py.File(heavy, "w") as file:
        file.update(arrays)
        file.attrs["kind"], file["nodes"].attrs["unit"] = XDMF_ARRAYS, "um"
    items = {name: _data_item(f"{heavy_name}:/{name}", array) for name, array in arrays.items()}
    text = _DOCUMENT.format(
        notes=comment_lines("  ", (*meshed.notes, MICROMETRE_NOTE, FRAME_NOTE)),
        topology=topology,
        attributes="".join(_ATTRIBUTE.format(name, items[name]) for name in attributes),
        elements=items["elements"],
        nodes=items["nodes"],
    )
    document.write_text(text, encoding="utf-8", newline="\n")


def _data_item(address: str, values: np.ndarray) -> str:
    return (
        f'<DataItem Dimensions="{" ".join(map(str, values.shape))}" '
        f'NumberType="{"Float" if values.dtype.kind == "f" else "Int"}" '
        f'Precision="{values.itemsize}" Format="HDF">{escape(address)}</DataItem>'
    )
