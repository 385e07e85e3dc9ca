"""A model's shells against measured particles or outlines.

Voxels round off corners and add noise of their own. So the shells are put through the same voxels
and the same measurement as the data, and only then are the two compared.
"""

from dataclasses import dataclass, replace

import cc3d
import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.fit_record import DESCRIPTORS, Contrast, FitRecord, rounded
from napari_grainsmith.shell.measure import in_threads
from napari_grainsmith.shell.model import ShellModel
from napari_grainsmith.shell.regions import find_regions
from napari_grainsmith.shell.sample import ShapeSample, fit_errors, measure_regions
from napari_grainsmith.shell.settings import ShellSettings
from napari_grainsmith.shell.shape import Shell

# Judgements of time against chance. Three shells a particle add a third to the sample's variance.
_SHELLS_PER_PARTICLE = 3
_SIMULATED_SHELLS = (400, 1500)
_MOST_CORRELATED = 2000  # more than the paper's 1,590 particles
_CUTS_PER_SHELL = 4  # a cut is cheaper than a shell, but cuts of one shell are alike
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples' fractions fill the range from 0 to 1 evenly
# By dimensions. A judgement: finer voxels hardly change a descriptor, and cost time.
_MOST_VOXELS_ACROSS = {3: 48, 2: 96}


def compare_with_sample(
    model: ShellModel, sample: ShapeSample, settings: ShellSettings, progress: Progress
) -> FitRecord:
    """Compare a model with a sample."""
    count = int(np.clip(_SHELLS_PER_PARTICLE * len(sample), *_SIMULATED_SHELLS))
    simulation = simulate(model, sample, count, settings.seed, progress)
    if not simulation.sample.resolved(settings.min_size).any():
        raise InputError(
            f"The shells of {model.name} would cover fewer than {settings.min_size} voxels of "
            f"{sample.inputs[0]['name']}. Check the voxel size, and that both are in µm."
        )
    if sample.dimensions == 2:
        simulated = as_seen(simulation.sample, sample)
    else:
        simulated = simulation.sample[simulation.sample.resolved(settings.min_size)]
    descriptors = {
        name: Contrast.between(
            sample.descriptors[name], sample.weights, simulated.descriptors[name], simulated.weights
        )
        for name in DESCRIPTORS
    }
    coefficients = _coefficients(sample, simulated, model.order) if sample.dimensions == 3 else []
    relative_errors = fit_errors(sample) / (sample.diameters[:, None] / 2)
    errors = [rounded(row, 4) for row in np.quantile(relative_errors, [0.1, 0.5, 0.9], axis=0).T]
    return FitRecord(
        sample.dimensions,
        len(sample),
        descriptors,
        coefficients,
        errors,
        count,
        simulation.rejected,
    )


def as_seen(cuts: ShapeSample, like: ShapeSample) -> ShapeSample:
    """Drop the simulated cuts that are smaller than the images of ``like`` show.

    The rest are weighted so that each pixel size keeps its share of the outlines. If none is left,
    the model is far too small, and all are kept to show that.
    """
    cut_offs, images = np.unique(like.cut_offs(cuts.spacings), return_inverse=True)
    seen = cuts.diameters > cut_offs[images]
    if not seen.any():
        return cuts
    above = np.array([cuts.weights[cuts.diameters > cut_off].sum() for cut_off in cut_offs])
    return replace(cuts[seen], weights=cuts.weights[seen] * above[0] / above[images[seen]])


def with_distance_correlation(
    record: FitRecord, sample: ShapeSample, order: int, seed: int
) -> FitRecord:
    """Add the paper's check that no coefficient depends on the first, which is the size."""
    if sample.dimensions == 2 or order == 0:
        return record
    import dcor  # slow: it compiles on import

    # Taking the rows in a random order leaves the pairs as they are.
    rows = np.random.default_rng(seed).permutation(len(sample))[:_MOST_CORRELATED]
    first, *others = np.ascontiguousarray(harmonics.fit_coefficients(sample.radii[rows], order).T)
    found = [dcor.distance_correlation(first, other) for other in others]
    by_chance = [dcor.distance_correlation(np.roll(first, 1), other) for other in others]
    return replace(
        record,
        distance_correlation=rounded(found, 3),
        chance_correlation=rounded([np.mean(by_chance)], 3)[0],
    )


