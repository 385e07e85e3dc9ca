"""A deck for DAMASK's grid solver, in which a free particle swells."""

import itertools
import math
from pathlib import Path

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.export.formats import METRES_PER_UM
from napari_grainsmith.export.paraview import write_image_data
from napari_grainsmith.export.settings import (
    EXAMPLE_POISSONS_RATIO,
    EXAMPLE_SWELLING,
    EXAMPLE_YOUNGS_MODULUS_PA,
)
from napari_grainsmith.export.text import comment_lines, open_deck, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_paths

# By the solver's flag, which also names the file. The titles are in the guard's signature.
_SIDE_FILES = {"--material": "Materials", "--load": "Load case", "--numerics": "Numerics"}
# Over the crystal's. benchmarks/damask_solver.py measures what it costs in accuracy.
_SURROUNDINGS_STIFFNESS = 1e-4
# A judgement: well short of the 42 % of compression at which DAMASK's Hooke's law gives way.
_LARGEST_GAP_STRAIN = 0.2
# A judgement, over modulus times strain. DAMASK's own is relative to the mean stress, here zero.
_TOLERANCE = 3e-4
_LEAST_STRAIN = 1e-6  # keeps the tolerance above rounding errors when nothing swells
_START_KELVIN = 300.0  # any would do
# DAMASK's lattices are hexagonal, cubic and tetragonal. Each has its own independent constants.
_LATTICES = {"m-3": "cF", "m-3m": "cF", "4/m": "tI", "4/mmm": "tI"}
# NMC811 has c = 14.248 Å and a = 2.875 Å in Fuchs et al.
_AXIAL_RATIOS = {"cF": "", "hP": "\n    c/a: 4.956  # NMC811", "tI": "\n    c/a: 1.0"}
_CONSTANTS = {
    "cF": ("11", "12", "44"),
    "hP": ("11", "12", "13", "33", "44"),
    "tI": ("11", "12", "13", "33", "44", "66"),
}
_NOTES = (
    "Units: metre, pascal.",
    FRAME_NOTE,
    "Material 0 is the surroundings and any pores, and material n is grain n.",
)
_HOMOGENIZATION = """\
homogenization:
  direct:
    N_constituents: 1
    mechanical: {type: pass}
    thermal: {type: pass}
"""
_PHASE = """\
  {name}:
    lattice: {lattice}{axial_ratio}
    rho: 1.0  # this and the next line only let the thermal solver run
    thermal: {{C_p: 1.0, {conductivity}}}
    mechanical:
      output: [F, P]
      elastic: {{type: Hooke, {constants}}}
"""
_EIGENSTRAIN = """\
      # Strains of {along_a:.6g} along a and {along_c:.6g} along c, after one increment of 1 K.
      # For a strain e, Alpha = e / (1 + e) / J, where J = (1 + e_a)^2 (1 + e_c).
      eigen:
        - {{type: thermalexpansion, {coefficients}}}
"""
_MATERIAL = """\
  - homogenization: direct
    constituents:
      - phase: {phase}
        v: 1.0
        O: [%.15f, %.15f, %.15f, %.15f]"""
_LOAD = """\
# The box keeps its shape. Warming it by 1 K swells the grains, as the materials' file says.
solver: {mechanical: spectral_basic, thermal: spectral}
loadstep:
  - boundary_conditions:
      mechanical:
        F: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
      thermal: {dot_T: 1.0, thermostat: shift}
    discretization: {t: 1.0, N: 1}  # the expansion coefficients are exact for one increment
"""
_NUMERICS = """\
solver:
  grid:
    N_cutback_max: 0  # a split increment would reach slightly different strains
    mechanical:
      N_iter_max: 250
      eps_abs_div(P): {tolerance:.3e}  # {share:g} of Young's modulus times the larger strain
    FFT:
      derivative: FWBW_difference  # the default converges badly with such soft surroundings
"""


def write_damask(
    voxels: Voxels, path: Path, progress: Progress, swelling: tuple[float, float] | None = None
) -> list[Path]:
    """Write the grid, in metres, with its materials, load case and numerics."""
    swelling = crystal_swelling(voxels.laue, swelling)
    strain = max(*map(abs, swelling), _LEAST_STRAIN)
    labels, corner = _in_box(voxels, strain)
    notes = (*voxels.notes, *_NOTES)
    beside = side_files(path)
    if moved := {flag: file for flag, file in beside.items() if file != _usual_path(path, flag)}:
        kept = ", ".join(_usual_path(path, flag).name for flag in moved)
        flags = " ".join(f"{flag} {file.name}" for flag, file in beside.items())
        warn(
            f"Files beside {path} that were not written for it stay as they are: {kept}. "
            f"Run DAMASK with {flags}."
        )
    count = voxels.grain_count + 1
    with atomic_paths(path, *beside.values()) as (grid, materials, load, numerics):
        write_image_data(
            grid,
            labels,
            voxels.size * METRES_PER_UM,
            corner * METRES_PER_UM,
            {
                "material": np.arange(count, dtype=np.int32),
                "T": np.full(count, _START_KELVIN, np.float32),
            },
            notes,
            progress,
        )
        header = _first_line(path, "--material") + comment_lines("# ", notes)
        _write_materials(materials, header, voxels, swelling)
        with open_deck(load) as file:
            file.write(_first_line(path, "--load") + _LOAD)
        with open_deck(numerics) as file:
            tolerance = _TOLERANCE * EXAMPLE_YOUNGS_MODULUS_PA * strain
            file.write(_first_line(path, "--numerics"))
            file.write(_NUMERICS.format(tolerance=tolerance, share=_TOLERANCE))
    return [path, *beside.values()]


