"""The settings of ``validate``, and the words of its verdicts."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import make_plain, require_between, require_positive
from napari_grainsmith.data.errors import InputError

AGREES, DIFFERS, INCONCLUSIVE = "agrees", "differs", "inconclusive"
WHOLE = "whole"
"""The zone of a comparison that is not confined to the core, the middle or the rim."""


@dataclass(frozen=True)
class ValidationSettings:
    """How the measured data are read, and how the model is drawn.

    Attributes
    ----------
    pixel_size
        The label images' pixel or voxel size in µm, in place of what their files say.
    symmetry
        The EBSD maps' Laue class, in place of what their files say.
    heights
        Each section's distance from its particle's centre in µm. A height of None is estimated.
    seed
        The same seed gives the same report.
    no_correlation
        Leave out a shell model's distance correlation, whose library takes long to start.
    no_discriminator
        Leave out a grain model's second opinion, which needs torch and takes longest.
    gaps_are_pores
        Take a label image's zeros within the particle as pores. By default they are filled.

    Examples
    --------
    The first section is central, and the height of the second is to be estimated:

    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.ValidationSettings(heights=[0, None], no_discriminator=True).heights
    (0, None)
    """

    pixel_size: float | None = None
    symmetry: str | None = None
    heights: tuple[float | None, ...] | None = None
    seed: int = 0
    no_correlation: bool = False
    no_discriminator: bool = False
    gaps_are_pores: bool = False

    def __post_init__(self) -> None:
        make_plain(self, whole=("seed",))
        require_positive("pixel size", self.pixel_size)
        require_between("seed", self.seed, 0)
        if not isinstance(self.heights, tuple | None):
            raise InputError(
                f"`heights` must list a height for each section, not {self.heights!r}."
            )
        for height in self.heights or ():
            require_between("cut height", height, 0)
