"""What the grains of a synthetic particle are like."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import require_between, require_choice, require_positive

CORE_RULES = ("distance", "share", "depth")
GUIDES = ("radius", "normal")
# Spheres dropped at random jam at 0.38 of the volume, a hard core of 0.72, and ever more slowly.
MAX_HARD_CORE = 0.68


@dataclass(frozen=True)
class Population:
    """A second kind of crystal, mixed in at random.

    Attributes
    ----------
    share
        Of the nuclei, by number.
    speed
        How many times faster they grow than the others.
    stretch, flatness
        As in `Material`.
    """

    share: float
    speed: float = 1.0
    stretch: float = 1.0
    flatness: float = 1.0

    def __post_init__(self) -> None:
        require_between("share of the second population", self.share, 0, 1)
        for name in ("speed", "stretch", "flatness"):
            require_positive(f"{name} of the second population", getattr(self, name))


@dataclass(frozen=True)
class Material:
    """How crystals start and grow. Neighbours hinder them, so the grains' own ratios differ.

    Attributes
    ----------
    grain_size
        The diameter in µm of a sphere of the mean volume per nucleus.
    stretch
        The speed along the long axis over that along the middle one.
    flatness
        The speed along the middle axis over that along the short one. Rods have only stretch,
        plates only flatness, and laths both. The spin about the long axis is random.
    size_spread
        The standard deviation of the logarithm of a crystal's speed.
    hard_core
        The least distance between nuclei, in grain sizes, with space stretched as the grains are.
    latest_birth
        When the last crystal starts, in the time that growing by one grain size takes. The most
        even sizes come with a hard core, and with this and ``size_spread`` near 0.
    axis_scatter
        Of the long axes about their guide, in radians in each direction.
    guide
        What the long axes follow: the ``radius``, or the ``normal`` of the particle's surface.
    size_gradient
        The grain size at the surface over that at the centre.
    core, core_rule
        Nuclei in the core grow alike in all directions. It ends at a ``distance`` in µm from the
        centre, at a ``share`` of the way to the surface, or at a ``depth`` in µm below it.
    second
        Another kind of crystal among these, or None.
    """

    grain_size: float
    stretch: float = 1.0
    flatness: float = 1.0
    size_spread: float = 0.08
    hard_core: float = 0.0
    latest_birth: float = 0.25
    axis_scatter: float = 0.15
    guide: str = "radius"
    size_gradient: float = 1.0
    core: float = 0.0
    core_rule: str = "distance"
    second: Population | None = None

    def __post_init__(self) -> None:
        for name in ("grain_size", "stretch", "flatness", "size_gradient"):
            require_positive(name.replace("_", " "), getattr(self, name))
        for name in ("size_spread", "latest_birth", "axis_scatter", "core"):
            require_between(name.replace("_", " "), getattr(self, name), 0)
        require_between("hard core", self.hard_core, 0, MAX_HARD_CORE)
        require_choice("guide", self.guide, GUIDES)
        require_choice("core rule", self.core_rule, CORE_RULES)