def crystal_swelling(laue: str, swelling: tuple[float, float] | None) -> tuple[float, float]:
    """Settle the strains along a and c. For a cubic lattice, DAMASK would ignore the second."""
    along_a, along_c = swelling or EXAMPLE_SWELLING
    if _LATTICES.get(laue) != "cF" or along_a == along_c:
        return along_a, along_c
    if swelling is not None:
        raise InputError(
            f"The crystal is cubic (Laue class {laue}), so in DAMASK it swells alike along all "
            f"axes, not by {along_a:g} and {along_c:g}. Give `swelling` two equal strains."
        )
    even = round((2 * along_a + along_c) / 3, 4)
    warn(
        f"The crystal is cubic (Laue class {laue}), so in DAMASK it swells alike along all axes, "
        f"and its grains do not stress each other. The deck has the example strains' mean, "
        f"{even:g}. For another, give `swelling` two equal strains."
    )
    return even, even


def side_files(grid: Path) -> dict[str, Path]:
    """Name a grid's side files by the solver's flags, and leave all other files alone.

    Another grid would still run with our materials, but with the wrong orientations.
    """
    files = {flag: _usual_path(grid, flag) for flag in _SIDE_FILES}
    for flag, usual in files.items():
        if usual.is_file():
            with usual.open(encoding="utf-8", errors="replace") as file:
                if file.readline() != _first_line(grid, flag):
                    files[flag] = grid.with_suffix(f".{usual.name}")
    return files


def _usual_path(grid: Path, flag: str) -> Path:
    return grid.parent / f"{flag.lstrip('-')}.yaml"


def _first_line(grid: Path, flag: str) -> str:
    return comment_lines("# ", [f"{_SIDE_FILES[flag]} of the grid {grid.name}"])


def _in_box(voxels: Voxels, strain: float) -> tuple[np.ndarray, np.ndarray]:
    """Centre the particle in a periodic box in which it can swell without reaching its images."""
    labels = voxels.labels
    spans, margins = [], []
    for others in ((1, 2), (0, 2), (0, 1)):
        filled = np.flatnonzero(labels.any(axis=others))
        start, stop = (int(filled[0]), int(filled[-1]) + 1) if len(filled) else (0, 1)
        width = stop - start
        gap = max(2, math.ceil(width * min(strain / _LARGEST_GAP_STRAIN, 1)))
        spare = _solvable_length(width + gap) - width
        spans.append(slice(start, stop))
        margins.append((spare // 2, spare - spare // 2))
    shift = np.array([span.start - margin[0] for span, margin in zip(spans, margins, strict=True)])
    return np.pad(labels[tuple(spans)], margins), voxels.corner + shift[::-1] * voxels.size


def _solvable_length(least: int) -> int:
    """Round a number of voxels up to one whose Fourier transform of a constant is exact.

    DAMASK starts by testing that a constant's gradient is under 5e-9 per metre. With voxels this
    small, the rounding errors of other lengths fail that test at random.
    """
    return min(
        next(odd << power for power in itertools.count() if odd << power >= least)
        for odd in (1, 3, 5, 15)
    )


def _write_materials(
    path: Path, header: str, voxels: Voxels, swelling: tuple[float, float]
) -> None:
    lattice = _LATTICES.get(voxels.laue, "hP")
    with open_deck(path) as file:
        file.write(header + _HOMOGENIZATION)
        file.write("# EXAMPLE VALUES: put in the lattice and constants of your own materials.\n")
        file.write("phase:\n")
        file.write(_phase("crystal", lattice, 1) + _eigenstrain(lattice, *swelling))
        file.write(_phase("surroundings", "cF", _SURROUNDINGS_STIFFNESS))
        file.write("material:\n")
        write_rows(file, _MATERIAL.format(phase="surroundings"), np.eye(1, 4))
        # DAMASK's passive quaternions with P = −1 are the same four numbers as ours, with w ≥ 0.
        quaternions = as_quaternions(as_rotation(voxels.orientations[1:]))
        write_rows(file, _MATERIAL.format(phase="crystal"), quaternions)


def _phase(name: str, lattice: str, stiffness: float) -> str:
    """Spell an elastically isotropic phase."""
    shear = stiffness * EXAMPLE_YOUNGS_MODULUS_PA / (2 + 2 * EXAMPLE_POISSONS_RATIO)
    lame = 2 * shear * EXAMPLE_POISSONS_RATIO / (1 - 2 * EXAMPLE_POISSONS_RATIO)
    normal = lame + 2 * shear
    values = {"11": normal, "33": normal, "12": lame, "13": lame, "44": shear, "66": shear}
    return _PHASE.format(
        name=name,
        lattice=lattice,
        axial_ratio=_AXIAL_RATIOS[lattice],
        conductivity=", ".join(f"K_{key}: 0.0" for key in _axes(lattice)),
        constants=", ".join(f"C_{key}: {values[key]:.4e}" for key in _CONSTANTS[lattice]),
    )


def _eigenstrain(lattice: str, along_a: float, along_c: float) -> str:
    """Spell the thermal expansion that reaches these strains in one increment."""
    # DAMASK scales the rate by the swollen volume, and integrates it backwards in time. With the
    # strains themselves as coefficients, the example's -2 % would come out as -1.91 %.
    volume = (1 + along_a) ** 2 * (1 + along_c)
    strains = {"11": along_a, "33": along_c}
    coefficients = ", ".join(
        f"Alpha_{key}: {strains[key] / (1 + strains[key]) / volume:.8e}" for key in _axes(lattice)
    )
    return _EIGENSTRAIN.format(along_a=along_a, along_c=along_c, coefficients=coefficients)


def _axes(lattice: str) -> tuple[str, ...]:
    """Name the independent components of a tensor of rank two."""
    return ("11",) if lattice == "cF" else ("11", "33")
