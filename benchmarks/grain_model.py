"""Does training on 2D cuts give the 3D truth?

    python -m benchmarks.grain_model [TABLE ...] [--keep FOLDER]

All tables take about two hours on one core. With ``--keep``, fits found in the folder are not
made again, so that a run can be stopped, or shared between processes by table.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.grain_cases import Case, diagram_made, grown, phantom
from benchmarks.grain_truth import ZONES, draw_grains, section_distances, zone_figures
from benchmarks.measure import print_table
from napari_grainsmith.training.fit import fit_grains
from napari_grainsmith.training.settings import TrainingSettings

NAMES = ("radial", "core_shell", "equiaxed")
SEEDS = (0, 1, 2)
HEADER = ["case", "volume, %", "axis ratio, %", "angle, °", "KS area, ratio, angle", "best step"]


@dataclass(frozen=True)
class Row:
    """A line of a table: the worst of its seeds, in each column."""

    name: str
    case: Callable[[], Case]
    seeds: tuple[int, ...] = (0,)
    preset: str = "default"
    steps: int | None = None


_UNLIKE_POISSON = {
    "wide sizes": partial(diagram_made, "wide"),
    "even sizes": partial(diagram_made, "even"),
}
TABLES = {
    "phantoms": [
        Row(f"{name}{note}", partial(phantom, name, zoom), SEEDS)
        for zoom, note in ((1, ""), (0.5, ", half resolution"), (2, ", twice the resolution"))
        for name in NAMES
    ],
    "off-centre": [Row("radial, two cuts off-centre", partial(phantom, "radial", off_centre=True))],
    "paper": [
        Row(f"{name}, paper preset", partial(phantom, name), preset="paper", steps=2000)
        for name in NAMES
    ],
    "sections": [
        Row(f"{name}, {count} of 8 sections", partial(phantom, name, count=count))
        for name in NAMES
        for count in (1, 2, 4)
    ],
    "scales": [
        Row("grains twice as large at the rim", partial(grown, size_gradient=2.0)),
        Row("100 grains a section", partial(grown, diameter=5.0)),
        Row("3,000 grains a section, 2 sections", partial(grown, (1, 1), diameter=27.0)),
        Row("grains 5 pixels across", partial(grown, (0.5,) * 8)),
        Row("grains 40 pixels across", partial(grown, (3.8,) * 8)),
        Row("four pixel sizes", partial(grown, (0.5, 1, 1.5, 3) * 2)),
        Row("30 sections", partial(grown, (1,) * 30)),
        Row("oval, in a corner of the image", partial(grown, oval=True)),
    ],
    "gan": [
        Row(f"{name}{note}", case, steps=steps)
        for name, case in (_UNLIKE_POISSON | {"radial": partial(phantom, "radial")}).items()
        for steps, note in ((1, ", one step"), (None, ""))
    ],
}


def measure(row: Row, seed: int, folder: Path) -> dict[str, Any]:
    """Fit, and give the errors against the truth with the fit's own record."""
    file = folder / f"{row.name} {seed}.json"
    if not file.exists():
        case = row.case()
        settings = TrainingSettings(seed=seed, preset=row.preset, steps=row.steps)
        model = fit_grains(case.sections, None, settings)
        model.save(file.with_suffix(".npz"))
        grains, sections = draw_grains(model)
        found = zone_figures(grains)

        def errors(key: str, error: Callable[[float, float], float]) -> list[float]:
            return [error(found[zone][key], case.truth[zone][key]) for zone in ZONES]

        result = model.provenance | {
            "volume": errors("mean_volume_um3", _per_cent),
            "axis_ratio": errors("median_axis_ratio", _per_cent),
            "angle": errors("median_angle_deg", float.__sub__),
            "ks": section_distances(sections, case.unseen),
        }
        file.write_text(json.dumps(result, default=float), encoding="utf-8")
    return json.loads(file.read_text(encoding="utf-8"))


def _per_cent(found: float, truth: float) -> float:
    return 100 * (found / truth - 1)


def _worst(results: list[dict[str, Any]], key: str, style: str) -> str:
    values = np.array([result[key] for result in results])
    return " / ".join(format(max(column, key=abs), style) for column in values.T)


def _print_sections(results: list[dict[str, Any]]) -> None:
    agreement = min(min(result["diagram_agreement"]) for result in results)
    heights = {
        (section["name"], round(section["height_um"], 2), section["used"])
        for result in results
        for section in result["sections"]
        if section["height_um"] or not section["used"]
    }
    print(f"The worst 2D fit matches {agreement:.1%} of labelled pixels.")
    print(f"Taken for off-centre (name, µm, used): {sorted(heights) or 'none'}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for table in arguments.tables:
            lines, every_result = [], []
            for row in TABLES[table]:
                results = [measure(row, seed, folder) for seed in row.seeds]
                every_result += results
                styles = {"volume": "+.1f", "axis_ratio": "+.1f", "angle": "+.1f", "ks": ".3f"}
                steps = ", ".join(str(result["best_step"]) for result in results)
                lines.append(
                    [row.name, *(_worst(results, *item) for item in styles.items()), steps]
                )
            print(f"{table}: errors in the core / at the rim\n")
            print_table(HEADER, lines)
            _print_sections(every_result)


if __name__ == "__main__":
    main()
