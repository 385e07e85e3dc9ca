"""The options of each export, for the dock and for napari's Save dialog."""

from napari_grainsmith.export.settings import EXAMPLE_SWELLING, MESHES
from napari_grainsmith.io.ebsd.frames import MAP_FRAME, SAMPLE_FRAMES
from napari_grainsmith.plugin.forms import Field, numbers, size

EXPORT_FIELDS = (
    Field(
        "mesh",
        "Mesh",
        "hex: an element for each voxel. tet: tetrahedra that follow the grain boundaries.",
        choices=MESHES,
    ),
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "The particle is drawn anew at this size.",
        size,
        empty="as generated",
    ),
    Field(
        "element_size",
        "Element size (µm)",
        "For tet: about the length of an edge.",
        size,
        empty="from the grains' size",
    ),
    Field("quadratic", "Quadratic elements", "For tet: ten nodes for each element.", bool),
    Field(
        "cohesive", "Cohesive elements", "For tet: on every grain boundary, to study cracks.", bool
    ),
    Field("height", "Cut height (µm)", "The cut's z, from the particle's centre.", empty="0"),
    Field(
        "sample_frame",
        "Sample frame",
        "The frame of the angles. EDAX's software usually reads them as edax-2.",
        choices=SAMPLE_FRAMES,
        empty=f"default ({MAP_FRAME})",
    ),
    Field(
        "swelling",
        "Swelling a, c (strain)",
        "Two strains, along a and along c. 0.01 is 1 %. The defaults are examples.",
        numbers,
        empty=" ".join(map(str, EXAMPLE_SWELLING)),
    ),
    Field("mesh_only", "Mesh only", "Leave out the example material and step.", bool),
)
_OF_MESH = {"hex": ("voxel_size",), "tet": ("element_size", "quadratic", "cohesive")}
_MESH = ("mesh", *_OF_MESH["hex"], *_OF_MESH["tet"])
_OPTIONS = {
    "abaqus": (*_MESH, "swelling", "mesh_only"),
    "gmsh": (*_MESH, "swelling"),
    "xdmf": _MESH,
    "vtu": _MESH,
    "nastran": _MESH[:-1],
    "damask": ("voxel_size", "swelling"),
    "ang": ("voxel_size", "height", "sample_frame"),
    "stl": (),
    "pybamm": (),
}


def fields_of(format_name: str, mesh: str | None = None) -> list[Field]:
    """Give the fields that a format uses, with this kind of mesh or with any."""
    names = set(_OPTIONS.get(format_name, ("voxel_size",)))
    if "mesh" in names and mesh is not None:
        names.difference_update(*(own for kind, own in _OF_MESH.items() if kind != mesh))
    return [field for field in EXPORT_FIELDS if field.name in names]
