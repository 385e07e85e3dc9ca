import subprocess
import sys

import pytest
from npe2 import PluginManifest

from napari_grainsmith.export.formats import EXPORT_FORMATS
from napari_grainsmith.io.formats import known_suffixes
from napari_grainsmith.plugin.widgets import STAGES
from tests.plugin.inputs import PLUGIN

PROMISED = """
workbench segment_ct segment_ebsd curate fit_shell fit_grains generate inspect validate export
read_scan read_map read_stored write_image write_labels write_archive write_shell_model
export_vti export_damask export_abaqus export_gmsh export_xdmf export_neper export_stl export_ang
export_boundaries export_pybamm sample_scan sample_maps sample_particle
export_vtu export_nastran diffusivity
"""


@pytest.fixture(scope="module")
def manifest():
    return PluginManifest.from_distribution(PLUGIN)


def test_every_promised_command_is_there_and_imports(manifest):
    manifest.validate_imports()
    ids = {command.id for command in manifest.contributions.commands}
    assert ids >= {f"{PLUGIN}.{name}" for name in PROMISED.split()}


def test_every_readable_suffix_is_offered(manifest):
    patterns = {r.command: set(r.filename_patterns) for r in manifest.contributions.readers}
    for command, kind in (("read_scan", "image"), ("read_map", "ebsd")):
        assert patterns[f"{PLUGIN}.{command}"] == {f"*{end}" for end in known_suffixes(kind)}


def test_every_export_has_a_writer(manifest):
    suffixes = {w.command: w.filename_extensions for w in manifest.contributions.writers}
    for name, entry in EXPORT_FORMATS.items():
        assert suffixes[f"{PLUGIN}.export_{name}"] == [entry.suffix]


def test_every_step_stands_alone_and_is_in_a_menu(manifest):
    titles = {w.command: w.display_name for w in manifest.contributions.widgets}
    in_menus = {item.command for menu in manifest.contributions.menus.values() for item in menu}
    for name, stage in STAGES.items():
        assert titles[f"{PLUGIN}.{name}"] == stage.title
        assert f"{PLUGIN}.{name}" in in_menus


def test_discovery_imports_no_numba_and_the_dock_no_torch():
    script = f"""
import gc, sys
from npe2 import PluginManager

PluginManager.instance().discover()
PluginManager.instance().activate("{PLUGIN}")
from napari_grainsmith.plugin.readers import scan_reader
assert not {{"torch", "numba"}} & set(sys.modules), "discovery"

from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication, QPushButton
from napari_grainsmith.plugin.widgets import STAGES
from napari_grainsmith.plugin.workbench import Workbench

application = QApplication([])
dock = Workbench(ViewerModel())
for name in STAGES:
    dock.findChild(QPushButton, "open_" + name).click()
import napari_grainsmith.particles.generate, napari_grainsmith.report.validate
assert "torch" not in sys.modules, "dock"
del dock
gc.collect()  # must not crash
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
