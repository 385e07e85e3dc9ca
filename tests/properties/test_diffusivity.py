import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import napari_grainsmith as gs
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.properties import diffusivity
from napari_grainsmith.properties.kept import KeptResult
from tests.export.lopsided import lopsided_particle
from tests.particles.loopback import loopback_cluster
from tests.stored_files import STORED

QUICK = gs.DiffusivitySettings(c_axis_ratio=0.1, element_size=0.25, workers=1)
FLAGS = "--c-axis-ratio", 0.1, "--element-size", 0.25, "--workers", 1


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A data set that has not been solved, and what a copy of it gave."""
    folder = tmp_path_factory.mktemp("solved")
    settings = gs.GenerateSettings(
        count=3, d10=1.2, d50=1.4, d90=1.7, voxel_size=0.1, surface="clipped"
    )
    gs.generate(folder / "particles", settings, shell="nmc-electrode", grains="equiaxed")
    copy = shutil.copytree(folder / "particles", folder / "copy")
    return folder / "particles", gs.effective_diffusivity(copy, settings=QUICK)


@pytest.fixture
def folder(solved, tmp_path):
    return shutil.copytree(solved[0], tmp_path / "particles")


@pytest.fixture
def solves(monkeypatch):
    """The names of the particles that this process solves."""
    names, original = [], diffusivity.solve_particle

    def counting(particle, *arguments):
        names.append(particle.name)
        return original(particle, *arguments)

    monkeypatch.setattr(diffusivity, "solve_particle", counting)
    return names


def test_the_command_gives_each_particle_the_spread_and_the_files(grainsmith, folder, solved):
    table, cell = folder.parent / "d.csv", folder.parent / "cell.json"
    result = grainsmith("diffusivity", folder, "-o", table, "--pybamm", cell, "--json", *FLAGS)
    assert result.status == 0, result.stderr
    facts = json.loads(result.stdout)
    values = np.array([row["effective_over_in_plane"] for row in facts["particles"]])
    np.testing.assert_allclose(values, solved[1].table["effective_over_in_plane"], rtol=1e-9)
    assert ((values > 1 / 4) & (values < 1)).all()  # above the harmonic mean of the three axes
    assert (facts["mean"], facts["std"]) == pytest.approx((values.mean(), values.std(ddof=1)))
    rows = pd.read_csv(table)
    assert rows["particle"].tolist() == [f"particle_000{n}" for n in range(3)]
    np.testing.assert_allclose(rows["effective_over_in_plane"], values, rtol=1e-7)
    radii, handed = rows["shell_diameter_um"] / 2e6, json.loads(cell.read_text())
    expected = np.sum(radii**3) / np.sum(radii**3 / values)
    assert handed["effective_over_in_plane"] == pytest.approx(expected)
    assert handed["radius_m"] == pytest.approx(np.sum(radii**3) / np.sum(radii**2))
    sizes = gs.export_particle(folder, folder.parent / "sizes.csv", format="pybamm")[0]
    assert cell.with_name(handed["size_distribution"]).read_text() == sizes.read_text()
    again = grainsmith("diffusivity", folder / "particle_0001.tif", "--pybamm", cell, *FLAGS)
    assert f"{values[1]:.3f} of the in-plane" in again.stderr
    assert not cell.with_name(handed["size_distribution"]).exists()


def test_a_stopped_run_solves_only_what_is_missing_damaged_or_changed(folder, solved, solves):
    def stop_in_the_last(stage, fraction):
        if fraction > 0.7:
            raise gs.Cancelled

    with pytest.raises(gs.Cancelled):
        gs.effective_diffusivity(folder, folder / "d.csv", QUICK, progress=stop_in_the_last)
    assert not (folder / "d.csv").exists()
    solves.clear()
    resumed = gs.effective_diffusivity(sorted(folder.glob("particle_*")), settings=QUICK)
    assert solves == ["particle_0002"]
    pd.testing.assert_frame_equal(resumed.table, solved[1].table)
    [kept] = folder.glob("diffusivity/particle_0000.*")
    kept.write_text(kept.read_text().replace('"shape_factor": ', '"shape_factor": -'))
    lopsided_particle().save(folder / "particle_0001.npz")
    gs.effective_diffusivity(folder, settings=QUICK)
    assert solves[1:] == ["particle_0000", "particle_0001"]
    for other in ({"c_axis_ratio": 0.2}, {"boundary_resistance": 1}, {"element_size": 0.3}):
        assert not KeptResult.of(folder / "particle_0002.npz", replace(QUICK, **other)).read()


def test_a_stored_result_is_read():
    stored = json.loads((path := STORED / "diffusivity_v1.json").read_text())
    origin = {name: stored[name] for name in ("input", "settings", "method")}
    assert KeptResult(path, origin).read() == stored["result"]


def test_processes_and_a_cluster_give_the_same(folder, solved, solves, monkeypatch):
    monkeypatch.setattr(diffusivity, "usable_cores", lambda: 2)
    local = gs.effective_diffusivity(folder, settings=replace(QUICK, workers=2))
    assert not solves
    pd.testing.assert_frame_equal(local.table, solved[1].table)
    next(folder.glob("diffusivity/particle_0001.*")).unlink()
    with loopback_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        settings = replace(QUICK, scheduler=client.scheduler.address)
        remote = gs.effective_diffusivity(folder, settings=settings)
    assert not solves
    pd.testing.assert_frame_equal(remote.table, solved[1].table)


def test_what_may_mislead_is_warned_of_once(folder):
    cubic = lopsided_particle(laue="m-3m")
    whole = gs.generate_particle(gs.GenerateSettings(diameter=1.2), grains="equiaxed")
    (folder / "particle_0002.npz").unlink()
    (folder / "diffusivity").write_text("in the way")
    with collect_warnings() as given:
        result = gs.effective_diffusivity([cubic, replace(cubic), whole, folder], settings=QUICK)
    assert given == result.warnings
    for words in ("cubic", "whole grains", "only 2 of its 3", "could not be resumed"):
        assert sum(words in message for message in given) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["particles", "--c-axis-ratio", "0"], "between 0.0001 and 1"),
        (["particles", "--c-axis-ratio", "nan"], "between 0.0001 and 1"),
        (["particles", "--boundary-resistance=-1"], "unless it is 0"),
        (["particles", "--element-size", "0.0001"], "--element-size 0.0"),
        (["particles", "-o", "particles/particle_0000.csv"], "belongs to a generated particle"),
        (["particles", "--pybamm", "particles/manifest.json"], "which is a data set"),
        (["particles", "missing.npz"], "missing.npz does not exist"),
        (["."], "holds no particle"),
    ],
)
def test_bad_input_is_refused_before_any_work(
    grainsmith, folder, solves, monkeypatch, arguments, message
):
    monkeypatch.chdir(folder.parent)
    result = grainsmith("diffusivity", *arguments)
    assert (result.status, solves) == (1, [])
    assert message in result.stderr
