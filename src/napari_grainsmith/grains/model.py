"""The grain model: how seeds and their markers are drawn within a particle."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.grains.markers import MarkedSeeds, MarkerNetwork, Seeds, pushed_apart
from napari_grainsmith.grains.pore_model import PoreModel
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.grains.texture import Texture
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import content_hash, write_archive

KIND = "grain-model"
# Version 2 added parameters, scalings and alternatives. Without them it is version 1.
# Version 3 added pores, and the texture's tie and neighbours.
FORMAT_VERSION = 3

# The diameter of a sphere of unit volume.
SPHERE_DIAMETER = (6 / np.pi) ** (1 / 3)
RATIOS = ("spacing", "stretch", "flatness")
SPREADS = ("tilt", "spread", "head_start", "jitter", "evenness")
PARAMETER_NAMES: tuple[str, ...] = RATIOS + SPREADS
SCALINGS = {
    "distance": "the distance from the centre",
    "share": "the share of the radius",
    "depth": "the depth below the surface",
}
# Normal draws are cut off here, so that no grain reaches without bound. This changes 0.3 % of them.
_LARGEST_DEVIATION = 3.0
_BYTES_PER_SEED = 2500  # an estimate: a seed's arrays, with the network's inputs and layers
# Of the seeds that matter, those that still would at this share of their size may move. The rest
# hold the pack in. A judgement, like the 1.5 spacings that are held at the edge of a ball.
_FREE_SHARE = 0.5

Profile = np.ndarray | float
"""A value at each of a model's ``distances``, or one value for the whole particle."""


