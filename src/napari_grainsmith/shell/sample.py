"""The radius functions of many particles, or of many outlines."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_grainsmith.data.checks import require_between
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.stored import content_hash, input_record
from napari_grainsmith.shell import harmonics
from napari_grainsmith.shell.descriptors import outline_descriptors, shape_descriptors
from napari_grainsmith.shell.fit_record import LEFT_OUT_REASONS
from napari_grainsmith.shell.harmonics import circle_directions, sphere_grid
from napari_grainsmith.shell.inputs import (
    LabelSource,
    Slab,
    as_sources,
    border_weights,
    open_labels,
    whole_particles,
)
from napari_grainsmith.shell.measure import in_batches
from napari_grainsmith.shell.regions import Regions, radius_functions
from napari_grainsmith.shell.settings import MAX_ORDER, ShellSettings
from napari_grainsmith.shell.shape import Shell, equivalent_diameter

# By dimensions. Judgements: an outline shows less than a particle, so more of them are needed.
_FEWEST = {3: 5, 2: 30}
_ENOUGH = {3: 100, 2: 300}
_MOST = 20_000  # their radii take 100 MB, and chance then leaves a KS distance under 0.01
_LEAST_STAR_FIT = 0.5  # a judgement: lumpy particles fill far more, and hollow or joined ones less
# Judgements of when a warning is worth reading.
_WELL_RESOLVED = 10  # voxels across
_SAME_VOXELS = 1.1  # the coarsest image's voxel over the finest's
_BORDER_SHIFT = 0.04  # of the outlines' mean diameter
_FEW_ODD_SHAPES = 0.05  # regions that are not star-shaped, over those that are used


@dataclass(frozen=True, eq=False)
class ShapeSample:
    """A row for each particle, or for each outline in 2D. Lengths are in µm."""

    radii: np.ndarray
    diameters: np.ndarray
    """Of the ball, or the disc, with as many voxels."""
    weights: np.ndarray
    spacings: np.ndarray
    """The voxel that each was measured on: (n, 3), or (n, 2)."""
    inputs: list[dict[str, Any]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, rows: np.ndarray | slice) -> "ShapeSample":
        columns = (self.radii, self.diameters, self.weights, self.spacings)
        radii, diameters, weights, spacings = (column[rows] for column in columns)
        return ShapeSample(radii, diameters, weights, spacings, self.inputs)

    @property
    def dimensions(self) -> int:
        return self.spacings.shape[1]

    @property
    def noun(self) -> str:
        return "particles" if self.dimensions == 3 else "outlines"

    def resolved(self, min_size: int) -> np.ndarray:
        """Tell which have at least ``min_size`` voxels."""
        return self.diameters > diameters_of(min_size - 0.5, self.spacings)

    def cut_offs(self, spacings: np.ndarray) -> np.ndarray:
        """Give the diameter under which images with these pixels would have shown no outline.

        Every particle has small cuts too. So where the outlines stop, in pixels or in µm, the
        segmentation has dropped the rest.
        """
        pixels = (self.diameters / diameters_of(1, self.spacings)) ** 2
        in_microns = np.min(diameters_of(pixels - 0.5, self.spacings))
        return np.maximum(diameters_of(pixels.min() - 0.5, spacings), in_microns)

    @cached_property
    def descriptors(self) -> dict[str, np.ndarray]:
        describe = shape_descriptors if self.dimensions == 3 else outline_descriptors
        return {"diameter_um": self.diameters, **describe(self.radii)}

    @classmethod
    def joined(cls, parts: Sequence["ShapeSample"]) -> "ShapeSample":
        return cls(
            np.concatenate([part.radii for part in parts]),
            np.concatenate([part.diameters for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.spacings for part in parts]),
            [record for part in parts for record in part.inputs],
        )


def measure_regions(
    image: np.ndarray, regions: Regions, spacing: np.ndarray, rotations: np.ndarray | None = None
) -> ShapeSample:
    """Measure regions of a (z, y, x) image. A ``spacing`` of two numbers means a single plane."""
    directions = sphere_grid().directions if len(spacing) == 3 else circle_directions()
    voxel = spacing if len(spacing) == 3 else np.array([1, *spacing])
    radii = radius_functions(image, regions, voxel, directions, rotations)
    diameters = diameters_of(regions.counts, spacing)
    return ShapeSample(radii, diameters, np.ones(len(radii)), np.tile(spacing, (len(radii), 1)))


def diameters_of(counts: Any, spacing: np.ndarray) -> np.ndarray:
    """Give the diameter of the ball, or the disc, of so many voxels of this (..., 2 or 3) size."""
    sizes = counts * spacing.prod(axis=-1)
    return equivalent_diameter(sizes) if spacing.shape[-1] == 3 else 2 * np.sqrt(sizes / np.pi)


def star_shaped(sample: ShapeSample) -> np.ndarray:
    """Tell which fill enough of their radius function for it to stand for them."""
    powers = sample.radii**sample.dimensions
    star = powers @ sphere_grid().weights if sample.dimensions == 3 else powers.mean(axis=1)
    fill = (sample.diameters / 2) ** sample.dimensions / star
    return (fill >= _LEAST_STAR_FIT) & (fill <= 1 / _LEAST_STAR_FIT)


def read_sample(
    labels: LabelSource | Sequence[LabelSource], settings: ShellSettings, progress: Progress
) -> ShapeSample:
    """Measure the whole particles of label images, which must be all 3D or all 2D."""
    sources = as_sources(labels)
    rng = np.random.default_rng(settings.seed)
    parts: list[ShapeSample] = []
    for i, source in enumerate(sources):
        step = part_of(progress, i / len(sources), (i + 1) / len(sources))
        step("Reading labels", 0)
        volume = open_labels(source, settings.voxel_size)
        if parts and volume.data.ndim != parts[0].dimensions:
            raise InputError(
                f"{parts[0].inputs[0]['name']} is {parts[0].dimensions}D and {volume.name} is "
                f"{volume.data.ndim}D. Give volumes or cross-sections, not both."
            )
        parts.append(_measure_volume(volume, settings, rng, step))
    sample = ShapeSample.joined(parts)
    _require_enough(sample)
    _warn_of_weaknesses(sample)
    return sample[np.sort(rng.permutation(len(sample))[:_MOST])]


def without_border_weights(sample: ShapeSample) -> ShapeSample:
    """Count every row once. Warn where that makes outlines clearly too small."""
    shift = 1 - sample.diameters.mean() / np.average(sample.diameters, weights=sample.weights)
    if sample.dimensions == 2 and shift > _BORDER_SHIFT:
        warn(
            "Large outlines touch the border more often and are left out, so the sizes come out "
            f"about {shift:.0%} too small. Correct that with `border_weights`."
        )
    return replace(sample, weights=np.ones(len(sample)))


def left_out_in_words(inputs: Sequence[dict[str, Any]]) -> str:
    """Say how many regions were not used, and why."""
    counts = {key: sum(record["left_out"][key] for record in inputs) for key in LEFT_OUT_REASONS}
    return ", ".join(f"{count} {LEFT_OUT_REASONS[key]}" for key, count in counts.items() if count)


def _measure_volume(
    volume: Volume, settings: ShellSettings, rng: np.random.Generator, progress: Progress
) -> ShapeSample:
    spacing = np.array(volume.known_spacing())
    parts, left_out = [], Counter[str]()
    for slab in whole_particles(volume, settings.min_size):
        part = measure_slab(slab, spacing, rng, part_of(progress, *slab.span))
        if settings.border_weights:
            part = replace(part, weights=border_weights(slab.regions, slab.window))
        parts.append(part[star_shaped(part)])
        left_out += slab.left_out + Counter(not_star_shaped=len(part) - len(parts[-1]))
    sample = ShapeSample.joined(parts)
    record = {
        **_identity(volume, sample),
        "spacing_um": spacing.tolist(),
        "used": len(sample),
        "left_out": {key: left_out[key] for key in LEFT_OUT_REASONS},
    }
    return replace(sample, inputs=[record])


def measure_slab(
    slab: Slab, spacing: np.ndarray, rng: np.random.Generator | None, progress: Progress
) -> ShapeSample:
    """Measure a slab's particles. Given ``rng``, each in 3D gets a random rotation of its own."""
    rotations = np.tile(np.eye(3), (len(slab.regions), 1, 1))
    if rng is not None and len(spacing) == 3 and len(rotations):
        rotations = Rotation.random(len(rotations), rng=rng).as_matrix()

    def measure(rows: slice) -> ShapeSample:
        return measure_regions(slab.image, slab.regions[rows], spacing, rotations[rows])

    return ShapeSample.joined(in_batches(measure, len(rotations), progress))


