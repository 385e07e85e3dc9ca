"""The options of each export, for the dock and for napari's Save dialog."""

from napari_grainsmith.export.settings import EXAMPLE_SWELLING
from napari_grainsmith.io.ebsd.frames import MAP_FRAME, SAMPLE_FRAMES
from napari_grainsmith.plugin.forms import Field, numbers, size

EXPORT_FIELDS = (
    Field(
        "voxel_size",
        "Voxel size (µm)",
        "The particle is drawn anew at this size.",
        size,
        empty="as generated",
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
_OPTIONS = {
    "abaqus": ("voxel_size", "swelling", "mesh_only"),
    "damask": ("voxel_size", "swelling"),
    "ang": ("voxel_size", "height", "sample_frame"),
    "stl": (),
    "pybamm": (),
}


def fields_of(format_name: str) -> list[Field]:
    """Give the fields that a format uses."""
    names = _OPTIONS.get(format_name, ("voxel_size",))
    return [field for field in EXPORT_FIELDS if field.name in names]
