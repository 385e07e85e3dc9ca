"""Crystal orientations for generated grains: against the radius, the grain and its neighbours."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_between, require_choice
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES, NMC_LAUE
from napari_grainsmith.data.rotations import (
    angle_between_lines,
    composed,
    from_bunge,
)
from napari_grainsmith.grains.disorientations import Disorientations
from napari_grainsmith.grains.geometry import GrainGeometry
from napari_grainsmith.grains.settings import DEFAULT_SPREAD, LATH_SPREAD, MAX_SPREAD, TEXTURES
from napari_grainsmith.grains.shape_tie import ShapeTie, unit
from napari_grainsmith.io.limits import LENGTHS, require_within
from napari_grainsmith.sections.section import Section
from napari_grainsmith.sections.side import (
    radii_and_c_axes,
    texture_strength,
)

_MEASURED, _LATH = "measured", "lath"
CUBIC = ("m-3", "m-3m")
_NAMED_QUANTILES = 2000  # a judgement: leaves out 0.025 % of the angles at each end
# Judgements: more zones and quantiles show more detail, and each rests on fewer grains.
_MEASURED_QUANTILES, _GRAINS_PER_ZONE, _MOST_ZONES = 50, 100, 8
_FEWEST_GRAINS = 10  # as few as a section may have for a fit
_MOST_STORED_ZONES, _MOST_STORED_QUANTILES = 100, 10_000  # a judgement, far beyond the above


@dataclass(frozen=True, eq=False)
class Texture:
    """The distribution of the angle between c-axis and radius, by distance from the centre.

    Without a ``tie``, the c-axis's direction around the radius and the crystal's rotation about
    it are uniform.

    Attributes
    ----------
    kind
        ``random``, ``tangential``, ``radial``, ``measured``, or ``lath``, whose angles are from
        each grain's shortest axis.
    distances
        (k,) rising distances from the particle's centre in µm. The angles are interpolated
        between them, and stay as they are beyond the first and the last.
    angles
        (k, m) evenly spaced quantiles of the angle at each distance, in degrees from 0 to 90.
    laue
        The crystal's Laue class.
    spread
        In degrees, for ``tangential``, ``radial`` and ``lath``.
    grains
        How many grains a measured texture was learnt from.
    tie
        How the crystals lie against their grains' own axes, where the maps show that they do.
    neighbours
        The boundaries' disorientations, where they are not those of independent grains.
    """

    kind: str
    distances: np.ndarray
    angles: np.ndarray
    laue: str = NMC_LAUE
    spread: float | None = None
    grains: int | None = None
    tie: ShapeTie | None = None
    neighbours: Disorientations | None = None

    @property
    def needs_geometry(self) -> bool:
        """Whether the orientations depend on more than the grains' places."""
        return self.kind == _LATH or self.tie is not None or self.neighbours is not None

    @property
    def description(self) -> str:
        """One line that says which texture this is."""
        if self.kind == _MEASURED:
            return (
                f"measured on {self.grains} grains, c-axis at a median of "
                f"{np.median(self.angles):.0f}° to the radius"
                + ", tied to the grains' shapes" * (self.tie is not None)
                + ", with the measured disorientations" * (self.neighbours is not None)
            )
        if self.kind == _LATH:
            return f"c-axis along each lath's shortest axis, spread {self.spread:g}°"
        if self.spread is None:
            return self.kind
        return f"c-axis {self.kind}, spread {self.spread:g}°"

    def draw(
        self, centres: np.ndarray, rng: np.random.Generator, geometry: GrainGeometry | None = None
    ) -> np.ndarray:
        """Draw an orientation for each grain.

        Parameters
        ----------
        centres
            (n, 3) positions (z, y, x) in µm from the particle's centre.
        rng
            The source of randomness.
        geometry
            The grains' shapes and contacts. Without them, only the angles to the radius are right.

        Returns
        -------
        numpy.ndarray
            (n, 4) quaternions (w, x, y, z) that rotate crystal vectors into the image's frame.
        """
        centres = np.asarray(centres, float)
        if geometry is None or not self.needs_geometry:
            return self._about(centres, rng)
        if self.tie is None:
            drawn = self._about(geometry.axes[:, 2] if self.kind == _LATH else centres, rng)
        else:
            axes = self.tied_c_axes(self.tie, centres, geometry, rng)
            drawn = self.tie.orientations(axes, geometry.axes[:, 0], self.laue, rng)
        if self.neighbours is None:
            return drawn
        guides = np.stack([unit(centres), geometry.axes[:, 0], geometry.axes[:, 2]], axis=1)
        return self.neighbours.matched(drawn, guides, geometry, self.laue, rng)

    def tied_c_axes(
        self, tie: ShapeTie, centres: np.ndarray, geometry: GrainGeometry, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw (z, y, x) c-axes under a tie, with this texture's angles to the radius."""
        distances = np.linalg.norm(centres, axis=1)
        zones = np.searchsorted((self.distances[1:] + self.distances[:-1]) / 2, distances)
        return tie.c_axes(centres, geometry, zones, partial(self._quantile, distances), rng)

    def _about(self, guides: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        z, y, x = guides.T
        level, sense, around, spin = rng.random((len(z), 4)).T
        tilt = np.radians(self._quantile(np.sqrt(z * z + y * y + x * x), level))
        tilt = np.where(sense < 0.5, tilt, np.pi - tilt)
        against_z = np.column_stack([2 * np.pi * around, tilt, 2 * np.pi * spin])
        z_to_radius = np.column_stack(
            [np.arctan2(x, -y), np.arctan2(np.hypot(x, y), z), np.zeros_like(z)]
        )
        return composed(from_bunge(z_to_radius), from_bunge(against_z))

    def to_dict(self) -> dict[str, Any]:
        """Give plain values for JSON, which `from_dict` reads."""
        common = {"kind": self.kind, "laue": self.laue, "description": self.description}
        if self.kind != _MEASURED:
            return {**common, "spread_deg": self.spread}
        return {
            **common,
            "grains": self.grains,
            "distances_um": self.distances.tolist(),
            "angle_quantiles_deg": self.angles.tolist(),
            # Left out where unused, so that an older model keeps its fingerprint.
            **({"tie": self.tie.to_dict()} if self.tie else {}),
            **({"neighbours": self.neighbours.to_dict()} if self.neighbours else {}),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Texture":
        """Rebuild a texture from `to_dict`. Damaged values raise ``ValueError``."""
        require_choice("Laue class", str(stored["laue"]), LAUE_CLASSES)
        if stored["kind"] != _MEASURED:
            return named_texture(str(stored["kind"]), stored["spread_deg"], stored["laue"])
        distances = np.array(stored["distances_um"], float)
        angles = np.array(stored["angle_quantiles_deg"], float)
        zones, quantiles = angles.shape
        require_between("number of zones in a texture", zones, 1, _MOST_STORED_ZONES)
        require_between("number of quantiles in a texture", quantiles, 1, _MOST_STORED_QUANTILES)
        require_within("texture's distance in µm", distances, 0, LENGTHS[1])
        require_within("texture's angle in degrees", angles, 0, 90)
        if distances.shape != (zones,) or (np.diff(distances) < 0).any():
            raise ValueError("the stored texture is damaged")
        tie, neighbours = stored.get("tie"), stored.get("neighbours")
        return cls(
            _MEASURED,
            distances,
            angles,
            stored["laue"],
            grains=int(stored["grains"]),
            tie=None if tie is None else ShapeTie.from_dict(tie),
            neighbours=None if neighbours is None else Disorientations.from_dict(neighbours),
        )

    def _quantile(self, distance: np.ndarray, level: np.ndarray) -> np.ndarray:
        levels = _levels(self.angles.shape[1])
        angle = np.zeros_like(level)
        for row, only_this in zip(self.angles, np.eye(len(self.distances)), strict=True):
            angle += np.interp(distance, self.distances, only_this) * np.interp(level, levels, row)
        return angle


def named_texture(kind: str, spread: float | None = None, laue: str = NMC_LAUE) -> Texture:
    """Make a texture without data.

    Parameters
    ----------
    kind
        ``random``, ``tangential`` (the c-axis across the radius), ``radial`` (along it) or
        ``lath`` (along the grain's shortest axis).
    spread
        The width σ in degrees, 15 unless given, or 5 for ``lath``. A c-axis δ away from the ideal
        has a density on the sphere in proportion to exp(−δ² / 2σ²). ``random`` ignores it.
    laue
        The crystal's Laue class.

    Returns
    -------
    Texture
    """
    require_choice("texture", kind, TEXTURES)
    require_between("texture spread in degrees", spread, 0, MAX_SPREAD)
    require_choice("Laue class", laue, LAUE_CLASSES)
    levels = _levels(_NAMED_QUANTILES)
    if kind == "random":
        return Texture(kind, np.zeros(1), np.degrees(np.arccos(1 - levels))[None], laue)
    usual = LATH_SPREAD if kind == _LATH else DEFAULT_SPREAD
    spread = usual if spread is None else float(spread)
    width = max(spread, 1e-9)
    edges = np.linspace(0, min(90, 6 * width), _NAMED_QUANTILES + 1)
    away = (edges[1:] + edges[:-1]) / 2
    ring = (np.cos if kind == "tangential" else np.sin)(np.radians(away))
    mass = np.cumulative_sum(ring * np.exp(-0.5 * (away / width) ** 2), include_initial=True)
    deviations = np.interp(levels, mass / mass[-1], edges)
    angles = 90 - deviations[::-1] if kind == "tangential" else deviations
    return Texture(kind, np.zeros(1), angles[None], laue, spread)


def fit_texture(sections: Sequence[Section]) -> Texture | None:
    """Learn the angle between c-axis and radius, by distance from the centre.

    Parameters
    ----------
    sections
        Cuts through particles. Those without orientations are passed over.

    Returns
    -------
    Texture or None
        None where there are no orientations, or too few.
    """
    oriented = [section for section in sections if section.orientations is not None]
    if not oriented:
        return None
    laue = Counter(section.laue or NMC_LAUE for section in oriented).most_common(1)[0][0]
    if laue in CUBIC:
        warn(f"A cubic crystal ({laue}) has no single c-axis, so orientations will be random.")
        return named_texture("random", laue=laue)
    measured = []
    for section in oriented:
        if (section.laue or NMC_LAUE) == laue:
            measured.append(radii_and_c_axes(section))
            _warn_of_wrong_frame(section.name, *measured[-1])
        else:
            warn(f"{section.name} is not of Laue class {laue}, so its orientations are left out.")
    radii, axes = (np.concatenate(part) for part in zip(*measured, strict=True))
    if len(radii) < _FEWEST_GRAINS:
        warn(f"Only {len(radii)} grains have an orientation: too few to learn a texture from.")
        return None
    distances, angles = np.linalg.norm(radii, axis=1), angle_between_lines(radii, axes)
    zone_count = int(np.clip(len(radii) // _GRAINS_PER_ZONE, 1, _MOST_ZONES))
    zones = np.array_split(np.argsort(distances), zone_count)
    levels = _levels(_MEASURED_QUANTILES)
    return Texture(
        _MEASURED,
        np.array([np.median(distances[zone]) for zone in zones]),
        np.array([np.quantile(angles[zone], levels, method="hazen") for zone in zones]).round(2),
        laue,
        grains=len(radii),
    )


def _levels(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _warn_of_wrong_frame(name: str, radii: np.ndarray, axes: np.ndarray) -> None:
    # Vendors' sample frames differ by swaps and reversals of x and y.
    others = max(
        texture_strength(radii, axes[:, order] * [z_sense, y_sense, 1])
        for order in ([0, 1, 2], [0, 2, 1])
        for z_sense in (1, -1)
        for y_sense in (1, -1)
    )
    # The margins are judgements. They keep chance from giving this warning for a random texture.
    if others > 1.25 * texture_strength(radii, axes) + 3.5:
        warn(
            f"The c-axes of {name} follow the radius far better in another sample frame, so the "
            "texture is probably wrong. Check the instrument's setting, and segment the map again "
            "with `sample_frame`."
        )
