"""A fit's results as lines of text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.grains.settings import MEASURES, ZONES


def fit_lines(model: GrainModel) -> Iterator[str]:
    """Give each cut's height, the 3D grains, the findings and what the GAN did."""
    record = model.provenance
    for section in record["sections"]:
        yield f"{section['name']}: {section['grains']} whole grains, {_place(section)}"
    if record.get("grains_3d"):
        yield from table_lines(record["grains_3d"])
    yield from record.get("findings", [])
    yield outcome(model)


def outcome(model: GrainModel) -> str:
    """Sum up a fit in two sentences."""
    record = model.provenance
    if not record["steps"]:
        gan = "The GAN was skipped."
    elif not record["best_step"]:
        gan = f"The GAN found nothing to add in {record['steps']} steps."
    else:
        gan = f"Kept the GAN's step {record['best_step']} of {record['steps']}."
    return f"Grains of {model.grain_size:.3g} µm. {gan}"


def table_rows(grains_3d: Mapping[str, Any]) -> list[list[str]]:
    """Give a heading and a row for each measure: its title, and its interval in each zone."""
    rows = [["", *(zone.capitalize() for zone in ZONES)]]
    for name, title in MEASURES.items():
        digits = 1 if name == "angle_deg" else 2
        cells = ([f"{value:.{digits}f}" for value in grains_3d[zone][name]] for zone in ZONES)
        rows.append([title, *(f"{value} ({low}–{high})" for low, value, high in cells)])
    return rows


def table_caption(grains_3d: Mapping[str, Any]) -> str:
    return f"3D grains in a sphere of {grains_3d['diameter_um']:.3g} µm, with 90 % intervals:"


def table_lines(grains_3d: Mapping[str, Any]) -> Iterator[str]:
    """Lay `table_rows` out in columns."""
    yield table_caption(grains_3d)
    for title, core, rim in table_rows(grains_3d):
        yield f"  {title:25}{core:20}{rim}"


def height_rows(sections: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Give a heading and a row for each cut: its name, its height, and where that comes from."""
    rows = [["Section", "Height (µm)", ""]]
    for section in sections:
        height, how = f"{section['height_um']:.2f}", "taken as central"
        if not section["used"]:
            height, how = "", "left out"
        elif section["height_stated"]:
            how = "stated"
        elif "height_interval_um" in section:
            low, high = section["height_interval_um"]
            height, how = f"{height} ({low:.2f}–{high:.2f})", "estimated"
        rows.append([section["name"], height, how])
    return rows


def _place(section: Mapping[str, Any]) -> str:
    if not section["used"]:
        return "left out"
    if section["height_stated"]:
        return f"cut at {section['height_um']:.2f} µm, as stated"
    if "height_interval_um" not in section:
        return "taken as central"
    low, high = section["height_interval_um"]
    return (
        f"cut at {section['height_um']:.2f} µm ({low:.2f}–{high:.2f}) "
        f"in a particle of {section['diameter_um']:.1f} µm"
    )
