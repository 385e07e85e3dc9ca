"""The result of a CT segmentation: its report, its summary and its files."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_grainsmith.ct.blocks import Outcome
from napari_grainsmith.ct.boxes import spanned
from napari_grainsmith.ct.classifier import PixelClassifier
from napari_grainsmith.ct.foreground import Foreground
from napari_grainsmith.ct.merging import REASONS
from napari_grainsmith.ct.settings import CtSettings
from napari_grainsmith.ct.surroundings import Border
from napari_grainsmith.data.volume import Volume
from napari_grainsmith.io.atomic import atomic_paths
from napari_grainsmith.io.outputs import require_output
from napari_grainsmith.io.stored import write_document
from napari_grainsmith.io.tables import write_table
from napari_grainsmith.io.volumes.ome_zarr import write_ome_zarr
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.shell.measure import SIZE_COLUMNS

KIND = "ct-segmentation"
FORMAT_VERSION = 1
_MERGES = {"cracked": "parts of cracked or faceted particles", **REASONS}


@dataclass(frozen=True, eq=False)
class CtSegmentation:
    """The particles of a CT scan.

    Attributes
    ----------
    labels
        One label per particle, from 1, with the scan's voxel size in µm.
    table
        A row for each particle, with its centre and diameters in µm and its volume in µm³.
    dropped
        A row for each solid piece that has no label, with the reason.
    report
        What was chosen, filled, merged and dropped, as the JSON file beside the labels holds it.

    Examples
    --------
    >>> import napari_grainsmith as grainsmith
    >>> import numpy as np
    >>> z, y, x = np.indices((32, 32, 32)) - 15.5
    >>> scan = grainsmith.Volume(z**2 + y**2 + x**2 < 10**2, spacing=(0.5, 0.5, 0.5))
    >>> particles = grainsmith.segment_ct(scan)
    >>> particles.labels.data.shape, particles.report["particles"], len(particles.dropped)
    ((32, 32, 32), 1, 0)
    """

    labels: Volume
    table: pd.DataFrame
    dropped: pd.DataFrame
    report: dict[str, Any]

    def summary(self) -> str:
        """Say in a few lines what was found, and what became of the rest of the solid.

        Examples
        --------
        >>> import napari_grainsmith as grainsmith
        >>> import numpy as np
        >>> z, y, x = np.indices((32, 32, 32)) - 15.5
        >>> scan = grainsmith.Volume(z**2 + y**2 + x**2 < 10**2, spacing=(0.5, 0.5, 0.5))
        >>> grainsmith.segment_ct(scan).summary().splitlines()[-1]
        'Pieces dropped: none.'
        """
        report = self.report
        diameter = np.median(self.table["diameter_um"])
        lines = [
            f"{len(self.table):,} particles with a median diameter of {diameter:.3g} µm, which "
            f"hold {report['kept_share']:.0%} of the solid.",
            _rule_in_words(report),
        ]
        ndim = len(report["shape"])
        filled = [
            f"{size:.3g} {'µm³' if ndim == 3 else 'µm²'} of {what.replace('_', ' ')}"
            for what, size in report[f"filled_um{ndim}"].items()
            if size
        ]
        merged = [f"{count:,} {_MERGES[why]}" for why, count in report["merged"].items() if count]
        dropped = [
            f"{lost['pieces']:,} {REASONS[why]} ({lost['share']:.1%} of the solid)"
            for why, lost in report["dropped"].items()
            if lost["pieces"]
        ]
        for what, parts in (
            ("Filled", filled),
            ("Pieces merged", merged),
            ("Pieces dropped", dropped),
        ):
            lines.append(f"{what}: {', '.join(parts) or 'none'}.")
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the labels, with the two tables and the report beside them.

        Parameters
        ----------
        path
            A ``.tif``, or a ``.zarr`` for OME-Zarr. The labels keep their voxel size in µm.

        Examples
        --------
        >>> import napari_grainsmith as grainsmith
        >>> import numpy as np
        >>> z, y, x = np.indices((32, 32, 32)) - 15.5
        >>> scan = grainsmith.Volume(z**2 + y**2 + x**2 < 10**2, spacing=(0.5, 0.5, 0.5))
        >>> grainsmith.segment_ct(scan).save("labels.tif")
        >>> grainsmith.read_volume("labels.tif").spacing
        (0.5, 0.5, 0.5)
        """
        with atomic_paths(*require_output(KIND, path)) as (labels, *side_files):
            write = write_ome_zarr if is_zarr(labels) else write_tiff
            write(labels, self.labels.data, self.labels.known_spacing())
            write_side_files(self, *side_files)


