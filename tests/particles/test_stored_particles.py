import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.grains.diagram import Diagram
from napari_grainsmith.particles.dataset import generate
from napari_grainsmith.particles.manifest import finished_rows
from napari_grainsmith.particles.particle import load_particle
from tests.particles.folders import SMALL, manifest_of
from tests.stored_files import STORED

FOLDER = STORED / "data_set_v1"
PARTICLE = FOLDER / "particle_0000.npz"


@pytest.mark.parametrize("suffix", [".npz", ".tif", ".csv"])
def test_a_particle_of_version_1_gives_the_labels_and_table_stored_with_it(suffix):
    particle = load_particle(PARTICLE.with_suffix(suffix))
    assert (particle.grain_count, particle.surface, particle.laue) == (14, "grains", "-3m")
    assert particle.shell.diameter == pytest.approx(1.5)
    assert particle.provenance["models"]["shell"]["name"] == "nmc811-paper"
    drawn = particle.render()
    np.testing.assert_array_equal(drawn.labels, tifffile.imread(PARTICLE.with_suffix(".tif")))
    table = pd.read_csv(PARTICLE.with_suffix(".csv"))
    pd.testing.assert_frame_equal(drawn.table[table.columns], table, check_dtype=False)


def test_a_manifest_of_version_1_lists_its_particle_and_binds_its_folder(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "set")
    (row,) = finished_rows(folder, manifest_of(folder)).values()
    assert (row["index"], row["grains"], row["shape"]) == (0, 14, [27, 23, 31])
    with pytest.raises(InputError, match="seed 1, not 5"):
        generate(folder, SMALL)


def test_saving_again_changes_nothing(tmp_path):
    first = load_particle(PARTICLE)
    first.save(tmp_path / "copy.npz")
    second = load_particle(tmp_path / "copy.npz")
    assert second.provenance == first.provenance
    np.testing.assert_equal(vars(second.diagram), vars(first.diagram))
    np.testing.assert_equal(second.orientations, first.orientations)


@pytest.mark.parametrize(
    "damage",
    [
        lambda p: {"voxel_size": -1.0},
        lambda p: {"surface": "smooth"},
        lambda p: {"laue": "7"},
        lambda p: {"orientations": 2 * p.orientations},
        lambda p: {"extent": 1e9 * p.extent},
        lambda p: {"diagram": p.diagram.subset(np.arange(3))},
        lambda p: {"diagram": Diagram(p.diagram.seeds, -p.diagram.metrics, p.diagram.weights)},
        lambda p: {"diagram": replace(p.diagram, seeds=p.diagram.seeds * np.nan)},
    ],
)
def test_impossible_values_are_refused(tmp_path, damage):
    particle = load_particle(PARTICLE)
    replace(particle, **damage(particle)).save(tmp_path / "bad.npz")
    with pytest.raises(InputError, match=r"bad\.npz .* damaged"):
        load_particle(tmp_path / "bad.npz")


def test_a_cut_off_file_lone_labels_and_a_folder_are_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(PARTICLE.read_bytes()[:20_000])
    shutil.copy(PARTICLE.with_suffix(".tif"), tmp_path / "lone.tif")
    for name, message in {"cut.npz": "cut off", "lone.tif": "beside it", ".": "folder"}.items():
        with pytest.raises(InputError, match=message):
            load_particle(tmp_path / name)
