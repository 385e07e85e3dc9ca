"""A small data set, and ways to look at the folders that it is written to."""

import json
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import tifffile

from napari_grainsmith.particles.particle import load_particle
from napari_grainsmith.particles.settings import GenerateSettings

SMALL = GenerateSettings(count=12, diameter=2.0, voxel_size=0.1, seed=5, workers=1)
SMALL_OPTIONS = ["--diameter", "2", "--voxel-size", "0.1", "--seed", "5"]
GENERATE = [sys.executable, "-m", "napari_grainsmith", "generate", *SMALL_OPTIONS]


def small(**changes):
    return replace(SMALL, **changes)


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text(encoding="utf-8"))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def modified_times(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("particle_*")}


def assert_files_whole(folder, reference):
    """Each file that has its final name equals the undisturbed run's, where that has one."""
    for path in folder.glob("particle_*"):
        other = reference / path.name
        if not other.exists():
            continue
        if path.suffix == ".tif":
            np.testing.assert_array_equal(tifffile.imread(path), tifffile.imread(other))
        elif path.suffix == ".csv":
            pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(other))
        else:
            seeds = [load_particle(file).diagram.seeds for file in (path, other)]
            np.testing.assert_array_equal(*seeds)
    assert manifest_of(folder)["kind"] == "data-set"


def assert_same_data_set(folder, reference):
    assert names_in(folder) == names_in(reference)
    assert manifest_of(folder) == manifest_of(reference)
    assert_files_whole(folder, reference)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
