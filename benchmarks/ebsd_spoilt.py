"""How wrong are the grains of badly indexed maps, and the models that are fitted to them?

    python -m benchmarks.ebsd_spoilt [TABLE ...] [--keep FOLDER]

The table "chart" redraws the manual's chart. "fit" takes most of the time.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from scipy import ndimage

from benchmarks.grains_3d import NAMES, TITLES
from benchmarks.kept import Kept, run_tables
from benchmarks.measure import SHARED_DATA, print_table
from napari_grainsmith import GrainModel, InputError, TrainingSettings, fit_grains, segment_ebsd
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.samples.material import Material
from napari_grainsmith.sections.indexing import LEAST_MEASURED
from tests.ebsd.spoilt import LATHS, Faults, errors, grown_particles, spoilt_map

CHART = Path(__file__).parents[1] / "docs" / "images" / "ebsd_errors.png"
# The constants were chosen on other seeds.
SEEDS = (10, 11, 12)
HIT_RATES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
WRONG = {
    "no wrong points": Faults(),
    "20 % off by 60°": Faults(sixty=0.2),
    "40 % off by 60°": Faults(sixty=0.4),
    "10 % random": Faults(wild=0.1),
    "30 % random": Faults(wild=0.3),
}
KINDS = {
    "clean": Faults(),
    "65 % hit rate, 30 % off by 60°": Faults(0.65, sixty=0.3),
    "the same, no band contrast": Faults(0.65, sixty=0.3, quality=None),
    "the same, noisy band contrast": Faults(0.65, sixty=0.3, quality=(160, 110, 50, 35)),
    "the same, boundaries as dark as resin": Faults(0.65, sixty=0.3, quality=(160, 50, 50, 12)),
    "the same, every miss indexed as noise": Faults(0.65, sixty=0.3, resin_indexed=True),
    "the same, wrong points in clumps": Faults(0.65, sixty=0.3, clumping=1),
    "30 % hit rate, misses anywhere": Faults(0.3, boundary_bias=1),
    "unindexed bands 2 points wide": Faults(band=2),
}
CASES = {
    **dict.fromkeys(("touching_sparse.ctf", "touching_sixty.ctf", "touching_both.ctf"), 506),
    **dict.fromkeys(("sixty_degrees.ctf", "half_unindexed.ctf", "x_along_a_star.ang"), 24),
    "cleaned.h5oina": 24,
    "blank_boundaries.ctf": 150,
}
SPECIMENS = {"laths": LATHS, "equiaxed": Material(0.55, size_spread=0.15)}
FITTED = {
    "85 %, 25 % off": Faults(0.85, sixty=0.25),
    "70 %": Faults(0.7),
    "62 %, 35 % off": Faults(0.62, sixty=0.35),
    "40 %": Faults(0.4),
}


@cache
def touching(seed: int) -> np.ndarray:
    return grown_particles((7.0, 5.5), seed=seed)[0]


def measured(faults: Faults, grid: str = "square") -> np.ndarray:
    """Average the particles, the three errors, the false pores and the share of measured points."""
    rows = []
    for seed in SEEDS:
        truth = spoilt_map(touching(seed), faults, grid=grid, seed=seed)
        try:
            sections = segment_ebsd(truth.map)
        except InputError:
            rows.append([0, -1, -1, 1, 0, 0])
            continue
        solid = [section.labels > 0 for section in sections]
        pores = sum(ndimage.binary_fill_holes(one).sum() for one in solid) / np.sum(solid) - 1
        share = sections[0].provenance["indexing"]["measured"]
        rows.append([len(sections), *errors(truth, sections), pores, share])
    return np.mean(rows, axis=0)


def cases_table(kept: Kept) -> None:
    folder, rows = SHARED_DATA / "cases" / "ebsd", []
    area = np.count_nonzero(tifffile.imread(folder / "touching_truth.tif"))
    for name, right in CASES.items():
        sections = segment_ebsd(folder / name)
        found = sum(np.count_nonzero(section.labels) for section in sections) / area - 1
        grains = sum(int(section.labels.max()) for section in sections)
        rows.append([name, len(sections), right, grains, f"{found:+.1%}" * ("touching" in name)])
    print_table(["map", "particles", "true grains", "found", "area"], rows)


def kinds_table(kept: Kept) -> None:
    rows = []
    for title, faults in KINDS.items():
        particles, *shares, own = np.transpose([measured(faults, g) for g in ("square", "hex")])
        worst = (100 * own.min(), *(100 * max(pair, key=abs) for pair in shares))
        rows.append([title, f"{particles.mean():.1f}", *map("{:.1f}".format, worst)])
    titles = ("particles", "measured", "grains", "area", "in a wrong grain", "false pores")
    print_table(["in %", *titles], rows)


def chart(kept: Kept) -> None:
    def sweep(faults: Faults) -> list[list[float]]:
        return [measured(replace(faults, hit_rate=rate)).tolist() for rate in HIT_RATES]

    lines = {
        title: 100 * np.array(kept.values(f"chart {n}", partial(sweep, faults)))
        for n, (title, faults) in enumerate(WRONG.items())
    }
    figure = Figure((10, 3.4), layout="constrained")
    by_hits, wrong, by_measured = figure.subplots(1, 3)
    for title, (_, grains, _, misplaced, _, share) in ((k, v.T) for k, v in lines.items()):
        by_hits.plot(100 * np.array(HIT_RATES), grains, ".-", label=title)
        wrong.plot(100 * np.array(HIT_RATES), misplaced, ".-")
        by_measured.plot(share, grains, ".-")
    by_hits.set(xlabel="hit rate (%)", ylabel="error in the number of grains (%)")
    wrong.set(xlabel="hit rate (%)", ylabel="points in a wrong grain (%)")
    by_measured.set(xlabel="measured points (%)", ylabel="error in the number of grains (%)")
    by_measured.axvspan(20, 100 * LEAST_MEASURED, color="0.9", zorder=0)
    by_measured.text(22, -2, "warning")
    for axes in (by_hits, by_measured):
        axes.axhline(-10, color="0.5", linestyle=":")
    by_hits.legend(fontsize="small")
    figure.savefig(CHART, dpi=100)
    rows = [[title, *map("{:+.1f}".format, line[:, 1])] for title, line in lines.items()]
    print_table(["grains, in %, at a hit rate of", *map("{:.0%}".format, HIT_RATES)], rows)
    sizes = np.concatenate([np.bincount(touching(seed).ravel())[1:] for seed in SEEDS])
    print(f"The mean grain has {sizes[sizes >= 5].mean():.0f} points.\n")


def twins_table(kept: Kept) -> None:
    """Cut stripes through the grains, and count the pieces that keep a label of their own."""
    sizes, rows = (10, 20, 40, 80, 10**6), []
    for sixty in (0, 0.1, 0.25, 0.35):
        areas, found, false = [], [], []
        for seed in SEEDS:
            grains = touching(seed)
            twins = np.add.outer(*map(np.arange, grains.shape)) % 30 < 12
            truth = spoilt_map(grains, Faults(0.9, sixty=sixty), twins=twins, seed=seed)
            labels = truth.joined_labels(segment_ebsd(truth.map)).reshape(grains.shape)
            for number, box in enumerate(ndimage.find_objects(grains), start=1):
                sides = [labels[box][(grains[box] == number) & (twins[box] == s)] for s in (0, 1)]
                if min(map(len, sides)):
                    areas.append(min(map(len, sides)))
                    found.append(len({np.bincount(side).argmax() for side in sides}) == 2)
            whole, speckled = (
                spoilt_map(grains, Faults(0.9, sixty=share), seed=seed) for share in (0, sixty)
            )
            false.append(
                errors(speckled, segment_ebsd(speckled.map))[0]
                - errors(whole, segment_ebsd(whole.map))[0]
            )
        bins = np.digitize(areas, sizes)
        shares = [f"{np.mean(np.array(found)[bins == n]):.0%}" for n in range(1, len(sizes))]
        rows.append([f"{sixty:.0%}", *shares, f"{np.mean(false):.1%}"])
    print_table(["speckle", *(f"twins from {n}" for n in sizes[:-1]), "false twins"], rows)


def necks_table(kept: Kept) -> None:
    """Press two particles ever further into each other, and count the pairs that come apart."""
    overlaps, rows = (0.05, 0.15, 0.25, 0.35), []
    for name, material in SPECIMENS.items():
        rows.append([name])
        for overlap in overlaps:
            apart = warned = 0
            for seed in range(10, 20):
                grains = grown_particles((7.0, 5.5), material, overlap, seed=seed)[0]
                scan = spoilt_map(grains, Faults(0.65, sixty=0.3), seed=seed).map
                with collect_warnings(quiet=True) as warnings:
                    is_apart = len(segment_ebsd(scan)) == 2
                apart += is_apart
                warned += not is_apart and any("far from round" in one for one in warnings)
            rows[-1].append(f"{apart} ({warned})")
    print_table(["of 10 apart (warned), at an overlap of", *map("{:.0%}".format, overlaps)], rows)


def fitted(material: Material, faults: Faults) -> GrainModel:
    images = (grown_particles((9.0,), material, seed=20 + n)[0] for n in range(6))
    maps = [spoilt_map(image, faults, seed=n).map for n, image in enumerate(images)]
    maps = [replace(scan, name=f"map {n}") for n, scan in enumerate(maps)]
    return fit_grains(maps, None, TrainingSettings())


def fit_table(kept: Kept) -> None:
    rows = []
    for name, material in SPECIMENS.items():
        clean, *spoilt = (
            kept.model(f"{name} {n}", partial(fitted, material, faults)).provenance["grains_3d"]
            for n, faults in enumerate([Faults(), *FITTED.values()])
        )
        for title, found in zip(FITTED, spoilt, strict=True):
            shifts = [
                [100 * (found[zone][key][1] / clean[zone][key][1] - 1) for key in NAMES]
                + [found[zone]["angle_deg"][1] - clean[zone]["angle_deg"][1]]
                for zone in ("core", "rim")
            ]
            worst = (f"{max(pair, key=abs):+.1f}" for pair in np.transpose(shifts))
            rows.append([f"{name}, {title}", *worst])
    print_table(["against clean maps, in %", *TITLES], rows)


if __name__ == "__main__":
    tables = {
        "cases": cases_table,
        "kinds": kinds_table,
        "chart": chart,
        "twins": twins_table,
        "necks": necks_table,
        "fit": fit_table,
    }
    with collect_warnings(quiet=True):
        run_tables(tables, __doc__)
