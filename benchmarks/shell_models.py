"""Shell models: their cost, their fit to held-out particles, and the fit from 2D outlines.

Run as ``python -m benchmarks.shell_models [cost] [held-out] [slices] [alignment] [ellipsoids]
[powders] [poor-fits]``.
"""

import re
import sys
from collections.abc import Callable
from functools import cache
from itertools import cycle, product

import numpy as np
from scipy.special import ndtri

from benchmarks.measure import SHARED_DATA, best_time, print_table
from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.volumes.read import read_volume
from napari_grainsmith.shell.compare import compare_with_sample
from napari_grainsmith.shell.descriptors import shape_descriptors
from napari_grainsmith.shell.fit import fit_distribution
from napari_grainsmith.shell.fit_record import PAPER_DESCRIPTORS
from napari_grainsmith.shell.harmonics import fit_coefficients, sphere_grid
from napari_grainsmith.shell.marginal import weighted_ks
from napari_grainsmith.shell.measure import particle_table
from napari_grainsmith.shell.model import ShellModel
from napari_grainsmith.shell.poor_fit import warn_of_poor_fit
from napari_grainsmith.shell.sample import ShapeSample, read_sample
from napari_grainsmith.shell.settings import DISTRIBUTIONS, MAX_ORDER, ShellSettings
from tests.shell import packings
from tests.shell.ellipsoids import ellipsoid_cuts, ellipsoid_volume, log_normal_diameters

SPLITS = 5
SLICES = 8
DRAWS = 1000
CUTS = 600
POPULATIONS = (
    # The median diameter in pixels, the spread of its log, and the aspect ratio.
    (30, 0.1, 1.0),
    (20, 0.25, 1.6),
    (20, 0.45, 1.25),
    (50, 0.3, 2.2),
)
SEEDS = 3
OUTLINES = 800  # about as many as in the cathode's slices
VIEWS = ((100, 0.2), (160, 0.3), (250, 0.4))  # an image's width and its pixel size, in µm
FEWEST_PIXELS = 30
REPEATS = {30: 8, 100: 4, 300: 1, 1000: 1}  # of a good fit to so many particles


@cache
def cathode() -> Volume:
    return read_volume(SHARED_DATA / "ct" / "nmc_electrode_phases.tif", voxel_size=0.398)


def segmented() -> Volume:
    return segment_ct(cathode(), settings=CtSettings(active_value=1)).labels


labels = cache(segmented)


def measured(images: Volume | list[Volume], **settings: bool) -> ShapeSample:
    return read_sample(images, ShellSettings(**settings), no_progress)


def fitted(sample: ShapeSample, settings: ShellSettings | None = None) -> ShellModel:
    return ShellModel("benchmark", fit_distribution(sample, settings or ShellSettings()))


def cost() -> None:
    """Target: radius functions and harmonics cost less than the segmentation."""
    volume = labels()
    table = best_time(lambda: particle_table(volume.data, volume.known_spacing()))
    times = {
        "segmentation, less its table": best_time(segmented) - table,
        "radius functions and harmonics": best_time(
            lambda: fit_coefficients(measured(volume).radii, MAX_ORDER)
        ),
        "table of particles": table,
    }
    first = next(iter(times.values()))
    rows = [(step, f"{seconds:.2f}", f"{seconds / first:.2f}") for step, seconds in times.items()]
    print_table(("step", "seconds", "ratio"), rows)


