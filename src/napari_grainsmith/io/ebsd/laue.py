"""The vendors' ways of naming a Laue class."""

import re
from bisect import bisect_left

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import LAUE_CLASSES

EDAX_CODES = dict(zip(LAUE_CLASSES, (1, 2, 22, 4, 42, 3, 32, 6, 62, 23, 43), strict=True))
EDAX_B_UNIQUE = 20

# The 32 point groups by Laue class, in the order in which EDAX numbers them from 100.
_POINT_GROUPS = {
    "-1": "1 -1",
    "2/m": "2 m 2/m",
    "mmm": "222 mm2 mmm",
    "4/m": "4 -4 4/m",
    "4/mmm": "422 4mm -42m 4/mmm",
    "-3": "3 -3",
    "-3m": "32 3m -3m",
    "6/m": "6 -6 6/m",
    "6/mmm": "622 6mm -62m 6/mmm",
    "m-3": "23 m-3",
    "m-3m": "432 -43m m-3m",
}
_OTHER_SPELLINGS = {
    "2/m": "112 121 211 11m 1m1 m11 112/m 12/m1 2/m11",
    "mmm": "2mm m2m",
    "4/mmm": "-4m2",
    "-3m": "321 312 3m1 31m -3m1 -31m -32/m r-3m",
    "6/mmm": "-6m2",
    "m-3": "m3",
    "m-3m": "m3m",
}
_BY_NAME = {
    name: laue
    for table in (_POINT_GROUPS, _OTHER_SPELLINGS)
    for laue, names in table.items()
    for name in names.split()
}
_BY_EDAX_CODE = {
    **{code: laue for laue, code in EDAX_CODES.items()},
    EDAX_B_UNIQUE: "2/m",
    # More settings of the monoclinic groups. The cell shows which axis is the two-fold one.
    **dict.fromkeys((21, *range(132, 138)), "2/m"),
    **dict(enumerate((laue for laue, ns in _POINT_GROUPS.items() for _ in ns.split()), 100)),
}
# The last space group of each Laue class, as the International Tables number them.
_LAST_SPACE_GROUPS = (2, 15, 74, 88, 142, 148, 167, 176, 194, 206, 230)
SPACE_GROUPS_31M = frozenset((149, 151, 153, 157, 159, 162, 163))
"""The groups of class -31m, whose two-fold axes are at right angles to a."""
POINT_GROUPS_31M = ("312", "31m", "-31m")


def laue_of_name(name: str) -> str | None:
    """Read a point group's symbol, alone or in brackets as in ``Cubic (Oh) [m3m]``."""
    bracketed = re.search(r"\[([^\[\]]*)\]", name)
    symbol = bracketed[1] if bracketed else name
    return _BY_NAME.get("".join(symbol.lower().replace("−", "-").split()))


def laue_of_edax(code: float | None) -> str | None:
    """Read EDAX's code for a Laue class or for a point group."""
    return _BY_EDAX_CODE.get(int(code)) if code is not None and 0 < code < 1000 else None


def laue_of_oxford(index: float | None, space_group: float | None = None) -> str | None:
    """Read Oxford's Laue index, or failing that the space group's number."""
    if index is not None and 1 <= index <= len(LAUE_CLASSES):
        return LAUE_CLASSES[int(index) - 1]
    return laue_of_space_group(space_group)


def laue_of_space_group(number: float | None) -> str | None:
    """Read a space group's number in the International Tables."""
    if number is None or not 1 <= number <= _LAST_SPACE_GROUPS[-1]:
        return None
    return LAUE_CLASSES[bisect_left(_LAST_SPACE_GROUPS, number)]


def warn_if_unknown(source: object, phase: str, laue: str | None, code: object) -> None:
    """Name a symmetry code that was stated and not understood."""
    if laue is None and code not in (None, ""):
        shown = f"{code:g}" if isinstance(code, float) else code
        warn(f"{source} gives {phase} the unknown symmetry code '{shown}'.")
