"""A 2D cut through one particle, with a label per grain."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_grainsmith.data.checks import plain, point, require_between
from napari_grainsmith.data.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
QUATERNION_COLUMNS = ["qw", "qx", "qy", "qz"]
BUNGE_COLUMNS = ["phi1_deg", "Phi_deg", "phi2_deg"]
# In µm. Judgements: far beyond any microscope, and small enough that no area or volume overflows.
_PIXEL_SIZES = (1e-6, 1e6)
_FARTHEST = 1e9


@dataclass(frozen=True, eq=False)
class Section:
    """One particle's cut, on square pixels.

    Attributes
    ----------
    labels
        (y, x) integers, with 0 for the background and for gaps.
    pixel_size
        In µm.
    centre
        The particle's centre (y, x) in µm, in the map's coordinates.
    origin
        Where pixel (0, 0) has its centre, (y, x) in µm, in the map's coordinates.
    height
        The cut's distance from the particle's centre in µm, or None where it is not known. A
        virtual cut's has a sign: it is the cut's z, as seen from the centre.
    orientations
        Each grain's mean orientation as a quaternion (w, x, y, z), in the row of its label. NaN
        where unknown, and for grains of another Laue class than ``laue``. None for a plain label
        image.
    laue
        The Laue class of the main phase, or None.
    cut_by_edge
        True where the particle runs off the map, so that its centre is uncertain.
    frames
        The ``sample`` and ``crystal`` frames that the map's angles were taken to be in.
    name, path
        What messages call the section, and the file that it came from, if any.
    measurements
        What the map said of each grain, of any phase, indexed by label: ``phase``, ``laue``,
        ``points``, ``spread_deg`` and the quaternion. None for a plain label image.
    pixel_orientations
        (y, x, 4) measured quaternions of a freshly segmented map, corrected for pseudo-symmetry.
        NaN where unindexed or filled. They are not saved.
    provenance
        The map's name and hash, and the settings that it was segmented with. Its ``indexing``
        holds the ``hit_rate`` within the particle, and the shares of the particle's points that
        were ``measured``, ``corrected``, ``filled`` and ``left_empty``.
    side_known
        True where a positive ``height`` is the cut's z, and not only a distance. A negative one
        always is. Otherwise the c-axes decide on which side of the cut the centre lies.
    changes
        (y, x) what segmenting did to each pixel of a freshly segmented map: 0 nothing, 1 filled
        where it was unindexed, 2 replaced where it was misindexed, 3 corrected for
        pseudo-symmetry, and 4 left empty though it is solid. It is not saved.
    pores
        (y, x) booleans, true in the particle's pores and in its central void. A pixel that has a
        grain is never a pore. None where they are not known, as for a plain label image.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> section = grainsmith.section_from_labels([[1, 1, 2], [1, 1, 2]], 0.5, centre=(0.25, 0.5))
    >>> section.labels.shape, section.pixel_size, section.centre
    ((2, 3), 0.5, (0.25, 0.5))
    """

    labels: np.ndarray
    pixel_size: float
    centre: tuple[float, float]
    origin: tuple[float, float] = (0.0, 0.0)
    height: float | None = None
    orientations: np.ndarray | None = None
    laue: str | None = None
    cut_by_edge: bool = False
    frames: dict[str, str] = field(default_factory=dict)
    name: str = "section"
    path: Path | None = None
    measurements: "pd.DataFrame | None" = None
    pixel_orientations: np.ndarray | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    side_known: bool = False
    changes: np.ndarray | None = None
    pores: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("origin", "centre"):
            object.__setattr__(self, name, point(name, getattr(self, name), "yx"))
        for name in ("pixel_size", "height"):
            if not isinstance(value := getattr(self, name), float):
                object.__setattr__(self, name, plain(value))
        if isinstance(self.labels, list | tuple):
            object.__setattr__(self, "labels", np.array(self.labels))
        if np.ndim(self.labels) != 2 or self.pixel_size is None:
            raise InputError(f"{self.name} needs a 2D image for `labels`, and a `pixel_size`.")
        require_lengths(self.name, self.pixel_size, self.centre, self.origin, self.height)
        if self.pores is not None:
            if np.shape(self.pores) != self.labels.shape:
                raise InputError(f"The `pores` of {self.name} must have the shape of its `labels`.")
            pores = np.zeros(self.labels.shape, bool)  # takes no memory where nothing is written
            at = np.nonzero(self.pores)
            pores[at] = self.labels[at] == 0
            object.__setattr__(self, "pores", pores)

    @property
    def corner(self) -> np.ndarray:
        """Where pixel (0, 0) lies as seen from the particle's centre, (y, x) in µm."""
        return np.subtract(self.origin, self.centre)


def require_section(section: Any) -> None:
    """Refuse a file's name or a list where one section is needed."""
    if not isinstance(section, Section):
        raise InputError(
            f"`section` must be a Section, not a {type(section).__name__}. Open a file with "
            "load_section, or choose one from the list that segment_ebsd gives."
        )


def require_lengths(
    name: str,
    pixel_size: float | None,
    centre: tuple[float, float] | None,
    origin: tuple[float, float],
    height: float | None,
) -> None:
    """Refuse lengths that are no numbers, or are beyond the limits. None passes."""
    require_between(f"pixel size of {name} in µm", pixel_size, *_PIXEL_SIZES)
    for what, lengths in (("centre", centre or ()), ("origin", origin), ("cut height", [height])):
        for length in lengths:
            require_between(f"{what} of {name} in µm", length, -_FARTHEST, _FARTHEST)


def orientations_by_label(
    measurements: "pd.DataFrame", laue: str | None, largest: int
) -> np.ndarray:
    """Put the quaternion of each grain of this Laue class in the row of its label."""
    if laue is not None and "laue" in measurements:
        measurements = measurements[measurements["laue"].fillna(laue) == laue]
    return measurements[QUATERNION_COLUMNS].reindex(range(largest + 1)).to_numpy(float, copy=True)