def _identity(volume: Volume, sample: ShapeSample) -> dict[str, str]:
    if isinstance(volume.data, np.ndarray) or (volume.path and volume.path.is_file()):
        return input_record(volume.name, volume.path, volume.data)
    # Hashing the voxels of a store beyond memory would read it all again.
    return {"name": volume.name, "sha256": content_hash(sample.diameters)}


def _require_enough(sample: ShapeSample) -> None:
    if len(sample) >= _FEWEST[sample.dimensions]:
        return
    names = [record["name"] for record in sample.inputs]
    where = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
    left_out = left_out_in_words(sample.inputs)
    raise InputError(
        f"There are {len(sample)} whole {sample.noun} in {where}"
        f"{f' (left out: {left_out})' if left_out else ''}, and at least "
        f"{_FEWEST[sample.dimensions]} are needed. Give more or larger images, with a label for "
        "each particle."
    )


def _warn_of_weaknesses(sample: ShapeSample) -> None:
    if len(sample) < _ENOUGH[sample.dimensions]:
        warn(
            f"Only {len(sample)} whole {sample.noun} were found, so the result is uncertain. "
            f"{_ENOUGH[sample.dimensions]} or more are advisable."
        )
    coarsest = sample.spacings.max(axis=1)
    if (across := np.median(sample.diameters / coarsest)) < _WELL_RESOLVED:
        warn(
            f"The typical one of these {sample.noun} is {across:.1f} voxels across, too few to "
            "show its shape well. Sizes hold better than shapes."
        )
    if coarsest.max() > _SAME_VOXELS * coarsest.min():
        warn(
            f"The images have voxels of {coarsest.min():.3g} to {coarsest.max():.3g} µm. Their "
            f"{sample.noun} are pooled in µm, though a coarser image misses small and fine ones."
        )
    _warn_about_inputs(sample)


