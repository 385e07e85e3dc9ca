"""The settings of a CT segmentation."""

from dataclasses import dataclass, replace

from napari_grainsmith.data.checks import (
    make_plain,
    require_between,
    require_choice,
    require_positive,
)
from napari_grainsmith.data.errors import InputError

PRESETS = ("default", "paper")
KINDS = ("auto", "grey", "phases", "labels")
CONTRASTS = ("auto", "bright", "dark")

# In voxels, from Fuchs et al., as are the defaults of `min_size` and `min_sphericity`.
PAPER_BLUR = 1.8
# In voxels. Judgements: the first two bound the overlap that chunks need, and a smaller chunk would
# be nearly all overlap.
MAX_BLUR = 20.0
MAX_CRACK_WIDTH = 16
MIN_CHUNK_SIZE = 32


@dataclass(frozen=True)
class CtSettings:
    """How a CT volume or a 2D image is split into particles. The defaults adapt to the scan.

    Attributes
    ----------
    voxel_size
        In µm, one number or (z, y, x). It replaces the size that the file states.
    active_value
        The particles' value in a volume that is already split into phases.
    kind
        What the voxels hold: ``grey`` levels, ``phases`` or particle ``labels``.
    contrast
        Whether the particles are ``bright`` or ``dark`` against the pores.
    preset
        ``paper`` gives the published steps: a blur of 1.8 voxels and one Otsu threshold, with no
        pore or crack filled.
    blur
        The Gaussian's σ in voxels of the finest axis. None chooses it from the noise.
    threshold
        One grey level for the whole volume. None finds it, and follows a brightness gradient.
    neck_ratio
        Two touching bodies are one particle where the neck between them is wider than this share
        of the smaller one. Lower it to split less.
    min_size, min_sphericity
        A piece with fewer voxels, or less round, joins a neighbour or is dropped if it has none.
    crack_width
        Open cracks of up to this many voxels are filled. 0 fills none, and None finds the width
        from the scan.
    keep_pores
        Leave closed pores unfilled.
    keep_border
        Keep the particles that the border cuts. The table marks them.
    whole_volume
        Do not look for air around the specimen or for a current collector.
    dataset, raw_shape, raw_dtype
        Passed to ``read_volume``.
    chunk_size
        Work in chunks of at most this many voxels along each axis. None does so only where the
        volume is large.
    workers
        How many chunks this computer works on at once. None fits it to the cores and memory.
    scheduler
        The address of a Dask scheduler whose workers see the output's folder.

    References
    ----------
    The ``paper`` preset follows:

    Fuchs et al. (2025), "Generating multi-scale Li-ion battery cathode particles with radial grain
    architectures using stereological generative adversarial networks", Communications Materials 6.
    https://doi.org/10.1038/s43246-024-00728-5

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.CtSettings(voxel_size=0.398, active_value=1)
    >>> particles = grainsmith.segment_ct("phases.tif", "labels.tif", settings)  # doctest: +SKIP
    """

    voxel_size: float | tuple[float, ...] | None = None
    active_value: int | None = None
    kind: str = KINDS[0]
    contrast: str = CONTRASTS[0]
    preset: str = PRESETS[0]
    blur: float | None = None
    threshold: float | None = None
    # A judgement, which benchmarks/ct_segmentation.py scores. It trades splitting one particle
    # against joining two.
    neck_ratio: float = 0.97
    min_size: int = 10
    min_sphericity: float = 0.5
    crack_width: int | None = None
    keep_pores: bool = False
    keep_border: bool = False
    whole_volume: bool = False
    dataset: str | None = None
    raw_shape: tuple[int, ...] | None = None
    raw_dtype: str | None = None
    chunk_size: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        make_plain(self, whole=("crack_width", "chunk_size", "workers"))
        sizes = self.voxel_size if isinstance(self.voxel_size, tuple) else [self.voxel_size]
        for size in sizes:
            require_positive("voxel size", size)
        require_choice("kind of volume", self.kind, KINDS)
        require_choice("contrast", self.contrast, CONTRASTS)
        require_choice("preset", self.preset, PRESETS)
        require_between("blur", self.blur, 0, MAX_BLUR)
        require_between("active value", self.active_value, -1e38, 1e38)
        require_between("threshold", self.threshold, -1e38, 1e38)
        require_between("neck ratio", self.neck_ratio, 0, 1)
        require_between("smallest size", self.min_size, 1)
        require_between("smallest sphericity", self.min_sphericity, 0, 1)
        require_between("crack width", self.crack_width, 0, MAX_CRACK_WIDTH)
        require_between("chunk size", self.chunk_size, MIN_CHUNK_SIZE)
        require_between("number of workers", self.workers, 1)
        if self.active_value is not None and self.threshold is not None:
            raise InputError(
                "Give `active_value` for phases or `threshold` for grey levels, not both."
            )
        if self.kind != "auto" and self._implied_kind not in (None, self.kind):
            given = "`active_value`" if self.threshold is None else "`threshold`"
            raise InputError(
                f"{given} does not go with `kind='{self.kind}'`. Leave one of them out."
            )

    @property
    def _implied_kind(self) -> str | None:
        if self.active_value is not None:
            return "phases"
        return None if self.threshold is None else "grey"

    @property
    def stated_kind(self) -> str | None:
        """What the voxels hold, where these settings tell."""
        return self._implied_kind if self.kind == "auto" else self.kind

    def with_preset(self) -> "CtSettings":
        """Spell the preset out in the other fields."""
        if self.preset != "paper":
            return self
        blur = PAPER_BLUR if self.blur is None else self.blur
        return replace(self, blur=blur, keep_pores=True, crack_width=0)