def held_out() -> None:
    """Target: the isotropic law's mean KS is at most 0.07 on each of the paper's descriptors."""
    sample = measured(labels())
    distances: dict[str, list[list[float]]] = {
        name: [] for name in (*DISTRIBUTIONS, "half against half")
    }
    rejected = {law: np.zeros(2) for law in DISTRIBUTIONS}
    for seed in range(SPLITS):
        rows = np.array_split(np.random.default_rng(seed).permutation(len(sample)), 2)
        seen, unseen = sample[rows[0]], sample[rows[1]]
        for law in DISTRIBUTIONS:
            settings = ShellSettings(law=law, seed=seed)
            evidence = compare_with_sample(fitted(seen, settings), unseen, settings, no_progress)
            distances[law].append([evidence.descriptors[name].ks for name in PAPER_DESCRIPTORS])
            rejected[law] += evidence.rejected, evidence.rejected + evidence.draws
        distances["half against half"].append(
            [
                weighted_ks(
                    seen.descriptors[n], seen.weights, unseen.descriptors[n], unseen.weights
                )
                for n in PAPER_DESCRIPTORS
            ]
        )
    shares = {law: f"{failed / tried:.1%}" for law, (failed, tried) in rejected.items()}
    print_table(
        (f"KS, {len(sample)} particles", *PAPER_DESCRIPTORS, "draws rejected"),
        [
            (name, *(f"{ks:.3f}" for ks in np.mean(values, axis=0)), shares.get(name, ""))
            for name, values in distances.items()
        ],
    )


def sizes_and_aspect(model: ShellModel) -> list[float]:
    """Give D10, D50, D90 and the median aspect ratio of a model's shells."""
    rng = np.random.default_rng(0)
    radii = np.array([model.draw(rng).radii(sphere_grid().directions) for _ in range(DRAWS)])
    return [*model.diameters.percentiles(), np.median(shape_descriptors(radii)["aspect_ratio"])]


def against(found: list[float], truth: list[float]) -> list[str]:
    return [f"{a:.2f} ({a / b - 1:+.1%})" for a, b in zip(found, truth, strict=True)]


def fitted_with_range(sample: ShapeSample, seed: int = 0) -> tuple[ShellModel, list[float]]:
    """Give the model, and the range of D10 if a warning states one."""
    with collect_warnings(quiet=True) as warnings:
        model = fitted(sample, ShellSettings(seed=seed))
    found = re.search(r"allow (\S+) to (\S+) µm", " ".join(warnings))
    return model, [float(end) for end in found.groups()] if found else []


def slices_across(axis: int, count: int) -> list[Volume]:
    volume = labels()
    spacing, planes = volume.known_spacing(), np.moveaxis(volume.data, axis, 0)
    positions = ((np.arange(count) + 0.5) * len(planes) / count).astype(int)
    pixel = spacing[:axis] + spacing[axis + 1 :]
    return [Volume(planes[i], pixel, f"{'zyx'[axis]} = {i}") for i in positions]


def slices() -> None:
    """Target: D10, D50 and the median aspect ratio are within 10 % of the 3D fit's."""
    sample = measured(labels())
    truth = sizes_and_aspect(fitted(sample))
    rows = [("3D labels", len(sample), *(f"{value:.2f}" for value in truth), "")]
    images = {f"{SLICES} slices across {'zyx'[a]}": slices_across(a, SLICES) for a in range(3)}
    images["all of these"] = [image for some in images.values() for image in some]
    for name, some in images.items():
        outlines = measured(some)
        model, d10_range = fitted_with_range(outlines)
        rows.append((name, len(outlines), *against(sizes_and_aspect(model), truth), d10_range))
    headings = ("fitted to", "count", "D10 (µm)", "D50", "D90", "median aspect ratio", "D10 range")
    print_table(headings, rows)


def alignment() -> None:
    """Set every cut of the cathode's particles against its own particle, by direction."""
    data = labels().data
    voxels = np.bincount(data.ravel())[1:]
    rows = []
    for axis, name in enumerate("zyx"):
        planes = np.moveaxis(data, axis, 0)
        areas = np.array([np.bincount(p.ravel(), minlength=len(voxels) + 1)[1:] for p in planes])
        cut = areas > 0
        parents = np.cbrt(6 / np.pi * voxels[np.nonzero(cut)[1]])
        ratios = 2 * np.sqrt(areas[cut] / np.pi) / parents
        rows.append((name, f"{np.median(ratios):.2f}", f"{np.mean(ratios < 0.5):.1%}"))
    print_table(("cuts across", "median cut over particle", "under half the particle"), rows)


