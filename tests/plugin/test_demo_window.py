import os
import subprocess
import sys

from napari_grainsmith.cli.demo import _napari_arguments

# napari's own command, with a report in place of the event loop.
START_NAPARI = """
import runpy, napari
from qtpy.QtTest import QTest

def report(**_):
    QTest.qWait(500)
    viewer = napari.current_viewer()
    print([layer.name for layer in viewer.layers], viewer.dims.ndisplay)
    viewer.close()

napari.run = report
runpy.run_module("napari", run_name="__main__")
"""


def test_the_demo_opens_its_particle_in_3d_without_a_question(grainsmith, tmp_path):
    assert grainsmith("generate", "-o", tmp_path / "out", "--diameter", 3).status == 0
    arguments = _napari_arguments(tmp_path / "out" / "particle_0000.npz")
    result = subprocess.run(
        [sys.executable, "-c", START_NAPARI, *arguments],
        env=os.environ | {"NAPARI_CONFIG": str(tmp_path / "settings.yaml")},
        capture_output=True,
        errors="replace",
        timeout=180,  # a question would wait for ever
    )
    assert "['particle_0000'] 3" in result.stdout, result.stderr
