"""A grid and its material.yaml for DAMASK's grid solver."""

from pathlib import Path

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.data.rotations import as_quaternions, as_rotation
from napari_grainsmith.export.formats import METRES_PER_UM
from napari_grainsmith.export.paraview import write_image_data
from napari_grainsmith.export.settings import EXAMPLE_POISSONS_RATIO, EXAMPLE_YOUNGS_MODULUS_PA
from napari_grainsmith.export.text import comment_lines, open_deck, write_rows
from napari_grainsmith.export.voxels import FRAME_NOTE, Voxels
from napari_grainsmith.io.atomic import atomic_paths

_MATERIALS = "material.yaml"
# Over the crystal's. A judgement: softer is nearer to a free surface, but slower to converge.
_SURROUNDINGS_STIFFNESS = 1e-3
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
"""
_PHASE = """\
  {name}:
    lattice: {lattice}{axial_ratio}
    mechanical:
      output: [F, P]
      elastic: {{type: Hooke, {constants}}}
"""
_MATERIAL = """\
  - homogenization: direct
    constituents:
      - phase: {phase}
        v: 1.0
        O: [%.15f, %.15f, %.15f, %.15f]"""


def write_damask(voxels: Voxels, path: Path, progress: Progress) -> list[Path]:
    """Write the grid, in metres, and the materials that it refers to."""
    # The solver's box is periodic, so the particle must not touch its own images.
    labels, corner = voxels.labels, voxels.corner
    if any(labels.take([0, -1], axis).any() for axis in range(3)):
        labels, corner = np.pad(labels, 1), corner - voxels.size
    notes = (*voxels.notes, *_NOTES)
    paths = [path, materials_path(path)]
    if paths[1].name != _MATERIALS:
        warn(
            f"{path.with_name(_MATERIALS)} was not written for {path.name}, and stays as it is. "
            f"Run DAMASK with --material {paths[1].name}."
        )
    with atomic_paths(*paths) as (partial_grid, partial_materials):
        write_image_data(
            partial_grid,
            labels,
            voxels.size * METRES_PER_UM,
            corner * METRES_PER_UM,
            {"material": np.arange(voxels.grain_count + 1, dtype=np.int32)},
            notes,
            progress,
        )
        _write_materials(partial_materials, _first_line(path) + comment_lines("# ", notes), voxels)
    return paths


def _first_line(grid: Path) -> str:
    return comment_lines("# ", [f"Materials of the grid {grid.name}"])


def materials_path(grid: Path) -> Path:
    """Name a grid's materials, and leave another grid's material.yaml alone.

    That grid would still run with ours, but with the wrong orientations.
    """
    usual = grid.parent / _MATERIALS
    if usual.is_file():
        with usual.open(encoding="utf-8", errors="replace") as file:
            if file.readline() != _first_line(grid):
                return grid.with_suffix(".material.yaml")
    return usual


def _write_materials(path: Path, header: str, voxels: Voxels) -> None:
    with open_deck(path) as file:
        file.write(header + _HOMOGENIZATION)
        file.write("# EXAMPLE VALUES: put in the lattice and constants of your own materials.\n")
        file.write("phase:\n")
        file.write(_phase("crystal", _LATTICES.get(voxels.laue, "hP"), 1))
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
        constants=", ".join(f"C_{key}: {values[key]:.4e}" for key in _CONSTANTS[lattice]),
    )
