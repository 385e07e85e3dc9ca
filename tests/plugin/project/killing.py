"""Kill napari while it saves. As a program, this is the napari that is killed."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from napari_grainsmith.project.contents import read_item
from napari_grainsmith.project.document import read_project

_FIRST_LABEL = 30_000


def place_of(edit, shape):
    return tuple(int(along) for along in np.unravel_index(edit * 7919 % np.prod(shape), shape))


def kill_while_saving(labels_file, project, seconds, waits=True):
    """Let napari edit for so long, and kill it: if it ``waits``, once a file is half written.

    Gives the number of edits that survive, and the age of the oldest that is lost, or 0.
    """
    command = [sys.executable, "-m", __name__, labels_file, project]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[3]) as child:
        try:
            times = [float(child.stdout.readline())]
            time.sleep(seconds)
            while waits and not any(project.glob("*/.partial-*")):
                assert child.poll() is None
                time.sleep(0.001)
        finally:
            child.kill()
        killed = time.time()
        times += map(float, child.stdout.read().split())
    [entry] = read_project(project).entries
    kept = read_item(entry, project).value
    count, expected = len(kept.actions), kept.at_start().data
    for edit in range(count):
        expected[place_of(edit, expected.shape)] = _FIRST_LABEL + edit
    np.testing.assert_array_equal(kept.image.data, expected)
    return count, killed - times[count] if count < len(times) else 0.0


def _edit_for_ever(labels_file, project):
    from tests.plugin.project.sitting import Sitting

    napari, rng = Sitting(), np.random.default_rng(0)
    napari.open_file(labels_file)
    napari.menu("Save as…", path=project)
    [layer] = napari.layers
    for edit in range(10_000):
        indices = tuple(np.array([along]) for along in place_of(edit, layer.data.shape))
        layer.data_setitem(indices, _FIRST_LABEL + edit)
        print(time.time(), flush=True)
        # Pauses long enough for the ordinary files to be written, and runs of quick edits.
        napari.pause(rng.choice([0.02, 0.1, 1.4]))


if __name__ == "__main__":
    _edit_for_ever(*map(Path, sys.argv[1:]))
