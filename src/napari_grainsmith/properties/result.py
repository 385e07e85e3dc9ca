"""The effective diffusivities of some particles, and their files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.export.formats import METRES_PER_UM
from napari_grainsmith.export.pybamm import sizes_by_area, write_size_table
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import remove_leftovers, require_output
from napari_grainsmith.io.stored import write_document
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.properties.particle import Field
from napari_grainsmith.properties.settings import DiffusivitySettings

TABLE_KIND, PYBAMM_KIND = "diffusivity-table", "pybamm-diffusivity"
_RESULT = "effective_over_in_plane"


@dataclass(frozen=True, eq=False)
class Diffusivity:
    """What `effective_diffusivity` found.

    Attributes
    ----------
    table
        A DataFrame with a row for each particle. ``effective_over_in_plane`` is the result.
        ``shape_factor`` is how much faster an isotropic crystal of the particle's shape and pores
        equilibrates than a dense sphere of its ``shell_diameter_um``.
    settings
        Those that it was solved with.
    warnings
        What may make a result wrong.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> result = grainsmith.effective_diffusivity("particles")  # doctest: +SKIP
    >>> result.table["effective_over_in_plane"].describe()  # doctest: +SKIP
    """

    table: pd.DataFrame
    settings: DiffusivitySettings
    warnings: list[str]
    _field: Field | None = None

    def to_dict(self) -> dict[str, Any]:
        """Give each particle's row, and the spread over the particles, in plain numbers.

        ``for_cell_model`` is the harmonic mean, weighted by volume. ``std`` is None for one
        particle.
        """
        values = self.table[_RESULT].to_numpy()
        volumes = self.table["shell_diameter_um"].to_numpy() ** 3
        return {
            **self.settings.deciding(),
            "count": len(values),
            "mean": float(values.mean()),
            "std": float(values.std(ddof=1)) if len(values) > 1 else None,
            "min": float(values.min()),
            "max": float(values.max()),
            "for_cell_model": float(1 / np.average(1 / values, weights=volumes)),
            "particles": self.table.to_dict("records"),
            "warnings": self.warnings,
        }

    @property
    def summary(self) -> str:
        """The result as a sentence or two."""
        facts = self.to_dict()
        start = f"At a c-axis ratio of {facts['c_axis_ratio']:g}, the effective diffusivity is"
        if facts["std"] is None:
            return f"{start} {facts['mean']:#.3g} of the in-plane one."
        return (
            f"{start} {facts['mean']:#.3g} ± {facts['std']:.2g} of the in-plane one (mean and "
            f"standard deviation of {facts['count']:,} particles, from {facts['min']:#.3g} to "
            f"{facts['max']:#.3g}). For a cell model, take {facts['for_cell_model']:#.3g}."
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        require_output(TABLE_KIND, path)
        write_table(path, self.table)

    def save_for_pybamm(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write a .json for a cell model, with the sizes if they differ. Give the files."""
        document, sizes = require_output(PYBAMM_KIND, path)
        diameters = self.table["shell_diameter_um"].to_numpy()
        has_sizes = not np.allclose(diameters, diameters[0])
        paths = [document, sizes] if has_sizes else [document]
        content = {
            **self.settings.deciding(),
            "particles": len(diameters),
            _RESULT: self.to_dict()["for_cell_model"],
            "radius_m": np.average(diameters, weights=diameters**2) / 2 * METRES_PER_UM,
            "size_distribution": sizes.name if has_sizes else None,
        }
        with atomic_paths(*paths) as partials:
            write_document(partials[0], PYBAMM_KIND, 1, content)
            if has_sizes:
                write_size_table(sizes_by_area(diameters, "The result"), "the result", partials[1])
        remove_leftovers([sizes], paths)
        return paths
