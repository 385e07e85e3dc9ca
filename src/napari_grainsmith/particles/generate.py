"""One particle from a shell model and a grain model."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_grainsmith.compute.memory import require_memory
from napari_grainsmith.data.checks import require_between, whole_number
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import NMC_LAUE
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.pores import Pores
from napari_grainsmith.grains.settings import DEFAULT_GRAINS
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.grains.texture import Texture, named_texture
from napari_grainsmith.particles import grids
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.particles.selection import MARGINS, KeptGrains, select_grains
from napari_grainsmith.particles.settings import DEFAULT_SHELL, GenerateSettings
from napari_grainsmith.shell.model import ShellModel, load_shell_model
from napari_grainsmith.shell.shape import Shell

ShellSource = ShellModel | str | os.PathLike[str]
GrainSource = GrainModel | str | os.PathLike[str]

# Each part has its own random numbers, so that changing the texture leaves the grains as they are.
_SHELL_STREAM, _GRAIN_STREAM, _TEXTURE_STREAM, _MODEL_STREAM, _PORE_STREAM = range(5)
_BYTES_PER_SEED = 1500  # an estimate: a seed's arrays and their copies, while grains are chosen
# Judgements: radii in µm are rounded outwards to powers of this step, from this least one on.
_RADIUS_STEP, _LEAST_RADIUS = 1.2, 1e-3


@dataclass(frozen=True)
class Footprint:
    """About how large a particle will be, known before its grains are drawn."""

    voxels: float
    seeds: float

    @property
    def seed_memory(self) -> float:
        """The bytes that its description takes to make."""
        return _BYTES_PER_SEED * self.seeds

    @property
    def memory(self) -> float:
        """The bytes that it takes to make and to draw in memory."""
        return self.seed_memory + grids.rendering_memory(self.voxels, self.seeds)


@dataclass(frozen=True, eq=False)
class DataSetPlan:
    """All that decides the particles of a data set."""

    settings: GenerateSettings
    shell: ShellModel
    grains: GrainModel

    @classmethod
    def of(
        cls, settings: GenerateSettings | None, shell: ShellSource, grains: GrainSource
    ) -> "DataSetPlan":
        """Open the models, and give the shell model the data sheet's sizes."""
        chosen, shell_model = settings or GenerateSettings(), load_shell_model(shell)
        if chosen.d10 and chosen.d50 and chosen.d90:
            shell_model = shell_model.with_sizes(
                chosen.d10, chosen.d50, chosen.d90, chosen.sizes_by
            )
        grain_model = load_grain_model(grains)
        if chosen.with_uncertainty and not grain_model.alternatives:
            raise InputError(
                f"{grain_model.name} holds no uncertainty to draw from. Only the result of "
                "a fit does, with the default preset. Fit it again, or leave out "
                "`with_uncertainty`."
            )
        return cls(chosen, shell_model, grain_model)

    @cached_property
    def texture(self) -> Texture:
        """The texture that was asked for, else the grain model's, else a random one."""
        own, kind = self.grains.texture, self.settings.texture
        if kind is None and own is not None:
            return own
        laue = NMC_LAUE if own is None else own.laue
        return named_texture(kind or "random", self.settings.texture_spread, laue)

    @cached_property
    def record(self) -> dict[str, Any]:
        """The plan in plain values, for manifests and particles' files."""
        models: dict[str, ShellModel | GrainModel] = {"shell": self.shell, "grains": self.grains}
        return {
            "seed": self.settings.seed,
            "settings": self.settings.deciding(),
            "models": {
                role: {
                    "name": model.name,
                    "sha256": model.fingerprint,
                    "origin": model.provenance.get("origin"),
                    "inputs": model.provenance.get("inputs", []),
                    **{
                        k: model.provenance[k] for k in ("design", "knobs") if k in model.provenance
                    },
                }
                for role, model in models.items()
            },
            "texture": self.texture.to_dict(),
        }

    def footprint(self, index: int) -> Footprint:
        """Estimate the size of one particle from its shell."""
        shell, _ = self._shell(index)
        model = self._model(index)[0].in_sphere(shell.diameter / 2)
        length = _grain_length(model, shell)
        extent = np.abs(shell.mesh(level=3)[0]).max(axis=0)
        extent += 0 if self.settings.surface == "clipped" else length
        seeds = model.expected_seeds(shell.rough_bounds[1] + MARGINS[0] * length)
        return Footprint(grids.voxels_within(extent, self.settings.voxel_size), seeds)

    def warn_about_models(self) -> None:
        """Give the warnings that hold for every particle."""
        self.shell.warn_about_sizes(self.settings.diameter)
        if self.settings.texture and self.grains.texture is not None:
            warn(f"The texture '{self.settings.texture}' replaces that of {self.grains.name}.")

    def particle(self, index: int, threads: int | None, progress: Progress) -> Particle:
        """Draw the particle with this number."""
        require_room_for_seeds(self.footprint(index))
        shell, rejected = self._shell(index)
        model, drawn = self._model(index)
        clipped, rng = self.settings.surface == "clipped", self._rng(index, _GRAIN_STREAM)
        with collect_warnings() as warnings:
            self.grains.warn_if_beyond(shell.max_radius)
            length = _grain_length(model.in_sphere(shell.diameter / 2), shell)
            chosen = select_grains(
                shell, model, length, clipped, rng, threads, progress, self.texture.needs_geometry
            )
            rng = self._rng(index, _PORE_STREAM)
            pores = _pores(model, shell, chosen, length, clipped, rng, threads)
        rng = self._rng(index, _TEXTURE_STREAM)
        orientations = self.texture.draw(chosen.centres, rng, chosen.geometry)
        return Particle(
            shell,
            chosen.diagram,
            np.vstack([np.full(4, np.nan), orientations]),
            self.texture.laue,
            self.settings.surface,
            self.settings.voxel_size,
            chosen.reach,
            chosen.extent,
            {
                "index": index,
                **self.record,
                **drawn,
                "rejected_shells": rejected,
                "warnings": warnings,
            },
            particle_name(index),
            pores,
        )

    def _rng(self, index: int, stream: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.settings.seed, spawn_key=(index, stream))
        return np.random.default_rng(sequence)

    def _shell(self, index: int) -> tuple[Shell, int]:
        return self.shell.draw_counted(self._rng(index, _SHELL_STREAM), self.settings.diameter)

    def _model(self, index: int) -> tuple[GrainModel, dict[str, int]]:
        """Give a particle's grain model, and a record of which alternative that is, if any."""
        if not self.settings.with_uncertainty:
            return self.grains, {}
        # Each is used once before any is used again.
        cycle, place = divmod(index, len(self.grains.alternatives))
        chosen = int(
            self._rng(cycle, _MODEL_STREAM).permutation(len(self.grains.alternatives))[place]
        )
        return self.grains.alternative(chosen), {"alternative": chosen}


