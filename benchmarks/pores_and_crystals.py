"""Do fitted models give the true pores, and crystals that belong to their grains?

    python -m benchmarks.pores_and_crystals [TABLE ...] [--keep FOLDER]

All tables take about 15 minutes on two cores.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import tifffile

from benchmarks.grains_3d import NAMES, SEEDS, TITLES, errors
from benchmarks.grown_specimens import ZONES, pooled_measures
from benchmarks.kept import Kept, run_tables
from benchmarks.measure import SHARED_DATA, print_table
from benchmarks.porous_specimens import (
    LATHS,
    RODS,
    SCAN,
    Grown,
    Truth,
    angles_to_axes,
    as_mapped,
    disorientations,
    grow,
    pore_measures,
    weighted_ks,
)
from napari_grainsmith import (
    GenerateSettings,
    GrainModel,
    Knobs,
    TrainingSettings,
    design_grains,
    fit_grains,
    generate_particle,
    segment_ebsd,
)
from napari_grainsmith.samples.material import Material
from napari_grainsmith.sections.pores import porosity_of
from tests.ebsd.spoilt import STEP, Faults, grown_particles, spoilt_map

POROUS = SHARED_DATA / "grown" / "porous"
# The fits were developed on specimens of lower seeds.
FIRST_SEED = 100
PORES = {
    "4 % at junctions, small void": Truth(porosity=(0.04, 0.04), void=0.15, c_axis="short"),
    "2 % of fine pores": Truth(RODS, porosity=(0.02, 0.02), pore_blur=0.07),
    "10 % anywhere": Truth(RODS, porosity=(0.1, 0.1), pore_blur=0.09, at_junctions=False),
    "porous core, dense rim": Truth(RODS, porosity=(0.25, 0.0)),
    "dense core, porous rim": Truth(porosity=(0.0, 0.1)),
    "hollow, void of 0.6 radii": Truth(RODS, 10, porosity=(0.03, 0.03), void=0.6),
}
CRYSTALS = {
    "laths, c on the short axis": Truth(c_axis="short"),
    "the same, 20° of scatter": Truth(c_axis="short", scatter=20),
    "laths, c on the middle axis": Truth(c_axis="middle"),
    "rods, c on the long axis": Truth(RODS, c_axis="long", scatter=5),
    "plates, c on the short axis": Truth(Material(0.55, 1.0, 2.5), c_axis="short"),
    "laths, tangential, no tie": Truth(scatter=10),
    "rods, random, no tie": Truth(RODS, c_axis="random"),
    "twins": Truth(scatter=10, twins=0.3),
    "colonies": Truth(RODS, scatter=10, colony=8),
    "twins and colonies": Truth(replace(LATHS, size_spread=0.25), scatter=10, colony=6, twins=0.2),
}
MAPS = 4


def generated(model: GrainModel, diameter: float, count: int = 4) -> list[Grown]:
    """Generate clipped spheres, as a user would."""
    settings = GenerateSettings(diameter=diameter, voxel_size=STEP, surface="clipped", seed=2024)
    particles = (generate_particle(settings, n, shell="sphere", grains=model) for n in range(count))
    return [
        Grown(one.render().labels, np.nan_to_num(one.orientations, nan=0.5)) for one in particles
    ]


def mean_pores(particles: Sequence[Grown], diameter: float) -> list[float]:
    return np.mean([[*pore_measures(p.labels, diameter).values()] for p in particles], 0).tolist()


def pore_cells(found: Sequence[float], true: Sequence[float]) -> list[str]:
    scales = ((100, ".1f"), (1, ".2f"), (1, ".3f"))
    return [f"{k * a:{f}} ({k * b:{f}})" for a, b, (k, f) in zip(found, true, scales, strict=True)]


def rim(particles: Sequence[Grown], diameter: float) -> dict[str, float]:
    band = (share * diameter / 2 for share in ZONES["rim"])
    return pooled_measures((one.labels for one in particles), STEP, *band)


def median_angles(particles: Sequence[Grown]) -> np.ndarray:
    return np.median(np.vstack([angles_to_axes(p.labels, p.orientations) for p in particles]), 0)


def shared_table(kept: Kept) -> None:
    truth = [Grown(tifffile.imread(POROUS / "truth" / "particle_0.tif"), np.zeros(0))]
    rows = []
    for seed in SEEDS:
        fit = partial(fit_grains, sorted(POROUS.glob("*.ctf")), None, TrainingSettings(seed=seed))
        found = generated(kept.model(f"porous {seed}", fit), 8)
        grains = [f"{value:+.1f}" for value in errors(rim(found, 8), rim(truth, 8))]
        pores = pore_cells(mean_pores(found, 8), mean_pores(truth, 8))
        rows.append([str(seed), *pores, f"{median_angles(found)[0]:.1f}", *grains])
    titles = ["seed", "porosity, %", "void, µm", "chord, µm", "c to short axis, °"]
    print_table([*titles, *TITLES], rows)
    model = kept.model("particle.ang", partial(fit_grains, [SHARED_DATA / "phantoms/particle.ang"]))
    print(f"particle.ang: c is {median_angles(generated(model, 11, 2))[3]:.1f}° from the radius.")
    print(f"Its pores: {model.summary()['pores']}\n")


@cache
def specimen(truth: Truth, seed: int) -> list[Grown]:
    return [grow(truth, [FIRST_SEED + seed, index]) for index in range(MAPS)]


def fitted(kept: Kept, specimens: dict[str, Truth]) -> Iterator[tuple]:
    """Give each specimen's name, truth and model, and true and generated particles."""
    for seed, (name, truth) in enumerate(specimens.items()):
        true = specimen(truth, seed)
        maps = [one.scan(seed=index) for index, one in enumerate(true)]
        fit = partial(fit_grains, maps, None, TrainingSettings(steps=0))
        model = kept.model(f"{name} {FIRST_SEED}", fit)
        yield name, truth, model, true, generated(model, truth.diameter)
        specimen.cache_clear()