def _warn_about_inputs(sample: ShapeSample) -> None:
    first_with_hash: dict[str, dict[str, Any]] = {}
    for record in sample.inputs:
        first, odd = (
            first_with_hash.setdefault(record["sha256"], record),
            record["left_out"]["not_star_shaped"],
        )
        if not record["used"]:
            warn(f"{record['name']} has no whole {sample.noun}, and adds nothing.")
        elif first is not record:
            warn(f"{record['name']} is the same as {first['name']}, so it counts twice.")
        elif odd > _FEW_ODD_SHAPES * record["used"]:
            warn(
                f"{odd} regions of {record['name']} are far from star-shaped and are left out. "
                "They may be hollow, or several particles under one label."
            )


def fitted_shells(
    volume: Volume,
    order: int,
    min_size: int = ShellSettings.min_size,
    progress: Progress = no_progress,
) -> tuple[np.ndarray, list[Shell]]:
    """Fit harmonics to each particle that ``fit_shell`` would use, as it lies in the volume.

    Returns
    -------
    centres, shells
        (z, y, x) centres in µm from the centre of the first voxel, and a shell about each.
    """
    require_between("order", order, 0, MAX_ORDER)
    if volume.data.ndim != 3 or 1 in volume.data.shape:
        raise InputError(f"{volume.name} is not a volume. Give 3D labels to see fitted shells.")
    spacing = np.array(volume.known_spacing())
    centres, shells = [], []
    for slab in whole_particles(volume, min_size):
        part = measure_slab(slab, spacing, None, part_of(progress, *slab.span))
        used = star_shaped(part)
        centres.append((slab.regions.centres[used] + [slab.first_plane, 0, 0]) * spacing)
        shells += [Shell(row) for row in harmonics.fit_coefficients(part.radii[used], order)]
    return np.concatenate(centres), shells


def fourier_amplitudes(radii: np.ndarray) -> np.ndarray:
    """Give what each frequency, from 0, adds to the root mean square of outlines' radii."""
    amplitudes = np.abs(np.fft.rfft(radii, axis=1)) / radii.shape[1]
    amplitudes[:, 1:-1] *= np.sqrt(2)
    return amplitudes


def fit_errors(sample: ShapeSample) -> np.ndarray:
    """Give each row's root mean square error in µm, for every order from 0 to ``MAX_ORDER``."""
    if sample.dimensions == 3:
        return harmonics.fit_errors(sample.radii)
    powers = fourier_amplitudes(sample.radii) ** 2
    from_here_up = np.cumsum(powers[:, ::-1], axis=1)[:, ::-1]
    return np.sqrt(from_here_up[:, 1 : MAX_ORDER + 2])
