"""Does training on 2D cuts give the 3D truth?

    python -m benchmarks.grain_model [TABLE ...] [--keep FOLDER]

All tables take about an hour and a half on one core, of which the paper preset takes an hour.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.grain_cases import Case, grown, phantom
from benchmarks.grain_truth import ZONES, draw_grains, section_distances, zone_figures
from benchmarks.kept import Kept, run_tables
from benchmarks.measure import print_table
from napari_grainsmith.training.fit import fit_grains
from napari_grainsmith.training.settings import TrainingSettings

NAMES = ("radial", "core_shell", "equiaxed")
SEEDS = (0, 1, 2)
HEADER = [
    "core / rim",
    "volume, %",
    "axis ratio, %",
    "angle, °",
    "KS area, ratio, angle",
    "best step",
]


@dataclass(frozen=True)
class Row:
    """A line of a table: the worst of its seeds, in each column."""

    name: str
    case: Callable[[], Case]
    seeds: tuple[int, ...] = (0,)
    preset: str = "default"
    steps: int | None = None


_CONDITIONS = {
    "radial, two cuts off-centre": partial(phantom, "radial", off_centre=True),
    "radial, 1 of 8 sections": partial(phantom, "radial", count=1),
    "radial, 4 of 8 sections": partial(phantom, "radial", count=4),
    "grains twice as large at the rim": partial(grown, size_gradient=2.0),
    "100 grains a section": partial(grown, diameter=5.0),
    "3,000 grains a section, 2 sections": partial(grown, (1, 1), diameter=27.0),
    "four pixel sizes": partial(grown, (0.5, 1, 1.5, 3) * 2),
    "oval, in a corner of the image": partial(grown, oval=True),
}
TABLES = {
    "phantoms": [
        *(Row(name, partial(phantom, name), SEEDS) for name in NAMES),
        Row("the project's own specimen", grown, SEEDS),
    ],
    "resolution": [
        *(Row(f"{name}, half resolution", partial(phantom, name, 0.5), SEEDS) for name in NAMES),
        *(Row(f"{name}, twice the resolution", partial(phantom, name, 2)) for name in NAMES),
    ],
    "paper": [Row("radial, paper preset", partial(phantom, "radial"), preset="paper")],
    "conditions": [Row(name, case, steps=0) for name, case in _CONDITIONS.items()],
}
_STYLES = {"volume": "+.1f", "axis_ratio": "+.1f", "angle": "+.1f", "ks": ".3f"}


def measure(row: Row, seed: int, kept: Kept) -> dict[str, Any]:
    """Fit, and give the errors against the truth."""
    case, settings = row.case(), TrainingSettings(seed=seed, preset=row.preset, steps=row.steps)
    model = kept.model(f"{row.name} {seed}", lambda: fit_grains(case.sections, None, settings))
    grains, sections = draw_grains(model)
    found = zone_figures(grains)

    def errors(key: str, error: Callable[[float, float], float]) -> list[float]:
        return [error(found[zone][key], case.truth[zone][key]) for zone in ZONES]

    return {
        "volume": errors("mean_volume_um3", _per_cent),
        "axis_ratio": errors("median_axis_ratio", _per_cent),
        "angle": errors("median_angle_deg", float.__sub__),
        "ks": section_distances(sections, case.unseen),
        "best_step": model.provenance["best_step"],
    }


def _per_cent(found: float, truth: float) -> float:
    return 100 * (found / truth - 1)


def _worst(results: list[dict[str, Any]], key: str, style: str) -> str:
    values = np.array([result[key] for result in results])
    return " / ".join(format(max(column, key=abs), style) for column in values.T)


def table(rows: list[Row], kept: Kept) -> None:
    lines = []
    for row in rows:
        results = [
            kept.values(f"{row.name} {seed}", partial(measure, row, seed, kept))
            for seed in row.seeds
        ]
        steps = ", ".join(str(result["best_step"]) for result in results)
        lines.append([row.name, *(_worst(results, *item) for item in _STYLES.items()), steps])
    print_table(HEADER, lines)


if __name__ == "__main__":
    run_tables({name: partial(table, rows) for name, rows in TABLES.items()}, __doc__)