def sections(powder: list, shape: Callable, count: int, seed: int) -> ShapeSample:
    """Image a powder at three magnifications, until there are so many whole outlines."""
    rng, views, images, found = np.random.default_rng(seed), cycle(VIEWS), [], 0
    while found < count:
        image = packings.section(powder, shape, *next(views), rng)
        images.append(packings.as_segmented(image, FEWEST_PIXELS))
        found += len(np.unique(images[-1].data)) - 1
    with collect_warnings(quiet=True):
        return measured(images, border_weights=True)


def powders() -> None:
    """Fit sections of synthetic packings. Give the errors' mean and standard deviation in %."""
    rows, shapes = [], (packings.ball, packings.lumpy, packings.faceted)
    for (name, powder), shape in product(packings.POWDERS.items(), shapes):
        truth, errors, ranges = packings.true_sizes(powder), [], []
        for seed in range(SEEDS):
            model, d10_range = fitted_with_range(sections(powder, shape, OUTLINES, seed), seed)
            errors.append(100 * (model.diameters.percentiles() / truth - 1))
            ranges.append(d10_range)
        spreads = zip(np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1), strict=True)
        missed = [abs(error[0]) > 10 for error in errors]
        rows.append(
            (
                name,
                shape.__name__,
                *(f"{mean:+.0f} ± {spread:.0f}" for mean, spread in spreads),
                sum(missed),
                sum(miss and not ends for miss, ends in zip(missed, ranges, strict=True)),
                sum(map(bool, ranges)),
                sum(low < truth[0] < high for low, high in filter(None, ranges)),
            )
        )
    counts = ("D10 over 10 % off", "with no range", "ranges", "that hold D10")
    print_table(("sizes", "shape", "D10", "D50", "D90", *counts), rows)


def judged(sample: ShapeSample, seed: int) -> tuple[bool, float]:
    """Tell whether a fit is called poor, and give its largest KS distance."""
    settings = ShellSettings(seed=seed)
    with collect_warnings(quiet=True):
        record = compare_with_sample(fitted(sample, settings), sample, settings, no_progress)
    with collect_warnings(quiet=True) as warnings:
        warn_of_poor_fit(record, sample, settings)
    return bool(warnings), max(item.ks for item in record.descriptors.values())


def poor_fits() -> None:
    """Count the warnings of a poor fit, for random subsets of good samples and of a poor one."""
    diameters = log_normal_diameters(500)
    pools = {
        "cathode's particles": measured(labels()),
        "lumpy outlines": sections(packings.POWDERS["wide"], packings.lumpy, 1500, 0),
        "balls and laths": measured([ellipsoid_volume(diameters, aspect) for aspect in (1, 4)]),
    }
    rows = []
    for (name, pool), (count, repeats) in product(pools.items(), REPEATS.items()):
        repeats = 1 if name == "balls and laths" else repeats
        subsets = (np.random.default_rng(seed).permutation(len(pool)) for seed in range(repeats))
        found = np.array([judged(pool[some[:count]], seed) for seed, some in enumerate(subsets)])
        rows.append((name, count, repeats, int(found[:, 0].sum()), f"{found[:, 1].max():.2f}"))
    print_table(("sample", "count", "fits", "warned", "largest KS"), rows)


def ellipsoids() -> None:
    """Fit random cuts of synthetic ellipsoids, whose sizes and shapes in 3D are known."""
    rows = []
    for median, spread, aspect in POPULATIONS:
        truth = [*(median * np.exp(spread * ndtri([0.1, 0.5, 0.9]))), aspect]
        found = sizes_and_aspect(fitted(measured(ellipsoid_cuts(median, spread, aspect, CUTS))))
        rows.append((median, spread, aspect, *against(found, truth)))
    print_table(("true D50", "log spread", "aspect", "D10", "D50", "D90", "aspect ratio"), rows)


if __name__ == "__main__":
    parts = {"cost": cost, "held-out": held_out, "slices": slices, "alignment": alignment}
    parts |= {"ellipsoids": ellipsoids, "powders": powders, "poor-fits": poor_fits}
    for part in sys.argv[1:] or parts:
        parts[part]()
