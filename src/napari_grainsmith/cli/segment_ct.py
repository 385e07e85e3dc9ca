"""``grainsmith segment-ct``."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.cli.options import (
    Dataset,
    RawDtype,
    RawShape,
    VoxelSize,
    parse_raw_shape,
    parse_voxel_size,
)
from napari_grainsmith.ct.settings import CONTRASTS, KINDS, PRESETS, CtSettings


def _option(panel: str) -> Callable[..., Any]:
    return lambda text, *flag, **more: typer.Option(*flag, help=text, rich_help_panel=panel, **more)


_solid, _particles, _large = map(_option, ("Finding the solid", "Splitting it", "Large volumes"))


def command(
    volume: Annotated[
        list[Path], typer.Argument(help="A CT volume, a folder of its slices, or 2D images.")
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The labels: .tif or .zarr. For several, a folder."),
    ],
    voxel_size: VoxelSize = None,
    active_value: Annotated[
        int | None,
        typer.Option(metavar="N", help="The particles' value, in a volume split into phases."),
    ] = CtSettings.active_value,
    preset: Annotated[
        str, typer.Option(help=f"The method: {' or '.join(PRESETS)}.")
    ] = CtSettings.preset,
    kind: Annotated[str, _solid(f"What the voxels hold: {', '.join(KINDS)}.")] = CtSettings.kind,
    contrast: Annotated[
        str, _solid(f"How the particles look: {', '.join(CONTRASTS)}.")
    ] = CtSettings.contrast,
    blur: Annotated[
        float | None, _solid("The Gaussian's σ.", metavar="VOXELS", show_default="from the noise")
    ] = CtSettings.blur,
    threshold: Annotated[
        float | None, _solid("One grey level for the whole volume.", show_default="from the scan")
    ] = CtSettings.threshold,
    classifier: Annotated[
        Path | None, _solid("A pixel classifier, in place of a threshold.", metavar="FILE")
    ] = None,
    whole_volume: Annotated[
        bool, _solid("Do not look for air around the specimen or a collector.", "--whole-volume")
    ] = CtSettings.whole_volume,
    keep_pores: Annotated[
        bool, _solid("Leave closed pores unfilled.", "--keep-pores")
    ] = CtSettings.keep_pores,
    crack_width: Annotated[
        int | None,
        _solid("Fill open cracks up to this wide.", metavar="VOXELS", show_default="from the scan"),
    ] = CtSettings.crack_width,
    neck_ratio: Annotated[
        float, _particles("Split at necks under this share of the smaller body. Lower splits less.")
    ] = CtSettings.neck_ratio,
    min_size: Annotated[
        int, _particles("A smaller piece joins a neighbour or is dropped.", metavar="VOXELS")
    ] = CtSettings.min_size,
    min_sphericity: Annotated[
        float, _particles("A less round piece joins a neighbour or is dropped.")
    ] = CtSettings.min_sphericity,
    keep_border: Annotated[
        bool, _particles("Keep the particles that a border cuts.", "--keep-border")
    ] = CtSettings.keep_border,
    dataset: Dataset = CtSettings.dataset,
    raw_shape: RawShape = None,
    raw_dtype: RawDtype = CtSettings.raw_dtype,
    chunk_size: Annotated[
        int | None,
        _large("Work in chunks of this side.", metavar="VOXELS", show_default="where needed"),
    ] = CtSettings.chunk_size,
    workers: Annotated[
        int | None, _large("Chunks at once on this computer.", show_default="as memory allows")
    ] = CtSettings.workers,
    scheduler: Annotated[
        str | None,
        _large("A Dask scheduler whose workers see the output's folder.", metavar="ADDRESS"),
    ] = CtSettings.scheduler,
) -> None:
    """Give each whole particle of a CT scan or an SEM image its own label."""
    settings = CtSettings(
        voxel_size=parse_voxel_size(voxel_size),
        active_value=active_value,
        kind=kind,
        contrast=contrast,
        preset=preset,
        blur=blur,
        threshold=threshold,
        neck_ratio=neck_ratio,
        min_size=min_size,
        min_sphericity=min_sphericity,
        crack_width=crack_width,
        keep_pores=keep_pores,
        keep_border=keep_border,
        whole_volume=whole_volume,
        dataset=dataset,
        raw_shape=parse_raw_shape(raw_shape),
        raw_dtype=raw_dtype,
        chunk_size=chunk_size,
        workers=workers,
        scheduler=scheduler,
    )
    from napari_grainsmith.ct.segment import segment_ct
    from napari_grainsmith.io.outputs import output_files

    with progress_bar() as progress:
        options: dict[str, Any] = {"classifier": classifier, "progress": progress}
        # A pattern such as *.tif may match only one image.
        if len(volume) == 1 and output.suffix:
            results = [segment_ct(volume[0], output, settings, **options)]
        else:
            results = segment_ct(volume, output, settings, **options)
    for result in results:
        say(result.summary())
        labels, *beside = output_files("ct-segmentation", result.labels.path or output)
        say(f"Wrote {labels}, with {', '.join(file.name for file in beside)}.")
