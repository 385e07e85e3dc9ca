"""The options of the exports that have any, and their defaults."""

import math
from dataclasses import dataclass
from numbers import Real

from napari_grainsmith.data.checks import make_plain, point, require_between, require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.io.ebsd.frames import SAMPLE_FRAMES
from napari_grainsmith.particles.settings import require_length

# Of the right order for NMC, so that a deck runs as written. They are no measured constants.
EXAMPLE_SWELLING = (-0.02, 0.015)
EXAMPLE_YOUNGS_MODULUS_PA = 150e9
EXAMPLE_POISSONS_RATIO = 0.3

MESHES = ("hex", "tet")
MESH_FORMATS = tuple(name for name, entry in EXPORT_FORMATS.items() if entry.is_mesh)
COHESIVE_FORMATS = ("abaqus", "gmsh", "xdmf", "vtu")

_LARGEST_STRAIN = 0.5  # a judgement: more is surely a percentage given by mistake


@dataclass(frozen=True)
class ExportSettings:
    """The options of `export_particle`, which describes them. ``None`` means not given."""

    voxel_size: float | None = None
    height: float | None = None
    swelling: tuple[float, float] | None = None
    mesh_only: bool = False
    sample_frame: str | None = None
    mesh: str = MESHES[0]
    element_size: float | None = None
    quadratic: bool = False
    cohesive: bool = False

    def __post_init__(self) -> None:
        make_plain(self)
        require_length("voxel size", self.voxel_size)
        self._check_mesh()
        require_choice("sample frame", self.sample_frame, SAMPLE_FRAMES)
        if not (
            self.height is None or (isinstance(self.height, Real) and math.isfinite(self.height))
        ):
            raise InputError(f"`height` must be a number, not {self.height!r}.")
        if self.swelling is None:
            return
        for strain in point("swelling", self.swelling, "ac"):
            require_between("swelling (0.01 is 1 %)", strain, -_LARGEST_STRAIN, _LARGEST_STRAIN)
        if self.mesh_only:
            raise InputError("`mesh_only` leaves out the step that `swelling` sets. Drop one.")

    def _check_mesh(self) -> None:
        require_choice("mesh", self.mesh, MESHES)
        require_length("element size", self.element_size)
        if self.mesh != "tet":
            for option in ("element_size", "quadratic", "cohesive"):
                if getattr(self, option):
                    raise InputError(f"`{option}` is for tetrahedra. Give `mesh='tet'` too.")
        elif self.voxel_size is not None:
            raise InputError("Tetrahedra have no `voxel_size`. Give `element_size` in its place.")
        if self.cohesive and self.quadratic:
            raise InputError(
                "Abaqus has no quadratic cohesive element, and linear ones between quadratic "
                "tetrahedra give wrong tractions. Drop `quadratic` or `cohesive`."
            )

    def require_use_in(self, format_name: str) -> None:
        """Refuse an option that this format would silently ignore."""
        for option, given, used_in in (
            ("`sample_frame`", self.sample_frame is not None, ("ang",)),
            ("`height`", self.height is not None, ("ang",)),
            ("`swelling`", self.swelling is not None, ("abaqus", "damask", "gmsh")),
            ("`mesh='tet'`", self.mesh == "tet", MESH_FORMATS),
            ("`cohesive`", self.cohesive, COHESIVE_FORMATS),
            ("`mesh_only`", self.mesh_only, ("abaqus",)),
        ):
            if given and format_name not in used_in:
                names = " or ".join(filter(None, (", ".join(used_in[:-1]), used_in[-1])))
                raise InputError(f"{option} is for the {names} format, not for {format_name}.")
        if format_name == "gmsh" and self.cohesive and self.swelling is not None:
            raise InputError(
                "`swelling` is for the MOOSE input, which `cohesive` leaves out. Drop one."
            )
