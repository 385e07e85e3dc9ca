"""The whole job on the built-in synthetic specimen."""

import os
from dataclasses import dataclass
from pathlib import Path

from napari_grainsmith.ct.segment import segment_ct
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.particles.dataset import generate
from napari_grainsmith.particles.generate import particle_name
from napari_grainsmith.particles.particle import load_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.report.cutaway import write_cutaway
from napari_grainsmith.samples.specimen import PARTICLE_DIAMETER, write_specimen
from napari_grainsmith.sections.from_map import segment_ebsd
from napari_grainsmith.shell.fit import fit_shell
from napari_grainsmith.training.fit import fit_grains
from napari_grainsmith.training.settings import TrainingSettings

_PARTICLES = 3
_TRAINING = TrainingSettings()
_SPECIMEN = "synthetic_specimen"
_OUTPUTS = ("labels.*", "shell.json", "sections", "grains.*", "particles", "cutaway.png")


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
    """
    folder = Path(output)
    _require_no_other_work(folder)
    scan, maps = write_specimen(folder / _SPECIMEN, part_of(progress, 0, 0.1))

    labels, shell, grains = folder / "labels.tif", folder / "shell.json", folder / "grains.npz"
    segment_ct(scan, labels, progress=part_of(progress, 0.1, 0.15))
    fit_shell(labels, shell, progress=part_of(progress, 0.15, 0.2))

    sections = [folder / "sections" / f"{file.stem}.tif" for file in maps]
    for index, (file, section) in enumerate(zip(maps, sections, strict=True)):
        share = part_of(part_of(progress, 0.2, 0.25), index / len(maps), (index + 1) / len(maps))
        segment_ebsd(file, section, progress=share)
    fit_grains(sections, grains, _TRAINING, progress=part_of(progress, 0.25, 0.85))

    particles = folder / "particles"
    settings = GenerateSettings(count=_PARTICLES, diameter=PARTICLE_DIAMETER)
    generate(
        particles, settings, shell=shell, grains=grains, progress=part_of(progress, 0.85, 0.95)
    )

    progress("Drawing the picture", 0.95)
    files = DemoFiles(particles / f"{particle_name(0)}.npz", folder / "cutaway.png")
    write_cutaway(load_particle(files.particle), files.picture, "From a synthetic specimen")
    return files


def _require_no_other_work(folder: Path) -> None:
    if (folder / _SPECIMEN).is_dir():
        return
    for pattern in _OUTPUTS:
        for taken in folder.glob(pattern):
            raise InputError(f"The demo would overwrite {taken}. Choose another folder with -o.")