@dataclass(frozen=True, eq=False)
class GrainModel:
    """A random grain architecture: the distribution of the 3D grains around a particle's centre.

    Get one from `fit_grains`, `design_grains` or `load_grain_model`.

    Attributes
    ----------
    name
        What messages and manifests call it.
    distances
        Where the profiles are given, in µm from the centre of a sphere of radius ``max_distance``.
        Profiles are interpolated between them, and constant beyond them.
    spacing
        The seeds' intensity is ``spacing ** -3``.
    stretch, flatness
        A seed's first axis, which is near the radius, over its second; and that over its third.
    tilt
        How far the first axis strays: the standard deviation, in each direction, of what is added
        to the radius's unit vector.
    spread, jitter
        Standard deviations of the logarithms of a seed's size, and of each of its axes.
    head_start
        The standard deviation of the weight r, in seed spacings.
    evenness
        How far seeds push each other apart, from 0 (not at all) to 1 (as in a foam).
    scaling
        What carries the profiles to a particle of another size or shape: the ``distance`` from the
        centre, the ``share`` of the radius, or the ``depth`` below the surface.
    follows_surface
        Whether first axes lie along the surface's normal, and not along the radius.
    max_distance
        The largest distance from the centre that the sections showed, or None for a design.
    occupancy
        The share of seeds that win any space.
    texture
        The distribution of the crystal orientations, where the sections had them.
    alternatives
        Other profiles that fit the sections about as well: draws from the fit's uncertainty.
    pores
        The distribution of the pores and the central void, or None for a dense particle.
    provenance
        Inputs, settings, seed, scores and warnings.

    References
    ----------
    Fuchs, L., Furat, O., Finegan, D. P., Allen, J., Usseglio-Viretta, F. L. E., Ozdogru, B.,
    Weddle, P. J., Smith, K. and Schmidt, V. (2025). Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial networks.
    Communications Materials 6. https://doi.org/10.1038/s43246-024-00728-5

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.load_grain_model("laths").save("laths.npz")
    >>> grainsmith.load_grain_model("laths.npz").summary()["flatness_profile"]
    [2.5]
    """

    name: str
    distances: np.ndarray
    spacing: np.ndarray
    stretch: np.ndarray
    network: MarkerNetwork | None = None
    max_distance: float | None = None
    occupancy: float = 1.0
    texture: Texture | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    tilt: Profile = 0.0
    flatness: Profile = 1.0
    spread: Profile = 0.0
    head_start: Profile = 0.0
    jitter: Profile = 0.0
    evenness: Profile = 0.0
    scaling: str = "distance"
    follows_surface: bool = False
    alternatives: tuple["GrainModel", ...] = ()
    pores: PoreModel | None = None

    def at(self, name: str, positions: Any) -> np.ndarray:
        """Read one of the `PARAMETER_NAMES` off its profile."""
        values = np.broadcast_to(getattr(self, name), self.distances.shape)
        if name in RATIOS:
            return np.exp(np.interp(positions, self.distances, np.log(values)))
        return np.interp(positions, self.distances, values)

    def positions(self, points: np.ndarray, surface: Surface | None) -> np.ndarray:
        """Give where on the profiles points lie, in a particle that has this surface."""
        if self.scaling == "distance" or surface is None or self.max_distance is None:
            return np.linalg.norm(points, axis=1)
        if self.scaling == "share":
            return self.max_distance * surface.shares(points)
        return self.max_distance - surface.depths(points)

    def in_sphere(self, radius: float) -> "GrainModel":
        """Lay the profiles out against the distance from the centre of a sphere of this radius."""
        if self.scaling == "distance" or self.max_distance is None:
            return self
        distances = self.distances + radius - self.max_distance
        if self.scaling == "share":
            distances = self.distances * radius / self.max_distance
        return replace(self, distances=distances, max_distance=radius, scaling="distance")

    def alternative(self, index: int) -> "GrainModel":
        """Give one of the models that fit the sections about as well."""
        chosen = self.alternatives[index]
        profiles = {
            name: getattr(chosen, name) for name in (*PARAMETER_NAMES, "distances", "scaling")
        }
        return replace(self, **profiles, alternatives=())

    def mean_stretch_at(self, distances: np.ndarray) -> np.ndarray:
        """Give the radial stretch of the average seed, the network's share included."""
        if self.network is None or self.max_distance is None:
            return self.at("stretch", distances)
        inputs = markers.typical_inputs().copy()
        ones = np.ones(len(inputs))
        added = []
        for distance in distances:
            inputs[:, -1] = markers.distance_input(distance / self.max_distance)
            log_scales = markers.markers(self.network(inputs), 0.0, 0.0, ones, 0.0)[0]
            added.append(markers.scales_stretch(log_scales).mean())
        return self.at("stretch", distances) * np.exp(added)

    def grain_length(self, distance: float) -> float:
        """Estimate the long diameter in µm of a typical grain at this distance from the centre."""
        stretch = float(self.mean_stretch_at(np.array([distance]))[0])
        flat = float(self.at("flatness", distance)) ** (1 / 3)
        longest = max(stretch ** (2 / 3), stretch ** (-1 / 3)) * flat
        # Of widely spread sizes, the large ones fill most of the space. The factors are judgements.
        longest *= np.exp(2 * self.at("spread", distance) + self.at("jitter", distance))
        size = SPHERE_DIAMETER * self.at("spacing", distance) / np.cbrt(self.occupancy)
        return float(size * longest)

    @property
    def grain_size(self) -> float:
        """The diameter in µm of a sphere with the mean grain volume."""
        radius = self.max_distance or 1.0
        volume = 4 / 3 * np.pi * radius**3 / (self.occupancy * self.expected_seeds(radius))
        return float(SPHERE_DIAMETER * np.cbrt(volume))

    def expected_seeds(self, radius: float) -> float:
        """Give the mean number of seeds within ``radius`` µm of the centre."""
        edges = np.linspace(0, radius, 257)
        shells = np.diff(4 / 3 * np.pi * edges**3)
        return float(np.sum(shells / self.at("spacing", (edges[1:] + edges[:-1]) / 2) ** 3))

    @property
    def neighbour_reach(self) -> float:
        """How far in µm seeds must be drawn beyond those that are used, as their neighbours."""
        interact = self.network is not None or np.any(self.evenness)
        return markers.NEIGHBOUR_REACH * float(self.spacing[-1]) if interact else 0.0

    def warn_if_beyond(self, radius: float) -> None:
        """Tell the user where the sections say little about a particle of this radius."""
        # The ratios are judgements: closer to 1, nearly every data set would be warned of.
        if self.scaling == "distance" and radius > 1.1 * (self.max_distance or np.inf):
            warn(
                f"The sections behind {self.name} reach {self.max_distance:.3g} µm from the "
                "centre, and a particle reaches further. Out there, its grains keep the size "
                "and shape of the outermost ones seen."
            )
        unlike = not 0.6 < radius / (self.max_distance or radius) < 1.1
        if unlike and self.provenance.get("scaling_decided") is False:
            warn(
                f"A particle is unlike those behind {self.name} in size, and their sections could "
                f"not tell how the core changes with size. It goes with {SCALINGS[self.scaling]}."
            )

    def draw_seeds(
        self,
        radius: float,
        rng: np.random.Generator,
        low: float = -np.inf,
        high: float = np.inf,
        surface: Surface | None = None,
        matters: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> Seeds:
        """Draw the seeds in a ball, or in the slab of it from z = low to high.

        ``matters`` tells from seeds' points and their grains' (n, 3) extents along z, y and x which
        are worth keeping. The rest are dropped before they cost time.
        """
        corner = np.array([max(low, -radius), -radius, -radius])
        extent = np.maximum([min(high, radius), radius, radius] - corner, 0)
        finest = self.spacing.min()
        expected = extent.prod() / finest**3
        require_memory(
            _BYTES_PER_SEED * expected / 2,
            f"Drawing about {expected / 2:.2g} grains",
            "Choose a smaller particle or larger grains, and check that lengths are in µm.",
        )
        draws = rng.random((rng.poisson(expected), 7))
        points = corner + extent * draws[:, :3]
        kept = np.linalg.norm(points, axis=1) < radius
        points, draws = points[kept], draws[kept]
        positions = self.positions(points, surface)
        spacing = self.at("spacing", positions)
        kept = draws[:, 3] < (finest / spacing) ** 3
        log_scales = self._log_scales(positions, draws[:, 4], rng)
        lengths = spacing[:, None] * np.exp(-log_scales / 2)
        if matters is not None:
            longest = np.maximum(np.maximum(lengths[:, 0], lengths[:, 1]), lengths[:, 2])
            kept &= matters(points, np.broadcast_to(longest[:, None], points.shape))

        points, draws, positions, spacing = (a[kept] for a in (points, draws, positions, spacing))
        frames = markers.radial_frames(
            self._axes(points, positions, surface, rng), np.pi * draws[:, 6]
        )
        head_starts = self.at("head_start", positions) * spacing
        weights = head_starts * _normal(draws[:, 5], head_starts) + 0.0  # not −0
        seeds = Seeds(points, draws[:, 4:6], positions, spacing, frames, log_scales[kept], weights)
        if matters is not None:
            seeds = seeds.subset(matters(points, seeds.extents))
        if np.any(self.evenness) and len(seeds.points):
            free = np.linalg.norm(seeds.points, axis=1) < radius - 1.5 * seeds.spacing
            if matters is not None:
                free &= matters(seeds.points, _FREE_SHARE * seeds.extents)
            evenness = self.at("evenness", seeds.positions)
            seeds = replace(seeds, points=pushed_apart(seeds, evenness, free))
        return seeds

    # A parameter that is not used draws no random numbers, so that older models draw as they did.

    def _log_scales(
        self, positions: np.ndarray, ranks: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        spread = self.at("spread", positions)
        # The second term keeps the mean volume, so that a wide rim does not invade an even core.
        log_size = spread * (_normal(ranks, spread) - 1.5 * spread)
        shape = markers.shape_scales(self.at("stretch", positions), self.at("flatness", positions))
        if np.any(self.jitter):
            own = _normal(rng.random(shape.shape), self.jitter) @ (np.eye(3) - 1 / 3)
            shape -= 2 * self.at("jitter", positions)[:, None] * own
        return shape - 2 * log_size[:, None]

    def _axes(
        self,
        points: np.ndarray,
        positions: np.ndarray,
        surface: Surface | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        axes = points / np.linalg.norm(points, axis=1, keepdims=True)
        if self.follows_surface and surface is not None:
            axes = surface.normals(points)
        if np.any(self.tilt):
            axes += self.at("tilt", positions)[:, None] * rng.standard_normal(axes.shape)
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return axes

    def mark(self, seeds: Seeds, chosen: np.ndarray) -> MarkedSeeds:
        """Prepare the seeds whose indices are ``chosen``. The rest serve as their neighbours."""
        own = seeds.subset(chosen)
        if self.network is None or self.max_distance is None or not len(chosen):
            return MarkedSeeds(own, None, np.zeros_like(own.points))
        inputs = markers.network_inputs(seeds, chosen, self.max_distance)
        return MarkedSeeds(own, inputs, markers.pushes(inputs, own.log_scales))

    def markers_of(self, marked: MarkedSeeds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each seed's diagonal of D, its weight r, and its shift in its own frame."""
        seeds = marked.seeds
        outputs = np.zeros((len(seeds.points), markers.OUTPUTS))
        if self.network is not None and marked.inputs is not None:
            outputs = self.network(marked.inputs)
        log_scales, weights, shifts = markers.markers(
            outputs, seeds.log_scales, seeds.weights, seeds.spacing, marked.push
        )
        return np.exp(log_scales), weights, shifts

    def diagram_of(self, seeds: Seeds, chosen: np.ndarray) -> Diagram:
        """Make the diagram of the seeds whose indices are ``chosen``."""
        marked = self.mark(seeds, chosen)
        scales, weights, shifts = self.markers_of(marked)
        frames = marked.seeds.frames
        points = marked.seeds.points + np.einsum("ni,nij->nj", shifts, frames)
        return Diagram(points, markers.metrics(frames, scales), weights)

    def sample(
        self, radius: float, rng: np.random.Generator, surface: Surface | None = None
    ) -> Diagram:
        """Draw the diagram of all seeds within ``radius`` µm of the centre."""
        margin = self.neighbour_reach * float(self.at("spacing", radius) / self.spacing[-1])
        seeds = self.draw_seeds(radius + margin, rng, surface=surface)
        return self.diagram_of(seeds, np.flatnonzero(np.linalg.norm(seeds.points, axis=1) < radius))

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides what the model draws."""
        return content_hash(*self.arrays().values(), document=self.header())

    def summary(self) -> dict[str, Any]:
        """Describe the model in plain numbers. The keys end in their units.

        ``grains_3d`` holds the inferred 3D grains with their 90 % intervals, and ``findings`` says
        in sentences what the sections decided and what they could not. A model that is not the
        unchanged result of a fit has neither.
        """
        outer = 0.7 * (self.max_distance or 0.0)  # about the middle of the rim
        return {
            "name": self.name,
            "origin": self.provenance.get("origin"),
            "grain_size_um": self.grain_size,
            "max_distance_um": self.max_distance,
            "distances_um": self.distances.round(3).tolist(),
            "grain_size_profile_um": (SPHERE_DIAMETER * self.spacing / np.cbrt(self.occupancy))
            .round(4)
            .tolist(),
            "radial_stretch_profile": self.mean_stretch_at(self.distances).round(2).tolist(),
            "flatness_profile": self.at("flatness", self.distances).round(2).tolist(),
            "size_spread_profile": self.at("spread", self.distances).round(3).tolist(),
            "axis_scatter_deg": round(float(np.degrees(np.arctan(self.at("tilt", outer)))), 1),
            "profiles_follow": self.scaling,
            "knobs": self.provenance.get("knobs", []),
            "axes_follow": "normal" if self.follows_surface else "radius",
            "texture": self.texture.description if self.texture else None,
            "pores": self.pores and self.pores.summary(),
            "pores_measured": self.provenance.get("pores_measured"),
            "grains_3d": self.provenance.get("grains_3d"),
            "findings": self.provenance.get("findings", []),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to an .npz file, which `load_grain_model` opens."""
        require_output(KIND, path)
        header = {"name": self.name, **self.header(), **self.provenance}
        write_archive(path, KIND, FORMAT_VERSION, header, self.arrays())

    def arrays(self) -> dict[str, np.ndarray]:
        """Name the profiles that are in use, the network's weights and the alternatives."""
        named = {"distances": self.distances, "spacing": self.spacing, "stretch": self.stretch}
        for name in PARAMETER_NAMES[2:]:
            if np.any(getattr(self, name) != getattr(GrainModel, name)):
                named[name] = np.atleast_1d(getattr(self, name)).astype(float)
        for index, (weight, bias) in enumerate(self.network.layers if self.network else ()):
            named |= {f"weight_{index}": weight, f"bias_{index}": bias}
        if self.alternatives:
            named["alternatives"] = np.array(
                [
                    [one.distances, *(one.at(name, one.distances) for name in PARAMETER_NAMES)]
                    for one in self.alternatives
                ],
                np.float32,
            )
        return named

    def header(self) -> dict[str, Any]:
        """Give what decides the draws, beside the arrays, in plain values."""
        optional = {
            "scaling": self.scaling != "distance" and self.scaling,
            "follows_surface": self.follows_surface,
            "alternative_scalings": [one.scaling for one in self.alternatives],
            "pores": self.pores and self.pores.to_dict(),
        }
        return {
            "max_distance_um": self.max_distance,
            "occupancy": self.occupancy,
            "texture": self.texture.to_dict() if self.texture else None,
            # Left out where unused, so that an older model keeps its fingerprint.
            **{key: value for key, value in optional.items() if value},
        }


def _normal(ranks: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """Give normal scores, or zeros where they would be multiplied by 0: SciPy is slow to import."""
    if not np.any(factor):
        return np.zeros_like(ranks)
    return np.clip(scipy.special.ndtri(ranks), -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
