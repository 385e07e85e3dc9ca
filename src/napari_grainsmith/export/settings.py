"""The options of the exports that have any, and their defaults."""

import math
from dataclasses import dataclass
from numbers import Real

from napari_grainsmith.data.checks import make_plain, point, require_between, require_choice
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.io.ebsd.frames import SAMPLE_FRAMES
from napari_grainsmith.particles.settings import require_length

# Of the right order for NMC, so that a deck runs as written. They are no measured constants.
EXAMPLE_SWELLING = (-0.02, 0.015)
EXAMPLE_YOUNGS_MODULUS_PA = 150e9
EXAMPLE_POISSONS_RATIO = 0.3

_LARGEST_STRAIN = 0.5  # a judgement: more is surely a percentage given by mistake


@dataclass(frozen=True)
class ExportSettings:
    """The options of `export_particle`, which describes them. ``None`` means not given."""

    voxel_size: float | None = None
    height: float | None = None
    swelling: tuple[float, float] | None = None
    mesh_only: bool = False
    sample_frame: str | None = None

    def __post_init__(self) -> None:
        make_plain(self)
        require_length("voxel size", self.voxel_size)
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

    def require_use_in(self, format_name: str) -> None:
        """Refuse an option that this format would silently ignore."""
        for option, given, used_in in (
            ("`sample_frame`", self.sample_frame is not None, ("ang",)),
            ("`height`", self.height is not None, ("ang",)),
            ("`swelling`", self.swelling is not None, ("abaqus", "damask")),
            ("`mesh_only`", self.mesh_only, ("abaqus",)),
        ):
            if given and format_name not in used_in:
                names = " or ".join(used_in)
                raise InputError(f"{option} is for the {names} format, not for {format_name}.")
