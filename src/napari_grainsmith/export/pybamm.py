"""A size distribution, weighted by area, as PyBaMM's many-particle models take it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.export.formats import METRES_PER_UM
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.particles import manifest
from napari_grainsmith.shell.marginal import Marginal
from napari_grainsmith.shell.model import ShellModel

_ROWS = 200  # a judgement: smooth when interpolated, and still a small file
_FEW_PARTICLES = 50  # a judgement: chance alone gives fewer a KS distance of over 0.12
_WIDEST_SCORE = 3.5  # leaves out 0.02 % of the area at each end


def write_size_distribution(source: ShellModel | Path, path: Path) -> list[Path]:
    """Write the density, over the radius in metres, of the area of volume-equivalent spheres.

    ``source`` is a shell model, or the manifest of a data set.
    """
    if isinstance(source, ShellModel):
        source.warn_about_sizes()
        name, by_area = source.name, source.diameters.weighted(2)
    else:
        name, by_area = str(source), _areas_in_data_set(source)
    write_size_table(by_area, name, path)
    return [path]


def write_size_table(by_area: Marginal, name: str, path: Path) -> None:
    """Write a distribution of diameters in µm, which is already weighted by area."""
    smallest, largest = by_area.value([-_WIDEST_SCORE, _WIDEST_SCORE])
    if np.isclose(smallest, largest):
        raise InputError(
            f"All particles of {name} are {largest:.4g} µm across, which is no distribution. "
            "Give PyBaMM that one size."
        )
    edges = np.linspace(smallest, largest, _ROWS + 1)
    shares = np.diff(ndtr(by_area.score(edges)))
    diameters = (edges[1:] + edges[:-1]) / 2
    radii = diameters / 2 * METRES_PER_UM
    columns = {
        "Radius [m]": radii,
        "Area-weighted particle-size distribution [m-1]": shares / np.trapezoid(shares, radii),
    }
    write_table(path, pd.DataFrame(columns))


def _areas_in_data_set(path: Path) -> Marginal:
    rows = manifest.read_manifest(path)["particles"]
    diameters = np.array([row["shell_diameter_um"] for row in rows], float)
    if not len(diameters):
        raise InputError(f"{path} lists no particles. Finish generating the data set.")
    return sizes_by_area(diameters, str(path))


def sizes_by_area(diameters: np.ndarray, name: str) -> Marginal:
    """Fit the distribution of these diameters, each weighted by its area."""
    if len(diameters) < _FEW_PARTICLES and not np.allclose(diameters, diameters[0]):
        warn(
            f"{name} lists only {len(diameters)} particles, so their size distribution is rough. "
            "Generate more, or export the shell model."
        )
    return Marginal.fit(diameters, diameters**2)
