"""How far from the particle's centre each section was cut.

Off the centre, radial grains meet the plane at a slant and look rounder, most of all in the middle
of the section. The sections that show the strongest radial stretch are taken as central, and each
other one gets the height at which their profile best explains its own.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_grainsmith.grains.smoothing import hat_weights, smooth_profile, weighted_means
from napari_grainsmith.sections.descriptors import comparable_grains
from napari_grainsmith.sections.gaps import filled
from napari_grainsmith.sections.section import Section

# Neighbouring grains are alike, so n grains hold the information of about n / 1.5.
CLUMPING = 1.5
# A height is believed when it explains a section better than a central cut by this χ².
_SIGNIFICANT = 12.0
_KNOTS = 10
_FEWEST_GRAINS = 10


def apparent_log_stretch(
    log_stretch: np.ndarray, in_plane: np.ndarray, height: float
) -> np.ndarray:
    """Give the stretch that a plane at this height shows of cells stretched along the radius."""
    upright = height**2 / np.maximum(in_plane**2 + height**2, 1e-300)
    return -np.log((1 - upright) * np.exp(-2 * log_stretch) + upright) / 2


def estimate_heights(sections: Sequence[Section]) -> list[float]:
    """Give each section's height in µm: its own where it has one, else the estimate."""
    tables = [comparable_grains(filled(section)) for section in sections]
    heights = [section.height or 0.0 for section in sections]
    usable = [
        index
        for index, table in enumerate(tables)
        if len(table) >= _FEWEST_GRAINS and heights[index] == 0
    ]
    unknown = [index for index in usable if sections[index].height is None]
    if not unknown or len(usable) < 2:
        return heights

    stated = [index for index in usable if index not in unknown]
    central = stated or [_most_radial(tables, unknown)]
    anchors = list(central)
    for _ in range(3):
        for index in set(unknown) - set(anchors):
            others = [tables[other] for other in central if other != index]
            heights[index] = _height_against(tables[index], pd.concat(others))
        central = [index for index in usable if heights[index] == 0]
    return heights


def _most_radial(tables: Sequence[pd.DataFrame], candidates: Sequence[int]) -> int:
    # Compared over the distances that most sections share, since a rim may differ from a core.
    reach = np.median([tables[index]["distance_um"].max() for index in candidates])

    def strength(index: int) -> float:
        values = tables[index].query(f"distance_um <= {reach}")["log_stretch"]
        return abs(values.mean()) - values.sem() if len(values) > 1 else -np.inf

    return max(candidates, key=strength)


def _height_against(table: pd.DataFrame, central: pd.DataFrame) -> float:
    knots = np.linspace(0, central["distance_um"].max(), _KNOTS)
    known = central["log_stretch"].to_numpy()
    means, counts = weighted_means(hat_weights(central["distance_um"].to_numpy(), knots), known)
    with np.errstate(divide="ignore"):
        profile = smooth_profile(knots, means, CLUMPING * max(known.var(), 1e-4) / counts)

    in_plane, seen = table["distance_um"].to_numpy(), table["log_stretch"].to_numpy()

    def expected(height: float) -> np.ndarray:
        true_stretch = np.interp(np.hypot(in_plane, height), knots, profile)
        return apparent_log_stretch(true_stretch, in_plane, height)

    candidates = np.linspace(0, 1.5 * knots[-1], 151)
    misfits = np.array([np.sum((seen - expected(height)) ** 2) for height in candidates])
    noise = CLUMPING * misfits.min() / len(seen) * (1 + len(seen) / len(known))
    # A central cut of a particle that is just less radial all over must explain it worse, too.
    shape = expected(0.0)
    weaker = np.sum((seen - shape * (shape @ seen) / max(shape @ shape, 1e-12)) ** 2)
    if misfits[0] - misfits.min() > _SIGNIFICANT * noise and misfits.min() < weaker + noise:
        return float(candidates[misfits.argmin()])
    return 0.0