def _coefficients(sample: ShapeSample, simulated: ShapeSample, order: int) -> list[Contrast]:
    measured, drawn = (harmonics.fit_coefficients(s.radii, order) for s in (sample, simulated))
    contrasts = []
    for n in range(order + 1):
        a, b = (rows[:, n * n : (n + 1) ** 2].ravel() for rows in (measured, drawn))
        contrasts.append(
            Contrast.between(a, np.repeat(sample.weights, 2 * n + 1), b, np.ones(len(b)))
        )
    return contrasts


@dataclass(frozen=True, eq=False)
class Simulation:
    """Drawn shells, and what an image would show of them, however small."""

    shells: list[Shell]
    rejected: int
    sample: ShapeSample
    parents: np.ndarray
    """For each row of the sample, the index of its shell."""


def simulate(
    model: ShellModel, like: ShapeSample, count: int, seed: int, progress: Progress
) -> Simulation:
    """Draw shells and image them as ``like`` was imaged: in 3D, or on random planes."""
    by_size = np.argsort(like.diameters)
    sizes = like.diameters[by_size]

    def draw(index: int) -> tuple[Shell, int, ShapeSample]:
        # With a stream for each shell, two similar models are given the same luck.
        rng = np.random.default_rng([seed, index])
        placement = rng.random(3)
        shell, rejected = model.draw_counted(rng)
        if like.dimensions == 3:
            similar = by_size[min(int(np.searchsorted(sizes, shell.diameter)), len(sizes) - 1)]
        else:
            # Any image may cut any particle. Evenly spread heights steady the glancing cuts' share.
            similar, placement[2] = rng.integers(len(like)), index * _GOLDEN_RATIO % 1
        part = image_of(shell, like.spacings[similar], placement)
        return shell, rejected, replace(part, spacings=like.spacings[np.full(len(part), similar)])

    drawn = in_threads(draw, range(count), progress, "Simulating shells")
    shells, rejected, parts = zip(*drawn, strict=True)
    parents = np.repeat(np.arange(count), [len(part) for part in parts])
    return Simulation(list(shells), sum(rejected), ShapeSample.joined(parts), parents)


def image_of(shell: Shell, spacing: np.ndarray, placement: np.ndarray) -> ShapeSample:
    """Voxelise a shell, or cuts of it, and measure that. ``placement`` is 3 shifts in [0, 1)."""
    dimensions = len(spacing)
    voxel = spacing * max(shell.diameter / spacing.max() / _MOST_VOXELS_ACROSS[dimensions], 1)
    low, high = shell.bounding_box()
    axes = [
        np.arange(start - (1 + shift) * step, stop + step, step)
        for start, stop, step, shift in zip(
            low[-dimensions:], high[-dimensions:], voxel, placement, strict=False
        )
    ]
    if dimensions == 3:
        image, regions = find_regions(_voxels(shell, *axes).astype(np.uint32))
        return measure_regions(image, regions, voxel)
    # A plane hits a particle in proportion to its depth, so each cut stands for a share of that.
    gap = (high[0] - low[0]) / _CUTS_PER_SHELL
    heights = low[0] + gap * (np.arange(_CUTS_PER_SHELL) + placement[2])
    cuts = _voxels(shell, heights, *axes).reshape(1, -1, len(axes[1]))
    image, regions = find_regions(cc3d.connected_components(cuts, out_dtype=np.uint32))
    outlines = measure_regions(image, regions, voxel)
    return replace(outlines, weights=outlines.weights * gap)


def _voxels(shell: Shell, *axes: np.ndarray) -> np.ndarray:
    return shell.contains(np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1))
