"""The settings of ``segment-ebsd``."""

from dataclasses import dataclass

from napari_grainsmith.data.checks import make_plain, require_between, require_positive
from napari_grainsmith.data.errors import InputError


@dataclass(frozen=True)
class EbsdSettings:
    """How a map is divided into grains and particles.

    Attributes
    ----------
    tolerance
        Neighbouring points belong to one grain if their disorientation is under this, in degrees.
    min_size
        The smallest grain that is kept, in points of the map.
    symmetry
        The Laue class of the phases for which the file states none, or else of all phases.
    sample_frame, crystal_frame
        The frames that the file's angles are in, in place of the vendor's usual ones.
    whole_map
        Keep every grain in one section, and do not look for particles.
    keep_gaps
        Leave unindexed points, wild points and the points of dropped grains unlabelled.
    cut_height
        The cut's distance from the particle's centre in µm, where it is known.
    centre_x, centre_y
        The particle's centre in the map's coordinates in µm, in place of the one that is found.
    length_unit, angle_unit
        The units of the file's positions and angles, where they are not as it states.
    map_version
        ``"processed"`` or ``"raw"``, where an .h5oina file holds both. By default the processed.
    keep_pseudo_symmetry
        Do not correct the points that are off by a pseudo-symmetry, such as 60° about c in NMC.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.EbsdSettings(tolerance=10, symmetry="-3m", cut_height=1.5)
    >>> sections = grainsmith.segment_ebsd("map.ang", "grains.tif", settings)  # doctest: +SKIP
    """

    # Judgements: 5° is well above the noise of indexing and below most grain boundaries, and a
    # grain of under 5 points shows no shape.
    tolerance: float = 5.0
    min_size: int = 5
    symmetry: str | None = None
    sample_frame: str | None = None
    crystal_frame: str | None = None
    whole_map: bool = False
    keep_gaps: bool = False
    cut_height: float | None = None
    centre_x: float | None = None
    centre_y: float | None = None
    length_unit: str | None = None
    angle_unit: str | None = None
    map_version: str | None = None
    keep_pseudo_symmetry: bool = False

    def __post_init__(self) -> None:
        make_plain(self)
        require_positive("tolerance", self.tolerance)
        require_between("tolerance", self.tolerance, 0, 45)
        require_between("smallest grain size", self.min_size, 1)
        require_between("cut height", self.cut_height, 0)
        if (self.centre_x is None) != (self.centre_y is None):
            raise InputError("Give both `centre_x` and `centre_y`, or neither.")
        for coordinate in (self.centre_x, self.centre_y):
            require_between("centre's position in µm", coordinate, -1e9, 1e9)
