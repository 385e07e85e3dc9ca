"""A size distribution, weighted by area, as PyBaMM's many-particle models take it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.export.formats import METRES_PER_UM
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.shell.model import ShellModel

_ROWS = 200
_WIDEST_SCORE = 3.5  # leaves out 0.02 % of the area at each end


def write_size_distribution(model: ShellModel, path: Path) -> list[Path]:
    """Write the density, over the radius in metres, of the area of volume-equivalent spheres."""
    model.warn_about_sizes()
    by_area = model.diameters.weighted(2)
    smallest, largest = by_area.value([-_WIDEST_SCORE, _WIDEST_SCORE])
    if np.isclose(smallest, largest):
        raise InputError(
            f"All particles of {model.name} are {largest:.4g} µm across, which is no distribution. "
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
    return [path]
