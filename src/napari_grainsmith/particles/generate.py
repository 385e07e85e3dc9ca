"""One particle from a shell model and a grain model."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.machine import require_memory
from napari_grainsmith.data.notices import collect_warnings, warn
from napari_grainsmith.data.orientation_map import NMC_LAUE
from napari_grainsmith.data.progress import Progress, no_progress
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.settings import DEFAULT_GRAINS
from napari_grainsmith.grains.texture import Texture, named_texture
from napari_grainsmith.particles import grids
from napari_grainsmith.particles.particle import Particle
from napari_grainsmith.particles.selection import MARGINS, select_grains
from napari_grainsmith.particles.settings import DEFAULT_SHELL, GenerateSettings
from napari_grainsmith.shell.model import ShellModel, load_shell_model
from napari_grainsmith.shell.shape import Shell

ShellSource = ShellModel | str | os.PathLike[str]
GrainSource = GrainModel | str | os.PathLike[str]

# Each part has its own random numbers, so that changing the texture leaves the grains as they are.
_SHELL_STREAM, _GRAIN_STREAM, _TEXTURE_STREAM = range(3)
_BYTES_PER_SEED = 1500
_RADIUS_STEP = 1.2
_LEAST_RADIUS = 1e-3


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
class Recipe:
    """All that decides the particles of a data set."""

    settings: GenerateSettings
    shell: ShellModel
    grains: GrainModel

    @classmethod
    def of(
        cls, settings: GenerateSettings | None, shell: ShellSource, grains: GrainSource
    ) -> "Recipe":
        """Open the models, and give the shell model the data sheet's sizes."""
        chosen, shell_model = settings or GenerateSettings(), load_shell_model(shell)
        if chosen.d10 and chosen.d50 and chosen.d90:
            shell_model = shell_model.with_sizes(
                chosen.d10, chosen.d50, chosen.d90, chosen.sizes_by
            )
        return cls(chosen, shell_model, load_grain_model(grains))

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
        """The recipe in plain values, for manifests and particles' files."""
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
        length = self._grain_length(shell)
        extent = np.abs(shell.mesh(level=3)[0]).max(axis=0)
        extent += 0 if self.settings.surface == "clipped" else length
        seeds = self.grains.expected_seeds(shell.rough_bounds[1] + MARGINS[0] * length)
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
        clipped, rng = self.settings.surface == "clipped", self._rng(index, _GRAIN_STREAM)
        with collect_warnings() as warnings:
            self.grains.warn_if_beyond(shell.max_radius)
            length = self._grain_length(shell)
            chosen = select_grains(shell, self.grains, length, clipped, rng, threads, progress)
        orientations = self.texture.draw(chosen.centres, self._rng(index, _TEXTURE_STREAM))
        return Particle(
            shell,
            chosen.diagram,
            np.vstack([np.full(4, np.nan), orientations]),
            self.texture.laue,
            self.settings.surface,
            self.settings.voxel_size,
            chosen.reach,
            chosen.extent,
            {"index": index, **self.record, "rejected_shells": rejected, "warnings": warnings},
            particle_name(index),
        )

    def _rng(self, index: int, stream: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.settings.seed, spawn_key=(index, stream))
        return np.random.default_rng(sequence)

    def _shell(self, index: int) -> tuple[Shell, int]:
        return self.shell.draw_counted(self._rng(index, _SHELL_STREAM), self.settings.diameter)

    def _grain_length(self, shell: Shell) -> float:
        # A network takes a while to answer, so radii are rounded outwards and the answers kept.
        low, high = (math.log(max(r, _LEAST_RADIUS), _RADIUS_STEP) for r in shell.rough_bounds)
        steps = math.floor(low), math.ceil(high)
        for step in set(steps) - set(self._lengths):
            self._lengths[step] = self.grains.grain_length(_RADIUS_STEP**step)
        return max(self._lengths[step] for step in steps)

    @cached_property
    def _lengths(self) -> dict[int, float]:
        return {}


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
        Its size, surface, texture and seed.
    index
        Its number: this is the particle that `generate` writes under that number.
    shell
        A shell model, its file, a bundled name or ``sphere``.
    grains
        A grain model, its file or a bundled name.
    """
    require_between("particle's number", index, 0)
    recipe = Recipe.of(settings, shell, grains)
    recipe.warn_about_models()
    return recipe.particle(index, recipe.settings.workers, progress)
