"""The grain model: how seeds and their markers are drawn around a particle's centre."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.machine import require_memory
from napari_grainsmith.data.notices import warn
from napari_grainsmith.grains import markers
from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.grains.markers import MarkerNetwork, Seeds
from napari_grainsmith.grains.texture import Texture
from napari_grainsmith.io.atomic import require_writable
from napari_grainsmith.io.stored import content_hash, read_archive, reading, write_archive

KIND = "grain-model"
FORMAT_VERSION = 1

# The diameter of a sphere of unit volume.
SPHERE_DIAMETER = (6 / np.pi) ** (1 / 3)
# Within this many seed spacings lie a seed's twelve nearest seeds, nearly always.
NEIGHBOUR_REACH = 1.8
_BYTES_PER_SEED = 2500


@dataclass(frozen=True, eq=False)
class MarkedSeeds:
    """Seeds with all that is needed to compute their markers, a row for each."""

    points: np.ndarray
    frames: np.ndarray
    spacing: np.ndarray
    base_scales: np.ndarray
    push: np.ndarray
    inputs: np.ndarray | None


@dataclass(frozen=True, eq=False)
class GrainModel:
    """A random grain architecture. Get one from `fit_grains`, `design_grains` or a file.

    Attributes
    ----------
    name
        What messages and manifests call it.
    distances, spacing, stretch
        Profiles against the distance from the centre in µm, linear in their logarithms between
        the ``distances`` and constant beyond them. The seeds' intensity is ``spacing ** -3``.
        ``stretch`` is the radial stretch before the network's own changes.
    max_distance
        The largest distance from the centre that the sections showed, or None for a design.
    occupancy
        The share of seeds that win any space.
    texture
        The law of the crystal orientations, where the sections had them.
    provenance
        Inputs, settings, seed, scores and warnings.
    tilt
        How far the seeds' axes stray from the radius: the standard deviation, in each direction,
        of what is added to the radius's unit vector.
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
    tilt: float = 0.0

    def spacing_at(self, distance: Any) -> np.ndarray:
        """Give the seeds' spacing in µm."""
        return np.exp(np.interp(distance, self.distances, np.log(self.spacing)))

    def stretch_at(self, distance: Any) -> np.ndarray:
        """Give the profile's radial stretch."""
        return np.exp(np.interp(distance, self.distances, np.log(self.stretch)))

    def mean_stretch_at(self, distances: np.ndarray) -> np.ndarray:
        """Give the radial stretch of the average seed, the network's share included."""
        if self.network is None or self.max_distance is None:
            return self.stretch_at(distances)
        rng = np.random.default_rng(0)
        points = rng.uniform(-6, 6, (12**3, 3))
        seeds = Seeds(points, rng.random((12**3, 2)), np.zeros(12**3), points)
        inner = np.flatnonzero(np.abs(seeds.points).max(axis=1) < 6 - NEIGHBOUR_REACH)
        ones = np.ones(len(inner))
        frames = markers.radial_frames(seeds.points[inner], seeds.spin[inner])
        inputs = markers.network_inputs(seeds, inner, frames, ones, ones)
        added = []
        for distance in distances:
            inputs[:, -1] = markers.distance_input(distance / self.max_distance)
            log_scales = markers.markers(self.network(inputs), 0.0, ones, 0.0)[0]
            added.append(markers.scales_stretch(log_scales).mean())
        return self.stretch_at(distances) * np.exp(added)

    def grain_length(self, distance: float) -> float:
        """Estimate a grain's long diameter in µm at this distance from the centre."""
        stretch = float(self.mean_stretch_at(np.array([distance]))[0])
        longest = max(stretch ** (2 / 3), stretch ** (-1 / 3))
        size = SPHERE_DIAMETER * self.spacing_at(distance) / np.cbrt(self.occupancy)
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
        return float(np.sum(shells / self.spacing_at((edges[1:] + edges[:-1]) / 2) ** 3))

    def warn_if_beyond(self, radius: float) -> None:
        """Tell the user where a particle reaches clearly further out than the sections did."""
        if self.max_distance is not None and radius > 1.1 * self.max_distance:
            warn(
                f"The sections behind {self.name} reach {self.max_distance:.3g} µm from the "
                "centre, and a particle reaches further. Out there, its grains keep the size "
                "and shape of the outermost ones seen."
            )

    def draw_seeds(
        self, radius: float, rng: np.random.Generator, low: float = -np.inf, high: float = np.inf
    ) -> Seeds:
        """Draw the Poisson process in a ball, or in the slab of it from z = low to high."""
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
        distance = np.linalg.norm(points, axis=1)
        kept = (distance < radius) & (draws[:, 3] < (finest / self.spacing_at(distance)) ** 3)
        axes = points[kept] / distance[kept, None]
        if self.tilt:
            axes += rng.normal(0, self.tilt, axes.shape)
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return Seeds(points[kept], draws[kept, 4:6], np.pi * draws[kept, 6], axes)

    def mark(self, seeds: Seeds, chosen: np.ndarray) -> MarkedSeeds:
        """Prepare the seeds whose indices are ``chosen``. The rest serve as their neighbours."""
        points = seeds.points[chosen]
        distance = np.linalg.norm(points, axis=1)
        frames = markers.radial_frames(seeds.axes[chosen], seeds.spin[chosen])
        spacing = self.spacing_at(distance)
        base_scales = markers.stretch_scales(self.stretch_at(distance))
        push, inputs = np.zeros_like(points), None
        if self.network is not None and self.max_distance is not None and len(points):
            reach = distance / self.max_distance
            inputs = markers.network_inputs(seeds, chosen, frames, spacing, reach)
            push = markers.pushes(inputs, base_scales)
        return MarkedSeeds(points, frames, spacing, base_scales, push, inputs)

    def markers_of(self, marked: MarkedSeeds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each seed's diagonal of D, its weight r, and its shift in its own frame."""
        outputs = np.zeros((len(marked.points), markers.OUTPUTS))
        if self.network is not None and marked.inputs is not None:
            outputs = self.network(marked.inputs)
        log_scales, weights, shifts = markers.markers(
            outputs, marked.base_scales, marked.spacing, marked.push
        )
        return np.exp(log_scales), weights, shifts

    def diagram_of(self, seeds: Seeds, chosen: np.ndarray) -> Diagram:
        """Make the diagram of the seeds whose indices are ``chosen``."""
        marked = self.mark(seeds, chosen)
        scales, weights, shifts = self.markers_of(marked)
        points = marked.points + np.einsum("ni,nij->nj", shifts, marked.frames)
        return Diagram(points, markers.metrics(marked.frames, scales), weights)

    def sample(self, radius: float, rng: np.random.Generator) -> Diagram:
        """Draw the diagram of all seeds within ``radius`` µm of the centre."""
        margin = 0.0 if self.network is None else NEIGHBOUR_REACH * float(self.spacing_at(radius))
        seeds = self.draw_seeds(radius + margin, rng)
        return self.diagram_of(seeds, np.flatnonzero(np.linalg.norm(seeds.points, axis=1) < radius))

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides what the model draws."""
        return content_hash(*self.arrays().values(), document=self._parameters())

    def summary(self) -> dict[str, Any]:
        """Describe the model in plain numbers."""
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
            "axis_scatter_deg": round(float(np.degrees(np.arctan(self.tilt))), 1),
            "texture": self.texture.description if self.texture else None,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a NumPy archive."""
        require_model_file(path)
        header = {"name": self.name, **self._parameters(), **self.provenance}
        write_archive(path, KIND, FORMAT_VERSION, header, self.arrays())

    def arrays(self) -> dict[str, np.ndarray]:
        """Name the profiles and the network's weights."""
        named = {"distances": self.distances, "spacing": self.spacing, "stretch": self.stretch}
        if self.tilt:
            named["tilt"] = np.array([self.tilt])
        for index, (weight, bias) in enumerate(self.network.layers if self.network else ()):
            named |= {f"weight_{index}": weight, f"bias_{index}": bias}
        return named

    def _parameters(self) -> dict[str, Any]:
        return {
            "max_distance_um": self.max_distance,
            "occupancy": self.occupancy,
            "texture": self.texture.to_dict() if self.texture else None,
        }


def require_model_file(path: str | os.PathLike[str]) -> None:
    """Refuse a name that a grain model cannot be written under."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: a grain model is a NumPy archive. End its name with .npz.")
    require_writable(path)


def model_from_arrays(name: str, arrays: dict[str, np.ndarray], **fields: Any) -> GrainModel:
    """Rebuild a model from what `GrainModel.arrays` gave."""
    depth = sum(key.startswith("weight_") for key in arrays)
    layers = tuple((arrays[f"weight_{index}"], arrays[f"bias_{index}"]) for index in range(depth))
    profiles = arrays["distances"], arrays["spacing"], arrays["stretch"]
    network, tilt = MarkerNetwork(layers) if layers else None, float(arrays.get("tilt", [0])[0])
    return GrainModel(name, *profiles, network, tilt=tilt, **fields)


def read_grain_model(path: str | os.PathLike[str]) -> GrainModel:
    """Read a file that `GrainModel.save` wrote."""
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    with reading(path, KIND):
        for stamp in ("kind", "format_version", "grainsmith_version", "name"):
            del header[stamp]
        texture = header.pop("texture")
        model = model_from_arrays(
            Path(path).name,
            arrays,
            max_distance=header.pop("max_distance_um"),
            occupancy=float(header.pop("occupancy")),
            texture=Texture.from_dict(texture) if texture else None,
            provenance=header,
        )
        _check_values(model)
    return model


def _check_values(model: GrainModel) -> None:
    positive = np.concatenate(
        [model.spacing, model.stretch, [model.occupancy, model.max_distance or 1.0]]
    )
    finite = all(np.isfinite(array).all() for array in (positive, *model.arrays().values()))
    ordered = (np.diff(model.distances) > 0).all()
    if not (finite and ordered and (positive > 0).all() and model.tilt >= 0):
        raise ValueError("impossible values")
    model.spacing_at(0.0)
    model.mean_stretch_at(model.distances[:1])  # raises where shapes do not fit together
