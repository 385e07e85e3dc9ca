"""The table of export formats. It imports nothing heavy, for ``--help`` and plugin discovery."""

import os
from dataclasses import dataclass
from pathlib import Path

from napari_grainsmith.data.checks import require_choice
from napari_grainsmith.data.errors import InputError

METRES_PER_UM = 1e-6


@dataclass(frozen=True)
class ExportFormat:
    """A file format for a simulator.

    Attributes
    ----------
    name
        The value of ``--format``.
    suffix
        Where two formats share a suffix, it chooses the first in the table.
    unit
        The unit of length in the file.
    of_one_particle
        False where the format describes a population.
    is_mesh
        True where it holds elements: a hexahedron for each voxel, or tetrahedra.
    """

    name: str
    suffix: str
    description: str
    unit: str = "µm"
    of_one_particle: bool = True
    is_mesh: bool = False


EXPORT_FORMATS = {
    entry.name: entry
    for entry in (
        ExportFormat("vti", ".vti", "VTK image for ParaView"),
        ExportFormat("damask", ".vti", "DAMASK grid and material.yaml", "m"),
        ExportFormat("abaqus", ".inp", "Abaqus or CalculiX deck", is_mesh=True),
        ExportFormat("gmsh", ".msh", "Gmsh mesh for MOOSE", is_mesh=True),
        ExportFormat("xdmf", ".xdmf", "XDMF mesh for FEniCSx", is_mesh=True),
        ExportFormat("vtu", ".vtu", "VTK mesh for ParaView", is_mesh=True),
        ExportFormat("nastran", ".bdf", "NASTRAN mesh for COMSOL", is_mesh=True),
        ExportFormat("neper", ".tesr", "Neper raster tessellation"),
        ExportFormat("stl", ".stl", "STL surface of the shell"),
        ExportFormat("ang", ".ang", "EDAX map of a virtual cut"),
        ExportFormat("boundaries", ".csv", "Table of grain boundaries"),
        ExportFormat("pybamm", ".csv", "Size distribution for PyBaMM", "m", of_one_particle=False),
    )
}


def choose_format(output: str | os.PathLike[str], name: str | None = None) -> ExportFormat:
    """Take the format that is named, or else the one that the file's suffix stands for."""
    require_choice("export format", name, EXPORT_FORMATS)
    suffix = Path(output).suffix.lower()
    matches = [entry for entry in EXPORT_FORMATS.values() if entry.suffix == suffix]
    if name is None:
        if not matches:
            known = ", ".join(dict.fromkeys(entry.suffix for entry in EXPORT_FORMATS.values()))
            raise InputError(
                f"Cannot tell the format of {output}. End its name in one of {known}, "
                "or give `format`."
            )
        return matches[0]
    chosen = EXPORT_FORMATS[name]
    if matches and chosen not in matches:
        raise InputError(
            f"{output} is named like a {matches[0].name} file, but the format is {name}. "
            f"End its name in {chosen.suffix}."
        )
    return chosen
