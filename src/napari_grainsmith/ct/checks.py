"""The warnings that a segmentation may be wrong."""

from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.overview import without_spikes
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.volume import Volume

# A judgement, between the sizes that benchmarks/ct_segmentation.py tries: 22 voxels and half that.
_WELL_RESOLVED_VOXELS = 14
# A judgement: debris makes up less of the solid, so more points to a wrong threshold.
_MOST_MISFIT_SHARE = 0.05
# In fullness, by the number of axes. On the packings of benchmarks/ct_specimens.py the median whole
# particle is above it, even a box, and the median fragment below.
_FRAGMENT = {2: 0.945, 3: 0.885}
_MOST_CRACKS = 0.15  # beyond it, F1 falls under 0.85 on the tighter of those packings
_FEWEST_LABELS = 5  # a judgement: fewer are checked at a glance
# A judgement: neighbouring slices of a scan are far more alike, and separate images have none.
_LEAST_CORRELATION = 0.1
_COMPARED_SIDE = 1024


def give_warnings(report: dict[str, Any], table: pd.DataFrame, pieces: pd.DataFrame) -> None:
    """Point at what may make the particles wrong."""
    name = report["input"]
    _warn_of_shapes(name, pieces, _FRAGMENT[len(report["shape"])])
    across = np.median(table["diameter_um"]) / np.exp(np.log(report["spacing_um"]).mean())
    if across < _WELL_RESOLVED_VOXELS:
        warn(
            f"The median particle of {name} is only {across:.0f} voxels across. Below about "
            f"{_WELL_RESOLVED_VOXELS}, touching particles often stay joined and shapes come out "
            "too smooth. Scan with smaller voxels if you can."
        )
    for key, what in (
        ("air_share", "lie around the specimen"),
        ("collector_share", "be a current collector"),
    ):
        if report[key]:
            warn(
                f"{report[key]:.0%} of {name} seems to {what}, and counts as a border. "
                "If it does not, give `whole_volume=True`."
            )
    unit = f"um{len(report['shape'])}"
    if (cracks := report[f"filled_{unit}"]["cracks"] / report[f"kept_{unit}"]) > _MOST_CRACKS:
        warn(
            f"Cracks take {cracks:.0%} of the particles of {name}. With so many, some particles "
            "will be joined to a neighbour or lack a fragment. Look at the labels."
        )
    misfits = sum(report["dropped"][why]["share"] for why in ("too_small", "not_round"))
    if misfits > _MOST_MISFIT_SHARE:
        warn(
            f"{misfits:.0%} of the solid of {name} was dropped as too small or not round. "
            "Check the threshold, or lower `min_size` and `min_sphericity`."
        )


def _warn_of_shapes(name: str, pieces: pd.DataFrame, least_fullness: float) -> None:
    largest = pieces.iloc[np.argmax(pieces["voxels"])]
    share = largest["voxels"] / pieces["voxels"].sum()
    is_one_particle = largest["fullness"] > least_fullness and not largest["is_cut"]
    if share > 0.5 and not (is_one_particle and len(pieces) < _FEWEST_LABELS):
        which = f"One label ({largest['label']})" if largest["label"] else "One dropped piece"
        warn(
            f"{which} holds most of the solid of {name}: {share:.0%}. Unless that is one particle, "
            "touching particles have stayed joined, or binder counts as particle. Check "
            "`threshold` and `neck_ratio`, or use a `classifier`."
        )
    whole = pieces[(pieces["label"] > 0) & ~pieces["is_cut"]]
    share = (whole["fullness"] < least_fullness).mean()
    if len(whole) >= _FEWEST_LABELS and share > 0.5:
        warn(
            f"{share:.0%} of the labels of {name} look like fragments: they are more angular than "
            "a box. If the particles are not, the sizes are too small. Look at the labels, and "
            "check `crack_width` and `threshold`, or use a `classifier`."
        )


def warn_of_unrelated_slices(scan: Volume) -> None:
    """Tell a folder or a stack of separate images from a volume, by slices near its middle."""
    depth, height, width = scan.data.shape
    if depth == 1:
        return
    box = (
        slice(max(length - side, 0) // 2, (length + side) // 2)
        for length, side in zip((depth, height, width), (4, *[_COMPARED_SIDE] * 2), strict=True)
    )
    planes = without_spikes(np.asarray(scan.data[tuple(box)])).astype(float)
    planes -= planes.mean(axis=(1, 2), keepdims=True)
    along_z, along_x = (
        np.mean(planes[1:] * planes[:-1]),
        np.mean(planes[..., 1:] * planes[..., :-1]),
    )
    if along_x > _LEAST_CORRELATION * planes.var() and along_z < _LEAST_CORRELATION * along_x:
        warn(
            f"The slices of {scan.name} do not continue each other, so it may be no volume. If "
            "they are separate images, give the files one by one, and not their folder or stack."
        )
