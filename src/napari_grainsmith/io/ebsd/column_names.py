"""What the names in a table's header mean."""

import re
from dataclasses import dataclass
from itertools import islice

from napari_grainsmith.io.text import DELIMITERS, Line, TextFile, split_fields, without_trailing

ANGLES = ("phi1", "Phi", "phi2")
REQUIRED = (*ANGLES, "x", "y")
# Judgements: far beyond a real header, yet a file that is no map is passed over quickly.
_MOST_TITLE_LINES = 500
_LONGEST_NAME = 80
_PIXELS = ("px", "pixel", "pixels")
_COUNTS = ("phase", "bands", "error", "id", "index", "grainid")

_NAMES = {
    "phi1": "phi1 euler1 eulerangle1 eulerangles0 e1 bunge1 eulerphi1 φ1 ϕ1",
    "Phi": "phi euler2 eulerangle2 eulerangles1 e2 bunge2 eulerphi φ ϕ",
    "phi2": "phi2 euler3 eulerangle3 eulerangles2 e3 bunge3 eulerphi2 φ2 ϕ2",
    "x": "x xpos xposition posx positionx xcoord xcoordinate",
    "y": "y ypos yposition posy positiony ycoord ycoordinate",
    "z": "z zpos zposition posz positionz zcoord zcoordinate slice",
    "phase": "phase phaseid phaseindex phasenumber phases phasename mineral",
    "quality": "iq imagequality bc bandcontrast quality patternquality",
    "confidence": "ci confidenceindex confidence reliability",
    "misfit": "mad meanangulardeviation",
    "phi3": "phi3",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_SPELLINGS = {
    "degrees": "° º deg degree degrees grad",
    "radians": "rad radian radians",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "um": "um µm μm micron microns micrometer micrometers micrometre micrometres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "m": "m meter meters metre metres",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_LAST_WORD = re.compile(r"(?:[\s_/]in)?[\s_/]+([^\s_/]+)$|(°)$")


@dataclass(frozen=True)
class Columns:
    """Where each role stands in a row, from 0, and the unit that the header gives it.

    ``counts`` are the places of the columns that hold whole numbers only.
    """

    places: dict[str, int]
    units: dict[str, str]
    width: int
    repeated: tuple[str, ...] = ()
    counts: tuple[int, ...] = ()

    @property
    def missing(self) -> list[str]:
        """The roles that a map needs and the header lacks."""
        return [role for role in REQUIRED if role not in self.places]


def unit_named(word: str) -> str | None:
    """Give the standard name of a unit of angle or length."""
    return _UNITS.get(word.strip(" ()[]").lower())


def name_columns(names: list[str]) -> Columns:
    """Give each name its role. Of two columns with one role, the first counts."""
    places: dict[str, int] = {}
    units: dict[str, str] = {}
    repeated = []
    for place, name in enumerate(names):
        stem, unit = _split_unit(name.strip().lower()[:_LONGEST_NAME])
        role = _ROLES.get(re.sub(r"[\W_]", "", stem))
        # Bruker gives each position twice: in pixels, and then as a length.
        if role in ("x", "y") and units.get(role) in _PIXELS:
            del places[role], units[role]
        if role in places and unit in _PIXELS:
            continue
        if role in places and role in REQUIRED:
            repeated.append(name)
        elif role is not None and role not in places:
            places[role] = place
            if unit:
                units[role] = unit_named(unit) or unit
    if "phi3" in places and "phi2" in places and "Phi" not in places:
        places["Phi"], places["phi2"] = places["phi2"], places["phi3"]
    places.pop("phi3", None)
    counts = tuple(place for place, name in enumerate(names) if name.strip().lower() in _COUNTS)
    return Columns(places, units, len(names), tuple(repeated), counts)


def header_columns(text: str) -> tuple[Columns, str | None]:
    """Read a header line with the delimiter that makes most sense of it."""
    text = text.lstrip("#%").strip(" ")
    readings = [(name_columns(_names(text, delimiter)), delimiter) for delimiter in DELIMITERS]
    return max(readings, key=lambda reading: len(reading[0].places))


def find_header(text: TextFile) -> Line | None:
    """Find the line that names three angles and a position, under any titles."""
    for line in islice(text.lines(), _MOST_TITLE_LINES):
        may_be = "x" in line.text.lower() and len(line.text) < 10_000
        if may_be and not header_columns(line.text)[0].missing:
            return line
    return None


def _names(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        # A unit in brackets, or the number of an angle, belongs to the name before it.
        text = re.sub(r"(?i)(?<=\S) (?=[(\[])|(?<=euler) (?=[123]\b)", "", text)
    return without_trailing(split_fields(text, delimiter))


def _split_unit(name: str) -> tuple[str, str | None]:
    if bracketed := _BRACKETED.search(name):
        return name[: bracketed.start()], bracketed[1].strip()
    last = _LAST_WORD.search(name)
    if last and (last[1] or last[2]) in _UNITS:
        return name[: last.start()], last[1] or last[2]
    return name, None