def pores_table(kept: Kept) -> None:
    rows = []
    for name, truth, model, true, found in fitted(kept, PORES):
        cells = pore_cells(*(mean_pores(own, truth.diameter) for own in (found, true)))
        facts = model.summary()["pores"]
        interval = "{:.1f} to {:.1f}".format(*100 * np.array(facts["porosity_interval"]))
        rows.append(
            [name, *cells, interval, f"{facts['on_boundaries'] + facts['on_junctions']:.0%}"]
        )
    titles = ["porosity, %", "void, µm", "chord, µm", "its interval", "on boundaries"]
    print_table(["generated (true)", *titles], rows)


def crystals_table(kept: Kept) -> None:
    rows = []
    for name, truth, _, true, found in fitted(kept, CRYSTALS):
        angles = zip(median_angles(found)[[0, 2, 3]], median_angles(true)[[0, 2, 3]], strict=True)
        mapped = [*map(as_mapped, true)]
        ours, raw, joined = (
            np.hstack([disorientations(one.labels, one.orientations) for one in own])
            for own in (found, true, mapped)
        )
        by_number = np.array([[1], [0]])
        distances = [
            "{:.3f} ({:.3f})".format(
                *(weighted_ks(ours**power, own**power) for own in (raw, joined))
            )
            for power in (1, by_number)
        ]
        flat = errors(rim(found, truth.diameter), rim(mapped, truth.diameter))[len(NAMES) - 2]
        cells = [f"{a:.0f} ({b:.0f})" for a, b in angles]
        rows.append([name, *cells, *distances, f"{flat:+.0f}"])
    titles = ["c to short, °", "c to long, °", "c to radius, °", "KS by area", "KS by number"]
    print_table(["generated (true)", *titles, "middle / short, %"], rows)


def dense_table(_: Kept) -> None:
    scans = {
        "band contrast": SCAN,
        "no band contrast": replace(SCAN, quality=None),
        "failing anywhere": replace(SCAN, boundary_bias=1),
        "anywhere, no contrast": replace(SCAN, boundary_bias=1, quality=None),
        "boundaries nearly as dark as resin": replace(SCAN, quality=(160, 70, 50, 12)),
        "noisy contrast, wild points": Faults(wild=0.05, quality=(160, 110, 50, 30)),
    }
    rates, rows = (0.95, 0.8, 0.7, 0.62), []
    images = [grown_particles((7.0,), seed=FIRST_SEED + seed)[0] for seed in range(3)]
    for name, faults in scans.items():
        rows.append([name])
        for rate in rates:
            maps = (
                spoilt_map(image, replace(faults, hit_rate=rate), grid=grid, seed=n).map
                for n, image in enumerate(images)
                for grid in ("square", "hex")
            )
            rows[-1].append(f"{100 * max(porosity_of(segment_ebsd(one)[0]) for one in maps):.2f}")
    print_table(["worst porosity in %, at a hit rate of", *map("{:.0%}".format, rates)], rows)


def time_table(_: Kept) -> None:
    models = {
        "dense": design_grains("laths"),
        "4 %, void of 0.15": design_grains("laths", None, Knobs(porosity=0.04, void_share=0.15)),
        "20 %": design_grains("laths", None, Knobs(porosity=0.2)),
        "void of 0.6": design_grains("laths", None, Knobs(void_share=0.6)),
        "4 % of 0.12 µm": design_grains("laths", None, Knobs(porosity=0.04, pore_size=0.12)),
    }
    rows = [[name] for name in models]
    for surface in ("clipped", "grains"):
        times = np.zeros((len(models), 6))
        for index in range(6):
            for row, model in zip(times, models.values(), strict=True):
                start = time.perf_counter()
                settings = GenerateSettings(diameter=10, surface=surface)
                generate_particle(settings, index, grains=model).render()
                row[index] = time.perf_counter() - start
        for row, ratio in zip(rows, np.median(times[:, 1:] / times[0, 1:], axis=1), strict=True):
            row.append(f"{ratio:.2f}")
    print_table(["time over the dense particle's", "clipped", "grains"], rows[1:])


if __name__ == "__main__":
    tables = [shared_table, pores_table, crystals_table, dense_table, time_table]
    run_tables({table.__name__.removesuffix("_table"): table for table in tables}, __doc__)
