"""The whole job on the built-in synthetic specimen."""

import os
from dataclasses import dataclass
from pathlib import Path

from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.io.outputs import MANIFEST_NAME, require_output
from napari_grainsmith.particles.dataset import generate
from napari_grainsmith.particles.generate import particle_name
from napari_grainsmith.particles.particle import load_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.report.cutaway import write_cutaway
from napari_grainsmith.samples.specimen import PARTICLE_DIAMETER, specimen_files, write_specimen
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.shell.fit import fit_shell
from napari_grainsmith.training.fit import fit_grains
from napari_grainsmith.training.settings import TrainingSettings, checkpoint_path

_PARTICLES = 3
_TRAINING = TrainingSettings()
_SPECIMEN = "synthetic_specimen"


@dataclass(frozen=True)
class DemoFiles:
    """The first particle's description, and its picture."""

    particle: Path
    picture: Path


def run_demo(output: str | os.PathLike[str], *, progress: Progress = no_progress) -> DemoFiles:
    """Make a synthetic scan and EBSD maps in a folder, and take them through every stage.

    Parameters
    ----------
    output
        The folder. One that holds other work under the demo's file names is refused.
    progress
        Called with the stage and the share done.

    Returns
    -------
    DemoFiles
        ``particle`` is the path of the first particle's .npz, and ``picture`` that of its PNG.

    Examples
    --------
    This takes minutes, since it fits a grain model:

    >>> import napari_grainsmith as grainsmith
    >>> grainsmith.run_demo("demo").picture.name  # doctest: +SKIP
    'cutaway.png'
    """
    folder = Path(output)
    _require_outputs(folder)
    scan, maps = write_specimen(folder / _SPECIMEN, part_of(progress, 0, 0.1))

    labels, shell, grains = folder / "labels.tif", folder / "shell.json", folder / "grains.npz"
    segment_ct(scan, labels, progress=part_of(progress, 0.1, 0.15))
    fit_shell(labels, shell, progress=part_of(progress, 0.15, 0.2))

    sections = [_section_of(file, folder) for file in maps]
    for index, (file, section) in enumerate(zip(maps, sections, strict=True)):
        share = part_of(part_of(progress, 0.2, 0.25), index / len(maps), (index + 1) / len(maps))
        segment_ebsd(file, section, progress=share)
    fit_grains(sections, grains, _TRAINING, progress=part_of(progress, 0.25, 0.85))

    particles = folder / "particles"
    settings = GenerateSettings(count=_PARTICLES, diameter=PARTICLE_DIAMETER, surface="clipped")
    generate(
        particles, settings, shell=shell, grains=grains, progress=part_of(progress, 0.85, 0.95)
    )

    progress("Drawing the picture", 0.95)
    files = DemoFiles(particles / f"{particle_name(0)}.npz", folder / "cutaway.png")
    write_cutaway(load_particle(files.particle), files.picture, "From a synthetic specimen")
    return files


def _require_outputs(folder: Path) -> None:
    """Outside an earlier demo's folder, a model of the same kind would be the user's own."""
    replaces = None if (folder / _SPECIMEN).is_dir() else ()
    scan, maps = specimen_files(folder / _SPECIMEN)
    outputs = [
        ("ct-segmentation", folder / "labels.tif"),
        ("shell-model", folder / "shell.json"),
        ("grain-model", folder / "grains.npz"),
        ("training-checkpoint", checkpoint_path(folder / "grains.npz")),
        ("picture", folder / "cutaway.png"),
        ("data-set", folder / "particles" / MANIFEST_NAME),
        *(("section", _section_of(file, folder)) for file in maps),
        ("image", scan),
        *(("ang", file) for file in maps),
    ]
    for kind, path in outputs:
        require_output(kind, path, replaces=replaces)


def _section_of(map_file: Path, folder: Path) -> Path:
    return folder / "sections" / f"{map_file.stem}.tif"
