"""``grainsmith segment-ebsd``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_grainsmith.cli import options
from napari_grainsmith.cli.console import progress_bar, say
from napari_grainsmith.ebsd.settings import EbsdSettings


def command(
    map: Annotated[Path, typer.Argument(help="An EBSD map, such as an .ang or a .ctf file.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The labels (.tif). A .csv and a .json go beside it."),
    ],
    tolerance: Annotated[
        float, typer.Option(metavar="DEG", help="Neighbours closer than this are one grain.")
    ] = EbsdSettings.tolerance,
    min_size: Annotated[
        int, typer.Option(metavar="POINTS", help="The smallest grain that is kept.")
    ] = EbsdSettings.min_size,
    symmetry: options.Symmetry = EbsdSettings.symmetry,
    whole_map: Annotated[
        bool, typer.Option("--whole-map", help="Keep every grain, and look for no particles.")
    ] = EbsdSettings.whole_map,
    keep_gaps: Annotated[
        bool, typer.Option("--keep-gaps", help="Leave unindexed and wild points unlabelled.")
    ] = EbsdSettings.keep_gaps,
    keep_pseudo_symmetry: Annotated[
        bool, typer.Option("--keep-pseudo-symmetry", help="Do not correct points 60° off about c.")
    ] = EbsdSettings.keep_pseudo_symmetry,
    changes: Annotated[
        Path | None, typer.Option(help="A .tif that marks the points filled or corrected.")
    ] = None,
    cut_height: Annotated[
        float | None, typer.Option(metavar="UM", help="The cut's distance from the centre.")
    ] = EbsdSettings.cut_height,
    centre_x: Annotated[
        float | None, typer.Option(metavar="UM", help="The particle's centre, if you know it.")
    ] = EbsdSettings.centre_x,
    centre_y: Annotated[
        float | None, typer.Option(metavar="UM", help="Goes with --centre-x.")
    ] = EbsdSettings.centre_y,
    sample_frame: options.SampleFrame = EbsdSettings.sample_frame,
    crystal_frame: options.CrystalFrame = EbsdSettings.crystal_frame,
    length_unit: options.LengthUnit = EbsdSettings.length_unit,
    angle_unit: options.AngleUnit = EbsdSettings.angle_unit,
    map_version: options.MapVersion = EbsdSettings.map_version,
) -> None:
    """Divide an EBSD map into grains, and write a section for each particle in it."""
    settings = EbsdSettings(
        tolerance=tolerance,
        min_size=min_size,
        symmetry=symmetry,
        whole_map=whole_map,
        keep_gaps=keep_gaps,
        keep_pseudo_symmetry=keep_pseudo_symmetry,
        cut_height=cut_height,
        centre_x=centre_x,
        centre_y=centre_y,
        sample_frame=sample_frame,
        crystal_frame=crystal_frame,
        length_unit=length_unit,
        angle_unit=angle_unit,
        map_version=map_version,
    )
    from napari_grainsmith.sections.from_map import segment_ebsd
    from napari_grainsmith.sections.indexing import describe_indexing
    from napari_grainsmith.sections.pores import porosity_of

    with progress_bar() as progress:
        sections = segment_ebsd(map, output, settings, changes=changes, progress=progress)
    for section in sections:
        y, x = section.centre
        say(
            f"Wrote {section.path}: {section.labels.max()} grains on pixels of "
            f"{section.pixel_size:.4g} µm, centred at x = {x:.4g} µm, y = {y:.4g} µm. "
            + describe_indexing([section])
            + f" Porosity: {porosity_of(section):.1%}."
        )
    if changes is not None:
        say(f"Wrote {changes}: 1 is filled, 2 replaced, 3 corrected and 4 left empty.")
