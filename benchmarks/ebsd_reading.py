"""Reading a map of a million points, against orix. The target is 3 times as fast."""

import contextlib
import io
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from orix.io import load

from benchmarks.measure import best_time, print_table
from napari_grainsmith.io.ebsd.read import read_maps

SIDE = 1000
STEP = 0.05

ANG_HEADER = """\
# Phase 1
# MaterialName  \tNickel
# Formula     \tNi
# Symmetry              43
# LatticeConstants      3.520 3.520 3.520  90.000  90.000  90.000
# GRID: SqrGrid
# XSTEP: {step}
# YSTEP: {step}
# NCOLS_ODD: {side}
# NCOLS_EVEN: {side}
# NROWS: {side}
"""
CTF_HEADER = """\
Channel Text File
JobMode\tGrid
XCells\t{side}
YCells\t{side}
XStep\t{step}
YStep\t{step}
Phases\t1
3.52;3.52;3.52\t90;90;90\tNickel\t11\t225
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS
"""


def write_map(path: Path) -> None:
    """Write random orientations with the columns and digits that the instruments write."""
    rng = np.random.default_rng(0)
    y, x = STEP * np.indices((SIDE, SIDE)).reshape(2, -1)
    angles = rng.random((3, x.size)) * np.pi * [[2], [1], [2]]
    quality, confidence = rng.random((2, x.size))
    if path.suffix == ".ang":
        header, columns = ANG_HEADER, [*angles, x, y, 5000 * quality, confidence, quality]
        row = "%9.5f %9.5f %9.5f %12.5f %12.5f %.1f %6.3f  0      1 %6.3f\n"
    else:
        header, columns = CTF_HEADER, [x, y, *np.degrees(angles), confidence, 255 * quality]
        row = "1\t%.4f\t%.4f\t8\t0\t%.4f\t%.4f\t%.4f\t%.4f\t%d\t128\n"
    with path.open("w", encoding="ascii") as stream:
        stream.write(header.format(side=SIDE, step=STEP))
        for block in np.array_split(np.column_stack(columns), 100):
            stream.write(row * len(block) % tuple(block.ravel().tolist()))


def seconds_and_megabytes(work: Callable[[], object]) -> tuple[float, float]:
    """Take the best of three runs, which leaves compiling out, then the peak memory of one more."""
    with contextlib.redirect_stdout(io.StringIO()):
        seconds = best_time(work)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    """Print a row for each text format that orix reads."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".ang", ".ctf"):
            path = Path(folder, f"map{suffix}")
            write_map(path)
            ours, our_peak = seconds_and_megabytes(partial(read_maps, path))
            theirs, their_peak = seconds_and_megabytes(partial(load, path))
            times = f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"
            rows.append([suffix, *times, f"{our_peak:.0f}", f"{their_peak:.0f}"])
    print_table(["format", "ours, s", "orix, s", "times as fast", "ours, MB", "orix, MB"], rows)


if __name__ == "__main__":
    main()
