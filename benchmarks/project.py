"""Saving must not stall the window, opening must be quick, and a kill must lose only seconds.

It needs a screen: ``python -m benchmarks.project [edits] [opening] [kills]``.
"""

import gc
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from napari import Viewer
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

import napari_grainsmith as grainsmith
from benchmarks.curation import EDITS, tiled
from benchmarks.measure import print_table
from napari_grainsmith.data.progress import no_progress
from napari_grainsmith.io.ebsd.ang import write_ang
from napari_grainsmith.io.volumes.tiff import write_tiff
from napari_grainsmith.plugin.curation.tracking import Curations
from napari_grainsmith.plugin.layers import MADE_FROM_KEY, key_of, map_layers, section_layer
from napari_grainsmith.plugin.project.current import autosave_of
from napari_grainsmith.plugin.project.items import KeptLayer
from napari_grainsmith.plugin.view import add_layers
from napari_grainsmith.project.writer import ProjectWriter, Work
from napari_grainsmith.samples.specimen import synthetic_map
from tests.plugin.project.killing import kill_while_saving
from tests.plugin.project.sitting import Sitting

SIDE, ROUNDS, MAPS, KILLS = 512, 8, 30, 10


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

    collections: list[float] = []  # the starts and the ends of Python's full collections
    gc.callbacks.append(lambda _, run: run["generation"] == 2 and collections.append(time.time()))

    def timed(edit: Callable[..., object], pauses: float) -> list[float]:
        times = []
        for _ in range(ROUNDS):
            for act in (lambda: edit(curations.current), curations.current.layer.undo):
                napari.pause(rng.uniform(0.1, pauses))
                collections.clear()
                times.append(1000 * seconds(lambda act=act: (act(), curations.catch_up())))
                if times[-1] >= 100:
                    collecting = 1000 * sum(np.diff(collections)[::2])
                    print(f"{times[-1]:.0f} ms, with {collecting:.0f} in a full collection.")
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
    taken, longest = time.perf_counter() - start, 1000 * max(stalls[5:])
    print(f"A whole save: {taken:.1f} s. The window's longest stall in it: {longest:.0f} ms.")
    napari.end()


def opening(folder: Path) -> None:
    """Set the opening of a project against reading its maps and sections, in two ways."""
    rows = []
    for times in (1, 2, 3):
        points = write_maps_project(place := folder / str(times), times)
        # Each in a new process, as after a restart.
        with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            opened, by_napari, read = (
                pool.apply(way, [place]) for way in (as_a_project, into_napari, by_the_library)
            )
        figures = opened, by_napari, opened / by_napari, read, opened / read
        rows.append((f"{points:,}", *(f"{one:.1f}" for one in figures)))
    titles = ("project, s", "its files into napari, s", "ratio", "by the library, s", "ratio")
    print_table((f"points in each of {MAPS} maps", *titles), rows)


def write_maps_project(folder: Path, times: int) -> int:
    """Write what the workbench would for these maps, and give the points in each."""
    scans = [repeated(synthetic_map(seed), times) for seed in range(3)]
    viewer, settings = ViewerModel(), grainsmith.EbsdSettings(whole_map=times > 1)
    sections = [grainsmith.segment_ebsd(scan, settings=settings)[0] for scan in scans]
    for number in range(MAPS):
        write_ang(file := folder / f"map_{number}.ang", scans[number % 3])
        [scan] = add_layers(viewer, map_layers(grainsmith.read_maps(file)[0]))
        [grains] = add_layers(viewer, [section_layer(sections[number % 3], f"grains {number}")])
        grains.metadata[MADE_FROM_KEY] = key_of(scan)
    writer = ProjectWriter.of_new(folder / "work.grainsmith")
    items = tuple(KeptLayer(layer, lambda: None).item() for layer in viewer.layers)
    writer.work = Work(items, workbench={"open": "segment_ebsd", "steps": {}})
    writer.catch_up(no_progress)
    writer.release()
    return len(scans[0].x)


def files_of(folder: Path) -> tuple[list[Path], list[Path]]:
    return sorted(folder.glob("*.ang")), sorted(folder.glob("work.grainsmith/sections/*.tif"))


def as_a_project(folder: Path) -> float:
    napari = Sitting()
    taken = seconds(lambda: napari.open_file(folder / "work.grainsmith"))
    assert len(napari.layers) == 2 * MAPS
    return taken


def into_napari(folder: Path) -> float:
    """Open the files in a window without the workbench, in the quickest way that napari has."""
    viewer, (maps, sections) = Viewer(), files_of(folder)
    start = time.perf_counter()
    with viewer.layers.batched_update():
        viewer.open([*maps, *sections], plugin="napari-grainsmith")
    QApplication.processEvents()
    return time.perf_counter() - start


def by_the_library(folder: Path) -> float:
    maps, sections = files_of(folder)
    reads = [
        *(partial(grainsmith.read_maps, one) for one in maps),
        *(partial(grainsmith.load_section, one) for one in sections),
    ]
    # The second time, without the imports.
    return min(sum(map(seconds, reads)) for _ in range(2))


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
    """Kill napari halfway through a large file, and then at any moment between quick edits."""
    grainsmith.Curation(tiled(128), voxel_size=0.5).save(small := folder / "small.tif")
    rng = np.random.default_rng(0)
    for labels, waits in ((small, False), (large_labels(folder), True)):
        results = [
            kill_while_saving(labels, folder / f"{waits}{n}.grainsmith", rng.uniform(1, 6), waits)
            for n in range(KILLS)
        ]
        lost = max(age for _, age in results)
        print(f"{labels.name}: all {KILLS} opened. The oldest lost edit was {lost:.2f} s old.")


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
