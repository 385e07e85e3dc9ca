"""Which grains a particle keeps.

This is decided on a survey grid that depends on the grain model and the shell alone, so that one
seed is one particle at any voxel size.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import uint64

from napari_grainsmith.compute.kernels import kernel
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.grains.diagram import Diagram, Grid, voxelise
from napari_grainsmith.grains.geometry import GrainGeometry
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.statistics import Tally, tally_part
from napari_grainsmith.grains.surface import Surface
from napari_grainsmith.particles.grids import Clipper
from napari_grainsmith.shell.shape import Shell

# In grain lengths beyond the shell: how far seeds are drawn, how far out their grains are
# surveyed, and how much of the margin kept grains must leave free. Judgements: a wide
# margin costs seeds, so it is tried only where a narrow one fails. Changing any constant of the
# margins or the samples changes the particle of a given random seed.
MARGINS = (2.0, 3.0, 4.5)
_CONTENDING_SHARE = 0.75
_FREE_MARGIN = 0.5
# Judgements: about 125 samples locate a grain's centre, and a very fine core gets fewer.
_SAMPLES_PER_SPACING = 5
_MOST_SAMPLES_PER_MEAN_SPACING = 10
# Judgements that change no result: thick slabs take memory, and thin ones repeat the culling.
_SLAB_SAMPLES = 2**23
_THINNEST_SLAB = 32
# Columns of a seed's survey: its samples, their sum, and their greatest |z|, |y|, |x| and r².
_COUNT, _SUM, _EXTENT, _FARTHEST = 0, slice(1, 4), slice(4, 7), 7


@dataclass(frozen=True, eq=False)
class KeptGrains:
    """A diagram whose first ``len(centres)`` seeds are the particle's grains.

    Attributes
    ----------
    centres
        The centres of mass of the whole grains, in µm.
    reach
        The radius in µm of the ball that the seeds fill.
    extent
        About how far the particle reaches from its centre along z, y and x, in µm.
    geometry
        The grains' shapes and contacts, if they were asked for.
    """

    diagram: Diagram
    centres: np.ndarray
    reach: float
    extent: np.ndarray
    geometry: GrainGeometry | None


@dataclass(frozen=True, eq=False)
class _Survey:
    step: float
    whole: np.ndarray
    in_shell: np.ndarray
    tallies: list[Tally]

    @property
    def centres(self) -> np.ndarray:
        return self.step * self.whole[:, _SUM] / np.maximum(self.whole[:, _COUNT, None], 1)


def select_grains(
    shell: Shell,
    model: GrainModel,
    length: float,
    clipped: bool,
    rng: np.random.Generator,
    threads: int | None,
    progress: Progress,
    with_geometry: bool = False,
) -> KeptGrains:
    """Draw seeds around a shell, and keep the grains inside it, or those that it cuts as well.

    ``length`` is that of a typical grain at the surface, in µm.
    """
    for margin in MARGINS:
        progress("Placing seeds", 0.0)
        reach = shell.max_radius + margin * length
        diagram = _as_stored(model.sample(reach, rng, Surface.of_shell(shell)))
        beyond = np.linalg.norm(diagram.seeds, axis=1) - shell.radii(diagram.seeds)
        contending = beyond <= _CONTENDING_SHARE * margin * length
        step = _survey_step(model.in_sphere(shell.diameter / 2), reach)
        cutter = shell if clipped else None
        survey = _survey(diagram, contending, reach, step, cutter, with_geometry, threads, progress)
        kept = _centred_inside(shell, survey)
        farthest = step * math.sqrt(survey.whole[kept, _FARTHEST].max(initial=0))
        if kept.any() and farthest <= reach - _FREE_MARGIN * length:
            break
    else:
        if not kept.any():
            raise InputError(
                f"{model.name} gives no grain in a particle of {shell.diameter:.3g} µm. "
                "Choose another grain model, and check that lengths are in µm."
            )
        warn(
            f"Some grains of {model.name} reach many times further than the typical one. They end "
            f"at most {MARGINS[-1]:g} typical lengths outside the shell."
        )
    # Grains that lie wholly in the void leave the diagram.
    void = shell.radii(survey.centres + 1e-9 * step) * model.pores.void_share if model.pores else 0
    shows = (step * np.sqrt(survey.whole[:, _FARTHEST]) >= void) | ~contending
    shows |= not (kept & shows).any()
    kept &= shows
    if clipped:
        # Whole grains come first, so that both surfaces give a grain the same number.
        cut = (survey.in_shell[:, _COUNT] > 0) & ~kept & shows
        grains, others = np.r_[np.flatnonzero(kept), np.flatnonzero(cut)], np.zeros(0, int)
    else:
        # A seed that wins no sample would be a hole on a finer grid, so it leaves the diagram.
        wins = (survey.whole[:, _COUNT] > 0) | ~contending
        grains, others = np.flatnonzero(kept), np.flatnonzero(wins & ~kept & shows)
        if len(grains) == 1:
            warn(
                "A particle is no larger than its grains, so it is one whole grain, whatever its "
                "shell's size. `surface='clipped'` keeps the shell."
            )
    extents = (survey.in_shell if clipped else survey.whole)[grains, _EXTENT]
    extent = step * (extents.max(axis=0) + 1.0)
    geometry = GrainGeometry.of(Tally.joined(survey.tallies), grains + 1) if with_geometry else None
    ordered = diagram.subset(np.r_[grains, others])
    return KeptGrains(ordered, survey.centres[grains], reach, extent, geometry)


def _as_stored(diagram: Diagram) -> Diagram:
    """Round to single precision, which halves the file and makes it hold the particle exactly."""
    metrics = (diagram.metrics + diagram.metrics.transpose(0, 2, 1)) / 2
    arrays = diagram.seeds, metrics, diagram.weights
    return Diagram(*(array.astype(np.float32).astype(float) for array in arrays))


def _survey_step(model: GrainModel, reach: float) -> float:
    finest = float(model.at("spacing", np.linspace(0, reach, 65)).min())
    mean = (4 / 3 * math.pi * reach**3 / model.expected_seeds(reach)) ** (1 / 3)
    return max(finest / _SAMPLES_PER_SPACING, mean / _MOST_SAMPLES_PER_MEAN_SPACING)


def _centred_inside(shell: Shell, survey: _Survey) -> np.ndarray:
    present, centres = survey.whole[:, _COUNT] > 0, survey.centres
    kept = present & shell.contains(centres)
    if present.any() and not kept.any():
        kept[np.where(present, np.linalg.norm(centres, axis=1), np.inf).argmin()] = True
    return kept


def _survey(
    diagram: Diagram,
    contending: np.ndarray,
    reach: float,
    step: float,
    cutter: Shell | None,
    tallied: bool,
    threads: int | None,
    progress: Progress,
) -> _Survey:
    half = int(reach / step)
    side = 2 * half + 1
    numbers = np.arange(1, len(diagram) + 1) * contending
    whole, in_shell = np.zeros((2, len(diagram), _FARTHEST + 1), np.int64)
    ball, clipper = Clipper.of(Shell.sphere(2 * reach)), cutter and Clipper.of(cutter)
    thickness = max(_THINNEST_SLAB, _SLAB_SAMPLES // side**2)
    tallies = []
    for start in range(0, side, thickness):
        progress("Choosing grains", start / side)
        corner = (start - half, -half, -half)
        grid = Grid.box((min(thickness, side - start), side, side), step * np.array(corner), step)
        labels = voxelise(diagram, grid, labels=numbers, threads=threads)
        ball.clip(labels, grid)
        _add_samples(labels, corner, whole)
        tally = tally_part(labels, corner=corner) if tallied else None
        if clipper:
            clipper.clip(labels, grid)
            _add_samples(labels, corner, in_shell)
        if tally is not None:
            # The whole grains' shapes, with only the boundaries that the particle keeps.
            tallies.append(Tally(tally.moments, tally_part(labels).faces) if clipper else tally)
    return _Survey(step, whole, in_shell, tallies)


@kernel
def _add_samples(labels: np.ndarray, corner: tuple[int, int, int], surveys: np.ndarray) -> None:
    depth, height, width = labels.shape
    ends = np.empty(width, np.int64)
    for k in range(depth):
        for j in range(height):
            runs = 0
            for i in range(width - 1):
                ends[uint64(runs)] = i + 1
                runs += labels[k, j, uint64(i)] != labels[k, j, uint64(i + 1)]
            ends[runs] = width
            z, y, start = corner[0] + k, corner[1] + j, 0
            for end in ends[: runs + 1]:
                if labels[k, j, start]:
                    seed, count = uint64(labels[k, j, start] - 1), end - start
                    first, last = corner[2] + start, corner[2] + end - 1
                    x = max(abs(first), abs(last))
                    surveys[seed, 0] += count
                    surveys[seed, 1] += count * z
                    surveys[seed, 2] += count * y
                    surveys[seed, 3] += count * (first + last) // 2
                    surveys[seed, 4] = max(surveys[seed, 4], abs(z))
                    surveys[seed, 5] = max(surveys[seed, 5], abs(y))
                    surveys[seed, 6] = max(surveys[seed, 6], x)
                    surveys[seed, 7] = max(surveys[seed, 7], z * z + y * y + x * x)
                start = end
