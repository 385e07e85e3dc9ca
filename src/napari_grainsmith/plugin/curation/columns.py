"""The table's columns in words."""

import re

from napari_grainsmith.curation.screening import NOTABLE, ON_BORDER, SCORE
from napari_grainsmith.sections.section import BUNGE_COLUMNS, QUATERNION_COLUMNS

_UNITS = {
    "um": "µm",
    "um2": "µm²",
    "um3": "µm³",
    "px": "px",
    "px2": "px²",
    "px3": "px³",
    "deg": "°",
}
_UNIT = re.compile(rf"(?<=.)_({'|'.join(_UNITS)})$")
_HEADINGS = {SCORE: "outlier score", "angle_deg": "angle to the radius, α (°)"}
_MEANINGS = {
    "label": "The number that marks this particle or grain in the image.",
    "review": "Open labels await your verdict. The fits use all but the rejected ones.",
    SCORE: "How far the label stands out from the others in size, shape or orientation spread, in "
    f"standard deviations. From {NOTABLE:g}, it is worth a look. Files call this column {SCORE}.",
    "reason": f"What stands out, where the outlier score is {NOTABLE:g} or more.",
    **{f"centre_{axis}": f"The label's centre of mass, along {axis}." for axis in "zyx"},
    "volume": "The volume of the label's voxels.",
    "area": "The area of the label's pixels.",
    "diameter": "The diameter of a sphere of the same volume, or of a circle of the same area.",
    "max_diameter": "The longest line through the particle's centre.",
    "min_diameter": "The shortest line through the particle's centre.",
    "aspect_ratio": "The longest line through the particle's centre, divided by the shortest.",
    "compactness": "The volume or the area, divided by that of the convex hull. Hollows bring it "
    "below 1.",
    "circularity": "4π times the area, divided by the square of the outline's length. It is 1 for "
    "a circle.",
    "crack_volume": "The volume of the particle's filled cracks. It is unknown after an edit.",
    "crack_area": "The area of the particle's filled cracks. It is unknown after an edit.",
    "sphericity": "The area of a sphere of the same volume, divided by the particle's area. "
    "It is 1 for a sphere.",
    "star_fit": "Near 1 if the whole surface can be seen from the centre. A neck or a hollow "
    "lowers it.",
    "harmonic_fit": "How well the smooth shape that a shell model learns from overlaps the "
    "particle's outer shape. 1 is a perfect match.",
    ON_BORDER: "Whether the edge of the image or of the specimen cuts the particle. "
    "No fit uses it then.",
    "source_label": "The label's number in the file that was segmented.",
    "distance": "The distance from the section's centre to the grain's, within the cut.",
    "axis_ratio": "The long axis divided by the short one. It is 1 for a circle.",
    "angle": "The angle between the grain's long axis and the line from the section's centre to "
    "the grain. It is 0° for a radial grain, and 90° for one that lies across the radius.",
    "ellipse_fit": "The area divided by that of the ellipse with the same moments. It is 1 for an "
    "ellipse, and less for a bent or branched label.",
    "phase": "The crystal phase that the map gives the grain.",
    "laue": "The Laue class: the crystal's symmetry as diffraction sees it.",
    "points": "How many measured points of the map lie in the grain.",
    "spread": "The mean disorientation between the grain's points and its mean orientation. "
    "It is high where two crystals were taken for one grain.",
    "c_axis_angle": "The angle between the crystal's c-axis and the particle's radius.",
    **{
        _UNIT.sub("", name): f"The mean orientation: Bunge Euler angle {place} of 3."
        for place, name in enumerate(BUNGE_COLUMNS, 1)
    },
    **{name: f"The mean orientation: its quaternion's {name[1]}." for name in QUATERNION_COLUMNS},
}


def stem(column: str) -> str:
    """Give a column's name without its unit."""
    return _UNIT.sub("", column)


def heading(column: str) -> str:
    """Spell ``area_um2`` as ``area (µm²)``."""
    text = _UNIT.sub(lambda unit: f" ({_UNITS[unit[1]]})", column)
    return _HEADINGS.get(column, text.replace("_", " "))


def meaning(column: str) -> str:
    """Say what a column holds."""
    return _MEANINGS.get(stem(column), "A column that came with the layer's own table.")
