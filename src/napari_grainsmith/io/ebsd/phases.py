"""Which phase each point has, and which symmetry each phase."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.orientation_map import NMC_LAUE, UNINDEXED, Phase
from napari_grainsmith.io.ebsd.angles import Angles, unique_axis, with_unique_axis_as_z

MOST_PHASES = 255  # Oxford's binary maps keep a point's phase in one byte
_NO_PHASE = ("", "notindexed", "unindexed", "nonindexed", "zerosolutions", "zerosolution", "nan")


def make_phase(
    name: str, number: int, laue: str | None, cell: Iterable[float | None] = ()
) -> Phase:
    """Build a phase from a header's fields. A cell that cannot be one is left out."""
    values = [value for value in cell if value is not None and 0 < value < math.inf]
    lattice = tuple(float(f"{value:.6g}") for value in values) if len(values) == 6 else None
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return Phase(" ".join(printable.split()) or f"phase {number}", laue, lattice)


def edax_phase_keys(
    numbers: np.ndarray, angles: Angles, confidence: np.ndarray | None, phases: dict[int, Phase]
) -> np.ndarray:
    """Apply EDAX's rules: 0 is the phase of a file that has one, and otherwise no phase."""
    keys = numbers.astype(float)
    if 0 not in phases:
        is_zero = numbers == 0
        if len(phases) > 1 or (not phases and np.any(numbers > 1)):
            keys[is_zero] = UNINDEXED
        else:
            keys[is_zero] = next(iter(phases), 1)
            if np.any(numbers > 0):
                keys[is_zero & are_blank(angles)] = UNINDEXED
    if confidence is not None:
        keys[confidence < 0] = UNINDEXED
    return keys


def oxford_phase_keys(numbers: np.ndarray) -> np.ndarray:
    """Apply Oxford's and Bruker's rule: 0 is no phase."""
    return np.where(numbers == 0, UNINDEXED, numbers.astype(float))


def named_phase_keys(
    indices: np.ndarray, names: list[str], listed: Iterable[Phase] = ()
) -> tuple[np.ndarray, dict[int, Phase]]:
    """Number the phases of a column of names, in alphabetical order.

    Case matters only to choose between two phases that a header has ``listed``.
    """
    real = sorted(n for n in names if "".join(filter(str.isalnum, n.lower())) not in _NO_PHASE)
    exact = {phase.name: phase for phase in listed}
    folded = {name.casefold(): phase for name, phase in exact.items()}
    numbers: dict[Phase, int] = {}
    owners = {}
    for name in real:
        unlisted = make_phase(name, len(numbers) + 1, None)
        phase = exact.get(name) or folded.setdefault(name.casefold(), unlisted)
        owners[name] = numbers.setdefault(phase, len(numbers) + 1)
    keys = np.array([owners.get(name, UNINDEXED) for name in names], float)
    return keys[indices.astype(int)], {number: phase for phase, number in numbers.items()}


def are_blank(angles: Angles) -> np.ndarray:
    """Find the points whose three angles are exactly 0, as many programs write no solution."""
    return (angles[0] == 0) & (angles[1] == 0) & (angles[2] == 0)


def number_phases(
    source: str, keys: np.ndarray, solved: np.ndarray, listed: dict[int, Phase]
) -> tuple[np.ndarray, dict[int, Phase]]:
    """Turn the file's phase numbers into places in the list of phases, sorted by number."""
    keys = np.where(solved, keys, UNINDEXED)
    whole = np.minimum(keys, 2**15 - 2).astype(np.int16)
    used = np.flatnonzero(np.bincount(whole + 1)[1:]).tolist()
    if np.any(whole != keys) or len({*used, *listed}) > MOST_PHASES:
        raise InputError(
            f"The phase column of {source} does not hold up to {MOST_PHASES} whole numbers or "
            "names. Check the order of its columns."
        )
    unlisted = {key: make_phase("", key, None) for key in used if key not in listed}
    if unlisted and listed:
        numbers = ", ".join(map(str, unlisted))
        warn(f"{source} has points of phase {numbers}, which its header does not describe.")
    every = dict(sorted((listed | unlisted).items()))
    owners = _first_spellings(source, every)
    phases = {key: phase for key, phase in every.items() if owners[key] == key}
    places = np.full(max(used, default=0) + 2, UNINDEXED, np.int16)
    places[used] = [list(phases).index(owners[key]) for key in used]
    return places[whole], phases


def _first_spellings(source: str, phases: dict[int, Phase]) -> dict[int, int]:
    """Give each phase the key of the first that differs from it only in the case of its name."""
    firsts: dict[object, int] = {}
    owners = {}
    for key, phase in phases.items():
        first = firsts.setdefault((phase.name.casefold(), phase.laue, phase.lattice), key)
        owners[key] = key if phases[first].name == phase.name else first
        if owners[key] != key:
            warn(f"{source} names both {phases[first].name} and {phase.name}. They are one phase.")
    return owners


def with_symmetry(source: str, phases: list[Phase], given: str | None) -> list[Phase]:
    """Give the user's class to the phases that lack one, or to all where none does."""
    unknown = [phase for phase in phases if phase.laue is None]
    if given is None:
        if unknown:
            warn(
                f"{source} states no known symmetry for {_listed(unknown)}. To find grains, give "
                f"the Laue class with `symmetry`. NMC's is {NMC_LAUE}."
            )
        return phases
    if not unknown and (changed := [phase for phase in phases if phase.laue != given]):
        warn(f"{source} states another symmetry for {_listed(changed)}. The given {given} is used.")
    return [
        phase if unknown and phase.laue else dataclasses.replace(phase, laue=given)
        for phase in phases
    ]


def settle_monoclinic(
    source: str, orientations: np.ndarray, places: np.ndarray, phases: list[Phase]
) -> list[Phase]:
    """Make each monoclinic phase's two-fold axis its z, changing ``orientations`` in place."""
    settled = list(phases)
    for place, phase in enumerate(phases):
        if phase.laue != "2/m":
            continue
        if phase.lattice is None or set(phase.lattice[3:]) == {90}:
            warn(
                f"{source} gives no oblique cell for the monoclinic {phase.name}. Its two-fold "
                "axis is taken to be c."
            )
        elif (unique := unique_axis(phase.lattice)) != "c":
            own = places == place
            orientations[own] = with_unique_axis_as_z(orientations[own], unique)
            order = (2, 0, 1) if unique == "b" else (1, 2, 0)
            cell = tuple(phase.lattice[start + axis] for start in (0, 3) for axis in order)
            settled[place] = dataclasses.replace(phase, lattice=cell)
            warn(
                f"{phase.name} in {source} is monoclinic, with its two-fold axis along {unique}. "
                "Its axes are renamed, so that what is reported as its c-axis is that one."
            )
    return settled


def warn_of_rhombohedral_axes(source: str, phases: list[Phase]) -> None:
    """Say so where a trigonal cell's c is not its three-fold axis."""
    for phase in phases:
        angles = set(phase.lattice[3:]) if phase.lattice else {90.0}
        if phase.laue in ("-3", "-3m") and len(angles) == 1 and angles != {90}:
            warn(
                f"{source} gives {phase.name} a rhombohedral cell. Its angles are read as if z "
                "were the three-fold axis. To be sure, index it with the hexagonal cell."
            )


def _listed(phases: list[Phase]) -> str:
    return ", ".join(phase.name for phase in phases)