def is_zarr(path: Path) -> bool:
    """Tell whether an output is to be OME-Zarr."""
    return path.suffix.lower() == ".zarr"


def write_side_files(result: CtSegmentation, table: Path, dropped: Path, report: Path) -> None:
    """Write all that goes beside the labels."""
    write_table(table, result.table)
    write_table(dropped, result.dropped)
    write_document(report, KIND, FORMAT_VERSION, result.report)


def _rule_in_words(report: dict[str, Any]) -> str:
    if report["content"] == "labels":
        return "The volume came labelled. The table's source_label gives the earlier numbers."
    if report["content"] == "classified":
        return "A pixel classifier told the particles from the rest."
    if report["content"] == "phases":
        return f"The particles are the phase of value {report['active_value']:g}."
    low, high = report["threshold"]
    threshold = f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g} across the scan"
    return (
        f"The particles are {report['contrast']}, with noise of {report['noise']:.0%} of the "
        f"contrast. Blur {report['blur_voxels']:g} voxels, threshold {threshold}."
    )


def make_report(
    scan: Volume,
    settings: CtSettings,
    rule: Foreground,
    outcome: Outcome,
    classifier: PixelClassifier | None,
) -> dict[str, Any]:
    """Gather what was chosen and what became of the solid."""
    table, numbering = outcome.table, outcome.numbering
    filled_voxels = {"closed_pores": outcome.pore_voxels, "cracks": outcome.crack_voxels.sum()}
    axes = spanned(scan.data.shape)
    spacing = rule.spacing[axes]
    size, unit = SIZE_COLUMNS[len(spacing)], f"um{len(spacing)}"
    kept = float(table[size].sum())
    solid = kept + float(numbering.dropped[size].sum())
    dropped = {}
    for why in REASONS:
        lost = numbering.dropped[size][numbering.dropped["reason"] == why]
        volume = float(lost.sum())
        dropped[why] = {"pieces": len(lost), size: volume, "share": volume / solid}
    report: dict[str, Any] = {
        "input": scan.name,
        "shape": list(scan.data.shape[axes]),
        "spacing_um": spacing.tolist(),
        "settings": asdict(settings),
        "content": rule.kind,
    }
    if classifier is not None:
        report |= {"content": "classified", "classifier": classifier.facts()}
    elif rule.levels is not None:
        report |= {
            "contrast": "dark" if rule.is_dark else "bright",
            "noise": rule.noise,
            "blur_voxels": rule.blur,
            "threshold": [float(rule.levels.middle.min()), float(rule.levels.middle.max())],
        }
    elif rule.kind == "phases":
        report["active_value"] = rule.active_value
    around = rule.surroundings
    return report | {
        "sealing_radius_voxels": rule.closing,
        "crack_width_voxels": rule.crack_width,
        "air_share": around.share(Border.SIDE) if around else 0.0,
        "collector_share": around.share(Border.COLLECTOR) if around else 0.0,
        "particles": len(table),
        f"kept_{unit}": kept,
        "kept_share": kept / solid,
        f"filled_{unit}": {k: float(n * spacing.prod()) for k, n in filled_voxels.items()},
        "merged": numbering.merged,
        "dropped": dropped,
    }
