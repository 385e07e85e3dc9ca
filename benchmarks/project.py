"""Saving must not stall the window, opening must be quick, and a kill must lose only seconds.

It needs a screen: ``python -m benchmarks.project [edits] [opening] [kills]``.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from qtpy.QtWidgets import QApplication

import napari_grainsmith as grainsmith
from benchmarks.curation import EDITS, tiled
from benchmarks.measure import print_table
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.curation.tracking import Curations
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.samples.specimen import synthetic_map
from tests.plugin.project.killing import kill_while_saving
from tests.plugin.project.sitting import Sitting

SIDE, ROUNDS, MAPS, KILLS = 512, 12, 30, 10


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def large_labels(folder: Path) -> Path:
    write_tiff(folder / "labels.tif", tiled(SIDE), (0.5,) * 3)
    grainsmith.Curation(folder / "labels.tif").save(folder / "curated.tif")
    return folder / "curated.tif"


def edits(folder: Path) -> None:
    """Time edits in the real window at random moments, so that some meet each part of a save."""
    napari, rng = Sitting(), np.random.default_rng(0)
    napari.open_file(large_labels(folder))
    napari.menu("Save as…", path=folder / "work.grainsmith")
    napari.go_to("curate")
    napari.settle()
    curations, autosave = napari.dock.findChild(Curations), autosave_of(napari.viewer)

    def timed(edit: Callable[..., object], pauses: float) -> list[float]:
        times = []
        for _ in range(ROUNDS):
            for act in (lambda: edit(curations.current), curations.current.layer.undo):
                napari.pause(rng.uniform(0.1, pauses))
                times.append(1000 * seconds(lambda act=act: (act(), curations.catch_up())))
        return times

    with autosave.paused():
        for edit in EDITS.values():
            edit(curations.current)
            curations.current.layer.undo()
        napari.pause(5)
        alone = {name: timed(edit, 0.15) for name, edit in EDITS.items()}
    rows = []
    for name, edit in EDITS.items():
        times = timed(edit, 3.0)
        figures = np.median(alone[name]), max(alone[name]), np.median(times), max(times)
        rows.append((name, *(f"{one:.0f}" for one in figures), f"{figures[2] / figures[0]:.2f}"))
    titles = (
        "without saving: median, ms",
        "longest",
        "with saving: median, ms",
        "longest",
        "ratio",
    )
    print_table((f"edit or undo, {SIDE}³ labels", *titles), rows)

    EDITS["merge"](curations.current)
    start, stalls = time.perf_counter(), []
    while not napari.text("project_status").startswith("Saved"):
        stalls.append(seconds(lambda: (QApplication.processEvents(), time.sleep(0.002))))
    print(
        f"A whole save: {time.perf_counter() - start:.1f} s. Longest stall: {1000 * max(stalls[5:]):.0f} ms."
    )
    napari.end()


def opening(folder: Path) -> None:
    """Set the opening of a project against reading its files, by the library and into napari."""
    rows = []
    for repeats in (1, 3):
        place, napari = folder / str(repeats), Sitting()
        scans = [repeated(synthetic_map(seed), repeats) for seed in range(3)]
        maps = [place / f"map_{number}.ang" for number in range(MAPS)]
        for number, file in enumerate(maps):
            write_ang(file, scans[number % len(scans)])
            napari.open_file(file)
        napari.run("segment_ebsd", "run_all", whole_map=repeats > 1)
        napari.menu("Save as…", path=(project := place / "work.grainsmith"))
        napari.close()
        sections = sorted(project.glob("sections/*.tif"))

        def read() -> None:
            [grainsmith.read_maps(file) for file in maps]  # noqa: B023
            [grainsmith.load_section(file) for file in sections]  # noqa: B023

        def into_napari(files: list[Path]) -> float:
            napari = Sitting()
            time = seconds(lambda: [napari.open_file(file) for file in files])
            assert len(napari.layers) == MAPS + len(sections) == 2 * MAPS  # noqa: B023
            napari.end()
            return time

        library = min(seconds(read) for _ in range(2))
        whole, singly = into_napari([project]), into_napari([*maps, *sections])
        times = (f"{one:.1f}" for one in (whole, library, singly))
        rows.append(
            (f"{len(scans[0].x):,}", *times, f"{whole / library:.2f}", f"{whole / singly:.2f}")
        )
    titles = (
        "project, s",
        "files by the library, s",
        "files into napari, s",
        "ratio to the library",
        "to napari",
    )
    print_table((f"points in each of {MAPS} maps", *titles), rows)


def repeated(scan: grainsmith.OrientationMap, times: int) -> grainsmith.OrientationMap:
    """Lay a synthetic map's points on a square grid, ``times`` by ``times`` for each."""
    if times == 1:
        return scan
    from scipy.spatial import cKDTree

    side = round(len(scan.x) ** 0.5 * times)
    y, x = np.indices((side, side)).reshape(2, -1) * (step := scan.x.max() / side)
    near = cKDTree(np.column_stack([scan.y, scan.x])).query(np.column_stack([y, x]))[1]
    values = scan.orientations[near], scan.phase[near], scan.phases
    return grainsmith.OrientationMap(
        x, y, *values, "square", step, scan.quality[near], scan.confidence[near]
    )


def kills(folder: Path) -> None:
    labels, rng = large_labels(folder), np.random.default_rng(0)
    results = [
        kill_while_saving(labels, folder / f"{number}.grainsmith", rng.uniform(1, 6))
        for number in range(KILLS)
    ]
    kept, lost = np.array(results).T
    print(
        f"{KILLS} kills during a save of {SIDE}³ labels: each project opened, with {kept.min():.0f} "
        f"to {kept.max():.0f} edits. The oldest edit that was lost was {lost.max():.2f} s old."
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("edits", "opening", "kills"):
        with (
            tempfile.TemporaryDirectory() as name,
            patch(
                "napari_grainsmith.plugin.project.unnamed.unnamed_folder",
                lambda: Path(name, "unnamed"),
            ),
        ):
            {"edits": edits, "opening": opening, "kills": kills}[part](Path(name))