def _pores(
    model: GrainModel,
    shell: Shell,
    grains: KeptGrains,
    length: float,
    clipped: bool,
    rng: np.random.Generator,
    threads: int | None,
) -> Pores | None:
    if model.pores is None:
        return None
    box, surface = (-grains.extent, grains.extent), Surface.of_shell(shell)
    # The smoothed surface leaves out the shell's bumps, and the tips of whole grains.
    beyond = -surface.depths(shell.mesh(level=3)[0]).min() + length * (0.25 if clipped else 0.75)
    drawn = model.pores.draw(grains.diagram, length, box, surface, rng, beyond, threads)
    # Single precision halves the file, which then holds the pores exactly.
    return Pores(drawn.astype(np.float32).astype(float), model.pores.void_share)


def _grain_length(model: GrainModel, shell: Shell) -> float:
    # The particle of a given random seed depends on this rounding, so it has to stay.
    low, high = (math.log(max(r, _LEAST_RADIUS), _RADIUS_STEP) for r in shell.rough_bounds)
    return max(
        model.grain_length(_RADIUS_STEP**step) for step in (math.floor(low), math.ceil(high))
    )


def particle_name(index: int) -> str:
    """Name a particle's files, without their suffixes."""
    return f"particle_{index:04d}"


def require_room_for_seeds(footprint: Footprint) -> None:
    """Refuse a particle of more grains than the memory holds."""
    require_memory(
        footprint.seed_memory,
        f"A particle of about {footprint.seeds:.2g} grains",
        "Choose a smaller particle or larger grains, and check that lengths are in µm.",
    )


def generate_particle(
    settings: GenerateSettings | None = None,
    index: int = 0,
    *,
    shell: ShellSource = DEFAULT_SHELL,
    grains: GrainSource = DEFAULT_GRAINS,
    progress: Progress = no_progress,
) -> Particle:
    """Draw one particle as its continuous description. `Particle.render` gives its voxels.

    Parameters
    ----------
    settings
        Its diameter in µm, surface, texture and seed.
    index
        Its number: this is the particle that `generate` writes under that number.
    shell
        A shell model, its file, a bundled name or ``sphere``.
    grains
        A grain model, its file or a bundled name.
    progress
        Called with the stage and the fraction done. Raise `Cancelled` from it to stop.

    Returns
    -------
    Particle
        It has no voxels, so it can be drawn at any voxel size.

    References
    ----------
    Fuchs, L., Furat, O., Finegan, D. P., Allen, J., Usseglio-Viretta, F. L. E., Ozdogru, B.,
    Weddle, P. J., Smith, K. and Schmidt, V. (2025). Generating multi-scale Li-ion battery cathode
    particles with radial grain architectures using stereological generative adversarial networks.
    Communications Materials 6. https://doi.org/10.1038/s43246-024-00728-5

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> settings = grainsmith.GenerateSettings(diameter=2, seed=1)
    >>> particle = grainsmith.generate_particle(settings, grains="laths")
    >>> round(particle.summary()["shell_diameter_um"], 2)
    2.0
    """
    index = whole_number("index", index)
    require_between("particle's index", index, 0)
    plan = DataSetPlan.of(settings, shell, grains)
    plan.warn_about_models()
    return plan.particle(index, plan.settings.workers, progress)
