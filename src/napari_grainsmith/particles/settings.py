"""The settings of particle generation."""

from dataclasses import asdict, dataclass
from typing import Any

from napari_grainsmith.data.checks import (
    make_plain,
    require_between,
    require_choice,
    require_positive,
)
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.settings import MAX_SPREAD, TEXTURES
from napari_grainsmith.shell.settings import BUNDLED_SHELLS, SIZE_WEIGHTINGS

DEFAULT_SHELL = BUNDLED_SHELLS[0]
SURFACES = ("grains", "clipped")
LENGTH_LIMITS = (1e-6, 1e6)  # µm: a picometre to a metre, so that only a mistake is refused
MOST_PARTICLES = 1_000_000  # a judgement: the manifest has a row for each, and is read whole


@dataclass(frozen=True)
class GenerateSettings:
    """How particles are generated. Lengths are in µm.

    Attributes
    ----------
    count
        The number of particles in a data set.
    diameter
        In µm, that of a sphere of the shell's volume. None draws it from the shell model.
    voxel_size
        In µm, of the labels that are written. It does not change which particle is drawn.
    surface
        ``grains`` keeps each whole grain whose centre of mass is inside the shell. ``clipped``
        cuts the grains at the shell.
    seed
        With its number in the data set, this alone decides a particle.
    texture
        ``random``, ``tangential`` or ``radial`` c-axes, or ``lath`` for c along each grain's
        shortest axis. None takes the grain model's texture, or ``random`` where it has none.
    texture_spread
        The width in degrees of any of those but ``random``.
    d10, d50, d90
        Diameters in µm from a data sheet, which replace the shell model's sizes.
    sizes_by
        Whether those are quantiles by ``volume`` or by ``number``.
    exact
        Keep the diagram as it is, with grains in several pieces.
    stream
        Write OME-Zarr in chunks, as is always done for very large grids. It implies ``exact``.
    workers
        How many cores of this computer to use. None uses all.
    scheduler
        The address of a dask.distributed scheduler, whose workers then do the work.
    with_uncertainty
        Draw each particle's grain model from the uncertainty of the fit, so that the particles
        differ as much as the sections allow.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(count=20, d10=6, d50=10, d90=15, surface="clipped")
    >>> settings.voxel_size
    0.05
    """

    count: int = 1
    diameter: float | None = None
    voxel_size: float = 0.05
    surface: str = SURFACES[0]
    seed: int = 0
    texture: str | None = None
    texture_spread: float | None = None
    d10: float | None = None
    d50: float | None = None
    d90: float | None = None
    sizes_by: str = SIZE_WEIGHTINGS[0]
    exact: bool = False
    stream: bool = False
    workers: int | None = None
    scheduler: str | None = None
    with_uncertainty: bool = False

    def __post_init__(self) -> None:
        make_plain(self, whole=("count", "seed", "workers"))
        require_between("number of particles", self.count, 1, MOST_PARTICLES)
        require_length("diameter", self.diameter)
        require_length("voxel size", self.voxel_size)
        require_choice("surface", self.surface, SURFACES)
        require_between("seed", self.seed, 0)
        require_choice("texture", self.texture, TEXTURES)
        require_between("texture's spread", self.texture_spread, 0, MAX_SPREAD)
        require_choice("weighting of sizes", self.sizes_by, SIZE_WEIGHTINGS)
        require_between("number of workers", self.workers, 1)
        if self.texture_spread is not None and self.texture in (None, "random"):
            raise InputError(
                "A texture's spread needs `texture='tangential'`, `texture='radial'` or "
                "`texture='lath'`."
            )
        self._check_sizes()

    def _check_sizes(self) -> None:
        sizes = [size for size in (self.d10, self.d50, self.d90) if size is not None]
        for size in sizes:
            require_length("data sheet's diameter", size)
        if sizes and self.diameter is not None:
            raise InputError("Give either `diameter` or `d10`, `d50` and `d90`, not both.")
        if len(sizes) in (1, 2):
            raise InputError("Give all three of `d10`, `d50` and `d90`.")

    def deciding(self) -> dict[str, Any]:
        """Give the settings that change a particle's files, and not only how they are made."""
        values = asdict(self)
        if not self.with_uncertainty:
            del values["with_uncertainty"]  # so that a data set from before it can be finished
        return {name: values[name] for name in values if name not in _NOT_DECIDING}


def require_length(name: str, value: float | None) -> None:
    """Refuse what cannot be a length in µm. ``None`` passes."""
    require_positive(name, value)
    require_between(f"{name} in µm", value, *LENGTH_LIMITS)


_NOT_DECIDING = ("count", "workers", "scheduler")
