"""``grainsmith train-classifier``."""

from pathlib import Path
from typing import Annotated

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


def command(
    scan: Annotated[Path, typer.Argument(help="A 2D or 3D image, or a folder of its slices.")],
    strokes: Annotated[
        Path,
        typer.Argument(help="An image of the same shape: 0 unpainted, 1 particle, 2 or more not."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The classifier's .npz file.")],
    voxel_size: VoxelSize = None,
    seed: Annotated[int, typer.Option(help="Fixes the random numbers.")] = 0,
    dataset: Dataset = None,
    raw_shape: RawShape = None,
    raw_dtype: RawDtype = None,
) -> None:
    """Learn from painted strokes which voxels are particle, where no threshold tells."""
    from napari_grainsmith.ct.classifier_training import train_classifier
    from napari_grainsmith.io.volumes.read import read_volume

    size, shape = parse_voxel_size(voxel_size), parse_raw_shape(raw_shape)
    with progress_bar() as progress:
        volume = (
            read_volume(scan, dataset=dataset, raw_shape=shape, raw_dtype=raw_dtype)
            if dataset or shape or raw_dtype
            else scan  # by name, so that the record has the hash of the whole file
        )
        classifier = train_classifier(
            volume, strokes, output, voxel_size=size, seed=seed, progress=progress
        )
    say(classifier.summary())
    say(f"Wrote {output}.")
