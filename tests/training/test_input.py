from dataclasses import replace

import numpy as np
import pytest
import tifffile

from napari_grainsmith import InputError, TrainingSettings, fit_grains, load_grain_model
from napari_grainsmith.grains.cuts import simulate_section
from napari_grainsmith.samples.grain_growth import grow_section
from napari_grainsmith.training.evidence import gather_evidence

pytestmark = pytest.mark.usefixtures("brief_training")


def equiaxed(seed):
    return replace(grow_section(7, 0.08, 0.55, 1.0, rng=seed), height=None, name=f"round {seed}")


def test_the_command_fits_label_images_at_stated_heights(grainsmith, sections, tmp_path):
    files = [tmp_path / f"Schnitt µ{index}.TIF" for index in range(2)]
    for file, section in zip(files, sections, strict=True):
        tifffile.imwrite(file, section.labels)
    command = ["fit-grains", *files, "-o", tmp_path / "m.npz", "--steps", 2]
    assert "--pixel-size" in grainsmith(*command).stderr
    assert "1 heights" in grainsmith(*command, "--pixel-size", 0.07, "--heights", 0).stderr
    result = grainsmith(*command, "--pixel-size", 0.07, "--heights", "0,0.3")
    model = load_grain_model(tmp_path / "m.npz")
    assert result.status == 0
    assert "The data are few" in result.stderr
    assert [section["height_um"] for section in model.provenance["sections"]] == [0, 0.3]
    assert model.grain_size == pytest.approx(0.55, rel=0.12)


def test_the_unit_of_length_changes_only_the_scale(sections):
    larger = [
        replace(s, pixel_size=64 * s.pixel_size, centre=64 * np.array(s.centre)) for s in sections
    ]
    small, large = (fit_grains(s, settings=TrainingSettings(steps=2)) for s in (sections, larger))
    assert large.grain_size == pytest.approx(64 * small.grain_size, rel=1e-3)
    assert np.allclose(large.stretch, small.stretch, rtol=1e-2)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (np.kron(np.arange(9).reshape(3, 3), np.ones((9, 9), int)), "too few grains: 8"),
        (np.zeros((40, 40), int), "too few grains: 0"),
        (np.random.default_rng(0).integers(1, 200, (90, 90)), "one label per grain"),
        (np.kron(np.arange(900).reshape(30, 30), np.ones((2, 2), int)), "pixels across"),
        (np.arange(200**2).reshape(200, 200), "limit is 30000"),
    ],
)
def test_unusable_sections_are_named_with_the_cause(sections, tmp_path, labels, cause):
    with pytest.raises(InputError, match=f"odd.*{cause}"):
        fit_grains([replace(sections[0], labels=labels, name="odd")], tmp_path / "m.npz")
    assert not list(tmp_path.iterdir())


def test_an_equiaxed_material_keeps_all_its_sections_and_the_user_is_told(warnings_given):
    model = fit_grains([equiaxed(seed) for seed in range(3)], settings=TrainingSettings(steps=1))
    assert all(item["flat"] and item["used"] for item in model.provenance["sections"])
    assert any("Cuts near the pole" in message for message in warnings_given)


def test_flat_sections_are_flagged_and_one_near_the_pole_is_left_out(warnings_given):
    model, rng = load_grain_model("radial"), np.random.default_rng(0)
    wide, narrow = (grow_section(size, 0.08, 0.6, 1.0, rng=0) for size in (11, 5.5))
    cuts = [simulate_section(model, replace(wide, height=0.0), rng) for _ in range(2)]
    cuts.append(simulate_section(model, replace(narrow, height=4.8), rng))
    unknown = [replace(cut, height=None, name=f"cut {n}") for n, cut in enumerate(cuts)]
    kept, records = gather_evidence(unknown, uses_heights=True)
    assert [(record["flat"], record["used"]) for record in records[1:]] == [(0, 1), (1, 0)]
    assert len(kept) == 2
    assert "cut 2 is left out" in warnings_given[0]


def test_grains_that_the_model_cannot_make_give_a_warning(sections, warnings_given):
    rows, columns = np.indices((200, 200))
    bricks = replace(sections[0], labels=1 + rows // 5 * 20 + columns // 20, centre=(7.0, 7.0))
    fit_grains([bricks], settings=TrainingSettings(steps=1))
    assert any("The fit is poor" in message for message in warnings_given)
