"""The cost of segmenting: for ten times the points, and against an earlier release's.

The targets are at most 12 times and 1.5 times. It needs git.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.ebsd_reading import seconds_and_megabytes
from benchmarks.measure import BASELINE, ROOT, SHARED_DATA, importing, print_table, unpack_baseline
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.ebsd.settings import EbsdSettings
from napari_grainsmith.grains.design import load_grain_model
from napari_grainsmith.grains.texture import fit_texture
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.particles.generate import generate_particle
from napari_grainsmith.particles.settings import GenerateSettings
from napari_grainsmith.sections.descriptors import grain_table
from napari_grainsmith.sections.from_map import segment_ebsd
from tests.ebsd.scenes import Scene, scene
from tests.ebsd.spoilt import Faults, grown_particles, spoilt_map

WIDTH = 14.7  # µm: 100,000 points of a hexagonal grid
STEP = 0.05
SPOILT = Faults(0.65, sixty=0.3)
_TIMING = """
import logging, timeit
logging.disable()
scan = g.read_maps({file!r})[0]
print(*(min(timeit.repeat(lambda: g.segment_ebsd(one), number=1)) for one in ({file!r}, scan)))
"""


def larger_particle(factor: int) -> Scene:
    """Scan one particle with this many times the grains."""
    side = WIDTH * np.sqrt(factor)
    return scene([(side / 2, side / 2, 0.45 * side)], (side, side), grid="hex", step=STEP)


def finer_step(factor: int) -> Scene:
    """Scan the same particle with this many times the points."""
    disc = (WIDTH / 2, WIDTH / 2, 0.45 * WIDTH)
    return scene([disc], (WIDTH, WIDTH), grid="hex", step=STEP / np.sqrt(factor))


def more_particles(factor: int) -> Scene:
    """Scan this many particles in a row."""
    discs = [(WIDTH / 2, WIDTH * (index + 0.5), 0.45 * WIDTH) for index in range(factor)]
    return scene(discs, (WIDTH, WIDTH * factor), grid="hex", step=STEP)


def spoilt_larger_particle(factor: int) -> Scene:
    """Scan one badly indexed particle with this many times the grains."""
    side = 15.8 * np.sqrt(factor)
    clean = scene([(side / 2, side / 2, 0.45 * side)], (side, side), step=STEP)
    return spoilt_map(clean.grain.reshape(round(side / STEP) + 1, -1), SPOILT)


def spoilt_finer_step(factor: int) -> Scene:
    """Scan the same badly indexed particles with this many times the points."""
    grains = grown_particles((11.0, 9.0))[0]
    return spoilt_map(ndimage.zoom(grains, np.sqrt(1e5 * factor / grains.size), order=0), SPOILT)


def print_scaling() -> None:
    """Print a row for each way in which a map can grow."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.ang")
        spoilt = (spoilt_larger_particle, spoilt_finer_step)
        for make in (larger_particle, finer_step, more_particles, *spoilt):
            costs = []
            for factor in (1, 10):
                write_ang(path, make(factor).map)
                costs.append(seconds_and_megabytes(partial(segment_ebsd, path)))
            (seconds, size), (more_seconds, more_size) = costs
            times = f"{seconds:.2f}, {more_seconds:.2f}", f"{more_seconds / seconds:.1f}"
            sizes = f"{size:.0f}, {more_size:.0f}", f"{more_size / size:.1f}"
            rows.append([make.__name__.replace("_", " "), *times, *sizes])
    print_table(["0.1 to 1 million points by", "seconds", "ratio", "MB", "ratio"], rows)


def print_against_baseline() -> None:
    """Time clean maps in both releases, in turns, since the machine's speed drifts."""

    def seconds(source: Path, file: Path) -> list[float]:
        code = importing(source) + _TIMING.format(file=str(file))
        return [*map(float, subprocess.check_output([sys.executable, "-c", code]).split())]

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        old, large = unpack_baseline(Path(folder)), Path(folder, "million.ang")
        write_ang(large, larger_particle(10).map)
        small = ("ebsd/magnesium_twins.ctf", "ebsd/edax_hex.ang", "phantoms/particle.ang")
        for file in (*(SHARED_DATA / name for name in small), large):
            then, now = np.min([[seconds(one, file) for one in (old, ROOT)] for _ in range(3)], 0)
            rows.append([file.name, f"{now[0]:.2f}", *map("{:.2f}".format, now / then)])
    print_table(["map", "seconds", f"over {BASELINE}", "the same without reading"], rows)


def print_accuracy() -> None:
    """Print what is found in the maps whose answers are known."""
    particle = SHARED_DATA / "phantoms" / "particle.ang"
    (section,) = segment_ebsd(particle, settings=EbsdSettings(min_size=10))
    table = grain_table(section)
    as_mtex = EbsdSettings(min_size=3, whole_map=True, keep_gaps=True)
    (twins,) = segment_ebsd(SHARED_DATA / "ebsd" / "magnesium_twins.ctf", settings=as_mtex)
    miss = np.hypot(*np.subtract(section.centre, 6.4))
    grains = replace(load_grain_model("radial"), texture=fit_texture([section]))
    generated = generate_particle(GenerateSettings(diameter=11.0, voxel_size=0.1), grains=grains)
    angles = generated.render().table["c_axis_angle_deg"]
    rows = [
        ["grains", "449 ± 3 %", len(table)],
        ["centre's error, µm", "under 0.15", f"{miss:.3f}"],
        ["median c-axis angle, °", "79 ± 2", f"{table['c_axis_angle_deg'].median():.1f}"],
        ["the same of generated grains, °", "79 ± 3", f"{angles.median():.1f}"],
        ["magnesium's points in grains", "22794", np.count_nonzero(twins.labels)],
    ]
    print_table(["quantity", "target", "measured"], rows)


if __name__ == "__main__":
    with collect_warnings(quiet=True):
        print_scaling()
    if SHARED_DATA.is_dir():
        print_against_baseline()
        print_accuracy()
