"""The settings of the effective diffusivity. Light to import."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import make_plain, require_between
from napari_grainsmith.particles.settings import require_length

# The solver was run over these ranges. Beyond them it converges ever more slowly.
RATIO_LIMITS = (1e-4, 1.0)
RESISTANCE_LIMITS = (1e-3, 1e3)


@dataclass(frozen=True)
class DiffusivitySettings:
    """How `effective_diffusivity` is solved for.

    Attributes
    ----------
    c_axis_ratio
        A crystal's diffusivity along its c-axis over that across it (in-plane), from 0.0001 to 1.
        The default is an example, and no measured constant.
    boundary_resistance
        In µm: a grain boundary hinders diffusion as much as this length of crystal does in-plane.
        0 for none, or from 0.001 to 1,000.
    element_size
        In µm. None gives about 150 quadratic elements a grain.
    workers
        How many cores of this computer to use. None uses all.
    scheduler
        The address of a dask.distributed scheduler, whose workers then do the work.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.DiffusivitySettings(boundary_resistance=0.1).c_axis_ratio
    0.01
    """

    c_axis_ratio: float = 0.01
    boundary_resistance: float = 0.0
    element_size: float | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        make_plain(self, whole=("workers",))
        require_between("ratio along the c-axis to across it", self.c_axis_ratio, *RATIO_LIMITS)
        if self.boundary_resistance != 0:
            name = "boundaries' resistance in µm, unless it is 0,"
            require_between(name, self.boundary_resistance, *RESISTANCE_LIMITS)
        require_length("element size", self.element_size)
        require_between("number of workers", self.workers, 1)

    def deciding(self) -> dict[str, float | None]:
        """Give the settings that change a result."""
        return {
            "c_axis_ratio": float(self.c_axis_ratio),
            "boundary_resistance_um": float(self.boundary_resistance),
            "element_size_um": self.element_size and float(self.element_size),
        }
