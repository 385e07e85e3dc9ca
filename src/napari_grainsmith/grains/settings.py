"""The what-if knobs of a grain model, and the models that they alone define."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import require_between

STRETCH_LIMITS = (0.1, 10.0)


@dataclass(frozen=True)
class Knobs:
    """Changes to a grain model. A knob left at None changes nothing.

    Attributes
    ----------
    grain_size
        The diameter in µm of a sphere with the mean grain volume.
    radial_stretch
        How many times longer along the radius than across it the rim's grains are. 1 is equiaxed.
    core_radius
        The distance in µm from the centre within which grains are equiaxed. 0 removes the core.
    """

    grain_size: float | None = None
    radial_stretch: float | None = None
    core_radius: float | None = None

    def __post_init__(self) -> None:
        require_between("grain size in µm", self.grain_size, 1e-4, 1e5)
        require_between("radial stretch", self.radial_stretch, *STRETCH_LIMITS)
        require_between("core radius in µm", self.core_radius, 0)


DESIGNS = {
    "radial": Knobs(grain_size=0.6, radial_stretch=3.0, core_radius=0.0),
    "core-shell": Knobs(grain_size=0.6, radial_stretch=3.0, core_radius=2.0),
    "equiaxed": Knobs(grain_size=0.6, radial_stretch=1.0, core_radius=0.0),
}
BUNDLED_GRAINS = tuple(DESIGNS)
DEFAULT_GRAINS = "radial"
