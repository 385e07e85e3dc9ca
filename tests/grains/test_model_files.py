import shutil

import numpy as np
import pytest

import napari_grainsmith as grainsmith
from napari_grainsmith.report.fit_text import table_lines
from tests.archives import changed_copy, mutated_archive
from tests.fuzzing import ROUNDS, fuzz
from tests.stored_files import STORED

PROFILE = {name: np.arange(1.0, 502) for name in ("distances", "spacing", "stretch")}
TEXTURE = {"kind": "measured", "laue": "-3m", "grains": 10}
ZONES = TEXTURE | {"distances_um": [0] * 30_000, "angle_quantiles_deg": [[0]] * 30_000}


@pytest.mark.parametrize(
    ("version", "header", "arrays", "message"),
    [
        (1, {}, PROFILE, "points in a profile must be between 1 and 500, not 501"),
        (1, {}, {"bias_0": np.zeros(5000)}, "units in a layer must be between 1 and 128"),
        (1, {}, {"bias_0": np.zeros((64, 1, 1))}, r"shape \(64,\)"),
        (1, {}, {f"weight_{n}": np.zeros(1) for n in range(9)}, "layers must be between 0 and 8"),
        (1, {"texture": ZONES}, {}, "zones in a texture must be between 1 and 100"),
        (1, {"max_distance_um": 1e200}, {}, "largest distance"),
        (1, {"design": {"grain_size": -1}}, {}, "grain size"),
        (1, {"warnings": 7}, {}, "'warnings'"),
        (2, {}, {"alternatives": np.ones((1001, 9, 1))}, "alternatives must be between 0 and 1000"),
        (2, {"grains_3d": {"diameter_um": 5}}, {}, "'core'"),
    ],
)
def test_a_refusal_names_the_file_and_the_limit(tmp_path, version, header, arrays, message):
    source = STORED / f"grain_model_v{version}.npz"
    path = changed_copy(source, tmp_path / "bad.npz", header, **arrays)
    with pytest.raises(grainsmith.InputError, match=rf"bad\.npz .*{message}"):
        grainsmith.load_grain_model(path)


@pytest.mark.parametrize(
    "base", ["core-shell", STORED / "grain_model_v1.npz", STORED / "grain_model_v2.npz"]
)
@pytest.mark.parametrize("knobs", [(1e-4, 0.1, 0, 1, 0.03), (1e5, 10, 1e6, 10, 0.55)])
def test_a_design_at_the_ends_of_the_knobs_opens(tmp_path, base, knobs):
    model = grainsmith.design_grains(base, tmp_path / "m.npz", grainsmith.Knobs(*knobs))
    assert grainsmith.load_grain_model(tmp_path / "m.npz").grain_size == model.grain_size


def describe_design_and_draw(path):
    facts = grainsmith.describe(path)
    assert 0 < facts["grain_size_um"] < np.inf
    if facts["grains_3d"]:
        list(table_lines(facts["grains_3d"]))
    knobs = grainsmith.Knobs(radial_stretch=2, core_radius=1)
    grainsmith.design_grains(path, path.with_name("changed.npz"), knobs)
    unsure = bool(grainsmith.load_grain_model(path).alternatives)
    settings = grainsmith.GenerateSettings(diameter=1, workers=1, with_uncertainty=unsure)
    particle = grainsmith.generate_particle(settings, shell="sphere", grains=path)
    assert np.isfinite(particle.orientations[1:]).all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_damaged_model_is_used_or_refused(tmp_path, version):
    path = shutil.copy(STORED / f"grain_model_v{version}.npz", tmp_path / "model.npz")
    counts = fuzz(describe_design_and_draw, path, mutated_archive, rounds=ROUNDS // 2)
    assert counts["read"] > 0 < counts["refused"]
