"""The knobs, bundled designs, textures and 3D measures of grain models. Light to import."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import make_plain, require_between

STRETCH_LIMITS = (0.1, 10.0)  # a judgement: longer grains need ever more seeds around a particle

TEXTURES = ("random", "tangential", "radial", "lath")
DEFAULT_SPREAD = 15.0  # degrees. A judgement: a clear texture, but not a perfect one
LATH_SPREAD = 5.0  # degrees. A judgement: a lath's faces are its crystal's, so its c-axis is sharp
MAX_SPREAD = 90.0
# Judgements: with more of either, a particle falls apart.
MOST_POROSITY, LARGEST_VOID = 0.5, 0.9


@dataclass(frozen=True)
class Knobs:
    """Changes to a grain model. A knob left at None changes nothing.

    Attributes
    ----------
    grain_size
        The diameter in µm of a sphere with the mean grain volume.
    radial_stretch
        How many times faster the rim's grains grow along the radius than across it, from 0.1 to
        10. 1 is equiaxed.
    core_radius
        The distance in µm from the centre within which grains are equiaxed. 0 removes the core.
    flatness
        How many times faster the rim's grains grow in width than in thickness, from 1 to 10.
        1 gives rods. More gives laths, or plates where the radial stretch is 1.
    size_spread
        The standard deviation of the logarithm of the grains' diameters, by volume: 0.03 as in a
        foam, 0.13 for random nuclei, 0.5 for very wide sizes.
    porosity
        The pores' share of the volume outside the central void, from 0 to 0.5. A model's own
        profile from core to rim is scaled. New pores lie at the junctions of grains.
    pore_size
        The pores' median diameter by volume, in µm. New pores have half the grain size.
    void_share
        The central void's radius over the particle's, from 0 (no void) to 0.9.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> knobs = grainsmith.Knobs(grain_size=0.4, radial_stretch=2)
    >>> grainsmith.design_grains(knobs=knobs).summary()["radial_stretch_profile"]
    [2.0]
    """

    grain_size: float | None = None
    radial_stretch: float | None = None
    core_radius: float | None = None
    flatness: float | None = None
    size_spread: float | None = None
    porosity: float | None = None
    pore_size: float | None = None
    void_share: float | None = None

    def __post_init__(self) -> None:
        make_plain(self)
        require_between("grain size in µm", self.grain_size, 1e-4, 1e5)
        require_between("radial stretch", self.radial_stretch, *STRETCH_LIMITS)
        require_between("core radius in µm", self.core_radius, 0)
        require_between("flatness", self.flatness, 1, 10)
        require_between("size spread", self.size_spread, 0.03, 0.55)  # within `_SIZE_SPREADS`
        require_between("porosity (0.04 is 4 %)", self.porosity, 0, MOST_POROSITY)
        require_between("pore size in µm", self.pore_size, 1e-4, 1e5)
        require_between("void's share of the radius", self.void_share, 0, LARGEST_VOID)


# Round numbers that illustrate each kind of architecture. They are not fitted to any material.
DESIGNS = {
    "radial": Knobs(grain_size=0.6, radial_stretch=3.0, core_radius=0.0),
    "core-shell": Knobs(grain_size=0.6, radial_stretch=3.0, core_radius=2.0),
    "equiaxed": Knobs(grain_size=0.6, radial_stretch=1.0, core_radius=0.0),
    "laths": Knobs(grain_size=0.6, radial_stretch=2.5, core_radius=0.0, flatness=2.5),
}
BUNDLED_GRAINS = tuple(DESIGNS)
DEFAULT_GRAINS = "radial"

# The zones and measures of a fit's 3D grains. The zones are a judgement: the rim stops short of the
# surface, which cuts grains.
ZONES = {"core": (0.0, 0.35), "rim": (0.55, 0.8)}
"""Fractions of the radius within which a grain's centre lies."""
MEASURES = {
    "d10_um": "d10 (µm)",
    "d50_um": "d50 (µm)",
    "d90_um": "d90 (µm)",
    "long_over_middle": "Long / middle",
    "middle_over_short": "Middle / short",
    "boundary_per_um": "Boundary (1/µm)",
    "angle_deg": "Angle to the radius (°)",
}
