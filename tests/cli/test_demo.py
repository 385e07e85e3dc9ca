import pandas as pd
import pytest
from PIL import Image

from napari_grainsmith import TrainingSettings, load_grain_model
from napari_grainsmith.samples import demo, specimen


def test_the_demo_finds_the_specimens_truth(grainsmith, tmp_path, monkeypatch, rough_fits):
    monkeypatch.setattr(demo, "_TRAINING", TrainingSettings(steps=0))
    monkeypatch.setattr(demo, "_PARTICLES", 1)
    result = grainsmith("demo", "-o", tmp_path, "--no-viewer")
    assert result.status == 0, result.stderr
    diameters = pd.read_csv(tmp_path / "labels.csv")["diameter_um"]
    assert diameters.median() == pytest.approx(specimen.PARTICLE_DIAMETER, rel=0.1)
    model = load_grain_model(tmp_path / "grains.npz")
    assert model.grain_size == pytest.approx(specimen.GRAIN_SIZE, rel=0.1)
    assert pd.read_csv(tmp_path / "particles" / "particle_0000.csv")["angle_deg"].median() < 20
    with Image.open(tmp_path / "cutaway.png") as picture:
        assert picture.getcolors(1000) is None  # it has more


def test_the_demo_overwrites_no_other_work(grainsmith, tmp_path):
    (tmp_path / "shell.json").write_text("mine")
    assert "would overwrite" in grainsmith("demo", "-o", tmp_path).stderr
    assert [file.name for file in tmp_path.iterdir()] == ["shell.json"]
